"""The log-rank test, and its counterpart for net survival.

Group h has the score U_h = sum over time of (dN_h - p_h dN), where p_h is its share of those at risk. For net
survival, dN is deaths less the background hazard, and all are weighted as in Pohar Perme's estimator.

Mantel (1966), Cancer Chemotherapy Reports 50, 163-170. Graffeo, Castell, Belot and Giorgi (2016), Biometrics
72, 760-769.
"""

import numpy as np

from apcreg._typing import Floats, Ints
from apcreg.lexis._people import People
from apcreg.measures.survival._curves import ChiSquared
from apcreg.records._risk_sets import RiskSets

# A direction with less than this share of the largest variance is rounding.
_NO_VARIANCE = 1e-9


def log_rank(people: People, group: Ints, stratum: Ints, is_net: bool) -> ChiSquared:
    """Groups are compared within each stratum."""
    n_groups = int(group.max()) + 1
    score, covariance = np.zeros(n_groups), np.zeros((n_groups, n_groups))
    for own in np.unique(stratum):
        members, groups = people.take(stratum == own), group[stratum == own]
        knots = RiskSets(members, np.zeros(1)).knots
        steps = [_steps(RiskSets(members.take(groups == h), knots), is_net) for h in range(n_groups)]
        at_risk, deaths, noise = np.array(steps).transpose(1, 0, 2)
        total = at_risk.sum(axis=0)
        shares = at_risk / np.where(total > 0, total, 1.0)
        if not is_net:
            # Given the deaths at a time, their split among the groups is hypergeometric.
            died = deaths.sum(axis=0)
            noise = shares * died * (total - died) / np.maximum(total - 1, 1)
        score += deaths.sum(axis=1) - shares @ deaths.sum(axis=0)
        cross = shares @ noise.T
        covariance += np.diag(noise.sum(axis=1)) - cross - cross.T + (shares * noise.sum(axis=0)) @ shares.T
    variances, directions = np.linalg.eigh(covariance)
    kept = variances > _NO_VARIANCE * max(variances[-1], 1.0)
    return ChiSquared(float(np.sum((score @ directions)[kept] ** 2 / variances[kept])), int(kept.sum()))


def _steps(sets: RiskSets, is_net: bool) -> tuple[Floats, Floats, Floats]:
    """At each knot: those at risk, the deaths that count, and the variance of those."""
    if not is_net:
        return sets.at_risk, sets.events, sets.events
    before, after, own = sets.weights
    of_deaths = own * sets.people.event
    # A weight grows at the rate of itself times the background hazard.
    expected = np.where(sets.at_risk > 0, after - before, 0.0)
    return after * (sets.at_risk > 0), sets.leaving(of_deaths) - expected, sets.leaving(of_deaths**2)
