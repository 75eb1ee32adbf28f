"""The Hessian of a penalized likelihood: a sparse block for the surface, bordered by the covariates."""

from collections.abc import Callable

import numpy as np

from apcreg._typing import Floats, Ints
from apcreg.solver._rows import Rows
from apcreg.solver.linear._cholesky import Factor

# Multiples of the diagonal to add, in turn, when rounding has made the matrix indefinite.
_SHIFTS = 10.0 ** np.arange(-15, 1)


class Hessian:
    """[[A, B], [B', X'WX]], where A has the off-diagonal pattern (low, high) and B = Z'WX.

    ``analyse`` makes the factor from the size and the pattern of the whole matrix.
    """

    def __init__(
        self, rows: Rows, low: Ints, high: Ints, analyse: Callable[[int, Ints, Ints], Factor]
    ) -> None:
        self._rows = rows
        n = rows.n
        if rows.width:
            node, column, self._cross = rows.cross
            self._pairs = np.triu_indices(rows.width, 1)
            low = np.concatenate([low, node, n + self._pairs[0]])
            high = np.concatenate([high, n + column, n + self._pairs[1]])
        self._factor = analyse(n + rows.width, low, high)

    def factor(self, weights: Floats, diagonal: Floats, entries: Floats) -> bool:
        """Take the rows' weights and the values of A; False if the matrix is not positive definite."""
        if not self._rows.width:
            return self._factor.factor(diagonal, entries)
        gram = self._rows.gram(weights)
        return self._factor.factor(
            np.concatenate([diagonal, gram.diagonal()]),
            np.concatenate([entries, self._cross @ weights, gram[self._pairs]]),
        )

    def factor_surely(self, weights: Floats, diagonal: Floats, entries: Floats) -> None:
        """For a matrix that only rounding can make indefinite. Any shift still gives a descent direction."""
        if self.factor(weights, diagonal, entries):
            return
        for shift in _SHIFTS:
            if self.factor(weights, diagonal + shift * (diagonal + 1), entries):
                return
        raise np.linalg.LinAlgError(
            "The penalized information is singular. Rescale the covariates or weights."
        )

    def solve(self, right: Floats) -> Floats:
        return self._factor.solve(right)
