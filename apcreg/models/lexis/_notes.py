"""What a user should know about a fit: warnings, and the notes under its summary."""

import numpy as np

from apcreg._errors import ConvergenceWarning, FitWarning, plural
from apcreg.inference._columns import column_cautions
from apcreg.inference._extrapolation import extrapolation_warning
from apcreg.inference._notes import data_notes, episode_notes
from apcreg.models.lexis._fit import LexisFit

# More regions than a reader can take in; surfaces that truly have regions give far fewer.
_MANY_REGIONS = 50
_MANY_CREASE_DF = 20


def cautions(fit: LexisFit) -> list[tuple[str, type[Warning]]]:
    found: list[tuple[str, type[Warning]]] = []
    if not fit.estimate.converged:
        message = (
            f"The fit did not converge in maxiter={fit.settings.maxiter} steps, so its figures may be wrong. "
            "Raise maxiter, or give other values of kappa."
        )
        found.append((message, ConvergenceWarning))
    return found + [(message, FitWarning) for message in _doubts(fit) if message]


def _doubts(fit: LexisFit) -> list[str]:
    settings, estimate = fit.settings, fit.estimate
    found = []
    if fit.unbracketed and settings.criterion:
        low, high = fit.path.kappas[[0, -1], 0]
        found.append(
            f"The kappas from {low:g} to {high:g} do not bracket the optimum: "
            f"{settings.criterion.upper()} is lowest at the end of the range. "
            f"Add {fit.unbracketed} values, or leave kappa= out."
        )
    rival = "regions" if settings.has_regions else "unpenalized part of the surface"
    found += column_cautions(fit.data, fit.columns, estimate.kept, estimate.separated_columns, rival)
    if settings.scale == "X2" and not fit.scorer.dispersion.contrasts and settings.holdout is None:
        found.append("The table is too small or sparse for scale='X2', so the scale is 1. Give a number.")
    if not settings.has_regions:
        found.append(extrapolation_warning(fit.data, estimate.eta))
    return found


def summary_notes(fit: LexisFit) -> list[str]:
    settings, data = fit.settings, fit.data
    notes = [message for message, _ in cautions(fit)] + data_notes(data)
    if data.patients is not None:
        notes += episode_notes(data, fit.row_log_hazard())
    if settings.power is not None and settings.has_regions and fit.estimate.size > _MANY_REGIONS:
        notes.append(
            f"With {fit.estimate.size:,} regions, the fit is cutting a slope into steps: most borders are "
            "contours, not events. To see where the hazard left its trend, fit TrendModel(table)."
        )
    if settings.has_creases and fit.estimate.edf > _MANY_CREASE_DF:
        notes.append(
            "With so many creases, the fit is folding a curved surface into flat pieces. To see where the "
            "hazard left its trend, fit TrendModel(table)."
        )
    if settings.holdout is not None:
        notes.append(
            f"The regions were found on one part of the data. All figures here come from the other "
            f"{settings.holdout:.0%}, so the intervals are valid for each region's mean rate."
        )
    elif settings.power is not None and settings.has_regions:
        remedy = (
            "the shrinkage." if settings.power else "are too narrow. For valid ones, fit with holdout=0.5."
        )
        notes.append(f"The intervals ignore the selection of the regions and {remedy}")
    elif settings.has_creases:
        notes.append("The intervals take the creases as known, so they are too narrow near them.")
    elif settings.power is not None:
        notes.append("Intervals are pointwise and Bayesian, and take kappa as known. See to_frame().")
    if settings.scale is None and (dispersion := fit.scorer.dispersion).is_clear:
        notes.append(
            f"The counts are overdispersed: neighbouring cells vary about {dispersion.scale:.1f} times as "
            "much as Poisson counts would, and the fit may take that for structure. "
            "Refit with scale='X2'."
        )
    if fit.columns.names:
        notes += _covariate_notes(fit)
    if blank := int(np.sum(fit.level_of_cell < 0 if settings.has_regions else data.table.exposure == 0)):
        fate = "no hazard" if settings.has_regions else "hazards filled in from their neighbours"
        notes.append(f"{plural(blank, 'cell')} without exposure: {fate}.")
    if len(dropped := data.table.dropped):
        notes.append(
            f"Left out of the table: {dropped['events'].sum():,.10g} events in "
            f"{plural(dropped['rows'].sum(), 'row')}. See model.table.dropped."
        )
    return notes


def _covariate_notes(fit: LexisFit) -> list[str]:
    notes, rows = [], fit.rows
    if fit.settings.has_regions and fit.settings.power is not None:
        notes.append(
            "A trend within regions can confound a covariate. To report its ratio, "
            "prefer penalty='l2', order=2."
        )
    df = np.count_nonzero(rows.exposure) - fit.estimate.edf
    ratio = fit.estimate.deviance(rows) / max(df, 1)
    if ratio > fit.scale * max(2, 1 + 4 * np.sqrt(2 / max(df, 1))):
        notes.append(
            f"The model fits poorly: the deviance is {ratio:,.1f} times its df, more than the scale allows "
            "for, so the intervals are too narrow. A covariate's effect may vary over the surface: add an "
            f"interaction, fit strata with by=, or pass scale={ratio:.3g}."
        )
    return notes
