"""Ages, years and sexes inside the names of columns, as offices write them."""

import numpy as np
import pandas as pd
import pytest

from apcreg import DataError

YEARS = [2000, 2001, 2002]
AGES = ["0-4", "5-9", "10-14", "15+"]
BREAKS = [0, 5, 10, 15, np.inf]
TRUTH = pd.MultiIndex.from_product([["Female", "Male"], AGES, YEARS], names=["Sex", "Age", "Year"]).to_frame(
    index=False
)
TRUTH["Deaths"] = np.random.default_rng(0).permutation(400)[: len(TRUTH)] + 10
TRUTH["Population"] = 5_000 + 37 * np.arange(len(TRUTH))
TRUTH["Rate"] = (1e5 * TRUTH["Deaths"] / TRUTH["Population"]).round(10)
DEATHS = TRUTH[["Sex", "Age", "Year", "Deaths"]].to_csv(index=False)
PEOPLE = TRUTH[["Sex", "Age", "Year", "Population"]].to_csv(index=False)


def wide(across, ages=AGES, **patterns):
    """For each amount, a pattern that makes a column's name of the ``across`` values."""
    frame = TRUTH.assign(Age=TRUTH["Age"].map(dict(zip(AGES, ages, strict=True))))
    down = [name for name in ("Sex", "Age", "Year") if name not in across]
    columns = {}
    for amount, pattern in patterns.items():
        for key, rows in frame.groupby(across, sort=False):
            parts = dict(zip(across, key, strict=True))
            columns[pattern.format(**parts, s=parts.get("Sex", " ")[0].lower())] = rows.set_index(down)[
                amount
            ]
    return pd.DataFrame(columns)


def assert_is_truth(table):
    assert list(table.breaks["age"]) == BREAKS
    assert list(table.breaks["period"]) == [*YEARS, 2003]
    assert list(table.events) == list(TRUTH["Deaths"])
    np.testing.assert_allclose(table.exposure, TRUTH["Population"], 1e-9)


@pytest.mark.parametrize(
    ("events", "people", "sums", "options", "warning"),
    [
        ("plain_deaths.csv", "blank_year_heading.csv", (16, 44_000), {}, ""),
        ("plain_deaths.csv", "blank_year_heading.csv", (16, 44_000), {"period": "column 1"}, ""),
        ("cause_deaths.csv", "cause_exposure.csv", (120, 100_000), {"where": {"cause": 0}}, ""),
        ("count_and_rate_blocks.csv", None, (100, 204_000), {"rate_per": 1e5}, "rounded"),
        ("numbered_deaths.csv", "numbered_columns.csv", (8, 20_000), {}, ""),
        ("numbered_deaths.csv", "projection.csv", (8, 15_780_000), {"exposure_unit": 1000}, "both sexes"),
        ("plain_deaths.csv", "prefixed_years.csv", (16, 44_002), {}, ""),
        ("border_deaths.txt", "border_people.txt", (24, 4_240), {"events": "Male"}, ""),
        ("numbered_deaths.csv", "odd_label_people.csv", (8, 22_200), {}, ""),
        ("joined_labels.csv", None, (185, 700_000), {"rate": "Rate", "rate_per": 1e5}, "rounded"),
        ("sexes_across.csv", "plain_people.csv", (16, 44_000), {"by": "Sex"}, ""),
        ("estat_confidential.tsv", "estat_demo_pjan.tsv", (790, 2_140), {}, "1 suppressed count"),
    ],
)
def test_look_alikes_of_real_downloads(load, events, people, sums, options, warning):
    table, said = load(events, people, **options)
    assert (table.events.sum(), table.exposure.sum()) == pytest.approx(sums)
    assert warning in said if warning else said == ""


SPELLINGS = [
    AGES,
    ["0_4", "5_9", "10_14", "15_plus"],
    ["0_4", "5_9", "10_14", "15_"],
    ["0 4", "5 9", "10 14", "15 plus"],
    ["0.4", "5.9", "10.14", "15."],
    ["0", "5", "10", "15p"],
    ["Under5", "5To9", "10To14", "15AndOver"],
    ["under5", "5to9", "10to14", "15andover"],
    ["LT5", "5-9", "10-14", "GE15"],
    ["0004", "0509", "1014", "15P"],
    ["0_5", "5_10", "10_15", "15_u_mehr"],
    ["<5", "5 - 9", "10 - 14", ">=15"],
    ["0 a 4 años", "5 a 9 años", "10 a 14 años", "15 y más años"],
]
SURROUNDINGS = ["d{Age}", "Age{Age}", "N_{Age}_obs", "ICD10 C50 ({Age})", "Table 2: {Age}, number", "n-{Age}"]


@pytest.mark.parametrize(
    ("ages", "pattern"), [(ages, x) for k, ages in enumerate(SPELLINGS) for x in SURROUNDINGS[k % 2 :: 2]]
)
def test_any_words_around_any_spelling(load, ages, pattern):
    if ages[-1][-1] in "._" and not pattern.endswith("}"):
        ages = [*ages[:-1], "15+"]
    table, said = load(wide(["Age"], ages, Deaths=pattern).to_csv(), PEOPLE, by="Sex")
    assert_is_truth(table)
    assert said == ""


@pytest.mark.parametrize(
    ("across", "patterns", "options"),
    [
        (["Age"], {"Deaths": "Deaths{Age}", "Population": "Pop{Age}", "Rate": "Rate{Age}"}, {}),
        (["Age"], {"Deaths": "{Age}", "Population": "Population {Age}"}, {}),
        (["Age"], {"Deaths": "d{Age}", "Population": "e{Age}"}, {"exposure": "e"}),
        (["Age"], {"Deaths": "Tote {Age}", "Population": "EW {Age}"}, {"events": "Tote", "exposure": "EW"}),
        (["Age"], {"Rate": "CaseRate{Age}", "Deaths": "Cases{Age}"}, {"rate_per": 1e5}),
        (["Age"], {"Deaths": "Cases {Age}", "Rate": "Rate per 100,000 {Age}"}, {}),
        (["Year"], {"Deaths": "DEATHS{Year}", "Population": "POP{Year}"}, {}),
        (["Year"], {"Deaths": "{Year}-deaths", "Population": "person years-{Year}"}, {}),
        (["Sex"], {"Deaths": "{Sex} deaths", "Population": "{Sex} population"}, {}),
        (["Sex", "Age"], {"Deaths": "deaths_{s}_{Age}", "Population": "pop_{s}_{Age}"}, {}),
        (["Sex", "Year"], {"Deaths": "Deaths{Sex}{Year}", "Population": "Pop{Sex}{Year}"}, {}),
        (["Age", "Year"], {"Deaths": "deaths_{Year}_{Age}", "Population": "pop_{Age}_{Year}"}, {}),
    ],
)
def test_several_families_in_one_sheet(load, across, patterns, options):
    table, said = load(wide(across, **patterns).to_csv(), by="Sex", **options)
    assert_is_truth(table)
    assert said == ""


@pytest.mark.parametrize(
    "pattern", ["Total {Year}", "y{Year}", "{Year} [YR{Year}]", "POPESTIMATE{Year}", "Pop. 30 June {Year}"]
)
def test_years_in_the_names_of_a_population(load, pattern):
    assert_is_truth(load(DEATHS, wide(["Year"], Population=pattern).to_csv(), by="Sex")[0])


@pytest.mark.parametrize("total", ["total", "Cases", "CasesAllAges", "Cases0+", "All ages"])
def test_totals_and_subtotals_count_once(load, total):
    frame = wide(["Age"], Deaths="Cases{Age}")
    frame = frame.assign(**{total: frame.sum(axis=1), "Cases5-14": frame.iloc[:, 1:3].sum(axis=1)})
    assert_is_truth(load(frame.to_csv(), PEOPLE, by="Sex")[0])


def test_the_population_of_all_ages_is_not_that_of_each(load):
    with pytest.raises(DataError, match="No column is recognized as the exposure"):
        load(wide(["Age"], Deaths="Cases{Age}").assign(Population=50_000).to_csv(), by="Sex")


def test_the_population_of_both_sexes_is_not_that_of_each(load):
    with pytest.raises(DataError, match="recognized as the exposure.*Left aside.*'Population'"):
        load(wide(["Sex"], Deaths="{Sex} deaths").assign(Population=50_000).to_csv(), by="Sex")


def test_events_of_unknown_age_are_accounted_for(load):
    table, _ = load(wide(["Age"], Deaths="d{Age}").assign(Unknown=2).to_csv(), PEOPLE, by="Sex")
    assert_is_truth(table)
    assert table.dropped["events"].sum() == 12


@pytest.mark.parametrize("pattern", ["{Age}", "Cases {Age}"])
def test_a_label_that_is_not_understood_is_warned_of(load, pattern):
    text = wide(["Age"], [*AGES[:3], "15 etc"], Deaths=pattern).to_csv()
    table, said = load(text, PEOPLE, by="Sex")
    assert "15 etc" in said
    assert list(table.events) == list(TRUTH["Deaths"][TRUTH["Age"] != "15+"])


def test_numbered_columns_are_not_taken_for_ages(load):
    text = wide(["Age"], list("1234"), Deaths="V{Age}").to_csv()
    with pytest.raises(DataError, match="'V1' to 'V4' are numbered.*age_codes="):
        load(text, PEOPLE)
    assert_is_truth(load(text, PEOPLE, by="Sex", age_codes=dict(enumerate(AGES, 1)))[0])


def test_years_of_birth_in_the_names_are_cohorts(load):
    text = wide(["Year"], Deaths="Deaths born {Year}", Population="Population born {Year}").to_csv()
    assert list(load(text, by="Sex")[0].breaks) == ["age", "cohort"]


@pytest.mark.parametrize("events", ["Male", "Male deaths"])
def test_a_column_of_one_sex_goes_with_that_sex(load, events):
    text = wide(["Sex"], Deaths=events.replace("Male", "{Sex}")).to_csv()
    men = TRUTH[TRUTH["Sex"] == "Male"]
    for people in (PEOPLE, wide(["Sex"], Population="{Sex}s").to_csv()):
        table, _ = load(text, people, events=events)
        assert (list(table.events), list(table.exposure)) == (list(men["Deaths"]), list(men["Population"]))


def test_three_header_rows(load):
    frame = TRUTH.pivot(index="Age", columns=["Sex", "Year"], values=["Deaths", "Population"]).loc[AGES]
    rows = [pd.Series(frame.columns.get_level_values(k)).astype(str) for k in range(3)]
    head = "".join(
        f"{'Age' * (k == 2)},{','.join(row.mask(row == row.shift(), ''))}\n" for k, row in enumerate(rows)
    )
    assert_is_truth(load(head + frame.to_csv(header=False), by="Sex")[0])


@pytest.mark.parametrize("header", [",,,Deaths", "Sex,,Year,Deaths", "Sex,Age,,Deaths"])
def test_label_columns_without_a_heading(load, header):
    table, _ = load(header + DEATHS[DEATHS.index("\n") :], PEOPLE, by="Sex")
    assert_is_truth(table)
    assert "unnamed column" in " ".join(table.notes)


def test_a_packed_column_need_not_be_the_first(load):
    frame = wide(["Year"], Deaths="{Year}").reset_index()
    frame.insert(0, "sex,age\\time", frame.pop("Sex") + "," + frame.pop("Age"))
    frame.insert(0, "source", "register")
    assert_is_truth(load(frame.to_csv(sep="\t", index=False), PEOPLE, by="Sex")[0])


def who_file(stem, rows):
    head = "Country,Admin1,SubDiv,Year,Sex,Frmat," + ",".join(f"{stem}{k}" for k in range(1, 27))
    return "\n".join([head, *(f"9,{part},,{year},1,{rest}" for part, year, rest in rows)]) + "\n"


@pytest.mark.parametrize("unused", ["", "0"])
def test_the_formats_of_who(load, unused):
    def row(scale):
        """Format 08: 0, 1-4, then ten years each from 5, and 65+."""
        used = dict(zip([2, 3, *range(7, 20, 2)], scale * np.arange(1, 10), strict=True)) | {1: 45 * scale}
        return "08," + ",".join(str(used.get(k, unused)) for k in range(1, 27))

    deaths = who_file("Deaths", [("", 2000, row(1)), ("", 2001, "09,7" + "," * 25)])
    people = who_file("Pop", [("", 2000, row(1000)), ("901", 2000, row(100))])
    table, _ = load(deaths, people, where={"Admin1": "whole country"})
    assert list(table.breaks["age"]) == [0, 1, *range(5, 70, 10), np.inf]
    assert (list(table.events), list(table.exposure)) == (list(range(1, 10)), list(range(1000, 10_000, 1000)))
    assert table.dropped["events"].sum() == 7


def test_an_odd_label_matters_only_where_it_is_needed(load):
    odd = "Male,T5-14,{},9\n"
    assert_is_truth(load(DEATHS, PEOPLE + odd.format(1950), by="Sex")[0])
    where = {"Age": "0+", "Year": "2000-2002"}
    assert_is_truth(load(DEATHS + odd.format(1950), PEOPLE, by="Sex", where=where)[0])
    for files, options in [
        ((DEATHS, PEOPLE + odd.format(2001)), {}),
        ((DEATHS + odd.format(2001), PEOPLE), {"where": where}),
    ]:
        with pytest.raises(DataError, match="T5-14"):
            load(*files, by="Sex", **options)


def test_options_for_the_second_file_alone(load):
    people = TRUTH.assign(Other=1, Population=TRUTH["Population"].map("{:,}".format), Year2=TRUTH["Year"] + 9)
    people = people[["Sex", "Age", "Year", "Year2", "Population", "Other"]]
    text = people.set_axis(["Sex", "k", "t", "Year", "v", "w"], axis=1).to_csv(index=False, sep=";")
    own = {"exposure_age": "k", "exposure_period": "t", "exposure_column": "v", "exposure_decimal": "."}
    assert_is_truth(load(DEATHS, text, by="Sex", period="Year", decimal=",", **own)[0])
    for name, value in own.items():
        with pytest.raises(DataError, match=f"{name}= needs a second file"):
            load(TRUTH.to_csv(index=False), **{name: value})


def test_a_unit_of_rates_that_is_not_used_is_warned_of(load):
    assert "rate_per= was not used" in load(TRUTH.to_csv(index=False), by="Sex", rate_per=1e5)[1]
    assert "rate= was not used" in load(DEATHS, PEOPLE, by="Sex", rate="Rate")[1]
