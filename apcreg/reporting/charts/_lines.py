"""Points, lines and bands over two axes."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from apcreg._typing import Floats
from apcreg.reporting.charts._axes import Scale, Tick

# Limits may take the axis this far past the estimates, as a ratio. Wider ones would flatten the curve.
_REACH = 1.6
# Among more points than this, their limits would be a thicket.
_MOST_WHISKERS = 24
_MOST_NAMES = 4
_MOST_LEVELS = 8


class Trace(NamedTuple):
    """``style`` is "points", "line" or "dashed". Lines with limits get a band, and points get whiskers."""

    style: str
    x: Any
    y: Any
    lower: Any = None
    upper: Any = None
    colour: int = 0
    label: str = ""


class Stroke(NamedTuple):
    style: str
    colour: int | None
    path: str  # in a box of 1000 by 1000


class Key(NamedTuple):
    style: str
    colour: int | None
    text: str


class LineChart(NamedTuple):
    title: str
    x_title: str
    y_title: str
    x_ticks: list[Tick]
    y_ticks: list[Tick]
    strokes: list[Stroke]
    legend: list[Key]
    kind: str = "lines"


def line_chart(
    title: str,
    curves: Sequence[Trace],
    y_title: str,
    x_title: str = "",
    *,
    is_log: bool = False,
    base: float | None = None,
    styles: dict[str, str] | None = None,
    names: dict[float, str] | None = None,
) -> LineChart:
    """``base`` is a level that the axis holds and that gets a rule. ``styles`` says what each style means.

    ``names`` label the horizontal axis in place of round numbers, if they fit.
    """
    curves = [curve for curve in curves if np.isfinite(np.asarray(curve.y, dtype=float)).any()]
    across = Scale.holding(_joined(curve.x for curve in curves), margin=0.1 if names else 0.025)
    up = _vertical_scale(curves, is_log, base)
    strokes = [stroke for curve in curves for stroke in _limits(curve, across, up)]
    if base is not None:
        strokes.append(Stroke("rule", None, _path([0, 100], up.place([base, base]))))
    for curve in curves:
        draw = _dots if curve.style == "points" else _path
        strokes.append(Stroke(curve.style, curve.colour, draw(across.place(curve.x), up.place(curve.y))))
    keys = [Key("line", curve.colour, curve.label) for curve in curves if curve.label]
    used = {curve.style for curve in curves}
    keys += [Key(style, None if keys else 0, text) for style, text in (styles or {}).items() if style in used]
    x_ticks = across.ticks("{:g}", least_step=1)
    named = [Tick(round(float(across.place(x)), 2), text) for x, text in (names or {}).items()]
    if named := [tick for tick in named if 0 <= tick.at <= 100]:
        x_ticks = named[:: -(-len(named) // _MOST_NAMES)]
    return LineChart(
        title, x_title, y_title, x_ticks, up.ticks(most=_MOST_LEVELS), strokes, list(dict.fromkeys(keys))
    )


def _joined(parts: Any) -> Floats:
    values = np.concatenate([[], *(np.asarray(part, dtype=float) for part in parts if part is not None)])
    return values[np.isfinite(values)]


def _vertical_scale(curves: Sequence[Trace], is_log: bool, base: float | None) -> Scale:
    estimates = _joined([*(curve.y for curve in curves), None if base is None else [base]])
    limits = _joined(limit for curve in curves if _has_limits(curve) for limit in (curve.lower, curve.upper))
    if len(estimates) and estimates.min() >= 0 and estimates.max() > 0:
        limits = np.clip(limits, estimates.min() / _REACH, estimates.max() * _REACH)
    values = np.append(estimates, limits)
    scale = Scale.holding(values, is_log)
    return scale._replace(low=0.0) if base == 0 and values.min() == 0 else scale


def _has_limits(curve: Trace) -> bool:
    return curve.lower is not None and (curve.style != "points" or len(curve.x) <= _MOST_WHISKERS)


def _limits(curve: Trace, across: Scale, up: Scale) -> list[Stroke]:
    if not _has_limits(curve):
        return []
    x = across.place(curve.x)
    lower, upper = (up.place(np.clip(limit, up.low, up.high)) for limit in (curve.lower, curve.upper))
    known = np.flatnonzero(np.isfinite(lower + upper))
    if curve.style == "points" or len(known) == 1:
        return [
            Stroke("whisker", curve.colour, "".join(_path(x[[k, k]], [lower[k], upper[k]]) for k in known))
        ]
    runs = np.split(known, np.flatnonzero(np.diff(known) > 1) + 1)
    outlines = (
        _path(np.append(x[run], x[run][::-1]), np.append(lower[run], upper[run][::-1])) for run in runs
    )
    return [Stroke("band", curve.colour, "".join(outlines))]


def _point(x: float, y: float) -> str:
    return f"{10 * x:.0f} {1000 - 10 * y:.0f}"


def _path(x: Any, y: Any) -> str:
    """A missing value breaks the line."""
    steps, move = [], "M"
    for point in zip(x, y, strict=True):
        is_known = bool(np.isfinite(point).all())
        if is_known:
            steps.append(move + _point(*point))
        move = "L" if is_known else "M"
    return "".join(steps)


def _dots(x: Floats, y: Floats) -> str:
    """Lines of next to no length, whose round ends stay round however the chart is stretched."""
    return "".join(f"M{_point(*point)}h.01" for point in zip(x, y, strict=True) if np.isfinite(point).all())
