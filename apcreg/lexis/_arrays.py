"""Placing two matrices on a grid."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from apcreg._errors import DataError
from apcreg._typing import Floats
from apcreg.lexis._columns import as_amounts
from apcreg.lexis._counts import Counts
from apcreg.lexis._dropped import leave_out, warn_dropped
from apcreg.lexis._frames import axis_values
from apcreg.lexis._grid import AXES, Grid, interval_of


def count_arrays(events: Any, exposure: Any, breaks: Mapping[str, Any]) -> Counts:
    grid = Grid.complete(breaks)
    events, exposure = _named_arrays_as_frames(events, exposure, grid)
    events, exposure = _in_grid_order(events, exposure, grid)
    counts, time = _cell_values(events, "events", grid), _cell_values(exposure, "exposure", grid)
    missing = np.isnan(counts) | np.isnan(time)
    dropped = leave_out("missing events or exposure", missing, counts, time)
    warn_dropped(dropped)
    counts, time = (np.where(missing, 0.0, values).reshape(1, 1, -1) for values in (counts, time))
    return Counts(grid, counts, time, dropped=tuple(dropped))


def _named_arrays_as_frames(events: Any, exposure: Any, grid: Grid) -> list[Any]:
    """xarray's arrays, turned by the names of their dimensions and with their coordinates as labels."""
    order = None
    matrices = []
    for role, values in (("events", events), ("exposure", exposure)):
        if hasattr(values, "dims") and hasattr(values, "to_pandas") and len(values.dims) == 2:
            if order is None or set(order) != set(values.dims):
                order = _dimension_order(values.dims, role, grid)
            values = values.transpose(*order).to_pandas()
        matrices.append(values)
    return matrices


def _dimension_order(dimensions: Sequence[Any], role: str, grid: Grid) -> Sequence[Any]:
    names = [str(name).lower() for name in dimensions]
    for name in names:
        if name in AXES and name not in grid.axes:
            raise DataError(
                f"{role} has a dimension {name!r}, but the breaks are for {' and '.join(grid.axes)}. Give "
                f"the breaks as {name}=, or rename the dimension."
            )
    is_turned = names[0] == grid.axes[1] or names[1] == grid.axes[0]
    return dimensions[::-1] if is_turned else dimensions


def _in_grid_order(events: Any, exposure: Any, grid: Grid) -> tuple[Any, Any]:
    """Follow the labels of frames wherever they name the grid's intervals."""
    if isinstance(events, pd.DataFrame) and isinstance(exposure, pd.DataFrame):
        events, events_placed = _sorted_by_label(events, "events", grid)
        exposure, exposure_placed = _sorted_by_label(exposure, "exposure", grid)
        return events, exposure if events_placed and exposure_placed else _aligned(exposure, events)
    for role, values in (("events", events), ("exposure", exposure)):
        if isinstance(values, pd.DataFrame):
            ordered, _ = _sorted_by_label(values, role, grid)
            if not (ordered.index.equals(values.index) and ordered.columns.equals(values.columns)):
                raise DataError(
                    f"The labels of {role} are not in the order of the breaks ({grid.axes[0]} along the "
                    "rows), and the other matrix has no labels to follow them by. Give two frames or two "
                    "plain arrays."
                )
    return events, exposure


def _sorted_by_label(frame: pd.DataFrame, role: str, grid: Grid) -> tuple[pd.DataFrame, bool]:
    """The frame in the grid's order, and whether its labels placed both its rows and its columns."""
    straight, turned = (
        [_label_times(labels, name, grid) for labels, name in zip(sides, grid.axes, strict=True)]
        for sides in (frame.axes, frame.axes[::-1])
    )
    if sum(_name_each_interval(turned, grid)) > sum(_name_each_interval(straight, grid)):
        frame, straight = frame.T, turned
    placed = _name_each_interval(straight, grid)
    for side, (name, times) in enumerate(zip(grid.axes, straight, strict=True)):
        if placed[side]:
            frame = frame.take(np.argsort(times), axis=side)
        elif frame.shape == grid.shape and np.isfinite(times).all() and not _is_numbering(times):
            labels, edges = frame.axes[side], grid.breaks[name]
            raise DataError(
                f"The labels of {role}, {labels[0]} to {labels[-1]}, do not name the {name} intervals from "
                f"{edges[0]:g} to {edges[-1]:g} once each. Correct the breaks, or pass plain arrays."
            )
    return frame, all(placed)


def _label_times(labels: pd.Index, name: str, grid: Grid) -> Floats:
    """The times that labels stand for; NaN for mere names."""
    if labels.nlevels == 1:
        with suppress(DataError):
            return axis_values(labels.to_series(), axis=name, breaks=grid.breaks[name])
    return np.full(len(labels), np.nan)


def _name_each_interval(times: list[Floats], grid: Grid) -> list[bool]:
    """By axis: whether there is exactly one time in each interval."""
    return [
        np.array_equal(np.sort(interval_of(breaks, values)), np.arange(len(breaks) - 1))
        for values, breaks in zip(times, grid.breaks.values(), strict=True)
    ]


def _is_numbering(times: Floats) -> bool:
    return any(np.array_equal(np.sort(times), first + np.arange(len(times))) for first in (0, 1))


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
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(float), np.nan)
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
