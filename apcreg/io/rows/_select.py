"""The rows that a file holds besides the data asked for: totals, and those outside ``where=``."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from apcreg._errors import DataError
from apcreg._typing import Mask
from apcreg.io._names import named_column
from apcreg.io._source import Sheet
from apcreg.io._values import marked
from apcreg.io.rows._groups import holds_any, matches
from apcreg.lexis._dropped import Dropped
from apcreg.lexis._frames import TOTAL_ROWS, not_counted
from apcreg.lexis._labels import read_intervals
from apcreg.lexis._notation import parse_label
from apcreg.lexis._words import is_total, plain_name

# A range that reaches this number is one of years, and not of ages.
_FIRST_YEAR = 200
_HEAD_ROWS = 1_000


def check_where(where: Any, argument: str = "where") -> dict[Any, Any]:
    if where is not None and not isinstance(where, Mapping):
        raise DataError(
            f"{argument}= takes a dict of columns and values, as in {{'Sex': 'Male'}}; got {where!r}."
        )
    return dict(where or {})


def select_rows(
    sheet: Sheet, times: Sequence[Any], where: Mapping[Any, Any], century: int | None = None
) -> tuple[Mask, list[Dropped]]:
    """``times`` are the columns that place a row on the Lexis diagram."""
    totals = _labelled_totals(sheet.data, times)
    chosen = ~totals
    unread = []
    for name, wanted in where.items():
        cells = cells_for(sheet, named_column(sheet.data, name, "where"), wanted)
        if (span := as_span(cells, wanted)) is None:
            chosen &= matches(cells, wanted, "where")
            continue
        # A label that cannot be read matters only if no other condition leaves its row out.
        is_odd = marked(cells, lambda text: parse_label(text) is None)
        chosen &= is_odd | _within(cells.mask(is_odd, ""), span, century)
        unread.append((cells, is_odd, span))
    for cells, is_odd, span in unread:
        if (chosen & is_odd).any():
            _within(cells[chosen], span, century)  # refuses it, with the forms that are understood
    if not chosen.any():
        cause = f"meets all of where={dict(where)!r}. Ask for less" if where else "is more than a total"
        raise DataError(f"No row {cause}.")
    return chosen, not_counted(TOTAL_ROWS, totals) + not_counted("outside where=", ~chosen & ~totals)


def cells_for(sheet: Sheet, column: Any, wanted: Any) -> pd.Series:
    """The column, or its labels if it has codes and a label is asked for."""
    labels = sheet.label_columns.get(column)
    is_label = labels in sheet.data and not holds_any(sheet.data[column], wanted)
    return sheet.data[labels if is_label and holds_any(sheet.data[labels], wanted) else column]


def as_span(cells: pd.Series, wanted: Any) -> tuple[float, float] | None:
    """The half-open range that a condition stands for, or None if it lists values."""
    if isinstance(wanted, range | slice) and wanted.step in (1, None):
        limits = (wanted.start, wanted.stop)
    elif isinstance(wanted, tuple) and len(wanted) == 2 and None in wanted:
        limits = wanted
    elif isinstance(wanted, str) and (label := parse_label(wanted)) and label.high > label.low:
        if holds_any(cells, wanted):
            return None
        limits = (label.low, label.high + (label.form == "range"))
    else:
        return None
    return -np.inf if limits[0] is None else limits[0], np.inf if limits[1] is None else limits[1]


def _within(cells: pd.Series, span: tuple[float, float], century: int | None) -> Mask:
    """An interval must lie wholly inside."""
    is_age = max(edge for edge in (*span, 0) if np.isfinite(edge)) < _FIRST_YEAR
    intervals = read_intervals(cells, "age" if is_age else "period", None if is_age else century)
    return (intervals.low >= span[0]) & (intervals.low < span[1]) & ~(intervals.high > span[1])


def _labelled_totals(data: pd.DataFrame, times: Sequence[Any]) -> Mask:
    totals = np.zeros(len(data), dtype=bool)
    lacks_time = np.logical_or.reduce(
        [np.zeros(len(data), dtype=bool), *(data[name].to_numpy() == "" for name in times)]
    )
    last = data.iloc[-1].to_numpy()
    for position, (name, cells) in enumerate(data.items()):
        is_ordinary = (
            name not in times
            and plain_name(name) != "notes"
            and any(text and not _says_total(text) for text in cells.head(_HEAD_ROWS))
        )
        if is_ordinary and not _says_total(last[position]):
            totals[lacks_time] |= marked(cells[lacks_time], _says_total)
            continue
        said = marked(cells, _says_total)
        # CDC WONDER flags its totals in a column of notes, whose name users sometimes delete.
        is_flag = plain_name(name) == "notes" or (not said.all() and not any(cells[~said]))
        if name in times or is_flag:
            totals |= said
        elif not said.all():
            totals |= said & lacks_time
            is_closing_row = said[-1] and said.sum() == 1 and not any(last[:position])
            totals[-1] |= is_closing_row and "total" in last[position].lower()
    return totals


def _says_total(text: str) -> bool:
    return text[:1].isalpha() and is_total(text)
