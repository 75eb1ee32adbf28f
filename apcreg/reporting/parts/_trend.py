"""The smooth trend and its yearly change."""

from typing import Any

import numpy as np
from scipy import sparse

from apcreg._typing import Floats
from apcreg.measures._annual_change import directions
from apcreg.models.common._results import surface_of_change
from apcreg.reporting._section import DoesNotApply, Section
from apcreg.reporting._study import Study, known_events_code
from apcreg.reporting._words import at_ages, interval_name

_RECENT_YEARS = 10
_BAND_YEARS = 10.0
# With fewer recent events, a band's direction is only borrowed from the other ages.
_LEAST_EVENTS_OF_A_BAND = 100
_COURSES = {-1: "clearly fell", 0: "had no certain direction", 1: "clearly rose"}


def write(study: Study, section: Section) -> None:
    section.lead = (
        "The hazard is the rate at which events happen to those at risk. The trend is the hazard with chance "
        "and abrupt changes taken out."
    )
    trend = study.trend
    arguments = ", ".join(known_events_code(**study.known_events))
    section.code += [f"trend = apcreg.TrendModel(table).fit({arguments})", "print(trend.summary())"]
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
            _recent_direction(study, section, key)
    section.tabulate("The yearly change of each cell, in percent", "yearly_change", changes)


def _recent_direction(study: Study, section: Section, key: Any) -> None:
    """Each band of ages over the last years as a whole, with its ages weighted by their recent events."""
    ages, periods = study.table.breaks["age"][:-1], study.table.breaks["period"]
    first = min(int(np.searchsorted(periods, periods[-2] - _RECENT_YEARS)), len(periods) - 3)
    age, period = study.grid.index["age"], study.grid.index["period"]
    recent_events = np.bincount(age, study.parts[key].events * (period >= first))
    if not recent_events.any():
        return
    band_years = _BAND_YEARS if study.counts_from_birth else _BAND_YEARS / 2
    _, band = np.unique(ages // band_years, return_inverse=True)
    has_enough = np.bincount(band, recent_events)[band] >= _LEAST_EVENTS_OF_A_BAND
    if not has_enough.any():
        band = np.zeros_like(band)
    weights = recent_events[age] * (period > first)
    by_band = sparse.csr_array((weights, (band[age], np.arange(len(age)))))
    direction = directions(surface_of_change(study.of(study.trend, key)), by_band, 0.05)[band]

    if has_enough.any():
        course = _course_by_age(study, direction * has_enough)
    else:
        course = f"as a whole {_COURSES[direction[0]]}; there are too few events to tell ages apart"
    start, end = (interval_name(periods, value) for value in periods[[first, -2]])
    sentence = f"From {start} to {end} the trend {course}."
    section.find(study.about(key, sentence), is_headline=not study.counts_from_birth)


def _course_by_age(study: Study, direction: Floats) -> str:
    if not direction.any():
        return _COURSES[0]
    clauses = [
        f"{_COURSES[sign]} {at_ages(study.grid, direction == sign)}" for sign in (-1, 1) if sign in direction
    ]
    return " and ".join(clauses) + ("" if direction.all() else "; elsewhere its direction is uncertain")
