"""From one row a person to counts on a grid."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from apcreg._errors import DataError, DataWarning, check_positive, is_number, warn
from apcreg._typing import Floats, Ints
from apcreg.lexis._columns import as_frame
from apcreg.lexis._counts import Counts, check_strata_fit, find_strata
from apcreg.lexis._doubts import doubt_immortal_time
from apcreg.lexis._dropped import Dropped, leave_out, merge_dropped, warn_dropped
from apcreg.lexis._follow_up import (
    AFTER_THE_STUDY,
    RecordColumns,
    doubt_ages,
    doubt_event_name,
    doubt_missing_exits,
    read_lines,
    settled,
)
from apcreg.lexis._grid import AXES, Grid, as_breaks, check_span, common_width, with_third_axis
from apcreg.lexis._lifelines import TICKS_PER_YEAR, Lifelines, Splitter, clip, tick_edges, to_ticks
from apcreg.lexis._reshape import add

PEOPLE_GROUPS = 40
# People are dealt into groups from a stream of their own. Under a plain seed, data simulated from the same
# seed would be dealt by year of birth. No integer seed, nor a child spawned from one, has this key.
_DEALER_SEED = np.random.SeedSequence(0, spawn_key=tuple(b"people"))
_BLOCK_ROWS = 700_000
_CLIPPED = "follow-up outside the breaks"
_ALL_OUTSIDE = "All follow-up lies outside the breaks. They are in years, and age counts from origin=."


def origin_from_name(column: Any) -> str:
    name = str(column)
    if re.search(r"birth|born|bth|^(dob|yob|cohort|origin)$", name, re.IGNORECASE):
        return "birth"
    return "diagnosis" if re.search(r"diag|dx", name, re.IGNORECASE) else name


def count_records(
    data: Any, columns: RecordColumns, axes: Mapping[str, Any], triangles: bool, origin: str
) -> Counts:
    axes = {name: check_positive(name, x) if is_number(x) else as_breaks(name, x) for name, x in axes.items()}
    columns, notes = settled(columns, axes.get("period"))
    growing = tuple(name for name in AXES if np.ndim(axes.get(name, 0.0)) == 0)
    anchors: dict[str, float] = {}
    if triangles or len(axes) == 3:
        axes, anchors = _triangle_axes(axes)
    dealer = np.random.default_rng(_DEALER_SEED)
    total: Counts | None = None
    dropped: list[Dropped] = []
    clipped: list[Dropped] = []
    any_event, oldest = False, 0.0
    for block in _blocks(data):
        group = (dealer.random(len(block)) * PEOPLE_GROUPS).astype(np.intp)
        lines, complete, missing = read_lines(block, columns)
        dropped += missing
        any_event = any_event or bool(lines.event.any()) or any(entry.events for entry in missing)
        if not complete.any():
            continue
        breaks = _cover(lines, axes, anchors)
        oldest = max(oldest, lines.end.max() / TICKS_PER_YEAR)
        if breaks is None:
            time = (lines.end - lines.start) / TICKS_PER_YEAR
            clipped += leave_out(_CLIPPED, np.ones(len(time), dtype=bool), lines.event, time)
            continue
        grid = Grid.complete(breaks, origin)
        counts = _tabulate(grid, lines, group[complete], block.loc[complete, columns.by])
        counts = replace(counts, growing_axes=growing)
        total = counts if total is None else add(total, counts)
    if total is None:
        causes = "".join(f" {entry.rows:,} have a {entry.reason}." for entry in merge_dropped(dropped))
        raise DataError(f"The data have no usable record.{causes}" + (f" {_ALL_OUTSIDE}" if clipped else ""))
    warn_dropped(entry for entry in dropped if entry.reason != AFTER_THE_STUDY)
    doubt_missing_exits(columns, dropped)
    if columns.entry is None and columns.entry_age is None:
        doubt_immortal_time(total)
    doubt_event_name(columns)
    if "age" in growing and columns.exit is not None:
        doubt_ages(oldest)
    if not np.any(total.people):
        warn(_ALL_OUTSIDE, DataWarning)
    elif columns.event_value is not None and not any_event:
        warn(
            f"No record has event_value={columns.event_value!r} in column {columns.event!r}, so all count as "
            "censored. Check its spelling.",
            DataWarning,
        )
    return replace(total, dropped=merge_dropped([*dropped, *clipped, *total.dropped])).noting(*notes)


def _blocks(data: Any) -> Iterator[pd.DataFrame]:
    """Bounded slices keep time and memory linear in the number of records."""
    is_one_frame = isinstance(data, pd.DataFrame | dict | str | np.ndarray) or hasattr(data, "to_pandas")
    is_chunked = isinstance(data, Iterable) and not is_one_frame
    for chunk in data if is_chunked else [data]:
        frame = as_frame(chunk)
        for start in range(0, len(frame), _BLOCK_ROWS):
            yield frame.iloc[start : start + _BLOCK_ROWS]


def _triangle_axes(axes: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, float]]:
    """All three axes, and a point on each that lies on the common lattice."""
    spans = [np.array([0.0, value]) if np.ndim(value) == 0 else value for value in axes.values()]
    width = common_width(*spans)
    if width is None:
        raise DataError(
            f"Triangles need one finite width on every axis, but {' and '.join(axes)} have several. "
            "Use equal widths, or leave triangles=False and give two axes."
        )
    anchors = {name: float(value[0]) for name, value in axes.items() if np.ndim(value)}
    for name in AXES:
        if len(anchors) < 2:
            anchors.setdefault(name, 0.0)
    # Only in whole ticks do the three kinds of line still meet, thousands of steps from the anchors.
    width = round(width * TICKS_PER_YEAR) / TICKS_PER_YEAR
    given = {name: value for name, value in axes.items() if np.ndim(value)}
    return {name: given.get(name, width) for name in AXES}, with_third_axis(anchors)


def _cover(
    lines: Lifelines, axes: Mapping[str, Any], anchors: Mapping[str, float]
) -> dict[str, Floats] | None:
    """Breaks as given, or in steps of a width over the follow-up within the others; None if there is none."""
    given = {name: value for name, value in axes.items() if np.ndim(value)}
    if len(given) == len(axes):
        return given
    if given:
        lines, inside = clip(lines, tick_edges(given))
        if not inside.any():
            return None
        lines = lines.take(inside)
    last = np.maximum(lines.end - 1, lines.start)
    ranges = {
        "age": (lines.start, last),
        "period": (lines.cohort + lines.start, lines.cohort + last),
        "cohort": (lines.cohort, lines.cohort),
    }
    breaks = dict(axes)
    for name, width in axes.items():
        if np.ndim(width) == 0:
            low, high = int(ranges[name][0].min()), int(ranges[name][1].max())
            check_span(
                name, low / TICKS_PER_YEAR, high / TICKS_PER_YEAR, (high - low) / TICKS_PER_YEAR / width
            )
            anchor = anchors.get(name, 0.0)
            steps = np.floor((np.array([low, high]) / TICKS_PER_YEAR - anchor) / width)
            edges = np.round(anchor + width * np.arange(steps[0] - 1, steps[1] + 3), 12)
            first, final = np.searchsorted(to_ticks(edges), [low, high], side="right")
            breaks[name] = edges[first - 1 : final + 1]
    return breaks


def _tabulate(grid: Grid, lines: Lifelines, group: Ints, keys: pd.DataFrame) -> Counts:
    strata, stratum = find_strata(keys)
    check_strata_fit(grid, strata, PEOPLE_GROUPS)
    splitter = Splitter(grid)
    clipped, inside = clip(lines, splitter.edges)
    lost_time = (lines.end - lines.start - inside * (clipped.end - clipped.start)) / TICKS_PER_YEAR
    lost_event = lines.event & ~(clipped.event & inside)
    dropped = leave_out(_CLIPPED, (lost_time > 0) | ~inside, lost_event, lost_time)

    n_parts = PEOPLE_GROUPS * len(strata)
    part = np.where(inside, group * len(strata) + stratum, n_parts).astype(np.min_scalar_type(n_parts))
    members = np.split(np.argsort(part, kind="stable"), np.cumsum(np.bincount(part, minlength=n_parts + 1)))
    events, exposure = np.zeros((2, n_parts, grid.n_cells))
    for number, rows in enumerate(members[:n_parts]):
        if len(rows):
            events[number], exposure[number] = splitter.split(clipped.take(rows))
    shape = (PEOPLE_GROUPS, len(strata), grid.n_cells)
    people = np.bincount(stratum[inside], minlength=len(strata)).astype(float)
    return Counts(grid, events.reshape(shape), exposure.reshape(shape), strata, tuple(dropped), people)
