"""The summary of a penalized fit."""

from __future__ import annotations

from typing import Any

import pandas as pd

from apcreg._errors import check_count, plural
from apcreg.inference._notes import ratio_name, surface_ratio_name
from apcreg.lexis._grid import interval_label
from apcreg.models.common._results import Outline, PoissonResults
from apcreg.models.lexis._creases import crease_frame, find_creases
from apcreg.models.lexis._fit import LexisFit
from apcreg.models.lexis._notes import summary_notes
from apcreg.models.lexis._ratios import has_axis_term
from apcreg.models.lexis._regions import region_frame
from apcreg.output._summary import (
    TextSummary,
    TextTable,
    amount,
    coefficient_table,
    facts_table,
    frame_table,
    limit_names,
    number,
)
from apcreg.output._units import rate_unit, unit_label
from apcreg.solver.linear._cholmod import cholmod_problem

_SOLVERS = {"cholmod": "CHOLMOD", "scipy": "SciPy"}


def summarize(
    fit: LexisFit, results: PoissonResults, alpha: float, per: float | None, max_rows: int | None
) -> TextSummary:
    unit = rate_unit(fit.data.at_risk, per)
    limit = None if max_rows is None else check_count("max_rows", max_rows, 1)
    tables = [_head_table(fit, results)]
    notes = summary_notes(fit)
    if names := fit.columns.names:
        tables.append(coefficient_table("Covariates", results, names[:limit], alpha, ratios=True))
        if len(names[:limit]) < len(names):
            notes.append(
                f"The first {limit} of {len(names):,} covariates are shown. See params, or max_rows=None."
            )
    if fit.settings.has_regions:
        regions = region_frame(fit, alpha)
        shown = regions if limit is None else regions.nlargest(limit, "events").sort_index()
        tables.append(_region_table(fit, shown, alpha, unit))
        notes += _region_notes(fit, regions, shown)
    else:
        if fit.settings.has_creases:
            creases = crease_frame(fit.data.grid, find_creases(fit.data.grid, fit.estimate))
            if len(creases):
                tables.append(_crease_table(fit, creases, limit))
            else:
                notes.append("There is no crease: the log hazard is linear along each axis.")
        tables.append(_range_table(fit, results.to_frame(alpha), alpha, unit))
    if fit.settings.backend == "scipy" and (problem := cholmod_problem()) and "not installed" not in problem:
        notes.append(f"CHOLMOD was not used: {problem}.")
    return TextSummary(tables, notes)


def outline(fit: LexisFit, results: PoissonResults) -> Outline:
    settings = fit.settings
    figures: dict[str, Any] = _kappas(fit, "kappa", "_")
    shown: dict[str, Any] = {name: _kappa_text(value) for name, value in figures.items()}
    if settings.has_regions:
        figures["n_regions"] = shown["n_regions"] = fit.estimate.size
    else:
        shown["edf"] = results.edf
    shown["deviance"] = results.deviance
    if settings.scale is not None:
        shown["scale"] = results.scale
    chosen = f" by {settings.criterion.upper()}" if settings.criterion else ""
    title = f"Lexis Model Results by Stratum: {settings.describe()}{chosen}, on {_SOLVERS[settings.backend]}"
    return Outline(title, figures, shown, summary_notes(fit))


def _kappas(fit: LexisFit, word: str, joiner: str) -> dict[str, float]:
    if len(fit.kappa) == 1:
        return {word: float(fit.kappa[0])}
    axes = map(fit.data.grid.word, fit.data.grid.axes)
    return {f"{word}{joiner}{axis}": float(x) for axis, x in zip(axes, fit.kappa, strict=True)}


def _kappa_text(kappa: float) -> str:
    return number(kappa) if kappa < 1e5 else f"{kappa:.2g}"


def _head_table(fit: LexisFit, results: PoissonResults) -> TextTable:
    settings, data = fit.settings, fit.data
    criteria = {None: "none (kappa fixed)", "cv": f"CV, {settings.folds} folds"}
    left = [
        ("Dep. Variable", str(data.events_name)),
        ("Grid", data.grid.describe()),
        ("Penalty", settings.describe()),
        ("Criterion", criteria.get(settings.criterion, str(settings.criterion).upper())),
        *((label, _kappa_text(value)) for label, value in _kappas(fit, "Kappa", ", ").items()),
        ("Regions", f"{fit.estimate.size:,}")
        if settings.has_regions
        else ("Effective df", number(results.edf)),
        ("Scale", number(fit.scale) + (" (X2)" if settings.scale == "X2" else "")),
        ("Solver", _SOLVERS[settings.backend]),
        ("Converged", "yes" if results.converged else "NO"),
    ]
    statistics = {
        "Log-Likelihood": results.llf,
        "Deviance": results.deviance,
        "Df Residuals": results.df_resid,
        "AIC": results.aic,
        "BIC": results.bic,
    }
    if settings.has_regions:
        statistics["EBIC"] = results.bic + fit.scorer.ebic_term(fit.estimate)
    counted = "given" if settings.sample_size else data.sample_size()[1]
    right = [
        ("No. Observations", f"{results.nobs:,}"),
        ("Events", amount(data.events.sum())),
        ("Sample size", f"{amount(results.sample_size)} ({counted})"),
    ]
    for label, value in statistics.items():
        right.append((label, f"{value:,}" if isinstance(value, int) else f"{value:,.2f}"))
    return facts_table("Lexis Model Results", left, right)


def _ranges(frame: pd.DataFrame, axis: str) -> list[str]:
    return list(map(interval_label, frame[f"{axis}_start"], frame[f"{axis}_end"]))


def _region_table(fit: LexisFit, regions: pd.DataFrame, alpha: float, unit: float) -> TextTable:
    axes = fit.data.grid.axes
    over_offset, of_surface = ratio_name(fit.data), surface_ratio_name(fit.data)
    shown = pd.DataFrame({"": regions.index}, index=regions.index)
    for axis in axes:
        shown[fit.data.grid.word(axis)] = _ranges(regions, axis)
    for name in ("cells", "events", "exposure"):
        shown[name] = regions[name].map(amount)
    shown["rate"] = regions["hazard"] * unit
    if over_offset in regions:
        shown["over offset" if fit.data.reference is None else "over reference"] = regions[over_offset]
    if of_surface in regions:
        shown["ratio"] = regions[of_surface]
    # The limits are those of the last estimate shown.
    last = next(name for name in (of_surface, over_offset, "hazard") if name in regions)
    for name, side in zip(limit_names(alpha), ("lower", "upper"), strict=True):
        shown[name] = regions[f"{last}_ci_{side}"] * (unit if last == "hazard" else 1)
    title = f"{plural(fit.estimate.size, 'region')}: rates {unit_label(unit)}"
    return frame_table(title, shown, 1 + len(axes))


def _region_notes(fit: LexisFit, regions: pd.DataFrame, shown: pd.DataFrame) -> list[str]:
    notes = []
    if len(shown) < len(regions):
        notes.append(
            f"The {len(shown)} regions with most events are shown, of {len(regions):,}; they hold "
            f"{shown['events'].sum() / regions['events'].sum():.0%} of the events. "
            "See regions, or max_rows=None."
        )
    if fit.settings.power is not None:
        notes.append("A region lies within the ranges shown, but need not fill them: see plot().")
    if fit.columns.names:
        meaning = "adjusted for the covariates, and relative to the mean of the surface"
        if has_axis_term(fit.data):
            meaning = "its events over those expected under the formula alone"
        notes.append(f"The intervals are those of the ratios. A region's ratio is {meaning}.")
    return notes


def _crease_table(fit: LexisFit, creases: pd.DataFrame, limit: int | None) -> TextTable:
    axes = fit.data.grid.axes
    first = creases.iloc[:limit]
    kinds = [
        f"{fit.data.grid.word(kind)} {first.at[row, f'{kind}_start']:g}" if kind != "other" else kind
        for row, kind in first["kind"].items()
    ]
    shown = pd.DataFrame({"": first.index, "crease": kinds})
    for axis in axes:
        shown[fit.data.grid.word(axis)] = _ranges(first, axis)
    for axis in axes:
        shown[f"along {fit.data.grid.word(axis)}"] = first[f"{axis}_slope_change"].map("{:+.2f}".format)
    count = plural(len(creases), "crease") + (
        f", the first {len(first)}" if len(first) < len(creases) else ""
    )
    return frame_table(f"{count}: change of slope, % a year", shown, 2 + len(axes))


def _range_table(fit: LexisFit, cells: pd.DataFrame, alpha: float, unit: float) -> TextTable:
    cells = cells[cells["exposure"] > 0].sort_values("hazard", kind="stable")
    marks = {"lowest": 0, "lower quartile": 0.25, "median": 0.5, "upper quartile": 0.75, "highest": 1}
    cells = cells.iloc[[round(share * (len(cells) - 1)) for share in marks.values()]]
    shown = pd.DataFrame({"cell": list(marks)})
    for axis in map(fit.data.grid.word, fit.data.grid.axes):
        shown[axis] = [f"{edge:g}" for edge in cells[axis]]
    rates = cells[["hazard", "hazard_ci_lower", "hazard_ci_upper"]].to_numpy() * unit
    shown[["rate", *limit_names(alpha)]] = rates
    return frame_table(f"Range of the surface: rates {unit_label(unit)}", shown)
