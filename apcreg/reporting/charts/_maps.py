"""A Lexis diagram, as a small picture within the page's own axes."""

import io
from typing import NamedTuple

import numpy as np

from apcreg._typing import Floats, Ints
from apcreg.lexis._grid import Grid, close_breaks
from apcreg.reporting.charts._axes import Scale, Tick

# Along an axis of uneven intervals.
_PIXELS = 400
# The share of cells that the scale of changes covers. The rest take its end colours.
_COVERED = 0.97
_LEAST_CHANGE = 0.5
_COLOURS = 65
# Viridis, and ColorBrewer's blue to red.
_OF_RATES = ("#440154", "#443983", "#31688e", "#21918c", "#35b779", "#90d743", "#fde725")
_OF_CHANGES = ("#2166ac", "#67a9cf", "#d1e5f0", "#f7f7f7", "#fddbc7", "#ef8a62", "#b2182b")


class MapLabel(NamedTuple):
    x: float
    y: float
    text: str


class MapChart(NamedTuple):
    title: str
    x_title: str
    y_title: str
    x_ticks: list[Tick]
    y_ticks: list[Tick]
    picture: bytes
    bar: bytes
    bar_title: str
    bar_ticks: list[Tick]
    labels: list[MapLabel]
    kind: str = "map"


def map_chart(
    title: str,
    grid: Grid,
    values: Floats,
    bar_title: str,
    *,
    is_change: bool = False,
    regions: Ints | None = None,
) -> MapChart:
    """Of a grid of rectangles. Rates get a log scale, and changes one about 0. NaN is left blank."""
    vertical, horizontal = grid.axes if "age" in grid.axes else grid.axes[::-1]
    up, across = (close_breaks(grid.breaks[axis]) for axis in (vertical, horizontal))
    cell = np.zeros((len(up) - 1, len(across) - 1), dtype=int)
    cell[grid.index[vertical], grid.index[horizontal]] = np.arange(grid.n_cells)
    pixels = cell[np.ix_(_intervals(up)[::-1], _intervals(across))]

    if is_change:
        sizes = np.abs(values[np.isfinite(values)])
        limit = max(float(np.quantile(sizes, _COVERED)) if len(sizes) else 0.0, _LEAST_CHANGE)
        colours, scale = _OF_CHANGES, Scale(-limit, limit)
    else:
        colours, scale = _OF_RATES, Scale.holding(values, is_log=True, margin=0.0)
    x, y = Scale(across[0], across[-1]), Scale(up[0], up[-1])
    return MapChart(
        title,
        grid.label(horizontal),
        grid.label(vertical),
        x.ticks("{:g}", least_step=1),
        y.ticks("{:g}"),
        _png(scale.place(values)[pixels], colours),
        _png(np.linspace(0, 100, _COLOURS)[None], colours),
        bar_title,
        scale.ticks("{:g}%" if is_change else "{:,.10g}", most=5),
        [] if regions is None else _numbers(regions[pixels]),
    )


def _intervals(edges: Floats) -> Ints:
    """The interval that each pixel shows."""
    widths = np.diff(edges)
    count = len(widths) if np.allclose(widths, widths[0]) else _PIXELS
    middles = edges[0] + (np.arange(count) + 0.5) / count * (edges[-1] - edges[0])
    return np.searchsorted(edges, middles) - 1


def _png(percents: Floats, colours: tuple[str, ...]) -> bytes:
    """With a palette, as few colours make a small file. The last is transparent."""
    from PIL import Image, ImageColor

    anchors = np.array([ImageColor.getrgb(colour) for colour in colours])
    along = np.linspace(0, len(anchors) - 1, _COLOURS)
    palette = np.column_stack([np.interp(along, range(len(anchors)), channel) for channel in anchors.T])
    steps = np.clip(np.round(percents / 100 * (_COLOURS - 1)), 0, _COLOURS - 1)
    picture = Image.fromarray(np.nan_to_num(steps, nan=_COLOURS).astype(np.uint8))
    picture.putpalette([*palette.round().astype(int).ravel().tolist(), 255, 255, 255])
    content = io.BytesIO()
    picture.save(content, "png", transparency=_COLOURS)
    return content.getvalue()


def _numbers(regions: Ints) -> list[MapLabel]:
    """Each on the pixel of its region that is nearest to the region's centre."""
    labels = []
    for region in np.unique(regions[regions >= 0]):
        places = 100 * (np.argwhere(regions == region) + 0.5) / regions.shape
        down, across = places[np.argmin(((places - places.mean(axis=0)) ** 2).sum(axis=1))]
        labels.append(MapLabel(round(across, 1), round(100 - down, 1), str(region)))
    return labels
