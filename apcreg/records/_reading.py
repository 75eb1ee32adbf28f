"""From a frame or a file to people."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from apcreg._errors import DataError, DataWarning, plural, warn
from apcreg._typing import Floats, Ints, Mask
from apcreg.inference._rates import matching_columns, strata_of
from apcreg.lexis._columns import as_numbers, get_column
from apcreg.lexis._dropped import Dropped, leave_out, warn_dropped
from apcreg.lexis._follow_up import (
    AFTER_THE_STUDY,
    RecordColumns,
    doubt_event_name,
    doubt_missing_exits,
    read_lines,
    settled,
)
from apcreg.lexis._known_rates import KnownRates
from apcreg.lexis._lifelines import TICKS_PER_YEAR
from apcreg.lexis._people import CENSORED, LifeTablePlaces, People
from apcreg.lexis._times import UNITS_A_YEAR, calendar_years
from apcreg.records import _mistakes

NO_FOLLOW_UP = "follow-up of no length"
# Registries leave out the few cases that are first seen at death. A larger share is rounded follow-up.
_USUAL_SHARE_OF_INSTANT_DEATHS = 0.01


@dataclass(frozen=True, eq=False)
class Intake:
    """The people, and what was decided and left out in reading them."""

    people: People
    expected: Floats | None  # each one's deaths, by the background
    dropped: tuple[Dropped, ...]
    notes: tuple[str, ...]


def read_people(
    frame: pd.DataFrame, columns: RecordColumns, ages: Mapping[str, Any], rates: KnownRates | None
) -> Intake:
    """``ages`` holds the one of ``birth`` and ``age_at_origin`` that was given, if any was."""
    columns, notes = settled(columns, None)
    matched = [] if rates is None else list(matching_columns(rates.by, list(frame.columns)).values())
    origin_values = get_column(frame, columns.origin, "origin")
    origin = calendar_years(origin_values)
    _mistakes.refuse_years_as_dates(origin_values, origin)
    age = _ages(frame, origin, ages)

    # The age's column is checked for missing values as it was read.
    needed = [name for name in matched if name is not None]
    checked = frame
    if age is not None:
        (name,) = ages.values()
        checked = frame.copy(deep=False)
        checked[name] = frame[name].where(np.isfinite(age) | np.isnan(origin))
        needed.append(name)
    lines, complete, dropped = read_lines(checked, replace(columns, by=needed))
    warn_dropped((entry for entry in dropped if entry.reason != AFTER_THE_STUDY), "The records'")
    doubt_missing_exits(columns, dropped)
    doubt_event_name(columns)

    start: Floats
    end: Floats
    origin, start, end = (ticks / TICKS_PER_YEAR for ticks in lines[:3])
    if _are_dates(frame, columns, origin):
        end = _elapsed(origin, end, frame[columns.exit][complete])
        if columns.entry is not None:
            start = _elapsed(origin, start, frame[columns.entry][complete])
    causes, cause = _causes(frame[columns.event][complete], columns.event_value, lines.event)
    people = People(
        np.flatnonzero(complete), origin, start, end, cause, causes, None if age is None else age[complete]
    )
    instant = leave_out(NO_FOLLOW_UP, end <= start, lines.event, end - start)
    people = people.take(end > start)
    if not len(people):
        reasons = "".join(f" {entry.rows:,} have a {entry.reason}." for entry in [*dropped, *instant])
        raise DataError(f"The data have no usable record.{reasons}")
    doubts = _doubt_instant_deaths(instant, int(lines.event.sum()))
    doubts += _mistakes.doubt_times(people, columns)
    doubts += _mistakes.doubt_events_at_the_end(people, columns)
    expected = None
    if rates is not None:
        assert people.age is not None
        stratum = strata_of(rates, frame[needed].iloc[people.row], "background")
        people = replace(people, background=LifeTablePlaces(rates, stratum, people.age, people.origin))
        doubts += _mistakes.doubt_background(people, ages, columns)
        doubts += _mistakes.doubt_one_table_for_both_sexes(frame, people, rates)
        expected, of_rates = _mistakes.doubt_rates_met(people)
        doubts += of_rates
    for doubt in doubts:
        warn(doubt, DataWarning)
    return Intake(people, expected, (*dropped, *instant), (*doubts, *notes))


def _ages(frame: pd.DataFrame, origin: Floats, ages: Mapping[str, Any]) -> Floats | None:
    if not ages:
        return None
    ((role, name),) = ages.items()
    values = get_column(frame, name, role)
    if role == "birth":
        age: Floats = np.round(origin - calendar_years(values), 9)
        # Leap days can put a birthday a day short of a whole age, and so in the wrong group of a standard.
        age = np.where(np.abs(age - np.round(age)) < 0.9 / 366, np.round(age), age)
    else:
        age = as_numbers(values, "Give the age in years.")
    age = np.where(np.isfinite(age), age, np.nan)
    _mistakes.refuse_impossible_ages(age, values, role)
    return age


def _are_dates(frame: pd.DataFrame, columns: RecordColumns, origin: Floats) -> bool:
    if columns.exit is None or any(
        frame[name].dtype.kind in "iuf" for name in (columns.origin, columns.exit)
    ):
        return False
    days = _day_number(origin)
    return bool(np.allclose(days, days.round(), 0, 1e-4) and np.any(origin % 1))


def _day_number(years: Floats) -> Floats:
    whole = np.floor(years).astype(np.int64) - 1970
    first, following = (
        (whole + k).astype("datetime64[Y]").astype("datetime64[D]").astype(float) for k in (0, 1)
    )
    return first + (years % 1) * (following - first)


def _elapsed(origin: Floats, time: Floats, column: pd.Series) -> Floats:
    """In decimal years a day's length depends on its year, which would part equal numbers of days."""
    written = calendar_years(column)
    # An anniversary was moved by less than a day, and an exit after the study's end by more.
    moment = np.where(np.abs(written - origin - time) < 0.9999 / 366, written, origin + time)
    return (_day_number(moment) - _day_number(origin)).round(3) / UNITS_A_YEAR["days"]


def _causes(status: pd.Series, codes: Any, event: Mask) -> tuple[tuple[Any, ...], Ints]:
    codes = 1 if codes is None else codes
    causes = tuple(dict.fromkeys(codes if pd.api.types.is_list_like(codes) else [codes]))
    index, seen = pd.factorize(status)
    place = np.array([causes.index(code) if code in causes else CENSORED for code in seen], dtype=np.intp)
    for number, code in enumerate(causes):
        # A part of the data may well lack one of several numbered causes, but a word may be misspelt.
        if len(seen) and number not in place and (isinstance(code, str) or not event.any()):
            held = ", ".join(sorted(map(str, seen))[:8])
            warn(
                f"No record has the code {code!r} in column {status.name!r}, which holds {held}.", DataWarning
            )
    return causes, np.where(event, place[index], CENSORED)


def _doubt_instant_deaths(instant: list[Dropped], n_events: int) -> list[str]:
    if not instant or instant[0].events <= _USUAL_SHARE_OF_INSTANT_DEATHS * n_events:
        return []
    return [
        f"Left out: {plural(int(instant[0].events), 'event')} after a follow-up of no length, which is "
        f"{instant[0].events / n_events:.1%} of all, so survival is too high. If follow-up is rounded down, "
        "as to whole months, add half a unit to it."
    ]
