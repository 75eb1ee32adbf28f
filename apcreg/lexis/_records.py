"""From one row a person to counts on a grid."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from apcreg._errors import DataError, DataWarning, check_positive, is_number, warn
from apcreg._typing import Floats, Ints, Mask
from apcreg.lexis._columns import as_frame, get_column, refuse_rows
from apcreg.lexis._counts import Counts, check_strata_fit, find_strata
from apcreg.lexis._doubts import doubt_ages
from apcreg.lexis._dropped import Dropped, leave_out, merge_dropped, warn_dropped
from apcreg.lexis._grid import AXES, Grid, as_breaks, check_span, common_width, with_third_axis
from apcreg.lexis._lifelines import TICKS_PER_YEAR, Lines, Splitter, clip, tick_edges, to_ticks
from apcreg.lexis._reshape import add
from apcreg.lexis._times import calendar_years, duration_years

PEOPLE_GROUPS = 40
# People are dealt into groups from a stream of their own. Under a plain seed, data simulated from the same
# seed would be dealt by year of birth. No integer seed, nor a child spawned from one, has this key.
_DEALER_SEED = np.random.SeedSequence(0, spawn_key=tuple(b"people"))
_BLOCK_ROWS = 700_000
_CLIPPED = "follow-up outside the breaks"
_ALL_OUTSIDE = "All follow-up lies outside the breaks. They are in years, and age counts from origin=."


@dataclass(frozen=True)
class RecordColumns:
    origin: Any
    entry: Any
    exit: Any
    duration: Any
    event: Any
    event_value: Any
    by: list[Any]


def origin_from_name(column: Any) -> str:
    name = str(column)
    if re.search(r"birth|born|bth|^(dob|yob|cohort|origin)$", name, re.IGNORECASE):
        return "birth"
    return "diagnosis" if re.search(r"diag|dx", name, re.IGNORECASE) else name


def count_records(
    data: Any, columns: RecordColumns, axes: Mapping[str, Any], triangles: bool, origin: str
) -> Counts:
    if (columns.exit is None) == (columns.duration is None):
        raise DataError(
            "Give either exit= (a calendar time) or duration= (years of follow-up), and not both."
        )
    axes = {name: check_positive(name, x) if is_number(x) else as_breaks(name, x) for name, x in axes.items()}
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
        lines, complete, missing = _read_lines(block, columns)
        dropped += missing
        any_event = any_event or bool(lines.event.any())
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
    warn_dropped(dropped)
    if "age" in growing:
        doubt_ages(oldest)
    if not np.any(total.people):
        warn(_ALL_OUTSIDE, DataWarning)
    elif columns.event_value is not None and not any_event:
        warn(
            f"No record has event_value={columns.event_value!r} in column {columns.event!r}, so all count as "
            "censored. Check its spelling.",
            DataWarning,
        )
    return replace(total, dropped=merge_dropped([*dropped, *clipped, *total.dropped]))


def _blocks(data: Any) -> Iterator[pd.DataFrame]:
    """Bounded slices keep time and memory linear in the number of records."""
    is_one_frame = isinstance(data, pd.DataFrame | dict | str | np.ndarray) or hasattr(data, "to_pandas")
    is_chunked = isinstance(data, Iterable) and not is_one_frame
    for chunk in data if is_chunked else [data]:
        frame = as_frame(chunk)
        for start in range(0, len(frame), _BLOCK_ROWS):
            yield frame.iloc[start : start + _BLOCK_ROWS]


def _read_lines(data: pd.DataFrame, columns: RecordColumns) -> tuple[Lines, Mask, list[Dropped]]:
    origin = calendar_years(get_column(data, columns.origin, "origin"))
    entry, entry_name = origin, columns.origin
    if columns.entry is not None:
        entry, entry_name = calendar_years(get_column(data, columns.entry, "entry")), columns.entry
        remedy = "Entry is a calendar time at or after the origin; correct or remove these rows."
        refuse_rows(entry < origin - 1e-11, f"is before {columns.origin!r}", data[entry_name], remedy)
    if columns.exit is not None:
        end, end_name = calendar_years(get_column(data, columns.exit, "exit")), columns.exit
        remedy = "Exit is a calendar time; correct these rows, or use duration= for a length of follow-up."
        refuse_rows(end < entry - 1e-11, f"is before {entry_name!r}", data[end_name], remedy)
    else:
        end, end_name = (
            entry + duration_years(get_column(data, columns.duration, "duration")),
            columns.duration,
        )
    status = get_column(data, columns.event, "event")
    event = _events(status, columns.event_value)

    missing = {columns.origin: np.isnan(origin), entry_name: np.isnan(entry), end_name: np.isnan(end)}
    missing[columns.event] = status.isna().to_numpy()
    missing |= {name: get_column(data, name, "by").isna().to_numpy() for name in columns.by}
    complete = np.ones(len(data), dtype=bool)
    dropped: list[Dropped] = []
    for name, rows in missing.items():
        if rows.any():
            dropped += leave_out(f"missing value in {name!r}", rows & complete, event, end - entry)
            complete &= ~rows
    cohort = to_ticks(origin[complete])
    start = np.maximum(to_ticks(entry[complete]) - cohort, 0)
    return (
        Lines(cohort, start, np.maximum(to_ticks(end[complete]) - cohort, start), event[complete]),
        complete,
        dropped,
    )


def _events(status: pd.Series, codes: Any) -> Mask:
    seen = list(status.dropna().unique())
    shown = ", ".join(
        sorted(repr(code.item() if isinstance(code, np.generic) else code) for code in seen)[:8]
    )
    if codes is None:
        if not all(code in (0, 1) for code in seen):
            raise DataError(
                f"Column {status.name!r} holds {shown}, not 0/1 or booleans. Say which code marks the event "
                "with event_value=; all others then count as censored."
            )
        codes = 1
    codes = list(codes) if pd.api.types.is_list_like(codes) else [codes]
    if seen and {isinstance(code, str) for code in codes}.isdisjoint(isinstance(code, str) for code in seen):
        raise DataError(
            f"event_value={codes!r} cannot match column {status.name!r}, which holds {shown}. "
            "Write the code as the column does, as text or as a number."
        )
    return status.isin([code for code in seen if code in codes]).to_numpy(dtype=bool)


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


def _cover(lines: Lines, axes: Mapping[str, Any], anchors: Mapping[str, float]) -> dict[str, Floats] | None:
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


def _tabulate(grid: Grid, lines: Lines, group: Ints, keys: pd.DataFrame) -> Counts:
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
