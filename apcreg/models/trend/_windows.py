"""The windows of years and of cohorts in which a change is sought."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from apcreg._typing import Floats, Ints
from apcreg.lexis._grid import AXES, TOLERANCE, Grid, close_breaks
from apcreg.models.trend._knots import commonest_phase, finest_step
from apcreg.models.trend._processes import from_zero, warped_age
from apcreg.models.trend._specification import TrendSpecification
from apcreg.solver.changes._change import FOREVER, Layout, Timeline, Window

_TIMELINES = ("period", "cohort")
PERIODS = _TIMELINES.index("period")
# In years. A longer departure from the trend is two steps, or part of the trend.
LONGEST_SHOCK = 6.0
_LONGEST_RUN_OF_COHORTS = 5.0
# A change that holds for no more years than this at either end of a table is not known to last.
_SHORT_END = 3.0
_MOST_TIMES_IN_A_WINDOW = 6
# The scan looks at so many age groups. A cohort's change seldom keeps to a few ages.
_SCAN_GROUPS = {"period": 16, "cohort": 5}
# A cohort seen at fewer ages cannot be told from an odd cell.
_FEWEST_AGES = {"period": 1, "cohort": 3}


class ChangeGrid(NamedTuple):
    """The edges of the intervals on each axis that a change can begin and end at, and its shapes in age."""

    edges: dict[str, Floats]
    profile_shapes: Floats
    warped_age: Floats  # the scale on which those shapes are equally smooth
    axes: tuple[str, ...]  # those of the timelines

    @classmethod
    def of(cls, grid: Grid, specification: TrendSpecification) -> ChangeGrid:
        edges = {axis: _edges(grid, axis, specification.most_intervals[axis]) for axis in AXES}
        closed = close_breaks(edges["age"])
        ages = from_zero((closed[:-1] + closed[1:]) / 2, closed[0])
        profile = specification.profile
        warped = warped_age(ages, profile.parameters["reach"], profile.parameters["reach_in_log_age"])
        return cls(edges, profile.shapes(ages), warped, _TIMELINES[: 1 + specification.has_cohorts])

    def locate(self, axis: str, lower_edges: Floats) -> Ints:
        """Later times than the table's count as one more interval."""
        return np.searchsorted(self.edges[axis], lower_edges + 100 * TOLERANCE, side="right") - 1

    def layout(self, grid: Grid, coordinates: dict[str, Floats]) -> Layout:
        """For rows at the given lower edges."""
        timelines = [self._timeline(grid, axis, coordinates[axis]) for axis in self.axes]
        return Layout(timelines, self.locate("age", coordinates["age"]), self.profile_shapes)

    def _timeline(self, grid: Grid, axis: str, lower_edges: Floats) -> Timeline:
        edges = close_breaks(self.edges[axis])
        widths = np.diff(edges)
        count = len(widths)
        shortest = _fewest_times(grid, axis, edges)
        longest = LONGEST_SHOCK if axis == "period" else _LONGEST_RUN_OF_COHORTS
        # Starts x lengths. The last column is the window that lasts.
        start = np.arange(count)[:, None]
        stop = start + shortest + np.arange(_MOST_TIMES_IN_A_WINDOW)
        is_inside = (stop <= count) & (stop - start < count)
        years = edges[np.minimum(stop, count)] - edges[np.minimum(start + shortest - 1, count)]
        most_years = np.where((start == 0) | (stop == count), _SHORT_END, longest)
        is_short = (stop == start + shortest) | (years <= most_years + TOLERANCE)
        can_last = [
            axis == "period" and is_long(widths[:own]) and is_long(widths[own:]) for own in range(count)
        ]
        is_window = np.column_stack([is_inside & is_short, can_last])
        stop = np.column_stack([stop, np.full(count, FOREVER)])
        limits = np.column_stack([np.nonzero(is_window)[0], stop[is_window]])
        groups = _age_groups(self.warped_age, _SCAN_GROUPS[axis])
        return Timeline(self.locate(axis, lower_edges), count, limits, groups, _FEWEST_AGES[axis])


def is_long(widths: Floats) -> bool:
    """Whether periods of these widths are enough to show that a level lasts."""
    return len(widths) > 1 and widths.sum() > _SHORT_END + TOLERANCE


def _edges(grid: Grid, axis: str, most: int) -> Floats:
    if axis in grid.axes:
        edges = grid.breaks[axis]
    else:
        lower = grid.coordinates()[axis]
        step = finest_step(grid)
        anchor = commonest_phase(lower, step)
        first, last = np.floor((np.array([lower.min(), lower.max()]) - anchor) / step + 1e-6)
        edges = np.round(anchor + step * np.arange(first, last + 2), 8)
    joined = -(-(len(edges) - 1) // most)
    return np.append(edges[:-1:joined], edges[-1])


def _fewest_times(grid: Grid, axis: str, edges: Floats) -> int:
    """On five-year ages and single years, a band of fewer than five cohorts would be a row of loose cells."""
    if axis in grid.axes:
        return 1
    widest = max(np.median(np.diff(close_breaks(grid.breaks[own]))) for own in grid.axes)
    return max(round(widest / (edges[1] - edges[0])), 1)


def _age_groups(places: Floats, most: int) -> Ints:
    if len(places) <= most:
        return np.arange(len(places) + 1)
    cuts = np.linspace(places[0], places[-1], most + 1)[:-1]
    return np.unique(np.append(np.searchsorted(places, cuts), len(places)))


def kind_of(window: Window) -> str:
    if _TIMELINES[window.timeline] == "cohort":
        return "cohort"
    return "step" if window.lasts else "shock"
