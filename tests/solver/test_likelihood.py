"""The solvers know the data only through the protocol, so another likelihood gets its own maximum."""

from typing import NamedTuple

import numpy as np
import pytest
from scipy import optimize, sparse

from apcreg.solver._graph import Graph
from apcreg.solver._regression import Regression
from apcreg.solver._rows import Rows
from apcreg.solver.regions._path import region_path
from apcreg.solver.regions._refit import refit
from apcreg.solver.smooth._penalty import Penalty
from apcreg.solver.smooth._ridge import Ridge

N_NODES = 8


class Additive(NamedTuple):
    """Each death has a row, and a known hazard that acts beside the row's."""

    row: np.ndarray
    known: np.ndarray
    exposure: np.ndarray

    @property
    def events(self):
        return np.bincount(self.row, minlength=len(self.exposure)).astype(float)

    def _shares(self, log_hazard):
        hazard = np.exp(log_hazard[self.row])
        return hazard / (hazard + self.known)

    def mean(self, log_hazard):
        return self.exposure * np.exp(log_hazard)

    def caused(self, log_hazard):
        return np.bincount(self.row, self._shares(log_hazard), len(self.exposure))

    def working(self, log_hazard):
        weights = np.bincount(self.row, self._shares(log_hazard) ** 2, len(self.exposure))
        return weights, self.caused(log_hazard) - self.mean(log_hazard)

    def log_likelihood(self, log_hazard):
        return np.log(np.exp(log_hazard[self.row]) + self.known).sum() - self.mean(log_hazard).sum()

    def deviance(self, log_hazard):
        return 2 * (self.log_likelihood(self.best_log_hazards()) - self.log_likelihood(log_hazard))

    def loss(self, log_hazard, change):
        return self.log_likelihood(log_hazard) - self.log_likelihood(log_hazard + change)

    def best_log_hazards(self):
        log_hazard = np.zeros(len(self.exposure))
        for _ in range(60):
            log_hazard = np.log(self.caused(log_hazard) / self.exposure)
        return log_hazard

    def summed(self, group, n_groups):
        return Additive(group[self.row], self.known, np.bincount(group, self.exposure, n_groups))

    def taken(self, rows):
        place = np.full(len(self.exposure), -1)
        place[rows] = np.arange(len(place[rows]))
        is_kept = place[self.row] >= 0
        return Additive(place[self.row][is_kept], self.known[is_kept], self.exposure[rows])

    def shifted(self, log_ratio):
        return Additive(self.row, self.known / np.exp(log_ratio[self.row]), self.mean(log_ratio))


@pytest.fixture(params=range(3))
def problem(request):
    rng = np.random.default_rng(request.param)
    node, covariate = np.repeat(np.arange(N_NODES), 2), np.tile([0.0, 1.0], N_NODES)
    hazard = np.where(node < 4, 0.1, 0.3) * np.exp(0.4 * covariate)
    known, exposure = rng.uniform(0.02, 0.1, len(node)), np.full(len(node), 2_000.0)
    row = np.repeat(np.arange(len(node)), rng.poisson(exposure * (hazard + known)))
    likelihood = Additive(row, known[row], exposure)
    return (
        likelihood,
        node,
        covariate,
        Rows.of(N_NODES, node, likelihood, sparse.csr_array(covariate[:, None])),
    )


def maximum(likelihood, design, penalty=lambda theta: 0.0):
    def objective(theta):
        return penalty(theta) - likelihood.log_likelihood(design @ theta)

    return optimize.minimize(objective, np.full(design.shape[1], -1.0), jac="3-point", tol=1e-9).x


def test_a_regression_and_a_refit_find_its_maximum(problem):
    likelihood, node, covariate, rows = problem
    design = np.column_stack([np.eye(2)[node // 4], covariate])
    expected = maximum(likelihood, design)
    assert Regression(design, likelihood).fit(np.full(3, -1.0), 100)[0] == pytest.approx(expected, abs=1e-5)
    estimate = refit(rows, np.arange(N_NODES) // 4)
    assert np.append(estimate.eta, estimate.beta) == pytest.approx(expected, abs=1e-5)


def test_a_ridge_finds_its_penalized_maximum(problem):
    likelihood, node, covariate, rows = problem
    differences = sparse.csr_array(np.diff(np.eye(N_NODES), axis=0))
    ridge = Ridge(rows, Penalty([differences]), "scipy", 100)
    assert ridge.solve(np.array([50.0]))
    design = np.column_stack([np.eye(N_NODES)[node], covariate])
    expected = maximum(likelihood, design, lambda theta: 25 * (np.diff(theta[:-1]) ** 2).sum())
    assert ridge.theta == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("reweighting", ["l2", "l1"])
def test_the_path_of_regions_finds_its_step(problem, reweighting):
    likelihood, node, covariate, rows = problem
    chain = Graph.of(N_NODES, np.arange(N_NODES - 1), np.arange(1, N_NODES), np.ones(N_NODES - 1))
    (estimate,) = region_path(
        rows, chain, [5.0], power=0, reweighting=reweighting, backend="scipy", maxiter=500
    )
    assert estimate.label.tolist() == [0] * 4 + [1] * 4
    expected = maximum(likelihood, np.column_stack([np.eye(2)[node // 4], covariate]))
    assert estimate.eta == pytest.approx(expected[:2], abs=1e-5)
