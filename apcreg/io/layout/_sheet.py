"""Finding the table among titles, units and footnotes."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from apcreg._errors import DataError, listed
from apcreg._typing import Mask
from apcreg.io._names import count_names
from apcreg.io._source import FROM_FRAME, Sheet
from apcreg.io._values import is_value
from apcreg.io.files._cells import SPACES, Cells
from apcreg.io.layout._headings import joined_header, with_groups_as_columns
from apcreg.lexis._notation import parse_label
from apcreg.lexis._words import is_total

_HEAD_ROWS = 200
_ROWS_AT_AN_END = 5_000
_NOTE = re.compile(r"(?:sources?|notes?|footnotes?)\b.*[ :]|[#*]+ *[^\W\d].* ", re.I)


def find_table(cells: Cells, names: Sequence[Any], *, may_be_matrix: bool) -> Sheet:
    """``names`` are the columns that the user asked for, which help to tell the header."""
    grid = cells.grid
    position, is_matrix = _find_header(cells, names, may_be_matrix)
    header = list(grid.iloc[position])
    body = grid.iloc[position + 1 :]
    if joined := joined_header(grid, position):
        position, end, header = joined
        body = grid.iloc[end:]
        is_matrix = False
    is_header_again = np.ones(len(body), dtype=bool)
    for column, name in zip(body, header, strict=True):
        is_header_again[is_header_again] = body[column].to_numpy()[is_header_again] == name
    body = body[~is_header_again] if is_header_again.any() else body
    # Units and footnotes lie at the ends, so the middle of a long file need not be looked at.
    skipped = max(len(body) - 2 * _ROWS_AT_AN_END, 0)
    ends = pd.concat([body.iloc[:_ROWS_AT_AN_END], body.iloc[_ROWS_AT_AN_END + skipped :]])
    start, end = data_range(ends.to_numpy())
    end += skipped if end > _ROWS_AT_AN_END else 0
    if start >= end:
        raise DataError(f"{cells.name!r} has no rows of data below its header. Export it again.")
    data = body.iloc[start:end]
    used = np.array([any(data[column].to_numpy()) for column in data])
    if cells.separator is not None:
        header = _aligned_header(header, data, used, cells, is_matrix)
    columns = np.flatnonzero(used | (np.array(header) != ""))
    # Trailing spaces keep apart columns of one name, which matters only if one of them is asked for.
    names = [
        header[k] + " " * header[:k].count(header[k]) if header[k] else f"column {k + 1}" for k in columns
    ]
    sheet = Sheet(
        name=cells.name,
        data=pd.DataFrame(
            {name: data.iloc[:, k] for name, k in zip(names, columns, strict=True)}, copy=False
        ),
        header_line=int(grid.index[position]),
        title=_prose(grid.iloc[:position]),
        footnotes=_prose(body.iloc[end:]),
        separator=cells.separator,
        is_encoding_guessed=cells.is_encoding_guessed,
        is_matrix=is_matrix,
        merged=[name for name, column in zip(names, columns, strict=True) if column in cells.merged],
    )
    above = grid.iloc[max(position - 1, 0) : position]
    return with_groups_as_columns(sheet, _prose(body.iloc[:start][-1:]) or _prose(above))


def is_label(text: str) -> bool:
    label = parse_label(text)
    return label is not None and label.form not in ("missing", "total")


def _find_header(cells: Cells, names: Sequence[Any], may_be_matrix: bool) -> tuple[int, bool]:
    rows = [[cell for cell in row if cell] for row in cells.grid.head(_HEAD_ROWS).to_numpy()]
    values = np.array([sum(map(_is_datum, row[:30])) for row in rows])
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
            f"commas, semicolons, tabs or spaces. {FROM_FRAME}"
        )
    usual = np.median(sizes[values >= 2])
    first = int(np.argmax((values >= 2) & (2 * values > np.median(values[values >= 2]))))
    if may_be_matrix and _is_axis(rows[first]):
        return first, True
    above = [k for k in range(first) if sizes[k] >= max(2, usual / 2) and not is_title[k]]
    if not above and first and known[first - 1] and not cells.grid.iat[first - 1, 0]:
        above = [first - 1]  # Only the amount has a heading.
    if not above and known[first] >= 2 and not any(cell[0].isdigit() for cell in rows[first]):
        above = [first]  # Its names, such as Age5, pass for labels.
    if not above:
        raise DataError(
            f"{cells.name!r} has no header above its first row of data (line {cells.grid.index[first]}: "
            f"{listed(rows[first])}). Add a row of column names, or of periods for a matrix. {FROM_FRAME}"
        )
    return max(above, key=lambda k: (known[k], min(sizes[k], usual), k)), False


def _is_datum(text: str) -> bool:
    """Beside a number, a word for a total makes the name of a column, such as "Total 2000"."""
    return is_value(text) and not (is_total(text) and re.search(r"\d", text))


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
