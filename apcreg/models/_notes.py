"""What a user should know about a fit: warnings, and the notes under its summary."""

from collections.abc import Sequence

import numpy as np

from apcreg._errors import ConvergenceWarning, FitWarning, plural
from apcreg.models._fit import Fit
from apcreg.solver._poisson import deviance


def _listed(names: Sequence[str]) -> str:
    return ", ".join(names[:4]) + (f" and {len(names) - 4} more" if len(names) > 4 else "")


def unestimated_columns(fit: Fit) -> tuple[list[str], list[str]]:
    """The columns whose coefficient is infinite, and those that are aliased."""
    estimate, names = fit.estimate, np.array(fit.family.columns.names, dtype=object)
    if estimate.kept.all():
        return [], []
    fades = np.abs(estimate.gaps[estimate.size :, 0]) > 1e-6
    return list(names[~estimate.kept & fades]), list(names[~estimate.kept & ~fades])


def cautions(fit: Fit) -> list[tuple[str, type[Warning]]]:
    found: list[tuple[str, type[Warning]]] = []
    settings, selection = fit.settings, fit.selection
    if not fit.estimate.converged:
        found.append(
            (
                f"The fit did not converge in maxiter={settings.maxiter} steps, so its figures may be wrong. "
                "Raise maxiter, or give other values of kappa.",
                ConvergenceWarning,
            )
        )
    if selection.unbracketed and settings.criterion and selection.path:
        low, high = selection.path.kappas[[0, -1], 0]
        found.append(
            (
                f"The kappas from {low:g} to {high:g} do not bracket the optimum: "
                f"{settings.criterion.upper()} is lowest at the end of the range. "
                f"Add {selection.unbracketed} values, or leave kappa= out.",
                FitWarning,
            )
        )
    infinite, aliased = unestimated_columns(fit)
    if infinite:
        found.append(
            (
                f"No finite estimate for {_listed(infinite)}: a level has no events, and its rows are "
                "fitted at 0. Join that level to another.",
                FitWarning,
            )
        )
    if aliased:
        surface = "regions" if settings.has_regions else "unpenalized part of the surface"
        found.append(
            (
                f"Aliased with the {surface} or with earlier terms: {_listed(aliased)}. The hazards are "
                "unaffected; each such coefficient is held at 0 and shown as NaN, and the others are "
                "relative to that.",
                FitWarning,
            )
        )
    if settings.scale == "X2" and not fit.selector.dispersion.contrasts and settings.holdout is None:
        found.append(
            ("The table is too small or sparse for scale='X2', so the scale is 1. Give a number.", FitWarning)
        )
    return found


def summary_notes(fit: Fit) -> list[str]:
    settings, data = fit.settings, fit.data
    notes = [message for message, _ in cautions(fit)]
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
    elif settings.power is not None:
        notes.append("Intervals are pointwise and Bayesian, and take kappa as known. See to_frame().")
    if settings.scale is None and (dispersion := fit.selector.dispersion).is_clear:
        notes.append(
            f"The counts are overdispersed: neighbouring cells vary about {dispersion.scale:.1f} times as "
            "much as Poisson counts would, and the fit may take that for structure. "
            "Refit with scale='X2'."
        )
    if fit.family.columns.names:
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


def _covariate_notes(fit: Fit) -> list[str]:
    notes, rows = [], fit.rows
    if fit.settings.has_regions and fit.settings.power is not None:
        notes.append(
            "A trend within regions can confound a covariate. To report its ratio, "
            "prefer penalty='l2', order=2."
        )
    df = np.count_nonzero(rows.exposure) - fit.estimate.edf
    ratio = deviance(rows.events, fit.estimate.mean(rows)) / max(df, 1)
    if ratio > fit.selection.scale * max(2, 1 + 4 * np.sqrt(2 / max(df, 1))):
        notes.append(
            f"The model fits poorly: the deviance is {ratio:,.1f} times its df, more than the scale allows "
            "for, so the intervals are too narrow. A covariate's effect may vary over the surface: add an "
            f"interaction, fit strata with by=, or pass scale={ratio:.3g}."
        )
    return notes
