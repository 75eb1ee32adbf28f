"""The words for a table's events, life expectancy and the pandemic's excess."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import apcreg
from apcreg.reporting._study import Choices, Study

AGES = np.array([0, 1, *range(10, 100, 10)])
YEARS = np.arange(2008, 2022)
RATES = np.where(AGES == 0, 0.004, 0.0001 + 4e-5 * np.exp(0.09 * (AGES + 4)))[:, None] * 0.99 ** (
    YEARS - 2008
)
PEOPLE = 1e6


def mortality(column, scale=1.0, waves=(2020,)):
    deaths = np.random.default_rng(0).poisson(
        PEOPLE * scale * RATES * np.where(np.isin(YEARS, waves), 1.15, 1)
    )
    labels = ["0", "1-9", *(f"{age}-{age + 9}" for age in AGES[2:-1]), "90+"]
    frame = pd.DataFrame({"age": np.repeat(labels, len(YEARS)), "year": np.tile(YEARS, len(AGES))})
    frame = frame.assign(**{column: deaths.ravel()}, people=PEOPLE)
    return apcreg.LexisTable.from_frame(frame, events=column, exposure="people", age="age", period="year")


@pytest.fixture(scope="module")
def page(tmp_path_factory, read_page):
    return read_page(apcreg.report(mortality("deaths"), tmp_path_factory.mktemp("deaths") / "a.html"))


def test_life_expectancy_is_that_of_the_true_rates(page):
    rates, widths = RATES[:, -1], np.diff(np.append(AGES, np.inf))
    alive = np.exp(-np.append(0, np.cumsum(rates * widths)))
    said = re.search(r"In 2021 life expectancy at birth was ([\d.]+) years", page.text["summary"])[1]
    assert float(said) == pytest.approx(np.sum(-np.diff(alive) / rates), abs=0.15)


def test_the_pandemic_is_counted_and_bends_no_trend(page):
    excess = page.frame("excess.csv").set_index("period")["excess"]
    assert_allclose(excess, [0.15 * PEOPLE * RATES[:, -2].sum(), 0], atol=1_500)
    said = re.search(r"there were about ([\d,]+) \(\d+%\) more deaths than expected", page.text["summary"])[1]
    assert float(said.replace(",", "")) == pytest.approx(excess[2020], rel=0.05)
    assert re.search(r"the death rate fell by (0\.9|1\.0|1\.1)% a year", page.text["summary"])
    assert "joinpoint line leaves out 2020" in page.text["rates"]
    assert_allclose(page.frame("joinpoints.csv")["annual_change"].iloc[-1], -1, atol=0.25)
    assert "back-test uses the data of 2008-2019" in page.text["forecast"]


def test_the_script_gives_the_same_life_expectancy_and_excess(page, capsys):
    trend = page.run_script(table=mortality("deaths"))["trend"]
    shown = page.frame("life_expectancy.csv").query("age == 0 and not is_forecast")
    assert_allclose(
        shown["life_expectancy"],
        trend.life_expectancy(0, period=shown["period"].tolist())["life_expectancy"],
        rtol=1e-5,
    )
    printed = re.findall(r"\d+\.\d+", capsys.readouterr().out)
    assert np.isclose(
        np.array(printed, dtype=float), page.frame("excess.csv")["excess_ci_upper"][0], 1e-5
    ).any()


def test_a_pandemic_that_cannot_be_told_from_the_trend_is_the_first_thing_said(tmp_path, read_page):
    page = read_page(apcreg.report(mortality("deaths").restrict(period=(2018, None)), tmp_path / "a.html"))
    assert page.text["summary"].startswith("Caution. The table has too few periods outside 2020-2022")


@pytest.mark.parametrize(
    ("column", "scale", "counts", "noun", "has_life"),
    [
        ("deaths", 1, None, "deaths", True),
        ("n", 1, None, "deaths", True),
        ("deaths", 0.3, None, "deaths", False),
        ("cancer_deaths", 1, None, "deaths", False),
        ("deaths", 1, "cause-deaths", "deaths", False),
        ("deaths", 0.3, "all-deaths", "deaths", True),
        ("cases", 1, None, "cases", False),
        ("n", 0.3, None, "events", False),
        ("stillbirths", 0.3, None, "events", False),
        ("deadlines", 0.3, None, "events", False),
        ("n", 1, "events", "events", False),
    ],
)
def test_only_deaths_from_all_causes_get_a_life_expectancy(column, scale, counts, noun, has_life):
    study = Study(mortality(column, scale), Choices(counts=counts))
    assert (study.noun, study.life_arguments(study.leading[0]) is not None) == (noun, has_life)


def test_an_excess_of_several_years_has_the_limits_of_their_sum(tmp_path, read_page):
    table = mortality("deaths", waves=(2020, 2021))
    text = read_page(apcreg.report(table, tmp_path / "a.html")).text["summary"]
    said = re.search(
        r"in 2020-2021, there were about (\S+) .*? 95% limits (\S+) to (\S+) more", text
    ).groups()
    total = apcreg.TrendModel(table).fit().excess((2020, 2022))
    assert_allclose(
        [float(number.replace(",", "")) for number in said],
        total[["excess", "excess_ci_lower", "excess_ci_upper"]].iloc[0],
        rtol=0.005,
    )
