"""The distinct ages, periods and cohorts of a grid."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from apcreg._errors import DataError, is_number
from apcreg._typing import Floats, Ints
from apcreg.lexis._grid import Grid, close_breaks, interval_of


class Levels(NamedTuple):
    """The centroids of the cells along one axis. Only centroids keep period = age + cohort on every grid."""

    times: Floats
    labels: Floats  # lower edges, as in a formula, wherever those tell the same groups apart
    of_cell: Ints

    def total(self, by_cell: Floats) -> Floats:
        return np.bincount(self.of_cell, by_cell, len(self.times)).astype(float)


def find_levels(grid: Grid) -> dict[str, Levels]:
    levels, edges = {}, grid.coordinates()
    for axis, centroids in grid.centroids().items():
        _, first, of_cell = np.unique(centroids.round(6), return_index=True, return_inverse=True)
        times, labels = centroids[first], edges[axis][first]
        if grid.is_triangular or not np.allclose(labels[of_cell], edges[axis], 0, 1e-6):
            labels = times
        levels[axis] = Levels(times, labels if np.all(np.diff(labels) > 0) else times, of_cell)
    return levels


def check_reference(grid: Grid, axis: str, value: float) -> float:
    corners = grid.corners()[axis]
    if not is_number(value) or not corners.min() <= value <= corners.max():
        raise DataError(
            f"reference_{axis} must be a number from {corners.min():g} to {corners.max():g}, the table's "
            f"range; got {value!r}."
        )
    return float(value)


def level_holding(grid: Grid, levels: Levels, axis: str, value: float) -> int:
    """The interval that holds a reference value; the nearest centroid where intervals overlap."""
    value = check_reference(grid, axis, value)
    if axis in grid.axes and not grid.is_triangular:
        edges = close_breaks(grid.breaks[axis])
        interval = int(interval_of(edges, value))
        value = value if interval < 0 else edges[interval : interval + 2].mean()
    return int(np.argmin(np.abs(levels.times - value - 1e-6)))


def event_quantiles(levels: Levels, events: Floats, shares: Floats) -> Floats:
    """The times by which these shares of the events (given by cell) have come."""
    cumulative = np.cumsum(levels.total(events))
    return levels.times[np.searchsorted(cumulative, shares * cumulative[-1])]
