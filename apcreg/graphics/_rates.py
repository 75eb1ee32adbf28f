"""Standardized rates over time."""

from collections.abc import Mapping
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from apcreg._typing import Floats
from apcreg.graphics._style import COLOURS, add_note, axes_or_new, log_axis, plain, year_ticks

_POINTS_OF_A_CURVE = 200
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


def plot_ratios(series: Mapping[str, pd.DataFrame], time: Floats, ax: Axes | None = None) -> Axes:
    """Each frame has ``ratio`` and its limits, a row for each time."""
    ax = axes_or_new(ax)
    for name, frame in series.items():
        colour, label = _colour_and_label(ax, name)
        ax.plot(time, frame["ratio"], color=colour, label=label)
        ax.fill_between(time, frame["ratio_ci_lower"], frame["ratio_ci_upper"], color=colour, alpha=0.2, lw=0)
    ax.axhline(1, color="0.5", linewidth=0.8)
    _finish(ax, "Ratio of standardized rates", log=True)
    ax.legend(frameon=False)
    return ax


def plot_joinpoints(
    points: pd.DataFrame,
    segments: pd.DataFrame,
    name: str,
    title: str,
    unit: float,
    log: bool,
    ax: Axes | None,
) -> Axes:
    """The legend lists each segment's change, with a star if its limits leave out 0."""
    ax = axes_or_new(ax)
    colour, _ = _colour_and_label(ax, name)
    time, fitted = points["time"].to_numpy(dtype=float), points["fitted"].to_numpy() * unit
    lines = [plain(name)] if name else []
    for row in segments.to_dict("records"):
        star = "*" if row["ci_lower"] > 0 or row["ci_upper"] < 0 else ""
        change = f"{row['annual_change']:+.1f}".replace("-", "\N{MINUS SIGN}")
        lines.append(f"{row['start']:g}\N{EN DASH}{row['end']:g}: {change}%{star}")
    # Between observed times it is the log rate that is straight.
    fine = np.union1d(time, np.linspace(time[0], time[-1], _POINTS_OF_A_CURVE))
    ax.plot(
        time,
        points["rate"] * unit,
        "o",
        color=colour,
        markersize=3.5,
        markerfacecolor="none",
        markeredgewidth=0.8,
    )
    ax.plot(fine, np.exp(np.interp(fine, time, np.log(fitted))), color=colour, label="\n".join(lines))
    is_joinpoint = np.isin(time, segments["start"].iloc[1:])
    ax.plot(time[is_joinpoint], fitted[is_joinpoint], "D", color=colour, markersize=5)
    _UNITS[ax] = unit
    _finish(ax, title, log or ax.get_yscale() == "log")
    place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1), "alignment": "left"}
    ax.legend(frameon=False, fontsize=8.5, title="Change a year", title_fontsize=9, labelspacing=1.0, **place)
    add_note(ax, "Diamonds are joinpoints. * The 95% limits leave out 0." if "*" in "".join(lines) else "")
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
