"""The posterior of the deviations of many units, at a cost that is linear in their number.

Unit g has the working response z_g = B v_g + error, with the weights W_g. Its coefficients v_g = m + u_g are
those of its family, m, and its own, u_g ~ N(0, S_g). The wide prior of m stands for whatever the common
hazard could take up, so only the contrasts within a family speak of u. With G_g = B'W_g B, b_g = B'W_g z_g
and C_g = inv(G_g + inv(S_g)), each unit is eliminated onto m:

    T = prior precision of m + sum of (inv(S_g) - inv(S_g) C_g inv(S_g))
    m = inv(T) sum of inv(S_g) C_g b_g
    v_g = C_g (b_g + inv(S_g) m).

A deviation d_g is u_g less the family's mean by weight, so it is a departure from the family as a whole. With
J_g = C_g inv(S_g) and O = inv(prior precision of m + sum of G_g),

    cov(d_g, d_h) = [g = h] C_g + J_g inv(T) J_h' - O.

It is independent of the whole's own error if the units' weights are in proportion, and nearly so otherwise.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from apcreg._parallel import run_all, tick
from apcreg._typing import Floats, Ints
from apcreg.solver.linear._blocks import inverse_root

_Result = TypeVar("_Result")
# A worker takes so many units at a time. The number is fixed, so that sums round alike for any workers.
_UNITS_A_TASK = 16
# The start of a sum of arrays of any shape.
_NOTHING: Floats = np.zeros(())


class UnitBlock:
    """One unit, given the coefficients of its family."""

    def __init__(self, design: Floats, weights: Floats, variances: Floats) -> None:
        self.precision = 1 / variances
        self.root = inverse_root(gram(design, weights) + np.diag(self.precision))

    @cached_property
    def covariance(self) -> Floats:
        """C."""
        return self.root.T @ self.root

    @cached_property
    def following(self) -> Floats:
        """J: how far the unit follows its family."""
        return self.covariance * self.precision

    @cached_property
    def family_information(self) -> Floats:
        """The unit's term of T."""
        return np.diag(self.precision) - self.precision[:, None] * self.following

    def own_covariance(self, mean: FamilyMean) -> Floats:
        """Of u, which is not centred."""
        moved = self.following @ mean.root.T - mean.root.T
        return self.covariance + moved @ moved.T


class FamilyMean(NamedTuple):
    """The posterior of m. Its covariance is root' root."""

    mean: Floats
    root: Floats


@dataclass(frozen=True, eq=False)
class WorkingPanel:
    """The working model of IRLS. Arrays have a row for each unit."""

    design: Floats  # cells x coefficients
    weights: Floats
    weighted_response: Floats
    variances: Floats  # the diagonal of S
    family: Ints
    family_variances: Floats  # of m

    def block(self, unit: int) -> UnitBlock:
        return UnitBlock(self.design, self.weights[unit], self.variances[unit])

    def taken(self, units: Ints) -> WorkingPanel:
        return replace(
            self,
            weights=self.weights[units],
            weighted_response=self.weighted_response[units],
            variances=self.variances[units],
            family=self.family[units],
        )

    def pieces(self) -> list[Ints]:
        count = len(self.family)
        return np.split(np.arange(count), range(_UNITS_A_TASK, count, _UNITS_A_TASK))

    def in_pieces(self, task: Callable[[WorkingPanel], _Result], n_jobs: int | None) -> list[_Result]:
        return run_pieces(task, [self.taken(units) for units in self.pieces()], n_jobs)

    def family_means(self, n_jobs: int | None = 1) -> dict[int, FamilyMean]:
        information: dict[int, Floats] = {}
        scores: dict[int, Floats] = {}
        for piece in self.in_pieces(_eliminated, n_jobs):
            for family, (own_information, own_score) in piece.items():
                before = information.get(family, np.diag(1 / self.family_variances))
                information[family] = before + own_information
                scores[family] = scores.get(family, 0.0) + own_score
        roots = {family: inverse_root(information.pop(family)) for family in scores}
        return {family: FamilyMean(root.T @ (root @ scores[family]), root) for family, root in roots.items()}


def run_pieces(task: Callable[..., _Result], pieces: list[Any], n_jobs: int | None) -> list[_Result]:
    tick()
    return run_all(task, pieces, n_jobs if len(pieces) > 1 else 1, "Populations")


def gram(design: Floats, weights: Floats) -> Floats:
    scaled = design * np.sqrt(weights)[:, None]
    return scaled.T @ scaled


def _eliminated(panel: WorkingPanel) -> dict[int, tuple[Floats, Floats]]:
    """These units' part of each family's T, and of the right side for its m."""
    sums: dict[int, tuple[Floats, Floats]] = {}
    for unit, family in enumerate(panel.family.tolist()):
        block = panel.block(unit)
        score = panel.weighted_response[unit] @ panel.design @ block.following
        information, earlier = sums.get(family, (0.0, 0.0))
        sums[family] = (information + block.family_information, earlier + score)
    return sums


class FamilyPosterior:
    """The deviations d of the units of one family, which are numbered as in ``panel``."""

    def __init__(self, panel: WorkingPanel) -> None:
        self._panel = panel
        totals = panel.weights.sum(axis=1) + np.finfo(float).tiny
        self.shares = totals / totals.sum()

    @cached_property
    def _mean(self) -> FamilyMean:
        return next(iter(self._panel.family_means().values()))

    @cached_property
    def _whole_root(self) -> Floats:
        """O is root' root."""
        panel = self._panel
        return inverse_root(
            gram(panel.design, panel.weights.sum(axis=0)) + np.diag(1 / panel.family_variances)
        )

    def variances(self, gradients: Iterable[tuple[int, Floats]]) -> Floats:
        """Of sums over units. Each unit comes once, with the sums' gradients by its d as rows."""
        variances, total, moved = _NOTHING, _NOTHING, _NOTHING
        for unit, gradient in gradients:
            block = self._panel.block(unit)
            own = gradient @ block.covariance
            variances = variances + np.sum(own * gradient, axis=1)
            moved = moved + own * block.precision
            total = total + gradient
        of_mean = np.sum((moved @ self._mean.root.T) ** 2, axis=1)
        of_whole = np.sum((total @ self._whole_root.T) ** 2, axis=1)
        return np.maximum(variances + of_mean - of_whole, 0.0)

    def covariance(self, unit: int) -> Floats:
        """Of one unit's d."""
        block = self._panel.block(unit)
        moved = block.following @ self._mean.root.T
        return block.covariance + moved @ moved.T - self._whole_root.T @ self._whole_root

    def own_covariance(self, unit: int) -> Floats:
        return self._panel.block(unit).own_covariance(self._mean)

    def _centre(self, own: Callable[[int], Floats]) -> Floats:
        """The family's mean by weight of ``own(unit)``, which has coefficients along its last axis.

        Where the data cannot tell two coefficients apart, each has its mean by the units' shares.
        """
        design, weights = self._panel.design, self._panel.weights
        plain, weighted = _NOTHING, _NOTHING
        for unit, share in enumerate(self.shares):
            values = own(unit)
            plain = plain + share * values
            weighted = weighted + values @ gram(design, weights[unit])
        left = weighted - plain @ gram(design, weights.sum(axis=0))
        return plain + left @ self._whole_root.T @ self._whole_root

    def errors(self, seed: list[int], count: int) -> Callable[[int], Floats]:
        """For each unit, draws x coefficients of the error of its deviation. They are joint over units."""
        size = self._panel.design.shape[1]
        of_mean = np.random.default_rng([*seed, 0]).standard_normal((count, size)) @ self._mean.root
        own = partial(self._own_errors, seed, of_mean)
        centre = self._centre(own)
        return lambda unit: own(unit) - centre

    def _own_errors(self, seed: list[int], of_mean: Floats, unit: int) -> Floats:
        block = self._panel.block(unit)
        white = np.random.default_rng([*seed, 1 + unit]).standard_normal(of_mean.shape)
        return white @ block.root + of_mean @ block.following.T - of_mean
