"""Wide tables as long rows: matrices, sexes side by side, and ages or years inside column names."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from apcreg._errors import DataError, DataWarning, warn
from apcreg.io._names import amount_role, find_column, guess_column, is_rate_name
from apcreg.io._source import FROM_FRAME, Sheet
from apcreg.io._values import holds_values
from apcreg.io.layout._sheet import is_label
from apcreg.lexis._grid import AXES
from apcreg.lexis._notation import parse_label
from apcreg.lexis._words import plain_name, sex_of

SEX = "Sex"
_DAY_OF_COUNT = re.compile(r"\b(?:31(?:st|\.)? de[cz]|1(?:st|\.)? (?:jan|jul)|30(?:th)? jun)\w*\.?", re.I)
_JOINED_WORDS = re.compile(r"(?<=\d)_(and|or|und|oder|och|og|eller|et|ou)_", re.I)
_MOST_WORDS = 12


class _Name(NamedTuple):
    """A column's name in parts, as "Females 15 - 19 Population" has."""

    label: str
    sex: str
    rest: str


def stack_sexes(data: pd.DataFrame, amount: str) -> pd.DataFrame:
    sexes = [name for name in data.columns if plain_name(name) in ("female", "male", "total")]
    return _stacked(
        data.rename(columns={name: name.title() for name in sexes}), [x.title() for x in sexes], SEX, amount
    )


def stack_matrix(sheet: Sheet, given: Mapping[str, Any], amount: str) -> tuple[pd.DataFrame, dict[str, Any]]:
    """A matrix as a long table, and the columns of its axes."""
    data = sheet.data
    across = [name for name in data.columns if parse_label(name) is not None]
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
    rows, columns = _orientation(data, stub, across, given)
    long = _stacked(data.rename(columns={stub: rows}), across, columns, amount)
    return long, {name: name for name in AXES if name in (rows, columns)}


def _holds_labels(cells: pd.Series) -> bool:
    return holds_values(cells) or 2 * sum(map(is_label, cells.unique()[:50])) > len(cells.unique()[:50])


def labelled_columns(data: pd.DataFrame) -> dict[Any, _Name]:
    """The columns whose names differ in an age or a year, as ``Deaths 2010`` and ``Deaths 2011`` do."""
    names = {column: name for column in data if (name := _in_parts(column)) and not is_rate_name(column)}
    real = [name for name in names.values() if is_label(name.label)]
    kinds = {name.rest for name in real if len({x.label for x in real if x.rest == name.rest}) > 1}
    return {column: name for column, name in names.items() if name.rest in kinds}


def stack_named_columns(sheet: Sheet, amount: str) -> Sheet:
    """The labelled columns as rows, if there are any. A column without a name is the ``amount``."""
    data = sheet.data
    names = labelled_columns(data)
    if not names:
        return sheet
    kinds = {name.rest for name in names.values()}
    stubs = data.drop(columns=[column for column in data if column in names or is_rate_name(column)])
    stubs = _without_stray_columns(stubs, [column for column, name in names.items() if is_label(name.label)])
    has_ages = guess_column(stubs, "age") is not None
    is_age = not has_ages and _age_likeness([name.label for name in names.values()]) >= 0
    axis = "age" if is_age else "period"
    are_amounts = len(kinds) == 1 or len({amount_role(rest) for rest in kinds} - {None}) == len(kinds)
    blocks: dict[tuple[tuple[str, str], ...], dict[str, Any]] = {}
    for column, name in names.items():
        keys = {axis: name.label, SEX: name.sex, "Group": "" if are_amounts else name.rest}
        block = blocks.setdefault(tuple((key, text) for key, text in keys.items() if text), {})
        value = (name.rest if are_amounts else "") or amount
        if value in block or value in stubs or any(text and key in stubs for key, text in keys.items()):
            raise DataError(f"The column {column!r} repeats what another holds. {FROM_FRAME}")
        block[value] = data[column]
    long = (
        pd.concat([stubs.assign(**dict(keys), **block) for keys, block in blocks.items()])
        .fillna("")
        .astype(object)
    )
    roles = {**sheet.roles, axis: axis} | ({"amount": value} if len(kinds) == 1 or not are_amounts else {})
    note = f"The {axis}s were read from the names of the columns, such as {next(iter(names))!r}."
    return replace(sheet.holding(long), roles=roles, title=f"{sheet.title}\n{next(iter(names))}").noting(note)


def _without_stray_columns(stubs: pd.DataFrame, labelled: list[str]) -> pd.DataFrame:
    """Without the columns that are named like the labelled ones, but whose label was not understood."""
    prefixes = tuple(filter(None, {re.split(r"\d", name)[0] for name in labelled}))
    for column in stubs:
        if column.startswith(prefixes) and re.search(r"\d", column) and holds_values(stubs[column]):
            warn(
                f"Column {column!r} is named like {labelled[0]!r}, but its label was not understood, so it "
                "was not read. If it belongs with them, write it as they are, with 85+ for an open group.",
                DataWarning,
            )
            stubs = stubs.drop(columns=column)
    return stubs


def _in_parts(column: str) -> _Name | None:
    """The longest run of words that is a label. A total counts only where no other label is."""
    text = re.sub(
        r"(?<=[^\W\d_])[_.](?=[\d<])|(?<=[\d+])_(?=[^\W\d_])|(?<=[a-z]{3})(?=\d)",
        " ",
        _JOINED_WORDS.sub(r" \1 ", _DAY_OF_COUNT.sub("", column)),
    )
    words = text.split()
    if len(words) > _MOST_WORDS or re.fullmatch(r"column \d+", column):
        return None
    runs = [
        (start, start + size) for size in range(len(words), 0, -1) for start in range(len(words) - size + 1)
    ]
    for is_wanted in (is_label, lambda text: parse_label(text) is not None and text[0].isalpha()):
        for start, stop in runs:
            if is_wanted(" ".join(words[start:stop])):
                others = [word for word in words[:start] + words[stop:] if any(map(str.isalnum, word))]
                sex = next((word for word in others if len(word) > 1 and sex_of(word.strip(",:"))), "")
                rest = " ".join(word for word in others if word != sex)
                return _Name(" ".join(words[start:stop]), sex.strip(",:"), rest.strip(",:"))
    return None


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
