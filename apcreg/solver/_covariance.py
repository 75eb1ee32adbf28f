"""The covariance of (eta, beta), held as a sparse part plus a low-rank one."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import linalg, sparse

from apcreg._typing import Floats, Ints
from apcreg.solver._rows import Rows

# The most numbers in one dense piece of work, 32 MB.
_CHUNK_ENTRIES = 4_000_000
# This share of its diagonal keeps a Schur complement positive definite against rounding.
JITTER = 1e-14


class Covariance:
    """The inverse of the Hessian [[A, B], [B', C]], by the Schur complement C - B' inv(A) B.

    Given beta, eta has the covariance inv(A), of which ``diagonal`` is known, by which ``solve``
    multiplies and from which ``draw`` draws columns. Its mean moves by ``-shift @ beta``. The covariance of
    beta is ``root @ root.T``.
    """

    def __init__(
        self,
        rows: Rows,
        weights: Floats,
        diagonal: Floats,
        solve: Callable[[Floats], Floats],
        draw: Callable[[np.random.Generator, int], Floats],
    ) -> None:
        self.diagonal = diagonal
        self._solve = solve
        self._draw = draw
        self.shift: Floats = np.zeros((rows.n, 0))
        self.root: Floats = np.zeros((0, 0))
        if rows.width:
            cross = rows.node_sums(weights)
            gram = rows.gram(weights)
            self.shift = solve(cross)
            schur = gram + np.diag(JITTER * gram.diagonal()) - cross.T @ self.shift
            lower = linalg.cholesky(schur, lower=True)
            self.root = linalg.solve_triangular(lower, np.eye(rows.width), lower=True).T

    @classmethod
    def of_regions(cls, rows: Rows, weights: Floats) -> Covariance:
        """Without a penalty A is diagonal. Regions without events count as fixed."""
        information = rows.by_node(weights)
        diagonal = np.divide(1.0, information, out=np.zeros(rows.n), where=information > 0)

        def draw(rng: np.random.Generator, count: int) -> Floats:
            return np.sqrt(diagonal)[:, None] * rng.standard_normal((rows.n, count))

        return cls(rows, weights, diagonal, lambda right: diagonal[:, None] * right, draw)

    @property
    def schur_log_determinant(self) -> float:
        return float(-2 * np.log(self.root.diagonal()).sum())

    def times(self, on_nodes: Floats, on_columns: Floats) -> tuple[Floats, Floats]:
        """The covariance times vectors, each in its two parts."""
        beta = self.root @ (self.root.T @ (on_columns - self.shift.T @ on_nodes))
        return self._solve(on_nodes) - self.shift @ beta, beta

    def draws(self, rng: np.random.Generator, count: int) -> tuple[Floats, Floats]:
        """Errors of eta and of beta, with a column for each draw."""
        beta = self.root @ rng.standard_normal((len(self.root), count))
        return self._draw(rng, count) - self.shift @ beta, beta

    def of_rows(self, node: Ints, design: Any) -> Floats:
        """The variance of ``eta[node] + design @ beta``."""
        variance = self.diagonal[node]
        if len(self.root):
            for part in _chunks(len(node), len(self.root)):
                variance[part] += self.through_beta(design[part] - self.shift[node[part]])
        return variance

    def of_sums(self, on_nodes: sparse.csr_array, on_columns: Any) -> Floats:
        """The variance of each row of ``on_nodes @ eta + on_columns @ beta``."""
        variance = on_nodes.multiply(on_nodes) @ self.diagonal
        several = np.flatnonzero(np.diff(on_nodes.indptr) > 1)
        for part in _chunks(len(several), len(self.diagonal)):
            vectors = on_nodes[several[part]].toarray().T
            variance[several[part]] = (vectors * self._solve(vectors)).sum(axis=0)
        if len(self.root):
            variance += self.through_beta(on_columns - on_nodes @ self.shift)
        return variance

    def through_beta(self, slopes: Floats) -> Floats:
        """The variance of each row of ``slopes @ beta``."""
        return ((slopes @ self.root) ** 2).sum(axis=1)


def _chunks(n_rows: int, row_length: int) -> list[slice]:
    step = max(_CHUNK_ENTRIES // row_length, 1)
    return [slice(start, start + step) for start in range(0, n_rows, step)]
