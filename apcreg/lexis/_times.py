"""Calendar times and durations as decimal years."""

import datetime

import numpy as np
import pandas as pd

from apcreg._typing import Floats
from apcreg.lexis._columns import as_numbers, refuse_rows
from apcreg.lexis._grid import MAX_YEAR

_REMEDY = "Give decimal years (1999.5), dates or ISO strings (1999-07-02)."


def calendar_years(values: pd.Series) -> Floats:
    """A date becomes its year plus the share of that year gone by; missing values become NaN."""
    if values.dtype.kind == "M":
        return _years_of_dates(values)
    if values.dtype.kind in "biufmc":
        years = as_numbers(values, _REMEDY)
    else:
        # A large file has few distinct dates, so each is read once.
        codes, distinct = pd.factorize(values.astype(object))
        text = pd.Series([str(value).strip() for value in distinct] + [""], dtype=object)
        years = pd.to_numeric(text, errors="coerce").to_numpy(dtype=float, na_value=np.nan, copy=True)
        rest = np.isnan(years) & (text != "").to_numpy()
        # The local date is what counts, so a time zone is cut off and not converted.
        local = text[rest].str.replace(r"(:\d\d(?:\.\d+)?) ?(?:Z|[+-]\d\d:?\d\d)$", r"\1", regex=True)
        years[rest] = _years_of_dates(pd.to_datetime(local, format="ISO8601", errors="coerce"))
        refuse_rows((rest & np.isnan(years))[codes], "is not a year or an ISO date", values, _REMEDY)
        years = years[codes]
    refuse_rows(np.abs(years) > MAX_YEAR, f"is past the year {MAX_YEAR:,}", values, _REMEDY)
    return years


def duration_years(values: pd.Series) -> Floats:
    if values.dtype.kind == "m":
        years = (values / datetime.timedelta(days=365.25)).to_numpy(dtype=float, na_value=np.nan)
    else:
        years = as_numbers(values, "Give durations in years, or as timedeltas.")
    refuse_rows(years < 0, "is negative", values, "A duration is the length of follow-up, in years.")
    return years


def _years_of_dates(dates: pd.Series) -> Floats:
    if getattr(dates.dtype, "tz", None) is not None:
        dates = dates.dt.tz_localize(None)
    moments = dates.to_numpy(dtype="datetime64[s]")
    year = moments.astype("datetime64[Y]")
    start, end = year.astype("datetime64[s]"), (year + np.timedelta64(1, "Y")).astype("datetime64[s]")
    return 1970 + year.astype(float) + (moments - start) / (end - start)
