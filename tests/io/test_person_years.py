"""Populations that are not person-years: head counts, entrants, thousands and life tables."""

from itertools import pairwise

import numpy as np
import pytest

from apcreg import DataError

CASES, HEADS = "five_year_cases.csv", "five_year_heads.csv"


def exposure_by_period(table):
    return list(table.to_frame().groupby("period")["exposure"].sum())


def test_head_counts_at_the_ends_of_five_year_periods(load):
    table, said = load(CASES, HEADS, stocks="1 January")
    assert (table.events.sum(), exposure_by_period(table), said) == (340, [360_000, 380_000], "")


@pytest.mark.parametrize(("day", "shift"), [("1 January", 0), ("31 December", 1)])
@pytest.mark.parametrize("seed", range(4))
def test_counts_at_any_steps_give_the_integral_over_any_periods(load, day, shift, seed):
    rng = np.random.default_rng(seed)
    times, edges = ([1990, *sorted(rng.choice(range(1992, 2019, 2), 3, False)), 2020] for _ in range(2))
    counts = rng.integers(5000, 9000, (2, 5))
    people = [
        f"{sex},50-54,{t - shift},{n}"
        for sex, row in zip("FM", counts, strict=True)
        for t, n in zip(times, row, strict=False)
    ]
    periods = list(pairwise(edges))
    cases = [f"{sex},50-54,{start}-{end - 1},9" for sex in "FM" for start, end in periods]
    table, said = load(
        "\n".join(["sex,age,period,cases", *cases]),
        "\n".join(["sex,age,year,population", *rng.permutation(people)]),
        stocks=day,
    )
    expected = [np.interp(np.arange(*period) + 0.5, times, counts.sum(axis=0)).sum() for period in periods]
    assert exposure_by_period(table) == pytest.approx(expected)
    assert said == ""


def test_a_period_without_a_count_at_its_end_says_so(load):
    table, said = load(CASES, "age,2000,2005\n50-54,400,420\n55-59,300,320\n", stocks="1 January")
    assert exposure_by_period(table) == pytest.approx([3600, 3700])
    assert "held constant" in said


def test_yearly_events_with_a_count_every_fifth_year(load):
    deaths = "age,year,deaths\n50-54,2000,5\n50-54,2001,5\n"
    people = "age,year,pop\n50-54,2000,900\n50-54,2005,1000\n"
    with pytest.raises(DataError, match="stocks='1 January'"):
        load(deaths, people)
    assert list(load(deaths, people, stocks="1 January")[0].exposure) == pytest.approx([910, 930])


def test_counts_that_become_yearly_are_not_taken_for_several_years(load):
    deaths = "age,year,deaths\n" + "".join(f"50-54,{year},5\n" for year in range(2000, 2007))
    people = "age,year,pop\n50-54,2000,900\n50-54,2005,900\n50-54,2006,900\n"
    assert "5 times too high" in load(deaths, people)[1]
    assert list(load(deaths, people, stocks="1 January")[0].exposure) == [900] * 7


@pytest.mark.parametrize(("day", "expected"), [("1 January", [5500, 3600]), ("31 December", [5000, 3300])])
def test_head_counts_beside_the_events_of_a_period(load, day, expected):
    text = "age,period,cases,population\n50-54,2000-2004,9,1000\n50-54,2005-2007,9,1200\n"
    assert list(load(text, stocks=day)[0].exposure) == expected


def test_head_counts_taken_as_they_are_get_a_warning(load):
    assert "5 times too high" in load(CASES, HEADS)[1]
    assert load(CASES, HEADS, stocks=False)[1] == load(CASES, HEADS, exposure_unit=5)[1] == ""
    assert "already allows" in load(CASES, HEADS, exposure_unit=5, stocks="1 January")[1]
    bare = "age,2000,2005\n50-54,60,70\n55-59,100,110\n"
    assert "as in 2000-2004" in load(bare, HEADS, stocks="1 January")[1]
    assert load(bare, HEADS)[1] == ""


@pytest.mark.parametrize(
    "name", ["mean_population", "Average annual population", "Mid-year population", "Medelfolkmängd"]
)
def test_yearly_means_of_longer_periods(load, name):
    text = f"age,period,cases,{name}\n50-54,2000-2004,9,1000\n50-54,2005-2007,9,1200\n"
    assert "stocks='mean'" in load(text)[1]
    table, said = load(text, stocks="mean")
    assert (list(table.exposure), said) == ([5000, 3600], "")


def test_counts_at_the_middle_of_each_period(load):
    table, _ = load(CASES, "age,2002,2007\n50-54,400,420\n55-59,300,320\n", stocks="mean")
    assert exposure_by_period(table) == [3500, 3700]


@pytest.mark.parametrize(
    "names", ["cases,population", "cases,person_years", "average annual cases,mean population"]
)
def test_ordinary_five_year_tables_get_no_warning(load, names):
    assert load(f"age,period,{names}\n50-54,2000-2004,9,1000\n50-54,2005-2009,9,1200\n")[1] == ""


def test_eurostats_tsv_counts_at_1_january_as_its_csv_does(load):
    table, _ = load("estat_demo_magec.tsv", "estat_demo_pjan.tsv")
    assert list(table.to_frame().query("age == 97")["exposure"]) == [315, 345, 360]


@pytest.mark.parametrize("axes", [{}, {"age": "Age", "period": "Year"}])
def test_those_who_enter_a_triangle_live_about_half_a_year_in_it(load, axes):
    table, said = load("entrants.txt", **axes)
    assert (table.events.sum(), said) == (726, "")
    assert table.exposure.sum() == pytest.approx(3200, rel=0.01)


def test_entrants_give_the_person_years_of_simulated_lives(load):
    rng = np.random.default_rng(0)
    rows, truth = {"entrants": [], "lived": []}, []
    for cohort in (1910, 1911):
        birthday, death = rng.random(100_000), rng.exponential(8, 100_000)
        for age, upper in np.ndindex(3, 2):
            new_year = age + 1 - birthday
            start, end = (new_year, age + 1) if upper else (age, new_year)
            truth.append((np.clip(death, start, end) - start).sum())
            cell = (
                f"{cohort + 90 + age + upper},{90 + age},{cohort},{((death > start) & (death <= end)).sum()}"
            )
            rows["entrants"].append(f"{cell},{(death > start).sum()}")
            rows["lived"].append(f"{cell},{truth[-1]}")
    entrants, lived = (load("\n".join(["year,age,cohort,deaths,pop", *x]))[0] for x in rows.values())
    assert lived.exposure.sum() == pytest.approx(sum(truth))
    assert entrants.exposure.sum() == pytest.approx(sum(truth), rel=0.005)


def test_the_layout_of_entrants_without_their_sign_gets_a_warning(load):
    text = "Year,Age,Triangle,Cohort,Population,Deaths\n2001,30,1,1971,900,1\n2001,30,2,1970,950,2\n"
    assert "enter each triangle" in load(text)[1]
    assert load(text, stocks=False)[1] == ""


@pytest.mark.parametrize("unit", [None, 1000])
def test_the_united_nations_count_in_thousands(load, unit):
    table, said = load("thousands_cases.csv", "thousands_people.txt", exposure_unit=unit)
    assert (table.events.sum(), table.exposure.sum()) == (69, 543_250)
    assert ("exposure_unit=1000" in said) == (unit is None)


def test_whole_numbers_in_that_layout_are_single_people(load):
    people = "country_code,name,age,2000,2001\n1,A,50-54,9000,9100\n1,A,55-59,8000,8100\n"
    table, said = load("thousands_cases.csv", people)
    assert (table.exposure.sum(), said) == (34_200, "")


@pytest.mark.parametrize(
    "title", ["Population (thousands)", "Bevölkerung in 1 000", "Population en milliers"]
)
def test_a_title_that_says_thousands(load, title):
    people = f"{title}\nage,2000,2001\n50-54,141,143\n55-59,128,130\n"
    assert "exposure_unit=1000" in load("thousands_cases.csv", people)[1]
    assert load("thousands_cases.csv", people, exposure_unit=1000)[1] == ""


ROWS = "\n2000,0,0.01,100000,1000,99500\n2000,1+,1,99000,99000,4950000\n"


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("life_table.txt", {}),
        ("life_table.txt", {"events": "dx", "exposure": "Lx"}),
        ("Year,Age,nqx,lx,ndx,nLx" + ROWS, {"events": "ndx", "exposure": "nLx"}),
        ("Year,Age,q(x),l(x),d(x),L(x)" + ROWS, {}),
        ("Year,Age,Probability (qx),Survivors (lx),Deaths (dx),Person-years (Lx)" + ROWS, {}),
    ],
)
def test_a_life_table_holds_no_counts(load, text, options):
    with pytest.raises(DataError, match="life table.*Deaths_1x1.txt.*read_rates"):
        load(text, **options)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("Year,Age,qx,lx,ex,Deaths,Exposure\n2000,0,0.01,100000,70,7,650\n2000,1,0.01,99000,70,5,600\n", {}),
        (
            "Year,Age,qx,lx,mx,Dx,Ex\n2000,0,0.01,100000,0.01,7,650\n2000,1,0.01,99000,0.01,5,600\n",
            {"events": "Dx", "exposure": "Ex"},
        ),
        (
            "Year,Age,qx,lx,dx,Lx\n2000,0,0.01,655,7,650\n2000,1,0.01,603,5,600\n",
            {"events": "dx", "exposure": "Lx"},
        ),
    ],
)
def test_real_counts_beside_a_life_table_are_read(load, text, options):
    table, _ = load(text, **options)
    assert (table.events.sum(), table.exposure.sum()) == (12, 1250)
