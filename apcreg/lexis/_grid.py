"""The cells of a Lexis diagram: rectangles on two axes, or triangles on all three."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from apcreg._errors import DataError, check_choice, is_number
from apcreg._typing import Floats, Ints, Mask

AXES = ("age", "period", "cohort")
PLANES = ("age-period", "age-cohort", "period-cohort")
MAX_INTERVALS = 2_000
MAX_CELLS = 2_000_000
MAX_YEAR = 9_999
# Times closer than this (in years) are the same time.
TOLERANCE = 1e-8


def plane_axes(plane: str) -> tuple[str, str]:
    check_choice("plane", plane, PLANES)
    first, second = plane.split("-")
    return first, second


def given_axes(age: Any, period: Any, cohort: Any, *, most: int = 3) -> dict[str, Any]:
    """The axis arguments that were given, in the order age, period, cohort."""
    axes = {name: value for name, value in zip(AXES, (age, period, cohort), strict=True) if value is not None}
    if not 2 <= len(axes) <= most:
        wanted = "two" if most == 2 else "two (rectangles) or all three (triangles)"
        raise DataError(f"Give {wanted} of age=, period= and cohort=; got {', '.join(axes) or 'none'}.")
    return axes


def with_third_axis(values: Mapping[str, Any]) -> dict[str, Any]:
    """Complete two coordinates by period = age + cohort."""
    full = dict(values)
    if "age" not in full:
        full["age"] = full["period"] - full["cohort"]
    elif "period" not in full:
        full["period"] = full["age"] + full["cohort"]
    elif "cohort" not in full:
        full["cohort"] = full["period"] - full["age"]
    return {name: full[name] for name in AXES}


def check_span(name: str, low: float, high: float, intervals: float) -> None:
    """Refuse an axis past the limits, before anything of its size is allocated."""
    if name != "age" and max(abs(low), abs(high)) > MAX_YEAR:
        limit = f"calendar years end at {MAX_YEAR:,}"
    elif intervals > MAX_INTERVALS:
        limit = f"that takes {intervals:,.0f} intervals and the limit is {MAX_INTERVALS:,}"
    else:
        return
    raise DataError(
        f"The {name} axis runs from {low:.10g} to {high:.10g}, but {limit}. "
        "Look for a mistyped year or for dates taken as years, or use wider intervals."
    )


def as_breaks(name: str, values: Any) -> Floats:
    """Validated, read-only interval edges; the last may be infinite."""
    try:
        given = np.asarray(values)
        if given.dtype.kind in "mM":
            raise TypeError
        breaks = np.array(given, dtype=float)
    except (TypeError, ValueError):
        raise DataError(f"The {name} breaks must be numbers, in years; got {values!r}.") from None
    if breaks.ndim != 1 or len(breaks) < 2:
        raise DataError(f"The {name} breaks must list at least two edges, such as [50, 55]; got {values!r}.")
    if not np.isfinite(breaks[:-1]).all() or np.isnan(breaks[-1]):
        raise DataError(f"The {name} breaks hold a missing or infinite value. Only the last may be inf.")
    unordered = np.flatnonzero(np.diff(breaks) <= TOLERANCE)
    if len(unordered):
        before, after = breaks[unordered[0] : unordered[0] + 2]
        raise DataError(
            f"The {name} breaks must increase, but {before:g} is followed by {after:g}. "
            "Sort them and remove repeats."
        )
    check_span(name, breaks[0], breaks[np.isfinite(breaks)][-1], len(breaks) - 1)
    breaks.flags.writeable = False
    return breaks


def as_range(name: str, limits: Any) -> tuple[Any, Any]:
    """A pair of numbers, either of which may be None."""
    pair = list(limits) if pd.api.types.is_list_like(limits, allow_sets=False) else []
    if len(pair) != 2 or not all(limit is None or is_number(limit) for limit in pair):
        raise DataError(f"{name}= takes a range (low, high) in years; got {limits!r}.")
    return pair[0], pair[1]


def close_breaks(breaks: Floats) -> Floats:
    """Breaks in which an open last interval is as wide as the one before it."""
    if np.isfinite(breaks[-1]):
        return breaks
    width = breaks[-2] - breaks[-3] if len(breaks) > 2 else 1.0
    return np.append(breaks[:-1], breaks[-2] + width)


def common_width(*all_breaks: Floats) -> float | None:
    """The width of every interval, or None if they differ or one is open."""
    widths = np.concatenate([np.diff(breaks) for breaks in all_breaks])
    if np.isfinite(widths).all() and np.ptp(widths) < 100 * TOLERANCE:
        return float(np.round(widths.mean(), 12))
    return None


def interval_of(breaks: Floats, values: Any) -> Ints:
    """The interval that holds each value, or -1."""
    found = np.searchsorted(breaks, np.asarray(values, dtype=float) + TOLERANCE, side="right") - 1
    return np.where(found < len(breaks) - 1, found, -1)


def intervals_within(breaks: Floats, limits: Any, name: str) -> Mask:
    """The intervals of a range (low, high), whose ends must be edges. None takes them all."""
    low, high = (None, None) if limits is None else as_range(name, limits)
    low = breaks[0] if low is None else max(low, breaks[0])
    high = breaks[-1] if high is None else min(high, breaks[-1])
    if not low < high:
        raise DataError(
            f"{name}={limits!r} leaves nothing: the table runs from {breaks[0]:g} to {breaks[-1]:g}."
        )
    for edge in (low, high):
        if not np.isclose(breaks, edge, 0, TOLERANCE).any():
            above = np.searchsorted(breaks, edge)
            raise DataError(
                f"{name}={limits!r} would cut an interval in two at {edge:g}. Use {breaks[above - 1]:g} or "
                f"{breaks[above]:g}."
            )
    return (breaks[:-1] >= low - TOLERANCE) & (breaks[1:] <= high + TOLERANCE)


def interval_label(low: float, high: float) -> str:
    return f"{low:g}+" if np.isinf(high) else f"[{low:g}, {high:g})"


@dataclass(frozen=True, eq=False)
class Grid:
    """Cells, each with its interval on every axis. They are sorted by age, then period, then cohort."""

    breaks: dict[str, Floats]
    index: dict[str, Ints]
    origin: str = "birth"
    words: dict[str, str] = field(default_factory=dict)  # what results call an axis, if not by its name

    @classmethod
    def complete(cls, breaks: Mapping[str, Any], origin: str = "birth") -> Grid:
        """Every cell within the breaks."""
        edges = {name: as_breaks(name, breaks[name]) for name in AXES if name in breaks}
        (first, rows), (second, columns) = [(name, len(edges[name]) - 1) for name in edges][:2]
        if rows * columns * (len(edges) - 1) > MAX_CELLS:
            raise DataError(
                f"A grid of {rows:,} {first} by {columns:,} {second} intervals is past the limit of "
                f"{MAX_CELLS:,} cells. Use wider intervals or a narrower range."
            )
        i, j = np.divmod(np.arange(rows * columns), columns)
        if len(edges) == 2:
            return cls(edges, {first: i, second: j}, origin)
        i, j = np.repeat(i, 2), np.repeat(j, 2)
        k = j - i + _cohort_shift(edges) - np.tile([1, 0], rows * columns)
        inside = (k >= 0) & (k < len(edges["cohort"]) - 1)
        return cls(edges, {"age": i[inside], "period": j[inside], "cohort": k[inside]}, origin)

    @classmethod
    def holding(cls, breaks: Mapping[str, Any], points: Mapping[str, Floats], origin: str) -> Grid:
        """The cells within the breaks that hold one of the points. Unused outer intervals are cut off."""
        grid = cls.complete(breaks, origin)
        cells = np.unique(grid.locate(points))
        cells = cells[cells >= 0]
        if not len(cells):
            raise DataError("No cell of the table lies within the range asked for. Widen it.")
        index = {name: values[cells] for name, values in grid.index.items()}
        edges = {name: grid.breaks[name][used.min() : used.max() + 2] for name, used in index.items()}
        return cls(edges, {name: used - used.min() for name, used in index.items()}, origin)

    @property
    def axes(self) -> tuple[str, ...]:
        return tuple(self.breaks)

    @property
    def is_triangular(self) -> bool:
        return len(self.breaks) == 3

    @property
    def plane(self) -> str:
        return "-".join(self.axes[:2])

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(breaks) - 1 for breaks in self.breaks.values())

    @property
    def n_cells(self) -> int:
        return len(self.index[self.axes[0]])

    def describe(self) -> str:
        counts = " x ".join(
            f"{size} {self.word(name)}" for name, size in zip(self.axes[:2], self.shape, strict=False)
        )
        return counts + (", triangles" if self.is_triangular else "")

    def word(self, axis: str) -> str:
        return self.words.get(axis, axis)

    def worded(self, frame: pd.DataFrame) -> pd.DataFrame:
        """A result with the columns of its axes, such as ``age`` and ``age_start``, under their words."""
        ends = ("", "_start", "_end", "_slope_change")
        names = {axis + end: word + end for axis, word in self.words.items() for end in ends}
        return frame.rename(columns=names) if names else frame

    def by_axis(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """Keywords in which the axes have their own names again."""
        axes = {word: axis for axis, word in self.words.items()}
        named = {axes.get(name, name): value for name, value in values.items()}
        if len(named) < len(values):
            raise DataError(f"Here {' and '.join(self.words)} name axes. Rename the covariate of that name.")
        return named

    def label(self, name: str) -> str:
        """An axis title that fits the time origin."""
        if name == "period":
            return "Calendar year"
        if name == "cohort":
            return f"Year of {self.origin}"
        return "Age (years)" if self.origin == "birth" else f"Years since {self.origin}"

    def lower(self, name: str) -> Floats:
        return self.breaks[name][self.index[name]]

    def upper(self, name: str) -> Floats:
        return self.breaks[name][self.index[name] + 1]

    def coordinates(self) -> dict[str, Floats]:
        """Lower edges; the axis that the grid lacks is their sum or difference."""
        full = with_third_axis({name: self.lower(name) for name in self.axes})
        return {name: values if name in self.axes else np.round(values, 8) for name, values in full.items()}

    def corners(self) -> dict[str, Floats]:
        """The age, period and cohort of each cell's vertices, as cells x vertices."""
        first, second = self.axes[:2]
        if self.is_triangular:
            older = np.isclose(self.lower("period") - self.lower("age"), self.upper("cohort"), 0, 1e-6)
            steps = np.array([[0, 0, 1], [0, 1, 1]])
            first_step, second_step = steps[older.astype(int)], steps[(~older).astype(int)]
        else:
            first_step, second_step = np.array([0, 0, 1, 1]), np.array([0, 1, 1, 0])
        return with_third_axis(
            {
                name: close_breaks(self.breaks[name])[self.index[name][:, None] + step]
                for name, step in ((first, first_step), (second, second_step))
            }
        )

    def centroids(self) -> dict[str, Floats]:
        return {name: values.mean(axis=1) for name, values in self.corners().items()}

    def frame(self) -> pd.DataFrame:
        return pd.DataFrame({name: whole_if_possible(self.lower(name)) for name in self.axes})

    def lookup(self, index: Mapping[str, Any]) -> Ints:
        """The cell with these interval numbers, or -1."""
        i, j = (np.asarray(index[name]) for name in self.axes[:2])
        half = self._half(index)
        inside = (i >= 0) & (i < self.shape[0]) & (j >= 0) & (j < self.shape[1]) & (half >= 0) & (half <= 1)
        return np.where(inside, self._cell_at[i * inside, j * inside, half * inside], -1)

    def locate(self, point: Mapping[str, Any]) -> Ints:
        """The cell that holds each point, given by any two coordinates, or -1."""
        full = with_third_axis(point)
        index = {name: interval_of(self.breaks[name], full[name]) for name in self.axes}
        return np.where(np.min(list(index.values()), axis=0) >= 0, self.lookup(index), -1)

    def same_cells(self, other: Grid) -> bool:
        return self.axes == other.axes and all(
            self.breaks[name].shape == other.breaks[name].shape
            and np.allclose(self.breaks[name], other.breaks[name], 0, TOLERANCE)
            and np.array_equal(self.index[name], other.index[name])
            for name in self.axes
        )

    def _half(self, index: Mapping[str, Any]) -> Any:
        if not self.is_triangular:
            return 0
        return index["period"] - index["age"] + self._shift - index["cohort"]

    @cached_property
    def _shift(self) -> int:
        return _cohort_shift(self.breaks)

    @cached_property
    def _cell_at(self) -> Ints:
        cells = np.full((*self.shape[:2], 2), -1)
        first, second = self.axes[:2]
        cells[self.index[first], self.index[second], self._half(self.index)] = np.arange(self.n_cells)
        return cells


def whole_if_possible(values: Floats) -> Any:
    """Integers where nothing is lost, so that ``C(age)`` names a level 50 and not 50.0."""
    return values.astype(np.int64) if np.isfinite(values).all() and not np.any(values % 1) else values


def _cohort_shift(breaks: Mapping[str, Floats]) -> int:
    """The cohort interval of the younger triangle in the first square."""
    width = common_width(*breaks.values())
    if width is None:
        seen = "; ".join(
            f"{name} {', '.join(f'{w:g}' for w in np.unique(np.diff(edges).round(6))[:4])}"
            for name, edges in breaks.items()
        )
        raise DataError(
            f"Triangles need one width on all three axes, but the widths are: {seen}. "
            "Give two axes only, for rectangles."
        )
    shift = (breaks["period"][0] - breaks["age"][0] - breaks["cohort"][0]) / width
    if abs(shift - round(shift)) > 1e-4:
        raise DataError(
            f"The cohort edges (from {breaks['cohort'][0]:g}) do not pass through the corners of the age and "
            "period edges. For triangles, each cohort edge must be a period edge minus an age edge."
        )
    return round(shift)
