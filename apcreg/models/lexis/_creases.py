"""The creases of a piecewise linear fit: its bends, grouped into lines."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from apcreg._typing import Floats, Ints
from apcreg.lexis._grid import AXES, Grid, close_breaks, whole_if_possible
from apcreg.lexis._neighbours import second_differences
from apcreg.solver._estimate import Estimate

# A bend that its neighbours hold straight is left with less than this.
_LEAST_BEND = 1e-4
# An age, a period or a cohort is a crease if more than this share of its differences bend.
_LEAST_SHARE = 0.6


class Crease(NamedTuple):
    kind: str
    cells: Ints
    slope_changes: dict[str, float]  # of the log hazard, a year along each axis of the grid


class _Differences(NamedTuple):
    """All second differences: the axis of each, its middle cell, and its change of slope."""

    axis: Ints
    cell: Ints
    slope_change: Floats

    @classmethod
    def of(cls, grid: Grid, eta: Floats) -> _Differences:
        parts = []
        for number, axis in enumerate(grid.axes):
            operator = second_differences(grid, axis)
            before, middle, after = np.sort(operator.indices.reshape(-1, 3), axis=1).T
            centre = grid.centroids()[axis]
            width = np.median(np.diff(close_breaks(grid.breaks[axis])))
            curvature = operator @ eta / width**2
            parts.append(
                (np.full(len(middle), number), middle, curvature * (centre[after] - centre[before]) / 2)
            )
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


def find_creases(grid: Grid, estimate: Estimate) -> list[Crease]:
    """Lines along a time scale first; what is left is grouped where it touches. The sharpest comes first."""
    from scipy import ndimage  # it is slow to import

    assert estimate.bends is not None
    differences = _Differences.of(grid, estimate.eta)
    is_left = estimate.bends & (np.abs(differences.slope_change) > _LEAST_BEND)
    widths = np.array([np.median(np.diff(close_breaks(edges))) for edges in grid.breaks.values()])
    groups = []
    for name in (*grid.axes, *(name for name in AXES if name not in grid.axes)):
        # The third time scale crosses both axes, but on oblong cells only the finer one shows it sharply.
        is_third = name not in grid.axes
        sharp = np.flatnonzero(widths < 1.5 * widths.min()) if is_third else [grid.axes.index(name)]
        crosses = np.isin(differences.axis, sharp)
        position = grid.coordinates()[name][differences.cell]
        for value in np.unique(position[is_left & crosses]):
            on_line = crosses & (position == value)
            is_long = not is_third or on_line.sum() >= len(sharp) * min(grid.shape) / 2
            if is_long and is_left[on_line].mean() > _LEAST_SHARE:
                on_line |= is_third & ~crosses & (np.abs(position - value) < widths.max())
                groups.append((name, np.flatnonzero(on_line & is_left)))
                is_left &= ~on_line

    rest = np.flatnonzero(is_left)
    place = tuple(grid.index[axis][differences.cell[rest]] for axis in grid.axes)
    is_bent = np.zeros(grid.shape, dtype=bool)
    is_bent[place] = True
    patch, n_patches = ndimage.label(is_bent, np.ones((3, 3)))
    groups += [("other", rest[patch[place] == number]) for number in range(1, n_patches + 1)]
    creases = [_crease(grid, differences, kind, members) for kind, members in groups]
    return sorted(
        creases, key=lambda crease: -len(crease.cells) * max(map(abs, crease.slope_changes.values()))
    )


def _crease(grid: Grid, differences: _Differences, kind: str, members: Ints) -> Crease:
    """A slope change is the mean over the lines along that axis which cross the crease."""
    changes = {}
    for number, axis in enumerate(grid.axes):
        along = members[differences.axis[members] == number]
        crossing = np.unique(grid.index[grid.axes[1 - number]][differences.cell[along]])
        changes[axis] = float(differences.slope_change[along].sum() / max(len(crossing), 1))
    return Crease(kind, np.unique(differences.cell[members]), changes)


def crease_frame(grid: Grid, creases: list[Crease]) -> pd.DataFrame:
    columns: dict[str, Any] = {"kind": pd.Series([crease.kind for crease in creases], dtype=object)}
    lower = grid.coordinates()
    narrowest = min(np.diff(close_breaks(edges)).min() for edges in grid.breaks.values())
    for name in AXES:
        upper = grid.upper(name) if name in grid.axes else lower[name] + narrowest
        columns[f"{name}_start"] = whole_if_possible(np.array([lower[name][x.cells].min() for x in creases]))
        columns[f"{name}_end"] = whole_if_possible(np.array([upper[x.cells].max() for x in creases]))
    for axis in grid.axes:
        columns[f"{axis}_slope_change"] = np.array([100 * crease.slope_changes[axis] for crease in creases])
    return pd.DataFrame(columns).rename_axis("crease")
