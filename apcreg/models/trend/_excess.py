"""The events of some periods against those that the trend expects when it is fitted without them."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse, special

from apcreg._errors import (
    ConvergenceWarning,
    DataError,
    FitWarning,
    check_choice,
    check_fraction,
    is_number,
    listed,
    warn,
)
from apcreg._parallel import one_thread
from apcreg._typing import Floats, Ints, Mask
from apcreg.forecasting.future._history import listed_ages, years_label
from apcreg.inference._prediction import normal_quantile
from apcreg.lexis._grid import TOLERANCE, interval_of, intervals_within, whole_if_possible
from apcreg.models.trend._departures import Departure, KnownShock, KnownStep
from apcreg.models.trend._fit import TrendFit
from apcreg.models.trend._knots import indicators
from apcreg.models.trend._notes import aftermath_notes
from apcreg.models.trend._placing import as_edge, usual_periods
from apcreg.models.trend._windows import PERIODS, kind_of
from apcreg.output._noted import with_notes
from apcreg.solver._graph import sum_by
from apcreg.solver._identify import independent_columns
from apcreg.solver.mixed._reml import solve_at, student_widening
from apcreg.solver.mixed._terms import Terms

_FEWEST_PERIODS_LEFT = 3
NOT_CONVERGED = "The trend did not converge without those periods, so the excess may be wrong."


class ExcessRequest(NamedTuple):
    """The arguments of ``excess``, checked, as rows of a fit's problem."""

    periods: Mask
    years: str
    by: str | None
    rows: Ints  # those that are counted
    group: Ints  # the row of the frame that each belongs to
    labels: Floats

    @classmethod
    def of(cls, fit: TrendFit, period: Any, ages: Any, by: Any, alpha: float) -> ExcessRequest:
        check_fraction("alpha", alpha)
        if by is not None:
            check_choice("by", by, ("period", "age"))
        edges = fit.problem.change_grid.edges
        layout = fit.problem.own_layout
        index = {"period": layout.timelines[PERIODS].time, "age": layout.age}
        periods = chosen_periods(edges["period"], period)
        is_left_out = periods[index["period"]]
        rows = np.flatnonzero(is_left_out & intervals_within(edges["age"], ages, "ages")[index["age"]])
        if not len(rows):
            raise DataError(f"The table has no exposure in period={period!r} at those ages. Choose others.")
        _require_a_trend(fit, periods, ~is_left_out, period)

        labels, group = np.unique(index[by][rows] if by else np.zeros_like(rows), return_inverse=True)
        years = _years(edges["period"], np.flatnonzero(periods))
        return cls(periods, years, by, rows, group, edges[by or "period"][labels])

    def in_one_row(self) -> ExcessRequest:
        return self._replace(by=None, group=np.zeros_like(self.rows), labels=self.labels[:1])

    def within(self, is_counted: Mask) -> ExcessRequest:
        """With only some of its rows."""
        numbers, group = np.unique(self.group[is_counted], return_inverse=True)
        return self._replace(rows=self.rows[is_counted], group=group, labels=self.labels[numbers])

    def frame(self, events: Floats, expected: Floats, lower: Floats, upper: Floats) -> pd.DataFrame:
        frame = pd.DataFrame({self.by: whole_if_possible(self.labels)} if self.by else {})
        frame = frame.assign(
            events=events,
            expected=expected,
            excess=events - expected,
            excess_ci_lower=events - upper,
            excess_ci_upper=events - lower,
        )
        note = (
            f"Expected is the trend fitted without {self.years}. The limits allow for its error, for the "
            "usual yearly fluctuation and for chance."
        )
        return with_notes(frame, note)


# The frame of a request, against one baseline.
ExcessOf = Callable[[ExcessRequest], pd.DataFrame]


class Baseline:
    """The trend fitted without some periods, and without the shocks and steps in them."""

    def __init__(self, fit: TrendFit, periods: Mask, alpha: float) -> None:
        self._problem, self._alpha = fit.problem, alpha
        is_left_out = periods[fit.problem.own_layout.timelines[PERIODS].time]
        likelihood = fit.problem.likelihood.restricted(~is_left_out)
        with one_thread():
            self.firm = fit.refitted(fit.terms, likelihood)
            self._information, theta = solve_at(
                fit.terms, likelihood, self.firm.log_hazard, self.firm.variances
            )
            self.terms = _baseline_terms(fit, is_left_out)
            self.log_hazard = self.terms.times(theta[None])[0]
        if not self.firm.converged:
            warn(NOT_CONVERGED, ConvergenceWarning)

    def frame(self, request: ExcessRequest) -> pd.DataFrame:
        likelihood = self._problem.likelihood
        expected, shares = self.sums(request, likelihood.mean(self.log_hazard)[request.rows])
        events = sum_by(request.group, likelihood.events[request.rows], len(expected))
        return request.frame(events, expected, *count_limits(expected, self.variance(shares), self._alpha))

    def sums(self, request: ExcessRequest, means: Floats) -> tuple[Floats, sparse.csr_array]:
        """The events expected in each group, and each row's share of them."""
        expected = sum_by(request.group, means, len(request.labels))
        shares = sparse.csr_array(
            (means / expected[request.group], (request.group, request.rows)),
            shape=(len(expected), len(self._problem.cell)),
        )
        return expected, shares

    def variance(self, shares: sparse.csr_array, further_noise: float = 0.0) -> Floats:
        """Of the log of each group's expected events."""
        by_cell = shares @ indicators(self._problem.cell, self._problem.grid.n_cells)
        noise = (self.firm.noise + further_noise) * by_cell.power(2).sum(axis=1)
        with one_thread():
            variance = self._information.variances_of_sums(self.terms, shares) + noise
            sums = self.terms.sums(shares.sum(axis=0))
            return variance * student_widening(self.firm, self._information, sums, self._alpha) ** 2


def excess_frame(fit: TrendFit, period: Any, ages: Any, by: Any, alpha: float) -> pd.DataFrame:
    request = ExcessRequest.of(fit, period, ages, by, alpha)
    return excess_against(Baseline(fit, request.periods, alpha), fit, request, alpha)


def excess_against(baseline: Baseline, fit: TrendFit, request: ExcessRequest, alpha: float) -> pd.DataFrame:
    doubt = ""
    if (onwards := periods_onwards(fit, request)) is not None:
        doubt = doubt_the_aftermath(request, baseline.frame, Baseline(fit, onwards, alpha).frame)
    return with_doubts(fit, request, baseline.frame(request), doubt)


def with_doubts(
    fit: TrendFit, request: ExcessRequest, frame: pd.DataFrame, of_aftermath: str
) -> pd.DataFrame:
    """Warn, and put the same in the frame's notes."""
    aftermath = _aftermath(fit, request.periods)
    if missing := _doubt_missing_years(fit, request):
        warn(missing, FitWarning)
    if of_aftermath:
        warn(" ".join([of_aftermath, *aftermath]), FitWarning)
    return with_notes(frame, missing, of_aftermath, *frame.attrs["notes"], *aftermath)


def _doubt_missing_years(fit: TrendFit, request: ExcessRequest) -> str:
    """Some of the years are not counted, as in a stratum that ends early."""
    times = fit.problem.own_layout.timelines[PERIODS].time[request.rows]
    is_counted = np.bincount(times, minlength=len(request.periods)) > 0
    if is_counted[request.periods].all():
        return ""
    if not is_counted.any():
        return f"There is no exposure in {request.years}, and so no excess."
    counted = listed_ages(fit.problem.change_grid.edges["period"], is_counted)
    return f"Of {request.years} only {counted} has exposure, so the excess is of that time alone."


def periods_onwards(fit: TrendFit, request: ExcessRequest) -> Mask | None:
    """Those to leave out for a second opinion on the pandemic's excess. None if there is to be none."""
    time = fit.problem.own_layout.timelines[PERIODS].time
    first = request.periods.argmax()
    if not _aftermath(fit, request.periods) or len(np.unique(time[time < first])) < _FEWEST_PERIODS_LEFT:
        return None
    return np.arange(len(request.periods)) >= first


def doubt_the_aftermath(
    request: ExcessRequest, by_all_years: ExcessOf, by_earlier_years: ExcessOf, subject: str = "this excess"
) -> str:
    """The few years since the pandemic decide its excess. That is judged on the total, whatever ``by`` is."""
    total = by_all_years(request.in_one_row()).iloc[0]
    other = by_earlier_years(request.in_one_row())["excess"].iloc[0]
    if total["excess_ci_lower"] <= other <= total["excess_ci_upper"]:
        return ""
    return (
        f"The years after {request.years} decide {subject}: by the earlier years alone it is "
        f"{other:+,.0f}, and not {total['excess']:+,.0f}."
    )


def _aftermath(fit: TrendFit, periods: Mask) -> list[str]:
    pandemic = [own for own in fit.departures if isinstance(own, KnownShock) and own.is_pandemic]
    return aftermath_notes(fit, periods) if any(periods[own.times].any() for own in pandemic) else []


def _years(edges: Floats, times: Ints) -> str:
    return years_label(edges[times.min()], edges[times.max() + 1])


def chosen_periods(edges: Floats, period: Any) -> Mask:
    """A range, or the one period that holds a year."""
    if not is_number(period):
        if period is None:
            raise DataError("Give the periods whose excess is wanted, as in period=(2020, 2023).")
        chosen = intervals_within(edges, period, "period")
        low, high = period
        if (low is None or low >= edges[0] - TOLERANCE) and (high is None or high <= edges[-1] + TOLERANCE):
            return chosen
    elif (interval := interval_of(edges, as_edge(period, edges))) >= 0:
        return np.arange(len(edges) - 1) == interval
    raise DataError(
        f"period={period!r} reaches outside the table, which runs from {edges[0]:g} to {edges[-1]:g}. Give "
        "years within it."
    )


def _require_a_trend(fit: TrendFit, periods: Mask, is_kept: Mask, period: Any) -> None:
    problem = fit.problem
    if np.sum(usual_periods(fit.departures, problem) & ~periods) < _FEWEST_PERIODS_LEFT:
        raise DataError(
            f"period={period!r} leaves fewer than {_FEWEST_PERIODS_LEFT} periods to show the trend. Choose "
            "fewer years, or fit a longer table."
        )
    covariates = problem.covariates(problem.design).design[np.flatnonzero(is_kept)]
    with_level = sparse.csr_array(sparse.hstack([np.ones((covariates.shape[0], 1)), covariates]))
    is_known = independent_columns((with_level.T @ with_level).toarray())[1:]
    if not is_known.all():
        names = np.array(problem.columns.names)[problem.kept][~is_known]
        raise DataError(
            f"Without period={period!r} nothing is known of {listed(names.tolist())}, so no events can be "
            "expected. Leave those terms out of the formula."
        )


def _baseline_terms(fit: TrendFit, is_left_out: Mask) -> Terms:
    """The terms without shocks, and without the steps that begin in the periods left out."""
    location = fit.problem.own_location
    start = location.start[is_left_out].min()

    def stays(departure: Departure) -> bool:
        kind = kind_of(departure.change.window)
        is_inside = abs(departure.design(location)).sum(axis=1) > 0
        if kind == "cohort":
            return bool(np.any(is_inside & ~is_left_out))
        began = departure.start if isinstance(departure, KnownStep) else location.start[is_inside].min()
        return kind == "step" and began < start - TOLERANCE

    return fit.terms.muted({departure.block for departure in fit.departures if not stays(departure)})


def count_limits(expected: Floats, log_variance: Floats, alpha: float) -> tuple[Floats, Floats]:
    """Of a Poisson count with a log-normal mean. The two errors add in squares, on either side."""
    margin = normal_quantile(alpha) * np.sqrt(log_variance)
    # Poisson's own quantiles: where few events are expected, none at all is no surprise.
    by_chance = [np.ceil(special.pdtrik(level, expected)) - expected for level in (alpha / 2, 1 - alpha / 2)]
    below = np.hypot(expected * np.expm1(-margin), by_chance[0])
    above = np.hypot(expected * np.expm1(margin), by_chance[1])
    return np.maximum(expected - below, 0.0), expected + above
