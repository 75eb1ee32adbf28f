"""The elimination of units against one dense solve."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, optimize

from apcreg.solver.mixed._reml import Guess
from apcreg.solver.shared._blocks import FamilyPosterior, WorkingPanel
from apcreg.solver.shared._reml import DeviationFit, Panel, fit_deviations
from apcreg.solver.shared._score_test import score_test


def random_panel(rng, units, cells=9, size=4):
    weights = rng.gamma(1, 5, (units, cells)) * (rng.random((units, cells)) > 0.2)
    response = weights * rng.normal(size=weights.shape)
    variances = rng.gamma(2, 0.2, (units, size))
    family = np.zeros(units, dtype=int)
    return WorkingPanel(
        rng.normal(size=(cells, size)), weights, response, variances, family, np.full(size, 30.0)
    )


def dense_posterior(panel):
    """Of (m, u_1, ..., u_G), and the matrix that takes those to the deviations."""
    units, size = panel.variances.shape
    design = np.hstack([np.tile(panel.design, (units, 1)), np.kron(np.eye(units), panel.design)])
    prior = np.diag(1 / np.append(panel.family_variances, panel.variances))
    covariance = np.linalg.inv(design.T * panel.weights.ravel() @ design + prior)
    grams = [panel.design.T * weights @ panel.design for weights in panel.weights]
    centre = np.linalg.solve(sum(grams) + np.diag(1 / panel.family_variances), np.hstack(grams))
    deviations = np.pad(np.eye(units * size) - np.tile(centre, (units, 1)), [(0, 0), (size, 0)])
    return covariance @ design.T @ panel.weighted_response.ravel(), covariance, deviations


@given(st.integers(0, 10**6), st.sampled_from([2, 3, 20]))
def test_the_posterior_is_that_of_a_dense_solve(seed, units):
    rng = np.random.default_rng(seed)
    panel = random_panel(rng, units)
    mean, covariance, deviations = dense_posterior(panel)
    assert panel.family_means()[0].mean == pytest.approx(mean[:4], abs=1e-8)

    family = FamilyPosterior(panel)
    of_deviations = deviations @ covariance @ deviations.T
    assert family.own_covariance(1) == pytest.approx(covariance[8:12, 8:12], abs=1e-8)
    assert family.covariance(1) == pytest.approx(of_deviations[4:8, 4:8], abs=1e-8)
    gradients = rng.normal(size=(units, 3, 4))
    sums = np.hstack(gradients)
    assert family.variances(enumerate(gradients)) == pytest.approx(np.diag(sums @ of_deviations @ sums.T))


def test_draws_are_joint_over_the_units():
    panel = random_panel(np.random.default_rng(0), 3)
    _, covariance, deviations = dense_posterior(panel)
    expected = deviations @ covariance @ deviations.T
    errors = FamilyPosterior(panel).errors([1], 40_000)
    drawn = np.cov(np.hstack([errors(unit) for unit in range(3)]).T)
    assert drawn == pytest.approx(expected, abs=0.03 * expected.max())


@pytest.mark.parametrize("seed", range(3))
def test_the_variances_maximize_the_dense_restricted_likelihood(seed):
    rng = np.random.default_rng(seed)
    units, cells = 8, 12
    design = np.column_stack([np.ones(cells), rng.normal(size=(cells, 3))])
    component = np.array([0, 1, 1, 1])
    log_ratio = rng.normal(0, [0.2, 0.05, 0.05, 0.05], (units, 4)) @ design.T + rng.normal(
        0, 0.03, (units, cells)
    )
    events = rng.poisson(1e5 * np.exp(log_ratio)).astype(float)
    guess = Guess(np.array([0.1, 0.1, 0.01]) ** 2, 0.5)
    none, family = np.zeros(0, dtype=int), np.zeros(units, dtype=int)
    panel = Panel(design, component, none, events, np.full(events.shape, 1e5), family, guess, 1e9)
    fit = fit_deviations(panel, DeviationFit.start(panel, np.zeros(units)))

    def criterion(log_variances):
        variances = np.exp(log_variances)
        own = design * variances[component] @ design.T + variances[2] * np.eye(cells)
        common = design * (400 * guess.variances[component]) @ design.T
        total = (
            np.kron(np.eye(units), own)
            + np.kron(np.ones((units, units)), common)
            + np.diag(1 / events.ravel())
        )
        response = np.log(events.ravel() / 1e5)
        prior = 0.5 * np.sum(log_variances + guess.variances / variances)
        return np.linalg.slogdet(total)[1] + response @ linalg.solve(total, response) + prior

    best = optimize.minimize(criterion, np.log(guess.variances), method="Nelder-Mead")
    assert fit.converged
    assert criterion(np.log(fit.variances)) - best.fun < 0.3


def test_the_score_test_has_its_level_and_finds_a_difference():
    rng = np.random.default_rng(0)
    panel = replace(random_panel(rng, 5, cells=30), variances=np.full((5, 4), 0.3))
    tested = np.array([False, False, True, True])

    def pvalue(size):
        own = rng.normal(0, [0.3**0.5, 0.3**0.5, size, size], (5, 4)) + np.array([0, 0, 1, -1])
        response = panel.weights * (own @ panel.design.T) + rng.normal(0, np.sqrt(panel.weights))
        return score_test(
            replace(panel, weighted_response=response), [np.arange(5)], tested, np.ones(4)
        ).pvalue

    assert 0.02 < np.mean([pvalue(0.0) < 0.05 for _ in range(400)]) < 0.08
    assert np.mean([pvalue(0.3) < 0.05 for _ in range(40)]) > 0.8
