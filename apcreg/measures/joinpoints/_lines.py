"""Broken lines with given joinpoints, and the criteria that compare them. All work on many series at once."""

from typing import NamedTuple

import numpy as np

from apcreg._typing import Floats, Ints

CRITERIA = ("wbic", "bic", "bic3")
# Log rates that a line meets this closely are met exactly, and further joinpoints would fit rounding.
_EXACT_FIT = 1e-9


class BrokenLines(NamedTuple):
    """A row a series. ``knots`` holds the joinpoints' positions, and ``slopes`` a column a segment."""

    knots: Ints
    fitted: Floats
    slopes: Floats
    sse: Floats


def fit_lines(x: Floats, y: Floats, weights: Floats, knots: Ints) -> BrokenLines:
    """Weighted least squares for the line's heights at its ends and joinpoints."""
    corners = x[_with_ends(knots, len(x))]
    lengths = np.diff(corners, axis=1)
    # ramps[:, j] rises from 0 to 1 over segment j; the difference of two is the tent on the corner between.
    ramps = np.clip((x - corners[:, :-1, None]) / lengths[:, :, None], 0, 1)
    tents = -np.diff(ramps, axis=1, prepend=1, append=0)
    weighted = tents * weights
    heights = np.linalg.solve(weighted @ tents.transpose(0, 2, 1), weighted @ y[:, :, None])
    fitted = (heights * tents).sum(axis=1)
    slopes = np.diff(heights[:, :, 0], axis=1) / lengths
    return BrokenLines(knots, fitted, slopes, (y - fitted) ** 2 @ weights)


def score(criterion: str, x: Floats, y: Floats, weights: Floats, lines: BrokenLines) -> Floats:
    """log(SSE / n) + ((2 + w) k + 2) log(n) / n, for n points and k joinpoints.

    w is 0 for BIC and 1 for BIC3. The weighted BIC lies between: it is harsh on joinpoints only if one of
    them is sharp (Kim, Chen, Midthune, Wheeler, Buckman, Green, Byrne, Luo and Feuer 2023, Data-driven choice
    of a model selection method in joinpoint regression, Journal of Applied Statistics 50, 1992-2013).
    """
    n_points = len(x)
    n_joinpoints = lines.knots.shape[1]
    extra: Floats | float = 1.0 if criterion == "bic3" else 0.0
    if criterion == "wbic" and n_joinpoints:
        extra = _partial_r_squared(x, y, weights, lines.knots).max(axis=1)
    mean_square = np.maximum(lines.sse / n_points, _EXACT_FIT**2 * weights.mean())
    return np.log(mean_square) + ((2 + extra) * n_joinpoints + 2) * np.log(n_points) / n_points


def _partial_r_squared(x: Floats, y: Floats, weights: Floats, knots: Ints) -> Floats:
    """For each joinpoint, the share that it explains of the misfit of one line through its two segments."""
    bounds = _with_ends(knots, len(x))
    bounds[:, 0] = -1
    position = np.arange(len(x))
    local = weights * ((position > bounds[:, :-2, None]) & (position <= bounds[:, 2:, None]))
    local /= local.sum(axis=2, keepdims=True)

    def mean(values: Floats) -> Floats:
        return (local * values).sum(axis=2, keepdims=True)

    centred = x - mean(x)

    def off_the_line(values: Floats) -> Floats:
        return values - mean(values) - centred * mean(centred * values) / mean(centred**2)

    hinge = off_the_line(np.maximum(x - x[knots][:, :, None], 0))
    misfit = off_the_line(y[:, None, :])
    return (mean(hinge * misfit) ** 2 / (mean(hinge**2) * np.maximum(mean(misfit**2), _EXACT_FIT**2)))[
        :, :, 0
    ]


def _with_ends(knots: Ints, n_points: int) -> Ints:
    return np.pad(knots, ((0, 0), (1, 1)), constant_values=((0, 0), (0, n_points - 1)))
