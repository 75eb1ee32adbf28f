"""What all plots share."""

import re
import textwrap
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.text import Text

from apcreg._errors import DataError

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"]
MOST_LARGE_PANELS = 9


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


def panels_or_new(ax: Any, count: int, *, small: bool = False) -> np.ndarray:
    """``count`` axes in a flat array: the user's, or those of a new figure."""
    if ax is not None:
        if np.size(ax) < count:
            raise DataError(f"ax= needs an Axes for each of the {count} strata; got {np.size(ax)}.")
        return np.ravel(ax)[:count]
    if count == 1:
        return np.array([axes_or_new(None)])
    import matplotlib.pyplot as plt

    columns = count if count <= 3 else int(np.ceil(np.sqrt(count)))
    rows = -(-count // columns)
    width, height = (2.3, 1.9) if small or count > MOST_LARGE_PANELS else (3.8, 3.6)
    size = (width * columns + 1.2, height * rows + 0.3)
    axes = plt.subplots(rows, columns, figsize=size, layout="constrained", squeeze=False)[1].ravel()
    for spare in axes[count:]:
        spare.remove()
    return axes[:count]


def panel_title(ax: Axes, title: str, count: int) -> None:
    """Among many panels there is room only for a stratum's values, without the names of its columns."""
    if count <= len(COLOURS):
        ax.set_title(plain(title))
    else:
        values = re.sub(r"(^|, )[^,=]+ = ", r"\1", title)
        ax.set_title(textwrap.fill(plain(values), 30, max_lines=3), size=8.5)


def add_note(ax: Axes, note: str) -> None:
    """Set a remark in small type under the axes, once."""
    lines = textwrap.fill(plain(note), int(15 * ax.bbox.width / ax.figure.dpi))
    if note and not any(text.get_gid() == "apcreg-note" for text in ax.texts):
        style: dict[str, Any] = {"va": "top", "size": 7.5, "color": "0.3", "gid": "apcreg-note"}
        under_label: Any = ("axes fraction", ax.xaxis.label)
        ax.annotate(lines, (0, 0), (0, -4), xycoords=under_label, textcoords="offset points", **style)


class RoundLogLocator(ticker.Locator):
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
    axis.set_major_locator(RoundLogLocator())
    axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{value:,.7g}"))
    axis.set_minor_locator(ticker.NullLocator())


def log_axis(axis: Any) -> None:
    """Give ``ax.xaxis`` or ``ax.yaxis`` a log scale with plain numbers."""
    getattr(axis.axes, f"set_{axis.axis_name}scale")("log")
    log_ticks(axis)


def year_ticks(axis: Any) -> None:
    axis.set_major_locator(ticker.MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))
    axis.set_major_formatter(ticker.FormatStrFormatter("%g"))
