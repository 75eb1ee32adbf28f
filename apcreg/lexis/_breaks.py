"""From the intervals of data rows to the breaks of a grid."""

from collections.abc import Mapping

import numpy as np

from apcreg._errors import DataError, DataWarning, warn
from apcreg._typing import Floats
from apcreg.lexis._grid import MAX_INTERVALS, check_span
from apcreg.lexis._labels import Intervals
from apcreg.lexis._overlaps import distinct_spans, refuse_overlaps

_SAME_EDGE = 1e-6


def with_upper_edges(intervals: Mapping[str, Intervals]) -> dict[str, Intervals]:
    """Give each bare number the upper edge that the rest of its axis implies."""
    starts = {name: np.unique(axis.low[~np.isnan(axis.low)]) for name, axis in intervals.items()}
    for name, values in starts.items():
        check_span(name, values[0], values[-1], len(values))
    steps = [np.diff(values) for values in starts.values()]
    widths = np.concatenate([*steps, *(axis.high - axis.low for axis in intervals.values())])
    narrowest = widths[np.isfinite(widths)].min() if np.isfinite(widths).any() else 1.0
    completed = {}
    for name, axis in intervals.items():
        is_bare = np.isnan(axis.high) & ~np.isnan(axis.low)
        ends = _implied_ends(name, axis, starts[name], narrowest, len(intervals) == 3)
        high = axis.high.copy()
        high[is_bare] = np.round(ends, 9)[np.searchsorted(starts[name], axis.low[is_bare])]
        completed[name] = axis._replace(high=high)
    return completed


def breaks_of(name: str, axis: Intervals, is_triangular: bool) -> Floats:
    """The edges of all intervals. A gap between two becomes intervals without data, never a wider one."""
    rows = ~np.isnan(axis.low)
    refuse_overlaps(name, axis._replace(high=axis.high - _SAME_EDGE), rows)
    spans = distinct_spans(axis.low, axis.high, rows)
    edges, gaps = [spans[:, 0], spans[-1:, 1]], []
    for (low, high), following in zip(spans[:-1], spans[1:, 0], strict=True):
        if following - high > _SAME_EDGE:
            count = (following - high) / (high - low)
            is_multiple = abs(count - round(count)) < 1e-4 and count >= 0.5
            if count > MAX_INTERVALS:
                check_span(name, spans[0, 0], spans[-1, 0], count)
            edges.append(np.linspace(high, following, round(count) if is_multiple else 1, endpoint=False))
            gaps.append(f"{high:g} to {following:g}")
    if gaps and not is_triangular:
        warn(
            f"Column {axis.labels.name!r} has no rows for {name} {', '.join(gaps[:3])}"
            f"{' and others' if len(gaps) > 3 else ''}. Those cells stay in the table, without exposure.",
            DataWarning,
        )
    return np.unique(np.round(np.concatenate(edges), 9))


def _implied_ends(
    name: str, axis: Intervals, starts: Floats, narrowest: float, is_triangular: bool
) -> Floats:
    """An interval ends where the next starts, and the last is as wide as the one before it."""
    if is_triangular:
        return starts + narrowest
    steps = np.diff(starts) if len(starts) > 1 else np.array([narrowest])
    _refuse_jump(name, starts, steps)
    # Beside ranges, as in 0, 1-4, 5-9, a number is one year. So it is in a yearly series that skips some.
    has_ranges = (np.isfinite(axis.high) & (axis.low > 0)).any()
    is_yearly = name != "age" and steps.min() == 1 and (steps == 1).sum() >= max(3, 0.75 * len(steps))
    if has_ranges or is_yearly:
        return np.minimum(starts + 1, np.append(starts[1:], np.inf))
    return np.append(starts[1:], np.inf if np.isinf(axis.high).any() else starts[-1] + steps[-1])


def _refuse_jump(name: str, starts: Floats, steps: Floats) -> None:
    jump = int(np.argmax(steps))
    if name == "age" and steps[jump] > 150 and starts[0] < 150 and len(starts) > 1:
        cause = "more than a lifetime. Give ages in years, and mark unknown ones as missing."
    elif name != "age" and steps[jump] > 100 * np.median(steps):
        cause = "over 100 times its usual step. Look for a mistyped year."
    else:
        return
    raise DataError(f"The {name} axis jumps from {starts[jump]:g} to {starts[jump + 1]:g}, {cause}")
