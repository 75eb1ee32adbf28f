"""A multifrontal Cholesky factor, which also gives the log-determinant and selected entries of the inverse.

Each block of a nested dissection has a dense *front* [[A, B'], [B, C]] over its own unknowns and its
*boundary*, the later unknowns that it touches.

From the leaves to the root:

1. Assemble the front from the matrix's entries and the updates of its children.
2. Factor A = L L' and set K = B inv(L').
3. Hand the update C - K K' to the parent.

The inverse runs back from the root to the leaves, at about the same cost. LAPACK does all the arithmetic, in
dense blocks, so no compiled extension is needed.

Duff and Reid (1983), The multifrontal solution of indefinite sparse symmetric linear equations, ACM Trans.
Math. Softw. 9.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations_with_replacement, pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from apcreg._memory import require_memory
from apcreg._typing import Floats, Ints
from apcreg.solver.linear._dissection import dissect
from apcreg.solver.linear._inverse import Inverse, extend_inverse

# Besides the factor, about this many copies of the largest front are alive at once.
_LIVE_FRONTS = 6
# Runs of rows that are shorter than this on average cost more in calls than they save.
_SHORTEST_RUN = 10


class _Child:
    """A front seen from its parent, whose ``rows`` are the child's boundary."""

    def __init__(self, number: int, rows: Ints) -> None:
        self.number = number
        self.rows = rows
        edges = [0, *(np.flatnonzero(np.diff(rows) != 1) + 1).tolist(), len(rows)] if len(rows) else []
        # Each run of consecutive rows, in the parent's front and in the child's update.
        self._runs = [
            (slice(rows[start], rows[stop - 1] + 1), slice(start, stop)) for start, stop in pairwise(edges)
        ]

    def add_update(self, matrix: Floats, update: Floats) -> None:
        """A boundary on a grid is a few runs, and their blocks add far faster than single entries."""
        if len(self._runs) * _SHORTEST_RUN > len(self.rows):
            matrix.T[np.ix_(self.rows, self.rows)] += update.T
            return
        for (columns, own_columns), (rows, own_rows) in combinations_with_replacement(self._runs, 2):
            block = matrix[rows, columns]
            block += update[own_rows, own_columns]


class _Front(NamedTuple):
    """Unknowns are numbered in their order of elimination."""

    own: slice
    boundary: Ints
    values: slice  # the matrix's entries in the columns ``own``
    places: Ints  # where they go in the flattened front
    children: Sequence[_Child]


class FrontalFactor:
    """The pattern is analysed once. Only the lower triangles of fronts are used while factoring."""

    def __init__(self, n: int, low: Ints, high: Ints) -> None:
        blocks = dissect(n, low, high)
        self._order = np.concatenate([block.unknowns for block in blocks])
        self._position = np.argsort(self._order)
        column = np.append(self._position, np.minimum(self._position[low], self._position[high]))
        row = np.append(self._position, np.maximum(self._position[low], self._position[high]))
        self._by_column = np.argsort(column, kind="stable")
        column = column[self._by_column]
        row = row[self._by_column]

        self._fronts: list[_Front] = []
        ends = np.cumsum([0] + [len(block.unknowns) for block in blocks]).tolist()
        value_ends = np.searchsorted(column, ends).tolist()
        place_in_front = np.zeros(n, dtype=np.intp)
        for k, block in enumerate(blocks):
            own = slice(ends[k], ends[k + 1])
            values = slice(value_ends[k], value_ends[k + 1])
            inherited = [self._fronts[child].boundary for child in block.children]
            members = np.unique(np.concatenate([row[values], *inherited]))
            place_in_front[members] = np.arange(len(members))
            places = (column[values] - own.start) * len(members) + place_in_front[row[values]]
            children = [
                _Child(child, place_in_front[self._fronts[child].boundary]) for child in block.children
            ]
            self._fronts.append(_Front(own, members[len(block.unknowns) :], values, places, children))
        self._blocks: list[tuple[Floats, Floats]] = []
        self._require_memory()

    def _require_memory(self) -> None:
        own = np.array([front.own.stop - front.own.start for front in self._fronts], dtype=float)
        size = own + [len(front.boundary) for front in self._fronts]
        require_memory(
            8 * (own @ size + _LIVE_FRONTS * size.max() ** 2),
            f"The Cholesky factor of {len(self._order):,} unknowns",
            "Use wider intervals (coarsen()) or a part of the table.",
        )

    def factor(self, diagonal: Floats, entries: Floats) -> bool:
        """Take new values; False if the matrix is not positive definite."""
        values = np.concatenate([diagonal, entries])[self._by_column]
        self._blocks = []
        updates: dict[int, Floats] = {}
        for k, front in enumerate(self._fronts):
            n_own = front.own.stop - front.own.start
            size = n_own + len(front.boundary)
            # 1. Assemble.
            flat = np.zeros(size * size)
            flat[front.places] = values[front.values]
            matrix = flat.reshape(size, size).T
            for child in front.children:
                if len(child.rows):
                    child.add_update(matrix, updates.pop(child.number))
            # 2. Factor.
            lower, failed = lapack.dpotrf(matrix[:n_own, :n_own], lower=1, clean=1)
            if failed:
                return False
            coupling = np.zeros((0, n_own))
            if size > n_own:
                coupling = blas.dtrsm(1.0, lower, matrix[n_own:, :n_own], side=1, lower=1, trans_a=1)
                # 3. Update.
                updates[k] = blas.dsyrk(-1.0, coupling, 1.0, matrix[n_own:, n_own:], lower=1)
            self._blocks.append((lower, coupling))
        return True

    def solve(self, right: Floats) -> Floats:
        solution = right[self._order]
        for front, (lower, coupling) in zip(self._fronts, self._blocks, strict=True):
            solution[front.own] = part = lapack.dtrtrs(lower, solution[front.own], 1, 0)[0]
            solution[front.boundary] -= coupling @ part
        return self._backward(solution)

    def colour(self, white: Floats) -> Floats:
        return self._backward(white.copy())

    def _backward(self, solution: Floats) -> Floats:
        for front, (lower, coupling) in zip(self._fronts[::-1], self._blocks[::-1], strict=True):
            part = solution[front.own] - coupling.T @ solution[front.boundary]
            solution[front.own] = lapack.dtrtrs(lower, part, 1, 1)[0]
        return solution[self._position]

    def log_determinant(self) -> float:
        return float(2 * np.log(np.concatenate([lower.diagonal() for lower, _ in self._blocks])).sum())

    def inverse(self) -> Inverse:
        selected = np.empty(len(self._by_column))
        on_boundary = {len(self._fronts) - 1: np.zeros((0, 0))}
        for k, front in reversed(list(enumerate(self._fronts))):
            lower, coupling = self._blocks[k]
            inverse = extend_inverse(lower, coupling, on_boundary.pop(k))
            selected[front.values] = inverse.ravel()[front.places]
            for child in front.children:
                on_boundary[child.number] = inverse.take(child.rows, axis=0).take(child.rows, axis=1)
        values = np.empty(len(selected))
        values[self._by_column] = selected
        return Inverse(*np.split(values, [len(self._order)]))
