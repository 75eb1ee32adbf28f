"""The survival and its gain at each age, and in each of the user's groups."""

from typing import Any

import pandas as pd

from apcreg.records._registry import ALL_AGES, STANDARDIZED
from apcreg.reporting._groups import value_word
from apcreg.reporting._section import Card, DoesNotApply, Finding, Rank, Section
from apcreg.reporting._sentences import headed
from apcreg.reporting._words import capital, share
from apcreg.reporting.charts._forest import Entry, ForestChart, forest_chart
from apcreg.reporting.charts._lines import Trace, line_chart
from apcreg.reporting.patients._periods import (
    POINTS,
    cohort_chart,
    course_of,
    latest_of,
    middle_year,
    span_of,
)
from apcreg.reporting.patients._study import (
    LEAST_TO_COMPARE,
    Comparison,
    PatientStudy,
    comparison_of,
    followed,
    rows_of,
)

# From so many groups on, the findings count them and do not tell of each.
_MANY = 3


def write_ages(patients: PatientStudy, section: Section) -> None:
    table = patients.overall[0]
    groups = [ages for ages in table["ages"].unique() if ages not in (ALL_AGES, STANDARDIZED)]
    found = {ages: comparison_of(table, patients.horizon, ages) for ages in groups}
    comparisons = {ages: own for ages, own in found.items() if own is not None}
    if len(comparisons) < 2:
        raise DoesNotApply
    name = patients.survival_at(patients.horizon)
    curves = []
    for colour, ages in enumerate(comparisons):
        rows = rows_of(table, {"analysis": "cohort", "time": patients.horizon, "ages": ages})
        curves += [
            Trace(style, rows["years"].map(middle_year), 100 * rows["survival"], colour=colour, label=ages)
            for style in ("line", "points")
        ]
    names = {middle_year(years): years for years in table["years"].unique()}
    section.charts.append(
        line_chart(capital(f"{name} by age"), curves, "Percent", patients.year_title, names=names)
    )
    if not all(own.is_single for own in comparisons.values()):
        section.charts.append(_gains(f"The change of {name} at each age", comparisons, {}))
    firm = [(ages, own.last) for ages, own in comparisons.items() if followed(own.last) >= LEAST_TO_COMPARE]
    if len(firm) < 2:
        return
    (young, first), *_, (old, last) = firm
    if first["years"] == last["years"]:
        claim = (
            f"Among those {patients.of_years(last['years'])}, {name} was {share(first['survival'])} at ages "
            f"{young} and {share(last['survival'])} at {old}."
        )
        detail = f"95% limits {span_of(first)} for the younger and {span_of(last)} for the older."
        section.findings.append(Finding(Rank.RATIO, claim, detail))


def _gains(title: str, comparisons: dict[str, Comparison], anchors: dict[str, str]) -> ForestChart:
    spans = pd.Series(
        {
            label: f"{own.first['years']} to {own.last['years']}"
            for label, own in comparisons.items()
            if not own.is_single
        }
    )
    usual = spans.mode()[0]
    entries = []
    for label, span in spans.items():
        own = comparisons[str(label)]
        gain, lower, upper = own.gain
        texts = [
            POINTS(gain),
            f"{POINTS(lower)} to {POINTS(upper)}",
            *(share(row["survival"]) for row in own),
        ]
        name = capital(str(label)) + ("" if span == usual else f" ({span})")
        entries.append(Entry(name, gain, lower, upper, texts, anchors.get(str(label), "")))
    note = "Lines are 95% limits. Orange is a clear rise, blue a clear fall, and grey is uncertain."
    chart = forest_chart(
        f"{title}, from {usual}",
        {"": entries},
        ["Points", "95% limits", "First", "Last"],
        note,
        is_ratio=False,
    )
    return chart._replace(ticks=[tick._replace(text=tick.text.removesuffix("%")) for tick in chart.ticks])


def write_groups(patients: PatientStudy, section: Section) -> None:
    if not patients.by:
        raise DoesNotApply
    table, code = patients.table_of(patients.by)
    section.code.append(code)
    columns = list(table.columns[: len(patients.by)])
    comparisons, anchors = {}, {}
    for number, (key, rows) in enumerate(table.groupby(columns, sort=False, observed=True), 1):
        label = ", ".join(value_word(name, value) for name, value in zip(columns, key, strict=True))
        anchors[label] = f"group-{number}"
        facts: dict[str, Any] = {"Survival": "Nobody was followed long enough."}
        chart = None
        if comparison := comparison_of(rows, patients.horizon) or comparison_of(rows, patients.at[0]):
            facts["Survival"] = capital(" ".join(course_of(patients, comparison)))
            if latest := latest_of(patients, rows, comparison):
                facts["Latest"] = capital(" ".join(latest))
            chart = cohort_chart(patients, rows, comparison, "")
            if comparison.last["time"] == patients.horizon:
                comparisons[label] = comparison
        section.cards.append(Card(anchors[label], capital(label), chart, [], facts))
    section.tabulate("The survival of each group", "survival_by_group", table, n_keys=len(columns))
    changed = {label: own for label, own in comparisons.items() if not own.is_single}
    changed = dict(sorted(changed.items(), key=lambda item: -item[1].gain[0]))
    name = patients.survival_at(patients.horizon)
    if changed:
        section.charts.append(_gains(f"The change of {name}", changed, anchors))
    if len(comparisons) < _MANY:
        for label, own in comparisons.items():
            claim, detail = course_of(patients, own)
            section.findings.append(Finding(Rank.RISES, headed(label, claim), detail))
        return
    rising = [label for label, own in changed.items() if own.gain[1] > 0]
    falling = [label for label, own in changed.items() if own.gain[2] < 0][::-1]
    for rank, verb, labels in ((Rank.RISES, "rose", rising), (Rank.FALLS, "fell", falling)):
        if labels:
            most = f"most for {labels[0]} ({POINTS(changed[labels[0]].gain[0])} points)"
            section.findings.append(
                Finding(
                    rank, capital(f"{name} clearly {verb} in {len(labels)} of {len(changed)} groups, {most}.")
                )
            )
