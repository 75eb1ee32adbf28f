"""Survival by years of diagnosis, by age and by group, without a model."""

import re
from typing import Any

import numpy as np
import pandas as pd

from apcreg.records._registry import ALL_AGES, STANDARDIZED
from apcreg.reporting._groups import value_word
from apcreg.reporting._section import Card, DoesNotApply, Finding, Rank, Section
from apcreg.reporting._sentences import headed
from apcreg.reporting._words import capital, share
from apcreg.reporting.charts._forest import Entry, ForestChart, forest_chart
from apcreg.reporting.charts._lines import LineChart, Trace, line_chart
from apcreg.reporting.patients._study import Comparison, PatientStudy, comparison_of, rows_of

COLUMNS = ["survival", "survival_ci_lower", "survival_ci_upper"]
_POINTS = "{:+.1f}".format
_MOST_NAMED = 3


def write_overall(patients: PatientStudy, section: Section) -> None:
    table, code = patients.overall
    section.code.append(code)
    section.methods += [
        "kaplan-meier",
        *["net"] * patients.is_net,
        *["icss"] * isinstance(patients.standard, str),
    ]
    section.notes += [
        note for note in table.attrs.get("notes", ()) if not note.startswith(("Left out", "A period"))
    ]
    comparison = comparison_of(table, patients.horizon)
    if comparison is None:
        raise DoesNotApply("Nobody was followed long enough.")
    section.lead = (
        "Net survival is the share who would be alive if their disease were the only cause of death. It sets "
        "the deaths against those that the population's life table leads one to expect."
        if patients.is_net
        else "The share still without the event, whatever its cause. Without a life table, deaths from other "
        "causes cannot be told apart, so a gain may come from longer lives in general."
        if patients.is_of_deaths
        else "The share still without the event. Other exits count as censoring."
    )
    chart = _chart(
        patients, table, comparison, capital(f"{patients.quantity} by {patients.year_title.lower()}")
    )
    section.charts.append(chart)
    course = _course(patients, comparison)
    mix = " The groups are taken together, and their mix may have changed." if patients.by else ""
    section.findings.append(Finding(Rank.COURSE, capital(course[0]), course[1] + mix, chart))
    if latest := _latest(patients, table, comparison):
        section.findings.append(Finding(Rank.OUTLOOK, capital(latest[0]), latest[1]))
    if patients.horizon != patients.at[0] and (short := comparison_of(table, patients.at[0])):
        claim, detail = _course(patients, short)
        section.findings.append(Finding(Rank.AGES, capital(claim), detail))
    _tabulate(patients, section, table, comparison.last["ages"])


def _span(row: pd.Series) -> str:
    return f"{share(row['survival_ci_lower'])} to {share(row['survival_ci_upper'])}"


def _course(patients: PatientStudy, comparison: Comparison) -> tuple[str, str]:
    first, last = comparison
    name = patients.survival_at(last["time"])
    basis = " Age-standardized." if comparison.is_standardized else " Not standardized for age."
    if comparison.is_single:
        claim = f"{name} was {share(last['survival'])} for {patients.who} {patients.of_years(last['years'])}."
        return claim, f"95% limits {_span(last)}.{basis}"
    gain, lower, upper = comparison.gain
    verb = "rose" if lower > 0 else "fell" if upper < 0 else "did not clearly change, going"
    claim = (
        f"{name} {verb} from {share(first['survival'])} for {patients.who} "
        f"{patients.of_years(first['years'])} to {share(last['survival'])} for those "
        f"{patients.of_years(last['years'])}."
    )
    return claim, f"That is {_POINTS(gain)} points (95% limits {_POINTS(lower)} to {_POINTS(upper)}).{basis}"


def _latest(patients: PatientStudy, table: pd.DataFrame, comparison: Comparison) -> tuple[str, str] | None:
    """The period analysis, which is the estimate for those who have not yet been followed so long."""
    like = comparison.last
    rows = rows_of(table, {"analysis": "period", "time": like["time"], "ages": like["ages"]})
    if rows.empty or rows["years"].iloc[0] == like["years"]:
        return None
    row = rows.iloc[0]
    claim = (
        f"for {patients.who} {patients.of_years(row['years'])}, {patients.survival_at(row['time'])} is "
        f"estimated at {share(row['survival'])}."
    )
    return (
        claim,
        f"95% limits {_span(row)}. This is a period analysis, as few have been followed so long.",
    )


def _middle(years: str) -> float:
    return float(np.mean([float(year) for year in re.findall(r"\d+", years)]))


def _chart(patients: PatientStudy, table: pd.DataFrame, comparison: Comparison, title: str) -> LineChart:
    curves = []
    for colour, time in enumerate(sorted({patients.at[0], patients.horizon}, reverse=True)):
        like = {"time": time, "ages": comparison.last["ages"]}
        cohorts, period = (rows_of(table, like | {"analysis": kind}) for kind in ("cohort", "period"))
        x, values = cohorts["years"].map(_middle), 100 * cohorts[COLUMNS].to_numpy().T
        label = f"after {time:g} year{'s' * (time != 1)}"
        curves += [
            Trace("line", x, values[0], colour=colour, label=label),
            Trace("points", x, *values)._replace(colour=colour),
        ]
        if len(cohorts) and len(period) and period["years"].iloc[0] != cohorts["years"].iloc[-1]:
            ends = pd.concat([cohorts.tail(1), period])
            curves.append(Trace("dashed", ends["years"].map(_middle), 100 * ends["survival"], colour=colour))
            curves.append(
                Trace("points", period["years"].map(_middle), *100 * period[COLUMNS].to_numpy().T)._replace(
                    colour=colour
                )
            )
    y_title = f"Percent{', age-standardized' * comparison.is_standardized}, with 95% limits"
    chart = line_chart(
        title,
        curves,
        y_title,
        patients.year_title,
        styles={"dashed": "by period analysis"},
        names={_middle(x): x for x in table["years"].unique()},
    )
    return chart


def _tabulate(patients: PatientStudy, section: Section, table: pd.DataFrame, ages: str) -> None:
    rows = table[table["ages"].isin([ALL_AGES, ages])]
    wide = rows.assign(text=rows.apply(_cell, axis=1)).pivot(
        index=["ages", "analysis", "years"], columns="time", values="text"
    )
    keys = wide.sort_index(level="ages", ascending=False, sort_remaining=False, kind="stable").index.to_frame(
        index=False
    )
    wide = wide.loc[pd.MultiIndex.from_frame(keys)]
    labels = {
        patients.year_title: keys["years"]
        + keys["analysis"].map({"cohort": "", "period": ", by period analysis"}),
        "Ages": keys["ages"],
    }
    numbers = {f"After {time:g} year{'s' * (time != 1)}": wide[time] for time in wide}
    section.tabulate(
        f"{capital(patients.quantity)} in percent, with 95% limits", "survival", table, labels, numbers
    )
    if (wide == "-").any(axis=None):
        section.notes.append(
            "A dash: no one was followed so long, or an age group of the standard has no one left."
        )


def _cell(row: pd.Series) -> str:
    return "-" if pd.isna(row["survival"]) else "{:.1f} ({:.1f} to {:.1f})".format(*100 * row[COLUMNS])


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
            Trace(style, rows["years"].map(_middle), 100 * rows["survival"], colour=colour, label=ages)
            for style in ("line", "points")
        ]
    names = {_middle(years): years for years in table["years"].unique()}
    section.charts.append(
        line_chart(capital(f"{name} by age"), curves, "Percent", patients.year_title, names=names)
    )
    if not all(own.is_single for own in comparisons.values()):
        section.charts.append(_gains(f"The change of {name} at each age", comparisons, {}))
    (young, first), *_, (old, last) = ((ages, own.last) for ages, own in comparisons.items())
    if first["years"] == last["years"]:
        claim = (
            f"Among those {patients.of_years(last['years'])}, {name} was {share(first['survival'])} at ages "
            f"{young} and {share(last['survival'])} at {old}."
        )
        section.findings.append(Finding(Rank.RATIO, claim, f"95% limits {_span(first)}, and {_span(last)}."))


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
            _POINTS(gain),
            f"{_POINTS(lower)} to {_POINTS(upper)}",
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
            facts["Survival"] = capital(" ".join(_course(patients, comparison)))
            if latest := _latest(patients, rows, comparison):
                facts["Latest"] = capital(" ".join(latest))
            chart = _chart(patients, rows, comparison, "")
            if comparison.last["time"] == patients.horizon:
                comparisons[label] = comparison
        section.cards.append(Card(anchors[label], capital(label), chart, [], facts))
    section.tabulate("The survival of each group", "survival_by_group", table, n_keys=len(columns))
    changed = {label: own for label, own in comparisons.items() if not own.is_single}
    changed = dict(sorted(changed.items(), key=lambda item: -item[1].gain[0]))
    name = patients.survival_at(patients.horizon)
    if changed:
        section.charts.append(_gains(f"The change of {name}", changed, anchors))
    if len(comparisons) < _MOST_NAMED:
        for label, own in comparisons.items():
            claim, detail = _course(patients, own)
            section.findings.append(Finding(Rank.RISES, headed(label, claim), detail))
        return
    rising = [label for label, own in changed.items() if own.gain[1] > 0]
    falling = [label for label, own in changed.items() if own.gain[2] < 0][::-1]
    for rank, verb, labels in ((Rank.RISES, "rose", rising), (Rank.FALLS, "fell", falling)):
        if labels:
            most = f"most for {labels[0]} ({_POINTS(changed[labels[0]].gain[0])} points)"
            section.findings.append(
                Finding(
                    rank, capital(f"{name} clearly {verb} in {len(labels)} of {len(changed)} groups, {most}.")
                )
            )
