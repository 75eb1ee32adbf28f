"""Quadratic penalties: theta' P theta / 2, where P is the sum over j of kappa_j D_j' D_j."""

from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from apcreg._typing import Floats, Ints
from apcreg.solver._graph import Graph, sum_by
from apcreg.solver.linear._cholesky import InvertibleFactor, analyse_grid
from apcreg.solver.linear._gram import Gram

# Inverse iteration for the null space. The shift lies above rounding and below the smallest positive
# eigenvalue of second differences on an axis of some thousands of cells.
_SHIFT = 1e-12
_ITERATIONS = 8
_FIRST_BLOCK_SIZE = 8
_ZERO_SINGULAR_VALUE = 1e-8


class Penalty:
    """One operator D_j for each kappa, such as the differences along one axis.

    The rows of the operators carry the square roots of any fixed weights.
    """

    def __init__(self, operators: list[sparse.csr_array]) -> None:
        self.operators = operators
        self.n = operators[0].shape[1]
        self.stacked = sparse.csr_array(sparse.vstack(operators))
        self.stacked.eliminate_zeros()
        lengths = [operator.shape[0] for operator in operators]
        self.kappa_of_row = np.repeat(np.arange(len(operators)), lengths)

    @cached_property
    def diagonals(self) -> Floats:
        """A row for each kappa: the diagonal of D_j' D_j."""
        return np.array([sum_by(operator.indices, operator.data**2, self.n) for operator in self.operators])

    @property
    def is_first_order(self) -> bool:
        return bool(np.diff(self.stacked.indptr).max(initial=0) <= 2)

    @property
    def eigenvalues(self) -> Floats | None:
        """Of each D_j' D_j, along the joint eigenvectors outside the null space, if they have such."""
        return None

    @cached_property
    def null_space(self) -> sparse.csr_array:
        """A basis of the surfaces that cost nothing, with entries of about 1."""
        if not self._takes_plain_differences():
            return sparse.csr_array(self._null_space_by_iteration() * np.sqrt(self.n))
        low, high = self.stacked.indices.reshape(-1, 2).T.astype(np.intp)
        component = Graph.of(self.n, low, high, np.ones(len(low))).components()
        return sparse.csr_array((np.ones(self.n), (np.arange(self.n), component)))

    def _takes_plain_differences(self) -> bool:
        return self.is_first_order and not self.stacked.sum(axis=1).any()

    def _null_space_by_iteration(self) -> Floats:
        """Inverse iteration on a block of vectors, which grows until it holds more than the null space."""
        # Rows of length 1 keep tiny weights from passing for zeros.
        lengths = np.sqrt(self.stacked.multiply(self.stacked).sum(axis=1))
        used = np.flatnonzero(lengths)
        operator = sparse.csr_array(self.stacked[used].multiply(1 / lengths[used, None]))
        gram = Gram(operator)
        diagonal, entries = gram.at(np.ones(len(used)))
        factor = analyse_grid(self.n, gram.low, gram.high)
        factor.factor(diagonal + _SHIFT, entries)
        size = _FIRST_BLOCK_SIZE
        while True:
            block = np.random.default_rng(0).normal(size=(self.n, min(size, self.n)))
            for _ in range(_ITERATIONS):
                block = block - factor.solve(operator.T @ (operator @ block))
                block = linalg.qr(block, mode="economic")[0]
            # The zeros give every direction a singular value, however few rows the operator has.
            image = np.vstack([operator @ block, np.zeros((block.shape[1],) * 2)])
            _, singular_values, directions = linalg.svd(image, full_matrices=False)
            is_null = singular_values < _ZERO_SINGULAR_VALUE
            if not is_null.all() or size >= self.n:
                return block @ directions[is_null].T
            size *= 4

    def log_determinant(self, kappa: Floats) -> tuple[float, Floats]:
        """The log pseudo-determinant of P, up to a constant, and its derivatives by each log kappa."""
        gram, pins, factor = self._pinned
        weights = (kappa / kappa.max())[self.kappa_of_row]
        diagonal, entries = gram.at(weights)
        # Pinning one unknown for each null direction multiplies the pseudo-determinant by a constant.
        diagonal[pins] += 1.0
        if not factor.factor(diagonal, entries):
            raise np.linalg.LinAlgError("The penalty is singular. Use kappas or weights that differ less.")
        rank = self.n - len(pins)
        derivatives = sum_by(self.kappa_of_row, weights * gram.quadratic_forms(factor.inverse()), len(kappa))
        return factor.log_determinant() + rank * np.log(kappa.max()), derivatives

    @cached_property
    def _pinned(self) -> tuple[Gram, Ints, InvertibleFactor]:
        gram = Gram(self.stacked)
        return gram, pivot_nodes(self.null_space.toarray()), analyse_grid(self.n, gram.low, gram.high)


class RectanglePenalty(Penalty):
    """The same operator along every column of a full rectangle, and another along every row.

    P is then a Kronecker sum, so one column and one row give its null space and its eigenvalues.
    """

    def __init__(self, operators: list[sparse.csr_array], shape: tuple[int, ...]) -> None:
        super().__init__(operators)
        n_rows, n_columns = shape
        first_column = np.arange(n_rows) * n_columns
        first_row = np.arange(n_columns)
        self._lines = [_on_line(operators[0], first_column), _on_line(operators[1], first_row)]

    @cached_property
    def null_space(self) -> sparse.csr_array:
        down, across = (line.null_space for line in self._lines)
        return sparse.csr_array(sparse.kron(down, across))

    def log_determinant(self, kappa: Floats) -> tuple[float, Floats]:
        parts = kappa[:, None] * self.eigenvalues
        eigenvalues = parts.sum(axis=0)
        return float(np.log(eigenvalues).sum()), (parts / eigenvalues).sum(axis=1)

    @cached_property
    def eigenvalues(self) -> Floats:
        down, across = (_line_eigenvalues(line) for line in self._lines)
        pairs = np.array([np.repeat(down, len(across)), np.tile(across, len(down))])
        return pairs[:, pairs.any(axis=0)]


def _on_line(operator: sparse.csr_array, nodes: Ints) -> Penalty:
    differences = operator[:, nodes]
    return Penalty([differences[np.flatnonzero(np.diff(differences.indptr))]])


def _line_eigenvalues(line: Penalty) -> Floats:
    gram = Gram(line.stacked)
    diagonal, entries = gram.at(np.ones(line.stacked.shape[0]))
    band = np.zeros(((gram.high - gram.low).max(initial=0) + 1, line.n))
    band[0] = diagonal
    band[gram.high - gram.low, gram.low] = entries
    eigenvalues = np.maximum(linalg.eigvals_banded(band, lower=True), 0)
    eigenvalues[: line.null_space.shape[1]] = 0
    return eigenvalues


def pivot_nodes(directions: Floats) -> Ints:
    """As many unknowns as directions, whose values fix all of them."""
    if not directions.shape[1]:
        return np.zeros(0, dtype=np.intp)
    return linalg.qr(directions.T, mode="r", pivoting=True)[1][: directions.shape[1]]
