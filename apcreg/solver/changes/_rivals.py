"""Other explanations of a change, which it must beat.

The background treats all ages alike. Where a few ages drift or wobble more than the rest, that misfit would
come back as changes. So the ages of a change are followed through all times, and given a variance of their
own.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse

from apcreg._typing import Floats, Mask
from apcreg.solver.changes._change import LEVEL_PRECISION, Change
from apcreg.solver.changes._evidence import Evidence

# A change of less than about 3% is significant in a large country, but it is no event.
_SMALLEST_CHANGE = 0.03
# A step must be larger, as the trend soon wanders further than that, and its excess would mean nothing.
_SMALLEST_STEP = 0.05
# A rival's variance is sought where it is this many times that of its best-measured direction.
_VARIANCE_RATIOS = np.append(0.0, np.logspace(-1, 8, 37))
# A change must keep this share of its size, and this statistic, without the data that could fake it.
_SHARE_KEPT = 0.5
_STATISTIC_KEPT = 6.0
# A change that drift leaves this share of its statistic is abrupt. However large it is, it may barely pay at
# first, as it has inflated a variance.
_NO_DRIFT = 0.8
# A step is judged without this share of all times on either side of it, and without at most so many.
_SHARE_NEAR_A_STEP = 0.1
_TIMES_NEAR_A_STEP = 2
# What a rival leaves of the information is a difference, so less than this share of it is rounding.
_ROUNDING = 1e-6


class Rivals:
    """One change among those of ``evidence``, given the others."""

    def __init__(self, evidence: Evidence, change: Change) -> None:
        self._change = change
        self._others = evidence.without([change])
        self._layout = layout = evidence.background.layout
        self._timeline = layout.timelines[change.window.timeline]
        ages = np.arange(layout.n_ages)
        profile = layout.shapes(change) @ evidence.coefficients[evidence.changes.index(change)]
        self._profile = profile * ((ages >= change.low) & (ages < change.high))
        times = np.arange(self._timeline.n_times)
        self._during = 1.0 * ((times >= change.window.start) & (times < change.window.stop))

    def is_clear(self) -> bool:
        """Whether the change is large enough to name, and is what it claims to be."""
        rows = self._layout.rows(self._change)
        weights = self._others.background.weights[rows]
        smallest = _SMALLEST_STEP if self._change.window.lasts else _SMALLEST_CHANGE
        if weights @ self._profile[self._layout.age[rows]] ** 2 < smallest**2 * weights.sum():
            return False
        if self._change.window.lasts:
            return self._lasts()
        return self._timeline.fewest_ages == 1 or self._outlives_one_age()

    def beats_drift(self, statistic: float) -> bool:
        """Whether the change still pays for its window. A rival has the same ages, so these are free."""
        share = self.share_left(wobble=False)
        return bool(share > _NO_DRIFT or statistic * share > self._layout.window_cost(*self._change.window))

    def share_left(self, wobble: bool) -> float:
        """The share of the change's statistic that is left when its ages may drift, or also ``wobble``.

        A rival is a random walk in time, a walk of the slope, or independent years. Its variance is fitted
        twice, with the change and without.
        """
        score, information = self._by_time
        walk = np.tril(np.ones_like(information))
        roots = [walk, walk @ walk]
        if wobble:
            roots.append(np.eye(len(walk)))
        precision = LEVEL_PRECISION * self._profile.max() ** 2
        gains = [rival_gains(score, information, root, self._during, precision) for root in roots]
        best_without = max(alone.max() for alone, _ in gains)
        best_with = max(together.max() for _, together in gains)
        statistic = (self._during @ score) ** 2 / (self._during @ information @ self._during + precision)
        return min((best_with - best_without) / statistic, 1.0) if statistic > 0 else 0.0

    def _lasts(self) -> bool:
        """A jump that is soon undone, or was prepared by a dip, is not a step."""
        count = self._timeline.n_times
        start = self._change.window.start
        reach = min(max(int(_SHARE_NEAR_A_STEP * count), 1), _TIMES_NEAR_A_STEP)
        # At least one time on either side is left to compare.
        near = np.zeros(count, dtype=bool)
        near[max(start - reach, 1) : min(start + reach, count - 1)] = True
        return _holds_without(*self._by_time, self._during, near, 0.0)

    def _outlives_one_age(self) -> bool:
        """A cohort that differs only in infancy had a bad year."""
        scores = self._others.by_age(self._change.window)
        score, information = scores.score[0], scores.information[0]
        contribution = self._profile * score
        return _holds_without(
            score, information, self._profile, contribution == contribution.max(), _STATISTIC_KEPT
        )

    @cached_property
    def _by_time(self) -> tuple[Floats, Floats]:
        """The score and the information of the change's profile at each time."""
        values = self._profile[self._layout.age]
        rows = np.flatnonzero(values)
        shape = (self._timeline.n_times, len(values))
        features = sparse.csr_array((values[rows], (self._timeline.time[rows], rows)), shape=shape)
        scores = self._others.of_features(features, self._others.background.scores(features))
        return scores.score[0], scores.information[0]


def rival_gains(
    score: Floats, information: Floats, root: Floats, during: Floats, precision: float
) -> tuple[Floats, Floats]:
    """The fall in -2 log marginal likelihood from a rival, alone and with the change, at each variance v.

    The times have the score s and the information G. The rival adds R u to them, where R is the ``root`` and
    u has the variance v. With K = inv(I / v + R'GR), the posterior variance of u,

        alone = s'R K R's - log det(I + v R'GR).

    The change adds b d, where d marks the times ``during`` it and b has the prior ``precision`` p. It gains
    the square of what the rival leaves of its score, over what the rival leaves of its information:

        together = alone + (d's - d'GR K R's)^2 / (d'Gd + p - d'GR K R'Gd).

    In the eigenvectors of R'GR, K is diagonal at every v.
    """
    values, vectors = np.linalg.eigh(root.T @ information @ root)
    values = np.maximum(values, 0.0)
    variance = _VARIANCE_RATIOS[:, None] / max(values[-1], np.finfo(float).eps)
    posterior = variance / (1 + variance * values)
    rival_score = score @ root @ vectors
    alone = posterior @ rival_score**2 - np.log1p(variance * values).sum(axis=1)

    of_change = information @ during
    overlap = of_change @ root @ vectors
    own_information = during @ of_change + precision
    score_left = during @ score - posterior @ (overlap * rival_score)
    information_left = np.maximum(own_information - posterior @ overlap**2, _ROUNDING * own_information)
    return alone, alone + score_left**2 / information_left


def _holds_without(score: Floats, information: Floats, feature: Floats, left_out: Mask, least: float) -> bool:
    """Whether the feature, whose fitted coefficient is 1, is still there when the ``left_out`` are free."""
    overlap = information[left_out] @ feature
    taken = np.linalg.lstsq(information[np.ix_(left_out, left_out)], overlap, rcond=None)[0]
    score_left = feature @ score - taken @ score[left_out]
    information_left = feature @ information @ feature - taken @ overlap
    if score_left <= _SHARE_KEPT * information_left:
        return False
    return bool(score_left**2 > least * information_left)
