"""Gaussian processes on knots that are given in years, so that a variance means the same on any grid.

A Markov process is given by its ``steps``, as in ``Series``; any other by its covariance, the kernel.
"""

import numpy as np
from scipy import linalg

from apcreg._typing import Floats
from apcreg.models.trend._knots import Axis
from apcreg.solver.mixed._terms import LAGS

# A process starts from the level that it would reach in so many years. The intercept takes the rest.
_YEARS_BEFORE = 25.0
_MOST_SHAPES = 24


def slope_steps(axis: Axis, memory: float) -> Floats:
    """A curve whose slope a year is a stationary AR(1) process, which forgets in ``memory`` years."""
    steps = np.zeros((LAGS + 1, len(axis.knots)))
    steps[0, 0] = 1 / _YEARS_BEFORE
    gap = np.diff(axis.knots)
    if len(gap):
        correlation = np.append(0.0, np.exp(-(gap[1:] + gap[:-1]) / 2 / memory))
        scale = 1 / np.sqrt(1 - correlation**2)
        of_last_slope = correlation / np.append(1.0, gap[:-1])
        steps[0, 1:] = scale / gap
        steps[1, 1:] = -scale * (1 / gap + of_last_slope)
        steps[2, 1:] = scale * of_last_slope
    return steps


def walk_steps(axis: Axis) -> Floats:
    """A random walk, whose variance grows by 1 a year."""
    steps = np.zeros((LAGS + 1, len(axis.knots)))
    steps[0] = 1 / np.sqrt(np.append(_YEARS_BEFORE, np.diff(axis.knots)))
    steps[1, 1:] = -steps[0, 1:]
    return steps


def independent_steps(axis: Axis) -> Floats:
    """Independent years, of which a wider interval has the mean."""
    steps = np.zeros((LAGS + 1, len(axis.knots)))
    steps[0] = np.sqrt(axis.widths)
    return steps


def kernel_of(steps: Floats) -> Floats:
    count = steps.shape[1]
    lower = sum(np.diag(steps[lag, lag:], -lag) for lag in range(min(LAGS + 1, count)))
    root = linalg.solve_triangular(lower, np.eye(count), lower=True)
    return root @ root.T


def spline_kernel(knots: Floats) -> Floats:
    """A curve whose slope is a random walk: the prior of a cubic smoothing spline."""
    since = knots - knots[0]
    earlier = np.minimum.outer(since, since)
    later = np.maximum.outer(since, since)
    return earlier**2 * (3 * later - earlier) / 6


def matern_kernel(places: Floats, reach: float) -> Floats:
    """Matern's covariance of smoothness 3/2."""
    distance = np.sqrt(3) * np.abs(places[:, None] - places) / reach
    return (1 + distance) * np.exp(-distance)


def matern_shapes(places: Floats, reach: float, least_share: float) -> Floats:
    """Places x shapes: the leading eigenfunctions, whose sum with independent weights has that covariance."""
    root_width = np.sqrt(np.gradient(places)) if len(places) > 1 else np.ones(1)
    values, vectors = linalg.eigh(matern_kernel(places, reach) * root_width * root_width[:, None])
    kept = np.flatnonzero(values > least_share * values[-1])[::-1][:_MOST_SHAPES]
    # LAPACK's signs are arbitrary, and would change the draws of a forecast from machine to machine.
    signs = np.where(vectors[0, kept] < 0, -1.0, 1.0)
    return signs * vectors[:, kept] * np.sqrt(values[kept]) / root_width[:, None]
