"""Reports on many groups: sites beside their total, and areas."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import apcreg
from apcreg.reporting._groups import GroupRoster

NAMES = {name: name for name in ("events", "exposure", "age", "period")}


def numbers(pattern, text):
    return [float(x.replace(",", "")) for x in re.search(pattern, text).groups()]


def test_sites_open_with_the_total_and_show_the_small_one_that_rises(sites_page, sites):
    summary = sites_page.text["summary"]
    total = sites.query("site == 'All cancers'")
    assert "Cancer mortality by site and sex, 2005-2014" in sites_page.text[""]
    assert f"{total['deaths'].sum():,} deaths, 6 groups" in sites_page.text[""]
    assert summary.startswith("All cancers: in 2005-2014 the death rate at ages 50-79 fell by")
    yearly = total.groupby(["sex", "year"])["deaths"].sum().unstack("sex")
    slopes = 100 * np.expm1(np.polyfit(yearly.index, np.log(yearly), 1)[0])
    assert_allclose(numbers(r"fell by ([\d.]+)% a year for women and", summary), -slopes[0], atol=0.2)
    assert_allclose(numbers(r"rose in 2 of 4 .*? pancreas, \w+ \(\+([\d.]+)%", summary), 3, atol=0.6)
    assert_allclose(numbers(r"fell in 2 of 4 .*? liver, \w+ \(-([\d.]+)%", summary), 4, atol=0.3)


def test_a_site_is_compared_only_with_itself(sites_page):
    ratios = sites_page.frame("standardized_ratios.csv")
    assert set(ratios["sex"]) == {"Male"}
    assert (ratios["against"] == ratios["site"].str.lower() + ", women").all()
    assert_allclose(ratios["ratio"], 2, rtol=0.06)
    assert not {"areas", "life"} & set(sites_page.text)


def test_every_group_has_its_section(sites_page, sites):
    assert sum(name.startswith("group-") for name in sites_page.text) == 6
    card = sites_page.card("Pancreas, men")
    deaths = sites.query("site == 'Pancreas' and sex == 'Male' and year == 2014")["deaths"].to_numpy()
    rate = np.average(deaths / 10, weights=[9, 7, 3])
    assert f"In 2014 {rate:.0f} per 100,000" in card and f"from {deaths.sum():,} deaths" in card
    assert "In 2005-2014 it rose by" in card and "None found" in card
    assert numbers(r"Forecast ([\d.]+) per 100,000 in 2024", card)[0] > rate
    for name in ("overview", "joinpoints", "trend", "forecast", "forecast_rates"):
        assert len(sites_page.frame(f"{name}.csv")[["site", "sex"]].drop_duplicates()) == 6, name


@pytest.fixture(scope="module")
def births():
    """Three districts with known ratios, whose fertility falls 3% a year."""
    cells = pd.MultiIndex.from_product([range(15, 50, 5), range(2010, 2018)], names=["age", "period"])
    cells, rng, frames = cells.to_frame(index=False), np.random.default_rng(0), []
    rate = 0.1 * np.exp(-(((cells["age"] - 28) / 9) ** 2)) * 0.97 ** (cells["period"] - 2010)
    for name, (women, ratio) in {"North": (2e4, 1.2), "South": (4e4, 1.0), "West": (3e4, 0.8)}.items():
        frames.append(cells.assign(ratio=name, exposure=women, births=rng.poisson(women * ratio * rate)))
    return pd.concat(frames)


def test_areas_get_their_ratios_and_births_their_total_fertility(births, tmp_path, read_page):
    # The column of areas has the name of one of the report's own.
    table = apcreg.LexisTable.from_frame(births, by="ratio", **NAMES | {"events": "births"})
    page = read_page(apcreg.report(table, tmp_path / "a.html"))
    whole = births.groupby(["period", "age"])[["births", "exposure"]].sum()
    rates = whole["births"] / whole["exposure"]
    assert f"In 2017 it was {5 * rates[2017].sum():.2f} births per woman" in page.text["summary"]
    assert_allclose(numbers(r"fertility rate fell by ([\d.]+)% a year", page.text["summary"]), 3, atol=0.3)

    recent = births.query("period >= 2013").join(rates.rename("rate"), on=["period", "age"])
    sums = (
        recent.assign(expected=recent["rate"] * recent["exposure"])
        .groupby("ratio")[["births", "expected"]]
        .sum()
    )
    ratios = sums["births"] / sums["expected"]
    assert_allclose(page.frame("area_ratios.csv").set_index("ratio")["fitted_ratio"], ratios, atol=0.01)
    said = numbers(
        r"highest in North \((\d+)% above the whole\) and lowest in West \((\d+)%", page.text["summary"]
    )
    assert_allclose(said, 100 * abs(ratios[["North", "West"]] - 1), atol=1.1)

    names = page.run_script(table=table)
    fertility = page.frame("standardized_rates.csv").query("ratio == 'all together'")["total_fertility"]
    assert_allclose(fertility, 35 * names["rates"]["all together"].to_frame()["rate"], rtol=1e-5)
    shared = names["shared"].standardized_ratios((2013, None))
    assert_allclose(page.frame("area_ratios.csv")["fitted_ratio"], shared["fitted_ratio"], rtol=1e-5)


def table_of(column, people, starts=None):
    cells = pd.MultiIndex.from_product([range(50, 70, 5), range(2000, 2004)], names=["age", "period"])
    cells, rng = cells.to_frame(index=False), np.random.default_rng(0)
    frames = [
        cells.assign(**{column: name}, exposure=size, events=rng.poisson(size / 500, len(cells)))
        for name, size in people.items()
    ]
    frames = [
        frame[frame["period"] >= start] for frame, start in zip(frames, starts or [0] * 9, strict=False)
    ]
    return apcreg.LexisTable.from_frame(pd.concat(frames), by=column, **NAMES)


@pytest.mark.parametrize(
    ("column", "people", "role"),
    [
        ("x", {"Men": 1e5, "Women": 1.1e5}, "sex"),
        ("Gender", {1: 1e5, 2: 1.1e5}, "sex"),
        ("x", {"Breast": 1e5, "Prostate": 1.1e5, "Lung": 2.2e5}, "site"),
        ("cause", {"a": 1e5, "b": 1.3e5, "c": 1.9e5}, "site"),
        ("x", {"a": 1e5, "b": 1e5, "c": 1.9e5}, "unknown"),
        ("x", {"a": 1e5, "b": 1.3e5}, "unknown"),
        ("x", {"a": 1e5, "b": 1.3e5, "c": 1.9e5}, "area"),
        ("region", {"a": 1e5, "b": 1e5}, "area"),
    ],
)
def test_what_a_column_holds_is_guessed_with_care(column, people, role):
    table = table_of(column, people)
    assert GroupRoster(table, None).columns[0].role == role
    assert GroupRoster(table, column).columns[0].role == "area"
    assert GroupRoster(table, False).columns[0].role != "area"


@pytest.mark.parametrize(("other", "whole"), [("Lung", "Total cancers"), ("Heart disease", None)])
def test_all_cancers_are_not_the_total_of_other_diseases(other, whole):
    cells = table_of("cause", {"Total cancers": 1e5, other: 1e5, "Liver": 1e5}).to_frame()
    cells.loc[cells["cause"] == "Total cancers", "events"] *= 5
    table = apcreg.LexisTable.from_frame(cells, by="cause", **NAMES)
    assert GroupRoster(table, None).columns[0].whole == whole


def test_only_areas_of_the_same_years_are_added_up():
    people = {"a": 1e5, "b": 1.3e5, "c": 1.9e5}
    table = table_of("region", people)
    (whole,) = GroupRoster(table, None).sums
    assert whole.table.events.sum() == table.to_frame()["events"].sum()
    assert GroupRoster(table_of("region", people, starts=[0, 0, 2002]), None).sums == []
    assert GroupRoster(table_of("site", people), None).sums == []


def test_a_group_that_leads_the_ranking_by_empty_years_is_doubted_first(tmp_path, read_page):
    cells = table_of("site", {"a": 1e5, "b": 1e5, "c": 1e5, "d": 5e4}).to_frame()
    cells.loc[cells["site"] == "d", "events"] *= cells["period"] - 2000
    cells.loc[cells["site"] != "d", "events"] *= 2
    table = apcreg.LexisTable.from_frame(cells, by="site", **NAMES)
    page = read_page(apcreg.report(table, tmp_path / "a.html"))
    assert page.text["summary"].startswith("Some periods look empty or incomplete for site d. In 2000-2003")
    assert "no events at all in 2000," in page.card("Site d")


def test_a_total_among_the_areas_is_not_counted_twice(tmp_path, read_page):
    parts = table_of("region", {"a": 1e5, "b": 1.3e5}).to_frame()
    total = (
        parts.groupby(["age", "period"], as_index=False)[["events", "exposure"]].sum().assign(region="Land")
    )
    table = apcreg.LexisTable.from_frame(pd.concat([parts, total]), by="region", **NAMES)
    page = read_page(apcreg.report(table, tmp_path / "a.html"))
    assert page.text["summary"].startswith("Land: ")
    assert f"{parts['events'].sum():,.0f} events" in page.text[""]
    ratios = page.frame("area_ratios.csv")
    assert list(ratios["region"]) == ["a", "b"]
    assert ratios["expected"].sum() == pytest.approx(parts["events"].sum(), rel=0.005)


@pytest.mark.parametrize("step", [1.5, 2])
def test_a_rise_that_is_a_step_is_doubted_first(step, sites, tmp_path, read_page):
    men = sites.query("sex == 'Male'")
    men = men.assign(n=men["deaths"] * np.where((men["site"] == "Liver") & (men["year"] >= 2010), step, 1))
    men = men.replace({"site": {"Liver": "Liver cancer", "All cancers": "Lung cancer"}})
    table = apcreg.LexisTable.from_frame(
        men, by="site", events="n", exposure="population", age="age", period="year"
    )
    page = read_page(apcreg.report(table, tmp_path / "a.html"))
    assert "Cancer rates by site" in page.text[""]
    assert "do not say whether they count cases or deaths" in page.text[""]
    assert re.match(
        r"Liver cancer: .*? in 2010, which may lie in the data.*? rose in .*? cancers",
        page.text["summary"],
    )
    assert "may lie in the data" not in page.card("Pancreas")


def test_a_short_year_of_one_area_opens_the_report(births, tmp_path, read_page):
    is_short = (births["ratio"] == "South") & (births["period"] == 2017)
    frame = births.assign(region=births["ratio"], births=births["births"] // np.where(is_short, 2, 1))
    table = apcreg.LexisTable.from_frame(frame, by="region", **NAMES | {"events": "births"})
    page = read_page(apcreg.report(table, tmp_path / "a.html"))
    assert "Fertility in 3 regions" in page.text[""]
    assert page.text["summary"].index("South: the last period, 2017") < page.text["summary"].index("highest")


def test_matrices_of_births_with_open_ages_get_their_total_fertility(tmp_path, read_page):
    ages = ["0-14", *(f"{age}-{age + 4}" for age in range(15, 50, 5)), "50+"]
    births = pd.DataFrame(
        {2000: [0, *[50] * 7, 0], 2001: [0, *[60] * 7, 0]}, index=pd.Index(ages, name="age")
    )
    births.to_csv(tmp_path / "births.csv")
    (births * 0 + 1000).to_csv(tmp_path / "women.csv")
    table = apcreg.read_table(tmp_path / "births.csv", exposure=tmp_path / "women.csv")
    text = read_page(apcreg.report(table, tmp_path / "a.html")).text["summary"]
    assert "2.10 births per woman" in text
