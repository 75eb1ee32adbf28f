"""Words on what a classical fit leaves without an estimate."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from apcreg._errors import plural
from apcreg._typing import Mask
from apcreg.inference._points import find_points
from apcreg.lexis._grid import AXES
from apcreg.lexis._squares import way_to_squares
from apcreg.models.classical._fit import ClassicalFit


def further_patterns(fit: ClassicalFit) -> str:
    """A warning's text if more is unidentified than the one linear trend; otherwise empty."""
    estimate = fit.estimate
    count = int(np.sum(estimate.aliased & _has_exposure(fit)))
    has_trend = _has_three_scales(fit)
    if count <= has_trend:
        return ""
    patterns = plural(
        count - has_trend, "further unidentified pattern" if has_trend else "unidentified pattern"
    )
    besides = ", besides the linear trend that age, period and cohort share" if has_trend else ""
    squares = f", or move to squares with {way}" if (way := way_to_squares(fit.data.grid)) else ""
    cause = (
        "There may be more knots than the table can tell apart: use fewer."
        if fit.knots
        else "Factors leave such patterns on triangles, on intervals of unequal width and on tables with "
        f"gaps: use splines, as in fit('ACP'){squares}."
    )
    if len(fit.columns.from_formula):
        cause += " In a formula, look also for terms that repeat each other."
    return f"The {fit.describe()} has {patterns}{besides}. The fitted rates are not affected. {cause}"


def _has_three_scales(fit: ClassicalFit) -> bool:
    data = fit.data
    if fit.spec.design is not None or data.design is None:
        return fit.spec.design in ("APC", "ACP")
    return all(axis in data.design.frame or data.columns.get(axis) in data.design.frame for axis in AXES)


def estimate_notes(fit: ClassicalFit) -> list[str]:
    names, aliased = np.array(fit.columns.names), fit.estimate.aliased
    exposed, notes = _has_exposure(fit), [further_patterns(fit)]
    if not fit.estimate.converged:
        notes.append("The fit did NOT converge: these are not the maximum-likelihood estimates.")
    if (aliased & exposed).any():
        notes.append(
            f"Not identified, and fixed at 0: {_some(names[aliased & exposed])}. The other coefficients "
            "depend on that choice; net_drift(), canonical(), estimable_functions() and effects() do not."
        )
    if not exposed.all():
        notes.append(f"No exposure, so no estimate: {_some(names[~exposed])}.")
    unbounded = ~np.isfinite(fit.params) & ~aliased
    if unbounded.any():
        notes.append(
            f"No finite estimate, for want of events: {_some(names[unbounded])}. The fitted rate is 0 in "
            f"{plural(fit.n_at_zero, 'row')}, which the drift and the deviations leave out."
        )
    return [note for note in notes if note]


def _has_exposure(fit: ClassicalFit) -> Mask:
    data = fit.data
    return abs(fit.columns.rows(find_points(data, None, {}))).T @ data.exposure > 0


def _some(names: Sequence[str] | np.ndarray, most: int = 8) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")
