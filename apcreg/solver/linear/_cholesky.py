"""Factoring symmetric matrices of one pattern again and again: which routine, for which pattern.

A pattern is the distinct off-diagonal entries (low, high), with low < high, among n unknowns. The last
``border`` unknowns, the covariates, may touch all the others.
"""

from typing import Any, Protocol

import numpy as np
from scipy.linalg import lapack

from apcreg._errors import DataError, check_choice
from apcreg._typing import Floats, Ints
from apcreg.solver.linear._banded import BandedFactor, narrow_order
from apcreg.solver.linear._cholmod import CholmodFactor, cholmod_problem, compressed_columns
from apcreg.solver.linear._frontal import FrontalFactor
from apcreg.solver.linear._inverse import Inverse

# Up to this size a sparse analysis costs more than it saves.
_DENSE_UNKNOWNS = 90
# Past this width a band is slower than a sparse factor.
_WIDEST_BAND = 230


class Factor(Protocol):
    def factor(self, diagonal: Floats, entries: Floats) -> bool:
        """Take new values; False if the matrix is not positive definite."""

    def solve(self, right: Floats) -> Floats: ...


class InvertibleFactor(Factor, Protocol):
    def log_determinant(self) -> float: ...

    def inverse(self) -> Inverse: ...

    def colour(self, white: Floats) -> Floats:
        """The second half of a solve. It gives columns of independent normals the inverse as covariance."""


def choose_backend(backend: str | None) -> str:
    if backend is None:
        return "scipy" if cholmod_problem() else "cholmod"
    check_choice("backend", backend, ("cholmod", "scipy"))
    if backend == "cholmod" and cholmod_problem():
        raise DataError(
            f"backend='cholmod' cannot be used: {cholmod_problem()}. Leave backend= out, or install "
            "SuiteSparse's headers and then apcreg[cholmod]. On Debian 12, whose SuiteSparse is too old for "
            "later versions: apt install libsuitesparse-dev, then pip install scikit-sparse==0.4.16."
        )
    return backend


def usable_backend(backend: str) -> str:
    """A saved fit may be opened where its back end is missing."""
    return "scipy" if backend == "cholmod" and cholmod_problem() else backend


def analyse(n: int, low: Ints, high: Ints, backend: str, border: int = 0) -> Factor:
    """The back end's factor, for any graph."""
    if n <= _DENSE_UNKNOWNS + border:
        return _DenseFactor(n, low, high)
    if backend == "cholmod":
        return CholmodFactor(n, low, high)
    inner = high < n - border
    position, width = narrow_order(n - border, low[inner], high[inner])
    # A grid's band is about the root of its size wide. A far wider one means a graph with a few large
    # regions.
    if width <= min(_WIDEST_BAND, 40 + 2.5 * np.sqrt(n)):
        return BandedFactor(n, low, high, position, width)
    return _SuperLUFactor(n, low, high)


def analyse_grid(n: int, low: Ints, high: Ints) -> InvertibleFactor:
    """A factor that also inverts, for a pattern that is mostly a grid. It needs no back end."""
    position, width = narrow_order(n, low, high)
    if width <= _WIDEST_BAND:
        return BandedFactor(n, low, high, position, width)
    return FrontalFactor(n, low, high)


class _DenseFactor:
    def __init__(self, n: int, low: Ints, high: Ints) -> None:
        self._n = n
        self._places = low * n + high

    def factor(self, diagonal: Floats, entries: Floats) -> bool:
        matrix = np.zeros(self._n**2)
        matrix[:: self._n + 1] = diagonal
        matrix[self._places] = entries
        self._lower, failed = lapack.dpotrf(matrix.reshape(self._n, -1).T, lower=1, clean=0, overwrite_a=1)
        return not failed

    def solve(self, right: Floats) -> Floats:
        return lapack.dpotrs(self._lower, right, lower=1)[0]


class _SuperLUFactor:
    """SuperLU without pivoting. The first factorization finds the ordering for all later ones."""

    def __init__(self, n: int, low: Ints, high: Ints) -> None:
        self._rows = np.concatenate([np.arange(n), low, high])
        self._columns = np.concatenate([np.arange(n), high, low])
        self._ordering = "MMD_AT_PLUS_A"
        self._lu: Any = None
        self._arrange(np.arange(n))

    def _arrange(self, position: Ints) -> None:
        self._position = position
        self._order = np.argsort(position)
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
            self._lu = splu(
                self._matrix,
                permc_spec=self._ordering,
                diag_pivot_thresh=0.0,
                relax=1,
                panel_size=4,
                options={"SymmetricMode": True},
            )
        except RuntimeError:
            return False
        return bool(self._lu.U.diagonal().min() > 0)

    def solve(self, right: Floats) -> Floats:
        return self._lu.solve(right[self._order])[self._position]
