"""Survival and risk without a model, at every knot of some risk sets. Deaths come before censorings at a tie.

Kaplan and Meier (1958), Journal of the American Statistical Association 53, 457-481. Ederer and Heise (1959),
End Results Evaluation Section, Methodological Note 10. Pohar Perme, Stare and Esteve (2012), Biometrics 68,
113-120. Aalen and Johansen (1978), Scandinavian Journal of Statistics 5, 141-150. Cronin and Feuer (2000),
Statistics in Medicine 19, 1729-1740.
"""

from typing import NamedTuple

import numpy as np

from apcreg._typing import Floats
from apcreg.records._risk_sets import RiskSets


class StepCurve(NamedTuple):
    """By knot, or causes x knots."""

    value: Floats
    variance: Floats


def kaplan_meier(sets: RiskSets) -> StepCurve:
    survival = np.cumprod(1 - sets.share(sets.events, sets.at_risk))
    return StepCurve(survival, survival**2 * np.cumsum(_greenwood(sets)))


def ederer2(sets: RiskSets) -> StepCurve:
    """Observed survival over that which the life table expects of those still at risk."""
    observed = kaplan_meier(sets)
    ratio = np.exp(np.cumsum(sets.mean_background))
    return StepCurve(observed.value * ratio, observed.variance * ratio**2)


def pohar_perme(sets: RiskSets) -> StepCurve:
    """Each step multiplies by the weight of its survivors at its end, over that at risk at its start."""
    before, after, own = sets.weights
    of_deaths = own * sets.people.event
    survivors = np.where(sets.events < sets.at_risk, after - sets.leaving(of_deaths), 0.0)
    survival = np.cumprod(np.where(sets.at_risk > 0, sets.share(survivors, before), 1.0), dtype=float)
    return StepCurve(survival, survival**2 * np.cumsum(sets.share(sets.leaving(of_deaths**2), after**2)))


def aalen_johansen(sets: RiskSets) -> StepCurve:
    """The risk of each cause, F(t) = sum of S(u-) d(u) / n(u), with its variance by the delta method."""
    n, alive = sets.at_risk, _alive_before(sets)
    curves = []
    for cause in range(len(sets.people.causes)):
        hazard = sets.share(sets.leaving(sets.people.cause == cause), n)
        risk = np.cumsum(alive * hazard)
        own = np.cumsum(sets.share(alive**2 * hazard * (1 - hazard), n))
        shared = sets.share(alive * hazard, n)
        covariance = risk * np.cumsum(shared) - np.cumsum(risk * shared)
        curves.append(StepCurve(risk, _squared_gaps(risk, risk, _greenwood(sets)) + own - 2 * covariance))
    return _by_cause(curves)


def crude_probabilities(sets: RiskSets) -> StepCurve:
    """Of dying of the excess hazard, and of the background. Their only noise is that of overall survival."""
    survival, noise = kaplan_meier(sets).value, _greenwood(sets)
    background = np.cumsum(_alive_before(sets) * sets.mean_background)
    excess = StepCurve(1 - survival - background, _squared_gaps(background + survival, background, noise))
    return _by_cause([excess, StepCurve(background, _squared_gaps(background, background, noise))])


def _greenwood(sets: RiskSets) -> Floats:
    """What each knot adds to the variance of log survival."""
    return sets.share(sets.events, sets.at_risk * (sets.at_risk - sets.events))


def _alive_before(sets: RiskSets) -> Floats:
    return np.append(1.0, kaplan_meier(sets).value[:-1])


def _squared_gaps(now: Floats, then: Floats, weights: Floats) -> Floats:
    """For each t, the sum over u <= t of weights(u) (now(t) - then(u))^2."""
    return now**2 * np.cumsum(weights) - 2 * now * np.cumsum(then * weights) + np.cumsum(then**2 * weights)


def _by_cause(curves: list[StepCurve]) -> StepCurve:
    values, variances = zip(*curves, strict=True)
    return StepCurve(np.array(values), np.maximum(variances, 0))
