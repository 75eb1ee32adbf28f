"""What a change is: a window of time, a range of ages, and perhaps a smooth profile over them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from apcreg._typing import Floats, Ints, Mask
from apcreg.solver.mixed._terms import Fixed

# The ``stop`` of a window that does not end.
FOREVER = 10**9
# A log ratio has prior standard deviation 3. That only keeps it finite where a change has no events.
LEVEL_PRECISION = 1 / 3**2
# Costs are in units of -2 log likelihood. These two are the lowest at which at most about 1 smooth table in
# 50 gets a change; `benchmarks/trend.py --tuning` shows that rate, and the changes missed for it.
_BASE_COST = 6.5
_COST_OF_A_LIMIT = 1.75  # times log(ages)
# A shape that moves the log ratio by less than this share of the profile's spread is left out.
_SMALLEST_SHAPE = 0.1


class Window(NamedTuple):
    """The times from ``start`` to just before ``stop``, on one of the timelines."""

    timeline: int
    start: int
    stop: int

    @property
    def lasts(self) -> bool:
        return self.stop == FOREVER

    def clashes(self, other: Window) -> bool:
        """Whether changes in the two windows would be one event, if they shared an age."""
        if self.timeline != other.timeline or self.lasts != other.lasts:
            return False
        if self.lasts:
            return self.start == other.start
        return self.start < other.stop and other.start < self.stop


class Change(NamedTuple):
    """A log ratio at the ages from ``low`` to just before ``high``.

    It is a level plus a Gaussian process in age with standard deviation ``spread``, which is 0 if it is flat.
    """

    window: Window
    low: int
    high: int
    spread: float = 0.0


def age_shapes(change: Change, profile_shapes: Floats, smallest: float) -> Floats:
    """Ages x coefficients. The first is the level, and the others have the prior variance 1."""
    level = np.ones((len(profile_shapes), 1))
    if not change.spread:
        return level
    # Few of the shapes differ within a range of ages: keep the directions that do.
    inside = profile_shapes[change.low : change.high]
    centre = inside.mean(axis=0)
    _, sizes, directions = np.linalg.svd(inside - centre, full_matrices=False)
    kept = directions[sizes > smallest]
    return np.hstack([level, change.spread * (profile_shapes - centre) @ kept.T])


class Timeline(NamedTuple):
    """An axis along which changes happen: the time of each row, and the windows to try."""

    time: Ints
    n_times: int
    windows: Ints  # windows x (start, stop)
    age_groups: Ints  # the edges of the wider ages on which all windows are scanned
    fewest_ages: int


@dataclass(frozen=True, eq=False)
class Layout:
    """Where each row lies, and so which changes there can be and what it costs to name one."""

    timelines: list[Timeline]
    age: Ints
    profile_shapes: Floats  # ages x shapes, whose sum with independent weights has variance 1
    taken: Sequence[Change] = ()  # by events that are part of the background

    @property
    def n_ages(self) -> int:
        return len(self.profile_shapes)

    def in_window(self, window: Window) -> Mask:
        time = self.timelines[window.timeline].time
        return (time >= window.start) & (time < window.stop)

    def rows(self, change: Change) -> Mask:
        return self.in_window(change.window) & (self.age >= change.low) & (self.age < change.high)

    def shapes(self, change: Change) -> Floats:
        return age_shapes(change, self.profile_shapes, _SMALLEST_SHAPE)

    def design(self, change: Change, shapes: Floats) -> sparse.csr_array:
        """Rows x coefficients, for a change whose coefficients have these ``shapes`` in age."""
        rows = self.rows(change)
        values = shapes[self.age[rows]]
        width = values.shape[1]
        starts = width * np.append(0, np.cumsum(rows))
        places = np.tile(np.arange(width), len(values))
        return sparse.csr_array((values.ravel(), places, starts), shape=(len(rows), width))

    def columns(self, change: Change) -> Fixed:
        shapes = self.shapes(change)
        precision = np.append(LEVEL_PRECISION, np.ones(shapes.shape[1] - 1))
        return Fixed(str(change), self.design(change, shapes), precision)

    def window_cost(self, timeline: int, start: Ints | int, stop: Ints | int) -> Floats:
        """Naming the time costs 2 log(times), and a length of k times 3 log(k) more."""
        windows = self.timelines[timeline].windows
        shortest = np.diff(windows).min()
        length = np.where(stop == FOREVER, 1, np.subtract(stop, start) - shortest + 1)
        return _BASE_COST + 2 * np.log(self._n_times) + 3 * np.log(length)

    @cached_property
    def limit_cost(self) -> float:
        """Of an age limit that leaves out ages with exposure."""
        return _COST_OF_A_LIMIT * float(np.log(max(self.n_ages, 2)))

    @property
    def profile_cost(self) -> float:
        """A profile pays for two age limits, wherever they lie, and for its spread."""
        return 2 * self.limit_cost + 2

    def cost(self, change: Change) -> float:
        of_window = float(self.window_cost(*change.window))
        if change.spread:
            return of_window + self.profile_cost
        inner_limits = (change.low > 0) + (change.high < self.n_ages)
        return of_window + inner_limits * self.limit_cost

    @cached_property
    def _n_times(self) -> int:
        return sum(timeline.n_times for timeline in self.timelines)
