"""Which strata hold others: "All cancers", a subtotal such as "Colon/rectum", or both sexes together.

The rules for adding strata up find a named whole and exact sums. A group may also hold others and more, as
"Uterus" holds the cervix, the corpus and the unspecified. Its chance departures from its trend then contain
those of its parts: a regression of its residuals on theirs has the slope 1, and otherwise 0.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from apcreg._typing import Floats, Mask
from apcreg.lexis._counts import find_strata
from apcreg.lexis._totals import find_totals, lie_within

# The slope must be so many standard errors from 0, and this near to 1. A bad year for two sites, or a
# revised population, gives residuals in common too, but seldom in just that proportion.
_LEAST_Z = 5.0
_SLOPES = (0.7, 1.3)
# Only a part with this share of the events can be told, and it keeps the number of pairs small.
_LEAST_SHARE = 0.1


def are_totals(strata: pd.DataFrame, events: Floats, exposure: Floats, expected: Floats) -> Mask:
    """Arrays are strata x cells. ``expected`` is NaN for a stratum without a fit."""
    is_total = np.zeros(len(strata), dtype=bool)
    for column, values in strata.items():
        group, labels = pd.factorize(values)
        others = find_strata(strata.drop(columns=[column]))[1]
        amounts = np.zeros((3, len(labels), others.max() + 1, events.shape[1]))
        amounts[:, group, others] = events, exposure, expected
        by_group = amounts.reshape(3, len(labels), -1)
        totals = find_totals(column, labels.tolist(), by_group[0], by_group[1])
        found = {
            *totals.sums,
            *totals.near_sums,
            *totals.suspects,
            *([] if totals.whole is None else [totals.whole]),
        }
        found |= {number for number in range(len(labels)) if _holds_another(number, *by_group)}
        is_total |= np.isin(group, list(found))
    return is_total


def _holds_another(group: int, events: Floats, exposure: Floats, expected: Floats) -> bool:
    sizes = events.sum(axis=1)
    is_candidate = (sizes > _LEAST_SHARE * sizes[group]) & (sizes < sizes[group])
    for part in np.flatnonzero(lie_within(group, events, exposure) & is_candidate):
        cells = (expected[group] > 0) & (expected[part] > 0)
        whole, own = (
            (events[each] - expected[each])[cells] / np.sqrt(expected[group, cells]) for each in (group, part)
        )
        products = whole @ own
        is_clear = products > _LEAST_Z * np.linalg.norm(whole * own)
        if is_clear and _SLOPES[0] < products / (own @ own) < _SLOPES[1]:
            return True
    return False
