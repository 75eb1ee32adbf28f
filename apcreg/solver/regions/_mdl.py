"""The search for the partition with the minimum description length (MDL).

It minimizes  deviance / scale + the cost of describing the partition  (``_description``).

1. Start from four members of the adaptive ridge's path: the best two, a finer one and the coarsest.
2. Move the borders, by alpha-expansion (``_cuts``), then merge neighbours.
3. Split regions along a line or around a band, then merge neighbours.
4. Keep each of these moves if it shortens the description. Refit the covariates, and go back to 2 until
   neither does.
5. Return the shortest of the four local minima.

The paper chooses among the path's members by EBIC, and has no such search. The principle is Rissanen's
(1978), Modeling by shortest data description, Automatica 14.
"""

from collections.abc import Sequence

import numpy as np

from apcreg._parallel import tick
from apcreg._typing import Floats, Ints
from apcreg.solver._estimate import Estimate
from apcreg.solver._likelihood import Poisson
from apcreg.solver._rows import Rows
from apcreg.solver.regions._cuts import Expansion
from apcreg.solver.regions._description import Description
from apcreg.solver.regions._refit import refit

BEST_STARTS = 2
# The finer start has this many times the regions of the best.
_FINER = 3
# A smaller gain may be the rounding of the cuts' whole-number capacities.
_LEAST_GAIN = 1e-3


def partition_cost(estimate: Estimate, rows: Rows, description: Description, scale: float) -> float:
    return description.cost(estimate.label, _cells(estimate, rows, scale).merged(estimate.label))


def shortest_description(
    path: Sequence[Estimate], lengths: Floats, rows: Rows, description: Description, scale: float
) -> Estimate:
    """The best local minimum from a path whose members have the given description lengths."""
    search = _PartitionSearch(rows, description, scale)
    found = [search.descend(start) for start in _starts(path, lengths)]
    # 5. Rounding must not choose between starts that reach the same partition.
    return min(found, key=lambda result: round(result[0], 4))[1]


def _starts(path: Sequence[Estimate], lengths: Floats) -> list[Estimate]:
    """Step 1. The coarsest member is split from the top down, and a fine one is merged from the bottom up."""
    distinct = [k for k in range(len(path)) if k == 0 or path[k].size != path[k - 1].size]
    best = sorted(distinct, key=lambda k: lengths[k])[:BEST_STARTS]
    fine = max((k for k in distinct if path[k].size >= _FINER * path[best[0]].size), default=0)
    return [path[k] for k in dict.fromkeys([*best, fine, distinct[-1]])]


def _cells(estimate: Estimate, rows: Rows, scale: float) -> Rows:
    """Poisson counts by node, on the scale of the dispersion, with the covariates in the exposure."""
    events = rows.by_node(rows.likelihood.caused(estimate.log_hazard(rows))) / scale
    if rows.width:
        is_separated = (estimate.mean(rows) == 0) & np.isfinite(estimate.eta)[estimate.label[rows.node]]
        rows = rows.restricted(~is_separated, np.ones(rows.width, dtype=bool)).offset_by(estimate.beta)
    overall_rate = events.sum() / max(rows.exposure.sum(), 1e-300)
    return Rows.plain(Poisson(events, rows.exposure * overall_rate))


class _PartitionSearch:
    def __init__(self, rows: Rows, description: Description, scale: float) -> None:
        self._rows = rows
        self._description = description
        self._scale = scale
        self._expansion = Expansion(description.graph)
        self._moves: dict[bytes, Ints | None] = {}

    def descend(self, estimate: Estimate) -> tuple[float, Estimate]:
        """Step 4: a local minimum and its length."""
        length, cells = self._measured(estimate)
        while (label := self._improved(estimate.label.astype(np.intp), cells)) is not None:
            trial = refit(self._rows, label, estimate.beta)
            # Separated rows are hidden from the moves, so only the refit shows whether they gained.
            trial_length, cells = self._measured(trial)
            if trial_length > length - _LEAST_GAIN / 2:
                break
            estimate, length = trial, trial_length
        return length, estimate

    def _measured(self, estimate: Estimate) -> tuple[float, Rows]:
        """The description length of a fit, and the cells on which to move its borders."""
        cells = _cells(estimate, self._rows, self._scale)
        misfit = estimate.deviance(self._rows) / self._scale
        return misfit + self._description.cost(estimate.label, cells.merged(estimate.label)), cells

    def _improved(self, start: Ints, cells: Rows) -> Ints | None:
        """Steps 2 and 3, with the covariates held; None if neither gains."""
        if self._rows.width:
            return self._moved(start, cells)
        # Starts often meet, and without covariates all that follows is then the same.
        key = start.tobytes()
        if key not in self._moves:
            self._moves[key] = self._moved(start, cells)
        return self._moves[key]

    def _moved(self, start: Ints, cells: Rows) -> Ints | None:
        tick()
        label = start
        length = self._description.length(label, cells)
        for move in (self._expanded, self._split):
            moved = move(label, cells)
            if moved is label:
                continue
            moved_length = self._description.length(moved, cells)
            if moved_length < length - _LEAST_GAIN:
                label, length = moved, moved_length
        return None if label is start else label

    # A move can leave slivers, so it is judged after the merges that follow.

    def _expanded(self, label: Ints, cells: Rows) -> Ints:
        moved = self._expansion(label, cells.events, cells.exposure, self._description.prices(label))
        if moved is not label:
            moved = self._description.graph.regions(moved)
        return self._description.merged(moved, cells)

    def _split(self, label: Ints, cells: Rows) -> Ints:
        moved = self._description.split(label, cells)
        return label if moved is label else self._description.merged(moved, cells)
