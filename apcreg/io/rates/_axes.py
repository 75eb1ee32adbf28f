"""The ages and years of known rates, and the gaps in them."""

from typing import NamedTuple

import numpy as np

from apcreg._errors import DataError, listed, plural
from apcreg._typing import Floats, Ints, Mask
from apcreg.lexis._columns import refuse_rows
from apcreg.lexis._grid import TOLERANCE, as_breaks, close_breaks, interval_label
from apcreg.lexis._labels import Intervals

GAP_REMEDY = "Add them, or pass interpolate=True to fill them from their neighbours."
_OLDEST_AGE = 150
_FIRST_YEAR = 1000


class RateAxis(NamedTuple):
    breaks: Floats
    interval: Ints  # of each row


def rate_axis(axis: Intervals, role: str, *, interpolate: bool) -> RateAxis:
    """The intervals of the rows, and one for each that is skipped."""
    low = axis.low
    if role == "age":
        refuse_rows(low > _OLDEST_AGE, "is no age in years", axis.labels, "Give ages in years, not in days.")
    else:
        refuse_rows(low < _FIRST_YEAR, "is no calendar year", axis.labels, "Give years with four digits.")
    starts, index = np.unique(low, return_inverse=True)
    ends = np.full(len(starts), np.nan)
    np.fmax.at(ends, index, axis.high)
    overlaps = (np.append(ends[:-1] > starts[1:] + TOLERANCE, False))[index] | (axis.high < ends[index])
    refuse_rows(overlaps, f"overlaps another {role}", axis.labels, "Keep one set of groups, with where=.")

    is_bare = bool(np.isnan(ends[:-1]).all())
    steps = np.diff(starts)
    usual = 1.0 if is_bare and interpolate and role == "period" else _usual_step(steps)
    ends = np.where(np.isnan(ends), starts + np.minimum(np.append(steps, np.inf), usual), ends)
    is_gap = starts[1:] > ends[:-1] + TOLERANCE
    skipped = [
        np.arange(end, start - TOLERANCE, usual)
        for end, start in zip(ends[:-1][is_gap], starts[1:][is_gap], strict=True)
    ]
    if skipped and not interpolate:
        names = [f"{value:g}" for value in np.concatenate(skipped)]
        raise DataError(f"Column {axis.labels.name!r} skips the {role}s {listed(names)}. {GAP_REMEDY}")
    breaks = as_breaks(role, np.sort(np.concatenate([starts, *skipped, ends[-1:]])))
    return RateAxis(breaks, np.searchsorted(breaks, low))


def _usual_step(steps: Floats) -> float:
    """The commonest, and of equally common ones the shortest."""
    values, counts = np.unique(steps.round(6), return_counts=True)
    return float(values[np.argmax(counts)]) if len(steps) else 1.0


def with_oldest_ages(hazard: Floats, is_old: Mask) -> tuple[Floats, list[str]]:
    """Where nobody is left, or all die, a table has no rate. Those of ``is_old`` take the age before's."""
    filled = hazard.copy()
    for age in np.flatnonzero(is_old[1:]) + 1:
        filled[:, age] = np.where(np.isnan(filled[:, age]), filled[:, age - 1], filled[:, age])
    count = int(np.isnan(hazard).sum() - np.isnan(filled).sum())
    note = (
        f"At the oldest ages, the rate of the age before stands in for {plural(count, 'cell')} without one."
    )
    return filled, [note] if count else []


def interpolated(hazard: Floats, age_breaks: Floats, period_breaks: Floats) -> Floats:
    """Linear in the log hazard between known neighbours: first in time, then in age."""
    filled = hazard.copy()
    for lines, breaks in ((filled, period_breaks), (filled.swapaxes(1, 2), age_breaks)):
        edges = close_breaks(breaks)
        for place in np.argwhere(np.isnan(lines).any(axis=2) & ((lines > 0).sum(axis=2) > 1)):
            line, middles = lines[tuple(place)], (edges[:-1] + edges[1:]) / 2
            between = np.interp(middles, middles[line > 0], np.log(line[line > 0]), np.nan, np.nan)
            np.copyto(line, np.exp(between), where=np.isnan(line))
    return filled


def first_gap(hazard: Floats, age_breaks: Floats, period_breaks: Floats) -> tuple[int, str]:
    """The stratum of the first cell without a rate, and its age and period in words."""
    stratum, age, period = np.argwhere(np.isnan(hazard))[0]
    when = f" in {period_breaks[period]:g}" if np.isfinite(period_breaks[0]) else ""
    return int(stratum), f"age {interval_label(*age_breaks[age : age + 2])}{when}"
