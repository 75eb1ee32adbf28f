"""Sums over those at risk, at every time at which someone enters or leaves.

Between two such knots the risk set is fixed. The estimators need the sum over it of each person's cumulative
background hazard L(t), or of the weight exp(L(t)), at both ends. Person by person that takes people x knots
operations. But L is linear on the few pieces that a life line has in a year, so there exp(L) is a short power
series in t. Its coefficients add up over the pieces, and their running sums give every knot at once.
"""

from __future__ import annotations

from functools import cached_property
from math import factorial
from typing import NamedTuple

import numpy as np

from apcreg._typing import Floats, Ints, Mask
from apcreg.lexis._people import People

# The first term of the series that is left out is below this share of the sum.
_SERIES_ERROR = 1e-13


class BackgroundSums(NamedTuple):
    """Of those at risk up to each knot: the sum at the knot before and at the knot. Then each one's own."""

    before: Floats
    after: Floats
    at_exit: Floats


class RiskSets:
    """The knots are ``times``, which rise from 0, and every entry and exit. No one is followed past them."""

    def __init__(self, people: People, times: Floats) -> None:
        self.people = people
        self.knots = np.unique(np.concatenate([times, people.start, people.end]))
        self._entry: Ints = np.searchsorted(self.knots, people.start)
        self._exit: Ints = np.searchsorted(self.knots, people.end)

    def leaving(self, weights: Floats | Mask | None = None) -> Floats:
        return np.bincount(self._exit, weights, len(self.knots)).astype(float)

    def _entering(self, weights: Floats | None = None) -> Floats:
        return np.bincount(self._entry, weights, len(self.knots)).astype(float)

    @cached_property
    def at_risk(self) -> Floats:
        """From just after the knot before, up to and including each knot."""
        return _from_the_end(self.leaving() - self._entering())

    @cached_property
    def events(self) -> Floats:
        return self.leaving(self.people.event)

    def share(self, amounts: Floats, totals: Floats) -> Floats:
        """0 where no one is at risk."""
        return np.divide(amounts, totals, out=np.zeros(len(totals)), where=(self.at_risk > 0) & (totals > 0))

    @cached_property
    def mean_background(self) -> Floats:
        """The mean background hazard of those at risk, integrated from the knot before."""
        sums = self._background_sums(as_weights=False)
        return self.share(sums.after - sums.before, self.at_risk)

    @cached_property
    def weights(self) -> BackgroundSums:
        """Pohar Perme's: one over each person's expected survival since the origin."""
        return self._background_sums(as_weights=True)

    def _background_sums(self, as_weights: bool) -> BackgroundSums:
        people = self.people
        assert people.background is not None
        at_exit = np.zeros(len(people))
        after = np.zeros(len(self.knots))
        for year in range(int(np.ceil(people.end.max(initial=0)))):
            inside = slice(*np.searchsorted(self.knots, [year, year + 1], side="right"))
            after[inside] = self._sums_in_year(year, self.knots[inside], at_exit, as_weights)
        at_entry = people.background.integral(np.zeros(len(people)), people.start)
        if as_weights:
            at_entry, at_exit = np.exp(at_entry), np.exp(at_exit)
        staying = after - self.leaving(at_exit) + self._entering(at_entry)
        return BackgroundSums(np.append(0.0, staying[:-1]), after, at_exit)

    def _sums_in_year(self, year: int, knots: Floats, cumulative: Floats, as_weights: bool) -> Floats:
        """At the knots within one year since the origin. ``cumulative`` is carried forward over that year."""
        people, middle = self.people, year + 0.5
        assert people.background is not None
        sums = np.zeros(len(knots))
        start = np.full(len(people), float(year))
        for piece in people.background.pieces(start, np.minimum(people.end, year + 1)):
            at_middle = cumulative[piece.person] + piece.hazard * (middle - piece.start)
            cumulative[piece.person] += piece.hazard * (piece.end - piece.start)
            last = np.searchsorted(knots, piece.end, side="right")
            first = np.searchsorted(knots, np.maximum(piece.start, people.start[piece.person]), side="right")
            first = np.minimum(first, last)

            coefficient = np.exp(at_middle) if as_weights else at_middle
            for power in range(_terms_needed(piece.hazard.max() / 2) if as_weights else 2):
                ending, beginning = (np.bincount(edge, coefficient, len(knots) + 1) for edge in (last, first))
                sums += _from_the_end(1.0 * (ending - beginning))[1:] * (knots - middle) ** power
                coefficient = coefficient * piece.hazard / (power + 1) if as_weights else piece.hazard
        return sums


def _from_the_end(values: Floats) -> Floats:
    """Running sums, in the order in which a large weight that has left costs the rest no precision."""
    return np.cumsum(values[::-1])[::-1]


def _terms_needed(exponent: float) -> int:
    count = 1
    while exponent**count / factorial(count) > _SERIES_ERROR:
        count += 1
    return count
