"""Whether some columns of the deviations are needed: a score test of their variance (Lin 1997).

With the other columns integrated out, unit g has the scores s_g and the information I_g for the tested ones.
What the family has in common is no difference, so the contrasts are c_g = s_g - I_g inv(sum I) sum s. The
statistic is the sum of their squares, each column weighted by its prior variance. It is taken for a scaled
chi-squared of the same mean and variance (Satterthwaite 1946).

Lin, Biometrika 84, 309-326.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from apcreg._typing import Floats, Ints, Mask
from apcreg.solver.linear._blocks import inverse_root
from apcreg.solver.shared._blocks import WorkingPanel, gram

# Directions with less than this share of the largest information are rounding.
_NO_INFORMATION = 1e-9


class ScoreTest(NamedTuple):
    statistic: float
    df: float
    pvalue: float


def score_test(panel: WorkingPanel, members: list[Ints], tested: Mask, sizes: Floats) -> ScoreTest:
    """``members`` has the units of each family, and ``sizes`` the prior standard deviation of each column."""
    moments = np.sum([_moments(panel, units, tested, sizes[tested]) for units in members], axis=0)
    statistic, mean, half_variance = moments
    if not (mean > 0 and half_variance > 0):
        return ScoreTest(np.nan, 0.0, np.nan)
    statistic, df = statistic * mean / half_variance, mean**2 / half_variance
    return ScoreTest(float(statistic), float(df), float(special.chdtrc(df, statistic)))


def _moments(panel: WorkingPanel, units: Ints, tested: Mask, sizes: Floats) -> Floats:
    """One family's statistic, with its mean and half its variance if the columns are not needed."""
    parts = [_given_the_others(panel, unit, tested, sizes) for unit in units]
    total_score = np.sum([score for score, _ in parts], axis=0)
    inverse = linalg.pinvh(sum(information for _, information in parts), rtol=_NO_INFORMATION)
    common = inverse @ total_score
    moments = np.zeros(3)
    squares = np.zeros_like(inverse)
    for score, information in parts:
        square = information @ information
        squares += square
        moments[0] += np.sum((score - information @ common) ** 2)
        moments[1] += np.trace(information)
        moments[2] += np.trace(square) - 2 * np.vdot(square @ information, inverse)
    shared = inverse @ squares
    return moments + np.array([0.0, -np.trace(shared), np.vdot(shared, shared.T)])


def _given_the_others(panel: WorkingPanel, unit: int, tested: Mask, sizes: Floats) -> tuple[Floats, Floats]:
    products = gram(panel.design, panel.weights[unit])
    score = panel.weighted_response[unit] @ panel.design
    root = inverse_root(products[np.ix_(~tested, ~tested)] + np.diag(1 / panel.variances[unit, ~tested]))
    cross = root @ products[np.ix_(~tested, tested)]
    information = products[np.ix_(tested, tested)] - cross.T @ cross
    return sizes * (score[tested] - root @ score[~tested] @ cross), np.outer(sizes, sizes) * information
