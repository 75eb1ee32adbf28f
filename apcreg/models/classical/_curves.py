"""The curves and tests that a view is made of, as contrasts."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from apcreg._typing import Floats


class Curve(NamedTuple):
    """One function of the coefficients: a contrast at each time of an axis, or a single one."""

    title: str
    unit: str  # "rate", "ratio", "percent" (a year) or "log"
    contrasts: Floats
    axis: str | None = None
    times: Floats = np.full(1, np.nan)


class Contents(NamedTuple):
    """All that one view shows."""

    title: str
    curves: dict[str, Curve]
    hypotheses: dict[str, Floats]  # each says that its contrasts are all 0
    references: Mapping[str, float]
    plotted: tuple[str, ...]
    notes: list[str]


def curvature_hypotheses(contrasts: Mapping[str, Floats], name: str) -> dict[str, Floats]:
    return {f"all {axis} {name} = 0": rows for axis, rows in contrasts.items()}
