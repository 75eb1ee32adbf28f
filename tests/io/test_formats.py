"""Invented look-alikes of the files that statistical offices and registries hand out."""

import gzip

import numpy as np
import pandas as pd
import pytest

from apcreg import DataError, DataWarning, read_table

AGES = ("0", "1-4", "5-9", "10+")


def hmd(kind, unit, *, years=(2000, 2001), ages=AGES, country="Atlantis", title=True):
    lines = [
        f"{country}, {kind} (period 5x1), \tLast modified: 26 Sep 2017;  Methods Protocol: v6 (2017)",
        "",
    ]
    lines = [*lines * title, "  Year          Age             Female            Male           Total"]
    for year in years:
        for k, age in enumerate(ages):
            female, male = unit * (k + 1), unit * (k + 2 + year % 2)
            lines.append(f"  {year}   {age:>9}   {female:16.6f}{male:16.6f}{female + male:16.6f}")
    return "\n".join(lines) + "\n"


@pytest.fixture(params=[True, False], ids=["title", "no title"])
def title(request):
    return request.param


@pytest.fixture
def deaths(write, title):
    return write(hmd("Deaths", 10.5, title=title), "Deaths.txt")


@pytest.fixture
def exposures(write, title):
    return write(gzip.compress(hmd("Exposure to risk", 1000, title=title).encode()), "Exposures.txt.gz")


@pytest.mark.parametrize("choice", [{"events": "Male"}, {"where": {"sex": "male"}}])
def test_hmd_pair(deaths, exposures, choice):
    table = read_table(deaths, exposure=str(exposures), **choice)
    assert list(table.breaks["age"]) == [0, 1, 5, 10, np.inf]
    assert list(table.events) == [10.5 * n for n in (2, 3, 3, 4, 4, 5, 5, 6)]
    assert table.exposure.sum() == 32_000
    assert table.dropped["events"].sum() == 0


def test_hmd_sexes_are_strata_or_chosen(deaths, exposures):
    sums = read_table(deaths, exposure=exposures, by="sex").to_frame().groupby("sex")["exposure"].sum()
    assert sums.to_dict() == {"Female": 20_000, "Male": 32_000}
    assert read_table(deaths, exposure=exposures, events="Total").exposure.sum() == 52_000
    with pytest.raises(DataError, match="'Sex' splits the cells and holds its own total.*by='Sex'.*where="):
        read_table(deaths, exposure=exposures)
    with pytest.raises(DataError, match="path of its exposures as exposure="):
        read_table(deaths)


def test_hmd_rates_and_swapped_files_are_refused(write, deaths, exposures, title):
    rates = write(hmd("Death rates", 0.0105, title=title), "Mx.txt")
    with pytest.raises(DataError, match="Mx.txt.*rates.*exposure= needs person-years"):
        read_table(deaths, exposure=rates, events="Male")
    with pytest.raises(DataError, match="tiny.txt.*rates.*events= needs counts"):
        read_table(write(hmd("Death rates", 0.001, title=title), "tiny.txt"), exposure=exposures, by="sex")
    for first, second in ((exposures, deaths), (deaths, deaths)):
        with pytest.raises(DataError, match="exposure="):
            read_table(first, exposure=second, events="Male")


@pytest.mark.parametrize(
    ("other", "cell"),
    [({"years": (2002, 2003)}, "period 2000"), ({"ages": ("0", "1-4", "5-9", "10-14")}, r"age 10\+")],
)
def test_files_on_different_grids_are_refused(write, deaths, other, cell):
    with pytest.raises(DataError, match=f"different grids: only .*{cell}"):
        read_table(deaths, exposure=write(hmd("Exposure to risk", 1000, **other)), events="Male")


def test_where_keeps_the_years_that_both_files_have(write, deaths):
    longer = write(hmd("Exposure to risk", 1000, years=(2000, 2001, 2002)))
    table = read_table(deaths, exposure=longer, events="Male", where={"Year": range(2000, 2002)})
    assert table.exposure.sum() == 32_000


def test_hmd_files_of_two_countries_are_refused(write):
    with pytest.raises(DataError, match="those of Atlantis but the exposures those of Lemuria"):
        other = write(hmd("Exposure to risk", 1000, country="Lemuria"), "other.txt")
        read_table(write(hmd("Deaths", 10)), exposure=other, events="Male")


def test_hmd_triangles(write):
    def lexis(kind, unit):
        cells = [(y, a, y - a - older) for y in (1900, 1901) for a in (0, 1) for older in (0, 1)]
        rows = [
            f" {y} {a:>4} {c:>8} {unit * k:9.2f} {unit * k:9.2f} {2 * unit * k:9.2f}"
            for k, (y, a, c) in enumerate([*cells, (1900, "2+", "."), (1901, "2+", ".")], 1)
        ]
        header = f"Atlantis,  {kind} (Lexis triangle)\n\n Year Age Cohort Female Male Total"
        return write("\n".join([header, *rows]), f"{kind}.txt")

    files = {"path": lexis("Deaths", 1), "exposure": lexis("Exposures", 100)}
    with pytest.warns(DataWarning, match="open age group"):
        table = read_table(**files, events="Male")
    assert (table.plane, table.n_cells, table.events.sum()) == ("triangles", 8, 36)
    assert table.to_frame().query("age == 1 and period == 1900 and cohort == 1898")["events"].item() == 4
    assert table.dropped[["events", "exposure"]].to_numpy().tolist() == [[19, 1900]]
    assert read_table(**files, events="Male", age="Age", period="Year").events.sum() == 55


def wonder(*, small="12", footer="Show Suppressed: True", skip=None):
    def line(*cells):
        return "\t".join(map(str, cells))

    lines = [
        line(
            '"Notes"',
            '"Ages"',
            '"Ages Code"',
            '"Year"',
            '"Year Code"',
            '"Gender"',
            '"Gender Code"',
            "Deaths",
            "Population",
            "Crude Rate",
        )
    ]
    for k, (age, code) in enumerate([("< 1 year", 0), ("1 year", 1), ("2+ years", 2), ("Not Stated", "NS")]):
        keys = f'"{age}"\t"{code}"'
        female, male, both = ("Not Applicable",) * 3 if k > 1 else (5000 + k, 6000, 11_000 + k)
        for year in ('"1999"\t"1999"', '"2000"\t"2000"'):
            lines.append(
                line("", keys, year, '"Female"', '"F"', small if k == 0 else 12, female, "Unreliable")
            )
            lines.append(line("", keys, year, '"Male"', '"M"', 30, male, 500.0))
            lines.append(line('"Total"', keys, year, "", "", 42, both, 381.8))
        lines.append(line('"Total"', keys, "", "", "", "", 84, both, 381.8))
    lines.append(line('"Total"', *[""] * 6, 336, 44_002, 763.6))
    lines += [
        '"---"',
        '"Dataset: Invented, 1999-2000"',
        f'"{footer}"',
        "Caveats:",
        '"1. See ""help"", 2, 3."',
    ]
    return "\r\n".join(text for number, text in enumerate(lines) if number != skip)


@pytest.mark.parametrize("by", [None, "Gender"])
def test_wonder_totals_are_not_counted_and_not_applicable_is_missing(write, by):
    with pytest.warns(DataWarning, match="missing value in 'Ages'.*missing value in 'Population'"):
        table = read_table(write(wonder()), by=by)
    assert list(table.breaks["age"]) == [0, 1, 2, np.inf]
    assert (table.events.sum(), table.exposure.sum()) == (168, 44_002)
    assert table.dropped["events"].sum() == 168
    assert table.dropped.set_index("reason").loc["total of other rows (not counted)", "rows"] == 13


@pytest.mark.filterwarnings("ignore:Left out")
@pytest.mark.parametrize("sign", ["Suppressed", "^", "<10"])
def test_suppressed_counts_are_missing_and_warn_of_bias(write, sign):
    with pytest.warns(DataWarning, match="2 suppressed counts.*biased upward"):
        table = read_table(write(wonder(small=sign)))
    assert table.exposure.sum() == 34_002
    assert table.dropped.set_index("reason").loc["suppressed count in 'Deaths'"].tolist() == [2, 0, 10_000]


@pytest.mark.filterwarnings("ignore:Left out")
def test_rows_that_wonder_hides_warn_of_bias(write):
    assert read_table(write(wonder(footer="Show Suppressed: False"))).events.sum() == 168
    with pytest.warns(DataWarning, match="Show Suppressed: False.*biased upward"):
        read_table(write(wonder(footer="Show Suppressed: False", skip=1)))


@pytest.mark.filterwarnings("ignore:Left out")
def test_wonder_with_an_edited_header_and_footer(write):
    text = wonder().replace('"Notes"', "").replace('\r\n"---"\r\n', '\r\n# "---"\r\n# ')
    assert read_table(write(text)).events.sum() == 168


SEERSTAT = """\
Age,Year,Rate,Count,Pop
00 years,1975-1976,0.1,3,"2,400,000"
00 years,1975,0.0833,1,"1,200,000"
00 years,1976,0.1667,2,"1,200,000"
01+ years,1975-1976,0.4,"1,210","900,000"
01+ years,1975,0.5,"1,200","400,000"
01+ years,1976,0.3,10,"500,000"
Unknown,1975-1976,~,4,0
Unknown,1975,~,4,0
Unknown,1976,~,0,0
,"Rates are per 100,000 and age-adjusted.",,,
  ~,Statistic could not be calculated.,,,
"""


def test_seerstat(write):
    with pytest.warns(DataWarning, match="missing value in 'Age'"):
        table = read_table(write(SEERSTAT))
    assert list(table.breaks["period"]) == [1975, 1976, 1977]
    assert list(table.events) == [1, 2, 1200, 10]
    assert (table.exposure.sum(), table.dropped["events"].sum()) == (3_300_000, 4)


@pytest.mark.parametrize("role", ["events", "exposure"])
def test_a_column_of_rates_is_refused(write, role):
    with pytest.raises(DataError, match=f"'Rate' holds rates, but {role}= needs"):
        read_table(write(SEERSTAT), **{role: "rate"})


def test_codes_in_place_of_labels_are_noticed(write):
    rows = "".join(f"{age},{year},5,900\n" for age in range(4) for year in (1, 2))
    path = write("Age recode with <1 year olds,Year of diagnosis,Count,Pop\n" + rows)
    with pytest.warns(DataWarning, match="codes of age groups"), pytest.raises(DataError, match="are codes"):
        read_table(path)


NCI = """\
Title: Invented,,,,,
"Description: 3 periods, 2 ages.",,,,,
Start Year: 1990,,,,,
Start Age: 50,,,,,
Interval (Years): 5,,,,,
3, 1500.5, 2, 1400, 7, 1300
11.25, 1600, 16, 1700, 11, 1800
"""


def test_nci_web_tool(write):
    table = read_table(write(NCI))
    assert {name: list(x) for name, x in table.breaks.items()} == {
        "age": [50, 55, 60],
        "period": [1990, 1995, 2000, 2005],
    }
    assert list(table.events) == [3, 2, 7, 11.25, 16, 11]
    assert list(table.exposure) == [1500.5, 1400, 1300, 1600, 1700, 1800]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (NCI.replace("Start Age: 50", "Start Age:"), "needs a line 'Start Age: '"),
        (NCI.replace(", 1300", "").replace(", 1800", ""), "rows hold 5 values"),
    ],
)
def test_an_incomplete_nci_file_is_refused(write, text, message):
    with pytest.raises(DataError, match=message):
        read_table(write(text))


CASES = pd.DataFrame([[1, 2, 3], [4, 5, 6]], ["0-4", "5+"], ["93-97", "98-02", "03-07"])
MATRICES = {
    "plain": lambda x: x.to_csv(index_label="row.names"),
    "transposed": lambda x: x.T.to_csv(),
    "from R, without a corner": lambda x: x.to_csv(sep=" ", index_label=False),
    "with a title": lambda x: "Men in Atlantis, by age and year\n\n" + x.to_csv(sep=";"),
    "with margins": lambda x: (
        pd.concat([x, x.sum().to_frame("Total").T]).assign(Total=lambda y: y.sum(axis=1)).to_csv()
    ),
    "reversed, with remarks": lambda x: x.iloc[::-1, ::-1].assign(Remarks="checked").to_csv(),
}


@pytest.mark.parametrize("save", MATRICES.values(), ids=MATRICES)
def test_matrices_align_by_label(write, save):
    people = write((1000 * CASES).to_csv(), "people.csv")
    table = read_table(write(save(CASES)), exposure=people, century=1900)
    assert list(table.breaks["period"]) == [1993, 1998, 2003, 2008]
    assert list(table.events) == [1, 2, 3, 4, 5, 6]
    assert list(table.exposure) == [1000, 2000, 3000, 4000, 5000, 6000]


def test_what_a_matrix_does_not_say_is_asked_for(write):
    cases, people = write(CASES.to_csv()), write((1000 * CASES).to_csv(), "people.csv")
    with pytest.raises(DataError, match="two-digit years.*century=1900"):
        read_table(cases, exposure=people)
    with pytest.raises(DataError, match="path of the matrix of person-years as exposure="):
        read_table(cases)
    with pytest.raises(DataError, match="age='rows'"):
        read_table(cases, exposure=people, age="years")
    assert read_table(cases, exposure=people, cohort="columns", century=1800).plane == "age-cohort"


def test_a_matrix_with_a_column_of_groups(write):
    cases = write("sex,age,1990,1991\nF,50,1,2\nF,55,3,4\nM,50,5,6\nM,55,7,8\n")
    people = write("age,sex,X1990,X1991\n50,M,50,60\n55,M,70,80\n50,F,10,20\n55,F,30,40\n", "people.csv")
    table = read_table(cases, exposure=people, by="sex")
    assert list(table.events) == list(table.exposure / 10) == [1, 2, 3, 4, 5, 6, 7, 8]


def test_a_workbook_with_a_sheet_for_each_matrix(tmp_path):
    pytest.importorskip("openpyxl")
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"About": ["Invented"]}).to_excel(book, sheet_name="Notes")
        CASES.to_excel(book, sheet_name="Cases")
        (1.125 * CASES).to_excel(book, sheet_name="People")
    for sheet in (None, "Cases"):
        table = read_table(path, exposure="People", sheet=sheet, century=1900)
        assert (table.events.sum(), table.exposure.sum()) == (21, 23.625)
    with pytest.raises(DataError, match=r"\['Notes', 'Cases', 'People'\]. Choose one with sheet="):
        read_table(path)
    with pytest.raises(DataError, match="no sheet 'Deaths'"):
        read_table(path, sheet="Deaths")
