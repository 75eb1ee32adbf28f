"""Which columns hold the axes and the amounts, in long tables and in wide ones."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from apcreg._errors import DataError
from apcreg.io._names import column_list, find_column, guess_column, is_amount_name, named_column, plain_name
from apcreg.io._sheet import Sheet, is_label
from apcreg.io._values import holds_values
from apcreg.lexis._grid import AXES
from apcreg.lexis._labels import parse_label

SEX = "Sex"


def has_sex_columns(data: pd.DataFrame) -> bool:
    """Whether the sexes stand side by side, as in the Human Mortality Database."""
    return {"female", "male"} <= set(map(plain_name, data.columns))


def stack_sexes(data: pd.DataFrame, amount: str) -> pd.DataFrame:
    sexes = [name for name in data.columns if plain_name(name) in ("female", "male", "total")]
    return _stacked(
        data.rename(columns={name: name.title() for name in sexes}), [x.title() for x in sexes], SEX, amount
    )


def stack_matrix(sheet: Sheet, given: Mapping[str, Any], amount: str) -> tuple[pd.DataFrame, dict[str, Any]]:
    """A matrix as a long table, and the columns of its axes."""
    data = sheet.data
    across = [name for name in data.columns if parse_label(name) is not None]
    stubs = [name for name in data.columns if name not in across and holds_values(data[name])]
    if not stubs:
        raise DataError("The rows of this matrix have no labels. Put the ages in its first column.")
    if repeated := [name.strip() for name in across if name.endswith(" ")]:
        raise DataError(f"The header has {repeated[0]!r} twice. A file holds one matrix; keep one of them.")
    asked = [find_column(data[stubs], name) for name in given.values()]
    named = [guess_column(data[stubs], role) for role in AXES]
    stub = next(filter(None, [*asked, *named]), stubs[-1])
    rows, columns = _orientation(data, stub, across, given)
    long = _stacked(data.rename(columns={stub: rows}), across, columns, amount)
    return long, {name: name for name in AXES if name in (rows, columns)}


def axis_columns(sheet: Sheet, given: Mapping[str, Any], taken: Sequence[Any]) -> dict[str, Any]:
    """Two axes that were named are all there is. Otherwise the column names suggest the rest."""
    data = sheet.data
    axes = {role: named_column(data, name, role) for role, name in given.items()}
    if len(axes) < 2:
        for role in (role for role in AXES if role not in given):
            if (column := guess_column(data, role, [*taken, *axes.values()])) is not None:
                axes[role] = column
        # The cohort tables of the Human Mortality Database call the year of birth "Year".
        if re.search(r"\(cohort \d", sheet.title) and "period" in axes.keys() - given.keys():
            axes.setdefault("cohort", axes.pop("period"))
        if len(axes) == 3 and not _has_triangles(data, axes):
            del axes["period" if "cohort" in given else "cohort"]
    if len(axes) < 2:
        raise DataError(
            "Say which columns hold the axes, with two of age=, period= and cohort=. The columns are "
            f"{column_list(data)}."
        )
    return {role: axes[role] for role in AXES if role in axes}


def amount_column(data: pd.DataFrame, role: str, given: Any, taken: Sequence[Any], *, is_paired: bool) -> Any:
    if given is not None:
        return named_column(data, given, role)
    found = guess_column(data, role, taken)
    if found is None and is_paired:
        rest = [name for name in data.columns if name not in taken and holds_values(data[name])]
        rest = [name for name in rest if is_amount_name(name)] or rest
        found = rest[0] if len(rest) == 1 else None
    if found is None:
        remedy = {
            "events": "Name it with events=.",
            "exposure": "Give it a usual name, such as population."
            if is_paired
            else "Give its name as exposure=, or the path of a second file that holds it.",
        }
        raise DataError(f"No column is recognized as the {role}, among {column_list(data)}. {remedy[role]}")
    return found


def _has_triangles(data: pd.DataFrame, axes: Mapping[str, Any]) -> bool:
    cells = data[list(axes.values())].drop_duplicates()
    return bool(cells.duplicated([axes["age"], axes["period"]]).any())


def _orientation(
    data: pd.DataFrame, stub: str, across: list[str], given: Mapping[str, Any]
) -> tuple[str, str]:
    """The axes along the rows and along the columns."""
    sides = {}
    for role, name in given.items():
        side = "rows" if find_column(data[[stub]], name) else name
        if side not in ("rows", "columns") or side in sides:
            raise DataError(
                f"{role}={name!r} does not fit a matrix. Say where its axes lie, as in age='rows' and "
                "period='columns'."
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
