"""Warnings for tables that are valid, but probably not what the user meant."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from apcreg._errors import DataWarning, listed, warn
from apcreg._typing import Floats, Ints
from apcreg.lexis._counts import Counts
from apcreg.lexis._grid import TOLERANCE, Grid, close_breaks, interval_label, interval_of

# A population that dies out has less than this share of its largest age left. One that is cut off has more.
_SHARE_THAT_DIES_OUT = 0.01
# So many events do not fail to happen by chance, nor because the rates were once a few times lower.
_EVENTS_MISSED = 30
# Of two periods with one rate, one has so many events and the other none once in 4,000 times.
_EVENTS_MISSED_IN_A_PERIOD = 12


def doubt_wide_interval(grid: Grid, axis: str, column: Any, cell: Ints, exposure: Floats) -> None:
    """Lower edges cannot tell a wide interval from an absent group, but its exposure can."""
    widths = np.diff(grid.breaks[axis])[:-1]
    is_usual = np.isclose(widths, widths.min(initial=np.inf))
    if is_usual.all() or is_usual.sum() < max(2, len(widths) / 2):
        return
    density = np.bincount(grid.index[axis][cell], exposure, len(widths) + 1)[:-1] / widths
    for k in np.flatnonzero(~is_usual):
        multiple, beside = widths[k] / widths.min(), np.flatnonzero(is_usual)
        nearest = beside[np.argmin(np.abs(beside - k))]
        if np.isclose(multiple, round(multiple)) and density[k] < 0.65 * density[nearest]:
            low, high = grid.breaks[axis][k : k + 2]
            warn(
                f"Column {column!r} steps from {low:g} to {high:g}, read as the one interval "
                f"{interval_label(low, high)}, but its exposure suggests that rows are absent. If so, "
                "add them with an exposure of 0, or give labels such as '1965-1969'.",
                DataWarning,
            )
            return


def doubt_half_squares(grid: Grid, column: Any, cell: Ints) -> None:
    shift = (grid.lower("period") - grid.lower("age") - grid.lower("cohort"))[cell]
    if len(np.unique(cell)) >= 4 and np.ptp(shift) < 1e-6:
        warn(
            f"With cohort={column!r} the rows are triangles, and every square has the same half empty. "
            "If each row is a whole square, give two axes only; formulas and plots still have cohort.",
            DataWarning,
        )


def doubt_joined_gaps(counts: Counts, breaks: Mapping[str, Floats]) -> list[str]:
    """Joining hides ages or years that have no data at all: "80+" would hold only the ages 80 to 84."""
    grid = counts.grid
    if counts.people is not None:
        return []
    doubts = []
    for axis in (name for name in grid.axes if name != "cohort"):
        old, new = grid.breaks[axis], breaks[axis]
        exposure = np.bincount(grid.index[axis], counts.exposure.sum(axis=(0, 1)), len(old) - 1)
        density = exposure / np.diff(close_breaks(old))
        joined = interval_of(new, old[:-1])
        for number in np.unique(joined[(exposure == 0) & (joined >= 0)]):
            known = density[(joined == number) & (exposure > 0)]
            if len(known) and known.min() > _SHARE_THAT_DIES_OUT * density.max():
                empty = np.flatnonzero((joined == number) & (exposure == 0))
                doubts.append(
                    f"The {axis} {interval_label(*new[number : number + 2])} has no data for "
                    f"{interval_label(old[empty[0]], old[empty[-1] + 1])}, so its rate is only that of the "
                    "rest, and so is all that is computed from it. Choose breaks that keep the gap apart, or "
                    "cut it off an end of the table with restrict() first."
                )
    for doubt in doubts:
        warn(doubt, DataWarning)
    return doubts


def doubt_empty_periods(grid: Grid, events: Floats, exposure: Floats) -> list[str]:
    """Periods that have people but no events, where the nearest period with events would give many."""
    if "period" not in grid.axes or not events.any():
        return []
    other = next(axis for axis in grid.axes if axis != "period")
    edges = grid.breaks["period"]
    by_period = np.zeros((2, len(edges) - 1, len(grid.breaks[other]) - 1))
    for sums, amounts in zip(by_period, (events, exposure), strict=True):
        np.add.at(sums, (grid.index["period"], grid.index[other]), amounts)
    events, exposure = by_period
    filled = np.flatnonzero(events.any(axis=1))
    missed = np.zeros(len(events))
    for period in np.flatnonzero(exposure.any(axis=1) & ~events.any(axis=1)):
        nearest = filled[np.argmin(np.abs(filled - period))]
        # An age that had few people there says little, so it counts at most twice its events.
        growth = exposure[period] / np.where(exposure[nearest] > 0, exposure[nearest], np.inf)
        missed[period] = events[nearest] @ np.minimum(growth, 2)
    empty = np.flatnonzero(missed >= _EVENTS_MISSED_IN_A_PERIOD)
    if not len(empty):
        return []
    start = edges[filled[0]] if empty[0] < filled[0] else None
    end = edges[filled[-1] + 1] if empty[-1] > filled[-1] else None
    remedies = []
    if start is not None or end is not None:
        low, high = ("None" if edge is None else f"{edge:g}" for edge in (start, end))
        remedies.append(f"leave them out with restrict(period=({low}, {high}))")
    if ((empty > filled[0]) & (empty < filled[-1])).any():
        remedies.append("give those within the table an exposure of 0")
    periods = listed([interval_label(*edges[period : period + 2]) for period in empty])
    return [
        f"There are people but no events at all in {periods}, where the nearest period's rates would give "
        f"about {missed[empty].sum():,.0f}. That is taken as a true rate of 0, and bends every trend and "
        f"forecast. If those years were not registered, {' and '.join(remedies)}."
    ]


def doubt_immortal_time(counts: Counts) -> None:
    """Records without an entry are followed from their origin, though a register often begins far later."""
    grid = counts.grid
    events, exposure = (each.sum(axis=0) for each in counts.totals())
    if "age" not in grid.axes or not events.any():
        return
    periods = grid.corners()["period"]
    first_year = periods[events > 0].min()
    is_before = periods.max(axis=1) <= first_year + TOLERANCE
    age = grid.index["age"]
    later_exposure = np.bincount(age, exposure * ~is_before)
    later_rates = np.bincount(age, events) / np.where(later_exposure > 0, later_exposure, np.inf)
    missed = (exposure * is_before) @ later_rates[age]
    if missed > _EVENTS_MISSED:
        warn(
            f"No event is before {first_year:g}, where the later rates would give about {missed:,.0f}. If "
            "people came under observation after their origin, the rates are far too low. Name the column in "
            "which follow-up starts with entry=.",
            DataWarning,
        )
