"""The pandemic of 2020-22, for the methods and the rates that make no allowance for it."""

import numpy as np
from scipy import special

from apcreg._typing import Floats, Mask
from apcreg.forecasting.future._history import History, years_label
from apcreg.lexis._grid import TOLERANCE
from apcreg.lexis._known_rates import KnownRates

PANDEMIC_YEARS = (2020.0, 2023.0)
# An axis that leaves this range counts something else than calendar years, such as days.
CALENDAR_YEARS = (1400.0, 2300.0)
# The pandemic is set against the line of so many years before it, or of so many periods if that is longer.
_LINE_YEARS = 10
_LINE_PERIODS = 4
_FEWEST_PERIODS = 3
# It shows if one of its periods is off that line by this much, on the log scale, and beyond this quantile.
_NOTABLE = 0.03
_QUANTILE = 0.99
# Known rates have no chance error, as if they were those of so many people.
_COUNTLESS = 1e12


def pandemic_periods(breaks: Floats) -> Mask:
    """Those that hold some of its time."""
    is_calendar = CALENDAR_YEARS[0] <= breaks[0] and breaks[-1] <= CALENDAR_YEARS[1]
    first, last = PANDEMIC_YEARS
    return is_calendar & (breaks[1:] > first + TOLERANCE) & (breaks[:-1] < last - TOLERANCE)


def pandemic_shows(history: History) -> bool:
    """Whether a period of it lies outside the prediction limits of the earlier, age-adjusted log rates.

    With too few earlier periods to tell, it does not show.
    """
    breaks, observed = history.period_breaks, history.observed
    during = observed[pandemic_periods(breaks)[observed]]
    if not len(during):
        return False
    before = observed[observed < during[0]]
    n_recent = np.sum(breaks[before] > breaks[during[0]] - _LINE_YEARS - TOLERANCE)
    before = before[-max(n_recent, _LINE_PERIODS) :]
    if len(before) < _FEWEST_PERIODS:
        return False

    exposure = history.exposure[:, before].sum(axis=1)
    has_rate = exposure > 0
    rates = history.events[has_rate][:, before].sum(axis=1) / exposure[has_rate]
    # Half an event keeps the log of an empty period finite.
    events = history.events[has_rate].sum(axis=0) + 0.5
    expected = rates @ history.exposure[has_rate] + 0.5
    level = np.log(events / expected)

    time = (breaks[:-1] + breaks[1:]) / 2
    time -= time[before].mean()
    departure = level - np.polyval(np.polyfit(time[before], level[before], 1), time)
    df = len(before) - 2
    variance = np.maximum(np.sum(departure[before] ** 2) / df, 1 / expected[during])
    leverage = 1 / len(before) + time[during] ** 2 / np.sum(time[before] ** 2)
    margin = special.stdtrit(df, _QUANTILE) * np.sqrt(variance * (1 + leverage))
    return bool(np.any(np.abs(departure[during]) > np.maximum(margin, _NOTABLE)))


def rates_show_pandemic(rates: KnownRates) -> bool:
    """Of one stratum, whose ages weigh as in its life table. A projection made before 2020 shows none."""
    if not pandemic_periods(rates.period_breaks).any():
        return False
    is_known = np.isfinite(rates.hazard[0])
    hazard = np.where(is_known, rates.hazard[0], 0.0)
    steps = hazard.mean(axis=1)[:-1] * np.diff(rates.age_breaks)[:-1]
    people = _COUNTLESS * np.exp(-np.append(0.0, np.cumsum(steps)))[:, None] * is_known
    return pandemic_shows(History(rates.age_breaks, rates.period_breaks, hazard * people, people))


def starting_in_pandemic(history: History, since: float) -> tuple[list[str], list[str]]:
    """The notes and the doubts of a method whose level is that of the years ``since`` then."""
    breaks = history.period_breaks[: history.observed[-1] + 2]
    if not pandemic_periods(breaks)[breaks[1:] > since + TOLERANCE].any():
        return [], []
    start = (
        f"The forecast starts from the rates of {years_label(since, breaks[-1])}, and so keeps whatever the "
        f"pandemic of {years_label(*PANDEMIC_YEARS)} did to them."
    )
    if not pandemic_shows(history):
        return [start], []
    return [], [f"{start} Use method='trend', which sets those years aside, or {_remedy(history)}."]


def doubt_held_out_pandemic(history: History, held_out: list[int]) -> list[str]:
    if not pandemic_periods(history.period_breaks)[held_out].any() or not pandemic_shows(history):
        return []
    return [
        f"The held-out years reach into the pandemic of {years_label(*PANDEMIC_YEARS)}, which no method "
        "foresees, so the scores favour those that erred in its direction. For a fair test, "
        f"{_remedy(history)}."
    ]


def _remedy(history: History) -> str:
    start = history.period_breaks[pandemic_periods(history.period_breaks).argmax()]
    return f"end the table before it with restrict(period=(None, {start:g}))"
