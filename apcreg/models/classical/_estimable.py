"""The estimable functions of Rosenberg, Check and Anderson (2014), as in the NCI web tool."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from apcreg._typing import Floats
from apcreg.lexis._grid import AXES
from apcreg.models.classical._curves import Contents, Curve, curvature_hypotheses
from apcreg.models.classical._effects import Effects, cleaned

_PLOTTED = (
    "longitudinal_age",
    "cross_sectional_age",
    "local_drift",
    "temporal_trend",
    "period_ratio",
    "cohort_ratio",
    "age_deviation",
    "period_deviation",
    "cohort_deviation",
)


def estimable_functions(effects: Effects, references: Mapping[str, float | None]) -> Contents:
    trends = effects.trends("equal")
    drift, deviation = effects.required_drift(trends), effects.deviations(trends)
    age_trend = cleaned(trends["age"].slope + trends["period"].slope)
    chosen = _middle_cell(effects) | {axis: time for axis, time in references.items() if time is not None}
    reference, at_reference = {}, {}
    for axis in AXES:
        reference[axis], row = effects.at(axis, chosen[axis])
        at_reference[axis] = cleaned(row - trends[axis].at(reference[axis]))
    (a, p, c), (a0, p0, c0) = (effects.levels[axis].times for axis in AXES), reference.values()

    def plane(age: Any, cohort: Any) -> Floats:
        return trends["age"].at(age) + trends["period"].at(age + cohort) + trends["cohort"].at(cohort)

    def ratio(axis: str, slope: Floats) -> Floats:
        steps = effects.levels[axis].times - reference[axis]
        return cleaned(np.outer(steps, slope) + deviation[axis] - at_reference[axis])

    def along(axis: str, title: str, unit: str, contrasts: Floats) -> Curve:
        return Curve(title, unit, cleaned(contrasts), axis, effects.levels[axis].times)

    longitudinal = plane(a, c0) + deviation["age"] + at_reference["cohort"]
    cross_sectional = plane(a, p0 - a) + deviation["age"] + at_reference["period"]
    temporal = plane(a0, p - a0) + deviation["period"] + at_reference["age"]
    by_cohort = plane(a0, c) + deviation["cohort"] + at_reference["age"]
    curves = {
        "net_drift": Curve("Net drift", "percent", drift[None]),
        "intercept": Curve("Intercept", "log", plane(a0, c0)[None]),
        "longitudinal_age_trend": Curve("Longitudinal age trend", "log", age_trend[None]),
        "cross_sectional_age_trend": Curve(
            "Cross-sectional age trend", "log", cleaned(age_trend - drift)[None]
        ),
        "local_drift": along("age", "Local drifts", "percent", effects.local_drifts()[0]),
        "longitudinal_age": along("age", "Longitudinal age curve", "rate", longitudinal),
        "cross_sectional_age": along("age", "Cross-sectional age curve", "rate", cross_sectional),
        "longitudinal_age_ratio": along("age", "Longitudinal age ratios", "ratio", ratio("age", age_trend)),
        "longitudinal_to_cross_sectional": along(
            "age", "Longitudinal over cross-sectional", "ratio", longitudinal - cross_sectional
        ),
        "temporal_trend": along("period", "Fitted temporal trend", "rate", temporal),
        "period_ratio": along("period", "Period rate ratios", "ratio", ratio("period", drift)),
        "cohort_pattern": along("cohort", "Fitted cohort pattern", "rate", by_cohort),
        "cohort_ratio": along("cohort", "Cohort rate ratios", "ratio", ratio("cohort", drift)),
    }
    for axis in AXES:
        curves[f"{axis}_deviation"] = along(axis, f"{axis.capitalize()} deviations", "log", deviation[axis])
    hypotheses = {
        "net drift = 0": drift[None],
        **curvature_hypotheses(deviation, "deviations"),
        "all period rate ratios = 1": curves["period_ratio"].contrasts,
        "all cohort rate ratios = 1": curves["cohort_ratio"].contrasts,
        "all local drifts = net drift": cleaned(curves["local_drift"].contrasts - drift),
    }
    note = "Times are midpoints. The age trends are changes of the log rate in a year of age."
    return Contents("Estimable functions", curves, hypotheses, reference, _PLOTTED, [note])


def _middle_cell(effects: Effects) -> dict[str, float]:
    """The lower-middle age and period, or the nearest cell whose fitted rate is above 0."""
    cells, levels = np.flatnonzero(effects.finite), effects.levels
    distance = sum(
        (levels[axis].of_cell[cells] - (len(levels[axis].times) - 1) // 2) ** 2 for axis in ("age", "period")
    )
    cell = cells[np.argmin(distance)]
    return {axis: float(levels[axis].times[levels[axis].of_cell[cell]]) for axis in AXES}
