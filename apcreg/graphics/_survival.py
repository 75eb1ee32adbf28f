"""Curves of survival or risk."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps, ticker
from matplotlib.axes import Axes

from apcreg.graphics._style import COLOURS, add_note, axes_or_new, plain, year_ticks

# More labels than this would hide the curves.
_MOST_LABELS = 12


def plot_curves(
    frame: pd.DataFrame, x: Any, y: str, lines: Sequence[Any], label: str, origin: str, ax: Axes | None
) -> Axes:
    """A line for each value of the columns ``lines``. What is only predicted is dashed."""
    ax = axes_or_new(ax)
    groups = list(frame.groupby(list(lines), sort=False, observed=True)) if lines else [((), frame)]
    is_crowded = len(groups) > len(COLOURS)
    drawn = len(ax.collections)
    for number, (key, rows) in enumerate(groups):
        colour: Any = COLOURS[(drawn + number) % len(COLOURS)]
        if is_crowded:
            colour = colormaps["viridis"](0.9 * number / (len(groups) - 1))
        is_named = number % -(-len(groups) // _MOST_LABELS) == 0
        name = ", ".join(_name(*pair) for pair in zip(lines, key, strict=True)) or label
        rows = rows.sort_values(x)
        is_step = x == "time" and "at_risk" in rows
        style: dict[str, Any] = {"color": colour, "drawstyle": "steps-post" if is_step else "default"}
        is_predicted = rows["predicted"].to_numpy() if "predicted" in rows else np.zeros(len(rows), bool)
        marker = None if x == "time" else "."
        ax.plot(rows[x], rows[y].mask(is_predicted), label=plain(name) * is_named, marker=marker, **style)
        if is_predicted.any():
            ax.plot(rows[x], rows[y], linestyle="--", **style)
            add_note(ax, "Dashed: predicted, as no one has been followed so far.")
        if not is_crowded:
            lower, upper = rows[f"{y}_ci_lower"], rows[f"{y}_ci_upper"]
            step: Any = "post" if is_step else None
            ax.fill_between(rows[x], lower, upper, step=step, color=colour, alpha=0.2, linewidth=0)
    titles = {"time": f"Years since {origin}", "year": f"Year of {origin}", "period": "Calendar year"}
    ax.set(xlabel=plain(titles.get(x, x)), ylabel=plain(label))
    ax.yaxis.set_major_formatter(ticker.PercentFormatter(1))
    if x == "time":
        ax.margins(x=0)
    else:
        year_ticks(ax.xaxis)
    if lines or drawn:
        ax.legend(frameon=False)
    return ax


def _name(column: Any, value: Any) -> str:
    if column == "time":
        return f"At {value:g} year{'' if value == 1 else 's'}"
    return f"{column} {value}"
