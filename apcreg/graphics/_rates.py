"""Standardized rates over time."""

import textwrap
from collections.abc import Mapping
from itertools import pairwise
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from apcreg._typing import Floats
from apcreg.graphics._style import COLOURS, add_note, axes_or_new, log_axis, plain, year_ticks

# A legend of more series finds no free corner. Its labels are then wrapped at so many characters.
_MOST_KEYS_WITHIN, _WIDTH_BESIDE, _WIDTH_ABOVE = 4, 26, 105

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
    handles, labels = ax.get_legend_handles_labels()
    if len(labels) > _MOST_KEYS_WITHIN:
        labels = [_wrapped(label, _WIDTH_BESIDE) for label in labels]
        ax.legend(handles, labels, frameon=False, fontsize=8.5, loc="upper left", bbox_to_anchor=(1, 1))
    elif labels:
        ax.legend(frameon=False)
    return ax


class BrokenLinePlot(NamedTuple):
    """The frames of a joinpoint fit, and its line as times and rates, in pieces from jump to jump."""

    points: pd.DataFrame
    pieces: list[tuple[Floats, Floats]]
    segments: pd.DataFrame
    jumps: pd.DataFrame


def plot_joinpoints(
    fit: BrokenLinePlot, name: str, title: str, unit: float, log: bool, ax: Axes | None
) -> Axes:
    """The legend lists each segment's change and each jump's ratio, with a star if it is significant."""
    ax = axes_or_new(ax)
    log = log or ax.get_yscale() == "log"
    colour, _ = _colour_and_label(ax, name)
    lines = [plain(name)] if name else []
    for row in fit.segments.to_dict("records"):
        change = f"{row['annual_change']:+.1f}".replace("-", "\N{MINUS SIGN}")
        lines.append(f"{row['start']:g}\N{EN DASH}{row['end']:g}: {change}%{_star(row, 0)}")
    for row in fit.jumps.to_dict("records"):
        lines.append(f"Jump in {row['time']:g}: \N{MULTIPLICATION SIGN}{row['ratio']:.2f}{_star(row, 1)}")

    time, rate, fitted = fit.points[["time", "rate", "fitted"]].to_numpy(dtype=float).T
    is_omitted = np.asarray(fit.points.get("omitted", np.zeros(len(time), dtype=bool)))
    dots: dict[str, Any] = {"color": colour, "markerfacecolor": "none", "markeredgewidth": 0.8}
    ax.plot(time[~is_omitted], unit * rate[~is_omitted], "o", markersize=3.5, **dots)
    for place, (times, rates) in enumerate(fit.pieces):
        ax.plot(times, unit * rates, color=colour, label=None if place else "\n".join(lines))
    is_joinpoint = np.isin(time, fit.segments["start"].iloc[1:])
    ax.plot(time[is_joinpoint], unit * fitted[is_joinpoint], "D", color=colour, markersize=5)
    for (times, rates), (next_times, next_rates) in pairwise(fit.pieces):
        ax.plot([times[-1], next_times[0]], [unit * rates[-1], unit * next_rates[0]], ":", color=colour)
    if is_omitted.any():
        is_drawn = is_omitted & ((rate > 0) | (not log))
        ax.plot(time[is_drawn], unit * rate[is_drawn], "x", markersize=5.5, **dots)

    _UNITS[ax] = unit
    _finish(ax, title, log)
    _list_changes(ax)
    _explain_marks(ax)
    return ax


def _list_changes(ax: Axes) -> None:
    """Beside the axes with a line for each segment, or for many series above them, a paragraph for each."""
    handles, labels = ax.get_legend_handles_labels()
    style: dict[str, Any] = {"frameon": False, "title": "Change a year", "title_fontsize": 9}
    if len(labels) > _MOST_KEYS_WITHIN:
        labels = [_wrapped(label.replace("\n", ";  "), _WIDTH_ABOVE) for label in labels]
        style |= {"loc": "lower left", "bbox_to_anchor": (0, 1), "fontsize": 7, "labelspacing": 0.3}
    else:
        labels = ["\n".join(_wrapped(x, _WIDTH_BESIDE) for x in label.split("\n")) for label in labels]
        style |= {"loc": "upper left", "bbox_to_anchor": (1, 1), "fontsize": 8.5, "labelspacing": 1}
    ax.legend(handles, labels, alignment="left", **style)


def _wrapped(text: str, width: int) -> str:
    """Words stay whole, so that no dollar sign is parted from its escape."""
    return textwrap.fill(text, width, break_long_words=False)


def _star(row: Mapping[Any, Any], no_change: float) -> str:
    return "*" if row["ci_lower"] > no_change or row["ci_upper"] < no_change else ""


def _explain_marks(ax: Axes) -> None:
    """One note for all the lines on the axes."""
    marks = {line.get_marker() for line in ax.lines if np.size(line.get_xdata())}
    labels = "".join(ax.get_legend_handles_labels()[1])
    sentences = {
        "Diamonds are joinpoints.": "D" in marks,
        "Crosses were left out of the fit.": "x" in marks,
        "A dotted line is a jump.": "Jump in" in labels,
        "* Significant at the 5% level.": "*" in labels,
    }
    for text in list(ax.texts):
        if text.get_gid() == "apcreg-note" and any(part in text.get_text() for part in sentences):
            text.remove()
    add_note(ax, " ".join(sentence for sentence, applies in sentences.items() if applies))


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
