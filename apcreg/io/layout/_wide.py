"""Matrices as long rows: tables whose columns are named by an age or a year alone."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from apcreg._errors import DataError, DataWarning, listed, warn
from apcreg.io._names import find_column, guess_column, is_rate_name, is_unnamed
from apcreg.io._source import FROM_FRAME, Sheet
from apcreg.io._values import holds_values
from apcreg.io.layout._sheet import is_label
from apcreg.lexis._grid import AXES
from apcreg.lexis._notation import parse_label

SEX = "Sex"
SIDES = ("rows", "columns")


def stack_matrix(sheet: Sheet, given: Mapping[str, Any], amount: str) -> tuple[pd.DataFrame, dict[str, Any]]:
    """A matrix as a long table, and the columns of its axes."""
    data = sheet.data
    across = [name for name in data.columns if parse_label(name) is not None]
    after = list(data.columns[data.columns.get_loc(across[0]) :])
    suspects = [
        name for name in after if name not in across and re.search(r"\d", name) and not is_unnamed(name)
    ]
    data = without_strays(data, suspects, across)
    stubs = [name for name in data.columns if name not in across and _holds_labels(data[name])]
    if not stubs:
        raise DataError(
            "The rows of this matrix have no labels. Put the ages in its first column. " + FROM_FRAME
        )
    if repeated := [name.strip() for name in across if name.endswith(" ")]:
        raise DataError(f"The header has {repeated[0]!r} twice. A file holds one matrix; keep one of them.")
    asked = [find_column(data[stubs], name) for name in given.values()]
    named = [guess_column(data[stubs], role) for role in AXES]
    stub = next(filter(None, [*asked, *named]), stubs[-1])
    rows, columns = _orientation(data, stub, across, given, sheet.option_prefix)
    long = _stacked(data.rename(columns={stub: rows}), across, columns, amount)
    return long, {name: name for name in AXES if name in (rows, columns)}


def refuse_member(family: pd.DataFrame, name: Any, option: str) -> None:
    if find_column(family, name) is not None:
        raise DataError(
            f"Column {name!r} holds the amounts of one age or year, as its neighbours do of others. Leave "
            f"out {option}=, and they are all read."
        )


def without_strays(data: pd.DataFrame, suspects: list[str], labelled: list[str]) -> pd.DataFrame:
    """Without the ``suspects`` that seem to belong with the ``labelled`` columns, but have no known label."""
    strays = [name for name in suspects if holds_values(data[name]) and not is_rate_name(name)]
    remedy = "If it belongs with them, write it as they are, with 85+ for an open group."
    for name in strays:
        problem = f"Column {name!r} is like {labelled[0]!r}, but its label was not understood"
        if len(strays) > max(len(labelled), 1):
            raise DataError(f"{problem}, nor were those of {listed(strays[1:])}. {remedy}")
        warn(f"{problem}, so it was not read. {remedy}", DataWarning)
    return data.drop(columns=strays)


def _holds_labels(cells: pd.Series) -> bool:
    return holds_values(cells) or 2 * sum(map(is_label, cells.unique()[:50])) > len(cells.unique()[:50])


def _orientation(
    data: pd.DataFrame, stub: str, across: list[str], given: Mapping[str, Any], prefix: str
) -> tuple[str, str]:
    """The axes along the rows and along the columns."""
    sides = {}
    for role, name in given.items():
        side = "rows" if find_column(data[[stub]], name) else name
        refuse_member(data[across], name, prefix + role)
        if side not in SIDES or side in sides:
            raise DataError(
                f"{prefix}{role}={name!r} does not fit a matrix, whose rows are labelled by {stub!r} and "
                f"whose columns are {listed(across)}. Leave it out, or say where that axis lies: "
                f"{prefix}{role}='rows' or {prefix}{role}='columns'."
            )
        sides[side] = role
    if len(sides) < 2:
        down, along = _age_likeness(list(data[stub])), _age_likeness(across)
        corner = next((role for role in AXES if guess_column(data[[stub]], role)), None)
        is_transposed = along > down or (along == down and corner in ("period", "cohort"))
        ages, years = ("columns", "rows") if is_transposed else ("rows", "columns")
        free = [role for role in AXES if role not in sides.values()]
        if corner == "cohort" and corner in free:
            free.insert(1, corner)
        for side in (ages, years):
            if side not in sides:
                sides[side] = next(role for role in free if role not in sides.values())
    return sides["rows"], sides["columns"]


def _age_likeness(texts: list[str]) -> int:
    """-1 for four-digit years, 1 for labels that only ages have, else 0."""
    labels = [label for text in texts if is_label(text) and (label := parse_label(text))]
    if any(label.low > 1000 for label in labels):
        return -1
    return int(any(np.isinf([label.low, label.high]).any() for label in labels))


def _stacked(data: pd.DataFrame, across: list[str], key: str, amount: str) -> pd.DataFrame:
    rest = data.drop(columns=[*across, *(name for name in (key, amount) if name in data)])
    if len(rest.columns) + len(across) < len(data.columns):
        raise DataError(f"A table with {across[0]!r} as a column cannot also have {key!r} or {amount!r}.")
    parts = [rest.assign(**{key: name, amount: data[name]}) for name in across]
    return pd.concat(parts).astype(object)
