"""The readings of a table's last periods: as ordinary ones, or as a shock that no one has named.

A shock at the end competes with the trend's slope, and a Gaussian model gives all of it to one or the other.
So the last periods get departures d, a level and a profile each, whose prior has heavy tails: it is a mixture
in which d is 0 with a large probability, and otherwise the last one, two or three periods have a scale.
Periods that follow a known shock are far likelier to be one too.

With the trend integrated out, d has the score b and the information M (see ``solver/changes/_evidence.py``).
A reading with the prior covariance R R' has A = I + R'MR, the posterior mean R inv(A) R'b, and the log Bayes
factor (b'R inv(A) R'b - log det A) / 2 against d = 0.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from apcreg._typing import Floats
from apcreg.models.trend._departures import KnownShock
from apcreg.models.trend._fit import TrendFit
from apcreg.models.trend._placing import usual_periods
from apcreg.models.trend._specification import EndingPrior
from apcreg.models.trend._windows import PERIODS
from apcreg.solver.changes._change import Change, Window
from apcreg.solver.linear._blocks import inverse_root
from apcreg.solver.mixed._information import Information
from apcreg.solver.mixed._terms import Fixed, scaled_entries

# Beyond the last one, at most this share of the periods are late, or too few would show the trend.
_LATE_SHARE = 0.25
_FEWEST_PERIODS = 3
# A departure with this prior standard deviation is as good as free.
_FREE = 1.0


class LatePeriods(NamedTuple):
    """The last periods that speak of the trend, the latest first, and the columns of their departures."""

    times: list[int]
    shapes: Floats  # ages x shapes; the first is the level
    design: sparse.csr_array  # the problem's rows x (periods x shapes)
    follow_a_shock: bool  # whether they are all that has come since a known one

    @classmethod
    def of(cls, fit: TrendFit, prior: EndingPrior) -> LatePeriods | None:
        problem = fit.problem
        is_usual = usual_periods(fit.departures, problem)
        usual = np.flatnonzero(is_usual).tolist()
        if len(usual) < _FEWEST_PERIODS:
            return None
        edges = problem.change_grid.edges["period"]
        times = [usual[-1]]
        while len(times) < min(prior.most_periods, int(len(usual) * _LATE_SHARE)):
            earlier = times[-1] - 1
            if not is_usual[earlier] or edges[times[0] + 1] - edges[earlier] > prior.most_years:
                break
            times.append(earlier)
        layout = problem.own_layout
        changes = [Change(Window(PERIODS, time, time + 1), 0, layout.n_ages, 1.0) for time in times]
        shapes = layout.shapes(changes[0])
        design = sparse.csr_array(sparse.hstack([layout.design(own, shapes) for own in changes]))
        before = times[-1] - 1
        shocks = [own for own in fit.departures if isinstance(own, KnownShock)]
        return cls(times, shapes, design, not is_usual[before] and any(before in own.times for own in shocks))

    def set_aside(self, prior: EndingPrior) -> Fixed:
        """With these columns the late periods cannot inflate the variances."""
        spreads = np.tile(_spreads(max(prior.scales), prior, self.shapes), len(self.times))
        return Fixed("late periods", self.design, 1 / spreads**2)


class EndReading(NamedTuple):
    mean: Floats  # of d
    root: Floats  # its covariance is root' root
    log_bayes_factor: float


class Ending:
    """The posterior of d. Given d, the trend's coefficients are those without it less ``d @ imitation``."""

    def __init__(
        self, late: LatePeriods, prior: EndingPrior, information: Information, residual: Floats
    ) -> None:
        """``residual`` is the weights times what the trend without d leaves of the working response."""
        self.late = late
        self._prior = prior
        columns = sparse.csr_array(late.design.T)
        weighted = scaled_entries(columns, information.weights)
        white = information.whiten_sums(weighted).rows
        self.imitation = information.colour(white)
        self._score = columns @ residual
        self._information = (weighted @ late.design).toarray() - white @ white.T

        size = len(self._score)
        counts = range(1, len(late.times) + 1)
        shocks = [self._reading(count, scale) for count in counts for scale in prior.scales]
        self._readings = [EndReading(np.zeros(size), np.zeros((0, size)), 0.0), *shocks]
        beforehand = np.append(1 - prior.probability, np.full(len(shocks), prior.probability / len(shocks)))
        if late.follow_a_shock:
            # The last readings are those of all the late periods.
            beforehand *= 1 - prior.aftermath
            beforehand[-len(prior.scales) :] += prior.aftermath / len(prior.scales)
        log_bayes_factors = np.array([own.log_bayes_factor for own in self._readings])
        self._probabilities = special.softmax(np.log(beforehand) + log_bayes_factors)
        self.mean = self._probabilities @ np.array([own.mean for own in self._readings])

    @property
    def likeliest_length(self) -> int:
        """In periods, if the end is a shock."""
        by_length = self._probabilities[1:].reshape(len(self.late.times), -1).sum(axis=1)
        return int(by_length.argmax()) + 1

    def left_out(self, count: int) -> EndReading:
        """The reading in which the last so many periods say nothing of the trend."""
        return self._reading(count, _FREE)

    def draws(self, rng: np.random.Generator, count: int) -> Floats:
        chosen = rng.choice(len(self._readings), count, p=self._probabilities)
        draws = np.zeros((count, len(self.mean)))
        for number, reading in enumerate(self._readings):
            rows = np.flatnonzero(chosen == number)
            draws[rows] = reading.mean + rng.standard_normal((len(rows), len(reading.root))) @ reading.root
        return draws

    def _reading(self, count: int, scale: float) -> EndReading:
        prior, late = self._prior, self.late
        in_time = np.zeros((len(late.times), count))
        in_time[:count] = np.linalg.cholesky(prior.correlation + (1 - prior.correlation) * np.eye(count))
        root = np.kron(in_time, np.diag(_spreads(scale, prior, late.shapes)))
        inverse = inverse_root(np.eye(root.shape[1]) + root.T @ self._information @ root)
        posterior_root = inverse @ root.T
        white_score = posterior_root @ self._score
        log_bayes_factor = white_score @ white_score / 2 + np.log(np.diag(inverse)).sum()
        return EndReading(white_score @ posterior_root, posterior_root, float(log_bayes_factor))


def _spreads(scale: float, prior: EndingPrior, shapes: Floats) -> Floats:
    return scale * np.append(1.0, np.full(shapes.shape[1] - 1, prior.profile_share))
