"""The trend as a forecasting method: its paths, with what they assume and what there is to doubt."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from apcreg._parallel import one_thread
from apcreg.forecasting.future._future import Future
from apcreg.forecasting.future._projection import N_DRAWS, SEED, Projection
from apcreg.forecasting.results._make import ForecastSource
from apcreg.inference._data import ModelData
from apcreg.models.trend._estimate import TrendRequest, estimate_trend
from apcreg.models.trend._fit import TrendFit
from apcreg.models.trend._following import Follower, table_of
from apcreg.models.trend._joined import JoinedPaths
from apcreg.models.trend._notes import cautions
from apcreg.models.trend._outlook import assumptions_made, doubts_of_old_files, doubts_of_the_end
from apcreg.models.trend._paths import Assumptions


def trend_method(
    data: ModelData,
    future: Future,
    *,
    last_change: str = "either",
    changes: bool = True,
    known: Any = (),
    pandemic: bool = True,
    blend: bool = True,
) -> Projection:
    """Fit and forecast."""
    assumptions = Assumptions.of(last_change, blend)
    estimate = estimate_trend(TrendRequest.of(changes, known, pandemic), data)
    return project_trend(TrendFit(data, estimate), assumptions, future)


def trend_source(source: Any, assumptions: Assumptions) -> ForecastSource:
    """How a reference is forecast: a trend by itself, and a table or another fit by a trend of its counts."""
    if isinstance(fit := getattr(source, "_fit", None), TrendFit):
        follower = Follower(partial(trend_source, assumptions=assumptions))
        return ForecastSource(fit.data, partial(project_trend, fit, assumptions), follower)
    data = ModelData.from_table(table_of(source))
    return ForecastSource(data, partial(trend_method, data, **assumptions._asdict()))


def project_trend(fit: TrendFit, assumptions: Assumptions, future: Future) -> Projection:
    paths = JoinedPaths(fit, future, assumptions)
    with one_thread():
        draws = paths.draws(np.random.default_rng(SEED), N_DRAWS, mirrored=True)
        doubts = [
            *(message for message, _ in cautions(fit)),
            *doubts_of_the_end(paths),
            *doubts_of_old_files(paths),
        ]
    return Projection(np.exp(paths.log_hazard), draws, tuple(assumptions_made(paths)), tuple(doubts), paths)
