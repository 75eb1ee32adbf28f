"""The terms by which the hazard leaves its trend: those that the search found, and those that are known."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from apcreg._typing import Floats
from apcreg.models.trend._specification import Component
from apcreg.solver.changes._change import FOREVER, Change, Layout
from apcreg.solver.mixed._terms import Effect, Fixed, Terms, scaled_rows


class Location(NamedTuple):
    """Where some rows lie, among the table's intervals and in calendar time."""

    layout: Layout
    start: Floats
    end: Floats


@dataclass(frozen=True, eq=False)
class Departure(ABC):
    """A block of coefficients that act in a window of time and a range of ages."""

    block: str
    change: Change
    shapes: Floats  # ages x shapes; the first is the level

    @abstractmethod
    def design(self, location: Location) -> sparse.csr_array:
        """Rows x coefficients."""

    def term(self, design: sparse.csr_array, level_precision: float) -> Fixed | Effect:
        return Fixed(self.block, design, np.append(level_precision, np.ones(design.shape[1] - 1)))

    @property
    def own_components(self) -> tuple[Component, ...]:
        """Those of its variances that REML chooses."""
        return ()


@dataclass(frozen=True, eq=False)
class FoundChange(Departure):
    """One ratio for each age, throughout its window."""

    is_clear: bool | None = None  # None if it was saved in format 2, which had no grades

    def design(self, location: Location) -> sparse.csr_array:
        return location.layout.design(self.change, self.shapes)

    def moved(self, start: int, stop: int) -> FoundChange:
        window = self.change.window._replace(start=start, stop=stop)
        return replace(self, change=self.change._replace(window=window))

    def lasting(self) -> FoundChange:
        return self.moved(self.change.window.start, FOREVER)


@dataclass(frozen=True, eq=False)
class KnownStep(Departure):
    """One coefficient, the full effect, of which each period has its share."""

    name: str
    start: float
    ramp: float
    widening: float = 1.0  # of its standard error, as the trend's variances are only estimates

    def design(self, location: Location) -> sparse.csr_array:
        years = location.end - location.start
        shares = (self._integral(location.end) - self._integral(location.start)) / years
        # A cell of the age-cohort plane lasts into the next period, so the shares alone say when it counts.
        always = self.change._replace(window=self.change.window._replace(start=0))
        return scaled_rows(location.layout.design(always, self.shapes), shares)

    def _integral(self, time: Floats) -> Floats:
        """Up to a time, of a share that is k / ramp in the k-th year, and at most 1."""
        ramp = max(self.ramp, 1.0)
        since = np.maximum(time - self.start, 0.0)
        rising = np.minimum(since, np.floor(ramp))
        years = np.floor(rising)
        return (years * (years + 1) / 2 + (rising - years) * (years + 1)) / ramp + since - rising


@dataclass(frozen=True, eq=False)
class KnownShock(Departure):
    """A level and a profile for each period of its window, whose variances REML chooses."""

    name: str
    shares: Floats  # of each period: how much of it the shock may fill
    components: tuple[Component, ...]  # of the levels and, if it has any, of the profiles
    is_pandemic: bool
    lasts: bool = False  # whether its last period's ratios go on

    def design(self, location: Location) -> sparse.csr_array:
        window = self.change.window
        parts = []
        for time in self.times:
            stop = FOREVER if self.lasts and time == self.times[-1] else time + 1
            alone = self.change._replace(window=window._replace(start=time, stop=stop))
            parts.append(self.shares[time - window.start] * location.layout.design(alone, self.shapes))
        return sparse.csr_array(sparse.hstack(parts))

    @property
    def times(self) -> list[int]:
        return (self.change.window.start + np.flatnonzero(self.shares)).tolist()

    def term(self, design: sparse.csr_array, level_precision: float) -> Effect:
        is_level = np.arange(design.shape[1]) % self.shapes.shape[1] == 0
        kernels = [np.diag(1.0 * is_level), np.diag(1.0 * ~is_level)]
        return Effect(self.block, design, kernels[: len(self.components)])

    @property
    def own_components(self) -> tuple[Component, ...]:
        return self.components

    def lasting(self) -> KnownShock:
        return replace(self, lasts=True)


def with_departures(
    terms: Terms,
    departures: Sequence[Departure],
    location: Location,
    level_precision: float,
    factors: Floats | None = None,
) -> Terms:
    """``factors`` multiply the departures in each row."""
    added = []
    for departure in departures:
        design = departure.design(location)
        added.append(
            departure.term(design if factors is None else scaled_rows(design, factors), level_precision)
        )
    effects = [*terms.effects, *(term for term in added if isinstance(term, Effect))]
    return replace(terms, effects=effects).with_columns([term for term in added if isinstance(term, Fixed)])
