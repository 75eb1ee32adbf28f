"""Actual over expected events along one axis."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from apcreg.graphics._style import COLOURS, add_note, axes_or_new, plain, year_ticks
from apcreg.lexis._grid import Grid

# An observed ratio of fewer expected events would only stretch the axis.
_FEWEST_EXPECTED = 3.0


def plot_actual_expected(grid: Grid, axis: str, frames: Mapping[str, pd.DataFrame], ax: Axes | None) -> Axes:
    """``frames`` are those of ``actual_over_expected``, under the names of their strata."""
    ax = axes_or_new(ax)
    ax.axhline(1, color="0.5", linewidth=0.8)
    note = "Points are observed, with exact Poisson limits. The line is the fitted ratio, with its limits."
    is_any_hidden = False
    for number, (name, frame) in enumerate(frames.items()):
        colour = COLOURS[number % len(COLOURS)]
        starts = frame[axis].to_numpy(dtype=float)
        widths = np.diff(starts, append=2 * starts[-1] - starts[-2]) if len(starts) > 1 else np.ones(1)
        middles = starts + widths / 2
        ax.plot(middles, frame["ratio"], color=colour, label=plain(name))
        ax.fill_between(
            middles, frame["ratio_ci_lower"], frame["ratio_ci_upper"], color=colour, alpha=0.2, lw=0
        )

        shown = (frame["expected"] >= min(_FEWEST_EXPECTED, frame["expected"].median())).to_numpy()
        is_any_hidden |= not shown.all()
        observed = frame["observed_ratio"].to_numpy()[shown]
        limits = frame[["observed_ratio_ci_lower", "observed_ratio_ci_upper"]].to_numpy()[shown].T
        beside = middles + widths * (number - (len(frames) - 1) / 2) / (3 * len(frames))
        ax.errorbar(beside[shown], observed, abs(limits - observed), fmt="o", color=colour, ms=3.5, lw=0.8)
    ax.set(xlabel=plain(grid.label(axis)), ylabel="Actual over expected")
    year_ticks(ax.xaxis)
    if any(frames):
        ax.legend(frameon=False)
    add_note(ax, note + " Groups that expect very few events have no point." * is_any_hidden)
    return ax
