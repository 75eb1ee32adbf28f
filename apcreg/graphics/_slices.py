"""The hazard along lines of the Lexis diagram."""

from collections.abc import Mapping
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from apcreg.base._lines import fixed_axis, running_axis
from apcreg.base._units import rate_unit, unit_label
from apcreg.graphics._style import COLOURS, axes_or_new, log_axis, plain, year_ticks


def plot_slices(
    results: Any, where: Mapping[str, Any], alpha: float, per: float | None, ax: Axes | None
) -> Axes:
    fixed, unit, grid = fixed_axis(where), rate_unit(results._data.table, per), results._data.grid
    values = np.atleast_1d(where[fixed]).tolist()
    lines = [results.slice(alpha=alpha, **{**where, fixed: value}) for value in values]
    ax, title = axes_or_new(ax), fixed.capitalize() if grid.origin == "birth" else grid.label(fixed) + ":"
    drawn = len(ax.lines)
    colours = COLOURS[drawn % len(COLOURS) :] + COLOURS[: drawn % len(COLOURS)]
    for value, line, colour in zip(values, lines, cycle(colours)):
        x = line[["start", "end"]].to_numpy().ravel()
        hazard, lower, upper = (
            np.repeat(line[name].where(line["hazard"] > 0).to_numpy(), 2) * unit
            for name in ("hazard", "hazard_ci_lower", "hazard_ci_upper")
        )
        others = "".join(f", {name} {given}" for name, given in where.items() if name != fixed)
        ax.plot(x, hazard, color=colour, label=plain(f"{title} {value:g}{others}"))
        ax.fill_between(x, lower, upper, color=colour, alpha=0.2, linewidth=0)
    ax.set(xlabel=plain(grid.label(running_axis(fixed))), ylabel=f"Hazard {unit_label(unit)}")
    log_axis(ax.yaxis)
    year_ticks(ax.xaxis)
    ax.legend(frameon=False)
    return ax
