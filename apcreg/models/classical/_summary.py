"""Summaries of classical fits and of their views."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from apcreg._errors import DataError, check_fraction, plural
from apcreg.inference._notes import data_doubts, data_notes, episode_notes
from apcreg.models.classical._curves import Contents, curve_frame, wald_tests
from apcreg.models.classical._designs import SEQUENTIAL
from apcreg.models.classical._drift import net_drift
from apcreg.models.classical._effects import WEIGHTS
from apcreg.models.classical._fit import ClassicalFit
from apcreg.models.classical._notes import estimate_notes
from apcreg.models.common._results import PoissonResults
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

_MOST_COEFFICIENTS = 60


def results_summary(fit: ClassicalFit, results: PoissonResults, alpha: float) -> TextSummary:
    check_fraction("alpha", alpha)
    patients = fit.data.patients
    title = "Classical age-period-cohort fit" if patients is None else f"{patients.hazard_name}: regression"
    tables, notes = [_facts(fit, results, title)], estimate_notes(fit)
    notes += data_notes(fit.data) + episode_notes(fit.data, fit.row_log_hazard)
    if patients is not None and fit.spec.design is None and "time" not in fit.data.variables:
        notes.append("The formula has no term in time, so the hazard is constant. To free it, add C(time).")
    try:
        drift, doubt = net_drift(fit, alpha, None, {}) if patients is None else (None, "")
    except DataError:  # one period, or a formula that does not split into three effects
        drift = None
    if drift is not None and drift.any():
        row = pd.DataFrame([["Net drift, % a year", *drift]], columns=["", "estimate", *limit_names(alpha)])
        tables.append(frame_table("", row))
        notes += filter(None, [_drift_note(fit), doubt])

    names, n_formula = fit.columns.names, len(fit.columns.from_formula)
    shown = names if len(names) <= _MOST_COEFFICIENTS else names[: min(n_formula, 10 * _MOST_COEFFICIENTS)]
    if shown:
        tables.append(coefficient_table("", results, shown, alpha, ratios=patients is not None))
    if len(shown) < len(names):
        notes.append(
            f"The {plural(len(names) - len(shown), 'coefficient')} not shown are in params. For curves, see "
            "effects()."
        )
    for term in fit.columns.terms:
        if term.kind == "line":
            notes.append(
                f"The term {term.names[0]!r} is per year of {term.axis}, counted from {term.points[0]:.6g}."
            )
    for axis, knots in fit.knots.items():
        notes.append(f"Knots for {axis}: {', '.join(f'{knot:.6g}' for knot in knots)}.")
    if fit.spec.method == "wls":
        notes.append("The log-likelihood and the deviance are the Poisson ones, at the least-squares fit.")
    if results.model.formula is not None:
        notes.insert(0, f"Formula: {results.model.formula}")
    return TextSummary(tables, notes)


def view_summary(
    fit: ClassicalFit,
    results: PoissonResults,
    contents: Contents,
    held: Mapping[str, Any],
    alpha: float,
    per: float,
    unit: str,
) -> TextSummary:
    units = {"rate": f", {unit}", "percent": ", % a year", "ratio": "", "log": ""}
    headers = ["estimate", *limit_names(alpha)]
    singles, tables = [], []
    for curve in contents.curves.values():
        frame, title = curve_frame(fit, curve, alpha), curve.title + units[curve.unit]
        values = frame[["estimate", "ci_lower", "ci_upper"]].to_numpy() * (per if curve.unit == "rate" else 1)
        if curve.axis is None:
            singles.append([title, *map(number, values[0])])
        elif np.nan_to_num(curve.contrasts).any():
            rows = [[f"{time:.6g}", *map(number, row)] for time, row in zip(curve.times, values, strict=True)]
            tables.append(TextTable(rows, [curve.axis, *headers], title, "lrrr"))

    head = [_facts(fit, results, contents.title)]
    if singles:
        head.append(TextTable(singles, ["", *headers], "", "lrrr"))
    tests = wald_tests(fit, contents.hypotheses)[lambda frame: frame["df"] > 0]
    if len(tests):
        rows = [[name, number(chi2), str(df), f"{p:.4f}"] for name, chi2, df, p in tests.itertuples()]
        head.append(TextTable(rows, ["hypothesis", "chi2", "df", "P>chi2"], "Wald tests", "lrrr"))
    references = ", ".join(
        f"{name} {value:.6g}" if isinstance(value, float) else f"{name} {value}"
        for name, value in held.items()
    )
    notes = [f"Reference: {references}.", *contents.notes, *data_doubts(fit.data)]
    if np.isneginf(fit.params).any():
        notes.append(
            "A group without events has no finite estimate and no limits, and enters no trend or test."
        )
    return TextSummary(head + tables, notes)


def _facts(fit: ClassicalFit, results: PoissonResults, title: str) -> TextTable:
    data = fit.data
    effects = "formula" if fit.spec.design is None else f"{fit.spec.design}{', splines' if fit.knots else ''}"
    likelihood = "Poisson ML" if data.sample.excess is None else "Excess hazard ML"
    left = [
        ("Dep. variable", str(data.events_name)),
        ("Design", effects),
        ("Method", likelihood if fit.spec.method == "ml" else "WLS of log rates"),
        ("Cells", data.grid.describe()),
        ("Rows with exposure", f"{results.nobs:,}"),
        ("Events", amount(data.events.sum())),
        ("Converged", "yes" if results.converged else "NO"),
    ]
    right = [
        ("Log-likelihood", f"{results.llf:,.2f}"),
        ("Deviance", f"{results.deviance:,.2f}"),
        ("Df residuals", f"{results.df_resid:,}"),
        ("Parameters (rank)", f"{results.edf:,}"),
        ("Scale", number(results.scale)),
        ("AIC", f"{results.aic:,.2f}"),
        (f"BIC (n = {data.sample_size()[1]})", f"{results.bic:,.2f}"),
    ]
    return facts_table(title, left, right)


def _drift_note(fit: ClassicalFit) -> str:
    if fit.spec.design == SEQUENTIAL:
        return "The drift is that of the age-drift model. The period terms take the age-cohort fit as known."
    effects, weights = fit.effects({}), fit.weights(None)
    is_split = effects.drift(effects.trends(weights)) is not None
    meaning = "period slope plus the cohort slope" if is_split else "slope over time within ages"
    held = "".join(f", at {name} {value}" for name, value in effects.fixed.items())
    return f"The drift is the {meaning}, under {WEIGHTS[weights]}{held}."
