"""Every cell of a text file or a worksheet, as text."""

import csv
import io
import re
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from apcreg._errors import DataError
from apcreg._typing import Ints
from apcreg.io._values import clean, each, is_value
from apcreg.io.files._decode import decode, read_bytes
from apcreg.io.files._workbooks import WORKBOOK_MARKS, statistical_file, worksheets

SPACES = r"\s+"
_SEPARATORS = ("\t", ";", "|", ",", SPACES)
_BLOCK_LINES = 100_000
_HEAD_BYTES = 1_000_000
# Every row is padded to the longest, which may not make more cells than this many a byte.
_MOST_PADDING = 10


class Cells(NamedTuple):
    """``grid`` is indexed by line number and has no empty row. A worksheet has no separator."""

    name: str
    grid: pd.DataFrame
    separator: str | None = None
    is_encoding_guessed: bool = False
    merged: frozenset[int] = frozenset()  # the columns in which one number stands for several rows


def read_sheets(path: Path, encoding: str | None) -> dict[str, Cells]:
    """The worksheets of a workbook by name, or the one sheet of a text file under ``""``."""
    content = read_bytes(path)
    if content.startswith(WORKBOOK_MARKS):
        sheets = {
            name: Cells(f"{path.name}, sheet {name}", _without_empty_rows(grid), merged=merged)
            for name, (grid, merged) in worksheets(content, path.name).items()
        }
    elif (grid := statistical_file(content, path)) is not None:
        sheets = {"": Cells(path.name, _without_empty_rows(grid))}
    else:
        sheets = {"": _text_cells(content, encoding, path.name)}
    sheets = {name: cells for name, cells in sheets.items() if len(cells.grid)}
    if not sheets:
        raise DataError(f"{path.name!r} is empty. Export or download it again.")
    return sheets


def choose_sheet(sheets: dict[str, Cells], sheet: Any, argument: str = "sheet") -> Cells:
    """The sheet asked for, or else the only one that holds figures."""
    if sheet is not None:
        if "" in sheets:
            raise DataError(
                f"{sheets[''].name!r} is a text file, which has no sheets. Leave out {argument}=."
            )
        if not isinstance(sheet, str) or sheet not in sheets:
            raise DataError(
                f"There is no sheet {sheet!r} with data. Use one of {list(sheets)} as {argument}=."
            )
        return sheets[sheet]
    if len(sheets) == 1:
        return next(iter(sheets.values()))
    tables = [name for name, cells in sheets.items() if _rows_of_values(cells.grid.head(200).to_numpy()) > 1]
    if len(tables) != 1:
        raise DataError(f"The workbook has the sheets {list(sheets)}. Choose one with {argument}=.")
    return sheets[tables[0]]


def _text_cells(content: bytes, encoding: str | None, name: str) -> Cells:
    text, is_guess = decode(content, encoding, name)
    # Excel's hint at the separator and the fence of a pasted block are blanked, to keep line numbers.
    if "```" in text or "sep=" in text[:_HEAD_BYTES].lower():
        text = re.sub(r'(?im)^(?:"?sep=.?"?|```\w*)[ ]*$', "", text)
    head = [line for line in text[:_HEAD_BYTES].split("\n") if line.strip()][:200]
    if not head:
        return Cells(name, pd.DataFrame())
    separator = _separator(head)
    content, has_quotes = text.encode("utf-8", "replace"), '"' in text
    del text
    counts = _fields_by_line(content, separator)
    if len(counts) * counts.max() > _MOST_PADDING * (len(content) + _HEAD_BYTES):
        raise DataError(f"Line {counts.argmax() + 1} of {name!r} has {counts.max():,} fields. Remove it.")
    grid = _split(content, separator, int(counts.max()) + 1, name)
    del content
    n_rows = len(grid)
    grid = _without_empty_rows(pd.DataFrame({column: _cleaned(grid.pop(column)) for column in list(grid)}))
    if has_quotes and n_rows < len(counts):
        _refuse_swallowed_rows(grid, separator, name)
    return Cells(name, grid, separator, is_guess)


def _fields_by_line(content: bytes, separator: str) -> Ints:
    """At most so many, as a separator may stand within quotes."""
    if separator == SPACES:
        return np.array([len(line.split()) for line in io.BytesIO(content)])
    characters = np.frombuffer(content, np.uint8)
    starts = np.append(0, np.flatnonzero(characters[:-1] == ord("\n")) + 1)
    is_separator = characters == ord(separator)
    # In blocks of lines, or NumPy would widen every byte at once.
    edges = np.append(starts[::_BLOCK_LINES], len(characters))
    blocks = np.split(starts, range(_BLOCK_LINES, len(starts), _BLOCK_LINES))
    counts = [
        np.add.reduceat(is_separator[lines[0] : end], lines - lines[0], dtype=np.int32)
        for lines, end in zip(blocks, edges[1:], strict=True)
    ]
    return np.concatenate(counts) + 1


def _split(content: bytes, separator: str, width: int, name: str) -> pd.DataFrame:
    try:
        with warnings.catch_warnings():
            # pandas only warns when it cuts off a row that a stray quote has made too long.
            warnings.simplefilter("error", pd.errors.ParserWarning)
            return pd.read_csv(
                io.BytesIO(content),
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


def _cleaned(cells: pd.Series) -> pd.Series:
    """Most columns need nothing, which one pass over their joined text shows."""
    whole = "\0".join(["", *cells.to_numpy(), ""])
    spaces = [space for space in " \t\n" if space in whole]
    is_clean = whole.isascii() and not any(f"{space}\0" in whole or f"\0{space}" in whole for space in spaces)
    return cells if is_clean else each(cells, clean)


def _without_empty_rows(grid: pd.DataFrame) -> pd.DataFrame:
    """``grid`` is indexed from 0, and the result by line number."""
    is_empty = np.ones(len(grid), dtype=bool)
    for column in grid:
        is_empty[is_empty] = grid[column].to_numpy()[is_empty] == ""
    grid.index = pd.Index(grid.index + 1, name="line")
    return grid[~is_empty] if is_empty.any() else grid
