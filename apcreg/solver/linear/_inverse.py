"""Selected entries of the inverse of a sparse matrix, by the block-tridiagonal recursion."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from apcreg._typing import Floats, Ints
from apcreg.solver.linear._cholesky import narrow_order


class Inverse(NamedTuple):
    """The inverse on the matrix's own pattern, and the log-determinant of the matrix."""

    diagonal: Floats
    entries: Floats
    log_determinant: float

    def trace_with(self, diagonal: Floats, entries: Floats) -> float:
        return float(self.diagonal @ diagonal + 2 * self.entries @ entries)


class SelectedInversion:
    """In a narrow-band order the matrix is tridiagonal in blocks. Memory is unknowns x band."""

    def __init__(self, n: int, low: Ints, high: Ints) -> None:
        position, width = narrow_order(n, low, high)
        self._n, self._size = n, min(max(width, 24), n)
        self._count = -(-n // self._size)
        first = np.append(position, np.minimum(position[low], position[high]))
        second = np.append(position, np.maximum(position[low], position[high]))
        block, column = np.divmod(first, self._size)
        self._order = np.argsort(block, kind="stable")
        # Block k is stored as a panel: its diagonal block above the block that couples it to the next.
        self._places = ((second - block * self._size) * self._size + column)[self._order]
        self._starts = np.searchsorted(block[self._order], np.arange(self._count + 1))

    def __call__(self, diagonal: Floats, entries: Floats) -> Inverse:
        size, values = self._size, np.concatenate([diagonal, entries])[self._order]

        def panel(k: int) -> Floats:
            own, block = slice(*self._starts[k : k + 2]), np.zeros((2 * size, size))
            padding = np.arange(min(self._n - k * size, size), size)
            block[padding, padding] = 1.0
            block.ravel()[self._places[own]] = values[own]
            return block

        inverse_factors, coupling, log_determinant = [], np.zeros((size, size)), 0.0
        for k in range(self._count):
            block = panel(k)
            lower, info = lapack.dpotrf(block[:size] - coupling @ coupling.T, lower=1)
            if info:
                raise np.linalg.LinAlgError("The penalized information is singular. Use a smaller kappa.")
            log_determinant += 2 * np.log(np.diagonal(lower)).sum()
            inverse_factors.append(lapack.dtrtri(lower, lower=1, overwrite_c=1)[0])
            coupling = block[size:] @ inverse_factors[-1].T

        selected, following = np.empty(len(values)), np.zeros((size, size))
        for k in reversed(range(self._count)):
            own, factor = slice(*self._starts[k : k + 2]), inverse_factors.pop()
            multiplier = panel(k)[size:] @ factor.T @ factor
            below = -following @ multiplier
            following = factor.T @ factor - multiplier.T @ below
            selected[self._order[own]] = np.concatenate([following, below]).ravel()[self._places[own]]
        return Inverse(selected[: self._n], selected[self._n :], float(log_determinant))
