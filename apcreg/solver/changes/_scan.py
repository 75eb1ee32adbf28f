"""The gain of a change in every window, on wide age groups. It nominates windows for a closer look."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from weakref import WeakKeyDictionary

import numpy as np

from apcreg._typing import Floats, Mask
from apcreg.solver.changes._ages import Scores, best_flat, profile_bounds, profile_gains, with_level
from apcreg.solver.changes._change import FOREVER, Window
from apcreg.solver.changes._evidence import Background, ChangeColumns, Evidence, members
from apcreg.solver.mixed._information import CHUNK_ENTRIES, Whitened
from apcreg.solver.mixed._terms import scaled_entries


class Scan:
    """The scores and information of each age group in each window, before any change is allowed for."""

    def __init__(self, background: Background, number: int, information: Floats | None = None) -> None:
        """The ``information`` is costly, so that of a scan at nearly the same variances may be given."""
        self._background = background
        layout = background.layout
        timeline = layout.timelines[number]
        self.windows = [Window(number, *limits) for limits in timeline.windows.tolist()]
        self._numbers = {window: number for number, window in enumerate(self.windows)}
        self._start, stop = timeline.windows.T
        self._stop = np.minimum(stop, timeline.n_times)
        self._lasts = stop == FOREVER
        self._cost = layout.window_cost(number, self._start, stop)

        edges = timeline.age_groups
        self._n_times = timeline.n_times
        self._n_groups = len(edges) - 1
        group = np.searchsorted(edges, layout.age, side="right") - 1
        rows = np.arange(len(group))
        self._atoms = members(
            timeline.time * self._n_groups + group, rows, self._n_times * self._n_groups, len(rows)
        )
        mean_shapes = np.add.reduceat(layout.profile_shapes, edges[:-1]) / np.diff(edges)[:, None]
        self._shapes = with_level(_fewest_columns(mean_shapes))
        self._ranges = np.triu(np.ones((len(edges), len(edges)), dtype=bool), 1)

        everything = np.ones(len(self.windows), dtype=bool)
        weights = self._in_windows(self._cumulative(background.weights), everything)[:, :, 0]
        exposed = self._in_windows(self._cumulative(1.0 * (background.weights > 0)), everything)[:, :, 0] > 0
        score = self._in_windows(self._cumulative(background.residual), everything)[:, :, 0]
        if information is None:
            information = weights[:, :, None] * np.eye(self._n_groups) - self._taken_by_background()
        self.information = information
        self._scores = Scores(score, self.information, exposed)
        self._of_change: WeakKeyDictionary[ChangeColumns, Floats] = WeakKeyDictionary()

    def marked(self, windows: Iterable[Window]) -> Mask:
        """Which of its windows are among these."""
        marks = np.zeros(len(self.windows), dtype=bool)
        marks[[self._numbers[window] for window in windows if window in self._numbers]] = True
        return marks

    def near(self, window: Window, reach: int) -> list[Window]:
        """Those with at most so many times between them and ``window``. One that lasts is at its start."""
        ends = np.where(self._lasts, self._start, self._stop)
        end = window.start if window.lasts else window.stop
        gaps = np.maximum(self._start - end, window.start - ends)
        return [self.windows[number] for number in np.flatnonzero(gaps <= reach)]

    def gains(self, evidence: Evidence, chosen: Mask, least: float = -np.inf) -> Floats:
        """The gain less the cost of the best change in each chosen window, given the changes so far.

        Those under ``least`` may be understated.
        """
        layout = self._background.layout
        for columns in evidence.columns:
            if columns not in self._of_change:
                self._of_change[columns] = self._cumulative(columns.weighted_remainder)
        cross = [self._in_windows(self._of_change[columns], chosen) for columns in evidence.columns]
        score, information, exposed = self._scores
        scores = evidence.given(Scores(score[chosen], information[chosen], exposed[chosen]), cross)
        cost = self._cost[chosen]
        gains = best_flat(scores, layout.limit_cost, self._ranges).gain - cost
        if self._shapes.shape[1] > 1:
            cost = cost + layout.profile_cost
            score = scores.score @ self._shapes
            information = self._shapes.T @ scores.information @ self._shapes
            may_win = profile_bounds(score, information) - cost > np.maximum(gains, least)
            of_profile, _ = profile_gains(score[may_win], information[may_win])
            gains[may_win] = np.maximum(gains[may_win], of_profile - cost[may_win])
        return gains

    def _cumulative(self, values: Floats) -> Floats:
        """The sums of values of the rows up to each time, as times x age groups x columns."""
        sums = (self._atoms @ values).reshape(self._n_times, self._n_groups, -1)
        return np.concatenate([np.zeros_like(sums[:1]), sums.cumsum(axis=0)])

    def _in_windows(self, cumulative: Floats, chosen: Mask) -> Floats:
        return cumulative[self._stop[chosen]] - cumulative[self._start[chosen]]

    def _taken_by_background(self) -> Floats:
        """F'WZ inv(H) Z'WF of each window. Going back in time, only the next few times are kept."""
        groups, size = self._n_groups, self._background.information.terms.size
        taken = np.zeros((len(self.windows), groups, groups))
        longest = int((self._stop - self._start)[~self._lasts].max(initial=1))
        ahead = np.zeros((longest, groups, size))  # time t is at t modulo longest
        tail = np.zeros((groups, size))
        of_length = np.zeros((longest + 1, groups, groups))  # of the windows that start at the present time
        first = size
        for time, (white, starts) in self._white_atoms():
            first = min(first, starts.min())
            ahead[time % longest, :, first:] = white[:, first:]
            products = ahead.reshape(-1, size)[:, first:] @ white[:, first:].T
            by_lag = np.roll(products.reshape(longest, groups, groups), -time, axis=0)
            # A window is its first time and a shorter window that starts one time later.
            between = by_lag.cumsum(axis=0)
            of_length[1:] = of_length[:-1] + between + between.transpose(0, 2, 1) - by_lag[0]
            short = (self._start == time) & ~self._lasts
            taken[short] = of_length[self._stop[short] - time]
            if self._lasts.any():
                tail[:, first:] += white[:, first:]
                taken[(self._start == time) & self._lasts] = tail[:, first:] @ tail[:, first:].T
        return taken

    def _white_atoms(self) -> Iterator[tuple[int, Whitened]]:
        """From the last time to the first, the whitened Z'WF of its age groups."""
        information = self._background.information
        weighted = scaled_entries(self._atoms, self._background.weights)
        at_once = max(CHUNK_ENTRIES // 4 // (self._n_groups * information.terms.size), 1)
        for stop in range(self._n_times, 0, -at_once):
            start = max(stop - at_once, 0)
            white = information.whiten_sums(weighted[start * self._n_groups : stop * self._n_groups])
            for time in reversed(range(start, stop)):
                own = slice((time - start) * self._n_groups, (time - start + 1) * self._n_groups)
                yield time, Whitened(white.rows[own], white.starts[own])


def _fewest_columns(shapes: Floats) -> Floats:
    """Shapes with about the same covariance, less a level, in as few columns as that takes."""
    vectors, sizes, _ = np.linalg.svd(shapes - shapes.mean(axis=0), full_matrices=False)
    kept = sizes > max(0.1 * sizes.max(initial=0.0), 1e-8)
    return vectors[:, kept] * sizes[kept]
