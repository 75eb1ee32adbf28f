"""The forecast of one stratum, and the limits that follow from its draws."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from apcreg._errors import DataError
from apcreg._typing import Floats, Ints
from apcreg.forecasting.future._doubts import doubt_hazards, doubt_limits
from apcreg.forecasting.future._future import Future
from apcreg.forecasting.future._history import listed_ages
from apcreg.forecasting.future._paths import LARGEST_LOG_HAZARD
from apcreg.forecasting.future._projection import SEED, Projection
from apcreg.forecasting.results._posteriors import FuturePosterior
from apcreg.inference._posterior import mean_by_group
from apcreg.inference._prediction import sample_limits
from apcreg.saving._kinds import restore

# NumPy draws no Poisson count of a much larger mean.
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
        return sample_limits(self.draws, alpha)

    def count_limits(self, alpha: float) -> Floats:
        """Prediction limits for the counts. A sum of Poisson counts is one, so a group needs one draw."""
        if self.draws is None:
            return np.full((2, len(self.hazard)), np.nan)
        means = np.minimum(np.nan_to_num(self.draws) * self.person_years[:, None], _LARGEST_MEAN)
        lower, upper = sample_limits(np.random.default_rng(SEED).poisson(means), alpha)
        return np.array([np.floor(lower), np.ceil(upper)])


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
            draws = np.minimum(draws, LARGEST_LOG_HAZARD).astype(np.float32)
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

    @cached_property
    def posterior(self) -> FuturePosterior:
        return FuturePosterior(self.future, self.projection)

    def __reduce__(self) -> tuple[Any, ...]:
        # The posterior's caches are large, and hold functions.
        return StratumForecast, (self.future, self.projection)

    def rows(self) -> Rates:
        return Rates(self.projection.hazard, self.posterior.rows().sample, self.future.person_years)

    def cell_hazard(self) -> Floats:
        """The point forecast as ages x periods."""
        future = self.future
        shares = mean_by_group(future.cell, future.grid.n_cells, future.person_years)
        return (shares @ self.projection.hazard).reshape(future.grid.shape)

    def rates(self, group: Ints, n_groups: int) -> Rates:
        """The mean hazard of each group of rows, by person-years. Group -1 is left out."""
        rows = np.flatnonzero(group >= 0)
        person_years = np.bincount(group[rows], self.future.person_years[rows], n_groups).astype(float)
        shares = mean_by_group(group, n_groups, self.future.person_years)
        return Rates(
            shares @ self.projection.hazard, self.posterior.rows().summed(shares).sample, person_years
        )

    def to_state(self) -> dict[str, Any]:
        return {
            "future": self.future,
            "paths": self.projection.paths,
            "hazard": self.projection.hazard,
            "draws": self.projection.draws,
            "notes": self.notes,
            "doubts": self.doubts,
        }

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> StratumForecast:
        # In format 2 the future's fields lie among the others, and there are no paths.
        future = state["future"] if "future" in state else restore("Future", state, {})
        fields = (state["hazard"], state["draws"], state["notes"], state["doubts"], state.get("paths"))
        return cls(future, Projection(*fields))
