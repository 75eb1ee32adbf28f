"""Poisson regression on any design: find what has an estimate, then hand that to statsmodels' GLM."""

import warnings

import numpy as np
from scipy import linalg, sparse

from apcreg._errors import DataError
from apcreg._parallel import one_thread
from apcreg._typing import Floats, Mask
from apcreg.classical._estimate import Estimate, conditioner
from apcreg.solver._identify import independent_columns, null_directions, vanishing_rows

_MAX_ENTRIES = 100_000_000
_MAX_ITERATIONS = 100


@one_thread()
def fit_rates(design: sparse.csr_array, events: Floats, exposure: Floats, method: str) -> Estimate:
    """Fit log rates by ``"ml"`` or ``"wls"``. Rows without exposure are ignored."""
    rows = np.flatnonzero(exposure > 0)
    design, events, exposure = design[rows], events[rows], exposure[rows]
    _check_size(*design.shape)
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
    return Estimate(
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


def _maximum_likelihood(design: sparse.csr_array, events: Floats, exposure: Floats) -> tuple[Floats, bool]:
    from statsmodels.genmod.families import Poisson
    from statsmodels.genmod.generalized_linear_model import GLM

    # The GLM's steps are not damped, so it starts close: at the fit of the log rates, zeros filled in.
    filling = np.minimum(exposure * events.sum() / exposure.sum(), 0.5)
    start = _least_squares(design, np.where(events > 0, events, filling), exposure)
    # Its warnings name its own internals; the caller reports a failure.
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        model = GLM(events, design.toarray(), Poisson(), offset=np.log(exposure), hasconst=True)
        try:
            fit = model.fit(start, _MAX_ITERATIONS, "newton", max_start_irls=0, skip_hessian=True, disp=False)
        except np.linalg.LinAlgError:
            return start, False
        if not model.loglike(fit.params) >= model.loglike(start) - 1e-6 * max(events.sum(), 1):
            return start, False
    return np.asarray(fit.params), bool(fit.mle_retvals["converged"])


def _check_size(n_rows: int, n_columns: int) -> None:
    if max(n_rows, n_columns) * n_columns > _MAX_ENTRIES:
        raise DataError(
            f"A design of {n_rows:,} rows and {n_columns:,} columns is past the limit of {_MAX_ENTRIES:,} "
            "entries. Use splines (knots=) or wider intervals (coarsen())."
        )
