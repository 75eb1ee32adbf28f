"""Which cells touch, and the difference operators that follow."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from apcreg._typing import Floats, Ints, Mask
from apcreg.lexis._grid import Grid, close_breaks


class Pairs(NamedTuple):
    """Pairs of cells, the second one further along an axis."""

    first: Ints
    second: Ints


def _shifted(grid: Grid, steps: dict[str, int]) -> Ints:
    return grid.lookup({name: index + steps.get(name, 0) for name, index in grid.index.items()})


def neighbours(grid: Grid, axis: str) -> Pairs:
    """The cells on either side of each line of one axis. A triangle has one such side an axis."""
    following = _shifted(grid, {axis: 1})
    return Pairs(np.flatnonzero(following >= 0), following[following >= 0])


def observed_neighbours(grid: Grid, axis: str, observed: Mask) -> Pairs:
    """Neighbours among the observed cells. Across a gap, the next observed cell along the line counts."""
    following = _shifted(grid, {axis: 1})
    stride = following
    if grid.is_triangular:
        # Beyond an unobserved triangle, go on through the strip in which the line runs.
        turn = {"age": {"period": 1}, "period": {"cohort": 1}, "cohort": {"age": -1}}[axis]
        stride = np.where(following >= 0, following, _shifted(grid, turn))
    target = np.where(observed, following, -1)
    while len(gaps := np.flatnonzero((target >= 0) & ~observed[target])):
        target[gaps] = stride[target[gaps]]
    return Pairs(np.flatnonzero(target >= 0), target[target >= 0])


def _operator(grid: Grid, cells: list[Ints], weights: list[Any]) -> sparse.csr_array:
    n_rows = len(cells[0])
    values = np.concatenate([np.broadcast_to(weight, n_rows) for weight in weights])
    rows = np.tile(np.arange(n_rows), len(cells))
    return sparse.csr_array((values, (rows, np.concatenate(cells))), shape=(n_rows, grid.n_cells))


def first_differences(grid: Grid, axis: str) -> sparse.csr_array:
    return _operator(grid, list(neighbours(grid, axis)), [-1.0, 1.0])


def second_differences(grid: Grid, axis: str) -> sparse.csr_array:
    """Divided differences of the midpoints, in units of the median width: 1, -2, 1 on equal widths."""
    if grid.is_triangular:
        return _triangle_second_differences(grid, axis)
    before, after = _shifted(grid, {axis: -1}), _shifted(grid, {axis: 1})
    middle = np.flatnonzero((before >= 0) & (after >= 0))
    before, after = before[middle], after[middle]
    position = grid.centroids()[axis] / np.median(np.diff(close_breaks(grid.breaks[axis])))
    left, right = position[middle] - position[before], position[after] - position[middle]
    weights = [2 / (left * (left + right)), -2 / (left * right), 2 / (right * (left + right))]
    return _operator(grid, [before, middle, after], weights)


def _triangle_second_differences(grid: Grid, axis: str) -> sparse.csr_array:
    """The change in the difference across one line to the nearest differences across the next line.

    Those alone would let all upper triangles shift against all lower ones, so each triangle is also
    compared with the mean of its three neighbours. Both vanish on planes.
    """
    following = _shifted(grid, {axis: 1})
    parts = []
    for other in grid.axes:
        if other != axis:
            moved = _shifted(grid, {axis: 1, other: 1 if "period" in (axis, other) else -1})
            start = np.flatnonzero((following >= 0) & (moved >= 0) & (following[moved] >= 0))
            cells = [start, following[start], moved[start], following[moved[start]]]
            parts.append(_operator(grid, cells, [1.0, -1.0, -1.0, 1.0]))
    around = [np.maximum(_shifted(grid, {name: 1}), _shifted(grid, {name: -1})) for name in grid.axes]
    centre = np.flatnonzero(np.min(around, axis=0) >= 0)
    parts.append(_operator(grid, [centre, *(cells[centre] for cells in around)], [-1.0, 1 / 3, 1 / 3, 1 / 3]))
    return sparse.csr_array(sparse.vstack(parts))


def interaction_blocks(grid: Grid) -> list[tuple[Ints, Floats]]:
    """Kinds of small blocks of cells, each with signs under which the effects of the grid's axes cancel.

    On squares, a second and larger kind also cancels the third axis. In one row or column, runs of three
    cancel a trend.
    """
    first, second = grid.axes[:2]

    def blocks(offsets: Sequence[tuple[int, ...]], signs: list[int]) -> tuple[Ints, Floats]:
        cells = np.column_stack([_shifted(grid, dict(zip(grid.axes, x, strict=True))) for x in offsets])
        return cells[cells.min(axis=1) >= 0], np.array(signs, dtype=float)

    if grid.is_triangular:
        return [blocks([(0, 0, 0), (0, 1, 0), (-1, 1, 1), (-1, 0, 1)], [1, -1] * 2)]
    if min(grid.shape) == 1:
        return [blocks([(k, 0) if grid.shape[0] > 1 else (0, k) for k in range(3)], [1, -2, 1])]
    kinds = [blocks([(0, 0), (1, 0), (1, 1), (0, 1)], [1, -1] * 2)]
    height, width = (np.median(np.diff(close_breaks(grid.breaks[axis]))) for axis in (first, second))
    if np.isclose(height, width):
        # Two blocks of four along a diagonal of the third axis, less the cell that they share.
        slope = -1 if grid.plane == "age-cohort" else 1
        ring = [(-1, -1), (-1, 0), (0, 1), (1, 1), (1, 0), (0, -1)]
        kinds.append(blocks([(i, slope * j) for i, j in ring], [1, -1] * 3))
    return kinds


def cell_sides(grid: Grid) -> tuple[dict[str, Floats], Ints]:
    """The ends of each side (cells x sides x 2) and the cell beyond it, or -1."""
    ends = {name: np.stack([x, np.roll(x, -1, axis=1)], axis=-1) for name, x in grid.corners().items()}
    centre = grid.centroids()
    middle = {name: x.mean(axis=-1) for name, x in ends.items()}
    return ends, grid.locate({name: x + 1e-3 * (x - centre[name][:, None]) for name, x in middle.items()})


def shared_side(grid: Grid, first: Ints, second: Ints) -> dict[str, Floats]:
    """The ends (pairs x 2) of the side between touching cells."""
    ends, beyond = cell_sides(grid)
    side = np.argmax(beyond[first] == second[:, None], axis=1)
    return {name: values[first, side] for name, values in ends.items()}
