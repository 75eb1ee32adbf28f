"""Finding the table among titles, units and footnotes."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from apcreg._errors import DataError
from apcreg._typing import Mask
from apcreg.io._cells import SPACES, Cells
from apcreg.io._names import count_names
from apcreg.io._values import is_value
from apcreg.lexis._labels import parse_label

_HEAD_ROWS = 200
_NOTE = re.compile(r"(?:sources?|notes?|footnotes?)\b.*[ :]|[#*]+ *[^\W\d].* ", re.I)


@dataclass(frozen=True)
class Sheet:
    """A table of text cells under their column names, indexed by line number."""

    name: str
    data: pd.DataFrame
    title: str = ""
    footnotes: str = ""
    separator: str | None = None
    is_encoding_guessed: bool = False
    is_matrix: bool = False

    def holding(self, data: pd.DataFrame) -> "Sheet":
        return replace(self, data=data)


def find_table(cells: Cells, names: Sequence[Any], *, may_be_matrix: bool) -> Sheet:
    """``names`` are the columns that the user asked for, which help to tell the header."""
    grid = cells.grid
    position, is_matrix = _find_header(cells, names, may_be_matrix)
    header, body = list(grid.iloc[position]), grid.iloc[position + 1 :]
    if len(body):
        body = body[~(body.to_numpy() == np.array(header, dtype=object)).all(axis=1)]
    start, end = data_range(body.to_numpy())
    if start >= end:
        raise DataError(f"{cells.name!r} has no rows of data below its header. Export it again.")
    data = body.iloc[start:end]
    used = (data.to_numpy() != "").any(axis=0)
    if cells.separator is not None:
        header = _aligned_header(header, data, used, cells, is_matrix)
    columns = np.flatnonzero(used | (np.array(header) != ""))
    # Trailing spaces keep apart columns of one name, which matters only if one of them is asked for.
    names = [
        header[k] + " " * header[:k].count(header[k]) if header[k] else f"column {k + 1}" for k in columns
    ]
    data = data.iloc[:, columns].set_axis(names, axis=1)
    title, footnotes = _prose(grid.iloc[:position]), _prose(body.iloc[end:])
    return Sheet(cells.name, data, title, footnotes, cells.separator, cells.is_encoding_guessed, is_matrix)


def is_label(text: str) -> bool:
    label = parse_label(text)
    return label is not None and label.form not in ("missing", "total")


def _find_header(cells: Cells, names: Sequence[Any], may_be_matrix: bool) -> tuple[int, bool]:
    rows = [[cell for cell in row if cell] for row in cells.grid.head(_HEAD_ROWS).to_numpy()]
    values = np.array([sum(map(is_value, row[:30])) for row in rows])
    sizes = np.array([len(row) for row in rows])
    # Split at spaces, a title such as "Deaths by age and year" is full of column names.
    is_title = [cells.separator == SPACES and bool({"by", "and", "of", "in"} & set(row)) for row in rows]
    known = np.array([count_names(row, names) for row in rows]) * ~np.array(is_title)
    if known.max() >= 3:
        position = int(np.argmax(known))
        return position, may_be_matrix and _is_axis(rows[position])
    if not (values >= 2).any():
        raise DataError(
            f"No table was found in {cells.name!r}. It needs a header and rows of figures, separated by "
            "commas, semicolons, tabs or spaces."
        )
    usual = np.median(sizes[values >= 2])
    first = int(np.argmax((values >= 2) & (2 * values > np.median(values[values >= 2]))))
    if may_be_matrix and _is_axis(rows[first]):
        return first, True
    above = [k for k in range(first) if sizes[k] >= max(2, usual / 2) and not is_title[k]]
    if not above:
        raise DataError(
            f"{cells.name!r} has no header above its first row of data (line {cells.grid.index[first]}). Add "
            "a row of column names, or of periods for a matrix."
        )
    return max(above, key=lambda k: (known[k], min(sizes[k], usual), k)), False


def _is_axis(row: list[str]) -> bool:
    """Whether a row is a run of ordered years or ages beside a few names, as at the head of a matrix."""
    run = [k for k, cell in enumerate(row) if is_label(cell)]
    labels = [label for k in run if (label := parse_label(row[k]))]
    if len(run) < 2 or any(parse_label(cell) is None for cell in row[run[0] : run[-1]]):
        return False
    lows = np.array([max(label.low, 0) for label in labels])
    if all(label.form != "edge" for label in labels) or ((lows > 1000) & (lows < 2500)).all():
        return True
    ordered = (np.diff(way) % 100 for way in (lows, lows[::-1]))
    return lows.max() < 130 and any(((steps > 0) & (steps <= 25)).all() for steps in ordered)


def data_range(rows: Any) -> tuple[int, int]:
    """The rows that are left without those of units above and of footnotes below."""
    sample = [[is_value(cell) for cell in row] for row in rows[:_HEAD_ROWS]]
    solid = [flags for flags in sample if sum(flags) >= 2]
    if not solid:
        return (0, len(rows)) if any(map(any, sample)) else (0, 0)
    has_values = np.mean(solid, axis=0) >= 0.5

    def is_note(row: Any) -> bool:
        cells = [cell for cell in row[has_values] if cell]
        values = sum(map(is_value, cells))
        words = len(cells) - values
        is_flagged = values < has_values.sum() and _NOTE.match(next(cell for cell in row if cell)) is not None
        return is_flagged or values == 0 or words > values or words == values == 1

    def is_units(row: Any) -> bool:
        has_figure = any(is_value(cell) and re.search(r"\d", cell) for cell in row)
        return not has_figure and (is_note(row) or "" in row[has_values])

    start, end = 0, len(rows)
    while start < end and is_units(rows[start]):
        start += 1
    while end > start and is_note(rows[end - 1]):
        end -= 1
    return start, end


def _aligned_header(
    header: list[str], data: pd.DataFrame, used: Mask, cells: Cells, is_matrix: bool
) -> list[str]:
    """Refuse values to the right of the header, unless it only lacks a name for R's row names."""
    width = max(k for k, name in enumerate(header) if name) + 1
    if not used[width:].any():
        return header
    first = data.iloc[:, 0]
    is_numbering = first.str.isdigit().all() and first.is_unique and first.iloc[0] == "1"
    has_row_names = is_label(header[0]) if is_matrix else is_numbering
    if has_row_names and (data.iloc[:, width] != "").all() and not used[width + 1 :].any():
        return ["", *header[:-1]]
    for line, row in zip(data.index, data.iloc[:, width:].to_numpy(), strict=True):
        if any(map(is_value, row)):
            raise DataError(
                f"Line {line} of {cells.name!r} has more values than the header has names. Name every "
                'column, and quote values that hold the separator, such as "1,234".'
            )
    return header


def _prose(rows: pd.DataFrame) -> str:
    return "\n".join(" ".join(filter(None, row)) for row in rows.to_numpy())
