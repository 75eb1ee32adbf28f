"""The covariance of (eta, beta), held as a sparse part plus a low-rank one."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import linalg, sparse

from apcreg._typing import Floats, Ints
from apcreg.solver._rows import Rows

_BLOCK_ENTRIES = 4_000_000


class Covariance:
    """The inverse of [[A, B], [B', C]], from the diagonal of A's inverse and a way to solve with A.

    Given beta, eta has the covariance inv(A), and its mean moves by ``-shift @ beta``.
    """

    def __init__(self, rows: Rows, mean: Floats, diagonal: Floats, solve: Callable[[Floats], Floats]) -> None:
        self.diagonal, self._solve = diagonal, solve
        self.shift: Floats = np.zeros((rows.n, 0))
        self.root: Floats = np.zeros((0, 0))
        self.schur_log_determinant = 0.0
        if rows.width:
            cross, gram = rows.node_sums(mean), rows.gram(mean)
            self.shift = solve(cross)
            lower = linalg.cholesky(
                gram + np.diag(1e-14 * np.diagonal(gram)) - cross.T @ self.shift, lower=True
            )
            # root @ root.T is the covariance of beta.
            self.root = linalg.solve_triangular(lower, np.eye(rows.width), lower=True).T
            self.schur_log_determinant = float(2 * np.log(np.diagonal(lower)).sum())

    @classmethod
    def of_regions(cls, rows: Rows, mean: Floats) -> "Covariance":
        """Regions without events count as fixed."""
        information = rows.by_node(mean)
        diagonal = np.divide(1.0, information, out=np.zeros(rows.n), where=information > 0)
        return cls(rows, mean, diagonal, lambda right: diagonal[:, None] * right)

    def times(self, on_nodes: Floats, on_columns: Floats) -> tuple[Floats, Floats]:
        beta = self.root @ (self.root.T @ (on_columns - self.shift.T @ on_nodes))
        return self._solve(on_nodes) - self.shift @ beta, beta

    def of_rows(self, node: Ints, design: Any) -> Floats:
        """The variance of ``eta[node] + design @ beta``."""
        variance = self.diagonal[node]
        if len(self.root):
            step = max(_BLOCK_ENTRIES // len(self.root), 1)
            for start in range(0, len(node), step):
                part = slice(start, start + step)
                variance[part] += (((design[part] - self.shift[node[part]]) @ self.root) ** 2).sum(axis=1)
        return variance

    def of_sums(self, on_nodes: sparse.csr_array, on_columns: Any) -> Floats:
        """The variance of each row of ``on_nodes @ eta + on_columns @ beta``."""
        variance = on_nodes.multiply(on_nodes) @ self.diagonal
        several = np.flatnonzero(np.diff(on_nodes.indptr) > 1)
        step = max(_BLOCK_ENTRIES // len(self.diagonal), 1)
        for start in range(0, len(several), step):
            vectors = on_nodes[several[start : start + step]].toarray().T
            variance[several[start : start + step]] = (vectors * self._solve(vectors)).sum(axis=0)
        if len(self.root):
            variance += (((on_columns - on_nodes @ self.shift) @ self.root) ** 2).sum(axis=1)
        return variance
