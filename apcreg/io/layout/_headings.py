"""Tables laid out for the eye: two header rows, headings between the rows, and labels written only once."""

import re

import numpy as np
import pandas as pd

from apcreg.io._names import names_axis
from apcreg.io._source import Sheet
from apcreg.io._values import holds_values, is_value
from apcreg.lexis._words import sex_of


def two_header_rows(grid: pd.DataFrame, position: int) -> tuple[int, list[str]] | None:
    """The upper row and the joined names, if the row at ``position`` is one of two that name the columns.

    The sign of it is a lower row whose names repeat, and that the upper row tells apart.
    """
    for upper_row in (position - 1, position):
        if not 0 <= upper_row < len(grid) - 2:
            continue
        upper, lower = grid.iloc[upper_row].tolist(), grid.iloc[upper_row + 1].tolist()
        repeated = [k for k, name in enumerate(lower) if name and lower.count(name) > 1]
        is_data = upper_row == position and any(is_value(name) and not sex_of(name) for name in lower)
        if len(repeated) < 4 or is_data:
            continue
        spanning = pd.Series(upper, dtype=object).replace("", None)
        spanning[repeated[0] :] = spanning[repeated[0] :].ffill()
        names = [
            " ".join(dict.fromkeys(filter(None, [span if below else above, below])))
            for above, span, below in zip(upper, spanning.fillna(""), lower, strict=True)
        ]
        if len({names[k] for k in repeated}) == len(repeated):
            return upper_row, names
    return None


def with_groups_as_columns(sheet: Sheet, first_heading: str) -> Sheet:
    """``first_heading`` is the text just above the first row of data."""
    sheet = _with_labels_repeated(_with_headings_as_column(_unpacked(sheet), first_heading))
    for name in sheet.data:
        is_unnamed = re.fullmatch(r"column \d+|Group", name) and "Sex" not in sheet.data
        if is_unnamed and _are_sexes(sheet.data[name]):
            sheet = sheet.holding(sheet.data.rename(columns={name: "Sex"}))
    return sheet


def _are_sexes(cells: pd.Series) -> bool:
    sexes = {sex_of(text) for text in cells.unique()[:5]}
    return None not in sexes and sexes != {"total"}


def _unpacked(sheet: Sheet) -> Sheet:
    """A first column such as ``unit,sex,age,geo\\time`` holds several."""
    data = sheet.data
    names = data.columns[0].partition("\\")[0].split(",")
    if len(names) < 2 or any(text.count(",") != len(names) - 1 for text in data.iloc[:, 0].unique()):
        return sheet
    codes, distinct = pd.factorize(data.iloc[:, 0])
    split = np.array([[part.strip() for part in text.split(",")] for text in distinct], dtype=object)
    parts = dict(zip(map(str.strip, names), split[codes].T, strict=True))
    return sheet.holding(pd.concat([pd.DataFrame(parts, data.index, dtype=object), data.iloc[:, 1:]], axis=1))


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
