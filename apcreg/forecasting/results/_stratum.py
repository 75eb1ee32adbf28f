"""The forecast of one stratum, and the limits that follow from its draws."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from apcreg._errors import DataError
from apcreg._typing import Floats, Ints
from apcreg.forecasting.future._doubts import doubt_hazards, doubt_limits
from apcreg.forecasting.future._future import Future
from apcreg.forecasting.future._history import History, listed_ages
from apcreg.forecasting.future._projection import SEED, Projection
from apcreg.inference._rates import rates_of
from apcreg.lexis._known_rates import KnownRates

# Wild draws are cut here, so that sums stay finite and counts can be simulated.
_LARGEST_LOG_HAZARD = 50.0
_LARGEST_MEAN = 1e15


class Rates(NamedTuple):
    """The mean hazards of groups of rows, their draws (groups x draws) and the groups' person-years."""

    hazard: Floats
    draws: Floats | None
    person_years: Floats

    def hazard_limits(self, alpha: float) -> Floats:
        """The lower limits in one row, the upper in another."""
        if self.draws is None:
            return np.full((2, len(self.hazard)), np.nan)
        return _quantiles(self.draws, alpha)

    def count_limits(self, alpha: float) -> Floats:
        """Prediction limits for the counts. A sum of Poisson counts is one, so a group needs one draw."""
        if self.draws is None:
            return np.full((2, len(self.hazard)), np.nan)
        means = np.minimum(np.nan_to_num(self.draws) * self.person_years[:, None], _LARGEST_MEAN)
        lower, upper = _quantiles(np.random.default_rng(SEED).poisson(means), alpha)
        return np.array([np.floor(lower), np.ceil(upper)])


def _quantiles(draws: Any, alpha: float) -> Floats:
    """Hazen's quantiles of each row. A sort is several times quicker than np.quantile."""
    ordered = np.sort(draws, axis=1)
    n_draws = ordered.shape[1]
    position = np.clip(np.array([alpha / 2, 1 - alpha / 2]) * n_draws - 0.5, 0, n_draws - 1)
    below = ordered[:, np.floor(position).astype(int)].astype(float)
    above = ordered[:, np.ceil(position).astype(int)].astype(float)
    return (below + (position % 1) * (above - below)).T


@dataclass(frozen=True, eq=False)
class StratumForecast:
    future: Future
    projection: Projection

    @classmethod
    def checked(cls, future: Future, projection: Projection) -> StratumForecast:
        """Refuse a forecast that is not finite, and doubt one that is absurd."""
        if future.offset is not None:
            whole = None if projection.draws is None else projection.draws + future.offset
            projection = replace(projection, hazard=projection.hazard * np.exp(future.offset), draws=whole)
        is_bad = ~np.isfinite(projection.hazard)
        draws = projection.draws
        if draws is not None:
            is_bad |= np.isnan(draws).any(axis=0)
            # Single precision halves the size of a saved forecast, and is far finer than the simulation.
            draws = np.minimum(draws, _LARGEST_LOG_HAZARD).astype(np.float32)
        if is_bad.any():
            ages = np.bincount(future.age_index, is_bad) > 0
            raise DataError(
                f"The forecast is not finite at ages {listed_ages(future.history.age_breaks, ages)}. Try a "
                "shorter horizon, another method, or wider age groups."
            )
        stratum = cls(future, replace(projection, draws=draws))
        doubts = doubt_hazards(future.history, stratum.cell_hazard())
        if draws is not None:
            is_last = future.period_index == future.period_index.max()
            lower, upper = stratum.rates(np.where(is_last, 0, -1), 1).hazard_limits(0.05)[:, 0]
            doubts += doubt_limits(lower, upper)
        return cls(future, replace(stratum.projection, doubts=(*projection.doubts, *doubts)))

    @property
    def notes(self) -> tuple[str, ...]:
        return (*self.projection.notes, *self.future.notes)

    @property
    def doubts(self) -> tuple[str, ...]:
        return (*self.future.doubts, *self.projection.doubts)

    def rows(self) -> Rates:
        draws = self.projection.draws
        hazards = None if draws is None else np.exp(np.ascontiguousarray(draws.T))
        return Rates(self.projection.hazard, hazards, self.future.person_years)

    def cells(self) -> Rates:
        """A group for each cell of the grid, in which covariate patterns are averaged by person-years."""
        return self.rates(self.future.cell, self.future.grid.n_cells)

    def cell_hazard(self) -> Floats:
        """The point forecast as ages x periods."""
        grid = self.future.grid
        return (self._shares(self.future.cell, grid.n_cells) @ self.projection.hazard).reshape(grid.shape)

    def known_rates(self) -> KnownRates:
        """The observed rates, followed by the point forecast."""
        past = rates_of(self.future.history.as_table())
        periods = np.append(past.period_breaks, self.future.grid.breaks["period"][1:])
        hazard = np.concatenate([past.hazard, self.cell_hazard()[None]], axis=2)
        return replace(past, period_breaks=periods, hazard=hazard)

    def rates(self, group: Ints, n_groups: int) -> Rates:
        """The mean hazard of each group of rows, by person-years. Group -1 is left out."""
        rows = np.flatnonzero(group >= 0)
        shares = self._shares(group, n_groups)[:, rows]
        person_years = np.bincount(group[rows], self.future.person_years[rows], n_groups).astype(float)
        draws = self.projection.draws
        hazards = None if draws is None else shares @ np.exp(draws.T[rows])
        return Rates(shares @ self.projection.hazard[rows], hazards, person_years)

    def _shares(self, group: Ints, n_groups: int) -> sparse.csr_array:
        """Each row's share of its group's person-years; in a group that has none, equal shares."""
        rows = np.flatnonzero(group >= 0)
        group, weights = group[rows], self.future.person_years[rows]
        weights = np.where(np.bincount(group, weights)[group] > 0, weights, 1.0)
        shares = weights / np.bincount(group, weights)[group]
        return sparse.csr_array((shares, (group, rows)), shape=(n_groups, len(self.future.cell)))

    def to_state(self) -> dict[str, Any]:
        future = self.future
        return {
            "history": asdict(future.history),
            "periods": future.grid.breaks["period"],
            "cell": future.cell,
            "covariates": future.covariates,
            "person_years": future.person_years,
            "has_exposure": future.has_exposure,
            "hazard": self.projection.hazard,
            "draws": self.projection.draws,
            "notes": self.notes,
            "doubts": self.doubts,
        }

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> StratumForecast:
        history = History(**state["history"])
        future = Future(
            history=history,
            grid=history.future_grid(state["periods"]),
            cell=state["cell"],
            covariates=state["covariates"],
            design=None,
            person_years=state["person_years"],
            has_exposure=state["has_exposure"],
        )
        return cls(future, Projection(state["hazard"], state["draws"], state["notes"], state["doubts"]))
