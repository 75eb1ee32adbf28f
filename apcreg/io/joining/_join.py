"""Joining a file of events to a file of exposure.

Where one file's ages or years nest in the other's, they are summed. Population beyond the events is left
aside with a note, and events without population are left out with a warning.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, NoReturn

import numpy as np
import pandas as pd

from apcreg._errors import DataError, listed
from apcreg._typing import Floats, Ints, Mask
from apcreg.io._names import find_column
from apcreg.io._source import Request, Source
from apcreg.io._values import each
from apcreg.io.agencies._hmd import refuse_other_country
from apcreg.io.joining._join_groups import (
    are_births,
    matching_columns,
    with_both_sexes,
    with_groups_to_add,
    women_only,
)
from apcreg.io.rows._axes import OLDEST_AGE
from apcreg.io.rows._groups import dimensions, group_key, group_numbers, refined
from apcreg.io.rows._open_ages import has_several_open_groups, with_one_open_group
from apcreg.lexis._breaks import with_upper_edges
from apcreg.lexis._dropped import leave_out, warn_dropped
from apcreg.lexis._grid import interval_label
from apcreg.lexis._labels import Intervals
from apcreg.lexis._overlaps import distinct_spans
from apcreg.lexis._words import names_sex

_SAME_EDGE = 1e-6
_LACKING = -np.inf


class _Side(NamedTuple):
    """One file's rows on the intervals that both files have in common."""

    source: Source
    low: dict[str, Floats]
    high: dict[str, Floats]
    share: Floats  # of its common cell that a row fills

    @property
    def is_placed(self) -> Mask:
        return ~np.isnan(self.share)

    def label(self, axis: str) -> list[str]:
        return list(map(interval_label, self.low[axis], self.high[axis]))

    def relabelled(self, source: Source) -> Source:
        """These rows, with both edges of their common intervals for labels."""
        labels = {
            column: np.where(self.is_placed, self.label(axis), source.data[column])
            for axis, column in source.axes.items()
        }
        return source.holding(source.data.assign(**labels).astype(object))


def join(events: Source, people: Source, request: Request, people_where: Mapping[Any, Any]) -> Source:
    """The rows of events, each with the exposure of its cell and group."""
    refuse_other_country(events.sheet, people.sheet)
    if list(events.axes) != list(people.axes):
        _refuse(events, people, f"one has {', '.join(events.axes)} and the other {', '.join(people.axes)}")
    if are_births(events):
        events, people = women_only(events, people)
    pairs = matching_columns(events, people, request)
    people, added = with_groups_to_add(people, pairs, with_both_sexes(events, people, people_where))
    _refuse_repeats(people, [*pairs, *added])
    people = _with_open_group_for(events, people, pairs, request.century)
    ours, theirs = _on_common_intervals(events, people, request.century)

    group = _groups(events, people, pairs)
    cell = group
    for axis in events.axes:
        for edges in ((ours.low, theirs.low), (ours.high, theirs.high)):
            cell = refined(cell, np.append(edges[0][axis], edges[1][axis]))
    own_cell, their_cell = np.split(cell, [len(events.data)])
    exposure = _exposure_by_cell(theirs, their_cell, cell.max() + 1, added)

    absent = _absent_rows(ours, theirs, group, ~np.isin(their_cell, own_cell), request)
    absent &= exposure[their_cell] > 0
    if absent.any() and request.absent is None:
        _refuse_absent(events, people, _describe(people, list(pairs), int(np.argmax(absent))))
    lacks_people = ours.is_placed & ~np.isin(own_cell, their_cell[exposure[their_cell] != _LACKING])
    if lacks_people[ours.is_placed].all():
        _refuse(
            events,
            people,
            f"only {events.sheet.name!r} has {_describe(events, [], int(np.argmax(lacks_people)))}",
        )

    adds_zeros = request.absent == "zero" and absent.any()
    if adds_zeros:
        # Beside the new rows' intervals, a bare number would be read as a single year.
        ours = ours._replace(source=ours.relabelled(events))
    joined = _summed(ours, people, own_cell, lacks_people, request)
    of_rows = exposure[joined.amounts["cell"].astype(np.intp)]
    joined = joined.with_amount("exposure", np.where(of_rows == _LACKING, np.nan, of_rows))
    if adds_zeros:
        rows = np.flatnonzero(absent)[np.unique(their_cell[absent], return_index=True)[1]]
        joined = _with_zeros(joined, theirs, rows, pairs, exposure[their_cell[rows]], request)
    is_used = np.isin(their_cell, own_cell) | (absent & (request.absent == "zero"))
    return _with_accounts(joined, theirs, is_used, pairs)


def _groups(events: Source, people: Source, pairs: Mapping[Any, Any]) -> Ints:
    """One number for each group, over the rows of the events and then those of the population."""
    group: Ints = np.zeros(len(events.data) + len(people.data), dtype=np.intp)
    for other, own in pairs.items():
        values = pd.concat([events.data[own], people.data[other]])
        group = refined(group, each(values, partial(group_key, other)))
    return group


def _with_open_group_for(
    events: Source, people: Source, pairs: Mapping[Any, Any], century: int | None
) -> Source:
    """The population with one open age group: the widest in the years and groups that have events."""
    if not has_several_open_groups(people):
        return people
    own, theirs = np.split(_groups(events, people, pairs), [len(events.data)])
    needed = np.isin(theirs, own)
    ours = with_upper_edges(events.distinct_intervals(century))
    for name, axis in with_upper_edges(people.intervals(century)).items():
        if name != "age":
            needed &= (axis.high > np.nanmin(ours[name].low)) & (axis.low < np.nanmax(ours[name].high))
    edges = np.append(ours["age"].low, ours["age"].high)
    return with_one_open_group(people, needed=needed, oldest_edge=edges[np.isfinite(edges)].max())


def _on_common_intervals(events: Source, people: Source, century: int | None) -> tuple[_Side, _Side]:
    bare = [source.intervals(century) for source in (events, people)]
    intervals = [with_upper_edges(axes) for axes in bare]
    sides = [_Side(source, {}, {}, np.ones(len(source.data))) for source in (events, people)]
    for axis in events.axes:
        spans = [distinct_spans(own[axis].low, own[axis].high, ~np.isnan(own[axis].low)) for own in intervals]
        is_exact = len(events.axes) == 3 or set(map(tuple, spans[0])) <= set(map(tuple, spans[1]))
        if not is_exact and axis != "age":
            _refuse_bare_periods(events, people, [own[axis] for own in bare], spans)
        edges = None if is_exact else _common_edges(events, people, axis, spans)
        for side, own in zip(sides, intervals, strict=True):
            low, high = own[axis].low, own[axis].high
            side.low[axis], side.high[axis] = (low, high) if edges is None else _holding(edges, low, high)
            top = OLDEST_AGE if axis == "age" else 1e4
            side.share[:] *= (np.minimum(high, top) - low) / (
                np.minimum(side.high[axis], top) - side.low[axis]
            )
    return sides[0], sides[1]


def _refuse_bare_periods(
    events: Source, people: Source, labels: list[Intervals], spans: list[Floats]
) -> None:
    """Figures for every fifth year may be those of five years or of one, and only labels can tell."""
    widths = [np.ptp(own, axis=1).min() for own in spans]
    for source, own, width in zip((events, people), labels, widths, strict=True):
        if np.isnan(own.high).all() and width > 1 and widths[0] != widths[1]:
            cause = (
                f"{source.sheet.name!r} has a year every {width:g}, and does not say if it stands for all "
                f"{width:g}"
            )
            if source is people:
                raise DataError(
                    f"{cause}. For head counts, pass stocks='1 January', '31 December' or 'mean'. For the "
                    "person-years of whole periods, write those as in 2000-2004."
                )
            _refuse(events, people, f"{cause}; write it as in 2000-2004 if so")


def _common_edges(events: Source, people: Source, axis: str, spans: list[Floats]) -> Floats:
    """The edges that cut no interval of either file."""
    both = np.vstack(spans)
    edges = np.unique(both.round(9))
    cuts = (edges[:, None] > both[:, 0] + _SAME_EDGE) & (edges[:, None] < both[:, 1] - _SAME_EDGE)
    edges = edges[~cuts.any(axis=1)]
    low, high = _holding(edges, *spans[0].T)
    for start, end in zip(low, high, strict=True):
        inside = spans[1][(spans[1][:, 0] >= start - _SAME_EDGE) & (spans[1][:, 1] <= end + _SAME_EDGE)]
        is_nested = np.isclose(both, [start, end], 0, _SAME_EDGE).all(axis=1).any()
        is_short = (
            axis == "age"
            and len(inside)
            and not np.allclose([inside.min(), inside.max()], [start, end], 0, _SAME_EDGE)
        )
        if not is_nested or is_short:
            own = spans[0][low == start][0]
            theirs = listed([interval_label(*span) for span in inside])
            _refuse(
                events,
                people,
                f"only {events.sheet.name!r} has {axis} {interval_label(*own)}, against {theirs}",
            )
    return edges


def _holding(edges: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    place = np.clip(np.searchsorted(edges, low + _SAME_EDGE) - 1, 0, len(edges) - 2)
    return np.where(np.isnan(low), np.nan, edges[place]), np.where(np.isnan(low), np.nan, edges[place + 1])


def _exposure_by_cell(theirs: _Side, cell: Ints, n_cells: int, added: list[Any]) -> Floats:
    """NaN where a part is missing, and ``_LACKING`` where the population lacks a part of the cell."""
    exposure = np.bincount(cell, theirs.source.amounts["exposure"], n_cells).astype(float)
    part = refined(cell, group_numbers(theirs.source.data, added))
    filled = np.zeros(n_cells)
    np.maximum.at(filled, cell, np.nan_to_num(np.bincount(part, theirs.share)[part], nan=1.0))
    return np.where(filled > 1 - 1e-4, exposure, _LACKING)


def _absent_rows(ours: _Side, theirs: _Side, group: Ints, is_unmatched: Mask, request: Request) -> Mask:
    """The population's rows that lie among the events' ages and years, but have no row of events."""
    n_own = len(ours.share)
    among = is_unmatched & theirs.is_placed & np.isin(group[n_own:], group[:n_own])
    chosen = [find_column(ours.source.data, name) for name in request.where]
    for axis, column in ours.source.axes.items():
        low, own = theirs.low[axis], ours.low[axis][ours.is_placed]
        if request.absent != "zero" or column in chosen:
            # A whole year or age without rows is sooner missing than empty.
            line = refined(group if axis != "age" else 0 * group, np.append(ours.low[axis], low))
            among &= np.isin(line[n_own:], line[:n_own][ours.is_placed])
        elif axis != "age":
            among &= (low >= own.min()) & (low <= own.max())
    return among


def _summed(ours: _Side, people: Source, cell: Ints, lacks_people: Mask, request: Request) -> Source:
    """The events on the common intervals, with each row's ``cell`` among their amounts."""
    events = ours.source.with_amount("cell", cell.astype(float))
    reason = f"no population in {people.sheet.name!r}"
    if not (ours.share < 1 - 1e-9).any():
        return events.leaving_out(lacks_people, reason)
    part = refined(cell, group_numbers(events.data, dimensions(events)))
    is_short = ours.is_placed & ~lacks_people & (np.bincount(part, ours.share)[part] < 1 - 1e-4)
    if is_short.any() and request.absent is None:
        _refuse_absent(
            events, people, f"all of the group that holds {_describe(events, [], int(np.argmax(is_short)))}"
        )
    if request.absent == "zero":
        is_short[:] = False
    counts = events.amounts["events"]
    is_short |= ours.is_placed & ~lacks_people & np.isnan(np.bincount(part, counts))[part] & ~np.isnan(counts)
    events = ours.relabelled(events).with_amount("part", part.astype(float))
    events = events.leaving_out(lacks_people, reason).leaving_out(
        is_short[~lacks_people], "only a part of its group"
    )
    _, first, part = np.unique(events.amounts["part"], return_index=True, return_inverse=True)
    sums = np.bincount(part, events.amounts["events"]).astype(float)
    return (
        events.only(first)
        .with_amount("events", sums)
        .noting("The events were summed to the population's groups.")
    )


def _with_zeros(
    joined: Source, theirs: _Side, rows: Ints, pairs: Mapping[Any, Any], exposure: Floats, request: Request
) -> Source:
    """A row for each absent cell. Groups that the population lacks, such as causes, each get one."""
    data = joined.data
    cells = {column: np.array(theirs.label(axis), dtype=object)[rows] for axis, column in joined.axes.items()}
    for other, own in pairs.items():
        spelling = {group_key(other, text): text for text in data[own].unique()}
        cells[own] = np.array(
            [spelling[group_key(other, text)] for text in theirs.source.data[other].iloc[rows]]
        )
    zeros = pd.DataFrame(cells, dtype=object).assign(**{joined.columns["events"]: "0"})
    zeros = data.iloc[np.zeros(len(rows), dtype=int)].assign(
        **{name: zeros[name].to_numpy() for name in zeros}
    )
    amounts = {
        "events": np.append(joined.amounts["events"], np.zeros(len(rows))),
        "exposure": np.append(joined.amounts["exposure"], exposure),
    }
    joined = replace(joined.holding(pd.concat([data, zeros]).astype(object)), amounts=amounts)
    return joined.noting(f"{len(rows):,} cells without a row of events were read as 0.")


def _with_accounts(joined: Source, theirs: _Side, is_used: Mask, pairs: Mapping[Any, Any]) -> Source:
    """With the notes of both files, and with what became of the rest of the population."""
    people = theirs.source
    time = people.amounts["exposure"]
    unplaced = leave_out(
        "exposure without age or period", ~theirs.is_placed & ~is_used & (time > 0), 0 * time, time
    )
    warn_dropped(unplaced)
    notes = [*joined.sheet.notes, *people.sheet.notes]
    if pairs:
        notes.append(f"The files were matched on {', '.join(map(repr, pairs.values()))}.")
    if (theirs.share[is_used] < 1 - 1e-9).any():
        notes.append("The population was summed to the events' groups.")
    for column in (*people.axes.values(), *pairs):
        cells = people.data[column]
        if aside := sorted(set(cells[theirs.is_placed]) - set(cells[is_used])):
            notes.append(f"Population without events, left aside: {column} {listed(aside)}.")
    column = people.columns["exposure"]
    unmatched_sex = [name for name in joined.data if names_sex(name) and name not in pairs.values()]
    return replace(
        joined,
        sheet=replace(joined.sheet, notes=tuple(notes)),
        columns={**joined.columns, "exposure": f"{column} (exposure)" if column in joined.data else column},
        amounts={role: joined.amounts[role] for role in ("events", "exposure")},
        dropped=(*joined.dropped, *unplaced),
        shared=(*joined.shared, *unmatched_sex),
    )


def _refuse_repeats(people: Source, groups: list[Any]) -> None:
    axes = list(people.axes.values())
    repeated = (
        people.data.duplicated([*axes, *groups]).to_numpy() & (people.data[axes] != "").all(axis=1).to_numpy()
    )
    if repeated.any():
        cell = _describe(people, groups, int(np.argmax(repeated)))
        raise DataError(f"{people.sheet.name!r} has several rows of exposure for {cell}. Keep one of them.")


def _describe(source: Source, groups: list[Any], row: int) -> str:
    columns = {**source.axes, **{name: name for name in groups}}
    return ", ".join(f"{name} {source.data[column].iloc[row]}" for name, column in columns.items())


def _refuse_absent(events: Source, people: Source, cell: str) -> NoReturn:
    raise DataError(
        f"{events.sheet.name!r} and {people.sheet.name!r} are on different grids: only {people.sheet.name!r} "
        f"has {cell}. If a cell without a row had no events, pass absent='zero'; if they are unknown, "
        "absent='missing'."
    )


def _refuse(events: Source, people: Source, cause: str) -> NoReturn:
    raise DataError(
        f"{events.sheet.name!r} and {people.sheet.name!r} are on different grids: {cause}. Give files whose "
        "intervals nest in each other, or keep the events that do with a range in where=."
    )
