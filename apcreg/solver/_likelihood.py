"""What a solver may ask of the data: the likelihood of some rows, as a function of their log hazards."""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np

from apcreg._typing import Floats, Ints, Mask
from apcreg.solver import _poisson
from apcreg.solver._graph import sum_by

# Rows without exposure may extrapolate to anything. Capping their log rate keeps 0 * exp(it) at 0.
LARGEST_LOG_RATE = 300.0


class Likelihood(Protocol):
    """Each row has one hazard. A log hazard may be minus infinity, except in ``log_likelihood``.

    ``noise`` is the variance of an independent error in each row's log hazard, which is integrated out.
    """

    @property
    def events(self) -> Floats:
        """Solvers take their starts and scales from these, and fit a row without any at 0 if they can."""

    @property
    def exposure(self) -> Floats: ...

    def mean(self, log_hazard: Floats) -> Floats:
        """The events that these hazards are expected to cause."""

    def caused(self, log_hazard: Floats) -> Floats:
        """The observed events that these hazards are likely to have caused."""

    def working(self, log_hazard: Floats, noise: float = 0.0) -> tuple[Floats, Floats]:
        """The weights and residuals of IRLS: each row's Fisher information and score for its log hazard."""

    def log_likelihood(self, log_hazard: Floats, noise: float = 0.0) -> float:
        """Up to a constant that does not depend on the hazards."""

    def deviance(self, log_hazard: Floats) -> float:
        """Twice the log-likelihood that these hazards lose against ``best_log_hazards``."""

    def loss(self, log_hazard: Floats, change: Floats) -> float:
        """The fall of the log-likelihood when the log hazards change, free of cancellation."""

    def best_log_hazards(self) -> Floats:
        """Each row's own estimate: minus infinity for a hazard of 0, and NaN without exposure."""

    def summed(self, group: Ints, n_groups: int) -> Likelihood:
        """With a row for each group, whose members share one hazard."""

    def taken(self, rows: Mask | Ints) -> Likelihood:
        """Of some rows alone."""

    def shifted(self, log_ratio: Floats) -> Likelihood:
        """As a function of the log hazard less ``log_ratio``. Minus infinity takes a row's exposure."""

    def restricted(self, rows: Mask) -> Likelihood:
        """The same rows, of which only these say anything."""


class Poisson(NamedTuple):
    """Counts with the mean mu = exposure * hazard, and the variance mu (1 + noise * mu).

    With noise that is the negative binomial.
    """

    events: Floats
    exposure: Floats

    def mean(self, log_hazard: Floats) -> Floats:
        return self.exposure * np.exp(np.minimum(log_hazard, LARGEST_LOG_RATE))

    def caused(self, log_hazard: Floats) -> Floats:
        return self.events

    def working(self, log_hazard: Floats, noise: float = 0.0) -> tuple[Floats, Floats]:
        mean = self.mean(log_hazard)
        if not noise:
            return mean, self.events - mean
        inflation = 1 + noise * mean
        return mean / inflation, (self.events - mean) / inflation

    def log_likelihood(self, log_hazard: Floats, noise: float = 0.0) -> float:
        mean = self.mean(log_hazard)
        if not noise:
            return float(self.events @ log_hazard - mean.sum())
        return float(self.events @ log_hazard - (self.events + 1 / noise) @ np.log1p(noise * mean))

    def deviance(self, log_hazard: Floats) -> float:
        return _poisson.deviance(self.events, self.mean(log_hazard))

    def loss(self, log_hazard: Floats, change: Floats) -> float:
        growth = np.expm1(np.minimum(change, LARGEST_LOG_RATE))
        return float(self.mean(log_hazard) @ growth - self.events @ change)

    def best_log_hazards(self) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(_poisson.rates(self.events, self.exposure))

    def summed(self, group: Ints, n_groups: int) -> Poisson:
        return Poisson(sum_by(group, self.events, n_groups), sum_by(group, self.exposure, n_groups))

    def taken(self, rows: Mask | Ints) -> Poisson:
        return Poisson(self.events[rows], self.exposure[rows])

    def shifted(self, log_ratio: Floats) -> Poisson:
        return Poisson(self.events, self.mean(log_ratio))

    def restricted(self, rows: Mask) -> Poisson:
        return Poisson(self.events * rows, self.exposure * rows)
