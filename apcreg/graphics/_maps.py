"""Maps on the Lexis diagram, with every cell in its true shape."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps, patheffects
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import Normalize

from apcreg._typing import Floats, Ints, Mask
from apcreg.graphics._callouts import add_callouts
from apcreg.graphics._colours import ColourScale
from apcreg.graphics._layers import Layer
from apcreg.graphics._panels import tidy_panels
from apcreg.graphics._style import (
    MOST_LARGE_PANELS,
    YieldingText,
    add_note,
    axes_or_new,
    panel_title,
    panels_or_new,
    plain,
    year_ticks,
)
from apcreg.lexis._grid import Grid, plane_axes
from apcreg.lexis._neighbours import cell_sides, shared_side

# More numbers than this cannot be read on one map.
_MOST_LABELS = 30
# Past this many cells a vector file is slow to open.
_MOST_VECTOR_CELLS = 10_000


def lexis_map(layer: Layer, *, ax: Axes | None = None, **options: Any) -> Axes:
    """Draw one map with its colour bar. The options are those of :func:`draw_layers`."""
    ax = axes_or_new(ax)
    draw_layers([layer], [ax], **options)
    return ax


def lexis_maps(layers: Mapping[str, Layer], *, ax: Any = None, **options: Any) -> np.ndarray:
    """Draw a panel for each title, all on one colour scale."""
    axes = panels_or_new(ax, len(layers))
    is_small = ax is None and len(layers) > MOST_LARGE_PANELS
    if is_small:
        options["labels"] = False
    draw_layers(list(layers.values()), list(axes), **options)
    for title, panel in zip(layers, axes, strict=True):
        panel_title(panel, title, len(axes) if is_small else 1)
    if is_small:
        tidy_panels(list(axes))
    return axes


def draw_layers(
    layers: Sequence[Layer],
    axes: list[Axes],
    *,
    plane: str | None = None,
    vmin: float | None = None,
    vmax: float | None = None,
    cmap: Any = None,
    labels: bool = True,
) -> None:
    first = layers[0]
    colours = ColourScale(first.scale, np.concatenate([layer.values for layer in layers]), vmin, vmax, cmap)
    for layer, ax in zip(layers, axes, strict=True):
        _fill_cells(ax, layer.grid, plane, colours.shown(layer.values), colours.mappable)
        if layer.faded is not None:
            _hatch_cells(ax, layer.grid, plane, layer.faded & ~np.isnan(layer.values))
        if layer.regions is not None:
            _draw_borders(ax, layer.grid, plane, layer.regions, "white" if layer.scale == "log" else "black")
            if labels and 0 < layer.regions.max() < _MOST_LABELS:
                _number_regions(ax, layer.grid, plane, layer.regions)
        if layer.scale == "ratio":
            for mark in layer.marks:
                outline_cells(ax, layer.grid, plane, mark.cells, colors="0.35", linewidths=0.3)
        if labels and layer.marks:
            centres = in_plane(layer.grid.centroids(), layer.grid, plane)
            add_callouts(ax, [(centres[mark.cells], mark.text) for mark in layer.marks[:_MOST_LABELS]])
        if layer.overlay is not None:
            layer.overlay(ax, plane)
    add_note(axes[0], first.note)
    colours.add_bar(axes, first.label)


def plot_border_shares(
    grid: Grid, observed: Mask, first: Ints, second: Ints, share: Floats, plane: str | None, ax: Axes | None
) -> Axes:
    ax = axes_or_new(ax)
    backdrop = ScalarMappable(Normalize(0, 1), colormaps["Greys"])
    _fill_cells(ax, grid, plane, np.where(observed, 0.08, np.nan), backdrop)
    order = np.argsort(share)[np.sort(share) > 0]
    sides = in_plane(shared_side(grid, first[order], second[order]), grid, plane)
    scale = ScalarMappable(Normalize(0, 1), colormaps["magma_r"])
    widths = 0.4 + 1.8 * share[order]
    ax.add_collection(LineCollection(list(sides), colors=scale.to_rgba(share[order]), linewidths=widths))
    ax.figure.colorbar(scale, ax=ax, label="Share of resamples with this border")
    return ax


def screen_axes(grid: Grid, plane: str | None) -> tuple[str, str]:
    """The horizontal and the vertical axis. Age runs upwards."""
    first, second = plane_axes(grid.plane if plane is None else plane)
    return (second, first) if first == "age" else (first, second)


def in_plane(points: Mapping[str, Floats], grid: Grid, plane: str | None) -> Floats:
    """Points, given by age, period and cohort, as (x, y) along a last dimension."""
    return np.stack([points[name] for name in screen_axes(grid, plane)], axis=-1)


def _fill_cells(ax: Axes, grid: Grid, plane: str | None, values: Floats, scale: ScalarMappable) -> None:
    shapes: Any = in_plane(grid.corners(), grid, plane)
    shown = ~np.isnan(values)
    # Antialiasing would leave pale seams between cells.
    cells = PolyCollection(shapes[shown], cmap=scale.cmap, norm=scale.norm, linewidths=0, antialiaseds=False)
    cells.set_array(values[shown])
    cells.set_rasterized(len(shapes) > _MOST_VECTOR_CELLS)
    ax.add_collection(cells)
    (left, bottom), (right, top) = shapes.min(axis=(0, 1)), shapes.max(axis=(0, 1))
    x, y = screen_axes(grid, plane)
    ax.set(xlim=(left, right), ylim=(bottom, top), xlabel=plain(grid.label(x)), ylabel=plain(grid.label(y)))
    year_ticks(ax.xaxis)
    year_ticks(ax.yaxis)


def outline_cells(ax: Axes, grid: Grid, plane: str | None, cells: Mask, **style: Any) -> None:
    """Draw the outer border of a set of cells. ``style`` goes to matplotlib's ``LineCollection``."""
    ends, beyond = cell_sides(grid)
    is_border = cells[:, None] & ((beyond < 0) | ~cells[beyond])
    sides = in_plane({name: values[is_border] for name, values in ends.items()}, grid, plane)
    style = {"colors": "black", "linewidths": 0.8, "capstyle": "round", **style}
    ax.add_collection(LineCollection(list(sides), **style))


def draw_creases(grid: Grid, creases: Sequence[tuple[Ints, bool]], ax: Axes, plane: str | None) -> None:
    """Each crease is its cells, and whether it is straight. Others are dotted cell by cell."""
    centres = in_plane(grid.centroids(), grid, plane)
    halo = [patheffects.withStroke(linewidth=2.2, foreground="black")]
    for number, (cells, is_straight) in enumerate(creases):
        x, y = centres[cells].T
        if is_straight:
            ax.plot(x, y, color="white", linewidth=1.0, path_effects=halo)
        else:
            ax.plot(x, y, ".", color="white", markersize=3, markeredgecolor="black", markeredgewidth=0.3)
        if len(creases) <= _MOST_LABELS:
            box = {"boxstyle": "round,pad=0.15", "facecolor": "white", "linewidth": 0}
            ax.text(x[len(x) // 3], y[len(y) // 3], str(number), ha="center", va="center", size=8, bbox=box)


def _hatch_cells(ax: Axes, grid: Grid, plane: str | None, cells: Mask) -> None:
    shapes: Any = in_plane(grid.corners(), grid, plane)[cells]
    hatching = PolyCollection(shapes, facecolors="none", edgecolors="0.55", linewidths=0, hatch="////")
    hatching.set_rasterized(len(shapes) > _MOST_VECTOR_CELLS)
    ax.add_collection(hatching)


def _draw_borders(ax: Axes, grid: Grid, plane: str | None, region: Ints, colour: str) -> None:
    ends, beyond = cell_sides(grid)
    is_border = (beyond >= 0) & (region[:, None] > region[beyond]) & (region[beyond] >= 0)
    sides = in_plane({name: values[is_border] for name, values in ends.items()}, grid, plane)
    width = 0.7 if region.max() < 60 else 0.35
    ax.add_collection(LineCollection(list(sides), colors=colour, linewidths=width, capstyle="round"))


def _number_regions(ax: Axes, grid: Grid, plane: str | None, region: Ints) -> None:
    """Write each number in the cell that lies deepest inside its region, and of those the most central."""
    beyond = cell_sides(grid)[1]
    is_inner, depth = ((beyond >= 0) & (region[beyond] == region[:, None])).all(axis=1), np.zeros(len(region))
    for _ in range(8):
        depth += is_inner
        is_inner = is_inner & is_inner[beyond].all(axis=1)
    centres = in_plane(grid.centroids(), grid, plane)
    halo = [patheffects.withStroke(linewidth=2, foreground="white")]
    placed: list[YieldingText] = []
    for number in np.argsort(-np.bincount(region[region >= 0]), kind="stable"):
        points = centres[(region == number) & (depth == depth[region == number].max())]
        x, y = points[np.argmin(((points - points.mean(axis=0)) ** 2).sum(axis=1))]
        text = YieldingText(x, y, str(number), placed, ha="center", va="center", size=8, path_effects=halo)
        ax.add_artist(text).set_clip_on(False)
        placed.append(text)
