"""The likelihood of a hazard that acts beside a known one, such as a cancer's beside the life table's.

A row with the exposure R and the excess hazard h, whose deaths met the background hazards b, has

    log likelihood = sum over deaths of log(b + h) - h R + c log h.

Where fewer die than the background explains, the first two terms are highest at h = 0, which no log hazard
reaches. The last is a weak prior that keeps every estimate finite: c is a small part of one death.

The weights are Fisher's, the integral over the exposure of h^2 / (b + h). The curvature can be negative.

Esteve, Benhamou, Croasdale and Raymond (1990), Relative survival and the estimation of net survival,
Statistics in Medicine 9, 529-538.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import xlogy

from apcreg._typing import Floats, Ints, Mask
from apcreg.solver._graph import sum_by
from apcreg.solver._likelihood import LARGEST_LOG_RATE

# The prior's deaths, over all rows. Among 100 excess deaths they move a log hazard by 1/200 of its error.
PRIOR_DEATHS = 0.05
# For the weights, a row's exposure is pooled where the log background differs by less than this.
_BAND = 0.5
_SMALLEST = 1e-150
_MOST_STEPS = 100


class Amounts(NamedTuple):
    """Deaths or person-years, each with its row and the background hazard that it met."""

    row: Ints
    amount: Floats
    background: Floats

    def pooled(self, kind: Floats) -> Amounts:
        """With the entries of one row and one kind as one, at their mean background."""
        kinds, kind_of = np.unique(kind, return_inverse=True)
        keys, entry = np.unique(self.row.astype(np.int64) * len(kinds) + kind_of, return_inverse=True)
        amount = sum_by(entry, self.amount, len(keys))
        background = sum_by(entry, self.amount * self.background, len(keys)) / amount
        return Amounts(keys // max(len(kinds), 1), amount, background)

    def moved(self, place: Ints) -> Amounts:
        """To the new ``place`` of each row, or away if that is -1."""
        row = place[self.row]
        return Amounts(row[row >= 0], self.amount[row >= 0], self.background[row >= 0])


@dataclass(frozen=True, eq=False)
class ExcessHazard:
    """A ``Likelihood``. It has no noise in the rows: a trend of survival sets that to next to nothing."""

    deaths: Amounts
    time: Amounts
    prior: Floats  # c of each row

    @classmethod
    def of(cls, n_rows: int, deaths: Amounts, time: Amounts) -> ExcessHazard:
        exposure = sum_by(time.row, time.amount, n_rows)
        bands = np.round(np.log(np.maximum(time.background, _SMALLEST)) / _BAND)
        return cls(
            deaths.pooled(deaths.background), time.pooled(bands), PRIOR_DEATHS * exposure / exposure.sum()
        )

    def _by_row(self, amounts: Amounts, values: Floats | float = 1.0) -> Floats:
        return sum_by(amounts.row, amounts.amount * values, len(self.prior))

    @cached_property
    def observed(self) -> Floats:
        """The deaths of all causes."""
        return self._by_row(self.deaths)

    @cached_property
    def expected(self) -> Floats:
        """The deaths that the background gives."""
        return self._by_row(self.time, self.time.background)

    @cached_property
    def events(self) -> Floats:
        return self.observed + self.prior

    @cached_property
    def exposure(self) -> Floats:
        return self._by_row(self.time)

    def mean(self, log_hazard: Floats) -> Floats:
        return self.exposure * _hazard(log_hazard)

    def caused(self, log_hazard: Floats) -> Floats:
        return self._by_row(self.deaths, _shares(self.deaths, _hazard(log_hazard))) + self.prior

    def working(self, log_hazard: Floats, noise: float = 0.0) -> tuple[Floats, Floats]:
        hazard = _hazard(log_hazard)
        weights = hazard * self._by_row(self.time, _shares(self.time, hazard)) + self.prior
        caused = self._by_row(self.deaths, _shares(self.deaths, hazard)) + self.prior
        return weights, caused - hazard * self.exposure

    def of_deaths(self, log_hazard: Floats) -> float:
        """The sum of the log of the whole hazard at each death."""
        whole = self.deaths.background + _hazard(log_hazard)[self.deaths.row]
        with np.errstate(divide="ignore"):
            return float(xlogy(self.deaths.amount, whole).sum())

    def log_likelihood(self, log_hazard: Floats, noise: float = 0.0) -> float:
        of_prior = self.prior @ np.maximum(log_hazard, -LARGEST_LOG_RATE)
        return float(self.of_deaths(log_hazard) - self.mean(log_hazard).sum() + of_prior)

    def deviance(self, log_hazard: Floats) -> float:
        return 2 * (self._highest - self.log_likelihood(log_hazard))

    def loss(self, log_hazard: Floats, change: Floats) -> float:
        growth = np.expm1(np.minimum(change, LARGEST_LOG_RATE))
        rise = _shares(self.deaths, _hazard(log_hazard)) * growth[self.deaths.row]
        with np.errstate(divide="ignore"):
            of_deaths = self.deaths.amount @ np.log1p(rise)
        return float(self.mean(log_hazard) @ growth - of_deaths - self.prior @ change)

    def best_log_hazards(self) -> Floats:
        return self._best.copy()

    @cached_property
    def _best(self) -> Floats:
        """Solve g(h) = sum(1 / (b + h)) + c / h = R. As 1 / g is concave, Newton's steps rise to its root."""
        deaths, is_exposed = self.deaths, self.exposure > 0
        exposure = np.where(is_exposed, self.exposure, 1.0)
        prior = np.where(is_exposed, self.prior, 1.0)
        # By Jensen's inequality the root lies above both of these.
        mean_background = self._by_row(deaths, deaths.background) / (self.observed + prior)
        hazard = np.maximum(prior / exposure, (self.observed + prior) / exposure - mean_background)
        for _ in range(_MOST_STEPS):
            shares = _shares(deaths, hazard)
            caused = self._by_row(deaths, shares) + prior
            rise = caused * (caused / (hazard * exposure) - 1) / (self._by_row(deaths, shares**2) + prior)
            hazard = hazard * (1 + rise)
            if np.abs(rise).max(initial=0) < 1e-11:
                break
        return np.where(is_exposed, np.log(hazard), np.nan)

    @cached_property
    def _highest(self) -> float:
        return self.log_likelihood(np.where(self.exposure > 0, self._best, -np.inf))

    def summed(self, group: Ints, n_groups: int) -> ExcessHazard:
        return ExcessHazard(
            self.deaths.moved(group), self.time.moved(group), sum_by(group, self.prior, n_groups)
        )

    def taken(self, rows: Mask | Ints) -> ExcessHazard:
        prior = self.prior[rows]
        place = np.full(len(self.prior), -1)
        place[rows] = np.arange(len(prior))
        return ExcessHazard(self.deaths.moved(place), self.time.moved(place), prior)

    def restricted(self, rows: Mask) -> ExcessHazard:
        place = np.where(rows, np.arange(len(rows)), -1)
        return ExcessHazard(self.deaths.moved(place), self.time.moved(place), self.prior * rows)

    def shifted(self, log_ratio: Floats) -> ExcessHazard:
        """b + r h is r (b / r + h), so the exposure is multiplied by the ratio and the background divided."""
        ratio = np.maximum(_hazard(log_ratio), _SMALLEST)
        kept = self.restricted(log_ratio > -np.inf)
        deaths = kept.deaths._replace(background=kept.deaths.background / ratio[kept.deaths.row])
        row, years, background = kept.time
        return ExcessHazard(deaths, Amounts(row, years * ratio[row], background / ratio[row]), kept.prior)

    def resampled(self, deaths: Floats, share: float = 1.0) -> ExcessHazard:
        """With other counts for the entries of ``deaths``, and a share of the exposure."""
        time = self.time._replace(amount=self.time.amount * share)
        return replace(self, deaths=self.deaths._replace(amount=deaths), time=time)

    def to_state(self) -> dict[str, Any]:
        return {"deaths": list(self.deaths), "time": list(self.time), "prior": self.prior}

    @classmethod
    def from_state(cls, state: dict[str, Any] | None) -> ExcessHazard | None:
        return (
            None if state is None else cls(Amounts(*state["deaths"]), Amounts(*state["time"]), state["prior"])
        )


def _hazard(log_hazard: Floats) -> Floats:
    return np.exp(np.minimum(log_hazard, LARGEST_LOG_RATE))


def _shares(amounts: Amounts, hazard: Floats) -> Floats:
    """The excess over the whole hazard."""
    excess = hazard[amounts.row]
    return excess / np.maximum(excess + amounts.background, np.finfo(float).tiny)
