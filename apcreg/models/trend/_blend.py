"""Second opinions on the trend's forecast, from two plain models of its own fitted surface.

The trend's recent slopes and cohorts forecast the next years best, but mislead over decades. So its moves
from the last fitted period are blended with those of each age's *line* over the last decades, and with those
of *constant* rates. Each plain model counts by its record: its mean square error when it forecasts this
table's own past, against the variance that the trend claims (Bates and Granger 1969, Operational Research
Quarterly 20, 451-468). The surface is free of shocks, steps and covariates, so none of those becomes a slope.

1. The ages' moves are drawn a little towards their mean.
2. Year by year, the slope passes from the trend's to the line's, as far as the line's record deserves.
3. A rise goes on in even steps, not in even ratios (Dyba and Hakulinen 2000, Statistics in Medicine 19,
   1741-1752).
4. Where the trend allows for far larger moves than the table has ever made, as with births, constant rates
   take over, and the limits shrink to the size of those moves.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from apcreg._typing import Floats
from apcreg.lexis._grid import TOLERANCE
from apcreg.models.trend._specification import BlendRule


class Steady(NamedTuple):
    """The trend's log hazard as ages x periods, without what comes and goes. ``last`` ends the past."""

    log_hazard: Floats
    times: Floats
    last: int
    weights: Floats  # of the ages: their shares of the recent events

    @property
    def years_ahead(self) -> Floats:
        return self.times[self.last + 1 :] - self.times[self.last]

    @property
    def moves(self) -> Floats:
        return self.log_hazard[:, self.last + 1 :] - self.log_hazard[:, [self.last]]

    def slopes(self, end: int, years: float) -> Floats:
        """Of each age's line from so many years before a period, or from the first, to that period."""
        start = int(np.searchsorted(self.times, self.times[end] - years + TOLERANCE)) - 1
        start = min(max(start, 0), end - 1)
        return (self.log_hazard[:, end] - self.log_hazard[:, start]) / (self.times[end] - self.times[start])


class Blend(NamedTuple):
    rule: BlendRule
    line_weight: float
    restraint: float  # the variance of the moves that the table has made, over the trend's; at most 1

    @classmethod
    def of(cls, rule: BlendRule, steady: Steady, claimed: float) -> Blend:
        """``claimed`` is the trend's variance of a move in the rule's ``record_years``."""
        of_line, of_constant = _records(steady, rule)
        line_weight = (claimed / max(of_line, claimed)) ** 2
        restraint = min(max(of_constant, rule.usual_move**2) / claimed, 1.0)
        return cls(rule, line_weight, restraint)

    def line_shares(self, years_ahead: Floats) -> Floats:
        """Of the slope in the step that leads to each period."""
        middles = years_ahead - np.diff(years_ahead, prepend=0) / 2
        return self.line_weight * np.interp(middles, self.rule.handover, (0.0, 1.0))

    def error_factors(self, years_ahead: Floats) -> Floats:
        """The trend's errors for the next year or two are right, however wild its later ones."""
        return self.restraint ** (np.minimum(years_ahead / self.rule.record_years, 1.0) / 2)

    def moves(self, steady: Steady) -> Floats:
        rule = self.rule
        moves = steady.moves
        moves = moves + rule.pooling * (steady.weights @ moves - moves)  # 1.

        years = steady.years_ahead
        shares = self.line_shares(years)
        of_line = steady.slopes(steady.last, rule.line_years)[:, None] * np.diff(years, prepend=0)
        moves = np.cumsum((1 - shares) * np.diff(moves, prepend=0) + shares * of_line, axis=1)  # 2.

        moves = np.where(moves > 0, np.log1p(np.abs(moves)), moves)  # 3.
        return self.restraint**2 * moves  # 4.


def _records(steady: Steady, rule: BlendRule) -> tuple[float, float]:
    """The mean square errors of the line and of constant rates, scaled to the rule's ``record_years``."""
    times, last = steady.times, steady.last
    reach = round(rule.record_years * last / (times[last] - times[0]))
    reach = max(min(reach, last // 2), 1)
    of_line, of_constant = [], []
    for origin in range(min(reach, last - reach), last - reach + 1):
        later = origin + reach
        slopes = (steady.log_hazard[:, later] - steady.log_hazard[:, origin]) / (times[later] - times[origin])
        of_constant.append(steady.weights @ slopes**2)
        of_line.append(steady.weights @ (slopes - steady.slopes(origin, rule.line_years)) ** 2)
    return rule.record_years**2 * float(np.mean(of_line)), rule.record_years**2 * float(np.mean(of_constant))
