"""The numbers behind a table."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from apcreg._errors import DataError
from apcreg._typing import Floats, Ints
from apcreg.lexis._dropped import Dropped, leave_out
from apcreg.lexis._grid import AXES, MAX_CELLS, Grid

RESERVED_NAMES = (*AXES, "events", "exposure")
# A column with more values than this is a measurement or an identifier sooner than a grouping.
_MOST_GROUPS = 100


def no_strata() -> pd.DataFrame:
    return pd.DataFrame(index=range(1))


@dataclass(frozen=True, eq=False)
class Counts:
    """Events and exposure as groups x strata x cells.

    A register table has one group. A table from records keeps its people in random groups, which is all
    that cross-validation, sample splitting and the bootstrap need of them. Events in a cell without
    exposure stay here, since adding or coarsening may yet give them some.
    """

    grid: Grid
    events: Floats
    exposure: Floats
    strata: pd.DataFrame = field(default_factory=no_strata)
    dropped: tuple[Dropped, ...] = ()
    people: Floats | None = None  # by stratum
    growing_axes: tuple[str, ...] = ()  # given as a width, so their range follows the data
    notes: tuple[str, ...] = ()  # what the reader decided
    is_modelled: bool = False  # the events are a model's estimates, not counts
    events_name: str = ""  # of a frame's column; it gives a report its words, and is not saved

    def noting(self, *notes: str) -> Counts:
        return replace(self, notes=tuple(dict.fromkeys([*self.notes, *notes])))

    def totals(self) -> tuple[Floats, Floats]:
        """Usable events and exposure, as strata x cells."""
        exposure = self.exposure.sum(axis=0)
        return np.where(exposure > 0, self.events.sum(axis=0), 0.0), exposure

    def stranded(self) -> list[Dropped]:
        events, exposure = self.events.sum(axis=0), self.exposure.sum(axis=0)
        return leave_out(
            "events in a cell without exposure", (events > 0) & (exposure == 0), events, exposure
        )

    def moved(self, grid: Grid, target: Ints) -> Counts:
        """Add each cell to its target on another grid; -1 discards it."""
        events, exposure = (_sum_into(x, target, grid.n_cells, axis=2) for x in (self.events, self.exposure))
        return replace(self, grid=grid, events=events, exposure=exposure)

    def restratified(self, strata: pd.DataFrame, target: Ints) -> Counts:
        """Add each stratum to its target among new strata; -1 discards it."""
        events, exposure = (_sum_into(x, target, len(strata), axis=1) for x in (self.events, self.exposure))
        people = None if self.people is None else _sum_into(self.people, target, len(strata), axis=0)
        return replace(self, strata=strata, events=events, exposure=exposure, people=people)


def _sum_into(values: Floats, target: Ints, size: int, axis: int) -> Floats:
    """Add each slice along an axis to its target among ``size`` new ones."""
    if np.array_equal(target, np.arange(size)):
        return values
    sums = np.zeros((*values.shape[:axis], size, *values.shape[axis + 1 :]))
    kept = np.flatnonzero(target >= 0)
    np.add.at(np.moveaxis(sums, axis, 0), target[kept], np.moveaxis(values, axis, 0)[kept])
    return sums


def sum_rows(
    grid: Grid, cell: Ints, events: Floats, exposure: Floats, keys: pd.DataFrame, dropped: Any = ()
) -> Counts:
    """Counts from data rows; ``keys`` holds their ``by`` columns."""
    strata, stratum = find_strata(keys)
    check_strata_fit(grid, strata)
    size = len(strata) * grid.n_cells
    sums = [
        np.bincount(stratum * grid.n_cells + cell, values, size).astype(float).reshape(1, len(strata), -1)
        for values in (events, exposure)
    ]
    return Counts(grid, sums[0], sums[1], strata, tuple(dropped))


def by_columns(by: Any) -> list[Any]:
    columns = [] if by is None else list(by) if isinstance(by, list | tuple) else [by]
    for column in columns:
        if not isinstance(column, str | int):
            raise DataError(f"by= takes column names; got a {type(column).__name__}.")
        if column in RESERVED_NAMES or columns.count(column) > 1:
            raise DataError(
                f"by={column!r} would appear twice among the table's columns. Rename that column first."
            )
    return columns


def find_strata(keys: pd.DataFrame) -> tuple[pd.DataFrame, Ints]:
    """The distinct rows of ``keys``, sorted, and the stratum of each row."""
    if not len(keys.columns):
        return no_strata(), np.zeros(len(keys), dtype=np.intp)
    keys = keys.reset_index(drop=True)
    stratum = keys.groupby(list(keys.columns), observed=True, sort=True).ngroup().to_numpy()
    example = np.zeros(stratum.max(initial=-1) + 1, dtype=np.intp)
    example[stratum] = np.arange(len(keys))
    return keys.iloc[example].reset_index(drop=True), stratum


def cells_within(keys: pd.DataFrame, cell: Ints) -> Ints:
    """One number for the rows that share their cell and the values of ``keys``."""
    if not len(keys.columns):
        return cell
    rows = keys.set_axis(range(len(keys.columns)), axis=1).assign(cell=cell)
    return rows.groupby(list(rows.columns), observed=True, sort=False, dropna=False).ngroup().to_numpy()


def check_strata_fit(grid: Grid, strata: pd.DataFrame, groups: int = 1) -> None:
    if len(strata) * grid.n_cells * groups > 25 * MAX_CELLS:
        spans = " and ".join(
            f"{name} from {edges[0]:g} to {edges[-1]:g}" for name, edges in grid.breaks.items()
        )
        within = f", in {len(strata):,} strata (by={list(strata.columns)})," if len(strata.columns) else ""
        remedy = f"Look for a mistyped year, or use wider intervals{' or fewer strata' if within else ''}."
        n_values = strata.nunique()
        if n_values.max() > _MOST_GROUPS:
            remedy = (
                f"Column {n_values.idxmax()!r} has {n_values.max():,} values, each of them a stratum. "
                "Cut it into a few groups first, as pandas.cut or pandas.qcut do."
            )
        raise DataError(f"With {spans}, {grid.n_cells:,} cells{within} are too many to hold. {remedy}")
