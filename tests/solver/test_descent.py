"""Derivatives, and that no step raises the objective."""

import itertools
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, special
from scipy.sparse.csgraph import connected_components

from apcreg.solver._graph import Graph
from apcreg.solver._hessian import Hessian
from apcreg.solver._likelihood import Poisson
from apcreg.solver._rows import Rows
from apcreg.solver.linear._cholesky import analyse
from apcreg.solver.regions import _contraction
from apcreg.solver.regions._adaptive import EPSILON, AdaptiveRidge
from apcreg.solver.regions._contraction import Contraction
from apcreg.solver.regions._cuts import Expansion, minimum_cut
from apcreg.solver.regions._description import Description
from apcreg.solver.regions._lasso import ReweightedLasso
from apcreg.solver.regions._strides import StridingRidge

seeds = st.integers(0, 10_000)


def lattice(rng, size):
    cell = np.arange(size * size).reshape(size, size)
    first, second = np.append(cell[:-1], cell[:, :-1]), np.append(cell[1:], cell[:, 1:])
    return Graph.of(cell.size, first, second, rng.uniform(0.5, 2, len(first)))


def problem(seed, size=5, columns=2):
    rng = np.random.default_rng(seed)
    node = np.repeat(np.arange(size * size), 2)
    design = sparse.csr_array(rng.normal(size=(len(node), columns)).round(1))
    exposure = rng.uniform(1, 20, len(node))
    events = rng.poisson(exposure * (1 + node // size // 2)).astype(float)
    return Rows.of(size * size, node, Poisson(events, exposure), design), lattice(rng, size), rng


@settings(max_examples=5)
@given(seed=seeds, columns=st.sampled_from([0, 2]))
def test_score_and_hessian_match_finite_differences(seed, columns, backend):
    rows, graph, rng = problem(seed, 10, columns)

    def objective(theta):
        mean = rows.mean(theta)
        return np.sum(mean - rows.events * np.log(mean)) + graph.weight @ graph.differences(theta) ** 2 / 2

    def score(theta):
        penalty = graph.divergence(graph.weight * graph.differences(theta))
        return rows.sums(rows.events - rows.mean(theta)) - np.append(penalty, np.zeros(columns))

    theta, direction = rng.normal(0, 0.3, (2, rows.n + columns))
    up, down = theta + 1e-5 * direction, theta - 1e-5 * direction
    assert (objective(down) - objective(up)) / 2e-5 == pytest.approx(score(theta) @ direction, abs=1e-4)
    hessian = Hessian(rows, graph.low, graph.high, partial(analyse, backend=backend, border=columns))
    assert hessian.factor(
        rows.mean(theta), rows.by_node(rows.mean(theta)) + graph.at_nodes(graph.weight), -graph.weight
    )
    assert_allclose(hessian.solve((score(down) - score(up)) / 2e-5), direction, atol=1e-7)


@pytest.mark.parametrize(
    ("scheme", "power"),
    [
        *itertools.product((AdaptiveRidge, StridingRidge), (0, 0.5, 1, 1.5)),
        *((ReweightedLasso, q) for q in (0, 0.5, 1)),
    ],
)
@settings(max_examples=4)
@given(seed=seeds, kappa=st.sampled_from([0.1, 1, 5]))
def test_the_objective_never_rises(scheme, power, seed, kappa):
    rows, graph, _ = problem(seed)
    solver = Contraction(scheme(rows, graph, power, "scipy", np.zeros(rows.n + 2)), graph)
    values = []
    for _ in itertools.islice(solver.steps(kappa), 40):
        theta = np.append(solver.eta, solver.beta)
        size, mean = np.hypot(graph.differences(theta), EPSILON), rows.mean(theta)
        penalty = graph.weight @ (size**power / power if power else np.log(size))
        values.append(np.sum(mean - rows.events * np.log(mean)) + kappa * penalty)
    # Contraction sets differences under a tenth of epsilon to 0, which shifts the value by that order.
    assert np.diff(values).max() < 1e-5
    assert values[-1] <= values[0] + 1e-9


@pytest.mark.parametrize("seed", range(3))
def test_merging_at_every_step_finds_the_regions_of_never_merging(seed, monkeypatch):
    monkeypatch.setattr(_contraction, "_COST_OF_MERGING", 0)
    monkeypatch.setattr(_contraction, "_OVERHEAD_OF_MERGING", 0)
    rows, graph, _ = problem(seed, 8, 0)
    whole, scheme = (AdaptiveRidge(rows, graph, 0, "scipy", np.zeros(rows.n)) for _ in range(2))
    merging = Contraction(scheme, graph)
    assert whole.solve(0.1, 5000) and merging.solve(0.1, 5000)
    assert 1 < scheme.rows.n < rows.n
    assert_array_equal(merging.regions(), graph.components(~whole.borders()))


@given(seed=seeds)
def test_components_equal_scipys(seed):
    rng = np.random.default_rng(seed)
    graph = Graph.of(60, *rng.integers(0, 60, (2, 50)), np.ones(50))
    pattern = sparse.csr_matrix((graph.weight, (graph.low, graph.high)), shape=(60, 60))
    assert_array_equal(graph.components(), connected_components(pattern, directed=False)[1])


@given(seed=seeds)
def test_the_minimum_cut_equals_exhaustive_search(seed):
    rng = np.random.default_rng(seed)
    graph, cost = lattice(rng, 3), rng.normal(0, 3, 9)

    def energy(chosen):
        return chosen @ cost + (chosen[..., graph.low] != chosen[..., graph.high]) @ graph.weight

    every = np.array(list(itertools.product([False, True], repeat=9)))
    assert energy(minimum_cut(graph, cost)) == pytest.approx(energy(every).min(), abs=0.01)


@given(seed=seeds)
def test_moves_on_a_partition_pay(seed):
    cells, graph, rng = problem(seed, 8, 0)
    description = Description(graph, np.indices((8, 8)).reshape(2, -1), 500)
    label = graph.regions(rng.integers(0, 3, 64))

    def potts(labels):
        regions = cells.merged(labels)
        misfit = -2 * special.xlogy(regions.events, regions.events / np.maximum(regions.exposure, 1e-9)).sum()
        return misfit + 2 * graph.weight @ (labels[graph.low] != labels[graph.high])

    def length(labels):
        return description.length(labels, cells)

    assert potts(Expansion(graph)(label, cells.events, cells.exposure, 2 * graph.weight)) < potts(label)
    assert length(description.merged(label, cells)) < length(label)
    whole = np.zeros(64, dtype=int)
    assert length(description.split(whole, cells)) < length(whole)
