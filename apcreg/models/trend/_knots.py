"""Where each cell lies on the age, period and cohort knots of the trend."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import sparse

from apcreg._typing import Floats, Ints
from apcreg.lexis._grid import AXES, Grid, close_breaks

_DECIMALS = 6


class Places(NamedTuple):
    """The centre of each cell on the three axes, and the years that it spans there."""

    centre: dict[str, Floats]
    width: dict[str, Floats]

    @classmethod
    def of(cls, grid: Grid) -> Places:
        closed = {axis: close_breaks(grid.breaks[axis]) for axis in grid.axes}
        width = {axis: np.diff(closed[axis])[grid.index[axis]] for axis in grid.axes}
        centre = grid.centroids()
        if grid.is_triangular:
            # The two triangles of a square differ in mean age, but live through the same period.
            centre |= {axis: grid.lower(axis) + width[axis] / 2 for axis in ("period", "cohort")}
        for axis in set(AXES) - set(grid.axes):
            width[axis] = np.maximum(*(width[own] for own in grid.axes))
        return cls({axis: np.round(centre[axis], _DECIMALS) for axis in AXES}, width)

    def at_age(self, share: float) -> Places:
        """Rectangles moved to this share of their width in age. Triangles lie at a third and two thirds."""
        age = self.centre["age"] + (share - 0.5) * self.width["age"]
        return Places(self.centre | {"age": np.round(age, _DECIMALS)}, self.width)

    def followed_by(self, other: Places) -> Places:
        return Places(
            {axis: np.append(self.centre[axis], other.centre[axis]) for axis in AXES},
            {axis: np.append(self.width[axis], other.width[axis]) for axis in AXES},
        )


class Axis(NamedTuple):
    """Knots in years, the years that each stands for, and the knot of each cell."""

    knots: Floats
    widths: Floats
    of_cell: Ints


class Knots(NamedTuple):
    age: Axis
    period: Axis
    cohort: Axis
    cohort_shares: sparse.csr_array  # cells x cohort knots: a wide cell averages several cohorts

    @classmethod
    def of(cls, grid: Grid, places: Places, most: Mapping[str, int]) -> Knots:
        """``places`` are the cells of ``grid``, and may go on into its future.

        An axis gets at ``most`` so many knots.
        """
        step = finest_step(grid)
        age = _distinct(places, "age", most["age"])
        if "period" in grid.axes:
            period = _distinct(places, "period", most["period"])
        else:
            period = _lattice(places, "period", step, most["period"])
        if "cohort" in grid.axes and len(places.centre["age"]) == grid.n_cells:
            cohort = _distinct(places, "cohort", most["cohort"])
            return cls(age, period, cohort, indicators(cohort.of_cell, len(cohort.knots)))
        return cls(age, period, *_shared_cohorts(places, step, most["cohort"]))


def finest_step(grid: Grid) -> float:
    """The usual width of an interval on the finest axis."""
    widths = [np.sort(np.diff(close_breaks(grid.breaks[axis]))) for axis in grid.axes]
    return float(min(sorted_widths[len(sorted_widths) // 2] for sorted_widths in widths))


def indicators(index: Ints, count: int) -> sparse.csr_array:
    return sparse.csr_array(
        (np.ones(len(index)), index, np.arange(len(index) + 1)), shape=(len(index), count)
    )


def _distinct(places: Places, axis: str, most: int) -> Axis:
    """A knot at each distinct centre."""
    knots, index = np.unique(places.centre[axis], return_inverse=True)
    joined = -(-len(knots) // most)
    index = index // joined
    cells = np.bincount(index)
    knots = np.bincount(index, places.centre[axis]) / cells
    return Axis(knots, joined * np.bincount(index, places.width[axis]) / cells, index)


def _lattice(places: Places, axis: str, step: float, most: int) -> Axis:
    """Evenly spaced knots from the first centre to the last. A cell takes the nearest."""
    centre = places.centre[axis]
    step *= max(np.ceil(np.ptp(centre) / step / most), 1.0)
    anchor = commonest_phase(centre, step)
    index = np.floor((centre - anchor) / step + 0.5 + 10.0**-_DECIMALS).astype(np.intp)
    knots = anchor + step * np.arange(index.min(), index.max() + 1)
    return Axis(knots, np.full(len(knots), step), index - index.min())


def commonest_phase(values: Floats, step: float) -> float:
    """One of the values, from which most others lie a whole number of steps away."""
    phases = np.round((values - values[0]) / step, _DECIMALS - 2) % 1
    _, example, count = np.unique(np.round(phases, _DECIMALS - 2), return_index=True, return_counts=True)
    return float(values[example[np.argmax(count)]])


def _shared_cohorts(places: Places, step: float, most: int) -> tuple[Axis, sparse.csr_array]:
    """Evenly spaced cohorts, and the share of each cell that belongs to each."""
    start = places.centre["cohort"] - places.width["cohort"] / 2
    end = places.centre["cohort"] + places.width["cohort"] / 2
    step *= max(np.ceil((end.max() - start.min()) / step / most), 1.0)
    anchor = commonest_phase(start, step)
    start, end = (np.round((edge - anchor) / step, _DECIMALS - 2) for edge in (start, end))
    first = np.floor(start).astype(np.intp)
    count = np.maximum(np.ceil(end).astype(np.intp) - first, 1)
    starts = np.append(0, np.cumsum(count))
    cell = np.repeat(np.arange(len(count)), count)
    knot = first[cell] + np.arange(len(cell)) - starts[cell]
    overlap = np.maximum(np.minimum(end[cell], knot + 1) - np.maximum(start[cell], knot), 10.0**-_DECIMALS)
    knots = anchor + step * (np.arange(knot.min(), knot.max() + 1) + 0.5)
    share = overlap / np.bincount(cell, overlap)[cell]
    shares = sparse.csr_array((share, knot - knot.min(), starts), shape=(len(count), len(knots)))
    return Axis(knots, np.full(len(knots), step), first + count // 2 - knot.min()), shares
