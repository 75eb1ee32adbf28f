"""The summary of a trend. It leads with the changes, in words."""

from __future__ import annotations

import pandas as pd

from apcreg._errors import check_count, plural
from apcreg.inference._notes import data_doubts
from apcreg.lexis._grid import interval_label
from apcreg.models.common._results import PoissonResults
from apcreg.models.trend._changes import Event, change_frame
from apcreg.models.trend._findings import doubt_few_periods, finding
from apcreg.models.trend._fit import TrendFit
from apcreg.models.trend._notes import summary_notes
from apcreg.output._summary import (
    ProseTable,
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

# The rest are in the table.
_MOST_SENTENCES = 8


def summarize(
    fit: TrendFit,
    events: list[Event],
    results: PoissonResults,
    alpha: float,
    per: float | None,
    max_rows: int | None,
) -> TextSummary:
    limit = None if max_rows is None else check_count("max_rows", max_rows, 1)
    notes = summary_notes(fit, events, results.deviance, results.df_resid)
    tables = [ProseTable("Where the hazard left its trend", _sentences(fit, events, alpha))]
    tables.append(_head_table(fit, len(events), results, rate_unit(fit.data.at_risk, per)))
    if events:
        tables.append(_change_table(events, fit.data.grid.word("age"), alpha, limit))
    if names := fit.estimate.columns.names:
        tables.append(coefficient_table("Covariates", results, names[:limit], alpha, ratios=True))
        if len(names[:limit]) < len(names):
            notes.append(f"The first {limit} of {len(names):,} covariates are shown. See params.")
    return TextSummary(tables, notes)


def _sentences(fit: TrendFit, events: list[Event], alpha: float) -> list[str]:
    searched = fit.estimate.request.search
    if searched and not events:
        if doubts := data_doubts(fit.data):
            return doubts
        kinds = "shock, step or cohort" if fit.specification.has_cohorts else "shock or step"
        nowhere = f"Nowhere: no {kinds} stands out from the smooth trend and its usual fluctuation."
        return [nowhere + doubt_few_periods(len(fit.problem.change_grid.edges["period"]) - 1)]
    sentences = [finding(fit, event, alpha) for event in events[:_MOST_SENTENCES]]
    if len(events) > len(sentences):
        sentences.append(f"The table below has {plural(len(events) - len(sentences), 'more change')}.")
    if not searched:
        sentences.append(f"No {'other ' * bool(events)}changes were sought (changes=False).")
    return sentences


def _head_table(fit: TrendFit, n_changes: int, results: PoissonResults, unit: float) -> TextTable:
    data = fit.data
    left = [
        ("Dep. Variable", str(data.events_name)),
        ("Grid", data.grid.describe()),
        ("Criterion", "REML"),
        ("Changes", str(n_changes) if n_changes or fit.estimate.request.search else "not sought"),
        ("Effective df", number(results.edf)),
        *([("Noise in a cell", f"{fit.noise**0.5:.1%}")] if data.patients is None else []),
        ("Converged", "yes" if results.converged else "NO"),
    ]
    right = [
        ("No. Observations", f"{results.nobs:,}"),
        ("Events", amount(data.events.sum())),
        (f"Rate {unit_label(unit)}", number(unit * data.events.sum() / data.person_years.sum())),
        ("Log-Likelihood", f"{results.llf:,.2f}"),
        ("Deviance", f"{results.deviance:,.2f}"),
        ("AIC", f"{results.aic:,.2f}"),
        ("BIC", f"{results.bic:,.2f}"),
    ]
    return facts_table("Trend Model Results", left, right)


def _change_table(events: list[Event], age: str, alpha: float, limit: int | None) -> TextTable:
    changes = change_frame(events[:limit], alpha)
    shown = pd.DataFrame({"": changes.index, "kind": changes["kind"]})
    times = [event.ranges["cohort" if event.kind == "cohort" else "period"] for event in events[:limit]]
    shown["years"] = [interval_label(*span) for span in times]
    shown[age] = [interval_label(*event.ranges["age"]) for event in events[:limit]]
    ratios = changes[["ratio", "ratio_ci_lower", "ratio_ci_upper"]]
    for name, column in zip(["ratio", *limit_names(alpha)], ratios, strict=True):
        shown[name] = ratios[column].map("{:.3f}".format)
    shown["excess events"] = changes["excess_events"].map("{:+,.0f}".format)
    shown["evidence"] = changes["evidence"]
    if changes["name"].any():
        shown["name"] = changes["name"]
    first = f", the first {len(changes)}" if len(changes) < len(events) else ""
    return frame_table(plural(len(events), "change") + first, shown, 4)
