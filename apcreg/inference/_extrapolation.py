"""Telling when a smooth fit has filled cells without exposure with hazards that the data cannot bear."""

import numpy as np

from apcreg._errors import plural
from apcreg._typing import Floats
from apcreg.inference._data import ModelData

# A hazard this many times above or below all those with exposure is the penalty's doing alone.
_FAR_RATIO = 100.0


def extrapolation_warning(data: ModelData, log_hazard: Floats) -> str:
    """From the surface in each cell; empty if all is well.

    A cell is also far off if it lies further beyond the data, along an axis, than the data are long.
    """
    grid = data.grid
    observed = data.table.exposure > 0
    known = log_hazard[observed & np.isfinite(log_hazard)]
    if observed.all() or not len(known):
        return ""
    margin = np.log(_FAR_RATIO)
    is_far = (log_hazard > known.max() + margin) | (log_hazard < known.min() - margin)
    for index in grid.index.values():
        first, last = index[observed].min(), index[observed].max()
        length = last - first + 1
        is_far |= (index > last + length) | (index < first - length)
    is_far &= ~observed & np.isfinite(log_hazard)
    if not is_far.any():
        return ""
    ranges = ", ".join(
        f"{grid.word(axis)} {grid.lower(axis)[is_far].min():g} to {grid.upper(axis)[is_far].max():g}"
        for axis in grid.axes
    )
    return (
        f"The hazards of {plural(int(is_far.sum()), 'cell')} without exposure ({ranges}) are extrapolated "
        "far beyond the data and mean nothing. Use only cells with exposure, or restrict() the table to them."
    )
