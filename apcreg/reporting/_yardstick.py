"""The one rate that sums up a period: the standardized rate, or for births the total fertility."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from apcreg.forecasting.future._history import ages_label
from apcreg.lexis._table import LexisTable, grid_of
from apcreg.measures.standardized._standardize import AgeRange
from apcreg.measures.standardized._standards import as_standard
from apcreg.output._units import unit_for, unit_label
from apcreg.reporting._subject import Subject
from apcreg.reporting._words import figure

# Rates up to this, which covers a nation's deaths, are quoted per 100,000. Births are not.
_RARE = 0.02
# A table of births that has these ages has nearly all of them.
_FERTILE_AGES = (20, 45)
# Beyond these lie open groups such as "under 15" and "49+", whose women are mostly not of childbearing age.
_YOUNGEST_MOTHER, _OLDEST_MOTHER = 10, 65
_RATE_COLUMNS = ["rate", "se", "rate_ci_lower", "rate_ci_upper"]


class Yardstick(NamedTuple):
    """Total fertility is a rate standardized with equal weights for all years of age, times their number."""

    standard: str | pd.Series
    ages: AgeRange | None  # None for a table without standardized rates
    name: str  # such as "death rate"
    basis: str  # how it was standardized
    scale: float
    unit: str
    per: float  # for the rates of single ages
    is_fertility: bool = False

    @property
    def cell_unit(self) -> str:
        return _short(self.per)

    @property
    def axis(self) -> str:
        return self.unit if self.is_fertility else f"{self.unit}, age-standardized"

    @property
    def code(self) -> str:
        """The arguments of ``standardize`` after its source."""
        if isinstance(self.standard, str):
            return f"standard={self.standard!r}, ages={self.ages!r}"
        return f"standard=weights, ages={self.ages!r}"

    def write(self, rate: float) -> str:
        return (
            f"{self.scale * rate:.2f}"
            if self.is_fertility and rate * self.scale > 0.1
            else figure(self.scale * rate)
        )

    def for_download(self, frame: pd.DataFrame) -> pd.DataFrame:
        if not self.is_fertility:
            return frame
        rates = frame[[name for name in _RATE_COLUMNS if name in frame]]
        frame = frame.assign(**(self.scale * rates))
        return frame.rename(columns={name: name.replace("rate", "total_fertility") for name in rates})

    def from_download(self, frame: pd.DataFrame) -> list[pd.Series]:
        """The rate and its limits."""
        name, scale = ("total_fertility", self.scale) if self.is_fertility else ("rate", 1.0)
        return [frame[name + end] / scale for end in ("", "_ci_lower", "_ci_upper")]


def yardstick_of(
    tables: Sequence[LexisTable], subject: Subject, standard: Any, per: float | None
) -> Yardstick:
    events, exposure = (
        sum(getattr(table, name).sum() for table in tables) for name in ("events", "exposure")
    )
    unit = unit_for(events, exposure, per)
    if per is None and events < _RARE * exposure and subject.noun != "births":
        unit = max(unit, 1e5)
    grid = grid_of(tables[0])
    if grid.plane != "age-period" or grid.origin != "birth":
        return Yardstick(standard, None, subject.rate, "", unit, _short(unit), unit)

    edges = grid.breaks["age"]
    mothers = edges[(edges >= _YOUNGEST_MOTHER) & (edges <= _OLDEST_MOTHER)]
    has_mothers = len(mothers) > 1 and mothers[0] <= _FERTILE_AGES[0] and _FERTILE_AGES[1] <= mothers[-1]
    if subject.noun == "births" and has_mothers and isinstance(standard, str) and standard == "world":
        low, high = mothers[[0, -1]].tolist()
        weights = pd.Series(np.diff(mothers), index=mothers[:-1])
        basis = (
            f"the births that a woman would have at a period's rates, over the ages {ages_label(low, high)}"
        )
        return Yardstick(
            weights, (low, high), "total fertility rate", basis, high - low, "births per woman", unit, True
        )

    population = as_standard(standard)
    low, end = _complete_ages(tables, population.breaks)
    high = np.inf if end is None else end
    basis = (
        f"standardized to the {population.title} standard"
        if population.source
        else "standardized to the given weights"
    )
    name = subject.rate
    if low > population.breaks[0] or high <= population.breaks[-2] or not population.source:
        name += f" at ages {ages_label(low, high)}"
    return Yardstick(standard, (low, end), name, basis, unit, _short(unit), unit)


def _short(per: float) -> str:
    return unit_label(per).removesuffix(" person-years")


def _complete_ages(tables: Sequence[LexisTable], bands: np.ndarray) -> tuple[float, float | None]:
    """The longest run of ages that has person-years in every period."""
    edges = tables[0].breaks["age"]
    cells = pd.concat([table.to_frame().assign(part=k) for k, table in enumerate(tables)])
    cells = cells[cells.groupby(["part", "period"])["exposure"].transform("sum") > 0]
    cells["band"] = np.searchsorted(bands, cells["age"], side="right")
    is_complete = cells.groupby(["band", "part", "period"])["exposure"].sum().groupby("band").min() > 0
    run = (~is_complete).cumsum()[is_complete]
    events = cells["events"].groupby(cells["band"].map(run)).sum()
    # Where most events would be lost, it is better that some periods have no rate.
    if events.max() > cells["events"].sum() / 2:
        ages = cells.loc[cells["band"].map(run) == events.idxmax(), "age"]
        edges = edges[np.searchsorted(edges, ages.min()) : np.searchsorted(edges, ages.max()) + 2]
    return float(edges[0]), None if np.isinf(edges[-1]) else float(edges[-1])
