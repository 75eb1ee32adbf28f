"""What can be standardized: the counts of a table, the hazards of a fit, the draws of a forecast."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from apcreg._errors import DataError
from apcreg._typing import Floats, Ints
from apcreg.inference._levels import by_levels
from apcreg.inference._posterior import Posterior
from apcreg.inference._sampled import SampledPosterior
from apcreg.inference._surface import Surface
from apcreg.lexis._grid import Grid
from apcreg.lexis._table import LexisTable
from apcreg.measures._measures import Measures
from apcreg.measures.standardized._sums import CountedSums, ModelledSums, RateSums


@dataclass(frozen=True, eq=False)
class RateSource(ABC):
    """Rows with a rate each, in one stratum. Several rows may share a cell of the grid.

    The grid has an age and a period axis: rectangles or triangles.
    """

    kind: ClassVar[str]
    limits_note: ClassVar[str]
    # Whether a row has a rate even if it has no exposure.
    is_modelled: ClassVar[bool] = True

    grid: Grid
    cell: Ints
    exposure: Floats

    @abstractmethod
    def sums(self, weights: sparse.csr_array, mask: Floats) -> RateSums:
        """The rates of the rows summed by ``weights`` (periods x rows). ``mask`` is 1, or NaN for no sum."""

    def doubts(self) -> list[str]:
        return []

    def notes(self) -> list[str]:
        return []

    def observed(self) -> Counted | None:
        """The counts that the rates rest on."""
        return None

    @property
    def may_lack_cells(self) -> bool:
        """Whether a cell without exposure is missing data, and not a cell that nobody passed through."""
        return False


@dataclass(frozen=True, eq=False)
class Counted(RateSource):
    kind = "Observed"
    limits_note = "Limits are Fay and Feuer's, for Poisson counts."
    is_modelled = False

    table: LexisTable

    @classmethod
    def of(cls, table: LexisTable) -> Counted:
        grid, cell = _by_age_and_period(table)
        return cls(grid, cell, table.exposure, table)

    def sums(self, weights: sparse.csr_array, mask: Floats) -> RateSums:
        per_event = weights.copy()
        per_event.data = weights.data / self.exposure[weights.indices]
        rate = per_event @ self.table.events
        variance = per_event.power(2) @ self.table.events
        largest_weight = per_event.max(axis=1).toarray().ravel()
        return CountedSums(rate * mask, np.sqrt(variance) * mask, largest_weight)

    def doubts(self) -> list[str]:
        return _doubt_plane(self.table)

    def observed(self) -> Counted:
        return self

    @property
    def may_lack_cells(self) -> bool:
        return self.table.n_people is None


@dataclass(frozen=True, eq=False)
class _Modelled(RateSource):
    """The rows of a posterior."""

    posterior: Posterior
    rows: Ints | None = None  # if it has only some: those of one level of a covariate

    def of_rows(self, rows: Ints | None) -> RateSource:
        return (
            self
            if rows is None
            else replace(self, cell=self.cell[rows], exposure=self.exposure[rows], rows=rows)
        )

    def sums(self, weights: sparse.csr_array, mask: Floats) -> RateSums:
        hazards = self.posterior.rows()
        if self.rows is not None:
            weights = weights @ sparse.eye_array(len(hazards.log_hazard), format="csr")[self.rows]
        hazards = hazards.summed(weights)
        prediction = hazards.prediction()
        rate = prediction.predicted_mean * mask
        se = np.where((rate == 0) & np.isnan(prediction.se_mean), 0.0, prediction.se_mean)
        return ModelledSums(rate, np.where(np.isfinite(rate), se, np.nan), prediction, hazards)


@dataclass(frozen=True, eq=False)
class Fitted(_Modelled):
    kind = "Fitted"
    limits_note = "Limits come from the covariance of the fit, by the delta method on the log scale."

    posterior: Surface

    @classmethod
    def of(cls, surface: Surface) -> Fitted:
        grid, cell = _by_age_and_period(surface.data.table)
        return cls(grid, cell[surface.data.cell], surface.data.person_years, surface)

    def doubts(self) -> list[str]:
        doubts = _doubt_plane(self.posterior.data.table)
        if not self.posterior.converged:
            doubts.append("The fit did not converge, so neither the rates nor their limits can be trusted.")
        return doubts

    def notes(self) -> list[str]:
        notes = [f"The fit is: {self.posterior.description}."]
        if len(np.unique(self.cell)) < len(self.cell):
            notes.append("Covariates are not standardized: within a cell they are averaged by exposure.")
            notes.append("For the rates of each level of a covariate, pass by=.")
        return notes

    def observed(self) -> Counted | None:
        return Counted.of(self.posterior.data.at_risk) if self.rows is None else None

    @property
    def may_lack_cells(self) -> bool:
        return self.posterior.data.table.n_people is None


@dataclass(frozen=True, eq=False)
class Drawn(_Modelled):
    kind = "Forecast"
    limits_note = "Limits are quantiles of the forecast's joint draws, without the Poisson noise of counts."

    posterior: SampledPosterior

    @classmethod
    def of(cls, posterior: SampledPosterior) -> Drawn:
        return cls(posterior.grid, posterior.known.cell, posterior.known.person_years, posterior)

    def notes(self) -> list[str]:
        has_limits = self.posterior.log_sample(np.zeros(1, dtype=np.intp)) is not None
        return [] if has_limits else ["This method of forecasting gives no limits."]


def sources_of(source: Any, by: Any = None) -> tuple[tuple[Any, ...], dict[Any, RateSource]]:
    """The columns that define strata, and a source for each stratum. Without strata its key is ``()``."""
    if isinstance(source, LexisTable):
        if by is not None and not set(by if isinstance(by, list | tuple) else [by]) <= set(source.by):
            raise DataError(f"by={by!r} is for the covariates of a fit. Make the table with by={by!r}.")
        tables = source.split() if source.by else {(): source}
        return source.by, {key: Counted.of(table) for key, table in tables.items()}
    sources: dict[Any, RateSource] = {}
    columns, levels = (
        by_levels(source._by, source._posteriors(), by) if isinstance(source, Measures) else ((), {})
    )
    for key, (posterior, _, rows) in levels.items():
        if isinstance(posterior, Surface):
            sources[key] = Fitted.of(posterior).of_rows(rows)
        elif isinstance(posterior, SampledPosterior) and posterior.is_forecast:
            sources[key] = Drawn.of(posterior).of_rows(rows)
    if sources:
        return columns, sources
    raise DataError(
        f"standardize() takes a LexisTable, the results of a fit, or a forecast; got a "
        f"{type(source).__name__}. For a frame, use LexisTable.from_frame(); for a model, call fit()."
    )


def _by_age_and_period(table: LexisTable) -> tuple[Grid, Ints]:
    """A grid that has both axes, and the place in it of each of the table's cells."""
    if _has_age_and_period(table):
        return table._grid, np.arange(table.n_cells)
    grid = table.reparametrize("age-period")._grid
    return grid, grid.locate(table._grid.centroids())


def _has_age_and_period(table: LexisTable) -> bool:
    return {"age", "period"} <= set(table._grid.axes)


def _doubt_plane(table: LexisTable) -> list[str]:
    if _has_age_and_period(table):
        return []
    axis = "period" if "age" in table._grid.axes else "age"
    return [
        f"Each cell of this {table.plane} table spans two {axis} intervals, and is counted whole at its "
        f"central {axis}. The rates are approximate; for exact ones, tabulate by age and period."
    ]
