"""Moving counts between grids: other planes, wider intervals, narrower ranges, sums."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from apcreg._errors import DataError, check_positive, is_number
from apcreg._typing import Floats
from apcreg.lexis._counts import Counts, check_strata_fit, find_strata
from apcreg.lexis._doubts import doubt_joined_gaps
from apcreg.lexis._dropped import leave_out, merge_dropped
from apcreg.lexis._grid import TOLERANCE, Grid, as_breaks, as_range, common_width, plane_axes
from apcreg.lexis._squares import way_to_squares


def reparametrize(counts: Counts, plane: str) -> Counts:
    grid, wanted = counts.grid, plane_axes(plane)
    if grid.axes == wanted:
        return counts
    breaks = dict(grid.breaks)
    if not grid.is_triangular:
        width = common_width(*grid.breaks.values())
        if width is None:
            raise DataError(
                f"This {grid.plane} table moves to the {plane} plane only if all its intervals have one "
                "width and none is open, as its diagonals otherwise follow no single "
                f"{_other(grid, wanted)}. Here the widths are {_widths(grid)}. Use {way_to_squares(grid)} "
                "first, or tabulate the records in that plane."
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
    wanted = {
        name: check_positive(name, x) if is_number(x) else as_breaks(name, x) for name, x in wanted.items()
    }
    if grid.is_triangular:
        breaks = _coarse_triangles(grid, wanted)
    else:
        breaks = grid.breaks | {name: _wider_breaks(name, grid.breaks[name], x) for name, x in wanted.items()}
    doubts = doubt_joined_gaps(counts, breaks)
    return _regrid(replace(counts, growing_axes=()), breaks).noting(*doubts)


def restrict(counts: Counts, ranges: Mapping[str, Any]) -> Counts:
    grid = counts.grid
    _check_axes(grid, ranges)
    breaks = dict(grid.breaks)
    for name, limits in ranges.items():
        limits = as_range(name, limits)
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
    check_strata_fit(grid, strata, max(len(left.events), len(right.events)))
    left, right = (
        part.moved(grid, grid.locate(part.grid.centroids())).restratified(strata, rows)
        for part, rows in ((left, target[: len(left.strata)]), (right, target[len(left.strata) :]))
    )
    dropped = merge_dropped(left.dropped + right.dropped)
    total = replace(left, dropped=dropped, is_modelled=left.is_modelled or right.is_modelled)
    total = total.noting(*right.notes)
    if left.people is not None and right.people is not None:
        return replace(
            total,
            events=left.events + right.events,
            exposure=left.exposure + right.exposure,
            people=left.people + right.people,
            growing_axes=tuple(name for name in left.growing_axes if name in right.growing_axes),
        )
    events = left.events.sum(axis=0) + right.events.sum(axis=0)
    exposure = left.exposure.sum(axis=0) + right.exposure.sum(axis=0)
    return replace(total, events=events[None], exposure=exposure[None], people=None, growing_axes=())


def _shared_grid(left: Counts, right: Counts) -> Grid:
    ours, theirs = left.grid, right.grid
    if ours.axes != theirs.axes:
        raise DataError(
            f"Tables add only on one grid, but one has the axes {', '.join(ours.axes)} and the other "
            f"{', '.join(theirs.axes)}. Call reparametrize() first."
        )
    if ours.origin != theirs.origin:
        raise DataError(
            f"One table counts age from {ours.origin} and the other from {theirs.origin}. If these are the "
            "same, give from_records() one origin_name=."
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
    target = grid.locate(centroids)
    events, exposure = counts.events.sum(axis=0), counts.exposure.sum(axis=0)
    outside = leave_out("outside the chosen range", (target < 0) & (events + exposure > 0), events, exposure)
    return replace(counts.moved(grid, target), dropped=merge_dropped([*counts.dropped, *outside]))


def _wider_breaks(name: str, old: Floats, wanted: Any) -> Floats:
    """The breaks asked for, within the table's range; or steps of a width, from the first edge."""
    last = old[np.isfinite(old)][-1]
    if is_number(wanted):
        _check_is_wider(name, old, wanted)
        # A remainder or an open interval stays as it is.
        starts = old[0] + wanted * np.arange(np.ceil((last - old[0]) / wanted - 1e-9))
        wanted = np.concatenate([starts, old[old >= last]])
    within = np.clip(wanted, old[0], old[-1])
    _check_are_edges(name, old, within)
    breaks = old[np.isclose(old[:, None], within, 0, TOLERANCE).any(axis=1)]
    if len(breaks) < 2:
        raise DataError(f"The {name} breaks leave nothing: the table runs from {old[0]:g} to {old[-1]:g}.")
    stays_open = np.isinf(wanted[-1]) and wanted[-2] < old[-1] - TOLERANCE
    return np.append(breaks[:-1], np.inf) if stays_open else breaks


def _coarse_triangles(grid: Grid, wanted: Mapping[str, Any]) -> dict[str, Floats]:
    """Wider triangles; the last interval of an axis may reach past the data."""
    width = common_width(*(np.array([0.0, x]) if is_number(x) else x for x in wanted.values()))
    if set(wanted) != {"age", "period"} or width is None:
        raise DataError(
            "Triangles coarsen with one width for age and period, as in coarsen(age=5, period=5). For other "
            "shapes, call reparametrize() first."
        )
    breaks = dict(wanted)
    for name, value in wanted.items():
        old = grid.breaks[name]
        _check_is_wider(name, old, width)
        if is_number(value):
            breaks[name] = old[0] + value * np.arange(np.ceil((old[-1] - old[0]) / value - 1e-9) + 1)
        steps = (breaks[name] - old[0]) / (old[1] - old[0])
        for edge in breaks[name][np.abs(steps - steps.round()) > 1e-4]:
            _check_are_edges(name, old, np.array([edge]))
    age, period = breaks["age"], breaks["period"]
    return breaks | {"cohort": np.concatenate([period[0] - age[:0:-1], period - age[0]])}


def _check_is_wider(name: str, old: Floats, width: float) -> None:
    if width < np.diff(old).min() - TOLERANCE:
        raise DataError(f"{name}={width:g} is narrower than the table's intervals, which can only be joined.")


def _check_axes(grid: Grid, wanted: Mapping[str, Any]) -> None:
    for name in wanted:
        if name not in grid.axes:
            raise DataError(f"This {grid.plane} table has no {name} axis. Call reparametrize() first.")


def _check_are_edges(name: str, old: Floats, new: Floats) -> None:
    for value in new:
        if not np.isclose(old, value, 0, TOLERANCE).any():
            raise DataError(
                f"{name} {value:g} would cut an interval in two. Choose among the table's edges: "
                f"{_preview(old)}."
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
