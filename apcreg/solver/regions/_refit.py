"""The unpenalized fit of a partition: a level for each region, beside the design."""

import numpy as np
from scipy import linalg

from apcreg._typing import Floats, Ints, Mask
from apcreg.solver._estimate import Estimate, no_gaps, spread
from apcreg.solver._identify import independent_columns, null_directions, vanishing_combination
from apcreg.solver._newton import TOLERANCE, damping
from apcreg.solver._poisson import rates
from apcreg.solver._rows import Rows


def refit(rows: Rows, label: Ints, start: Floats | None = None) -> Estimate:
    """A region without events gets the level minus infinity, and one without exposure NaN."""
    rows, label = rows.merged(label), label.astype(np.int32)
    if rows.patterns is None:
        return Estimate(label, _levels(rows), np.zeros(0), np.zeros(0, dtype=bool), no_gaps(rows.n), rows.n)
    exposed = rows.exposure > 0
    usable = exposed & (rows.by_node(rows.events) > 0)[rows.node]
    fading = np.zeros(rows.n + rows.width)
    if (usable & (rows.events == 0)).any():
        directions = _open_directions(rows, rows.events > 0)[1]
        vanishing, combination = vanishing_combination(
            rows.linear(directions) * (usable & (rows.events == 0))[:, None]
        )
        usable, fading = usable & ~vanishing, directions @ combination
    kept, directions = _open_directions(rows, usable)
    rank = kept if np.array_equal(usable, exposed) else _open_directions(rows, exposed)[0]
    working = rows.reduced(~usable, kept)
    beta, converged = _coefficients(working, None if start is None else start[kept])
    gaps = np.column_stack([fading, directions]) if directions.size else directions
    levels = _levels(working.offset_by(beta))
    levels[(rows.by_node(rows.events) == 0) & (rows.by_node(rows.exposure) > 0)] = -np.inf
    return Estimate(label, levels, spread(beta, kept), kept, gaps, rows.n + int(rank.sum()), converged)


def _levels(rows: Rows) -> Floats:
    with np.errstate(divide="ignore"):
        return np.log(rates(rows.events, rows.exposure))


def _within_regions(rows: Rows, weights: Floats) -> tuple[Floats, Floats, Floats]:
    """The Gram matrix of the design about its region means, those means, and the columns' squared sizes."""
    sums, total, gram = rows.node_sums(weights), rows.by_node(weights), rows.gram(weights)
    means = sums / np.where(total > 0, total, 1.0)[:, None]
    return gram - sums.T @ means, means, np.diagonal(gram)


def _open_directions(rows: Rows, used: Mask) -> tuple[Mask, Floats]:
    """The columns that the regions and earlier columns do not span, and the directions of the others."""
    gram, means, norms = _within_regions(rows, used.astype(float))
    kept = independent_columns(gram, norms)
    basis = no_gaps(rows.width) if kept.all() else null_directions(gram, norms)
    return kept, np.vstack([-means @ basis, basis])


def _coefficients(rows: Rows, start: Floats | None) -> tuple[Floats, bool]:
    """Newton's method on the likelihood with the levels profiled out."""
    if rows.patterns is None:
        return np.zeros(0), True
    events = rows.by_node(rows.events)

    def profiled_mean(beta: Floats) -> Floats:
        linear = np.where(rows.exposure > 0, rows.linear(np.append(np.zeros(rows.n), beta)), -np.inf)
        mean = rows.exposure * np.exp(linear - linear.max())
        return mean * (events / np.maximum(rows.by_node(mean), 1e-300))[rows.node]

    beta: Floats = np.zeros(rows.width)
    if start is not None:
        counted = rows.events > 0
        beta = max(
            start, beta, key=lambda b: rows.events[counted] @ np.log(profiled_mean(b)[counted] + 1e-300)
        )
    for _ in range(200):
        mean = profiled_mean(beta)
        gram, means, norms = _within_regions(rows, mean)
        factor = linalg.cho_factor(gram + np.diag(1e-14 * norms))
        step = linalg.cho_solve(factor, rows.sums(rows.events - mean)[rows.n :])
        change = rows.linear(np.append(-means @ step, step)) * (rows.exposure > 0)
        beta = beta + damping(rows, change) * step
        if np.abs(change).max() < TOLERANCE:
            return beta, True
    return beta, False
