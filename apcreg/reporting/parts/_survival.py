"""Survival, for tables that follow people."""

from typing import Any

import numpy as np
import pandas as pd

from apcreg.output._strata import stacked
from apcreg.reporting._groups import Group
from apcreg.reporting._section import DoesNotApply, Finding, Rank, Section
from apcreg.reporting._sentences import headed
from apcreg.reporting._study import Study
from apcreg.reporting._words import interval_name, share
from apcreg.reporting.charts._lines import Trace, line_chart

# The customary time at which to quote survival after a diagnosis.
_QUOTED_YEARS = 5.0
_COLUMNS = ["survival", "survival_ci_lower", "survival_ci_upper"]


def write(study: Study, section: Section) -> None:
    if study.counts_from_birth:
        raise DoesNotApply
    if "age" not in study.grid.axes:
        raise DoesNotApply(f"The table has no axis of time since {study.grid.origin}.")
    axis = study.grid.axes[1]
    curves = {}
    for group in study.having("trend", study.groups):
        with section.optional(headed(group.label, "there is no survival curve.")):
            curves[group] = _curves(study, section, group, study.analyses[group].trend, axis)
    if not curves:
        raise DoesNotApply("The table has too little follow-up for a survival curve.")
    section.lead = "The share still without the event, by the fitted rates. Other exits count as censoring."
    if axis == "period":
        section.lead += " A period's curve is that of people who would meet its rates all along."
    study.tabulate(section, "Survival curves", "survival", curves)


def _curves(study: Study, section: Section, group: Group, trend: Any, axis: str) -> pd.DataFrame:
    cells = group.table.to_frame()
    exposed = cells[cells["exposure"] > 0]
    start = float(exposed["age"].min())
    # The latest line that reaches the quoted time is the most telling.
    starting = exposed[exposed[axis].isin(exposed.loc[exposed["age"] == start, axis])]
    ends = pd.Series(study.grid.upper("age"), index=cells.index)[starting.index].groupby(starting[axis]).max()
    long_enough = ends.index[ends >= min(start + _QUOTED_YEARS, ends.max())].tolist()
    times = list(dict.fromkeys([long_enough[0], long_enough[len(long_enough) // 2], long_enough[-1]]))
    curves = {time: trend.survival(start=start, **{axis: time}) for time in times}
    section.code += study.code(
        [group], *(f"print(<trend>.survival(start={start!r}, {axis}={x!r}))" for x in times)
    )

    if group not in study.leading:
        return stacked([axis], curves)

    names = {time: interval_name(study.table.breaks[axis], time) for time in times}
    lines = [
        Trace("line", frame["age"], *100 * frame[_COLUMNS].to_numpy().T)._replace(
            colour=colour, label=names[time]
        )
        for colour, (time, frame) in enumerate(reversed(curves.items()))
    ]
    title = headed(group.label, f"{_quantity(study)} by {study.grid.label(axis).lower()}")
    chart = line_chart(title, lines, "Percent, with 95% limits", study.grid.label("age"), base=0)
    section.charts.append(chart)
    named = {names[time]: frame.dropna(subset="survival").set_index("age") for time, frame in curves.items()}
    if finding := _finding(study, group, axis, start, named):
        section.findings.append(finding._replace(chart=chart))
    return stacked([axis], curves)


def _quantity(study: Study) -> str:
    return (
        "survival"
        if study.noun == "deaths" or study.grid.origin == "diagnosis"
        else "the share without the event"
    )


def _finding(
    study: Study, group: Group, axis: str, start: float, curves: dict[str, pd.DataFrame]
) -> Finding | None:
    (first, early), (last, late) = (list(curves.items())[place] for place in (0, -1))
    ages = late.index.intersection(early.index)
    ages = ages[(ages > start) & np.isfinite(ages)]
    if ages.empty:
        return None
    age = ages[np.argmin(np.abs(ages - start - _QUOTED_YEARS))]
    (before, *early_limits), (now, *late_limits) = (frame.loc[age, _COLUMNS] for frame in (early, late))
    origin = study.grid.origin
    whose = (
        "at the rates of"
        if axis == "period"
        else "for those diagnosed in"
        if origin == "diagnosis"
        else f"with {origin} in"
    )
    among = f", among those who reach {start:g} years," if start else ""
    subject = f"{_quantity(study)} {age:g} years after {origin}{among}"
    detail = f"95% limits {' to '.join(map(share, late_limits))} for {last}"
    if first == last:
        return Finding(
            Rank.COURSE, headed(group.label, f"{subject} was {share(now)} {whose} {last}."), f"{detail}."
        )
    # Fitted curves err together, so to take them as independent is cautious.
    is_clear = abs(now - before) > np.hypot(np.ptp(early_limits), np.ptp(late_limits)) / 2
    verb = ("rose" if now > before else "fell") if is_clear else "did not clearly change, going"
    claim = f"{subject} {verb} from {share(before)} {whose} {first} to {share(now)} for {last}."
    return Finding(
        Rank.COURSE,
        headed(group.label, claim),
        f"{detail}, and {' to '.join(map(share, early_limits))} for {first}.",
    )
