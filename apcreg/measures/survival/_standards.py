"""Standards of age at diagnosis.

Corazziari, Quinn and Capocaccia (2004), Standard cancer patient population for age standardising survival
ratios, European Journal of Cancer 40, 2307-2316.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from apcreg._errors import DataError, check_choice
from apcreg._typing import Floats, Ints
from apcreg.lexis._known_rates import nearest_interval

_ICSS_AGES = (15, 45, 55, 65, 75)
ICSS = {
    "icss1": (0.07, 0.12, 0.23, 0.29, 0.29),
    "icss2": (0.28, 0.17, 0.21, 0.20, 0.14),
    "icss3": (0.60, 0.10, 0.10, 0.10, 0.10),
}
WIDER_GROUPS = (
    "Give wider groups, as in standard={15: 0.42, 65: 0.29, 75: 0.29}, and none for ages that the study "
    "leaves out."
)


class AgeStandard(NamedTuple):
    """Those below the first age join the first group."""

    name: str
    ages: Floats
    weights: Floats

    def groups(self, age: Floats | None) -> Ints:
        if age is None:
            raise DataError("standard= needs each person's age. Give Records birth= or age_at_origin=.")
        return nearest_interval(np.append(self.ages, np.inf), age)

    def label(self, group: int) -> str:
        if group == len(self.ages) - 1:
            return f"{self.ages[group]:g} and over"
        end = self.ages[group + 1]
        return f"{self.ages[group]:g} to under {end:g}" if group else f"under {end:g}"


def read_standard(standard: Any) -> AgeStandard | None:
    if standard is None:
        return None
    if isinstance(standard, str):
        check_choice("standard", standard.lower(), ICSS)
        return AgeStandard(standard.upper(), np.array(_ICSS_AGES, float), np.array(ICSS[standard.lower()]))
    wanted = (
        "standard= takes 'icss1', 'icss2' or 'icss3', five weights for their age groups, or the weight of "
        f"each lower age, as in {{15: 0.42, 65: 0.58}}; got {standard!r}."
    )
    is_by_age = isinstance(standard, Mapping) or (
        isinstance(standard, pd.Series) and list(standard.index) != list(range(len(standard)))
    )
    try:
        pairs = standard.items() if is_by_age else zip(_ICSS_AGES, standard, strict=True)
        ages, weights = np.array(sorted(pairs), dtype=float).T
    except (TypeError, ValueError):
        raise DataError(wanted) from None
    if not (np.isfinite([ages, weights]).all() and (weights >= 0).all() and weights.any()):
        raise DataError(wanted)
    return AgeStandard("the given weights", ages, weights / weights.sum())
