"""People followed from an origin, and the background hazard along their life lines."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from apcreg._typing import Floats, Ints, Mask
from apcreg.lexis._grid import TOLERANCE
from apcreg.lexis._known_rates import KnownRates, hazard_at, nearest_interval

CENSORED = -1


def cells_crossed(
    age_breaks: Floats, period_breaks: Floats, ages: Floats, years: Floats, start: Floats, end: Floats
) -> Iterator[tuple[Ints, Floats, Floats, Ints, Ints]]:
    """Everyone's first cell, then everyone's second, and so on. The outer intervals go on for ever.

    Each step gives the people, the times at which they enter and leave the cell, and its age and period.
    ``ages`` and ``years`` are where they stand at the time 0.
    """
    next_age = np.append(age_breaks[1:-1], np.inf)
    next_year = np.append(period_breaks[1:-1], np.inf)
    person = np.flatnonzero(start < end)
    now = start[person]
    age = nearest_interval(age_breaks, ages[person] + now)
    period = nearest_interval(period_breaks, years[person] + now)
    while len(person):
        birthday = next_age[age] - ages[person]
        new_year = next_year[period] - years[person]
        last = end[person]
        stop = np.minimum(birthday, new_year)
        # Rounding must not leave a sliver in the next cell, nor a death there.
        goes_on = stop < last - TOLERANCE
        stop = np.where(goes_on, stop, last)
        yield person, now, stop, age, period
        age = (age + (birthday <= stop + TOLERANCE))[goes_on]
        period = (period + (new_year <= stop + TOLERANCE))[goes_on]
        person, now = person[goes_on], stop[goes_on]


class Stretches(NamedTuple):
    """Stretches of time since the origin in which a person's background hazard is constant."""

    person: Ints
    start: Floats
    end: Floats
    hazard: Floats


@dataclass(frozen=True, eq=False)
class LifeTablePlaces:
    """The life table of each person, and where they stand in it at their origin."""

    rates: KnownRates
    stratum: Ints
    age: Floats
    year: Floats

    def take(self, rows: Ints | Mask) -> LifeTablePlaces:
        return LifeTablePlaces(self.rates, self.stratum[rows], self.age[rows], self.year[rows])

    def at(self, time: Floats) -> Floats:
        return hazard_at(self.rates, self.stratum, self.age + time, self.year + time)

    def pieces(self, start: Floats, end: Floats) -> Iterator[Stretches]:
        breaks = self.rates.age_breaks, self.rates.period_breaks
        for person, first, last, age, period in cells_crossed(*breaks, self.age, self.year, start, end):
            yield Stretches(person, first, last, self.rates.hazard[self.stratum[person], age, period])

    def integral(self, start: Floats, end: Floats) -> Floats:
        total = np.zeros(len(start))
        for piece in self.pieces(start, end):
            total[piece.person] += piece.hazard * (piece.end - piece.start)
        return total


@dataclass(frozen=True, eq=False)
class People:
    """Each is at risk after ``start`` and up to ``end``, in years since the calendar time ``origin``."""

    row: Ints  # of the records' frame
    origin: Floats
    start: Floats
    end: Floats
    cause: Ints  # a place in ``causes``, or CENSORED
    causes: tuple[Any, ...]
    age: Floats | None = None  # at the origin
    background: LifeTablePlaces | None = None

    def __len__(self) -> int:
        return len(self.row)

    @property
    def event(self) -> Mask:
        return self.cause != CENSORED

    def take(self, rows: Ints | Mask) -> People:
        return People(
            self.row[rows],
            self.origin[rows],
            self.start[rows],
            self.end[rows],
            self.cause[rows],
            self.causes,
            None if self.age is None else self.age[rows],
            None if self.background is None else self.background.take(rows),
        )

    def between(self, first: Floats | float, last: Floats | float) -> People:
        """The follow-up between two times since the origin, of those who have any."""
        start, end = np.maximum(self.start, first), np.minimum(self.end, last)
        cause = np.where(self.end <= last, self.cause, CENSORED)
        return replace(self, start=start, end=end, cause=cause).take(start < end)

    def in_years(self, first: float, last: float) -> People:
        """The follow-up between two calendar times."""
        # Days since the origin and decimal years can disagree by a day.
        is_cut = (self.origin + self.end).max() > last + 1 / 365
        return self.between(first - self.origin, last - self.origin if is_cut else np.inf)
