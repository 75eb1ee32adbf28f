"""The Cholesky factor of a matrix that is banded in dense blocks, and the same blocks of its inverse."""

import numpy as np
from scipy.linalg import blas, lapack

from apcreg._typing import Floats, Ints

# More or shorter stairs cost more in adding up their products than they save in zeros.
_MOST_STAIRS = 6
_SHORTEST_STAIR = 700


class BlockCholesky:
    """A = L L', where ``columns[k, j]`` is the block of A that lies j places under its k-th diagonal block.

    The blocks that would lie under the last row are 0. The diagonal blocks of L are kept inverted, so that a
    solve with hundreds of right-hand sides is one matrix product a block. Right-hand sides are the rows of an
    array.
    """

    def __init__(self, columns: Floats) -> None:
        """``columns`` is overwritten."""
        self._count, height, self._size, _ = columns.shape
        self._depth = height - 1
        _factor_in_place(columns)
        inverted = columns[:, 0]

        # Block k of a forward solution is [its blocks k - depth to k - 1, block k of the right side] @ this.
        forward = np.zeros_like(columns)
        forward[:, -1] = inverted.transpose(0, 2, 1)
        negated = -forward[:, -1]
        for j in range(1, min(height, self._count)):
            np.matmul(columns[:-j, j].transpose(0, 2, 1), negated[j:], out=forward[j:, -1 - j])
        forward = forward.reshape(self._count, -1, self._size)
        # The first unknowns of the earliest block may never count.
        self._forward = forward[:, forward.any(axis=(0, 2)).argmax() :]

        # Of a backward one it is [block k of the right side, its blocks k + 1 to k + depth] @ this.
        self._backward = columns.reshape(forward.shape)
        self._backward[:, self._size :] = self._backward[:, self._size :] @ -inverted

    def forward(self, right: Floats, starts: Ints | None = None) -> Floats:
        """Solve L y = right, in place. Row i of ``right`` is 0 before the unknown ``starts[i]``."""
        size, reach = self._size, self._forward.shape[1]
        first_blocks = np.zeros(len(right), dtype=np.intp) if starts is None else starts // size
        begun = _begun(first_blocks, np.arange(self._count))
        for k in np.flatnonzero(begun).tolist():
            stop = (k + 1) * size
            window = right[: begun[k], max(stop - reach, 0) : stop]
            window[:, -size:] = window @ self._forward[k, -window.shape[1] :]
        return right

    def backward(self, right: Floats, *, transposed: bool = False) -> Floats:
        """Solve L' x = right. If ``right`` holds only the last blocks, so does x.

        With ``transposed`` x lies in memory column by column.
        """
        size = self._size
        solution = np.empty(right.shape, order="F" if transposed else "C")
        skipped = self._count - right.shape[1] // size
        for k in reversed(range(skipped, self._count)):
            start = (k - skipped) * size
            window = solution[:, start : start + (self._depth + 1) * size]
            window[:, :size] = right[:, start : start + size]
            window[:, :size] = window @ self._backward[k, : window.shape[1]]
        return solution

    def inverse_blocks(self) -> Floats:
        """The blocks of the inverse where A has any (Takahashi, Fagan and Chen 1973), laid out as those."""
        size = self._size
        inverted, multipliers = self._backward[:, :size], self._backward[:, size:]
        columns = np.empty_like(self._backward)
        columns[:, :size] = inverted.transpose(0, 2, 1) @ inverted
        # The inverse among the blocks k + 1 to k + depth.
        later = np.zeros((self._depth * size, self._depth * size))
        for k in reversed(range(self._count)):
            column = columns[k]
            column[size:] = later @ multipliers[k]
            diagonal = column[:size] + multipliers[k].T @ column[size:]
            # The recursion damps symmetric rounding errors, but lets the others grow.
            column[:size] = (diagonal + diagonal.T) / 2
            later[size:, size:] = later[:-size, :-size]
            later[:, :size] = column[:-size]
            later[:size] = column[:-size].T
        return columns.reshape(self._count, -1, size, size)


def staircase_products(rows: Floats, starts: Ints) -> Floats:
    """``rows @ rows.T``, where row i is 0 before the column ``starts[i]``, and the starts mostly rise."""
    first, width = int(starts.min(initial=rows.shape[1])), rows.shape[1]
    edges = np.linspace(
        first, width, 2 + min((width - first) // _SHORTEST_STAIR, _MOST_STAIRS - 1), dtype=int
    )
    products = np.zeros((len(rows), len(rows)))
    for start, stop, count in zip(edges[:-1], edges[1:], _begun(starts, edges[1:] - 1), strict=True):
        stair = rows[:count, start:stop]
        products[:count, :count] += stair @ stair.T
    return products


def _begun(starts: Ints, places: Ints) -> Ints:
    """At each place, the number of rows after which all are still 0."""
    return np.searchsorted(np.minimum.accumulate(starts[::-1])[::-1], places, "right")


def inverse_root(matrix: Floats) -> Floats:
    """The lower triangle R with R'R = inv(matrix)."""
    lower, failed = lapack.dpotrf(matrix, lower=1)
    if failed:
        raise np.linalg.LinAlgError("The penalized information is not positive definite.")
    return lapack.dtrtri(lower, lower=1, overwrite_c=1)[0]


def times_transposed(rows: Floats, lower: Floats) -> Floats:
    """``rows @ lower.T`` for a triangle, in half the time."""
    return blas.dtrmm(1.0, lower, rows.T, lower=1).T if len(rows) else rows


def _factor_in_place(columns: Floats) -> None:
    """Leave the blocks of L in place of those of A, the diagonal ones inverted."""
    count, height, size, _ = columns.shape
    stacked = columns.reshape(count, -1, size)
    for k in range(count):
        columns[k, 0] = inverse_root(columns[k, 0])
        under = stacked[k, size:]
        under[:] = under @ columns[k, 0].T
        for j in range(1, min(height, count - k)):
            stacked[k + j, : (height - j) * size] -= under[(j - 1) * size :] @ columns[k, j].T
