"""Columns of groups, such as sex or cause: their codes, and the rows that hold a given one."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from apcreg._errors import DataError, DataWarning, warn
from apcreg._typing import Ints, Mask
from apcreg.io._names import is_amount_name, is_derived, named_column
from apcreg.io._source import Sheet, Source
from apcreg.io._values import each, holds_values
from apcreg.io.files._decode import ENCODING_REMEDY
from apcreg.lexis._words import names_events, names_place, names_sex, plain_text, sex_of


def code_key(value: Any) -> str:
    """What two spellings of one code share: 1 and 1.0 are the same, as are Male and MALE, but not 01."""
    return plain_text(_without_zero_fraction(str(value))).rstrip(".") or str(value)


def one_spelling(cells: pd.Series) -> pd.Series:
    """Each code in its most frequent spelling, or the plainest of equally frequent ones."""
    if any(text != _without_zero_fraction(text) for text in cells.unique()):
        cells = each(cells, _without_zero_fraction)
    usual: dict[str, str] = {}
    counts = cells.value_counts().to_dict()
    ranked = sorted(counts, key=lambda x: (-counts[x], not x.isascii(), len(x), x.isupper(), x))
    variants = [x for x in ranked if usual.setdefault(code_key(x), x) != x]
    if not variants:
        return cells
    examples = ", ".join(f"{text!r} as {usual[code_key(text)]!r}" for text in variants[:3])
    warn(f"Column {cells.name!r} spells a group in several ways; it was read with {examples}.", DataWarning)
    return each(cells, lambda text: usual[code_key(text)])


def group_key(column: Any, value: Any) -> str:
    """Likewise for two files, in which M is Males and "Canada, place of residence" is Canada."""
    if names_sex(column):
        return sex_of(str(value)) or code_key(value)
    return code_key(re.sub(r",? place of (?:residence|occurrence)$", "", str(value)))


def holds_any(cells: pd.Series, wanted: Any) -> bool:
    present = {group_key(cells.name, code) for code in cells.unique()}
    return any(group_key(cells.name, value) in present for value in _listed(wanted))


def _listed(wanted: Any) -> list[Any]:
    return list(wanted) if pd.api.types.is_list_like(wanted) else [wanted]


def matches(cells: pd.Series, wanted: Any, argument: str, *, every: bool = True) -> Mask:
    """The rows with one of the values. Against typos, ``every`` value must occur, or else at least one."""
    codes = one_spelling(cells)
    present = {code_key(code): code for code in codes.unique() if code}
    known = {group_key(cells.name, code): code for code in present.values()} | present
    keys = {
        value: code_key(value) if code_key(value) in present else group_key(cells.name, value)
        for value in _listed(wanted)
    }
    found = [known[key] for key in keys.values() if key in known]
    absent = [value for value, key in keys.items() if key not in known]
    if absent and (every or not found):
        shown = ", ".join(map(repr, list(present.values())[:12])) + (", ..." if len(present) > 12 else "")
        raise DataError(
            f"Column {cells.name!r} never holds {absent[0]!r}, given in {argument}=. It holds {shown}."
        )
    return codes.isin(found).to_numpy(dtype=bool)


def group_numbers(data: pd.DataFrame, columns: Sequence[Any]) -> Ints:
    group: Ints = np.zeros(len(data), dtype=np.intp)
    for column in columns:
        group = refined(group, data[column])
    return group


def refined(group: Ints, values: Any) -> Ints:
    """One number, from 0 up, for the rows of a group that share a value."""
    values = np.asarray(values)
    codes = values if values.dtype.kind == "i" else pd.factorize(values)[0] + 1
    keys = group.astype(np.int64) * (codes.max(initial=0) + 1) + codes
    if keys.max(initial=0) > 4 * len(keys):
        return pd.factorize(keys)[0]
    # Marking the keys in a table is quicker than hashing them.
    is_present = np.zeros(keys.max(initial=0) + 1, dtype=bool)
    is_present[keys] = True
    return (np.cumsum(is_present) - 1)[keys]


def splitting_columns(data: pd.DataFrame, cell: Ints, taken: Sequence[Any]) -> list[Any]:
    """The columns that tell apart the rows of one cell, those with the fewest values first."""
    n_cells = np.count_nonzero(np.bincount(cell))
    if n_cells == len(cell):
        return []
    names = [name for name in data if name not in taken and not is_derived(name, data)]
    names = [name for name in names if not (is_amount_name(name) and holds_values(data[name]))]
    varying = [name for name in names if refined(cell, data[name]).max() >= n_cells]
    return sorted(varying, key=lambda name: data[name].nunique())


def dimensions(source: Source, first: Sequence[Any] = (), among: Sequence[Any] | None = None) -> list[Any]:
    """The fewest columns that, with the axes, tell the rows apart.

    Flags, ids and second names are not needed.
    """
    data = source.data
    cell = group_numbers(data, list(source.axes.values()))

    def rank(name: Any) -> int:
        return 0 if name in first else 1 if names_sex(name) or names_place(name) or names_events(name) else 2

    found = []
    for name in sorted(splitting_columns(data, cell, source.used) if among is None else among, key=rank):
        finer = refined(cell, data[name])
        # A numbering of rows tells them all apart, but is no dimension.
        if finer.max() > cell.max() and not (
            len(data) > 2
            and holds_values(data[name])
            and finer.max() + 1 == len(data)
            and data[name].is_unique
        ):
            found.append(name)
            cell = finer
    return found


def read_strata(sheet: Sheet, by: Sequence[Any]) -> pd.DataFrame:
    """The ``by`` columns, under the names that the user gave them."""
    strata = {name: one_spelling(sheet.data[named_column(sheet.data, name, "by")]) for name in by}
    if sheet.is_encoding_guessed:
        for name, cells in strata.items():
            _check_guessed_text(name, [text for text in cells.unique() if not text.isascii()])
    return pd.DataFrame({name: _typed(cells) for name, cells in strata.items()}, index=sheet.data.index)


def _typed(cells: pd.Series) -> pd.Series:
    """Integers if all codes are, else text. Only an empty cell is missing: Unknown is a group too."""
    if all(re.fullmatch(r"|0|-?[1-9][0-9]{0,14}", code) for code in cells.unique()):
        numbers = each(cells, lambda code: float(code or "nan"), float)
        return numbers.astype("Int64" if numbers.hasnans else "int64")
    return each(cells, lambda code: code or None).infer_objects()


def _without_zero_fraction(text: str) -> str:
    is_float = re.fullmatch(r"-?\d+\.(?:0+|\d+[eE][-+]?\d+)", text)
    return f"{float(text):.15g}" if is_float else text


def _check_guessed_text(column: Any, texts: list[str]) -> None:
    if not texts:
        return
    # Western words have an accent here and there; other scripts, misread, have nothing else.
    garbled = [text for text in texts if re.search(r"[^\x00-\x7f]{3}|\ufffd|^[^\x00-\x7f]{2}$", text)]
    message = f"The file is not UTF-8. As cp1252, column {column!r} reads {(garbled or texts)[0]!r}."
    if garbled:
        raise DataError(f"{message} {ENCODING_REMEDY}")
    warn(f"{message} If that is wrong, pass encoding=.", DataWarning)
