"""Nested dissection: an order of elimination in which a sparse factor is a tree of dense blocks.

A *separator* is a set of unknowns without which the others fall into two halves that do not touch. Each half
is dissected in turn and eliminated before the separator, so nothing fills in between the halves. On a grid of
n cells the factor then has about n log n entries and costs n^1.5 operations, where a band has n^1.5 and n^2.

George (1973), Nested dissection of a regular finite element mesh, SIAM J. Numer. Anal. 10.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from apcreg._typing import Ints, Mask

# Pieces up to this size stay dense: smaller ones would cost more in calls than they save in arithmetic.
_LEAF_SIZE = 96
# A cell has at most about 30 neighbours under any penalty. An unknown with more, such as a covariate, is a
# *hub*: it would put all others a few steps apart, so it is eliminated last.
_MOST_NEIGHBOURS = 40
# Two pairs of opposite corners give both diagonals of a rectangle.
_LANDMARK_PAIRS = 2


class Block(NamedTuple):
    """Unknowns that are eliminated together, after the blocks at the places ``children``."""

    unknowns: Ints
    children: list[int]


def dissect(n: int, low: Ints, high: Ints) -> list[Block]:
    """The blocks in their order of elimination, for a matrix with the off-diagonal entries (low, high)."""
    if n <= _LEAF_SIZE:
        return [Block(np.arange(n), [])]
    is_hub = np.bincount(low, minlength=n) + np.bincount(high, minlength=n) > _MOST_NEIGHBOURS
    levels = _distances_from_landmarks(n, low, high, is_hub)
    blocks: list[Block] = []

    def add(unknowns: Ints) -> int:
        sides = _best_cut(levels.take(unknowns, axis=1)) if len(unknowns) > _LEAF_SIZE else None
        if sides is None:
            blocks.append(Block(unknowns, []))
        else:
            children = [add(unknowns[sides < 0]), add(unknowns[sides > 0])]
            blocks.append(Block(unknowns[sides == 0], children))
        return len(blocks) - 1

    below_hubs = [] if is_hub.all() else [add(np.flatnonzero(~is_hub))]
    if is_hub.any():
        blocks.append(Block(np.flatnonzero(is_hub), below_hubs))
    return blocks


def _best_cut(levels: Ints) -> Ints | None:
    """The side of each unknown, by its sign, of the level that is smallest for the halves that it leaves."""
    levels = levels - levels.min(axis=1, keepdims=True)
    n_landmarks, size = levels.shape
    span = int(levels.max()) + 1
    keys = levels + span * np.arange(n_landmarks)[:, None]
    on_level = np.bincount(keys.ravel(), minlength=n_landmarks * span).reshape(n_landmarks, span)
    after = size - np.cumsum(on_level, axis=1)
    before = size - after - on_level
    merit = (on_level > 0) * before * after / np.maximum(on_level, 1)
    landmark, level = divmod(int(np.argmax(merit)), span)
    return levels[landmark] - level if merit[landmark, level] > 0 else None


def _distances_from_landmarks(n: int, low: Ints, high: Ints, is_hub: Mask) -> Ints:
    """Landmarks x unknowns. An edge changes a distance by at most 1, so each level is a separator."""
    from scipy.sparse.csgraph import connected_components, dijkstra

    kept = ~(is_hub[low] | is_hub[high])
    first = np.append(low[kept], high[kept]).astype(np.int32)
    second = np.append(high[kept], low[kept]).astype(np.int32)
    graph = sparse.csr_matrix((np.ones(len(first)), (first, second)), shape=(n, n))
    n_components, component = connected_components(graph, directed=False)

    def farthest(distance: Ints) -> Ints:
        """The first unknown at the largest distance, in each component."""
        order = np.lexsort((-distance, component))
        return order[np.searchsorted(component[order], np.arange(n_components))]

    def distance_from(sources: Ints) -> Ints:
        return dijkstra(graph, indices=sources, min_only=True).astype(np.intp)

    distances = []
    to_nearest: Ints = np.full(n, n)
    for _ in range(_LANDMARK_PAIRS):
        from_one = distance_from(farthest(to_nearest))
        from_opposite = distance_from(farthest(from_one))
        distances += [from_one, from_opposite]
        to_nearest = np.min(distances, axis=0)
    # Components are laid end to end, so that a level cuts only one of them.
    lengths = [distance[farthest(distance)] + 1 for distance in distances]
    return np.array(distances) + (np.cumsum(lengths, axis=1) - lengths)[:, component]
