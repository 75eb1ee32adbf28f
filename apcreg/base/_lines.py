"""A fit along one line of the Lexis diagram."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from apcreg._errors import DataError, is_number
from apcreg._typing import Floats
from apcreg.base._points import Points, find_points
from apcreg.base._prediction import normal_quantile
from apcreg.base._surface import Surface
from apcreg.lexis._grid import AXES, close_breaks, with_third_axis


class Line(NamedTuple):
    """The pieces of a line that lie in one cell each."""

    start: Floats
    end: Floats
    middle: dict[str, Floats]
    points: Points


def fixed_axis(where: Mapping[str, Any]) -> str:
    fixed = [name for name in AXES if name in where]
    if len(fixed) != 1:
        raise DataError(f"Give exactly one of age=, period= and cohort=; got {', '.join(fixed) or 'none'}.")
    return fixed[0]


def running_axis(fixed: str) -> str:
    return "period" if fixed == "age" else "age"


def trace(surface: Surface, where: Mapping[str, Any], start: float | None = None) -> Line:
    grid, fixed = surface.data.grid, fixed_axis(where)
    value, running = where[fixed], running_axis(fixed)
    for name, given in ((fixed, value), ("start", 0 if start is None else start)):
        if not is_number(given) or not np.isfinite(given):
            raise DataError(f"{name}= takes one number, in years; got {given!r}.")
    crossings = [
        with_third_axis({fixed: value, name: close_breaks(breaks)})[running]
        for name, breaks in grid.breaks.items()
        if name != fixed
    ]
    cuts = np.unique(np.round(np.concatenate([*crossings, [] if start is None else [start]]), 8))
    cuts = cuts if start is None else cuts[cuts >= start - 1e-8]
    middle = with_third_axis(
        {fixed: np.full(len(cuts) - 1, float(value)), running: (cuts[:-1] + cuts[1:]) / 2}
    )
    cells = grid.locate(middle)
    # A smooth fit has hazards beyond the end of follow-up, but a curve should stop there.
    inside = np.flatnonzero((cells >= 0) & (surface.data.table.exposure[cells] > 0))
    if not len(inside):
        corners = grid.corners()[fixed]
        onwards = "" if start is None else f" from age {start:g} on"
        raise DataError(
            f"{fixed}={value:g} crosses no cell with exposure{onwards}: the table "
            f"covers {fixed} {corners.min():g} to {corners.max():g}."
        )
    pieces = np.arange(inside[0] if start is None else 0, inside[-1] + 1)
    middle = {name: values[pieces] for name, values in middle.items()}
    points = find_points(surface.data, None, {**where, **middle})
    return Line(cuts[pieces], cuts[pieces + 1], middle, points)


def hazard_along(surface: Surface, where: Mapping[str, Any], alpha: float) -> pd.DataFrame:
    line = trace(surface, where)
    prediction = surface.prediction(line.points)
    lower, upper = prediction.conf_int(alpha).T
    hazards = {"hazard": prediction.predicted_mean, "hazard_ci_lower": lower, "hazard_ci_upper": upper}
    return pd.DataFrame({"start": line.start, "end": line.end, **line.middle, **hazards})


def survival_along(
    surface: Surface, where: Mapping[str, Any], start: float | None, alpha: float
) -> pd.DataFrame:
    if fixed_axis(where) == "age":
        raise DataError("Survival runs along increasing age: give cohort= or period=, not age=.")
    line = trace(surface, where, start)
    steps = np.exp(surface.log_hazard(line.points)) * (line.end - line.start)
    known = np.flatnonzero(~np.isnan(steps))
    if not len(known) or (start is not None and known[0] > 0):
        first = f"Start at age {line.start[known[0]]:g} or later." if len(known) else "Choose another line."
        raise DataError(f"The fit has no hazard at age {line.start[0]:g} on this line. {first}")
    pieces = np.arange(known[0], known[-1] + 1)
    total = np.cumsum(steps[pieces])
    weights = sparse.csr_array(np.tril(np.tile(np.nan_to_num(steps), (len(steps), 1)))[pieces])
    log_se = np.sqrt(surface.variance(line.points, weights)) / np.where(total > 0, total, np.nan)
    spread = np.exp(normal_quantile(alpha) * log_se)
    estimate, lower, upper = (np.append(0.0, values) for values in (total, total / spread, total * spread))
    return pd.DataFrame(
        {
            "age": np.append(line.start[known[0]], line.end[pieces]),
            "cumulative_hazard": estimate,
            "cumulative_hazard_ci_lower": lower,
            "cumulative_hazard_ci_upper": upper,
            "survival": np.exp(-estimate),
            "survival_ci_lower": np.exp(-upper),
            "survival_ci_upper": np.exp(-lower),
        }
    )
