"""The Hessian of a penalized likelihood: a sparse block for the surface, bordered by the covariates."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from apcreg._typing import Floats, Ints
from apcreg.solver._graph import distinct
from apcreg.solver._rows import Rows
from apcreg.solver.linear._cholesky import Factor

# Multiples of the diagonal to add, in turn, when rounding has made the matrix indefinite.
_SHIFTS = 10.0 ** np.arange(-15, 1)


class Hessian:
    """[[A, B], [B', X'WX]], where A has the off-diagonal pattern (low, high) and B = Z'WX.

    The unknowns of A are the nodes of ``rows``, or the columns of a map ``to_nodes``. ``analyse`` makes the
    factor from the size and the pattern of the whole matrix.
    """

    def __init__(
        self,
        rows: Rows,
        low: Ints,
        high: Ints,
        analyse: Callable[[int, Ints, Ints], Factor],
        to_nodes: sparse.csr_array | None = None,
    ) -> None:
        self._rows = rows
        n = rows.n if to_nodes is None else to_nodes.shape[1]
        if rows.width:
            unknown, column, self._cross = rows.cross if to_nodes is None else _mapped_cross(rows, to_nodes)
            self._pairs = np.triu_indices(rows.width, 1)
            low = np.concatenate([low, unknown, n + self._pairs[0]])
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


def _mapped_cross(rows: Rows, to_nodes: sparse.csr_array) -> tuple[Ints, Ints, sparse.csr_array]:
    """``rows.cross`` for the columns of the map in place of the nodes."""
    node, column, values = rows.cross
    terms = to_nodes[node].tocoo()
    keys = terms.col.astype(np.int64) * rows.width + column[terms.row]
    pairs, pair = distinct(keys, to_nodes.shape[1] * rows.width)
    combine = sparse.csr_array((terms.data, (pair, terms.row)), shape=(len(pairs), len(node)))
    return pairs // rows.width, pairs % rows.width, combine @ values
