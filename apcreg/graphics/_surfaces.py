"""Maps on the Lexis diagram, with every cell in its true shape."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps, patheffects
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import LogNorm, Normalize

from apcreg._errors import DataError, check_choice, check_positive
from apcreg._typing import Floats, Ints
from apcreg.base._units import rate_unit, unit_label
from apcreg.graphics._style import YieldingText, axes_or_new, log_ticks, plain, year_ticks
from apcreg.lexis._grid import Grid, plane_axes
from apcreg.lexis._neighbours import cell_sides, shared_side
from apcreg.lexis._table import LexisTable

_ZERO_COLOUR = "#BBBBBB"
_MOST_LABELS = 30


class MapOptions(NamedTuple):
    what: str
    plane: str | None
    per: float | None
    vmin: float | None
    vmax: float | None
    labels: bool


def plot_hazard(results: Any, options: MapOptions, ax: Axes | None) -> Axes:
    ax = axes_or_new(ax)
    _plot_panels([results], [ax], results._data.table, options)
    return ax


def plot_strata(results: Mapping[str, Any], table: LexisTable, options: MapOptions, ax: Any) -> Any:
    if ax is None:
        import matplotlib.pyplot as plt

        columns = len(results) if len(results) <= 3 else int(np.ceil(np.sqrt(len(results))))
        rows = -(-len(results) // columns)
        size = (3.8 * columns + 1.2, 3.6 * rows + 0.3)
        ax = plt.subplots(rows, columns, figsize=size, layout="constrained", squeeze=False)[1].ravel()
        for spare in ax[len(results) :]:
            spare.remove()
    axes = np.ravel(ax)[: len(results)]
    _plot_panels(list(results.values()), list(axes), table, options)
    for title, panel in zip(results, axes, strict=True):
        panel.set_title(plain(title))
    return axes


def _plot_panels(fits: list[Any], axes: list[Axes], table: LexisTable, options: MapOptions) -> None:
    check_choice("what", options.what, ("hazard", "ratio"))
    unit, is_ratio = rate_unit(table, options.per), options.what == "ratio"
    values = [fit._surface_ratio() if is_ratio else fit._mapped_hazard() * unit for fit in fits]
    values = [np.where(fit._data.table.exposure > 0, x, np.nan) for fit, x in zip(fits, values, strict=True)]
    every = np.concatenate(values)
    low, high = _colour_range(every[every > 0], options)
    has_zero = bool((every == 0).any())
    colours = colormaps["RdBu_r" if is_ratio else "viridis"].with_extremes(under=_ZERO_COLOUR)
    scale = ScalarMappable(LogNorm(low, high), colours)
    for fit, ax, cells in zip(fits, axes, values, strict=True):
        grid, region = fit._data.grid, getattr(fit, "_region", None)
        _fill_cells(ax, grid, options.plane, np.where(cells == 0, low / 2, np.maximum(cells, low)), scale)
        if region is not None:
            _draw_borders(ax, grid, options.plane, region, "black" if is_ratio else "white")
            if options.labels and 0 < region.max() < _MOST_LABELS:
                _number_regions(ax, grid, options.plane, region)
    label = "Rate ratio of the surface" if is_ratio else f"Hazard {unit_label(unit)}"
    extend = ["neither", "min", "max", "both"][has_zero + 2 * bool((every > high).any())]
    log_ticks(_colour_bar(axes, scale, label + (" (grey: 0)" if has_zero else ""), extend).ax.yaxis)


def _colour_range(values: Floats, options: MapOptions) -> tuple[float, float]:
    low, high = (values.min(), values.max()) if len(values) else (1.0, 1.0)
    if options.what == "ratio":
        high = max(high, 1 / low) ** 1.25
        low = 1 / high
    if high < 1.02 * low:
        low, high = low / 1.2, high * 1.2
    low = low if options.vmin is None else check_positive("vmin", options.vmin)
    high = high if options.vmax is None else check_positive("vmax", options.vmax)
    if low >= high:
        raise DataError(
            f"The colour scale would run from {low:.4g} down to {high:.4g}. Give vmin below vmax."
        )
    return low, high


def plot_residuals(grid: Grid, residuals: Floats, plane: str | None, ax: Axes | None) -> Axes:
    ax = axes_or_new(ax)
    sizes = np.abs(residuals[np.isfinite(residuals)])
    limit = max(3.0, float(np.quantile(sizes, 0.99)))
    scale = ScalarMappable(Normalize(-limit, limit), colormaps["RdBu_r"])
    _fill_cells(ax, grid, plane, residuals, scale)
    _colour_bar([ax], scale, "Deviance residual", "both" if sizes.max() > limit else "neither")
    return ax


def plot_border_shares(
    table: LexisTable, first: Ints, second: Ints, share: Floats, plane: str | None, ax: Axes | None
) -> Axes:
    ax, grid = axes_or_new(ax), table._grid
    backdrop = ScalarMappable(Normalize(0, 1), colormaps["Greys"])
    _fill_cells(ax, grid, plane, np.where(table.exposure > 0, 0.08, np.nan), backdrop)
    order = np.argsort(share)[np.sort(share) > 0]
    sides = _in_plane(shared_side(grid, first[order], second[order]), grid, plane)
    scale = ScalarMappable(Normalize(0, 1), colormaps["magma_r"])
    widths = 0.4 + 1.8 * share[order]
    ax.add_collection(LineCollection(list(sides), colors=scale.to_rgba(share[order]), linewidths=widths))
    _colour_bar([ax], scale, "Share of resamples with this border", "neither")
    return ax


def _screen_axes(grid: Grid, plane: str | None) -> tuple[str, str]:
    first, second = plane_axes(grid.plane if plane is None else plane)
    return (second, first) if first == "age" else (first, second)


def _in_plane(points: Mapping[str, Floats], grid: Grid, plane: str | None) -> Floats:
    return np.stack([points[name] for name in _screen_axes(grid, plane)], axis=-1)


def _fill_cells(ax: Axes, grid: Grid, plane: str | None, values: Floats, scale: ScalarMappable) -> None:
    shapes: Any = _in_plane(grid.corners(), grid, plane)
    shown = ~np.isnan(values)
    # Antialiasing would leave pale seams between cells.
    cells = PolyCollection(shapes[shown], cmap=scale.cmap, norm=scale.norm, linewidths=0, antialiaseds=False)
    cells.set_array(values[shown])
    cells.set_rasterized(len(shapes) > 10_000)
    ax.add_collection(cells)
    (left, bottom), (right, top) = shapes.min(axis=(0, 1)), shapes.max(axis=(0, 1))
    x, y = _screen_axes(grid, plane)
    ax.set(xlim=(left, right), ylim=(bottom, top), xlabel=plain(grid.label(x)), ylabel=plain(grid.label(y)))
    year_ticks(ax.xaxis)
    year_ticks(ax.yaxis)


def _draw_borders(ax: Axes, grid: Grid, plane: str | None, region: Ints, colour: str) -> None:
    ends, beyond = cell_sides(grid)
    is_border = (beyond >= 0) & (region[:, None] > region[beyond]) & (region[beyond] >= 0)
    sides = _in_plane({name: values[is_border] for name, values in ends.items()}, grid, plane)
    width = 0.7 if region.max() < 60 else 0.35
    ax.add_collection(LineCollection(list(sides), colors=colour, linewidths=width, capstyle="round"))


def _number_regions(ax: Axes, grid: Grid, plane: str | None, region: Ints) -> None:
    """Write each number in the cell that lies deepest inside its region, and of those the most central."""
    beyond = cell_sides(grid)[1]
    is_inner, depth = ((beyond >= 0) & (region[beyond] == region[:, None])).all(axis=1), np.zeros(len(region))
    for _ in range(8):
        depth += is_inner
        is_inner = is_inner & is_inner[beyond].all(axis=1)
    centres = _in_plane(grid.centroids(), grid, plane)
    halo = [patheffects.withStroke(linewidth=2, foreground="white")]
    placed: list[YieldingText] = []
    for number in np.argsort(-np.bincount(region[region >= 0]), kind="stable"):
        points = centres[(region == number) & (depth == depth[region == number].max())]
        x, y = points[np.argmin(((points - points.mean(axis=0)) ** 2).sum(axis=1))]
        text = YieldingText(x, y, str(number), placed, ha="center", va="center", size=8, path_effects=halo)
        ax.add_artist(text).set_clip_on(False)
        placed.append(text)


def _colour_bar(axes: list[Axes], scale: ScalarMappable, label: str, extend: str) -> Any:
    return axes[0].figure.colorbar(scale, ax=axes if len(axes) > 1 else axes[0], label=label, extend=extend)
