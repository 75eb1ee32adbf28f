"""Which strata of a forecast enter each sum, and whose people they are."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from apcreg._errors import DataWarning, warn
from apcreg.forecasting.results._stratum import StratumForecast
from apcreg.lexis._counts import Counts
from apcreg.lexis._pooling import Pooling, plan_pooling
from apcreg.lexis._table import grid_of
from apcreg.output._strata import listed_strata, stratum_values

NO_FORECAST = "There are no events, and so no forecast, for"


class Addends(NamedTuple):
    """The strata of one sum, and the number of each one's population."""

    labels: dict[Any, Any]
    strata: list[StratumForecast]
    population: list[int]


def addends(
    by: Sequence[Any],
    strata: Mapping[Any, StratumForecast],
    eventless: Mapping[Any, StratumForecast] | None,
    kept: Sequence[Any],
    shared_exposure: bool | None,
) -> list[Addends]:
    """A sum for each value of the ``kept`` columns that has a forecast. It is what ``pool()`` would add."""
    over = [name for name in by if name not in kept]
    every = {**strata, **(eventless or {})}
    plan = pooling_of(by, every, shared_exposure, over)
    sums: dict[tuple[Any, ...], Addends] = {}
    peopled, assumed = set(), []
    for number, (key, stratum) in enumerate(every.items()):
        labels = {name: value for name, value in stratum_values(by, key).items() if name in kept}
        place, population = tuple(labels.values()), int(plan.population[number])
        if not plan.is_counted[number] or (key not in strata and place not in sums):
            continue
        own = sums.setdefault(place, Addends(labels, [], []))
        if key not in strata and own.strata[0].future.has_exposure and not stratum.future.has_exposure:
            if population in peopled:
                continue
            assumed.append(key)
        own.strata.append(stratum)
        own.population.append(population)
        peopled.add(population)

    doubts = list(plan.doubts)
    if assumed:
        doubts.append(
            f"The future exposure lacks {listed_strata(by, assumed)}, without events, so the totals take its "
            "last observed population. Add its rows to exposure=."
        )
    if over and eventless is None and any(NO_FORECAST in text for text in next(iter(strata.values())).doubts):
        doubts.append(
            "This saved forecast lacks the people of the strata without events, so the rate of a sum may be "
            "too high. Make the forecast again."
        )
    for doubt in doubts:
        warn(doubt, DataWarning)
    return list(sums.values())


def pooling_of(
    by: Sequence[Any],
    strata: Mapping[Any, StratumForecast],
    shared_exposure: bool | None = None,
    over: Sequence[Any] | None = None,
) -> Pooling:
    """How the strata add up, to judge by their observed years."""
    histories = [stratum.future.history for stratum in strata.values()]
    counts = Counts(
        grid_of(histories[0].as_table()),
        np.array([[history.events.ravel() for history in histories]]),
        np.array([[history.exposure.ravel() for history in histories]]),
        pd.DataFrame([stratum_values(by, key) for key in strata], index=range(len(strata))),
    )
    return plan_pooling(counts, shared_exposure, over)
