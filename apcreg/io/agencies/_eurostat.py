"""Eurostat: SDMX-CSV with or without labels, and the TSV matrix whose figures carry flags."""

import re
from dataclasses import replace
from itertools import pairwise

from apcreg._errors import DataError
from apcreg.io._names import find_column
from apcreg.io._source import Request, Sheet
from apcreg.io._values import each
from apcreg.lexis._notation import parse_label
from apcreg.lexis._words import plain_name

_UNITS = {"nr": 1.0, "number": 1.0, "per": 1.0, "person": 1.0, "ths": 1e3, "ths per": 1e3, "thousand": 1e3}
_FLAGS = re.compile(r" (?:[a-z]{1,4}|[a-z]{0,4} ?@[A-Z])$")
_ABOUT_THE_FIGURE = re.compile(r"obs flag|conf status|observation|confidentiality|last update|time$")


def tidy(sheet: Sheet, request: Request) -> Sheet:
    data = sheet.data
    value, period, age = (find_column(data, name) for name in ("obs_value", "time_period", "age"))
    is_matrix = sheet.is_matrix and age is not None and find_column(data, "geo") is not None
    if not is_matrix and not (value and period and age):
        return sheet
    roles = {}
    labels = {}
    if is_matrix:
        years = [name for name in data if parse_label(name)]
        data = data.assign(**{name: each(data[name], _without_flag) for name in years})
    else:
        roles = {"amount": value, "period": period, "age": age}
        data = data.drop(columns=[name for name in data if _ABOUT_THE_FIGURE.match(plain_name(name))])
        if find_column(data, "structure_name"):
            # The labels of each dimension follow its codes.
            labels = {
                code: label
                for code, label in pairwise(data.columns)
                if code.islower() and not label.isupper()
            }
    # A TSV file names its data set nowhere but in its own name.
    about = " ".join(data[name].iloc[0] for name in data if re.match("structure|dataflow", plain_name(name)))
    return replace(
        sheet.holding(data),
        agency="eurostat",
        title=f"{sheet.title} {about}".strip(),
        roles=roles,
        label_columns=labels,
        unit=_unit(sheet, request),
        stocks="1 January" if re.search("pjan|1 january", f"{about} {sheet.name}".lower()) else None,
    )


def _without_flag(text: str) -> str:
    """The flag c or @C of a missing figure means confidential."""
    figure = _FLAGS.sub("", text)
    return "confidential" if figure == ":" and "c" in text.lower() else figure


def _unit(sheet: Sheet, request: Request) -> float:
    column = find_column(sheet.data, "unit")
    if column is None:
        return 1.0
    held = [plain_name(unit.partition(":")[0]) for unit in sheet.data[column].unique()]
    asked = [
        plain_name(wanted)
        for name, wanted in request.where.items()
        if find_column(sheet.data, name) == column
    ]
    units = [unit for unit in held if unit in asked] or held
    if len(units) > 1 or units[0] not in _UNITS:
        raise DataError(
            f"Column {column!r} holds {', '.join(units).upper()}, but numbers of people are needed. Choose "
            "where={'unit': 'NR'}, or download that unit."
        )
    return _UNITS[units[0]]
