"""The table's years as a forecast shows them: the fitted hazards on squares of age and period."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from apcreg._typing import Floats, Ints
from apcreg.forecasting.future._covariates import own_covariates
from apcreg.forecasting.future._future import Future
from apcreg.forecasting.future._projection import N_DRAWS, SEED
from apcreg.inference._data import ModelData
from apcreg.inference._points import Points, find_points
from apcreg.inference._posterior import mean_by_group
from apcreg.inference._sampled import KnownRows
from apcreg.lexis._counts import find_strata
from apcreg.models.trend._fit import TrendFit

STEADY = "The yearly change is the trend's: without the changes, and without what comes and goes in a year."


class PastRows(NamedTuple):
    """A row is one point of the fit, or the two triangles of a square averaged by exposure."""

    rows: KnownRows
    points: Points
    shares: sparse.csr_array  # rows x points: the derivatives of the rows' log hazards by the points'

    @classmethod
    def of(cls, fit: TrendFit, future: Future, steady: bool) -> PastRows:
        data, history = fit.data, future.history
        points, patterns, pattern, person_years = _past_points(data, future)
        log_hazard = fit.log_hazard(points, steady)
        hazard = np.exp(log_hazard if points.offset is None else log_hazard + points.offset)

        grid = history.future_grid(history.period_breaks)
        square = grid.lookup({axis: data.grid.index[axis][points.cell] for axis in grid.axes})
        keys, row = np.unique(square * len(patterns) + pattern, return_inverse=True)
        cell, row_pattern = np.divmod(keys, len(patterns))
        weights = mean_by_group(row, len(keys), person_years)
        weights.eliminate_zeros()
        covariates = patterns.iloc[row_pattern].reset_index(drop=True)
        rows = KnownRows(
            grid, cell, covariates, np.bincount(row, person_years).astype(float), weights @ hazard
        )
        return cls(rows, points, mean_by_group(row, len(keys), np.nan_to_num(hazard) * weights.sum(axis=0)))

    def errors(self, fit: TrendFit, steady: bool) -> Floats:
        """The fit's own, as rows x draws, of which half mirror the others."""
        blocks = fit.errors(self.points, N_DRAWS // 2, np.random.default_rng(SEED), steady)
        errors = np.hstack([(self.shares @ block.T).astype(np.float32) for block in blocks])
        return np.hstack([errors, -errors])


def _past_points(data: ModelData, future: Future) -> tuple[Points, pd.DataFrame, Ints, Floats]:
    """The points, the patterns of covariates, and the pattern and person-years of each point.

    Besides the fitted rows, every cell gets each lasting group of the future, such as a sex. Records may have
    nobody of a group in some cell, and a cohort must not end there.
    """
    n_cells, n_rows = data.grid.n_cells, len(data.cell)
    if not len(future.covariates.columns):
        points = _points_in(data, np.arange(n_cells), pd.DataFrame(index=range(n_cells)))
        return points, pd.DataFrame(index=range(1)), np.zeros(n_cells, dtype=np.intp), data.at_risk.exposure
    both = pd.concat([own_covariates(data), future.covariates], ignore_index=True)
    patterns, pattern = find_strata(both)
    fitted, later = np.split(pattern, [n_rows])
    periods = pd.Series(data.grid.index["period"][data.cell]).groupby(fitted).nunique()
    lasting = np.intersect1d(periods.index[periods > 1], later)
    added = np.add.outer(np.arange(n_cells) * len(patterns), lasting).ravel()
    keys, point = np.unique(np.append(data.cell * len(patterns) + fitted, added), return_inverse=True)
    cell, pattern = np.divmod(keys, len(patterns))
    person_years = np.bincount(point[:n_rows], data.person_years, len(keys)).astype(float)
    return _points_in(data, cell, patterns.iloc[pattern]), patterns, pattern, person_years


def _points_in(data: ModelData, cell: Ints, covariates: pd.DataFrame) -> Points:
    centres = data.grid.centroids()
    frame = covariates.reset_index(drop=True).assign(**{axis: centres[axis][cell] for axis in data.grid.axes})
    return find_points(data, frame, {})
