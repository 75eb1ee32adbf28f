"""The hazard and survival along lines of the Lexis diagram."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from apcreg.graphics._style import COLOURS, add_note, axes_or_new, log_axis, plain, year_ticks
from apcreg.lexis._grid import AXES, Grid

_STEPS_IN_A_PIECE = 8

# Each line is the keywords that chose it, with its frame.
Lines = Sequence[tuple[Mapping[str, Any], pd.DataFrame]]


def plot_slices(grid: Grid, lines: Lines, per: float, label: str, ax: Axes | None) -> Axes:
    """Draw frames of ``slice()`` as steps, with their limits."""
    ax = axes_or_new(ax)
    for where, frame in lines:
        x = frame[["start", "end"]].to_numpy().ravel()
        shown = frame[["hazard", "hazard_ci_lower", "hazard_ci_upper"]].where(frame["hazard"] > 0)
        _draw(ax, x, np.repeat(shown.to_numpy() * per, 2, axis=0), _name(grid, where))
        _add_notes(ax, frame)
    running = "period" if "age" in lines[0][0] else "age"
    ax.set(xlabel=plain(grid.label(running)), ylabel=label)
    log_axis(ax.yaxis)
    year_ticks(ax.xaxis)
    ax.legend(frameon=False)
    return ax


def plot_survival(grid: Grid, lines: Lines, ax: Axes | None) -> Axes:
    """Draw frames of ``survival()``, with their limits."""
    ax = axes_or_new(ax)
    for where, frame in lines:
        # Within a piece it is the cumulative hazard that is straight.
        knots = np.arange(len(frame))
        steps = np.linspace(0, knots[-1], _STEPS_IN_A_PIECE * knots[-1] + 1)
        columns = ["cumulative_hazard", "cumulative_hazard_ci_upper", "cumulative_hazard_ci_lower"]
        cumulative = np.column_stack([np.interp(steps, knots, frame[name]) for name in columns])
        _draw(ax, np.interp(steps, knots, frame[grid.word("age")]), np.exp(-cumulative), _name(grid, where))
        _add_notes(ax, frame)
    ax.set(xlabel=plain(grid.label("age")), ylabel="Survival")
    ax.margins(x=0)
    year_ticks(ax.xaxis)
    ax.legend(frameon=False)
    return ax


def _add_notes(ax: Axes, frame: pd.DataFrame) -> None:
    add_note(ax, " ".join(frame.attrs.get("notes", ())))


def _draw(ax: Axes, x: Any, with_limits: Any, name: str) -> None:
    colour = COLOURS[len(ax.lines) % len(COLOURS)]
    estimate, lower, upper = with_limits.T
    ax.plot(x, estimate, color=colour, label=name)
    ax.fill_between(x, lower, upper, color=colour, alpha=0.2, linewidth=0)


def _name(grid: Grid, where: Mapping[str, Any]) -> str:
    fixed = next(name for name in AXES if name in where)
    title = fixed.capitalize() if grid.origin == "birth" else f"{grid.label(fixed)}:"
    covariates = "".join(f", {name} {value}" for name, value in where.items() if name != fixed)
    return plain(f"{title} {where[fixed]:g}{covariates}")
