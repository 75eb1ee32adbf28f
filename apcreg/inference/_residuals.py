"""How far counts stray: a residual for each cell, and the overdispersion of a table."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import chdtrc, ndtri

from apcreg._errors import DataError
from apcreg._typing import Floats, Ints, Mask
from apcreg.inference._data import ModelData
from apcreg.lexis._grid import Grid
from apcreg.lexis._neighbours import interaction_blocks
from apcreg.solver._dispersion import Dispersion, estimate_dispersion
from apcreg.solver._graph import sum_by
from apcreg.solver._poisson import unit_deviances


def deviance_residuals(events: Floats, mean: Floats) -> Floats:
    return np.sign(events - mean) * np.sqrt(unit_deviances(events, mean))


def cell_residuals(
    data: ModelData, mean: Floats, scale: float, covariates: Mapping[str, Any]
) -> tuple[Floats, bool]:
    """The residual of each cell's totals, and whether covariates tell the rows of some cell apart.

    The errors of such rows can cancel in the total. So their joint deviance is turned into a residual too,
    and the cell shows the larger of the two.
    """
    rows = np.flatnonzero(data.observed & _chosen_rows(data, covariates))
    cell, events, mean = data.cell[rows], data.events[rows], mean[rows]
    n_cells = data.grid.n_cells
    of_totals = deviance_residuals(sum_by(cell, events, n_cells), sum_by(cell, mean, n_cells)) / scale**0.5
    of_totals[np.bincount(cell, minlength=n_cells) == 0] = np.nan
    if data.patients is not None:
        # A row of episodes is often one person, whose deviance is far from chi-squared.
        return of_totals, False

    # Rows of one cell and one fitted rate are one observation to the model.
    rate = (mean / data.exposure[rows]).astype(np.float32)
    groups, group = np.unique(np.column_stack([cell, rate]), axis=0, return_inverse=True)
    if len(groups) == len(np.unique(cell)):
        return of_totals, False
    group = group.ravel()
    of_groups = deviance_residuals(sum_by(group, events, len(groups)), sum_by(group, mean, len(groups)))
    joint = _joint_residuals(of_groups / scale**0.5, groups[:, 0].astype(np.intp), n_cells)
    return np.where(np.abs(joint) > np.abs(of_totals), joint, of_totals), True


def _joint_residuals(residuals: Floats, cell: Ints, n_cells: int) -> Floats:
    """The normal score of each cell's chi-squared, with the sign of its worst residual."""
    df = np.bincount(cell, minlength=n_cells)
    deviance = sum_by(cell, residuals**2, n_cells)
    size = -ndtri(chdtrc(np.maximum(df, 1), deviance) / 2)
    # Far in the tail the p-value underflows, and the root of the deviance is as good.
    size = np.where(np.isinf(size), np.sqrt(deviance), size)
    highest, lowest = np.zeros((2, n_cells))
    np.maximum.at(highest, cell, residuals)
    np.minimum.at(lowest, cell, residuals)
    return np.where(highest >= -lowest, size, -size)


def _chosen_rows(data: ModelData, covariates: Mapping[str, Any]) -> Mask:
    chosen = np.ones(len(data.cell), dtype=bool)
    for name, value in covariates.items():
        if data.design is None or name not in data.design.frame:
            raise DataError(f"{name}= is neither an argument here nor a covariate of this fit.")
        chosen &= data.design.frame[name].isin(np.atleast_1d(value)).to_numpy()
        if not (chosen & data.observed).any():
            raise DataError(f"No row with exposure has {name}={value!r}. Give a value that the data hold.")
    return chosen


def dispersion_of_cells(grid: Grid, events: Floats, exposure: Floats) -> Dispersion:
    """From contrasts of neighbouring cells, so it rests on no fit."""
    first, *others = (estimate_dispersion(events, exposure, *kind) for kind in interaction_blocks(grid))
    # Structure can only raise an estimate, and each kind of block is blind to some of it.
    return min([first, *(other for other in others if other.is_clearly_below(first))])
