"""What can be standardized: the counts of a table, the hazards of a fit, the draws of a forecast."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from apcreg._errors import DataError
from apcreg._typing import Floats, Ints
from apcreg.inference._points import find_points
from apcreg.lexis._grid import Grid
from apcreg.lexis._table import LexisTable
from apcreg.measures.standardized._sums import CountedSums, DrawnSums, FittedSums, RateSums
from apcreg.models.common._results import PoissonResults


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
class Fitted(RateSource):
    kind = "Fitted"
    limits_note = "Limits come from the covariance of the fit, by the delta method on the log scale."

    results: PoissonResults

    @classmethod
    def of(cls, results: PoissonResults) -> Fitted:
        data = results._data
        grid, cell = _by_age_and_period(data.table)
        return cls(grid, cell[data.cell], data.person_years, results)

    def sums(self, weights: sparse.csr_array, mask: Floats) -> RateSums:
        points = find_points(self.results._data, None, {})
        hazard = self.results._surface.at(points).hazard
        rate = (weights @ hazard) * mask

        # The derivative of a sum by a row's log hazard is that row's term of the sum.
        gradient = weights.copy()
        gradient.data = weights.data * np.nan_to_num(hazard)[weights.indices]
        gradient.eliminate_zeros()
        se = np.sqrt(self.results._variance(points, gradient))
        return FittedSums(rate, np.where(np.isfinite(rate), se, np.nan), partial(self._zero_limit, weights))

    def _zero_limit(self, weights: sparse.csr_array, alpha: float) -> Floats:
        """The sum of the rows' own upper limits, which errs on the wide side."""
        return weights @ self.results.get_prediction().conf_int(alpha)[:, 1]

    def doubts(self) -> list[str]:
        doubts = _doubt_plane(self.results._data.table)
        if not self.results.converged:
            doubts.append("The fit did not converge, so neither the rates nor their limits can be trusted.")
        return doubts

    def notes(self) -> list[str]:
        notes = [f"The fit is: {self.results._describe()}."]
        if len(np.unique(self.cell)) < len(self.cell):
            notes.append("Covariates are not standardized: within a cell they are averaged by exposure.")
        return notes

    def observed(self) -> Counted:
        return Counted.of(self.results._data.at_risk)

    @property
    def may_lack_cells(self) -> bool:
        return self.results._data.table.n_people is None


@dataclass(frozen=True, eq=False)
class Drawn(RateSource):
    """Hazards with joint draws of their logarithms, as draws x rows, or without."""

    kind = "Forecast"
    limits_note = "Limits are quantiles of the forecast's joint draws, without the Poisson noise of counts."

    hazard: Floats
    log_draws: Floats | None

    def sums(self, weights: sparse.csr_array, mask: Floats) -> RateSums:
        rate = (weights @ self.hazard) * mask
        if self.log_draws is None:
            return DrawnSums(rate, np.full(len(rate), np.nan), None)
        draws = weights @ np.exp(self.log_draws.T, dtype=float)
        return DrawnSums(rate, draws.std(axis=1, ddof=1) * mask, draws)

    def notes(self) -> list[str]:
        return ["This method of forecasting gives no limits."] if self.log_draws is None else []


class Drawable(ABC):
    """A forecast, as far as standardizing needs to know it."""

    by: tuple[Any, ...]

    @abstractmethod
    def _rate_sources(self) -> dict[Any, Drawn]:
        """The source of each stratum."""


def sources_of(source: Any) -> tuple[tuple[Any, ...], dict[Any, RateSource]]:
    """The columns that define strata, and a source for each stratum. Without strata its key is ``()``."""
    if isinstance(source, LexisTable):
        tables = source.split() if source.by else {(): source}
        return source.by, {key: Counted.of(table) for key, table in tables.items()}
    if isinstance(source, PoissonResults):
        return (), {(): Fitted.of(source)}
    if isinstance(source, Mapping) and hasattr(source, "model"):
        return source.model.table.by, {key: Fitted.of(results) for key, results in source.items()}
    if isinstance(source, Drawable):
        return source.by, dict(source._rate_sources())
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
