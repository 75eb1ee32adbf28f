"""Survival, risk and years lost as means over patients. Their variances are by the delta method."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from apcreg._typing import Floats
from apcreg.lexis._people import LifeTablePlaces
from apcreg.measures.survival._paths import HazardPaths, Mix

# Simpson's rule on steps of this many years is exact to a day for a hazard of 5 a year.
_STEP = 0.25
_END_OF_LIFE = 115.0


class Means(NamedTuple):
    """Times x groups."""

    value: Floats
    variance: Floats


def mean_survival(mix: Mix, paths: HazardPaths, times: Floats, contrast: Floats | None = None) -> Means:
    """S = exp(-sum of hazard x length). A ``contrast`` turns the groups' means into others."""
    values, slopes = [], []
    for time in times:
        amounts = paths.amounts(time)
        survival = np.exp(-amounts.sum(axis=1))
        value, slope = mix.sums(survival), paths.slopes(-survival[:, None] * amounts)
        if contrast is not None:
            value = np.where(contrast != 0, contrast * value, 0.0).sum(axis=1)
            slope = sparse.csr_array(contrast) @ slope
        values.append(value)
        slopes.append(slope)
    return Means(np.array(values), paths.variance(slopes))


def mean_risk(mix: Mix, causes: Sequence[HazardPaths], own: int, times: Floats) -> Means:
    """Each piece adds S a (1 - exp(-A)) / A, for the cumulative hazards in it of the cause, a, and of all, A.

    The likelihood of competing causes factors, so their fits are independent.
    """
    values = []
    slopes: list[list[sparse.csr_array]] = [[] for _ in causes]
    for time in times:
        amounts = [paths.amounts(time) for paths in causes]
        total = np.maximum(sum(amounts), 1e-8)
        alive = np.exp(total - total.cumsum(axis=1))
        mean_alive = -np.expm1(-total) / total
        added = alive * amounts[own] * mean_alive
        later = added.sum(axis=1, keepdims=True) - added.cumsum(axis=1)
        by_total = alive * amounts[own] * (np.exp(-total) - mean_alive) / total - later
        values.append(mix.sums(added.sum(axis=1)))
        for number, paths in enumerate(causes):
            slopes[number].append(paths.slopes(by_total * amounts[number] + added * (number == own)))
    variance = sum(paths.variance(of_cause) for paths, of_cause in zip(causes, slopes, strict=True))
    return Means(np.array(values), np.asarray(variance))


def mean_years_lost(
    mix: Mix, paths: HazardPaths, places: LifeTablePlaces, horizon: float, goes_on: bool
) -> tuple[Floats, Means]:
    """The years that the life table expects, the integral of its survival P, and that of P (1 - S).

    Past the end of the paths the excess hazard is 0, unless the last one ``goes_on``.
    """
    end = min(horizon, max(_END_OF_LIFE - places.age.min(), paths.edges[-1]))
    knots = np.union1d(np.arange(0, end, _STEP), np.append(paths.edges[paths.edges < end], end))
    times = np.sort(np.append(knots, (knots[:-1] + knots[1:]) / 2))
    weights = np.zeros(len(times))
    weights[1::2] = 4 * np.diff(knots) / 6
    weights[:-1:2] += np.diff(knots) / 6
    weights[2::2] += np.diff(knots) / 6

    background, expected, lived = np.zeros((3, len(mix.share)))
    by_piece = np.zeros_like(paths.hazard)
    for before, time, weight in zip(np.append(0, times[:-1]), times, weights, strict=True):
        background += places.integral(np.full(len(lived), before), np.full(len(lived), time))
        amounts = paths.amounts(time)
        if goes_on and time > paths.edges[-1]:
            amounts[:, -1] += paths.hazard[:, -1] * (time - paths.edges[-1])
        alive = weight * np.exp(-background - amounts.sum(axis=1))
        expected += weight * np.exp(-background)
        lived += alive
        by_piece += alive[:, None] * amounts
    return mix.sums(expected), Means(mix.sums(expected - lived), paths.variance([paths.slopes(by_piece)])[0])
