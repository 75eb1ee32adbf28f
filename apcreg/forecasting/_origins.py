"""Where the forecasts of a back-test start and end."""

from typing import Any

import numpy as np

from apcreg._errors import DataError, check_count, is_number
from apcreg.forecasting.future._history import History
from apcreg.forecasting.results._make import LEAST_PERIODS
from apcreg.lexis._grid import TOLERANCE

_MOST_ORIGINS = 1_000


def held_out_periods(history: History, years: float, origins: Any) -> list[tuple[int, int]]:
    """The numbers of the first held-out period and of the one after the last, for the latest origin first."""
    history.require_periods(LEAST_PERIODS + 1, "a back-test", "Add earlier years.")
    breaks = history.period_breaks[: history.observed[-1] + 2]
    # No table has so many origins, so a number among its years is one of them.
    if is_number(origins) and (
        origins > _MOST_ORIGINS or (breaks[0] <= origins <= breaks[-1] and origins > len(breaks))
    ):
        origins = [origins]
    starts = (
        _given_origins(history, origins) if np.ndim(origins) else _rolling_origins(history, years, origins)
    )
    stops = np.minimum(np.searchsorted(breaks, breaks[starts] + years - TOLERANCE), len(breaks) - 1)
    return list(zip(starts, stops.tolist(), strict=True))


def _rolling_origins(history: History, years: float, count: Any) -> list[int]:
    check_count("origins", count, 1)
    breaks, observed = history.period_breaks, history.observed
    earliest = observed[LEAST_PERIODS - 1] + 1

    def last_edge_by(year: float) -> int:
        return int(np.searchsorted(breaks, year + TOLERANCE)) - 1

    starts = [last_edge_by(history.observed_end - years)]
    if starts[0] < earliest:
        raise DataError(
            f"The history is too short: years={years:g} leaves fewer than {LEAST_PERIODS} periods to "
            f"forecast from. Use years={history.observed_end - breaks[earliest]:g} or less."
        )
    while len(starts) < count:
        start = last_edge_by(breaks[starts[-1]] - years / 2)
        if start < earliest or breaks[start] - breaks[observed[0]] < years - TOLERANCE:
            break
        starts.append(start)
    return starts


def _given_origins(history: History, origins: Any) -> list[int]:
    breaks, observed = history.period_breaks, history.observed
    allowed = range(observed[LEAST_PERIODS - 1] + 1, observed[-1] + 1)
    number_of = {round(float(breaks[number]), 6): number for number in allowed}
    if not len(origins) or not all(origin in number_of for origin in origins):
        raise DataError(
            f"origins= takes a count, or years at which a period starts, from {breaks[allowed[0]]:g} to "
            f"{breaks[allowed[-1]]:g}; got {origins!r}."
        )
    return sorted({number_of[origin] for origin in origins}, reverse=True)
