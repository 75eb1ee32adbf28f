"""The events of some periods against those that the trend expects when it is fitted without them."""

from __future__ import annotations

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
from apcreg.forecasting.future._history import years_label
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
from apcreg.solver.mixed._information import Information
from apcreg.solver.mixed._reml import MixedFit, degrees_of_freedom, solve_at
from apcreg.solver.mixed._terms import Terms

_FEWEST_PERIODS_LEFT = 3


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


def excess_frame(fit: TrendFit, period: Any, ages: Any, by: Any, alpha: float) -> pd.DataFrame:
    request = ExcessRequest.of(fit, period, ages, by, alpha)
    is_left_out = request.periods[fit.problem.own_layout.timelines[PERIODS].time]
    events = sum_by(request.group, fit.problem.likelihood.events[request.rows], len(request.labels))
    with one_thread():
        frame = request.frame(events, *_expected_counts(fit, is_left_out, request.rows, request.group, alpha))
        doubts = [*_doubts(fit, request), *_doubt_the_aftermath(fit, request, frame, alpha)]
    return with_notes(frame, *doubts, *frame.attrs["notes"], *_aftermath(fit, request.periods))


def _doubts(fit: TrendFit, request: ExcessRequest) -> list[str]:
    """Warn if some of the years are not counted, as in a stratum that ends early."""
    times = fit.problem.own_layout.timelines[PERIODS].time[request.rows]
    counted = _years(fit.problem.change_grid.edges["period"], times)
    if counted == request.years:
        return []
    doubt = f"Of {request.years} only {counted} has exposure, so the excess is of that time alone."
    warn(doubt, FitWarning)
    return [doubt]


def _doubt_the_aftermath(
    fit: TrendFit, request: ExcessRequest, frame: pd.DataFrame, alpha: float
) -> list[str]:
    """Warn if the few years since the pandemic decide its excess."""
    if not _aftermath(fit, request.periods):
        return []
    time = fit.problem.own_layout.timelines[PERIODS].time
    is_earlier = time < request.periods.argmax()
    if len(np.unique(time[is_earlier])) < _FEWEST_PERIODS_LEFT:
        return []
    expected = _expected_counts(fit, ~is_earlier, request.rows, request.group, alpha)[0]
    excess = frame["events"].sum() - expected.sum()
    if frame["excess_ci_lower"].sum() <= excess <= frame["excess_ci_upper"].sum():
        return []
    doubt = (
        f"The years after {request.years} decide this excess: by the earlier years alone it is "
        f"{excess:+,.0f}, and not {frame['excess'].sum():+,.0f}."
    )
    warn(" ".join([doubt, *_aftermath(fit, request.periods)]), FitWarning)
    return [doubt]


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


def _expected_counts(
    fit: TrendFit, is_left_out: Mask, rows: Ints, group: Ints, alpha: float
) -> tuple[Floats, Floats, Floats]:
    """For each group of rows, the count expected and its prediction limits."""
    problem = fit.problem
    likelihood = problem.likelihood.restricted(~is_left_out)
    firm = fit.refitted(fit.terms, likelihood)
    if not firm.converged:
        warn(
            "The trend did not converge without those periods, so the excess may be wrong.",
            ConvergenceWarning,
        )
    information, theta = solve_at(fit.terms, likelihood, firm.log_hazard, firm.variances)
    baseline = baseline_terms(fit, is_left_out)
    means = problem.likelihood.mean(baseline.times(theta[None])[0])[rows]
    expected = sum_by(group, means, group.max() + 1)

    shares = sparse.csr_array(
        (means / expected[group], (group, rows)), shape=(len(expected), len(problem.cell))
    )
    by_cell = shares @ indicators(problem.cell, problem.grid.n_cells)
    variance = information.variances_of_sums(baseline, shares) + firm.noise * by_cell.power(2).sum(axis=1)
    variance *= widening(firm, information, baseline.sums(shares.sum(axis=0)), alpha) ** 2
    return expected, *count_limits(expected, variance, alpha)


def baseline_terms(fit: TrendFit, is_left_out: Mask) -> Terms:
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


def widening(fit: MixedFit, information: Information, sums: Floats, alpha: float) -> float:
    """Student's quantile over the normal one, as the variances are themselves estimates."""
    return float(
        special.stdtrit(degrees_of_freedom(fit, information, sums), 1 - alpha / 2)
    ) / normal_quantile(alpha)


def count_limits(expected: Floats, log_variance: Floats, alpha: float) -> tuple[Floats, Floats]:
    """Of a Poisson count with a log-normal mean. The two errors add in squares, on either side."""
    margin = normal_quantile(alpha) * np.sqrt(log_variance)
    # Poisson's own quantiles: where few events are expected, none at all is no surprise.
    by_chance = [np.ceil(special.pdtrik(level, expected)) - expected for level in (alpha / 2, 1 - alpha / 2)]
    below = np.hypot(expected * np.expm1(-margin), by_chance[0])
    above = np.hypot(expected * np.expm1(margin), by_chance[1])
    return np.maximum(expected - below, 0.0), expected + above
