"""The changes that one unit has and the rest of its family has not.

A change is a flat log ratio f in a window of time and a range of ages. With its smooth deviation integrated
out, unit g has the score b_g = f'Q_g z_g and the information i_g = f'Q_g f (see ``changes/_evidence.py``).
A change that all units have must not count, so the statistic is that of the contrast with the family:

    (b_g - i_g sum(b) / sum(i))^2 / (i_g - i_g^2 / sum(i)).

It must pay the cost of naming the change, and 2 log(units) for naming the unit. The steps of a round:

1. Scan all windows on a few age groups, and nominate each unit's best.
2. Find the ages of each nominee, of which only the strongest in any one window stays.
3. Fit again, and drop the changes that no longer pay.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from apcreg._typing import Floats, Ints, Mask
from apcreg.solver.changes._change import Change, Layout, Window
from apcreg.solver.shared._blocks import UnitBlock, WorkingPanel
from apcreg.solver.shared._reml import DeviationFit, Panel, fit_deviations, working_panel

_MOST_ROUNDS = 4
_MOST_A_ROUND = 10
# By timeline: periods, cohorts.
_AGE_GROUPS = (6, 3)
# Wide age groups blur a change, so one that falls short of its cost by this much gets a closer look.
_NEAR_MISS = 4.0
# Among few units a change inflates the variances and then looks like them. So the best one is tried if it
# falls short by at most this much over the number of units.
_HIDDEN = 28.0
# Beside a line, the whole has a trend that is so many times as variable as a guessed deviation.
_WIDER_TREND = 4.0
_TINY = 1e-12


class UnitChange(NamedTuple):
    unit: int
    change: Change


class _Features(NamedTuple):
    """Some windows of one timeline, each with every range between some edges of age."""

    timeline: int
    windows: Ints
    edges: Ints

    @property
    def ranges(self) -> tuple[Ints, Ints]:
        low, high = np.triu_indices(len(self.edges), 1)
        return low, high

    def change(self, number: int) -> Change:
        low, high = self.ranges
        window, ages = divmod(number, len(low))
        limits = self.edges[[low[ages], high[ages]]].tolist()
        return Change(Window(self.timeline, *self.windows[window].tolist()), *limits)

    def costs(self, layout: Layout) -> Floats:
        low, high = (self.edges[side] for side in self.ranges)
        of_ages = layout.limit_cost * (1 * (low > 0) + (high < layout.n_ages))
        return np.add.outer(layout.window_cost(self.timeline, *self.windows.T), of_ages).ravel()

    def sums(self, layout: Layout, values: Floats) -> Floats:
        """The sums of cells x columns in each window and under each edge, as windows x edges x columns."""
        timeline = layout.timelines[self.timeline]
        group = np.searchsorted(self.edges, layout.age, side="right")
        shape = (timeline.n_times + 1, len(self.edges))
        places = np.ravel_multi_index((timeline.time + 1, group), shape)
        cells = np.arange(len(places))
        adding = sparse.csr_array((np.ones(len(cells)), (places, cells)), (np.prod(shape), len(cells)))
        before = (adding @ values).reshape(*shape, -1).cumsum(axis=0).cumsum(axis=1)
        return before[np.minimum(self.windows[:, 1], timeline.n_times)] - before[self.windows[:, 0]]


def with_changes(panel: Panel, layout: Layout, changes: list[UnitChange]) -> Panel:
    columns = [layout.rows(own.change) for own in changes]
    design = np.column_stack([panel.design[:, : len(panel.component)], *columns])
    return replace(panel, design=design, changed_unit=np.array([own.unit for own in changes], dtype=np.intp))


def find_unit_changes(
    panel: Panel, fit: DeviationFit, layout: Layout, log_hazard: Floats, n_jobs: int | None
) -> tuple[list[UnitChange], DeviationFit]:
    """``panel`` has no changes yet. ``log_hazard`` is that of each unit without its deviation."""
    changes: list[UnitChange] = []
    tried: set[tuple[int, Window]] = set()
    n_smooth = len(panel.component)
    for _ in range(_MOST_ROUNDS):
        nominees = _nominees(panel, fit, layout, log_hazard, n_jobs)  # 1. and 2.
        new = [own for own in nominees if (own.unit, own.change.window) not in tried]
        if not new:
            break
        tried |= {(own.unit, own.change.window) for own in new}
        fit = fit.with_columns(np.arange(n_smooth + len(changes)), len(new))
        changes = changes + new
        panel = with_changes(panel, layout, changes)
        fit = fit_deviations(panel, fit, n_jobs)  # 3.
        paying = np.flatnonzero(_margins(panel, fit, layout, changes) > 0)
        if len(paying) < len(changes):
            changes = [changes[number] for number in paying]
            panel = with_changes(panel, layout, changes)
            fit = fit.with_columns(np.append(np.arange(n_smooth), n_smooth + paying), 0)
            fit = fit_deviations(panel, fit, n_jobs)
    return changes, fit


def _margins(panel: Panel, fit: DeviationFit, layout: Layout, changes: list[UnitChange]) -> Floats:
    """The likelihood ratio of each change less its cost, from Wald's statistic as a squared t."""
    df = layout.timelines[0].n_times * (len(panel.family) - len(np.unique(panel.family)))
    working = working_panel(panel, fit)
    means = working.family_means()
    margins = []
    for column, (unit, change) in enumerate(changes, len(panel.component)):
        variance = working.block(unit).own_covariance(means[panel.family[unit]])[column, column]
        statistic = fit.own[unit, column] ** 2 / variance
        margins.append((df + 1) * np.log1p(statistic / df) - layout.cost(change))
    return np.array(margins) - 2 * np.log(len(panel.family))


def _nominees(
    panel: Panel, fit: DeviationFit, layout: Layout, log_hazard: Floats, n_jobs: int | None
) -> list[UnitChange]:
    working = working_panel(panel, fit)
    log_ratio = (fit.own + fit.of_family) @ panel.design.T
    residuals = replace(working, weighted_response=working.weighted_response - working.weights * log_ratio)
    scans = [
        _Features(number, timeline.windows, _fewer(timeline.age_groups, _AGE_GROUPS[number]))
        for number, timeline in enumerate(layout.timelines)
        if len(timeline.windows)
    ]
    if not scans:
        return []
    hidden = _HIDDEN / len(panel.family)
    scanned = _best(residuals, layout, scans, n_jobs)
    windows = list(dict.fromkeys(own.change.window for gain, own in scanned if gain > -_NEAR_MISS - hidden))
    if not windows:
        return []
    every_age = np.arange(layout.n_ages + 1)
    closer = [_Features(own.timeline, np.array([own[1:]]), every_age) for own in windows[:_MOST_A_ROUND]]

    chosen: list[UnitChange] = []
    for gain, own in _best(residuals, layout, closer, n_jobs):
        family = panel.family[own.unit]
        # One unit's change gives the others of its family an echo, which goes once it is fitted.
        is_echo = any(
            panel.family[other.unit] == family and np.any(layout.rows(other.change) & layout.rows(own.change))
            for other in chosen
        )
        if gain > (0.0 if chosen else -hidden) and not is_echo:
            chosen.append(_attributed(own, panel, working, layout, log_hazard))
    return chosen[:_MOST_A_ROUND]


def _fewer(edges: Ints, n_groups: int) -> Ints:
    return np.unique(edges[np.linspace(0, len(edges) - 1, n_groups + 1).round().astype(np.intp)])


def _best(
    residuals: WorkingPanel, layout: Layout, scans: list[_Features], n_jobs: int | None
) -> list[tuple[float, UnitChange]]:
    """Each unit's best change with its statistic less its cost, the strongest first."""
    pieces = residuals.in_pieces(partial(_scores, layout, scans), n_jobs)
    scores = [own for piece in pieces for own in piece]
    totals = np.zeros((residuals.family.max() + 1, *scores[0].shape))
    for family, own in zip(residuals.family, scores, strict=True):
        totals[family] += own
    costs = [scan.costs(layout) + 2 * np.log(len(scores)) for scan in scans]
    starts = np.cumsum([0, *map(len, costs)])
    cost = np.concatenate(costs)

    best = []
    for unit, (score, information, weight) in enumerate(scores):
        total_score, total_information, _ = totals[residuals.family[unit]]
        share = information / np.maximum(total_information, _TINY)
        contrast = score - share * total_score
        is_seen = (information > 1e-4 * weight) & (weight > _TINY) & (share < 1 - 1e-4)
        statistic = np.where(is_seen, contrast**2 / np.maximum(information * (1 - share), _TINY), 0.0)
        gains = statistic * _skew_factor(contrast / np.maximum(weight, _TINY)) - cost
        number = int(gains.argmax())
        scan = int(np.searchsorted(starts, number, side="right")) - 1
        best.append((float(gains[number]), UnitChange(unit, scans[scan].change(number - starts[scan]))))
    return sorted(best, key=lambda pair: -pair[0])


def _skew_factor(excess: Floats) -> Floats:
    """Poisson's deviance over Pearson's statistic, which is too generous to a rise in a few events."""
    rise = np.maximum(excess, 1e-3)
    return 2 * ((1 + rise) * np.log1p(rise) - rise) / rise**2


def _scores(layout: Layout, scans: list[_Features], residuals: WorkingPanel) -> list[Floats]:
    """For each unit, the score, the information and the weight of each feature, as three rows."""
    found = []
    for unit, weights in enumerate(residuals.weights):
        white = weights[:, None] * (residuals.design @ residuals.block(unit).root.T)
        values = np.column_stack([residuals.weighted_response[unit], weights, white])
        parts = []
        for scan in scans:
            low, high = scan.ranges
            sums = scan.sums(layout, values)
            score, weight = (sums[:, high, column] - sums[:, low, column] for column in (0, 1))
            products = sums[:, :, 2:] @ sums[:, :, 2:].transpose(0, 2, 1)
            taken = products[:, high, high] - 2 * products[:, low, high] + products[:, low, low]
            parts.append(np.array([score.ravel(), (weight - taken).ravel(), weight.ravel()]))
        found.append(np.hstack(parts).astype(np.float32))
    return found


def _attributed(
    own: UnitChange, panel: Panel, working: WorkingPanel, layout: Layout, log_hazard: Floats
) -> UnitChange:
    """Of two units, one's rise is the other's fall. It belongs to the one whose way the whole went."""
    rows = layout.rows(own.change)
    members = np.flatnonzero((panel.family == panel.family[own.unit]) & working.weights[:, rows].any(axis=1))
    if len(members) != 2:
        return own
    weights, response = working.weights[members], working.weighted_response[members]
    contrasts = [
        _level_in(rows, working.design, *arrays)
        for arrays in zip(weights, response, working.variances[members], strict=True)
    ]
    whole = weights.sum(axis=0)
    observed = np.sum(weights * log_hazard[members] + response, axis=0)
    by_age = np.bincount(layout.age, observed) / np.maximum(np.bincount(layout.age, whole), _TINY)
    time = layout.timelines[0].time
    background = np.column_stack([panel.design[:, : len(panel.component)], time / time.max(initial=1)])
    variances = np.append(_WIDER_TREND * panel.guess.variances[panel.component], 1.0)
    direction = _level_in(rows, background, whole, observed - whole * by_age[layout.age], variances)
    return own._replace(unit=int(members[np.argmax(np.sign(direction) * np.array(contrasts))]))


def _level_in(rows: Mask, design: Floats, weights: Floats, response: Floats, variances: Floats) -> float:
    """The estimate of a log ratio in these rows, beside smooth coefficients with these variances."""
    design = np.column_stack([design, rows])
    block = UnitBlock(design, weights, np.append(variances, 1.0))
    return float(block.covariance[-1] @ (response @ design))
