"""From a method and the user's ``until=`` and ``exposure=`` to a ``Forecast``."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from apcreg._errors import DataError, FitWarning, errors_headed
from apcreg._parallel import run_all
from apcreg.forecasting.future._exposure import exposure_by_stratum, exposure_of_strata
from apcreg.forecasting.future._future import Future, future_of
from apcreg.forecasting.future._long_term import LongTerm
from apcreg.forecasting.future._projection import Projection
from apcreg.forecasting.results._forecast import Forecast
from apcreg.forecasting.results._stratum import StratumForecast
from apcreg.forecasting.results._sums import NO_FORECAST
from apcreg.inference._data import ModelData
from apcreg.output._strata import gathered, listed_strata, stratum_name, warn_of_the_first
from apcreg.solver._folds import Sample

# Two periods give a slope, but nothing to judge its uncertainty by.
LEAST_PERIODS = 3


class ForecastSource(NamedTuple):
    """One stratum's data, and the method that continues them."""

    data: ModelData
    project: Callable[[Future], Projection]
    follow: Callable[[ModelData, Future], Future] | None = None  # gives the future its reference
    borrows: bool = False  # from other strata, so that it needs neither events nor a history

    def future(self, until: Any, exposure: Any = None) -> Future:
        future = future_of(self.data, until, exposure)
        return future if self.follow is None else self.follow(self.data, future)


class _Task(NamedTuple):
    label: str
    future: Future
    project: Callable[[Future], Projection]
    long_term: LongTerm | None


def make_forecast(
    method: str,
    sources: Mapping[Any, ForecastSource],
    until: Any = None,
    exposure: Any = None,
    *,
    by: Sequence[Any] = (),
    long_term: LongTerm | None = None,
    n_jobs: int | None = None,
    unfitted: Mapping[Any, ModelData] | None = None,
) -> Forecast:
    """Without strata, the one key of ``sources`` is ``()``. All futures are checked before any fit.

    ``unfitted`` holds further strata, which have no events and so no source.
    """
    empty = {
        key: source.data
        for key, source in sources.items()
        if not (source.data.events.any() or source.borrows)
    }
    keys = [key for key in sources if key not in empty]
    if not keys:
        next(iter(empty.values())).require_events()
    empty |= unfitted or {}
    left_out = [f"{NO_FORECAST} {listed_strata(by, list(empty))}."] if empty else []
    if by and exposure is not None:
        parts = {key: source.data for key, source in sources.items()} | empty
        exposure = exposure_of_strata(exposure, by, parts)  # a file is read once
    exposures = exposure_by_stratum(exposure, by, keys) if by else {(): exposure}

    tasks = []
    for key in keys:
        label = stratum_name(by, key)
        with errors_headed(label):
            future = sources[key].future(until, exposures[key])
            if method != "constant" and not sources[key].borrows:
                remedy = "Add earlier years, or use method='constant'."
                future.history.require_periods(LEAST_PERIODS, "a forecast of the trend", remedy)
        future = replace(future, doubts=(*left_out, *future.doubts))
        tasks.append(_Task(label, future, sources[key].project, long_term))
    strata = dict(zip(keys, run_all(_run, tasks, n_jobs if by else 1, "Forecasts"), strict=True))

    # Workers cannot warn, so their doubts come back as text.
    doubts = gathered(by, {key: stratum.doubts for key, stratum in strata.items()})
    warn_of_the_first(doubts, FitWarning, "forecast")
    end = tasks[0].future.grid.breaks["period"][-1]
    eventless = {
        key: _without_events(data, end, exposure, by, key)
        for key, data in empty.items()
        if data.exposure.any()
    }
    return Forecast(method, by, strata, eventless)


def forecast_quietly(method: str, source: ForecastSource, until: float) -> Forecast:
    """Of one stratum, to draw paths from. Its doubts are left for the caller to pass on."""
    stratum = _run(_Task("The reference", source.future(until), source.project, None))
    # Its limits are never shown, and their draws are most of a saved file.
    return Forecast(method, (), {(): replace(stratum, projection=replace(stratum.projection, draws=None))})


def _without_events(
    data: ModelData, until: float, exposure: Any, by: Sequence[Any], key: Any
) -> StratumForecast:
    """A hazard of 0, so that the stratum's people count in sums. The future exposure need not hold them."""
    data = replace(
        data,
        offset=None,
        table=data.at_risk,
        design=None,
        sample=Sample(data.events[None], data.person_years[None]),
    )
    future = future_of(data, until)
    with suppress(DataError):
        future = future_of(data, until, exposure_by_stratum(exposure, by, [key])[key])
    return StratumForecast(future, Projection(np.zeros(len(future.cell))))


def _run(task: _Task) -> StratumForecast:
    with errors_headed(task.label):
        projection = task.project(task.future)
        if task.long_term is not None:
            projection = task.long_term.steer(task.future, projection)
        return StratumForecast.checked(task.future, projection)
