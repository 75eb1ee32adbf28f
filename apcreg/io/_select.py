"""The rows that a file holds besides the data asked for: totals, and those outside ``where=``."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from apcreg._errors import DataError
from apcreg._typing import Mask
from apcreg.io._names import named_column, plain_name
from apcreg.io._numbers import code_text
from apcreg.io._values import each, marked
from apcreg.lexis._dropped import Dropped
from apcreg.lexis._frames import TOTAL_ROWS, not_counted
from apcreg.lexis._words import is_total, plain_text


def check_where(where: Any) -> dict[Any, Any]:
    if where is not None and not isinstance(where, Mapping):
        raise DataError(f"where= takes a dict of columns and values, as in {{'Sex': 'Male'}}; got {where!r}.")
    return dict(where or {})


def select_rows(
    data: pd.DataFrame, times: Sequence[Any], where: Mapping[Any, Any]
) -> tuple[pd.DataFrame, list[Dropped]]:
    """``times`` are the columns that place a row on the Lexis diagram."""
    totals = _labelled_totals(data, times)
    chosen = ~totals
    for name, wanted in where.items():
        chosen &= matches(data[named_column(data, name, "where")], wanted, "where")
    if not chosen.any():
        cause = f"meets all of where={dict(where)!r}. Ask for less" if where else "is more than a total"
        raise DataError(f"No row {cause}.")
    return data[chosen], not_counted(TOTAL_ROWS, totals) + not_counted("outside where=", ~chosen & ~totals)


def _labelled_totals(data: pd.DataFrame, times: Sequence[Any]) -> Mask:
    totals = np.zeros(len(data), dtype=bool)
    lacks_time = (data[list(times)].to_numpy() == "").any(axis=1)
    last = data.iloc[-1].to_numpy()
    for position, (name, cells) in enumerate(data.items()):
        # Only rows that begin with a letter can say "total"; most columns have none.
        said = marked(cells, lambda text: text[:1].isalpha() and is_total(text))
        if name in times or plain_name(name) == "notes":
            totals |= said
        elif not said.all():
            totals |= said & lacks_time
            is_closing_row = said[-1] and said.sum() == 1 and not any(last[:position])
            totals[-1] |= is_closing_row and "total" in last[position].lower()
    return totals


def matches(cells: pd.Series, wanted: Any, argument: str, *, every: bool = True) -> Mask:
    """The rows with one of the values. Against typos, ``every`` value must occur, or else at least one."""
    codes = each(cells, code_text)
    present = [code for code in codes.unique() if code]
    found, absent = [], []
    for value in list(wanted) if pd.api.types.is_list_like(wanted) else [wanted]:
        text = code_text(value)
        same = [text] if text in present else [x for x in present if plain_text(x) == plain_text(text)]
        found += same
        absent += [] if same else [value]
    if absent and (every or not found):
        shown = ", ".join(map(repr, present[:12])) + (", ..." if len(present) > 12 else "")
        raise DataError(
            f"Column {cells.name!r} never holds {absent[0]!r}, given in {argument}=. It holds {shown}."
        )
    return codes.isin(found).to_numpy(dtype=bool)
