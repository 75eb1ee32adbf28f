"""Follow-up drawn from a known hazard surface."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from apcreg._errors import DataError, check_choice, check_count, check_positive, is_number
from apcreg._typing import Floats, Seed
from apcreg.lexis._grid import MAX_YEAR, TOLERANCE, as_range


def smooth_hazard(age: Any, cohort: Any) -> Floats:
    """The paper's smooth design, constant on 10-year cells of age 0-100 and cohort 1900-2000.

    The log hazard starts at log(0.01) and rises by 2.5 over age and by 0.3 over cohort. Ten times a normal
    density around age 45 and cohort 1945 (variances 50) is added to the hazard. As written, this gives 97%
    events, where the paper reports 91%.
    """
    i = np.clip(np.asarray(age) // 10, 0, 9)
    k = np.clip((np.asarray(cohort) - 1900) // 10, 0, 9)
    bump = 10 * np.exp(-((i - 4) ** 2 + (k - 4) ** 2)) / (100 * np.pi)
    return 0.01 * np.exp(2.5 * i / 9 + 0.3 * k / 9) + bump


def piecewise_hazard(age: Any, cohort: Any) -> Floats:
    """Four constant regions on age 0-100 and cohort 1900-2000.

    The paper gives no values for this design. These are our own, chosen for its 71% events: 0.004 under
    age 40; then 0.035 for cohorts before 1950 and 0.01 for later ones; and 0.025 for those from age 70.
    """
    age, cohort = np.asarray(age), np.asarray(cohort)
    return np.select([age < 40, cohort < 1950, age < 70], [0.004, 0.035, 0.01], 0.025)


def simulate(
    hazard: str | Callable[[Floats, Floats], Any],
    n: int,
    *,
    cohort: tuple[float, float] = (1900, 2000),
    censoring: tuple[float, float] = (75, 100),
    end: float | None = None,
    step: float = 0.25,
    rng: Seed = None,
) -> pd.DataFrame:
    """Simulate one row a person from a hazard surface.

    Parameters
    ----------
    hazard : callable or {"smooth", "piecewise"}
        ``hazard(age, cohort)`` on arrays, in events a year, or one of the paper's designs:
        :func:`smooth_hazard` and :func:`piecewise_hazard`.
    n : int
        The number of people.
    cohort : (low, high)
        Origins are uniform over these calendar years.
    censoring : (low, high)
        The age at censoring is uniform over this range.
    end : float, optional
        The calendar year in which all follow-up stops.
    step : float
        The hazard is held at its midpoint value between consecutive multiples of ``step`` in age and in
        calendar time. Jumps along any such age or period line, or along any cohort, are therefore exact.
    rng : int or Generator, optional
        The default is the seed 0.

    Returns
    -------
    DataFrame
        ``birth``, ``exit`` (decimal years) and ``event`` (0 or 1), for :meth:`LexisTable.from_records`.
    """
    if not callable(hazard):
        designs = {"smooth": smooth_hazard, "piecewise": piecewise_hazard}
        check_choice("hazard", hazard, designs)
        hazard = designs[hazard]
    n, step = check_count("n", n, 1), check_positive("step", step)
    for name, limits, least in (("cohort", cohort, -MAX_YEAR), ("censoring", censoring, 0)):
        low, high = as_range(name, limits)
        if low is None or high is None or not least <= low <= high <= MAX_YEAR:
            raise DataError(
                f"{name}= takes a range (low, high) within {least} to {MAX_YEAR}; got {limits!r}."
            )
    if end is not None and not (is_number(end) and end >= cohort[1]):
        raise DataError(f"end={end!r} must be a year at or after the last origin, {cohort[1]:g}.")
    generator = np.random.default_rng(0 if rng is None else rng)
    birth = generator.uniform(*cohort, n)
    limit = generator.uniform(*censoring, n)
    if end is not None:
        limit = np.minimum(limit, end - birth)
    age = _event_ages(hazard, birth, limit, generator.exponential(size=n), step)
    return pd.DataFrame({"birth": birth, "exit": birth + np.minimum(age, limit), "event": (age <= limit) * 1})


def _event_ages(
    hazard: Callable[..., Any], birth: Floats, limit: Floats, budget: Floats, step: float
) -> Floats:
    """The age at which each cumulative hazard reaches its budget; inf if not by the limit."""
    ages = np.full(len(birth), np.inf)
    people, to_period_line = np.arange(len(birth)), -birth % step
    alive = np.ones(len(birth), dtype=bool)
    for start in step * np.arange(np.ceil(limit.max() / step)):
        alive &= limit > start + TOLERANCE
        if not alive.any():
            break
        people, birth, limit, budget = people[alive], birth[alive], limit[alive], budget[alive]
        to_period_line, alive = to_period_line[alive], alive[alive]
        middle = start + to_period_line
        # A hazard need not be defined where no one is at risk, so empty pieces ask for it here.
        at_risk = (start + np.minimum(limit, start + step)) / 2
        for low, high in ((np.full(len(people), start), middle), (middle, start + step)):
            lived = np.minimum(high, limit) - low > TOLERANCE
            rate = _rates(hazard, np.where(lived, (low + high) / 2, at_risk), birth)
            spent = rate * (high - low)
            dies = alive & (spent > budget)
            ages[people[dies]] = low[dies] + budget[dies] / rate[dies]
            alive &= ~dies
            budget = budget - spent
    return ages


def _rates(hazard: Callable[..., Any], age: Floats, cohort: Floats) -> Floats:
    rate = np.asarray(hazard(age, cohort), dtype=float)
    if rate.shape not in ((), age.shape):
        raise DataError(
            f"hazard() must return a number, or one for each of the ages given; got {rate.shape}."
        )
    rate = np.broadcast_to(rate, age.shape)
    bad = np.flatnonzero(~(np.isfinite(rate) & (rate >= 0)))
    if len(bad):
        raise DataError(
            f"hazard() must be finite and not negative, but is {rate[bad[0]]:g} at age {age[bad[0]]:g} in "
            f"cohort {cohort[bad[0]]:g}."
        )
    return rate
