"""Future person-years as the user gives them: a frame or a file, perhaps for several strata."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from apcreg._errors import DataError
from apcreg._typing import Mask
from apcreg.io._population import read_population
from apcreg.lexis._columns import as_frame
from apcreg.lexis._table import LexisTable
from apcreg.lexis._words import plain_text
from apcreg.output._strata import stratum_name, stratum_values

COLUMNS = ("age", "period", "exposure")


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
