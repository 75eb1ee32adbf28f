"""Weighted sums of age-specific rates, one for each period, with three kinds of limits."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaincinv

from apcreg._errors import check_fraction
from apcreg._typing import Floats
from apcreg.inference._prediction import normal_quantile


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
class FittedSums(RateSums):
    """Wald limits on the log scale. ``zero_limit(alpha)`` gives the upper limits of the sums that are 0."""

    zero_limit: Callable[[float], Floats]

    def _limits(self, alpha: float) -> tuple[Floats, Floats]:
        is_zero = self.rate == 0
        with np.errstate(over="ignore"):
            factor = np.exp(normal_quantile(alpha) * self.se / np.where(is_zero, 1.0, self.rate))
        upper = self.rate * factor
        return self.rate / factor, np.where(
            is_zero, self.zero_limit(alpha), upper
        ) if is_zero.any() else upper


@dataclass(frozen=True, eq=False)
class DrawnSums(RateSums):
    """Limits are quantiles of ``draws``, as periods x draws; without draws they are NaN."""

    draws: Floats | None

    def _limits(self, alpha: float) -> tuple[Floats, Floats]:
        if self.draws is None:
            return self.se, self.se
        lower, upper = np.quantile(self.draws, [alpha / 2, 1 - alpha / 2], axis=1, method="hazen")
        return lower, upper


def _gamma_quantile(probability: float, mean: Floats, variance: Floats) -> Floats:
    with np.errstate(invalid="ignore", divide="ignore"):
        return gammaincinv(mean**2 / variance, probability) * variance / mean
