"""The evidence for changes against a dense Gaussian model of the same rows."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import apcreg
from apcreg.inference._columns import Columns
from apcreg.inference._data import ModelData
from apcreg.models.trend._defaults import SPECIFICATION
from apcreg.models.trend._problem import Problem
from apcreg.models.trend._processes import kernel_of
from apcreg.solver.changes._ages import best_flat, best_profile, profile_bounds, profile_gains
from apcreg.solver.changes._change import FOREVER, LEVEL_PRECISION, Change, Window
from apcreg.solver.changes._evidence import Background, Evidence
from apcreg.solver.changes._rivals import rival_gains
from apcreg.solver.changes._scan import Scan
from apcreg.solver.mixed._information import Information
from apcreg.solver.mixed._prior import Prior

N_AGES, N_YEARS = 9, 14
SHOCK = Change(Window(0, 4, 6), 2, 7)
STEP = Change(Window(0, 8, FOREVER), 0, N_AGES, spread=0.2)
COHORT = Change(Window(1, 9, 10), 0, N_AGES)


class Dense:
    """A normal response with known weights, and the trend's covariance straight from its definition."""

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        ones = np.ones((N_AGES, N_YEARS))
        breaks = {"age": 40 + np.arange(N_AGES + 1), "period": 1990 + np.arange(N_YEARS + 1)}
        data = ModelData.from_table(apcreg.LexisTable.from_arrays(ones, ones, **breaks))
        problem = Problem(data, Columns.of(data), SPECIFICATION)
        terms, self.layout = problem.own_terms(), problem.own_layout
        variances = problem.specification.firm_prior().variances[:-1]
        weights = rng.uniform(20, 400, ones.size)
        self.response = rng.normal(size=ones.size) / np.sqrt(weights) + 0.3 * self.layout.rows(SHOCK)
        information = Information(Prior(terms, variances), weights)
        self.background = Background(self.layout, information, weights * self.response)

        kernels = [
            (own.shapes @ own.shapes.T)[np.ix_(terms.age, terms.age)]
            * kernel_of(own.steps)[np.ix_(terms.time, terms.time)]
            for own in terms.series
        ]
        kernels += [own.design @ (own.design @ kernel).T for own in terms.effects for kernel in own.kernels]
        line = terms.fixed[0].design.toarray()
        self.covariance = np.tensordot(variances, kernels, 1) + np.diag(1 / weights)
        self.covariance += line @ np.diag([1e4, 1.0]) @ line.T

    def gain(self, changes):
        """The fall in -2 log likelihood, with the levels at their best and the profiles integrated out."""
        covariance = self.covariance.copy()
        levels = np.zeros((len(self.response), 0))
        for change in changes:
            columns = self.layout.rows(change)[:, None] * self.layout.shapes(change)[self.layout.age]
            levels = np.hstack([levels, columns[:, :1]])
            covariance += columns[:, 1:] @ columns[:, 1:].T
        with_levels = covariance + levels @ levels.T / LEVEL_PRECISION
        squares = [
            self.response @ np.linalg.solve(own, self.response) for own in (self.covariance, with_levels)
        ]
        return squares[0] - squares[1], covariance, levels


@pytest.fixture(scope="module", params=range(3))
def dense(request):
    return Dense(request.param)


@pytest.mark.parametrize("changes", [[SHOCK], [STEP], [COHORT], [SHOCK, STEP, COHORT]])
def test_the_value_of_changes_is_their_dense_marginal_likelihood_less_their_costs(dense, changes):
    fall, covariance, levels = dense.gain(changes)

    def log_determinant(matrix):
        """As in REML, the levels are projected out."""
        return (
            np.linalg.slogdet(matrix)[1]
            + np.linalg.slogdet(
                levels.T @ np.linalg.solve(matrix, levels) + LEVEL_PRECISION * np.eye(len(changes))
            )[1]
        )

    of_profiles = log_determinant(covariance) - log_determinant(dense.covariance)
    expected = fall - of_profiles - sum(map(dense.layout.cost, changes))
    assert Evidence.of(dense.background, changes).value == pytest.approx(expected, abs=1e-4)


def test_dropping_a_change_equals_never_having_had_it(dense):
    dropped = Evidence.of(dense.background, [SHOCK, STEP, COHORT]).without([STEP])
    fall, _, levels = dense.gain([SHOCK, COHORT])
    assert dropped.value + dropped.charge == pytest.approx(fall, abs=1e-4)
    weighted = np.linalg.solve(dense.covariance, levels).T
    expected = np.linalg.solve(weighted @ levels + LEVEL_PRECISION * np.eye(2), weighted @ dense.response)
    assert_allclose(np.concatenate(dropped.coefficients), expected, atol=1e-6)


def best_by_trying_all(dense, window, given, limit_cost):
    before = dense.gain(given)[0]
    ranges = [(low, high) for low in range(N_AGES) for high in range(low + 1, N_AGES + 1)]
    gains = [
        dense.gain([*given, Change(window, low, high)])[0]
        - before
        - limit_cost * ((low > 0) + (high < N_AGES))
        for low, high in ranges
    ]
    return max(gains), *ranges[np.argmax(gains)]


def test_the_best_ages_are_those_found_by_trying_all(dense):
    scores = Evidence.of(dense.background, [COHORT]).by_age(SHOCK.window)
    allowed = np.triu(np.ones((N_AGES + 1, N_AGES + 1), dtype=bool), 1)
    found = [own[0] for own in best_flat(scores, 3.0, allowed)]
    assert found == pytest.approx(best_by_trying_all(dense, SHOCK.window, [COHORT], 3.0), abs=1e-4)


def test_the_gain_of_a_profile_is_that_of_the_change_with_it(dense):
    nothing = Evidence.of(dense.background, [])
    shapes = dense.layout.profile_shapes
    gain, low, high, spread = best_profile(nothing.by_age(SHOCK.window), shapes, 0, N_AGES)
    change = Change(SHOCK.window, low, high, spread)
    # The change drops the shapes that hardly differ within its ages.
    assert nothing.plus(change).value + dense.layout.cost(change) == pytest.approx(gain, abs=0.1)


def test_the_scan_gives_each_window_at_least_its_best_flat_gain(dense):
    scan = Scan(dense.background, 0)
    gains = scan.gains(Evidence.of(dense.background, [COHORT]), np.ones(len(scan.windows), dtype=bool))
    for window in (SHOCK.window, STEP.window, Window(0, N_YEARS - 1, N_YEARS)):
        flat = best_by_trying_all(dense, window, [COHORT], dense.layout.limit_cost)[0]
        # In these rows no profile pays for itself, so the bound is met.
        assert gains[scan.windows.index(window)] == pytest.approx(
            flat - dense.layout.window_cost(*window), abs=1e-4
        )


@pytest.mark.parametrize("number", [0, 1])
def test_the_scan_has_the_dense_information_of_every_window(dense, number):
    scan, layout = Scan(dense.background, number), dense.layout
    edges = layout.timelines[number].age_groups
    in_group = (layout.age[:, None] >= edges[:-1]) & (layout.age[:, None] < edges[1:])
    precision = np.linalg.inv(dense.covariance)
    for window, information in zip(scan.windows, scan.information, strict=True):
        features = 1.0 * in_group * layout.in_window(window)[:, None]
        assert_allclose(information, features.T @ precision @ features, atol=1e-3)


@pytest.mark.parametrize("seed", range(5))
def test_no_profile_gains_more_than_its_bound(seed):
    rng = np.random.default_rng(seed)
    roots = rng.normal(size=(200, 6, 8)) * 10 ** rng.uniform(-1, 2, (200, 1, 1))
    score = (roots @ rng.normal(scale=3, size=(200, 8, 1)))[:, :, 0]
    information = roots @ roots.transpose(0, 2, 1)
    assert np.all(profile_gains(score, information)[0] <= profile_bounds(score, information) + 1e-8)


def test_a_rivals_gains_are_those_of_a_dense_marginal_likelihood():
    rng = np.random.default_rng(0)
    factor = rng.normal(size=(8, 12))
    information = factor @ factor.T
    response = rng.normal(size=8)
    walk = np.tril(np.ones((8, 8)))
    during = 1.0 * (np.arange(8) >= 5)
    alone, together = rival_gains(information @ response, information, walk, during, 0.5)

    plain = np.linalg.inv(information)
    # The variances that are tried: 0, then from 0.1 on, four to a power of ten.
    for number, ratio in [(0, 0.0), (5, 1.0), (13, 100.0)]:
        with_rival = plain + ratio / np.linalg.eigvalsh(walk.T @ information @ walk)[-1] * walk @ walk.T
        volume = np.linalg.slogdet(with_rival)[1] - np.linalg.slogdet(plain)[1]
        for found, covariance in [
            (alone, with_rival),
            (together, with_rival + np.outer(during, during) / 0.5),
        ]:
            fall = response @ (information - np.linalg.inv(covariance)) @ response
            assert found[number] == pytest.approx(fall - volume, abs=1e-8)


@pytest.mark.parametrize(("n_ages", "ratio"), [(3, 2), (10, 3), (10, 4)])
def test_a_step_so_large_that_it_inflates_the_walk_is_found(n_ages, ratio):
    age, year = np.mgrid[:n_ages, :10]
    mean = 6_000 * np.exp(0.1 * age - 0.04 * year) * np.where(year >= 5, ratio, 1)
    breaks = {"age": 40 + 5 * np.arange(n_ages + 1), "period": 2000 + np.arange(11)}
    for seed in range(6):
        events = np.random.default_rng(seed).poisson(mean)
        table = apcreg.LexisTable.from_arrays(events, np.full(mean.shape, 1e6), **breaks)
        found = apcreg.TrendModel(table).fit().changes
        assert found[["kind", "period_start"]].to_numpy().tolist() == [["step", 2005]]
