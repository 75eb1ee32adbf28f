"""What all plots share."""

from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.text import Text

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"]


def plain(text: Any) -> str:
    """Text that matplotlib will not read as mathematics."""
    return str(text).replace("$", r"\$")


class YieldingText(Text):
    """Text that is not drawn where it would touch one of ``rivals``, at the figure's final size."""

    def __init__(self, x: float, y: float, text: str, rivals: list["YieldingText"], **style: Any) -> None:
        super().__init__(x, y, text, **style)
        self._rivals, self._is_drawn = list(rivals), False

    def draw(self, renderer: Any) -> None:
        box = self.get_window_extent(renderer).padded(renderer.points_to_pixels(2))
        taken = [rival.get_window_extent(renderer) for rival in self._rivals if rival._is_drawn]
        self._is_drawn = not any(box.overlaps(other) for other in taken)
        if self._is_drawn:
            super().draw(renderer)


def axes_or_new(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=(7, 4.8), layout="constrained")[1]


class _RoundLogLocator(ticker.Locator):
    """Round numbers on a log scale, however narrow or wide its range."""

    def __call__(self) -> Any:
        return self.tick_values(*self.axis.get_view_interval())  # type: ignore[union-attr]

    def tick_values(self, vmin: float, vmax: float) -> Any:
        low, high = sorted((max(vmin, 1e-300), max(vmax, 1e-300)))
        decades = np.log10(high / low)
        if decades < 0.9:
            return ticker.MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(low, high)
        powers = 10.0 ** np.arange(np.floor(np.log10(low)), np.log10(high) + 1, np.ceil(decades / 9))
        return np.outer(powers, [1, 2, 5] if decades < 2.6 else [1, 3] if decades < 4 else [1]).ravel()


def log_ticks(axis: Any) -> None:
    axis.set_major_locator(_RoundLogLocator())
    axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{value:,.7g}"))
    axis.set_minor_locator(ticker.NullLocator())


def log_axis(axis: Any) -> None:
    """Give ``ax.xaxis`` or ``ax.yaxis`` a log scale with plain numbers."""
    getattr(axis.axes, f"set_{axis.axis_name}scale")("log")
    log_ticks(axis)


def year_ticks(axis: Any) -> None:
    axis.set_major_locator(ticker.MaxNLocator("auto", steps=[1, 2, 5, 10]))
    axis.set_major_formatter(ticker.FormatStrFormatter("%g"))
