"""Every cell of a text file or a worksheet, as text."""

import csv
import datetime
import io
import re
import unicodedata
import warnings
import zipfile
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from apcreg._errors import DataError
from apcreg.io._decode import decode, read_bytes
from apcreg.io._values import each, is_value

SPACES = r"\s+"
_SEPARATORS = ("\t", ";", "|", ",", SPACES)


class Cells(NamedTuple):
    """``grid`` is indexed by line number and has no empty row. A worksheet has no separator."""

    name: str
    grid: pd.DataFrame
    separator: str | None = None
    is_encoding_guessed: bool = False


def read_sheets(path: Path, encoding: str | None) -> dict[str, Cells]:
    """The worksheets of a workbook by name, or the one sheet of a text file under ``""``."""
    content = read_bytes(path)
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        sheets = _worksheets(content, path.name)
    else:
        sheets = {"": _text_cells(content, encoding, path.name)}
    sheets = {name: cells for name, cells in sheets.items() if len(cells.grid)}
    if not sheets:
        raise DataError(f"{path.name!r} is empty. Export or download it again.")
    return sheets


def choose_sheet(sheets: dict[str, Cells], sheet: Any) -> Cells:
    """The sheet asked for, or else the only one that holds figures."""
    if sheet is not None:
        if "" in sheets:
            raise DataError(f"{sheets[''].name!r} is a text file, which has no sheets. Leave out sheet=.")
        if not isinstance(sheet, str) or sheet not in sheets:
            raise DataError(f"There is no sheet {sheet!r} with data. Use one of {list(sheets)} as sheet=.")
        return sheets[sheet]
    if len(sheets) == 1:
        return next(iter(sheets.values()))
    tables = [name for name, cells in sheets.items() if _rows_of_values(cells.grid.head(200).to_numpy()) > 1]
    if len(tables) != 1:
        raise DataError(f"The workbook has the sheets {list(sheets)}. Choose one with sheet=.")
    return sheets[tables[0]]


def _text_cells(content: bytes, encoding: str | None, name: str) -> Cells:
    text, is_guess = decode(content, encoding, name)
    # Excel's hint at the separator and the fence of a pasted block are blanked, to keep line numbers.
    text = re.sub(r'(?im)^(?:"?sep=.?"?|```\w*)[ ]*$', "", text)
    if not text.strip():
        return Cells(name, pd.DataFrame())
    lines = text.split("\n")
    separator = _separator([line for line in lines[:2000] if line.strip()][:200])
    counts = (len(line.split()) if separator == SPACES else line.count(separator) + 1 for line in lines)
    grid = _tidied(_split(text, separator, max(counts) + 1, name), _clean)
    if '"' in text and len(grid) < sum(bool(line.strip()) for line in lines):
        _refuse_swallowed_rows(grid, separator, name)
    return Cells(name, grid, separator, is_guess)


def _split(text: str, separator: str, width: int, name: str) -> pd.DataFrame:
    try:
        with warnings.catch_warnings():
            # pandas only warns when it cuts off a row that a stray quote has made too long.
            warnings.simplefilter("error", pd.errors.ParserWarning)
            return pd.read_csv(
                io.StringIO(text),
                sep=separator,
                header=None,
                names=range(width),
                index_col=False,
                dtype=object,
                na_filter=False,
                skip_blank_lines=False,
                skipinitialspace=True,
            )
    except (pd.errors.ParserError, pd.errors.ParserWarning) as error:
        place = re.search(r"(?:row|line) (\d+)", str(error))
        near = f" near line {place[1]}" if place else ""
        raise DataError(f"{name!r} cannot be split into fields. Look for a stray quote{near}.") from None


def _separator(lines: list[str]) -> str:
    """The first candidate that yields many rows of values. Commas and spaces also occur inside values."""
    scores = {}
    for separator in _SEPARATORS:
        delimiter = " " if separator == SPACES else separator
        plain = (line[:20_000].expandtabs(1) if separator == SPACES else line[:20_000] for line in lines)
        rows = (next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) for line in plain)
        scores[separator] = _rows_of_values([cell.strip() for cell in row[:30]] for row in rows)
    if not any(scores.values()):
        return max(_SEPARATORS[:-1], key=lines[0].count)
    return next(separator for separator, score in scores.items() if 2 * score > max(scores.values()))


def _rows_of_values(rows: Any) -> int:
    return sum(sum(map(is_value, row)) >= 2 for row in rows)


def _refuse_swallowed_rows(grid: pd.DataFrame, separator: str, name: str) -> None:
    """Two stray quotes make one cell of all the lines between them."""
    for column in grid:
        for line, cell in grid[column][grid[column].str.contains("\n", regex=False)].items():
            parts = [re.split(separator.replace("|", r"\|"), part) for part in cell.split("\n")]
            if _rows_of_values(parts):
                raise DataError(
                    f"A quote opens in line {line} of {name!r} and closes only rows later. Remove it, or "
                    "close it in that line."
                )


def _worksheets(content: bytes, name: str) -> dict[str, Cells]:
    is_zip = content.startswith(b"PK")
    try:
        if is_zip and not any(x.startswith("xl/") for x in zipfile.ZipFile(io.BytesIO(content)).namelist()):
            raise DataError(f"{name!r} is an archive, not an Excel workbook. Unpack it, or save it as CSV.")
        with warnings.catch_warnings():
            # openpyxl warns of styles and extensions that it skips; none of them holds data.
            warnings.filterwarnings("ignore", category=UserWarning, module="openpyxl")
            frames = pd.read_excel(io.BytesIO(content), None, header=None, dtype=object, na_filter=False)
    except DataError:
        raise
    except ImportError:
        remedy = "pip install 'apcreg[excel]'" if is_zip else "pip install xlrd, or save it as .xlsx"
        raise DataError(f"{name!r} is an Excel workbook, which needs one more package: {remedy}.") from None
    except Exception as error:  # A damaged workbook fails in whichever parser meets the damage.
        raise DataError(f"{name!r} is not a readable workbook ({error}). Save it again.") from error
    return {
        sheet: Cells(f"{name}, sheet {sheet}", _tidied(frame, _worksheet_text))
        for sheet, frame in frames.items()
    }


def _worksheet_text(value: Any) -> str:
    if isinstance(value, datetime.date):
        return value.isoformat().removesuffix("T00:00:00")
    if isinstance(value, float):
        # An exponent marks the point as a decimal point, whatever the text cells use.
        return "" if value != value else repr(value) + ("" if "e" in repr(value) else "e0")
    return _clean(str(int(value) if isinstance(value, bool) else value))


def _clean(text: str) -> str:
    return (text if text.isascii() else unicodedata.normalize("NFC", text)).strip()


def _tidied(grid: pd.DataFrame, to_text: Any) -> pd.DataFrame:
    grid = pd.DataFrame({column: each(grid[column], to_text) for column in grid}, dtype=object)
    grid.index = pd.RangeIndex(1, len(grid) + 1, name="line")
    return grid[(grid.to_numpy() != "").any(axis=1)]
