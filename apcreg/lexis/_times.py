"""Calendar times and durations as decimal years."""

import datetime
import re
from typing import Any

import numpy as np
import pandas as pd

from apcreg._typing import Floats
from apcreg.lexis._columns import as_numbers, refuse_rows
from apcreg.lexis._grid import MAX_YEAR

UNITS_A_YEAR = {"years": 1.0, "months": 12.0, "weeks": 365.25 / 7, "days": 365.25}
_UNIT_NAMES = {
    "months": {"months", "month", "mths", "monate", "monaten", "mois", "meses", "mesi", "maanden"},
    "weeks": {"weeks", "week", "wks", "wochen", "semaines", "semanas"},
    "days": {"days", "day", "tage", "tagen", "jours", "dias", "giorni", "dagen", "dagar", "dage", "dager"},
}
_LEAP_DAY = 59
_ROUNDING_IN_DAYS = 1e-6
_REMEDY = "Give decimal years (1999.5), dates or ISO strings (1999-07-02)."


def calendar_years(values: pd.Series) -> Floats:
    """A date becomes its year plus the share of that year gone by; missing values become NaN.

    A date in the year 9999, which databases write for "never", becomes infinity.
    """
    if values.dtype.kind == "M" and isinstance(values.dtype, np.dtype | pd.DatetimeTZDtype):
        years = _years_of_dates(values)
        return np.where(years >= MAX_YEAR, np.inf, years)
    if values.dtype.kind in "biufmc":
        years = as_numbers(values, _REMEDY)
    else:
        # A large file has few distinct dates, so each is read once.
        codes, distinct = pd.factorize(values.astype(object))
        text = pd.Series([str(value).strip() for value in distinct] + [""], dtype=object)
        years = pd.to_numeric(text, errors="coerce").to_numpy(dtype=float, na_value=np.nan, copy=True)
        years[text.str.match(rf"{MAX_YEAR}-").to_numpy(dtype=bool)] = np.inf
        rest = np.isnan(years) & (text != "").to_numpy()
        # The local date is what counts, so a time zone is cut off and not converted.
        local = text[rest].str.replace(r"(:\d\d(?:\.\d+)?) ?(?:Z|[+-]\d\d:?\d\d)$", r"\1", regex=True)
        years[rest] = _years_of_dates(pd.to_datetime(local, format="ISO8601", errors="coerce"))
        refuse_rows((rest & np.isnan(years))[codes], "is not a year or an ISO date", values, _REMEDY)
        years = years[codes]
    refuse_rows(
        (np.abs(years) > MAX_YEAR) & (years != np.inf), f"is past the year {MAX_YEAR:,}", values, _REMEDY
    )
    return years


def duration_years(values: pd.Series, unit: str) -> Floats:
    if values.dtype.kind == "m":
        years = (values / datetime.timedelta(days=365.25)).to_numpy(dtype=float, na_value=np.nan)
    else:
        years = as_numbers(values, f"Give durations in {unit}, or as timedeltas.") / UNITS_A_YEAR[unit]
    refuse_rows(years < 0, "is negative", values, "A duration is the length of follow-up.")
    return years


def unit_in_name(column: Any) -> str | None:
    """The unit that a name such as "Survival months" gives, other than years."""
    words = re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(column)).lower())
    return next((unit for unit, names in _UNIT_NAMES.items() if names.intersection(words)), None)


def on_anniversaries(origin: Floats, time: Floats) -> Floats:
    """Move a date that is an anniversary of the origin to a whole number of years after it.

    Leap days would otherwise put it up to a day into the next year of age.
    """
    with np.errstate(invalid="ignore"):
        whole = np.round(time - origin)
        near = np.flatnonzero(np.abs(time - origin - whole) < 1 / 365)
    days = [_day_in_a_leap_year(years[near]) for years in (origin, time)]
    is_date = np.abs(days[0] - np.round(days[0])) < _ROUNDING_IN_DAYS
    same = near[is_date & (np.abs(days[0] - days[1]) < _ROUNDING_IN_DAYS)]
    time = time.copy()
    time[same] = origin[same] + whole[same]
    return time


def _day_in_a_leap_year(years: Floats) -> Floats:
    year = np.floor(years)
    is_leap = (year % 4 == 0) & ((year % 100 != 0) | (year % 400 == 0))
    day = (years - year) * (365 + is_leap)
    return day + (~is_leap & (day > _LEAP_DAY - _ROUNDING_IN_DAYS))


def _years_of_dates(dates: pd.Series) -> Floats:
    if getattr(dates.dtype, "tz", None) is not None:
        dates = dates.dt.tz_localize(None)
    moments = dates.to_numpy(dtype="datetime64[s]")
    year = moments.astype("datetime64[Y]")
    start, end = year.astype("datetime64[s]"), (year + np.timedelta64(1, "Y")).astype("datetime64[s]")
    return 1970 + year.astype(float) + (moments - start) / (end - start)
