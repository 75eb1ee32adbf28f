"""What the report says, against the truth of a simulation and against its own script."""

import re
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import apcreg
from apcreg import DataError
from apcreg._cli import main
from apcreg.reporting._section import Section

NAMES = {name: name for name in ("events", "exposure", "age", "period")}
CASES = Path(__file__).parents[1] / "data" / "cases"


def test_the_findings_tell_the_truth_of_the_simulation(full_page):
    text = full_page.text
    drifts = re.findall(r"the rate at a given age fell by ([\d.]+)% a year", text["drifts"])
    assert_allclose(np.array(drifts, dtype=float), [2, 2], atol=0.25)
    assert re.search(r"=1\+1 \$x\^\$: in 2004 the rate .* was (4[6-9]|5[0-4])% above", text["summary"])
    assert "</script>: no abrupt change" in text["changes"]
    assert float(re.search(r" was ([\d.]+) times", text["groups"])[1]) == pytest.approx(2, abs=0.06)
    assert text["trend"].count("clearly fell at all ages") == 2
    averages = re.findall(r"in 2003-2012 the rate at ages 40-79 fell by ([\d.]+)% a year", text["summary"])
    assert_allclose(np.array(averages, dtype=float), [2, 2], atol=0.25)
    assert "Rosenberg PS" in text["methods"]


def test_the_downloads_hold_the_numbers(full_page, two_groups):
    cells = two_groups.to_frame()
    assert full_page.frame("table.csv")["events"].sum() == cells["events"].sum()
    world = pd.Series([6, 6, 5, 4, 4, 3, 2, 1], index=range(40, 80, 5)) / 31
    cells["term"] = cells["age"].map(world) * cells["events"] / cells["exposure"]
    rates = full_page.frame("standardized_rates.csv")
    assert_allclose(np.sort(rates["rate"]), np.sort(cells.groupby(["group", "period"])["term"].sum()), 1e-5)
    assert_allclose(rates["crude_rate"], rates["events"] / 3_200_000, 1e-5)
    future = full_page.frame("forecast_events.csv").query("period == 2015")
    truth = 200 * np.exp(0.05 * np.arange(0, 40, 5)).sum() * 0.98**20
    assert_allclose(np.sort(future["events"]), [truth, 2 * truth], rtol=0.04)


def test_the_script_of_strata_gives_the_forecast_events(full_page, two_groups, future_people):
    futures = full_page.run_script(table=two_groups, exposure=future_people)["futures"]
    totals = pd.concat([pd.DataFrame(future.totals()) for future in futures.values()])
    for column in ("events", "events_upper"):
        assert_allclose(full_page.frame("forecast_events.csv")[column], totals[column], 1e-5)


def test_a_declared_step_is_a_jump_of_the_joinpoint_line(tmp_path, read_page):
    year = np.arange(2000, 2016)
    events = np.random.default_rng(0).poisson(
        np.full((3, 1), 5000) * 0.98 ** (year - 2000) * 1.3 ** (year >= 2009)
    )
    table = apcreg.LexisTable.from_arrays(
        events, np.full((3, 16), 1e6), age=[50, 60, 70, 80], period=range(2000, 2017)
    )
    page = read_page(apcreg.report(table, tmp_path / "a.html", known=apcreg.Step(2009, name="new coding")))
    assert_allclose(page.frame("joinpoints.csv")["annual_change"], -2, atol=0.4)
    doubt = re.match(
        r"The average change includes a sudden step in 2009.* about (\S+)% a year", page.text["summary"]
    )
    assert float(doubt[1]) == pytest.approx(-2, abs=0.4)
    assert re.search(
        r"From 2009 on, .* (2[7-9]|3[0-3])% above its trend \(new coding\)", page.text["summary"]
    )


def test_users_text_stays_text(full_page):
    assert "script" not in {tag for tag, _ in full_page.tags}
    assert '</title><script>alert("x")</script> {{ 1 + 1 }}' in full_page.text[""]
    for name in full_page.files.keys() - {"analysis.py", "tables.xlsx"}:
        assert set(full_page.frame(name)["group"]) <= {"'=1+1 $x^$", '<script>alert("x")</script>'}, name


def test_the_page_points_to_nothing_outside_itself(full_page):
    links = [given[name] for _, given in full_page.tags for name in ("src", "href") if name in given]
    assert len(links) > 30
    assert [link for link in links if not link.startswith(("data:", "#"))] == []


def test_the_script_of_the_command_reproduces_the_page(tmp_path, monkeypatch, read_page, capsys):
    monkeypatch.chdir(tmp_path)
    apcreg.datasets.load("lung_dk").to_csv("lung's.csv", index=False)
    assert main(["report", "lung's.csv", "--restrict", "age=45:", "--standard", "who"]) == 0
    assert "Wrote lung's_report.html" in capsys.readouterr().out
    page = read_page(tmp_path / "lung's_report.html")
    assert "summed to squares" in page.text["data"]
    assert "Incidence: lung, 1943-1997" in page.text[""]
    names = page.run_script()
    assert_allclose(page.frame("standardized_rates.csv")["rate"], names["rates"].to_frame()["rate"], 1e-5)
    assert_allclose(page.frame("trend.csv")["hazard"], names["trend"].to_frame()["hazard"], 1e-5)
    assert_allclose(page.frame("forecast.csv")["hazard"], names["future"].to_frame()["hazard"], 1e-5)


def test_records_get_survival_and_are_told_what_does_not_apply(tmp_path, read_page):
    people = apcreg.datasets.load("diabetes_dk")
    table = apcreg.LexisTable.from_records(
        people, origin="diagnosis", exit="exit", event="dead", age=1, cohort=5
    )
    page = read_page(apcreg.report(table, tmp_path / "people.html"))
    assert not {"drifts", "forecast", "life"} & set(page.text)
    assert "What comes next. The table follows people from their diagnosis" in page.text["methods"]
    assert "for those diagnosed in 1995-1999" in page.text["summary"]
    early = people[people["diagnosis"] < 2000]
    alive = 1 - (early["dead"].eq(1) & (early["exit"] - early["diagnosis"] < 5)).mean()
    curve = page.frame("survival.csv").query("cohort == 1995 and age == 5")
    assert curve["survival"].item() == pytest.approx(alive, abs=0.015)
    assert plt.get_fignums() == []


def test_the_warnings_of_reading_reach_the_page(tmp_path, read_page, capsys):
    assert main(["report", str(CASES / "04_partial_year.txt"), "-o", str(tmp_path / "a.html")]) == 0
    assert "partial year" in capsys.readouterr().err
    assert "partial year" in read_page(tmp_path / "a.html").text["data"]


def test_ages_without_a_population_do_not_cost_the_standardized_rates(tmp_path, read_page):
    frame = pd.DataFrame(
        [(age, year) for age in range(70, 95, 5) for year in (2000, 2001)], columns=["age", "period"]
    )
    frame["exposure"] = np.where((frame["age"] == 90) | (frame.index == 6), 0.0, 1000.0)
    frame["events"] = frame["exposure"] / 50
    page = read_page(apcreg.report(apcreg.LexisTable.from_frame(frame, **NAMES), tmp_path / "a.html"))
    assert_allclose(page.frame("standardized_rates.csv")["rate"], 0.02)
    assert "at ages 70-84" in page.text["summary"]
    assert page.frame("standardized_rates.csv")["events"].tolist() == [60, 60]
    assert "no person-years at all" in page.text["data"]


@pytest.mark.parametrize("shape", [(1, 1), (1, 6), (4, 1)])
def test_the_smallest_tables_get_a_report(shape, tmp_path, read_page):
    edges = {"age": 50 + 5 * np.arange(shape[0] + 1), "period": 2000 + np.arange(shape[1] + 1)}
    table = apcreg.LexisTable.from_arrays(np.full(shape, 3), np.full(shape, 1000.0), **edges)
    page = read_page(apcreg.report(table, tmp_path / "a.html"))
    assert "was 300 per 100,000" in page.text["summary"]
    assert "Age, period and cohort. " in page.text["methods"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"path": "report.pdf"}, "must end in .html"),
        ({"standard": "mars"}, "mars"),
        ({"reference": "nobody"}, "reference='nobody' is not a stratum"),
        ({"until": 1900}, "until"),
        ({"counts": "lapses"}, "all-deaths"),
        ({"areas": "region"}, "not a column"),
        ({"by": "group"}, "by= is for Records"),
        ({"per": -1}, "per must be a positive"),
    ],
)
def test_a_mistaken_argument_is_an_error_and_writes_nothing(
    two_groups, options, message, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(DataError, match=message):
        apcreg.report(two_groups, **options)
    assert list(tmp_path.iterdir()) == []


def test_a_large_loss_and_too_few_periods_stand_among_the_main_findings(tmp_path, read_page):
    frame = pd.DataFrame(
        [(a, p) for a in range(60, 85, 5) for p in range(2018, 2022)], columns=["age", "period"]
    )
    frame["exposure"] = np.where(frame["age"] == 80, np.nan, 1e4)
    frame["events"] = 200
    with pytest.warns(apcreg.DataWarning, match="missing value"):
        table = apcreg.LexisTable.from_frame(frame, **NAMES)
    summary = read_page(apcreg.report(table, tmp_path / "a.html")).text["summary"]
    assert summary.index("Caution. 20% of the events are left out") < summary.index("the rate")
    assert "with only 4 periods" in summary
    assert "Ages 60-79 together" in str(apcreg.forecast(table, "constant", until=2023).summary())


def test_a_slow_fall_shows_over_a_decade_though_not_in_any_year(tmp_path, read_page):
    exposure = np.full((4, 20), 1e4)
    events = np.random.default_rng(0).poisson(exposure * 0.02 * 0.985 ** np.arange(20))
    table = apcreg.LexisTable.from_arrays(events, exposure, age=range(60, 85, 5), period=range(2000, 2021))
    page = read_page(apcreg.report(table, tmp_path / "a.html"))
    assert "From 2010 to 2019 the rate clearly fell at all ages" in page.text["trend"]


def test_a_file_of_patients_needs_no_flags_or_is_told_of_them(tmp_path, capsys, read_page):
    people, file, page = apcreg.datasets.load("diabetes_dk").head(80), tmp_path / "a.csv", tmp_path / "a.html"
    command = ["report", str(file), "-o", str(page)]
    people.to_csv(file, index=False)
    assert main(command) == 0
    findings = read_page(page).text["summary"]
    assert "survival was" in findings

    people.rename(columns={"diagnosis": "t0"}).to_csv(file, index=False)
    assert main(command) == 1
    assert "get their survival with --origin, --exit and --event" in capsys.readouterr().err
    assert main([*command, "--origin", "t0", "--exit", "exit", "--event", "dead"]) == 0


def falling(factor):
    """About 5,000 events a cell, which fall 2% a year, times a factor for each of 2000-2015."""
    events = np.random.default_rng(0).poisson(np.full((3, 1), 5000) * 0.98 ** np.arange(16) * factor)
    return apcreg.LexisTable.from_arrays(
        events, np.full((3, 16), 1e6), age=[50, 60, 70, 80], period=range(2000, 2017)
    )


@pytest.mark.parametrize("factor", [0.9, 1.0, 1.1])
def test_only_a_low_last_year_is_doubted_as_incomplete(factor, tmp_path, read_page):
    page = read_page(apcreg.report(falling(np.append(np.ones(15), factor)), tmp_path / "a.html"))
    doubt = re.match(r"Caution. The last period, 2015, lies (9|10|11)% below the trend", page.text["summary"])
    assert bool(doubt) == ("incomplete" in page.text["summary"]) == (factor < 1)
    assert ("rates of 2015 for a passing shock. If they last" in page.text["summary"]) == (factor != 1)


def test_no_chart_is_drawn_twice(full_page, sites_page):
    for page in (full_page, sites_page):
        charts = re.findall(r"(?s)<figure.*?</figure>", page.path.read_text(encoding="utf-8"))
        assert len(charts) == len(set(charts)) > 5


def test_the_command_says_how_to_name_the_events(tmp_path, capsys):
    falling(1).to_frame().query("period < 2003").to_csv(tmp_path / "a.csv", index=False)
    for flags in ([], ["--counts", "cases"]):
        assert main(["report", str(tmp_path / "a.csv"), "-o", str(tmp_path / "a.html"), *flags]) == 0
        assert ("Name them with --counts cases" in capsys.readouterr().out) == (not flags)


def test_the_findings_of_strata_name_them(two_groups):
    (finding,) = apcreg.TrendModel(two_groups).fit().findings
    assert "=1+1 $x^$: In 2004" in finding


def test_another_librarys_warning_stays_off_the_page():
    section = Section("rates", "The rates")
    with pytest.warns(UserWarning, match="Glyph"), section.filling():
        warnings.warn("Glyph missing from font", stacklevel=1)
        warnings.warn("Too few events", apcreg.FitWarning, stacklevel=1)
    assert section.cautions == ["Too few events"]


def test_ages_with_few_events_get_no_direction_of_their_own(tmp_path, read_page):
    exposure = np.array([[10.0], [1e4], [1e4]]) * np.ones(12)
    events = np.random.default_rng(0).poisson(exposure * 0.02 * 0.95 ** np.arange(12))
    table = apcreg.LexisTable.from_arrays(events, exposure, age=[50, 60, 70, 80], period=range(2000, 2013))
    text = read_page(apcreg.report(table, tmp_path / "a.html")).text["trend"]
    assert "clearly fell at ages 60-79; elsewhere its direction is uncertain" in text
