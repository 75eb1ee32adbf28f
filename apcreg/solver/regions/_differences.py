"""The differences d = D eta that a penalty acts on."""

from typing import Protocol

from scipy import sparse

from apcreg._typing import Floats, Ints
from apcreg.solver.linear._gram import Gram


class Differences(Protocol):
    """A ``Graph`` is the usual case, with one difference for each edge."""

    @property
    def weight(self) -> Floats:
        """The fixed weight of each difference."""

    @property
    def low(self) -> Ints:
        """With ``high``, the off-diagonal pattern of D'D."""

    @property
    def high(self) -> Ints: ...

    def differences(self, values: Floats) -> Floats:
        """D values. Values beyond the nodes, the coefficients, are ignored."""

    def divergence(self, flow: Floats) -> Floats:
        """D' flow."""

    def laplacian(self, weights: Floats) -> tuple[Floats, Floats]:
        """D' diag(weights) D: its diagonal, and its entries on the pattern."""


class SparseDifferences:
    """The rows of any sparse matrix, such as second differences."""

    def __init__(self, operator: sparse.csr_array, weight: Floats) -> None:
        self.weight = weight
        self._operator = operator
        self._transposed = operator.T
        self._gram = Gram(operator)
        self.low = self._gram.low
        self.high = self._gram.high

    def differences(self, values: Floats) -> Floats:
        return self._operator @ values[: self._gram.n]

    def divergence(self, flow: Floats) -> Floats:
        return self._transposed @ flow

    def laplacian(self, weights: Floats) -> tuple[Floats, Floats]:
        return self._gram.at(weights)
