"""The rates by age: as observed, as a smooth trend, and the trend's yearly change."""

from typing import Any

import numpy as np
from scipy import sparse

from apcreg._typing import Floats
from apcreg.measures._annual_change import annual_change_by_cell, directions
from apcreg.models.common._results import surface_of_change
from apcreg.reporting._analysis import RECENT_YEARS
from apcreg.reporting._courses import age_chart, cell_values
from apcreg.reporting._groups import Group
from apcreg.reporting._section import Chart, Finding, Rank, Section
from apcreg.reporting._sentences import headed
from apcreg.reporting._study import Study
from apcreg.reporting._words import at_ages, capital, count, figure, interval_name
from apcreg.reporting.charts._maps import map_chart

_BAND_YEARS = 10.0
# With fewer recent events, a band's direction is only borrowed from the other ages.
_LEAST_EVENTS_OF_A_BAND = 100
_COURSES = {-1: "clearly fell", 0: "had no certain direction", 1: "clearly rose"}


def write(study: Study, section: Section) -> None:
    has_ages = "age" in study.grid.axes
    if not (has_ages and study.counts_from_birth):
        section.title = "The trend"
    study.caveats(section, "trend", "There is no trend.")
    trends = {group: study.analyses[group].trend for group in study.having("trend")}
    frames = study.having("trend", study.groups)
    section.methods += ["trend"] * bool(frames)
    for group in study.leading:
        charts: list[Chart] = [age_chart(study, [group])] if has_ages else []
        if group in trends and not study.is_one_period:
            title = headed(group.label, f"the trend of the {study.subject.rate}")
            values = study.yardstick.per * cell_values(frames[group], "trend")
            charts.append(map_chart(title, study.grid, values, capital(study.yardstick.cell_unit)))
        section.charts += charts
        if study.analyses[group].last is None:
            section.findings.append(_crude_rate(study, group)._replace(chart=next(iter(charts), None)))
    if trends and not study.is_one_period:
        section.lead = f"The trend is the {study.subject.rate} with chance and abrupt changes taken out."
        with section.optional("There is no yearly change."):
            _yearly_change(study, section, trends)
    estimates = {group: frame.drop(columns=["events", "exposure"]) for group, frame in frames.items()}
    study.tabulate(section, "The fitted rate and the trend of each cell", "trend", estimates)


def _crude_rate(study: Study, group: Group) -> Finding:
    """For a table without standardized rates."""
    events, exposure = group.table.events.sum(), group.table.exposure.sum()
    rate = f"{figure(study.yardstick.per * events / exposure)} {study.yardstick.cell_unit}"
    claim = headed(group.label, f"over the whole table the crude {study.subject.rate} was {rate}.")
    return Finding(
        Rank.OTHER, claim, f"That is {count(events)} {study.noun} in {count(exposure)} person-years."
    )


def _yearly_change(study: Study, section: Section, trends: dict[Group, Any]) -> None:
    changes = {group: annual_change_by_cell(surface_of_change(trend)) for group, trend in trends.items()}
    section.code += study.code(trends, "print(<trend>.annual_change())")
    if study.table.plane == "age-period":
        section.lead += (
            " On the map of its yearly change, a vertical band is something that happened to all at once, "
            "and a diagonal one follows a generation."
        )
    for group, trend in trends.items():
        title = headed(group.label, "where the trend rose (red) and fell (blue)")
        section.charts.append(map_chart(title, study.grid, changes[group], "Change a year", is_change=True))
        if study.table.plane == "age-period":
            _recent_direction(study, section, group, trend)
    frames = {group: study.grid.frame().assign(annual_change=change) for group, change in changes.items()}
    study.tabulate(section, "The yearly change of each cell on these maps", "yearly_change", frames)


def _recent_direction(study: Study, section: Section, group: Group, trend: Any) -> None:
    """Each band of ages over the last years as a whole, with its ages weighted by their recent events."""
    ages, periods = study.table.breaks["age"][:-1], study.table.breaks["period"]
    first = min(int(np.searchsorted(periods, periods[-1] - RECENT_YEARS)), len(periods) - 3)
    age, period = study.grid.index["age"], study.grid.index["period"]
    recent_events = np.bincount(age, group.table.events * (period >= first))
    if not recent_events.any():
        return
    band_years = _BAND_YEARS if study.counts_from_birth else _BAND_YEARS / 2
    _, band = np.unique(ages // band_years, return_inverse=True)
    has_enough = np.bincount(band, recent_events)[band] >= _LEAST_EVENTS_OF_A_BAND
    if not has_enough.any():
        band = np.zeros_like(band)
    weights = recent_events[age] * (period > first)
    by_band = sparse.csr_array((weights, (band[age], np.arange(len(age)))))
    direction = directions(surface_of_change(trend), by_band, 0.05)[band]

    if has_enough.any():
        course = _course_by_age(study, direction * has_enough)
    else:
        course = f"as a whole {_COURSES[direction[0]]}; there are too few {study.noun} to tell ages apart"
    start, end = (interval_name(periods, value) for value in periods[[first, -2]])
    claim = headed(group.label, f"from {start} to {end} the {study.subject.rate} {course}.")
    # An overall rate hides ages that go the other way.
    is_split = {-1, 1} <= set(direction[has_enough]) and study.grouping.has_whole
    section.findings.append(
        Finding(Rank.AGES if is_split or not study.counts_from_birth else Rank.OTHER, claim)
    )


def _course_by_age(study: Study, direction: Floats) -> str:
    if not direction.any():
        return _COURSES[0]
    clauses = [
        f"{_COURSES[sign]} {at_ages(study.grid, direction == sign)}" for sign in (-1, 1) if sign in direction
    ]
    return " and ".join(clauses) + ("" if direction.all() else "; elsewhere its direction is uncertain")
