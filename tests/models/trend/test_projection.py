import numpy as np
import pandas as pd
import pytest

import apcreg
from apcreg import DataError, TrendModel


def level(future):
    return np.log(future.to_frame()["hazard"]).mean()


@pytest.fixture(scope="module")
def usual(simulated):
    return level(TrendModel(simulated()[0]).fit().forecast(2024))


def test_a_forecast_follows_the_truth_within_its_limits(simulated):
    table, truth = simulated()
    later = table.to_frame().assign(truth=truth).query("period >= 2008")
    future = apcreg.forecast(
        table.restrict(period=(None, 2008)), exposure=later[["age", "period", "exposure"]]
    )
    cells = future.to_frame()
    assert np.abs(np.log(cells["hazard"] / later["truth"].to_numpy())).mean() < 0.04
    assert (
        later["events"].reset_index(drop=True).between(cells["events_lower"], cells["events_upper"]).mean()
        > 0.93
    )
    totals = future.totals().set_index("period")
    assert (
        later.groupby("period")["events"].sum().between(totals["events_lower"], totals["events_upper"]).all()
    )


def test_the_function_and_the_method_agree(with_shock):
    pd.testing.assert_frame_equal(
        apcreg.forecast(with_shock.model.table, until=2020).to_frame(), with_shock.forecast(2020).to_frame()
    )


@pytest.mark.parametrize(
    "shock", [{2013: 0.3}, {2011: 0.3, 2012: 0.3, 2013: 0.3}, {2011: 0.3, 2012: 0.3, 2013: 0.06}]
)
def test_a_late_shock_does_not_become_the_slope(simulated, shock):
    fit = TrendModel(
        simulated(lambda age, year: sum(size * (year == t) for t, size in shock.items()))[0]
    ).fit()
    before = apcreg.forecast(fit.model.table.restrict(period=(None, min(shock))), until=2024).to_frame()
    assert level(fit.forecast(2024)) == pytest.approx(
        np.log(before.query("period >= 2014")["hazard"]).mean(), abs=0.03
    )


def test_a_step_persists(simulated, usual):
    future = TrendModel(simulated(lambda age, year: 0.3 * (year >= 2005))[0]).fit().forecast(2024)
    assert level(future) == pytest.approx(usual + 0.3, abs=0.04)
    assert "Taken to persist: the rise from 2005" in " ".join(str(future.summary()).split())


def test_the_user_can_overrule_what_a_last_change_is(simulated, usual):
    fit = TrendModel(simulated(lambda age, year: 0.3 * (year == 2013))[0]).fit()
    assert "last_change='step'" in str(fit.forecast(2024).summary())
    assert level(fit.forecast(2024, last_change="step")) == pytest.approx(usual + 0.3, abs=0.05)
    with pytest.raises(DataError, match="last_change='both'"):
        fit.forecast(last_change="both")
