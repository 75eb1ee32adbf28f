"""Placing two matrices on a grid."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from apcreg._errors import DataError
from apcreg._typing import Floats
from apcreg.lexis._columns import as_amounts
from apcreg.lexis._counts import Counts
from apcreg.lexis._dropped import leave_out, warn_dropped
from apcreg.lexis._frames import axis_values
from apcreg.lexis._grid import Grid


def count_arrays(events: Any, exposure: Any, breaks: Mapping[str, Any]) -> Counts:
    grid = Grid.complete(breaks)
    if isinstance(events, pd.DataFrame):
        events = _in_grid_order(events, grid)
    if isinstance(exposure, pd.DataFrame):
        if isinstance(events, pd.DataFrame):
            exposure = _aligned(exposure, events)
        else:
            exposure = _in_grid_order(exposure, grid)
    counts, time = _cell_values(events, "events", grid), _cell_values(exposure, "exposure", grid)
    missing = np.isnan(counts) | np.isnan(time)
    dropped = leave_out("missing events or exposure", missing, counts, time)
    warn_dropped(dropped)
    counts, time = (np.where(missing, 0.0, values).reshape(1, 1, -1) for values in (counts, time))
    return Counts(grid, counts, time, dropped=tuple(dropped))


def _in_grid_order(frame: pd.DataFrame, grid: Grid) -> pd.DataFrame:
    """Sort a frame whose labels are the grid's lower edges; other labels leave it as it is."""

    def order(labels: pd.Index, name: str) -> Any:
        try:
            values = axis_values(labels.to_series())
        except DataError:
            return None
        edges = grid.breaks[name][:-1]
        matches = len(values) == len(edges) and np.allclose(np.sort(values), edges, 0, 1e-6)
        return np.argsort(values) if matches else None

    first, second = grid.axes
    rows, columns = order(frame.index, first), order(frame.columns, second)
    if rows is None and columns is None:
        columns, rows = order(frame.index, second), order(frame.columns, first)
        if rows is None or columns is None:
            return frame
        frame = frame.T
    return frame.iloc[slice(None) if rows is None else rows, slice(None) if columns is None else columns]


def _aligned(exposure: pd.DataFrame, events: pd.DataFrame) -> pd.DataFrame:
    if set(exposure.index) != set(events.index) and set(exposure.columns) == set(events.index):
        exposure = exposure.T
    for side, ours, theirs in zip(("row", "column"), events.axes, exposure.axes, strict=True):
        odd = [*ours.symmetric_difference(theirs, sort=False), *ours[ours.duplicated()]]
        odd += list(theirs[theirs.duplicated()])
        if odd:
            raise DataError(
                f"events and exposure are aligned by label, but the {side} label {odd[0]!r} does not appear "
                "exactly once in each. Give both the same labels, or pass plain arrays."
            )
    return exposure.loc[events.index, events.columns]


def _cell_values(values: Any, role: str, grid: Grid) -> Floats:
    if np.ma.isMaskedArray(values):
        values = values.astype(float).filled(np.nan)
    try:
        matrix = np.asarray(values)
    except ValueError:
        raise DataError(f"The rows of {role} differ in length. Give a rectangular array.") from None
    if matrix.shape != grid.shape:
        first, second = grid.axes
        hint = (
            "Transpose it."
            if matrix.shape == grid.shape[::-1]
            else "Breaks include the last upper edge: n intervals need n + 1 of them."
        )
        raise DataError(
            f"{role} has shape {matrix.shape}, but the breaks give {grid.shape}: {first} along the rows and "
            f"{second} along the columns. {hint}"
        )

    def where(cell: int) -> str:
        return ", ".join(f"{name} {grid.lower(name)[cell]:g}" for name in grid.axes)

    return as_amounts(pd.Series(matrix.ravel(), name=role), role, where)
