"""A posterior along one age, period or cohort: its hazard, its survival and its cumulative rate."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from apcreg._errors import DataError, FitWarning, is_number, warn
from apcreg._typing import Floats
from apcreg.inference._posterior import Hazards, Posterior
from apcreg.lexis._grid import AXES, TOLERANCE, Grid, as_range, close_breaks, interval_of, with_third_axis
from apcreg.output._noted import with_notes


class Line(NamedTuple):
    """The pieces of a line, on each of which the hazard is constant."""

    start: Floats
    end: Floats
    middle: dict[str, Floats]
    hazards: Hazards


class ShortLineError(DataError):
    """A line lacks hazards that a measure needs."""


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


def survival_lines(posterior: Posterior, where: Mapping[str, Any]) -> list[dict[str, Any]]:
    """The lines asked for, or else the first, middle and last period or cohort with exposure."""
    if not any(name in where for name in AXES):
        axis = "period" if "period" in posterior.grid.axes else "cohort"
        times = np.unique(posterior.grid.lower(axis)[posterior.exposure > 0])
        where = {**where, axis: np.unique(times[[0, len(times) // 2, -1]])}
    return each_line(where)


def check_years(name: str, value: Any) -> float:
    if not is_number(value) or not np.isfinite(value):
        raise DataError(f"{name}= takes one number, in years; got {value!r}.")
    return float(value)


def trace(posterior: Posterior, where: Mapping[str, Any], start: float | None = None) -> Line:
    """Follow a line from ``start``, or from its first cell with exposure, to its last.

    On triangles a line stands for the whole interval that holds it, as it does on rectangles: a piece is the
    two triangles of one square, averaged by exposure. The line itself could meet only one of them.
    """
    grid, fixed = posterior.grid, fixed_axis(where)
    value = check_years(fixed, where[fixed])
    running = "period" if fixed == "age" else "age"
    cuts = _cuts(grid, fixed, value, running, start)
    centres = (cuts[:-1] + cuts[1:]) / 2
    probes = _probes(grid, fixed, value, running, centres)
    cells = grid.locate(probes)
    exposure = np.where(cells >= 0, posterior.exposure[cells], 0.0)

    # A smooth fit has hazards beyond the end of follow-up, but a curve should stop there.
    observed = np.flatnonzero(exposure.any(axis=1))
    if not len(observed):
        corners = grid.corners()[fixed]
        advice = _advice_to_reach(posterior, _time_needed(posterior, where, None)) if fixed != "age" else ""
        onwards = "" if start is None else f" from age {start:g} on"
        raise ShortLineError(
            f"{fixed}={value:g} crosses no cell with exposure{onwards}: the table "
            f"covers {fixed} {corners.min():g} to {corners.max():g}.{advice}"
        )
    pieces = np.arange(observed[0] if start is None else 0, observed[-1] + 1)

    coordinates = {name: values[pieces].ravel() for name, values in probes.items()}
    hazards = posterior.at(posterior.points(None, {**where, **coordinates}))
    if grid.is_triangular:
        hazards = hazards.summed(_averaging(exposure[pieces]))
    middle = with_third_axis({fixed: np.full(len(pieces), value), running: centres[pieces]})
    return Line(cuts[pieces], cuts[pieces + 1], middle, hazards)


def age_range(grid: Grid) -> tuple[float, float]:
    """The ages that lines can reach. An open group counts as wide as the one before it."""
    ages = close_breaks(grid.breaks["age"]) if "age" in grid.axes else np.maximum(grid.corners()["age"], 0)
    return float(ages.min()), float(ages.max())


def rising_axis(where: Mapping[str, Any]) -> str:
    """The axis of a line along which people grow older."""
    if fixed_axis(where) == "age":
        raise DataError("This runs along increasing age: give cohort= or period=, not age=.")
    return fixed_axis(where)


def _time_needed(posterior: Posterior, where: Mapping[str, Any], end: float | None) -> float:
    """The first whole year by which a line has come to the age ``end``, or to the last with exposure."""
    if "period" in where:
        return float(np.floor(check_years("period", where["period"]) + TOLERANCE) + 1)
    oldest = posterior.grid.corners()["age"][posterior.exposure > 0].max()
    age = oldest if end is None else min(end, oldest)
    return float(np.ceil(check_years("cohort", where["cohort"]) + age - TOLERANCE))


def _advice_to_reach(posterior: Posterior, until: float) -> str:
    """Empty if the grid runs that far."""
    last = posterior.grid.corners()["period"].max()
    if until <= last + TOLERANCE:
        return ""
    if posterior.is_forecast:
        return f" The forecast ends at {last:g}: make it with until={until:g} or later."
    return f" For later years, use a forecast: apcreg.forecast(table, until={until:g})."


def doubt_later_times(posterior: Posterior, times: Mapping[str, Floats]) -> None:
    """Warn of points that lie past the last year, and say what reaches them."""
    periods = with_third_axis(times)["period"]
    latest = np.max(periods, where=np.isfinite(periods), initial=-np.inf)
    breaks = posterior.grid.breaks.get("period")
    if breaks is not None and latest > breaks[-1] - TOLERANCE:
        advice = _advice_to_reach(posterior, float(np.floor(latest + TOLERANCE) + 1))
        warn(f"There is no hazard from {breaks[-1]:g} on, so those rows are NaN.{advice}", FitWarning)


def refuse_to_outrun(posterior: Posterior, where: Mapping[str, Any], end: float | None) -> None:
    """A forecast can be made longer, so no line of it is closed early."""
    if not posterior.is_forecast or "cohort" not in where:
        return
    value = check_years("cohort", where["cohort"])
    reached = posterior.grid.breaks["period"][-1] - value
    oldest = posterior.grid.corners()["age"][posterior.exposure > 0].max()
    age = oldest if end is None else min(end, oldest)
    if reached < age - TOLERANCE:
        raise DataError(
            f"cohort={value:g} outruns the forecast, as it must be followed to age {age:g}."
            f"{_advice_to_reach(posterior, _time_needed(posterior, where, end))}"
        )


def short_line(
    posterior: Posterior, where: Mapping[str, Any], age: float, end: float | None
) -> ShortLineError:
    """The error for a line that has no hazard at this age."""
    axis = fixed_axis(where)
    advice = _advice_to_reach(posterior, _time_needed(posterior, where, end))
    if axis == "cohort" and where[axis] + age < posterior.grid.corners()["period"].min():
        advice = " That is before the table starts. Start at a later age."
    if not advice and posterior.is_forecast and any(name not in AXES for name in where):
        advice = " If the future lacks these covariates at that age, give rows for them in exposure=."
    advice = advice or " Keep to the ages at which it has one, or use a smooth fit."
    return ShortLineError(f"{axis}={where[axis]:g} has no hazard at age {age:g}.{advice}")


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


def hazard_along(posterior: Posterior, where: Mapping[str, Any], alpha: float) -> pd.DataFrame:
    line = trace(posterior, where)
    prediction = line.hazards.prediction()
    lower, upper = prediction.conf_int(alpha).T
    hazards = {"hazard": prediction.predicted_mean, "hazard_ci_lower": lower, "hazard_ci_upper": upper}
    frame = pd.DataFrame({"start": line.start, "end": line.end, **line.middle, **hazards})
    return with_notes(frame, posterior.caveat)


def survival_along(
    posterior: Posterior, where: Mapping[str, Any], start: float | None, alpha: float
) -> pd.DataFrame:
    rising_axis(where)
    line = trace(posterior, where, start)
    known = np.flatnonzero(~np.isnan(line.hazards.log_hazard))
    if not len(known) or (start is not None and known[0] > 0):
        remedy = f"Start at age {line.start[known[0]]:g} or later." if len(known) else "Choose another line."
        raise DataError(f"The fit has no hazard at age {line.start[0]:g} on this line. {remedy}")

    pieces = np.arange(known[0], known[-1] + 1)
    widths = line.end - line.start
    widths[: known[0]] = 0
    cumulative = line.hazards.summed(np.tril(np.tile(widths, (len(widths), 1)))[pieces])
    estimate = np.append(0.0, cumulative.hazard)
    lower, upper = np.vstack([np.zeros(2), cumulative.prediction().conf_int(alpha)]).T
    columns = {
        "age": np.append(line.start[known[0]], line.end[pieces]),
        "cumulative_hazard": estimate,
        "cumulative_hazard_ci_lower": lower,
        "cumulative_hazard_ci_upper": upper,
        "survival": np.exp(-estimate),
        "survival_ci_lower": np.exp(-upper),
        "survival_ci_upper": np.exp(-lower),
    }
    return with_notes(pd.DataFrame(columns), posterior.caveat)


def summed_ages(posterior: Posterior, ages: Any) -> tuple[float, float]:
    """The user's range, in which a missing end is that of the ages with exposure."""
    exposed = posterior.grid.corners()["age"][posterior.exposure > 0]
    youngest, oldest = max(float(exposed.min()), 0.0), float(exposed.max())
    low, high = (None, None) if ages is None else as_range("ages", ages)
    low, high = youngest if low is None else low, oldest if high is None else high
    if not youngest - TOLERANCE < low < high < oldest + TOLERANCE:
        raise DataError(f"ages= must lie within {youngest:g} to {oldest:g}, as the table does; got {ages!r}.")
    return low, high


def cumulative_rate(
    posterior: Posterior, where: Mapping[str, Any], low: float, high: float, alpha: float
) -> Floats:
    """The integral of the hazard between two ages, and its limits."""
    refuse_to_outrun(posterior, where, high)
    line = trace(posterior, where, low)
    widths = np.maximum(np.minimum(line.end, high) - line.start, 0)
    unknown = line.start[np.isnan(line.hazards.log_hazard) & (widths > 0)]
    if len(unknown) or line.end[-1] < high - TOLERANCE:
        raise short_line(posterior, where, np.append(unknown, line.end[-1])[0], high)
    total = line.hazards.summed(widths[None]).prediction()
    return np.append(total.predicted_mean, total.conf_int(alpha))
