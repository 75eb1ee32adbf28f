"""The rows that a file holds besides the data asked for: totals, and those outside ``where=``."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from apcreg._errors import DataError
from apcreg._typing import Mask
from apcreg.io._groups import matches
from apcreg.io._names import named_column, plain_name
from apcreg.io._values import marked
from apcreg.lexis._dropped import Dropped
from apcreg.lexis._frames import TOTAL_ROWS, not_counted
from apcreg.lexis._words import is_total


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
        said = marked(cells, lambda text: text[:1].isalpha() and is_total(text))
        # CDC WONDER flags its totals in a column of notes, whose name users sometimes delete.
        is_flag = plain_name(name) == "notes" or (not said.all() and not any(cells[~said]))
        if name in times or is_flag:
            totals |= said
        elif not said.all():
            totals |= said & lacks_time
            is_closing_row = said[-1] and said.sum() == 1 and not any(last[:position])
            totals[-1] |= is_closing_row and "total" in last[position].lower()
    return totals
