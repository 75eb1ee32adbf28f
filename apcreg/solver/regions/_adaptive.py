"""The adaptive ridge: it minimizes l + kappa * sum(weight * u^q / q), with u^2 = d^2 + epsilon^2.

For q = 0 the penalty is log u. Each step is a ridge with the edge weights u^(q - 2) of the step before.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from apcreg._typing import Floats, Ints
from apcreg.solver._graph import Graph, sum_by
from apcreg.solver._newton import TOLERANCE, Hessian, damping, likelihood_change, negative_gradient
from apcreg.solver._rows import Rows

EPSILON = 1e-5
# The paper's cut: an edge is a border when d^2 / (d^2 + epsilon^2) exceeds 0.99.
BORDER = EPSILON * np.sqrt(99)
_FUSED = 0.1 * EPSILON
# A step that stands for several reweightings aims at this largest relative change of a difference.
_PACE = 0.15
_LONGEST_STRIDE = 1e4


class AdaptiveRidge:
    """The state that a path carries from one kappa to the next.

    ``labels`` maps the nodes that it was given to its own, which get fewer as fused ones are merged.
    """

    def __init__(self, rows: Rows, graph: Graph, power: float, backend: str, theta: Floats) -> None:
        self.power, self.theta, self._backend = power, theta, backend
        self.labels: Ints = np.arange(graph.n)
        self._is_cold = True
        self._use(rows, graph)

    def _use(self, rows: Rows, graph: Graph) -> None:
        self.rows, self.graph = rows, graph
        self._hessian = Hessian(rows, graph.low, graph.high, self._backend)

    def regions(self) -> Ints:
        """The region of each of the present nodes."""
        return self.graph.components(np.abs(self.graph.differences(self.theta)) <= BORDER)

    def solve(self, kappa: float, maxiter: int) -> bool:
        """Move to the fit at ``kappa``; False if ``maxiter`` steps did not reach it."""
        steps = self.steps(kappa)
        return any(next(steps) < TOLERANCE for _ in range(maxiter))

    def steps(self, kappa: float) -> Iterator[float]:
        """Lower the objective step by step, and yield how far the log rates moved."""
        if self._is_cold:
            self._is_cold = False
            for _ in range(100):
                if self._ridge_step(kappa * self.graph.weight) < TOLERANCE:
                    break
        stride = 1.0
        while True:
            graph, before = self.graph, self.theta
            difference = graph.differences(before)
            squared = difference**2 + EPSILON**2
            weight = kappa * graph.weight / (squared ** (1 - self.power / 2) if self.power else squared)
            while stride > 1 and not self._long_step(weight, difference, squared, stride):
                stride = max(stride / 4, 1.0)
            if stride == 1:
                self._ridge_step(weight)
            step = self.theta - before
            yield float(np.abs(self.rows.linear(step)).max())

            pace = np.sqrt((graph.differences(step) ** 2 / squared).max(initial=1e-24))
            stride = min(stride * min(_PACE / pace, 8.0), _LONGEST_STRIDE)
            stride = stride if stride > 1.5 else 1.0
            self._contract()

    def _newton_step(self, mean: Floats, flow: Floats) -> Floats:
        return self._hessian.solve(negative_gradient(self.rows, mean, self.graph.divergence(flow)))

    def _ridge_step(self, weight: Floats) -> float:
        mean = self.rows.mean(self.theta)
        self._hessian.factor_surely(mean, self.graph.at_nodes(weight), -weight)
        step = self._newton_step(mean, weight * self.graph.differences(self.theta))
        change = self.rows.linear(step)
        self.theta = self.theta + damping(self.rows, change) * step
        return float(np.abs(change).max())

    def _long_step(self, weight: Floats, difference: Floats, squared: Floats, stride: float) -> bool:
        """Take about ``stride`` reweightings at once, if that is safe.

        The curvature is blended from the ridge's (stride 1) towards the objective's own (Newton's method).
        """
        blend = (1 - 1 / stride) * (2 - self.power)
        mean = self.rows.mean(self.theta)
        curvature = weight * (1 - blend * difference**2 / squared)
        if not self._hessian.factor(mean, self.graph.at_nodes(curvature), -curvature):
            return False
        step = self._newton_step(mean, weight * difference)
        change, moved = self.rows.linear(step), self.graph.differences(step)
        if (moved**2 / squared).max(initial=0.0) > (3 * _PACE) ** 2:
            return False
        growth = np.log1p(moved * (2 * difference + moved) / squared) / 2
        if self.power:
            growth = np.expm1(self.power * growth) / self.power
        rise = likelihood_change(self.rows, mean, change) + (weight * squared) @ growth
        if rise > 0 and np.abs(change).max() > TOLERANCE:
            return False
        self.theta = self.theta + step
        return True

    def _contract(self) -> None:
        """Merge fused nodes. Only a penalty that is steep at 0 keeps them fused."""
        graph, rows = self.graph, self.rows
        fused = np.abs(graph.differences(self.theta)) < _FUSED
        if self.power > 0.5 or np.count_nonzero(fused) <= 0.1 * len(fused):
            return
        labels = graph.components(fused)
        level = sum_by(labels, self.theta[: graph.n], 0) / np.bincount(labels)
        self.theta, self.labels = np.concatenate([level, self.theta[graph.n :]]), labels[self.labels]
        self._use(rows.merged(labels), graph.contracted(labels))
