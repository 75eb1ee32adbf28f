"""Nordpred against the program's output, and on tables that the program does not take."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import apcreg
from apcreg import DataError, FitWarning


@pytest.fixture(params=["testis", "lung"])
def split(request, data_dir, make):
    frame = pd.read_csv(data_dir / f"nordpred_{request.param}_dk.csv").sort_values(["age", "period"])
    return make.table(frame[frame["held_out"] == 0]), frame[frame["held_out"] == 1]


@pytest.mark.parametrize(("column", "options"), [("nordpred", {}), ("nordpred_log", {"link": "log"})])
def test_it_equals_the_program(split, column, options):
    past, held_out = split
    frame = apcreg.forecast(past, "nordpred", exposure=held_out, **options).to_frame()
    assert_allclose(frame["events"], held_out[column], rtol=1e-7)
    assert frame[["hazard_ci_lower", "events_upper"]].isna().all(axis=None)


def test_the_options_give_the_forecast_of_a_glm(make):
    frame = make.counts(periods=range(1990, 2020, 5))
    base = frame[(frame["age"] >= 45) & (frame["period"] >= 2000)].copy()
    base["p"] = (base["period"] - 1995) / 5
    base["cohort"] = base["period"] - base["age"]
    # The youngest cohort shares the oldest's effect, zero, and the last period the first's.
    base["c"] = base["cohort"].replace(1970, 1925)
    base["q"] = base["period"].replace(2015, 2000)
    fit = smf.poisson("events ~ 0 + C(age) + p + C(q) + C(c)", base, exposure=base["exposure"]).fit(disp=0)
    b = fit.params
    slope = b["p"] - b["C(q)[T.2010]"]
    expected = {
        (75, 2020): b["C(age)[75]"] + 4 * b["p"] + 0.9 * slope + b["C(c)[T.1945]"],
        (55, 2030): b["C(age)[55]"] + 4 * b["p"] + (0.9 + 0.5 + 0.5) * slope + b["C(c)[T.1960]"],
    }
    options = {"link": "log", "n_periods": 4, "recent": True, "cut_trend": [0.1, 0.5]}
    future = apcreg.forecast(
        make.table(frame), "nordpred", until=2035, youngest_fitted=45, youngest_forecast=55, **options
    )
    hazard = future.to_frame().set_index(["age", "period"])["hazard"]
    assert_allclose(np.log(hazard[list(expected)]), list(expected.values()), atol=1e-6)
    assert_allclose(hazard[50], frame.query("age == 50")["events"].tail(2).mean() / 1e5)


def test_single_years_add_up_to_the_five_year_forecast(make):
    table = make.table(make.counts(range(40, 70), range(1988, 2020), size=2e4))
    people = make.population(range(40, 70), range(2020, 2030))
    people["exposure"] = np.random.default_rng(0).uniform(1.7e4, 2.3e4, len(people))
    fine = apcreg.forecast(table, "nordpred", exposure=people).to_frame()
    five_years = table.restrict(period=(1990, None)).coarsen(age=5, period=5)
    coarse = apcreg.forecast(five_years, "nordpred", exposure=people).to_frame()
    sums = fine.groupby([fine["age"] // 5, fine["period"] // 5])["events"].sum()
    assert_allclose(sums, coarse["events"])
    rates = fine.set_index(["age", "period"])["hazard"]
    assert rates[69, 2020] / rates[65, 2020] == pytest.approx(np.exp(4 * 0.08), rel=0.05)


def test_a_steep_fall_stops_at_zero(make):
    frame = make.counts(periods=range(1990, 2020, 5), slope=-0.2, size=1e7)
    with pytest.warns(FitWarning) as caught:
        future = apcreg.forecast(make.table(frame), "nordpred", until=2045, cut_trend=0)
    assert any("to zero" in str(warning.message) for warning in caught)
    assert future.to_frame()["hazard"].min() == 0


def test_young_ages_without_events_are_left_out_unless_asked_for(make):
    frame = make.counts(periods=range(1990, 2020, 5))
    frame.loc[frame["age"] == 40, "events"] = [3, 2, 4, 1, 2, 0]
    assert "ages 45-79" in apcreg.forecast(make.table(frame), "nordpred").notes[0]
    with pytest.warns(FitWarning, match="has no events, so it is unreliable"):
        apcreg.forecast(make.table(frame), "nordpred", youngest_fitted=40)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"link": "identity"}, "power5"),
        ({"n_periods": 7}, "more than the table's 6"),
        ({"n_periods": 2}, "at least 3"),
        ({"cut_trend": [0, 25]}, "shares from 0 to 1"),
        ({"youngest_fitted": 5}, "Give an age in years, one of 40, 45"),
        ({"youngest_fitted": 50, "youngest_forecast": 45}, "must not be below"),
        ({"base_years": 20}, "belongs to method='lee-carter'"),
    ],
)
def test_bad_options_are_refused(table, options, message):
    with pytest.raises(DataError, match=message):
        apcreg.forecast(table, "nordpred", **options)


def test_cells_that_do_not_join_into_five_years_are_refused(table):
    with pytest.raises(DataError, match="five-year age groups"):
        apcreg.forecast(table.coarsen(age=10), "nordpred")
    with pytest.raises(DataError, match="five-year periods"):
        apcreg.forecast(table.coarsen(period=3), "nordpred")
    with pytest.raises(DataError, match="needs 3 five-year periods, and the table has 2"):
        apcreg.forecast(table.restrict(period=(2006, None)), "nordpred")
    with pytest.raises(DataError, match=r"restrict\(period=\(None, 2015\)\)"):
        apcreg.forecast(table.restrict(period=(None, 2018)).coarsen(period=5), "nordpred")
