"""The matrix A' diag(w) A, for one sparse A and ever new weights w.

Both parts of a penalized Hessian have this form: the information Z'WZ and the penalty D'KD.
"""

import numpy as np
from scipy import sparse

from apcreg._typing import Floats
from apcreg.solver._graph import distinct
from apcreg.solver.linear._inverse import Inverse


class Gram:
    """Its pattern (``low``, ``high``) is found once, with the sparse map from the weights to its values."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        matrix = sparse.csr_array(matrix, copy=True)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        n_rows, self.n = matrix.shape
        lengths = np.diff(matrix.indptr)

        # Pair each entry of A with every later entry in its row.
        place = np.arange(matrix.nnz)
        n_later = np.repeat(matrix.indptr[1:], lengths) - place - 1
        first = np.repeat(place, n_later)
        second = np.arange(len(first)) + np.repeat(place + 1 - np.cumsum(n_later) + n_later, n_later)
        keys = matrix.indices[first].astype(np.int64) * self.n + matrix.indices[second]
        pairs, pair = distinct(keys, self.n**2)
        self.low, self.high = np.divmod(pairs, self.n)

        starts = np.append(0, np.cumsum(lengths * (lengths - 1) // 2))
        products = matrix.data[first] * matrix.data[second]
        self._products = sparse.csr_array((products, pair, starts), shape=(n_rows, len(pairs))).T
        matrix.data **= 2
        self._squares = matrix.T

    def at(self, weights: Floats) -> tuple[Floats, Floats]:
        """The diagonal and the off-diagonal entries."""
        return self._squares @ weights, self._products @ weights

    def quadratic_forms(self, inverse: Inverse) -> Floats:
        """a' S a for each row a of A, from the entries of a symmetric S on this pattern."""
        return inverse.diagonal @ self._squares + 2 * (inverse.entries @ self._products)
