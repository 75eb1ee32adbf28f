"""Hazards by age and period, carried over to the cells of another grid.

Along each axis, a cell that spans several intervals takes their mean. One that lies within a wider interval
is interpolated, linearly in the log hazard, or else a hazard that doubles every seven years would be a stair.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from apcreg._typing import Floats, Ints, Mask
from apcreg.lexis._grid import TOLERANCE, Grid, close_breaks
from apcreg.lexis._known_rates import KnownRates, nearest_interval

# Keeps a cell among ages that no one survives to from having no weight at all.
_FEWEST_SURVIVORS = 1e-200


class AxisWeights(NamedTuple):
    weights: Floats  # distinct spans of the cells x intervals; each row sums to 1
    is_interpolated: Mask  # of each span
    span: Ints  # of each cell

    def carry(self, log_hazard: Floats) -> Floats:
        """Along the last axis."""
        if (self.weights.max(axis=1) == 1).all() and not self.is_interpolated.any():
            return log_hazard[..., self.weights.argmax(axis=1)]
        means = np.log(np.exp(log_hazard) @ self.weights[~self.is_interpolated].T)
        carried = np.empty((*log_hazard.shape[:-1], len(self.weights)))
        carried[..., ~self.is_interpolated] = means
        carried[..., self.is_interpolated] = log_hazard @ self.weights[self.is_interpolated].T
        return carried


class Regridding(NamedTuple):
    """Cells beyond the ages or the periods take the nearest."""

    age: AxisWeights
    period: AxisWeights

    @classmethod
    def of(cls, rates: KnownRates, year: float, grid: Grid) -> Regridding:
        """From rates without strata. Within a cell, the ages count as in the life table of ``year``."""
        age_breaks, period_breaks = rates.age_breaks, rates.period_breaks
        by_age = without_zeros(rates.hazard[0])[:, nearest_interval(period_breaks, year)]
        people = _stationary_population(age_breaks, by_age)
        return cls(
            _axis_weights(age_breaks, _spans(grid, "age"), people),
            _axis_weights(period_breaks, _spans(grid, "period"), np.ones(len(period_breaks) - 1)),
        )

    def carry(self, log_hazard: Floats) -> Floats:
        """From ... x ages x periods to ... x cells."""
        carried = self.age.carry(self.period.carry(log_hazard).swapaxes(-1, -2))
        return carried[..., self.period.span, self.age.span]

    def variance(self, variance: Floats) -> Floats:
        """About that of each cell's log hazard, if those of the ages and periods err independently."""
        return (self.age.weights**2 @ variance @ self.period.weights.T**2)[
            ..., self.age.span, self.period.span
        ]


def _spans(grid: Grid, axis: str) -> Floats:
    """Cells x 2. A triangle counts as the rectangle about its centroid that reaches its nearer side."""
    corners, centre = grid.corners()[axis], grid.centroids()[axis]
    reach = np.minimum(centre - corners.min(axis=1), corners.max(axis=1) - centre)
    if axis not in grid.axes:
        return np.column_stack([centre - reach / 2, centre + reach / 2])
    return np.column_stack([centre - reach, np.where(np.isinf(grid.upper(axis)), np.inf, centre + reach)])


def _stationary_population(breaks: Floats, hazard: Floats) -> Floats:
    """The mean number alive in each age interval, of one who starts the first."""
    cumulative = hazard * np.diff(close_breaks(breaks))
    dying = np.where(np.isinf(breaks[1:]), 1.0, -np.expm1(-cumulative))
    # An open group lives 1 / hazard years, unless the hazard is not that of death, and so is small.
    lived = np.minimum(dying / cumulative, 2.0)
    return np.maximum(np.exp(cumulative - np.cumsum(cumulative)) * lived, _FEWEST_SURVIVORS)


def _axis_weights(breaks: Floats, spans: Floats, people: Floats) -> AxisWeights:
    spans, span = np.unique(spans.round(8), axis=0, return_inverse=True)
    if len(breaks) == 2:
        return AxisWeights(np.ones((len(spans), 1)), np.zeros(len(spans), dtype=bool), span.ravel())
    low, high = spans.T
    edges = close_breaks(breaks)
    overlap = np.maximum(np.minimum(high[:, None], edges[1:]) - np.maximum(low[:, None], edges[:-1]), 0.0)
    weights = overlap * people
    holder = nearest_interval(breaks, low)
    is_beyond = overlap.sum(axis=1) < TOLERANCE
    weights[is_beyond] = np.eye(len(people))[holder[is_beyond]]
    weights /= weights.sum(axis=1, keepdims=True)

    middles = ((breaks[:-1] + breaks[1:]) / 2)[np.isfinite(breaks[1:])]
    width = np.diff(breaks)[holder]
    is_within = (low > breaks[holder] - TOLERANCE) & (high < breaks[holder + 1] + TOLERANCE)
    is_interpolated = is_within & np.isfinite(width) & (high - low < width - 1e-6) & (len(middles) > 1)
    rows = np.flatnonzero(is_interpolated)
    centre = (low[rows] + high[rows]) / 2
    before = np.clip(np.searchsorted(middles, centre) - 1, 0, max(len(middles) - 2, 0))
    share = (centre - middles[before]) / (middles[before + 1] - middles[before])
    weights[rows] = 0.0
    weights[rows, before], weights[rows, before + 1] = 1 - share, share
    return AxisWeights(weights, is_interpolated, span.ravel())


def without_zeros(hazard: Floats) -> Floats:
    """Ages x periods. A rate that is 0 or unknown takes the mean of the least block around it above 0."""
    is_known = np.isfinite(hazard)
    known, filled = np.where(is_known, hazard, 0.0), np.where(is_known, hazard, 0.0)
    reach = 1
    while not filled.all() and known.any():
        # Rates change far more slowly with time than with age.
        sums, counts = known, is_known.astype(float)
        for axis, size in enumerate([2 * (reach // 2) + 1, 4 * reach + 1]):
            sums = ndimage.convolve1d(sums, np.ones(size), axis, mode="constant")
            counts = ndimage.convolve1d(counts, np.ones(size), axis, mode="constant")
        filled = np.where(filled > 0, filled, sums / np.maximum(counts, 1))
        reach *= 2
    return filled
