"""The paper's last proposal: count the second differences that are not 0, instead of the first.

Such a difference is a *bend*, and a line of bends is a *crease*. Between creases the log hazard is linear
along each axis.

The adaptive ridge on second differences does badly here: a penalty weak enough to keep a crease, which is
dozens of bends, also keeps scattered bends that follow the noise. So only straight creases are sought, and
the objective is  l + kappa / 2 * (their df):

1. Find the best folds with ever more creases (``_hinges``), and take the one that suits kappa.
2. Refit with the other second differences held at 0. That is a ridge which is rigid except at the bends, so
   the smooth solver gives the fit with any covariates, its df and its covariance.
3. Creases that cross free more parameters than the search counts. So the fold takes on the deviance and df of
   its refit, and if another then suits kappa better, that is refitted in turn.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from apcreg._typing import Floats, Mask
from apcreg.solver._covariance import Covariance
from apcreg.solver._estimate import Estimate
from apcreg.solver._poisson import rates
from apcreg.solver._rows import Rows
from apcreg.solver.creases._hinges import Fold, first_least, straight_creases
from apcreg.solver.smooth._penalty import Penalty
from apcreg.solver.smooth._reml import optimize_reml
from apcreg.solver.smooth._ridge import Ridge

# The share of the ridge's stiffest kappa that holds a difference at 0, and leaves the variances six digits.
_RIGID = 0.03
# A bend keeps this much penalty, a standard deviation of 10, so that a piece without events stays finite.
_SLACK = 0.01
# A smaller second difference of an exactly piecewise linear surface is rounding.
_STRAIGHT = 1e-9


def crease_cost(edf: float, n_cells: int, sample_size: float) -> float:
    """Each parameter costs its value, as in BIC, and its place."""
    return edf * float(np.log(sample_size) + np.log(n_cells))


class PiecewiseLinear:
    """One data set under the second differences ``operator``, on cells with the given centres (2 x cells)."""

    def __init__(
        self, rows: Rows, operator: sparse.csr_array, centres: Floats, backend: str, maxiter: int
    ) -> None:
        self._rows = rows
        self._operator = operator
        self._centres = centres
        self._ridge = Ridge(rows, Penalty([operator]), backend, maxiter)
        self._kappa = _RIGID * self._ridge.kappa_limit

    def path(self, kappas: Floats) -> Iterator[Estimate]:
        """The fit at each of some increasing kappas."""
        beta: Floats = np.zeros(0)
        if self._rows.width:
            # A smooth surface keeps the creases from biasing the coefficients during the search.
            beta = optimize_reml(self._ridge.reweighted(np.ones(self._operator.shape[0])), 1.0)[
                0
            ].estimate.beta
        cells = self._rows.offset_by(beta)
        folds = straight_creases(
            cells, self._centres, crease_cost(1, cells.n, cells.events.sum() + 1), kappas[0]
        )  # 1.
        deviances = np.array([fold.deviance for fold in folds])
        dfs = np.array([fold.df for fold in folds], dtype=float)
        fits = {0: self._refit_of(folds[0])}
        for kappa in kappas:
            while (best := first_least(deviances + kappa * dfs)) not in fits:
                fit = fits[best] = self._refit_of(folds[best])  # 2.
                with np.errstate(divide="ignore"):
                    log_hazard = np.log(rates(self._rows.by_node(fit.mean(self._rows)), cells.exposure))
                deviances[best] = cells.likelihood.deviance(
                    np.where(cells.exposure > 0, log_hazard, -np.inf)
                )  # 3.
                dfs[best] = fit.edf - fits[0].edf
            yield fits[best]

    def _refit_of(self, fold: Fold) -> Estimate:
        return self.refit(np.abs(self._operator @ fold.log_hazard) > _STRAIGHT)

    def refit(self, bends: Mask) -> Estimate:
        ridge = self._bent_at(bends)
        converged = ridge.solve(self._kappa)
        estimate = ridge.estimate(converged, ridge.curvature(self._kappa))
        # The slack and the finite rigidity leave the df a trifle off a whole number.
        return replace(estimate, edf=round(estimate.edf), bends=bends)

    def covariance(self, estimate: Estimate) -> Covariance:
        assert estimate.bends is not None
        ridge = self._bent_at(estimate.bends).move_to(estimate.eta, estimate.beta)
        return ridge.curvature(self._kappa).covariance

    def _bent_at(self, bends: Mask) -> Ridge:
        return self._ridge.reweighted(np.where(bends, _SLACK / self._kappa[0], 1.0))
