"""Observations on the nodes of a graph, with an optional unpenalized design."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from apcreg._typing import Floats, Ints, Mask
from apcreg.solver._graph import distinct, sum_by
from apcreg.solver._likelihood import Likelihood

# A matrix with fewer entries than this, or more than a third full, multiplies faster when dense.
_SMALL_MATRIX = 30_000


class Patterns:
    """The distinct rows of a design."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        self.matrix = matrix
        self.count, self.width = matrix.shape
        is_dense = self.count * self.width < max(_SMALL_MATRIX, 3 * matrix.nnz)
        self._fastest: Any = matrix.toarray() if is_dense else matrix
        self._transposed = self._fastest.T

    @classmethod
    def of(cls, design: sparse.csr_array) -> tuple[Patterns, Ints]:
        """The patterns, and the pattern of each row."""
        _, example, pattern = np.unique(_row_hashes(design), return_index=True, return_inverse=True)
        if (design[example[pattern]] != design).nnz:
            # Two different rows have one hash, so each row is a pattern of its own.
            example = pattern = np.arange(design.shape[0])
        return cls(design[example]), pattern

    def times(self, beta: Floats) -> Floats:
        return self._fastest @ beta

    def sums(self, weights: Floats) -> Floats:
        return self._transposed @ weights

    def gram(self, weights: Floats) -> Floats:
        if isinstance(self._fastest, np.ndarray):
            return (self._transposed * weights) @ self._fastest
        return (self._transposed @ sparse.csr_array(self.matrix.multiply(weights[:, None]))).toarray()


def _row_hashes(design: sparse.csr_array) -> Any:
    """A complex number for each row, which depends on all its digits whatever the scales of the columns."""
    column = design.indices + 1.0
    mantissa, exponent = np.frexp(design.data)
    scrambled = np.sin(1e3 * mantissa * column + exponent) + 1j * np.sin(1e9 * mantissa + column)
    return sparse.csr_array((scrambled, design.indices, design.indptr), design.shape) @ np.ones(
        design.shape[1]
    )


@dataclass(frozen=True, eq=False)
class Rows:
    """Row r has the log rate ``eta[node[r]] + patterns[pattern[r]] @ beta``, and theta is (eta, beta).

    Without a design there is exactly one row a node, in order.
    """

    n: int
    node: Ints
    likelihood: Likelihood
    pattern: Ints
    patterns: Patterns | None = None

    @classmethod
    def plain(cls, likelihood: Likelihood) -> Rows:
        n = len(likelihood.events)
        return cls(n, np.arange(n), likelihood, np.zeros(n, dtype=np.intp))

    @classmethod
    def of(cls, n: int, node: Ints, likelihood: Likelihood, design: sparse.csr_array | None) -> Rows:
        """Rows of one node and pattern are summed."""
        patterns = None
        pattern: Ints = np.zeros(len(node), dtype=np.intp)
        if design is not None and design.shape[1]:
            patterns, pattern = Patterns.of(design)
        return cls(n, node, likelihood, pattern, patterns).merged(np.arange(n))

    @property
    def events(self) -> Floats:
        return self.likelihood.events

    @property
    def exposure(self) -> Floats:
        return self.likelihood.exposure

    @property
    def width(self) -> int:
        return 0 if self.patterns is None else self.patterns.width

    @cached_property
    def design(self) -> sparse.csr_array:
        if self.patterns is None:
            return sparse.csr_array((len(self.node), 0))
        return self.patterns.matrix[self.pattern]

    def merged(self, labels: Ints) -> Rows:
        """With the nodes of each label as one."""
        n = int(labels.max()) + 1
        node = labels[self.node]
        if self.patterns is None:
            return Rows.plain(self.likelihood.summed(node, n))
        count = self.patterns.count
        keys, row = distinct(node.astype(np.int64) * count + self.pattern, n * count)
        return Rows(n, keys // count, self.likelihood.summed(row, len(keys)), keys % count, self.patterns)

    def on(self, nodes: Mask) -> Rows:
        """The rows of some nodes, renumbered."""
        kept = nodes[self.node]
        node = (np.cumsum(nodes) - 1)[self.node[kept]]
        return Rows(int(nodes.sum()), node, self.likelihood.taken(kept), self.pattern[kept], self.patterns)

    def restricted(self, usable: Mask, columns: Mask) -> Rows:
        """With exposure in the usable rows alone, and with only some columns."""
        rows = replace(self, likelihood=self.likelihood.shifted(np.where(usable, 0.0, -np.inf)))
        if self.patterns is None or columns.all():
            return rows
        if not columns.any():
            return rows.offset_by(np.zeros(self.width))
        return replace(rows, patterns=Patterns(self.patterns.matrix[:, np.flatnonzero(columns)]))

    def offset_by(self, beta: Floats) -> Rows:
        """One row a node, with the design's part of the rate moved into the exposure."""
        if self.patterns is None:
            return self
        log_ratio = self.patterns.times(beta)[self.pattern]
        return Rows.plain(self.likelihood.shifted(log_ratio).summed(self.node, self.n))

    def by_node(self, values: Floats) -> Floats:
        return values if self.patterns is None else sum_by(self.node, values, self.n)

    def linear(self, theta: Floats) -> Floats:
        """The design of theta times ``theta``, which may have columns."""
        if self.patterns is None:
            return theta
        return theta[self.node] + self.patterns.times(theta[self.n :])[self.pattern]

    def mean(self, theta: Floats) -> Floats:
        return self.likelihood.mean(self.linear(theta))

    def working(self, theta: Floats) -> tuple[Floats, Floats]:
        return self.likelihood.working(self.linear(theta))

    def sums(self, values: Floats) -> Floats:
        """The transposed design of theta times ``values``."""
        if self.patterns is None:
            return values
        by_pattern = sum_by(self.pattern, values, self.patterns.count)
        return np.concatenate([self.by_node(values), self.patterns.sums(by_pattern)])

    @cached_property
    def cross(self) -> tuple[Ints, Ints, sparse.csr_array]:
        """The (node, column) entries of the Hessian, and the map from row weights to their values."""
        design = self.design.tocoo()
        keys, entry = distinct(
            self.node[design.row].astype(np.int64) * self.width + design.col, self.n * self.width
        )
        weights = sparse.csr_array((design.data, (entry, design.row)), shape=(len(keys), len(self.node)))
        return keys // self.width, keys % self.width, weights

    def node_sums(self, weights: Floats) -> Floats:
        """Nodes x columns: the weighted sums of the design."""
        node, column, values = self.cross
        sums = np.zeros((self.n, self.width))
        sums[node, column] = values @ weights
        return sums

    def gram(self, weights: Floats) -> Floats:
        """X'WX."""
        assert self.patterns is not None
        return self.patterns.gram(sum_by(self.pattern, weights, self.patterns.count))
