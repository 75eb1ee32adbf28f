"""Fan charts: what was observed, continued by a forecast with its limits."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from apcreg.graphics._style import COLOURS, axes_or_new, log_axis, plain, year_ticks

_BAND_ALPHA = 0.17
# Lines further apart than this factor are easier to read on a log scale.
_LOG_SCALE_FROM = 8


class Fan(NamedTuple):
    """``observed`` has ``time`` and ``value``. ``forecast`` adds its limits, outer and inner."""

    label: str
    observed: pd.DataFrame
    forecast: pd.DataFrame


def plot_fans(fans: Sequence[Fan], last_year: float, level: float, ylabel: str, ax: Axes | None) -> Axes:
    ax = axes_or_new(ax)
    levels = np.array([fan.forecast["value"].iloc[0] for fan in fans])
    is_log = 0 < _LOG_SCALE_FROM * levels.min() < levels.max()
    # A second forecast on the same axes takes the next colours.
    drawn = sum(line.get_gid() == "forecast" for line in ax.lines) % len(COLOURS)
    for fan, colour in zip(fans, cycle(COLOURS[drawn:] + COLOURS[:drawn])):
        observed = fan.observed[fan.observed["value"] > 0] if is_log else fan.observed
        ax.plot(observed["time"], observed["value"], "o", color=colour, markersize=3)
        _draw_forecast(ax, fan, colour)

    ax.axvline(last_year, color="0.4", linestyle="--", linewidth=1)
    ax.set(xlabel="Calendar year", ylabel=plain(ylabel))
    year_ticks(ax.xaxis)
    if is_log:
        log_axis(ax.yaxis)
    else:
        ax.autoscale()
        ax.set_ylim(bottom=0)
        ax.yaxis.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{value:,.7g}"))
    _add_legend(ax, fans, level)
    return ax


def mark_start_on_map(ax: Axes, year: float) -> None:
    """Black dashes on white show against any colour."""
    ax.axvline(year, color="white", linewidth=1.5)
    ax.axvline(year, color="black", linestyle="--", linewidth=1.5)


def _draw_forecast(ax: Axes, fan: Fan, colour: str) -> None:
    forecast = fan.forecast
    marker = "D" if len(forecast) <= 5 else ""
    style: dict[str, Any] = {"color": colour, "marker": marker, "markersize": 4, "gid": "forecast"}
    ax.plot(forecast["time"], forecast["value"], label=plain(fan.label), **style)
    for band in ("", "inner_"):
        limits = forecast["time"], forecast[f"{band}lower"], forecast[f"{band}upper"]
        if len(forecast) == 1:
            ax.vlines(*limits, color=colour, alpha=_BAND_ALPHA, linewidth=10)
        else:
            ax.fill_between(*limits, color=colour, alpha=_BAND_ALPHA, linewidth=0)


def _add_legend(ax: Axes, fans: Sequence[Fan], level: float) -> None:
    named = [line for line in ax.lines if line.get_gid() == "forecast"]
    colour = named[0].get_color() if len(named) == 1 else "0.3"
    handles = [line for line in named if not str(line.get_label()).startswith("_child")]
    keys = [
        Line2D([], [], color=colour, marker="o", markersize=3, linestyle="", label="Observed"),
        Line2D([], [], color=colour, label="Forecast"),
    ]
    bands = []
    if fans[0].forecast["lower"].notna().any():
        bands.append(Patch(color=colour, alpha=0.3, linewidth=0, label=f"50% and {100 * level:g}% limits"))
    place: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0.2}
    ax.legend(handles=[*handles, *keys, *bands], frameon=False, ncols=3, **place)
