"""Words on what a classical fit leaves without an estimate."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from apcreg._errors import plural
from apcreg._typing import Mask
from apcreg.base._points import find_points
from apcreg.lexis._grid import AXES

if TYPE_CHECKING:
    from apcreg.classical._results import APCResults


def further_patterns(results: APCResults) -> str:
    """A warning's text if more is unidentified than the one linear trend; otherwise empty."""
    estimate = results._estimate
    count = int(np.sum(estimate.aliased & _has_exposure(results)))
    has_trend = _has_three_scales(results)
    if count <= has_trend:
        return ""
    patterns = plural(
        count - has_trend, "further unidentified pattern" if has_trend else "unidentified pattern"
    )
    besides = ", besides the linear trend that age, period and cohort share" if has_trend else ""
    cause = (
        "There may be more knots than the table can tell apart: use fewer."
        if results.knots
        else "Factors leave such patterns on triangles, on intervals of unequal width and on tables with "
        "gaps: use splines, as in fit('ACP'), or move to squares with coarsen() or reparametrize()."
    )
    if len(results._columns.from_formula):
        cause += " In a formula, look also for terms that repeat each other."
    return f"The {results._describe()} has {patterns}{besides}. The fitted rates are not affected. {cause}"


def _has_three_scales(results: APCResults) -> bool:
    data = results._data
    if results.design is not None or data.design is None:
        return results.design in ("APC", "ACP")
    return all(axis in data.design.frame or data.columns.get(axis) in data.design.frame for axis in AXES)


def estimate_notes(results: APCResults) -> list[str]:
    names, aliased = np.array(results._columns.names), results._estimate.aliased
    exposed, notes = _has_exposure(results), [further_patterns(results)]
    if not results.converged:
        notes.append("The fit did NOT converge: these are not the maximum-likelihood estimates.")
    if (aliased & exposed).any():
        notes.append(
            f"Not identified, and fixed at 0: {_some(names[aliased & exposed])}. The other coefficients "
            "depend on that choice; net_drift(), canonical(), estimable_functions() and effects() do not."
        )
    if not exposed.all():
        notes.append(f"No exposure, so no estimate: {_some(names[~exposed])}.")
    unbounded = ~np.isfinite(results._params) & ~aliased
    if unbounded.any():
        notes.append(
            f"No finite estimate, for want of events: {_some(names[unbounded])}. The fitted rate is 0 in "
            f"{plural(results._n_at_zero, 'row')}, which the drift and the deviations leave out."
        )
    return [note for note in notes if note]


def _has_exposure(results: APCResults) -> Mask:
    data = results._data
    return abs(results._columns.rows(find_points(data, None, {}))).T @ data.exposure > 0


def _some(names: Sequence[str] | np.ndarray, most: int = 8) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")
