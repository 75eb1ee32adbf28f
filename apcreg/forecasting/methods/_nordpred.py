"""Nordpred, the method of the Nordic cancer registries.

Moller B, Fekjaer H, Hakulinen T, et al. (2003). Prediction of cancer incidence in the Nordic countries:
empirical comparison of different approaches. Statistics in Medicine 22, 2751-2766.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from apcreg._errors import DataError, check_choice, check_count, is_number
from apcreg._typing import Floats
from apcreg.forecasting.future._future import Future
from apcreg.forecasting.future._history import History, ages_label, from_nearest_age, listed_ages, years_label
from apcreg.forecasting.future._pandemic import starting_in_pandemic
from apcreg.forecasting.future._projection import Projection
from apcreg.forecasting.methods._five_years import WIDTH, FutureGroups, in_five_years
from apcreg.forecasting.methods._nordpred_fit import (
    CURVATURE,
    choose_periods,
    curvature_p_value,
    fit_drift_model,
)
from apcreg.lexis._grid import TOLERANCE

CUT_TREND = (0.0, 0.25, 0.5, 0.75, 0.75)
_LEAST_PERIODS = 3
_USUAL_PERIODS = (4, 5, 6)


def nordpred(
    future: Future,
    *,
    link: str = "power5",
    n_periods: int | Sequence[int] | None = None,
    recent: bool | None = None,
    cut_trend: Sequence[float] = CUT_TREND,
    youngest_fitted: float | None = None,
    youngest_forecast: float | None = None,
) -> Projection:
    """Fit the last periods, choose the slope, and continue it with cuts that grow with the horizon."""
    check_choice("link", link, ("power5", "log"))
    check_choice("recent", recent, (None, True, False))
    history = in_five_years(future.history)
    candidates = _candidate_bases(n_periods, len(history.period_breaks) - 1)
    first_fitted, first_forecast = _youngest_ages(history, youngest_fitted, youngest_forecast)
    groups = FutureGroups.of(future, history)
    cuts = _cuts(cut_trend, groups.period.max() + 1)

    events, exposure = history.events[first_fitted:], history.exposure[first_fitted:]
    n_base = choose_periods(events, exposure, candidates)
    events, exposure = events[:, -n_base:], exposure[:, -n_base:]
    reason = "as asked"
    if recent is None:
        p_value = curvature_p_value(events, exposure)
        recent = p_value < CURVATURE
        reason = f"test of curvature: p = {p_value:.2g}"
    model = fit_drift_model(events, exposure, link)

    rates = np.repeat(_mean_of_last_two(history)[:, None], len(cuts), axis=1)
    modelled = first_forecast + np.flatnonzero(history.events[first_forecast:, -n_base:].any(axis=1))
    rates[modelled] = model.project(cuts, recent, first_forecast - first_fitted)[modelled - first_fitted]
    hazard = groups.spread(rates, future, future.history.last_years(WIDTH * n_base))

    fit = model.regression
    notes = [
        f"Fitted to {years_label(*history.period_breaks[[-n_base - 1, -1]])} and ages "
        f"{ages_label(*history.age_breaks[[first_fitted, -1]])} with the {link} link: deviance "
        f"{fit.deviance:,.2f} on {fit.df_resid} degrees of freedom.",
        f"The slope is that of {'the last two periods' if recent else 'all those years'} ({reason}). It is "
        f"cut by {', '.join(f'{cut:.0%}' for cut in cuts)} in the five-year periods ahead.",
    ]
    if first_forecast:
        young = ages_label(*history.age_breaks[[0, first_forecast]])
        notes.append(f"Ages {young} keep the mean of their last two five-year rates.")
    if hazard.shape != rates.shape:
        notes.append(
            "Nordpred works on five-year cells, counted back from the last year. Each year has the rate of "
            "its period, and the ages within a group differ as they did in the years fitted."
        )
    of_pandemic, doubts = starting_in_pandemic(future.history, history.period_breaks[-2])
    if not fit.converged:
        doubts.append("Nordpred's fit did not converge. Use fewer ages or another method.")
    doubts += _doubt_sparse(history, events, first_fitted, first_forecast)
    is_extinct = np.isin(np.arange(len(rates)), modelled) & (rates == 0).any(axis=1)
    if is_extinct.any():
        doubts.append(f"Nordpred's trend takes ages {listed_ages(history.age_breaks, is_extinct)} to zero.")
    return Projection(hazard.ravel()[future.cell], None, (*notes, *of_pandemic), tuple(doubts))


def _candidate_bases(n_periods: Any, available: int) -> list[int]:
    if available < _LEAST_PERIODS:
        raise DataError(
            f"The history is too short: Nordpred needs {_LEAST_PERIODS} five-year periods, and the table has "
            f"{available}. Add earlier years, or use another method."
        )
    if n_periods is None:
        return sorted({min(count, available) for count in _USUAL_PERIODS})
    given = list(n_periods) if np.ndim(n_periods) and len(n_periods) else [n_periods]
    candidates = sorted({check_count("n_periods", count, _LEAST_PERIODS) for count in given})
    if candidates[-1] > available:
        raise DataError(f"n_periods={n_periods!r} is more than the table's {available} five-year periods.")
    return candidates


def _youngest_ages(history: History, fitted: Any, forecast: Any) -> tuple[int, int]:
    """The numbers of the youngest age group in the fit, and of the youngest that the model forecasts."""
    starts = history.age_breaks[:-1]

    def group(name: str, age: Any) -> int:
        if not is_number(age) or not np.isclose(starts, age, 0, TOLERANCE).any():
            raise DataError(
                f"{name}={age!r} is not the start of a five-year age group. Give an age in years, one of "
                f"{', '.join(f'{start:g}' for start in starts)}."
            )
        return int(np.abs(starts - age).argmin())

    first_forecast = None if forecast is None else group("youngest_forecast", forecast)
    if fitted is not None:
        first_fitted = group("youngest_fitted", fitted)
    elif first_forecast is not None:
        first_fitted = max(first_forecast - 1, 0)
    else:
        # The youngest cohort is one cell, which anchors the drift; the next gives its effect to the unborn.
        last = history.events[:, -1]
        is_usable = (last[:-1] > 0) & (last[1:] > 0)
        first_fitted = int(is_usable.argmax()) if is_usable.any() else len(starts)
    if history.events[first_fitted:, -_LEAST_PERIODS:].any(axis=1).sum() < 2:
        raise DataError(
            "Nordpred needs recent events in at least two neighbouring five-year age groups that are fitted. "
            "Use more ages, or another method."
        )
    if first_forecast is not None and first_forecast < first_fitted:
        raise DataError(f"youngest_forecast={forecast:g} must not be below youngest_fitted={fitted:g}.")
    return first_fitted, first_fitted + 1 if first_forecast is None else first_forecast


def _cuts(cut_trend: Any, n_ahead: int) -> Floats:
    """The share of the slope that is cut in each future period. The last given holds from there on."""
    given = list(cut_trend) if np.ndim(cut_trend) else [cut_trend]
    if not given or not all(is_number(cut) and 0 <= cut <= 1 for cut in given):
        raise DataError(f"cut_trend takes shares from 0 to 1, such as {CUT_TREND}; got {cut_trend!r}.")
    return np.array(given, dtype=float)[np.minimum(np.arange(n_ahead), len(given) - 1)]


def _mean_of_last_two(history: History) -> Floats:
    events, exposure = history.events[:, -2:], history.exposure[:, -2:]
    n_rates = (exposure > 0).sum(axis=1)
    sums = (events / np.where(exposure > 0, exposure, 1.0)).sum(axis=1)
    source = from_nearest_age(n_rates > 0)
    return sums[source] / n_rates[source]


def _doubt_sparse(history: History, events: Floats, first_fitted: int, first_forecast: int) -> list[str]:
    """A cohort without events has no finite effect. That matters if it anchors the drift or is forecast."""
    n_ages, n_periods = events.shape
    cohort = np.arange(n_periods) - np.arange(n_ages)[:, None] + n_ages - 1
    is_empty = np.bincount(cohort.ravel(), events.ravel()) == 0
    forecast = slice(n_periods, len(is_empty) - (first_forecast - first_fitted))
    if is_empty[0]:
        oldest = history.age_breaks[-2]
        remedy = f"Leave out the oldest ages with restrict(age=(None, {oldest:g})), or use another method."
    elif is_empty[-1] or is_empty[forecast].any():
        remedy = "Raise youngest_fitted=, or use another method."
    else:
        return []
    return [f"A cohort that Nordpred's forecast rests on has no events, so it is unreliable. {remedy}"]
