"""Life expectancy under a hazard that is constant on each piece of a line.

With the hazard h[i] on a piece of width w[i], which a share S[i] enters alive,

    e = sum of S[i] * (1 - exp(-h[i] w[i])) / h[i].

The last piece has no end, so it adds S / h. That is the usual rule for an open age group (Preston, Heuveline
and Guillot 2001, Demography, chapter 3). Limits are by the delta method, on the log scale.

Infants are the exception, since most who die do so in their first weeks. If those who die in an age group of
width n live a years of it, its rate m gives the risk  q = n m / (1 + (n - a) m),  and S q / m years are
lived.
"""

from __future__ import annotations

from collections.abc import Mapping
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from apcreg._errors import DataError, FitWarning, listed, warn
from apcreg._typing import Floats, Mask
from apcreg.inference._prediction import normal_quantile
from apcreg.inference._surface import Surface
from apcreg.lexis._grid import TOLERANCE, Grid, close_breaks, whole_if_possible
from apcreg.measures._lines import Line, OffTableError, check_years, each_line, fixed_axis, trace
from apcreg.output._noted import with_notes

# The share of a life expectancy that may rest on ages without data before the user is told.
_NEGLIGIBLE = 0.01
# Where an open age group lives to this age on average, its events are not deaths from all causes.
_LONGEST_LIFE = 112.0
# The rule for infants is for a rate that falls steeply from birth. Death from all causes falls to under half
# by the next age group everywhere; the incidence of a disease need not fall at all.
_STEEP_FALL = 1.5
# The years a by the infant death rate, as means of the two sexes. At age 0 they are Andreev and Kingkade's
# (2015, Demographic Research 33, 363-390), which the Human Mortality Database uses.
_INFANT_YEARS = (
    ((0.0, 0.0230, 0.08307), (0.14929, 0.10339, 0.29915)),
    ((0.0, 0.01724, 0.06891), (0.14903, 0.11360, 0.31411)),
)
# At 1-4 they are Coale and Demeny's (Preston et al., table 3.3).
_CHILD_YEARS = (((0.0, 0.107), (1.651, 1.352)), ((0.0, 0.107), (1.522, 1.361)))
# For 0-4 as one group, those two give about this where mortality is high enough for it to matter.
_UNDER_FIVE_YEARS = 0.9


class _Expectancy(NamedTuple):
    years: float = np.nan
    se: float = np.nan
    is_extrapolated: bool = False
    is_implausible: bool = False


def life_expectancies(
    surface: Surface, where: Mapping[str, Any], age: Any, end: float | None, alpha: float
) -> pd.DataFrame:
    grid = surface.data.grid
    if "period" not in where and "cohort" not in where:
        axis = "period" if "period" in grid.axes else "cohort"
        where = {**where, axis: whole_if_possible(grid.breaks[axis][:-1])}
    axis = fixed_axis(where)
    ages = _starting_ages(grid, age, end)
    quantile = normal_quantile(alpha)

    keys = [(line, start) for line in each_line(where) for start in ages]
    found = pd.DataFrame([_expectancy(surface, line, start, end) for line, start in keys])
    frame = pd.DataFrame([(line[axis], start) for line, start in keys], columns=[axis, "age"])
    with np.errstate(over="ignore"):
        spread = np.exp(quantile * found["se"] / found["years"])
    longest = np.inf if end is None else end - frame["age"]
    frame["life_expectancy"] = found["years"]
    frame["life_expectancy_ci_lower"] = found["years"] / spread
    frame["life_expectancy_ci_upper"] = np.minimum(found["years"] * spread, longest)

    doubts = _doubts(grid, frame, axis, found)
    for doubt in doubts:
        warn(doubt, FitWarning)
    return with_notes(frame, *doubts, surface.caveat)


def _starting_ages(grid: Grid, age: Any, end: float | None) -> list[Any]:
    youngest, oldest = _age_range(grid)
    given = [youngest] if age is None else np.atleast_1d(age).tolist()
    ages = np.array([check_years("age", value) for value in given])
    if not len(ages) or ages.min() < youngest - TOLERANCE or ages.max() >= oldest:
        raise DataError(
            f"age= must lie from {youngest:g} to under {oldest:g}, as the table does; got {age!r}."
        )
    if end is not None and check_years("end", end) <= ages.max():
        raise DataError(f"end={end:g} must be above the age at which counting starts, {ages.max():g}.")
    return whole_if_possible(ages).tolist()


def _age_range(grid: Grid) -> tuple[float, float]:
    """The ages that lines can reach. An open group counts as wide as the one before it."""
    ages = close_breaks(grid.breaks["age"]) if "age" in grid.axes else np.maximum(grid.corners()["age"], 0)
    return float(ages.min()), float(ages.max())


def _expectancy(surface: Surface, where: Mapping[str, Any], start: float, end: float | None) -> _Expectancy:
    try:
        line = trace(surface, where, start)
    except OffTableError:
        return _Expectancy()
    n_pieces = _usable_pieces(line, end)
    if not n_pieces:
        return _Expectancy()
    hazard = line.hazards.hazard[:n_pieces]
    edges = np.append(line.start[:n_pieces], np.inf if end is None else end)
    early = _early_deaths(surface.data.grid, line, edges)
    years, slopes = _years_lived(hazard, np.diff(edges), early)

    # The same sum up to the last age with data shows how much rests on the rule for the ages beyond.
    last_known = line.end[n_pieces - 1]
    known_years = _years_lived(hazard, np.diff(np.minimum(edges, last_known)), early)[0]
    rests_on_rule = known_years < (1 - _NEGLIGIBLE) * years
    grid = surface.data.grid
    is_open = "age" in grid.axes and np.isinf(grid.breaks["age"][-1])
    is_implausible = False
    if is_open and last_known > grid.breaks["age"][-2] + TOLERANCE:
        if rests_on_rule and end is None and grid.origin == "birth":
            is_implausible = edges[-2] + 1 / hazard[-1] > _LONGEST_LIFE
        rests_on_rule = False
    if rests_on_rule and last_known < _age_range(grid)[1] - TOLERANCE:
        return _Expectancy()

    contrast = np.zeros((1, len(line.start)))
    contrast[0, :n_pieces] = slopes
    se = float(np.sqrt(line.hazards.variance(contrast)[0]))
    return _Expectancy(years, se, rests_on_rule, is_implausible)


def _usable_pieces(line: Line, end: float | None) -> int:
    """The number of pieces before ``end`` and before the first unknown hazard."""
    hazard = line.hazards.hazard
    usable = np.logical_and.accumulate(~np.isnan(hazard))
    if end is not None:
        return int(np.sum(usable & (line.start < end - TOLERANCE)))
    # Under a last hazard of 0 nobody would ever die, so the last positive one goes on instead.
    positive = np.flatnonzero(usable & (hazard > 0))
    return int(positive[-1]) + 1 if len(positive) else 0


class _EarlyDeaths(NamedTuple):
    """An age group of ``width`` years, of which those who die in it live ``years``."""

    pieces: Mask
    width: float
    years: float


def _early_deaths(grid: Grid, line: Line, edges: Floats) -> list[_EarlyDeaths]:
    """The groups 0, 1-4 and 0-4, where the table has them and they are counted whole."""
    if grid.origin != "birth" or "age" not in grid.axes or len(grid.breaks["age"]) < 3:
        return []
    ages = grid.breaks["age"]
    hazard = line.hazards.hazard
    after_first = hazard[line.start > ages[1] - TOLERANCE]
    if not (len(after_first) and hazard[0] > _STEEP_FALL * after_first[0]):
        return []

    def by_infant_rate(rules: Any) -> float:
        return float(np.mean([np.interp(hazard[0], *rule) for rule in rules]))

    years = {
        (0, 1): by_infant_rate(_INFANT_YEARS),
        (1, 5): by_infant_rate(_CHILD_YEARS),
        (0, 5): _UNDER_FIVE_YEARS,
    }
    groups = []
    for low, high in pairwise(ages[:3].round(8)):
        pieces = (edges[:-1] > low - TOLERANCE) & (edges[1:] < high + TOLERANCE)
        is_whole = np.isclose(np.diff(edges)[pieces].sum(), high - low)
        if (low, high) in years and is_whole and hazard[: len(pieces)][pieces].max() * (high - low) < 1:
            groups.append(_EarlyDeaths(pieces, high - low, years[low, high]))
    return groups


def _years_lived(hazard: Floats, widths: Floats, early: list[_EarlyDeaths]) -> tuple[float, Floats]:
    """The expectancy, and its derivative by each log hazard. The last width may be infinite."""
    is_endless = np.isinf(widths)
    widths = np.where(is_endless, 0.0, widths)
    steps = hazard * widths
    # The derivative of each step by its hazard.
    spans = widths.copy()
    for pieces, width, years in early:
        share, m = widths[pieces] / width, hazard[pieces]
        steps[pieces] = share * (np.log1p((width - years) * m) - np.log1p(-years * m))
        spans[pieces] = share * width / ((1 + (width - years) * m) * (1 - years * m))
    leaving = np.exp(-np.cumsum(steps))
    entering = np.append(1.0, leaving[:-1])
    # In every piece, the years lived are its deaths over its rate.
    lived = entering * np.divide(-np.expm1(-steps), hazard, out=widths.copy(), where=hazard > 0)
    lived[is_endless] = entering[is_endless] / hazard[is_endless]
    lived_later = np.cumsum(lived[::-1])[::-1] - lived
    # A higher hazard shortens the time lived in its own piece, and lets fewer reach the later ones.
    slopes = leaving * spans - lived - hazard * spans * lived_later
    return float(lived.sum()), np.where(hazard > 0, slopes, 0.0)


def _doubts(grid: Grid, frame: pd.DataFrame, axis: str, found: pd.DataFrame) -> list[str]:
    def lines(chosen: pd.Series) -> str:
        return f"{axis} {listed([f'{value:g}' for value in frame.loc[chosen, axis].unique()])}"

    doubts = []
    if found["years"].isna().any():
        doubts.append(
            f"No life expectancy for {lines(found['years'].isna())}: the fit lacks a hazard at ages that "
            "many reach, as for a cohort that is still alive or was born before the table starts. Give "
            "age= and end= within the ages that slice() shows."
        )
    if found["is_extrapolated"].any():
        oldest = _age_range(grid)[1]
        doubts.append(
            f"The table ends at age {oldest:g}, which many outlive in {lines(found['is_extrapolated'])}. "
            "The last hazard is taken to go on for ever, which overstates life expectancy if mortality "
            f"rises with age. For the years lived before that age, give end={oldest:g}."
        )
    if found["is_implausible"].any():
        open_age = grid.breaks["age"][-2]
        doubts.append(
            f"At this hazard, those aged {open_age:g}+ would live past {_LONGEST_LIFE:g} on average in "
            f"{lines(found['is_implausible'])}. A life expectancy needs deaths from all causes. For the "
            f"years free of this event before an age, give for example end={open_age:g}."
        )
    return doubts
