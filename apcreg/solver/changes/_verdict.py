"""Whether a change pays its cost by the likelihood itself, allowing for the error of the variances.

The working model is too generous to a rise in a few events, and it takes the variances as known. A change's
statistic x is rather a squared t with df degrees of freedom. Its likelihood ratio is

    (df + 1) log(1 + x / df)    if the variances were fitted with the change in place,
    -df log(1 - x / df)         if they were fitted without it.

Satterthwaite (1946), Biometrics Bulletin 2, 110-114, gives df. The search stops REML early, so x is carried
along the move that REML would make next, by each component's share in the change's variance.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from apcreg._typing import Floats
from apcreg.solver._likelihood import Likelihood
from apcreg.solver.changes._change import Change
from apcreg.solver.changes._evidence import Evidence
from apcreg.solver.changes._rivals import Rivals
from apcreg.solver.mixed._reml import MixedFit

# A change is sure if its rivals leave it so many times the cost of its window.
_WIDE_MARGIN = 3.0
# The variance that a change hides in is one of several, so it is known far less well than their sum.
_SHARE_OF_DF = 1 / 3


class Verdict(NamedTuple):
    margin: float  # the likelihood ratio less the charge
    beats_rivals: bool = False
    is_sure: bool = False


def verdict_on(
    change: Change, evidence: Evidence, likelihood: Likelihood, fit: MixedFit, meet_rivals: bool
) -> Verdict:
    """For one of the changes of ``evidence``, with all of which ``fit`` was made."""
    rivals = Rivals(evidence, change)
    if not rivals.is_clear():
        return Verdict(-np.inf)
    others = evidence.without([change])
    with_change = penalized_deviance(evidence, likelihood, fit.noise)
    statistic = max(penalized_deviance(others, likelihood, fit.noise) - with_change, 0.0)
    shares = _shares_of_variance(evidence, others, fit.noise)
    statistic *= float(np.exp(-shares @ fit.next_move))
    df = fit.df_of(shares)
    ratio = (df + 1) * np.log1p(statistic / df)
    charge = evidence.charge - others.charge
    if not meet_rivals:
        return Verdict(ratio - charge)

    left = statistic * rivals.share_left(wobble=True)
    cost = float(evidence.background.layout.window_cost(*change.window))
    if left <= cost:
        return Verdict(min(ratio, left) - charge)
    return Verdict(ratio - charge, beats_rivals=True, is_sure=left > _WIDE_MARGIN * cost)


def is_near_miss(larger: Evidence, smaller: Evidence, fit: MixedFit) -> bool:
    """Whether the last change of ``larger`` may pay once the variances are fitted with it.

    A shock inflates the variance of the year-to-year noise, and then looks like that noise.
    """
    statistic, charge = larger.gain_over(smaller)
    df = _SHARE_OF_DF * fit.df_of(_shares_of_variance(larger, smaller, fit.noise))
    return bool(statistic > -df * np.expm1(-charge / df)) and Rivals(larger, larger.changes[-1]).is_clear()


def penalized_deviance(evidence: Evidence, likelihood: Likelihood, noise: float) -> float:
    """-2 log likelihood plus the priors' penalties, at the working model's solution."""
    theta, log_hazard = evidence.solution
    penalty = theta @ evidence.background.information.prior.times(theta)
    for columns, coefficients in zip(evidence.columns, evidence.coefficients, strict=True):
        penalty += columns.precision @ coefficients**2
    return float(penalty - 2 * likelihood.log_likelihood(log_hazard, noise))


def _shares_of_variance(larger: Evidence, smaller: Evidence, noise: float) -> Floats:
    """Each component's share in the variance of the change that only ``larger`` has."""
    background = larger.background
    theta = larger.solution[0] - smaller.solution[0]
    step = larger.solution[1] - smaller.solution[1]
    residual = background.weights * step
    parts = np.append(background.information.prior.sums_of_squares(theta), noise * residual @ residual)
    total = parts[:-1].sum() + residual @ step
    return parts / max(total, np.finfo(float).tiny)
