"""A surface as a sum of penalized components."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from apcreg._typing import Floats
from apcreg.solver.smooth._penalty import Penalty


class PenalizedPart(NamedTuple):
    """Coefficients u that add ``to_nodes @ u`` to the surface, at the cost of their penalty.

    Read as a prior, the differences that kappa_j penalizes have the variance scale / kappa_j.
    """

    to_nodes: sparse.csr_array
    penalty: Penalty

    @classmethod
    def of_nodes(cls, penalty: Penalty) -> PenalizedPart:
        """A coefficient for each node: the paper's ridge."""
        return cls(sparse.csr_array(sparse.identity(penalty.n)), penalty)


class Components:
    """The coefficients of all components, end to end, and likewise their kappas.

    The first component carries the overall level: each row of its map adds up to 1.
    """

    def __init__(self, components: Sequence[PenalizedPart]) -> None:
        self.penalties = [component.penalty for component in components]
        self.to_nodes = sparse.csr_array(sparse.hstack([component.to_nodes for component in components]))
        self.differences = _side_by_side([penalty.stacked for penalty in self.penalties])
        self.size = self.to_nodes.shape[1]
        lengths = [operator.shape[0] for penalty in self.penalties for operator in penalty.operators]
        self.n_kappas = len(lengths)
        self.kappa_of_row = np.repeat(np.arange(self.n_kappas), lengths)

    @cached_property
    def are_the_nodes(self) -> bool:
        """Whether the coefficients are the surface itself."""
        n_nodes = self.to_nodes.shape[0]
        return self.size == n_nodes and not (self.to_nodes != sparse.identity(n_nodes)).nnz

    @property
    def is_first_order(self) -> bool:
        return all(penalty.is_first_order for penalty in self.penalties)

    @property
    def diagonals(self) -> list[Floats]:
        """For each kappa, the diagonal of D_j' D_j."""
        return [diagonal for penalty in self.penalties for diagonal in penalty.diagonals]

    @cached_property
    def null_space(self) -> sparse.csr_array:
        return _side_by_side([penalty.null_space for penalty in self.penalties])

    def constant(self, level: float) -> Floats:
        """The coefficients of a flat surface."""
        return np.where(np.arange(self.size) < self.penalties[0].n, level, 0.0)

    def log_determinant(self, kappa: Floats) -> tuple[float, Floats]:
        """The log pseudo-determinant of the whole penalty, and its derivatives by each log kappa."""
        ends = np.cumsum([len(penalty.operators) for penalty in self.penalties])
        parts = zip(self.penalties, np.split(kappa, ends[:-1]), strict=True)
        values, derivatives = zip(*(penalty.log_determinant(own) for penalty, own in parts), strict=True)
        return sum(values), np.concatenate(derivatives)


def _side_by_side(blocks: list[sparse.csr_array]) -> sparse.csr_array:
    return blocks[0] if len(blocks) == 1 else sparse.csr_array(sparse.block_diag(blocks))
