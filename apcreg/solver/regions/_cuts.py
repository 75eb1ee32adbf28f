"""Alpha-expansion for all regions at once, as one minimum cut over narrow bands around them."""

from functools import cached_property

import numpy as np
from scipy import sparse

from apcreg._typing import Floats, Ints, Mask
from apcreg.solver._graph import Graph, sum_by

_RESOLUTION = 2_000
_MOST_COPIES_A_NODE = 4


class Expansion:
    """A *copy* is a node that might join a given region; its key is region * n + node."""

    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        self._depth = 2 + int(np.sqrt(graph.n) / 12)

    @cached_property
    def _adjacency(self) -> tuple[Ints, Ints, Ints]:
        """Where each node's list starts, and the neighbours and edges in the lists."""
        graph = self._graph
        ends = np.append(graph.low, graph.high)
        order = np.argsort(ends, kind="stable")
        starts = np.append(0, np.cumsum(np.bincount(ends, minlength=graph.n)))
        return starts, np.append(graph.high, graph.low)[order], order % len(graph.low)

    def _around(self, node: Ints) -> tuple[Ints, Ints, Ints]:
        """For each edge at the nodes: the place of its node in ``node``, the neighbour and the edge."""
        starts, neighbours, edges = self._adjacency
        degree = starts[node + 1] - starts[node]
        owner = np.repeat(np.arange(len(node)), degree)
        place = np.arange(len(owner)) + (starts[node] - np.cumsum(degree) + degree)[owner]
        return owner, neighbours[place], edges[place]

    def __call__(self, label: Ints, events: Floats, exposure: Floats, price: Floats) -> Ints:
        """Labels that lower the deviance, at the regions' present rates, plus the ``price`` of cut edges."""
        graph, count = self._graph, int(label.max()) + 1
        total = np.maximum(sum_by(label, exposure, count), 1e-12 * exposure.sum())
        rate = np.maximum(sum_by(label, events, count), 0.1) / total

        def change(keys: Ints) -> Floats:
            region, node = np.divmod(keys, graph.n)
            new, old = rate[region], rate[label[node]]
            return 2 * (exposure[node] * (new - old) - events[node] * np.log(new / old))

        most = graph.at_nodes(price)
        border = label[graph.low] != label[graph.high]
        low, high = graph.low[border], graph.high[border]
        ring = np.append(label[low] * graph.n + high, label[high] * graph.n + low)
        keys = ring[:0]
        for _ in range(self._depth):
            ring = _sorted_distinct(ring)
            ring = ring[(_find(keys, ring) < 0) & (change(ring) < most[ring % graph.n])]
            keys = np.sort(np.append(keys, ring))
            if not len(ring) or len(keys) > _MOST_COPIES_A_NODE * graph.n:
                break
            owner, neighbour, _ = self._around(ring % graph.n)
            region = ring[owner] // graph.n
            ring = (region * graph.n + neighbour)[label[neighbour] != region]
        return self._best_moves(label, keys, change(keys), price) if len(keys) else label

    def _best_moves(self, label: Ints, keys: Ints, cost: Floats, price: Floats) -> Ints:
        n = self._graph.n
        region, node = np.divmod(keys, n)
        owner, neighbour, edge = self._around(node)
        other, price = _find(keys, region[owner] * n + neighbour), price[edge]
        is_together, is_target = label[node[owner]] == label[neighbour], label[neighbour] == region[owner]
        # A border between two copies goes only if both switch: half of it is credited to each.
        unary = np.where(other >= 0, -0.5 * ~is_together, 1.0 * is_together - is_target)
        cost = cost + sum_by(owner, price * unary, len(keys))
        pairs = other > owner
        copies = Graph(
            len(keys), owner[pairs], other[pairs], (price * np.where(is_together, 1.0, 0.5))[pairs]
        )
        switches = minimum_cut(copies, cost)
        if not switches.any():
            return label

        # Connected pieces of the cut gain independently. Where they touch, the larger gain goes first.
        piece = copies.components(switches[copies.low] & switches[copies.high])
        cut = copies.at_nodes(copies.weight * (switches[copies.low] != switches[copies.high]))
        rank = np.argsort(np.argsort(-sum_by(piece, (cost + cut) * switches, 0), kind="stable"))[piece]
        claim = np.full(n, -1)
        np.maximum.at(claim, node[switches], rank[switches])
        rival = claim[node]
        np.maximum.at(rival, owner, claim[neighbour])
        switches &= (sum_by(piece, 1.0 * (rival > rank), 0) == 0)[piece]
        label = label.copy()
        label[node[switches]] = region[switches]
        return label


def minimum_cut(graph: Graph, cost: Floats) -> Mask:
    """The smallest set of nodes that minimizes their ``cost`` plus the weight of the edges that leave it."""
    from scipy.sparse.csgraph import breadth_first_order, maximum_flow

    if cost.min() >= 0:
        return np.zeros(graph.n, dtype=bool)
    unit = graph.weight.max(initial=0.0) or 1.0
    # A cost beyond a node's edges decides it just the same, and this keeps capacities within 32 bits.
    bound = graph.at_nodes(graph.weight) + unit
    cost = np.clip(cost, -bound, bound)
    source, sink, nodes = graph.n, graph.n + 1, np.arange(graph.n)
    tails = np.concatenate([graph.low, graph.high, np.where(cost < 0, source, nodes)]).astype(np.int32)
    heads = np.concatenate([graph.high, graph.low, np.where(cost < 0, nodes, sink)]).astype(np.int32)
    capacity = np.rint(np.concatenate([graph.weight, graph.weight, np.abs(cost)]) * (_RESOLUTION / unit))
    network = sparse.csr_matrix((capacity.astype(np.int32), (tails, heads)), shape=(graph.n + 2,) * 2)
    residual = network - maximum_flow(network, source, sink).flow
    residual.eliminate_zeros()
    chosen = np.zeros(graph.n + 2, dtype=bool)
    chosen[breadth_first_order(residual, source, return_predecessors=False)] = True
    return chosen[: graph.n]


def _sorted_distinct(keys: Ints) -> Ints:
    keys = np.sort(keys)
    return keys[np.diff(keys, prepend=-1) > 0]


def _find(keys: Ints, wanted: Ints) -> Ints:
    """The place of each wanted key among the sorted keys, or -1."""
    place = np.searchsorted(keys, wanted)
    return np.where(np.append(keys, -1)[place] == wanted, place, -1)
