"""Regression on any design: find what has an estimate, then fit that."""

import numpy as np
from scipy import linalg, sparse

from apcreg._memory import require_memory
from apcreg._parallel import one_thread
from apcreg._typing import Floats, Mask
from apcreg.models.classical._estimate import IdentifiedEstimate, conditioner
from apcreg.solver._identify import independent_columns, null_directions, vanishing_rows
from apcreg.solver._likelihood import Likelihood
from apcreg.solver._regression import Regression

_MAX_ITERATIONS = 100
# So many matrices of columns x columns are alive at once.
_DENSE_COPIES = 8


@one_thread()
def fit_rates(design: sparse.csr_array, likelihood: Likelihood, method: str) -> IdentifiedEstimate:
    """Fit log rates by ``"ml"`` or ``"wls"``. Rows without exposure are ignored."""
    rows = np.flatnonzero(likelihood.exposure > 0)
    design, likelihood = design[rows], likelihood.taken(rows)
    events = likelihood.events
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
    regression = Regression(design[active][:, kept], likelihood.taken(active))

    if method == "ml":
        coef, converged = _maximum_likelihood(regression)
        weights = regression.working(coef)[0]
    else:
        weights, converged = wls_counts(events), True
        coef = regression.least_squares(np.log(weights / regression.exposure), weights)
    root = linalg.solve_triangular(regression.factor(weights).T, np.eye(len(kept)))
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


def _gram(design: sparse.csr_array) -> Floats:
    return (design.T @ design).toarray()


def _maximum_likelihood(regression: Regression) -> tuple[Floats, bool]:
    # The start is the fit of the log rates, with the zeros filled in.
    events, exposure = regression.likelihood.events, regression.exposure
    filled = np.where(events > 0, events, np.minimum(exposure * events.sum() / exposure.sum(), 0.5))
    start = regression.least_squares(np.log(filled / exposure), filled)
    try:
        return regression.fit(start, _MAX_ITERATIONS)
    except (np.linalg.LinAlgError, ValueError):
        return start, False
