"""Adding up the rows of a cell, so that neither events nor people count twice."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from apcreg._errors import DataError, DataWarning, listed, warn
from apcreg._typing import Floats, Ints, Mask
from apcreg.io._names import find_column, named_column
from apcreg.io._source import Request, Source
from apcreg.io._values import marked
from apcreg.io.joining._nesting import nested_causes, nested_places, subtotal
from apcreg.io.layout._sheet import is_label
from apcreg.io.rows._groups import dimensions, group_numbers, one_spelling, refined, splitting_columns
from apcreg.lexis._pooling import CHANCE_REPEATS, repeated_share
from apcreg.lexis._words import (
    is_total,
    names_events,
    names_multiple_causes,
    names_part_of_year,
    names_place,
    names_sex,
    plain_name,
    sex_of,
)

# A total may differ from the sum of its rounded parts by this share.
_ROUNDING = 2e-3
_LIST_THEM = "To add some that do not overlap, list them there."
_MOST_AMOUNTS = 20_000_000
_NOT_GEOGRAPHIC = re.compile(r"race|ethnic")


def counting_once(source: Source, request: Request) -> tuple[Source, bool]:
    """The rows, ready to be added up by cell and stratum, and whether several share one population."""
    by = [named_column(source.data, name, "by") for name in request.by]
    source = source.holding(
        source.data.assign(**{column: one_spelling(source.data[column]) for column in by})
    )
    keys = [*source.axes.values(), *by]
    asked_for = [find_column(source.data, name) for name in request.where]
    for column in by:
        if column not in asked_for:
            source = _without_total_stratum(source, keys, column)
        if names_multiple_causes(column):
            source = source.noting(f"A death may be in several groups of {column!r}, so they do not add up.")
    source = _without_unfinished_years(source)
    is_placed = np.logical_and.reduce(
        [marked(source.data[column], is_label) for column in source.axes.values()]
    )
    placed = source.only(is_placed)
    cell = group_numbers(placed.data, keys)
    if cell.max(initial=-1) + 1 == len(cell):
        return source, False

    columns = splitting_columns(placed.data, cell, [*keys, *source.used])
    _refuse_totals(placed, cell, columns)
    groups = [
        name
        for name in dimensions(placed, by, [*by, *sorted(columns, key=lambda name: name not in asked_for)])
        if name not in by
    ]
    shared = [name for name in groups if _shares_people(placed, cell, groups, name, asked_for)]
    for name in groups:
        _check_nesting(placed, cell, name, is_listed=name in asked_for, is_shared=name in shared)
    _refuse_repeated_rows(placed, keys, refined(cell, group_numbers(placed.data, groups)), bool(columns))
    for column in groups:
        over = ", over one population" if column in shared else ""
        source = source.noting(f"Summed over {column!r}{over}: {listed(list(placed.data[column].unique()))}.")
    if not shared:
        return source, False
    population = refined(cell, group_numbers(placed.data, [name for name in groups if name not in shared]))
    exposure = source.amounts["exposure"].copy()
    exposure[is_placed] = _in_one_row_each(population, placed.amounts["events"], exposure[is_placed])
    return source.with_amount("exposure", exposure), True


def _without_total_stratum(source: Source, keys: Sequence[Any], column: Any) -> Source:
    values = source.data[column]
    levels = list(values.unique())
    if len(levels) < 2:
        return source
    totals = [
        level
        for level in levels
        if re.fullmatch(r"total|both(?: sexes)?", plain_name(level))
        or (names_sex(column) and sex_of(level) == "total")
    ]
    cell = group_numbers(source.data, [key for key in keys if key != column])
    totals = totals or _sum_of_others(values.to_numpy(), cell, source.amounts)
    if not totals:
        return source
    source = source.noting(f"{column} {totals[0]!r} is the total of the other strata, and was left out.")
    return source.without(values.isin(totals).to_numpy(dtype=bool))


def _without_unfinished_years(source: Source) -> Source:
    """Events by month or week must fill the year, as its population stands for all of it."""
    for column in filter(names_part_of_year, source.data):
        if column in source.used or "period" not in source.axes:
            continue
        parts = source.data[column].groupby(source.data[source.axes["period"]].to_numpy()).nunique()
        # Some years have a 53rd week.
        most = parts.max() - (parts.max() > 52)
        ends = [parts.index.min(), parts.index.max()]
        is_short = source.data[source.axes["period"]].isin([year for year in ends if parts[year] < most])
        source = source.leaving_out(is_short.to_numpy(dtype=bool), f"a year with only some of its {column!r}")
        is_single = not any(re.search(r"\w ?- ?\w", text) for text in source.data[column].unique())
        if is_single and most < 12 and re.search(r"month|mona|mån", plain_name(column)):
            warn(
                f"Column {column!r} has {most} of a year's 12 months. Unless the exposure is that of those "
                "months alone, the rates are too low.",
                DataWarning,
            )
    return source


def _refuse_totals(source: Source, cell: Ints, columns: Sequence[Any]) -> None:
    for column in columns:
        if names_multiple_causes(column):
            raise DataError(
                f"A death has many causes, and is in each group of {column!r} that its certificate mentions, "
                f"so adding them would count it several times. {_remedy(source, column)} For the deaths with "
                "any of several causes, export again with those chosen, and without grouping by them."
            )
        values = source.data[column].to_numpy()
        levels = pd.unique(values)
        totals = [x for x in levels[:10_000] if is_total(x) or (names_sex(column) and sex_of(x) == "total")]
        if totals := totals or _sum_of_others(values, cell, source.amounts):
            whole = max(totals, key=lambda total: np.nansum(source.amounts["events"][values == total]))
            raise DataError(
                f"Column {column!r} splits the cells and holds its own total ({whole!r}), so adding its "
                f"rows would count everything twice. {_remedy(source, column, whole)}"
            )


def _shares_people(source: Source, cell: Ints, groups: list[Any], column: Any, asked_for: list[Any]) -> bool:
    """Whether a column's groups are events of the same people. If that is open, it is refused."""
    others = refined(cell, group_numbers(source.data, [name for name in groups if name != column]))
    exposure = source.amounts["exposure"]
    if repeated_share(others, exposure) <= CHANCE_REPEATS:
        return False
    exposed = exposure > 0
    is_same = len(pd.unique(others[exposed])) == refined(others[exposed], exposure[exposed]).max() + 1
    is_said = column in source.shared or (column in asked_for and not names_sex(column))
    if not is_same or not (is_said or names_events(column)):
        add = "" if not is_same else " If they are events of the same people, list them there to add them up."
        raise DataError(
            f"Column {column!r} splits the cells but the populations repeat, so adding its rows would count "
            f"the same people again. {_remedy(source, column)}{add}"
        )
    _doubt_hidden_total(source, others, column)
    nested = nested_causes(list(source.data[column].unique()))
    if nested or (source.sheet.has_nested_groups and not is_said):
        example = f", as {nested[0]!r} and {nested[1]!r} do" if nested else ""
        raise DataError(
            f"The groups of column {column!r} may overlap{example}, and would then count events twice. "
            f"{_remedy(source, column, nested and nested[0])} {_LIST_THEM}"
        )
    return True


def _check_nesting(source: Source, cell: Ints, column: Any, *, is_listed: bool, is_shared: bool) -> None:
    """Refuse to add a group to its own parts. Who has listed the groups gets a warning instead."""
    group, levels = pd.factorize(source.data[column])
    labels, shape = list(levels), (len(levels), cell.max() + 1)
    if names_part_of_year(column) or shape[0] * shape[1] > _MOST_AMOUNTS:
        return
    is_known = ~np.isnan(source.amounts["events"] + source.amounts["exposure"])
    events, exposure = (
        np.bincount((group * shape[1] + cell)[is_known], source.amounts[role][is_known], shape[0] * shape[1])
        .astype(float)
        .reshape(shape)
        for role in ("events", "exposure")
    )
    # A sum shows only where none of its parts is missing.
    is_complete = np.bincount(cell, ~is_known) == 0
    if not is_complete.any():
        is_complete[:] = True
    if nested := nested_places(column, labels):
        whole, cause = nested[0], f"{nested[0]!r} and {nested[1]!r} seem to overlap"
    elif found := subtotal(column, labels, events[:, is_complete], exposure[:, is_complete]):
        whole, cause = found[0], f"{found[0]!r} is the sum of {listed(list(map(repr, found[1])))}, or nearly"
    else:
        if not is_listed and not is_shared:
            _doubt_largest_place(source, column, labels, exposure)
        return
    problem = f"In column {column!r}, {cause}, so adding them counts those events twice."
    if not is_listed:
        raise DataError(f"{problem} {_remedy(source, column, whole)} {_LIST_THEM}")
    warn(f"{problem} Unless they are apart, leave {whole!r} or its parts out of where=.", DataWarning)


def _doubt_largest_place(source: Source, column: Any, labels: list[str], exposure: Floats) -> None:
    """No sum shows a country beside only some of its regions."""
    if not names_place(column) or _NOT_GEOGRAPHIC.search(plain_name(column)):
        return
    largest = int(np.argmax(exposure.sum(axis=1)))
    has_room = len(labels) > 2 and (2 * exposure[largest] >= exposure.sum(axis=0)).all()
    if has_room or source.sheet.has_nested_groups:
        warn(
            f"The places of column {column!r} were added up, though {labels[largest]!r} may hold others. If "
            f"so, choose it with where={{{column!r}: {labels[largest]!r}}}. If not, list the places there.",
            DataWarning,
        )


def _doubt_hidden_total(source: Source, cell: Ints, column: Any) -> None:
    """If every cell has a missing count, no sum can show whether the largest cause is the total."""
    events = source.amounts["events"]
    if not np.bincount(cell, np.isnan(events)).all():
        return
    sums = pd.Series(events).groupby(source.data[column].to_numpy()).sum()
    if 2 * sums.max() > sums.sum():
        warn(
            f"In column {column!r}, {sums.idxmax()!r} has more events than all others and may be their "
            "total, which the missing counts hide. It was added to them. If it is, choose it with where=.",
            DataWarning,
        )


def _in_one_row_each(population: Ints, events: Floats, exposure: Floats) -> Floats:
    """Each population's exposure in one of its rows with a known count, and 0 in the others."""
    known = np.full(population.max() + 1, np.nan)
    np.fmax.at(known, population, exposure)
    order = np.argsort(np.isnan(events), kind="stable")
    first = order[np.unique(population[order], return_index=True)[1]]
    once = 0 * known[population]
    once[first] = known[population[first]]
    return once


def _refuse_repeated_rows(source: Source, keys: Sequence[Any], row: Ints, has_columns: bool) -> None:
    """``row`` numbers the rows that no dimension tells apart."""
    if row.max() + 1 == len(row):
        return
    data, exposure = source.data, source.amounts["exposure"]
    position = pd.Series(row).groupby(row).cumcount().to_numpy()
    twice = (exposure > 0) & data.duplicated().to_numpy()
    first = int(np.argmax(twice if twice.any() else position > 0))
    place = ", ".join(f"{key} {data[key].iloc[first]}" for key in keys)
    is_repeating = repeated_share(row, exposure) > CHANCE_REPEATS
    if is_repeating or twice.any() or _sum_of_others(position, row, source.amounts):
        raise DataError(
            f"Line {data.index[first]} counts a cell again ({place}), and no column tells its rows apart. "
            "Delete the repeated rows, or add the column that defines the groups."
        )
    if not has_columns:
        warn(
            f"Several rows describe one cell (first: line {data.index[first]}, {place}), and no column tells "
            "them apart. They were added up.",
            DataWarning,
        )


def _sum_of_others(values: Any, cell: Ints, amounts: dict[str, Floats]) -> list[Any]:
    """The value, if there is one, whose rows are the sum of the other rows.

    Only cells with two known parts count as evidence: a missing amount agrees with nothing.
    """
    codes, levels = pd.factorize(values)
    if len(levels) < 3:
        return []
    events, exposure = amounts["events"], amounts["exposure"]
    largest = np.argmax(np.bincount(codes, np.nan_to_num(events) + np.nan_to_num(exposure)))
    is_whole = codes == largest

    def by_cell(amount: Floats, rows: Mask) -> tuple[Floats, Ints]:
        known = rows & ~np.isnan(amount)
        return np.bincount(cell[known], amount[known], cell.max() + 1).astype(float), np.bincount(
            cell[known], None, cell.max() + 1
        )

    def agree(ours: Floats, theirs: Floats) -> bool:
        return bool(ours.sum() > 0 and np.abs(ours - theirs).sum() <= _ROUNDING * ours.sum())

    (whole, n_whole), (parts, n_parts) = by_cell(events, is_whole), by_cell(events, ~is_whole)
    is_complete = (n_whole > 0) & (n_parts > 1) & (np.bincount(cell, np.isnan(events)) == 0)
    (people, n_people), (theirs, n_theirs) = by_cell(exposure, is_whole), by_cell(exposure, ~is_whole)
    is_peopled = (n_people > 0) & (n_theirs > n_people)
    # The total of the sexes has the sum of their populations; that of causes has the same population.
    divides_people = agree(people[is_peopled], theirs[is_peopled])
    shares_people = agree(
        people[is_peopled] / n_people[is_peopled], theirs[is_peopled] / n_theirs[is_peopled]
    )
    if whole[is_complete].sum() > 0:
        is_sum = agree(whole[is_complete], parts[is_complete]) and (
            divides_people or shares_people or not is_peopled.any()
        )
    else:
        is_sum = divides_people and bool((whole >= parts)[n_whole > 0].all())
    return [levels[largest]] if is_sum else []


def _remedy(source: Source, column: Any, example: Any = None) -> str:
    example = example or next(value for value in source.data[column] if value)
    return f"Keep its groups apart with by={column!r}, or choose one with where={{{column!r}: {example!r}}}."
