"""The smooth trend and its yearly change."""

from typing import Any

import numpy as np
import pandas as pd

from apcreg.forecasting._history import ages_label
from apcreg.reporting._section import DoesNotApply, Section
from apcreg.reporting._study import Study
from apcreg.reporting._words import at_ages

_RECENT_YEARS = 10
_BAND_YEARS = 10.0


def write(study: Study, section: Section) -> None:
    section.lead = (
        "The hazard is the rate at which events happen to those at risk. The trend is the hazard with chance "
        "and abrupt changes taken out."
    )
    trend = study.trend
    section.code += ["trend = apcreg.TrendModel(table).fit()", "print(trend.summary())"]
    section.methods.append("trend")
    cells = trend.to_frame()
    observed = study.per * cells.loc[(cells["exposure"] > 0) & (cells["trend"] > 0), "trend"]
    scale = {"vmin": observed.min(), "vmax": observed.max()} if observed.min() < observed.max() else {}
    for key in study.shown:
        caption = study.about(key, "The trend.")
        section.draw(caption, study.of(trend, key).plot, what="trend", per=study.per, **scale)
    section.tabulate("The fitted hazard and the trend of each cell", "trend", cells)
    with section.optional("There is no yearly change."):
        _yearly_change(study, section)


def _yearly_change(study: Study, section: Section) -> None:
    if study.is_one_period:
        raise DoesNotApply("The table covers a single period.")
    changes = study.trend.annual_change()
    section.code.append("print(trend.annual_change())")
    if study.table.plane == "age-period":
        section.lead += (
            " On the map of its yearly change, a vertical band is something that happened to all at once, "
            "and a diagonal one follows a cohort."
        )
    for key in study.shown:
        caption = study.about(key, "The trend's change from year to year. Red is rising, blue falling.")
        section.draw(caption, study.of(study.trend, key).plot, what="change")
        if study.table.plane == "age-period":
            _recent_direction(study, section, key, study.rows(changes, key))
    section.tabulate("The yearly change of each cell, in percent", "yearly_change", changes)


def _recent_direction(study: Study, section: Section, key: Any, changes: pd.DataFrame) -> None:
    """A band of ages is falling if the cells that clearly fall hold most of its recent events."""
    ages, periods = study.table.breaks["age"][:-1], study.table.breaks["period"]
    cells = changes.assign(events=study.parts[key].events).dropna(subset="annual_change")
    if not cells["events"].any():
        return
    recent = cells[cells["period"] > cells["period"].max() - _RECENT_YEARS]
    band_years = _BAND_YEARS if study.counts_from_birth else _BAND_YEARS / 2
    band = recent["age"] // band_years
    events = recent["events"].groupby(band).sum()
    clauses = []
    for word, is_clear in {"falling": recent["ci_upper"] < 0, "rising": recent["ci_lower"] > 0}.items():
        bands = events.index[(recent["events"] * is_clear).groupby(band).sum() > events / 2]
        if len(bands):
            clauses.append(f"{word} {at_ages(study.grid, np.isin(ages // band_years, bands))}")
    end = periods[periods > recent["period"].max()][0]
    when = ages_label(recent["period"].min(), end)
    course = f"was clearly {' and '.join(clauses)}" if clauses else "was nowhere clearly rising or falling"
    section.find(
        study.about(key, f"For most of {when} the trend {course}."), is_headline=not study.counts_from_birth
    )
