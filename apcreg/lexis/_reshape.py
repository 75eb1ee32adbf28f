"""Moving counts between grids: other planes, wider intervals, narrower ranges, sums."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from apcreg._errors import DataError, check_positive, is_number
from apcreg._typing import Floats
from apcreg.lexis._counts import Counts, find_strata
from apcreg.lexis._dropped import leave_out, merge_dropped
from apcreg.lexis._grid import TOLERANCE, Grid, as_breaks, common_width, plane_axes


def reparametrize(counts: Counts, plane: str) -> Counts:
    grid, wanted = counts.grid, plane_axes(plane)
    if grid.axes == wanted:
        return counts
    breaks = dict(grid.breaks)
    if not grid.is_triangular:
        width = common_width(*grid.breaks.values())
        if width is None:
            raise DataError(
                f"An {grid.plane} table moves to the {plane} plane only if all its intervals have one width "
                f"and none is open, as its diagonals otherwise follow no single {_other(grid, wanted)}. "
                f"Here the widths are {_widths(grid)}. Use coarsen() or restrict() first, or tabulate the "
                "records in that plane."
            )
        name = _other(grid, wanted)
        centres = grid.centroids()[name]
        steps = np.arange(round(np.ptp(centres) / width) + 2)
        breaks[name] = np.round(centres.min() + width * (steps - 0.5), 9)
        counts = replace(counts, growing_axes=())
    return _regrid(counts, {name: breaks[name] for name in wanted})


def coarsen(counts: Counts, wanted: Mapping[str, Any]) -> Counts:
    grid = counts.grid
    _check_axes(grid, wanted)
    breaks = dict(grid.breaks)
    for name, value in wanted.items():
        old = grid.breaks[name]
        breaks[name] = _wider_breaks(name, old, value) if is_number(value) else as_breaks(name, value)
        inner = breaks[name][(breaks[name] > old[0]) & (breaks[name] < old[-1])]
        _check_are_edges(name, old, inner)
    if grid.is_triangular:
        breaks = _coarse_triangles(grid, {name: breaks[name] for name in wanted})
    return _regrid(replace(counts, growing_axes=()), breaks)


def restrict(counts: Counts, ranges: Mapping[str, Any]) -> Counts:
    grid = counts.grid
    _check_axes(grid, ranges)
    breaks = dict(grid.breaks)
    for name, limits in ranges.items():
        if np.shape(limits) != (2,) or not all(x is None or is_number(x) for x in limits):
            raise DataError(f"{name}= takes a range (low, high), with None for no limit; got {limits!r}.")
        old = grid.breaks[name]
        low = old[0] if limits[0] is None else max(limits[0], old[0])
        high = old[-1] if limits[1] is None else min(limits[1], old[-1])
        if not low < high:
            raise DataError(
                f"{name}={limits!r} leaves nothing: the table runs from {old[0]:g} to {old[-1]:g}."
            )
        _check_are_edges(name, old, np.array([low, high]))
        breaks[name] = old[(old >= low - TOLERANCE) & (old <= high + TOLERANCE)]
    return _regrid(replace(counts, growing_axes=()), breaks)


def add(left: Counts, right: Counts) -> Counts:
    if list(left.strata.columns) != list(right.strata.columns):
        raise DataError(
            f"Tables add only with the same by= columns; got {list(left.strata.columns)} and "
            f"{list(right.strata.columns)}."
        )
    grid = _shared_grid(left, right)
    strata, target = find_strata(pd.concat([left.strata, right.strata], ignore_index=True))
    left, right = (
        part.moved(grid, grid.locate(part.grid.centroids())).restratified(strata, rows)
        for part, rows in ((left, target[: len(left.strata)]), (right, target[len(left.strata) :]))
    )
    dropped = merge_dropped(left.dropped + right.dropped)
    if left.people is not None and right.people is not None:
        growing = tuple(name for name in left.growing_axes if name in right.growing_axes)
        events, exposure = left.events + right.events, left.exposure + right.exposure
        return Counts(grid, events, exposure, strata, dropped, left.people + right.people, growing)
    events = left.events.sum(axis=0) + right.events.sum(axis=0)
    exposure = left.exposure.sum(axis=0) + right.exposure.sum(axis=0)
    return Counts(grid, events[None], exposure[None], strata, dropped)


def _shared_grid(left: Counts, right: Counts) -> Grid:
    ours, theirs = left.grid, right.grid
    if ours.axes != theirs.axes or ours.origin != theirs.origin:
        raise DataError(
            f"Tables add only on one grid, but one has the axes {', '.join(ours.axes)} from {ours.origin} and "
            f"the other {', '.join(theirs.axes)} from {theirs.origin}."
        )
    if ours.same_cells(theirs):
        return ours
    breaks = {}
    for name in ours.axes:
        a, b = ours.breaks[name], theirs.breaks[name]
        width = common_width(a, b)
        if a.shape == b.shape and np.allclose(a, b, 0, TOLERANCE):
            breaks[name] = a
        elif name in left.growing_axes and name in right.growing_axes and width and _aligned(a, b, width):
            low, high = min(a[0], b[0]), max(a[-1], b[-1])
            breaks[name] = np.round(low + width * np.arange(round((high - low) / width) + 1), 12)
        else:
            raise DataError(
                f"Tables add only on one grid, but their {name} breaks differ: {_preview(a)} and "
                f"{_preview(b)}. Tabulate both with the same breaks, or use coarsen() and restrict()."
            )
    return Grid.complete(breaks, ours.origin)


def _aligned(a: Floats, b: Floats, width: float) -> bool:
    steps = (a[0] - b[0]) / width
    return bool(abs(steps - round(steps)) < 1e-6)


def _regrid(counts: Counts, breaks: Mapping[str, Floats]) -> Counts:
    """Send each cell to the new cell that holds its centroid."""
    centroids = counts.grid.centroids()
    grid = Grid.holding(breaks, centroids, counts.grid.origin)
    if grid.n_cells == 0:
        raise DataError("No cell of the table lies within the range asked for. Widen it.")
    target = grid.locate(centroids)
    events, exposure = counts.events.sum(axis=0), counts.exposure.sum(axis=0)
    outside = leave_out("outside the chosen range", (target < 0) & (events + exposure > 0), events, exposure)
    return replace(counts.moved(grid, target), dropped=merge_dropped([*counts.dropped, *outside]))


def _wider_breaks(name: str, old: Floats, width: float) -> Floats:
    """Steps of ``width`` from the first edge. A remainder or an open interval stays as it is."""
    width = check_positive(name, width)
    last = old[np.isfinite(old)][-1]
    if width < np.diff(old).min() - TOLERANCE:
        raise DataError(f"{name}={width:g} is narrower than the table's intervals, which can only be joined.")
    starts = old[0] + width * np.arange(np.ceil((last - old[0]) / width - 1e-9))
    return np.concatenate([starts, old[old >= last]])


def _coarse_triangles(grid: Grid, breaks: dict[str, Floats]) -> dict[str, Floats]:
    """Wider triangles; the last interval of an axis may reach past the data."""
    widths = {round(float(edges[1] - edges[0]), 9) for edges in breaks.values()}
    if set(breaks) != {"age", "period"} or len(widths) > 1:
        raise DataError(
            "Triangles coarsen with one width for age and period, as in coarsen(age=5, period=5). For other "
            "shapes, call reparametrize() first."
        )
    width = widths.pop()
    for name, edges in breaks.items():
        if edges[-1] >= grid.breaks[name][-1] - TOLERANCE:
            breaks[name] = np.append(edges[:-1], max(edges[-1], edges[-2] + width))
    age, period = breaks["age"], breaks["period"]
    return {**breaks, "cohort": period[0] - age[-1] + width * np.arange(len(age) + len(period) - 1)}


def _check_axes(grid: Grid, wanted: Mapping[str, Any]) -> None:
    for name in wanted:
        if name not in grid.axes:
            raise DataError(f"This {grid.plane} table has no {name} axis. Call reparametrize() first.")


def _check_are_edges(name: str, old: Floats, new: Floats) -> None:
    for value in new:
        if not np.isclose(old, value, 0, TOLERANCE).any():
            raise DataError(
                f"{name} {value:g} would cut an interval in two. Choose among the table's edges: {_preview(old)}."
            )


def _other(grid: Grid, wanted: tuple[str, str]) -> str:
    return next(name for name in wanted if name not in grid.axes)


def _widths(grid: Grid) -> str:
    return " and ".join(
        f"{', '.join(f'{width:g}' for width in np.unique(np.diff(edges).round(6)))} for {name}"
        for name, edges in grid.breaks.items()
    )


def _preview(breaks: Floats) -> str:
    shown = [f"{edge:g}" for edge in breaks]
    return "[" + ", ".join(shown if len(shown) <= 8 else [*shown[:4], "...", shown[-1]]) + "]"
