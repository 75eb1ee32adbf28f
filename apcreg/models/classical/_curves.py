"""The curves and tests that a view is made of: their contrasts, limits and p-values."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from apcreg._typing import Floats
from apcreg.models.classical._fit import ClassicalFit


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


def curve_frame(fit: ClassicalFit, curve: Curve, alpha: float) -> pd.DataFrame:
    """Wald limits on the log scale, carried to the curve's own."""
    value, se = fit.estimate.evaluate(curve.contrasts), fit.standard_errors(curve.contrasts)
    se = np.where(np.isfinite(value), se, np.nan)
    margin = fit.quantile(alpha) * se
    limits = np.column_stack([value, value - margin, value + margin])
    with np.errstate(over="ignore"):
        if curve.unit != "log":
            limits = 100 * np.expm1(limits) if curve.unit == "percent" else np.exp(limits)
    frame = pd.DataFrame(limits, pd.Index(curve.times, name="time"), ["estimate", "ci_lower", "ci_upper"])
    return frame.assign(se=se)


def wald_tests(fit: ClassicalFit, hypotheses: Mapping[str, Floats]) -> pd.DataFrame:
    rows = [fit.estimate.wald(contrasts) for contrasts in hypotheses.values()]
    frame = pd.DataFrame(rows, pd.Index(list(hypotheses), name="hypothesis"), ["statistic", "df"])
    frame = frame.astype({"statistic": float, "df": int})
    frame["statistic"] /= fit.scale
    return frame.assign(pvalue=chdtrc(frame["df"], frame["statistic"]))
