"""A fit as numbers: log hazards with their covariance, whatever kind of model gave them."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from apcreg._typing import Floats, Ints
from apcreg.inference._data import ModelData
from apcreg.inference._points import Points, cell_points, find_points
from apcreg.inference._prediction import Prediction, scaled
from apcreg.solver._folds import Sample


@dataclass(frozen=True, eq=False)
class Surface:
    """What other parts of the package may know of a result. ``surface_of(results)`` gives one.

    The functions are the model's own, without any offset. The methods give whole hazards.
    """

    data: ModelData
    description: str  # a few words on the kind of fit
    caveat: str  # why the limits may be too narrow, as a sentence; empty if they are not
    regions: Ints | None  # the region of each cell, if the regions were searched for
    log_hazard: Callable[[Points], Floats]
    variance: Callable[[Points, Any], Floats]
    prediction: Callable[[Points], Prediction]
    refit_rates: Callable[[Sample], Floats]

    def at(self, points: Points) -> Hazards:
        log_hazard = self.log_hazard(points)
        return Hazards(self, points, log_hazard if points.offset is None else log_hazard + points.offset)

    def predicted(self, points: Points) -> Prediction:
        prediction = self.prediction(points)
        return prediction if points.offset is None else scaled(prediction, np.exp(points.offset))

    def without_offset(self) -> Surface:
        """The surface of the hazard over exp(offset): events over the exposure that was fitted."""
        return replace(self, data=replace(self.data, offset=None))

    def rows(self) -> Hazards:
        """The hazard of each row that was fitted."""
        return self.at(find_points(self.data, None, {}))

    def cells(self, covariates: Mapping[str, Any] | None = None) -> Hazards:
        """The hazard of each cell of the grid, at given values of the covariates.

        Without them the rows of each cell are averaged by exposure, or equally in a cell that has none.
        """
        data = self.data
        if covariates or not data.variables:
            return self.at(cell_points(data, covariates or {}))
        weight = np.where(data.table.exposure[data.cell] > 0, data.person_years, 1.0)
        weight = weight / data.by_cell(weight)[data.cell]
        rows = np.arange(len(weight))
        averaging = sparse.csr_array((weight, (data.cell, rows)), shape=(data.grid.n_cells, len(rows)))
        return self.rows().summed(averaging)


@dataclass(frozen=True, eq=False)
class Hazards:
    """Fitted hazards, or weighted sums of them. Their covariance is by the delta method, on the log scale."""

    surface: Surface
    points: Points
    log_hazard: Floats  # NaN where the fit says nothing, and -inf for a hazard of 0
    weights: sparse.csr_array | None = None  # hazards x points; None if each hazard is that of one point

    @property
    def hazard(self) -> Floats:
        return np.exp(self.log_hazard)

    def summed(self, weights: Any) -> Hazards:
        """``weights @ hazard``, for weights of at least 0: a standardized rate, or a cumulative hazard.

        A sum is NaN if it has no term or an unknown one.
        """
        weights = sparse.csr_array(weights, copy=True)
        weights.eliminate_zeros()
        total = np.where(np.diff(weights.indptr) > 0, weights @ self.hazard, np.nan)
        on_points = weights if self.weights is None else sparse.csr_array(weights @ self.weights)
        with np.errstate(divide="ignore"):
            return Hazards(self.surface, self.points, np.log(total), on_points)

    def variance(self, contrasts: Any = None) -> Floats:
        """The variance of each log hazard, or of each row of ``contrasts @ log_hazard``."""
        is_unknown = ~np.isfinite(self.log_hazard)
        if contrasts is None:
            slopes = None if self.weights is None else self._slopes()
        else:
            contrasts = sparse.csr_array(contrasts, copy=True)
            contrasts.eliminate_zeros()
            is_unknown = abs(contrasts) @ is_unknown.astype(float) > 0
            slopes = contrasts if self.weights is None else sparse.csr_array(contrasts @ self._slopes())
        variance = self.surface.variance(self.points, slopes)
        return np.where(is_unknown, np.nan, np.maximum(variance, 0))

    def covariance(self, contrasts: Any) -> Floats:
        """The covariance matrix of a few rows of ``contrasts @ log_hazard``."""
        contrasts = sparse.csr_array(contrasts)
        first, second = np.triu_indices(contrasts.shape[0], 1)
        own = self.variance(contrasts)
        covariance = np.diag(own)
        of_pairs = self.variance(contrasts[first] + contrasts[second])
        covariance[first, second] = covariance[second, first] = (of_pairs - own[first] - own[second]) / 2
        return covariance

    def prediction(self) -> Prediction:
        """The hazards with standard errors and limits."""
        if self.weights is None:
            return self.surface.predicted(self.points)
        index = pd.RangeIndex(len(self.log_hazard))
        return Prediction(index, self.log_hazard, np.sqrt(self.variance()), self._limit_at_zero)

    def _limit_at_zero(self, alpha: float) -> Floats:
        assert self.weights is not None
        return self.weights @ self.surface.predicted(self.points).conf_int(alpha)[:, 1]

    def _slopes(self) -> sparse.csr_array:
        """The derivative of each log hazard by that of each point, which is the point's share of the sum."""
        assert self.weights is not None
        slopes = self.weights.copy()
        terms = slopes.data * self.surface.at(self.points).hazard[slopes.indices]
        totals = np.repeat(self.hazard, np.diff(slopes.indptr))
        is_known = np.isfinite(totals) & (totals > 0)
        slopes.data = np.divide(terms, totals, out=np.zeros(len(terms)), where=is_known)
        slopes.eliminate_zeros()
        return slopes
