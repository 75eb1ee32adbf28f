"""The trend's forecast: its components go on into years without data.

The knots are extended and the model is solved again, so the future's joint distribution is the posterior.
Slopes fade, cohorts keep their effects, steps persist and shocks do not. The forecast is the median.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from apcreg._errors import check_choice, check_flag
from apcreg._parallel import one_thread
from apcreg._typing import Floats
from apcreg.forecasting.future._future import Future
from apcreg.forecasting.future._projection import N_DRAWS, SEED, Projection
from apcreg.inference._data import ModelData
from apcreg.models.trend._basis import Basis
from apcreg.models.trend._changes import Event, events_of
from apcreg.models.trend._defaults import SPECIFICATION
from apcreg.models.trend._estimate import FoundChange, estimate_trend
from apcreg.models.trend._findings import describe
from apcreg.models.trend._fit import TrendFit
from apcreg.models.trend._knots import Knots, Places
from apcreg.models.trend._notes import cautions
from apcreg.solver.changes._change import FOREVER, Layout
from apcreg.solver.mixed._information import Information
from apcreg.solver.mixed._reml import MixedFit, fit_variances, solve_at
from apcreg.solver.mixed._terms import Fixed, Terms

# So many draws at once keep the memory they need small.
_DRAWS_AT_ONCE = 250


def trend_method(
    data: ModelData, future: Future, *, last_change: str = "shock", changes: bool = True
) -> Projection:
    """Fit and forecast."""
    check_last_change(last_change)
    estimate = estimate_trend(SPECIFICATION, check_flag("changes", changes), data)
    return project_trend(TrendFit(data, estimate), last_change, future)


def check_last_change(last_change: Any) -> None:
    check_choice("last_change", last_change, ("shock", "step"))


def project_trend(fit: TrendFit, last_change: str, future: Future) -> Projection:
    with one_thread():
        events = events_of(fit) if fit.changes else []
        lasting = {event.found.block for event in events if event.is_last and last_change == "step"}
        past, later, undetermined = _extended_terms(fit, future, lasting, _recent_shocks(fit, events))
        firm = _with_firm_prior(fit, past)
        information, theta = solve_at(past, fit.problem.likelihood, firm.log_hazard, firm.variances)
        log_hazard = later.times(theta[None])[0] + undetermined
        errors = _errors(firm, information, later, future.person_years * np.exp(log_hazard))
    doubts = [message for message, _ in cautions(fit)]
    notes = _assumptions(fit, events, last_change)
    return Projection(np.exp(log_hazard), log_hazard + errors, tuple(notes), tuple(doubts))


def _with_firm_prior(fit: TrendFit, past: Terms) -> MixedFit:
    prior = fit.estimate.specification.firm_prior()
    log_hazard = fit.estimate.log_hazard[fit.problem.example]
    return fit_variances(past, fit.problem.likelihood, prior, log_hazard, fit.estimate.firm_variances)


def _recent_shocks(fit: TrendFit, events: list[Event]) -> list[Event]:
    end = fit.problem.change_grid.edges["period"][-1]
    shocks = [event for event in events if event.kind == "shock" and not event.is_last]
    return [
        event
        for event in shocks
        if end - event.ranges["period"][1] <= fit.estimate.specification.years_of_aftermath
    ]


def _aftermath(fit: TrendFit, shock: Event, layout: Layout) -> Fixed:
    """An unknown share of the shock, with standard deviation 1, in the table's remaining years."""
    found = shock.found
    window = found.change.window
    remaining = _moved(found, window.stop, layout.timelines[window.timeline].n_times)
    profile = layout.design(remaining.change, found.shapes) @ fit.coefficients(found.block)
    return Fixed(f"aftermath of {found.block}", sparse.csr_array(profile[:, None]), np.ones(1))


def _moved(found: FoundChange, start: int, stop: int) -> FoundChange:
    window = found.change.window._replace(start=start, stop=stop)
    return found._replace(change=found.change._replace(window=window))


def _extended_terms(
    fit: TrendFit, future: Future, lasting: set[str], recent: list[Event]
) -> tuple[Terms, Terms, Floats]:
    """The terms of the past and of the future, and minus infinity or NaN where the covariates say so."""
    problem = fit.problem
    specification = problem.specification
    places = problem.places.followed_by(Places.of(future.grid))
    basis = Basis(specification, Knots.of(problem.grid, places, specification.most_knots), problem.centre)
    changes = [
        _moved(own, own.change.window.start, FOREVER) if own.block in lasting else own for own in fit.changes
    ]
    future_cell = problem.grid.n_cells + future.cell
    future_design = problem.columns.take(future.design, len(future_cell))
    terms = []
    for cell, design in ((problem.cell, problem.design), (future_cell, future_design)):
        layout = problem.layout(cell, future.grid)
        columns = [problem.covariates(design), *(own.columns(layout, specification) for own in changes)]
        columns += [_aftermath(fit, shock, layout) for shock in recent]
        terms.append(basis.terms(cell).with_columns(columns))
    return terms[0], terms[1], problem.identified.log_rates(np.zeros_like(future_cell), future_design)


def _errors(fit: MixedFit, information: Information, later: Terms, expected: Floats) -> Floats:
    """Draws x rows of the log hazard less its forecast, with the noise of each row."""
    rng = np.random.default_rng(SEED)
    first_time = int(later.time.min())
    parts = [
        later.times(information.draws(rng, _DRAWS_AT_ONCE, first_time))
        for _ in range(N_DRAWS // _DRAWS_AT_ONCE // 2)
    ]
    errors = np.vstack(parts)
    errors += np.sqrt(fit.noise) * rng.standard_normal(errors.shape)
    log_scale = _log_variance_error(fit, information, later, expected) / 2 * rng.standard_normal(len(errors))
    errors *= np.exp(log_scale)[:, None]
    # Each draw and its mirror image halve the work, and centre the limits exactly.
    return np.vstack([errors, -errors])


def _log_variance_error(fit: MixedFit, information: Information, later: Terms, expected: Floats) -> float:
    """How far off the variance of the future's overall level may be, as a standard deviation of its log.

    Each component gives a share of that variance, and REML knows each component's own only so well.
    """
    weights = np.nan_to_num(expected) + np.finfo(float).tiny
    sums = later.sums(weights / weights.sum())
    response = information.solve(sums[None])[0]
    shares = np.append(information.prior.sums_of_squares(response), 0.0) / (sums @ response)
    return float(np.sqrt(shares @ fit.log_variance_covariance @ shares))


def _assumptions(fit: TrendFit, events: list[Event], last_change: str) -> list[str]:
    notes = [
        "Recent slopes go on but fade, and each cohort keeps its effect. The limits allow for the usual "
        "wandering of the trend, but not for a new shock or step."
    ]
    if steps := [describe(fit, event) for event in events if event.kind == "step"]:
        notes.append(f"Taken to persist: {'; '.join(steps)}.")
    if recent := [describe(fit, event) for event in _recent_shocks(fit, events)]:
        notes.append(
            f"Taken to be over, though the table's last years may hold some of it: {'; '.join(recent)}."
        )
    last = [describe(fit, event) for event in events if event.is_last]
    if last and last_change == "shock":
        notes.append(
            f"The table ends in {' and '.join(last)}. That is taken as a shock, which is over. If it will "
            "last, pass last_change='step'."
        )
    elif last:
        notes.append(f"The table ends in {' and '.join(last)}. As asked, that is taken to last.")
    elif last_change == "step":
        notes.append("No change was found in the last period, so last_change='step' alters nothing.")
    return notes
