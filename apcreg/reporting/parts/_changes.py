"""Where the hazard left its trend."""

from typing import Any

import pandas as pd

from apcreg._errors import plural
from apcreg.forecasting.future._history import ages_label
from apcreg.lexis._doubts import doubt_empty_periods
from apcreg.models.trend._findings import doubt_few_periods
from apcreg.models.trend._notes import LIMITS_OF_CHANGES, NOT_ONLY_RISK
from apcreg.reporting._section import DoesNotApply, Section
from apcreg.reporting._study import Study
from apcreg.reporting._words import spans

_MOST_SENTENCES = 8
_MOST_HEADLINES = 3


def write(study: Study, section: Section) -> None:
    if study.is_one_period:
        raise DoesNotApply("A change is one over time, and the table covers a single period.")
    trend = study.trend
    section.lead = (
        "A change is an abrupt departure from the trend, larger than its usual fluctuation: a shock that "
        "passes, a step that lasts, or a cohort that stands apart."
    )
    section.code.append("print(trend.changes)")
    section.methods.append("changes")
    for key in study.shown:
        _describe(study, section, key, study.of(trend, key))
    section.notes += dict.fromkeys(
        note for key in study.shown for note in study.of(trend, key)._pandemic_notes
    )
    changes = trend.changes
    if len(changes):
        section.notes += [NOT_ONLY_RISK, LIMITS_OF_CHANGES]
        _tabulate(study, section, changes)


def _describe(study: Study, section: Section, key: Any, trend: Any) -> None:
    findings = trend.findings
    part = study.parts[key]
    if not findings and doubt_empty_periods(study.grid, part.events, part.exposure):
        section.find(study.about(key, "The trend bends to a period without events, which may hide changes."))
        return
    if not findings:
        sentence = "No shock, step or cohort stands out from the smooth trend."
        if "period" in study.table.breaks:
            sentence += doubt_few_periods(len(study.table.breaks["period"]) - 1)
        section.find(study.about(key, sentence), is_headline=True)
        return
    headlines = max(_MOST_HEADLINES // len(study.shown), 1)
    is_firm = trend.changes["evidence"] != "possible"
    for place, sentence in enumerate(findings[:_MOST_SENTENCES]):
        section.find(study.about(key, sentence), is_headline=place < headlines and is_firm[place])
    if len(findings) > _MOST_SENTENCES:
        rest = plural(len(findings) - _MOST_SENTENCES, "more change")
        section.find(study.about(key, f"The table below has {rest}."))
    section.draw(study.about(key, "The changes, as the hazard over its trend."), trend.plot, what="changes")
    if "age" in study.grid.axes:
        section.draw(study.about(key, "The first change, by age."), trend.plot_profile)


def _tabulate(study: Study, section: Section, changes: pd.DataFrame) -> None:
    years = []
    for row in changes.to_dict("records"):
        axis = "cohort" if row["kind"] == "cohort" else "period"
        start, end = row[f"{axis}_start"], row[f"{axis}_end"]
        years.append(f"from {start:g}" if row["kind"] == "step" else ages_label(start, end))
    labels = study.stratum_labels(changes) | {
        "Kind": changes["kind"],
        "Years": years,
        "Evidence": changes["evidence"] + changes["name"].map(lambda name: name and f": {name}"),
        study.grid.label("age"): map(ages_label, changes["age_start"], changes["age_end"]),
    }
    numbers = {
        "Ratio to trend": changes["ratio"].map("{:.2f}".format),
        "95% limits": spans(changes["ratio_ci_lower"], changes["ratio_ci_upper"], "{:.2f}".format),
        "Excess events": changes["excess_events"].map("{:+,.0f}".format),
    }
    section.tabulate(
        "The changes: those that are known or clear first, then by size", "changes", changes, labels, numbers
    )
