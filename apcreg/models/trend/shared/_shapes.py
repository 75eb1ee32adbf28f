"""How a population may deviate from the common trend: Gaussian processes, each as a few shapes.

A process is known by its kernel. Its shapes are the kernel's leading eigenfunctions on the table's times,
which Nystrom's formula continues to any other time. What they leave open there is the future's fresh part.
Saved files name these kernels, so none may change: add another.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from apcreg._typing import Floats
from apcreg.models.trend._processes import warped_age

_MOST_KNOTS = 400
# Shapes with less than this share of the first one's variance are left out.
_LEAST_SHARE = 1e-5
_SAME_TIME = 1e-4


def _smooth(first: Floats, second: Floats, reach: float) -> Floats:
    """Matern's covariance of smoothness 3/2."""
    distance = np.sqrt(3) * np.abs(first - second) / reach
    return (1 + distance) * np.exp(-distance)


def _reverting(first: Floats, second: Floats, reach: float) -> Floats:
    """A walk that returns to its mean, with the variance 1."""
    return np.exp(-np.abs(first - second) / reach)


def _sloping(first: Floats, second: Floats, reach: float) -> Floats:
    """A curve through 0 whose slope a year is such a walk. So a slope fades, but what it has gained stays."""

    def variance(years: Floats) -> Floats:
        return reach**2 * (np.abs(years) / reach + np.expm1(-np.abs(years) / reach))

    return variance(first) + variance(second) - variance(first - second)


def _independent(first: Floats, second: Floats, reach: float) -> Floats:
    return 1.0 * (np.abs(first - second) < _SAME_TIME)


_KERNELS: dict[str, Callable[[Floats, Floats, float], Floats]] = {
    "smooth": _smooth,
    "reverting": _reverting,
    "sloping": _sloping,
    "independent": _independent,
}


class Along(NamedTuple):
    """A process along ``"age"`` (warped), ``"period"`` or ``"cohort"``, as at ``most`` so many shapes."""

    axis: str
    kernel: str
    reach: float
    most: int


class DeviationPart(NamedTuple):
    """A component of the deviations: the product of a process in age and one in time, where it has them."""

    name: str
    aspect: str
    guess: float  # of its standard deviation
    in_age: Along | None = None
    in_time: Along | None = None
    fluctuates: bool = False


@dataclass(frozen=True, eq=False)
class AxisShapes:
    """The shapes of one process on one table. Each has the mean 0 over the table's events."""

    axis: str
    kernel: str
    reach: float
    origin: float
    knots: Floats
    projection: Floats
    means: Floats

    @classmethod
    def of(cls, along: Along, places: Mapping[str, Floats], weights: Floats) -> AxisShapes:
        knots = np.unique(places[along.axis])
        if len(knots) > _MOST_KNOTS:
            knots = knots[np.linspace(0, len(knots) - 1, _MOST_KNOTS).round().astype(np.intp)]
        origin = float(knots.mean())
        empty = cls(along.axis, along.kernel, along.reach, origin, knots, np.zeros(0), np.zeros(0))
        values, vectors = linalg.eigh(empty._covariance(knots, knots))
        kept = np.flatnonzero(values > _LEAST_SHARE * values[-1])[::-1][: along.most]
        shapes = replace(
            empty, projection=vectors[:, kept] / np.sqrt(values[kept]), means=np.zeros(len(kept))
        )
        return replace(shapes, means=weights @ shapes.at(places) / weights.sum())

    def at(self, places: Mapping[str, Floats]) -> Floats:
        """Cells x shapes."""
        times, index = np.unique(places[self.axis], return_inverse=True)
        return (self._covariance(times, self.knots) @ self.projection - self.means)[index]

    def fresh(self, places: Mapping[str, Floats]) -> Floats:
        """Further shapes, for what the table's own leave open at these places."""
        times, index = np.unique(places[self.axis], return_inverse=True)
        known = self._covariance(times, self.knots) @ self.projection
        values, vectors = linalg.eigh(self._covariance(times, times) - known @ known.T)
        kept = values > max(100 * _LEAST_SHARE * values[-1], 1e-12)
        # LAPACK's signs are arbitrary, and draws must be the same on every machine.
        signs = np.where(np.arange(1, len(times) + 1) @ vectors[:, kept] < 0, -1.0, 1.0)
        return (signs * vectors[:, kept] * np.sqrt(values[kept]))[index]

    def _covariance(self, first: Floats, second: Floats) -> Floats:
        return _KERNELS[self.kernel](first[:, None] - self.origin, second - self.origin, self.reach)


@dataclass(frozen=True, eq=False)
class PartShapes:
    name: str
    aspect: str
    guess: float
    fluctuates: bool
    in_age: AxisShapes | None
    in_time: AxisShapes | None

    def design(self, places: Mapping[str, Floats]) -> Floats:
        level = np.ones((len(places["age"]), 1))
        return self._by_age(level if self.in_time is None else self.in_time.at(places), places)

    def fresh_design(self, places: Mapping[str, Floats]) -> Floats:
        if self.in_time is None:
            return np.zeros((len(places["age"]), 0))
        return self._by_age(self.in_time.fresh(places), places)

    def _by_age(self, in_time: Floats, places: Mapping[str, Floats]) -> Floats:
        if self.in_age is None:
            return in_time
        return (self.in_age.at(places)[:, :, None] * in_time[:, None, :]).reshape(len(in_time), -1)

    def to_state(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> PartShapes:
        shapes = {name: AxisShapes(**state[name]) for name in ("in_age", "in_time") if state[name]}
        return cls(**{**state, **shapes})


def on_scales(centres: Mapping[str, Floats], lowest_age: float) -> dict[str, Floats]:
    """A unit of age is 25 years among the old, and fewer in childhood."""
    return {**centres, "age": warped_age(centres["age"] - min(lowest_age, 0.0), 25.0, 3.0)}


def shapes_for(
    parts: tuple[DeviationPart, ...], places: Mapping[str, Floats], weights: Floats
) -> list[PartShapes]:
    """Those of the parts that a table with cells at these places is large enough for."""
    varies = {axis: bool(np.ptp(places[axis])) for axis in ("age", "period")}
    varies["cohort"] = all(varies.values())
    found = []
    for part in parts:
        processes = [part.in_age, part.in_time]
        if all(own is None or varies[own.axis] for own in processes):
            in_age, in_time = (
                None if own is None else AxisShapes.of(own, places, weights) for own in processes
            )
            found.append(PartShapes(part.name, part.aspect, part.guess, part.fluctuates, in_age, in_time))
    return found
