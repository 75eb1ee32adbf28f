"""The observed past on age-period cells."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from apcreg._errors import DataError, plural
from apcreg._typing import Floats, Ints, Mask
from apcreg.lexis._counts import Counts
from apcreg.lexis._grid import TOLERANCE, Grid, common_width
from apcreg.lexis._table import LexisTable, grid_of


@dataclass(frozen=True, eq=False)
class History:
    """Events and exposure as ages x periods, summed over triangles and covariates."""

    age_breaks: Floats
    period_breaks: Floats
    events: Floats
    exposure: Floats
    origin: str = "birth"
    # In a register a cell without exposure is missing. In a table of records nobody was in it.
    is_register: bool = True

    @classmethod
    def of(cls, table: LexisTable) -> History:
        grid = grid_of(table)
        check_plane(grid)

        def matrix(values: Floats) -> Floats:
            sums = np.zeros(grid.shape[:2])
            by_cell = values.reshape(-1, grid.n_cells).sum(axis=0)
            np.add.at(sums, (grid.index["age"], grid.index["period"]), by_cell)
            return sums

        return cls(
            grid.breaks["age"],
            grid.breaks["period"],
            matrix(table.events),
            matrix(table.exposure),
            grid.origin,
            table.n_people is None,
        )

    def as_table(self) -> LexisTable:
        grid = Grid.complete({"age": self.age_breaks, "period": self.period_breaks}, self.origin)
        return LexisTable(Counts(grid, self.events.reshape(1, 1, -1), self.exposure.reshape(1, 1, -1)))

    def future_grid(self, period_breaks: Floats) -> Grid:
        return Grid.complete({"age": self.age_breaks, "period": period_breaks}, self.origin)

    @property
    def end(self) -> float:
        return float(self.period_breaks[-1])

    @property
    def observed(self) -> Ints:
        """The numbers of the periods that have exposure."""
        return np.flatnonzero(self.exposure.any(axis=0))

    @property
    def observed_end(self) -> float:
        return float(self.period_breaks[self.observed[-1] + 1])

    @property
    def years(self) -> float:
        """The span from the first period with exposure to the last."""
        return self.observed_end - float(self.period_breaks[self.observed[0]])

    @property
    def period_width(self) -> float:
        """The width of future periods: that of the last one, unless it was cut short."""
        return float(np.round(np.diff(self.period_breaks)[-2:].max(), 9))

    @property
    def last_exposed(self) -> Ints:
        """For each age, the number of the period that has its present population."""
        last = np.full(len(self.exposure), self.observed[-1])
        if not self.is_register:
            return last
        latest = np.max((self.exposure > 0) * np.arange(self.exposure.shape[1]), axis=1)
        return np.where(self.exposure.any(axis=1), latest, last)

    def last_people(self) -> Floats:
        """The person-years a year of each age in that period."""
        last = self.last_exposed
        return self.exposure[np.arange(len(last)), last] / np.diff(self.period_breaks)[last]

    def last_years(self, years: float) -> History:
        """The fewest periods that cover the last so many years with exposure."""
        starts = self.period_breaks[:-1]
        first = max(int(np.searchsorted(starts, self.observed_end - years + TOLERANCE)) - 1, 0)
        return self.periods(first, self.observed[-1] + 1)

    def periods(self, first: int, stop: int) -> History:
        return History(
            self.age_breaks,
            self.period_breaks[first : stop + 1],
            self.events[:, first:stop],
            self.exposure[:, first:stop],
            self.origin,
            self.is_register,
        )

    def require_periods(self, least: int, purpose: str, remedy: str) -> None:
        if len(self.observed) < least:
            raise DataError(
                f"The history is too short: {purpose} needs at least {plural(least, 'period')} with "
                f"exposure, and the table has {len(self.observed)}. {remedy}"
            )


def check_plane(grid: Grid) -> None:
    """A forecast continues calendar time, so the table must end at a date."""
    if not {"age", "period"} <= set(grid.axes):
        remedy = "Tabulate the data by age and period."
        if common_width(*grid.breaks.values()) is not None:
            remedy = (
                "Tabulate the data by age and period or, for an approximation, forecast "
                "table.reparametrize('age-period')."
            )
        raise DataError(f"A forecast needs an age and a period axis; this table is {grid.plane}. {remedy}")
    periods = grid.breaks["period"]
    if np.isinf(periods[-1]):
        raise DataError(
            f"The last period, {periods[-2]:g}+, is open, so the future has no start. Give it an end, or "
            f"leave it out with restrict(period=(None, {periods[-2]:g}))."
        )


def years_label(start: float, end: float) -> str:
    """A span of calendar time as readers write it: 2020, or 2020-2024 for five years."""
    if start % 1 or end % 1:
        return f"{start:g} to {end:g}"
    return f"{start:g}" if end - start == 1 else f"{start:g}-{end - 1:g}"


def ages_label(start: float, end: float) -> str:
    return f"{start:g}+" if np.isinf(end) else years_label(start, end)


def listed_ages(breaks: Floats, chosen: Mask) -> str:
    """The marked age intervals, with neighbours joined: ``0-14, 85+``."""
    edges = np.flatnonzero(np.diff(np.concatenate([[0], chosen.astype(int), [0]])))
    runs = [ages_label(breaks[first], breaks[stop]) for first, stop in edges.reshape(-1, 2)]
    return ", ".join(runs[:5]) + (" and others" if len(runs) > 5 else "")


def from_nearest_age(is_known: Mask) -> Ints:
    """For each age, the number of the nearest age that is marked as known."""
    known = np.flatnonzero(is_known)
    return known[np.abs(np.arange(len(is_known))[:, None] - known).argmin(axis=1)]
