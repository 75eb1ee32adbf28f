"""The Cholesky factor of a matrix that is tridiagonal in dense blocks, and the same blocks of its inverse."""

import numpy as np
from scipy.linalg import lapack

from apcreg._typing import Floats, Ints


class BlockCholesky:
    """A = L L', from the blocks on the diagonal of A and those just below them.

    The diagonal blocks of L are kept inverted, so that a solve with hundreds of right-hand sides is a chain
    of matrix products. Right-hand sides are the rows of an array.
    """

    def __init__(self, diagonal: Floats, below: Floats) -> None:
        self._count, self._size = diagonal.shape[:2]
        self._inverted = np.empty_like(diagonal)
        self._below = np.empty_like(below)
        remainder = diagonal[0]
        for k in range(self._count):
            lower, failed = lapack.dpotrf(remainder, lower=1)
            if failed:
                raise np.linalg.LinAlgError("The penalized information is not positive definite.")
            self._inverted[k] = lapack.dtrtri(lower, lower=1, overwrite_c=1)[0]
            if k + 1 < self._count:
                self._below[k] = below[k] @ self._inverted[k].T
                remainder = diagonal[k + 1] - self._below[k] @ self._below[k].T

    def forward(self, right: Floats, starts: Ints | None = None) -> Floats:
        """Solve L y = right, in place. Row i of ``right`` is 0 before the unknown ``starts[i]``."""
        first_blocks = np.zeros(len(right), dtype=np.intp) if starts is None else starts // self._size
        # At each block, the rows after the last one that has begun are still 0.
        begun = np.searchsorted(
            np.minimum.accumulate(first_blocks[::-1])[::-1], np.arange(self._count), "right"
        )
        for k in np.flatnonzero(begun).tolist():
            rows = right[: begun[k]]
            remainder = rows[:, self._block(k)]
            if k:
                remainder = remainder - rows[:, self._block(k - 1)] @ self._below[k - 1].T
            rows[:, self._block(k)] = remainder @ self._inverted[k].T
        return right

    def backward(self, right: Floats) -> Floats:
        """Solve L' x = right. If ``right`` holds only the last blocks, so does x."""
        solution = np.empty_like(right)
        skipped = self._count - right.shape[1] // self._size
        for k in reversed(range(skipped, self._count)):
            place = k - skipped
            remainder = right[:, self._block(place)]
            if k + 1 < self._count:
                remainder = remainder - solution[:, self._block(place + 1)] @ self._below[k]
            np.matmul(remainder, self._inverted[k], out=solution[:, self._block(place)])
        return solution

    def inverse_blocks(self) -> tuple[Floats, Floats]:
        """The blocks of the inverse on and below the diagonal (Takahashi, Fagan and Chen 1973)."""
        diagonal = self._inverted.transpose(0, 2, 1) @ self._inverted
        multipliers = self._below @ self._inverted[:-1]
        below = np.empty_like(self._below)
        for k in reversed(range(self._count - 1)):
            below[k] = -diagonal[k + 1] @ multipliers[k]
            diagonal[k] -= multipliers[k].T @ below[k]
        return diagonal, below

    def _block(self, k: int) -> slice:
        return slice(k * self._size, (k + 1) * self._size)
