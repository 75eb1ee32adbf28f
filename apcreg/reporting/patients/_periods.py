"""Survival by years of diagnosis, without a model."""

import re

import numpy as np
import pandas as pd

from apcreg.records._registry import ALL_AGES
from apcreg.reporting._section import DoesNotApply, Finding, Rank, Section
from apcreg.reporting._words import capital, counted, share
from apcreg.reporting.charts._lines import LineChart, Trace, line_chart
from apcreg.reporting.patients._study import (
    LEAST_TO_COMPARE,
    Comparison,
    PatientStudy,
    comparison_of,
    followed,
    rows_of,
)

COLUMNS = ["survival", "survival_ci_lower", "survival_ci_upper"]
POINTS = "{:+.1f}".format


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
    chart = cohort_chart(
        patients, table, comparison, capital(f"{patients.quantity} by {patients.year_title.lower()}")
    )
    section.charts.append(chart)
    course = course_of(patients, comparison)
    mix = " The groups are taken together, and their mix may have changed." if patients.by else ""
    section.findings.append(Finding(Rank.COURSE, capital(course[0]), course[1] + mix, chart))
    if latest := latest_of(patients, table, comparison):
        section.findings.append(Finding(Rank.OUTLOOK, capital(latest[0]), latest[1]))
    if patients.horizon != patients.at[0] and (short := comparison_of(table, patients.at[0])):
        claim, detail = course_of(patients, short)
        section.findings.append(Finding(Rank.AGES, capital(claim), detail))
    _tabulate(patients, section, table, comparison.last["ages"])


def span_of(row: pd.Series) -> str:
    return f"{share(row['survival_ci_lower'])} to {share(row['survival_ci_upper'])}"


def course_of(patients: PatientStudy, comparison: Comparison) -> tuple[str, str]:
    first, last = comparison
    name = patients.survival_at(last["time"])
    basis = " Age-standardized." if comparison.is_standardized else " Not standardized for age."
    if comparison.is_single:
        claim = f"{name} was {share(last['survival'])} for {patients.who} {patients.of_years(last['years'])}."
        if followed(last) < LEAST_TO_COMPARE:
            return claim, f"That is of only {counted(followed(last), patients.who)}, so it says little."
        return claim, f"95% limits {span_of(last)}.{basis}"
    gain, lower, upper = comparison.gain
    verb = "rose" if lower > 0 else "fell" if upper < 0 else "did not clearly change, going"
    claim = (
        f"{name} {verb} from {share(first['survival'])} for {patients.who} "
        f"{patients.of_years(first['years'])} to {share(last['survival'])} for those "
        f"{patients.of_years(last['years'])}."
    )
    return claim, f"That is {POINTS(gain)} points (95% limits {POINTS(lower)} to {POINTS(upper)}).{basis}"


def latest_of(patients: PatientStudy, table: pd.DataFrame, comparison: Comparison) -> tuple[str, str] | None:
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
        f"95% limits {span_of(row)}. This is a period analysis, as few have been followed so long.",
    )


def middle_year(years: str) -> float:
    return float(np.mean([float(year) for year in re.findall(r"\d+", years)]))


def cohort_chart(
    patients: PatientStudy, table: pd.DataFrame, comparison: Comparison, title: str
) -> LineChart:
    curves = []
    for colour, time in enumerate(sorted({patients.at[0], patients.horizon}, reverse=True)):
        like = {"time": time, "ages": comparison.last["ages"]}
        cohorts, period = (rows_of(table, like | {"analysis": kind}) for kind in ("cohort", "period"))
        x, values = cohorts["years"].map(middle_year), 100 * cohorts[COLUMNS].to_numpy().T
        label = f"after {time:g} year{'s' * (time != 1)}"
        curves += [
            Trace("line", x, values[0], colour=colour, label=label),
            Trace("points", x, *values)._replace(colour=colour),
        ]
        if len(cohorts) and len(period) and period["years"].iloc[0] != cohorts["years"].iloc[-1]:
            ends = pd.concat([cohorts.tail(1), period])
            curves.append(
                Trace("dashed", ends["years"].map(middle_year), 100 * ends["survival"], colour=colour)
            )
            curves.append(
                Trace(
                    "points", period["years"].map(middle_year), *100 * period[COLUMNS].to_numpy().T
                )._replace(colour=colour)
            )
    y_title = f"Percent{', age-standardized' * comparison.is_standardized}, with 95% limits"
    chart = line_chart(
        title,
        curves,
        y_title,
        patients.year_title,
        styles={"dashed": "by period analysis"},
        names={middle_year(x): x for x in table["years"].unique()},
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
