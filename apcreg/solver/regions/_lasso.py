"""The adaptive ridge's objective for q <= 1, minimized by a weighted fused lasso at each step."""

from collections.abc import Iterator

import numpy as np

from apcreg._typing import Floats
from apcreg.solver._graph import Graph
from apcreg.solver._newton import TOLERANCE, damping, likelihood_change
from apcreg.solver._rows import Rows
from apcreg.solver.regions._adaptive import EPSILON, AdaptiveRidge


class ReweightedLasso(AdaptiveRidge):
    def _use(self, rows: Rows, graph: Graph) -> None:
        super()._use(rows, graph)
        self._sign: Floats = np.zeros(len(graph.weight))

    def steps(self, kappa: float) -> Iterator[float]:
        if self._is_cold:
            self._is_cold = False
            self._lasso(kappa * self.graph.weight)
        while True:
            before, size = self.theta, np.hypot(self.graph.differences(self.theta), EPSILON)
            remaining = self._lasso(kappa * self.graph.weight * size ** (self.power - 1))
            yield max(remaining, float(np.abs(self.rows.linear(self.theta - before)).max()))
            self._contract()

    def _lasso(self, bound: Floats) -> float:
        """Minimize l + sum(bound * u) by primal-dual Newton steps, and return the length of the last.

        The sign d / u is an unknown of its own (Chan, Golub and Mulet 1999), which tames the kink at 0.
        """
        graph, rows = self.graph, self.rows
        for _ in range(50):
            mean, difference = rows.mean(self.theta), graph.differences(self.theta)
            size = np.hypot(difference, EPSILON)
            bend = np.maximum(1 - self._sign * difference / size, 1e-7) / size
            self._hessian.factor_surely(mean, graph.at_nodes(bound * bend), -bound * bend)
            step = self._newton_step(mean, bound * difference / size)
            change, moved = rows.linear(step), graph.differences(step)
            self._sign = np.clip(difference / size + bend * moved, -1, 1)
            length, share = float(np.abs(change).max()), damping(rows, change)
            while share * length > TOLERANCE / 100:
                after = difference + share * moved
                growth = share * moved * (difference + after) / (np.hypot(after, EPSILON) + size)
                if likelihood_change(rows, mean, share * change) + bound @ growth <= 0:
                    self.theta = self.theta + share * step
                    break
                share /= 2
            if length < TOLERANCE:
                break
        return length
