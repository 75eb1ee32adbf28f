"""Which column holds the rates, and whether as mx, qx or px."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd

from apcreg._errors import DataError
from apcreg.io._names import column_list, find_column, guess_column, named_column
from apcreg.io._source import Sheet
from apcreg.io._values import holds_values
from apcreg.io.layout._wide import SEX, stack_matrix
from apcreg.lexis._words import plain_name, sex_of

# Stata's popmort files and SEER*Stat call px a probability and an expected rate, so the values must tell.
EITHER = "probability or survival"
# By kind, in the order of preference, a name without its spaces and punctuation.
_NAMES = {
    "rate": r"[n15]?mx|mux?|μx?|haz(?:ard)?(?:rate)?"
    r"|(?:central|crude)?(?:death|mortality)?rates?(?:per\d+k?)?",
    "probability": r"[n15]?qx?|(?:deathprobability|probabilityof(?:death|dying)\w*?)(?:qx)?",
    "survival": r"[n15]?px|(?:expected)?surv(?:ival)?(?:probability|rate|interval)?"
    r"|probabilityofsurviv\w+|lx",
    EITHER: r"prob(?:ability)?|expected(?:rate|interval)?",
}
_TITLES = {
    "rate": r"\b(?:death rates|m\(?x)\b",
    "probability": r"\b(?:probabilit\w+ of (?:death|dying)|q\(?x)\b",
    "survival": r"\b(?:expected survival|p\(?x)\b",
}
_VALUE = "value"


class RateColumns(NamedTuple):
    sheet: Sheet  # long rows
    axes: dict[str, Any]
    column: Any
    kind: str
    name: str  # what the file calls the values, for messages


def find_rate_columns(sheet: Sheet, axes: Mapping[str, Any], given: Mapping[str, Any]) -> RateColumns:
    """``given`` holds the one of ``rate``, ``probability`` and ``survival`` that was named, if any was."""
    if re.search(r"\(cohort \d", sheet.title):
        raise DataError("Its years are years of birth. Download the period table, such as mltper_1x1.txt.")
    kind, name = next(iter(given.items()), (None, None))
    if sheet.is_matrix and find_column(sheet.data, name) is None:
        data, found = stack_matrix(sheet, axes, _VALUE)
        if set(found) != {"age", "period"}:
            raise DataError(f"This matrix is by {' and '.join(found)}. Known rates are by age and period.")
        return RateColumns(sheet.holding(data), found, _VALUE, kind or _kind_in_title(sheet), "the matrix")

    found = _axis_columns(sheet.data, axes)
    rest = sheet.data.drop(columns=list(found.values()))
    sexes = _sexes_side_by_side(rest)
    if find_column(rest, name) is not None or not sexes:
        kind, column = (kind, named_column(rest, name, kind)) if kind else _recognized(list(rest), sheet)
        return RateColumns(sheet, found, column, kind, f"column {column!r}")

    if kind is not None:
        if plain_name(name) not in sexes and list(sexes) != [""]:
            named_column(rest, name, kind)
        stem = plain_name(name) if plain_name(name) in sexes else ""
    elif list(sexes) == [""]:
        kind, stem = _kind_in_title(sheet), ""
    else:
        kind, stem = _recognized(list(sexes), sheet)
    stubs = sheet.data.drop(columns=[column for own in sexes.values() for column in own.values()])
    value = " or ".join(sexes[stem].values())
    parts = [stubs.assign(**{SEX: sex, value: rest[column]}) for sex, column in sexes[stem].items()]
    long = replace(sheet, data=pd.concat(parts).astype(object))
    return RateColumns(long, found, value, kind, f"columns {', '.join(map(repr, sexes[stem].values()))}")


def _axis_columns(data: pd.DataFrame, given: Mapping[str, Any]) -> dict[str, Any]:
    axes = {role: named_column(data, name, role) for role, name in given.items()}
    if "age" not in axes:
        axes["age"] = guess_column(data, "age", axes.values()) or find_column(data, "x")
    if axes["age"] is None:
        raise DataError(f"No column is recognized as the age, among {column_list(data)}. Name it with age=.")
    if "period" not in axes and (period := guess_column(data, "period", axes.values())) is not None:
        axes["period"] = period
    return {role: axes[role] for role in ("age", "period") if role in axes}


def _sexes_side_by_side(data: pd.DataFrame) -> dict[str, dict[str, Any]]:
    """Columns such as "Male qx" and "Female qx", by what their names share and then by sex."""
    found: dict[str, dict[str, Any]] = {}
    for column in data:
        words = plain_name(column).split()
        sexes = [word for word in words if sex_of(word) in ("female", "male") or word == "total"]
        if len(sexes) == 1 and holds_values(data[column]):
            stem = " ".join(word for word in words if word != sexes[0])
            found.setdefault(stem, {})[str(sex_of(sexes[0])).title()] = column
    return {stem: own for stem, own in found.items() if {"Female", "Male"} <= set(own)}


def _recognized(names: list[Any], sheet: Sheet) -> tuple[str, Any]:
    for kind, pattern in _NAMES.items():
        found = [name for name in names if re.fullmatch(pattern, _without_sex(name))]
        # Survivors are the last resort, and a life table has Lx beside lx.
        found = [name for name in found if plain_name(name) != "lx"] or [x for x in found if x != "Lx"]
        if len(found) > 1:
            raise DataError(f"The columns {found} could each hold the rates. Name one with {kind}=.")
        if found:
            return kind, found[0]
    raise DataError(
        f"No column is recognized as the rates, among {column_list(sheet.data)}. Name it with rate= if it "
        "holds mx, probability= if qx, or survival= if px. For counts and person-years, call read_table()."
    )


def _without_sex(name: Any) -> str:
    return "".join(word for word in plain_name(name).split() if len(word) == 1 or not sex_of(word))


def _kind_in_title(sheet: Sheet) -> str:
    kinds = [kind for kind, pattern in _TITLES.items() if re.search(pattern, sheet.title, re.I)]
    if len(kinds) != 1:
        raise DataError(
            "Nothing says what its figures are. Pass rate='mx', probability='qx' or survival='px'. For "
            "counts and person-years, call read_table()."
        )
    return kinds[0]
