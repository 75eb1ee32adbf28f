"""The intervals that a column of labels stands for, each read in the light of the others."""

import math
import numbers
import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from apcreg._errors import DataError
from apcreg._typing import Floats, Mask
from apcreg.lexis._columns import as_numbers, refuse_rows
from apcreg.lexis._notation import DAY, MONTH, Label, parse_label
from apcreg.lexis._words import plain_text

_UNKNOWN_AGE = 999
_EXAMPLES = {
    "age": "Give lower edges in years, or labels such as <1, 1-4, 85+ and [50,55).",
    "period": "Give lower edges in years, or labels such as 1998-2002.",
}
_LOOKS_LIKE_DATE = re.compile(r"jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec|\d+[-/.]\d+[-/.]\d+", re.I)


class Intervals(NamedTuple):
    """Each row's interval. ``low`` is NaN if it is unknown or a total, ``high`` also for a bare number."""

    low: Floats
    high: Floats
    total: Mask
    labels: pd.Series


def read_intervals(
    values: pd.Series, axis: str, century: int | None = None, breaks: Floats | None = None
) -> Intervals:
    """Read an axis column. ``breaks`` are those of a grid that the labels are known to refer to."""
    if century is not None and (not isinstance(century, numbers.Integral) or century % 100 or century < 0):
        raise DataError(f"century= takes a year such as 1900 or 2000; got {century!r}.")
    remedy = _EXAMPLES.get(axis, _EXAMPLES["period"])
    is_dated = values.dtype.kind == "M" and axis == "period"
    if values.dtype.kind in "biufmMc" and not is_dated:
        low = as_numbers(values, remedy)
        high, total = np.full(len(low), np.nan), np.zeros(len(low), dtype=bool)
    else:
        codes, labels = _distinct_labels(values, remedy)
        edges = np.array(_settled(labels, [] if breaks is None else list(breaks)), dtype=float)
        low, high = edges[:, 0][codes], edges[:, 1][codes]
        total = np.array([label.form == "total" for label in labels])[codes]
    if axis == "age":
        low = np.where(low == _UNKNOWN_AGE, np.nan if _is_code(low) else low, low)
        low = np.where(np.isneginf(low), 0.0, low)
        refuse_rows((low < 0) | (high <= 0), "is negative", values, "Mark unknown ages as missing.")
    else:
        remedy = "Give its first year too, as in 1900-1909, or leave these rows out."
        refuse_rows(np.isneginf(low), "has an interval without a start", values, remedy)
        if century is not None:
            shift = _century_shift(low, century, breaks)
            low, high = low + shift, high + shift
    return Intervals(low, high, total, values)


def two_digit_ranges(values: pd.Series) -> Mask:
    """The rows with a label such as ``98-02``."""
    if values.dtype.kind != "O":
        return np.zeros(len(values), dtype=bool)
    short = [
        x
        for x in values.dropna().unique()
        if re.fullmatch(r"\d\d ?[-/] ?\d\d|x\d\d\.\d\d", plain_text(str(x)))
    ]
    return values.isin(short).to_numpy(dtype=bool)


def _distinct_labels(values: pd.Series, remedy: str) -> tuple[Any, list[Label]]:
    """Each row's position among the distinct labels; the last of them stands for missing values."""
    codes, distinct = pd.factorize(values)
    parsed = [parse_label(str(value)) for value in distinct] + [Label("missing")]
    unread = np.array([label is None for label in parsed])[codes]
    if unread.any() and _LOOKS_LIKE_DATE.search(str(values.iloc[np.argmax(unread)])):
        remedy += " A spreadsheet turns labels such as 1-4 into dates unless their column is text."
    refuse_rows(unread, "is not a number or an interval label", values, remedy)
    return codes, [label for label in parsed if label is not None]


def _settled(labels: list[Label], breaks: list[float]) -> list[tuple[float, float]]:
    """The edges of each label, in the light of the others."""
    labels = _with_dashes_settled(labels)
    shares_edges = _ends_are_shared(labels)
    has_brackets = any(label.form == "brackets" for label in labels)

    def upper(label: Label) -> float:
        is_inside = label.form == "range" or (label.form == "closed" and not has_brackets)
        if shares_edges or not is_inside or math.isinf(label.high):
            return label.high
        # 5-9 and 5-9.99 both end at 10.
        is_whole = label.high % 1 == 0 or label.high % 1 > 0.899
        return math.floor(label.high) + 1 if is_whole else label.high

    highs = [upper(label) for label in labels]
    ends = {*highs, *breaks[-2:], *(label.low + 1 for label in labels if label.form == "edge")}
    lows = [label.low + (label.form == "over" and label.low + 1 in ends) for label in labels]
    last_end = max((high for high in ends if math.isfinite(high)), default=math.nan)
    lows = [last_end if label.form == "rest" else low for label, low in zip(labels, lows, strict=True)]
    # After "7-27 days", the second month of life starts at 28 days.
    month = max((high for high in ends if 27.5 * DAY < high < 31.5 * DAY), default=MONTH)
    lows = [month if low == MONTH else low for low in lows]
    return list(zip(lows, highs, strict=True))


def _with_dashes_settled(labels: list[Label]) -> list[Label]:
    """``12-`` is 12 and under at the start of an axis, and 12 and over anywhere else."""
    starts = {label.low for label in labels if not math.isnan(label.low)}

    def settled(label: Label) -> Label:
        if label.form != "dash":
            return label
        if len(starts) > 1 and label.low == min(starts):
            return Label("range", -math.inf, label.low)
        return Label("exact", label.low, math.inf)

    return [settled(label) for label in labels]


def _ends_are_shared(labels: list[Label]) -> bool:
    """Whether each range ends on the number that starts the next, as in 50-55, 55-60."""
    ranges = {(label.low, label.high) for label in labels if label.form in ("range", "closed")}
    if not ranges or any(low == high for low, high in ranges):
        return False
    starts = {label.low for label in labels if label.form not in ("edge", "over")}
    ends = {high for _, high in ranges}
    is_regular = len({high - low for low, high in ranges}) == 1
    # One shared number between ranges of unequal width is likelier a mistake than a convention.
    return ends - starts <= {max(ends)} and len(ends & starts) >= (1 if is_regular else 2)


def _is_code(ages: Floats) -> bool:
    """Whether 999 stands alone above the ages that people reach."""
    return not ((ages > 200) & (ages != _UNKNOWN_AGE)).any()


def _century_shift(low: Floats, century: int, breaks: Floats | None) -> Floats:
    """What to add to each year. Two-digit years start after their longest pause, and may pass 99."""
    short = (low >= 0) & (low < 100)
    years = np.unique(low[short])
    if not len(years):
        return np.zeros(len(low))
    pauses = np.diff(years, prepend=years[-1] - 100)
    first = years[np.argmax(pauses)] if breaks is None else breaks[0] - century
    return np.where(short, century + 100.0 * (low < first), 0.0)
