"""Minimum description length: partitions of the path, improved by cuts, merges and splits."""

from collections.abc import Sequence

import numpy as np

from apcreg._typing import Floats, Ints
from apcreg.solver._estimate import Estimate
from apcreg.solver._poisson import deviance
from apcreg.solver._rows import Rows
from apcreg.solver.regions._cuts import Expansion
from apcreg.solver.regions._description import Description
from apcreg.solver.regions._refit import refit

_STARTS = 2
_FINER = 3
_LEAST_GAIN = 1e-3


def _cells(estimate: Estimate, rows: Rows, scale: float) -> Rows:
    """Counts by node, on the scale of the dispersion, with the design in the exposure."""
    if rows.width:
        silent = (estimate.mean(rows) == 0) & np.isfinite(estimate.eta)[estimate.label[rows.node]]
        rows = rows.reduced(silent, np.ones(rows.width, dtype=bool)).offset_by(estimate.beta)
    events = rows.events / scale
    return Rows.plain(events, rows.exposure * (events.sum() / max(rows.exposure.sum(), 1e-300)))


def partition_cost(estimate: Estimate, rows: Rows, description: Description, scale: float) -> float:
    return description.cost(estimate.label, _cells(estimate, rows, scale).merged(estimate.label))


def refine(
    path: Sequence[Estimate], lengths: Floats, rows: Rows, description: Description, scale: float
) -> Estimate:
    """The best local minimum from a few members of the path."""
    firsts = [k for k in range(len(path)) if k == 0 or path[k].size != path[k - 1].size]
    ranked = sorted(firsts, key=lambda k: lengths[k])
    # The coarsest member is split from the top down, and a fine one is merged from the bottom up.
    fine = max((k for k in firsts if path[k].size >= _FINER * path[ranked[0]].size), default=firsts[0])
    search = _Search(rows, description, scale)
    found = [search.descend(path[k]) for k in dict.fromkeys([*ranked[:_STARTS], fine, firsts[-1]])]
    return min(found, key=lambda result: round(result[0], 4))[1]


class _Search:
    def __init__(self, rows: Rows, description: Description, scale: float) -> None:
        self._rows, self._description, self._scale = rows, description, scale
        self._expand = Expansion(description.graph)

    def descend(self, estimate: Estimate) -> tuple[float, Estimate]:
        """Each round moves borders with the coefficients held, and then refits those."""
        length, cells = self._measured(estimate)
        while (label := self._improved(estimate.label.astype(np.intp), cells)) is not None:
            trial = refit(self._rows, label, estimate.beta)
            # Rows fitted at 0 are hidden from the moves, so only the refit shows whether they gained.
            shorter, cells = self._measured(trial)
            if shorter > length - _LEAST_GAIN / 2:
                break
            estimate, length = trial, shorter
        return length, estimate

    def _measured(self, estimate: Estimate) -> tuple[float, Rows]:
        """The description length of a fit, and the cells on which to move its borders."""
        rows, label = self._rows, estimate.label
        cells = _cells(estimate, rows, self._scale)
        misfit = deviance(rows.events, estimate.mean(rows)) / self._scale
        return misfit + self._description.cost(label, cells.merged(label)), cells

    def _improved(self, label: Ints, cells: Rows) -> Ints | None:
        description, graph = self._description, self._description.graph

        def expanded(label: Ints) -> Ints:
            moved = self._expand(label, cells.events, cells.exposure, description.prices(label))
            return label if moved is label else graph.regions(moved)

        start, length = label, description.length(label, cells)
        for move in (expanded, lambda label: description.split(label, cells)):
            moved = move(label)
            if moved is label and move is not expanded:
                continue
            # A move can leave slivers, so it is judged after the merges that follow.
            moved = description.merged(moved, cells)
            if (trial := description.length(moved, cells)) < length - _LEAST_GAIN:
                label, length = moved, trial
        return None if label is start else label
