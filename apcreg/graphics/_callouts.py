"""Labels that point at places on a map, and find room for themselves."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.text import Annotation, Text
from matplotlib.transforms import Bbox

from apcreg._typing import Floats
from apcreg.graphics._style import plain

# Where along its cells a label may point, and how many points from there it may stand, best first.
_ALONG = (0.5, 0.35, 0.65, 0.2, 0.8, 0.05, 0.95)
_DISTANCES = (9, 24, 45)
_DIRECTIONS = ((1, 0), (-1, 0), (1, -1), (-1, 1), (1, 1), (-1, -1))


class _Callout(Annotation):
    """It chooses its place when it is drawn, as only then is the figure's size known."""

    def __init__(self, points: Floats, text: str, earlier: list["_Callout"], taken: Floats) -> None:
        super().__init__(
            plain(text),
            points[0],
            (0, 0),
            textcoords="offset points",
            size=8,
            va="center",
            bbox={"boxstyle": "round,pad=0.2", "facecolor": "white", "edgecolor": "0.6", "linewidth": 0.4},
            arrowprops={"arrowstyle": "-", "color": "0.15", "linewidth": 0.7, "shrinkA": 0, "shrinkB": 0},
            zorder=5,
        )
        self.set_in_layout(False)
        ordered = points[np.lexsort(points.T)]
        self._anchors = [ordered[int(share * len(ordered))] for share in _ALONG]
        self._earlier = list(earlier)
        self._taken = taken
        self.box: Bbox | None = None

    def draw(self, renderer: Any) -> None:
        self.box = self._place(renderer)
        if self.box is not None:
            super().draw(renderer)

    def _place(self, renderer: Any) -> Bbox | None:
        """Go to the free place that hides fewest marked cells."""
        assert self.axes is not None
        point = renderer.points_to_pixels(1)
        size = Text.get_window_extent(self, renderer).size + 7 * point
        frame = self.axes.bbox
        x, y = self.axes.transData.transform(self._taken).T
        options: list[tuple[Any, ...]] = []
        for distance in _DISTANCES:
            for anchor in self._anchors:
                start = self.axes.transData.transform(anchor)
                for direction in _DIRECTIONS:
                    offset = distance * np.array(direction)
                    corner = start + offset * point - size * np.array([direction[0] < 0, 0.5])
                    box = Bbox([corner, corner + size])
                    is_inside = frame.contains(*box.min) and frame.contains(*box.max)
                    if is_inside and not any(box.overlaps(other.box) for other in self._earlier if other.box):
                        hidden = np.sum((x > box.x0) & (x < box.x1) & (y > box.y0) & (y < box.y1))
                        options.append((hidden, len(options), anchor, offset, box))
            if any(option[0] == 0 for option in options):
                break
        if not options:
            return None
        _, _, anchor, offset, box = min(options, key=lambda option: option[:2])
        self.xy = tuple(anchor)
        self.xyann = tuple(offset)
        self.set_horizontalalignment("right" if offset[0] < 0 else "left")
        return box


def add_callouts(ax: Axes, labels: Sequence[tuple[Floats, str]]) -> None:
    """Each label is the centres of its cells and its text. One that finds no room is left out."""
    # A label may lie on a wide area, but should keep off the narrow bands.
    narrow = [points for points, _ in labels if len(points) < 4 * len(np.unique(points[:, 1]))]
    taken = np.vstack([np.zeros((0, 2)), *narrow])
    placed: list[_Callout] = []
    for points, text in labels:
        callout = _Callout(points, text, placed, taken)
        ax.add_artist(callout)
        placed.append(callout)
