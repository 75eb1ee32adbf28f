"""Gaussian processes on knots that are given in years, so that a variance means the same on any grid.

A Markov process is given by its ``steps``, as in ``Series``; any other by its covariance, the kernel. Shapes
in age are the few functions whose sum with independent weights is a process.

Saved files refer to these functions and their parameters by name. So none may change: add another.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from apcreg._typing import Floats
from apcreg.models.trend._knots import Axis
from apcreg.solver.mixed._terms import LAGS


class Process(NamedTuple):
    """The name of one of the functions below, and the values of its parameters."""

    name: str
    parameters: Mapping[str, Any]

    def steps(self, axis: Axis) -> Floats:
        return _STEPS[self.name](axis, **self.parameters)

    def kernel(self, axis: Axis) -> Floats:
        if self.name in _KERNELS:
            return _KERNELS[self.name](axis, **self.parameters)
        return kernel_of(self.steps(axis))

    def shapes(self, ages: Floats) -> Floats:
        """Ages x shapes, for ages that are counted from birth or from the lowest one, if that is below 0."""
        return _SHAPES[self.name](ages, **self.parameters)


def from_zero(ages: Floats, lowest: float) -> Floats:
    return ages - min(lowest, 0.0)


def slope_steps(axis: Axis, memory: float, years_before: float) -> Floats:
    """A curve whose slope a year is a stationary AR(1) process, which forgets in ``memory`` years.

    It starts from the level that it would reach in ``years_before``. The intercept takes the rest.
    """
    steps = np.zeros((LAGS + 1, len(axis.knots)))
    steps[0, 0] = 1 / years_before
    gap = np.diff(axis.knots)
    if len(gap):
        correlation = np.append(0.0, np.exp(-(gap[1:] + gap[:-1]) / 2 / memory))
        scale = 1 / np.sqrt(1 - correlation**2)
        of_last_slope = correlation / np.append(1.0, gap[:-1])
        steps[0, 1:] = scale / gap
        steps[1, 1:] = -scale * (1 / gap + of_last_slope)
        steps[2, 1:] = scale * of_last_slope
    return steps


def walk_steps(axis: Axis, years_before: float) -> Floats:
    """A random walk, whose variance grows by 1 a year."""
    steps = np.zeros((LAGS + 1, len(axis.knots)))
    steps[0] = 1 / np.sqrt(np.append(years_before, np.diff(axis.knots)))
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


def _independent_kernel(axis: Axis) -> Floats:
    return np.diag(1 / axis.widths)


def _level_kernel(axis: Axis) -> Floats:
    return np.ones((len(axis.knots), len(axis.knots)))


def _converging_kernel(axis: Axis, since: float, until: float) -> Floats:
    """One shape: 1 up to the age ``since``, and then falling evenly to 0 at ``until``."""
    shape = np.interp(axis.knots, [since, until], [1.0, 0.0])
    return np.outer(shape, shape)


def _spline_kernel(axis: Axis) -> Floats:
    """A curve whose slope is a random walk: the prior of a cubic smoothing spline."""
    since = axis.knots - axis.knots[0]
    earlier = np.minimum.outer(since, since)
    later = np.maximum.outer(since, since)
    return earlier**2 * (3 * later - earlier) / 6


def _infancy_kernel(axis: Axis, shift: float) -> Floats:
    """Independent ages, whose standard deviation falls as 1 / (age + shift)."""
    return np.diag(1 / (from_zero(axis.knots, axis.knots[0]) + shift) ** 2)


def _matern_kernel(axis: Axis, reach: float) -> Floats:
    return _matern(axis.knots, reach)


def _log_age_kernel(axis: Axis, shift: float, reach: float) -> Floats:
    return _matern(np.log(from_zero(axis.knots, axis.knots[0]) + shift), reach)


def _matern(places: Floats, reach: float) -> Floats:
    """Matern's covariance of smoothness 3/2. Places that lie ``reach`` apart begin to go their own ways."""
    distance = np.sqrt(3) * np.abs(places[:, None] - places) / reach
    return (1 + distance) * np.exp(-distance)


def _level_shape(ages: Floats) -> Floats:
    return np.ones((len(ages), 1))


def _matern_shapes(ages: Floats, reach: float, least_share: float, most: int) -> Floats:
    """The leading eigenfunctions: at ``most`` so many, each with ``least_share`` of the first's variance."""
    return _eigenfunctions(tuple(ages), reach, least_share, most).copy()


# Every stratum, refit and forecast of a table asks for the same few.
@lru_cache(maxsize=16)
def _eigenfunctions(places: tuple[float, ...], reach: float, least_share: float, most: int) -> Floats:
    ages = np.array(places)
    root_width = np.sqrt(np.gradient(ages)) if len(ages) > 1 else np.ones(1)
    values, vectors = linalg.eigh(_matern(ages, reach) * root_width * root_width[:, None])
    kept = np.flatnonzero(values > least_share * values[-1])[::-1][:most]
    # LAPACK's signs are arbitrary, and saved coefficients must mean the same on every machine.
    signs = np.where(vectors[0, kept] < 0, -1.0, 1.0)
    return signs * vectors[:, kept] * np.sqrt(values[kept]) / root_width[:, None]


def _log_age_shapes(ages: Floats, shift: float, reach: float, least_share: float, most: int) -> Floats:
    return _matern_shapes(np.log(ages + shift), reach, least_share, most)


def warped_age(ages: Floats, reach: float, reach_in_log_age: float) -> Floats:
    """A scale on which a unit is ``reach`` years among the old, and fewer in childhood."""
    return ages / reach + np.log1p(ages) / reach_in_log_age


def _warped_age_shapes(
    ages: Floats, reach: float, reach_in_log_age: float, least_share: float, most: int
) -> Floats:
    return _matern_shapes(warped_age(ages, reach, reach_in_log_age), 1.0, least_share, most)


def _fading_shapes(ages: Floats, years: Sequence[float]) -> Floats:
    """Each is 1 at the first age, and fades over so many years."""
    return np.exp(-(ages - ages[0])[:, None] / np.array(years))


_STEPS: dict[str, Callable[..., Floats]] = {
    "slope": slope_steps,
    "walk": walk_steps,
    "independent": independent_steps,
}
_KERNELS: dict[str, Callable[..., Floats]] = {
    "independent": _independent_kernel,
    "level": _level_kernel,
    "converging": _converging_kernel,
    "spline": _spline_kernel,
    "infancy": _infancy_kernel,
    "matern": _matern_kernel,
    "matern in log age": _log_age_kernel,
}
_SHAPES: dict[str, Callable[..., Floats]] = {
    "level": _level_shape,
    "matern": _matern_shapes,
    "matern in log age": _log_age_shapes,
    "matern in warped age": _warped_age_shapes,
    "fading": _fading_shapes,
}
