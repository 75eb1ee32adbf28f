"""Known events and the pandemic on the cells of one table."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from apcreg._errors import DataError
from apcreg._typing import Floats, Mask
from apcreg.forecasting.future._history import years_label
from apcreg.forecasting.future._pandemic import CALENDAR_YEARS, PANDEMIC_YEARS
from apcreg.inference._reference import Reference
from apcreg.lexis._grid import TOLERANCE, Grid, close_breaks, intervals_within
from apcreg.models.trend._defaults import DECLARED_SHOCK, PANDEMIC_SHOCK, SPECIFICATION
from apcreg.models.trend._departures import Departure, KnownShock, KnownStep
from apcreg.models.trend._known import KnownEvent, Shock, Step
from apcreg.models.trend._problem import Problem
from apcreg.models.trend._specification import Component
from apcreg.models.trend._windows import PERIODS, ChangeGrid, is_long
from apcreg.solver.changes._change import FOREVER, Change, Window

PANDEMIC_NAME = "pandemic"
# With fewer periods outside the pandemic there is no trend to set it against.
_FEWEST_OTHER_PERIODS = 3


class Placed(NamedTuple):
    departures: list[KnownShock | KnownStep]
    # Where the search must not find the same event again.
    taken: list[Change]
    notes: list[str]
    doubts: list[str]


def events_within(known: Sequence[KnownEvent], grid: Grid) -> list[KnownEvent]:
    """Those that a part of a table's years can show, as at the origin of a back-test."""
    edges = ChangeGrid.of(grid, SPECIFICATION).edges["period"]
    return [event for event in known if _periods_of(event, edges).any()]


def check_within(known: Sequence[KnownEvent], grid: Grid) -> None:
    """Refuse an event that no stratum of a table could hold."""
    if not known:
        return
    change_grid = ChangeGrid.of(grid, SPECIFICATION)
    changes = [_change_of(event, change_grid) for event in known]
    for (first, one), (second, other) in combinations(zip(known, changes, strict=True), 2):
        is_same_step = isinstance(first, Step) and isinstance(second, Step) and first.ramp == second.ramp
        if is_same_step and first.start == second.start and one == other:
            raise DataError(f"{first!r} and {second!r} are the same step. Declare it once.")
        share_an_age = one.low < other.high and other.low < one.high
        if not one.window.lasts and one.window.clashes(other.window) and share_an_age:
            raise DataError(
                f"{first!r} and {second!r} share a period, so their effects cannot be told apart. Declare "
                "one shock that covers both."
            )


def place(
    known: Sequence[KnownEvent], pandemic: bool, problem: Problem, reference: Reference | None = None
) -> Placed:
    check_within(known, problem.grid)
    placed = Placed([], [], [], [])
    for number, event in enumerate(known):
        departure = _declared(f"known {number}", event, problem)
        if doubt := _why_not_fitted(event, departure, problem):
            placed.doubts.append(doubt)
            continue
        placed.departures.append(departure)
        placed.taken.extend(_taken_by(departure, problem.change_grid))
    if pandemic:
        _add_pandemic(placed, problem, reference)
    _doubt_hidden_steps(placed, problem)
    placed.taken.extend(_steps_too_late(placed.departures, problem))
    return placed


def usual_periods(departures: Sequence[Departure], problem: Problem) -> Mask:
    """The periods that speak of the trend: those with exposure outside the known shocks."""
    timeline = problem.own_layout.timelines[PERIODS]
    return np.bincount(timeline.time[_usual_rows(departures, problem)], minlength=timeline.n_times) > 0


def _usual_rows(departures: Sequence[Departure], problem: Problem) -> Mask:
    layout = problem.own_layout
    is_usual = np.ones(len(problem.cell), dtype=bool)
    for shock in departures:
        if isinstance(shock, KnownShock):
            # A period that the pandemic only touches still says much.
            times = shock.change.window.start + np.flatnonzero(shock.shares > 0.5)
            is_usual &= ~(layout.rows(shock.change) & np.isin(layout.timelines[PERIODS].time, times))
    return is_usual


def as_edge(year: float, edges: Floats) -> float:
    """The edge that is printed as this year, if any: 2018.83 is the start of November."""
    nearest = float(edges[np.abs(edges - year).argmin()])
    return nearest if float(f"{nearest:g}") == year else year


def _periods_of(event: KnownEvent, edges: Floats) -> Mask:
    """A step with no time before it has none."""
    edges = close_breaks(edges)
    start = as_edge(event.start, edges)
    is_later = edges[1:] > start + TOLERANCE
    if isinstance(event, Step):
        return is_later & (start > edges[0] + TOLERANCE)
    end = start + 2 * TOLERANCE if event.end is None else as_edge(event.end, edges)
    return is_later & (edges[:-1] < end - TOLERANCE)


def _change_of(event: KnownEvent, change_grid: ChangeGrid) -> Change:
    try:
        ages = np.flatnonzero(intervals_within(change_grid.edges["age"], event.ages, "ages"))
    except DataError as error:
        raise DataError(f"{event!r}: {error}") from None
    edges = close_breaks(change_grid.edges["period"])
    is_inside = _periods_of(event, edges)
    if not is_inside.any():
        need = "needs years before it and after it" if isinstance(event, Step) else "must lie within it"
        raise DataError(
            f"{event!r} cannot be fitted: the table covers {years_label(edges[0], edges[-1])}, and a "
            f"{type(event).__name__.lower()} {need}. Correct the year, or leave the event out."
        )
    times = np.flatnonzero(is_inside).tolist()
    window = Window(PERIODS, times[0], FOREVER if isinstance(event, Step) else times[-1] + 1)
    return Change(window, int(ages[0]), int(ages[-1]) + 1)


def _declared(block: str, event: KnownEvent, problem: Problem) -> KnownShock | KnownStep:
    change = _change_of(event, problem.change_grid)
    name = event.name or ""
    if isinstance(event, Shock):
        shares = np.ones(change.window.stop - change.window.start)
        return _shock(block, name, change, shares, DECLARED_SHOCK, problem)
    start = as_edge(event.start, problem.change_grid.edges["period"])
    return KnownStep(block, change, problem.own_layout.shapes(change), name, start, event.ramp)


def _shock(
    block: str, name: str, change: Change, shares: Floats, parts: Sequence[Component], problem: Problem
) -> KnownShock:
    shapes = problem.own_layout.shapes(change._replace(spread=1.0))
    kept = parts if shapes.shape[1] > 1 else parts[:1]
    components = tuple(part._replace(name=f"{name or block}: {part.name}", along=block) for part in kept)
    return KnownShock(block, change, shapes, name, shares, components, is_pandemic=parts is PANDEMIC_SHOCK)


def _why_not_fitted(event: KnownEvent, departure: KnownShock | KnownStep, problem: Problem) -> str:
    """One stratum may lack years that the others have."""
    is_inside = abs(departure.design(problem.own_location)).sum(axis=1) > 0
    if not is_inside.any():
        return f"{event!r} is not fitted, as its cells have no exposure."
    ages = problem.own_layout.age
    at_its_ages = (ages >= departure.change.low) & (ages < departure.change.high)
    if is_inside[at_its_ages].all() and isinstance(event, Shock):
        return f"{event!r} is not fitted, as it leaves no period to show the trend."
    first = problem.own_location.start[at_its_ages].min()
    if isinstance(departure, KnownStep) and first >= departure.start - TOLERANCE:
        return f"{event!r} is not fitted, as there is no exposure before it."
    return ""


def _taken_by(departure: KnownShock | KnownStep, change_grid: ChangeGrid) -> list[Change]:
    change = departure.change
    if isinstance(departure, KnownShock):
        return [change._replace(window=Window(PERIODS, time, time + 1)) for time in departure.times]
    years = departure.start + np.array([0.0, max(departure.ramp - 1, 0)])
    first, last = change_grid.locate("period", years).tolist()
    return [change._replace(window=Window(PERIODS, time, FOREVER)) for time in range(first, last + 1)]


def _add_pandemic(placed: Placed, problem: Problem, reference: Reference | None) -> None:
    declared = [own for own in placed.departures if isinstance(own, KnownShock)]
    by_ages = _left_by(declared, _pandemic_shares(problem, reference), problem.own_layout.n_ages)
    if not by_ages:
        return
    if (
        np.sum(usual_periods(declared, problem) & ~np.any(list(by_ages.values()), axis=0))
        < _FEWEST_OTHER_PERIODS
    ):
        placed.notes.append(
            f"The table has too few periods outside {years_label(*PANDEMIC_YEARS)} to tell the pandemic from "
            "the trend, so its trend and forecast take in whatever the pandemic did. Add earlier years."
        )
        return
    for number, ((low, high), shares) in enumerate(by_ages.items()):
        first, last = np.flatnonzero(shares)[[0, -1]].tolist()
        change = Change(Window(PERIODS, first, last + 1), low, high)
        block = f"{PANDEMIC_NAME} {number}" if number else PANDEMIC_NAME
        shock = _shock(block, PANDEMIC_NAME, change, shares[first : last + 1], PANDEMIC_SHOCK, problem)
        if abs(shock.design(problem.own_location)).sum():
            placed.departures.append(shock)
            placed.taken.extend(_taken_by(shock, problem.change_grid))


def _left_by(declared: Sequence[KnownShock], shares: Floats, n_ages: int) -> dict[tuple[int, int], Floats]:
    """For each range of ages that the declared shocks leave to the pandemic, its shares of the periods."""
    by_ages: dict[tuple[int, int], Floats] = {}
    for time in np.flatnonzero(shares):
        is_left = np.ones(n_ages, dtype=int)
        for shock in declared:
            if time in shock.times:
                is_left[shock.change.low : shock.change.high] = 0
        for low, high in np.flatnonzero(np.diff(is_left, prepend=0, append=0)).reshape(-1, 2).tolist():
            by_ages.setdefault((low, high), np.zeros_like(shares))[time] = shares[time]
    return by_ages


def _pandemic_shares(problem: Problem, reference: Reference | None) -> Floats:
    """Of each period with exposure, the share that lies in the pandemic."""
    layout, start, end = problem.own_location
    timeline = layout.timelines[PERIODS]
    if start.min() < CALENDAR_YEARS[0] or end.max() > CALENDAR_YEARS[1]:
        return np.zeros(timeline.n_times)
    first, last = PANDEMIC_YEARS
    if reference is not None and reference.has_trend:
        # A reference carries the pandemic in the years that it saw.
        first = float(np.clip(reference.end, first, last))
    inside = np.clip(end, first, last) - np.clip(start, first, last)
    sums = np.bincount(timeline.time, inside / (end - start), timeline.n_times)
    return np.round(sums / np.maximum(np.bincount(timeline.time, minlength=timeline.n_times), 1), 6)


def _doubt_hidden_steps(placed: Placed, problem: Problem) -> None:
    """A shock takes any size, so a step must have cells outside the shocks to be measured."""
    is_usual = _usual_rows(placed.departures, problem)
    for step in placed.departures:
        if isinstance(step, KnownStep) and not step.design(problem.own_location)[is_usual].sum():
            placed.doubts.append(
                f"The step from {step.start:g} lies wholly within the pandemic or a declared shock, so the "
                "table cannot tell its size, and a forecast keeps a guess of it. Add later years; or, if the "
                "step is all that happened, pass pandemic=False and declare no shock there."
            )


def _steps_too_late(departures: Sequence[KnownShock | KnownStep], problem: Problem) -> list[Change]:
    """Known shocks cannot show that a step lasts, so it needs as many other years after it as ever."""
    if not any(isinstance(departure, KnownShock) for departure in departures):
        return []
    widths = np.diff(close_breaks(problem.change_grid.edges["period"]))
    is_usual = usual_periods(departures, problem)
    return [
        Change(Window(PERIODS, time, FOREVER), 0, problem.own_layout.n_ages)
        for time in range(len(widths))
        if not is_long(widths[time:][is_usual[time:]])
    ]
