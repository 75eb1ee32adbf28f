"""The search for straight creases.

A crease along the line t = knot, where t is a direction in the plane, adds the *hinge* max(t - knot, 0) to
the log hazard. The search lowers  deviance + the cost of the creases' df:

1. Fit the surface with the present hinges.
2. Score every other hinge. Cumulative sums along a direction give all of its knots at once.
3. Add the best, then move each hinge to its best place until none moves. Go back to 1 while that pays.
4. Drop the weakest hinge and move the others likewise, until one is left.

Every fold on the way is a candidate. A move must gain more than rounding could, and among equals the first is
taken: a greedy search that let rounding decide one step would end far from where it would otherwise.

These are the two passes of Friedman (1991), Multivariate adaptive regression splines, Ann. Statist. 19.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, sparse

from apcreg._parallel import tick
from apcreg._typing import Floats
from apcreg.solver._regression import Regression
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
# Two creases may pay together where neither does alone, so the search goes on past so many that do not.
_SPARE = 1
# Moving every hinge takes time as the fourth power of their number. Of more hinges than this only the latest
# are moved, once, and none is dropped.
_MOST_SETTLED = 12
_LATEST = 4
_MOST_STEPS = 50
_ROUGH = 1e-4
# Deviances that differ by less are equal.
_TIE = 1e-4
# Keeps a piece without events finite.
_SHRINKAGE = 1e-6


class _Hinge(NamedTuple):
    direction: tuple[int, int]
    knot: float


class Fold(NamedTuple):
    """A surface folded along some hinges."""

    hinges: list[_Hinge]
    regression: Regression
    log_hazard: Floats
    deviance: float

    @property
    def df(self) -> int:
        return sum(_DF[hinge.direction] for hinge in self.hinges)

    def length(self, cost_of_df: float) -> float:
        return self.deviance + cost_of_df * self.df

    def beats(self, other: Fold, cost_of_df: float) -> bool:
        return self.length(cost_of_df) < other.length(cost_of_df) - _TIE


def straight_creases(cells: Rows, centres: Floats, cost_of_df: float, least_cost: float) -> list[Fold]:
    """Folds from a row a cell and their centres (2 x cells), as close as while a df gains ``least_cost``.

    The first has no crease. ``cost_of_df`` decides between directions, which differ in their df.
    """
    search = _CreaseSearch(cells, centres, cost_of_df)
    fold = best = search.fitted([])
    folds = [fold]
    failures = 0
    while len(fold.hinges) < _MOST_CREASES and failures <= _SPARE and cells.events.any():
        fold = search.settled(search.extended(fold))  # 2. and 3.
        folds.append(fold)
        if fold.beats(best, least_cost):
            best, failures = fold, 0
        else:
            failures += 1

    fold = folds[min(_MOST_SETTLED, len(folds) - 1)]
    while len(fold.hinges) > 1:
        fold = search.settled(search.without_weakest(fold))  # 4.
        folds.append(fold)
    return folds


class _CreaseSearch:
    def __init__(self, cells: Rows, centres: Floats, cost_of_df: float) -> None:
        self._cells = cells
        self._cost_of_df = cost_of_df
        # One unit for both axes keeps the diagonals diagonal.
        self._centres = (centres - centres.mean(axis=1, keepdims=True)) / max(
            np.ptp(centres, axis=1).max(), 1
        )
        self._lines = {direction: _lines_across(direction @ self._centres) for direction in _DF}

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
        regression = Regression(np.column_stack(columns), cells.likelihood, _SHRINKAGE)
        overall = np.log(max(cells.events.sum(), 0.5) / cells.exposure.sum())
        guess = np.full(cells.n, overall) if start is None else start.log_hazard
        theta = regression.least_squares(guess, cells.likelihood.working(guess)[0])
        log_hazard = regression.linear(regression.fit(theta, _MOST_STEPS, _ROUGH)[0])
        return Fold(hinges, regression, log_hazard, cells.likelihood.deviance(log_hazard))

    def extended(self, fold: Fold) -> Fold:
        """With one more hinge."""
        return self.fitted([*fold.hinges, self._best_hinge(fold)], fold)

    def settled(self, fold: Fold) -> Fold:
        """Step 3: with each hinge in turn moved to its best place, until none moves."""
        is_thorough = len(fold.hinges) <= _MOST_SETTLED
        waiting = list(fold.hinges) if is_thorough else fold.hinges[-_LATEST - 1 : -1]
        while waiting:
            tick()
            hinge = waiting.pop(0)
            without = self._without(fold, hinge)
            best = self._best_hinge(without)
            if best == hinge:
                continue
            moved = self.fitted([*without.hinges, best], without)
            if moved.beats(fold, self._cost_of_df):
                fold = moved
                waiting = list(without.hinges) if is_thorough else waiting
        return fold

    def without_weakest(self, fold: Fold) -> Fold:
        smaller = [self._without(fold, hinge) for hinge in fold.hinges]
        return smaller[first_least([each.length(self._cost_of_df) for each in smaller])]

    def _without(self, fold: Fold, hinge: _Hinge) -> Fold:
        return self.fitted([other for other in fold.hinges if other != hinge], fold)

    def _best_hinge(self, fold: Fold) -> _Hinge:
        """Step 2, by the score test of each."""
        cells = self._cells
        weights, residuals = cells.likelihood.working(fold.log_hazard)
        factor = fold.regression.factor(weights)
        whitened = linalg.solve_triangular(factor, fold.regression.design.T, lower=True)
        terms = np.ascontiguousarray(np.vstack([residuals, weights, whitened * weights]).T)
        candidates, costs = [], []
        for direction, (knots, on_line) in self._lines.items():
            sums = np.ascontiguousarray((on_line @ terms).T)
            moments = _beyond(sums * knots)
            products = moments - knots * _beyond(sums)
            squares = _beyond(sums[1] * knots**2) - knots * (moments[1] + products[1])
            information = squares - (products[2:] ** 2).sum(axis=0)
            is_new = information > 1e-7 * squares + _SHRINKAGE
            gain = np.where(is_new, products[0] ** 2 / np.where(is_new, information, 1), -np.inf)
            costs.append(self._cost_of_df * _DF[direction] - gain.max())
            candidates.append(_Hinge(direction, knots[first_least(-gain)]))
        return candidates[first_least(costs)]


def first_least(lengths: ArrayLike) -> int:
    """The position of the least, or of the first among equals."""
    return int(np.argmax(np.asarray(lengths) <= np.min(lengths) + _TIE))


def _lines_across(position: Floats) -> tuple[Floats, sparse.csc_array]:
    """The distinct positions of the cells, and the matrix that sums the cells at each."""
    knots, line = np.unique(np.round(position, 12), return_inverse=True)
    return knots, sparse.csc_array((np.ones(len(line)), (line, np.arange(len(line)))))


def _beyond(values: Floats) -> Floats:
    """The sums from each knot on."""
    return np.cumsum(values[..., ::-1], axis=-1)[..., ::-1]
