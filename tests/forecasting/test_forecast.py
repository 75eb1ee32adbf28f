"""What a ``Forecast`` makes of a method's projection."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import apcreg
from apcreg import DataError, FitWarning


def test_constant_rates_have_the_gamma_and_negative_binomial_limits(table, people):
    future = apcreg.forecast(table, "constant", exposure=people)
    events = table.events.reshape(8, -1)[:, -5:].sum(axis=1)
    cells = future.to_frame().query("period == 2024")
    assert_allclose(cells["hazard"], events / 5e5)
    assert_allclose(cells["hazard_ci_upper"], stats.gamma.ppf(0.975, events + 0.5) / 5e5, rtol=0.01)
    assert_allclose(cells["events_lower"], stats.nbinom.ppf(0.025, events + 0.5, 5 / 6), rtol=0.03)

    totals = future.totals().iloc[0]
    assert totals["events"] == pytest.approx(events.sum() / 5)
    limits = stats.nbinom.ppf([0.025, 0.975], events.sum() + 4, 5 / 6)
    assert_allclose(totals[["events_lower", "events_upper"]], limits, atol=12)
    assert totals["events_upper"] < cells["events_upper"].sum() - 100


def test_limits_are_the_same_each_time(table, people):
    first, second = (apcreg.forecast(table, "lee-carter", exposure=people) for _ in range(2))
    pd.testing.assert_frame_equal(first.totals(), second.totals())
    pd.testing.assert_frame_equal(first.to_frame(), first.to_frame())


def test_totals_of_some_ages_and_of_all_strata(by_sex, people):
    both = pd.concat([people.assign(sex="F"), people.assign(sex="M")])
    future = apcreg.forecast(by_sex, "lee-carter", exposure=both)
    cells = future.to_frame()
    young = cells[cells["age"] < 60].groupby(["sex", "period"])["events"].sum()
    assert_allclose(future.totals(ages=(None, 60))["events"], young)
    assert_allclose(future.totals(by=[])["events"], cells.groupby("period")["events"].sum())
    with pytest.raises(DataError, match="Use 60 or 65"):
        future.totals(ages=(40, 62))


def test_a_stratum_is_forecast_as_if_alone(by_sex):
    future = apcreg.forecast(by_sex, "lee-carter")
    assert list(future) == ["F", "M"]
    alone = apcreg.forecast(by_sex.split()["M"], "lee-carter")
    pd.testing.assert_frame_equal(future["M"].to_frame(), alone.to_frame())


def test_a_stratum_without_events_is_named(make):
    frame = pd.concat([make.counts().assign(sex="M"), make.counts().assign(sex="F", events=0)])
    with pytest.warns(FitWarning, match="no forecast, for sex = F"):
        assert list(apcreg.forecast(make.table(frame, by="sex"), "constant")) == ["M"]


def test_the_change_splits_into_risk_size_and_ageing(table, people):
    people["exposure"] = np.where(people["age"] < 60, 1e5, 1.4e5)
    future = apcreg.forecast(table, "lee-carter", exposure=people)
    last = table.events.reshape(8, -1)[:, -1]
    row = future.decompose().iloc[-1]
    assert row["baseline"] == last.sum()
    assert row["population_size"] == pytest.approx(0.2 * last.sum())
    assert row["ageing"] == pytest.approx(0.2 * (last[4:].sum() - last[:4].sum()))
    assert row["risk"] == pytest.approx(
        future.totals()["events"].iloc[-1] - last.sum() - 0.4 * last[4:].sum()
    )
    same = apcreg.forecast(table, "constant", exposure=people).decompose(baseline=(2015, 2020))
    assert_allclose(same["risk"], 0, atol=1e-9)
    with pytest.raises(DataError, match="exposure="):
        apcreg.forecast(table, "constant").decompose()


def test_triangles_are_forecast_as_squares():
    names = {"events": "cases", "exposure": "person_years", "age": "age", "period": "period"}
    lung = apcreg.datasets.load("lung_dk")
    triangles = apcreg.LexisTable.from_frame(lung, **names, cohort="cohort")
    squares = apcreg.LexisTable.from_frame(lung, **names)
    first, second = (apcreg.forecast(table, "nordpred").to_frame() for table in (triangles, squares))
    pd.testing.assert_frame_equal(first, second)


@pytest.mark.parametrize(
    ("until", "message"),
    [(2020, "not in the future"), (10, "until=2030"), ("2030", "takes the year"), (20300, "over 200 years")],
)
def test_a_bad_end_is_refused(table, until, message):
    with pytest.raises(DataError, match=message):
        apcreg.forecast(table, "constant", until=until)


def test_a_short_history_is_refused_with_a_remedy_that_works(table):
    short = table.restrict(period=(2018, None))
    with pytest.raises(DataError, match="too short.*method='constant'"):
        apcreg.forecast(short, "lee-carter")
    assert apcreg.forecast(short, "constant").breaks["period"][-1] == 2022


def test_a_table_without_periods_is_refused(table):
    with pytest.raises(DataError, match=r"reparametrize\('age-period'\)"):
        apcreg.forecast(table.coarsen(period=5).reparametrize("age-cohort"), "constant")


def test_a_far_horizon_and_an_absurd_rise_are_warned_of(make):
    with pytest.warns(FitWarning) as caught:
        future = apcreg.forecast(make.table(make.counts(slope=0.05)), "lee-carter", until=2090)
    far, absurd = (str(warning.message) for warning in caught)
    assert "70 years ahead from a history of only 30" in far
    assert "At ages 40-79 the forecast rises to over 10 times" in absurd
    assert future.notes[:2] == [far, absurd]
    assert caught[0].filename == __file__


def test_an_unfinished_last_year_is_warned_of(make):
    frame = make.counts()
    frame.loc[frame["period"] == 2019, "events"] //= 3
    with pytest.warns(FitWarning, match=r"2019, has only 3\d% .*restrict\(period=\(None, 2019\)\)"):
        apcreg.forecast(make.table(frame), "constant")


def test_the_summary_gives_the_totals_and_the_assumptions(table, people):
    future = apcreg.forecast(table, "lee-carter", exposure=people)
    last = future.totals().iloc[-1]
    text = str(future.summary())
    assert f"{last['events_lower']:,.0f} to {last['events_upper']:,.0f}" in text
    assert "2019 (observed)" in text
    assert "random walk" in text


def test_the_fan_continues_the_observed_rates(table, people):
    future = apcreg.forecast(table, "lee-carter", exposure=people)
    observed, forecast, last_year = future.plot(age=62, per=1000).lines
    assert_allclose(observed.get_ydata(), table.to_frame().query("age == 60")["events"] / 100)
    assert_allclose(forecast.get_ydata(), future.to_frame().query("age == 60")["hazard"] * 1000)
    assert_allclose(forecast.get_xdata(), np.arange(2020.5, 2025))
    assert last_year.get_xdata()[0] == 2020
    assert_allclose(future.plot(what="events").lines[1].get_ydata(), future.totals()["events"])


@pytest.mark.parametrize("method", ["lee-carter", "nordpred"])
def test_a_saved_forecast_opens_whole(by_sex, people, tmp_path, method):
    both = pd.concat([people.assign(sex="F"), people.assign(sex="M")])
    future = apcreg.forecast(by_sex, method, exposure=both)
    future.save(tmp_path / "future.apc")
    loaded = apcreg.Forecast.load(tmp_path / "future.apc")
    pd.testing.assert_frame_equal(loaded.to_frame(0.2), future.to_frame(0.2))
    assert str(loaded.summary()) == str(future.summary())


def test_the_map_goes_on_past_a_marked_last_year(table, by_sex):
    future = apcreg.forecast(table, "lee-carter", until=2025)
    ax = future.plot(what="map", per=1)
    shown = ax.collections[0].get_array().reshape(8, 35)
    assert_allclose(shown[:, :30].ravel(), table.events / table.exposure)
    assert_allclose(shown[:, 30:].ravel(), future.to_frame()["hazard"])
    assert ax.lines[0].get_xdata()[0] == 2020
    panels = apcreg.forecast(by_sex, "constant").plot(what="map")
    assert [panel.get_title() for panel in panels] == ["sex = F", "sex = M"]


def test_two_digit_years_of_a_future_population_lie_near_the_table(tmp_path):
    edges = {"age": [60, 65, 70], "period": [1983, 1988, 1993, 1998]}
    table = apcreg.LexisTable.from_arrays(np.full((2, 3), 10), np.full((2, 3), 1000.0), **edges)
    (tmp_path / "people.csv").write_text("age,93-97,98-02,03-07\n60-64,1000,1100,1200\n65-69,1000,900,1000\n")
    totals = apcreg.forecast(table, "constant", exposure=tmp_path / "people.csv").totals()
    assert totals["period"].tolist() == [1998, 2003]
    assert totals["events"].tolist() == pytest.approx([20, 22])
