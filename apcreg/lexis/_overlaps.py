"""Intervals that hold others: totals, and an open group that changes from year to year."""

from collections.abc import Mapping
from typing import NoReturn

import numpy as np
import pandas as pd

from apcreg._errors import DataError, DataWarning, warn
from apcreg._typing import Floats, Ints, Mask
from apcreg.lexis._grid import TOLERANCE
from apcreg.lexis._labels import Intervals


def lines_along(axis: str, intervals: Mapping[str, Intervals]) -> Ints:
    """One number for the rows that agree on every other axis."""
    others = [edges for name, other in intervals.items() if name != axis for edges in (other.low, other.high)]
    frame = pd.DataFrame(np.column_stack(others)).fillna(-np.inf)
    return frame.groupby(list(frame.columns), sort=False).ngroup().to_numpy()


def spanning_totals(
    axis: str, intervals: Intervals, line: Ints, events: Floats, rows: Mask, empty: Mask
) -> Mask:
    """The rows, among those marked, that only add up narrower ones, as 1975-2019 does single years.

    ``empty`` rows have no amounts: they are the blank cells of a matrix, and prove nothing.
    """
    low, high = intervals.low, intervals.high
    totals = np.zeros(len(low), dtype=bool)
    spans = distinct_spans(low, high, rows & (high - low > 1))

    def by_line(values: Floats | Mask, chosen: Mask) -> Floats:
        return np.bincount(line[chosen], np.nan_to_num(values[chosen]), line.max() + 1).astype(float)

    for start, end in sorted(spans, key=lambda span: (span[1] - span[0], -span[0])):
        whole = rows & (low == start) & (high == end)
        parts = rows & ~totals & ~whole & (low >= start) & (low < end) & ~(high > end)
        together = (by_line(~empty, whole) > 0) & (by_line(~empty, parts) > 0)
        if not together.any():
            continue
        excess = by_line(events, whole) - by_line(events, parts)
        rounding = 0.05 + 1e-3 * by_line(events, whole)
        may_exceed = by_line(np.isnan(events) | np.isnan(low), parts | (rows & np.isnan(low))) > 0
        is_unknown = by_line(np.isnan(events), whole) > 0
        adds_up = (np.abs(excess) <= rounding) | (may_exceed & (excess > 0)) | is_unknown
        if len(np.unique(low[parts])) < 2 or not adds_up[together].all():
            refuse_overlap(axis, intervals, whole, parts)
        totals |= whole & (together[line] | empty)
    return totals


def with_common_open_group(
    axis: str, intervals: Intervals, axes: Mapping[str, Intervals], kept: Mask
) -> tuple[Intervals, Mask]:
    """Join all that lies within the widest open group. Also mark the rows that fill only part of it."""
    low, high = intervals.low, intervals.high
    is_open = np.isinf(high) & ~np.isnan(low)
    start = low[is_open].min(initial=np.inf)
    inside = low >= start
    if not (low[inside] > start).any() and is_open[inside].all():
        return intervals, np.zeros(len(low), dtype=bool)
    refuse_overlaps(axis, intervals, (low < start) | (is_open & (low == start)))
    partial = np.zeros(len(low), dtype=bool)
    line = lines_along(axis, axes)
    for number in np.unique(line[inside & kept]):
        rows = inside & kept & (line == number)
        refuse_overlaps(axis, intervals, rows)
        spans = distinct_spans(low, high, rows)
        if not np.allclose([start, *spans[:, 1]], [*spans[:, 0], np.inf], 0, TOLERANCE):
            partial |= rows
    warn(
        f"The open {axis} group of column {intervals.labels.name!r} is not the same throughout, so every "
        f"{axis} from {start:g} on is joined into {start:g}+.",
        DataWarning,
    )
    return intervals._replace(low=np.where(inside, start, low), high=np.where(inside, np.inf, high)), partial


def refuse_overlaps(axis: str, intervals: Intervals, rows: Mask) -> None:
    low, high = intervals.low, intervals.high
    spans = distinct_spans(low, high, rows)
    clashes = np.flatnonzero(spans[:-1, 1] > spans[1:, 0] + TOLERANCE)
    if len(clashes):
        first, second = (rows & (low == a) & (high == b) for a, b in spans[clashes[0] : clashes[0] + 2])
        refuse_overlap(axis, intervals, first, second)


def distinct_spans(low: Floats, high: Floats, rows: Mask) -> Floats:
    """The distinct (low, high) pairs of the marked rows, in order."""
    spans = pd.DataFrame({"low": low[rows], "high": high[rows]}).drop_duplicates()
    return spans.sort_values(["low", "high"]).to_numpy()


def refuse_overlap(axis: str, intervals: Intervals, first: Mask, second: Mask) -> NoReturn:
    one, other = (str(intervals.labels.iloc[np.argmax(rows)]) for rows in (first, second))
    kind = "age groups" if axis == "age" else f"{axis}s"
    raise DataError(
        f"Column {intervals.labels.name!r} has overlapping {kind}: {one!r} and {other!r}. Time at risk "
        f"belongs to one cell only, so keep one set of {kind} that do not overlap."
    )
