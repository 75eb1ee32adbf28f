"""Calendar times in the spellings that files use."""

import datetime
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from apcreg._errors import DataError, check_choice
from apcreg.io._values import MONTHS, each
from apcreg.io.rows._numbers import parse_number, plain_numbers
from apcreg.lexis._grid import MAX_YEAR
from apcreg.lexis._words import is_missing, plain_text

_TIME = re.compile(r"[ t:,]+(\d\d?):(\d\d)(?::(\d\d)(?:[.,]\d+)?)? ?([ap]m)? ?(?:z|utc|gmt|[-+]\d\d:?\d\d)?$")
_YEAR_FIRST = re.compile(r"(\d{4})(?:[-/.] ?(\d\d?)[-/.] ?(\d\d?)\.?|(\d\d)(\d\d))")
_YEAR_LAST = re.compile(r"(\d\d?)[-/.] ?(\d\d?)[-/.] ?(\d{4}|\d\d)")
_MONTH_NAME = rf"(?P<month>{'|'.join(MONTHS)})[a-z]*\.?"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?"
_NAMED = [
    re.compile(rf"{_DAY}[-/ ]?{_MONTH_NAME},?[-/ ]?(?P<year>\d{{4}}|\d\d)"),
    re.compile(rf"{_MONTH_NAME}[-/ ]?{_DAY},?[-/ ](?P<year>\d{{4}}|\d\d)"),
    re.compile(rf"(?P<year>\d{{4}})[-/ ]?{_MONTH_NAME}[-/ ]?{_DAY}"),
]
_DAY_ZERO_REMEDY = (
    "If it counts days, give the date of day 0: day_zero='1899-12-30' for Excel, '1960-01-01' for SAS and "
    "Stata, '1970-01-01' for R."
)


def read_times(
    columns: Mapping[Any, pd.Series], decimal: str, dayfirst: bool | None, day_zero: Any
) -> dict[Any, pd.Series]:
    """Decimal years or ISO dates. All columns share one order of day and month."""
    check_choice("dayfirst", dayfirst, (None, True, False))
    start = None if day_zero is None else _as_moment(day_zero)
    times = {}
    if start is None and decimal == ".":
        numbers = {name: plain_numbers(cells) for name, cells in columns.items()}
        times = {name: x for name, x in numbers.items() if x is not None and not (x > MAX_YEAR).any()}
    rest = {name: cells for name, cells in columns.items() if name not in times}
    if dayfirst is None:
        dayfirst = _is_day_first(rest)
    return times | {name: _read_column(cells, decimal, dayfirst, start) for name, cells in rest.items()}


def _read_column(
    cells: pd.Series, decimal: str, dayfirst: bool, start: datetime.datetime | None
) -> pd.Series:
    def convert(text: str) -> str | None:
        try:
            return _read_time(text, decimal, dayfirst, start)
        except DataError as error:
            line = cells.index[np.argmax(cells.to_numpy() == text)]
            raise DataError(f"In column {cells.name!r}, line {line}, {text!r} {error}") from None

    return each(cells, convert)


def _read_time(text: str, decimal: str, dayfirst: bool, start: datetime.datetime | None) -> str | None:
    if is_missing(text):
        return None
    date, clock = _split_clock(text)
    number = None if _YEAR_FIRST.fullmatch(date) else parse_number(text, decimal)
    if number is not None and start is None:
        if abs(number) > MAX_YEAR:
            raise DataError(f"is not a year or a date. {_DAY_ZERO_REMEDY}")
        return repr(number)
    try:
        if number is not None and start is not None:
            return (start + datetime.timedelta(days=number)).isoformat(timespec="seconds")
        year, month, day = _date_parts(date, dayfirst)
        return datetime.datetime.combine(datetime.date(year, month, day), datetime.time(*clock)).isoformat()
    except DataError:
        raise
    except (ValueError, OverflowError):
        order = f", read with dayfirst={dayfirst}" if _YEAR_LAST.fullmatch(date) else ""
        raise DataError(f"is not a date of the calendar{order}. Correct it, or empty the cell.") from None


def _split_clock(text: str) -> tuple[str, tuple[int, int, int]]:
    """The date and the local time of day."""
    text = plain_text(text)
    if not (match := _TIME.search(text)):
        return text, (0, 0, 0)
    hour = int(match[1]) % 12 + 12 * (match[4] == "pm") if match[4] else int(match[1])
    return text[: match.start()], (hour, int(match[2]), int(match[3] or 0))


def _date_parts(date: str, dayfirst: bool) -> tuple[int, int, int]:
    if match := _YEAR_FIRST.fullmatch(date):
        year, month, day = filter(None, match.groups())
    elif match := _YEAR_LAST.fullmatch(date):
        day, month, year = match.groups() if dayfirst else match.group(2, 1, 3)
    elif match := next(filter(None, (pattern.fullmatch(date) for pattern in _NAMED)), None):
        year, month, day = match["year"], str(MONTHS.index(match["month"]) + 1), match["day"]
    else:
        raise DataError("is not a year or a full date. Write it as 1999.5 or 1999-07-02, or empty the cell.")
    if len(year) == 2:
        raise DataError("has a two-digit year, which fits two centuries. Save dates with four-digit years.")
    return int(year), int(month), int(day)


def _is_day_first(columns: Mapping[Any, pd.Series]) -> bool:
    examples: dict[bool | None, str] = {}
    for name, cells in columns.items():
        for line, text in cells.drop_duplicates().items():
            if (match := _YEAR_LAST.fullmatch(_split_clock(text)[0])) and len(match[3]) == 4:
                first, second = int(match[1]), int(match[2])
                if first != second and min(first, second) <= 12:
                    order = None if max(first, second) <= 12 else first > 12
                    examples.setdefault(order, f"{text!r} in column {name!r}, line {line}")
    if True in examples and False in examples:
        raise DataError(
            f"The file mixes dates with the day first ({examples[True]}) and the month first "
            f"({examples[False]}). Write all dates one way."
        )
    if list(examples) == [None]:
        raise DataError(
            f"The file does not show whether the day or the month comes first ({examples[None]}). Say which: "
            "dayfirst=True or dayfirst=False."
        )
    return False not in examples


def _as_moment(day_zero: Any) -> datetime.datetime:
    try:
        return datetime.datetime.fromisoformat(str(day_zero))
    except ValueError:
        raise DataError(f"day_zero= takes a date such as '1899-12-30'; got {day_zero!r}.") from None
