"""``read_records``: a file with one row a person as a Lexis table."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from apcreg._errors import DataError
from apcreg.io._names import named_column
from apcreg.io._steps import naming
from apcreg.io._values import each
from apcreg.io.files._cells import choose_sheet, read_sheets
from apcreg.io.files._decode import as_path
from apcreg.io.layout._sheet import find_table
from apcreg.io.rows._dates import read_times
from apcreg.io.rows._groups import holds_any, matches, read_strata
from apcreg.io.rows._numbers import decimal_mark, parse_number, read_numbers
from apcreg.io.rows._select import check_where, select_rows
from apcreg.lexis._columns import refuse_rows
from apcreg.lexis._counts import by_columns
from apcreg.lexis._table import LexisTable, counts_of
from apcreg.lexis._words import is_missing, plain_text

_ANSWERS = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}


def read_records(
    path: str | os.PathLike[str],
    *,
    origin: str,
    event: str,
    exit: str | None = None,
    duration: str | None = None,
    entry: str | None = None,
    age: ArrayLike | None = None,
    period: ArrayLike | None = None,
    cohort: ArrayLike | None = None,
    triangles: bool = False,
    by: str | Sequence[str] | None = None,
    event_value: Any = None,
    origin_name: str | None = None,
    where: Mapping[str, Any] | None = None,
    dayfirst: bool | None = None,
    day_zero: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    study_end: Any = None,
    duration_unit: str | None = None,
    entry_age: str | None = None,
    exit_age: str | None = None,
) -> LexisTable:
    """Read individual follow-up from a file, and tabulate it as :meth:`LexisTable.from_records` does.

    Parameters
    ----------
    path : str or path-like
        Delimited text (also gzipped or zipped), a workbook, or a Stata, SAS or parquet file, with one row a
        person. Column names match whatever their case and spaces.
    origin : str
        The column of times at which the age axis starts: birth or diagnosis. Calendar times are decimal
        years, or dates with four-digit years in any usual spelling.
    event : str
        The column that tells events from censoring: 0/1, true/false, yes/no, or see ``event_value``.
    exit, duration : str
        One of the two: the calendar time at which follow-up ends, or its length in years from entry.
    entry : str, optional
        The calendar time at which follow-up starts. The default is the origin.
    age, period, cohort : array_like or float
        Two of the three, each as breaks or as a width.
    triangles : bool
        Split along all three axes, which needs one common width.
    by : str or list of str, optional
        Columns that define strata.
    event_value : scalar or list, optional
        The code or codes that mark an event. Every other code is censoring.
    origin_name : str, optional
        What the origin is, for axis titles. By default it is taken from the name of the ``origin`` column.
    where : dict, optional
        The rows to read: for each column a value or a list of values, as in ``{"sex": "F"}``.
    dayfirst : bool, optional
        Whether ``03/04/2001`` is 3 April, for a file in which no date shows the order.
    day_zero : str, optional
        For times stored as numbers of days, the date of day 0: ``"1899-12-30"`` for Excel,
        ``"1960-01-01"`` for SAS and Stata, ``"1970-01-01"`` for R.
    decimal : {".", ","}, optional
        The decimal mark, for a file whose numbers do not show it.
    encoding : str, optional
        The code page of a text file that is neither UTF-8 nor UTF-16. The default is ``"cp1252"``.
    sheet : str, optional
        The name of the worksheet, for a workbook with several tables.
    study_end : float or date, optional
        Censor everyone here, those without an exit included. A date in 9999 is no exit; without
        ``study_end``, such people are followed to the last of the ``period`` breaks.
    duration_unit : {"years", "months", "weeks", "days"}, optional
        The default is years, unless the column's name gives another.
    entry_age, exit_age : str, optional
        In place of ``entry`` and ``exit``: columns of years since the origin.

    Returns
    -------
    LexisTable
        Its ``dropped`` lists the records and the follow-up that were left out.

    Raises
    ------
    DataError
        If a value cannot be read, or can be read in two ways. The message names the line and the remedy.

    See Also
    --------
    read_table : For a file of events and exposure.
    """
    strata, conditions = by_columns(by), check_where(where)
    times = {role: x for role, x in (("origin", origin), ("entry", entry), ("exit", exit)) if x is not None}
    lengths = {"duration": duration, "entry_age": entry_age, "exit_age": exit_age}
    lengths = {role: name for role, name in lengths.items() if name is not None}
    given: dict[str, Any] = {**times, "event": event, **lengths}
    cells = choose_sheet(read_sheets(as_path(path), encoding), sheet)
    with naming(cells):
        table = find_table(cells, [*given.values(), *strata, *conditions], may_be_matrix=False)
        column = {role: named_column(table.data, name, role) for role, name in given.items()}
        rows, dropped = select_rows(table, [column[role] for role in times], conditions)
        data = table.data[rows]
        table = table.holding(data)
        mark = decimal_mark(table, [name for role, name in column.items() if role != "event"], decimal)
        values = read_times({given[role]: data[column[role]] for role in times}, mark, dayfirst, day_zero)
        values |= {given[role]: read_numbers(data[column[role]], mark) for role in lengths}
        if event in values or event in strata:
            raise DataError(f"Column {event!r} is given twice. event= needs a column of its own.")
        values[event] = read_events(data[column["event"]], event_value, mark)
        tabulated = LexisTable.from_records(
            read_strata(table, strata).assign(**values),
            origin=origin,
            event=event,
            event_value=None if event_value is None else 1,
            exit=exit,
            duration=duration,
            entry=entry,
            age=age,
            period=period,
            cohort=cohort,
            triangles=triangles,
            by=strata,
            origin_name=origin_name,
            study_end=study_end,
            duration_unit=duration_unit,
            entry_age=entry_age,
            exit_age=exit_age,
        )
    counts = counts_of(tabulated)
    return LexisTable(replace(counts, dropped=(*counts.dropped, *dropped)))


def read_events(cells: pd.Series, codes: Any, decimal: str) -> pd.Series:
    """1 for an event, 0 for censoring and NaN for an unknown status."""
    is_known = ~each(cells, is_missing, bool)
    if codes is not None:
        if isinstance(codes, int) and not holds_any(cells, codes):
            # 0 and 1 stand for no and yes.
            cells = each(cells, lambda text: str(_ANSWERS.get(plain_text(text), text)))
            codes = int(codes)
        is_event = pd.Series(matches(cells, codes, "event_value", every=False), index=cells.index)
        return is_event.astype(float).where(is_known | is_event)
    status = each(cells, lambda text: _ANSWERS.get(plain_text(text), parse_number(text, decimal)), float)
    refuse_rows(
        (is_known & ~status.isin([0, 1])).to_numpy(),
        "is not 0/1, true/false or yes/no",
        cells,
        "Say which code marks the event with event_value=; all others then count as censored.",
    )
    return status
