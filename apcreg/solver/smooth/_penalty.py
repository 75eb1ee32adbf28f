"""A quadratic penalty: the sum over axes of kappa * |D eta|^2 / 2."""

from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from apcreg._typing import Floats, Ints
from apcreg.solver._graph import Graph, sum_by
from apcreg.solver.linear._cholesky import analyse
from apcreg.solver.linear._inverse import SelectedInversion


class Penalty:
    """The rows of ``operators`` carry the square roots of any fixed weights.

    ``spectra`` (axes x nodes), where the axes' matrices commute, are their joint eigenvalues.
    """

    def __init__(
        self, operators: list[sparse.csr_array], backend: str, spectra: Floats | None = None
    ) -> None:
        self.operators, self.backend, self._spectra = operators, backend, spectra
        self.n = operators[0].shape[1]
        self.stacked = sparse.csr_array(sparse.vstack(operators))
        self.stacked.eliminate_zeros()
        self.transposed = sparse.csr_array(self.stacked.T)
        self.axis_of_row = np.repeat(np.arange(len(operators)), [operator.shape[0] for operator in operators])
        grams = [sparse.csr_array(operator.T @ operator) for operator in operators]
        uppers = [sparse.triu(gram, 1, format="coo") for gram in grams]
        keys = [upper.row.astype(np.int64) * self.n + upper.col for upper in uppers]
        pattern = np.unique(np.concatenate(keys))
        self.low, self.high = np.divmod(pattern, self.n)
        self.diagonals = np.array([gram.diagonal() for gram in grams])
        self.entries = np.array(
            [
                sum_by(np.searchsorted(pattern, k), u.data, len(pattern))
                for k, u in zip(keys, uppers, strict=True)
            ]
        )

    @cached_property
    def invert(self) -> SelectedInversion:
        return SelectedInversion(self.n, self.low, self.high)

    @property
    def is_first_order(self) -> bool:
        return bool(np.diff(self.stacked.indptr).max(initial=0) <= 2)

    @cached_property
    def null_space(self) -> sparse.csr_array:
        """A basis of the surfaces that cost nothing."""
        if self.is_first_order:
            component = Graph(self.n, self.low, self.high, np.ones(len(self.low))).components()
            return sparse.csr_array((np.ones(self.n), (np.arange(self.n), component)))
        return sparse.csr_array(self._null_space_by_iteration() * np.sqrt(self.n))

    def _null_space_by_iteration(self) -> Floats:
        """Inverse iteration on a block that grows until it holds more than the null space."""
        lengths = np.sqrt(self.stacked.multiply(self.stacked).sum(axis=1))
        used = np.flatnonzero(lengths)
        unit = Penalty([sparse.csr_array(self.stacked[used].multiply(1 / lengths[used, None]))], self.backend)
        factor = analyse(self.n, unit.low, unit.high, self.backend)
        factor.factor(unit.diagonals[0] + 1e-12, unit.entries[0])
        size = 8
        while True:
            block = np.random.default_rng(0).normal(size=(self.n, min(size, self.n)))
            for _ in range(8):
                block = block - factor.solve(unit.transposed @ (unit.stacked @ block))
                block = linalg.qr(block, mode="economic")[0]
            image = np.vstack([unit.stacked @ block, np.zeros((block.shape[1],) * 2)])
            _, singular, directions = linalg.svd(image, full_matrices=False)
            is_null = singular < 1e-8
            if not is_null.all() or size >= self.n:
                return block @ directions[is_null].T
            size *= 4

    @cached_property
    def _pins(self) -> Ints:
        return pivot_nodes(self.null_space.toarray())

    def log_determinant(self, kappa: Floats) -> tuple[float, Floats]:
        """The log pseudo-determinant, up to a constant, and its derivatives by each log kappa."""
        if self._spectra is not None:
            parts = kappa[:, None] * self._spectra[:, self._spectra.any(axis=0)]
            return float(np.log(parts.sum(axis=0)).sum()), (parts / parts.sum(axis=0)).sum(axis=1)
        # Pinning one node for each null direction multiplies the pseudo-determinant by a constant.
        relative = kappa / kappa.max()
        diagonal = relative @ self.diagonals
        diagonal[self._pins] += 1.0
        inverse = self.invert(diagonal, relative @ self.entries)
        traces = [inverse.trace_with(*part) for part in zip(self.diagonals, self.entries, strict=True)]
        return inverse.log_determinant + (self.n - len(self._pins)) * np.log(kappa.max()), relative * traces


def pivot_nodes(directions: Floats) -> Ints:
    """As many nodes as directions, whose values fix all of them."""
    if not directions.shape[1]:
        return np.zeros(0, dtype=np.intp)
    return linalg.qr(directions.T, mode="r", pivoting=True)[1][: directions.shape[1]]
