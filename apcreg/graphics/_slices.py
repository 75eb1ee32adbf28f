"""The hazard along lines of the Lexis diagram."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from apcreg.graphics._style import COLOURS, axes_or_new, log_axis, plain, year_ticks
from apcreg.lexis._grid import Grid

# Each line is the keywords that chose it, with its frame.
Lines = Sequence[tuple[Mapping[str, Any], pd.DataFrame]]


def plot_slices(grid: Grid, fixed: str, lines: Lines, per: float, label: str, ax: Axes | None) -> Axes:
    """Draw frames of ``slice()`` as steps, with their limits."""
    ax = axes_or_new(ax)
    for where, frame in lines:
        x = frame[["start", "end"]].to_numpy().ravel()
        shown = frame[["hazard", "hazard_ci_lower", "hazard_ci_upper"]].where(frame["hazard"] > 0)
        _draw(ax, x, np.repeat(shown.to_numpy() * per, 2, axis=0), _name(grid, fixed, where))
    ax.set(xlabel=plain(grid.label("period" if fixed == "age" else "age")), ylabel=label)
    log_axis(ax.yaxis)
    year_ticks(ax.xaxis)
    ax.legend(frameon=False)
    return ax


def _draw(ax: Axes, x: Any, with_limits: Any, name: str) -> None:
    colour = COLOURS[len(ax.lines) % len(COLOURS)]
    estimate, lower, upper = with_limits.T
    ax.plot(x, estimate, color=colour, label=name)
    ax.fill_between(x, lower, upper, color=colour, alpha=0.2, linewidth=0)


def _name(grid: Grid, fixed: str, where: Mapping[str, Any]) -> str:
    title = fixed.capitalize() if grid.origin == "birth" else f"{grid.label(fixed)}:"
    covariates = "".join(f", {name} {value}" for name, value in where.items() if name != fixed)
    return plain(f"{title} {where[fixed]:g}{covariates}")
