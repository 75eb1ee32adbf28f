"""Weighted sums of age-specific rates, one for each period, with their limits."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaincinv

from apcreg._errors import check_fraction
from apcreg._typing import Floats
from apcreg.inference._posterior import Hazards
from apcreg.inference._prediction import Prediction


@dataclass(frozen=True, eq=False)
class RateSums(ABC):
    """Estimates and standard errors by period; NaN where a period has none."""

    rate: Floats
    se: Floats

    def limits(self, alpha: float) -> tuple[Floats, Floats]:
        lower, upper = self._limits(check_fraction("alpha", alpha))
        is_known = np.isfinite(self.rate)
        return np.where(is_known, lower, np.nan), np.where(is_known, upper, np.nan)

    @abstractmethod
    def _limits(self, alpha: float) -> tuple[Floats, Floats]: ...


@dataclass(frozen=True, eq=False)
class CountedSums(RateSums):
    """Weighted sums of Poisson counts, with the gamma limits of Fay and Feuer (1997).

    The lower limit is a quantile of the gamma distribution with the sum's mean and variance. The upper one
    is that of the sum with one more event, in the age group where an event weighs most.
    """

    largest_weight: Floats

    def _limits(self, alpha: float) -> tuple[Floats, Floats]:
        variance = self.se**2
        lower = _gamma_quantile(alpha / 2, self.rate, variance)
        upper = _gamma_quantile(
            1 - alpha / 2, self.rate + self.largest_weight, variance + self.largest_weight**2
        )
        return np.where(self.rate > 0, lower, 0.0), upper


@dataclass(frozen=True, eq=False)
class ModelledSums(RateSums):
    """With the limits of their posterior."""

    prediction: Prediction
    hazards: Hazards

    def _limits(self, alpha: float) -> tuple[Floats, Floats]:
        lower, upper = self.prediction.conf_int(alpha).T
        return lower, upper


def _gamma_quantile(probability: float, mean: Floats, variance: Floats) -> Floats:
    with np.errstate(invalid="ignore", divide="ignore"):
        return gammaincinv(mean**2 / variance, probability) * variance / mean
