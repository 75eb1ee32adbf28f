"""The cost of describing a partition, and the merges and straight splits that lower it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import xlogy

from apcreg._typing import Floats, Ints
from apcreg.solver._graph import Graph, distinct, sum_by
from apcreg.solver._rows import Rows

# The borders of a given length multiply by 2.64 an edge, so under 2 log 2.64 = 1.94 noise buys regions.
_EDGE_COST = 2.25
# On a named line: the cost of each of its edges, and the further cost of those that are borders.
_LINE_EDGE_COST = 0.2
_LINE_BORDER_COST = 0.2
_HEIGHT_COST = 2.0
_BAND_WIDTHS = (1, 2, 3, 5)


@dataclass(frozen=True, eq=False)
class Description:
    """Costs are on the scale of a deviance. ``positions`` (axes x nodes) are whole numbers.

    An edge lies on the *line* that follows its nearer node's position on the one axis where its nodes
    differ. Naming a line has a cost, after which its edges are cheap: straight borders are short to describe.
    The exposure of ``cells`` is in expected events, so that the overall rate is 1.
    """

    graph: Graph
    positions: Ints
    sample_size: float

    @cached_property
    def region_cost(self) -> float:
        return float(np.log(max(self.sample_size, 1.0)) + np.log(self.graph.n) / 2)

    @cached_property
    def _span(self) -> int:
        return int(self.positions.max()) + 1

    @cached_property
    def _n_lines(self) -> int:
        return len(self.positions) * self._span

    @cached_property
    def _line(self) -> Ints:
        first, second = self.positions[:, self.graph.low], self.positions[:, self.graph.high]
        axis = np.argmax(np.abs(first - second), axis=0)
        return axis * self._span + np.minimum(first, second)[axis, np.arange(len(axis))]

    @cached_property
    def _naming_costs(self) -> Floats:
        """Part of it grows with the line's length, or a few scattered edges would make a long line cheap."""
        full_length = sum_by(self._line, self.graph.weight, self._n_lines)
        return 2 * np.log(max(int(np.count_nonzero(full_length)), 2)) + _LINE_EDGE_COST * full_length

    def _line_costs(self, length: Floats, lines: Ints | slice = slice(None)) -> Floats:
        return np.minimum(_EDGE_COST * length, self._naming_costs[lines] + _LINE_BORDER_COST * length)

    def _lengths(self, label: Ints) -> Floats:
        return sum_by(
            self._line, self.graph.weight * (label[self.graph.low] != label[self.graph.high]), self._n_lines
        )

    def cost(self, label: Ints, regions: Rows) -> float:
        """``regions`` are the cells merged by ``label``."""
        heights = _height_cost(regions.events, regions.exposure)
        borders = self._line_costs(self._lengths(label))
        return float(regions.n * self.region_cost + heights.sum() + borders.sum())

    def length(self, label: Ints, cells: Rows) -> float:
        regions = cells.merged(label)
        return float(_misfit(regions.events, regions.exposure).sum()) + self.cost(label, regions)

    def prices(self, label: Ints) -> Floats:
        """The cost of cutting each edge, if the lines that are now worth naming stay named."""
        length = self._lengths(label)
        is_named = self._line_costs(length) < _EDGE_COST * length
        return self.graph.weight * np.where(is_named, _LINE_BORDER_COST, _EDGE_COST)[self._line]

    def merged(self, label: Ints, cells: Rows) -> Ints:
        """Merge neighbours while that pays. Each round joins the pairs that are each other's best choice."""
        graph, regions = self.graph, cells.merged(label)
        border = label[graph.low] != label[graph.high]
        first, second = label[graph.low[border]], label[graph.high[border]]
        line, weight = self._line[border], graph.weight[border]
        joined: Ints = np.arange(regions.n)
        while len(line):
            n = regions.n
            pairs, pair = distinct(np.minimum(first, second) * n + np.maximum(first, second), n * n)
            pieces, piece = distinct(pair * self._n_lines + line, len(pairs) * self._n_lines)
            lines = pieces % self._n_lines
            length = sum_by(line, weight, self._n_lines)[lines]
            saving = self._line_costs(length, lines) - self._line_costs(
                length - sum_by(piece, weight, 0), lines
            )
            low, high = np.divmod(pairs, n)
            events, exposure = regions.events, regions.exposure
            alone = _level_cost(events, exposure)
            gain = self.region_cost + sum_by(pieces // self._n_lines, saving, 0) + alone[low] + alone[high]
            gain -= _level_cost(events[low] + events[high], exposure[low] + exposure[high])
            if gain.max() <= 0:
                break
            rank, best = np.argsort(np.argsort(gain, kind="stable")), np.full(n, -1)
            np.maximum.at(best, np.append(low, high), np.tile(rank, 2))
            step = Graph(n, low, high, gain).components(
                (gain > 0) & (best[low] == rank) & (best[high] == rank)
            )
            regions, joined, first, second = regions.merged(step), step[joined], step[first], step[second]
            first, second, line, weight = (x[first != second] for x in (first, second, line, weight))
        return joined[label]

    def split(self, label: Ints, cells: Rows) -> Ints:
        """Cut each region along its best line, or its best two around a narrow band, where that pays."""
        graph, count, span = self.graph, int(label.max()) + 1, self._span
        inside, length = label[graph.low] == label[graph.high], self._lengths(label)
        regions = cells.merged(label)
        whole = _level_cost(regions.events, regions.exposure)
        best, is_taken = np.zeros(count), np.zeros(graph.n, dtype=bool)
        for axis, position in enumerate(self.positions):
            # A strip is the part of one region at one position; a region's strips are consecutive.
            strips, strip = distinct(label * span + position, count * span)
            region, place = strips // span, np.arange(len(strips))
            start, end = np.searchsorted(region, region), np.searchsorted(region, region, side="right")
            events, exposure = (
                np.append(0, np.cumsum(sum_by(strip, x, 0))) for x in (cells.events, cells.exposure)
            )
            crossing = inside & (self._line // span == axis)
            nearer = np.minimum(strip[graph.low[crossing]], strip[graph.high[crossing]])
            lines = axis * span + strips % span
            present = length[lines]
            cut = self._line_costs(present + sum_by(nearer, graph.weight[crossing], len(strips)), lines)
            cut += self.region_cost - self._line_costs(present, lines)
            for width in (0, *_BAND_WIDTHS):
                first = np.maximum(place + 1 - width, start) if width else start
                edges = [start, first, place + 1, end]
                gain = whole[region] - cut - np.where(first > start, cut[first - 1], 0.0)
                gain -= _level_cost(np.diff(events[edges], axis=0), np.diff(exposure[edges], axis=0)).sum(
                    axis=0
                )
                better = np.flatnonzero((gain > best[region]) & (place + 1 < end))
                if len(better):
                    np.maximum.at(best, region[better], gain[better])
                    winner, better = np.full(count, -1), better[gain[better] == best[region[better]]]
                    winner[region[better]] = better
                    last = winner[label]
                    is_taken = np.where(last >= 0, (first[last] <= strip) & (strip <= last), is_taken)
        return graph.regions(2 * label + is_taken) if is_taken.any() else label


def _misfit(events: Floats, exposure: Floats) -> Floats:
    """-2 log-likelihood of one constant rate, less the terms that no partition changes."""
    events = np.maximum(events, 0)
    return -2 * xlogy(events, events / np.maximum(exposure, 1e-100))


def _height_cost(events: Floats, exposure: Floats) -> Floats:
    """An event in a sliver of exposure gains 2 log(rate) as a region of its own. This takes that back."""
    return _HEIGHT_COST * np.log(np.maximum(events / np.maximum(exposure, 1e-100), 1))


def _level_cost(events: Floats, exposure: Floats) -> Floats:
    return _misfit(events, exposure) + _height_cost(events, exposure)
