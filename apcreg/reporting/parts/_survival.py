"""Survival, for tables that follow people."""

from typing import Any

import pandas as pd

from apcreg.output._strata import stacked
from apcreg.reporting._section import DoesNotApply, Section
from apcreg.reporting._study import Study
from apcreg.reporting._words import interval_name, limits, share

# The customary time at which to quote survival after a diagnosis.
_QUOTED_YEARS = 5.0


def write(study: Study, section: Section) -> None:
    if "age" not in study.grid.axes:
        raise DoesNotApply(f"The table has no axis of time since {study.grid.origin}.")
    axis = study.grid.axes[1]
    curves = {}
    for key in study.parts:
        with section.optional(study.about(key, "There is no survival curve.")):
            curves[key] = _curves(study, section, key, axis)
    if not curves:
        raise DoesNotApply("The table has too little follow-up for a survival curve.")
    section.lead = "The share still without the event, by the fitted hazards. Other exits count as censoring."
    if axis == "period":
        section.lead += " A period's curve is that of people who would meet its hazards all along."
    section.tabulate("Survival curves", "survival", stacked(study.by, curves))


def _curves(study: Study, section: Section, key: Any, axis: str) -> pd.DataFrame:
    trend = study.of(study.trend, key)
    cells = study.parts[key].to_frame()
    exposed = cells[cells["exposure"] > 0]
    start = float(exposed["age"].min())
    # The latest line that reaches the quoted time is the most telling.
    starting = exposed[exposed[axis].isin(exposed.loc[exposed["age"] == start, axis])]
    ends = pd.Series(study.grid.upper("age"), index=cells.index)[starting.index].groupby(starting[axis]).max()
    long_enough = ends.index[ends >= min(start + _QUOTED_YEARS, ends.max())].tolist()
    times = list(dict.fromkeys([long_enough[0], long_enough[len(long_enough) // 2], long_enough[-1]]))
    curves = {time: trend.survival(start=start, **{axis: time}) for time in times}

    name = f"trend[{key!r}]" if study.by else "trend"
    section.code += [f"print({name}.survival(start={start!r}, {axis}={time!r}))" for time in times]
    if key in study.shown:
        _describe(study, section, key, axis, start, curves)
    return stacked([axis], curves)


def _describe(
    study: Study, section: Section, key: Any, axis: str, start: float, curves: dict[Any, pd.DataFrame]
) -> None:
    trend, times = study.of(study.trend, key), list(curves)
    caption = study.about(key, "Survival, with 95% limits.")
    section.draw(caption, trend.plot_survival, start=start, **{axis: times})
    known = curves[times[-1]].dropna(subset="survival").query("age > @start")
    if len(known):
        point = known.loc[(known["age"] - start - _QUOTED_YEARS).abs().idxmin()]
        when = interval_name(study.table.breaks[axis], times[-1])
        whose = (
            f"At the hazards of {when}"
            if axis == "period"
            else f"Of those with {study.grid.origin} in {when}"
        )
        among = f" of those who reach {start:g} years" if start else ""
        sentence = (
            f"{whose}, {share(point['survival'])}{among} are without the event {point['age']:g} years after "
            f"{study.grid.origin} ({limits(point['survival_ci_lower'], point['survival_ci_upper'], share)})."
        )
        section.find(study.about(key, sentence), is_headline=True)
