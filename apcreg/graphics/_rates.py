"""Standardized rates over time."""

from collections.abc import Mapping
from weakref import WeakKeyDictionary

import pandas as pd
from matplotlib.axes import Axes

from apcreg.graphics._style import COLOURS, axes_or_new, log_axis, plain, year_ticks

# What is already on each Axes, so that a fit or a forecast drawn over observed rates matches them.
_UNITS: WeakKeyDictionary[Axes, float] = WeakKeyDictionary()
_SERIES: WeakKeyDictionary[Axes, dict[str, str]] = WeakKeyDictionary()


def unit_on(ax: Axes | None) -> float | None:
    """The exposure that the rates on these axes are per, if it has any."""
    return _UNITS.get(ax) if ax is not None and ax.has_data() else None


def plot_rates(
    series: Mapping[str, pd.DataFrame], kind: str, title: str, unit: float, log: bool, ax: Axes | None
) -> Axes:
    """Each frame has ``time``, ``rate`` and its limits."""
    ax = axes_or_new(ax)
    log = log or ax.get_yscale() == "log"
    for name, frame in series.items():
        colour, label = _colour_and_label(ax, name)
        values = frame[["rate", "rate_ci_lower", "rate_ci_upper"]] * unit
        rate, lower, upper = (values.where(values["rate"] > 0) if log else values).to_numpy().T
        time = frame["time"].to_numpy()
        if kind == "Observed" or len(frame) == 1:
            ax.vlines(time, lower, upper, color=colour, alpha=0.45, linewidth=1)
            ax.plot(time, rate, "o", color=colour, markersize=3.5, label=label)
        else:
            ax.fill_between(time, lower, upper, color=colour, alpha=0.2, linewidth=0)
            ax.plot(time, rate, "--" if kind == "Forecast" else "-", color=colour, label=label)
    _UNITS[ax] = unit
    _finish(ax, title, log)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(frameon=False)
    return ax


def _colour_and_label(ax: Axes, name: str) -> tuple[str, str | None]:
    """A name keeps its colour on one Axes, and enters the legend once."""
    colours = _SERIES.setdefault(ax, {})
    if not ax.has_data():
        colours.clear()
    label = plain(name) if name and name not in colours else None
    return colours.setdefault(name, COLOURS[len(colours) % len(COLOURS)]), label


def _finish(ax: Axes, title: str, log: bool) -> None:
    ax.set(xlabel="Calendar year", ylabel=plain(title))
    ax.spines[["top", "right"]].set_visible(False)
    year_ticks(ax.xaxis)
    if log:
        log_axis(ax.yaxis)
    else:
        ax.autoscale(axis="y")
        ax.set_ylim(bottom=0, top=1.04 * ax.dataLim.y1 if ax.dataLim.y1 > 0 else None)
