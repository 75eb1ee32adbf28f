"""What is known of the log hazards, past or future. Every measure is a function of them.

A posterior is of one of two kinds, which differ only in how a function gets its limits. A fit's is normal,
and its limits are by the delta method. A forecast's or a bootstrap's has a fixed *sample*, and its limits are
the quantiles of the function over that sample.
"""

from __future__ import annotations

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from apcreg._typing import Floats, Ints
from apcreg.inference._points import Points
from apcreg.inference._prediction import Prediction, normal_quantile, sample_limits
from apcreg.inference._rates import rates_on
from apcreg.lexis._grid import Grid
from apcreg.lexis._known_rates import KnownRates

# Draws are made in blocks of about so many numbers, 8 MB.
_NUMBERS_A_BLOCK = 1_000_000
# Central differences over this step of a log hazard are exact to about ten digits.
_STEP = 1e-5


class Posterior(ABC):
    """The joint distribution of the log hazards on a grid, any offset included."""

    caveat: str  # what the limits leave out or rest on, as a sentence; empty if nothing

    @property
    @abstractmethod
    def grid(self) -> Grid: ...

    @property
    @abstractmethod
    def exposure(self) -> Floats:
        """Of each cell. A line of cells ends with the last that has any."""

    @property
    @abstractmethod
    def fingerprint(self) -> int:
        """The same for the same fit, and another for any other."""

    @abstractmethod
    def points(self, exog: Any, values: Mapping[str, Any]) -> Points:
        """From a frame, keywords or both; with neither, the rows of the fit or forecast."""

    @abstractmethod
    def mean(self, points: Points) -> Floats:
        """NaN where nothing is known, and minus infinity for a hazard of 0."""

    def variance(self, points: Points, weights: Any, /) -> Floats:
        """Of the log hazards, or of the sums of them that the rows of sparse ``weights`` give."""
        sample = self.sample(points)
        if sample is None:
            return np.full(len(points.cell) if weights is None else weights.shape[0], np.nan)
        with np.errstate(divide="ignore", invalid="ignore"):
            logs = np.log(sample, dtype=float)
            return (logs if weights is None else weights @ logs).var(axis=1, ddof=1)

    @abstractmethod
    def draws(self, points: Points, count: int, rng: np.random.Generator) -> Iterator[Floats]:
        """Joint draws of the log hazards, in blocks of draws x points."""

    @abstractmethod
    def cells(self, covariates: Mapping[str, Any] | None = None) -> Hazards:
        """The hazard of each cell of the grid, at given values of the covariates.

        Without them the rows of each cell are averaged by exposure, or equally in a cell that has none.
        """

    def sample(self, points: Points) -> Floats | None:
        """The hazards behind the limits, as points x draws; None if limits are by the delta method."""
        return None

    @property
    def is_forecast(self) -> bool:
        return False

    @property
    def doubt_of_exposure(self) -> str:
        """Why the exposure may not be in person-years; empty if it seems to be."""
        return ""

    def with_past(self) -> Posterior:
        """Of a forecast, the posterior that also covers the table's years."""
        return self

    def steady(self) -> Posterior:
        """The one whose slope in time is the annual change."""
        return self

    def shown(self) -> Hazards:
        """The hazards of the rows of ``to_frame()``."""
        return self.cells()

    def at(self, points: Points) -> Hazards:
        return Hazards(self, points, self.mean(points))

    def rows(self) -> Hazards:
        """The hazard of each row that was fitted or forecast."""
        return self.at(self.points(None, {}))

    def known_rates(self) -> KnownRates:
        """The hazards by age and period, for use as a reference."""
        return rates_on(self.grid, np.arange(self.grid.n_cells), self.cells().hazard, self.exposure)

    def predicted(self, points: Points) -> Prediction:
        sample = self.sample(points)
        return Prediction(
            points.index, self.mean(points), np.sqrt(self.variance(points, None)), sample=sample
        )


def fingerprint_of(kind: str, events: Floats, exposure: Floats) -> int:
    """Single precision keeps the order of a sum from mattering."""
    counts = np.concatenate([events.ravel(), exposure.ravel()]).astype("<f4")
    return int.from_bytes(hashlib.sha256(kind.encode() + counts.tobytes()).digest()[:8], "little")


def block_sizes(count: int, width: int) -> list[int]:
    """How many of ``count`` draws to make at a time, if each takes ``width`` numbers."""
    size = max(_NUMBERS_A_BLOCK // max(width, 1), 1)
    return [min(size, count - start) for start in range(0, count, size)]


def mean_by_group(group: Ints, n_groups: int, weights: Floats) -> sparse.csr_array:
    """Groups x rows: each row's share of its group's weight, or equal shares. Group -1 is left out."""
    rows = np.flatnonzero(group >= 0)
    own, weights = group[rows], weights[rows]
    weights = np.where(np.bincount(own, weights)[own] > 0, weights, 1.0)
    shares = weights / np.bincount(own, weights)[own]
    return sparse.csr_array((shares, (own, rows)), shape=(n_groups, len(group)))


@dataclass(frozen=True, eq=False)
class Hazards:
    """The hazards at some points, or weighted sums of them."""

    posterior: Posterior
    points: Points
    log_hazard: Floats  # NaN where the fit says nothing, and -inf for a hazard of 0
    weights: sparse.csr_array | None = None  # hazards x points; None if each hazard is that of one point

    @property
    def hazard(self) -> Floats:
        return np.exp(self.log_hazard)

    @cached_property
    def sample(self) -> Floats | None:
        """Hazards x draws, if the posterior has a sample."""
        if self.weights is None:
            return self.posterior.sample(self.points)
        used = np.unique(self.weights.indices)
        sample = self.posterior.sample(self.points.taken(used))
        return None if sample is None else self.weights[:, used] @ sample

    def draws(self, count: int, rng: np.random.Generator) -> Iterator[Floats]:
        """Joint draws of the hazards, in blocks of draws x hazards."""
        for block in self.posterior.draws(self.points, count, rng):
            with np.errstate(over="ignore"):
                hazards = np.exp(block, dtype=float)
            if self.weights is not None:
                hazards = np.where(np.isnan(self.log_hazard), np.nan, hazards @ self.weights.T)
            yield hazards

    def summed(self, weights: Any) -> Hazards:
        """``weights @ hazard``, for weights of at least 0: a standardized rate, or a cumulative hazard.

        A sum is NaN if it has no term or an unknown one.
        """
        weights = sparse.csr_array(weights, copy=True)
        weights.eliminate_zeros()
        total = np.where(np.diff(weights.indptr) > 0, weights @ self.hazard, np.nan)
        on_points = weights if self.weights is None else sparse.csr_array(weights @ self.weights)
        with np.errstate(divide="ignore"):
            return Hazards(self.posterior, self.points, np.log(total), on_points)

    def variance(self, contrasts: Any = None) -> Floats:
        """The variance of each log hazard, or of each row of ``contrasts @ log_hazard``."""
        is_unknown = ~np.isfinite(self.log_hazard)
        if contrasts is None:
            slopes = None if self.weights is None else self.slopes()
        else:
            contrasts = sparse.csr_array(contrasts, copy=True)
            contrasts.eliminate_zeros()
            is_unknown = abs(contrasts) @ is_unknown.astype(float) > 0
            slopes = contrasts if self.weights is None else sparse.csr_array(contrasts @ self.slopes())
        variance = self.posterior.variance(self.points, slopes)
        return np.where(is_unknown, np.nan, np.maximum(variance, 0))

    def covariance(self, contrasts: Any) -> Floats:
        """The covariance matrix of a few rows of ``contrasts @ log_hazard``."""
        contrasts = sparse.csr_array(contrasts)
        first, second = np.triu_indices(contrasts.shape[0], 1)
        own = self.variance(contrasts)
        covariance = np.diag(own)
        of_pairs = self.variance(contrasts[first] + contrasts[second])
        covariance[first, second] = covariance[second, first] = (of_pairs - own[first] - own[second]) / 2
        return covariance

    def function(self, function: Callable[[Floats], Floats], alpha: float) -> Floats:
        """Positive functions of the hazards in one row, their lower and upper limits in two more.

        ``function`` takes cases x hazards to cases x values.
        """
        quantile = normal_quantile(alpha)
        hazard = self.hazard
        value = function(hazard[None])[0]
        if self.sample is not None:
            return np.vstack([value, sample_limits(function(self.sample.T.astype(float)).T, alpha)])
        moves = _STEP * np.eye(len(hazard))
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            log_ratios = np.log(function(hazard * np.exp(moves)) / function(hazard * np.exp(-moves)))
            spread = np.exp(quantile * np.sqrt(self.variance(log_ratios.T / (2 * _STEP))))
        return np.array([value, value / spread, value * spread])

    def contrast_limits(self, contrasts: sparse.csr_array, alpha: float) -> Floats:
        """The lower and the upper limits of ``contrasts @ log_hazard``."""
        if self.sample is not None:
            with np.errstate(divide="ignore", invalid="ignore"):
                return sample_limits(contrasts.astype(self.sample.dtype) @ np.log(self.sample), alpha)
        margin = normal_quantile(alpha) * np.sqrt(self.variance(contrasts))
        return contrasts @ self.log_hazard + np.array([-margin, margin])

    def prediction(self) -> Prediction:
        """The hazards with standard errors and limits."""
        if self.weights is None:
            return self.posterior.predicted(self.points)
        index = pd.RangeIndex(len(self.log_hazard))
        if self.sample is not None:
            return Prediction(index, self.log_hazard, np.full(len(index), np.nan), sample=self.sample)
        return Prediction(index, self.log_hazard, np.sqrt(self.variance()), self._limit_at_zero)

    def _limit_at_zero(self, alpha: float) -> Floats:
        assert self.weights is not None
        return self.weights @ self.posterior.predicted(self.points).conf_int(alpha)[:, 1]

    def slopes(self) -> sparse.csr_array:
        """The derivative of each log hazard by that of each point, which is the point's share of the sum."""
        if self.weights is None:
            return sparse.eye_array(len(self.log_hazard), format="csr")
        slopes = self.weights.copy()
        terms = slopes.data * self.posterior.at(self.points).hazard[slopes.indices]
        totals = np.repeat(self.hazard, np.diff(slopes.indptr))
        is_known = np.isfinite(totals) & (totals > 0)
        slopes.data = np.divide(terms, totals, out=np.zeros(len(terms)), where=is_known)
        slopes.eliminate_zeros()
        return slopes
