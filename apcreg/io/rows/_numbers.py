"""Numbers with decimal commas or points and with thousands marks."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from apcreg._errors import DataError, check_choice
from apcreg._typing import Floats
from apcreg.io._source import Sheet
from apcreg.io._values import each, is_suppressed, marked
from apcreg.io.files._cells import SPACES
from apcreg.lexis._columns import refuse_rows
from apcreg.lexis._words import is_missing, plain_text


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}([{thousands} '’])\d{{3}}(?:\1\d{{3}})*"
    lakhs = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if thousands == "," else ""
    return re.compile(rf"[-+]?(?:(?:{grouped}{lakhs}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+)")


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_SCIENTIFIC = re.compile(r"[-+]?\d+(?:[.,]\d*)?e[-+]?\d+")


def parse_number(text: str, decimal: str) -> float | None:
    """The number that a cell holds if ``decimal`` is the decimal mark, or None."""
    if text.isdecimal():
        return float(text)
    text = plain_text(text)
    if _SCIENTIFIC.fullmatch(text):
        return float(text.replace(",", "."))
    if not _PATTERNS[decimal].fullmatch(text):
        return None
    return float(re.sub(rf"[^-\d{decimal}]", "", text).replace(",", "."))


def decimal_mark(sheet: Sheet, columns: Sequence[Any], given: str | None) -> str:
    """The mark that was given, or else the one that the columns, or failing them the file, bear out."""
    if given is not None:
        check_choice(f"{sheet.option_prefix}decimal", given, (".", ","))
        return given
    proof, ambiguous = _evidence(sheet.data[column] for column in columns)
    if len(proof) == 2:
        raise DataError(
            f"{sheet.name!r} mixes decimal points ({proof['.']}) and decimal commas ({proof[',']}). Write "
            "all numbers one way."
        )
    if not proof and ambiguous:
        others = (cells for name, cells in sheet.data.items() if name not in columns)
        proof = _evidence(cells for cells in others if _is_numeric(cells))[0]
        # Text that is split at commas or aligned with spaces is written by programs, with decimal points.
        if not proof and sheet.separator in (",", SPACES) and "," not in ambiguous:
            return "."
        if len(proof) != 1:
            mark, example = next(iter(ambiguous.items()))
            option = f"{sheet.option_prefix}decimal"
            raise DataError(
                f"{sheet.name!r} does not show whether {mark!r} marks decimals or thousands ({example}). "
                f"Give its decimal mark: {option}='.' or {option}=','."
            )
    return next(iter(proof), ".")


def read_numbers(cells: pd.Series, decimal: str) -> pd.Series:
    """Floats, with NaN for the signs of missing and suppressed values."""
    numbers = pd.Series(lenient_numbers(cells, decimal), index=cells.index, name=cells.name)
    unread = numbers.isna().to_numpy(copy=True)
    unread[unread] = ~marked(cells[unread], lambda text: is_missing(text) or is_suppressed(text))
    remedy = f"Correct it, or empty the cell if the value is unknown. The decimal mark is {decimal!r}."
    refuse_rows(unread, "is not a number", cells, remedy)
    return numbers


def lenient_numbers(cells: pd.Series, decimal: str) -> Floats:
    """With NaN for whatever is not a number."""
    numbers = plain_numbers(cells) if decimal == "." else None
    return (
        each(cells, lambda text: parse_number(text, decimal), float) if numbers is None else numbers
    ).to_numpy()


def with_plain_numbers(cells: pd.Series, decimal: str) -> pd.Series:
    """Text in which numbers are written as Python writes them. Labels and dates stay as they are."""

    def plain(text: str) -> str:
        number = parse_number(text, decimal)
        return text if number is None or text.isdecimal() or not math.isfinite(number) else f"{number:.15g}"

    return cells if all(text == plain(text) for text in cells.unique()) else each(cells, plain)


def plain_numbers(cells: pd.Series) -> pd.Series | None:
    """The fast way, for the usual column of digits and points."""
    if "".join(cells.to_numpy()).encode("utf-8", "replace").translate(None, b"0123456789.e+-"):
        return None
    try:
        numbers = np.where(cells.to_numpy() == "", "nan", cells.to_numpy()).astype(float)
    except ValueError:
        return None
    return pd.Series(numbers, index=cells.index, name=cells.name)


def _evidence(columns: Iterable[pd.Series]) -> tuple[dict[str, str], dict[str, str]]:
    """A value that only each decimal mark can explain, and one with each mark that both can."""
    proof: dict[str, str] = {}
    ambiguous: dict[str, str] = {}
    for cells in columns:
        whole = "".join(cells.to_numpy())
        marks = {mark for mark in ".," if mark in whole}
        for line, text in _distinct_cells(cells) if marks else ():
            if marks <= proof.keys():
                break  # The rest of this column can only agree.
            point, comma = parse_number(text, "."), parse_number(text, ",")
            example = f"{text!r} in column {cells.name!r}, line {line}"
            if (point is None) != (comma is None):
                proof.setdefault("." if comma is None else ",", example)
            elif point != comma:
                ambiguous.setdefault("," if "," in text else ".", example)
    return proof, ambiguous


def _distinct_cells(cells: pd.Series) -> Iterator[tuple[Any, str]]:
    """The first few come at once, as they mostly settle it."""
    yield from cells.head(100).items()
    yield from cells.drop_duplicates().items()


def _is_numeric(cells: pd.Series) -> bool:
    """Text columns are no evidence: a code such as 162.9 or a list such as 1,2 is not a number."""
    distinct = [text for text in cells.unique()[:200] if text]
    numbers = sum(parse_number(x, ".") is not None or parse_number(x, ",") is not None for x in distinct)
    return 2 * numbers > len(distinct) and not re.search(r"icd|code|site|cause", str(cells.name), re.I)
