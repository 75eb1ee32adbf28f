"""From the cells of a grid to the solver's graph or quadratic penalty."""

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from apcreg._errors import DataError
from apcreg._typing import Floats, Mask
from apcreg.lexis._grid import Grid
from apcreg.lexis._neighbours import first_differences, neighbours, observed_neighbours, second_differences
from apcreg.solver._graph import Graph
from apcreg.solver.smooth._penalty import Penalty, RectanglePenalty


def _is_rectangle(grid: Grid) -> bool:
    return not grid.is_triangular and grid.n_cells == grid.shape[0] * grid.shape[1]


def row_weights(grid: Grid, weights: Mapping[str, Floats], axis: str, n_rows: int, order: int) -> Floats:
    """One weight for each difference along an axis."""
    given = weights.get(axis, np.array(1.0))
    if given.ndim == 0 or given.shape == (n_rows,):
        return np.broadcast_to(given, n_rows)
    wanted = f"a number, or {n_rows:,} values, one for each difference"
    if _is_rectangle(grid):
        along = grid.axes.index(axis)
        shape = tuple(max(size - order * (k == along), 0) for k, size in enumerate(grid.shape))
        if given.shape == (shape[along],):
            given = np.expand_dims(given, 1 - along)
        if given.ndim == 2 and all(size in (1, full) for size, full in zip(given.shape, shape, strict=True)):
            return np.broadcast_to(given, shape).ravel()
        wanted += f" (flat or as {shape}), or {shape[along]}, one for each step in {axis}"
    raise DataError(f"weights[{axis!r}] has the shape {given.shape}. Give {wanted}.")


def cell_graph(grid: Grid, weights: Mapping[str, Floats], observed: Mask) -> Graph:
    """The observed cells and their neighbours. An edge across a gap has the weight of its first step."""
    firsts, seconds, values = [], [], []
    for axis in grid.axes:
        direct = neighbours(grid, axis).first
        weight_after = np.zeros(grid.n_cells)
        weight_after[direct] = row_weights(grid, weights, axis, len(direct), 1)
        first, second = observed_neighbours(grid, axis, observed)
        firsts.append(first)
        seconds.append(second)
        values.append(weight_after[first])
    graph = Graph.of(grid.n_cells, np.concatenate(firsts), np.concatenate(seconds), np.concatenate(values))
    return graph.on(observed)


def quadratic_penalty(grid: Grid, weights: Mapping[str, Floats], order: int, used: Mask) -> Penalty:
    """An axis that is not ``used`` gets an operator of zeros, which widens the null space."""
    differences = first_differences if order == 1 else second_differences
    operators: list[sparse.csr_array] = []
    for axis, is_used in zip(grid.axes, used, strict=True):
        operator = differences(grid, axis)
        root = np.sqrt(row_weights(grid, weights, axis, operator.shape[0], order)) * is_used
        operator.data *= np.repeat(root, np.diff(operator.indptr))
        operator.eliminate_zeros()
        operators.append(operator)
    if _is_rectangle(grid) and all(weight.ndim == 0 for weight in weights.values()):
        return RectanglePenalty(operators, grid.shape)
    return Penalty(operators)
