"""Reasons to doubt a forecast. Each becomes a warning, and a note in the summary."""

import numpy as np

from apcreg._typing import Floats
from apcreg.forecasting.future._history import History, listed_ages, years_label
from apcreg.lexis._doubts import doubt_empty_periods
from apcreg.lexis._grid import TOLERANCE
from apcreg.lexis._table import grid_of

# From one period to the next no population changes by the first factor, nor a large age group by the second.
_POPULATION_JUMP = 1.4
_AGE_GROUP_JUMP = 1.9
_SMALL_GROUP_JUMP = 10
_WELL_FILLED = 1_000
_FEW_PEOPLE = 50
# Ages that hold a smaller share of the events, such as the very oldest, may come and go.
_NEGLIGIBLE = 0.01
# Few diseases have risen tenfold, or fallen a hundredfold, within a forecast's horizon.
_ABSURD_RISE = 10
_ABSURD_FALL = 100
_ABSURD_WIDTH = 100
_RECENT_YEARS = 5
# A last period with less of its neighbour's rate than this, and enough events to tell, looks unfinished.
_INCOMPLETE = 0.6
_ENOUGH_EVENTS = 50


def doubt_history(history: History, until: float, *, follows: bool = False) -> list[str]:
    """If the forecast ``follows`` a reference, it is the length of that one's history that matters."""
    doubts = []
    if history.observed_end < history.end:
        doubts.append(
            f"The table has no exposure after {history.observed_end:g}, but the forecast starts where its "
            f"cells end, at {history.end:g}. To start earlier, fit "
            f"table.restrict(period=(None, {history.observed_end:g}))."
        )
    horizon = until - history.observed_end
    if horizon > max(history.years, history.period_width) + TOLERANCE and not follows:
        doubts.append(
            f"The forecast reaches {horizon:g} years ahead from a history of only {history.years:g}. So far "
            "out, it rests on the method's assumptions and not on the data."
        )
    grid = grid_of(history.as_table())
    empty = doubt_empty_periods(grid, history.events.ravel(), history.exposure.ravel())
    incomplete = _doubt_last_period(history) if history.events[:, history.observed[-1]].any() else []
    return [*doubts, *empty, *incomplete, *doubt_last_population(history)]


def _doubt_last_period(history: History) -> list[str]:
    if len(history.observed) < 2:
        return []
    before, last = history.observed[-2:]
    shared = (history.exposure[:, before] > 0) & (history.exposure[:, last] > 0)
    rates = history.events[shared, before] / history.exposure[shared, before]
    expected = rates @ history.exposure[shared, last]
    observed = history.events[shared, last].sum()
    margin = 3 * np.sqrt(2 * expected)
    if expected < _ENOUGH_EVENTS or observed > min(_INCOMPLETE * expected, expected - margin):
        return []
    start, end = history.period_breaks[last : last + 2]
    return [
        f"The last period, {years_label(start, end)}, has only {observed / expected:.0%} of the events that "
        "the rates before it would give. If its registration is incomplete, leave it out with "
        f"restrict(period=(None, {start:g}))."
    ]


def doubt_population(history: History, periods: Floats, person_years: Floats) -> list[str]:
    """Compare each period of the future ``person_years`` (ages x periods) with the one before it."""
    people = person_years / np.diff(periods)
    earlier = np.column_stack([history.last_people(), people[:, :-1]])
    names = [f"the future period {label}" for label in map(years_label, periods[:-1], periods[1:])]
    names = ["the last observed one", "the first future period", *names[1:]]
    for period in range(people.shape[1]):
        now, before = people[:, period], earlier[:, period]
        if doubt := _doubt_jump(history, now, before, names[period + 1], names[period]):
            return [doubt]
    return []


def _doubt_jump(history: History, people: Floats, before: Floats, name: str, name_before: str) -> str:
    if not before.any():
        return ""
    ratio = people.sum() / before.sum()
    if not 1 / _POPULATION_JUMP < ratio < _POPULATION_JUMP:
        return (
            f"{name.capitalize()} has {ratio:.3g} times the person-years a year of {name_before}. Check that "
            "the future exposure is of the same population and in the same unit, and that it is "
            "person-years: a head count for a five-year period must be multiplied by 5."
        )
    larger, smaller = np.maximum(before, people), np.minimum(before, people)
    vanishes = (people == 0) & (before > _FEW_PEOPLE)
    if vanishes.any():
        return (
            f"At ages {listed_ages(history.age_breaks, vanishes)} {name} has no person-years, though "
            f"{name_before} has. No events are forecast there, and the totals lack those ages. If the 0 "
            "stands for a missing value, fill it in."
        )
    # Small groups, such as the very old, do jump.
    jumps = (larger > _AGE_GROUP_JUMP * smaller) & (larger > max(_WELL_FILLED, 0.2 * before.mean()))
    jumps |= (larger > _SMALL_GROUP_JUMP * smaller) & (larger > _WELL_FILLED)
    if jumps.any():
        return (
            f"At ages {listed_ages(history.age_breaks, jumps)} the person-years a year about double or "
            f"halve, or more, from {name_before} to {name}. Check its age groups and its unit."
        )
    return ""


def doubt_last_population(history: History) -> list[str]:
    """The last period gives the totals their weights, and the change in events its baseline."""
    if len(history.observed) < 2:
        return []
    before, last = history.observed[-2:]
    start, end = history.period_breaks[last : last + 2]
    remedy = f"To leave that period out, use restrict(period=(None, {start:g}))."
    lacking = ~history.exposure[:, last].astype(bool) & (history.last_people() > 0)
    latest_events = history.events[np.arange(len(lacking)), history.last_exposed]
    if latest_events[lacking].sum() > _NEGLIGIBLE * latest_events.sum():
        return [
            f"The last period, {years_label(start, end)}, has no person-years at ages "
            f"{listed_ages(history.age_breaks, lacking)}. The forecast's totals cover those ages, so they do "
            "not compare with that period's. Without future person-years, each age keeps its last known "
            f"population. {remedy}"
        ]
    people = history.exposure / np.diff(history.period_breaks)
    ratio = people[:, last].sum() / people[:, before].sum()
    if history.is_register and not 1 / _POPULATION_JUMP < ratio < _POPULATION_JUMP:
        return [
            f"The last period, {years_label(start, end)}, has {ratio:.3g} times the person-years a year "
            f"of the one before. If it lacks a group or is in another unit, the totals are wrong. {remedy}"
        ]
    return []


def doubt_hazards(history: History, hazard: Floats) -> list[str]:
    """Compare a forecast, as ages x periods, with the recent rates, allowing for their Poisson error."""
    recent = history.last_years(_RECENT_YEARS)
    events, exposure = recent.events.sum(axis=1), recent.exposure.sum(axis=1)
    margin = 2 * np.sqrt(events)
    rises = hazard.max(axis=1) * exposure > _ABSURD_RISE * (events + margin + 3)
    falls = hazard.min(axis=1) * exposure * _ABSURD_FALL < events - margin - 3
    span = years_label(*recent.period_breaks[[0, -1]])
    return [
        f"At ages {listed_ages(history.age_breaks, ages)} the forecast {change} the rates of {span}, which "
        "is hardly plausible. Try a shorter horizon, another method, or wider age groups."
        for ages, change in (
            (rises, f"rises to over {_ABSURD_RISE} times"),
            (falls, f"falls to under 1/{_ABSURD_FALL} of"),
        )
        if ages.any()
    ]


def doubt_limits(lower: float, upper: float) -> list[str]:
    """For the 95% limits of the overall rate in the last period."""
    if upper <= _ABSURD_WIDTH * lower:
        return []
    return [
        f"By the last period the limits of the overall rate are over {_ABSURD_WIDTH} times apart, so the "
        "forecast says little. Use a shorter horizon or a table with more events."
    ]
