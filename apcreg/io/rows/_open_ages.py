"""The open age group, where its label hides its start, and where it differs between years or places."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from apcreg._errors import DataWarning, warn
from apcreg._typing import Floats, Ints, Mask
from apcreg.io._source import Source
from apcreg.io._values import each, is_suppressed, marked
from apcreg.io.rows._axes import OLDEST_AGE
from apcreg.io.rows._groups import code_key, dimensions, group_numbers
from apcreg.io.rows._numbers import lenient_numbers
from apcreg.lexis._breaks import with_upper_edges
from apcreg.lexis._dropped import leave_out, warn_dropped
from apcreg.lexis._labels import read_intervals
from apcreg.lexis._notation import parse_label

_WITHIN_OPEN = "within the open age group"
_PART_OF_OPEN = "only a part of the open age group"
_YOUNGEST_OPEN = 60
# A population of so many person-years does not die out within one age group.
_TOO_MANY_TO_VANISH = 100
# A group that holds all older people is at least this much larger than the two before it lead one to expect.
_SWOLLEN = 1.25


def with_open_groups_named(
    source: Source, asked: Mask, decimal: str, codes: Mapping[str, str], *, is_iarc: bool
) -> Source:
    """The ``asked`` rows, still as text, with the open group of each year and group as one row, such as 86+.

    ``source`` has all ages, as those that were not asked for may show where an open group starts.
    """
    if "age" not in source.axes or len(source.axes) > 2 or "rate" in source.columns:
        return source.only(asked)
    cells = source.data[source.axes["age"]]
    labels = {text: codes.get(code_key(text), text) for text in cells.unique()}
    forms = {text: label.form for text in labels if (label := parse_label(labels[text]))}
    ages = read_intervals(pd.Series([labels[text] for text in forms], dtype=object), "age")
    low = each(cells, dict(zip(forms, ages.low, strict=True)).get, float).to_numpy()
    high = each(cells, dict(zip(forms, ages.high, strict=True)).get, float).to_numpy()
    is_rest = marked(cells, lambda text: forms.get(text) == "rest")
    if is_rest.any():
        start = _after_last_known_age(source, low, high, is_rest, decimal)
    else:
        start = _where_population_closes(source, low, high, decimal, is_iarc)
    inside = low >= start
    if not inside.any():
        return source.only(asked)
    if is_rest.any():
        # The ages between hold nothing.
        is_filler = inside & ~is_rest
        source = source.without(is_filler, _WITHIN_OPEN)
        low, start, inside, asked = (values[~is_filler] for values in (low, start, inside, asked))
    else:
        warn(
            f"In {source.sheet.name!r} the population ends at an age group that seems to hold all older "
            f"people, first in {_place(source, int(np.argmax(inside)))}. There it was read as "
            f"{start[inside][0]:g}+, with the events of all those ages. If it is not open, delete the older "
            "ages that lack a population.",
            DataWarning,
        )
    line = _lines(source)
    is_cut = np.bincount(line, inside & ~asked)[line] > 0
    is_cut |= start < np.nanmin(low[asked], initial=np.inf)
    if (inside & is_cut & asked).any():
        warn(
            f"The ages of where= cut the open group {start[inside & is_cut & asked][0]:g}+, so it was left "
            "out. Ask for all of it or for none.",
            DataWarning,
        )
    asked = asked & ~(inside & is_cut)
    return _as_one_row_of_text(source.only(asked), line[asked], start[asked], inside[asked], decimal)


def _after_last_known_age(source: Source, low: Floats, high: Floats, is_rest: Mask, decimal: str) -> Floats:
    """For each row, where its line's open group starts. Eurostat's Y_OPEN is whatever its ages leave over."""
    is_known = np.zeros(len(low), dtype=bool)
    for column in source.columns.values():
        cells = source.data[column]
        is_known |= ~np.isnan(lenient_numbers(cells, decimal)) | marked(cells, is_suppressed)
    line = _lines(source)
    ends = np.where(np.isnan(high), low + 1, high)
    start = pd.Series(np.where(is_known & np.isfinite(ends), ends, np.nan)).groupby(line).transform("max")
    has_rest = np.bincount(line, is_rest & is_known)[line] > 0
    return np.where(has_rest & start.notna(), start, low[is_rest][0])


def _where_population_closes(
    source: Source, low: Floats, high: Floats, decimal: str, is_iarc: bool
) -> Floats:
    """For each row, the age group after which its line has no population, if that holds all older people.

    IARC's files always mean that. In others the group must be too large for its own ages.
    """
    none = np.full(len(low), np.nan)
    if "exposure" not in source.columns or "period" not in source.axes:
        return none
    cells = source.data[source.columns["exposure"]]
    if (lenient_numbers(cells[low == np.nanmax(low, initial=0)], decimal) > 0).all():
        return none
    people, line = lenient_numbers(cells, decimal), _lines(source)

    def by_line(values: Floats, rows: Mask, how: str) -> Floats:
        return pd.Series(np.where(rows, values, np.nan)).groupby(line).transform(how).to_numpy()

    last = by_line(low, people > 0, "max")
    is_last, is_beyond = (low == last) & (people > 0), low > last
    end = by_line(low, is_beyond, "min")
    size = by_line(people, is_last & ~np.isinf(high), "max")
    is_closed = (last >= _YOUNGEST_OPEN) & (size >= _TOO_MANY_TO_VANISH) & ~np.isnan(end)
    if is_iarc:
        return np.where(is_closed, last, np.nan)
    before, earlier = (
        by_line(people, (low == last - k * (end - last)) & (people > 0), "max") for k in (1, 2)
    )
    swelling = size / before / (before / earlier)
    events = source.columns.get("events")
    has_events = is_beyond if events is None else lenient_numbers(source.data[events], decimal) > 0
    for age in np.unique(last[is_closed]):
        rows = is_closed & (last == age)
        is_swollen = pd.Series(swelling[rows]).dropna().median() >= _SWOLLEN
        is_closed[rows] = is_swollen and (has_events & is_beyond)[rows].any()
    return np.where(is_closed, last, np.nan)


def _as_one_row_of_text(source: Source, line: Ints, start: Floats, inside: Mask, decimal: str) -> Source:
    data = source.data
    rows = np.flatnonzero(inside)
    _, first, group = np.unique(line[rows], return_index=True, return_inverse=True)
    columns = {
        name: data[name].to_numpy(copy=True) for name in (source.axes["age"], *source.columns.values())
    }
    columns[source.axes["age"]][rows] = [f"{age:g}+" for age in start[rows]]
    for role, name in source.columns.items() if len(first) < len(rows) else ():
        texts = columns[name][rows]
        values = lenient_numbers(data[name].iloc[rows], decimal)
        sums = np.bincount(group, np.nan_to_num(values))
        columns[name][rows[first]] = [f"{value:.15g}".replace(".", decimal) for value in sums]
        if role == "events":
            # The sum of counts is as unknown as any of them, and keeps that one's sign.
            is_unknown = np.isnan(values)
            columns[name][rows[first[group[is_unknown]]]] = texts[is_unknown]
            is_part = np.isin(group, group[is_unknown]) & ~is_unknown
            source = _with_part_left_out(source, is_part, values, np.zeros(len(rows)))
    is_kept = ~inside
    is_kept[rows[first]] = True
    return source.holding(data.assign(**columns).astype(object)).only(is_kept)


def _with_part_left_out(source: Source, rows: Mask, events: Floats, exposure: Floats) -> Source:
    lost = leave_out(_PART_OF_OPEN, rows, events, exposure)
    warn_dropped(lost)
    return replace(source, dropped=(*source.dropped, *lost))


def has_several_open_groups(source: Source) -> bool:
    """Whether the widest open age group shares its ages with other labels."""
    if "age" not in source.axes or len(source.axes) > 2:
        return False
    age = read_intervals(source.data[source.axes["age"]].drop_duplicates(), "age")
    is_open = np.isinf(age.high) & ~np.isnan(age.low)
    widest = age.low[is_open].min(initial=np.inf)
    return bool(((age.low > widest) | ((age.low == widest) & ~is_open)).any())


def with_one_open_group(source: Source, *, needed: Mask | None = None, oldest_edge: float = np.inf) -> Source:
    """If the open age group differs between years or groups, join the ages of all at the widest one.

    Rows that are not ``needed`` have no say. Nothing is lost, and so there is no warning, if the table has no
    edge above that start: ``oldest_edge`` is its last finite one.
    """
    if not has_several_open_groups(source):
        return source
    age = with_upper_edges({"age": read_intervals(source.data[source.axes["age"]], "age")})["age"]
    is_known = ~np.isnan(np.array(list(source.amounts.values())))
    is_open = np.isinf(age.high)
    has_say = is_open & is_known.any(axis=0) & (True if needed is None else needed)
    start = age.low[has_say].min() if has_say.any() else age.low[is_open].max()
    inside, line = age.low >= start, _lines(source)
    is_filled = inside & is_known.all(axis=0)
    years = np.bincount(line, np.where(is_filled, np.minimum(age.high, OLDEST_AGE) - age.low, 0))[line]
    if (years > OLDEST_AGE - start + 1e-6).any() or ((age.high > start) & ~inside & ~is_open).any():
        return source  # These overlap, and are refused where the grid is made.
    is_whole = years > OLDEST_AGE - start - 1e-6
    if has_say.any() and (age.low[has_say] > start).any() and start < oldest_edge:
        place = _place(source, int(np.argmax(has_say & (age.low == start))))
        warn(
            f"The open age group of {source.sheet.name!r} is not the same throughout, so every age from "
            f"{start:g} on is joined into {start:g}+. It starts there in {place}. To keep more ages apart, "
            "choose other years or groups with where=.",
            DataWarning,
        )
    if "events" in source.amounts:
        time = source.amounts.get("exposure", np.zeros(len(line)))
        is_part = inside & ~is_whole & is_known.any(axis=0)
        source = _with_part_left_out(source, is_part, source.amounts["events"], time)
    for role, values in source.amounts.items():
        sums = np.where(is_whole, np.bincount(line, np.where(is_filled, values, 0))[line], np.nan)
        source = source.with_amount(role, np.where(inside, sums, values))
    is_kept = ~inside & ~is_open
    is_kept[np.flatnonzero(inside)[np.unique(line[inside], return_index=True)[1]]] = True
    labels = age.labels.mask(inside, f"{start:g}+")
    return source.holding(source.data.assign(**{labels.name: labels})).only(is_kept)


def _columns_of_lines(source: Source) -> list[str]:
    return [*(column for role, column in source.axes.items() if role != "age"), *dimensions(source)]


def _lines(source: Source) -> Ints:
    """One number for the rows that differ in age alone."""
    return group_numbers(source.data, _columns_of_lines(source))


def _place(source: Source, row: int) -> str:
    return ", ".join(f"{name} {source.data[name].iloc[row]}" for name in _columns_of_lines(source)[:4])
