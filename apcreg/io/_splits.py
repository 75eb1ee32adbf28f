"""Further columns that split the cells, and when their rows must not be added up."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from apcreg._errors import DataError, DataWarning, warn
from apcreg._typing import Floats, Ints, Mask
from apcreg.io._names import is_amount_name, is_derived, plain_name
from apcreg.io._values import holds_values
from apcreg.lexis._words import is_total

# Small populations are equal by chance now and then; a split by cause repeats nearly all of them.
_REPEATED_SHARE = 0.2


def group_numbers(data: pd.DataFrame, columns: Sequence[Any]) -> Ints:
    return data.groupby(list(columns), sort=False, dropna=False).ngroup().to_numpy()


def splitting_columns(data: pd.DataFrame, cell: Ints, taken: Sequence[Any]) -> list[Any]:
    """The columns that tell apart the rows of one cell, those with the fewest values first."""
    names = [name for name in data if name not in taken and not is_derived(name, data)]
    names = [name for name in names if not (is_amount_name(name) and holds_values(data[name]))]
    varying = [name for name in names if data[name].groupby(cell).nunique().max() > 1]
    return sorted(varying, key=lambda name: data[name].nunique())


def total_strata(data: pd.DataFrame, keys: Sequence[Any], column: Any, amounts: Floats) -> Mask:
    """The rows in which one of the ``by`` columns holds the total of its other values."""
    values = data[column].to_numpy()
    levels = list(pd.unique(values))
    totals = [x for x in levels if re.fullmatch(r"total|both(?: sexes)?", plain_name(x)) and len(levels) > 1]
    cell = group_numbers(data, [key for key in keys if key != column])
    return data[column].isin(totals or _sum_of_others(values, cell, amounts)).to_numpy(dtype=bool)


def check_rows_add_up(data: pd.DataFrame, keys: Sequence[Any], amounts: Floats, taken: Sequence[Any]) -> None:
    """Refuse to add the rows of a cell if people or events would be counted twice.

    ``keys`` are the axes and strata, and ``amounts`` holds each row's events and exposure.
    """
    cell = group_numbers(data, keys)
    shared = np.bincount(cell)[cell] > 1
    if not shared.any():
        return
    columns = splitting_columns(data, cell, [*keys, *taken])
    for column in columns:
        values = data[column].to_numpy()
        totals = [x for x in pd.unique(values) if is_total(x)] or _sum_of_others(values, cell, amounts)
        if totals:
            raise DataError(
                f"Column {column!r} splits the cells and holds its own total ({totals[0]!r}), so adding its "
                f"rows would count everything twice. {_remedy(data, column)}"
            )
    exposed = shared & (amounts[:, 1] > 0)
    populations = pd.DataFrame({"cell": cell, "exposure": amounts[:, 1]})
    repeated = exposed & populations.duplicated(keep=False).to_numpy()
    is_repeating = repeated.sum() > _REPEATED_SHARE * exposed.sum()
    if is_repeating and columns:
        column = _repeating_column(data[columns], cell, amounts[:, 1])
        raise DataError(
            f"Column {column!r} splits the cells but the populations repeat, so adding its rows would count "
            f"the same people again. {_remedy(data, column)}"
        )
    position = pd.Series(cell).groupby(cell).cumcount().to_numpy()
    twice = exposed & data.duplicated().to_numpy()
    if is_repeating or twice.any() or (not columns and _sum_of_others(position, cell, amounts)):
        first = int(np.argmax(twice if twice.any() else position > 0))
        raise DataError(
            f"Line {data.index[first]} counts a cell again ({_place(data, keys, first)}), and no column "
            "tells its rows apart. Delete the repeated rows, or add the column that defines the groups."
        )
    if not columns:
        first = int(np.argmax(position > 0))
        warn(
            f"Several rows describe one cell (first: line {data.index[first]}, {_place(data, keys, first)}), "
            "and no column tells them apart. They were added up.",
            DataWarning,
        )


def _sum_of_others(values: Any, cell: Ints, amounts: Floats) -> list[Any]:
    """The value, if there is one, whose rows are the sum of the other rows in every cell."""
    codes, levels = pd.factorize(values)
    if len(levels) < 3:
        return []
    largest = np.argmax(np.bincount(codes, np.nan_to_num(amounts).sum(axis=1)))
    is_whole = codes == largest

    def by_cell(rows: Mask) -> Floats:
        columns = [*amounts[rows].T, None]
        return np.column_stack([np.bincount(cell[rows], x, cell.max() + 1) for x in columns])

    whole, parts = by_cell(is_whole), by_cell(~is_whole)
    compared = (whole[:, 2] > 0) & (parts[:, 2] > 1)
    whole, parts = whole[compared], parts[compared]

    def agree(ours: Floats, theirs: Floats) -> bool:
        return bool(np.nansum(np.abs(ours - theirs)) <= 2e-3 * np.nansum(ours))

    # The total of the sexes has the sum of their populations; that of causes has the same population.
    has_people = agree(whole[:, 1], parts[:, 1]) or agree(
        whole[:, 1] / whole[:, 2], parts[:, 1] / parts[:, 2]
    )
    is_sum = np.nansum(whole[:, 0]) > 0 and agree(whole[:, 0], parts[:, 0]) and has_people
    return [levels[largest]] if is_sum else []


def _repeating_column(columns: pd.DataFrame, cell: Ints, exposure: Floats) -> Any:
    """The column that varies most among the rows that share a population."""
    return columns.reset_index(drop=True).groupby([cell, exposure]).nunique().gt(1).sum().idxmax()


def _remedy(data: pd.DataFrame, column: Any) -> str:
    example = next(value for value in data[column] if value)
    return f"Keep its groups apart with by={column!r}, or choose one with where={{{column!r}: {example!r}}}."


def _place(data: pd.DataFrame, keys: Sequence[Any], row: int) -> str:
    return ", ".join(f"{key} {data[key].iloc[row]}" for key in keys)
