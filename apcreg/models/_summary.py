"""The summary of a penalized fit."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from apcreg._errors import check_count, plural
from apcreg.base._results import Outline
from apcreg.base._summary import (
    TextSummary,
    TextTable,
    amount,
    coefficient_table,
    facts_table,
    frame_table,
    number,
)
from apcreg.base._units import rate_unit, unit_label
from apcreg.models._notes import summary_notes
from apcreg.models._regions import region_frame
from apcreg.solver.linear._cholmod import cholmod_problem

if TYPE_CHECKING:
    from apcreg.models._results import LexisResults

SOLVERS = {"cholmod": "CHOLMOD", "scipy": "SciPy"}


def kappa_text(kappa: float) -> str:
    return number(kappa) if kappa < 1e5 else f"{kappa:.2g}"


def summarize(results: LexisResults, alpha: float, per: float | None, max_rows: int | None) -> TextSummary:
    fit, unit = results._fit, rate_unit(results._data.table, per)
    limit = None if max_rows is None else check_count("max_rows", max_rows, 1)
    tables, notes = [head_table(results)], summary_notes(fit)
    if names := fit.family.columns.names:
        tables.append(coefficient_table("Covariates", results, names[:limit], alpha, ratios=True))
        if len(names[:limit]) < len(names):
            notes.append(
                f"The first {limit} of {len(names):,} covariates are shown. See params, or max_rows=None."
            )
    if fit.settings.has_regions:
        regions = region_frame(fit, alpha)
        shown = regions if limit is None else regions.nlargest(limit, "events").sort_index()
        tables.append(_region_table(results, shown, alpha, unit))
        if len(shown) < len(regions):
            notes.append(
                f"The {limit} regions with most events are shown, of {len(regions):,}; they hold "
                f"{shown['events'].sum() / regions['events'].sum():.0%} of the events. "
                "See regions, or max_rows=None."
            )
        if fit.settings.power is not None:
            notes.append("A region lies within the ranges shown, but need not fill them: see plot().")
        if names:
            notes.append(
                "The intervals are those of the ratios. A region's ratio is adjusted for the covariates, "
                "and relative to the mean of the surface."
            )
    else:
        tables.append(_range_table(results, alpha, unit))
    if fit.settings.backend == "scipy" and (problem := cholmod_problem()) and "not installed" not in problem:
        notes.append(f"CHOLMOD was not used: {problem}.")
    return TextSummary(tables, notes)


def outline(results: LexisResults) -> Outline:
    settings, kappa = results._fit.settings, results.kappa
    figures = (
        {f"kappa_{axis}": x for axis, x in kappa.items()} if isinstance(kappa, dict) else {"kappa": kappa}
    )
    shown: dict[str, Any] = {name: kappa_text(value) for name, value in figures.items()}
    if results.n_regions:
        figures["n_regions"] = shown["n_regions"] = results.n_regions
    else:
        shown["edf"] = results.edf
    shown["deviance"] = results.deviance
    if settings.scale is not None:
        shown["scale"] = results.scale
    chosen = f" by {settings.criterion.upper()}" if settings.criterion else ""
    title = f"Lexis Model Results by Stratum: {settings.describe()}{chosen}, on {SOLVERS[settings.backend]}"
    return Outline(title, figures, shown, summary_notes(results._fit))


def head_table(results: LexisResults) -> TextTable:
    settings, data, kappa = results._fit.settings, results._data, results.kappa
    criterion = {None: "none (kappa fixed)", "cv": f"CV, {settings.folds} folds"}.get(
        settings.criterion, str(settings.criterion).upper()
    )
    by_axis = (
        {f"Kappa, {axis}": x for axis, x in kappa.items()} if isinstance(kappa, dict) else {"Kappa": kappa}
    )
    counted = "given" if settings.sample_size else data.sample_size()[1]
    left = [
        ("Dep. Variable", str(data.events_name)),
        ("Grid", data.grid.describe()),
        ("Penalty", settings.describe()),
        ("Criterion", criterion),
        *((label, kappa_text(value)) for label, value in by_axis.items()),
        ("Regions", f"{results.n_regions:,}")
        if settings.has_regions
        else ("Effective df", number(results.edf)),
        ("Scale", number(results.scale) + (" (X2)" if settings.scale == "X2" else "")),
        ("Solver", SOLVERS[settings.backend]),
        ("Converged", "yes" if results.converged else "NO"),
    ]
    statistics = {
        "Log-Likelihood": results.llf,
        "Deviance": results.deviance,
        "Df Residuals": results.df_resid,
    }
    statistics |= {"AIC": results.aic, "BIC": results.bic} | (
        {"EBIC": results.ebic} if settings.has_regions else {}
    )
    right = [
        ("No. Observations", f"{results.nobs:,}"),
        ("Events", amount(data.events.sum())),
        ("Sample size", f"{amount(results.sample_size)} ({counted})"),
        *(
            (label, f"{value:,}" if isinstance(value, int) else f"{value:,.2f}")
            for label, value in statistics.items()
        ),
    ]
    return facts_table("Lexis Model Results", left, right)


def _limit_names(alpha: float) -> list[str]:
    return [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]


def _region_table(results: LexisResults, regions: pd.DataFrame, alpha: float, unit: float) -> TextTable:
    axes, has_covariates = results._data.grid.axes, "ratio" in regions
    shown = pd.DataFrame({"": regions.index}, index=regions.index)
    for axis in axes:
        spans = zip(regions[f"{axis}_start"], regions[f"{axis}_end"], strict=True)
        shown[axis] = [f"{start:g}+" if np.isinf(end) else f"[{start:g}, {end:g})" for start, end in spans]
    for name in ("cells", "events", "exposure"):
        shown[name] = regions[name].map(amount)
    shown["rate"] = regions["hazard"] * unit
    if has_covariates:
        shown["ratio"] = regions["ratio"]
    for name, side in zip(_limit_names(alpha), ("lower", "upper"), strict=True):
        shown[name] = regions[f"ratio_ci_{side}"] if has_covariates else regions[f"hazard_ci_{side}"] * unit
    return frame_table(
        f"{plural(results.n_regions or 0, 'region')}: rates {unit_label(unit)}", shown, 1 + len(axes)
    )


def _range_table(results: LexisResults, alpha: float, unit: float) -> TextTable:
    cells = results.to_frame(alpha)
    cells = cells[cells["exposure"] > 0].sort_values("hazard", kind="stable")
    marks = {"lowest": 0, "lower quartile": 0.25, "median": 0.5, "upper quartile": 0.75, "highest": 1}
    cells = cells.iloc[[round(share * (len(cells) - 1)) for share in marks.values()]]
    axes = results._data.grid.axes
    shown = pd.DataFrame({"cell": list(marks)} | {axis: [f"{x:g}" for x in cells[axis]] for axis in axes})
    shown[["rate", *_limit_names(alpha)]] = (
        cells[["hazard", "hazard_ci_lower", "hazard_ci_upper"]].to_numpy() * unit
    )
    return frame_table(f"Range of the surface: rates {unit_label(unit)}", shown)
