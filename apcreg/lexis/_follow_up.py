"""Each person's follow-up, from the columns that describe it."""

import datetime
import re
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from apcreg._errors import DataError, DataWarning, check_choice, plural, warn
from apcreg._typing import Floats, Mask
from apcreg.lexis._columns import get_column, refuse_rows
from apcreg.lexis._dropped import Dropped, leave_out, merge_dropped
from apcreg.lexis._lifelines import Lifelines, to_ticks
from apcreg.lexis._times import UNITS_A_YEAR, calendar_years, duration_years, on_anniversaries, unit_in_name
from apcreg.lexis._words import plain_name

AFTER_THE_STUDY = "follow-up after study_end"
_ROUNDING = 1e-11
# Calendar times that are all below this are ages.
_OLDEST_AGE = 130
_LONGEST_LIFE = 150
_NO_EVENT = re.compile(
    r"\b(?:r?cens(?:or\w*|ur\w*|ored)?|cnsr|zensiert|alive|living|survived|survivor|in ?force|event free"
    r"|lebt|lebend|vivant|vivo|levande|i live)\b"
)
# As in "not censored", "dead or alive" and "status (0 = censored)".
_EXPLAINED = re.compile(r"\b(?:not|non|no|un|dead|died|0|1)\b")


@dataclass(frozen=True)
class RecordColumns:
    origin: Any
    entry: Any
    exit: Any
    duration: Any
    event: Any
    event_value: Any
    by: list[Any]
    entry_age: Any = None
    exit_age: Any = None
    duration_unit: str | None = None
    study_end: Any = None
    last_break: float = np.inf  # of the periods, where those who never leave are last seen


def settled(columns: RecordColumns, period: Any) -> tuple[RecordColumns, list[str]]:
    """With the unit and the study's end worked out, and notes on them."""
    if sum(name is not None for name in (columns.exit, columns.duration, columns.exit_age)) != 1:
        raise DataError(
            "Give either exit= (a calendar time, or exit_age=) or duration= (a length), and not both."
        )
    if columns.entry is not None and columns.entry_age is not None:
        raise DataError("Give either entry= (a calendar time) or entry_age=, and not both.")
    check_choice("duration_unit", columns.duration_unit, (None, *UNITS_A_YEAR))
    notes = []
    unit = columns.duration_unit or unit_in_name(columns.duration) or "years"
    if unit != "years":
        notes.append(f"Column {columns.duration!r} was read in {unit}.")
    end = np.inf
    if columns.study_end is not None:
        with suppress(DataError):  # It would speak of a column.
            end = calendar_years(pd.Series([columns.study_end]))[0]
        if not np.isfinite(end):
            raise DataError(
                f"study_end= takes a year or a date, such as '2019-12-31'; got {columns.study_end!r}."
            )
        notes.append(f"Follow-up ends at {columns.study_end} at the latest, also for those without an exit.")
    last_break = float(period[-1]) if np.ndim(period) else np.inf
    return replace(columns, study_end=end, last_break=last_break), notes


def read_lines(data: pd.DataFrame, columns: RecordColumns) -> tuple[Lifelines, Mask, list[Dropped]]:
    """The usable records as life lines, which records those are, and what was left out."""
    origin = _finite_times(get_column(data, columns.origin, "origin"))
    entry, entry_name = _entry(data, columns, origin)
    end, end_name = _end(data, columns, origin, entry, entry_name)
    status = get_column(data, columns.event, "event")
    event = _events(status, columns.event_value)
    end = np.where(np.isinf(end) & event, np.nan, end)
    if np.isfinite(columns.study_end):
        end = np.where(np.isnan(end) & ~event, np.inf, end)
    remedy = "Say when the study ends, as in study_end='2019-12-31'."
    last = min(columns.study_end, columns.last_break)
    refuse_rows(np.isinf(end) & np.isinf(last), "has no end", data[end_name], remedy)
    end = np.where(np.isinf(end), np.maximum(last, entry), end)

    missing = {columns.origin: np.isnan(origin), entry_name: np.isnan(entry), end_name: np.isnan(end)}
    missing[columns.event] = status.isna().to_numpy()
    missing |= {name: get_column(data, name, "by").isna().to_numpy() for name in columns.by}
    complete = np.ones(len(data), dtype=bool)
    dropped: list[Dropped] = []
    for name, rows in missing.items():
        if rows.any():
            dropped += leave_out(f"missing value in {name!r}", rows & complete, event, end - entry)
            complete &= ~rows
    if np.isfinite(columns.study_end):
        is_late = complete & (end > columns.study_end + _ROUNDING)
        dropped += leave_out(AFTER_THE_STUDY, is_late, event, end - np.maximum(entry, columns.study_end))
        complete &= entry <= columns.study_end
        event = event & ~is_late
        end = np.minimum(end, columns.study_end)

    cohort = to_ticks(origin[complete])
    start = np.maximum(to_ticks(entry[complete]) - cohort, 0)
    stop = np.maximum(to_ticks(end[complete]) - cohort, start)
    return Lifelines(cohort, start, stop, event[complete]), complete, dropped


def doubt_missing_exits(columns: RecordColumns, dropped: list[Dropped]) -> None:
    for entry in merge_dropped(dropped):
        if entry.reason == f"missing value in {columns.exit!r}" and entry.rows > entry.events:
            warn(
                f"{plural(int(entry.rows - entry.events), 'record')} without an event also lack an exit. If "
                "they are still being followed, the rates are biased upward without them: pass study_end=.",
                DataWarning,
            )


def doubt_ages(oldest: float) -> None:
    if oldest > _LONGEST_LIFE:
        warn(
            f"Follow-up reaches {oldest:,.0f} years after the origin. Times must be in years. For durations, "
            "pass duration_unit='days' or duration_unit='months'.",
            DataWarning,
        )


def doubt_event_name(columns: RecordColumns) -> None:
    name = plain_name(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(columns.event)))
    if columns.event_value is None and _NO_EVENT.search(name) and not _EXPLAINED.search(name):
        warn(
            f"The name of column {columns.event!r} says that 1 is no event, but 1 was counted as one. If 0 "
            "marks the events, pass event_value=0. If 1 does, pass event_value=1.",
            DataWarning,
        )


def _finite_times(values: pd.Series) -> Floats:
    years = calendar_years(values)
    return np.where(np.isinf(years), np.nan, years)


def _entry(data: pd.DataFrame, columns: RecordColumns, origin: Floats) -> tuple[Floats, Any]:
    if columns.entry_age is not None:
        return origin + duration_years(
            get_column(data, columns.entry_age, "entry_age"), "years"
        ), columns.entry_age
    if columns.entry is None:
        return origin, columns.origin
    values = get_column(data, columns.entry, "entry")
    entry = on_anniversaries(origin, _finite_times(values))
    remedy = "Entry is a calendar time at or after the origin; correct or remove these rows."
    refuse_rows(entry < origin - _ROUNDING, f"is before {columns.origin!r}", values, _if_ages(entry, remedy))
    return entry, columns.entry


def _end(
    data: pd.DataFrame, columns: RecordColumns, origin: Floats, entry: Floats, entry_name: Any
) -> tuple[Floats, Any]:
    if columns.duration is not None:
        values = get_column(data, columns.duration, "duration")
        unit = columns.duration_unit or unit_in_name(columns.duration) or "years"
        if unit != "years" and columns.duration_unit is None and values.dtype.kind != "m":
            warn(
                f"By its name, column {columns.duration!r} was read in {unit}. Say so with "
                f"duration_unit={unit!r}, or pass duration_unit='years'.",
                DataWarning,
            )
        years = duration_years(values, unit)
        is_assumed = unit == "years" and columns.duration_unit is None and values.dtype.kind != "m"
        _doubt_unit(origin, entry + years, years if is_assumed else None, columns.duration)
        return entry + years, columns.duration
    if columns.exit_age is not None:
        values = get_column(data, columns.exit_age, "exit_age")
        end: Floats = origin + duration_years(values, "years")
        _doubt_unit(origin, end, None, columns.exit_age)
        remedy = "Correct these rows."
    else:
        values = get_column(data, columns.exit, "exit")
        end = on_anniversaries(origin, calendar_years(values))
        remedy = _if_ages(
            end, "Exit is a calendar time; correct these rows, or use duration= for a length of follow-up."
        )
    refuse_rows(end < entry - _ROUNDING, f"is before {entry_name!r}", values, remedy)
    return end, values.name


def _doubt_unit(origin: Floats, end: Floats, lengths: Floats | None, column: Any) -> None:
    """Days or months, taken for years, outlast a life or end in the future. Breaks would hide both.

    ``lengths`` are the durations, if nothing said that they are years.
    """
    is_known = np.isfinite(end)
    oldest = (end - origin)[is_known].max(initial=0)
    doubt_ages(oldest)
    if oldest > _LONGEST_LIFE or lengths is None or re.search(r"year|yrs?\b|jahr|år", str(column).lower()):
        return
    latest = end[is_known].max(initial=0)
    # Simulated follow-up may end in the future, but is not rounded as records are.
    if latest > datetime.date.today().year + 1 and np.allclose(lengths, lengths.round(2), 0, 1e-9, True):
        warn(
            f"Column {column!r} was read in years, so follow-up lasts until {latest:.0f}. Pass "
            "duration_unit='months', 'weeks' or 'days' if it is in those, or else duration_unit='years'.",
            DataWarning,
        )


def _if_ages(times: Floats, remedy: str) -> str:
    if (times >= _OLDEST_AGE).any():
        return remedy
    return "These look like ages: pass entry_age= and exit_age=, or use duration= for a length."


def _events(status: pd.Series, codes: Any) -> Mask:
    seen = list(status.dropna().unique())
    shown = ", ".join(
        sorted(repr(code.item() if isinstance(code, np.generic) else code) for code in seen)[:8]
    )
    if codes is None:
        if not all(code in (0, 1) for code in seen):
            raise DataError(
                f"Column {status.name!r} holds {shown}, not 0/1 or booleans. Say which code marks the event "
                "with event_value=; all others then count as censored."
            )
        codes = 1
    codes = list(codes) if pd.api.types.is_list_like(codes) else [codes]
    if seen and {isinstance(code, str) for code in codes}.isdisjoint(isinstance(code, str) for code in seen):
        raise DataError(
            f"event_value={codes!r} cannot match column {status.name!r}, which holds {shown}. "
            "Write the code as the column does, as text or as a number."
        )
    return status.isin([code for code in seen if code in codes]).to_numpy(dtype=bool)
