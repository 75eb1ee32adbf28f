"""Joining a file of events to a file of exposure."""

import re
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from apcreg._errors import DataError, DataWarning, warn
from apcreg._typing import Ints
from apcreg.io._groups import code_key
from apcreg.io._names import find_column, named_column, plain_name
from apcreg.io._sources import Request, Source
from apcreg.io._splits import group_numbers, splitting_columns
from apcreg.io._values import each
from apcreg.lexis._breaks import with_upper_edges
from apcreg.lexis._dropped import leave_out


def join(events: Source, exposure: Source, request: Request) -> Source:
    """The rows of events, each with the exposure of its cell and group."""
    ours, theirs = events.sheet.data, exposure.sheet.data
    for name in request.where:
        if find_column(theirs, name) is None:
            named_column(ours, name, "where")
    for name in (*request.by, *request.where):
        if plain_name(name) in ("sex", "gender") and find_column(theirs, name) is None:
            warn(
                f"{exposure.sheet.name!r} has no column {name!r}, so each sex gets all of its exposure. "
                "Unless it is the population of that sex, the rates are too low.",
                DataWarning,
            )
    if events.is_hmd and exposure.is_hmd:
        _check_same_population(events, exposure)
    if list(events.axes) != list(exposure.axes):
        _refuse(
            events, exposure, f"one has {', '.join(events.axes)} and the other {', '.join(exposure.axes)}"
        )
    groups = _group_columns(events, exposure, request)
    left = _keys(events, [find_column(ours, name) for name in groups], request.century)
    right = _keys(exposure, groups, request.century)
    both = pd.concat([left, right], ignore_index=True)
    ours_at, theirs_at = np.split(group_numbers(both, list(both.columns)), [len(left)])
    is_placed, has_place = (keys.notna().all(axis=1).to_numpy() for keys in (left, right))
    for source, unmatched in (
        (events, is_placed & ~np.isin(ours_at, theirs_at)),
        (exposure, has_place & ~np.isin(theirs_at, ours_at)),
    ):
        if unmatched.any():
            cell = _describe(source, groups, int(np.argmax(unmatched)))
            _refuse(events, exposure, f"only {source.sheet.name!r} has {cell}")
    _refuse_repeats(exposure, groups, np.where(has_place, theirs_at, -1 - np.arange(len(right))))

    time = exposure.amounts["exposure"]
    by_key = pd.Series(time).groupby(theirs_at).sum(min_count=1)
    unused = ~np.isin(theirs_at, ours_at) & (time > 0)
    unplaced = leave_out("exposure without age or period", unused, np.zeros(len(time)), time)
    column = exposure.columns["exposure"]
    return replace(
        events,
        columns={**events.columns, "exposure": f"{column} (exposure)" if column in ours else column},
        amounts={**events.amounts, "exposure": by_key.reindex(ours_at).to_numpy()},
        dropped=events.dropped + unplaced,
    )


def _group_columns(events: Source, exposure: Source, request: Request) -> list[Any]:
    """The columns of the exposure file, besides the axes, that rows must agree on."""
    data, axes = exposure.sheet.data, list(exposure.axes.values())
    splitting = splitting_columns(data, group_numbers(data, axes), [*axes, *exposure.columns.values()])
    names = dict.fromkeys([*splitting, *filter(None, (find_column(data, name) for name in request.by))])
    shared = [name for name in names if find_column(events.sheet.data, name) is not None]
    # A numbering of rows tells all rows apart, but not in the same way in both files.
    return [name for name in shared if not (data[name].is_unique and len(data) > 2)]


def _keys(source: Source, groups: list[Any], century: int | None) -> pd.DataFrame:
    edges = [
        x for axis in with_upper_edges(source.intervals(century)).values() for x in (axis.low, axis.high)
    ]
    codes = [each(source.sheet.data[name], code_key).to_numpy() for name in groups]
    return pd.DataFrame(dict(enumerate([*edges, *codes])))


def _refuse_repeats(exposure: Source, groups: list[Any], key: Ints) -> None:
    repeated = pd.Series(key).duplicated().to_numpy()
    if not repeated.any():
        return
    taken = [*exposure.axes.values(), *exposure.columns.values()]
    columns = splitting_columns(exposure.sheet.data, key, taken)
    remedy = f"Choose one value of {columns[0]!r} with where=." if columns else "Keep one of them."
    cell = _describe(exposure, groups, int(np.argmax(repeated)))
    raise DataError(f"{exposure.sheet.name!r} has several rows of exposure for {cell}. {remedy}")


def _check_same_population(events: Source, exposure: Source) -> None:
    """A title of the Human Mortality Database starts with the country."""
    titles = [source.sheet.title for source in (events, exposure)]
    found = [re.match(r"(.*?),? (?:Deaths|Exposure)", title) for title in titles]
    if found[0] and found[1] and found[0][1].strip(",") != found[1][1].strip(","):
        raise DataError(
            f"The deaths are those of {found[0][1]} but the exposures those of {found[1][1]}. Give two files "
            "of one population."
        )


def _describe(source: Source, groups: list[Any], row: int) -> str:
    data = source.sheet.data
    columns = {**source.axes, **{name: find_column(data, name) for name in groups}}
    return ", ".join(f"{name} {data[column].iloc[row]}" for name, column in columns.items())


def _refuse(events: Source, exposure: Source, cause: str) -> NoReturn:
    raise DataError(
        f"{events.sheet.name!r} and {exposure.sheet.name!r} are on different grids: {cause}. Give files with "
        "the same intervals and groups, or keep those they share with where=."
    )
