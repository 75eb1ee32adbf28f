"""The future of a reference, which a ratio's forecast follows.

The two err independently: the log hazard of a path is that of a path of the ratio, plus that of one of the
reference's.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from apcreg._errors import DataError
from apcreg._typing import Floats, Ints
from apcreg.forecasting.future._future import Future
from apcreg.forecasting.future._history import History
from apcreg.forecasting.future._pandemic import PANDEMIC_YEARS, pandemic_periods, rates_show_pandemic
from apcreg.forecasting.future._paths import OffsetPaths
from apcreg.forecasting.results._forecast import Forecast
from apcreg.forecasting.results._make import LEAST_PERIODS, ForecastSource, forecast_quietly
from apcreg.inference._data import ModelData
from apcreg.inference._reference import mixed
from apcreg.inference._regridding import Regridding, without_zeros
from apcreg.lexis._grid import TOLERANCE, Grid
from apcreg.lexis._known_rates import KnownRates
from apcreg.lexis._table import LexisTable
from apcreg.models.common._reference import end_of_data, last_year, reference_rates
from apcreg.models.common._results import surface_of
from apcreg.saving._kinds import State

# So many paths at once keep the memory they need small.
_PATHS_AT_ONCE = 250


def forecast_of(source: Any, until: float, source_of: Callable[[Any], ForecastSource]) -> Forecast | None:
    """Of one stratum of a reference. None for known rates, too few periods, or no need of one."""
    if isinstance(source, Forecast | KnownRates):
        return source if isinstance(source, Forecast) else None
    history = History.of(table_of(source))
    if history.end > until - TOLERANCE or len(history.observed) < LEAST_PERIODS:
        return None
    n_periods = np.ceil((until - history.end) / history.period_width - TOLERANCE)
    return forecast_quietly("trend", source_of(source), history.end + n_periods * history.period_width)


def table_of(source: Any) -> LexisTable:
    """The counts of a table or a fit."""
    return source if isinstance(source, LexisTable) else surface_of(source).data.at_risk


@dataclass(frozen=True, eq=False)
class ReferencePaths(OffsetPaths):
    """The names of the fields are part of the file format."""

    _saved_as = "ReferencePaths"

    # For each group of the reference.
    sources: list[Any]
    forecasts: list[Forecast | None]
    shares: Floats  # groups x rows
    year: float  # of the life table that weights the ages within a cell
    grid: Grid
    cell: Ints

    @property
    def observed_until(self) -> float:
        return max(map(_observed_until, self.sources))

    def mean(self, steady: bool = False) -> Floats:
        log_hazards = self._steady if steady else self._whole
        return self._of_rows(log_hazards)

    def errors(self, rng: np.random.Generator, count: int, steady: bool = False) -> Floats:
        sizes = np.diff([*range(0, count, _PATHS_AT_ONCE), count])
        centres = self._steady if steady else self._whole
        blocks = [
            self._of_rows(
                [_drawn(*own, rng, size, steady) for own in zip(centres, self.forecasts, strict=True)]
            )
            for size in sizes
        ]
        return np.vstack(blocks) - self.mean(steady)

    def _of_rows(self, log_hazards: list[Floats]) -> Floats:
        """From ... x ages x periods for each group."""
        carried = [each.carry(own) for each, own in zip(self._regriddings, log_hazards, strict=True)]
        return mixed(self.shares, np.stack(carried, axis=-2)[..., self.cell])

    @cached_property
    def rates(self) -> list[KnownRates]:
        return [reference_rates(*own) for own in zip(self.sources, self.forecasts, strict=True)]

    @cached_property
    def _regriddings(self) -> list[Regridding]:
        return [Regridding.of(rates, self.year, self.grid) for rates in self.rates]

    @cached_property
    def _whole(self) -> list[Floats]:
        return [np.log(without_zeros(rates.hazard[0])) for rates in self.rates]

    @cached_property
    def _steady(self) -> list[Floats]:
        steady = [
            reference_rates(*own, steady=True) for own in zip(self.sources, self.forecasts, strict=True)
        ]
        return [np.log(without_zeros(rates.hazard[0])) for rates in steady]

    def _to_state(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @classmethod
    def _from_state(cls, state: State, namespace: Mapping[str, Any]) -> ReferencePaths:
        return cls(**state)


def _observed_until(source: Any) -> float:
    """Known rates do not say where their projection starts, but a pandemic in them was observed."""
    if not isinstance(source, KnownRates):
        return end_of_data(source)
    if not rates_show_pandemic(source):
        return -np.inf
    return float(source.period_breaks[1:][pandemic_periods(source.period_breaks)][-1])


def _drawn(
    log_hazard: Floats, forecast: Forecast | None, rng: np.random.Generator, count: int, steady: bool
) -> Floats:
    """Paths x ages x periods. Only the periods of a forecast that has limits vary."""
    paths = np.tile(log_hazard, (count, 1, 1))
    if forecast is None or not _has_limits(forecast):
        return paths
    later = forecast._only.posterior
    posterior = later.steady() if steady and later.projection.paths is not None else later
    with np.errstate(divide="ignore"):
        drawn = np.log(np.vstack(list(posterior.cells().draws(count, rng))))
    n_later = later.grid.shape[1]
    drawn = drawn.reshape(count, *posterior.grid.shape)[..., -n_later:]
    np.copyto(paths[..., -n_later:], drawn, where=np.isfinite(drawn))
    return paths


def _has_limits(forecast: Forecast) -> bool:
    projection = forecast._only.projection
    return projection.draws is not None or projection.paths is not None


class Follower:
    """Gives each stratum's future its reference. Strata that share one have it forecast once."""

    def __init__(self, source_of: Callable[[Any], ForecastSource]) -> None:
        self._source_of = source_of
        self._done: dict[tuple[int, float], Forecast | None] = {}

    def __call__(self, data: ModelData, future: Future) -> Future:
        reference = data.reference
        if reference is None:
            return future
        until = float(future.grid.breaks["period"][-1])
        for source in reference.sources:
            if (id(source), until) not in self._done:
                self._done[id(source), until] = forecast_of(source, until, self._source_of)
        forecasts = [self._done[id(source), until] for source in reference.sources]

        history = future.history
        is_last = data.grid.index["period"] == history.last_exposed[data.grid.index["age"]]
        people = [np.bincount(data.grid.index["age"], own * is_last) for own in reference.person_years]
        shares = reference.shares(future.covariates, np.array(people, dtype=float)[:, future.age_index])
        if np.isnan(shares).any():
            raise DataError("The future has a group that the fitted data, and so their reference, lack.")
        paths = ReferencePaths(
            reference.sources, forecasts, shares, last_year(data.grid), future.grid, future.cell
        )
        doubts = [
            doubt
            for rates, forecast in zip(paths.rates, forecasts, strict=True)
            for doubt in _doubts(rates, forecast, until, reference.has_trend)
        ]
        return replace(
            future,
            offset=paths.mean(),
            reference=paths,
            notes=(*future.notes, _assumption(forecasts[0], reference.has_trend)),
            doubts=(*future.doubts, *dict.fromkeys(doubts)),
        )


def _doubts(rates: KnownRates, forecast: Forecast | None, until: float, has_trend: bool) -> list[str]:
    end = rates.period_breaks[-1]
    if end > until - TOLERANCE or not has_trend:
        return [] if forecast is None else [f"The reference: {doubt}" for doubt in forecast._only.doubts]
    if forecast is not None:
        raise DataError(
            f"The reference is a forecast that ends at {end:g}. Make it with until={until:g}, or give its "
            f"fit as the reference; or end this forecast at until={end:g}."
        )
    doubts = [
        f"The reference ends at {end:g} and its last rates are held, so the trend that it carried stops. "
        "Give rates that reach further or, as the reference, a table of its events and exposure."
    ]
    if pandemic_periods(rates.period_breaks)[-1] and rates_show_pandemic(rates):
        doubts.append(
            "The reference's last rates are those of the pandemic, which then never ends, even under a "
            "long-term rate. Give a table of its events and exposure, whose forecast sets those years "
            f"aside, or only its rates before {PANDEMIC_YEARS[0]:g}."
        )
    return doubts


def _assumption(forecast: Forecast | None, has_trend: bool) -> str:
    if not has_trend:
        return "The reference is a fixed standard, so all change with time is the ratio's."
    if forecast is None or not _has_limits(forecast):
        return "The hazards are the reference's, taken as known, times the ratio's forecast."
    return (
        f"The hazards are the reference's forecast ({forecast.method}) times the ratio's, and the limits "
        "have the uncertainty of both."
    )
