"""The paper's last proposal: count the second differences that are not 0, instead of the first.

Such a difference is a *bend*, and a line of bends is a *crease*. Between creases the log hazard is linear
along each axis.

1. Run the adaptive ridge on second differences, and cut as for regions.
2. Refit without penalty, with the other second differences held at 0. That is a ridge which is rigid except
   at the bends, so the smooth solver gives the fit, its df and its covariance.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from apcreg._typing import Floats, Mask
from apcreg.solver._covariance import Covariance
from apcreg.solver._estimate import Estimate
from apcreg.solver._rows import Rows
from apcreg.solver.regions._differences import SparseDifferences
from apcreg.solver.regions._strides import StridingRidge
from apcreg.solver.smooth._components import Component, Components
from apcreg.solver.smooth._penalty import Penalty
from apcreg.solver.smooth._ridge import Ridge

# The share of the ridge's stiffest kappa that holds a difference at 0, and leaves the variances six digits.
_RIGID = 0.03
# A bend keeps this much penalty, a standard deviation of 10, so that a piece without events stays finite.
_SLACK = 0.01
# A smaller second difference of an exactly piecewise linear surface is rounding.
_STRAIGHT = 1e-9


def crease_cost(edf: float, n_cells: int, sample_size: float) -> float:
    """Each parameter costs its value, as in BIC, and its place. A straight crease has about two."""
    return edf * float(np.log(sample_size) + np.log(n_cells))


class PiecewiseLinear:
    """One data set under the second differences ``operator``. Those of weight 0 are always free to bend."""

    def __init__(
        self, rows: Rows, operator: sparse.csr_array, weight: Floats, backend: str, maxiter: int
    ) -> None:
        self._operator = operator
        self._weight = weight
        self._backend = backend
        self._maxiter = maxiter
        self._ridge = Ridge(rows, Components([Component.of_nodes(Penalty([operator]))]), backend, maxiter)
        self._kappa = _RIGID * self._ridge.kappa_limit

    def path(self, kappas: Iterable[float]) -> Iterator[Estimate]:
        """The fit at each of some increasing kappas. Each starts from the one before."""
        ridge = self._ridge
        edges = SparseDifferences(self._operator, self._weight)
        adaptive = StridingRidge(ridge.rows, edges, 0.0, self._backend, ridge.theta)
        estimate = None
        for kappa in kappas:
            converged = True
            bends = np.full(len(self._weight), kappa == 0)
            if kappa > 0 and (estimate is None or np.any(estimate.bends)):
                converged = adaptive.solve(kappa, self._maxiter)  # 1.
                bends = adaptive.borders()
            if estimate is None or not np.array_equal(bends, np.asarray(estimate.bends)):
                estimate = self.refit(bends)  # 2.
            yield estimate.converged_if(converged)

    def refit(self, bends: Mask) -> Estimate:
        ridge = self._bent_at(bends)
        converged = ridge.solve(self._kappa)
        estimate = ridge.estimate(converged, ridge.curvature(self._kappa))
        # The slack and the finite rigidity leave the df a trifle off a whole number.
        return replace(estimate, edf=round(estimate.edf), bends=bends)

    def refit_like(self, surface: Floats) -> Estimate:
        """The best fit with the creases of a piecewise linear surface."""
        return self.refit((np.abs(self._operator @ surface) > _STRAIGHT) | (self._weight == 0))

    def covariance(self, estimate: Estimate) -> Covariance:
        assert estimate.bends is not None
        ridge = self._bent_at(estimate.bends).move_to(estimate.eta, estimate.beta)
        return ridge.curvature(self._kappa).covariance

    def _bent_at(self, bends: Mask) -> Ridge:
        return self._ridge.reweighted(np.where(bends, _SLACK / self._kappa[0], 1.0))
