"""Which coefficients of a Poisson design have a unique, finite estimate."""

from typing import Any

import numpy as np
from scipy import linalg, sparse

from apcreg._typing import Floats, Mask

_TOLERANCE = 1e-10


def independent_columns(gram: Floats, norms: Floats | None = None) -> Mask:
    """Keep each column unless those before it span it.

    ``norms`` are the squared lengths that count as full size, for a Gram matrix of residuals.
    """
    norms = np.diag(gram) if norms is None else norms
    kept = np.zeros(len(gram), dtype=bool)
    factor = np.zeros_like(gram, dtype=float)
    for j in range(len(gram)):
        residual = gram[j:, j] - factor[j:, :j] @ factor[j, :j]
        if residual[0] > _TOLERANCE * norms[j]:
            kept[j] = True
            factor[j:, j] = residual / np.sqrt(residual[0])
    return kept


def null_directions(gram: Floats, norms: Floats | None = None) -> Floats:
    """A basis of the null space, one column for each dependent column of the design."""
    kept = independent_columns(gram, norms)
    basis = np.eye(len(gram))[:, ~kept]
    if kept.any() and not kept.all():
        basis[kept] = -linalg.cho_solve(
            linalg.cho_factor(gram[np.ix_(kept, kept)]), gram[np.ix_(kept, ~kept)]
        )
    return basis


def vanishing_combination(slopes: Floats) -> tuple[Mask, Floats]:
    """The most rows that a combination of the columns makes negative while it makes none positive."""
    vanishing, combination = np.zeros(len(slopes), dtype=bool), np.zeros(slopes.shape[1])
    slopes = np.where(np.abs(slopes) > 1e-7, slopes, 0.0)
    rows = np.flatnonzero(slopes.any(axis=1))
    if len(rows):
        from scipy.optimize import linprog

        # Maximize the sum of t subject to slopes @ c + t <= 0 and 0 <= t <= 1.
        solution = linprog(
            np.append(combination, -np.ones(len(rows))),
            A_ub=sparse.hstack([sparse.csr_array(slopes[rows]), sparse.eye(len(rows))]),
            b_ub=np.zeros(len(rows)),
            bounds=[(None, None)] * len(combination) + [(0, 1)] * len(rows),
        ).x
        vanishing[rows] = solution[len(combination) :] > 0.5
        combination = solution[: len(combination)] * vanishing.any()
    return vanishing, combination


def vanishing_rows(design: Any, events: Floats) -> tuple[Mask, Floats]:
    """Rows without events whose fitted mean the likelihood drives to 0, and a direction that does it.

    ``design @ direction`` is at most -1 on those rows and 0 on all others. Give rows with exposure only.
    """
    design = sparse.csr_array(design)
    positive = design[np.flatnonzero(events > 0)]
    basis = null_directions((positive.T @ positive).toarray())
    slopes = design @ basis
    slopes[events > 0] = 0
    vanishing, combination = vanishing_combination(slopes)
    return vanishing, basis @ combination
