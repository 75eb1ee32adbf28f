"""Follow-up cut into episodes, on a grid of time since the origin by year."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from apcreg._errors import DataError, check_positive, is_number, plural
from apcreg._typing import Floats, Ints, Mask
from apcreg.lexis._dropped import Dropped, dropped_frame, leave_out
from apcreg.lexis._grid import TOLERANCE, Grid, as_breaks, check_span, interval_of, whole_if_possible
from apcreg.lexis._known_rates import ALL_YEARS
from apcreg.lexis._people import CENSORED, People, cells_crossed

AGE_AT_ORIGIN = "age_at_origin"
_A_DAY = 1 / 365


@dataclass(frozen=True, eq=False, repr=False)
class Episodes:
    """Each person's follow-up in each cell of a grid, as :meth:`Records.split` returns it.

    Pass them as the data of any model's ``from_formula``. Formulas see the columns of :meth:`to_frame`.
    """

    _frame: pd.DataFrame
    _people: People  # with the follow-up and the events that count
    _grid: Grid  # its age is the time since the origin, and its cohort the year of origin
    _axes: dict[str, str]  # what the user calls the axes that were split
    _person: Ints
    _cell: Ints
    _start: Floats
    _end: Floats
    _cause: tuple[Any, ...] | None
    _dates: tuple[Any, ...]  # the columns that hold a person's dates
    _outcomes: tuple[Any, ...]  # and those of the status and the length of follow-up
    _dropped: tuple[Dropped, ...]

    def __len__(self) -> int:
        return len(self._person)

    @property
    def dropped(self) -> pd.DataFrame:
        """What was left out of the records and of these episodes."""
        return dropped_frame(self._dropped)

    def to_frame(self) -> pd.DataFrame:
        """A row an episode, with its person's index and columns.

        ``time`` and ``year`` or ``period`` are the lower edges of its cell; where the split is not by
        ``year``, that is the calendar year of the origin. Then come ``age_at_origin``, ``events`` and
        ``exposure``. With a background, ``expected`` is the deaths that it gives, and ``background`` its
        hazard at the episode's end. These replace any of the records' columns of the same name.
        """
        frame = self._variables([*self._own_names, *self._frame.columns])
        frame.index = self._frame.index[self._people.row[self._person]]
        frame = frame.assign(events=self._events.astype(int), exposure=self._end - self._start)
        if self._people.background is not None:
            frame["expected"], frame["background"] = self._background()
        return frame

    @property
    def _own_names(self) -> list[str]:
        ages = [] if self._people.age is None else [AGE_AT_ORIGIN]
        return list(dict.fromkeys([*self._axes.values(), "year", *ages]))

    @property
    def _events(self) -> Mask:
        return self._people.event[self._person] & (self._end == self._people.end[self._person])

    def _background(self) -> tuple[Floats, Floats]:
        assert self._people.background is not None
        background = self._people.background.take(self._person)
        return background.integral(self._start, self._end), background.at(self._end)

    def _variables(self, names: Sequence[Any]) -> pd.DataFrame:
        """Of each episode."""
        own = {name: axis for axis, name in self._axes.items()}
        columns = {}
        for name in dict.fromkeys(names):
            if name in own:
                columns[name] = whole_if_possible(self._grid.lower(own[name]))[self._cell]
            elif name == "year":
                columns[name] = np.floor(self._people.origin).astype(np.int64)[self._person]
            elif name == AGE_AT_ORIGIN and self._people.age is not None:
                columns[name] = self._people.age[self._person]
            else:
                columns[name] = self._frame[name].array.take(self._people.row[self._person])
        return pd.DataFrame(columns, index=pd.RangeIndex(len(self)))

    def __repr__(self) -> str:
        hazard = hazard_name(self._people.background is not None, self._cause).lower()
        people, events = plural(len(self._people), "record"), plural(int(self._events.sum()), "event")
        return f"<Episodes: {len(self):,} of {people}; {self._grid.describe()}; {events}; for the {hazard}>"


def hazard_name(is_excess: bool, cause: Sequence[Any] | None) -> str:
    if cause is not None:
        return f"Hazard of cause {' or '.join(map(str, cause))}"
    return "Excess hazard" if is_excess else "Hazard"


def split_people(
    people: People, time: Any, year: Any, period: Any, origin: str
) -> tuple[People, Grid, dict[str, str], list[Any], list[Dropped]]:
    """The people within the breaks, the grid, its axes, the episodes, and what lies outside."""
    if year is not None and period is not None:
        raise DataError("Give either year= (of the origin) or period= (calendar time), and not both.")
    times = _breaks("time", time, 0.0, people.end.max() - _A_DAY)
    if times[0] < 0:
        raise DataError(f"time= counts from the origin, so its breaks cannot start at {times[0]:g}.")
    inside = people.between(times[0], np.inf if is_number(time) else times[-1])
    axes = {"age": "time"}
    if len(inside) and period is not None:
        calendar = inside.origin + inside.start, inside.origin + inside.end
        years = _breaks("period", period, calendar[0].min(), calendar[1].max() - _A_DAY)
        inside = inside.in_years(years[0], years[-1])
        axes["period"] = "period"
    elif len(inside):
        years = _breaks("year", 1 if year is None else year, inside.origin.min(), inside.origin.max())
        inside = inside.take(interval_of(years, inside.origin) >= 0)
        years = years[[0, -1]] if year is None else years
        axes |= {} if year is None else {"cohort": "year"}
    if not len(inside):
        raise DataError(
            "All follow-up lies outside the breaks. time= counts years since the origin, and year= and "
            "period= take calendar years."
        )
    grid = Grid.complete({"age": times, "cohort" if period is None else "period": years}, origin)
    grid = replace(grid, words={"age": "time", "cohort": "year"})

    calendar_breaks = ALL_YEARS if period is None else years
    steps = cells_crossed(
        times, calendar_breaks, np.zeros(len(inside)), inside.origin, inside.start, inside.end
    )
    person, start, end, interval, column = (np.concatenate(part) for part in zip(*steps, strict=True))
    if period is None:
        column = interval_of(years, inside.origin)[person]
    order = np.argsort(person, kind="stable")
    arrays = [values[order] for values in (person, interval * grid.shape[1] + column, start, end)]
    return inside, grid, axes, arrays, _outside(people, inside)


def _breaks(name: str, given: Any, lowest: float, highest: float) -> Floats:
    """As given, or in steps of a width over the data."""
    if not is_number(given):
        return as_breaks(name, given)
    width = check_positive(name, given)
    check_span(name, lowest, highest, (highest - lowest) / width)
    first, last = np.floor((np.array([lowest, max(lowest, highest)]) + TOLERANCE) / width)
    return as_breaks(name, np.round(width * np.arange(first, last + 2), 12))


def _outside(people: People, inside: People) -> list[Dropped]:
    kept = np.searchsorted(people.row, inside.row)
    time, event = people.end - people.start, people.event.copy()
    time[kept] -= inside.end - inside.start
    event[kept] &= inside.cause == CENSORED
    return leave_out("follow-up outside the breaks", time > 0, event, time)
