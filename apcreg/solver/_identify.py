"""Which coefficients of a Poisson design have a unique, finite estimate.

Two things stand in the way of one.

*Separation*: along some direction the rates of rows without events fall and no other rate moves, as for a
level of a factor that has no events. The likelihood rises for ever, and in the limit those rows are fitted
at 0 (Haberman 1974, The Analysis of Frequency Data, chapter 2).

*Aliasing*: along some direction no rate moves at all. One coefficient for each such direction is held at 0.
Once the separated rows are set aside, the separating direction is aliased too.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

from apcreg._typing import Floats, Mask

# A column is aliased if earlier ones leave under this share of its squared length: 1e-5 of the length.
_ALIASED = 1e-10
# A smaller slope of a row along a direction is rounding.
_FLAT = 1e-7


class Identification(NamedTuple):
    """What a fit can rest on, and what the data leave open."""

    usable: Mask  # the rows that are not separated
    kept: Mask  # the columns that are not aliased on those rows
    separating: Floats  # sends the rates of the separated rows to 0; all zeros if there are none
    directions: Floats  # a column for each aliased column, along which no usable row moves


def identify(
    events: Floats,
    usable: Mask,
    aliasing: Callable[[Mask], tuple[Mask, Floats]],
    times: Callable[[Floats], Floats],
) -> Identification:
    """Find separation, then aliasing, among the ``usable`` rows of a design that two functions describe.

    ``aliasing(rows)`` gives the kept columns and the aliased directions on some rows, and ``times``
    multiplies the design by directions.
    """
    without_events = usable & (events == 0)
    kept, directions = aliasing(usable & ~without_events)
    if not directions.shape[1] or not without_events.any():
        return Identification(usable, kept, np.zeros(len(directions)), directions)
    # Only a direction that moves no row with events can separate.
    separated, combination = vanishing_combination(times(directions) * without_events[:, None])
    separating = directions @ combination
    usable = usable & ~separated
    kept, directions = aliasing(usable)
    return Identification(usable, kept, separating, directions)


def identify_columns(design: Any, events: Floats, exposure: Floats) -> Identification:
    """For the unpenalized columns of a model, as a matrix. Of two aliased columns the later one goes."""
    design = sparse.csr_array(design)

    def aliasing(rows: Mask) -> tuple[Mask, Floats]:
        part = design[np.flatnonzero(rows)]
        return aliased_columns((part.T @ part).toarray())

    return identify(events, exposure > 0, aliasing, lambda directions: design @ directions)


def aliased_columns(gram: Floats, norms: Floats | None = None) -> tuple[Mask, Floats]:
    """The columns to keep, and a basis of the null space with one direction for each of the others."""
    kept = independent_columns(gram, norms)
    aliased = np.flatnonzero(~kept)
    directions = np.zeros((len(gram), len(aliased)))
    directions[aliased, np.arange(len(aliased))] = 1.0
    if kept.any() and len(aliased):
        factor = linalg.cho_factor(gram[np.ix_(kept, kept)])
        directions[kept] = -linalg.cho_solve(factor, gram[np.ix_(kept, aliased)])
    return kept, directions


def independent_columns(gram: Floats, norms: Floats | None = None) -> Mask:
    """Keep each column unless those before it span it: a Cholesky factorization that skips tiny pivots.

    ``norms`` are the squared lengths that count as full size, for a Gram matrix of residuals.
    """
    norms = np.diag(gram) if norms is None else norms
    if len(gram):
        lower, failed = linalg.lapack.dpotrf(gram, lower=1)
        if not failed and (lower.diagonal() ** 2 > _ALIASED * norms).all():
            return np.ones(len(gram), dtype=bool)
    kept = np.zeros(len(gram), dtype=bool)
    factor = np.zeros_like(gram, dtype=float)
    for j in range(len(gram)):
        residual = gram[j:, j] - factor[j:, :j] @ factor[j, :j]
        if residual[0] > _ALIASED * norms[j]:
            kept[j] = True
            factor[j:, j] = residual / np.sqrt(residual[0])
    return kept


def null_directions(gram: Floats, norms: Floats | None = None) -> Floats:
    return aliased_columns(gram, norms)[1]


def vanishing_combination(slopes: Floats) -> tuple[Mask, Floats]:
    """The most rows that a combination of the columns makes negative while it makes none positive."""
    n_rows, n_columns = slopes.shape
    vanishing = np.zeros(n_rows, dtype=bool)
    slopes = np.where(np.abs(slopes) > _FLAT, slopes, 0.0)
    moving = np.flatnonzero(slopes.any(axis=1))
    if not len(moving):
        return vanishing, np.zeros(n_columns)
    from scipy.optimize import linprog

    # Maximize the sum of t subject to slopes @ combination + t <= 0 and 0 <= t <= 1.
    solution = linprog(
        np.append(np.zeros(n_columns), -np.ones(len(moving))),
        A_ub=sparse.hstack([sparse.csr_array(slopes[moving]), sparse.eye(len(moving))]),
        b_ub=np.zeros(len(moving)),
        bounds=[(None, None)] * n_columns + [(0, 1)] * len(moving),
    ).x
    combination, falls = np.split(solution, [n_columns])
    vanishing[moving] = falls > 0.5
    return vanishing, combination * vanishing.any()


def vanishing_rows(design: Any, events: Floats) -> tuple[Mask, Floats]:
    """The separated rows of a design whose rows all have exposure, and the separating direction."""
    found = identify_columns(design, events, np.ones(len(events)))
    return ~found.usable, found.separating
