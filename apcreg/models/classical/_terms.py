"""The columns of a named design, as factors or as natural splines."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from apcreg._errors import DataError, check_count
from apcreg._typing import Floats
from apcreg.lexis._grid import AXES
from apcreg.models.classical._designs import SEQUENTIAL, SHAPES
from apcreg.models.classical._levels import Levels, event_quantiles

DEFAULT_KNOTS = 5


@dataclass(frozen=True, eq=False)
class Term:
    """Columns that depend on one axis. ``points`` are the kept levels, the knots, or the centre of a line."""

    kind: str  # "constant", "factor", "spline" or "line"
    axis: str
    points: Floats
    names: list[str]

    def at(self, times: Floats) -> Floats:
        if self.kind == "factor":
            return np.isclose(times[:, None], self.points, 0, 1e-7).astype(float)
        if self.kind == "spline":
            return _natural_spline(times, self.points)[:, 1:]
        return times[:, None] - self.points if self.kind == "line" else np.ones((len(times), 1))

    def by_cell(self, levels: Mapping[str, Levels]) -> sparse.csr_array:
        return sparse.csr_array(self.at(levels[self.axis].times))[levels[self.axis].of_cell]


def make_terms(
    design: str, knots: Mapping[str, Any] | None, levels: Mapping[str, Levels], events: Floats
) -> list[Term]:
    """The terms of a design. The events of each cell place knots and choose reference levels."""
    shape = SHAPES[design]
    terms = [Term("constant", "age", np.zeros(0), ["Intercept"])]
    for axis in shape.curved:
        if design == SEQUENTIAL and axis == "period":
            terms.append(Term("constant", axis, np.zeros(0), ["Intercept[period]"]))
        level = levels[axis]
        terms.append(_factor(axis, level, events) if knots is None else _spline(axis, level, events, knots))
    for axis in shape.linear:
        name = "drift" if axis == "cohort" and len(shape.axes) > 1 else axis
        terms.append(Term("line", axis, levels[axis].times[[0, -1]].mean(keepdims=True), [name]))
    return terms


def read_knots(knots: Any) -> dict[str, Any]:
    """For each axis, a number of knots or their positions."""
    if not isinstance(knots, Mapping):
        if np.ndim(knots):
            raise DataError(
                f"knots={knots!r} does not say which axis is meant. Give a number, or a dict such as "
                "{'age': [50, 60, 70], 'period': 4}."
            )
        return dict.fromkeys(AXES, check_count("knots", knots, 2))
    for axis in knots:
        if axis not in AXES:
            raise DataError(f"knots has the key {axis!r}. Use 'age', 'period' and 'cohort'.")
    return {axis: _read_axis_knots(f"knots[{axis!r}]", knots.get(axis, DEFAULT_KNOTS)) for axis in AXES}


def _read_axis_knots(name: str, value: Any) -> int | Floats:
    if not np.iterable(value):
        return check_count(name, value, 2)
    try:
        points = np.array(value, dtype=float)
    except (TypeError, ValueError):
        points = np.zeros(0)
    if points.ndim != 1 or len(points) < 2 or not np.isfinite(points).all() or np.any(np.diff(points) <= 0):
        raise DataError(f"{name} must list at least two increasing times, in years; got {value!r}.")
    return points


def _factor(axis: str, levels: Levels, events: Floats) -> Term:
    # Against a reference without events, every other level would be infinite.
    others = np.arange(len(levels.times)) != np.argmax(levels.total(events) > 0)
    names = [f"C({axis})[T.{label:.8g}]" for label in levels.labels[others]]
    return Term("factor", axis, levels.times[others], names)


def _spline(axis: str, levels: Levels, events: Floats, knots: Mapping[str, Any]) -> Term:
    points, (low, high) = knots[axis], levels.times[[0, -1]]
    if isinstance(points, int):
        points = np.unique(event_quantiles(levels, events, (np.arange(points) + 0.5) / points))
        points = points if len(points) > 1 else np.array([low, high])
    elif points[0] >= high or points[-1] <= low:
        raise DataError(
            f"The {axis} knots run from {points[0]:g} to {points[-1]:g}, outside the cells' centres, which "
            f"run from {low:g} to {high:g}. Place them within the data."
        )
    return Term("spline", axis, points, [f"ns({axis})[{knot:.8g}]" for knot in points[1:]])


def _natural_spline(times: Floats, knots: Floats) -> Floats:
    """Column k is the natural cubic spline that is 1 at knot k and 0 at the others."""
    from scipy.interpolate import CubicSpline

    spline = CubicSpline(knots, np.eye(len(knots)), bc_type="natural")
    inside = np.clip(times, knots[0], knots[-1])
    return spline(inside) + spline(inside, 1) * (times - inside)[:, None]
