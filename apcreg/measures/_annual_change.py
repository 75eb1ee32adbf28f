"""The change of the hazard over calendar time, at a fixed age."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from apcreg._errors import DataError
from apcreg._typing import Floats, Ints
from apcreg.inference._posterior import Posterior
from apcreg.lexis._grid import Grid, close_breaks, common_width
from apcreg.output._noted import with_notes


class _Slopes(NamedTuple):
    """The change of the log hazard in a year, for the cells that have one."""

    cells: Ints
    contrasts: sparse.csr_array


def annual_change_frame(posterior: Posterior, covariates: Mapping[str, Any], alpha: float) -> pd.DataFrame:
    hazards = posterior.cells(covariates)
    slopes = _slopes(posterior, hazards.log_hazard)
    estimate = slopes.contrasts @ hazards.log_hazard
    lower, upper = hazards.contrast_limits(slopes.contrasts, alpha)
    frame = posterior.grid.frame()
    columns = {"annual_change": estimate, "ci_lower": lower, "ci_upper": upper}
    for name, values in columns.items():
        frame[name] = _percent_by_cell(values, slopes.cells, len(frame))
    return with_notes(frame, posterior.caveat)


def annual_change_by_cell(posterior: Posterior) -> Floats:
    """The estimates alone, without the cost of their limits."""
    log_hazard = posterior.cells().log_hazard
    slopes = _slopes(posterior, log_hazard)
    return _percent_by_cell(slopes.contrasts @ log_hazard, slopes.cells, len(log_hazard))


def directions(posterior: Posterior, weights: sparse.csr_array, alpha: float) -> Floats:
    """For each row of cell weights: 1 if the mean change is clearly a rise, -1 if a fall, or else 0."""
    hazards = posterior.cells()
    slopes = _slopes(posterior, hazards.log_hazard)
    contrasts = sparse.csr_array(weights[:, slopes.cells] @ slopes.contrasts)
    lower, upper = hazards.contrast_limits(contrasts, alpha)
    return (lower > 0).astype(float) - (upper < 0)


def _slopes(posterior: Posterior, log_hazard: Floats) -> _Slopes:
    grid = posterior.grid
    earlier = _one_period_earlier(grid)
    is_known = np.isfinite(log_hazard) & (posterior.exposure > 0)
    cells = np.flatnonzero(is_known & (earlier >= 0) & is_known[earlier])
    time = grid.centroids()["period"]
    per_year = 1 / (time[cells] - time[earlier[cells]])
    rows = np.tile(np.arange(len(cells)), 2)
    contrasts = sparse.csr_array(
        (np.append(per_year, -per_year), (rows, np.append(cells, earlier[cells]))),
        shape=(len(cells), grid.n_cells),
    )
    return _Slopes(cells, contrasts)


def _one_period_earlier(grid: Grid) -> Ints:
    """For each cell, the one of the same ages just before it in time, or -1."""
    if "age" not in grid.axes and common_width(*map(close_breaks, grid.breaks.values())) is None:
        raise DataError(
            "The annual change is taken at a fixed age, but no two cells of this period-cohort table cover "
            "the same ages. Tabulate by age and period, or give periods and cohorts one width."
        )
    earlier = grid.lookup({axis: index - (axis != "age") for axis, index in grid.index.items()})
    if (earlier < 0).all():
        raise DataError("An annual change needs two periods at one age, and this table has one.")
    return earlier


def _percent_by_cell(log_change: Floats, cells: Ints, n_cells: int) -> Floats:
    percent = np.full(n_cells, np.nan)
    with np.errstate(over="ignore"):
        percent[cells] = 100 * np.expm1(log_change)
    return percent
