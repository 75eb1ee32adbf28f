"""The banded algebra of the trend against dense matrices."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, sparse

from apcreg.models.trend._knots import Axis
from apcreg.models.trend._processes import independent_steps, kernel_of, slope_steps, walk_steps
from apcreg.solver._likelihood import Poisson
from apcreg.solver.mixed import _information
from apcreg.solver.mixed._information import Information, Prior
from apcreg.solver.mixed._reml import Guess, fit_variances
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
    assert_allclose(information.effective_df(), [np.vdot(part, marginal) for part in parts], rtol=1e-5)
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


@pytest.mark.parametrize(("probes", "tolerance"), [(32, 0.5), (20_000, 0.02)])
def test_probes_estimate_the_dense_traces(terms, monkeypatch, probes, tolerance):
    monkeypatch.setattr(_information, "_LITTLE_WORK", 0)
    monkeypatch.setattr(_information, "_PROBES", probes)
    rng = np.random.default_rng(3)
    variances, weights = rng.uniform(0.01, 0.1, 5), rng.uniform(1, 50, 150)
    parts = [variance * kernel for variance, kernel in zip(variances, kernels_of_rows(terms), strict=True)]
    fixed = terms.fixed[0].design.toarray()
    marginal = np.linalg.inv(sum(parts) + fixed @ np.diag([1e6, 2.0]) @ fixed.T + np.diag(1 / weights))

    df, summed_variance = Information(Prior(terms, variances), weights).traces(weights, is_rough=True)
    assert_allclose(df, [np.vdot(part, marginal) for part in parts], atol=tolerance)
    assert_allclose(summed_variance, np.sum(1 - np.diag(marginal) / weights), atol=tolerance)


@pytest.mark.parametrize("starts_far", [False, True])
def test_reml_maximizes_the_dense_restricted_likelihood(terms, monkeypatch, starts_far):
    monkeypatch.setattr(_information, "_LITTLE_WORK", 0)
    rng = np.random.default_rng(2)
    kernels = kernels_of_rows(terms)
    truth = rng.multivariate_normal(
        np.zeros(150), 1e-4 * kernels[0] + 0.01 * sum(kernels[1:]) + 0.01 * np.eye(150)
    )
    counts = Poisson(rng.poisson(200 * np.exp(truth)).astype(float), np.full(150, 200.0))
    guess = Guess(np.full(6, 0.003), 1.0)
    fit = fit_variances(
        terms, counts, guess, np.log(counts.events / 200), guess.variances, 1e-9, starts_far=starts_far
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
