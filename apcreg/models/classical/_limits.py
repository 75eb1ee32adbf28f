"""Functions of a classical fit with their limits and tests."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from apcreg._typing import Floats
from apcreg.models.classical._curves import Curve
from apcreg.models.classical._fit import ClassicalFit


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
