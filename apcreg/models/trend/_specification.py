"""All that defines a trend but its data. A fit carries its specification, and is saved with it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np

from apcreg.models.trend._knots import Knots
from apcreg.models.trend._processes import Process
from apcreg.solver.mixed._reml import Guess

# For the hazards a guess counts as so few observations, and a rough component's is cut to this share.
_LOOSE_WEIGHT = 0.1
_SHARE_OF_A_ROUGH_GUESS = 0.1


class Component(NamedTuple):
    """A Gaussian part of the log hazard, with a variance of its own.

    Along ``"period"`` it is a series in time for each of its ``shapes`` in age, and a block of coefficients
    by itself. Along ``"age"``, ``"cohort"`` or ``"line"`` (each age's slope in time) the components add up to
    one block of that name. Along ``"cell"`` it is the noise, which has no coefficients. A known shock's lie
    along its own block.
    """

    name: str
    along: str
    guess: float  # of its standard deviation
    process: Process | None = None
    shapes: Process | None = None
    # A table needs so many ages and periods for it, and an age below this.
    fewest_ages: int = 1
    fewest_periods: int = 1
    below_age: float = np.inf
    is_rough: bool = False
    # Whether it comes and goes from one year to the next, and so is no part of a rate of change.
    fluctuates: bool = False
    # Whether its prior is firm for the hazards too, so that it cannot vanish.
    is_firm: bool = False

    def to_state(self) -> dict[str, Any]:
        return {name: _plain(value) for name, value in self._asdict().items()}

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> Component:
        processes = {name: Process(**state[name]) for name in ("process", "shapes") if state[name]}
        return cls(**{**state, **processes})


class EndingPrior(NamedTuple):
    """Of a shock in the last periods that no one has named."""

    probability: float
    # It is at most so long, though one period always counts.
    most_periods: int
    most_years: float
    # The standard deviations that its levels may have, and the share of those that its profiles have.
    scales: Sequence[float]
    profile_share: float
    correlation: float  # between its periods
    aftermath: float = 0.0  # the probability that a known shock just before them has not ended


class BlendRule(NamedTuple):
    """How a forecast draws on plainer models. ``_blend`` has the steps."""

    pooling: float  # the share by which an age's move gives way to the mean of all
    line_years: float
    handover: Sequence[float]  # the years ahead at which the line's slope begins to count, and counts in full
    record_years: float  # the horizon at which the models' records are compared
    usual_move: float  # of a log rate in that time, which any table may make whatever its past


@dataclass(frozen=True)
class TrendSpecification:
    """The names of the fields are part of the file format. ``_defaults`` gives today's values, and why."""

    # In the order of the solver's variances: along the period, age, cohort and line, and then the noise.
    components: tuple[Component, ...]
    # The weight of each guess in the firm prior, as a number of observations of its component.
    firm_weight: float
    age_slope_precision: float
    # The scale of the prior of the noise's standard deviation, in the limits of hazards.
    likely_noise: float
    # By axis. Past these counts, neighbours share a knot, and an interval at which a change can begin.
    most_knots: Mapping[str, int]
    most_intervals: Mapping[str, int]
    # The shapes of a change in age, and the prior precision of its level.
    profile: Process
    level_precision: float
    # A shock that ended no more years than this before the table does may not have ended in full.
    years_of_aftermath: float
    # Without these a forecast is the plain posterior.
    ending: EndingPrior | None = None
    blend: BlendRule | None = None
    # Above 0 for a ratio, whose level is one of the components.
    intercept_precision: float = 0.0
    # Whether a square of the future is the mean of two triangles, and not a point between them.
    forecasts_triangles: bool = False
    # Whether changes are also sought along the cohorts.
    has_cohorts: bool = True
    # Whether REML takes its shortcuts when it runs again, for a forecast or an excess.
    refits_with_shortcuts: bool = False
    # A period at either end of the pandemic's wave belongs to it only with this share of its peak.
    least_share_of_a_wave: float = 0.0

    def for_table(self, knots: Knots) -> TrendSpecification:
        """With only the components that a table on these knots is large enough for."""
        kept = [
            component
            for component in self.components
            if len(knots.age.knots) >= component.fewest_ages
            and len(knots.period.knots) >= component.fewest_periods
            and knots.age.knots[0] < component.below_age
        ]
        return replace(self, components=tuple(kept))

    @property
    def names(self) -> list[str]:
        return [component.name for component in self.components]

    @property
    def fluctuations(self) -> list[str]:
        return [component.name for component in self.components if component.fluctuates]

    def firm_prior(self) -> Guess:
        """For changes and forecasts, which must reckon with wobbles too small for the table to show."""
        return Guess(np.array([component.guess for component in self.components]) ** 2, self.firm_weight)

    def loose_prior(self) -> Guess:
        """For the hazards, whose error is least if a component that the table does not show can vanish."""
        shares = [_SHARE_OF_A_ROUGH_GUESS if component.is_rough else 1.0 for component in self.components]
        weights = [self.firm_weight if component.is_firm else _LOOSE_WEIGHT for component in self.components]
        return Guess(self.firm_prior().variances * np.array(shares) ** 2, np.array(weights))

    def to_state(self) -> dict[str, Any]:
        state = {field.name: _plain(getattr(self, field.name)) for field in fields(self)}
        return state | {"components": [component.to_state() for component in self.components]}

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> TrendSpecification:
        components = tuple(Component.from_state(own) for own in state["components"])
        kinds = {"profile": Process, "ending": EndingPrior, "blend": BlendRule}
        parts = {name: kind(**state[name]) for name, kind in kinds.items() if state.get(name)}
        return cls(**{**state, **parts, "components": components})


def _plain(value: Any) -> Any:
    return value._asdict() if isinstance(value, Process | EndingPrior | BlendRule) else value
