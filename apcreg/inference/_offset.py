"""statsmodels' ``exposure=`` and ``offset=``.

A model is fitted to exposure times exp(offset), so what it estimates is the hazard over exp(offset). Its rows
keep their ``Offset``, with which results give the whole hazard. An offset without exposure is statsmodels'
other way to give exposure, and nothing more.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from apcreg._errors import DataError
from apcreg._typing import Floats
from apcreg.inference._reference import Reference
from apcreg.lexis._columns import get_column
from apcreg.lexis._counts import find_strata
from apcreg.lexis._table import LexisTable, counts_of

# Past this, exp() leaves the range of a float. An exposure given as the offset gets there.
_LARGEST_OFFSET = 700.0
_LARGEST_LOG_RATIO = 2.0


class Offset(NamedTuple):
    """A known term of each row's log hazard."""

    values: Floats
    column: Any  # where new rows hold theirs; None if it came as bare numbers
    is_exposure: bool  # it is the logarithm of the person-time, and so no part of the hazard
    reference: Reference | None = None  # it is the log of this, which also knows the offsets of new rows

    def of_rows(self, rows: Any) -> "Offset":
        return self._replace(values=self.values[rows])


def read_offset(frame: pd.DataFrame, offset: Any, exposure: Any) -> Offset | None:
    if offset is None:
        return None
    values = np.array(values_by_row(frame, offset, "offset"))
    column = offset if isinstance(offset, str) else getattr(offset, "name", None)
    # np.log(frame["rate"]) is named "rate" too.
    if column not in frame.columns or not _holds(frame[column], values):
        column = None
    person_years = values_by_row(frame, 1.0 if exposure is None else exposure, "exposure")
    return Offset(values, column, exposure is None or _is_part_of_exposure(values, person_years))


def _is_part_of_exposure(values: Floats, exposure: Floats) -> bool:
    """One offset for all rows changes the unit. Large ones beside an exposure of 1 are the person-time."""
    is_used = (exposure > 0) & np.isfinite(values)
    if not is_used.any() or np.ptp(values[is_used]) == 0:
        return True
    return bool((exposure[is_used] == 1).all() and np.median(values[is_used]) > _LARGEST_LOG_RATIO)


def _holds(column: pd.Series, values: Floats) -> bool:
    numbers = pd.to_numeric(column, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    return np.array_equal(numbers, values, equal_nan=True)


def table_offsets(table: LexisTable, offset: Any, columns: list[Any]) -> list[Offset | None]:
    """The offsets of the parts of a table that is split by some of its ``by`` columns."""
    keys, part = find_strata(counts_of(table).strata[columns])
    whole = None if offset is None else read_offset(table.to_frame(), offset, "exposure")
    part = np.repeat(part, table.n_cells)
    return [None if whole is None else whole.of_rows(part == number) for number in range(len(keys))]


def with_exposure(frame: pd.DataFrame, exposure: Any, offset: Any) -> tuple[pd.DataFrame, Any]:
    """The frame with a column of exposure times exp(offset), and that column's name."""
    if exposure is None and offset is None:
        raise DataError("Give exposure=, the column of person-time at risk.")
    if offset is None and not pd.api.types.is_list_like(exposure):
        return frame, exposure
    name = "exposure=" if offset is None else "exposure * exp(offset)"
    return frame.assign(**{name: exposure_factor(frame, exposure, offset)}), name


def exposure_factor(frame: pd.DataFrame, exposure: Any = None, offset: Any = None) -> Floats:
    """Exposure times exp(offset), for each row."""
    factor = values_by_row(frame, 1.0 if exposure is None else exposure, "exposure")
    if (factor < 0).any():
        raise DataError(f"exposure= is person-time at risk, but holds {factor[factor < 0][0]:g}.")
    return factor if offset is None else factor * offset_factor(frame, offset)


def table_with_offset(table: LexisTable, offset: Any) -> LexisTable:
    """``offset`` has a value for each row of ``table.to_frame()``."""
    factor = offset_factor(table.to_frame(), offset)
    if np.isnan(factor[table.exposure > 0]).any():
        raise DataError("offset= is missing in a cell with exposure. Give 0 where no offset applies.")
    counts = counts_of(table)
    factor = np.nan_to_num(factor).reshape(len(counts.strata), table.n_cells)
    return LexisTable(replace(counts, exposure=counts.exposure * factor))


def offset_factor(frame: pd.DataFrame, offset: Any) -> Floats:
    values = values_by_row(frame, offset, "offset")
    too_large = values[values > _LARGEST_OFFSET]
    if len(too_large):
        raise DataError(
            f"offset= is on the log scale, but holds {too_large[0]:g}. Pass person-time as exposure=, or "
            "take its logarithm."
        )
    return np.exp(values)


def values_by_row(frame: pd.DataFrame, given: Any, argument: str) -> Floats:
    """A number for each row, from a column's name, one number, or a value a row."""
    if isinstance(given, str):
        given = get_column(frame, given, argument)
    if isinstance(given, pd.Series):
        given = aligned(given, frame.index, f"{argument}=")
    try:
        values = pd.Series(np.ravel(given)).to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise DataError(f"{argument}= must hold numbers: {error}.") from None
    if np.ndim(given) and len(values) != len(frame):
        raise DataError(f"{argument}= has {len(values):,} values for {len(frame):,} rows. Give one a row.")
    return np.broadcast_to(values, len(frame))


def aligned(values: pd.Series, index: pd.Index, name: str) -> pd.Series:
    """A Series in the order of a frame's rows. It is matched by label, never by position."""
    if values.index.equals(index):
        return values
    if not values.index.is_unique or not index.isin(values.index).all():
        raise DataError(
            f"The index of {name} does not match the rows of the data. Make it a column of the frame, or "
            "pass its to_numpy() if it is in the frame's order."
        )
    return values.reindex(index)
