"""The colour scale of a map."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Colormap, LogNorm, Normalize

from apcreg._errors import DataError, check_positive, is_number
from apcreg._typing import Floats
from apcreg.graphics._style import log_ticks, plain

_ZERO_COLOUR = "#BBBBBB"
# The share of cells that a scale about 0 covers. The rest take its end colours.
_COVERED = {"change": 0.97, "residual": 0.99}
# Residuals within this are noise, and should not look like more.
_LEAST_RESIDUAL = 3.0
# The darkest colours of a diverging map hide borders and numbers, so ratios stop short of them.
_RATIO_MARGIN = 1.25


class ColourScale:
    """One of the scales of :class:`Layer`, fitted to the values of all maps that share it."""

    def __init__(self, kind: str, values: Floats, vmin: float | None, vmax: float | None, cmap: Any) -> None:
        self._is_log = kind in ("log", "ratio")
        self._values = values[~np.isnan(values)]
        self._low, self._high = self._range(kind, vmin, vmax)
        self._has_zero = self._is_log and bool((self._values == 0).any())
        colours = _colour_map(cmap, "viridis" if kind == "log" else "RdBu_r")
        if self._has_zero:
            colours = colours.with_extremes(under=_ZERO_COLOUR)
        norm = (LogNorm if self._is_log else Normalize)(self._low, self._high)
        self.mappable = ScalarMappable(norm, colours)

    def shown(self, values: Floats) -> Floats:
        """The values to colour by. On a log scale only 0 may fall below the range, where it is grey."""
        values = np.where(np.isposinf(values), 2 * abs(self._high), values)
        if self._is_log:
            return np.where(values == 0, self._low / 2, np.maximum(values, self._low))
        return values

    def add_bar(self, axes: list[Axes], label: str, **placement: Any) -> None:
        is_below = self._has_zero if self._is_log else bool((self._values < self._low).any())
        is_above = bool((self._values > self._high).any())
        extend = ["neither", "min", "max", "both"][is_below + 2 * is_above]
        bar = axes[0].figure.colorbar(
            self.mappable,
            ax=axes if len(axes) > 1 else axes[0],
            label=plain(label) + (" (grey: 0)" if self._has_zero else ""),
            extend=extend,
            **placement,
        )
        if self._is_log:
            log_ticks(bar.ax.yaxis)

    def _range(self, kind: str, vmin: float | None, vmax: float | None) -> tuple[float, float]:
        finite = self._values[np.isfinite(self._values)]
        low, high = _log_range(kind, finite) if self._is_log else _range_about_zero(kind, finite)
        check = check_positive if self._is_log else _check_finite
        low = low if vmin is None else check("vmin", vmin)
        high = high if vmax is None else check("vmax", vmax)
        if low >= high:
            raise DataError(
                f"The colour scale would run from {low:.4g} down to {high:.4g}. Give vmin below vmax."
            )
        return low, high


def _log_range(kind: str, values: Floats) -> tuple[float, float]:
    values = values[values > 0]
    low, high = (values.min(), values.max()) if len(values) else (1.0, 1.0)
    if kind == "ratio":
        high = max(high, 1 / low) ** _RATIO_MARGIN
        low = 1 / high
    if high < 1.02 * low:  # a flat surface
        return low / 1.2, high * 1.2
    return low, high


def _range_about_zero(kind: str, values: Floats) -> tuple[float, float]:
    sizes = np.abs(values[values != 0])
    limit = float(np.quantile(sizes, _COVERED[kind])) if len(sizes) else 1.0
    if kind == "residual":
        limit = max(limit, _LEAST_RESIDUAL)
    return -limit, limit


def _check_finite(name: str, value: Any) -> float:
    if not is_number(value) or not np.isfinite(value):
        raise DataError(f"{name} must be a finite number; got {value!r}.")
    return float(value)


def _colour_map(cmap: Any, default: str) -> Colormap:
    if isinstance(cmap, Colormap):
        return cmap
    if cmap is not None and (not isinstance(cmap, str) or cmap not in colormaps):
        raise DataError(f"cmap={cmap!r} is not one of matplotlib's colour maps. Try 'viridis' or 'RdBu_r'.")
    return colormaps[cmap or default]
