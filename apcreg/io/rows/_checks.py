"""Checks that the amounts are counts and person-time, and that none were withheld."""

import re

import numpy as np

from apcreg._errors import DataError, DataWarning, plural, warn
from apcreg._typing import Mask
from apcreg.io._names import find_column, is_rate_name
from apcreg.io._source import Request, Source
from apcreg.io._values import is_suppressed, marked
from apcreg.lexis._labels import read_intervals
from apcreg.lexis._words import plain_name

_NEEDS = {
    "events": "events= needs counts of deaths or cases.",
    "exposure": "exposure= needs person-years or mid-year populations.",
}
_NAMES_AN_AMOUNT = {"events": r"\b(?:counts?|numbers?)\b", "exposure": r"\b(?:exposures?|denominators?)\b"}
_UNIT = "If it is in thousands, pass exposure_unit=1000."
_HIGH_HAZARD = 0.04
_WIDER_CELLS = "Export wider age groups or periods."


def check_meaning(source: Source) -> None:
    """Go by the column's name, by a column of measures and, in a file of one amount, by the title."""
    _check_measure(source)
    if source.columns.get("events") in source.sheet.merged:
        raise DataError(
            f"Column {source.columns['events']!r} has one count in merged cells, for several rows. Give each "
            "row its own, or join those rows."
        )
    title = source.sheet.title if len(source.columns) == 1 else ""
    for role, column in source.columns.items():
        if role == "rate":
            continue
        if is_rate_name(column):
            raise DataError(f"Column {column!r} holds rates, but {_NEEDS[role]}")
        if is_rate_name(title) and not re.search(_NAMES_AN_AMOUNT[role], plain_name(title)):
            raise DataError(f"Its title says that this is a file of rates, but {_NEEDS[role]}")
        wrong = {"events": "Exposure", "exposure": "Deaths"}[role]
        if source.sheet.agency == "hmd" and re.search(rf"\b{wrong}.*\((?:period|cohort|Lexis)", title):
            raise DataError(
                f"Its title says that this file holds {wrong.lower()}. Give the deaths first, and the "
                "exposures as exposure=."
            )


def _check_measure(source: Source) -> None:
    role = next(iter(source.columns))
    for name in ("measure", "metric", "unit", "uom", "characteristics"):
        column = name if name in source.data else find_column(source.data, name)
        values = [] if column is None or column in source.used else list(source.data[column].unique())
        for value in filter(is_rate_name, values):
            raise DataError(
                f"Column {column!r} says {value!r}, but {_NEEDS[role]} Choose counts with where=."
            )
        if source.sheet.agency != "gbd" or name != "measure":
            continue
        is_population = [plain_name(value) == "population" for value in values]
        if any(is_population) if role == "events" else not all(is_population):
            raise DataError(f"The measure is {', '.join(values)}, but {_NEEDS[role]}")
        if role == "events" and len(values) == 1 and plain_name(values[0]) not in ("deaths", "incidence"):
            warn(f"The measure {values[0]} does not count events, so its rates are not hazards.", DataWarning)


def check_magnitudes(source: Source, request: Request, exposure_name: str) -> None:
    """Catch the rates and the swapped files that no name gives away."""
    events, exposure = source.amounts["events"], source.amounts["exposure"]
    known = (events >= 0) & (exposure > 0) & np.isfinite(events) & np.isfinite(exposure)
    events, exposure = events[known], exposure[known]
    if not events.any():
        return
    hazard = events.sum() / exposure.sum()
    cause = f"{exposure_name} sums to {exposure.sum():,.6g}, against {events.sum():,.10g} events"
    if (hazard > 100 and np.median(exposure) < 1) or (source.sheet.agency == "hmd" and hazard > 10):
        raise DataError(f"{cause}: it looks like rates or counts, but {_NEEDS['exposure']}")
    if source.sheet.agency == "hmd" and hazard < 1e-5 and events.max() < 10 and (events % 1).any():
        raise DataError(f"{source.sheet.name!r} looks like a file of rates, but {_NEEDS['events']}")
    if len(events) > 1 and np.array_equal(events, exposure):
        raise DataError(f"{exposure_name} repeats the events, but {_NEEDS['exposure']}")
    if request.exposure_unit is not None or "rate" in source.columns:
        return
    if re.search(r"\b(?:thousands?|millions?|1 ?000s?|000s)\b", plain_name(source.columns["exposure"])):
        warn(
            f"{exposure_name} is not in single person-years, so neither are the hazards. {_UNIT}", DataWarning
        )
    elif hazard > 1 or _has_too_many_young_deaths(source):
        warn(f"{cause}. Check that it holds person-years, and not rates or thousands. {_UNIT}", DataWarning)


def _has_too_many_young_deaths(source: Source) -> bool:
    """Head counts with decimals, and a hazard in middle age that no general population has."""
    names = plain_name(f"{source.columns['events']} {source.columns['exposure']}")
    if "age" not in source.axes or not re.search(r"(?:deaths|cases).* pop", names):
        return False
    age = read_intervals(source.data[source.axes["age"]], "age").low
    events, exposure = source.amounts["events"], source.amounts["exposure"]
    rows = (age >= 5) & (age < 65) & (events >= 0) & (exposure > 0)
    return bool(
        (np.modf(exposure[rows])[0] > 0).any() and events[rows].sum() > _HIGH_HAZARD * exposure[rows].sum()
    )


def suppressed_rows(source: Source, shares_people: bool) -> Mask:
    """The rows whose count was withheld. The caller leaves them out."""
    is_missing = np.isnan(source.amounts["events"])
    cells = source.data[source.columns["events"]][is_missing]
    suppressed = is_missing.copy()
    suppressed[is_missing] = marked(cells, is_suppressed)
    if suppressed.any():
        bias = "downward where the other groups of a cell are known" if shares_people else "upward"
        warn(
            f"Column {cells.name!r} has {plural(int(suppressed.sum()), 'suppressed count')}. These are the "
            f"small ones, so without them the rates are biased {bias}. {_WIDER_CELLS}",
            DataWarning,
        )
    dashes = marked(cells, lambda text: text in ("-", "–", "—")) & (
        source.amounts["exposure"][is_missing] > 0
    )
    if dashes.any():
        warn(
            f"Column {cells.name!r} has a dash in {plural(int(dashes.sum()), 'row')}, read as missing. If it "
            "means no events, write 0 there: without those rows the rates are biased upward.",
            DataWarning,
        )
    return suppressed
