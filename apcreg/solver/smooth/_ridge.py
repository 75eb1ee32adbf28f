"""Smooth surfaces: a likelihood under quadratic penalties.

Row r has the log rate eta[node[r]] + x_r' beta. At given kappas the fit minimizes

    l(eta, beta) + sum over j of kappa_j |D_j eta|^2 / 2.

With first differences for D this is the paper's Equation (3) at constant weights, its fused L2 estimate.

1. Set aside the rows and columns that the unpenalized part, the penalty's null space with X, leaves open.
2. Run Newton's method (``_newton``), in which the Hessian's block for eta is A = W + D'KD.
3. Invert A on its own pattern. That gives the variances, the effective df and the traces that REML needs.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from apcreg._typing import Floats, Ints
from apcreg.solver._covariance import Covariance
from apcreg.solver._estimate import Estimate, Unidentified, spread
from apcreg.solver._hessian import Hessian
from apcreg.solver._identify import Identification, identify_columns
from apcreg.solver._newton import TOLERANCE, Solve, newton
from apcreg.solver._rows import Rows
from apcreg.solver.linear._cholesky import Factor, InvertibleFactor, analyse, analyse_grid
from apcreg.solver.linear._cholmod import SUPERNODAL_ENTRIES
from apcreg.solver.linear._frontal import FrontalFactor
from apcreg.solver.linear._gram import Gram
from apcreg.solver.smooth._penalty import Penalty, pivot_nodes

# Past this ratio of penalty to information the fit is at its limit, and rounding would swamp the data.
_STIFFEST = 1e11
# Until a log rate or a log kappa has moved this far, the last factor serves nearly as well as a new one: each
# step still leaves at most this share of the error.
_STALE = 0.15
# A fit that stops early keeps that share of its last step as error.
_ROUGH_STALE = 0.03
# The next Newton step would be the square of this, which no held-out deviance can see.
_ROUGH_TOLERANCE = 1e-2
# The start draws each observed rate towards the overall one, by a prior worth so many events.
_PRIOR_EVENTS = 0.5


class Curvature(NamedTuple):
    """What the inverse of the Hessian H says at one fit, for a scale of 1."""

    covariance: Covariance
    log_determinant: float
    leverage: Floats  # of each row; they add up to the effective df
    difference_variances: Floats  # of each row of D eta


class Ridge:
    """One data set under one penalty. ``theta`` is (eta, beta); each solve starts from the last."""

    def __init__(self, rows: Rows, penalty: Penalty, backend: str, maxiter: int) -> None:
        self.penalty = penalty
        self._backend = backend
        self._maxiter = maxiter
        self._from_differences = penalty.stacked.T
        self._gram = Gram(penalty.stacked)
        self._reweighting: Floats | float = 1.0
        self._label = np.arange(rows.n, dtype=np.int32)

        self._set_aside_unidentified(rows)
        overall_rate = max(self.rows.events.sum(), 1e-300) / max(self.rows.exposure.sum(), 1e-300)
        self.theta = np.append(np.full(rows.n, np.log(overall_rate)), np.zeros(self.rows.width))
        self._is_flat = True
        # The theta and the differences' weights at which the steps' Hessian was last factored.
        self._factored_at: tuple[Floats, Floats] | None = None

        information = max(rows.events.sum(), 1e-8) / rows.n
        self.kappa_limit = _STIFFEST * information / np.maximum(penalty.diagonals.max(axis=1), 1e-100)

    def _set_aside_unidentified(self, rows: Rows) -> None:
        """Step 1. Where the surface itself is left open, a few coefficients are pinned in the Hessian."""
        null = self.penalty.null_space
        n_null = null.shape[1]
        if n_null == 1 and not rows.width and rows.events.any():
            found = Identification(rows.exposure > 0, np.ones(1, dtype=bool), np.zeros(1), np.zeros((1, 0)))
        else:
            unpenalized = sparse.hstack([null[rows.node], rows.design])
            found = identify_columns(unpenalized, rows.events, rows.exposure)

        def on_nodes_and_columns(directions: Floats) -> Floats:
            return np.concatenate([null @ directions[:n_null], directions[n_null:]])

        self._kept = found.kept[n_null:]
        self.rows = rows.restricted(found.usable, self._kept)
        self._unidentified = Unidentified.of(
            rows.n, on_nodes_and_columns(found.separating), on_nodes_and_columns(found.directions)
        )
        # The directions are in the order of their aliased columns, so those within the surface come first.
        within_surface = found.directions[:n_null, : np.count_nonzero(~found.kept[:n_null])]
        self._pins = np.zeros(rows.n)
        self._pins[pivot_nodes(null @ within_surface)] = rows.events.mean() or 1.0

    def differences(self, theta: Floats) -> Floats:
        """D eta."""
        return self.penalty.stacked @ theta[: self.rows.n]

    def _difference_weights(self, kappa: Floats) -> Floats:
        return np.minimum(kappa, self.kappa_limit)[self.penalty.kappa_of_row] * self._reweighting

    def reweighted(self, weights: Floats) -> Ridge:
        """From now on, with the penalty of each difference times a positive weight."""
        self._reweighting = weights
        return self

    def _surface_block(self, weights: Floats, difference_weights: Floats) -> tuple[Floats, Floats]:
        """The diagonal and the other entries of A."""
        diagonal, entries = self._gram.at(difference_weights)
        return diagonal + self.rows.by_node(weights) + self._pins, entries

    def solve(self, kappa: Floats, tolerance: float = TOLERANCE) -> bool:
        """Step 2: move to the fit at ``kappa``; False if ``maxiter`` steps did not reach it."""
        difference_weights = self._difference_weights(kappa)
        stale = _ROUGH_STALE if tolerance > TOLERANCE else _STALE

        def solve_working_model(theta: Floats, weights: Floats, residuals: Floats) -> Floats:
            if self._staleness(theta, difference_weights) > stale:
                self._hessian.factor_surely(weights, *self._surface_block(weights, difference_weights))
                self._factored_at = theta, difference_weights
            score = self.rows.sums(residuals).copy()
            score[: self.rows.n] -= self._from_differences @ (difference_weights * self.differences(theta))
            return self._hessian.solve(score)

        if self._is_flat:
            self._is_flat = False
            self._start_from_observed_rates(difference_weights, solve_working_model)
            self._factored_at = None
        self.theta, converged = newton(self.rows, self.theta, solve_working_model, self._maxiter, tolerance)
        return converged

    def _staleness(self, theta: Floats, difference_weights: Floats) -> float:
        """The largest relative change of a row's or a difference's weight since the last factor."""
        if self._factored_at is None:
            return np.inf
        old_theta, old_weights = self._factored_at
        change = np.abs(self.rows.linear(theta - old_theta)).max()
        if difference_weights is not old_weights:
            ratio = (difference_weights + 1e-100) / (old_weights + 1e-100)
            change = np.abs(np.log(ratio)).max(initial=change)
        return float(change)

    def _start_from_observed_rates(self, difference_weights: Floats, solve: Solve) -> None:
        """From a flat start, Newton's method takes a step for each factor e that a rate lies below it."""
        likelihood, flat = self.rows.likelihood, self.rows.linear(self.theta)
        flat_mean = likelihood.mean(flat)
        log_ratio = np.log((likelihood.caused(flat) + _PRIOR_EVENTS) / (flat_mean + _PRIOR_EVENTS))
        weights = flat_mean * np.exp(log_ratio)
        step = solve(self.theta, weights, weights * log_ratio)
        penalty = difference_weights @ self.differences(step) ** 2 / 2
        if likelihood.loss(flat, self.rows.linear(step)) + penalty < 0:
            self.theta = self.theta + step

    def response_to(self, pull: Floats) -> Floats:
        """inv(H) D' pull: how theta moves under a pull on the differences, by the last step's factor."""
        return self._hessian.solve(np.append(self._from_differences @ pull, np.zeros(self.rows.width)))

    def curvature(self, kappa: Floats) -> Curvature:
        """Step 3, at the present theta. Its covariance holds until this ridge is used again."""
        rows = self.rows
        weights = rows.working(self.theta)[0]
        factor, difference_weights = self._factor, self._difference_weights(kappa)
        is_definite = factor.factor(*self._surface_block(weights, difference_weights))
        if self._has_one_factor:
            self._factored_at = (self.theta, difference_weights) if is_definite else None
        if not is_definite:
            raise np.linalg.LinAlgError("The penalized information is singular. Use a smaller kappa.")

        def draw(rng: np.random.Generator, count: int) -> Floats:
            return factor.colour(rng.standard_normal((rows.n, count)))

        inverse = factor.inverse()
        covariance = Covariance(rows, weights, inverse.diagonal, factor.solve, draw)
        difference_variances = self._gram.quadratic_forms(inverse)
        if rows.width:
            difference_variances += covariance.through_beta(self.penalty.stacked @ covariance.shift)
        return Curvature(
            covariance,
            factor.log_determinant() + covariance.schur_log_determinant,
            weights * covariance.of_rows(rows.node, rows.design if rows.width else None),
            difference_variances,
        )

    @cached_property
    def _factor(self) -> InvertibleFactor:
        return analyse_grid(self.rows.n, self._gram.low, self._gram.high)

    @cached_property
    def _hessian(self) -> Hessian:
        return Hessian(self.rows, self._gram.low, self._gram.high, self._factor_for_steps)

    @property
    def _steps_by_backend(self) -> bool:
        """The back end is faster while the factor is too sparse for dense blocks."""
        return self.penalty.is_first_order and len(self._gram.low) <= SUPERNODAL_ENTRIES

    @property
    def _has_one_factor(self) -> bool:
        """Whether the factor that inverts also serves the steps."""
        return not self._steps_by_backend and not self.rows.width

    def _factor_for_steps(self, n: int, low: Ints, high: Ints) -> Factor:
        if self._steps_by_backend:
            return analyse(n, low, high, self._backend, self.rows.width)
        return self._factor if self._has_one_factor else FrontalFactor(n, low, high)

    def estimate(self, converged: bool, curvature: Curvature | None = None) -> Estimate:
        """The present fit. Without its curvature it has no effective df."""
        eta, beta = np.split(self.theta, [self.rows.n])
        edf = np.nan if curvature is None else float(curvature.leverage.sum())
        return Estimate(
            self._label, eta, spread(beta, self._kept), self._kept, self._unidentified, edf, converged
        )

    def move_to(self, eta: Floats, beta: Floats) -> Ridge:
        self.theta = np.append(eta, beta[self._kept])
        self._is_flat = False
        return self


def ridge_path(ridge: Ridge, kappas: Floats, rough: bool = False) -> list[Estimate]:
    """The fit at each row of increasing kappas. ``rough`` fits stop early and have no effective df."""
    estimates = []
    # The stiffest fit is nearest to the constant that the solver starts from.
    for kappa in kappas[::-1]:
        converged = ridge.solve(kappa, _ROUGH_TOLERANCE if rough else TOLERANCE)
        estimates.append(ridge.estimate(converged, None if rough else ridge.curvature(kappa)))
    return estimates[::-1]
