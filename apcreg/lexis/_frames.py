"""Placing the rows of a long frame on a grid."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from apcreg._errors import DataError, plural
from apcreg._typing import Floats, Ints, Mask
from apcreg.lexis._breaks import breaks_of, with_upper_edges
from apcreg.lexis._columns import as_amounts, get_column, refuse_rows
from apcreg.lexis._doubts import doubt_half_squares, doubt_wide_interval
from apcreg.lexis._dropped import Dropped, leave_out, warn_dropped
from apcreg.lexis._grid import Grid, interval_of
from apcreg.lexis._labels import Intervals, read_intervals, two_digit_ranges
from apcreg.lexis._overlaps import lines_along, spanning_totals, with_common_open_group

TOTAL_ROWS = "total of other rows"
CENTURY_REMEDY = "Say in which century the first of them lies: century=1900 or century=2000."


class PlacedRows(NamedTuple):
    """The usable rows of a frame: their positions in it, their cells and their amounts."""

    grid: Grid
    rows: Ints
    cell: Ints
    events: Floats
    exposure: Floats
    dropped: list[Dropped]


def place_rows(
    data: pd.DataFrame,
    events: Any,
    exposure: Any,
    axes: Mapping[str, Any],
    required: Sequence[Any] = (),
    century: int | None = None,
    *,
    unusable: Mapping[str, Mask] | None = None,
) -> PlacedRows:
    """Find each row's cell.

    Totals are dropped, as are rows that miss an amount, an axis or a ``required`` column, and those that
    ``unusable`` marks, under its reasons.
    """
    columns = {name: get_column(data, column, name) for name, column in axes.items()}
    roles: dict[Any, str] = {}
    for role, column in {"events": events, "exposure": exposure, **axes}.items():
        get_column(data, column, role)
        if roles.setdefault(column, role) != role:
            raise DataError(
                f"{roles[column]}= and {role}= both name the column {column!r}. Each needs its own."
            )

    where = describing_rows(columns)
    counts = as_amounts(get_column(data, events, "events"), "events", where)
    time = as_amounts(get_column(data, exposure, "exposure"), "exposure", where)
    intervals = {name: _axis_intervals(values, name, century) for name, values in columns.items()}
    totals = _total_rows(intervals, counts, np.isnan(counts) & np.isnan(time))
    missing = {events: np.isnan(counts), exposure: np.isnan(time)}
    missing |= {column: get_column(data, column, "by").isna().to_numpy() for column in required}
    unusable = dict(unusable or {}) | {missing_in(column): rows for column, rows in missing.items()}
    return place_intervals(intervals, counts, time, unusable, totals)


def place_intervals(
    intervals: Mapping[str, Intervals],
    events: Floats,
    exposure: Floats,
    unusable: Mapping[str, Mask],
    totals: Mask,
) -> PlacedRows:
    """Make the grid of the rows' intervals, and find each row's cell.

    The ``totals`` play no part. The rows that ``unusable`` marks are left out, but their cells stay.
    """
    is_triangular = len(intervals) == 3
    off_grid = {}
    for name, axis in intervals.items():
        if is_triangular:
            off_grid[f"open {name} group, which has no triangles"] = np.isinf(axis.high)
        off_grid[missing_in(axis.labels.name)] = np.isnan(axis.low)
    on_grid = ~totals & ~np.any(list(off_grid.values()), axis=0)
    kept = ~totals
    dropped: list[Dropped] = []
    for reason, rows in [*off_grid.items(), *unusable.items()]:
        dropped += leave_out(reason, rows & kept, events, exposure)
        kept &= ~rows
    if not kept.any():
        causes = "".join(f" Left out: {entry.reason} ({plural(entry.rows, 'row')})." for entry in dropped)
        raise DataError(f"The data have no usable row.{causes}")

    is_bare = "period" in intervals and np.isnan(intervals["period"].high).all()
    intervals = with_upper_edges({name: _within(axis, on_grid) for name, axis in intervals.items()})
    for name, axis in intervals.items():
        if np.isinf(axis.high).any():
            intervals[name], partial = with_common_open_group(name, axis, intervals, kept)
            dropped += leave_out(f"only a part of the open {name} group", partial, events, exposure)
            kept &= ~partial
    grid = Grid.complete({name: breaks_of(name, axis, is_triangular) for name, axis in intervals.items()})
    cell = grid.lookup({name: interval_of(grid.breaks[name], axis.low) for name, axis in intervals.items()})
    if is_triangular:
        cohorts = intervals["cohort"].labels
        remedy = "A triangle's cohort starts at period - age, or one width earlier."
        where = describing_rows({name: axis.labels for name, axis in intervals.items()})
        refuse_rows(kept & (cell < 0), "does not fit the age and period", cohorts, remedy, where)
        doubt_half_squares(grid, cohorts.name, cell[kept])
    elif is_bare:
        doubt_wide_interval(grid, "period", intervals["period"].labels.name, cell[kept], exposure[kept])
    warn_dropped(dropped)
    dropped += not_counted(TOTAL_ROWS, totals)
    return PlacedRows(grid, np.flatnonzero(kept), cell[kept], events[kept], exposure[kept], dropped)


def missing_in(column: Any) -> str:
    return f"missing value in {column!r}"


def describing_rows(axes: Mapping[str, pd.Series]) -> Callable[[int], str]:
    """A function that names the cell of a row, for messages."""
    return lambda row: ", ".join(f"{name} {values.iloc[row]}" for name, values in axes.items())


def axis_values(
    values: pd.Series, century: int | None = None, *, axis: str = "age", breaks: Floats | None = None
) -> Floats:
    """The times that a column of new rows stands for, with NaN for missing values.

    A label stands for its lower edge. The ``breaks`` of the grid settle what a few labels alone cannot.
    """
    if values.dtype.kind in "biuf" and (century is None or axis == "age"):
        return read_intervals(values, "period").low
    return _axis_intervals(values, axis, century, breaks).low


def not_counted(reason: str, rows: Mask) -> list[Dropped]:
    """An entry without amounts, so that kept plus dropped stays the true sum."""
    return [Dropped(f"{reason} (not counted)", int(rows.sum()), 0.0, 0.0)] if rows.any() else []


def _axis_intervals(
    values: pd.Series, name: str, century: int | None, breaks: Floats | None = None
) -> Intervals:
    if name != "age" and century is None:
        refuse_rows(two_digit_ranges(values), "has two-digit years", values, CENTURY_REMEDY)
    return read_intervals(values, name, century, breaks)


def _total_rows(intervals: Mapping[str, Intervals], events: Floats, empty: Mask) -> Mask:
    totals = np.any([axis.total for axis in intervals.values()], axis=0)
    for name, axis in intervals.items():
        if (axis.high - axis.low > 1).any():
            totals |= spanning_totals(name, axis, lines_along(name, intervals), events, ~totals, empty)
    return totals


def _within(axis: Intervals, rows: Mask) -> Intervals:
    low, high = (np.where(rows, np.round(edges, 9), np.nan) for edges in (axis.low, axis.high))
    return axis._replace(low=low, high=high)
