"""Checked access to the columns of a user's frame."""

import difflib
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from apcreg._errors import DataError, plural
from apcreg._typing import Floats, Mask

_MEANINGS = {
    "events": "Events are counts; mark unknown values as missing.",
    "exposure": "Exposure is person-time at risk; mark unknown values as missing.",
}


def as_frame(data: Any) -> pd.DataFrame:
    if isinstance(data, dict):
        try:
            data = pd.DataFrame(data)
        except ValueError as error:
            raise DataError(f"The columns given do not make a frame: {error}.") from None
    if not isinstance(data, pd.DataFrame) and hasattr(data, "to_pandas"):
        data = data.to_pandas()
    if not isinstance(data, pd.DataFrame):
        raise DataError(
            f"data must be a pandas DataFrame, or a frame with to_pandas(); got a {type(data).__name__}."
        )
    return data


def get_column(data: pd.DataFrame, name: Any, argument: str) -> pd.Series:
    if not isinstance(name, str | int):
        raise DataError(f"{argument}= takes the name of a column; got a {type(name).__name__}.")
    if name not in data.columns:
        names = [str(column) for column in data.columns]
        close = difflib.get_close_matches(str(name), names, n=1)
        hint = f"Did you mean {close[0]!r}?" if close else f"The columns are {', '.join(names[:20])}."
        raise DataError(f"There is no column {name!r} (given as {argument}=). {hint}")
    if isinstance(data[name], pd.DataFrame):
        raise DataError(f"Several columns are named {name!r}. Rename or drop all but one.")
    return data[name]


def refuse_rows(
    bad: Mask, problem: str, values: pd.Series, remedy: str, where: Callable[[int], str] | None = None
) -> None:
    """Raise if any row is marked, naming the first."""
    if not bad.any():
        return
    first = int(np.argmax(bad))
    value = values.iloc[first]
    shown = f"{value:.10g}" if isinstance(value, float | np.number) else repr(str(value))
    unit = "line" if values.index.name == "line" else "row"
    place = where(first) if where else f"{unit} {values.index[first]}"
    raise DataError(
        f"Column {values.name!r} {problem} in {plural(int(bad.sum()), 'row')} "
        f"(first: {place}, value {shown}). {remedy}"
    )


def as_numbers(values: pd.Series, remedy: str, where: Callable[[int], str] | None = None) -> Floats:
    """Finite numbers, with NaN for missing values."""
    if values.dtype.kind in "biuf":
        numbers = values.to_numpy(dtype=float, na_value=np.nan)
    elif values.dtype.kind in "mMc":
        raise DataError(f"Column {values.name!r} holds {values.dtype} values, not numbers. {remedy}")
    else:
        numbers = pd.to_numeric(values.astype(object), errors="coerce").to_numpy(dtype=float, na_value=np.nan)
        refuse_rows(np.isnan(numbers) & values.notna().to_numpy(), "is not a number", values, remedy, where)
    refuse_rows(np.isinf(numbers), "is infinite", values, remedy, where)
    return numbers


def as_amounts(values: pd.Series, role: str, where: Callable[[int], str] | None = None) -> Floats:
    """Events or exposure: not negative, with NaN for missing values."""
    numbers = as_numbers(values, _MEANINGS[role], where)
    refuse_rows(numbers < 0, "is negative", values, _MEANINGS[role], where)
    return numbers
