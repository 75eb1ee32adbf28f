"""Survival under a hazard that is constant on each piece of a line, closed at both ends of life.

With the hazard h on a piece of width w, a share q = 1 - exp(-h w) of those who enter it die, and each lives
q / h years of it on average. The last piece has no end, so it adds 1 / h. That is the usual rule for an open
age group (Preston, Heuveline and Guillot 2001, Demography, chapter 3).

Infants are the exception, since most who die do so in their first weeks. If those who die in an age group of
width n live a years of it, its rate m gives the risk  q = n m / (1 + (n - a) m).

Kannisto's closure continues the line to age 120 by  logit h = a + b age,  here fitted by least squares to
the line's own hazards (Thatcher, Kannisto and Vaupel 1998, The Force of Mortality at Ages 80 to 120).

Hazards come as cases x pieces, so that one formula serves the estimate, its derivatives and its draws.
"""

from __future__ import annotations

from collections.abc import Mapping
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit

from apcreg._errors import DataError
from apcreg._typing import Floats, Ints, Mask
from apcreg.inference._posterior import Posterior
from apcreg.lexis._grid import TOLERANCE, Grid
from apcreg.measures._lines import Line, age_range, refuse_to_outrun, short_line, trace

CLOSURES = ("constant", "kannisto")
LAST_AGE = 120
# Kannisto's curve is fitted to so many years of age. They end at 100 at most, past which deaths are few and
# ages often wrong, and at 80 at least, before which the hazard shows nothing of old age.
_KANNISTO_YEARS = 20
KANNISTO_ENDS = (80, 100)
# A drawn hazard is held within these, so that it has a logit.
_LOGISTIC_RANGE = (1e-6, 0.99)
# The share of a life expectancy that may rest on ages without data before the user is told.
_NEGLIGIBLE = 0.01
# Where an open age group lives to this age on average, its events are not deaths from all causes.
LONGEST_LIFE = 112.0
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


class _EarlyDeaths(NamedTuple):
    """An age group of ``width`` years, of which those who die in it live ``years``."""

    pieces: Mask
    width: float
    years: float


class _Kannisto(NamedTuple):
    """The logits of the added ages are ``logit(hazard[fitted]) @ extension``."""

    fitted: Ints
    extension: Floats
    starts: Floats

    @classmethod
    def of(cls, line: Line, n_pieces: int) -> _Kannisto:
        start, end, hazard = line.start[:n_pieces], line.end[:n_pieces], line.hazards.hazard[:n_pieces]
        top = min(end[-1], KANNISTO_ENDS[1])
        is_old = (start > top - _KANNISTO_YEARS - TOLERANCE) & (end < top + TOLERANCE)
        fitted = np.flatnonzero(is_old & (hazard > 0) & (hazard < 1))
        if top < KANNISTO_ENDS[0] or len(fitted) < 2:
            raise DataError(
                f"Kannisto's curve needs hazards in two closed age groups, up to age {KANNISTO_ENDS[0]} at "
                f"least, and these end at {end[-1]:g}. Use closure='constant', or stop with end={end[-1]:g}."
            )
        middles, root_widths = (start + end)[fitted] / 2, np.sqrt(end - start)[fitted]
        to_line = np.linalg.pinv(np.vander(middles, 2) * root_widths[:, None]) * root_widths
        if to_line[0] @ logit(hazard[fitted]) <= 0:
            raise DataError(
                f"The hazard does not rise from age {start[fitted[0]]:g} to {top:g}, so Kannisto's curve "
                "for deaths in old age does not fit it. Use closure='constant'."
            )
        starts = np.append(end[-1], np.arange(np.floor(end[-1] + TOLERANCE) + 1, LAST_AGE + 1))
        added = (starts + np.floor(starts + TOLERANCE) + 1) / 2
        return cls(fitted, (np.vander(added, 2) @ to_line).T, starts)

    def hazards(self, hazard: Floats) -> Floats:
        return expit(logit(np.clip(hazard[:, self.fitted], *_LOGISTIC_RANGE)) @ self.extension)


class Closing(NamedTuple):
    """How a lifetime was closed, and whether that is in doubt."""

    notes: list[str]
    is_extrapolated: bool  # many outlive the table
    is_implausible: bool  # an open age group lives too long


class Lifetime:
    """One period or cohort from the age ``start``, or its first, to ``end``, or for life.

    Attributes
    ----------
    edges : ndarray
        Those of the pieces. The last is ``end``, or infinite.
    last_known : float
        The age up to which the hazards are the posterior's own.
    """

    def __init__(
        self,
        posterior: Posterior,
        where: Mapping[str, Any],
        start: float | None,
        end: float | None,
        closure: str,
    ) -> None:
        self.grid = posterior.grid
        open_age = _open_age(self.grid)
        is_extended = closure == "kannisto" and (end is None or end > min(open_age, age_range(self.grid)[1]))
        refuse_to_outrun(posterior, where, open_age if is_extended else end)
        line = trace(posterior, where, start)
        self._start = float(line.start[0])
        n_pieces = _usable_pieces(line, end)
        if not n_pieces:
            raise short_line(posterior, where, self._start, end)
        if is_extended:
            # The curve is that of the whole line, wherever the count starts.
            line = _reaching_back(posterior, where, self._start)
            n_pieces = min(_usable_pieces(line, end), int(np.sum(line.start < open_age - TOLERANCE)))
        elif posterior.is_forecast:
            # A cohort could stay in an open group for as long as the forecast happens to run.
            n_pieces = min(n_pieces, max(int(np.sum(line.start < age_range(self.grid)[1] - TOLERANCE)), 1))
        self._line, self._n_pieces, self.hazards = line, n_pieces, line.hazards
        self._end = np.inf if end is None else end
        self.last_known = float(line.end[n_pieces - 1])
        self._kannisto: _Kannisto | None = None
        self.split_at(np.zeros(0))

        rests_on_closure = self._share_known() < 1 - _NEGLIGIBLE
        is_in_open_group = self.last_known > open_age + TOLERANCE
        last_needed = min(open_age if is_extended else np.inf, age_range(self.grid)[1])
        if rests_on_closure and not is_in_open_group and self.last_known < last_needed - TOLERANCE:
            raise short_line(posterior, where, self.last_known, end)
        is_extrapolated = rests_on_closure and not is_in_open_group and not is_extended
        is_implausible = False
        if rests_on_closure and is_in_open_group and end is None and self.grid.origin == "birth":
            is_implausible = open_age + 1 / line.hazards.hazard[n_pieces - 1] > LONGEST_LIFE
        if is_extended and self.last_known < LAST_AGE:
            self._kannisto = _Kannisto.of(line, n_pieces)
            self.split_at(np.zeros(0))
        self.closing = Closing(self._notes(), is_extrapolated, is_implausible)

    def own_ages(self) -> Floats:
        """Where the table's age groups start, and any ages that were added to them."""
        starts = self.edges[:-1]
        if "age" not in self.grid.axes:
            return starts
        is_edge = np.isclose(starts[:, None], self.grid.breaks["age"], 0, TOLERANCE).any(axis=1)
        return starts[is_edge | (starts > self.last_known - TOLERANCE)]

    def split_at(self, ages: Floats) -> None:
        """Let a piece start at each of these ages too."""
        starts = self._line.start[: self._n_pieces]
        if self._kannisto is not None:
            starts = np.append(starts, self._kannisto.starts)
        cuts = np.unique(np.concatenate([starts, ages, [self._start]]).round(8))
        cuts = cuts[(cuts > self._start - TOLERANCE) & (cuts < self._end - TOLERANCE)]
        self._source = np.searchsorted(starts, cuts + TOLERANCE) - 1
        self.edges = np.append(cuts, self._end)
        self._early = _early_deaths(
            self.grid, self._line, self.edges, self.rates(self.hazards.hazard[None])[0]
        )

    def rates(self, hazard: Floats) -> Floats:
        """From the line's hazards to those of the pieces."""
        hazard = hazard[:, : self._n_pieces]
        if self._kannisto is not None:
            hazard = np.hstack([hazard, self._kannisto.hazards(hazard)])
        return hazard[:, self._source]

    def steps(self, rates: Floats, widths: Floats) -> Floats:
        """Minus the log of the chance to survive each piece."""
        steps = np.where(np.isinf(widths), np.inf, rates * np.where(np.isinf(widths), 0.0, widths))
        for pieces, width, years in self._early:
            rate = np.minimum(rates[:, pieces], 1 / width)
            steps[:, pieces] = (
                widths[pieces] / width * (np.log1p((width - years) * rate) - np.log1p(-years * rate))
            )
        return steps

    def survival(self, rates: Floats) -> Floats:
        """The chance to reach the start of each piece."""
        steps = self.steps(rates, np.diff(self.edges))[:, :-1]
        return np.exp(-np.cumsum(np.pad(steps, ((0, 0), (1, 0))), axis=1))

    def expectancies(self, hazard: Floats, last_age: float = np.inf) -> Floats:
        """The years left to live before ``last_age``, at the start of each piece."""
        rates = self.rates(hazard)
        widths = np.diff(np.minimum(self.edges, last_age))
        steps = self.steps(rates, widths)
        # In every piece, the years lived are its deaths over its rate.
        years = np.divide(-np.expm1(-steps), rates, out=widths * np.ones_like(rates), where=rates != 0)
        surviving = np.exp(-steps)
        for piece in reversed(range(len(widths) - 1)):
            years[:, piece] += surviving[:, piece] * years[:, piece + 1]
        return years

    def _share_known(self) -> float:
        """Of the years left at the start, those lived at ages with data."""
        hazard = self.hazards.hazard[None]
        return float(self.expectancies(hazard, self.last_known)[0, 0] / self.expectancies(hazard)[0, 0])

    def _notes(self) -> list[str]:
        """How the youngest and the oldest ages were closed."""
        notes = []
        if self._early:
            notes.append(
                "Infants die early in their age group: by Andreev and Kingkade's rule at age 0, and Coale "
                "and Demeny's at 1-4."
            )
        if self._kannisto is not None:
            fitted = self._kannisto.fitted
            notes.append(
                f"From age {self.last_known:g} to {LAST_AGE} the hazard follows Kannisto's curve, fitted to "
                f"ages {self._line.start[fitted[0]]:g} to {self._line.end[fitted[-1]]:g}."
            )
        elif self._end > self.last_known + TOLERANCE:
            last, open_age = self._line.start[self._n_pieces - 1], _open_age(self.grid)
            if last > open_age + TOLERANCE and np.ptp(self._line.middle["period"]) > 0:
                notes.append(
                    f"The cohort has each year's hazard of the group {open_age:g}+ up to age "
                    f"{self.last_known:g}, and then keeps the last."
                )
            else:
                notes.append(f"The hazard at age {min(last, open_age):g} holds for all later ages.")
        return notes


def _open_age(grid: Grid) -> float:
    """Where an open age group starts; infinite if there is none."""
    is_open = "age" in grid.axes and np.isinf(grid.breaks["age"][-1])
    return float(grid.breaks["age"][-2]) if is_open else np.inf


def _reaching_back(posterior: Posterior, where: Mapping[str, Any], start: float) -> Line:
    """The line from as long before ``start`` as it has hazards."""
    whole = trace(posterior, where)
    is_gap = np.isnan(whole.hazards.log_hazard) & (whole.start < start)
    return trace(posterior, where, min(start, np.append(whole.start[0], whole.end[is_gap])[-1]))


def _usable_pieces(line: Line, end: float | None) -> int:
    """The number of pieces before ``end`` and before the first unknown hazard."""
    hazard = line.hazards.hazard
    usable = np.logical_and.accumulate(~np.isnan(hazard))
    if end is not None:
        return int(np.sum(usable & (line.start < end - TOLERANCE)))
    # Under a last hazard of 0 nobody would ever die, so the last positive one goes on instead.
    positive = np.flatnonzero(usable & (hazard > 0))
    return int(positive[-1]) + 1 if len(positive) else 0


def _early_deaths(grid: Grid, line: Line, edges: Floats, rates: Floats) -> list[_EarlyDeaths]:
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
        if (low, high) in years and is_whole and rates[pieces].max() * (high - low) < 1:
            groups.append(_EarlyDeaths(pieces, high - low, years[low, high]))
    return groups
