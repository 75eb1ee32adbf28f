"""The usual mistakes in records and their life table, where the data can show them."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from apcreg._errors import DataError, listed
from apcreg._typing import Floats
from apcreg.lexis._columns import refuse_rows
from apcreg.lexis._follow_up import RecordColumns
from apcreg.lexis._grid import close_breaks
from apcreg.lexis._known_rates import KnownRates, hazard_at
from apcreg.lexis._people import LifeTablePlaces, People
from apcreg.lexis._words import names_sex

_OLDEST_AGE = 125
# Registries lose a few people, who then seem to live for ever. More than this share is a wrong unit.
_SHARE_OF_THE_LOST = 0.01
# With fewer people, whole numbers may be chance, or a worked example.
_ENOUGH_TO_SEE_ROUNDING = 20
# The years 1900 to 2100, taken as days since 1970.
_YEARS_AS_DAYS = (1975.2, 1975.76)
# Every population's death rate at this age lies well within this range.
AGE_OF_COMPARISON = 70
_RATES_AT_THAT_AGE = (0.001, 0.3)
# No life table may stand in for years that are further away than this.
_FURTHEST_YEARS = 20
_A_DAY = 1 / 365
_USUAL_LAST_AGE = 95
_ADULT = 40
# So many times the events of any other moment, at the last one, are the living at the end of the study.
_HEAP = 5
_CENSORING = re.compile(r"alive|living|cens|lost|emigr|moved|withdr|unknown|end of|in ?force", re.IGNORECASE)


def refuse_years_as_dates(values: pd.Series, years: Floats) -> None:
    """pandas takes the number 1994 for nanoseconds since 1970, and R for days."""
    years = years[np.isfinite(years)]
    if values.dtype.kind in "iuf" or not len(years):
        return
    is_first_day = ((years >= 1970) & (years < 1970 + _A_DAY / 2)).all() and values.nunique() > 1
    are_days = (years > _YEARS_AS_DAYS[0]).all() and (years < _YEARS_AS_DAYS[1]).all()
    if is_first_day or (are_days and len(years) >= _ENOUGH_TO_SEE_ROUNDING):
        raise DataError(
            f"All dates in column {values.name!r} are near {str(values.dropna().iloc[0])[:10]}, as when "
            "years are taken for a count since 1970. Give the years themselves as numbers, such as 1994.5. "
            "If the dates are right, give them as decimal years."
        )


def refuse_impossible_ages(age: Floats, values: pd.Series, role: str) -> None:
    remedy = "Correct these rows; two-digit years may have got the wrong century."
    if role != "birth":
        remedy = "Give the age in years (days / 365.25), and mark unknown ages as missing."
    refuse_rows(age < 0, "gives a negative age", values, remedy)
    refuse_rows(age > _OLDEST_AGE, f"gives an age above {_OLDEST_AGE}", values, remedy)


def doubt_times(people: People, columns: RecordColumns) -> list[str]:
    doubts = []
    if people.age is not None and (share := np.mean(people.age + people.end > _OLDEST_AGE)):
        name = next(name for name in (columns.duration, columns.exit, columns.exit_age) if name is not None)
        seen = f"By column {name!r}, {share:.2%} of the people live past {_OLDEST_AGE}."
        remedy = "Censor those who were lost where they were last seen, or pass study_end=."
        if columns.duration is not None:
            remedy = "If it is not in years, pass duration_unit='months' or duration_unit='days'."
        if share > _SHARE_OF_THE_LOST:
            raise DataError(f"{seen} {remedy}")
        doubts.append(f"{seen} {remedy}")
    if columns.exit is not None and _are_whole(people.origin) and not _are_whole(people.origin + people.end):
        doubts.append(
            f"Column {columns.origin!r} holds whole years, which count as 1 January, so follow-up is half a "
            "year too long on average. Give the dates, or the length of follow-up with duration=."
        )
    return doubts


def doubt_events_at_the_end(people: People, columns: RecordColumns) -> list[str]:
    """Registries code the living as 0, 1 or 2, and all of them leave on the closing date."""
    if columns.exit is None:
        return []
    exits = (people.origin + people.end)[people.event]
    # Leap days scatter one date over a few days.
    at_the_end = exits > (people.origin + people.end).max() - 2 * _A_DAY
    most_before = np.unique(np.floor(exits[~at_the_end] / (2 * _A_DAY)), return_counts=True)[1].max(initial=1)
    if at_the_end.sum() < max(_ENOUGH_TO_SEE_ROUNDING, _HEAP * most_before):
        return []
    return [
        f"{at_the_end.sum():,} of the {len(exits):,} events fall on the last day of follow-up, as when the "
        f"code of the living in column {columns.event!r} is taken for an event. Give event_value= the codes "
        "of the dead only."
    ]


def doubt_background(people: People, ages: Mapping[str, Any], columns: RecordColumns) -> list[str]:
    """``ages`` names the column of ``birth`` or of ``age_at_origin``."""
    background = people.background
    assert background is not None
    _refuse_other_rates(background)
    doubts = _doubt_years(people, background) + _doubt_ages(people, background)
    ((role, name),) = ages.items()
    has_whole_origins = _are_whole(people.origin)
    if role == "age_at_origin" and _are_whole(background.age):
        doubts.append(
            f"Column {name!r} holds whole years. If those are completed years, people are half a year "
            "older, and net survival comes out too low: add 0.5, or give birth=."
        )
    elif role == "birth" and not has_whole_origins and _are_whole(people.origin - background.age, _A_DAY):
        doubts.append(
            f"Column {name!r} holds whole years, which count as 1 January, so people are half a year too "
            "old on average, and net survival comes out too high. Give the dates, or add 0.5."
        )
    elif role == "birth" and has_whole_origins and columns.exit is None and not _are_whole(background.age):
        doubts.append(
            f"Column {columns.origin!r} holds whole years, which count as 1 January, so people are half a "
            "year too young on average, and net survival comes out too low. Give the dates, or add 0.5."
        )
    return doubts


def doubt_one_table_for_both_sexes(frame: pd.DataFrame, people: People, rates: KnownRates) -> list[str]:
    """The HMD has a file for each sex, and men's rates are nearly twice those of women."""
    if any(names_sex(name) for name in rates.by):
        return []
    for name in filter(names_sex, frame.columns):
        codes = sorted(map(str, frame[name].iloc[people.row].dropna().unique()))
        if len(codes) > 1:
            return [
                f"Column {name!r} holds {listed(codes)}, but all are matched to one life table, which biases "
                "the net survival of at least one sex. Give a life table by sex, or take one sex at a time."
            ]
    return []


def doubt_censored_causes(status: pd.Series, causes: tuple[Any, ...], is_net: bool) -> str:
    """One code is for the living. Any other that does not say so may be a death."""
    censored = [code for code in status.dropna().unique() if code not in causes]
    unexplained = [code for code in censored if not _CENSORING.search(str(code))]
    if len(censored) < 2 or not unexplained:
        return ""
    codes = listed(sorted(map(str, censored)))
    seen = f"The codes {codes} of column {status.name!r} all count as censored. If one is a death, "
    if is_net:
        return (
            f"{seen}the result is too high: a life table stands in for the cause, so event_value= needs all."
        )
    return (
        f"{seen}one minus survival overstates the risk. For that, list every cause in event_value= and use "
        "cumulative_incidence()."
    )


def _are_whole(values: Floats, within: float = 1e-7) -> bool:
    return len(values) >= _ENOUGH_TO_SEE_ROUNDING and bool(np.allclose(values, values.round(), 0, within))


def _refuse_other_rates(background: LifeTablePlaces) -> None:
    rates = background.rates
    if not rates.age_breaks[0] <= AGE_OF_COMPARISON < rates.age_breaks[-1]:
        return
    rate = np.median(hazard_at(rates, background.stratum, AGE_OF_COMPARISON, background.year))
    if rate < _RATES_AT_THAT_AGE[0] or rate > _RATES_AT_THAT_AGE[1]:
        remedy = "If the rates are daily, pass per=1/365.25"
        if rate > _RATES_AT_THAT_AGE[1]:
            remedy = "If they are per 1,000, pass per=1000, and if they are chances of surviving, survival=,"
        raise DataError(
            f"The background's rate at age {AGE_OF_COMPARISON} is {rate:.3g} a year, but all causes of death "
            f"come to about 0.02. {remedy} to read_rates()."
        )


def _doubt_years(people: People, background: LifeTablePlaces) -> list[str]:
    first, last = background.rates.period_breaks[[0, -1]]
    start, end = people.origin + people.start, people.origin + people.end
    span = f"The background covers {first:g} to {last:g}, and follow-up {start.min():.1f} to {end.max():.1f}."
    if start.min() < first - _FURTHEST_YEARS or end.max() > last + _FURTHEST_YEARS:
        raise DataError(
            f"{span} Check that origin= holds years or dates, and the unit of any duration=. If they are "
            "right, give a life table of those years, or pass study_end=."
        )
    outside = np.maximum(np.minimum(end, first) - start, 0) + np.maximum(end - np.maximum(start, last), 0)
    if outside.max() <= _A_DAY:
        return []
    share = outside.sum() / (end - start).sum()
    return [
        f"{span} Its nearest year stands in for {share:.1%} of the person-time. To avoid that, add the "
        "missing years, or pass study_end=."
    ]


def _doubt_ages(people: People, background: LifeTablePlaces) -> list[str]:
    """National tables end near 100, where few are left. One that ends sooner understates many hazards."""
    breaks = background.rates.age_breaks
    youngest, oldest = (background.age + people.start).min(), background.age + people.end
    doubts = []
    if youngest < breaks[0] - _A_DAY:
        doubts.append(
            f"The background begins at age {breaks[0]:g}, and its first rate stands in for ages from "
            f"{youngest:.0f}. Add those ages, or leave those people out."
        )
    share = np.mean(oldest > close_breaks(breaks)[-1])
    if share > _SHARE_OF_THE_LOST and breaks[-2] < _USUAL_LAST_AGE:
        doubts.append(
            f"The background's last age is {breaks[-2]:g}, and its rate stands in for the later ages of "
            f"{share:.0%} of the people. That biases their net survival: give a life table that goes on to "
            "99."
        )
    return doubts


def doubt_rates_met(people: People) -> tuple[Floats, list[str]]:
    """Each person's expected deaths. A rate of 0 is chance among children, and a gap among adults."""
    background = people.background
    assert background is not None
    expected, at_zero = np.zeros(len(people)), 0.0
    for piece in background.pieces(people.start, people.end):
        years = piece.end - piece.start
        expected[piece.person] += piece.hazard * years
        age = background.age[piece.person] + piece.start
        at_zero += years[(piece.hazard == 0) & (age >= _ADULT)].sum()
        if not np.isfinite(piece.hazard).all():
            first = np.argmin(np.isfinite(piece.hazard))
            year = background.year[piece.person[first]] + piece.start[first]
            raise DataError(
                f"The background has no rate for age {np.floor(age[first]):g} in {np.floor(year):g}. Give "
                "one with a rate in every cell, such as a TrendModel's fit of the table."
            )
    if not at_zero:
        return expected, []
    return expected, [
        f"The background's rate is 0 for {at_zero:,.1f} person-years at ages over {_ADULT}, where every "
        "death then counts as an excess. Fill those cells in, or smooth the table with a TrendModel."
    ]
