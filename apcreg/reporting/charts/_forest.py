"""Estimates with their limits, one under the other: a ranked table and its chart in one."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from apcreg.reporting.charts._axes import Scale, Tick

# Limits may take the axis so many times as far from no effect as the estimates do.
_REACH = 1.5
_MOST_TICKS = 6


class Entry(NamedTuple):
    """``texts`` are the row's figures; a phone shows only the first. ``anchor`` is where its label leads."""

    label: str
    estimate: float
    lower: float
    upper: float
    texts: Sequence[str]
    anchor: str = ""


class PlacedEntry(NamedTuple):
    entry: Entry
    side: str  # "above" or "below" if the limits exclude no effect
    places: list[float]  # of the estimate and its limits, in percent of the axis; none without an estimate


class ForestChart(NamedTuple):
    title: str
    note: str
    headings: Sequence[str]
    ticks: list[Tick]
    null: float
    blocks: dict[str, list[PlacedEntry]]
    kind: str = "forest"


def forest_chart(
    title: str, blocks: Mapping[str, Sequence[Entry]], headings: Sequence[str], note: str, *, is_ratio: bool
) -> ForestChart:
    """Ratios lie on a log scale about 1, and percentages on a plain one about 0."""
    null = float(is_ratio)
    values = np.array([entry[1:4] for entries in blocks.values() for entry in entries], dtype=float)
    values = values.reshape(-1, 3)
    with np.errstate(divide="ignore"):
        effects = np.log(values) if is_ratio else values
    reach = _REACH * np.abs(effects[np.isfinite(effects[:, 0]), 0]).max(initial=0.0)
    # A lone estimate near no effect must still show its limits.
    widths = effects[:, 2] - effects[:, 1]
    reach = max(reach, min(widths[np.isfinite(widths)], default=0.0))
    held = np.append(np.clip(effects, -reach, reach), 0.0)
    scale = Scale.holding(np.exp(held) if is_ratio else held, is_ratio)

    def placed(entry: Entry) -> PlacedEntry:
        side = "above" if entry.lower > null else "below" if entry.upper < null else "unsure"
        places = scale.place(np.clip(entry[1:4], scale.low, scale.high)).round(1)
        return PlacedEntry(entry, side, places.tolist() if np.isfinite(places).all() else [])

    # The unit stands once, so that the labels fit a narrow column.
    ticks = scale.ticks("{:g}", most=_MOST_TICKS)
    ticks[-1] = ticks[-1]._replace(text=ticks[-1].text + ("" if is_ratio else "%"))
    return ForestChart(
        title,
        note,
        headings,
        ticks,
        round(float(scale.place(null)), 1),
        {name: list(map(placed, entries)) for name, entries in blocks.items() if entries},
    )
