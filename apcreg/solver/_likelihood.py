"""What a solver may ask of the data: the likelihood of some rows, as a function of their log hazards."""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np

from apcreg._typing import Floats

# Rows without exposure may extrapolate to anything. Capping their log rate keeps 0 * exp(it) at 0.
LARGEST_LOG_RATE = 300.0


class Likelihood(Protocol):
    """``noise`` is the variance of an independent error in each row's log hazard, which is integrated out."""

    @property
    def events(self) -> Floats: ...

    @property
    def exposure(self) -> Floats: ...

    def mean(self, log_hazard: Floats) -> Floats:
        """The events that these hazards are expected to cause."""

    def working(self, log_hazard: Floats, noise: float = 0.0) -> tuple[Floats, Floats]:
        """The weights and residuals of IRLS: each row's Fisher information and score for its log hazard."""

    def log_likelihood(self, log_hazard: Floats, noise: float = 0.0) -> float:
        """Up to a constant that does not depend on the hazards."""


class Poisson(NamedTuple):
    """Counts with the mean mu = exposure * hazard, and the variance mu (1 + noise * mu).

    With noise that is the negative binomial.
    """

    events: Floats
    exposure: Floats

    def mean(self, log_hazard: Floats) -> Floats:
        return self.exposure * np.exp(np.minimum(log_hazard, LARGEST_LOG_RATE))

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
