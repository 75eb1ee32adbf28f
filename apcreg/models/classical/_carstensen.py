"""Age rates and rate ratios in the parametrization of Carstensen (2007)."""

import numpy as np

from apcreg._errors import DataError
from apcreg._typing import Floats
from apcreg.lexis._grid import AXES
from apcreg.models.classical._curves import Contents, Curve, curvature_hypotheses
from apcreg.models.classical._effects import WEIGHTS, Effects, cleaned
from apcreg.models.classical._levels import event_quantiles


def carstensen_effects(
    effects: Effects, cohort: float | None, period: float | None, weights: str, sequential: bool
) -> Contents:
    trends = effects.trends(weights)
    deviation, rows = effects.deviations(trends), dict(effects.rows)
    main = _axis_with_drift(effects, cohort, period, sequential)
    other, time = ("period", cohort) if main == "cohort" else ("cohort", period)
    if time is None:
        time = event_quantiles(effects.levels[main], effects.cell_weights("events"), np.array([0.5]))[0]
    time, at_reference = effects.at(main, time)

    if sequential:
        note = (
            "The period effect is fitted to what the age-cohort model leaves, and its limits take that "
            "model as known."
        )
    else:
        effects.required_drift(trends)
        # Move the line of the other effect into these two, by period = age + cohort.
        line, ages = trends[other], effects.levels["age"].times
        rows["age"] = rows["age"] + line.at(time + ages if main == "cohort" else time - ages)
        rows[main] = rows[main] + np.outer(effects.levels[main].times - time, line.slope)
        rows[other] = deviation[other]
        note = (
            f"The {main} effect holds the drift; the log of the {other} effect has mean and slope 0 under "
            f"{WEIGHTS[weights]}."
        )
    rows["age"], rows[main] = rows["age"] + at_reference, rows[main] - at_reference

    def along(axis: str, contrasts: Floats) -> Curve:
        title = f"Age rates, {main} {time:.6g}" if axis == "age" else f"{axis.capitalize()} effect"
        unit = "rate" if axis == "age" else "ratio"
        return Curve(title, unit, cleaned(contrasts), axis, effects.levels[axis].times)

    curves = {axis: along(axis, rows[axis]) for axis in AXES}
    plotted = tuple(axis for axis in ("age", main, other) if np.nan_to_num(curves[axis].contrasts).any())
    hypotheses = curvature_hypotheses({axis: deviation[axis] for axis in plotted}, "deviations")
    notes = [f"{note} Times are the centroids of the cells."]
    return Contents("Age, period and cohort effects", curves, hypotheses, {main: time}, plotted, notes)


def _axis_with_drift(effects: Effects, cohort: float | None, period: float | None, sequential: bool) -> str:
    if period is not None and (cohort is not None or sequential):
        reason = "'AC-P' keeps the drift in the cohort effect" if sequential else "One effect holds the drift"
        raise DataError(
            f"{reason}: give reference_cohort={'' if sequential else ' or reference_period=, not both'}."
        )
    varies = {axis: np.nan_to_num(effects.rows[axis]).any() for axis in AXES}
    only_period = cohort is None and varies["period"] and not varies["cohort"]
    return "period" if period is not None or only_period else "cohort"
