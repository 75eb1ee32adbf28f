"""What a user should know about a trend: warnings, and the notes under its summary."""

import numpy as np

from apcreg._errors import ConvergenceWarning, FitWarning, plural
from apcreg._typing import Mask
from apcreg.forecasting.future._history import years_label
from apcreg.forecasting.future._pandemic import PANDEMIC_YEARS
from apcreg.inference._columns import column_cautions
from apcreg.inference._extrapolation import extrapolation_warning
from apcreg.inference._notes import data_notes, episode_notes
from apcreg.inference._points import Points, find_points
from apcreg.models.trend._changes import Event
from apcreg.models.trend._departures import FoundChange, KnownShock
from apcreg.models.trend._findings import describe
from apcreg.models.trend._fit import TrendFit
from apcreg.models.trend._known import Shock
from apcreg.models.trend._placing import usual_periods
from apcreg.models.trend._survival import is_by_year_of_origin
from apcreg.solver.changes._search import MOST_CHANGES
from apcreg.solver.mixed._reml import MOST_STEPS

LIMITS_OF_CHANGES = (
    "A change's ratio is against the hazard without it. Its limits allow for the uncertain trend, but take "
    "its years and ages as known, and ignore that one that was found was picked for being large."
)
POSSIBLE = (
    "A possible change may well vanish if the table is given other years or ages. A clear one seldom does."
)
NOT_ONLY_RISK = "A change may lie in the data and not in the risk: a new coding, or a revised population."
# A well-fitted table has a deviance of about its df.
_POOR_FIT = 2.0
# Up to so many years after the pandemic are too few to show that its effects are over.
_YEARS_OF_AFTERMATH = 5


def cautions(fit: TrendFit) -> list[tuple[str, type[Warning]]]:
    found: list[tuple[str, type[Warning]]] = []
    if not fit.estimate.converged:
        message = (
            f"The trend did not converge in {MOST_STEPS} steps, so its figures may be wrong. Look for "
            "mistyped counts, or join sparse cells with coarsen()."
        )
        found.append((message, ConvergenceWarning))
    return found + [(message, FitWarning) for message in _doubts(fit) if message]


def _doubts(fit: TrendFit) -> list[str]:
    data = fit.data
    found = list(fit.estimate.doubts)
    if sum(isinstance(own, FoundChange) for own in fit.departures) >= MOST_CHANGES:
        found.append(
            f"The search stopped at {MOST_CHANGES} changes, so smaller ones are missing from the list. To "
            "see them, restrict() the table to fewer years."
        )
    if fit.estimate.columns.names:
        problem = fit.problem
        separated = problem.identified.separated_columns
        found += column_cautions(data, problem.columns, problem.kept, separated, "trend")
    if not data.table.exposure.all():
        design = None if data.design is None else data.design.matrix
        by_cell = np.full(data.grid.n_cells, np.nan)
        by_cell[data.cell] = fit.log_hazard(Points(data.index, data.cell, design))
        found.append(extrapolation_warning(data, by_cell))
    return found


def pandemic_notes(fit: TrendFit, events: list[Event]) -> list[str]:
    """What was done about the pandemic, if the table has its years."""
    notes = list(fit.estimate.notes)
    edges = fit.problem.change_grid.edges["period"]
    if (
        fit.data.patients
        and is_by_year_of_origin(fit.data)
        and fit.data.patients.last_seen > PANDEMIC_YEARS[0]
    ):
        notes.append(
            f"The years are those of {fit.data.grid.origin}, so no allowance was made for the pandemic. For "
            "its patients, declare known=apcreg.Shock(2020); for its calendar years, split by period=."
        )
    shocks = [own for own in fit.departures if isinstance(own, KnownShock) and own.is_pandemic]
    if not shocks:
        return notes
    times = [time for shock in shocks for time in shock.times]
    years = years_label(edges[min(times)], edges[max(times) + 1])
    shows = any(event.departure in shocks for event in events)
    notes.append(
        f"The pandemic was allowed for in {years}, so the trend rests on the other years"
        f"{'' if shows else '; no effect of it shows here'}. To fit those years like any others, pass "
        "pandemic=False."
    )
    return notes + aftermath_notes(fit, np.arange(len(edges) - 1) <= max(times))


def aftermath_notes(fit: TrendFit, is_set_aside: Mask) -> list[str]:
    """A few years after the pandemic fix the trend through it, whether or not they are back to normal."""
    edges = fit.problem.change_grid.edges["period"]
    is_later = usual_periods(fit.departures, fit.problem) & ~is_set_aside & (edges[1:] > PANDEMIC_YEARS[1])
    if not is_later.any():
        return []
    start, end = edges[:-1][is_later].min(), edges[1:][is_later].max()
    if end > PANDEMIC_YEARS[1] + _YEARS_OF_AFTERMATH:
        return []
    return [
        f"The rates of {years_label(start, end)} count as normal and weigh heavily on the trend. If they are "
        f"still unusual, fit with known=[apcreg.{Shock(start, end)!r}].{advice_to_keep(fit)}"
    ]


def advice_to_keep(fit: TrendFit) -> str:
    """To follow advice on known=, which would else replace what was declared."""
    return " Keep the events already declared." if fit.estimate.request.known else ""


def summary_notes(fit: TrendFit, events: list[Event], deviance: float, df_resid: float) -> list[str]:
    data = fit.data
    notes = [message for message, _ in cautions(fit)] + data_notes(data)
    if data.patients is not None:
        notes += episode_notes(data, fit.log_hazard(find_points(data, None, {})))
    notes += pandemic_notes(fit, events)
    if any(event.evidence != "known" for event in events):
        notes.append(LIMITS_OF_CHANGES)
        notes.append(NOT_ONLY_RISK)
    notes += [
        f"The table ends in {describe(fit, event)}, so it may be a shock or the start of a step."
        for event in events
        if event.is_last and event.evidence != "known"
    ]
    if any(event.evidence == "possible" for event in events):
        notes.append(POSSIBLE)
    notes.append("The limits of hazards are pointwise and Bayesian.")
    is_poor = deviance > max(df_resid, 1) * max(_POOR_FIT, 1 + 4 * np.sqrt(2 / max(df_resid, 1)))
    if fit.estimate.columns.names and is_poor:
        notes.append(
            f"The model fits poorly: the deviance is {deviance / max(df_resid, 1):,.1f} times its df, so the "
            "limits are too narrow. A covariate's effect may vary over the surface: add an interaction, or "
            "fit strata with by=."
        )
    if blank := int(np.sum(data.table.exposure == 0)):
        notes.append(f"{plural(blank, 'cell')} without exposure: hazards filled in from the trend.")
    if len(dropped := data.table.dropped):
        notes.append(
            f"Left out of the table: {dropped['events'].sum():,.10g} events in "
            f"{plural(dropped['rows'].sum(), 'row')}. See model.table.dropped."
        )
    return notes
