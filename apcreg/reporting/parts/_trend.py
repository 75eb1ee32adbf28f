"""The smooth trend and its yearly change."""

from typing import Any

import numpy as np
import pandas as pd

from apcreg._errors import DataError
from apcreg.reporting._section import Section
from apcreg.reporting._study import Study
from apcreg.reporting._words import at_ages, interval_name


def write(study: Study, section: Section) -> None:
    section.lead = (
        "The hazard is the rate at which events happen to those at risk. The trend is the hazard with chance "
        "and abrupt changes taken out. On the map of its yearly change, a vertical band is something that "
        "happened to all at once, and a diagonal one follows a cohort."
    )
    if study.table.plane != "age-period":
        section.lead = section.lead.partition(" On the map")[0]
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
    time = study.grid.axes[-1] if "age" in study.grid.axes else "period"
    if len(study.table.breaks[time]) < 3:
        raise DataError("The table covers a single period.")
    changes = study.trend.annual_change()
    section.code.append("print(trend.annual_change())")
    for key in study.shown:
        caption = study.about(key, "The trend's change from year to year. Red is rising, blue falling.")
        section.draw(caption, study.of(study.trend, key).plot, what="change")
        if study.table.plane == "age-period":
            _last_direction(study, section, key, study.rows(changes, key))
    section.tabulate("The yearly change of each cell, in percent", "yearly_change", changes)


def _last_direction(study: Study, section: Section, key: Any, changes: pd.DataFrame) -> None:
    known = changes.dropna(subset="annual_change")
    if known.empty:
        return
    period = known["period"].max()
    last = known[known["period"] == period]
    ages = study.table.breaks["age"][:-1]
    directions = {"falling": last["ci_upper"] < 0, "rising": last["ci_lower"] > 0}
    clauses = [
        f"{word} {at_ages(study.grid, np.isin(ages, last.loc[is_clear, 'age']))}"
        for word, is_clear in directions.items()
        if is_clear.any()
    ]
    when = interval_name(study.table.breaks["period"], period)
    course = f"was clearly {' and '.join(clauses)}" if clauses else "was nowhere clearly rising or falling"
    section.find(study.about(key, f"In {when} the trend {course}."))
