"""Checks that the amounts are counts and person-time, and that none were withheld."""

import math
import re

import numpy as np

from apcreg._errors import DataError, DataWarning, plural, warn
from apcreg._typing import Mask
from apcreg.io._names import is_derived, is_rate_name, plain_name
from apcreg.io._sources import Source
from apcreg.io._values import is_suppressed, marked

_NEEDS = {
    "events": "events= needs counts of deaths or cases.",
    "exposure": "exposure= needs person-years or mid-year populations.",
}
_NAMES_AN_AMOUNT = {"events": r"\b(?:counts?|numbers?)\b", "exposure": r"\b(?:exposures?|denominators?)\b"}
_WIDER_CELLS = "Export wider age groups or periods."


def refuse_rates(source: Source) -> None:
    """Go by the column's name and, in a file of one amount, by the title."""
    title = source.sheet.title if len(source.columns) == 1 else ""
    for role, column in source.columns.items():
        if is_rate_name(column):
            raise DataError(f"Column {column!r} holds rates, but {_NEEDS[role]}")
        if is_rate_name(title) and not re.search(_NAMES_AN_AMOUNT[role], plain_name(title)):
            raise DataError(f"Its title says that this is a file of rates, but {_NEEDS[role]}")
        wrong = {"events": "Exposure", "exposure": "Deaths"}[role]
        if source.is_hmd and re.search(rf"\b{wrong}.*\((?:period|cohort|Lexis)", title):
            raise DataError(
                f"Its title says that this file holds {wrong.lower()}. Give the deaths first, and the "
                "exposures as exposure=."
            )


def check_magnitudes(source: Source, exposure_name: str) -> None:
    """Catch the rates and the swapped files that no name gives away."""
    events, exposure = source.amounts["events"], source.amounts["exposure"]
    known = (events >= 0) & (exposure > 0) & np.isfinite(events) & np.isfinite(exposure)
    events, exposure = events[known], exposure[known]
    if not events.any():
        return
    hazard = events.sum() / exposure.sum()
    cause = f"{exposure_name} sums to {exposure.sum():,.6g}, against {events.sum():,.10g} events"
    if (hazard > 100 and np.median(exposure) < 1) or (source.is_hmd and hazard > 10):
        raise DataError(f"{cause}: it looks like rates or counts, but {_NEEDS['exposure']}")
    if source.is_hmd and hazard < 1e-5 and events.max() < 10 and (events % 1).any():
        raise DataError(f"{source.sheet.name!r} looks like a file of rates, but {_NEEDS['events']}")
    if len(events) > 1 and np.array_equal(events, exposure):
        raise DataError(f"{exposure_name} repeats the events, but {_NEEDS['exposure']}")
    if re.search(r"\b(?:thousands?|millions?|1 ?000s?|000s)\b", plain_name(source.columns["exposure"])):
        warn(f"{exposure_name} is not in single person-years, so neither are the hazards.", DataWarning)
    elif hazard > 1:
        warn(f"{cause}. Check that it holds person-years, and not rates or thousands.", DataWarning)


def suppressed_rows(source: Source) -> Mask:
    """The rows whose count was withheld. The caller leaves them out."""
    cells = source.sheet.data[source.columns["events"]]
    suppressed = marked(cells, is_suppressed)
    if suppressed.any():
        warn(
            f"Column {cells.name!r} has {plural(int(suppressed.sum()), 'suppressed count')}. These are the "
            f"small ones, so without them the rates are biased upward. {_WIDER_CELLS}",
            DataWarning,
        )
    dashes = marked(cells, lambda text: text in ("-", "–", "—")) & (source.amounts["exposure"] > 0)
    if dashes.any():
        warn(
            f"Column {cells.name!r} has a dash in {plural(int(dashes.sum()), 'row')}, read as missing. If it "
            "means no events, write 0 there: without those rows the rates are biased upward.",
            DataWarning,
        )
    return suppressed


def warn_of_hidden_rows(source: Source) -> None:
    """CDC WONDER says in its footnotes whether it left out the rows with few or no events."""
    hidden = re.findall(r"Show (?:Suppressed|Zero Values): False", source.sheet.footnotes)
    if not hidden:
        return
    data = source.sheet.data
    groups = [
        x for x in data if x != "Notes" and not is_derived(x, data) and x not in source.columns.values()
    ]
    if len(data) < math.prod(data[name].nunique() for name in groups):
        warn(
            f"The export was made with {hidden[0]!r} and lacks some cells. They are those with few or no "
            "events, so the rates are biased upward. Export again, showing zero and suppressed values.",
            DataWarning,
        )
