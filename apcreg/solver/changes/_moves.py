"""Adding, moving, splitting and joining changes, at fixed weights and variances."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from itertools import islice

import numpy as np

from apcreg._typing import Floats
from apcreg.solver.changes._ages import best_flat, best_profile
from apcreg.solver.changes._change import Change, Window
from apcreg.solver.changes._evidence import Background, Evidence
from apcreg.solver.changes._rivals import Rivals
from apcreg.solver.changes._scan import Scan

# The scan's wide age groups may miss this much of a gain.
_SCAN_SLACK = 6.0
# So many of the scan's best windows are looked at age by age before one is chosen.
_NOMINEES = 3
# A move must gain this much, or the search would go on for the sake of rounding.
_LEAST_GAIN = 1.0
# A change may move this many times in one go, and be joined to one that is this near.
_REACH = 2
# A profile over fewer ages than this is not a curve.
_FEWEST_AGES_OF_A_PROFILE = 3


class Moves:
    """Each method takes a set of changes and returns one that is no worse."""

    def __init__(self, background: Background, refused: set[Window], scanned: Mapping[int, Floats]) -> None:
        """``scanned`` holds the information of earlier scans that still serve, by timeline."""
        self._layout = background.layout
        self._refused = refused
        timelines = enumerate(self._layout.timelines)
        self.scans: dict[int, Scan] = {
            number: Scan(background, number, scanned.get(number))
            for number, own in timelines
            if len(own.windows)
        }

    def add(self, evidence: Evidence, most: int, among: list[Window] | None = None) -> Evidence:
        """Add the best change, again and again, while one gains more than it costs."""
        spent: set[Window] = set()
        nominees = list(self.nominees(evidence, among, -_SCAN_SLACK))
        while nominees and len(evidence.columns) < most:
            looked_at, nominees = nominees[:_NOMINEES], nominees[_NOMINEES:]
            gain, change = self.best_in(evidence, looked_at)
            if change is None or gain <= 0:
                spent.update(looked_at)
                continue
            larger = evidence.plus(change)
            if not _beats_drift(larger, evidence):
                self.refuse(change.window)
                nominees = [window for window in looked_at + nominees if window not in self._refused]
                continue
            evidence = larger
            nominees = [own for own in self.nominees(evidence, among, -_SCAN_SLACK) if own not in spent]
        return evidence

    def refuse(self, window: Window) -> None:
        """Bar the window, and the long ones around it in which the same misfit would be found again."""
        self._refused.add(window)
        if window.stop - window.start > 1:
            for other in self.scans[window.timeline].near(window, _REACH):
                if other.lasts == window.lasts and _is_alike(other, window):
                    self._refused.add(other)

    def revise(self, evidence: Evidence, changes: Collection[Change], most: int) -> Evidence:
        """Try other places for each of the changes, given all the others."""
        for change in changes:
            if change not in evidence.changes:
                continue
            best = max(
                self._revisions(evidence, change, most), key=lambda other: other.value, default=evidence
            )
            if best.value > evidence.value + _LEAST_GAIN:
                evidence = best
        return evidence

    def nominees(self, evidence: Evidence, among: list[Window] | None, least: float) -> Iterator[Window]:
        """The windows whose gain in the scan exceeds their cost by ``least``, best first."""
        barred = {*self._refused, *(change.window for change in evidence.changes)}
        ranked: list[tuple[float, Window]] = []
        for scan in self.scans.values():
            chosen = ~scan.marked(barred) if among is None else scan.marked(among) & ~scan.marked(barred)
            if chosen.any():
                gains = scan.gains(evidence, chosen, least)
                numbers = np.flatnonzero(chosen)[gains > least]
                ranked += zip(gains[gains > least], (scan.windows[number] for number in numbers), strict=True)
        ranked.sort(reverse=True)
        return (window for _, window in ranked if self._free_ages(evidence, window))

    def best_in(self, evidence: Evidence, windows: list[Window]) -> tuple[float, Change | None]:
        """The best change in any of the windows, and its gain less its cost."""
        options = [option for window in windows for option in self._options(evidence, window)]
        return max(options, default=(-np.inf, None))

    def _options(self, evidence: Evidence, window: Window) -> Iterator[tuple[float, Change]]:
        """The best flat change and the best profile in each range of ages that other changes leave free."""
        layout = self._layout
        scores = evidence.by_age(window)
        cost = float(layout.window_cost(*window))
        exposed_below = np.append(0, scores.exposed[0].cumsum())
        enough = exposed_below - exposed_below[:, None] >= layout.timelines[window.timeline].fewest_ages

        def widened(low: int, high: int, spread: float) -> Change:
            """A limit that leaves out no exposure is no limit."""
            low = low if exposed_below[low] else 0
            high = high if exposed_below[high] < exposed_below[-1] else layout.n_ages
            return Change(window, low, high, spread)

        for first, last in self._free_ages(evidence, window):
            allowed = np.zeros_like(enough)
            allowed[first : last + 1, first : last + 1] = enough[first : last + 1, first : last + 1]
            if not allowed.any():
                continue
            flat = best_flat(scores, layout.limit_cost, allowed)
            yield float(flat.gain[0]) - cost, widened(int(flat.low[0]), int(flat.high[0]), 0.0)

            exposed = first + np.flatnonzero(scores.exposed[0, first:last])
            gain, low, high, spread = best_profile(scores, layout.profile_shapes, exposed[0], exposed[-1] + 1)
            if exposed_below[high] - exposed_below[low] >= _FEWEST_AGES_OF_A_PROFILE:
                yield gain - cost - layout.profile_cost, widened(low, high, spread)

    def _free_ages(self, evidence: Evidence, window: Window) -> list[tuple[int, int]]:
        """Changes at the same time may not share an age: they would be one event in two rows."""
        free = np.ones(self._layout.n_ages, dtype=int)
        for change in (*evidence.changes, *self._layout.taken):
            if change.window.clashes(window):
                free[change.low : change.high] = 0
        edges = np.flatnonzero(np.diff(free, prepend=0, append=0))
        return [(low, high) for low, high in edges.reshape(-1, 2).tolist()]

    def _revisions(self, evidence: Evidence, change: Change, most: int) -> Iterator[Evidence]:
        """The change moved; joined with each neighbour; and with its first or last time split off."""
        window = change.window
        near = self.scans[window.timeline].near(window, _REACH)
        others = evidence.without([change])
        yield from self._replaced(others, near, change)
        for neighbour in others.changes:
            if neighbour.window in near:
                yield from self._replaced(others.without([neighbour]), near, change)
        if window.lasts or window.stop - window.start < 2:
            return
        for start in (window.start, window.stop - 1):
            piece = Window(window.timeline, start, start + 1)
            for begun in self._replaced(others, [piece], change):
                yield self.add(begun, min(most, len(begun.columns) + 2), near)

    def _replaced(self, others: Evidence, among: list[Window], removed: Change) -> Iterator[Evidence]:
        _, change = self.best_in(others, list(islice(self.nominees(others, among, -np.inf), _NOMINEES - 1)))
        if change is not None and change != removed:
            larger = others.plus(change)
            if _beats_drift(larger, others):
                yield larger


def _is_alike(other: Window, window: Window) -> bool:
    if window.lasts:
        return True
    shared = min(other.stop, window.stop) - max(other.start, window.start)
    return 2 * shared > max(other.stop - other.start, window.stop - window.start)


def _beats_drift(larger: Evidence, smaller: Evidence) -> bool:
    """Whether the last change is clear, and pays its cost although its ages may drift.

    This cannot wait until all are in: each tread of a staircase is abrupt, given the others.
    """
    change = larger.changes[-1]
    rivals = Rivals(larger, change)
    if not rivals.is_clear():
        return False
    if change.window.stop - change.window.start == 1:
        return True
    statistic, charge = larger.gain_over(smaller)
    return statistic < charge or rivals.beats_drift(statistic)
