"""Smooth surfaces: Poisson IRLS under a quadratic penalty."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from apcreg._typing import Floats
from apcreg.solver._estimate import Estimate, no_gaps, spread
from apcreg.solver._identify import independent_columns, null_directions, vanishing_rows
from apcreg.solver._newton import TOLERANCE, Hessian, damping, negative_gradient
from apcreg.solver._rows import Rows
from apcreg.solver.linear._cholesky import Factor, analyse
from apcreg.solver.linear._inverse import Inverse
from apcreg.solver.smooth._covariance import Covariance
from apcreg.solver.smooth._penalty import Penalty, pivot_nodes

# Past this ratio of penalty to information the fit is at its limit, and rounding would swamp the data.
_STIFFEST = 1e11


class Curvature(NamedTuple):
    """What the inverse Hessian says at one fit."""

    covariance: Covariance
    inverse: Inverse
    mean: Floats
    leverage: Floats


class Ridge:
    """One data set under one penalty. Each solve starts from the last."""

    def __init__(self, rows: Rows, penalty: Penalty, maxiter: int) -> None:
        self.penalty, self._maxiter, self._label = penalty, maxiter, np.arange(rows.n, dtype=np.int32)
        self._pinned = np.zeros(rows.n)
        self.rows = self._identified(rows)
        self.theta: Floats = np.zeros(rows.n + self.rows.width)
        self.theta[: rows.n] = np.log(
            max(self.rows.events.sum(), 1e-300) / max(self.rows.exposure.sum(), 1e-300)
        )
        self._hessian = Hessian(self.rows, penalty.low, penalty.high, penalty.backend)
        largest = np.maximum(penalty.diagonals.max(axis=1), 1e-100)
        self.kappa_limit = _STIFFEST * max(rows.events.sum(), 1e-8) / rows.n / largest

    def _identified(self, rows: Rows) -> Rows:
        """Set aside what the unpenalized part, the penalty's null space and the design, leaves open."""
        null = self.penalty.null_space
        k = null.shape[1]
        self._kept, self._gaps = np.ones(rows.width, dtype=bool), no_gaps(rows.n + rows.width)
        if k == 1 and not rows.width and rows.events.any():
            return rows
        free = sparse.csr_array(sparse.hstack([null[rows.node], rows.design]))
        usable = rows.exposure > 0
        vanishing, fading = vanishing_rows(free[np.flatnonzero(usable)], rows.events[usable])
        usable[usable] = ~vanishing
        gram = (free[np.flatnonzero(usable)].T @ free[np.flatnonzero(usable)]).toarray()
        kept = independent_columns(gram)
        self._kept = kept[k:]
        if not kept.all():
            directions = np.column_stack([fading, null_directions(gram)])
            self._gaps = np.vstack([null @ directions[:k], directions[k:]])
            self._pinned[pivot_nodes(self._gaps[: rows.n, 1 : 1 + np.sum(~kept[:k])])] = (
                rows.events.mean() or 1.0
            )
        return rows.reduced(~usable, self._kept)

    def _matrix(self, kappa: Floats) -> tuple[Floats, Floats]:
        kappa = np.minimum(kappa, self.kappa_limit)
        return kappa @ self.penalty.diagonals + self._pinned, kappa @ self.penalty.entries

    def solve(self, kappa: Floats, tolerance: float = TOLERANCE) -> bool:
        rows, penalty, matrix = self.rows, self.penalty, self._matrix(kappa)
        weight = np.minimum(kappa, self.kappa_limit)[penalty.axis_of_row]
        drift = np.inf
        for _ in range(self._maxiter):
            mean = rows.mean(self.theta)
            # While the means have hardly changed, the last factor serves nearly as well as a new one.
            if drift > 0.03:
                self._hessian.factor_surely(mean, *matrix)
                drift = 0.0
            force = penalty.transposed @ (weight * (penalty.stacked @ self.theta[: rows.n]))
            step = self._hessian.solve(negative_gradient(rows, mean, force))
            change = rows.linear(step)
            self.theta = self.theta + damping(rows, change) * step
            length = float(np.abs(change).max())
            if length < tolerance:
                return True
            drift += length
        return False

    def curvature(self, kappa: Floats) -> Curvature:
        rows, penalty = self.rows, self.penalty
        mean, (diagonal, entries) = rows.mean(self.theta), self._matrix(kappa)
        diagonal = diagonal + rows.by_node(mean)
        inverse = penalty.invert(diagonal, entries)
        factors: list[Factor] = []  # made on first use

        def solve(right: Floats) -> Floats:
            if not factors:
                factors.append(analyse(rows.n, penalty.low, penalty.high, penalty.backend))
                factors[0].factor(diagonal, entries)
            return factors[0].solve(right)

        covariance = Covariance(rows, mean, inverse.diagonal, solve)
        return Curvature(
            covariance,
            inverse,
            mean,
            mean * covariance.of_rows(rows.node, rows.design if rows.width else None),
        )

    def response_to(self, force: Floats) -> Floats:
        """How each row's log rate moves under a force on the nodes, at the last solution."""
        return self.rows.linear(self._hessian.solve(np.append(force, np.zeros(self.rows.width))))

    def estimate(self, converged: bool, curvature: Curvature | None) -> Estimate:
        n = self.rows.n
        edf = np.nan if curvature is None else float(curvature.leverage.sum())
        beta = spread(self.theta[n:], self._kept)
        return Estimate(self._label, self.theta[:n], beta, self._kept, self._gaps, edf, converged)

    def move_to(self, estimate: Estimate) -> Ridge:
        self.theta = np.append(estimate.eta, estimate.beta[self._kept])
        return self


def ridge_path(ridge: Ridge, kappas: Iterable[Floats], rough: bool) -> Iterator[Estimate]:
    """A ``rough`` path is only to be scored: it stops a step sooner and has no effective df."""
    for kappa in kappas:
        converged = ridge.solve(kappa, 1e-2 if rough else TOLERANCE)
        yield ridge.estimate(converged, None if rough else ridge.curvature(kappa))
