"""Factoring symmetric matrices of one pattern again and again."""

from typing import Any, Protocol

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from apcreg._errors import DataError, check_choice
from apcreg._typing import Floats, Ints
from apcreg.solver.linear._cholmod import CholmodFactor, cholmod_problem, compressed_columns

# Up to this size a sparse analysis costs more than it saves.
_DENSE_UNKNOWNS = 90
_WIDEST_BAND = 230


class Factor(Protocol):
    def factor(self, diagonal: Floats, entries: Floats) -> bool:
        """Take new values; False if the matrix is not positive definite."""

    def solve(self, right: Floats) -> Floats: ...


def choose_backend(backend: str | None) -> str:
    if backend is None:
        return "scipy" if cholmod_problem() else "cholmod"
    check_choice("backend", backend, ("cholmod", "scipy"))
    if backend == "cholmod" and cholmod_problem():
        raise DataError(
            f"backend='cholmod' cannot be used: {cholmod_problem()}. Install apcreg[cholmod], or leave "
            "backend= out."
        )
    return backend


def analyse(n: int, low: Ints, high: Ints, backend: str, border: int = 0) -> Factor:
    """A factor for n unknowns with the distinct off-diagonal entries (low, high), low < high.

    The last ``border`` unknowns may touch all the others.
    """
    if n <= _DENSE_UNKNOWNS + border:
        return _DenseFactor(n, low, high)
    if backend == "cholmod":
        return CholmodFactor(n, low, high)
    inner = high < n - border
    position, width = narrow_order(n - border, low[inner], high[inner])
    if width <= min(_WIDEST_BAND, 40 + 2.5 * np.sqrt(n)):
        return _BandedFactor(np.append(position, np.arange(n - border, n)), low, high, width, border)
    return _SuperLUFactor(n, low, high)


def narrow_order(n: int, low: Ints, high: Ints) -> tuple[Ints, int]:
    """The position of each unknown in an order with a narrow band, and that band's width."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    pattern = sparse.csr_matrix((np.ones(len(low)), (low, high)), shape=(n, n))
    orders = [np.arange(n), np.argsort(reverse_cuthill_mckee(pattern))]
    widths = [int(np.abs(position[high] - position[low]).max(initial=0)) for position in orders]
    return orders[int(np.argmin(widths))], min(widths)


class _DenseFactor:
    def __init__(self, n: int, low: Ints, high: Ints) -> None:
        self._n, self._places = n, low * n + high

    def factor(self, diagonal: Floats, entries: Floats) -> bool:
        matrix = np.zeros(self._n**2)
        matrix[:: self._n + 1], matrix[self._places] = diagonal, entries
        self._lower, info = lapack.dpotrf(matrix.reshape(self._n, -1).T, 1, 0, 1)
        return info == 0

    def solve(self, right: Floats) -> Floats:
        return lapack.dpotrs(self._lower, right, 1)[0]


class _BandedFactor:
    """LAPACK's band Cholesky, with a Schur complement for the border."""

    def __init__(self, position: Ints, low: Ints, high: Ints, width: int, border: int) -> None:
        self._position, self._order = position, np.argsort(position)
        self._n, self._width, self._border = len(position) - border, width, border
        first, second = np.minimum(position[low], position[high]), np.maximum(position[low], position[high])
        self._inner = second < self._n
        self._band_places = (first * (width + 1) + second - first)[self._inner]
        self._border_places = (first[~self._inner], second[~self._inner] - self._n)

    def factor(self, diagonal: Floats, entries: Floats) -> bool:
        n, diagonal = self._n, diagonal[self._order]
        band = np.zeros((n, self._width + 1))
        band[:, 0] = diagonal[:n]
        band.ravel()[self._band_places] = entries[self._inner]
        self._band, info = lapack.dpbtrf(band.T, lower=1, overwrite_ab=1)
        if info or not self._border:
            return info == 0
        columns = np.zeros((len(diagonal), self._border), order="F")
        columns[self._border_places] = entries[~self._inner]
        self._half = self._triangular(columns[:n], "N")
        corner = columns[n:].T + np.diag(diagonal[n:]) - self._half.T @ self._half
        self._corner, info = lapack.dpotrf(corner, lower=1)
        return info == 0

    def _triangular(self, right: Floats, transpose: str) -> Floats:
        return lapack.dtbtrs(self._band, right, uplo="L", trans=transpose)[0]

    def solve(self, right: Floats) -> Floats:
        ordered = right[self._order].reshape(len(right), -1)
        inner, outer = self._triangular(ordered[: self._n], "N"), ordered[self._n :]
        if self._border:
            outer = lapack.dpotrs(self._corner, outer - self._half.T @ inner, lower=1)[0]
            inner -= self._half @ outer
        return np.concatenate([self._triangular(inner, "T"), outer])[self._position].reshape(right.shape)


class _SuperLUFactor:
    """SuperLU without pivoting. The first factorization finds the ordering for all later ones."""

    def __init__(self, n: int, low: Ints, high: Ints) -> None:
        self._rows = np.concatenate([np.arange(n), low, high])
        self._columns = np.concatenate([np.arange(n), high, low])
        self._ordering = "MMD_AT_PLUS_A"
        self._lu: Any = None
        self._arrange(np.arange(n))

    def _arrange(self, position: Ints) -> None:
        self._position, self._order = position, np.argsort(position)
        self._matrix, self._source = compressed_columns(
            len(position), position[self._rows], position[self._columns]
        )

    def factor(self, diagonal: Floats, entries: Floats) -> bool:
        from scipy.sparse.linalg import splu

        if self._lu is not None and self._ordering != "NATURAL":
            self._ordering = "NATURAL"
            self._arrange(self._lu.perm_c.astype(np.intp))
        self._matrix.data[:] = np.concatenate([diagonal, entries, entries])[self._source]
        try:
            self._lu = splu(self._matrix, self._ordering, 0.0, 1, 4, options={"SymmetricMode": True})
        except RuntimeError:
            return False
        return bool(self._lu.U.diagonal().min() > 0)

    def solve(self, right: Floats) -> Floats:
        return self._lu.solve(right[self._order])[self._position]
