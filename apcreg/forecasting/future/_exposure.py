"""Future person-years as the user gives them: a frame or a file, perhaps for several strata."""

import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from apcreg._errors import DataError
from apcreg._typing import Floats, Mask
from apcreg.inference._data import ModelData
from apcreg.io._population import read_population
from apcreg.lexis._columns import as_frame
from apcreg.lexis._counts import find_strata
from apcreg.lexis._table import LexisTable
from apcreg.lexis._words import names_place, names_sex, plain_text
from apcreg.output._strata import stratum_name, stratum_values

COLUMNS = ("age", "period", "exposure")
# Populations that were recovered from the rounded rates of many sites differ by up to this share.
_RECOVERED = 0.03


def exposure_frame(exposure: Any, columns: Sequence[Any] = ()) -> pd.DataFrame:
    """A frame with age, period, exposure and the ``columns`` of strata or covariates."""
    if isinstance(exposure, str | os.PathLike):
        frame = read_population(exposure, by=columns)
    elif isinstance(exposure, LexisTable):
        frame = labelled_exposure(exposure)
    elif isinstance(exposure, pd.DataFrame | dict) or hasattr(exposure, "to_pandas"):
        frame = as_frame(exposure)
    else:
        raise DataError(
            "exposure= takes future person-years: a frame with the columns age, period and exposure, or a "
            f"population file; got a {type(exposure).__name__}."
        )
    for name in (*COLUMNS, *columns):
        if name not in frame.columns:
            raise DataError(
                f"The future exposure has no column {name!r}. It needs "
                f"{', '.join(map(str, (*COLUMNS, *columns)))}; it has {', '.join(map(str, frame.columns))}."
            )
    return frame


def exposure_of_strata(exposure: Any, by: Sequence[Any], parts: Mapping[Any, ModelData]) -> pd.DataFrame:
    """A frame with all the ``by`` columns."""
    strata = pd.DataFrame([stratum_values(by, key) for key in parts])
    past = np.array([data.at_risk.exposure for data in parts.values()])
    return for_all_strata(partial(exposure_frame, exposure), strata, past)


def for_all_strata(
    read: Callable[[list[Any]], pd.DataFrame], strata: pd.DataFrame, past: Floats
) -> pd.DataFrame:
    """``read(columns)``, which may lack the columns whose groups are the same people, such as sites.

    Its rows then serve each of those groups. ``past`` is the observed exposure, as strata x cells.
    """
    shared = _same_people(strata, past)
    *fewer, most = (list(own) for count in range(len(shared) + 1) for own in combinations(shared, count))

    def without(lacking: list[Any]) -> pd.DataFrame:
        frame = read([column for column in strata if column not in lacking])
        return frame.merge(strata[lacking].drop_duplicates(), how="cross") if lacking else frame

    for lacking in fewer:
        with suppress(DataError):
            return without(lacking)
    return without(most)


def _same_people(strata: pd.DataFrame, exposure: Floats) -> list[Any]:
    """The columns whose groups have one population, wherever two have any. ``exposure`` is strata x cells."""
    found = []
    for column in strata:
        others = find_strata(strata.drop(columns=[column]))[1]
        by_others = pd.DataFrame(np.where(exposure > 0, exposure, np.nan)).groupby(others)
        is_twice = by_others.count().to_numpy() > 1
        largest, smallest = (
            extreme.to_numpy()[is_twice].sum() for extreme in (by_others.max(), by_others.min())
        )
        if (
            is_twice.any()
            and largest - smallest <= _RECOVERED * largest
            and not (names_sex(column) or names_place(column))
        ):
            found.append(column)
    return found


def labelled_exposure(table: LexisTable) -> pd.DataFrame:
    """A table's exposure on age-period cells, with labels that leave no doubt about their widths."""
    table = table.reparametrize("age-period") if table.plane == "triangles" else table
    if table.plane != "age-period":
        raise DataError(f"The future exposure must be by age and period; this table is {table.plane}.")
    frame = table.to_frame().drop(columns="events")
    for name, breaks in table.breaks.items():
        intervals = pd.IntervalIndex.from_breaks(breaks, closed="left")
        frame[name] = intervals[np.searchsorted(breaks, frame[name].to_numpy())]
    return frame


def exposure_by_stratum(exposure: Any, by: Sequence[Any], keys: Sequence[Any]) -> dict[Any, Any]:
    """The rows of each stratum; None for each, if there is no exposure."""
    if exposure is None:
        return dict.fromkeys(keys)
    frame = exposure_frame(exposure, by)
    parts = {}
    for key in keys:
        chosen = np.ones(len(frame), dtype=bool)
        for column, value in stratum_values(by, key).items():
            chosen &= holds_value(frame[column], value)
        if not chosen.any():
            found = frame[list(by)].drop_duplicates().astype(str).agg(", ".join, axis=1)
            raise DataError(
                f"The future exposure has no rows for {stratum_name(by, key)}. It has "
                f"{'; '.join(found[:8])}. Write the strata as the table does."
            )
        parts[key] = frame[chosen].drop(columns=list(by))
    return parts


def holds_value(column: pd.Series, value: Any) -> Mask:
    """Where a column holds the value. A file may have as text, or in capitals, what a table has not."""
    codes, distinct = pd.factorize(column)
    same = [bool(given == value) for given in distinct]
    if not any(same):
        same = [plain_text(str(given)) == plain_text(str(value)) for given in distinct]
    return np.isin(codes, np.flatnonzero(same))
