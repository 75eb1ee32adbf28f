"""CHOLMOD through either interface of scikit-sparse, trusted only after a self-check."""

import warnings
from functools import cache
from typing import Any

import numpy as np
from scipy import sparse

from apcreg._typing import Floats, Ints

# Past this many off-diagonal entries, dense supernodes pay for their overhead.
SUPERNODAL_ENTRIES = 55_000


def compressed_columns(n: int, rows: Ints, columns: Ints) -> tuple[Any, Ints]:
    """A matrix with the given pattern, and the entry that goes into each place of its data."""
    order = np.argsort(columns.astype(np.int64) * n + rows)
    starts = np.append(0, np.cumsum(np.bincount(columns, minlength=n))).astype(np.int32)
    matrix = sparse.csc_matrix((np.ones(len(order)), rows[order].astype(np.int32), starts), shape=(n, n))
    matrix.has_canonical_format = True
    return matrix, order


class CholmodFactor:
    """The pattern is analysed once and refactored in place."""

    def __init__(self, n: int, low: Ints, high: Ints) -> None:
        from sksparse import cholmod

        nodes = np.arange(n)
        self._matrix, self._order = compressed_columns(n, np.append(nodes, high), np.append(nodes, low))
        self._mode = "supernodal" if len(low) > SUPERNODAL_ENTRIES else "simplicial"
        self._module: Any = cholmod
        self._is_new_interface = hasattr(cholmod, "ldl_factor")
        self._factor: Any = None

    def factor(self, diagonal: Floats, entries: Floats) -> bool:
        self._matrix.data[:] = np.concatenate([diagonal, entries])[self._order]
        try:
            return self._factor_new() if self._is_new_interface else self._factor_old()
        except self._module.CholmodNotPositiveDefiniteError:
            return False

    def _factor_old(self) -> bool:
        if self._factor is None:
            self._factor = self._module.analyze(self._matrix, mode=self._mode, ordering_method="amd")
        self._factor.cholesky_inplace(self._matrix)
        # The simplicial factor is L D L', which also exists for an indefinite matrix.
        return self._mode == "supernodal" or bool(self._factor.D().min() > 0)

    def _factor_new(self) -> bool:
        # Version 0.5 prints to standard output when L L' fails. L D L' does not fail, so it is used
        # throughout.
        matrix = sparse.csc_array(self._matrix)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            if self._factor is None:
                self._factor = self._module.ldl_factor(matrix, lower=True)
            else:
                self._factor.factorize(matrix)
        return bool(self._factor.D.diagonal().min() > 0)

    def solve(self, right: Floats) -> Floats:
        if not self._is_new_interface:
            return self._factor.solve_A(right)
        with warnings.catch_warnings():
            # Fused edges are stiff by design; the iteration corrects the rounding that this warns of.
            warnings.simplefilter("ignore")
            return self._factor.solve(right)


@cache
def cholmod_problem() -> str | None:
    """Why CHOLMOD cannot be used, or None if it can."""
    try:
        import sksparse.cholmod  # noqa: F401
    except ModuleNotFoundError:
        return "scikit-sparse is not installed"
    except Exception as error:  # a build against other libraries can fail in any way
        return f"scikit-sparse does not load ({error})"
    try:
        factor = CholmodFactor(3, np.array([0, 1]), np.array([1, 2]))
        for size in (2.0, 3.0):
            solution = np.array([1.0, 2.0, 3.0])
            right = size * solution - np.array([2.0, 4.0, 2.0])
            if not (
                factor.factor(np.full(3, size), -np.ones(2)) and np.allclose(factor.solve(right), solution)
            ):
                return "scikit-sparse gave a wrong answer in its self-check"
        if factor.factor(np.full(3, 1.2), -np.ones(2)):
            return "scikit-sparse accepted an indefinite matrix in its self-check"
    except Exception as error:  # an unknown interface can fail in any way
        return f"scikit-sparse failed its self-check ({type(error).__name__}: {error})"
    return None
