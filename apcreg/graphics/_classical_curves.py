"""Curves of a classical fit, with their intervals."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from apcreg._errors import DataError, plural
from apcreg.graphics._style import COLOURS, axes_or_new, log_axis, plain, year_ticks
from apcreg.lexis._grid import Grid

_CURVE_ID = "apcreg-curve"
_NEUTRAL = {"ratio": 1.0, "percent": 0.0, "log": 0.0}


def plot_curves(
    panels: Sequence[tuple[Any, pd.DataFrame]],
    grid: Grid,
    per: float,
    rate_label: str,
    drift: float | None,
    label: str | None,
    ax: Any,
) -> np.ndarray:
    """A panel for each curve and its frame."""
    axes = _new_axes(len(panels)) if ax is None else np.ravel(ax)
    if len(axes) != len(panels):
        raise DataError(
            f"ax= holds {len(axes)} axes for {plural(len(panels), 'function')}. Give one for each, or name "
            "the functions to draw."
        )
    labels = {
        "rate": rate_label,
        "ratio": "Rate ratio",
        "percent": "Change, % a year",
        "log": "Log rate ratio",
    }
    for (curve, frame), panel in zip(panels, axes, strict=True):
        line = _draw(panel, frame * per if curve.unit == "rate" else frame, curve.unit)
        if label is not None and panel is axes[0]:
            line.set_label(plain(label))
        if curve.unit == "percent" and drift is not None:
            panel.axhline(drift, color=line.get_color(), linewidth=1, linestyle="--", label="Net drift")
        if panel.get_legend_handles_labels()[0]:
            panel.legend(frameon=False)
        panel.set(xlabel=plain(grid.label(curve.axis)), ylabel=labels[curve.unit])
        panel.set_title(curve.title, fontsize="medium")
        year_ticks(panel.xaxis)
    return axes


def _new_axes(count: int) -> np.ndarray:
    if count == 1:
        return np.array([axes_or_new(None)])
    import matplotlib.pyplot as plt

    columns = 2 if count in (2, 4) else 3
    rows = -(-count // columns)
    axes = plt.subplots(rows, columns, figsize=(3.9 * columns, 3.1 * rows + 0.4), layout="constrained")[
        1
    ].ravel()
    for spare in axes[count:]:
        spare.remove()
    return axes[:count]


def _draw(ax: Axes, frame: pd.DataFrame, unit: str) -> Line2D:
    """Groups without a finite estimate leave a gap."""
    drawn = sum(line.get_gid() == _CURVE_ID for line in ax.lines)
    colour, frame = COLOURS[drawn % len(COLOURS)], frame.where(np.isfinite(frame["se"]))
    if unit in _NEUTRAL and not drawn:
        ax.axhline(_NEUTRAL[unit], color="0.6", linewidth=0.8)
    (line,) = ax.plot(
        frame.index,
        frame["estimate"],
        color=colour,
        marker="o",
        markersize=3.5 if len(frame) < 20 else 1.2,
        gid=_CURVE_ID,
    )
    ax.fill_between(frame.index, frame["ci_lower"], frame["ci_upper"], color=colour, alpha=0.2, linewidth=0)
    if unit in ("rate", "ratio"):
        log_axis(ax.yaxis)
    return line
