"""Which columns hold the axes and the amounts."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from apcreg._errors import DataError
from apcreg.io._names import (
    amount_role,
    column_list,
    find_column,
    guess_column,
    is_amount_name,
    is_derived,
    named_column,
    names_axis,
)
from apcreg.io._source import FROM_FRAME, Request, Sheet, Source
from apcreg.io._values import holds_values
from apcreg.io.layout import _wide
from apcreg.io.layout._life_tables import refuse_life_table
from apcreg.io.rows._person_years import rate_column
from apcreg.lexis._grid import AXES
from apcreg.lexis._notation import parse_label
from apcreg.lexis._words import plain_name

_GBD_POPULATION = (
    "This file of the Global Burden of Disease has no population. Download the metrics Number and Rate "
    "together, or give a file of its population estimates as exposure=."
)


def long_rows(sheet: Sheet, request: Request, given: Mapping[str, Any]) -> Source:
    """``given`` has a key for each amount that this file holds, with its column's name or None."""
    role, is_paired = next(iter(given)), len(given) == 1
    refuse_life_table(sheet, given.values())
    if sheet.is_matrix and not all(find_column(sheet.data, name) for name in given.values()):
        if not is_paired:
            raise DataError(
                "This is a matrix of one amount. Give the path of the matrix of person-years as exposure=, "
                "or the name of its sheet."
            )
        if given[role] is not None and role == "events":
            raise DataError(f"This is a matrix, with no column {given[role]!r}. Leave out events=.")
        data, axes = _wide.stack_matrix(sheet, request.axes, role)
        # The corner may say more than the name of its axis does, such as whose age it is.
        corner = " ".join(name for name in sheet.data if name not in data and names_axis(name))
        return Source(replace(sheet, data=data, corner=corner), axes, {role: role})
    if sheet.agency == "hmd":
        if is_paired and given[role] is None:
            sheet, given = sheet.holding(_wide.stack_sexes(sheet.data, role)), {role: role}
        elif not is_paired and given["exposure"] is None:
            raise DataError("This file holds one amount by sex. Give the path of its exposures as exposure=.")
    named = _own_axis_names(sheet, request.axes, is_second=role == "exposure")
    taken = [find_column(sheet.data, name) for name in (*given.values(), *request.by)]
    across = _columns_across(sheet, named, role)
    if len(_axis_columns(sheet, named, [*taken, *across])) < 2:
        sheet = _wide.stack_named_columns(sheet, role)
    if role == "exposure" and (guess_column(sheet.data, role) or not find_column(sheet.data, given[role])):
        given = {role: None}
    taken = [find_column(sheet.data, name) for name in (*given.values(), *request.by)]
    axes = _axis_columns(sheet, named, taken)
    if len(axes) < 2:
        only = f", which give only the {next(iter(axes))}" if axes else ""
        raise DataError(
            "Say which columns hold the axes, with two of age=, period= and cohort=. The columns are "
            f"{column_list(sheet.data)}{only}. If each row is a person, call read_records() with origin=, "
            f"exit= and event=, and two of those axes as widths in years. {FROM_FRAME}"
        )
    columns: dict[str, Any] = {}
    for role, name in given.items():
        others = [
            *taken,
            *axes.values(),
            *columns.values(),
            *(find_column(sheet.data, x) for x in request.where),
        ]
        columns |= _amount_column(sheet, request, role, name, others, is_paired=is_paired)
    used = [*axes.values(), *columns.values(), *filter(None, taken[len(given) :])]
    for column in used:
        if used.count(column) > 1:
            raise DataError(f"Column {column!r} is given twice. Axes, amounts and by= each need their own.")
    return Source(sheet, axes, columns)


def _columns_across(sheet: Sheet, named: Mapping[str, Any], amount: str) -> list[Any]:
    """Columns such as ``Age_0_to_4``, which hold the amounts of one age or year and so are no axis."""
    across = _wide.labelled_columns(sheet.data)
    are_bare = all(label.form == "edge" for name in across.values() if (label := parse_label(name.label)))
    if are_bare and any(amount_role(name) == amount for name in sheet.data if name not in across):
        return []  # As age5 and age10, two groupings of a long table.
    for role, name in named.items():
        if find_column(sheet.data, name) in across:
            raise DataError(
                f"Column {name!r} holds the amounts of one {role}, as its neighbours do of others. Leave out "
                f"{role}=, and they are all read."
            )
    return [name for name in sheet.data if name in across or (across and re.search(r"\d", name))]


def _own_axis_names(sheet: Sheet, given: Mapping[str, Any], *, is_second: bool) -> dict[str, Any]:
    """A second file may call its axes otherwise than the first."""
    return {
        role: name
        for role, name in given.items()
        if name not in ("rows", "columns") or find_column(sheet.data, name)
        if not is_second or find_column(sheet.data, name)
    }


def _axis_columns(sheet: Sheet, given: Mapping[str, Any], taken: Sequence[Any]) -> dict[str, Any]:
    """Two axes that were named are all there is. Otherwise the column names suggest the rest."""
    data = sheet.data
    axes = {role: named_column(data, name, role) for role, name in given.items()}
    if sheet.agency == "gbd":
        axes = {role: sheet.label_columns.get(column, column) for role, column in axes.items()}
    if len(axes) < 2:
        for role in (role for role in AXES if role not in given):
            if (
                column := sheet.roles.get(role) or guess_column(data, role, [*taken, *axes.values()])
            ) is not None:
                axes[role] = column
        # The cohort tables of the Human Mortality Database call the year of birth "Year".
        if re.search(r"\(cohort \d", sheet.title) and "period" in axes.keys() - given.keys():
            axes.setdefault("cohort", axes.pop("period"))
        if len(axes) == 3 and not _has_triangles(data, axes):
            del axes["period" if "cohort" in given else "cohort"]
    return {role: axes[role] for role in AXES if role in axes}


def _amount_column(
    sheet: Sheet, request: Request, role: str, given: Any, taken: Sequence[Any], *, is_paired: bool
) -> dict[str, Any]:
    """The column under its role. In place of the exposure, it may be a "rate"."""
    data = sheet.data
    if given is not None:
        return {role: named_column(data, given, role)}
    is_second_amount = role == "exposure" and not is_paired
    if is_second_amount and request.rate is not None:
        return {"rate": named_column(data, request.rate, "rate")}
    found = (None if is_second_amount else sheet.roles.get("amount")) or guess_column(data, role, taken)
    if found is None and is_paired:
        rest = [name for name in data if name not in taken and holds_values(data[name])]
        rest = (
            [name for name in rest if is_amount_name(name)]
            or [x for x in rest if not is_derived(x, data)]
            or rest
        )
        found = rest[0] if len(rest) == 1 else None
    if found is not None:
        return {role: found}
    if is_second_amount and (rate := rate_column(data)) is not None:
        return {"rate": rate}
    if is_second_amount and sheet.agency == "gbd":
        raise DataError(_GBD_POPULATION)
    remedy = "Name it with events=." if role == "events" else "Give it a usual name, such as population."
    if is_second_amount:
        remedy = "Give its name as exposure=, or the path of a second file that holds it."
        if any("rate" in plain_name(name).split() for name in data):
            remedy += " To derive it from a crude rate, give rate= and rate_per=."
    raise DataError(f"No column is recognized as the {role}, among {column_list(data)}. {remedy}")


def _has_triangles(data: pd.DataFrame, axes: Mapping[str, Any]) -> bool:
    cells = data[list(axes.values())].drop_duplicates()
    return bool(cells.duplicated([axes["age"], axes["period"]]).any())
