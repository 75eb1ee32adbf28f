"""The adaptive ridge's objective for q <= 1, by the reweighted L1 scheme of the paper's supplement.

1. Fit the fused lasso, which minimizes l + kappa * sum(c w u), with all w = 1.
2. Reweight: w = u^(q - 1).
3. Fit the lasso with these weights, and go back to 2 until eta has converged.

Each lasso is solved by primal-dual Newton steps, in which the sign d / u is an unknown of its own. That tames
the kink at d = 0 (Chan, Golub and Mulet 1999, A nonlinear primal-dual method for total variation-based image
restoration, SIAM J. Sci. Comput. 20).
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from apcreg._typing import Floats
from apcreg.solver._graph import Graph
from apcreg.solver._newton import TOLERANCE, newton_step
from apcreg.solver._rows import Rows
from apcreg.solver.regions._adaptive import EPSILON, AdaptiveRidge

# The next reweighting carries on where a lasso was cut short.
_MOST_STEPS_OF_LASSO = 50
# Across a border the lasso is linear. This share of the ridge's curvature keeps the Hessian definite.
_LEAST_CURVATURE = 1e-7
_SHORTEST_STEP = TOLERANCE / 100


class ReweightedLasso(AdaptiveRidge):
    def continue_on(self, rows: Rows, edges: Graph, theta: Floats) -> None:
        super().continue_on(rows, edges, theta)
        self._sign: Floats = np.zeros(len(edges.weight))

    def _start(self, kappa: float) -> None:
        self._lasso(kappa * self.edges.weight)  # 1.

    def _reweightings(self, kappa: float) -> Iterator[float]:
        while True:
            before = self.theta
            w = np.hypot(self.d, EPSILON) ** (self.power - 1)  # 2.
            last_change = self._lasso(kappa * self.edges.weight * w)  # 3.
            yield max(last_change, float(np.abs(self.rows.linear(self.theta - before)).max()))

    def _lasso(self, price: Floats) -> float:
        """Minimize l + sum(price * u), and return the largest change in the last full step."""
        for _ in range(_MOST_STEPS_OF_LASSO):
            proposal, largest_change = newton_step(self.rows, self.theta, partial(self._solve_lasso, price))
            self.theta = self.theta + self._shortened(proposal - self.theta, price)
            if largest_change < TOLERANCE:
                break
        return largest_change

    def _solve_lasso(self, price: Floats, theta: Floats, weights: Floats, residuals: Floats) -> Floats:
        """The primal step. The signs take their own at once."""
        d = self.d
        u = np.hypot(d, EPSILON)
        curvature = np.maximum(1 - self._sign * d / u, _LEAST_CURVATURE) / u
        self._hessian.factor_surely(weights, *self._surface_block(weights, price * curvature))
        step = self._descent(residuals, price * d / u)
        self._sign = np.clip(d / u + curvature * self.edges.differences(step), -1, 1)
        return step

    def _shortened(self, step: Floats, price: Floats) -> Floats:
        """The step, halved until the objective falls: its quadratic model does not bound the lasso."""
        log_hazard = self.rows.linear(self.theta)
        d = self.d
        u = np.hypot(d, EPSILON)
        change = self.rows.linear(step)
        moved = self.edges.differences(step)
        largest_change = np.abs(change).max()
        share = 1.0
        while share * largest_change > _SHORTEST_STEP:
            after = d + share * moved
            growth = share * moved * (d + after) / (np.hypot(after, EPSILON) + u)
            if self.rows.likelihood.loss(log_hazard, share * change) + price @ growth <= 0:
                return share * step
            share /= 2
        return np.zeros(len(step))
