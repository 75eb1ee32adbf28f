"""Coefficients of a design that may be aliased or have no finite maximum, and what they identify."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, sparse

from apcreg._typing import Floats, Mask

# Null directions are scaled to move log rates by about 1, so less than this is rounding.
_ROUNDING = 1e-7
_BLOCK_ROWS = 5_000


@dataclass(frozen=True, eq=False)
class IdentifiedEstimate:
    """One solution among many. A contrast is a row of weights on the coefficients."""

    coef: Floats
    root: Floats  # the covariance at scale 1 is root @ root.T
    aliased: Mask  # columns that the others span, fixed at 0
    unidentified: Floats  # directions that move no row with exposure
    unbounded: Floats  # directions that move only rows fitted at 0
    vanishing: Floats  # how the rows fitted at 0 move along ``unbounded``
    rank: int
    converged: bool

    def evaluate(self, contrasts: Any) -> Floats:
        """The limit of each contrast at the maximum: a number, infinite, or NaN if the data leave it open."""
        return np.where(_moves(contrasts @ self.unidentified), np.nan, self._limits(contrasts))

    def params(self) -> Floats:
        """The coefficients, given that the aliased ones are 0."""
        return np.where(self.aliased, np.nan, self._limits(np.eye(len(self.coef))))

    def variances(self, contrasts: Any) -> Floats:
        starts = range(0, contrasts.shape[0], _BLOCK_ROWS)
        blocks = [np.square(contrasts[k : k + _BLOCK_ROWS] @ self.root).sum(axis=1) for k in starts]
        return np.concatenate([np.zeros(0), *blocks])

    def wald(self, contrasts: Floats) -> tuple[float, int]:
        """The statistic at scale 1 that all finite contrasts are 0, and its degrees of freedom."""
        values = self.evaluate(contrasts)
        finite = np.isfinite(values)
        if not finite.any():
            return np.nan, 0
        directions, spreads, _ = np.linalg.svd(contrasts[finite] @ self.root, full_matrices=False)
        real = spreads > 1e-10 * max(spreads[0], np.abs(self.root).max())
        statistic = np.square(values[finite] @ directions[:, real] / spreads[real]).sum()
        return (float(statistic) if real.any() else np.nan), int(real.sum())

    def followed_by(self, second: IdentifiedEstimate, rank: int) -> IdentifiedEstimate:
        """Two stages as one estimate, the second conditional on the first."""
        return IdentifiedEstimate(
            np.append(self.coef, second.coef),
            linalg.block_diag(self.root, second.root),
            np.append(self.aliased, second.aliased),
            linalg.block_diag(self.unidentified, second.unidentified),
            linalg.block_diag(self.unbounded, second.unbounded),
            linalg.block_diag(self.vanishing, second.vanishing),
            rank,
            self.converged and second.converged,
        )

    def _limits(self, contrasts: Any) -> Floats:
        values, motion = contrasts @ self.coef, contrasts @ self.unbounded
        moving = np.flatnonzero(_moves(motion))
        if len(moving):
            patterns, which = np.unique(motion[moving].round(9), axis=0, return_inverse=True)
            values[moving] = np.array([self._infinity(pattern) for pattern in patterns])[which.ravel()]
        return values

    def _infinity(self, motion: Floats) -> float:
        """A contrast falls without bound if it moves as a positive sum of the rows fitted at 0 does."""
        from scipy.optimize import nnls

        motion = motion / np.abs(motion).max()
        for sign in (1, -1):
            if len(self.vanishing) and nnls(self.vanishing.T, sign * motion, maxiter=10_000)[1] < 1e-5:
                return -sign * np.inf
        return np.nan


def _moves(motion: Floats) -> Mask:
    return np.any(np.abs(motion) > _ROUNDING, axis=1)


def conditioner(design: sparse.csr_array) -> sparse.csr_array:
    """An upper triangular change of basis to columns of size 1, the full ones orthogonal.

    Without it the powers of a calendar year would pass for aliased. Indicators stay sparse.
    """
    n_rows, columns = design.shape[0], sparse.csc_array(design)
    sizes = abs(columns).max(axis=0).toarray().ravel()
    change = np.diag(1 / np.where(sizes > 0, sizes, 1.0))
    full = np.flatnonzero(np.diff(columns.indptr) > n_rows / 2)
    basis = np.empty((n_rows, len(full)), order="F")
    done: list[int] = []
    for j in full:
        residual, recipe = columns[:, [j]].toarray().ravel() * change[j, j], change[:, j].copy()
        for _ in range(2):  # the second pass removes the rounding of the first
            overlap = residual @ basis[:, : len(done)] / n_rows
            residual -= basis[:, : len(done)] @ overlap
            recipe -= change[:, done] @ overlap
        size = np.sqrt(np.mean(residual**2))
        if size > 1e-11:
            basis[:, len(done)], change[:, j] = residual / size, recipe / size
            done.append(int(j))
    return sparse.csr_array(change)
