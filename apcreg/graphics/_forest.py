"""One estimate for each of many strata: in a ranked list with its limits, or in a funnel."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from scipy import special

from apcreg.graphics._style import COLOURS, YieldingText, add_note, axes_or_new, log_axis, plain

_ABOVE, _BELOW, _UNCLEAR = COLOURS[1], COLOURS[0], "0.5"
_INCHES_A_ROW = 0.19
# A longer list names only the rows whose limits exclude no effect, as far as they have room.
_MOST_NAMED = 120
_LONGEST_LABEL = 48
_OUTER_LEVEL = 0.998


def plot_ranked_ratios(ratios: pd.DataFrame, level: float, ax: Axes | None) -> Axes:
    """``ratios`` has ``label``, ``estimate``, ``lower`` and ``upper``."""
    ax = plot_forest({"": ratios.sort_values("estimate", ascending=False)}, 1.0, ax)
    log_axis(ax.xaxis)
    ax.set_xlabel(f"Ratio to the common trend, with {100 * level:g}% limits")
    return ax


def plot_forest(sections: dict[str, pd.DataFrame], no_effect: float, ax: Axes | None) -> Axes:
    """Rows from the top down, under their sections' titles. One without an estimate shows its ``note``."""
    count = sum(len(rows) + bool(title) for title, rows in sections.items())
    is_named = count <= _MOST_NAMED
    if ax is None:
        import matplotlib.pyplot as plt

        height = 1.3 + _INCHES_A_ROW * count if is_named else 9.0
        ax = plt.subplots(figsize=(7.5, max(height, 2.4)), layout="constrained")[1]
    labels: list[str] = []
    titles = []
    for title, rows in sections.items():
        if title:
            titles.append(len(labels))
            labels.append(plain(title))
        places = len(labels) + np.arange(len(rows))
        labels += [_shortened(label) for label in rows["label"]]
        colours = _colours(rows, no_effect)
        ax.hlines(places, rows["lower"], rows["upper"], colors=colours, linewidth=1.4 if is_named else 0.6)
        ax.scatter(rows["estimate"], places, c=colours, s=16 if is_named else 4, zorder=3)
        for place, row in zip(places.tolist(), rows.to_dict("records"), strict=True):
            if np.isnan(row["estimate"]):
                beside = ax.get_yaxis_transform()
                ax.text(
                    0.01,
                    place,
                    plain(row.get("note", "")),
                    transform=beside,
                    va="center",
                    size=7.5,
                    color="0.4",
                )
        if not is_named:
            _name_clear_rows(ax, rows, rows["upper"], places, no_effect)

    ax.axvline(no_effect, color="0.3", linewidth=0.8)
    ax.set_ylim(count - 0.3, -0.7)
    ax.set_yticks(*((range(count), labels) if is_named else (titles, [labels[place] for place in titles])))
    ax.tick_params(axis="y", length=0, labelsize=8.5)
    for place, text in zip(ax.get_yticks(), ax.get_yticklabels(), strict=True):
        if place in titles:
            text.set_fontweight("bold")
            ax.axhline(place, color="0.75", linewidth=0.6)
    ax.grid(axis="both" if is_named else "x", color="0.93")
    ax.set_axisbelow(True)
    ax.spines[["top", "right", "left"]].set_visible(False)
    return ax


def plot_funnel(ratios: pd.DataFrame, level: float, ax: Axes | None) -> Axes:
    """``ratios`` also has ``events`` and ``expected``."""
    ax = axes_or_new(ax)
    expected, observed = ratios["expected"], ratios["events"] / ratios["expected"]
    sizes = np.geomspace(expected.min() / 1.3, expected.max() * 1.3, 200)
    for own_level, style in ((level, "--"), (_OUTER_LEVEL, ":")):
        # Poisson quantiles that are continuous in the mean.
        tails = (1 - own_level) / 2, (1 + own_level) / 2
        lower, upper = (np.maximum(special.pdtrik(tail, sizes) + 0.5, 0) / sizes for tail in tails)
        line: dict[str, Any] = {"color": "0.45", "linestyle": style, "linewidth": 1}
        ax.plot(sizes, lower, label=f"{100 * own_level:g}% limits of chance", **line)
        ax.plot(sizes, upper, **line)
    ax.axhline(1, color="0.3", linewidth=0.8)
    colours = _colours(ratios, 1.0)
    ax.vlines(expected, observed, ratios["estimate"], colors=colours, linewidth=0.6)
    ax.scatter(expected, observed, facecolors="white", edgecolors=colours, s=18, zorder=3)
    ax.scatter(expected, ratios["estimate"], c=colours, s=18, zorder=4)
    ax.plot([], [], "o", color=_UNCLEAR, markerfacecolor="white", markersize=4, label="Observed")
    ax.plot([], [], "o", color=_UNCLEAR, markersize=4, label="Fitted")
    _name_clear_rows(ax, ratios, expected, ratios["estimate"], 1.0)
    log_axis(ax.xaxis)
    ax.yaxis.set_major_formatter(ticker.FormatStrFormatter("%g"))
    ax.set(xlabel="Expected events", ylabel="Ratio to the common trend")
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(frameon=False, ncols=4, fontsize=8.5, loc="lower left", bbox_to_anchor=(0, 1), columnspacing=1)
    add_note(ax, f"In colour: the fitted ratio's {100 * level:g}% limits exclude 1.")
    return ax


def _colours(rows: pd.DataFrame, no_effect: float) -> list[str]:
    return np.select(
        [rows["lower"] > no_effect, rows["upper"] < no_effect], [_ABOVE, _BELOW], _UNCLEAR
    ).tolist()


def _name_clear_rows(ax: Axes, rows: pd.DataFrame, x: Any, y: Any, no_effect: float) -> None:
    """Those furthest from no effect have the first claim to room."""
    distance = np.maximum(rows["lower"] - no_effect, no_effect - rows["upper"]).to_numpy()
    placed: list[YieldingText] = []
    for row in np.argsort(-distance)[: min(int(np.sum(distance > 0)), 60)]:
        label = "  " + _shortened(rows["label"].iloc[row])
        text = YieldingText(
            np.asarray(x)[row], np.asarray(y)[row], label, placed, size=7.5, va="center", clip_on=False
        )
        ax.add_artist(text)
        placed.append(text)


def _shortened(label: str) -> str:
    """The end of a label often holds what tells it from its neighbour, such as the sex."""
    if len(label) > _LONGEST_LABEL:
        label = f"{label[: _LONGEST_LABEL - 14]}\N{HORIZONTAL ELLIPSIS}{label[-13:]}"
    return plain(label)
