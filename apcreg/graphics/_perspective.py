"""A surface in perspective."""

from typing import Any

import numpy as np
from matplotlib import ticker
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from apcreg._errors import DataError
from apcreg._typing import Floats
from apcreg.graphics._colours import ColourScale
from apcreg.graphics._layers import Layer
from apcreg.graphics._maps import in_plane, screen_axes
from apcreg.graphics._style import RoundLogLocator, plain
from apcreg.lexis._neighbours import cell_sides

# Degrees. From here the youngest ages are in front, so a hazard that rises with age hides nothing.
_ELEVATION = 26
_AZIMUTH = -52
# A wall has this share of the brightness of the cell above it.
_SHADE = 0.72


def plot_perspective(layer: Layer, plane: str | None, log: bool, cmap: Any, ax: Any) -> Any:
    """Draw each cell as a level top, with walls down to its lower neighbours."""
    ax = _axes_or_new(ax)
    grid = layer.grid
    height = _heights(layer.values, log)
    shown = np.flatnonzero(~np.isnan(height))
    scale = ColourScale(layer.scale, layer.values, None, None, cmap)
    colours = scale.mappable.to_rgba(np.ma.masked_invalid(scale.shown(layer.values)))

    corners = in_plane(grid.corners(), grid, plane)
    # A triangle repeats a corner, so that all faces have four.
    outline = corners[shown][:, np.arange(4) % corners.shape[1]]
    tops = np.dstack([outline, np.tile(height[shown, None], 4)])

    ends, beyond = cell_sides(grid)
    cell, side = np.nonzero((beyond >= 0) & (height[:, None] > height[beyond]))
    top, foot = height[cell], height[beyond[cell, side]]
    outline = in_plane(ends, grid, plane)[cell, side][:, [0, 1, 1, 0]]
    walls = np.dstack([outline, np.column_stack([top, top, foot, foot])])

    faces = np.vstack([colours[shown], colours[cell] * [_SHADE, _SHADE, _SHADE, 1]])
    polygons = Poly3DCollection(np.vstack([tops, walls]), facecolors=faces, edgecolors=faces, linewidths=0.1)
    ax.add_collection3d(polygons)
    _label_axes(ax, layer, plane, corners, height[shown], log)
    return ax


def _heights(values: Floats, log: bool) -> Floats:
    """On a log scale, a rate of 0 lies on the floor."""
    if not log:
        return values
    return np.log10(np.maximum(values, values[values > 0].min() / 2))


def _axes_or_new(ax: Any) -> Any:
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.figure(figsize=(7, 5.6), layout="constrained").add_subplot(projection="3d")
        ax.view_init(_ELEVATION, _AZIMUTH)
        ax.set_box_aspect((4, 4, 2.8), zoom=0.92)
    elif ax.name != "3d":
        raise DataError("ax= must have three dimensions. Make it with fig.add_subplot(projection='3d').")
    return ax


def _label_axes(ax: Any, layer: Layer, plane: str | None, corners: Floats, height: Floats, log: bool) -> None:
    x, y = screen_axes(layer.grid, plane)
    left, front = corners.min(axis=(0, 1))
    right, back = corners.max(axis=(0, 1))
    low, high = (height.min() - 0.05, height.max() + 0.05) if log else (0, height.max())
    ax.set(xlim=(left, right), ylim=(front, back), zlim=(low, high))
    ax.set(xlabel=plain(layer.grid.label(x)), ylabel=plain(layer.grid.label(y)))
    ax.set_zlabel(plain(layer.label), labelpad=12)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))
        axis.set_major_formatter(ticker.FormatStrFormatter("%g"))
    if log:
        ticks = RoundLogLocator().tick_values(10**low, 10**high)
        ticks = ticks[(ticks >= 10**low) & (ticks <= 10**high)]
        ax.set_zticks(np.log10(ticks), [f"{tick:,.7g}" for tick in ticks])
