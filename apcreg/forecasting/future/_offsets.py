"""The offsets of future rows, for a model that has one beside its exposure."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from apcreg._errors import DataError
from apcreg._typing import Floats, Ints
from apcreg.forecasting.future._history import History, listed_ages
from apcreg.inference._data import ModelData
from apcreg.inference._offset import Offset, offset_factor
from apcreg.inference._points import find_points
from apcreg.lexis._columns import as_amounts

# Rows without person-years still have an offset.
_NO_WEIGHT = 1e-30


def offset_column(offset: Offset, frame: pd.DataFrame | None) -> str | None:
    """The column of the future exposure that holds the offsets, if any does."""
    return next((x for x in (offset.column, "offset") if frame is not None and x in frame.columns), None)


def given_offsets(frame: pd.DataFrame, column: str, place: Callable[[pd.DataFrame], Floats]) -> Floats:
    """Finer rows are averaged by person-years. ``place`` sums a frame's exposure into the future's rows."""
    weights = np.maximum(as_amounts(frame["exposure"], "exposure"), _NO_WEIGHT)
    factor = offset_factor(frame, frame[column])
    if place(frame.assign(exposure=np.where(np.isnan(weights), np.nan, np.isnan(factor)))).any():
        raise DataError(f"The future exposure has a missing value in the offset {column!r}. Fill it in.")
    expected = place(frame.assign(exposure=weights * np.nan_to_num(factor)))
    with np.errstate(divide="ignore"):
        return np.log(expected / place(frame.assign(exposure=weights)))


def last_offsets(data: ModelData, history: History, age: Ints, covariates: pd.DataFrame) -> Floats:
    """The offsets that rows of these ages and covariates had in the last period."""
    period = history.last_exposed[age]
    rows = covariates.assign(age=history.age_breaks[age], period=history.period_breaks[period])
    if data.grid.is_triangular:
        rows["cohort"] = rows["period"] - rows["age"]
    offsets = find_points(data, rows, {}).offset
    assert offsets is not None
    assert data.hazard_offset is not None
    if np.isnan(offsets).any():
        lacking = listed_ages(history.age_breaks, np.bincount(age, np.isnan(offsets)) > 0)
        raise DataError(
            f"The model has an offset, which the last period lacks at ages {lacking}. "
            f"{_remedy(data.hazard_offset)}"
        )
    return offsets


def doubt_held_offsets(offset: Offset) -> list[str]:
    return [
        "The future offsets are not given, so each age keeps that of the last period, and any trend in them "
        f"stops. {_remedy(offset)}"
    ]


def _remedy(offset: Offset) -> str:
    return f"Give exposure= as a frame of future person-years with a column {offset.column or 'offset'!r}."
