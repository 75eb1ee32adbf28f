"""The hazard of a cell that holds several rows."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import sparse

from apcreg._typing import Floats
from apcreg.base._points import Points, find_points
from apcreg.base._prediction import Prediction

if TYPE_CHECKING:
    from apcreg.base._results import PoissonResults


def cell_prediction(results: PoissonResults) -> Prediction:
    """Average the rows of each cell by exposure, or equally in a cell that has none."""
    data = results._data
    n_cells, index = data.grid.n_cells, pd.RangeIndex(data.grid.n_cells)
    if data.design is None or data.design.frame.shape[1] == 0:
        design = None if data.design is None else data.design.matrix[np.zeros(n_cells, dtype=int)]
        return results._prediction(Points(index, np.arange(n_cells), design))

    points, total = find_points(data, None, {}), data.table.exposure[data.cell]
    weight = np.where(total > 0, data.exposure, 1.0)
    weight = weight / results._by_cell(weight)[data.cell]
    part = np.where(weight > 0, results._rates, 0.0) * weight
    hazard = np.where(results._by_cell(weight) > 0, results._by_cell(part), np.nan)
    share = np.divide(part, hazard[data.cell], out=np.zeros(len(part)), where=part > 0)
    shares = sparse.csr_array((share, (data.cell, np.arange(len(share)))), shape=(n_cells, len(share)))
    shares.eliminate_zeros()

    def zero_limit(alpha: float) -> Floats:
        upper = results._prediction(points).conf_int(alpha)[:, 1]
        return results._by_cell(np.where(weight > 0, upper, 0.0) * weight)

    with np.errstate(divide="ignore"):
        return Prediction(index, np.log(hazard), np.sqrt(results._variance(points, shares)), zero_limit)
