"""Forecasts of tables whose last periods are odd, and the blend with plainer models."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import apcreg
from apcreg import FitWarning, LexisTable, TrendModel
from apcreg.forecasting.future._future import future_of
from apcreg.models.trend._blend import Blend, Steady
from apcreg.models.trend._defaults import SPECIFICATION
from apcreg.models.trend._paths import Assumptions, TrendPaths


def forecast_and_warnings(fit, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", FitWarning)
        return fit.forecast(2024, **options), [str(own.message) for own in caught]


def last_rates(future):
    return future.totals().iloc[-1][["hazard_ci_lower", "hazard", "hazard_ci_upper"]].to_numpy(float)


@pytest.fixture(scope="module")
def intact(repeated):
    return [forecast_and_warnings(fit) for fit, _ in repeated()]


def test_an_intact_table_seldom_warns(intact):
    assert sum(bool(messages) for _, messages in intact) <= 2


@pytest.mark.parametrize("cut", [0.1, 0.4])
def test_a_short_last_year_is_harmless_or_warns_with_advice_that_works(repeated, intact, cut):
    runs = repeated(lambda age, year: np.log1p(-cut) * (year == 2013))
    usual = np.mean([last_rates(future)[1] for future, _ in intact])
    safe, mended = 0, []
    for fit, _ in runs:
        future, messages = forecast_and_warnings(fit)
        safe += bool(messages) or abs(last_rates(future)[1] / usual - 1) < 0.1
        if advice := re.search(r"apcreg.Shock\((\d+), (\d+)\)", " ".join(messages)):
            declared = fit.model.fit(known=apcreg.Shock(*map(int, advice.groups())))
            mended.append(last_rates(forecast_and_warnings(declared)[0])[1])
    assert safe >= 9
    assert np.mean(mended) == pytest.approx(usual, rel=0.04)


@pytest.mark.parametrize(("years", "size"), [(1, 0.12), (3, 0.34), (5, -0.3)])
def test_the_limits_hold_both_readings_of_a_recent_change(repeated, intact, years, size):
    usual = np.mean([last_rates(future)[1] for future, _ in intact])
    runs = repeated(lambda age, year: size * (year >= 2014 - years))
    lower, _, upper = np.transpose([last_rates(forecast_and_warnings(fit)[0]) for fit, _ in runs])
    for truth in (usual, usual * np.exp(size)):
        assert np.mean((lower < truth) & (truth < upper)) >= 0.9


def test_the_forecast_is_the_median_of_its_paths_and_a_choice_narrows_them(simulated):
    fit = TrendModel(simulated(lambda age, year: 0.5 * (year >= 2012), 1e6, seed=0)[0]).fit()
    either, (message,) = forecast_and_warnings(fit)
    assert "The rates of 2012-2013, where the table ends, lie above the trend" in message
    (shock, silence), (step, _) = (forecast_and_warnings(fit, last_change=own) for own in ("shock", "step"))
    assert silence == []
    assert_allclose(last_rates(either), [*last_rates(shock)[:2], last_rates(step)[2]], rtol=0.06)
    middle = either.totals(alpha=0.99).iloc[-1]
    assert middle["hazard_ci_lower"] == pytest.approx(middle["hazard"], rel=0.03)


def test_the_readings_have_the_weights_of_their_dense_likelihoods(simulated):
    table = simulated(lambda age, year: 0.08 * (year == 2013), seed=0)[0].restrict(age=(50, 56))
    fit = TrendModel(table).fit(changes=False)
    paths = TrendPaths(fit._fit, future_of(fit._data), Assumptions("shock", False))
    ending, prior = paths.ending, SPECIFICATION.ending
    # The late departures are seen as inv(M) b, with the error covariance inv(M).
    error = np.linalg.inv(ending._information)
    seen = error @ ending._score
    n_shapes = ending.late.shapes.shape[1]
    covariances, weights = [np.zeros_like(error)], [1 - prior.probability]
    for length in (1, 2, 3):
        during = 1.0 * (np.arange(3) < length)
        in_time = prior.correlation * np.outer(during, during) + (1 - prior.correlation) * np.diag(during)
        for scale in prior.scales:
            by_shape = np.diag([scale**2] + [(scale * prior.profile_share) ** 2] * (n_shapes - 1))
            covariances.append(np.kron(in_time, by_shape))
            weights.append(prior.probability / 3 / len(prior.scales))
    weights = np.array(weights) * [
        stats.multivariate_normal.pdf(seen, cov=own + error) for own in covariances
    ]
    means = [own @ np.linalg.solve(own + error, seen) for own in covariances]
    assert_allclose(ending.mean, weights @ means / weights.sum(), rtol=1e-6, atol=1e-12)

    # A period that is left out gives the forecast that ends before it, but for the variances.
    before = TrendModel(table).fit(changes=False, known=apcreg.Shock(2013))
    expected = forecast_and_warnings(before, blend=False)[0].to_frame()["hazard"]
    assert_allclose(np.exp(paths.given(ending.left_out(1).mean)), expected, rtol=0.02)


def test_a_blend_hands_the_slope_over_to_the_line_and_keeps_rises_linear():
    years = np.arange(60.0)
    falling = np.where(years < 30, -0.02 * years, -0.58 - 0.05 * (years - 29))
    rule = SPECIFICATION.blend._replace(pooling=0.0)
    steady = Steady(np.array([falling, 0.03 * years]), years, 29, np.array([0.5, 0.5]))
    blend = Blend.of(rule, steady, claimed=0.01)
    assert blend[1:] == (1.0, 1.0)
    of_falling, of_rising = blend.moves(steady)
    assert_allclose(np.diff(of_falling)[:4], -0.05)
    assert_allclose(np.diff(of_falling)[12:], -0.02)
    assert_allclose(np.diff(np.exp(of_rising)), 0.03)


def test_a_line_with_a_poor_record_has_little_say_and_a_wild_trend_is_restrained():
    years = np.arange(70.0)
    steady = Steady(0.15 * np.sin(years / 4)[None], years, 59, np.ones(1))
    assert Blend.of(SPECIFICATION.blend, steady, claimed=0.01).line_weight < 0.05
    wild = Blend.of(SPECIFICATION.blend, steady, claimed=1.0)
    assert np.abs(wild.moves(steady)).max() < 0.01
    assert_allclose(wild.error_factors(np.array([0.0, 10.0, 30.0])), [1, 0.25, 0.25])


@pytest.mark.filterwarnings("ignore:The rates of")
def test_a_forecast_does_not_depend_on_how_far_it_reaches(simulated):
    fit = TrendModel(simulated(seed=0)[0]).fit(changes=False)
    far = fit.forecast(2036).to_frame()
    for until in (2016, 2026):
        assert_allclose(
            fit.forecast(until).to_frame()["hazard"], far.query("period < @until")["hazard"], rtol=1e-3
        )


@pytest.mark.filterwarnings("ignore:The rates of")
def test_triangles_are_forecast_as_their_squares_are():
    age, year, older = (axis.ravel() for axis in np.mgrid[0:12, 1990:2010, 0:2])
    hazard = np.exp(-7 - 0.03 * (year - 2000)) * (1 + 60 * (age + older == 0) + 8 * (age == 0))
    cells = {"age": age, "period": year, "cohort": year - age - older, "exposure": 2e5}
    cells["events"] = np.random.default_rng(0).poisson(2e5 * hazard)
    table = LexisTable.from_frame(pd.DataFrame(cells), **{name: name for name in cells})
    on_triangles, on_squares = (
        apcreg.forecast(own, changes=False).to_frame()["hazard"]
        for own in (table, table.reparametrize("age-period"))
    )
    assert_allclose(on_triangles, on_squares, rtol=0.1)


def test_a_pandemic_that_lingers_warns_in_the_forecast_and_in_the_excess(repeated):
    runs = repeated(
        lambda age, year: 0.1 * (year >= 2022), exposure=1e6, later=11, options={"changes": False}
    )
    warned = 0
    for fit, _ in runs:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", FitWarning)
            fit.forecast(2040)
            fit.excess((2020, 2023))
        messages = " ".join(str(own.message) for own in caught)
        warned += "The rates of 2023-2024" in messages and "decide this excess" in messages
    assert warned >= 9


def test_a_pandemic_that_is_over_seldom_warns(repeated):
    runs = repeated(
        lambda age, year: 0.1 * (year == 2020), exposure=1e6, later=11, options={"changes": False}
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", FitWarning)
        for fit, _ in runs:
            fit.forecast(2040)
            fit.excess((2020, 2023))
    assert len(caught) <= 3


def test_the_rows_of_an_excess_draw_the_warning_that_its_total_does(repeated):
    runs = repeated(
        lambda age, year: 0.05 * (year >= 2022), exposure=1e5, later=11, options={"changes": False}
    )
    warned = []
    for fit, _ in runs[:5]:
        messages = {}
        for by in (None, "age"):
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", FitWarning)
                fit.excess((2020, 2023), by=by)
            messages[by] = [str(own.message) for own in caught]
        assert messages["age"] == messages[None]
        warned.append(bool(messages[None]))
    assert any(warned)
