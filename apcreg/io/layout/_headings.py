"""Tables laid out for the eye: several header rows, headings between rows, and labels written once."""

import re

import numpy as np
import pandas as pd

from apcreg.io._names import is_unnamed, names_axis
from apcreg.io._source import Sheet
from apcreg.io._values import holds_amounts, holds_values, is_value
from apcreg.lexis._words import sex_of

_MOST_HEADER_ROWS = 3


def joined_header(grid: pd.DataFrame, position: int) -> tuple[int, int, list[str]] | None:
    """The first row, the end and the joined names, if several rows around ``position`` name the columns.

    The sign of it is a last row whose names repeat, and that the rows above it tell apart.
    """
    for last in range(position, min(position + _MOST_HEADER_ROWS, len(grid) - 1)):
        names = grid.iloc[last].tolist()
        if last > position and any(is_value(name) and not sex_of(name) for name in names):
            return None
        repeated = [k for k, name in enumerate(names) if name and names.count(name) > 1]
        if len(repeated) < 4:
            continue
        for first in range(last - 1, max(last - _MOST_HEADER_ROWS, -1), -1):
            upper = grid.iloc[first].tolist()
            spanning = pd.Series(upper, dtype=object).replace("", None)
            spanning[repeated[0] :] = spanning[repeated[0] :].ffill()
            names = [
                " ".join(dict.fromkeys(filter(None, [span if below else above, below])))
                for above, span, below in zip(upper, spanning.fillna(""), names, strict=True)
            ]
            if first <= position and len({names[k] for k in repeated}) == len(repeated):
                return first, last + 1, names
    return None


def with_groups_as_columns(sheet: Sheet, first_heading: str) -> Sheet:
    """``first_heading`` is the text just above the first row of data."""
    sheet = _with_labels_repeated(_with_headings_as_column(_unpacked(sheet), first_heading))
    for name in sheet.data:
        if (is_unnamed(name) or name == "Group") and "Sex" not in sheet.data and _are_sexes(sheet.data[name]):
            sheet = sheet.holding(sheet.data.rename(columns={name: "Sex"}))
    return sheet


def _are_sexes(cells: pd.Series) -> bool:
    sexes = {sex_of(text) for text in cells.unique()[:5]}
    return None not in sexes and sexes != {"total"}


def _unpacked(sheet: Sheet) -> Sheet:
    """A column such as ``unit,sex,age,geo\\time`` holds several."""
    data = sheet.data
    for position, (column, cells) in enumerate(data.items()):
        names = column.partition("\\")[0].split(",")
        # Further right, "Deaths, total" above 1,234 is one column.
        if len(names) < 2 or (position and "\\" not in column and holds_amounts(cells)):
            continue
        codes, distinct = pd.factorize(cells)
        if (position and ", " in column) or any(text.count(",") != len(names) - 1 for text in distinct):
            continue
        split = np.array([[part.strip() for part in text.split(",")] for text in distinct], dtype=object)
        parts = pd.DataFrame(
            dict(zip(map(str.strip, names), split[codes].T, strict=True)), data.index, dtype=object
        )
        return sheet.holding(pd.concat([parts, data.drop(columns=column)], axis=1))
    return sheet


def _with_headings_as_column(sheet: Sheet, first_heading: str) -> Sheet:
    """A row with one cell heads the rows below it, if those under each heading start alike."""
    data = sheet.data
    filled = np.sum([data[name].to_numpy() != "" for name in data], axis=0)
    is_heading = filled == 1
    if not is_heading.any() or is_heading[-1] or np.median(filled) < 3:
        return sheet
    headings = ["".join(row) for row in data[is_heading].to_numpy()]
    if not is_heading[0]:
        headings.insert(0, first_heading)
    starts = np.flatnonzero(~is_heading & np.append(True, is_heading[:-1]))
    is_alike = len(starts) == len(headings) and data.iloc[starts, 0].nunique() == 1
    if not is_alike or not all(headings) or len(set(headings)) < max(len(headings), 2):
        return sheet
    name = "Year" if all(re.fullmatch(r"\d{4}(?: ?[-/] ?\d+)?", text) for text in headings) else "Group"
    if name in data:
        return sheet
    block = np.cumsum(is_heading) - int(is_heading[0])
    data = data.copy()
    data.insert(0, name, pd.Series(np.array(headings, dtype=object)[block], data.index, dtype=object))
    note = f"The headings between the rows, such as {headings[0]!r}, were read as a column."
    return sheet.holding(data[~is_heading]).noting(note)


def _with_labels_repeated(sheet: Sheet) -> Sheet:
    """A label that stands only in the first row of each of several equal blocks holds for the whole block."""
    for name in sheet.data:
        cells = sheet.data[name]
        if len(cells) < 4 or not cells.iloc[0] or cells.iloc[1]:
            continue
        starts = np.flatnonzero(cells.to_numpy() != "")
        lengths = np.diff(starts, append=len(cells))
        is_label = names_axis(name) or not holds_values(cells) or name == sheet.data.columns[0]
        if len(starts) > 1 and np.ptp(lengths) == 0 and is_label:
            repeated = pd.Series(np.repeat(cells.to_numpy()[starts], lengths), cells.index, dtype=object)
            sheet = sheet.holding(sheet.data.assign(**{name: repeated}))
            sheet = sheet.noting(
                f"Each label of column {name!r} was taken to hold for the blank cells below it."
            )
    return sheet
