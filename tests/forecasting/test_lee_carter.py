"""Lee-Carter against a general optimizer and the textbook's limits."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import apcreg
from apcreg import DataError
from apcreg.forecasting.methods._lee_carter import fit_lee_carter


def matrices(table):
    return table.events.reshape(8, -1), table.exposure.reshape(8, -1)


def test_the_fit_maximizes_the_likelihood(table):
    events, exposure = matrices(table.restrict(period=(2008, None)))

    def deviance_residuals(theta):
        mean = exposure * np.exp(theta[:8, None] + np.outer(theta[8:16], theta[16:]))
        units = 2 * (events * np.log(events / mean) - events + mean)
        return (np.sign(events - mean) * np.sqrt(np.abs(units))).ravel()

    start = np.concatenate([np.log(events.mean(axis=1) / 1e5), np.ones(8), np.linspace(0.1, -0.1, 12)])
    best = optimize.least_squares(deviance_residuals, start, xtol=1e-12, ftol=1e-12)
    fit = fit_lee_carter(events, exposure)
    assert fit.converged
    assert fit.deviance == pytest.approx(2 * best.cost, rel=1e-7)
    assert_allclose([fit.b.sum(), fit.k.sum()], [1, 0], atol=1e-10)
    assert_allclose(np.outer(fit.b, np.diff(fit.k)), np.outer(best.x[8:16], np.diff(best.x[16:])), atol=1e-4)


@pytest.mark.parametrize("width", [1, 5])
def test_the_forecast_is_a_random_walk_with_drift(table, width):
    table = table.coarsen(period=width)
    fit = fit_lee_carter(*matrices(table.restrict(period=(2000, None))))
    ahead = np.arange(1, 10 / width + 1)
    k = fit.k[-1] + np.diff(fit.k).mean() * ahead
    margin = stats.norm.ppf(0.95) * np.diff(fit.k).std(ddof=1) * np.sqrt(ahead)
    frame = apcreg.forecast(table, "lee-carter", base_years=20).to_frame(alpha=0.1)
    for column, index in {"hazard": k, "hazard_ci_lower": k - margin, "hazard_ci_upper": k + margin}.items():
        assert_allclose(frame[column], np.exp(fit.a[:, None] + np.outer(fit.b, index)).ravel(), rtol=1e-5)


def test_the_jump_off_can_be_the_observed_rates(table):
    frame = apcreg.forecast(table, "lee-carter", jump_off="observed", until=2022).to_frame()
    first, second = frame["hazard"].to_numpy().reshape(8, 2).T
    assert_allclose(first**2 / second, matrices(table)[0][:, -1] / 1e5)


def test_an_age_with_hardly_any_events_keeps_its_mean_rate(make):
    frame = make.counts()
    frame.loc[frame["age"] == 40, "events"] = [2] + [0] * 29
    future = apcreg.forecast(make.table(frame), "lee-carter")
    assert_allclose(future.to_frame().query("age == 40")["hazard"], 2 / 30e5)
    assert "Ages 40-44 have too few events" in future.notes[-1]


def test_too_short_a_base_is_refused(table):
    with pytest.raises(DataError, match="2018-2019 has none. Use more years"):
        apcreg.forecast(table, "lee-carter", base_years=2)
