"""Observed rates by age, for a few spans of time."""

import numpy as np
from matplotlib.axes import Axes

from apcreg.graphics._style import COLOURS, axes_or_new, log_axis, plain
from apcreg.lexis._grid import close_breaks
from apcreg.lexis._table import LexisTable, grid_of

_MOST_LINES = 4


def plot_rates_by_age(table: LexisTable, per: float, ylabel: str, ax: Axes | None = None) -> Axes:
    """The periods or cohorts of a table on rectangles are pooled into at most four spans, a line each."""
    ax = axes_or_new(ax)
    grid = grid_of(table)
    time = grid.axes[1]
    ages = close_breaks(grid.breaks["age"])
    middles = (ages[:-1] + ages[1:]) / 2
    edges = grid.breaks[time]
    spans = np.array_split(np.arange(len(edges) - 1), min(_MOST_LINES, len(edges) - 1))
    for span, colour in zip(spans, COLOURS, strict=False):
        cells = np.isin(grid.index[time], span)
        events, exposure = (
            np.bincount(grid.index["age"][cells], values[cells], len(middles))
            for values in (table.events, table.exposure)
        )
        rates = np.divide(per * events, exposure, out=np.full(len(middles), np.nan), where=events > 0)
        start, end = edges[span[0]], edges[span[-1] + 1]
        label = f"{start:g}" if end - start == 1 else f"{start:g} to under {end:g}"
        if end - start > 1 and start % 1 == 0 and np.isfinite(end) and end % 1 == 0:
            label = f"{start:g}\N{EN DASH}{end - 1:g}"
        ax.plot(middles, rates, "o-", color=colour, markersize=2.5, linewidth=1, label=label)
    log_axis(ax.yaxis)
    ax.set(xlabel=plain(grid.label("age")), ylabel=plain(ylabel))
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(title=plain(grid.label(time)), frameon=False, fontsize=9, title_fontsize=9)
    return ax
