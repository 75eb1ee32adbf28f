"""The Lee-Carter model, fitted by Poisson likelihood.

Lee RD, Carter LR (1992). Modeling and forecasting U.S. mortality. JASA 87, 659-671.
Brouhns N, Denuit M, Vermunt JK (2002). A Poisson log-bilinear regression approach to the construction of
projected lifetables. Insurance: Mathematics and Economics 31, 373-393.
"""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from apcreg._errors import DataError, check_choice, check_flag, check_positive
from apcreg._typing import Floats, Ints
from apcreg.forecasting.future._future import Future
from apcreg.forecasting.future._history import from_nearest_age, listed_ages, years_label
from apcreg.forecasting.future._pandemic import starting_in_pandemic
from apcreg.forecasting.future._paths import Paths
from apcreg.forecasting.future._projection import N_DRAWS, SEED, Projection
from apcreg.lexis._grid import whole_if_possible
from apcreg.saving._kinds import State
from apcreg.solver._likelihood import Poisson

_LEAST_PERIODS = 3
# An age with events in fewer periods has no finite b: it can fit those periods and give zero to the rest.
_LEAST_PERIODS_WITH_EVENTS = 3
_MOST_SWEEPS = 2_000
_TOLERANCE = 1e-9
# Newton's step overshoots far from the optimum, so no log rate moves further than this at once.
_LARGEST_STEP = 1.0


class LeeCarterFit(NamedTuple):
    """log rate = a[age] + b[age] k[period], with sum(b) = 1 and sum(k) = 0."""

    a: Floats
    b: Floats
    k: Floats
    deviance: float
    converged: bool


@dataclass(frozen=True, eq=False)
class LeeCarterPaths(Paths):
    """A row's log hazard is ``log_start + slope * (k - its last value)``, at ``ahead[period]`` years on."""

    _saved_as = "LeeCarterPaths"

    log_start: Floats
    slope: Floats
    period: Ints
    ahead: Floats
    drift: float
    variance: float
    drift_variance: float
    by_age: pd.DataFrame  # a and b
    by_period: pd.DataFrame  # k

    def draws(self, rng: np.random.Generator, count: int, *, exact: bool = False) -> Floats:
        """If ``exact``, the draws of each time are moved, in their order, to the normal's quantiles.

        So the limits of a cell are the textbook's, without simulation error.
        """
        steps = rng.standard_normal((count, len(self.ahead)))
        errors = np.cumsum(steps * np.sqrt(self.variance * np.diff(self.ahead, prepend=0)), axis=1)
        errors += np.sqrt(self.drift_variance) * rng.standard_normal((count, 1)) * self.ahead
        if exact:
            ranks = errors.argsort(axis=0).argsort(axis=0)
            variances = self.variance * self.ahead + self.drift_variance * self.ahead**2
            errors = special.ndtri((ranks + 0.5) / count) * np.sqrt(variances)
        return self.log_start + self.slope * (self.drift * self.ahead + errors)[:, self.period]

    def parameters(self) -> dict[str, Any]:
        series = {name: values.copy() for name, values in (*self.by_age.items(), *self.by_period.items())}
        return {**series, "drift": self.drift, "variance": self.variance}

    def _to_state(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def _from_state(cls, state: State, namespace: Mapping[str, Any]) -> "LeeCarterPaths":
        return cls(**state)


def lee_carter(
    future: Future,
    *,
    base_years: float | None = None,
    jump_off: str = "fitted",
    uncertain_drift: bool = False,
) -> Projection:
    """Continue k as a random walk with drift. By custom, only the walk's future steps are uncertain."""
    check_flag("uncertain_drift", uncertain_drift)
    check_choice("jump_off", jump_off, ("fitted", "observed"))
    history = future.history
    base = history.last_years(
        history.years if base_years is None else check_positive("base_years", base_years)
    )
    is_fitted = (base.events > 0).sum(axis=1) >= _LEAST_PERIODS_WITH_EVENTS
    has_events = base.events[is_fitted].any(axis=0)
    if has_events.sum() < _LEAST_PERIODS:
        raise DataError(
            f"Lee-Carter needs an age with events in {_LEAST_PERIODS} periods, and "
            f"{years_label(*base.period_breaks[[0, -1]])} has none. Use more years, wider age groups or "
            "another method."
        )
    events, exposure = (x[is_fitted][:, has_events] for x in (base.events, base.exposure))
    fit = fit_lee_carter(events, exposure)
    times = _middles(base.period_breaks)[has_events]
    drift, variance = random_walk(fit.k, times)

    # Ages that are not fitted keep their mean rate.
    source = from_nearest_age(base.exposure.sum(axis=1) > 0)
    start = base.events.sum(axis=1)[source] / base.exposure.sum(axis=1)[source]
    start[is_fitted] = np.exp(fit.a + fit.b * fit.k[-1])
    if jump_off == "observed":
        # A rate of zero would stay zero for ever, so those ages start from the fit.
        is_seen = np.flatnonzero(events[:, -1] > 0)
        start[np.flatnonzero(is_fitted)[is_seen]] = events[is_seen, -1] / exposure[is_seen, -1]
    b = np.zeros(len(start))
    b[is_fitted] = fit.b

    ahead = _middles(future.grid.breaks["period"]) - times[-1]
    age, period = future.age_index, future.period_index
    with np.errstate(divide="ignore", over="ignore"):
        hazard = start[age] * np.exp(b[age] * drift * ahead[period])
        log_start = np.log(start)
    a = log_start.copy()
    a[is_fitted] = fit.a
    ages = pd.Index(whole_if_possible(base.age_breaks[:-1]), name="age")
    periods = pd.Index(whole_if_possible(base.period_breaks[:-1])[has_events], name="period")
    paths = LeeCarterPaths(
        log_start=log_start[age],
        slope=b[age],
        period=period,
        ahead=ahead,
        drift=float(drift),
        variance=float(variance),
        # The drift is the mean of the yearly steps.
        drift_variance=float(variance / np.ptp(times)) if uncertain_drift else 0.0,
        by_age=pd.DataFrame({"a": a, "b": b}, index=ages),
        by_period=pd.DataFrame({"k": fit.k}, index=periods),
    )
    draws = paths.draws(np.random.default_rng(SEED), N_DRAWS, exact=True)

    notes = [
        f"Fitted to {years_label(*base.period_breaks[[0, -1]])}: deviance {fit.deviance:,.2f}. The index k "
        f"is a random walk with drift {drift:.4g} and variance {variance:.4g} a year, continued from the "
        f"{jump_off} rates of the last period.",
        "The limits allow for the walk's future steps and for error in its drift, but not in the model."
        if uncertain_drift
        else "The limits allow for the walk's future steps, but not for error in the model or in its drift.",
    ]
    if not is_fitted.all():
        sparse = listed_ages(base.age_breaks, ~is_fitted)
        notes.append(f"Ages {sparse} have too few events for a trend, and keep their mean rate.")
    of_pandemic, doubts = starting_in_pandemic(history, base.period_breaks[-2])
    if not fit.converged:
        doubts.append("Lee-Carter's fit did not converge. Use wider age groups or another method.")
    if not has_events[base.observed].all():
        doubts.append("Periods without events are left out of Lee-Carter's fit, so its rates are too high.")
    return Projection(hazard, draws, (*notes, *of_pandemic), tuple(doubts), paths)


def fit_lee_carter(events: Floats, exposure: Floats) -> LeeCarterFit:
    """Maximize the likelihood by sweeps: a exactly, then one Newton step for k, then one for b."""
    n_ages, n_periods = events.shape
    a = np.log(events.sum(axis=1) / exposure.sum(axis=1))
    b = np.ones(n_ages)
    k = np.zeros(n_periods)

    def means() -> Floats:
        return Poisson(events, exposure).mean(a[:, None] + np.outer(b, k))

    def newton_step(observed: Floats, mean: Floats, other: Floats) -> Floats:
        step = (observed - mean) @ other / np.maximum(mean @ other**2, np.finfo(float).tiny)
        return step / np.maximum(np.abs(step) * np.abs(other).max() / _LARGEST_STEP, 1)

    converged = False
    for _ in range(_MOST_SWEEPS):
        before = np.outer(b, k)
        k = k + newton_step(events.T, means().T, b)
        a = a + b * k.mean()
        k = k - k.mean()
        if np.ptp(k) > _TOLERANCE:
            b = b + newton_step(events, means(), k)
        a = a + np.log(events.sum(axis=1) / means().sum(axis=1))
        if converged := bool(np.abs(np.outer(b, k) - before).max() < _TOLERANCE):
            break
    deviance = 2 * float(special.kl_div(events, means()).sum())
    return LeeCarterFit(a, b / b.sum(), k * b.sum(), deviance, converged)


def random_walk(k: Floats, times: Floats) -> tuple[float, float]:
    """The drift and the variance of a year's step, from a walk seen at these times."""
    steps, lengths = np.diff(k), np.diff(times)
    drift = steps.sum() / lengths.sum()
    return drift, ((steps - drift * lengths) ** 2 / lengths).sum() / (len(steps) - 1)


def _middles(breaks: Floats) -> Floats:
    return (breaks[:-1] + breaks[1:]) / 2
