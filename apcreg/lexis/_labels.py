"""Interval labels such as ``<1``, ``1-4``, ``85+`` and ``[50,55)``."""

import math
import numbers
import re
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from apcreg._errors import DataError
from apcreg._typing import Floats, Mask
from apcreg.lexis._columns import as_numbers, refuse_rows
from apcreg.lexis._words import is_missing, is_total, plain_text

# "edge" is a bare number, whose interval ends where the next starts. In a "range" (1-4), a "closed" pair
# of brackets and "over" (>84), the rest of the axis tells whether the last number is inside.
Form = Literal["edge", "exact", "brackets", "range", "closed", "over", "missing", "total"]

_NUMBER = r"(\d+(?:\.\d+)?)"
_UNIT = r"(?:years? old|years? of age|years?|yrs?\.?|y|ans?|jahre?|años?|anni|år)"
_DECORATION = re.compile(
    rf"^(?:aged?s?[ _]?|y_?(?=\d|lt|ge)|x(?=\d))|(?<=[\d+]) ?{_UNIT}(?!\w)| {_UNIT}$"
    r"| ?\((?:provisional|preliminary|final)[a-z ]*\)$"
)
_ONWARDS = r"(?:\+|plus|(?:and|or|&) (?:over|older|above|more|up|later|after)|et plus|und älter|y más)"
_UNKNOWN_AGE = 999
_EXAMPLES = {
    "age": "Give lower edges in years, or labels such as <1, 1-4, 85+ and [50,55).",
    "period": "Give lower edges in years, or labels such as 1998-2002.",
}
_LOOKS_LIKE_DATE = re.compile(r"jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec|\d+[-/.]\d+[-/.]\d+", re.I)


class Label(NamedTuple):
    form: Form
    low: float = math.nan
    high: float = math.nan


class Intervals(NamedTuple):
    """Each row's interval. ``low`` is NaN if it is unknown or a total, ``high`` also for a bare number."""

    low: Floats
    high: Floats
    total: Mask
    labels: pd.Series


def parse_label(text: str) -> Label | None:
    """What one label says by itself, or None if it is no label."""
    if is_missing(text):
        return Label("missing")
    if is_total(text):
        return Label("total")
    text = plain_text(text)
    bare = _DECORATION.sub("", text).strip()
    if re.fullmatch(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?", bare):
        value = float(bare)
        is_one_year = value % 1 == 0 and re.search(rf"\d ?{_UNIT}$", text)
        label = Label("exact", value, value + 1) if is_one_year else Label("edge", value)
        return label if math.isfinite(value) else None
    if match := re.fullmatch(rf"{_NUMBER} ?(?:-|--|_|/|to|à|a|bis) ?{_NUMBER}", bare):
        return _range(*match.groups())
    if match := re.fullmatch(rf"{_NUMBER} ?(?:-|to|bis) ?(?:<|under|unter) ?{_NUMBER}", bare):
        return _ordered(Label("exact", float(match[1]), float(match[2])))
    if match := re.fullmatch(rf"(?:<|lt|under|below|less than|unter|moins de) ?{_NUMBER}", bare):
        return _ordered(Label("exact", -math.inf, float(match[1])))
    if match := re.fullmatch(rf"(?:<=|≤) ?{_NUMBER}|{_NUMBER} (?:and|or) (?:under|younger|less)", bare):
        return Label("range", -math.inf, float(match[1] or match[2]))
    if match := re.fullmatch(rf"(?:>=|≥|ge) ?{_NUMBER}|{_NUMBER}(?: ?- ?\d+)? ?{_ONWARDS}", bare):
        return Label("exact", float(match[1] or match[2]), math.inf)
    if match := re.fullmatch(rf"(?:>|over|above) ?{_NUMBER}", bare):
        return Label("over", float(match[1]), math.inf)
    edge = r" ?([-+]?(?:\d+(?:\.\d*)?(?:e\+\d+)?|inf)) ?"
    if match := re.fullmatch(rf"([\[(]){edge}[,;]{edge}([\])\[])", bare):
        low, high = float(match[2]), float(match[3])
        # pandas.cut(include_lowest=True) moves the first edge down by 0.001.
        low = round(low) + 0.0 if math.isfinite(low) and abs(low % 1 - 0.999) < 1e-9 else low
        return _ordered(Label("closed" if match[1] + match[4] == "[]" else "brackets", low, high))
    return None


def read_intervals(
    values: pd.Series, axis: str, century: int | None = None, breaks: Floats | None = None
) -> Intervals:
    """Read an axis column. ``breaks`` are those of a grid that the labels are known to refer to."""
    if century is not None and (not isinstance(century, numbers.Integral) or century % 100 or century < 0):
        raise DataError(f"century= takes a year such as 1900 or 2000; got {century!r}.")
    remedy = _EXAMPLES.get(axis, _EXAMPLES["period"])
    if values.dtype.kind in "biufmMc":
        low = as_numbers(values, remedy)
        high, total = np.full(len(low), np.nan), np.zeros(len(low), dtype=bool)
    else:
        codes, labels = _distinct_labels(values, remedy)
        edges = np.array(_settled(labels, [] if breaks is None else list(breaks)), dtype=float)
        low, high = edges[codes].T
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
    short = [x for x in values.dropna().unique() if re.fullmatch(r"\d\d ?[-/] ?\d\d", plain_text(str(x)))]
    return values.isin(short).to_numpy(dtype=bool)


def _distinct_labels(values: pd.Series, remedy: str) -> tuple[Any, list[Label]]:
    """Each row's position among the distinct labels; the last of them stands for missing values."""
    codes, distinct = pd.factorize(values.astype(object))
    parsed = [parse_label(str(value)) for value in distinct] + [Label("missing")]
    unread = np.array([label is None for label in parsed])[codes]
    if unread.any() and _LOOKS_LIKE_DATE.search(str(values.iloc[np.argmax(unread)])):
        remedy += " A spreadsheet turns labels such as 1-4 into dates unless their column is text."
    refuse_rows(unread, "is not a number or an interval label", values, remedy)
    return codes, [label for label in parsed if label is not None]


def _range(start: str, end: str) -> Label | None:
    low, high = float(start), float(end)
    if start.isdigit() and end.isdigit() and len(end) == 2 and len(start) in (2, 4) and high < low:
        # The end of 1998-02 or 98-02 lacks its century.
        high = low + (high - low) % 100
        return Label("range", low, high) if high - low < 50 else None
    return Label("range", low, high) if low <= high else None


def _ordered(label: Label) -> Label | None:
    return label if label.low < label.high else None


def _settled(labels: list[Label], breaks: list[float]) -> list[tuple[float, float]]:
    """The edges of each label, in the light of the others."""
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
    return list(zip(lows, highs, strict=True))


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
