"""Poisson regression on any design: find what has an estimate, then fit that."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from apcreg._memory import require_memory
from apcreg._parallel import one_thread
from apcreg._typing import Floats, Mask
from apcreg.models.classical._estimate import IdentifiedEstimate, conditioner
from apcreg.solver._identify import independent_columns, null_directions, vanishing_rows
from apcreg.solver._newton import LARGEST_LOG_RATE, newton

_MAX_ITERATIONS = 100
# So many matrices of columns x columns are alive at once.
_DENSE_COPIES = 8


@one_thread()
def fit_rates(design: sparse.csr_array, events: Floats, exposure: Floats, method: str) -> IdentifiedEstimate:
    """Fit log rates by ``"ml"`` or ``"wls"``. Rows without exposure are ignored."""
    rows = np.flatnonzero(exposure > 0)
    design, events, exposure = design[rows], events[rows], exposure[rows]
    require_memory(
        _DENSE_COPIES * 8.0 * design.shape[1] ** 2,
        f"A design of {design.shape[1]:,} columns",
        "Use splines (knots=) or wider intervals (coarsen()).",
    )
    aliased, unidentified = find_aliased(design, events)
    free = sparse.csr_array(np.eye(len(aliased))[:, ~aliased])
    basis = free @ conditioner(design @ free)
    design = design @ basis

    at_zero = vanishing_rows(design, events)[0] if method == "ml" else np.zeros(len(rows), dtype=bool)
    active = np.flatnonzero(~at_zero)
    gram = _gram(design[active])
    kept, unbounded = np.flatnonzero(independent_columns(gram)), null_directions(gram)
    vanishing = np.unique((design[np.flatnonzero(at_zero)] @ unbounded).round(9), axis=0)
    design, events, exposure = design[active][:, kept], events[active], exposure[active]

    if method == "ml":
        coef, converged = _maximum_likelihood(design, events, exposure)
        weights = exposure * np.exp(design @ coef)
    else:
        weights, converged = wls_counts(events), True
        coef = _least_squares(design, weights, exposure)
    root = linalg.solve_triangular(linalg.cholesky(_gram(design, weights)), np.eye(len(kept)))
    return IdentifiedEstimate(
        basis[:, kept] @ coef,
        basis[:, kept] @ root,
        aliased,
        unidentified,
        basis @ unbounded,
        vanishing,
        int((~aliased).sum()),
        converged,
    )


def find_aliased(design: sparse.csr_array, events: Floats) -> tuple[Mask, Floats]:
    """The columns to fix at 0, and the null space of the design."""
    # Columns without events go first: fixing one of them at 0 would send all the others to infinity.
    order = np.argsort(abs(design).T @ events > 0, kind="stable")
    shuffle = sparse.csr_array(np.eye(len(order))[:, order])
    basis = shuffle @ conditioner(design @ shuffle)
    gram = _gram(design @ basis)
    return ~independent_columns(gram)[np.argsort(order)], basis @ null_directions(gram)


def wls_counts(events: Floats) -> Floats:
    """The counts of the NCI tool, which takes their logarithm."""
    return np.where(events > 0, events, 0.1)


def _gram(design: sparse.csr_array, weights: Floats | None = None) -> Floats:
    weighted = design if weights is None else design.multiply(weights[:, None])
    return (design.T @ weighted).toarray()


def _least_squares(design: sparse.csr_array, counts: Floats, exposure: Floats) -> Floats:
    factor = linalg.cho_factor(_gram(design, counts))
    return linalg.cho_solve(factor, design.T @ (counts * np.log(counts / exposure)))


class _Regression(NamedTuple):
    """The rows, as Newton's method takes them."""

    design: sparse.csr_array
    events: Floats
    exposure: Floats

    def linear(self, theta: Floats) -> Floats:
        return self.design @ theta

    def mean(self, theta: Floats) -> Floats:
        return self.exposure * np.exp(np.minimum(self.linear(theta), LARGEST_LOG_RATE))


def _maximum_likelihood(design: sparse.csr_array, events: Floats, exposure: Floats) -> tuple[Floats, bool]:
    # The start is the fit of the log rates, with the zeros filled in.
    filling = np.minimum(exposure * events.sum() / exposure.sum(), 0.5)
    start = _least_squares(design, np.where(events > 0, events, filling), exposure)

    def solve(theta: Floats, weights: Floats, residuals: Floats) -> Floats:
        return linalg.cho_solve(linalg.cho_factor(_gram(design, weights)), design.T @ residuals)

    try:
        return newton(_Regression(design, events, exposure), start, solve, _MAX_ITERATIONS)
    except (np.linalg.LinAlgError, ValueError):
        return start, False
