import numpy as np
import pandas as pd
import pytest

import apcreg
from apcreg import DataError

# How often the end of a table warns is tested in test_ending.py.
pytestmark = pytest.mark.filterwarnings("ignore:The rates of")


def level(futures):
    return np.mean([np.log(future.to_frame().query("period >= 2014")["hazard"]) for future in futures])


@pytest.fixture(scope="module")
def usual(repeated):
    return level(fit.forecast(2024) for fit, _ in repeated())


def test_a_forecast_follows_the_truth_within_its_limits(simulated):
    errors, cells_covered, totals_covered = [], [], []
    for seed in range(10):
        table, truth = simulated(seed=seed)
        later = table.to_frame().assign(truth=truth).query("period >= 2008").reset_index(drop=True)
        past = table.restrict(period=(None, 2008))
        future = apcreg.forecast(past, exposure=later[["age", "period", "exposure"]])
        cells, totals = future.to_frame(), future.totals().set_index("period")
        errors.append(np.abs(np.log(cells["hazard"] / later["truth"])))
        cells_covered.append(later["events"].between(cells["events_lower"], cells["events_upper"]))
        events = later.groupby("period")["events"].sum()
        totals_covered.append(events.between(totals["events_lower"], totals["events_upper"]))
    assert np.mean(errors) < 0.04
    assert np.mean(cells_covered) > 0.93
    assert np.mean(totals_covered) > 0.93


def test_the_function_and_the_method_agree(with_shock):
    pd.testing.assert_frame_equal(
        apcreg.forecast(with_shock.model.table, until=2020).to_frame(), with_shock.forecast(2020).to_frame()
    )


@pytest.mark.parametrize(
    "shock", [{2013: 0.3}, {2011: 0.3, 2012: 0.3, 2013: 0.3}, {2011: 0.3, 2012: 0.3, 2013: 0.06}]
)
def test_a_late_shock_does_not_become_the_slope(repeated, shock):
    fits = [
        fit for fit, _ in repeated(lambda age, year: sum(size * (year == t) for t, size in shock.items()))
    ]
    before = [
        apcreg.forecast(fit.model.table.restrict(period=(None, min(shock))), until=2024) for fit in fits
    ]
    assert level(fit.forecast(2024) for fit in fits) == pytest.approx(level(before), abs=0.03)


def test_a_step_persists(repeated, usual):
    futures = [fit.forecast(2024) for fit, _ in repeated(lambda age, year: 0.3 * (year >= 2005))]
    assert level(futures) == pytest.approx(usual + 0.3, abs=0.03)
    assert sum("Taken to persist: the rise from 2005" in " ".join(own.notes) for own in futures) >= 9


def test_the_user_can_overrule_what_a_last_change_is(repeated, usual):
    fits = [fit for fit, _ in repeated(lambda age, year: 0.3 * (year == 2013))]
    assert level(fit.forecast(2024, last_change="step") for fit in fits) == pytest.approx(
        usual + 0.3, abs=0.03
    )
    assert "last_change='step'" in str(fits[0].forecast(2024).summary())
    with pytest.raises(DataError, match="last_change='both'"):
        fits[0].forecast(last_change="both")
