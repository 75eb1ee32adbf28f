"""The banded algebra of the trend against dense matrices."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, sparse

from apcreg.models.trend._knots import Axis
from apcreg.models.trend._processes import independent_steps, kernel_of, slope_steps, walk_steps
from apcreg.solver._likelihood import Poisson
from apcreg.solver.linear._blocks import staircase_products
from apcreg.solver.mixed import _prior, _traces
from apcreg.solver.mixed._information import Information
from apcreg.solver.mixed._prior import Prior, SeriesSums
from apcreg.solver.mixed._reml import Guess, Shortcuts, fit_variances
from apcreg.solver.mixed._terms import Effect, Fixed, Series, Terms, scaled_entries, scaled_rows

N_AGES, N_TIMES = 6, 31
TIMES = Axis(np.cumsum(np.tile([1.0, 2.0], N_TIMES)[:N_TIMES]), np.ones(N_TIMES), np.arange(N_TIMES))


@pytest.fixture(scope="module")
def terms():
    rng = np.random.default_rng(0)
    age, time = np.divmod(rng.choice(N_AGES * N_TIMES, 150, replace=False), N_TIMES)
    series = [
        Series("slope", rng.normal(size=(N_AGES, 4)), slope_steps(TIMES, 10.0, 25.0)),
        Series("walk", np.ones((N_AGES, 1)), walk_steps(TIMES, 25.0)),
        Series("wobble", rng.normal(size=(N_AGES, 2)), independent_steps(TIMES)),
    ]
    smooth = np.exp(-np.abs(np.subtract.outer(np.arange(N_AGES), np.arange(N_AGES))))
    effect = Effect("age", sparse.csr_array(np.eye(N_AGES)[age]), [smooth, np.eye(N_AGES)])
    fixed = Fixed(
        "line", sparse.csr_array(np.column_stack([np.ones(150), rng.normal(size=150)])), np.array([0.0, 0.5])
    )
    return Terms(time, age, series, [effect], [fixed])


def kernels_of_rows(terms):
    """The covariance that each component gives the rows, straight from its definition."""
    found = []
    for series in terms.series:
        shapes = series.shapes[terms.age]
        found.append(shapes @ shapes.T * kernel_of(series.steps)[np.ix_(terms.time, terms.time)])
    return found + [kernel[np.ix_(terms.age, terms.age)] for kernel in terms.effects[0].kernels]


def test_the_posterior_equals_that_of_a_dense_gaussian_process(terms):
    rng = np.random.default_rng(1)
    variances, weights, response = rng.uniform(0.01, 0.1, 5), rng.uniform(1, 50, 150), rng.normal(size=150)
    parts = [variance * kernel for variance, kernel in zip(variances, kernels_of_rows(terms), strict=True)]
    fixed = terms.fixed[0].design.toarray()
    prior = sum(parts) + fixed @ np.diag([1e6, 2.0]) @ fixed.T
    marginal = np.linalg.inv(prior + np.diag(1 / weights))
    posterior = np.diag(1 / weights) - marginal / np.outer(weights, weights)

    information = Information(Prior(terms, variances), weights)
    theta = information.solve(terms.sums(weights * response)[None])
    assert_allclose(terms.times(theta)[0], response - marginal @ response / weights, atol=1e-6)
    assert_allclose(information.variances(terms), np.diag(posterior), rtol=1e-6)
    df = _traces.effective_df(information, noise=0.01, may_estimate=False)
    assert_allclose(df, [np.vdot(part, marginal) for part in [*parts, 0.01 * np.eye(150)]], rtol=1e-5)
    sums = sparse.csr_array(rng.normal(size=(7, 150)) * (rng.random((7, 150)) < 0.05))
    assert_allclose(
        information.variances_of_sums(terms, sums), np.diag(sums @ (sums @ posterior).T), rtol=1e-6
    )
    factors = rng.random(150)
    assert_allclose(information.variances(terms.scaled(factors)), factors**2 * np.diag(posterior), rtol=1e-6)
    assert_allclose(
        information.variances_of_sums(terms.scaled(factors), sums),
        np.diag(sums @ (sums @ (posterior * np.outer(factors, factors))).T),
        rtol=1e-6,
    )
    draws = terms.times(information.draws(rng, 20_000, 0))
    assert_allclose(draws.var(axis=0), np.diag(posterior), rtol=0.06)


def dense_df(terms, variances, weights, noise):
    parts = [variance * kernel for variance, kernel in zip(variances, kernels_of_rows(terms), strict=True)]
    fixed = terms.fixed[0].design.toarray()
    marginal = np.linalg.inv(sum(parts) + fixed @ np.diag([1e6, 2.0]) @ fixed.T + np.diag(1 / weights))
    return [np.vdot(part, marginal) for part in [*parts, noise * np.eye(150)]], marginal, parts


@pytest.mark.parametrize(("probes", "tolerance"), [(16, 0.7), (32, 0.5), (20_000, 0.02)])
def test_probes_estimate_the_dense_traces(terms, monkeypatch, probes, tolerance):
    monkeypatch.setattr(_traces, "_LITTLE_WORK", 0)
    monkeypatch.setattr(_traces, "_PROBES", probes)
    rng = np.random.default_rng(3)
    variances, weights = rng.uniform(0.01, 0.1, 5), rng.uniform(1, 50, 150)
    df = _traces.effective_df(Information(Prior(terms, variances), weights), 0.01, may_estimate=True)
    assert_allclose(df, dense_df(terms, variances, weights, 0.01)[0], atol=tolerance)


@pytest.mark.parametrize("seed", range(3))
def test_summed_series_give_each_component_its_dense_df_and_part(terms, monkeypatch, seed):
    monkeypatch.setattr(_prior, "_LEAST_SHARE", 0)
    rng = np.random.default_rng(seed)
    twins = [own._replace(name=f"{own.name} 2", shapes=rng.normal(size=(N_AGES, 5))) for own in terms.series]
    terms = replace(terms, series=terms.series + twins)
    variances, weights, response = 10 ** rng.uniform(-5, -1, 8), rng.uniform(1, 50, 150), rng.normal(size=150)
    df, marginal, parts = dense_df(terms, variances, weights, 0.01)

    prior = SeriesSums(terms.series).prior(terms, variances)
    assert prior.terms.n_series <= 3 * N_AGES < terms.n_series
    information = Information(prior, weights)
    theta = information.solve(prior.terms.sums(weights * response)[None])[0]
    force = marginal @ response
    assert_allclose(_traces.effective_df(information, 0.01, may_estimate=False), df, rtol=1e-4)
    assert_allclose(prior.sums_of_squares(theta), [force @ part @ force for part in parts], rtol=1e-4)
    assert_allclose(prior.terms.times(prior.split(theta)), [part @ force for part in parts], atol=1e-5)


def test_a_factor_that_gains_and_loses_columns_solves_as_a_new_one(terms):
    rng = np.random.default_rng(4)
    variances, weights, response = rng.uniform(0.01, 0.1, 6), rng.uniform(1, 50, 150), rng.normal(size=150)

    def with_step(time, width):
        design = (terms.time >= time)[:, None] * rng.normal(size=(150, width))
        return terms.with_columns([Fixed("step", sparse.csr_array(design), np.ones(width))])

    def fitted(information):
        own = information.terms
        return own.times(information.solve(own.sums(weights * response)[None])), information.variances(own)

    shortcuts = Shortcuts(terms)
    fitted(shortcuts.factored(with_step(20, 2), variances, weights))
    for other in (with_step(5, 2), terms, with_step(25, 3)):
        expected = fitted(Information(Prior(other, variances[:-1]), weights))
        assert_allclose(fitted(shortcuts.with_columns(other))[0], expected[0], atol=1e-8)
        assert_allclose(fitted(shortcuts.with_columns(other))[1], expected[1], rtol=1e-7)


@pytest.mark.parametrize("is_sorted", [False, True])
def test_products_of_rows_that_start_late_equal_the_plain_ones(is_sorted):
    rng = np.random.default_rng(5)
    starts = rng.integers(0, 5_000, 40)
    starts = np.sort(starts) if is_sorted else starts
    rows = rng.normal(size=(40, 5_000)) * (np.arange(5_000) >= starts[:, None])
    assert_allclose(staircase_products(rows, starts), rows @ rows.T, atol=1e-9)


@pytest.mark.parametrize("takes_shortcuts", [False, True])
def test_reml_maximizes_the_dense_restricted_likelihood(terms, takes_shortcuts):
    rng = np.random.default_rng(2)
    kernels = kernels_of_rows(terms)
    truth = rng.multivariate_normal(
        np.zeros(150), 1e-4 * kernels[0] + 0.01 * sum(kernels[1:]) + 0.01 * np.eye(150)
    )
    counts = Poisson(rng.poisson(200 * np.exp(truth)).astype(float), np.full(150, 200.0))
    guess = Guess(np.full(6, 0.003), 1.0)
    fit = fit_variances(
        terms,
        counts,
        guess,
        np.log(counts.events / 200),
        guess.variances,
        1e-9,
        Shortcuts(terms) if takes_shortcuts else None,
    )
    mean = counts.mean(fit.log_hazard)
    response = fit.log_hazard + (counts.events - mean) / mean
    fixed = terms.fixed[0].design.toarray()

    def objective(logs):
        covariance = np.diag(1 / mean) + fixed @ np.diag([1e4, 2.0]) @ fixed.T
        covariance += np.tensordot(np.exp(logs), [*kernels, np.eye(150)], 1)
        of_prior = np.sum(logs + guess.variances * np.exp(-logs))
        return np.linalg.slogdet(covariance)[1] + response @ np.linalg.solve(covariance, response) + of_prior

    best = optimize.minimize(
        objective, np.log(guess.variances), jac="3-point", options={"finite_diff_rel_step": 1e-4}
    )
    assert fit.converged
    assert_allclose(np.log(fit.variances), best.x, atol=5e-3)


@pytest.mark.parametrize("scaled", [scaled_rows, scaled_entries])
def test_sorting_a_scaled_matrix_leaves_its_source_alone(scaled):
    source = sparse.csr_array(([1.0, 2.0], [1, 0], [0, 2, 2]), shape=(2, 2))
    scaled(source, np.ones(2)).sort_indices()
    assert source.toarray().tolist() == [[2, 1], [0, 0]]
