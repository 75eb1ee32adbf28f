"""One change by age."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from apcreg.graphics._style import COLOURS, axes_or_new, log_axis, plain, year_ticks
from apcreg.lexis._grid import Grid, close_breaks

# An observed ratio of fewer expected events would only stretch the axis.
_FEWEST_EXPECTED = 1.0


def plot_profile(grid: Grid, profile: pd.DataFrame, title: str, ax: Axes | None) -> Axes:
    ax = axes_or_new(ax)
    start = profile["age_start"].to_numpy(dtype=float)
    end = profile["age_end"].to_numpy(dtype=float, copy=True)
    end[-1] = close_breaks(np.append(start, end[-1]))[-1]
    steps = np.column_stack([start, end]).ravel()
    ratio, lower, upper = np.repeat(profile[["ratio", "ratio_ci_lower", "ratio_ci_upper"]].to_numpy(), 2, 0).T
    shown = ((profile["expected"] >= _FEWEST_EXPECTED) & (profile["events"] > 0)).to_numpy()
    observed = (profile["events"] / profile["expected"])[shown]
    ax.axhline(1, color="0.5", linewidth=0.8)
    ax.plot(((start + end) / 2)[shown], observed, "o", color="0.35", markersize=3, label="Observed")
    ax.plot(steps, ratio, color=COLOURS[1], label="Fitted, with limits")
    ax.fill_between(steps, lower, upper, color=COLOURS[1], alpha=0.2, linewidth=0)
    ax.set(xlabel=plain(grid.label("age")), ylabel="Hazard over its trend", title=plain(title))
    ax.margins(x=0)
    log_axis(ax.yaxis)
    year_ticks(ax.xaxis)
    ax.legend(frameon=False)
    return ax
