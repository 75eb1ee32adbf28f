"""The adaptive ridge, as the paper writes it.

The aim is its Equation (2), the negative log-likelihood l plus kappa / 2 for each pair of neighbours whose
log hazards eta differ. That is approached by a series of ridges, its Equation (3):

    l(eta) + kappa / 2 * sum over e of c_e w_e d_e^2.

Here d = D eta are the differences, w stands for both of the paper's v and w, and c are the user's fixed
weights. Its Algorithm 2 is:

1. Fit the ridge with all w = 1.
2. Reweight: w = 1 / (d^2 + epsilon^2).
3. Fit the ridge with these weights, and go back to 2 until eta has converged.
4. Cut: a difference is a border if w d^2, by now near 0 or 1, exceeds 0.99.
5. Refit the regions between the borders without penalty (``_refit``).

With u^2 = d^2 + epsilon^2, steps 2 and 3 lower l + kappa * sum(c log u) by majorization. With w = u^(q - 2)
they lower l + kappa * sum(c u^q / q), for a power q up to 2 (Section 1 of the supplement). Any descent of the
ridge does so, and step 3 here is one Newton step.

``_strides`` takes several reweightings at once, and ``_contraction`` merges what has fused.

Goepp, Thalabard, Nuel and Bouaziz, Regularized Bidimensional Estimation of the Hazard Rate. Frommlet and Nuel
(2016), An adaptive ridge procedure for L0 regularization, PLoS ONE 11.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from itertools import islice

from apcreg._typing import Floats, Mask
from apcreg.solver._graph import Graph
from apcreg.solver._hessian import Hessian
from apcreg.solver._newton import TOLERANCE, newton_step
from apcreg.solver._rows import Rows
from apcreg.solver.linear._cholesky import analyse

# Both are the paper's values.
EPSILON = 1e-5
_CUT = 0.99
# Damped Newton steps reach the first ridge in about ten.
_MOST_STEPS_OF_FIRST_RIDGE = 100


class AdaptiveRidge:
    """``theta`` is (eta, beta). A path carries it from one kappa to the next, so step 1 happens once."""

    def __init__(self, rows: Rows, edges: Graph, power: float, backend: str, theta: Floats) -> None:
        self.power = power
        self._backend = backend
        self._has_started = False
        self.continue_on(rows, edges, theta)

    def continue_on(self, rows: Rows, edges: Graph, theta: Floats) -> None:
        """Go on with other unknowns."""
        self.rows = rows
        self.edges = edges
        self.theta = theta
        make_factor = partial(analyse, backend=self._backend, border=rows.width)
        self._hessian = Hessian(rows, edges.low, edges.high, make_factor)

    @property
    def theta(self) -> Floats:
        return self._theta

    @theta.setter
    def theta(self, theta: Floats) -> None:
        """Each step needs the differences ``d`` several times, so they are taken once."""
        self._theta = theta
        self.d = self.edges.differences(theta)

    def solve(self, kappa: float, maxiter: int) -> bool:
        """Move to the fit at ``kappa``; False if ``maxiter`` steps did not reach it."""
        return converges(self.steps(kappa), maxiter)

    def steps(self, kappa: float) -> Iterator[float]:
        """Lower the objective step by step, and yield how far the log rates moved."""
        if not self._has_started:
            self._has_started = True
            self._start(kappa)  # 1.
        yield from self._reweightings(kappa)

    def _start(self, kappa: float) -> None:
        for _ in range(_MOST_STEPS_OF_FIRST_RIDGE):
            if self._ridge_step(kappa * self.edges.weight) < TOLERANCE:
                break

    def _reweightings(self, kappa: float) -> Iterator[float]:
        while True:
            w = self.adaptive_weights(self.d**2 + EPSILON**2)  # 2.
            yield self._ridge_step(kappa * self.edges.weight * w)  # 3.

    def adaptive_weights(self, u_squared: Floats) -> Floats:
        return u_squared ** (self.power / 2 - 1) if self.power else 1 / u_squared

    def borders(self) -> Mask:
        """Step 4."""
        return self.d**2 / (self.d**2 + EPSILON**2) > _CUT

    def _ridge_step(self, stiffness: Floats) -> float:
        """One Newton step on the ridge in which each difference has the given kappa c w."""
        self.theta, largest_change = newton_step(self.rows, self.theta, partial(self._solve_ridge, stiffness))
        return largest_change

    def _solve_ridge(self, stiffness: Floats, theta: Floats, weights: Floats, residuals: Floats) -> Floats:
        self._hessian.factor_surely(weights, *self._surface_block(weights, stiffness))
        return self._descent(residuals, stiffness * self.d)

    def _surface_block(self, weights: Floats, curvature: Floats) -> tuple[Floats, Floats]:
        """The Hessian in eta, given the penalty's second derivative in each difference."""
        diagonal, entries = self.edges.laplacian(curvature)
        return diagonal + self.rows.by_node(weights), entries

    def _descent(self, residuals: Floats, slope: Floats) -> Floats:
        """The step by the last factor, given the penalty's first derivative in each difference."""
        score = self.rows.sums(residuals).copy()
        score[: self.rows.n] -= self.edges.divergence(slope)
        return self._hessian.solve(score)


def converges(steps: Iterator[float], maxiter: int) -> bool:
    return any(largest_change < TOLERANCE for largest_change in islice(steps, maxiter))
