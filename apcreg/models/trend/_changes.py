"""The changes of a fitted trend as events: where each lies, how large it is, and its profile by age."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, special

from apcreg._typing import Floats, Ints, Mask
from apcreg.inference._prediction import normal_quantile
from apcreg.lexis._grid import AXES, whole_if_possible
from apcreg.models.trend._departures import Departure, FoundChange, KnownShock, KnownStep
from apcreg.models.trend._fit import TrendFit
from apcreg.models.trend._knots import indicators
from apcreg.models.trend._placing import usual_periods
from apcreg.models.trend._windows import PERIODS, kind_of
from apcreg.solver.mixed._terms import scaled_rows

_RANGES = [f"{axis}_{side}" for axis in AXES for side in ("start", "end")]
# The pandemic shows where a period's ratio, or its ratios by age together, differ from 1 at this level. A
# table without any effect then lists it about as often as a false change.
_SHOWS = 0.005
# A slight log ratio is under so many standard errors.
_SLIGHT_ERRORS = 2.0


@dataclass(frozen=True, eq=False)
class Event:
    """One row of ``changes``.

    Its ratio is its events over those of its cells without it, or a known step's full effect.
    """

    departure: Departure
    kind: str
    evidence: str
    columns: Ints  # of the fit's coefficients
    design: sparse.csr_array  # cells x those coefficients
    cells: Mask  # those with exposure
    ranges: dict[str, tuple[float, float]]
    log_ratio: float
    gradient: Floats  # of the log ratio, by the coefficients
    covariance: Floats  # of those
    by_cell: Floats  # the log ratio in each cell
    fitted: Floats  # the events in each of its ``cells``
    is_last: bool  # a shock that the table ends in, which may yet prove a step

    @property
    def name(self) -> str:
        return self.departure.name if isinstance(self.departure, KnownShock | KnownStep) else ""

    @property
    def se(self) -> float:
        return float(np.sqrt(self.gradient @ self.covariance @ self.gradient))

    @property
    def excess(self) -> float:
        return self._excess_if_higher_by(0.0)

    def ratio_limits(self, alpha: float) -> Floats:
        return np.exp(self.log_ratio + normal_quantile(alpha) * self.se * np.array([-1, 1]))

    def excess_limits(self, alpha: float) -> list[float]:
        """The excess at each limit of the ratio."""
        return [self._excess_if_higher_by(side * normal_quantile(alpha) * self.se) for side in (-1, 1)]

    def _excess_if_higher_by(self, log_ratio: float) -> float:
        is_ramp = isinstance(self.departure, KnownStep)
        share = self.design.sum(axis=1)[self.cells] if is_ramp else 1.0
        return float(self.fitted @ -np.expm1(-self.by_cell[self.cells] - share * log_ratio))


def events_of(fit: TrendFit) -> list[Event]:
    """What is known or clear comes before what is possible, and within those the largest absolute excess."""
    events: list[Event] = []
    for departure, design in zip(fit.departures, fit.cell_designs, strict=True):
        if isinstance(departure, KnownShock) and departure.is_pandemic:
            events += _waves(fit, departure, design)
        else:
            events.append(_event(fit, departure, design))
    return sorted(events, key=_rank)


def _rank(event: Event) -> tuple[bool, float]:
    # Changes that were saved without a grade keep the numbers that they had.
    is_doubted = isinstance(event.departure, FoundChange) and event.departure.is_clear is False
    return is_doubted, -abs(event.excess)


def _evidence(fit: TrendFit, departure: Departure) -> str:
    if not isinstance(departure, FoundChange):
        return "known"
    return "clear" if fit.is_clear[departure.block] else "possible"


def _event(fit: TrendFit, departure: Departure, design: sparse.csr_array) -> Event:
    columns = fit.terms.blocks[departure.block]
    coefficients = fit.theta[columns]
    by_cell = design @ coefficients
    cells = (abs(design).sum(axis=1) > 0) & (fit.expected_events > 0)
    fitted = fit.expected_events[cells]
    without = fitted * np.exp(-by_cell[cells])
    if isinstance(departure, KnownStep):
        log_ratio, gradient = coefficients[0], np.ones(1)
    else:
        log_ratio = np.log(fitted.sum() / without.sum())
        gradient = without / without.sum() @ design[np.flatnonzero(cells)]
    kind = kind_of(departure.change.window)
    return Event(
        departure=departure,
        kind=kind,
        evidence=_evidence(fit, departure),
        columns=columns,
        design=design,
        cells=cells,
        ranges=ranges_of(fit, cells),
        log_ratio=float(log_ratio),
        gradient=gradient,
        covariance=fit.information.covariance_of(columns) * widening_of(departure) ** 2,
        by_cell=by_cell,
        fitted=fitted,
        is_last=kind == "shock" and _is_last(fit, departure, cells),
    )


def widening_of(departure: Departure) -> float:
    return departure.widening if isinstance(departure, KnownStep) else 1.0


def _is_last(fit: TrendFit, departure: Departure, cells: Mask) -> bool:
    """Whether no later period shows that the shock has ended."""
    time = fit.cell_location.layout.timelines[PERIODS].time
    if isinstance(departure, KnownShock):
        return bool(time[cells].max() == time[fit.expected_events > 0].max())
    return not usual_periods(fit.departures, fit.problem)[departure.change.window.stop :].any()


def _waves(fit: TrendFit, pandemic: KnownShock, design: sparse.csr_array) -> Iterator[Event]:
    """The runs of periods on one side of the trend that show. A dip and its rebound must not cancel."""
    time = fit.cell_location.layout.timelines[PERIODS].time

    def during(times: list[int]) -> Event:
        return _event(fit, pandemic, scaled_rows(design, 1.0 * np.isin(time, times)))

    alone = {own: during([own]) for own in pandemic.times}
    # A period that a declared shock has taken ends a run too.
    runs = {own: (alone[own].log_ratio > 0, own - number) for number, own in enumerate(alone)}
    for _, run in groupby(alone, key=runs.get):
        times = list(run)
        showing = [own for own in times if _shows(fit, alone[own])]
        if showing:
            peak = max(abs(alone[own].log_ratio) for own in showing)
            least = fit.specification.least_share_of_a_wave * peak
            counting = [own for own in times if own in showing or not _is_slight(alone[own], least)]
            yield during(list(range(counting[0], counting[-1] + 1)))
        elif _shows(fit, wave := during(times)):
            yield wave


def _is_slight(event: Event, least: float) -> bool:
    """A normal year lies on the same side as the wave beside it half of the time, and must not dilute it."""
    return abs(event.log_ratio) < min(least, _SLIGHT_ERRORS * event.se)


def _shows(fit: TrendFit, event: Event) -> bool:
    if abs(event.log_ratio) > normal_quantile(_SHOWS) * event.se:
        return True
    used = np.flatnonzero(abs(event.design).sum(axis=0))
    coefficients = fit.theta[event.columns[used]]
    statistic = coefficients @ np.linalg.solve(event.covariance[np.ix_(used, used)], coefficients)
    return bool(special.chdtrc(len(used), statistic) < _SHOWS)


def ranges_of(fit: TrendFit, cells: Mask) -> dict[str, tuple[float, float]]:
    change_grid = fit.problem.change_grid
    ranges = {}
    for axis, lower_edges in fit.problem.grid.coordinates().items():
        index = change_grid.locate(axis, lower_edges[cells])
        ranges[axis] = (change_grid.edges[axis][index.min()], change_grid.edges[axis][index.max() + 1])
    return ranges


def change_frame(events: list[Event], alpha: float) -> pd.DataFrame:
    columns: dict[str, Any] = {"kind": pd.Series([event.kind for event in events], dtype=str)}
    edges = np.reshape([[event.ranges[axis] for axis in AXES] for event in events], (-1, len(_RANGES)))
    columns |= {name: whole_if_possible(values) for name, values in zip(_RANGES, edges.T, strict=True)}
    columns["ratio"] = np.exp([event.log_ratio for event in events])
    limits = np.reshape([event.ratio_limits(alpha) for event in events], (-1, 2))
    columns["ratio_ci_lower"], columns["ratio_ci_upper"] = limits.T
    columns["excess_events"] = np.array([event.excess for event in events])
    limits = np.reshape([event.excess_limits(alpha) for event in events], (-1, 2))
    columns["excess_ci_lower"], columns["excess_ci_upper"] = limits.T
    columns["evidence"] = pd.Series([event.evidence for event in events], dtype=str)
    columns["name"] = pd.Series([event.name for event in events], dtype=str)
    return pd.DataFrame(columns).rename_axis("change")


def profile_frame(fit: TrendFit, event: Event, alpha: float) -> pd.DataFrame:
    """A row an age, with a ratio of 1 at the ages that the change leaves alone.

    Where the ratio differs from period to period, it is their mean by expected events.
    """
    layout = fit.cell_location.layout
    time = layout.timelines[event.departure.change.window.timeline].time
    if isinstance(event.departure, FoundChange):
        is_during = layout.in_window(event.departure.change.window)
    else:
        is_during = np.isin(time, time[event.cells])
    cells = np.flatnonzero(is_during & (fit.expected_events > 0))
    ages, age = np.unique(layout.age[cells], return_inverse=True)
    with_change = fit.expected_without_noise[cells]
    fitted = np.bincount(age, with_change)
    expected = np.bincount(age, with_change * np.exp(-event.by_cell[cells]))
    shares = scaled_rows(indicators(age, len(ages)), with_change / fitted[age])
    gradients = (shares.T @ event.design[cells]).toarray()
    log_ratio = np.log(fitted / expected)
    margin = normal_quantile(alpha) * np.sqrt(((gradients @ event.covariance) * gradients).sum(axis=1))
    edges = fit.problem.change_grid.edges["age"]
    return pd.DataFrame(
        {
            "age_start": whole_if_possible(edges[ages]),
            "age_end": whole_if_possible(edges[ages + 1]),
            "events": np.bincount(age, fit.caused_events[cells]),
            "expected": expected,
            "ratio": np.exp(log_ratio),
            "ratio_ci_lower": np.exp(log_ratio - margin),
            "ratio_ci_upper": np.exp(log_ratio + margin),
        }
    )
