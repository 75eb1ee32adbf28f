"""The net drift of a classical fit, and when to doubt it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from apcreg._errors import DataError, plural
from apcreg._typing import Floats
from apcreg.models.classical._curves import Curve, curve_frame
from apcreg.models.classical._designs import SEQUENTIAL
from apcreg.models.classical._effects import Effects
from apcreg.models.classical._fit import ClassicalFit, fit_specification

# An age is near-empty if its cells have fewer events than this on average.
_FEW_EVENTS = 2.0
# Such ages drive the drift if they move it by more than this, in percent a year.
_LARGE_SHIFT = 0.5


def net_drift(
    fit: ClassicalFit, alpha: float, weights: str | None, covariates: Mapping[str, Any]
) -> tuple[pd.Series, str]:
    """The drift in percent a year with its limits, and a warning's text or nothing."""
    weights = fit.weights(weights)
    if fit.spec.design == SEQUENTIAL:
        fit = fit_specification(
            fit.data, fit.spec._replace(design="Ad", scale=fit.scale if fit.spec.scale else None)
        )
    effects = fit.effects(covariates)
    frame = curve_frame(fit, Curve("Net drift", "percent", _contrast(effects, weights)[None]), alpha)
    return frame.iloc[0].drop("se").rename("net_drift"), drift_doubt(effects, weights)


def _contrast(effects: Effects, weights: str) -> Floats:
    drift = effects.drift(effects.trends(weights))
    if drift is not None:
        return drift
    slopes, spread = effects.local_drifts(weights)
    return spread @ np.nan_to_num(slopes) / (spread.sum() or np.nan)


def drift_doubt(effects: Effects, weights: str) -> str:
    """A drift that does not weigh by events gives ages with almost none as much say as the rest."""
    ages, table = effects.levels["age"], effects.columns.data.table
    is_sparse = ages.total(table.events) < _FEW_EVENTS * ages.total(1.0 * (table.exposure > 0))
    if weights == "events" or is_sparse.all() or not is_sparse.any():
        return ""
    try:
        contrasts = [_contrast(own, weights) for own in (effects, effects.within(~is_sparse[ages.of_cell]))]
    except DataError:  # the other ages have no drift of their own
        return ""
    overall, without = 100 * np.expm1(effects.estimate.evaluate(np.array(contrasts)))
    if not abs(overall - without) > _LARGE_SHIFT:
        return ""
    filled = ages.labels[~is_sparse]
    return (
        f"Near-empty cells drive the net drift of {overall:.2f}% a year: without the "
        f"{plural(int(is_sparse.sum()), 'age group')} with under {_FEW_EVENTS:g} events a cell it is "
        f"{without:.2f}%. Use net_drift(weights='events'), or restrict() the table to the age groups from "
        f"{filled[0]:g} to {filled[-1]:g}."
    )
