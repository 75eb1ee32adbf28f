"""Files that would give a wrong table if they were read naively."""

import gzip
import io
import zipfile

import pytest

from apcreg import DataError, DataWarning, read_table

HEADER = "age,year,deaths,pop\n"
PLAIN = HEADER + "50,2000,1,100\n50,2001,2,200\n55,2000,3,300\n55,2001,4,400\n"


def split_by(column, groups):
    """Four cells, each with a row for every (value, deaths, pop)."""
    cells = [(age, year) for age in (50, 55) for year in (2000, 2001)]
    rows = [
        f"{a},{y},{d * k},{p * k},{value}\n" for k, (a, y) in enumerate(cells, 1) for value, d, p in groups
    ]
    return f"age,year,deaths,pop,{column}\n" + "".join(rows)


def test_groups_with_their_own_populations_add_up(write):
    table = read_table(write(split_by("sex", [("F", 1, 100), ("M", 2, 110)])))
    assert (table.events.sum(), table.exposure.sum()) == (30, 2100)


def test_a_population_that_repeats_is_counted_once_or_refused(write):
    path = write(split_by("kind", [("lung", 1, 100), ("colon", 2, 100)]))
    with pytest.raises(
        DataError, match="'kind' splits.*populations repeat.*by='kind'.*where={'kind': 'lung'}"
    ):
        read_table(path)
    assert read_table(path, where={"kind": ["lung", "colon"]}).exposure.sum() == 1000
    with pytest.raises(DataError, match="may overlap, as 'Cancer C00-C97' and 'Lung C34' do"):
        read_table(write(split_by("cause", [("Cancer C00-C97", 5, 100), ("Lung C34", 2, 100)])))
    path = write(split_by("cause", [("lung", 1, 100), ("colon", 2, 100)]))
    assert (read_table(path).events.sum(), read_table(path).exposure.sum()) == (30, 1000)
    assert read_table(path, by="cause").split()["colon"].events.sum() == 20
    table = read_table(path, where={"cause": "lung"})
    assert (table.events.sum(), table.exposure.sum()) == (10, 1000)
    assert table.dropped.to_numpy().tolist() == [["outside where= (not counted)", 4, 0, 0]]


@pytest.mark.parametrize(
    "codes", [("F", "M", "Total"), ("F", "M", "Male and female"), (1, 2, 0), ("F", "M", "")]
)
def test_a_column_with_its_own_total_is_not_summed(write, codes):
    path = write(split_by("sex", list(zip(codes, (1, 2, 3), (100, 110, 210), strict=True))))
    with pytest.raises(DataError, match=f"'sex' splits the cells and holds its own total \\('{codes[2]}'\\)"):
        read_table(path)
    table = read_table(path, by="sex")
    assert list(table.split()) == list(codes[:2])
    assert table.events.sum() + table.dropped["events"].sum() == 30
    assert read_table(path, where={"sex": codes[:2]}).events.sum() == 30


def test_a_group_that_is_only_named_like_a_total_is_kept(write):
    path = write(split_by("leukaemia", [("ALL", 9, 100), ("AML", 2, 100), ("CML", 1, 100)]))
    assert list(read_table(path, by="leukaemia").split()) == ["ALL", "AML", "CML"]


def test_a_second_file_of_populations_is_not_repeated_for_each_cause(write):
    deaths = write("age,year,cause,n\n50,2000,a,1\n50,2000,b,2\n55,2000,a,3\n55,2000,b,4\n")
    people = write(
        "Age,Year,Sex,Population\n55,2000,F,200\n50,2000,F,100\n50,2000,M,7\n55,2000,M,8\n", "p.csv"
    )
    with pytest.raises(DataError, match="several rows of exposure.*'Sex' with where="):
        read_table(deaths, exposure=people)
    assert list(read_table(deaths, exposure=people, where={"sex": "F"}).exposure) == [100, 200]
    assert list(read_table(deaths, exposure=people, where={"sex": ["F", "M"]}).exposure) == [107, 208]
    table = read_table(deaths, exposure=people, where={"sex": "F"}, by="cause")
    assert (list(table.events), list(table.exposure)) == ([1, 3, 2, 4], [100, 200, 100, 200])


def test_a_repeated_line_is_refused_and_unexplained_rows_warn(write):
    with pytest.raises(DataError, match=r"Line 6 counts a cell again \(age 55, year 2001\)"):
        read_table(write(PLAIN + "55,2001,4,400\n"))
    with pytest.warns(DataWarning, match="Several rows describe one cell"):
        assert read_table(write(PLAIN + "55,2001,5,30\n")).events.sum() == 15


@pytest.mark.parametrize(
    "rows", ["Total,,10,1000\n", ",,10,1000\n", ",2000,4,400\n,2001,6,600\n", "Total,8002,10,1000\n"]
)
def test_total_rows_with_or_without_a_label(write, rows):
    table = read_table(write(PLAIN + rows))
    assert (table.events.sum(), table.dropped["events"].sum()) == (10, 0)
    assert table.dropped["rows"].sum() == rows.count("\n")


@pytest.mark.parametrize("sign", [".", "", "NA", "Not Applicable", "#N/A", ".."])
def test_signs_of_missing_values_are_not_zero(write, sign):
    with pytest.warns(DataWarning, match="missing value in 'deaths'"):
        table = read_table(write(PLAIN.replace(",4,", f",{sign},")))
    assert (table.exposure.sum(), table.dropped["exposure"].sum()) == (600, 400)


@pytest.mark.filterwarnings("ignore:Left out")
def test_a_dash_may_mean_zero(write):
    with pytest.warns(DataWarning, match="dash in 1 row.*write 0"):
        read_table(write(PLAIN.replace(",4,", ",-,")))


def test_a_cut_off_last_line_is_not_taken_for_a_footnote(write):
    with pytest.warns(DataWarning, match="missing value in 'pop'"):
        assert read_table(write(PLAIN[:-5])).dropped["events"].sum() == 4


def test_an_open_group_that_changes(write):
    with pytest.warns(DataWarning, match=r"joined into 65\+"):
        table = read_table(write(HEADER + "65+,2000,5,100\n65-69,2001,2,70\n70+,2001,4,40\n"))
    assert (list(table.events), list(table.exposure)) == ([5, 6], [100, 110])


def test_spellings_of_one_group_are_joined(write):
    text = split_by("sex", [("Female", 1, 100), ("Male", 2, 110)]).replace("Male", "MALE.", 1)
    with pytest.warns(DataWarning, match="'MALE.' as 'Male'"):
        assert list(read_table(write(text), by="sex").split()) == ["Female", "Male"]
    with pytest.warns(DataWarning, match="'MALE.' as 'Male'"):
        assert read_table(write(text), where={"sex": "Male"}).events.sum() == 20


def test_unnamed_rates_given_as_exposure(write):
    with pytest.raises(DataError, match="looks like rates"):
        read_table(write("age,year,deaths,r\n50,2000,100,0.01\n55,2000,200,0.02\n"), exposure="r")
    with pytest.warns(DataWarning, match="not rates or thousands"):
        read_table(write("age,year,deaths,r\n50,2000,100,12.5\n55,2000,200,31.0\n"), exposure="r")


def archive():
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as file:
        file.writestr("deaths.csv", PLAIN)
        file.writestr("births.csv", PLAIN)
    return content.getvalue()


REFUSED = {
    "login page": ("\n<!DOCTYPE html>\n<html><form>Log in</form></html>", {}, "login page"),
    "empty": ("\n\n", {}, "is empty"),
    "header only": (HEADER, {}, "no rows of data"),
    "no header": (PLAIN.removeprefix(HEADER), {}, "no header"),
    "prose": ("Sorry, try again later.\n", {}, "No table was found"),
    "json": ('[{"age": 50, "year": 2000}]', {}, "is JSON"),
    "binary": (bytes(range(256)), {}, "neither text nor an Excel workbook"),
    "cut gzip": (gzip.compress(PLAIN.encode())[:30], {}, "incomplete gzip"),
    "zip": (archive(), {}, "Unpack it"),
    "cut workbook": (archive()[:40], {}, "not a readable workbook"),
    "dirty cell": (PLAIN.replace("400", "about 400"), {}, "'pop' is not a number.*line 5, value 'about 400'"),
    "infinite": (PLAIN.replace("4,400", "1e400,1e400"), {}, "'deaths' is infinite"),
    "negative": (PLAIN.replace("400", "-400"), {}, "'pop' is negative.*age 55, period 2001"),
    "unquoted mark": (PLAIN.replace("300", "1,300"), {}, "Line 4 .* more values than the header"),
    "open quote": (PLAIN.replace("200\n", '"200\n'), {}, "stray quote"),
    "two quotes": (PLAIN.replace("100", '"100').replace("400", '400"'), {}, "quote opens in line 2"),
    "quote in the header": ('age,year,deaths,"\n",2000,1,100\n', {}, "stray quote"),
    "overlap": (HEADER + "0-4,2000,1,90\n3-9,2000,1,80\n", {}, "overlapping age groups"),
    "typo": (PLAIN, {"events": "deths"}, "no column 'deths'.*Did you mean 'deaths'"),
    "two candidates": (split_by("cases", [(1, 1, 9)]), {}, r"\['deaths', 'cases'\].*events="),
    "unknown names": (PLAIN.replace("age,year", "u,v"), {}, "two of age, period and cohort.*period='v'"),
    "no exposure": (PLAIN.replace("pop", "z"), {}, "exposure='z'.*its path as exposure="),
    "same name twice": (split_by("pop", [(1, 1, 9)]), {"exposure": "pop"}, "Several columns are named 'pop'"),
    "one column twice": (PLAIN, {"events": "pop", "exposure": "pop"}, "'pop' is given twice"),
    "where value": (PLAIN, {"where": {"year": 1999}}, "never holds 1999.*'2000', '2001'"),
    "where column": (PLAIN, {"where": {"sex": "F"}}, "no column 'sex'"),
    "where type": (PLAIN, {"where": "year == 2000"}, "where= takes a dict"),
    "sheet": (PLAIN, {"sheet": "Data"}, "has no sheets"),
    "encoding": (PLAIN, {"encoding": "klingon"}, "encoding='klingon' is not known"),
    "decimal": (PLAIN, {"decimal": ";"}, "decimal=';' is not known"),
}


@pytest.mark.parametrize(("content", "options", "message"), REFUSED.values(), ids=REFUSED)
def test_refusals_name_their_cause(write, content, options, message):
    with pytest.raises(DataError, match=message):
        read_table(write(content), **options)


def test_paths(write, tmp_path):
    with pytest.raises(FileNotFoundError, match="people.txt"):
        read_table(write(PLAIN), exposure=str(tmp_path / "people.txt"))
    with pytest.raises(DataError, match="from_frame"):
        read_table({"age": [50]})


def test_blank_cells_of_a_matrix_do_not_make_its_open_group_a_total(write):
    cases = write("age,1990,1995\n65+,1,\n65-69,,4\n70+,,5\n")
    people = write("age,1990,1995\n65+,100,\n65-69,,400\n70+,,500\n", "people.csv")
    with pytest.warns(DataWarning):
        table = read_table(cases, exposure=people)
    assert (list(table.events), list(table.exposure)) == ([1, 9], [100, 900])


@pytest.mark.parametrize("column", ["population group", "standard region", "x,x"])
def test_a_splitting_column_is_known_by_its_content_whatever_its_name(write, column):
    groups = [("a", 1, 100), ("b", 2, 110), ("Total", 4, 230)]
    text = split_by(column, [(",".join([x] * (1 + column.count(","))), d, p) for x, d, p in groups])
    with pytest.raises(DataError, match="holds its own total"):
        read_table(write(text))


def test_full_rows_that_start_like_a_footnote_are_data(write):
    rows = "".join(f"Source not known,{row}\n" for row in PLAIN.splitlines()[1:])
    assert read_table(write(f"infection,{HEADER}{rows}")).events.sum() == 10


def test_populations_in_thousands_warn(write):
    with pytest.warns(DataWarning, match="not in single person-years"):
        read_table(write(PLAIN.replace("pop", "Population (thousands)")))


def test_deaths_by_sex_over_a_population_without_sex_warn(write):
    deaths = write("age,year,sex,deaths\n50,2000,F,1\n50,2000,M,2\n")
    with pytest.warns(DataWarning, match="each sex gets all of its exposure"):
        read_table(deaths, exposure=write("age,year,pop\n50,2000,100\n", "people.csv"), by="sex")
