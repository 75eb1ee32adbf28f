"""Predictions for rows of several strata."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from apcreg._errors import DataError, listed
from apcreg._typing import Ints
from apcreg.inference._offset import values_by_row
from apcreg.inference._points import check_keywords, new_frame
from apcreg.inference._prediction import Prediction, interleaved
from apcreg.models.common._results import PoissonResults, surface_of
from apcreg.output._strata import stratum_name, stratum_values


class _Request(NamedTuple):
    """What one stratum's fit is asked to predict."""

    fit: PoissonResults
    rows: Ints  # positions among all rows
    arguments: dict[str, Any]


def predict_strata(
    by: Sequence[Any], fits: Mapping[Any, PoissonResults], exog: Any, values: Mapping[str, Any]
) -> pd.Series:
    index, requests = _deal_rows(by, fits, exog, values)
    predicted = pd.Series(np.nan, index=index, name="hazard")
    for fit, rows, arguments in requests:
        part = fit.predict(**arguments)
        predicted.iloc[rows] = part.to_numpy()
        predicted.name = part.name
    return predicted


def get_prediction_of_strata(
    by: Sequence[Any], fits: Mapping[Any, PoissonResults], exog: Any, values: Mapping[str, Any]
) -> Prediction:
    index, requests = _deal_rows(by, fits, exog, values)
    return interleaved(index, [(rows, fit.get_prediction(**arguments)) for fit, rows, arguments in requests])


def _deal_rows(
    by: Sequence[Any], fits: Mapping[Any, PoissonResults], exog: Any, values: Mapping[str, Any]
) -> tuple[pd.Index, list[_Request]]:
    first = surface_of(next(iter(fits.values()))).data
    names = [name for name in ("exposure", "offset") if name not in first.variables]
    amounts = {name: values[name] for name in names if values.get(name) is not None}
    values = {name: value for name, value in values.items() if name not in names}
    if exog is None and not values:
        frame = None
        index, places = _fitted_rows(fits)
    else:
        check_keywords(first, values, by)
        frame = new_frame(exog, values)
        index, places = frame.index, rows_of_strata(by, list(fits), frame)

    source = pd.DataFrame(index=index) if frame is None else frame
    amounts = {name: values_by_row(source, given, name) for name, given in amounts.items()}
    requests = []
    for key, rows in places.items():
        arguments: dict[str, Any] = {} if frame is None else {"exog": frame.iloc[rows]}
        arguments |= {name: given[rows] for name, given in amounts.items()}
        requests.append(_Request(fits[key], rows, arguments))
    return index, requests


def _fitted_rows(fits: Mapping[Any, PoissonResults]) -> tuple[pd.Index, dict[Any, Ints]]:
    """Rows of a frame keep their labels. Those of a table, whose labels repeat, are numbered through."""
    labels = [surface_of(fit).data.index for fit in fits.values()]
    index = labels[0].append(labels[1:])
    ends = np.cumsum([len(own) for own in labels])
    places: dict[Any, Ints] = dict(zip(fits, np.split(np.arange(len(index)), ends[:-1]), strict=True))
    return (index if index.is_unique else pd.RangeIndex(len(index))), places


def rows_of_strata(by: Sequence[Any], keys: list[Any], frame: pd.DataFrame) -> dict[Any, Ints]:
    """The positions of each stratum's rows. A row with a missing value is in none."""
    for column in by:
        if column not in frame:
            raise DataError(f"To predict from strata, give a value for {column!r}, or use results[key].")
    places: dict[Any, Ints] = {}
    is_placed = frame[list(by)].isna().any(axis=1).to_numpy()
    for key in keys:
        matches = [frame[column].isin([value]) for column, value in stratum_values(by, key).items()]
        is_member = np.all(matches, axis=0)
        is_placed = is_placed | is_member
        if is_member.any():
            places[key] = np.flatnonzero(is_member)
    if not is_placed.all():
        stranger = tuple(frame[column].iloc[np.argmin(is_placed)] for column in by)
        raise DataError(
            f"{stratum_name(by, stranger if len(by) > 1 else stranger[0])} is not a fitted stratum. Those "
            f"are {listed([repr(key) for key in keys], 12)}."
        )
    return places
