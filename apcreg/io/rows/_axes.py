"""The labels of a file's axes: codes, years that are not over, and rows that only add up others."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from apcreg._errors import DataError, DataWarning, listed, warn
from apcreg._typing import Floats, Mask
from apcreg.io._names import find_column, names_axis
from apcreg.io._source import Source
from apcreg.io._values import each, marked
from apcreg.io.agencies._iarc import AGE_CODES
from apcreg.io.rows._groups import code_key, dimensions, group_numbers, refined
from apcreg.lexis._breaks import with_upper_edges
from apcreg.lexis._columns import refuse_rows
from apcreg.lexis._frames import CENTURY_REMEDY
from apcreg.lexis._labels import Intervals, read_intervals
from apcreg.lexis._notation import parse_label
from apcreg.lexis._overlaps import distinct_spans, lines_along, spanning_totals
from apcreg.lexis._words import names_place, plain_name

_PARTIAL = re.compile(r"\d{4}.*\b(?:partial|incomplete)\b", re.I)
_UNKNOWN_AGE = 99
# An open age group counts as reaching this age.
OLDEST_AGE = 200.0


def labels_of_codes(codes: Any) -> dict[str, str]:
    """``codes`` is ``"iarc"``, a dict from the file's codes to labels, or None."""
    if isinstance(codes, Mapping):
        return {code_key(code): str(label) for code, label in codes.items()}
    if codes is not None and codes != "iarc":
        raise DataError(f"age_codes= takes 'iarc' or a dict such as {{1: '0-4', 2: '5-9'}}; got {codes!r}.")
    return {} if codes is None else AGE_CODES


def with_age_labels(source: Source, codes: Any) -> Source:
    if codes is None or "age" not in source.axes:
        return source
    labels = labels_of_codes(codes)
    cells = source.data[source.axes["age"]]
    ages = each(cells, lambda text: labels.get(code_key(text), None if text.isdigit() else text))
    refuse_rows(ages.isna().to_numpy(), "has a code that age_codes= lacks", cells, "Add it there.")
    if ages.equals(cells):
        return source
    return source.holding(source.data.assign(**{cells.name: ages})).noting(
        "The ages were read as codes of age groups."
    )


def without_odd_labels(people: Source, events: Source, century: int | None) -> Source:
    """If some ages cannot be read, without the years and places for which there are no events."""
    if "age" not in people.axes:
        return people
    data, ages = people.data, people.data[people.axes["age"]]
    is_odd = marked(ages, lambda text: parse_label(text) is None)
    if not is_odd.any():
        return people
    is_needed = np.ones(len(data), dtype=bool)
    if "period" in people.axes and "period" in events.axes:
        ours = with_upper_edges({"period": events.distinct_intervals(century)["period"]})["period"]
        theirs = read_intervals(data[people.axes["period"]], "period", century)
        # The counts on either side of the events' years may be needed too.
        ends = np.fmax(theirs.high, theirs.low + 1)
        is_needed &= ~((theirs.low > np.nanmax(ours.high)) | (ends < np.nanmin(ours.low)))
    for name in filter(names_place, data):
        if (own := find_column(events.data, name)) is not None:
            is_needed &= each(data[name], code_key).isin(map(code_key, events.data[own].unique())).to_numpy()
    if not (is_odd & ~is_needed).any() or not is_needed.any():
        return people
    labels = listed(list(ages[is_odd & ~is_needed].unique()))
    note = f"Population without events was left aside, and with it these unknown labels: {labels}."
    return people.only(is_needed).noting(note)


def check_axes(source: Source, century: int | None) -> None:
    """Files hold calendar years and real ages, so small numbers are short years or codes."""
    for role, axis in source.distinct_intervals(century).items():
        if np.isnan(axis.low).all():
            option = source.sheet.option_prefix + role
            raise DataError(f"Column {axis.labels.name!r} holds no {role}. Name another with {option}=.")
        if role != "age" and century is None:
            remedy = f"{CENTURY_REMEDY} If they are codes, export the labels instead."
            if (axis.low < 100).any():
                cells = source.data[axis.labels.name]
                refuse_rows(
                    cells.isin(axis.labels[axis.low < 100]).to_numpy(), "has two-digit years", cells, remedy
                )
        elif role == "age":
            _warn_of_age_codes(axis)


def _warn_of_age_codes(axis: Intervals) -> None:
    ages = np.unique(axis.low[~np.isnan(axis.low)])
    name = plain_name(axis.labels.name)
    is_numbering = 3 <= len(ages) <= 22 and ages[0] <= 1 and np.ptp(ages) < len(ages)
    is_like_iarc = ages[0] == 1 and ages[-1] in (18, 19)
    is_suspect = is_numbering and (is_like_iarc or re.search(r"group|grp|code|class|band", name))
    if (is_suspect or re.search(r"\bid\b", name)) and np.isnan(axis.high).all():
        warn(
            f"Column {axis.labels.name!r} counts from {ages[0]:g} to {ages[-1]:g} and was read as years of "
            "age. If these are the codes of age groups, pass age_codes='iarc' (1 is 0-4, 18 is 85+ and 19 is "
            "unknown) or a dict of their labels.",
            DataWarning,
        )


def with_unknown_age(source: Source) -> Source:
    """An age of 99 that stands apart from the rest, and has no exposure, is a code for unknown age."""
    if "age" not in source.axes or source.amounts["exposure"].min() > 0:
        return source
    axis = read_intervals(source.data[source.axes["age"]], "age")
    ages = np.unique(axis.low[~np.isnan(axis.low)])
    if len(ages) < 3 or ages[-1] != _UNKNOWN_AGE or ages[-1] - ages[-2] <= ages[-2] - ages[-3]:
        return source
    is_code = axis.low == _UNKNOWN_AGE
    if (source.amounts["exposure"][is_code] > 0).any() or not np.isnan(axis.high).all():
        return source
    labels = axis.labels.mask(is_code, "unknown").mask(axis.low == ages[-2], f"{ages[-2]:g}+")
    note = f"Age 99 has no exposure and was read as unknown age, and {ages[-2]:g} as {ages[-2]:g}+."
    return source.holding(source.data.assign(**{labels.name: labels})).noting(note)


def with_length_of_lone_year(source: Source, all_years: pd.Series) -> Source:
    """One year cannot show its interval's length. The years that were not chosen can, or else it is 1."""
    cells = source.data[all_years.name]
    if not cells.iloc[0].isdigit() or len(cells.iloc[0]) != 4 or (cells != cells.iloc[0]).any():
        return source
    years = np.unique([int(text) for text in all_years.unique() if text.isdigit()])
    year = int(cells.iloc[0])
    length = np.diff(years).min() if len(years) > 1 else 1
    return source.holding(source.data.assign(**{cells.name: f"[{year},{year + length})"}).astype(object))


def without_partial_years(source: Source) -> Source:
    """Their events are those of some months, over the population of a whole year."""
    columns = [name for name in source.data if names_axis(name) or name in source.axes.values()]
    is_partial = np.any([marked(source.data[name], _PARTIAL.search) for name in columns], axis=0)
    if is_partial.all():
        warn(
            "The only year is partial, but its population is a whole year's: the rates are too low.",
            DataWarning,
        )
        return source
    return source.leaving_out(is_partial, "a partial year, whose rates would be too low")


def without_totals(source: Source, century: int | None) -> Source:
    """Without the rows that sum up an axis: with no label, with a word for it, or as a wider interval."""
    distinct = source.distinct_intervals(century)
    spans = {name: _spans(axis) for name, axis in distinct.items()}
    overlapping = [
        name
        for name, own in spans.items()
        if (np.maximum.accumulate(own[:-1, 1]) > own[1:, 0] + 1e-6).any()
        and not np.isnan(distinct[name].high).all()
    ]
    if not overlapping and not any(np.isnan(axis.low).any() for axis in distinct.values()):
        return source
    source = source.without(_unlabelled_totals(source))
    intervals = source.intervals(century)
    totals = np.any([axis.total for axis in intervals.values()], axis=0)
    amount = next(iter(source.amounts.values()))
    is_blank = np.logical_and.reduce([np.isnan(values) for values in source.amounts.values()])
    for name in overlapping:
        axis = intervals[name]
        if source.sheet.has_nested_groups:
            wider = _outside_finest_cover(axis, spans[name])
        else:
            line = refined(lines_along(name, intervals), group_numbers(source.data, dimensions(source)))
            wider = spanning_totals(name, axis, line, amount, ~totals, is_blank)
        if wider.any():
            labels = listed(list(axis.labels[wider].unique()))
            source = source.noting(f"Left out, as they overlap narrower {name} groups: {labels}.")
        totals |= wider
    return source.without(totals)


def _spans(axis: Intervals) -> Floats:
    """A bare number counts as one year."""
    return distinct_spans(
        axis.low, np.where(np.isnan(axis.high), axis.low + 1, axis.high), ~np.isnan(axis.low)
    )


def _outside_finest_cover(axis: Intervals, spans: Floats) -> Mask:
    """Of the sets of intervals that do not overlap, the widest is kept, and of those the one with most."""
    spans = spans[np.argsort(spans[:, 1], kind="stable")]
    best: list[tuple[float, int, list[int]]] = [(0.0, 0, [])]
    for k, (low, high) in enumerate(spans):
        years, count, chosen = best[np.searchsorted(spans[:k, 1], low + 1e-6)]
        best.append(max(best[-1], (round(years + min(high, OLDEST_AGE) - low, 1), count + 1, [*chosen, k])))
    is_kept = np.isnan(axis.low) | np.isnan(axis.high)
    for low, high in spans[best[-1][2]]:
        is_kept |= (axis.low == low) & (axis.high == high)
    return ~is_kept


def _unlabelled_totals(source: Source) -> Mask:
    """The rows that leave an axis empty and hold the sum along it."""
    labels = source.data[list(source.axes.values())].reset_index(drop=True)
    values = pd.Series(next(iter(source.amounts.values())))
    blank = labels.to_numpy() == ""
    is_part, totals = ~blank.any(axis=1), np.zeros(len(labels), dtype=bool)
    for pattern in np.unique(blank[~is_part], axis=0):
        rows = (blank == pattern).all(axis=1)
        line = group_numbers(labels.assign(**dict.fromkeys(labels.columns[pattern], "")), list(labels))
        whole, parts = (values[chosen].groupby(line[chosen]).sum() for chosen in (rows, is_part))
        if whole.any() and np.allclose(whole, parts.reindex(whole.index)):
            totals |= rows
    return totals
