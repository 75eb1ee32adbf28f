"""The search for straight creases.

A crease along the line t = knot, where t is a direction in the plane, adds the *hinge* max(t - knot, 0) to
the log hazard. The search lowers  deviance + the cost of the creases' df:

1. Fit the surface with the present hinges.
2. Score every other hinge. Cumulative sums along a direction give all of its knots at once.
3. Add the best if it pays, then move each of the others to its best place, or drop it. Go back to 1.

It is the forward pass of Friedman (1991), Multivariate adaptive regression splines, Ann. Statist. 19.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from apcreg._parallel import tick
from apcreg._typing import Floats
from apcreg.solver._newton import LARGEST_LOG_RATE, newton
from apcreg.solver._poisson import deviance
from apcreg.solver._rows import Rows

# The two axes, both diagonals, one of which is the third time scale, and some directions between them.
_AXES = ((1, 0), (0, 1))
_DIAGONALS = ((1, -1), (1, 1))
_OBLIQUE = tuple(
    (a, sign * b) for a, b in ((1, 2), (2, 1), (1, 4), (4, 1), (2, 3), (3, 2)) for sign in (1, -1)
)
# The parameters that the refit gives a crease: an oblique one parts two independent pieces.
_DF = {**dict.fromkeys(_AXES, 2), **dict.fromkeys(_DIAGONALS, 1), **dict.fromkeys(_OBLIQUE, 4)}
# A surface that needs more is not piecewise linear.
_MOST_CREASES = 30
# After a crease is added, only this many of the latest are moved.
_MOVED = 4
_MOST_STEPS = 50
_ROUGH = 1e-4
# Keeps a piece without events finite.
_SHRINKAGE = 1e-6


class _Hinge(NamedTuple):
    direction: tuple[int, int]
    knot: float


class _Regression(NamedTuple):
    """A Poisson regression on a few dense columns."""

    design: Floats
    events: Floats
    exposure: Floats

    def linear(self, theta: Floats) -> Floats:
        return self.design @ theta

    def mean(self, theta: Floats) -> Floats:
        return self.exposure * np.exp(np.minimum(self.linear(theta), LARGEST_LOG_RATE))

    def factor(self, weights: Floats) -> Floats:
        gram = (self.design.T * weights) @ self.design
        return linalg.cholesky(gram + np.diag(_SHRINKAGE + 1e-12 * gram.diagonal()), lower=True)

    def solve(self, theta: Floats, weights: Floats, residuals: Floats) -> Floats:
        return linalg.cho_solve((self.factor(weights), True), residuals @ self.design - _SHRINKAGE * theta)


class Fold(NamedTuple):
    """A surface folded along some hinges."""

    hinges: list[_Hinge]
    regression: _Regression
    log_hazard: Floats
    deviance: float

    @property
    def df(self) -> int:
        return sum(_DF[hinge.direction] for hinge in self.hinges)


def straight_creases(cells: Rows, centres: Floats, cost_of_df: float, least_cost: float) -> list[Fold]:
    """Ever closer folds, from a row a cell and their centres (2 x cells), while a df gains ``least_cost``.

    ``cost_of_df`` decides between directions, which differ in their df.
    """
    search = _CreaseSearch(cells, centres, cost_of_df)
    folds = [search.fitted([])]

    def length(fold: Fold, cost: float = cost_of_df) -> float:
        return fold.deviance + cost * fold.df

    while len(folds[-1].hinges) < _MOST_CREASES and cells.events.any():
        tick()
        trial = search.extended(folds[-1])
        for hinge in trial.hinges[-_MOVED - 1 : -1]:
            without = search.fitted([other for other in trial.hinges if other != hinge], trial)
            is_needless = length(without, least_cost) < length(trial, least_cost)
            trial = min(without if is_needless else trial, search.extended(without), key=length)
        if length(trial, least_cost) > length(folds[-1], least_cost) - _ROUGH:
            break
        folds.append(trial)
    return folds


class _CreaseSearch:
    def __init__(self, cells: Rows, centres: Floats, cost_of_df: float) -> None:
        self._cells = cells
        self._cost_of_df = cost_of_df
        # One unit for both axes keeps the diagonals diagonal.
        self._centres = (centres - centres.mean(axis=1, keepdims=True)) / max(
            np.ptp(centres, axis=1).max(), 1
        )
        self._lines = {
            direction: np.unique(np.round(direction @ self._centres, 12), return_inverse=True)
            for direction in _DF
        }

    def fitted(self, hinges: list[_Hinge], start: Fold | None = None) -> Fold:
        """Step 1."""
        cells = self._cells
        first, second = self._centres
        columns = [np.ones(cells.n), first, second, first * second]
        for direction, knot in hinges:
            hinge = np.maximum(direction @ self._centres - knot, 0)
            columns.append(hinge)
            if direction in _AXES:
                columns.append(hinge * (direction[::-1] @ self._centres))
        # Two creases across each other let the slope change by another amount in their far corner.
        along = [
            [np.maximum(axis @ self._centres - x.knot, 0) for x in hinges if x.direction == axis]
            for axis in _AXES
        ]
        if len(along[0]) * len(along[1]) <= _MOST_CREASES:
            columns += [one * other for one in along[0] for other in along[1]]
        regression = _Regression(np.column_stack(columns), cells.events, cells.exposure)
        overall = np.log(max(cells.events.sum(), 0.5) / cells.exposure.sum())
        guess = np.full(cells.n, overall) if start is None else start.log_hazard
        weights = cells.exposure * np.exp(np.minimum(guess, LARGEST_LOG_RATE))
        theta = regression.solve(np.zeros(len(columns)), weights, weights * guess)
        theta, _ = newton(regression, theta, regression.solve, _MOST_STEPS, _ROUGH)
        return Fold(
            hinges, regression, regression.linear(theta), deviance(cells.events, regression.mean(theta))
        )

    def extended(self, fold: Fold) -> Fold:
        """Steps 2 and 3: with one more hinge, by the score test of each."""
        cells = self._cells
        mean = cells.exposure * np.exp(np.minimum(fold.log_hazard, LARGEST_LOG_RATE))
        whitened = linalg.solve_triangular(fold.regression.factor(mean), fold.regression.design.T, lower=True)
        terms = np.vstack([cells.events - mean, mean, whitened * mean])
        candidates = []
        for direction, (knots, line) in self._lines.items():
            sums: Floats = np.array([np.bincount(line, values, len(knots)) for values in terms])
            products = _beyond(sums * knots) - knots * _beyond(sums)
            squares = _beyond(sums[1] * knots**2) - knots * (_beyond(sums[1] * knots) + products[1])
            information = squares - (products[2:] ** 2).sum(axis=0)
            is_new = information > 1e-7 * squares + _SHRINKAGE
            gain = np.where(is_new, products[0] ** 2 / np.where(is_new, information, 1), -np.inf)
            net = gain.max() - self._cost_of_df * _DF[direction]
            candidates.append((net, _Hinge(direction, knots[np.argmax(gain)])))
        return self.fitted([*fold.hinges, max(candidates)[1]], fold)


def _beyond(values: Floats) -> Floats:
    """The sums from each knot on."""
    return np.cumsum(values[..., ::-1], axis=-1)[..., ::-1]
