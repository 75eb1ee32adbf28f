"""Telling the cells that hold data from those that hold names and prose."""

import re
import unicodedata
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from apcreg._typing import Mask
from apcreg.lexis._notation import parse_label
from apcreg.lexis._words import is_missing, plain_text

MONTHS = "jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"
_FIGURES = re.compile(
    rf"(?=.*\d)(?![etz])(?:[-+\d.,:/' ’etz]|(?:{'|'.join(MONTHS)})[a-z]*)*[\dz](?: ?[ap]m)?"
)
_FLAG = re.compile(r"(?<=[\d:]) (?:[bdepu]{1,3}|[a-z]{0,3}@[a-z])$")
_AMOUNT = re.compile(r"[-+]?[\d.,'’\s]+(?:[eE][-+]?\d+)?(?: [a-z]{1,3})?")
_SUPPRESSED = re.compile(r"suppressed|supp\.?|confidential|masked|\^|\*+|\[?[cx]\]?|(?:<|<=|≤) ?\d+")


def is_suppressed(text: str) -> bool:
    return _SUPPRESSED.fullmatch(plain_text(text)) is not None


def is_value(text: str) -> bool:
    """Whether a cell looks like a number, a date, a label or a sign that stands for one."""
    if not text or len(text) > 40:
        return False
    if len(text) == 1 and text.isalpha():
        return False
    # Eurostat writes a flag after the figure, as in "126 p".
    return (
        bool(_FIGURES.fullmatch(_FLAG.sub("", plain_text(text))))
        or parse_label(text) is not None
        or is_suppressed(text)
    )


def holds_values(cells: pd.Series) -> bool:
    """Whether most of a column is figures or labels of intervals, going by its first distinct cells."""
    distinct = [text for text in cells.head(5000).unique()[:50] if text]
    return 2 * sum(is_value(text) and any(map(str.isdigit, text)) for text in distinct) > len(distinct)


def holds_amounts(cells: pd.Series) -> bool:
    """Whether a column has figures or signs for them, rather than words or labels such as 5-9."""
    distinct = [
        text for text in cells.head(5000).unique()[:50] if not (is_missing(text) or is_suppressed(text))
    ]
    return 2 * sum(_AMOUNT.fullmatch(text) is not None for text in distinct) >= len(distinct)


def each(cells: pd.Series, convert: Callable[[Any], Any], dtype: Any = object) -> pd.Series:
    """Convert every cell, at the cost of the distinct ones."""
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    converted = np.array([convert(value) for value in distinct], dtype=dtype)
    return pd.Series(converted[codes], index=cells.index, name=cells.name, dtype=dtype)


def marked(cells: pd.Series, test: Callable[[Any], Any]) -> Mask:
    return each(cells, lambda value: bool(test(value)), bool).to_numpy(copy=True)


def clean(text: str) -> str:
    return (text if text.isascii() else unicodedata.normalize("NFC", text)).strip()
