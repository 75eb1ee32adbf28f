"""The ages at which a change is likeliest, given the scores s = F'Qz and information G = F'QF of its ages.

A flat change on a range of ages lowers -2 log likelihood by (sum of s)^2 / (sum of G), and cumulative sums
give this for all ranges at once. A profile with independent weights on the shapes S lowers it by
s'S inv(I + S'GS) S's - log det(I + S'GS). Every function takes a stack of windows.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from apcreg._typing import Floats, Ints, Mask
from apcreg.solver.changes._change import LEVEL_PRECISION

# The standard deviations of a profile that are tried, on the log scale: from 2% to a factor of 4.
SPREADS = 0.02 * np.sqrt(2) ** np.arange(13)
# The limits of a profile are sought among this many places, evenly spaced.
_PLACES_OF_A_LIMIT = 20


class Scores(NamedTuple):
    score: Floats  # windows x ages
    information: Floats  # windows x ages x ages
    exposed: Mask  # windows x ages


class Range(NamedTuple):
    """The best range of each window, and its gain less the cost of its limits."""

    gain: Floats
    low: Ints
    high: Ints


def best_flat(scores: Scores, limit_cost: float, allowed: Mask) -> Range:
    """``allowed[low, high]`` marks the ranges to try. A limit that leaves out no exposure is free."""
    count, n_ages = scores.score.shape
    score = _from_zero(scores.score.cumsum(axis=1))
    corners = np.zeros((count, n_ages + 1, n_ages + 1))
    corners[:, 1:, 1:] = scores.information.cumsum(axis=1).cumsum(axis=2)
    diagonal = np.diagonal(corners, axis1=1, axis2=2)
    information = diagonal[:, :, None] + diagonal[:, None, :] - 2 * corners
    gain = (score[:, None, :] - score[:, :, None]) ** 2 / (np.maximum(information, 0) + LEVEL_PRECISION)

    exposed_below = _from_zero(scores.exposed.cumsum(axis=1))
    gain -= limit_cost * (exposed_below > 0)[:, :, None]
    gain -= limit_cost * (exposed_below < exposed_below[:, -1:])[:, None, :]
    gain = np.where(allowed, gain, -np.inf).reshape(count, -1)
    low, high = np.divmod(gain.argmax(axis=1), n_ages + 1)
    return Range(gain.max(axis=1), low, high)


def profile_gains(score: Floats, information: Floats) -> tuple[Floats, Floats]:
    """The gain of a level with a profile, and its best spread. The level is the first of the shapes."""
    of_level = np.maximum(information[:, 0, 0], 0) + LEVEL_PRECISION
    level_gain = score[:, 0] ** 2 / of_level
    share = information[:, 1:, 0] / of_level[:, None]
    left_score = score[:, 1:] - share * score[:, :1]
    left_information = information[:, 1:, 1:] - share[:, :, None] * information[:, :1, 1:]

    values, vectors = np.linalg.eigh(left_information)
    squares = (left_score[:, None, :] @ vectors) ** 2
    variance = SPREADS[:, None] ** 2
    ratio = variance * np.maximum(values, 0)[:, None, :]
    gains = (variance * squares / (1 + ratio) - np.log1p(ratio)).sum(axis=2)
    return level_gain + gains.max(axis=1), SPREADS[gains.argmax(axis=1)]


def profile_bounds(score: Floats, information: Floats) -> Floats:
    """More than ``profile_gains``, and far quicker: the gain at the widest spread, without its charge."""
    precision = np.append(LEVEL_PRECISION, np.full(score.shape[1] - 1, SPREADS[-1] ** -2))
    solved = np.linalg.solve(information + np.diag(precision), score[:, :, None])[:, :, 0]
    return (solved * score).sum(axis=1)


def with_level(shapes: Floats) -> Floats:
    return np.column_stack([np.ones(len(shapes)), shapes])


def best_profile(scores: Scores, shapes: Floats, low: int, high: int) -> tuple[float, int, int, float]:
    """The gain, limits and spread of the best profile in one window, within the ages from low to high."""
    shapes = with_level(shapes)
    ages = np.arange(len(shapes))
    places = np.unique(np.linspace(low, high, _PLACES_OF_A_LIMIT + 1).round().astype(int))

    def best_of(ranges: list[tuple[int, int]]) -> tuple[float, int, int, float]:
        limits = np.array(ranges)
        inside = (ages >= limits[:, :1]) & (ages < limits[:, 1:])
        masked = inside[:, None, :] * shapes.T
        weighted = (masked.reshape(-1, len(ages)) @ scores.information[0]).reshape(masked.shape)
        gains, spreads = profile_gains(masked @ scores.score[0], weighted @ masked.transpose(0, 2, 1))
        best = int(gains.argmax())
        return float(gains[best]), *ranges[best], float(spreads[best])

    # Each limit hardly depends on the other, so they are sought in turn.
    _, _, high, _ = best_of([(low, int(place)) for place in places[1:]])
    return best_of([(int(place), high) for place in places[places < high]])


def _from_zero(sums: Floats) -> Floats:
    return np.column_stack([np.zeros(len(sums)), sums])
