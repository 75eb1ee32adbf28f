"""Placing the rows of a long frame on a grid."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from apcreg._errors import DataError
from apcreg._typing import Floats, Ints
from apcreg.lexis._columns import as_amounts, as_numbers, get_column, refuse_rows
from apcreg.lexis._dropped import Dropped, leave_out, warn_dropped
from apcreg.lexis._grid import Grid, check_span, interval_of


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
) -> PlacedRows:
    """Find each row's cell. Rows that miss an amount, an axis or a ``required`` column are dropped."""
    columns = {name: get_column(data, column, name) for name, column in axes.items()}

    def where(row: int) -> str:
        return ", ".join(f"{name} {values.iloc[row]}" for name, values in columns.items())

    counts = as_amounts(get_column(data, events, "events"), "events", where)
    time = as_amounts(get_column(data, exposure, "exposure"), "exposure", where)
    edges = {name: as_numbers(values, "Give lower edges, in years.") for name, values in columns.items()}

    missing = {axes[name]: np.isnan(values) for name, values in edges.items()}
    on_grid = ~np.any(list(missing.values()), axis=0)
    missing |= {events: np.isnan(counts), exposure: np.isnan(time)}
    missing |= {column: get_column(data, column, "by").isna().to_numpy() for column in required}
    kept = np.ones(len(data), dtype=bool)
    dropped: list[Dropped] = []
    for column, rows in missing.items():
        dropped += leave_out(f"missing value in {column!r}", rows & kept, counts, time)
        kept &= ~rows
    if not kept.any():
        causes = "".join(f" {entry.rows:,} have a {entry.reason}." for entry in dropped)
        raise DataError(f"The data have no usable row.{causes}")

    grid = Grid.complete(_breaks_from_edges({name: values[on_grid] for name, values in edges.items()}))
    cell = grid.lookup({name: interval_of(grid.breaks[name], values) for name, values in edges.items()})
    if grid.is_triangular:
        refuse_rows(
            kept & (cell < 0),
            "does not fit the age and period",
            columns["cohort"],
            "A triangle's cohort starts at period - age, or one width earlier.",
            where,
        )
    warn_dropped(dropped)
    return PlacedRows(grid, np.flatnonzero(kept), cell[kept], counts[kept], time[kept], dropped)


def axis_values(values: pd.Series, century: int | None = None) -> Floats:
    """The times that a column of new rows stands for, with NaN for missing values."""
    return as_numbers(values, "Give times in years.")


def _breaks_from_edges(edges: Mapping[str, Floats]) -> dict[str, Floats]:
    """An interval ends where the next starts; the last is as wide as the one before it."""
    starts = {name: np.unique(np.round(values, 9)) for name, values in edges.items()}
    gaps = np.concatenate([np.diff(values) for values in starts.values()])
    narrowest = gaps.min() if len(gaps) else 1.0
    breaks = {}
    for name, values in starts.items():
        widths = np.diff(values) if len(values) > 1 else np.array([narrowest])
        check_span(name, values[0], values[-1], len(values))
        if len(starts) == 3:
            count = round((values[-1] - values[0]) / narrowest) + 1
            check_span(name, values[0], values[-1], count)
            values = np.union1d(values, np.round(values[0] + narrowest * np.arange(count), 9))
            values = values[np.append(True, np.diff(values) > 1e-6)]
            widths = np.array([narrowest])
        elif name != "age" and widths.max() > 100 * np.median(widths):
            gap = int(np.argmax(widths))
            raise DataError(
                f"The {name} axis jumps from {values[gap]:g} to {values[gap + 1]:g}, over 100 times its "
                "usual step. Look for a mistyped year."
            )
        breaks[name] = np.append(values, values[-1] + widths[-1])
    return breaks
