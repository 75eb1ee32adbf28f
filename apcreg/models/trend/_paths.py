"""The joint distribution of a trend's future: its components go on into years without data.

The knots are extended and the model is solved again, so the future's distribution is the posterior. Slopes
fade, cohorts keep their effects, steps persist and shocks do not. Three things are added to that:

1. The last periods may be a shock that no one has named (``_ending``).
2. Plainer models give second opinions (``_blend``).
3. A recent change may be over or may last. The forecast takes the likelier reading, and the paths hold both.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse, special

from apcreg._errors import check_choice, check_flag
from apcreg._typing import Floats, Ints
from apcreg.forecasting.future._future import Future
from apcreg.forecasting.future._paths import Paths
from apcreg.forecasting.future._periods import regular_breaks
from apcreg.lexis._grid import Grid
from apcreg.models.trend._basis import Basis
from apcreg.models.trend._blend import Blend, Steady
from apcreg.models.trend._changes import Event, events_of
from apcreg.models.trend._departures import FoundChange, KnownShock, KnownStep, Location, with_departures
from apcreg.models.trend._ending import Ending, LatePeriods
from apcreg.models.trend._fit import TrendFit
from apcreg.models.trend._knots import Knots, Places
from apcreg.models.trend._placing import usual_periods
from apcreg.models.trend._saving import fit_from_state, fit_state
from apcreg.models.trend._windows import LONGEST_SHOCK
from apcreg.saving._kinds import State
from apcreg.solver.mixed._information import Information
from apcreg.solver.mixed._reml import MixedFit, degrees_of_freedom, solve_at, working_response
from apcreg.solver.mixed._terms import Fixed, Terms

# So many draws at once keep the memory they need small.
DRAWS_AT_ONCE = 250
# The ages are weighted by the events of so many last periods.
_RECENT_PERIODS = 3


class Assumptions(NamedTuple):
    """The arguments of a forecast, checked."""

    last_change: str
    blend: bool

    @classmethod
    def of(cls, last_change: Any, blend: Any) -> Assumptions:
        check_choice("last_change", last_change, ("either", "shock", "step"))
        return cls(last_change, check_flag("blend", blend))


class _Posterior(NamedTuple):
    variances: MixedFit
    information: Information
    theta: Floats  # if the last periods are ordinary ones
    ending: Ending | None


class TrendPaths(Paths):
    """The log hazards of the rows of a ``Future``, without any offset but with its errors.

    Call it on one thread.
    """

    def __init__(self, fit: TrendFit, future: Future, assumptions: Assumptions) -> None:
        self.fit = fit
        self.future = future
        self.assumptions = assumptions

    def __reduce__(self) -> tuple[Any, ...]:
        # The factor is built again sooner than it could be sent.
        return type(self), (self.fit, self.future, self.assumptions)

    def _to_state(self) -> dict[str, Any]:
        fit, assumptions = fit_state(self.fit), self.assumptions._asdict()
        return {"data": self.fit.data, "fit": fit, "future": self.future, "assumptions": assumptions}

    @classmethod
    def _from_state(cls, state: State, namespace: Mapping[str, Any]) -> TrendPaths:
        return cls(
            fit_from_state(state["data"], state["fit"]), state["future"], Assumptions(**state["assumptions"])
        )

    @cached_property
    def log_hazard(self) -> Floats:
        """The forecast: about the median of the paths."""
        return self.given(None if self.ending is None else self.ending.mean)

    def given(self, departures: Floats | None) -> Floats:
        """The forecast if the last periods depart so far from the trend."""
        theta = self._theta(departures)
        identified = self.fit.problem.identified
        log_hazard = self._later.times(theta[None])[0] + self._second_opinion(theta, self.future.period_index)
        log_hazard += self._both_triangles(theta)
        log_hazard += identified.log_rates(np.zeros_like(self.future.cell), self._future_design)
        if self.assumptions.last_change == "step" and departures is not None:
            log_hazard += self.if_lasting(departures)
        return log_hazard

    def draws(self, rng: np.random.Generator, count: int, *, mirrored: bool = False) -> Floats:
        """Paths x rows, with the noise of each row. Mirror images halve the work and centre the limits."""
        errors = self._errors(rng, -(-count // 2) if mirrored else count)[1]
        if mirrored:
            errors = np.vstack([errors, -errors])[:count]
        return self._with_readings(rng, errors)

    def _with_readings(self, rng: np.random.Generator, errors: Floats) -> Floats:
        """The paths that have these errors of the trend, each under its own reading of the table's end."""
        count = len(errors)
        overall = errors @ self.event_shares
        paths = self.log_hazard + errors
        last_change = self.assumptions.last_change

        if (ending := self.ending) is not None:
            departures = ending.draws(rng, count)
            paths -= (departures - ending.mean) @ self._later.times(ending.imitation) * self._error_factors
            if last_change == "step":
                paths += self.if_lasting(departures - ending.mean)
            elif last_change == "either":
                paths += self._in_part(self.if_lasting(departures), overall)
        if last_change == "either":
            for event in self.open_changes:
                paths += self._in_part(self.other_reading(event)[None], overall)
        if self.future.reference is not None:
            paths += self.future.reference.errors(rng, count)
        return paths

    def ramps(self) -> Floats | float:
        theta = self._theta(None if self.ending is None else self.ending.mean)
        return sum(
            step.design(self._future_location) @ theta[self._later.blocks[step.block]]
            for step in self.fit.departures
            if isinstance(step, KnownStep)
        )

    def if_lasting(self, departures: Floats) -> Floats:
        """What the very last period's departure would add to the future, for one d or each row of many."""
        assert self.ending is not None
        shapes = self.ending.late.shapes
        return (departures[..., : shapes.shape[1]] @ shapes.T)[..., self._future_location.layout.age]

    @cached_property
    def lasting(self) -> list[Event]:
        """The shocks that go on because the user says so. One that was declared is over by their own word."""
        return [
            event
            for event in self.events
            if self.assumptions.last_change == "step"
            and event.is_last
            and (not isinstance(event.departure, KnownShock) or event.departure.is_pandemic)
        ]

    @cached_property
    def events(self) -> list[Event]:
        return events_of(self.fit)

    @cached_property
    def open_changes(self) -> list[Event]:
        """Found shocks that the table ends in, and found steps that are still short enough to be shocks."""
        edges = self.fit.problem.change_grid.edges["period"]
        end = edges[self._last_usual + 1]
        return [
            event
            for event in self.events
            if isinstance(event.departure, FoundChange)
            and (event.is_last or (event.kind == "step" and end - event.ranges["period"][0] <= LONGEST_SHOCK))
        ]

    def other_reading(self, event: Event) -> Floats:
        """What is added to the future's log hazards if that shock lasts after all, or that step does not."""
        assert isinstance(event.departure, FoundChange)
        log_ratio = event.departure.lasting().design(self._future_location) @ self.fit.theta[event.columns]
        return log_ratio if event.kind == "shock" else -log_ratio

    @cached_property
    def recent_shocks(self) -> list[Event]:
        """Those that were found to end just before the table does, and may not have ended in full."""
        end = self.fit.problem.change_grid.edges["period"][-1]
        return [
            event
            for event in self.events
            if isinstance(event.departure, FoundChange)
            and event.kind == "shock"
            and not event.is_last
            and end - event.ranges["period"][1] <= self.fit.specification.years_of_aftermath
        ]

    @property
    def ending(self) -> Ending | None:
        return self._posterior.ending

    @cached_property
    def blend(self) -> Blend | None:
        rule = self.fit.specification.blend
        if rule is None or self._rectangles is None:
            return None
        steady = self._steady(self._theta(None if self.ending is None else self.ending.mean))
        ahead = int(np.abs(steady.years_ahead - rule.record_years).argmin())
        cells = np.arange(self._rectangles.n_cells).reshape(self._rectangles.shape)
        picks = sparse.eye_array(self._rectangles.n_cells, format="csr")
        moves = picks[cells[:, steady.last + 1 + ahead]] - picks[cells[:, steady.last]]
        variances = self._posterior.information.variances_of_sums(self._steady_terms, moves)
        claimed = steady.weights @ variances * (rule.record_years / steady.years_ahead[ahead]) ** 2
        return Blend.of(rule, steady, float(claimed))

    @cached_property
    def event_shares(self) -> Floats:
        """Of each row in all future events."""
        expected = np.nan_to_num(self.future.person_years * np.exp(self.log_hazard)) + np.finfo(float).tiny
        return expected / expected.sum()

    @cached_property
    def _posterior(self) -> _Posterior:
        fit, likelihood = self.fit, self.fit.problem.likelihood
        past = self._terms(fit.problem.cell, fit.problem.design)
        prior = fit.specification.ending
        late = None if prior is None else LatePeriods.of(fit, prior)
        if prior is None or late is None:
            firm = fit.refitted(past, likelihood)
            return _Posterior(firm, *solve_at(past, likelihood, firm.log_hazard, firm.variances), None)
        firm = fit.refitted(past.with_columns([late.set_aside(prior)]), likelihood)
        information, theta = solve_at(past, likelihood, firm.log_hazard, firm.variances)
        weights, weighted_response = working_response(likelihood, firm.log_hazard, firm.noise)
        residual = weighted_response - weights * past.times(theta[None])[0]
        return _Posterior(firm, information, theta, Ending(late, prior, information, residual))

    def _theta(self, departures: Floats | None) -> Floats:
        if departures is None or self.ending is None:
            return self._posterior.theta
        return self._posterior.theta - departures @ self.ending.imitation

    def _errors(
        self,
        rng: np.random.Generator,
        count: int,
        past: Terms | None = None,
        steady: Terms | None = None,
    ) -> tuple[Floats, Floats]:
        """Of the trend and the noise, widened for the error of the variances: in the past and in the future.

        ``past`` are the terms of any past rows. ``steady`` terms stand for the future's, without noise.
        """
        firm, information = self._posterior.variances, self._posterior.information
        later = steady or self._later
        first_time = 0 if past else int(later.time.min())
        pasts, futures = [], []
        for size in np.diff([*range(0, count, DRAWS_AT_ONCE), count]).tolist():
            theta = information.draws(rng, size, first_time)
            pasts.append(past.times(theta) if past else theta[:, :0])
            futures.append(later.times(theta))
        errors = np.vstack(futures) * self._error_factors
        if steady is None:
            errors += np.sqrt(firm.noise) * rng.standard_normal(errors.shape)
        # A variance with so many df has a root whose log errs by 1 / sqrt(2 df).
        widening = np.exp(rng.standard_normal(count) / np.sqrt(2 * self._degrees_of_freedom))[:, None]
        return np.vstack(pasts) * (1.0 if steady is None else widening), errors * widening

    @cached_property
    def _degrees_of_freedom(self) -> float:
        firm, information = self._posterior.variances, self._posterior.information
        return degrees_of_freedom(firm, information, self._later.sums(self.event_shares))

    def _in_part(self, log_ratios: Floats, overall: Floats) -> Floats:
        """Add another reading to the paths that err in its direction: in full to a quarter of all paths.

        The median then stays with the first reading, and the limits are about the outer ones of the two.
        """
        information = self._posterior.information
        white = information.whiten(self._later.sums(self.event_shares * self._error_factors)[None])[0]
        direction = np.sign(log_ratios @ self.event_shares)
        rank = special.ndtr(direction * overall / np.linalg.norm(white))
        return np.interp(rank, (0.5, 0.75), (0.0, 1.0))[:, None] * log_ratios

    @cached_property
    def _error_factors(self) -> Floats | float:
        if self.blend is None:
            return 1.0
        location = self._future_location
        end = self.fit.problem.change_grid.edges["period"][self._last_usual + 1]
        return self.blend.error_factors(location.end - end)

    @property
    def _has_triangles(self) -> bool:
        return self.fit.problem.grid.is_triangular and self.fit.specification.forecasts_triangles

    def _both_triangles(self, theta: Floats) -> Floats | float:
        """From the log hazard of each square's younger triangle to that of the mean of its two."""
        if not self._has_triangles:
            return 0.0
        firsts = [
            self.fit.problem.grid.n_cells,
            len(self._basis.knots.age.of_cell) - self.future.grid.n_cells,
        ]
        younger, older = (
            self._basis.terms(first + self.future.cell).padded_like(self._later).times(theta[None])[0]
            for first in firsts
        )
        return np.logaddexp(0.0, older - younger) - np.log(2)

    def _second_opinion(self, theta: Floats, period_index: Ints) -> Floats | float:
        """At the age of each future row, in a period counted from the first of the future."""
        if self.blend is None:
            return 0.0
        steady = self._steady(theta)
        n_past = len(self.future.history.period_breaks) - 1
        since_last_usual = np.pad(self.blend.moves(steady) - steady.moves, ((0, 0), (1, 0)))
        return since_last_usual[self.future.age_index, n_past + period_index - steady.last]

    def _steady(self, theta: Floats) -> Steady:
        assert self._rectangles is not None
        breaks = self._rectangles.breaks["period"]
        end = self.fit.problem.change_grid.edges["period"][self._last_usual + 1]
        last = int(np.abs(breaks[1:] - end).argmin())
        events = self.future.history.events[:, : last + 1]
        recent = events[:, events.any(axis=0)][:, -_RECENT_PERIODS:].sum(axis=1) + np.finfo(float).tiny
        log_hazard = self._steady_terms.times(theta[None])[0].reshape(self._rectangles.shape)
        return Steady(log_hazard, (breaks[:-1] + breaks[1:]) / 2, last, recent / recent.sum())

    @cached_property
    def _last_usual(self) -> int:
        return int(np.flatnonzero(usual_periods(self.fit.departures, self.fit.problem))[-1])

    @cached_property
    def _rectangles(self) -> Grid | None:
        """All ages by all periods, as far ahead as a blend must see. None if there is to be no blend."""
        rule = self.fit.specification.blend
        if rule is None or not self.assumptions.blend or self._last_usual < 2:
            return None
        history = self.future.history
        breaks = np.append(history.period_breaks, self.future.grid.breaks["period"][1:])
        further = regular_breaks(history, history.end + max(rule.record_years, history.period_width))
        return history.future_grid(
            np.append(breaks, further[further > breaks[-1] + history.period_width / 2])
        )

    @cached_property
    def _basis(self) -> Basis:
        """Its cells are the table's, then the future's, the rectangles, and the future's older triangles."""
        problem = self.fit.problem
        later = [Places.of(grid) for grid in (self.future.grid, self._rectangles) if grid is not None]
        if self._has_triangles:
            # No triangle lies at the middle of a square, and in infancy their hazards say little about it.
            later = [*(own.at_age(1 / 3) for own in later), later[0].at_age(2 / 3)]
        places = reduce(Places.followed_by, later, problem.places)
        knots = Knots.of(problem.grid, places, problem.specification.most_knots)
        return Basis(problem.specification, knots, problem.centre)

    @cached_property
    def _steady_terms(self) -> Terms:
        assert self._rectangles is not None
        first = self.fit.problem.grid.n_cells + self.future.grid.n_cells
        trend = self._basis.terms(first + np.arange(self._rectangles.n_cells))
        return trend.muted(self.fit.specification.fluctuations).padded_like(self._later)

    @cached_property
    def _future_design(self) -> sparse.csr_array:
        return self.fit.problem.columns.take(self.future.design, len(self.future.cell))

    @cached_property
    def _future_location(self) -> Location:
        return self.fit.problem.location(self.fit.problem.grid.n_cells + self.future.cell, self.future.grid)

    @cached_property
    def _later(self) -> Terms:
        return self._terms(self.fit.problem.grid.n_cells + self.future.cell, self._future_design)

    def _terms(self, cell: Ints, design: sparse.csr_array, factors: Floats | None = None) -> Terms:
        """For rows in the table's cells or the future's. ``factors`` multiply the trend and the changes."""
        fit, problem = self.fit, self.fit.problem
        departures = list(fit.departures)
        for event in self.lasting:
            assert isinstance(event.departure, FoundChange | KnownShock)
            departures[departures.index(event.departure)] = event.departure.lasting()
        location = problem.location(cell, self.future.grid)
        terms = self._basis.terms(cell) if factors is None else self._basis.terms(cell).scaled(factors)
        terms = terms.with_columns([problem.covariates(design)])
        terms = with_departures(terms, departures, location, fit.specification.level_precision, factors)
        return terms.with_columns([self._aftermath(shock, location) for shock in self.recent_shocks])

    def _aftermath(self, shock: Event, location: Location) -> Fixed:
        """An unknown share of the shock, with standard deviation 1, in the table's remaining years."""
        found = shock.departure
        assert isinstance(found, FoundChange)
        window = found.change.window
        remaining = found.moved(window.stop, location.layout.timelines[window.timeline].n_times)
        profile = remaining.design(location) @ self.fit.theta[shock.columns]
        return Fixed(f"aftermath of {found.block}", sparse.csr_array(profile[:, None]), np.ones(1))
