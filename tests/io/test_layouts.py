"""Known tables, written in random layouts, come back whole or are refused."""

import io
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from apcreg import DataError, DataWarning, read_records, read_table

AGES = ["50-54", "55-59", "60+"]
SEXES = ["Female", "Male"]


def truth(rng, groups=("All",)):
    """Every count differs, so that a row in the wrong place shows."""
    index = pd.MultiIndex.from_product([groups, AGES, range(2000, 2004)], names=["Sex", "Age", "Year"])
    frame = index.to_frame(index=False)
    return frame.assign(
        Deaths=rng.integers(10, 400, len(frame)), Population=rng.integers(5_000, 90_000, len(frame))
    )


def quietly(path, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DataWarning)
        return read_table(path, **options), " ".join(str(warning.message) for warning in caught)


def long(frame, amounts):
    return frame[["Sex", "Age", "Year", *amounts]].to_csv(index=False)


def years_across(frame, amounts):
    wide = frame.pivot(index=["Sex", "Age"], columns="Year", values=amounts)
    names = [f"{amount}_{year}" if len(amounts) > 1 else year for amount, year in wide]
    return wide.set_axis(names, axis=1).to_csv()


def ages_across(frame, amounts):
    wide = frame.pivot(index="Year", columns=["Sex", "Age"], values=amounts)
    return (
        wide.set_axis([f"{sex}s {age} {amount}" for amount, sex, age in wide], axis=1)
        .to_csv()
        .replace("ales", "ale")
    )


def two_header_rows(frame, amounts):
    if len(amounts) == 1:
        wide = frame.pivot(index="Age", columns=["Sex", "Year"], values=amounts[0])
    else:
        wide = (
            frame.pivot(index=["Sex", "Age"], columns="Year", values=amounts)
            .swaplevel(axis=1)
            .sort_index(axis=1)
        )
    upper, lower = (pd.Series(wide.columns.get_level_values(k)).astype(str) for k in (0, 1))
    head = [[""] * wide.index.nlevels + list(upper.mask(upper.duplicated(), "")), [*wide.index.names, *lower]]
    return "".join(",".join(row) + "\n" for row in head) + wide.to_csv(header=False)


def headings_in_rows(frame, amounts):
    blocks = (
        f"{sex}\n{rows[['Age', 'Year', *amounts]].to_csv(index=False, header=False)}"
        for sex, rows in frame.groupby("Sex")
    )
    return ",".join(["Age", "Year", *amounts]) + "\n" + "".join(blocks)


def labels_written_once(frame, amounts):
    once = frame.assign(
        Sex=frame["Sex"].mask(frame["Sex"].duplicated(), ""),
        Age=frame["Age"].mask(frame.duplicated(["Sex", "Age"]), ""),
    )
    return long(once, amounts)


def packed(frame, amounts):
    if len(amounts) > 1:
        return long(frame, amounts)
    wide = frame.assign(key=frame["Sex"] + "," + frame["Age"]).pivot(
        index="key", columns="Year", values=amounts[0]
    )
    return wide.rename_axis("Sex,Age\\time").to_csv(sep="\t")


LAYOUTS = [long, years_across, ages_across, two_header_rows, headings_in_rows, labels_written_once, packed]


@settings(max_examples=60)
@given(
    st.integers(0, 10_000),
    st.sampled_from(LAYOUTS),
    st.sampled_from([None, *LAYOUTS]),
    st.booleans(),
    st.booleans(),
)
def test_any_layout_gives_the_table(write, seed, first, second, has_total, has_title):
    frame = truth(np.random.default_rng(seed), SEXES)
    rows = frame
    if has_total:
        total = (
            frame.groupby(["Sex", "Year"], as_index=False)[["Deaths", "Population"]].sum().assign(Age="Total")
        )
        rows = pd.concat([frame, total]).sort_values(["Sex", "Age", "Year"])
    title = "Table 1: a made-up country\n\n" * has_title
    if second is None:
        table = read_table(write(title + first(rows, ["Deaths", "Population"])), by="Sex")
    else:
        people = write(second(rows, ["Population"]), "people.csv")
        table = read_table(write(title + first(rows, ["Deaths"])), exposure=people, by="Sex")
    assert list(table.breaks["age"]) == [50, 55, 60, np.inf]
    assert list(table.events) == list(frame["Deaths"])
    assert list(table.exposure) == list(frame["Population"])


@settings(max_examples=150)
@given(
    seed=st.integers(0, 10_000),
    n_groups=st.integers(2, 4),
    column=st.sampled_from(["Cause", "Region", "Kind"]),
    total=st.sampled_from([None, "Total", "Z"]),
    n_suppressed=st.sampled_from([0, 3, 12]),
    by=st.booleans(),
)
def test_groups_totals_and_suppression_give_the_truth_or_a_refusal(
    write, seed, n_groups, column, total, n_suppressed, by
):
    rng = np.random.default_rng(seed)
    frame = truth(rng, list("ABCD")[:n_groups]).rename(columns={"Sex": column})
    cells = frame.groupby(["Age", "Year"])
    shares_people = column == "Cause" or (column == "Kind" and seed % 2 == 0)
    if shares_people:
        frame["Population"] = cells["Population"].transform("first")
    sums = cells.agg({"Deaths": "sum", "Population": "first" if shares_people else "sum"}).reset_index()
    hidden = frame.index.isin(rng.choice(12, n_suppressed, replace=False))
    rows = frame.assign(Deaths=frame["Deaths"].astype(object).mask(hidden, "Suppressed"))
    rows = pd.concat([rows, sums.assign(**{column: total})]) if total else rows
    try:
        table, said = quietly(
            write(rows.sample(frac=1, random_state=seed).to_csv(index=False)), by=column if by else None
        )
    except DataError:
        assert not by
        assert total or (shares_people and column == "Kind")
        return
    assert ("suppressed" in said) == bool(n_suppressed)
    if by:
        strata = table.split()
        expected = frame[~hidden].groupby(column)["Deaths"].sum()
        assert {key: strata[key].events.sum() for key in expected.index} == expected.to_dict()
    elif total:
        # With one cause hidden throughout, nothing shows that Z is the total, and a warning must say so.
        assert "may be their total" in said
    else:
        assert table.events.sum() == frame.loc[~hidden, "Deaths"].sum()
        assert table.exposure.sum() == (sums if shares_people else frame[~hidden])["Population"].sum()


def test_births_are_over_women_whatever_the_sex_of_the_child(write):
    births = write(
        "age of the mother,sex,2000,2001\n20 years,men,10,11\n20 years,women,9,8\n21 years,men,12,13\n21 "
        "years,women,7,6\n"
    )
    rows = [
        f"{status},{age} years,{sex},{100 + k},{200 + k}"
        for k, status in enumerate(["single", "married"])
        for age in (19, 20, 21)
        for sex in ("men", "women")
    ]
    people = write("marital status,age,sex,2000,2001\n" + "\n".join(rows), "people.csv")
    for where in (None, {"sex": "women"}):
        table = read_table(births, exposure=people, where=where)
        assert (list(table.events), list(table.exposure)) == ([19] * 4, [201, 401, 201, 401])


def test_finer_events_are_summed_and_a_year_without_population_is_left_out(write):
    deaths = "age,year,deaths\n" + "".join(
        f"{age},{year},{age - 49}\n" for age in range(50, 60) for year in (2000, 2001)
    )
    people = write("age,year,pop\n45-49,2000,7\n50-54,2000,1000\n55-59,2000,900\n", "people.csv")
    table, said = quietly(write(deaths), exposure=people)
    assert (list(table.events), list(table.exposure)) == ([15, 40], [1000, 900])
    assert "no population in 'people.csv' (10 rows, 55 events)" in said
    with pytest.raises(DataError, match="absent='zero'"):
        read_table(write(deaths.replace("52,2000,3\n", "")), exposure=people)


def test_counts_for_every_fifth_year_are_not_spread_over_single_years(write):
    deaths = "age,year,deaths\n" + "".join(f"50-54,{year},5\n" for year in range(2000, 2010))
    with pytest.raises(DataError, match="a year every 5"):
        read_table(
            write(deaths), exposure=write("age,year,pop\n50-54,2000,900\n50-54,2005,950\n", "people.csv")
        )


def test_a_year_that_lacks_months_is_left_out(write):
    rows = [f"50-54,{2000 + k // 12},{k % 12 + 1},5,{900 + k // 12}" for k in range(29)]
    table, said = quietly(write("age,year,month,deaths,pop\n" + "\n".join(rows)))
    assert (list(table.events), list(table.exposure)) == ([60, 60], [900, 901])
    assert "only some of its 'month'" in said


def test_a_zero_count_takes_its_population_from_another_cause(write):
    text = "Cause,Age Group,Year,Number,Death rate per 100 000 population\n"
    text += (
        "rare,[0-4],2020,0,0\nrare,[5+],2020,3,6.0\ncommon,[0-4],2020,8,40.0\ncommon,[5+],2020,500,1000.0\n"
    )
    table = read_table(write(text), where={"Cause": "rare"})
    assert (list(table.events), list(table.exposure)) == ([0, 3], [20_000, 50_000])
    assert list(table.breaks["period"]) == [2020, 2021]
    assert "biased upward" in quietly(write(text.partition("common")[0]))[1]


def test_eurostat_labels_flags_and_counts_at_1_january(write):
    def sdmx(about, values):
        head = (
            "STRUCTURE_NAME,sex,Sex,age,Age class,geo,Geopolitical "
            "entity,TIME_PERIOD,Time,OBS_VALUE,OBS_FLAG\n"
        )
        rows = (
            f"{about},M,Males,{age},{label},{geo},{name},{year},,{value + k},p"
            for k, (geo, name) in enumerate([("AA", "Aland"), ("BB", "Bland")])
            for age, label in [("Y_LT5", "Less than 5 years"), ("Y_GE5", "5 years or over")]
            for year, value in values.items()
        )
        return head + "\n".join(rows)

    people = write(sdmx("Population on 1 January", {2000: 1000, 2001: 1200, 2002: 1600}), "people.csv")
    table = read_table(write(sdmx("Deaths", {2000: 5, 2001: 6})), exposure=people, where={"geo": "Bland"})
    assert (list(table.events), list(table.exposure)) == ([6, 7, 6, 7], [1101, 1401, 1101, 1401])


def test_a_workbook_with_a_stray_cell_at_its_far_corner(write):
    book = openpyxl.Workbook()
    for row in [("age", "year", "deaths", "pop"), (50, 2000, 1, 100), (55, 2000, 2, 200.5)]:
        book.active.append(row)
    book.active["XFD1048576"] = "x"
    content = io.BytesIO()
    book.save(content)
    assert list(read_table(write(content.getvalue(), "far.xlsx")).exposure) == [100, 200.5]


@pytest.mark.parametrize("kind", ["stata", "parquet"])
def test_statistical_files(tmp_path, kind):
    if kind == "parquet":
        pytest.importorskip("pyarrow")
    people = pd.DataFrame(
        {
            "born": pd.to_datetime(["1950-01-01", "1960-01-01"]),
            "left": pd.to_datetime(["2000-01-01", None]),
            "status": pd.Categorical(["dead", "alive"]),
        }
    )
    path = tmp_path / ("people.dta" if kind == "stata" else "people.parquet")
    getattr(people, f"to_{kind}")(path)
    table = read_records(
        path,
        origin="born",
        exit="left",
        event="status",
        event_value="dead",
        age=10,
        period=10,
        study_end=2020,
    )
    assert (table.events.sum(), table.exposure.sum()) == (1, 110)


@pytest.mark.parametrize(
    ("ages", "years"), [((40, 50, 60), (2000, 2001, 2002)), ((40, 41, 42), (2000, 2005, 2010))]
)
def test_absent_cells_are_zero_where_bare_numbers_start_wide_intervals(tmp_path, ages, years):
    rows = pd.MultiIndex.from_product([["A", "B"], ages, years], names=["area", "age", "year"]).to_frame(
        index=False
    )
    rows = rows.assign(cases=[k % 4 for k in range(len(rows))], person_years=range(1000, 1000 + len(rows)))
    rows.query("cases > 0").drop(columns="person_years").to_csv(tmp_path / "cases.csv", index=False)
    rows.drop(columns="cases").to_csv(tmp_path / "people.csv", index=False)
    table = read_table(tmp_path / "cases.csv", exposure=tmp_path / "people.csv", by="area", absent="zero")
    cells = table.to_frame().sort_values(["area", "age", "period"])
    assert (
        cells[["area", "age", "period", "events", "exposure"]].to_numpy().tolist() == rows.to_numpy().tolist()
    )
