"""The classical look at a table: observed rates as lines."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize

from apcreg._errors import check_choice
from apcreg._typing import Floats
from apcreg.graphics._style import axes_or_new, log_axis, plain, year_ticks
from apcreg.lexis._grid import AXES, Grid, close_breaks, interval_label
from apcreg.lexis._table import LexisTable, grid_of

_MOST_IN_LEGEND = 16


def plot_rates(table: LexisTable, x: str, lines: str | None, per: float, label: str, ax: Axes | None) -> Axes:
    grid = grid_of(table)
    check_choice("x", x, AXES)
    lines = next(axis for axis in grid.axes if axis != x) if lines is None else lines
    check_choice("lines", lines, [axis for axis in AXES if axis != x])
    ax = axes_or_new(ax)
    times, groups = _midpoints(grid, x), _midpoints(grid, lines)
    values = np.unique(groups[table.exposure > 0])
    # The yellow end of viridis is too pale for a line.
    colours = ListedColormap(colormaps["viridis"](np.linspace(0, 0.9, 256)))
    scale = ScalarMappable(Normalize(values[0], values[-1]), colours)
    few = len(values) <= _MOST_IN_LEGEND
    for value, colour in zip(values, scale.to_rgba(values), strict=True):
        cells = np.flatnonzero((groups == value) & (table.exposure > 0))
        along, point = np.unique(times[cells], return_inverse=True)
        rate = np.bincount(point, table.events[cells]) / np.bincount(point, table.exposure[cells])
        ax.plot(
            along,
            np.where(rate > 0, rate * per, np.nan),
            color=colour,
            linewidth=1.4 if few else 0.7,
            marker="o",
            markersize=3 if few else 1,
            label=_label(grid, lines, value),
        )
    ax.set(xlabel=plain(grid.label(x)), ylabel=label)
    log_axis(ax.yaxis)
    year_ticks(ax.xaxis)
    title = plain(grid.label(lines))
    if few:
        ax.legend(title=title, frameon=False, fontsize="small", loc="center left", bbox_to_anchor=(1, 0.5))
    else:
        year_ticks(ax.figure.colorbar(scale, ax=ax, label=title).ax.yaxis)
    return ax


def _midpoints(grid: Grid, axis: str) -> Floats:
    """Of the table's own intervals, so that two triangles make one point."""
    if axis not in grid.axes:
        return grid.centroids()[axis].round(6)
    edges = close_breaks(grid.breaks[axis])
    return ((edges[:-1] + edges[1:]) / 2)[grid.index[axis]]


def _label(grid: Grid, axis: str, midpoint: float) -> str:
    if axis not in grid.axes:
        return f"{midpoint:g}"
    upper = np.searchsorted(grid.breaks[axis], midpoint)
    return interval_label(*grid.breaks[axis][upper - 1 : upper + 1])
