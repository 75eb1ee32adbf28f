"""A fit along one age, period or cohort: its hazard and its survival."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from apcreg._errors import DataError, is_number
from apcreg._typing import Floats
from apcreg.inference._data import ModelData
from apcreg.inference._points import find_points
from apcreg.inference._prediction import normal_quantile
from apcreg.inference._surface import Hazards, Surface
from apcreg.lexis._grid import AXES, TOLERANCE, Grid, close_breaks, interval_of, with_third_axis
from apcreg.output._noted import with_notes


class Line(NamedTuple):
    """The pieces of a line, on each of which the hazard is constant."""

    start: Floats
    end: Floats
    middle: dict[str, Floats]
    hazards: Hazards


class OffTableError(DataError):
    """A line meets no cell with exposure."""


def fixed_axis(where: Mapping[str, Any]) -> str:
    fixed = [name for name in AXES if name in where]
    if len(fixed) != 1:
        raise DataError(f"Give exactly one of age=, period= and cohort=; got {', '.join(fixed) or 'none'}.")
    return fixed[0]


def each_line(where: Mapping[str, Any]) -> list[dict[str, Any]]:
    """The keywords of one line for each value listed, as in ``cohort=[1920, 1950]``."""
    fixed = fixed_axis(where)
    values = np.atleast_1d(where[fixed]).tolist()
    if not values:
        raise DataError(f"{fixed}= is empty. Give at least one value.")
    return [{**where, fixed: value} for value in values]


def survival_lines(data: ModelData, where: Mapping[str, Any]) -> list[dict[str, Any]]:
    """The lines asked for, or else the first, middle and last period or cohort with exposure."""
    if not any(name in where for name in AXES):
        axis = "period" if "period" in data.grid.axes else "cohort"
        times = np.unique(data.grid.lower(axis)[data.table.exposure > 0])
        where = {**where, axis: np.unique(times[[0, len(times) // 2, -1]])}
    return each_line(where)


def check_years(name: str, value: Any) -> float:
    if not is_number(value) or not np.isfinite(value):
        raise DataError(f"{name}= takes one number, in years; got {value!r}.")
    return float(value)


def trace(surface: Surface, where: Mapping[str, Any], start: float | None = None) -> Line:
    """Follow a line from ``start``, or from its first cell with exposure, to its last.

    On triangles a line stands for the whole interval that holds it, as it does on rectangles: a piece is the
    two triangles of one square, averaged by exposure. The line itself could meet only one of them.
    """
    data, fixed = surface.data, fixed_axis(where)
    value = check_years(fixed, where[fixed])
    running = "period" if fixed == "age" else "age"
    cuts = _cuts(data.grid, fixed, value, running, start)
    centres = (cuts[:-1] + cuts[1:]) / 2
    probes = _probes(data.grid, fixed, value, running, centres)
    cells = data.grid.locate(probes)
    exposure = np.where(cells >= 0, data.table.exposure[cells], 0.0)

    # A smooth fit has hazards beyond the end of follow-up, but a curve should stop there.
    observed = np.flatnonzero(exposure.any(axis=1))
    if not len(observed):
        corners = data.grid.corners()[fixed]
        onwards = "" if start is None else f" from age {start:g} on"
        raise OffTableError(
            f"{fixed}={value:g} crosses no cell with exposure{onwards}: the table "
            f"covers {fixed} {corners.min():g} to {corners.max():g}."
        )
    pieces = np.arange(observed[0] if start is None else 0, observed[-1] + 1)

    coordinates = {name: values[pieces].ravel() for name, values in probes.items()}
    hazards = surface.at(find_points(data, None, {**where, **coordinates}))
    if data.grid.is_triangular:
        hazards = hazards.summed(_averaging(exposure[pieces]))
    middle = with_third_axis({fixed: np.full(len(pieces), value), running: centres[pieces]})
    return Line(cuts[pieces], cuts[pieces + 1], middle, hazards)


def _cuts(grid: Grid, fixed: str, value: float, running: str, start: float | None) -> Floats:
    """The places along the running axis at which the hazard may change."""
    crossed = [running] if grid.is_triangular else [name for name in grid.axes if name != fixed]
    cuts = [
        with_third_axis({fixed: value, name: close_breaks(grid.breaks[name])})[running] for name in crossed
    ]
    if start is None:
        return np.unique(np.concatenate(cuts).round(8))
    start = check_years("start", start)
    ordered = np.unique(np.concatenate([*cuts, [start]]).round(8))
    return ordered[ordered >= start - TOLERANCE]


def _probes(grid: Grid, fixed: str, value: float, running: str, centres: Floats) -> dict[str, Floats]:
    """A point inside each cell of each piece, as pieces x cells."""
    if not grid.is_triangular:
        return with_third_axis({fixed: np.full((len(centres), 1), value), running: centres[:, None]})
    width = grid.breaks[fixed][1] - grid.breaks[fixed][0]

    def middle_of_interval(axis: str, times: Any) -> Floats:
        interval = interval_of(grid.breaks[axis], times)
        return np.where(interval >= 0, grid.breaks[axis][interval] + width / 2, np.nan)

    # The diagonal passes through the middle of the square, so these lie on either side of it.
    along = middle_of_interval(running, centres)[:, None] + np.array([-width, width]) / 4
    return with_third_axis({fixed: np.full(along.shape, middle_of_interval(fixed, value)), running: along})


def _averaging(exposure: Floats) -> sparse.csr_array:
    """Weights that average each row of ``exposure`` by it, or equally where it is all 0."""
    weights = np.where(exposure.any(axis=1, keepdims=True), exposure, 1.0)
    weights = weights / weights.sum(axis=1, keepdims=True)
    piece = np.repeat(np.arange(len(weights)), weights.shape[1])
    return sparse.csr_array((weights.ravel(), (piece, np.arange(weights.size))))


def hazard_along(surface: Surface, where: Mapping[str, Any], alpha: float) -> pd.DataFrame:
    line = trace(surface, where)
    prediction = line.hazards.prediction()
    lower, upper = prediction.conf_int(alpha).T
    hazards = {"hazard": prediction.predicted_mean, "hazard_ci_lower": lower, "hazard_ci_upper": upper}
    frame = pd.DataFrame({"start": line.start, "end": line.end, **line.middle, **hazards})
    return with_notes(frame, surface.caveat)


def survival_along(
    surface: Surface, where: Mapping[str, Any], start: float | None, alpha: float
) -> pd.DataFrame:
    if fixed_axis(where) == "age":
        raise DataError("Survival runs along increasing age: give cohort= or period=, not age=.")
    line = trace(surface, where, start)
    known = np.flatnonzero(~np.isnan(line.hazards.log_hazard))
    if not len(known) or (start is not None and known[0] > 0):
        remedy = f"Start at age {line.start[known[0]]:g} or later." if len(known) else "Choose another line."
        raise DataError(f"The fit has no hazard at age {line.start[0]:g} on this line. {remedy}")

    pieces = np.arange(known[0], known[-1] + 1)
    widths = line.end - line.start
    widths[: known[0]] = 0
    cumulative = line.hazards.summed(np.tril(np.tile(widths, (len(widths), 1)))[pieces])
    with np.errstate(over="ignore"):
        spread = np.exp(normal_quantile(alpha) * np.sqrt(cumulative.variance()))
    estimate = np.append(0.0, cumulative.hazard)
    lower = np.append(0.0, cumulative.hazard / spread)
    upper = np.append(0.0, cumulative.hazard * spread)
    columns = {
        "age": np.append(line.start[known[0]], line.end[pieces]),
        "cumulative_hazard": estimate,
        "cumulative_hazard_ci_lower": lower,
        "cumulative_hazard_ci_upper": upper,
        "survival": np.exp(-estimate),
        "survival_ci_lower": np.exp(-upper),
        "survival_ci_upper": np.exp(-lower),
    }
    return with_notes(pd.DataFrame(columns), surface.caveat)
