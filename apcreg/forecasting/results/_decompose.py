"""The change in the number of events, split into risk, population size and ageing."""

from typing import Any

import numpy as np
import pandas as pd

from apcreg._errors import DataError
from apcreg.forecasting.results._stratum import StratumForecast
from apcreg.lexis._grid import intervals_within, whole_if_possible


def decompose(stratum: StratumForecast, baseline: Any) -> pd.DataFrame:
    """Go from the baseline's events to the forecast in three steps, changing one thing in each.

    1. The population grows to its future size, with the baseline's age structure and rates.
    2. It takes its future age structure.
    3. The rates become those of the forecast.

    The third step is the "change due to risk" of Moller et al. (2003), and the first two split their
    "change due to population" as Bashir and Esteve (2000) do.
    """
    future, history = stratum.future, stratum.future.history
    if not future.has_exposure:
        raise DataError("Numbers of events need future person-years. Make the forecast with exposure=.")
    if baseline is None:
        baseline = tuple(history.period_breaks[history.observed[-1] :][:2])
    chosen = intervals_within(history.period_breaks, baseline, "baseline") & history.exposure.any(axis=0)
    if not chosen.any():
        raise DataError(f"The table has no exposure in baseline={baseline!r}. Choose observed years.")
    events = history.events[:, chosen].sum(axis=1, keepdims=True)
    exposure = history.exposure[:, chosen].sum(axis=1, keepdims=True)
    person_years = future.by_cell(future.person_years)
    hazard = stratum.cell_hazard()
    # An age that the baseline lacks has no change of risk to show.
    baseline_rates = np.divide(events, exposure, out=hazard.copy(), where=exposure > 0)

    periods = future.grid.breaks["period"]
    unchanged = events.sum() * np.diff(periods) / np.diff(history.period_breaks)[chosen].sum()
    grown = events.sum() * person_years.sum(axis=0) / exposure.sum()
    aged = (baseline_rates * person_years).sum(axis=0)
    forecast = (hazard * person_years).sum(axis=0)
    return pd.DataFrame(
        {
            "period": whole_if_possible(periods[:-1]),
            "baseline": unchanged,
            "events": forecast,
            "change": forecast - unchanged,
            "risk": forecast - aged,
            "population_size": grown - unchanged,
            "ageing": aged - grown,
        }
    )
