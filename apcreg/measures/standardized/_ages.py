"""Matching the age intervals of a table with the groups of a standard."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from apcreg._errors import DataError
from apcreg._typing import Floats, Ints, Mask
from apcreg.lexis._grid import TOLERANCE, as_range, interval_label, interval_of
from apcreg.measures.standardized._standards import Standard

# No published standard has an open group that starts earlier, so a Series that stops before this age may
# well be meant as a truncated one.
_EARLIEST_USUAL_OPEN_GROUP = 75.0
# From this age on a table's ages hold so few people that a cell may truly be empty.
_OLDEST_OLD = 85.0
# IARC's cumulative risk is that before the 75th birthday.
_RISK_UNTIL = 75.0
_MOST_LISTED = 4


@dataclass(frozen=True, eq=False)
class AgeGroups:
    """Runs of a table's age intervals, each with the weight of its rate in a sum.

    Attributes
    ----------
    breaks : ndarray
        The edges of the groups, chosen among the table's.
    weights : ndarray
    doubts : list of str
        What the user did not ask for and must be warned of.
    notes : list of str
        Customary choices, to be stated with the result.
    """

    breaks: Floats
    weights: Floats
    doubts: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def label(self) -> str:
        return interval_label(self.breaks[0], self.breaks[-1])

    def of(self, lower_edges: Floats) -> Ints:
        """The group of the intervals with these lower edges; -1 outside the range or without weight."""
        group = interval_of(self.breaks, lower_edges)
        return np.where(self.weights[group] > 0, group, -1)

    def expects_exposure(self) -> Mask:
        """The groups in which an interval without exposure means missing data."""
        return self.breaks[1:] <= _OLDEST_OLD + TOLERANCE


def listed(breaks: Floats, chosen: Mask, *, join: bool = False) -> str:
    """The chosen intervals as text; with ``join``, each run of them as one."""
    is_start = chosen & ~np.append(False, chosen[:-1]) if join else chosen
    is_end = chosen & ~np.append(chosen[1:], False) if join else chosen
    labels = list(map(interval_label, breaks[:-1][is_start], breaks[1:][is_end]))
    rest = f" and {len(labels) - _MOST_LISTED} more" if len(labels) > _MOST_LISTED else ""
    return ", ".join(labels[:_MOST_LISTED]) + rest


def standard_groups(table_breaks: Floats, standard: Standard, ages: Any) -> AgeGroups:
    """The groups of a standardized rate, with weights that sum to 1.

    Intervals that lie within one group of the standard are joined. Any other interval stands alone and
    takes the standard's weight of the ages that it covers.
    """
    low, high = _limits(table_breaks, ages)
    edges = _edges_within(table_breaks, max(low, standard.breaks[0]), min(high, standard.breaks[-1]))

    # An edge is dropped if the intervals on both its sides lie in the same group of the standard.
    first_group = interval_of(standard.breaks, np.maximum(edges[:-1], standard.breaks[0]))
    is_inside = edges[1:] <= standard.breaks[first_group + 1] + TOLERANCE
    is_joined = is_inside[:-1] & is_inside[1:] & (first_group[:-1] == first_group[1:])
    breaks = edges[np.concatenate([[True], ~is_joined, [True]])]

    # Data that reach into the standard's open group stand for the whole of it.
    reach = breaks.copy()
    if reach[-1] > standard.open_from + TOLERANCE:
        reach[-1] = np.inf
    weights = np.diff(standard.weight_below(reach))
    if not weights.sum() > 0:
        raise DataError(
            f"The standard has no weight at ages {interval_label(*breaks[[0, -1]])}. Use other ages or "
            "another standard."
        )

    doubts = [
        *_doubt_lacking_ages(standard, breaks, reach, low, high),
        *_doubt_unweighted_ages(standard, table_breaks, breaks, low, high),
        *_doubt_straddling(standard, breaks, reach),
        *_doubt_open_end(standard, breaks, high),
    ]
    notes = []
    if np.isinf(reach[-1]) and np.isfinite(breaks[-1]) and not standard.end_is_assumed:
        notes.append(
            f"The standard's weight for {standard.open_from:g}+ is given to the ages "
            f"{interval_label(standard.open_from, breaks[-1])}."
        )
    return AgeGroups(breaks, weights / weights.sum(), doubts, notes)


def risk_groups(table_breaks: Floats, ages: Any) -> AgeGroups:
    """The table's own intervals, weighted by their widths: their sum of rates is the cumulative rate."""
    low, high = _limits(table_breaks, ages)
    doubts = []
    if np.isinf(high):
        closed_edges = table_breaks[np.isfinite(table_breaks)]
        early_edges = closed_edges[
            (closed_edges > max(low, table_breaks[0])) & (closed_edges <= _RISK_UNTIL + TOLERANCE)
        ]
        high = early_edges[-1] if len(early_edges) else closed_edges[-1]
        if high <= max(low, table_breaks[0]):
            raise DataError(
                f"The open group {high:g}+ has no width, so no cumulative risk. Use younger ages."
            )
    breaks = _edges_within(table_breaks, low, high)
    if breaks[0] > max(low, 0.0) + TOLERANCE or breaks[-1] < high - TOLERANCE:
        doubts.append(
            f"The cumulative risk is that of the ages {interval_label(*breaks[[0, -1]])} alone, as the data "
            f"have no others. Pass ages=({breaks[0]:g}, {breaks[-1]:g}) to say so."
        )
    return AgeGroups(breaks, np.diff(breaks), doubts)


def _limits(table_breaks: Floats, ages: Any) -> tuple[float, float]:
    """The range asked for, which may reach past the table but not cut one of its intervals."""
    low, high = (None, None) if ages is None else as_range("ages", ages)
    low = -np.inf if low is None else float(low)
    high = np.inf if high is None else float(high)
    if not max(low, table_breaks[0]) < min(high, table_breaks[-1]):
        raise DataError(
            f"ages={ages!r} leaves nothing: the data have the ages {interval_label(*table_breaks[[0, -1]])}."
        )
    for limit in (low, high):
        interval = int(interval_of(table_breaks, limit))
        if interval >= 0 and limit > table_breaks[interval] + TOLERANCE:
            start, end = table_breaks[interval : interval + 2]
            raise DataError(
                f"ages={ages!r} would cut the interval {interval_label(start, end)} in two. Use {start:g} or "
                f"{_argument(end)} in place of {limit:g}; ages=(15, 65) means from 15 to under 65."
            )
    return low, high


def _edges_within(breaks: Floats, low: float, high: float) -> Floats:
    """The edges of the intervals that overlap a range."""
    overlapping = np.flatnonzero((breaks[1:] > low + TOLERANCE) & (breaks[:-1] < high - TOLERANCE))
    if not len(overlapping) or low >= high:
        raise DataError(
            f"The data have the ages {interval_label(*breaks[[0, -1]])}, and none of them is both asked for "
            "and has a weight. Use other ages or another standard."
        )
    return breaks[overlapping[0] : overlapping[-1] + 2]


def _argument(age: float) -> str:
    return f"{age:g}" if np.isfinite(age) else "None"


def _range_argument(breaks: Floats) -> str:
    return f"ages=({breaks[0]:g}, {_argument(breaks[-1])})"


def _doubt_lacking_ages(
    standard: Standard, breaks: Floats, reach: Floats, low: float, high: float
) -> list[str]:
    edges = np.array([max(low, standard.breaks[0]), reach[0], reach[-1], min(high, standard.breaks[-1])])
    younger, present, older = np.maximum(np.diff(standard.weight_below(edges)), 0.0)
    lacking = (younger + older) / (younger + present + older)
    if lacking < TOLERANCE:
        return []
    return [
        f"The data lack the ages {listed(edges, np.array([younger > 0, False, older > 0]))}, which have "
        f"{100 * lacking:.2g}% of the standard's weight. The rates are truncated to "
        f"{interval_label(*breaks[[0, -1]])} and do not compare with rates for all ages. Pass "
        f"{_range_argument(breaks)} to say so."
    ]


def _doubt_unweighted_ages(
    standard: Standard, table_breaks: Floats, breaks: Floats, low: float, high: float
) -> list[str]:
    edges = np.array([max(low, table_breaks[0]), breaks[0], breaks[-1], min(high, table_breaks[-1])])
    is_left_out = np.array([edges[0] < edges[1], False, edges[2] < edges[3]])
    if not is_left_out.any():
        return []
    return [
        f"The standard covers the ages {interval_label(*standard.breaks[[0, -1]])}, so the data at "
        f"{listed(edges, is_left_out)} are left out. Pass {_range_argument(breaks)} to say so."
    ]


def _doubt_straddling(standard: Standard, breaks: Floats, reach: Floats) -> list[str]:
    is_shared_edge = np.array([np.isclose(edge, standard.breaks, 0, TOLERANCE).any() for edge in reach])
    is_aligned = is_shared_edge[:-1] & is_shared_edge[1:]
    first_group = interval_of(standard.breaks, reach[:-1])
    is_wider = is_aligned & (reach[1:] > standard.breaks[first_group + 1] + TOLERANCE)
    doubts = []
    if is_wider.any():
        doubts.append(
            f"The age groups {listed(breaks, is_wider)} each span several of the standard's, whose weights "
            "were added. Ageing within them is not adjusted for, so the rates differ somewhat from those of "
            "finer data."
        )
    if not is_aligned.all():
        doubts.append(
            f"The age groups {listed(breaks, ~is_aligned)} cut through the standard's, whose weights were "
            "shared out by years of age. The rates are approximate; for exact ones, give a standard on these "
            "groups as a Series."
        )
    return doubts


def _doubt_open_end(standard: Standard, breaks: Floats, high: float) -> list[str]:
    """A Series that stops at 60 may mean 60-64 or 60+."""
    start = standard.open_from
    if not standard.end_is_assumed or start >= _EARLIEST_USUAL_OPEN_GROUP or len(standard.weights) < 2:
        return []
    end_if_closed = 2 * start - standard.breaks[-3]
    if np.isfinite(high) or breaks[-1] <= end_if_closed + TOLERANCE:
        return []
    return [
        f"The standard's last group is taken as {start:g}+. If it ends at {end_if_closed:g}, pass "
        f"ages=({breaks[0]:g}, {end_if_closed:g}); if it is open, label it '{start:g}+'."
    ]
