"""Which columns hold the axes and the amounts."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from apcreg._errors import DataError, listed
from apcreg.io._names import (
    amount_role,
    find_column,
    guess_column,
    is_amount_name,
    is_derived,
    is_unnamed,
    named_column,
    names_axis,
    option_for,
)
from apcreg.io._source import Request, Sheet, Source
from apcreg.io._values import holds_amounts, holds_values
from apcreg.io.layout import _wide
from apcreg.io.layout._families import columns_by_sex, labelled_columns
from apcreg.io.layout._life_tables import refuse_life_table
from apcreg.io.layout._stacking import stack_families
from apcreg.io.layout._unsettled import columns_like, refuse_amount, refuse_axes
from apcreg.io.rows._person_years import rate_column
from apcreg.lexis._grid import AXES
from apcreg.lexis._notation import parse_label
from apcreg.lexis._words import names_sex, sex_of

_MOST_GROUPINGS = 3
_GBD_POPULATION = (
    "This file of the Global Burden of Disease has no population. Download the metrics Number and Rate "
    "together, or give a file of its population estimates as exposure=."
)


def long_rows(sheet: Sheet, request: Request, given: Mapping[str, Any]) -> Source:
    """``given`` has a key for each amount that this file holds, with its column's name or None."""
    role, is_paired = next(iter(given)), len(given) == 1
    refuse_life_table(sheet, given.values())
    if sheet.is_matrix and any(parse_label(name) is None for name in labelled_columns(sheet.data)):
        sheet = replace(sheet, is_matrix=False)  # It has other families beside the bare labels.
    if sheet.is_matrix and not all(find_column(sheet.data, name) for name in given.values()):
        if not is_paired:
            raise DataError(
                "This is a matrix of one amount. Give the path of the matrix of person-years as exposure=, "
                "or the name of its sheet."
            )
        if given[role] is not None:
            option = option_for(role, sheet.option_prefix)
            raise DataError(f"This is a matrix, with no column {given[role]!r}. Leave out {option}=.")
        data, axes = _wide.stack_matrix(sheet, request.axes, role)
        # The corner may say more than the name of its axis does, such as whose age it is.
        corner = " ".join(name for name in sheet.data if name not in data and names_axis(name))
        return Source(replace(sheet, data=data, corner=corner), axes, {role: role})
    if sheet.agency == "hmd" and not is_paired and given["exposure"] is None:
        raise DataError("This file holds one amount by sex. Give the path of its exposures as exposure=.")
    sheet = _with_families_as_rows(sheet, request, given)
    taken = [find_column(sheet.data, name) for name in (*given.values(), *request.by)]
    sheet, axes = _with_axes(sheet, request, [*taken, sheet.roles.get("amount")])
    columns: dict[str, Any] = {}
    for role, name in given.items():
        others = [
            *taken,
            *axes.values(),
            *columns.values(),
            *(find_column(sheet.data, x) for x in request.where),
        ]
        found = _amount_column(sheet, request, role, name, others, is_paired=is_paired)
        if not found:
            refuse_amount(sheet, role, others, columns.get("events"), is_paired=is_paired)
        columns |= found
    used = [*axes.values(), *columns.values(), *filter(None, taken[len(given) :])]
    for column in used:
        if used.count(column) > 1:
            raise DataError(f"Column {column!r} is given twice. Axes, amounts and by= each need their own.")
    return Source(sheet, axes, columns)


def _with_families_as_rows(sheet: Sheet, request: Request, given: Mapping[str, Any]) -> Sheet:
    """Ages and years in names are read if the other columns lack an axis; sexes, if no amount is named."""
    data = sheet.data
    named = _named_axes(sheet, request)
    amounts = [find_column(data, name) for name in given.values()]
    taken = [*amounts, *(find_column(data, name) for name in request.by)]
    members = labelled_columns(data)
    has_amount = any(name in amounts or amount_role(name) in given for name in data if name not in members)
    are_bare = all(re.fullmatch(r"\D*\d+", member.age) for member in members.values())
    if (
        has_amount
        and are_bare
        and len(members) <= _MOST_GROUPINGS
        and all("age" in x.lower() for x in members)
    ):
        members = {}  # As age5 and age10, two groupings of a long table.
    for role, name in named.items():
        _wide.refuse_member(data[list(members)], name, option_for(role, sheet.option_prefix))
    # Nor is "All ages" an axis, or a column whose label was not understood.
    across = [name for name in data if name in members or parse_label(name) or re.search(r"\d", name)]
    across = [name for name in across if holds_amounts(data[name])]
    if members and len(_axis_columns(sheet, named, [*taken, *across])) < 2:
        for role, name in given.items():
            _wide.refuse_member(data[list(members)], name, option_for(role, sheet.option_prefix))
        return stack_families(sheet, members, request, given)
    by_sex = {} if any(amounts) else columns_by_sex(data)
    rest = [name for name in data if name not in by_sex and holds_values(data[name])]
    # Beside a plain count, the sexes may be something else, such as the parents.
    is_needed = sheet.agency == "hmd" or next(iter(given)) not in map(amount_role, rest)
    is_asked = any(map(names_sex, (*request.by, *request.where)))
    has_total = any(sex_of(member.sex) == "total" and member.stem for member in by_sex.values())
    if by_sex and (is_asked or (is_needed and not has_total)):
        return stack_families(sheet, by_sex, request, given)
    return sheet


def _named_axes(sheet: Sheet, request: Request) -> dict[str, Any]:
    return {
        role: name
        for role, name in request.axes.items()
        if name not in _wide.SIDES or find_column(sheet.data, name)
    }


def _with_axes(sheet: Sheet, request: Request, taken: Sequence[Any]) -> tuple[Sheet, dict[str, Any]]:
    """A column without a heading is an axis if no other has cells like that axis's."""
    axes = _axis_columns(sheet, _named_axes(sheet, request), taken)
    for role in ("age", "period"):
        if len(axes) < 2 and role not in axes:
            found = columns_like(role, sheet.data, [*taken, *axes.values()])
            if len(found) == 1 and is_unnamed(found[0]):
                axes[role] = found[0]
                labels = listed(list(sheet.data[found[0]].unique()))
                sheet = sheet.noting(f"The unnamed column of {labels} was read as the {role}.")
    if len(axes) < 2:
        refuse_axes(sheet, axes, taken)
    return sheet, {role: axes[role] for role in AXES if role in axes}


def _axis_columns(sheet: Sheet, given: Mapping[str, Any], taken: Sequence[Any]) -> dict[str, Any]:
    """Two axes that were named are all there is. Otherwise the column names suggest the rest."""
    data = sheet.data
    axes = {
        role: named_column(data, name, option_for(role, sheet.option_prefix)) for role, name in given.items()
    }
    if sheet.agency == "gbd":
        axes = {role: sheet.label_columns.get(column, column) for role, column in axes.items()}
    if len(axes) < 2:
        for role in (role for role in AXES if role not in given):
            skipped = [*taken, *axes.values(), *sheet.roles.values()]
            column = sheet.roles.get(role) or guess_column(data, role, skipped, sheet.option_prefix)
            if column is not None:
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
    """The column under its role. In place of the exposure, it may be a "rate". Empty if none is."""
    data = sheet.data
    if given is not None:
        return {role: named_column(data, given, option_for(role, sheet.option_prefix))}
    is_second_amount = role == "exposure" and not is_paired
    if is_second_amount and request.rate is not None:
        return {"rate": named_column(data, request.rate, "rate")}
    found = None if is_second_amount else sheet.roles.get("amount")
    found = found or guess_column(data, role, taken, sheet.option_prefix)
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
    if is_second_amount and (rate := rate_column(data, request)) is not None:
        return {"rate": rate}
    if is_second_amount and sheet.agency == "gbd":
        raise DataError(_GBD_POPULATION)
    return {}


def _has_triangles(data: pd.DataFrame, axes: Mapping[str, Any]) -> bool:
    cells = data[list(axes.values())].drop_duplicates()
    return bool(cells.duplicated([axes["age"], axes["period"]]).any())
