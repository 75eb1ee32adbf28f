"""One stratum's row of an overview. This is a worker's task, so its doubts come back as text."""

from __future__ import annotations

from typing import Any, NamedTuple, cast

import numpy as np
from scipy import sparse

from apcreg._errors import DataError, plural
from apcreg._parallel import one_thread
from apcreg._typing import Floats, Ints
from apcreg.forecasting.future._future import Future
from apcreg.forecasting.future._history import ages_label
from apcreg.forecasting.results._frames import total_frame
from apcreg.forecasting.results._make import LEAST_PERIODS
from apcreg.forecasting.results._stratum import StratumForecast
from apcreg.inference._data import ModelData
from apcreg.inference._notes import data_doubts
from apcreg.inference._prediction import normal_quantile
from apcreg.lexis._grid import TOLERANCE, intervals_within
from apcreg.measures.standardized._sources import Drawn, Fitted, RateSource
from apcreg.measures.standardized._standardize import AgeRange, StandardizedRates, middle_years
from apcreg.measures.standardized._standards import Standard
from apcreg.measures.standardized._sums import ModelledSums
from apcreg.models.common._model import Model, data_of
from apcreg.models.common._results import surface_of
from apcreg.models.trend._changes import Event, events_of
from apcreg.models.trend._departures import with_departures
from apcreg.models.trend._estimate import TrendEstimate, TrendRequest, estimate_trend
from apcreg.models.trend._findings import short_label
from apcreg.models.trend._fit import TrendFit
from apcreg.models.trend._paths import Assumptions
from apcreg.models.trend._projection import project_trend
from apcreg.models.trend._results import TrendResults
from apcreg.models.trend._windows import kind_of
from apcreg.solver.mixed._information import Information
from apcreg.solver.mixed._prior import Prior
from apcreg.solver.mixed._terms import Fixed, scaled_entries

# Registries withhold rates from fewer events than about this, and a trend needs more than a rate does.
LEAST_EVENTS = 20
ALPHA = 0.05
# The prior standard deviation of the free slope, a year. It only keeps that finite.
_STEEPEST_SLOPE = 0.5


class RowRequest(NamedTuple):
    trend: TrendRequest
    standard: Standard
    ages: AgeRange | None
    years: float


class Row(NamedTuple):
    figures: dict[str, Any]
    doubts: list[str]
    estimate: TrendEstimate | None = None
    expected: Floats | None = None  # the events of each cell, without its noise


def why_too_thin(data: ModelData) -> str:
    n_periods = len(np.unique(data.grid.index["period"][data.table.exposure > 0]))
    if data.events.sum() < LEAST_EVENTS:
        return f"Too few events to fit: {data.events.sum():g}, and a trend needs {LEAST_EVENTS}."
    if n_periods < LEAST_PERIODS:
        return f"Too short to fit: {plural(n_periods, 'period')}, and a trend needs {LEAST_PERIODS}."
    return ""


def make_row(request: RowRequest, task: tuple[Model, Future]) -> Row:
    model, future = task
    data = data_of(model)
    with one_thread():
        try:
            fit = TrendFit(data, estimate_trend(request.trend, data))
        except (DataError, np.linalg.LinAlgError) as error:
            return Row({"note": f"It could not be fitted. {error}"}, [])
        source = Fitted.of(surface_of(TrendResults(model, fit)))
        sums, doubts = _standardized(source, request.standard, request.ages)
        figures = _recent(fit, sums, request.years) | _clearest(fit, events_of(fit))
        try:
            projection = project_trend(fit, Assumptions.of("either", True), future)
            forecast = StratumForecast.checked(future, projection)
        except DataError as error:
            figures["note"] = f"It has no forecast. {error}"
        else:
            figures |= _ahead(forecast, request)
            doubts += forecast.doubts
    if not fit.estimate.converged:
        figures["note"] = "The fit did not converge, so these figures may be wrong."
    return Row(figures, [*data_doubts(data), *doubts], fit.estimate, fit.expected_without_noise)


def recent_figures(
    trend: TrendResults, standard: Standard, ages: AgeRange | None, years: float
) -> dict[str, Any]:
    """A row's rate and average change, from a trend that is fitted already."""
    sums, _ = _standardized(Fitted.of(surface_of(trend)), standard, ages)
    return _recent(trend._fit, sums, years)


def _standardized(
    source: RateSource, standard: Standard, ages: AgeRange | None
) -> tuple[ModelledSums, list[str]]:
    rates = StandardizedRates((), {(): source}, standard, ages)
    return cast(ModelledSums, rates._sums[()]), list(rates._doubts)


def _recent(fit: TrendFit, sums: ModelledSums, years: float) -> dict[str, Any]:
    """The rate of the last period with exposure, and its change over the years that end with that one."""
    grid = fit.data.grid
    breaks = grid.breaks["period"]
    periods = np.unique(grid.index["period"][fit.data.table.exposure > 0])
    periods = periods[np.isfinite(sums.rate[periods])]
    if len(periods) < 2:
        return {
            "note": "It has no standardized rate, as some ages have no exposure. Choose others with ages=."
        }
    last = periods[-1]
    recent = periods[
        min(np.searchsorted(breaks[periods], breaks[last + 1] - years - TOLERANCE), len(periods) - 2) :
    ]
    slope, error = _slope(fit, sums, recent, middle_years(breaks)[recent])
    change, lower, upper = 100 * np.expm1(slope + normal_quantile(ALPHA) * error * np.array([0, -1, 1]))
    return {
        **_rate("rate", sums, last),
        "period_start": breaks[recent[0]],
        "period_end": breaks[last + 1],
        "average_change": change,
        "average_change_ci_lower": lower,
        "average_change_ci_upper": upper,
    }


def _slope(fit: TrendFit, sums: ModelledSums, periods: Ints, times: Floats) -> tuple[float, float]:
    """Of the line through the log standardized rates, and its standard error.

    Steps count, but shocks and yearly fluctuations do not: a dip in the last years must not pass for a fall.
    """
    problem, n_cells = fit.problem, fit.data.grid.n_cells
    terms = problem.basis.terms(np.arange(n_cells))
    terms = terms.with_columns([problem.covariates(sparse.csr_array((n_cells, 0)))])
    terms = with_departures(terms, fit.departures, fit.cell_location, fit.specification.level_precision)
    shocks = [own.block for own in fit.departures if kind_of(own.change.window) == "shock"]
    terms = terms.muted([*fit.specification.fluctuations, *shocks])
    terms = terms.with_columns([_free_slope(fit, np.arange(n_cells))])
    information, theta = _with_free_slope(fit)

    assert sums.hazards.weights is not None
    parts = scaled_entries(sums.hazards.weights[periods], np.exp(terms.times(theta[None])[0]))
    rates = parts.sum(axis=1)
    centred = times - times.mean()
    contrast = centred / (centred @ centred)
    gradient = sparse.csr_array((contrast / rates @ parts)[None])
    return float(contrast @ np.log(rates)), float(np.sqrt(information.variances_of_sums(terms, gradient)[0]))


def _with_free_slope(fit: TrendFit) -> tuple[Information, Floats]:
    """The fit's information and coefficients with one more term, a line in time, after a step of IRLS.

    The trend's prior draws its slope towards 0. With few events that would understate a change, and its
    limits would be too narrow.
    """
    problem = fit.problem
    terms = fit.terms.with_columns([_free_slope(fit, problem.cell)])
    information = fit.information.with_border(Prior(terms, fit.estimate.variances[:-1]))
    log_hazard = fit.terms.times(fit.theta[None])[0]
    _, residuals = problem.likelihood.working(log_hazard, fit.noise)
    return information, information.solve(terms.sums(information.weights * log_hazard + residuals)[None])[0]


def _free_slope(fit: TrendFit, cell: Ints) -> Fixed:
    years = fit.problem.places.centre["period"][cell] - fit.problem.centre
    return Fixed("free slope", sparse.csr_array(years[:, None]), np.array([_STEEPEST_SLOPE**-2]))


def _clearest(fit: TrendFit, events: list[Event]) -> dict[str, Any]:
    """The change that lies the most standard errors from none, among those that are not merely possible."""
    if not events:
        return {}
    event = max(events, key=lambda own: (own.evidence != "possible", abs(own.log_ratio) / own.se))
    start, end = event.ranges["age"]
    edges = fit.problem.change_grid.edges["age"]
    ages = "" if start <= edges[0] and end >= edges[-1] else f" at {ages_label(start, end)}"
    return {
        "n_changes": len(events),
        "change": short_label(fit, event) + ages,
        "change_kind": event.kind,
        "change_start": event.ranges["cohort" if event.kind == "cohort" else "period"][0],
        "change_ratio": np.exp(event.log_ratio),
    }


def _ahead(forecast: StratumForecast, request: RowRequest) -> dict[str, Any]:
    future = forecast.future
    sums = _standardized(Drawn.of(forecast.posterior), request.standard, request.ages)[0]
    figures = {"forecast_period": future.grid.breaks["period"][-2], **_rate("forecast_rate", sums, -1)}
    if future.has_exposure:
        ages = intervals_within(future.grid.breaks["age"], request.ages, "ages")
        totals = total_frame([forecast], {}, [], ages, ALPHA).iloc[-1]
        figures |= {f"forecast_{name}": totals[name] for name in ("events", "events_lower", "events_upper")}
    return figures


def _rate(name: str, sums: ModelledSums, period: int) -> dict[str, float]:
    lower, upper = sums.limits(ALPHA)
    return {name: sums.rate[period], f"{name}_ci_lower": lower[period], f"{name}_ci_upper": upper[period]}
