"""What was read, what was left out, and the doubts that touch every finding."""

import numpy as np
import pandas as pd

from apcreg._errors import plural
from apcreg.forecasting.future._history import ages_label
from apcreg.lexis._doubts import doubt_empty_periods
from apcreg.reporting._groups import AREA, SEX, SITE, UNKNOWN
from apcreg.reporting._section import Section
from apcreg.reporting._sentences import gathered
from apcreg.reporting._study import Study
from apcreg.reporting._words import capital, count, series, share

# A larger share of the data than this is not left out without a word before the main findings.
_LARGE_LOSS = 0.05
_MODELLED = (
    "The counts are a model's estimates and were not observed, so all limits on this page are too narrow, "
    "and a change may be one of that model."
)
# What marks a fit's note that the pandemic is in all its figures.
_NO_ALLOWANCE = "to tell the pandemic from the trend"
_ROLES = {
    SEX: "sexes.",
    SITE: "sites or causes, which are neither compared nor added up.",
    AREA: "populations, which are set against their sum. If that is wrong, pass areas=False (--no-areas).",
    UNKNOWN: "groups that are not known to be comparable. See areas= (--areas) and reference= (--reference).",
}


def extent(study: Study, axis: str) -> str:
    edges = study.table.breaks[axis]
    if axis == "age" and not study.counts_from_birth:
        return f"{edges[0]:g} and more" if np.isinf(edges[-1]) else f"{edges[0]:g} to {edges[-1]:g}"
    return ages_label(edges[0], edges[-1])


def write(study: Study, section: Section) -> None:
    table = study.given
    for axis, edges in study.table.breaks.items():
        section.facts[study.grid.label(axis)] = (
            f"{extent(study, axis)}, in {plural(len(edges) - 1, 'interval')}"
        )
    if table.n_people is not None:
        section.facts["People"] = count(table.n_people)
    if study.by:
        section.facts["Groups"] = f"{len(study.grouping.strata)}, by {series(list(map(str, study.by)))}"
    if study.whole is not None:
        section.facts[capital(study.noun)] = count(study.whole[0])
        section.facts["Person-years"] = count(study.whole[1])

    section.doubts += [_MODELLED] * table.is_modelled
    section.notes += table.notes
    section.code.append("print(table, table.dropped)")
    if table.plane == "triangles":
        section.notes.append("The Lexis triangles were summed to squares of age and calendar year.")
    if study.exposed_ages:
        section.notes.append("The youngest or oldest ages have no person-years at all, and are left out.")
    if empty := [group.label for group in study.grouping.strata if group not in study.groups]:
        section.cautions.append(f"Without any {study.noun}, and so without a trend: {series(empty)}.")
    kept = {"events": table.events.sum()} | ({} if table.n_people is None else {"rows": table.n_people})
    left_out(section, table.dropped, kept, study.noun)
    section.doubts += _doubts(study)
    section.tabulate(f"{capital(study.noun)} and person-years of each cell", "table", table.to_frame())
    section.advice += _guesses(study)


def _doubts(study: Study) -> list[str]:
    """Those of the leading groups. The others have theirs in their own sections."""
    doubts = {}
    for group in study.leading:
        own = study.analyses[group]
        empty = doubt_empty_periods(study.grid, group.table.events, group.table.exposure)
        doubts[group] = list(dict.fromkeys([*empty, *own.data_doubts]))
        doubts[group] += [note for note in own.trend_notes if _NO_ALLOWANCE in note]
    failed = {
        x: ["The fit did not converge, so its figures may be wrong."] * (not own.converged)
        for x, own in study.analyses.items()
    }
    return gathered(failed) + gathered(doubts) + _doubts_of_areas(study)


def _doubts_of_areas(study: Study) -> list[str]:
    """A large area's short year lowers the whole, and so raises the ratio of every other area."""
    if (area := study.grouping.area) is None:
        return []
    leading = {group.beside(area.name) for group in study.leading}
    areas = [x for x in study.groups if x.beside(area.name) in leading and x not in study.leading]
    least = _LARGE_LOSS * sum(group.table.events.sum() for group in areas)
    return gathered({x: study.analyses[x].data_doubts for x in areas if x.table.events.sum() > least})


def left_out(section: Section, dropped: pd.DataFrame, kept: dict[str, float], noun: str) -> None:
    """``kept`` holds the ``events`` that were used and, for people, their ``rows``."""
    if dropped.empty:
        section.sentences.append("Nothing was left out.")
        return
    events = dropped["events"].sum()
    holding = f", with {count(events)} {noun}," if events else ""
    rows = plural(dropped["rows"].sum(), "row")
    section.sentences.append(f"The analysis leaves out {rows} of the data{holding} for the reasons below.")
    missing = dropped[dropped["reason"].str.contains("missing|without exposure|suppressed|no length")]
    for column, used in kept.items():
        lost = missing[column].sum()
        if lost > _LARGE_LOSS * (lost + used):
            section.doubts.append(
                f"{share(lost / (lost + used))} of the {noun if column == 'events' else 'people'} are left "
                "out for missing values, so the findings hold only for the rest."
            )
    numbers = {
        "Rows": dropped["rows"].map(count),
        capital(noun): dropped["events"].map(count),
        "Person-years": dropped["exposure"].map(count),
    }
    section.tabulate("Left out", "left_out", dropped, {"Reason": dropped["reason"]}, numbers)


def _guesses(study: Study) -> list[str]:
    guesses = [f"The column {x.name!r} was taken to hold {_ROLES[x.role]}" for x in study.grouping.columns]
    if study.choices.counts not in (None, "deaths"):
        return guesses
    taken = {"events": "Nothing says what the events are"}.get(
        study.noun, f"The events were taken for {study.noun}"
    )
    if study.noun == "deaths":
        is_all = any(map(study.has_all_deaths, study.groups))
        taken += (
            " from all causes"
            if is_all
            else ", but not for those from all causes, so there is no life expectancy"
        )
    choices = "'all-deaths', 'cause-deaths', 'cases', 'births' or 'events'"
    return [f"{taken}. To say what they are, give counts= (--counts) one of {choices}.", *guesses]
