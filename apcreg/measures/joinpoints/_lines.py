"""Broken lines with given joinpoints, and the criteria that compare them. All work on many series at once."""

from typing import NamedTuple

import numpy as np

from apcreg._typing import Floats, Ints

CRITERIA = ("wbic", "bic", "bic3")
# Log rates that a line meets this closely are met exactly, and further joinpoints would fit rounding.
_EXACT_FIT = 1e-9


class Observations(NamedTuple):
    """What all series of one fit share. ``jumps`` holds the position of the first time at each new level."""

    x: Floats
    weights: Floats
    jumps: Ints

    @property
    def steps(self) -> Floats:
        """Jumps x times: 0 before the jump and 1 from it on."""
        return 1.0 * (np.arange(len(self.x)) >= self.jumps[:, None])


class BrokenLines(NamedTuple):
    """A row a series. ``knots`` holds the joinpoints' positions, and ``slopes`` a column a segment.

    ``fitted`` is the continuous ``trend`` plus the ``jumps`` so far.
    """

    knots: Ints
    fitted: Floats
    trend: Floats
    slopes: Floats
    jumps: Floats
    sse: Floats


def fit_lines(at: Observations, y: Floats, knots: Ints) -> BrokenLines:
    """Weighted least squares for the line's heights at its ends and joinpoints, and for its jumps."""
    corners = at.x[_with_ends(knots, len(at.x))]
    lengths = np.diff(corners, axis=1)
    # ramps[:, j] rises from 0 to 1 over segment j; the difference of two is the tent on the corner between.
    ramps = np.clip((at.x - corners[:, :-1, None]) / lengths[:, :, None], 0, 1)
    tents = -np.diff(ramps, axis=1, prepend=1, append=0)
    columns = np.concatenate([tents, np.tile(at.steps, (len(y), 1, 1))], axis=1)
    weighted = columns * at.weights
    solution = np.linalg.solve(weighted @ columns.transpose(0, 2, 1), weighted @ y[:, :, None])
    heights, jumps = np.split(solution[:, :, 0], [corners.shape[1]], axis=1)
    trend = (heights[:, :, None] * tents).sum(axis=1)
    fitted = trend + jumps @ at.steps
    slopes = np.diff(heights, axis=1) / lengths
    return BrokenLines(knots, fitted, trend, slopes, jumps, (y - fitted) ** 2 @ at.weights)


def score(criterion: str, at: Observations, y: Floats, lines: BrokenLines) -> Floats:
    """log(SSE / n) + ((2 + w) k + 2 + j) log(n) / n, for n points, k joinpoints and j jumps.

    w is 0 for BIC and 1 for BIC3. The weighted BIC lies between: it is harsh on joinpoints only if one of
    them is sharp (Kim, Chen, Midthune, Wheeler, Buckman, Green, Byrne, Luo and Feuer 2023, Data-driven choice
    of a model selection method in joinpoint regression, Journal of Applied Statistics 50, 1992-2013).
    """
    n_points = len(at.x)
    n_joinpoints = lines.knots.shape[1]
    extra: Floats | float = 1.0 if criterion == "bic3" else 0.0
    if criterion == "wbic" and n_joinpoints:
        extra = _partial_r_squared(at, y, lines.knots).max(axis=1)
    mean_square = np.maximum(lines.sse / n_points, _EXACT_FIT**2 * at.weights.mean())
    n_parameters = (2 + extra) * n_joinpoints + 2 + len(at.jumps)
    return np.log(mean_square) + n_parameters * np.log(n_points) / n_points


def _partial_r_squared(at: Observations, y: Floats, knots: Ints) -> Floats:
    """For each joinpoint, the share that it explains of the misfit of one line through its two segments."""
    x = at.x
    bounds = _with_ends(knots, len(x))
    bounds[:, 0] = -1
    position = np.arange(len(x))
    local = at.weights * ((position > bounds[:, :-2, None]) & (position <= bounds[:, 2:, None]))
    local /= local.sum(axis=2, keepdims=True)

    def mean(values: Floats) -> Floats:
        return (local * values).sum(axis=2, keepdims=True)

    # That one line has the jumps too. A jump outside the two segments is constant on them, and drops out.
    basis: list[Floats] = []

    def off_the_line(values: Floats) -> Floats:
        values = values - mean(values)
        for column in basis:
            values = values - column * mean(column * values)
        return values

    for column in (x, *at.steps):
        rest = off_the_line(column)
        size = np.sqrt(mean(rest**2))
        basis.append(rest / np.where(size > _EXACT_FIT, size, np.inf))

    hinge = off_the_line(np.maximum(x - x[knots][:, :, None], 0))
    misfit = off_the_line(y[:, None, :])
    hinge_square, misfit_square = (np.maximum(mean(part**2), _EXACT_FIT**2) for part in (hinge, misfit))
    return (mean(hinge * misfit) ** 2 / (hinge_square * misfit_square))[:, :, 0]


def _with_ends(knots: Ints, n_points: int) -> Ints:
    return np.pad(knots, ((0, 0), (1, 1)), constant_values=((0, 0), (0, n_points - 1)))
