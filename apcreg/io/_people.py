"""A file with one row a person, as a frame of all its columns."""

import os
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from apcreg._errors import DataError, DataWarning, listed, warn
from apcreg.io._names import named_column
from apcreg.io._records import read_events
from apcreg.io._steps import naming
from apcreg.io._values import each, holds_values
from apcreg.io.files._cells import choose_sheet, read_sheets
from apcreg.io.files._decode import as_path
from apcreg.io.layout._sheet import find_table
from apcreg.io.rows._dates import read_times
from apcreg.io.rows._groups import code_key, holds_any, matches
from apcreg.io.rows._numbers import decimal_mark, lenient_numbers, read_numbers
from apcreg.io.rows._select import check_where, select_rows
from apcreg.lexis._dropped import Dropped
from apcreg.lexis._words import is_missing, plain_name

_ALTERNATIVES = (("origin",), ("exit", "duration", "exit_age"), ("event",), ("birth", "age_at_origin"))
_DATE_OF = r"(?:date ?(?:of )?)?(?:{})(?: ?(?:date|dat|dt))?"
# As ``plain_name`` writes them.
_USUAL = {
    "origin": _DATE_OF.format("diagnosis|diag|dx|dg|incidence"),
    "exit": _DATE_OF.format("exit|ex|end|last (?:contact|seen|follow ?up)"),
    "duration": r"(?:survival|surv|follow ?up|fu) ?(?:time )?(?:years|months|days)",
    "event": r"(?:vital ?)?status|dead|died|death|event",
    "birth": _DATE_OF.format("birth|bi|bth") + "|dob",
    "age_at_origin": r"age(?: ?(?:at )?(?:diagnosis|diag|dx|dg))?|(?:dx|dg) ?age",
}


def read_people_file(
    path: str | os.PathLike[str],
    times: Mapping[str, Any],
    lengths: Mapping[str, Any],
    event: Any,
    event_value: Any,
    *,
    where: Mapping[str, Any] | None = None,
    dayfirst: bool | None = None,
    day_zero: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> tuple[pd.DataFrame, list[Dropped]]:
    """``times`` and ``lengths`` name columns by their role. These get the names as they were given."""
    given = {**times, **lengths, "event": event}
    conditions = check_where(where)
    cells = choose_sheet(read_sheets(as_path(path), encoding), sheet)
    with naming(cells):
        table = find_table(cells, [*given.values(), *conditions], may_be_matrix=False)
        column = {role: named_column(table.data, name, role) for role, name in given.items()}
        rows, dropped = select_rows(table, [column[role] for role in times], conditions)
        data = table.data[rows]
        figures = [name for name in data if name != column["event"] and holds_values(data[name])]
        mark = decimal_mark(table.holding(data), figures, decimal)
        values = {name: _covariate(data[name], mark) for name in data if name not in column.values()}
        values |= read_times({given[role]: data[column[role]] for role in times}, mark, dayfirst, day_zero)
        values |= {given[role]: read_numbers(data[column[role]], mark) for role in lengths}
        values[event] = _status(data[column["event"]], event_value, mark)
    return pd.DataFrame(values), dropped


def _status(cells: pd.Series, codes: Any, decimal: str) -> pd.Series:
    """The causes as ``event_value`` spells them, and other codes as the file does."""
    if codes is None:
        return read_events(cells, None, decimal)
    status = each(cells, lambda text: None if is_missing(text) else code_key(text))
    matches(cells, codes, "event_value", every=False)
    for code in codes if pd.api.types.is_list_like(codes) else [codes]:
        if holds_any(cells, code):
            status[matches(cells, code, "event_value")] = code
    return status


def _covariate(cells: pd.Series, decimal: str) -> pd.Series:
    """Numbers if all values are, else text. A code with a leading 0 is text, and Unknown is a group."""
    distinct = pd.Series(cells.unique())
    is_number = ~np.isnan(lenient_numbers(distinct, decimal))
    if (
        not is_number.any()
        or not all(map(is_missing, distinct[~is_number]))
        or distinct.str.match(r"0\d").any()
    ):
        return each(cells, lambda text: text or None).infer_objects()
    numbers = pd.Series(lenient_numbers(cells, decimal), index=cells.index)
    return numbers.astype("int64") if (numbers % 1 == 0).all() and numbers.max() < 2**53 else numbers


def usual_columns(
    path: str | os.PathLike[str], given: Mapping[str, Any], needs_age: bool = True
) -> dict[str, Any]:
    """The columns of a file of patients that ``given`` does not name, where only one name fits."""
    wanted = [roles for roles in _ALTERNATIVES if not set(roles) & set(given)]
    if not wanted and "event_value" in given:
        return {}
    cells = choose_sheet(read_sheets(as_path(path), given.get("encoding")), given.get("sheet"))
    taken = [name for name in given.values() if isinstance(name, str)]
    with naming(cells):
        data = find_table(cells, [*taken, "status"], may_be_matrix=False).data
        free = {name: plain_name(name) for name in data if plain_name(name) not in map(plain_name, taken)}
        found: dict[str, Any] = {}
        for roles in wanted:
            fitting = {
                role: [x for x in free if re.fullmatch(_USUAL.get(role, "-"), free[x])] for role in roles
            }
            role = next((role for role in roles if fitting[role]), roles[0])
            if len(fitting[role]) != 1 and "birth" in roles and not needs_age:
                continue
            if len(fitting[role]) != 1:
                raise DataError(
                    f"Name a column with {' or '.join(f'{role}=' for role in roles[:2])} (the file has "
                    f"{listed(list(data.columns), 20)})."
                )
            found[role] = fitting[role][0]
        status = data[named_column(data, found.get("event", given.get("event")), "event")]
    if "event_value" not in given and set(map(code_key, status.unique())) == {"0", "1", "2"}:
        found["event_value"] = ["1", "2"]
        warn(
            f"In column {status.name!r}, 0 was taken as alive, and both 1 and 2 as deaths. To say so or "
            "otherwise, give each code of a death with event_value=.",
            DataWarning,
        )
    return found
