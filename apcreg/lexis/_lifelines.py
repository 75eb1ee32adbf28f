"""Exact person-time of life lines in the cells of a grid.

Life lines whose cohorts lie between the same two grid corners cross the same cells in the same order, and
their time in each is linear in the cohort. So only the first and last cell of a line are handled one
person at a time; the cells between follow from running sums over each such bundle.

Times are whole numbers of ticks. That makes "exactly on a border" a matter of integer equality, where
2005.1 - 1950.1 in floating point would fall a hair past age 55.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from apcreg._typing import Floats, Ints, Mask
from apcreg.lexis._grid import Grid, common_width

# Decimals to nine places, months and weeks are all whole ticks.
TICKS_PER_YEAR = 39_000_000_000
_FAR = 100_000 * TICKS_PER_YEAR


def to_ticks(years: Floats) -> Ints:
    return np.rint(np.clip(years * TICKS_PER_YEAR, -_FAR, _FAR)).astype(np.int64)


class Lifelines(NamedTuple):
    """Cohort, and age at entry and exit, in ticks."""

    cohort: Ints
    start: Ints
    end: Ints
    event: Mask

    def take(self, rows: Ints | Mask) -> "Lifelines":
        return Lifelines(self.cohort[rows], self.start[rows], self.end[rows], self.event[rows])


def tick_edges(breaks: Mapping[str, Floats]) -> dict[str, Ints]:
    """Edges on all three axes. An axis without breaks is one interval that holds everyone."""
    reaches = {"age": _FAR, "period": 3 * _FAR, "cohort": _FAR}
    return {
        name: to_ticks(breaks[name]) if name in breaks else np.array([-reach, reach])
        for name, reach in reaches.items()
    }


def clip(lines: Lifelines, edges: Mapping[str, Ints]) -> tuple[Lifelines, Mask]:
    """The part of each line within the edges, and which lines have one."""
    age, period, cohort = edges["age"], edges["period"], edges["cohort"]
    first = np.maximum(age[0], period[0] - lines.cohort)
    last = np.minimum(age[-1], period[-1] - lines.cohort)
    start, end = np.maximum(lines.start, first), np.minimum(lines.end, last)
    instant = (lines.start == lines.end) & (lines.start >= first) & (lines.start < last)
    inside = ((start < end) | instant) & (lines.cohort >= cohort[0]) & (lines.cohort < cohort[-1])
    return Lifelines(lines.cohort, start, end, lines.event & (lines.end <= last)), inside


class Splitter:
    """Splits life lines over one grid."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        edges = tick_edges(grid.breaks)
        if grid.is_triangular:
            edges = _on_one_lattice(edges, round((common_width(*grid.breaks.values()) or 0) * TICKS_PER_YEAR))
        self.edges = edges
        self.age, self.period, self.cohort = edges["age"], edges["period"], edges["cohort"]
        self.corners = np.union1d(np.subtract.outer(self.period, self.age), self.cohort)

    def split(self, lines: Lifelines) -> tuple[Floats, Floats]:
        """Events and person-years by cell, for clipped lines."""
        bundle = np.searchsorted(self.corners, lines.cohort, side="right") - 1
        occupied = np.bincount(bundle, minlength=len(self.corners)) > 0
        bundle = (np.cumsum(occupied) - 1)[bundle]
        base = self.corners[occupied]
        offset = lines.cohort - base[bundle]
        crossing, slides, cell = self._routes(base)
        shape, size = crossing.shape, crossing.size
        crossing, slides = crossing.ravel(), slides.ravel()

        # An exit on a border belongs to the piece before it, unless the line has no length.
        first = bundle * shape[1] + self._piece(lines.cohort, lines.start)
        last = bundle * shape[1] + self._piece(lines.cohort, np.maximum(lines.end - 1, lines.start))
        several = last > first
        first_end = np.minimum(lines.end, crossing[first + 1] - slides[first + 1] * offset)
        time = np.bincount(first, first_end - lines.start, size)
        time += np.bincount(last, several * (lines.end - crossing[last] + slides[last] * offset), size)

        def passing(weights: Floats) -> Floats:
            change = np.bincount(first + 1, weights, size) - np.bincount(last, weights, size)
            return change.reshape(shape).cumsum(axis=1).ravel()[:-1]

        people, offsets = passing(several * 1.0), passing(several * offset.astype(float))
        time[:-1] += np.where(people > 0, people * np.diff(crossing) - offsets * np.diff(slides), 0)

        bins, n_bins = cell.ravel() + 1, self.grid.n_cells + 1
        events = np.bincount(bins[last[lines.event]], minlength=n_bins)[1:].astype(float)
        return events, np.maximum(np.bincount(bins, time, n_bins)[1:], 0) / TICKS_PER_YEAR

    def _piece(self, cohort: Ints, age: Ints) -> Ints:
        return (
            np.searchsorted(self.age, age, "right") + np.searchsorted(self.period, cohort + age, "right") - 1
        )

    def _routes(self, base: Ints) -> tuple[Ints, Ints, Ints]:
        """By bundle: the age at each crossing, whether it is a period line, and the cell that follows."""
        ages = np.hstack([self.period - base[:, None], np.tile(self.age, (len(base), 1))])
        # At a corner the period line comes first, as it does for everyone born later in the bundle.
        order = np.argsort(ages, axis=1, kind="stable")
        slides = (order < len(self.period)).astype(np.int64)
        index = {
            "age": np.cumsum(1 - slides, axis=1) - 1,
            "period": np.cumsum(slides, axis=1) - 1,
            "cohort": np.broadcast_to(np.searchsorted(self.cohort, base, "right")[:, None] - 1, ages.shape),
        }
        return np.take_along_axis(ages, order, axis=1), slides, self.grid.lookup(index)


def _on_one_lattice(edges: dict[str, Ints], width: int) -> dict[str, Ints]:
    """Undo rounding, so that all three kinds of line meet in the corners."""
    corner = edges["period"][0] - edges["age"][0]
    starts = {name: values[0] for name, values in edges.items()}
    starts["cohort"] = corner + width * round((starts["cohort"] - corner) / width)
    return {name: starts[name] + width * np.arange(len(values)) for name, values in edges.items()}
