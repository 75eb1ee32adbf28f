"""Weighted graphs: their components and contractions."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from apcreg._typing import Floats, Ints, Mask


class Graph(NamedTuple):
    """Distinct edges with ``low < high`` and a positive weight."""

    n: int
    low: Ints
    high: Ints
    weight: Floats

    @classmethod
    def of(cls, n: int, first: Ints, second: Ints, weight: Floats) -> Graph:
        """Parallel edges add; loops and edges of weight 0 go."""
        kept = (first != second) & (weight > 0)
        low = np.minimum(first, second)[kept]
        high = np.maximum(first, second)[kept]
        keys, slot = distinct(low.astype(np.int64) * n + high, n * n)
        low, high = np.divmod(keys, n)
        return cls(n, low, high, sum_by(slot, weight[kept], len(keys)))

    def contracted(self, labels: Ints) -> Graph:
        return Graph.of(int(labels.max()) + 1, labels[self.low], labels[self.high], self.weight)

    def components(self, joined: Mask | slice = slice(None)) -> Ints:
        """Label the components of the chosen edges, in the order of their first nodes."""
        low, high = self.low[joined], self.high[joined]
        root = np.arange(self.n)
        # Hooking and pointer jumping: SciPy's routine spends longer on checks than this does on small graphs.
        while len(low):
            root[high] = low
            while ((above := root[root]) != root).any():
                root = above
            first, second = root[low], root[high]
            apart = first != second
            low, high = np.minimum(first, second)[apart], np.maximum(first, second)[apart]
        return (np.cumsum(root == np.arange(self.n)) - 1)[root]

    def regions(self, labels: Ints) -> Ints:
        """Relabel so that each connected piece of a label is a region of its own."""
        return self.components(labels[self.low] == labels[self.high])

    def at_nodes(self, values: Floats) -> Floats:
        """The sum over the edges at each node."""
        return sum_by(self.low, values, self.n) + sum_by(self.high, values, self.n)

    def divergence(self, flow: Floats) -> Floats:
        """D' flow, where D takes ``high`` minus ``low``."""
        return sum_by(self.high, flow, self.n) - sum_by(self.low, flow, self.n)

    def differences(self, values: Floats) -> Floats:
        """D values."""
        return values[self.high] - values[self.low]

    def laplacian(self, weights: Floats) -> tuple[Floats, Floats]:
        """D' diag(weights) D: its diagonal, and its entries at the edges."""
        return self.at_nodes(weights), -weights

    def on(self, nodes: Mask) -> Graph:
        """The graph among some nodes, renumbered."""
        number = np.cumsum(nodes) - 1
        kept = nodes[self.low] & nodes[self.high]
        return Graph(int(nodes.sum()), number[self.low[kept]], number[self.high[kept]], self.weight[kept])


def sum_by(index: Ints, values: Floats, n: int) -> Floats:
    return np.bincount(index, values, n).astype(float, copy=False)


def distinct(keys: Ints, limit: int) -> tuple[Ints, Ints]:
    """The sorted distinct keys, all under ``limit``, and the place of each key among them."""
    # Marking keys in a table beats sorting them, unless the table would be mostly empty.
    if limit > 8 * len(keys) + 4_000:
        return np.unique(keys, return_inverse=True)
    present = np.zeros(limit, dtype=bool)
    present[keys] = True
    found = np.flatnonzero(present)
    place = np.empty(limit, dtype=np.intp)
    place[found] = np.arange(len(found))
    return found, place[keys]
