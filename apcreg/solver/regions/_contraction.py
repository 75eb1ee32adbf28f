"""Reweighting on a graph that shrinks: nodes that have fused are merged into one."""

from collections.abc import Iterator

import numpy as np

from apcreg._typing import Floats, Ints
from apcreg.solver._graph import Graph, sum_by
from apcreg.solver._rows import Rows
from apcreg.solver.regions._adaptive import EPSILON, AdaptiveRidge, converges
from apcreg.solver.regions._lasso import ReweightedLasso
from apcreg.solver.regions._strides import StridingRidge

# Under this difference an edge has 99% of the largest weight, and does not part again.
_FUSED = 0.1 * EPSILON
# That needs a penalty that is steep at 0.
_LARGEST_POWER = 0.5
# A new graph costs a new analysis, so it waits until this share of the edges has fused.
_WORTH_MERGING = 0.1
# Or until the fused edges, summed over the steps, have cost as much: this many times all edges, plus so many.
_COST_OF_MERGING = 2.0
_OVERHEAD_OF_MERGING = 5_000


class Contraction:
    """A reweighting scheme, seen from the nodes that it was given."""

    def __init__(self, scheme: AdaptiveRidge, graph: Graph) -> None:
        self._scheme = scheme
        self._graph = graph
        self._merged_into: Ints = np.arange(graph.n)
        self._carried = 0

    @classmethod
    def start(
        cls, rows: Rows, graph: Graph, theta: Floats, power: float, reweighting: str, backend: str
    ) -> "Contraction":
        # At q = 1 the two schemes share one convex problem, which the lasso solves far sooner.
        scheme = ReweightedLasso if reweighting == "l1" or power == 1 else StridingRidge
        return cls(scheme(rows, graph, power, backend, theta), graph)

    @property
    def eta(self) -> Floats:
        return self._scheme.theta[self._merged_into]

    @property
    def beta(self) -> Floats:
        return self._scheme.theta[self._graph.n :]

    def regions(self) -> Ints:
        """The region of each node: the connected components of the edges that are not borders."""
        return self._graph.components(~self._scheme.borders())[self._merged_into]

    def solve(self, kappa: float, maxiter: int) -> bool:
        """Move to the fit at ``kappa``; False if ``maxiter`` steps did not reach it."""
        return converges(self.steps(kappa), maxiter)

    def steps(self, kappa: float) -> Iterator[float]:
        for largest_change in self._scheme.steps(kappa):
            yield largest_change
            if self._scheme.power <= _LARGEST_POWER:
                self._merge_fused()

    def _merge_fused(self) -> None:
        scheme, graph = self._scheme, self._graph
        is_fused = np.abs(scheme.d) < _FUSED
        n_fused, n_edges = int(np.count_nonzero(is_fused)), len(is_fused)
        self._carried += n_fused
        is_overdue = self._carried > _COST_OF_MERGING * n_edges + _OVERHEAD_OF_MERGING
        if n_fused <= _WORTH_MERGING * n_edges and not is_overdue:
            return
        self._carried = 0
        label = graph.components(is_fused)
        levels = sum_by(label, scheme.theta[: graph.n], 0) / np.bincount(label)
        theta = np.append(levels, self.beta)
        self._graph = graph.contracted(label)
        self._merged_into = label[self._merged_into]
        scheme.continue_on(scheme.rows.merged(label), self._graph, theta)
