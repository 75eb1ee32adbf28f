"""One file as long rows, with its axes found and its amounts read."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from apcreg._errors import DataError, DataWarning, warn
from apcreg._typing import Floats, Mask
from apcreg.io import _layouts
from apcreg.io._cells import Cells
from apcreg.io._decode import ENCODING_REMEDY
from apcreg.io._names import find_column, guess_column, plain_name
from apcreg.io._nci import nci_table
from apcreg.io._numbers import decimal_mark, read_numbers, with_plain_numbers
from apcreg.io._select import select_rows
from apcreg.io._sheet import Sheet, find_table
from apcreg.io._splits import group_numbers
from apcreg.lexis._columns import refuse_rows
from apcreg.lexis._dropped import Dropped
from apcreg.lexis._frames import CENTURY_REMEDY, TOTAL_ROWS, not_counted
from apcreg.lexis._labels import Intervals, read_intervals


@dataclass(frozen=True)
class Request:
    """The arguments of ``read_table`` that apply to each file."""

    axes: Mapping[str, Any]
    by: Sequence[Any]
    where: Mapping[Any, Any]
    century: int | None
    decimal: str | None


@dataclass(frozen=True)
class Source:
    """``sheet.data`` stays text. ``columns`` and ``amounts`` are keyed by "events" and "exposure"."""

    sheet: Sheet
    axes: dict[str, Any]
    columns: dict[str, Any]
    amounts: dict[str, Floats]
    dropped: list[Dropped]
    is_hmd: bool = False

    def holding(self, data: pd.DataFrame) -> "Source":
        return replace(self, sheet=self.sheet.holding(data))

    def only(self, rows: Mask) -> "Source":
        amounts = {role: values[rows] for role, values in self.amounts.items()}
        return replace(self.holding(self.sheet.data[rows]), amounts=amounts)

    def without_totals(self, totals: Mask) -> "Source":
        return replace(self.only(~totals), dropped=self.dropped + not_counted(TOTAL_ROWS, totals))

    def intervals(self, century: int | None) -> dict[str, Intervals]:
        return {role: read_intervals(self.sheet.data[x], role, century) for role, x in self.axes.items()}


@contextmanager
def naming(file: Cells | Sheet) -> Iterator[None]:
    """Add to an error the file's name and, where garbled text may be its cause, the remedy for that."""
    try:
        yield
    except DataError as error:
        message = str(error)
        if file.is_encoding_guessed and not message.isascii() and "encoding=" not in message:
            message += f" The file is not UTF-8, so its text may be garbled. {ENCODING_REMEDY}"
        raise DataError(message if file.name in message else f"{file.name}: {message}") from None


def read_source(cells: Cells, request: Request, given: Mapping[str, Any]) -> Source:
    """``given`` has a key for each amount that this file holds, with its column's name or None."""
    is_paired = len(given) == 1
    names = [*given.values(), *request.axes.values(), *request.by, *request.where]
    sheet = nci_table(cells) or find_table(cells, list(filter(None, names)), may_be_matrix=True)
    is_hmd = is_paired and _layouts.has_sex_columns(sheet.data)
    sheet, axes, columns = _long_form(sheet, request, given)
    where = {k: v for k, v in request.where.items() if not is_paired or find_column(sheet.data, k)}
    data, dropped = select_rows(sheet.data, list(axes.values()), where)
    sheet = sheet.holding(data)
    decimal = decimal_mark(sheet, [*columns.values(), *axes.values()], request.decimal)
    amounts = {role: read_numbers(data[column], decimal).to_numpy() for role, column in columns.items()}
    data = data.assign(**{column: with_plain_numbers(data[column], decimal) for column in axes.values()})
    source = Source(sheet.holding(data), axes, columns, amounts, dropped, is_hmd)
    _check_axes(source, request.century)
    return source.without_totals(_unlabelled_totals(source))


def _long_form(
    sheet: Sheet, request: Request, given: Mapping[str, Any]
) -> tuple[Sheet, dict[str, Any], dict[str, Any]]:
    role, is_paired = next(iter(given)), len(given) == 1
    if sheet.is_matrix and not all(find_column(sheet.data, name) for name in given.values()):
        if not is_paired:
            raise DataError(
                "This is a matrix of one amount. Give the path of the matrix of person-years as exposure=, "
                "or the name of its sheet."
            )
        if given[role] is not None:
            raise DataError(f"This is a matrix, with no column {given[role]!r}. Leave out events=.")
        data, axes = _layouts.stack_matrix(sheet, request.axes, role)
        return sheet.holding(data), axes, {role: role}
    if _layouts.has_sex_columns(sheet.data):
        if is_paired and given[role] is None:
            sheet, given = sheet.holding(_layouts.stack_sexes(sheet.data, role)), {role: role}
        elif not is_paired and given["exposure"] is None:
            raise DataError("This file holds one amount by sex. Give the path of its exposures as exposure=.")
    data = sheet.data
    if role == "exposure" and (guess_column(data, role) or not find_column(data, given[role])):
        given = {role: None}
    taken = [find_column(data, name) for name in (*given.values(), *request.by)]
    axes = _layouts.axis_columns(sheet, request.axes, taken)
    columns: dict[str, Any] = {}
    for role, name in given.items():
        others = [*taken, *axes.values(), *columns.values(), *(find_column(data, x) for x in request.where)]
        columns[role] = _layouts.amount_column(data, role, name, others, is_paired=is_paired)
    used = [*axes.values(), *columns.values(), *filter(None, taken[len(given) :])]
    for column in used:
        if used.count(column) > 1:
            raise DataError(f"Column {column!r} is given twice. Axes, amounts and by= each need their own.")
    return sheet, axes, columns


def _check_axes(source: Source, century: int | None) -> None:
    """Files hold calendar years and real ages, so small numbers are short years or codes."""
    for role, axis in source.intervals(century).items():
        if np.isnan(axis.low).all():
            raise DataError(f"Column {axis.labels.name!r} holds no {role}. Name another with {role}=.")
        if role != "age" and century is None:
            remedy = f"{CENTURY_REMEDY} If they are codes, export the labels instead."
            refuse_rows(axis.low < 100, "has two-digit years", axis.labels, remedy)
        elif role == "age" and re.search(r"group|grp|recode|class|band", plain_name(axis.labels.name)):
            _warn_of_age_codes(axis)


def _warn_of_age_codes(axis: Intervals) -> None:
    ages = np.unique(axis.low[~np.isnan(axis.low)])
    is_numbering = 3 <= len(ages) <= 22 and ages[0] <= 1 and np.ptp(ages) < len(ages)
    if is_numbering and np.isnan(axis.high).all():
        warn(
            f"Column {axis.labels.name!r} counts from {ages[0]:g} to {ages[-1]:g} and was read as years of "
            "age. If these are the codes of age groups, export their labels instead.",
            DataWarning,
        )


def _unlabelled_totals(source: Source) -> Mask:
    """The rows that leave an axis empty and hold the sum along it."""
    labels = source.sheet.data[list(source.axes.values())].reset_index(drop=True)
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
