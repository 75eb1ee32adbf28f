"""Open age groups whose start is not in their label, or differs between years and places."""

import numpy as np
import pandas as pd
import pytest

from apcreg import DataError

INF = np.inf


def test_eurostats_open_group_starts_after_a_countrys_last_age(load):
    table, said = load("open_deaths.tsv", "open_people.tsv", where={"geo": "XB"})
    assert list(table.breaks["age"]) == [84, 85, 86, INF]
    assert (table.events.sum(), table.exposure.sum(), said) == (1000, 10_000, "")


def test_a_year_with_a_wider_open_group_joins_the_ages_there(load):
    table, said = load("estat_demo_magec.tsv", "estat_demo_pjan_open.tsv")
    assert (list(table.breaks["age"]), table.events.sum()) == ([97, 98, INF], 870)
    assert list(table.to_frame().query("age == 98")["exposure"]) == [440] * 3
    assert "joined into 98+" in said


def test_years_that_are_not_asked_for_leave_the_ages_apart(load):
    table, said = load("estat_demo_magec.tsv", "estat_demo_pjan_open.tsv", where={"period": "2001-2002"})
    assert (list(table.breaks["age"]), said) == ([97, 98, 99, 100, INF], "")


def test_a_range_of_ages_does_not_cut_an_open_group(load):
    table, said = load("open_deaths.tsv", "open_people.tsv", where={"geo": "XB", "age": "85+"})
    assert (list(table.breaks["age"]), said) == ([85, 86, INF], "")
    table, said = load("open_deaths.tsv", "open_people.tsv", where={"age": "87+"}, by="geo")
    assert (table.events.sum(), table.exposure.sum()) == (800, 8000)
    assert "cut the open group 86+" in said


def eurostat(values, starts, layout):
    """``values`` are places x years x ages from 80, of which each place and year closes at its start."""
    rows = []
    for (place, year), start in np.ndenumerate(starts):
        line = values[place, year]
        closed = [(f"Y{80 + k}", n if 80 + k < start else ":") for k, n in enumerate(line[:-1])]
        last = (f"Y_GE{start}" if layout == "named" else "Y_OPEN", line[start - 80 :].sum())
        rows += [("NR", age, f"X{'ABC'[place]}", 2000 + year, n) for age, n in [*closed, last]]
    frame = pd.DataFrame(rows, columns=["unit", "age", "geo", "TIME_PERIOD", "OBS_VALUE"])
    if layout != "tsv":
        return frame[frame["OBS_VALUE"] != ":"].sample(frac=1, random_state=0).to_csv(index=False)
    keys = frame[["unit", "age", "geo"]].agg(",".join, axis=1).rename("unit,age,geo\\time")
    return frame.set_index([keys, "TIME_PERIOD"])["OBS_VALUE"].unstack().to_csv(sep="\t")


@pytest.mark.parametrize("layout", ["tsv", "csv", "named"])
@pytest.mark.parametrize("seed", range(5))
def test_open_groups_that_differ_by_file_country_and_year(load, layout, seed):
    rng = np.random.default_rng(seed)
    deaths, people = rng.integers(10, 90, (3, 3, 9)), rng.integers(500, 900, (3, 4, 9))
    own, theirs = rng.integers(84, 89, (3, 3)), rng.integers(83, 89, (3, 4))
    theirs[:, 3] = np.maximum(theirs[:, 3], theirs[:, 2])
    files = eurostat(deaths, own, layout), eurostat(people, theirs, layout)
    lived = (people[:, 1:] + people[:, :-1]) / 2
    for places, options in (([0, 1, 2], {"by": "geo"}), ([1], {"where": {"geo": "XB"}}), ([0, 1, 2], {})):
        table, _ = load(*files, stocks="1 January", **options)
        start = min(own[places].min(), theirs[places, :3].min())
        assert list(table.breaks["age"]) == [*range(80, start + 1), INF]
        found = table.to_frame().groupby(["period", "age"])[["events", "exposure"]].sum()
        for name, values in (("events", deaths), ("exposure", lived)):
            expected = np.add.reduceat(values[places].sum(axis=0), np.arange(start - 79), axis=1)
            assert list(found[name]) == pytest.approx(list(expected.ravel()))


AGES = ["60-64", "65-69", "70-74", "75-79", "80-84", "85+"]
CASES = [40, 50, 60, 55, 30, 15]
FULL, CLOSED = [9000, 7500, 6000, 4000, 2200, 1300], [9000, 7500, 6000, 7500, 0, 0]


def registry(ages=AGES, early=CLOSED):
    lines = ((2000, early), (2001, FULL))
    rows = [(year, *row) for year, people in lines for row in zip(ages, CASES, people, strict=True)]
    return pd.DataFrame(rows, columns=["year", "age", "cases", "py"])


@pytest.mark.parametrize("is_pair", [False, True])
@pytest.mark.parametrize(
    ("frame", "options"),
    [
        (registry(), {}),
        (registry([60, 65, 70, 75, 80, "85+"]), {}),
        (registry(early=[*CLOSED[:4], "", "NA"]), {}),
        (registry(range(13, 19))[::-1], {"age_codes": "iarc"}),
    ],
)
def test_a_population_that_closes_while_the_cases_go_on(load, frame, options, is_pair):
    parts = [frame.drop(columns="py"), frame.drop(columns="cases")] if is_pair else [frame]
    table, said = load(*(part.to_csv(index=False) for part in parts), **options)
    oldest = table.to_frame().query("age == 75")
    assert list(table.breaks["age"]) == [60, 65, 70, 75, INF]
    assert (list(oldest["events"]), list(oldest["exposure"])) == ([100, 100], [7500, 7500])
    assert "read as 75+" in said


def test_a_closed_population_is_not_that_of_its_first_five_ages(load):
    text = registry().to_csv(index=False)
    table, said = load(text, where={"age": "60-79", "year": 2000})
    assert list(table.breaks["age"]) == [60, 65, 70, 75]
    assert "cut the open group 75+" in said
    table, said = load(text, where={"year": 2001})
    assert (len(table.events), said) == (6, "")


@pytest.mark.parametrize("unknown", ["Not Applicable", 0])
def test_a_population_that_is_only_unknown_at_old_ages_is_not_closed(load, unknown):
    table, said = load(registry(early=[*FULL[:4], unknown, unknown]).to_csv(index=False))
    assert (len(table.breaks["age"]), table.dropped["events"].sum()) == (7, 45)
    assert "75+" not in said


@pytest.mark.parametrize("is_pair", [False, True])
def test_iarcs_number_of_age_groups(load, is_pair):
    start = ["REGISTRY,YEAR,AGE_GROUP", "1,2000,2", "1,2001,4"]
    cases = ["N0_4,N5_9,N10_14,N15", "1,2,3,4", "1,2,3,4"]
    people = ["P0_4,P5_9,P10_14,P15", "500,900,0,0", "500,400,300,200"]
    files = [[start, cases], [start, people]] if is_pair else [[start, cases, people]]
    table, _ = load(*("\n".join(map(",".join, zip(*blocks, strict=True))) for blocks in files))
    assert (list(table.events), list(table.exposure)) == ([1, 1, 9, 9], [500, 500, 900, 900])


def test_a_suppressed_part_leaves_the_open_group_unknown(load):
    frame = registry().astype({"cases": object})
    frame.loc[4, "cases"] = "<5"
    table, said = load(frame.to_csv(index=False))
    assert list(table.to_frame().query("age == 75")["exposure"]) == [0, 7500]
    assert "suppressed" in said
    assert table.events.sum() + table.dropped["events"].sum() == 470


def test_ages_in_the_names_of_columns_are_no_axis(load):
    table, _ = load("age_prefix.csv", "plain_people.csv")
    assert list(table.to_frame().groupby("age")["events"].sum()) == [1, 3, 63]
    assert table.exposure.sum() == 102_000
    with pytest.raises(DataError, match="Leave out age="):
        load("age_prefix.csv", "plain_people.csv", age="Age_0_to_4", absent="zero")


@pytest.mark.parametrize(
    "names",
    [
        "Age 0-4,Age 5-9,Age 10+",
        "age0_4,age5_9,age10plus",
        "Age_under_5,Age_5_to_9,Age_10_and_over",
        "Alter_0_bis_4,Alter_5_bis_9,Alter_10_und_älter",
        "Deaths age 0-4,Deaths age 5-9,Deaths age 10+",
        "Age group 0-4,Age group 5-9,Age group 10+",
    ],
)
def test_other_spellings_of_such_columns(load, names):
    table, said = load(f"Year,Sex,{names}\n2000,Male,0,1,30\n2001,Male,1,2,33\n", "plain_people.csv")
    assert (list(table.to_frame().groupby("age")["events"].sum()), said) == ([1, 3, 63], "")


def test_such_a_column_is_not_lost_in_silence(load):
    text = "Year,Sex,Age_0_to_4,Age_5_to_9,Age_10_etc\n2000,Male,0,1,30\n2001,Male,1,2,33\n"
    assert "'Age_10_etc'" in load(text, "plain_people.csv")[1]


def test_two_groupings_of_age_in_a_long_table(load):
    text = "year,agegroup5,agegroup10,deaths,pop\n2000,50,50,1,90\n2000,55,50,2,80\n2000,60,60,3,70\n"
    assert list(load(text, age="agegroup5")[0].events) == [1, 2, 3]
