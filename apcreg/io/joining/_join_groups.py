"""Whose events and whose population: the groups of two files, and which conditions each of them meets."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from apcreg._errors import DataError, DataWarning, listed, warn
from apcreg.io._names import find_column, named_column
from apcreg.io._source import Request, Source
from apcreg.io._values import marked
from apcreg.io.rows._groups import dimensions, group_key, holds_any
from apcreg.io.rows._select import as_span, cells_for
from apcreg.lexis._words import (
    are_sexes,
    is_total,
    names_events,
    names_place,
    names_sex,
    plain_name,
    sex_of,
    spaced,
)

# Groups that divide any population, and by which events are seldom chosen.
_DIVIDES_EVERYONE = re.compile(r"marital|civil|familienstand|sivilstand|siviilisääty")
_MOTHER = re.compile(r"\bmother|\bmoder|\bmors\b|\bmutter|\bäidin")


def are_births(events: Source) -> bool:
    """Whether the ages are mothers', so that the people at risk are women whatever the sex of the child."""
    text = f"{events.axes.get('age')} {events.sheet.corner} {events.sheet.title}".lower()
    is_births = re.search(r"\bbirths\b", plain_name(events.columns["events"])) and "father" not in text
    return bool(is_births or _MOTHER.search(text))


def conditions_by_file(
    events: Source, people: Source, where: Mapping[Any, Any]
) -> tuple[dict[Any, Any], dict[Any, Any]]:
    """Each condition goes to the files that have its column, unless only one of them has its value."""
    ours, theirs = {}, {}
    for name, wanted in where.items():
        own, other = (find_column(source.data, name) for source in (events, people))
        if other is None and names_sex(name):
            other = _sex_column(people)
        if other is None:
            named_column(events.data, name, "where")
        in_ours = own is not None and _fits(events, own, wanted)
        in_theirs = other is not None and _fits(people, other, wanted)
        is_of_mothers = in_theirs and names_sex(name) and are_births(events)
        is_about_people = in_theirs and not in_ours and (own is None or events.data[own].nunique() == 1)
        if own is not None and not is_of_mothers and not is_about_people:
            ours[name] = wanted
        if other is not None and (own is None or (in_theirs and other not in people.axes.values())):
            theirs[other] = wanted
    return ours, theirs


def _fits(source: Source, column: Any, wanted: Any) -> bool:
    cells = cells_for(source.sheet, column, wanted)
    return as_span(cells, wanted) is not None or holds_any(cells, wanted)


def _sex_column(source: Source) -> Any:
    named = (name for name in source.data if names_sex(name) and not plain_name(name).endswith(" id"))
    return next(named, None)


def _sexes_named(text: str) -> set[str | None]:
    words = plain_name(spaced(text)).split()
    return {sex_of(word) for word in words if len(word) > 1} & {"female", "male"}


def with_sex_of_its_column(events: Source, people: Source) -> Source:
    """Events from a column such as "Male deaths" go with the men of the population."""
    sexes = _sexes_named(events.columns["events"])
    if len(sexes) != 1 or _sex_column(events) is not None or _sex_column(people) is None:
        return events
    return events.holding(events.data.assign(Sex=str(sexes.pop()).title()).astype(object))


def with_both_sexes(events: Source, people: Source, where: Mapping[Any, Any]) -> dict[Any, Any]:
    """``where`` with all sexes of the population, if the events have none and nothing hints at one.

    A column of causes is such a hint, as some are those of one sex.
    """
    if _sex_column(events) or any(names_events(name) for name in events.data if name not in events.used):
        return dict(where)
    chosen = [find_column(people.data, name) for name in where]
    for column in dimensions(people):
        values = list(people.data[column].unique())
        if column in chosen or find_column(events.data, column) or not are_sexes(values):
            continue
        hinted = _sexes_named(f"{events.sheet.name} {events.sheet.title}")
        if len(hinted) == 1:
            value = next(text for text in values if sex_of(text) in hinted)
            raise DataError(
                f"{people.sheet.name!r} has both sexes, but by its name or title {events.sheet.name!r} is of "
                f"one. If so, pass exposure_where={{{column!r}: {value!r}}}; if not, list both there."
            )
        warn(
            f"{events.sheet.name!r} has no column of sexes, so its events were set against both sexes of "
            f"{people.sheet.name!r}. If they are those of one sex, the rates are too low: choose it from "
            f"{column!r} ({listed(values)}) with exposure_where=. If not, list both there.",
            DataWarning,
        )
        return {**where, column: values}
    return dict(where)


def women_only(events: Source, people: Source) -> tuple[Source, Source]:
    """For births: the women of the population, and no sex in the population to match the child's."""
    column = _sex_column(people)
    child = tuple(name for name in events.data if names_sex(name))
    events = replace(events, shared=child)
    if column is None:
        return events, people
    is_woman = marked(people.data[column], lambda text: sex_of(text) == "female")
    if is_woman.any():
        people = people.only(is_woman).noting("The ages are mothers', so the population is that of women.")
    elif {sex_of(text) for text in people.data[column].unique()} == {"total"}:
        warn(
            f"The ages are mothers', but {people.sheet.name!r} counts both sexes, so the rates are about "
            "half of the women's. Download the female population.",
            DataWarning,
        )
    else:
        return events, people
    return events, people.holding(people.data.drop(columns=[name for name in people.data if names_sex(name)]))


def matching_columns(events: Source, people: Source, request: Request) -> dict[Any, Any]:
    """For the columns of the population that rows must agree on, those of the events."""
    by = [find_column(people.data, name) for name in request.by]
    identifying = [name for name in people.data if names_sex(name) or names_place(name)]
    pairs = {}
    for theirs in dict.fromkeys([*dimensions(people, by), *filter(None, by), *identifying]):
        ours = _sex_column(events) if theirs == _sex_column(people) else _same_column(events, theirs)
        if ours is None or ours in events.used or theirs in people.used:
            continue
        mine, other = (
            {group_key(theirs, x) for x in cells.unique()}
            for cells in (events.data[ours], people.data[theirs])
        )
        if mine & other:
            pairs[theirs] = ours
        elif theirs in identifying:
            held = [listed(list(cells.unique())) for cells in (events.data[ours], people.data[theirs])]
            raise DataError(
                f"The events are those of {ours} {held[0]} but the population is that of {theirs} {held[1]}. "
                "Give two files of one population. If it is one, spell it alike or delete that column."
            )
    _warn_of_missing_sex(events, people, request)
    return pairs


def _same_column(source: Source, name: Any) -> Any:
    """Eurostat has both sex and Sex, so the exact name comes first."""
    return name if name in source.data else find_column(source.data, re.sub(r"[_ ]name$", "", name))


def _warn_of_missing_sex(events: Source, people: Source, request: Request) -> None:
    if _sex_column(people) is not None or are_births(events) or people.sheet.agency == "hmd":
        return
    for name in (*request.by, *request.where):
        if names_sex(name):
            warn(
                f"{people.sheet.name!r} has no column {name!r}, so each sex gets all of its exposure. "
                "Unless it is the population of that sex, the rates are too low.",
                DataWarning,
            )


def with_groups_to_add(
    people: Source, pairs: Mapping[Any, Any], where: Mapping[Any, Any]
) -> tuple[Source, list[Any]]:
    """The population's columns that the events lack. Its rows add up over them only on good grounds."""
    listed_columns = [find_column(people.data, name) for name in where]
    added = []
    for column in dimensions(people, list(pairs)):
        if column in pairs:
            continue
        values = list(people.data[column].unique())
        totals = [x for x in values if is_total(x) or (names_sex(column) and sex_of(x) == "total")]
        may_add = column in listed_columns or _DIVIDES_EVERYONE.search(plain_name(column))
        if may_add and len(totals) == 1:
            people = people.only((people.data[column] == totals[0]).to_numpy())
            people = people.noting(f"The population is that of {column} {totals[0]!r}.")
        elif may_add and not totals:
            people = people.noting(f"The population was summed over {column!r}: {listed(values)}.")
            added.append(column)
        else:
            # Only a total is proposed: any other value would be a guess at whose events these are.
            example = f"{{{column!r}: {totals[0]!r}}} if the events are of all" if totals else ""
            raise DataError(
                f"{people.sheet.name!r} has several rows of exposure for a cell. Choose one value of "
                f"{column!r} with where={example}. It holds {listed(values)}; list several to add them up."
            )
    return people, added
