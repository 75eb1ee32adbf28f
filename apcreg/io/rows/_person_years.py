"""Person-years from what a file has instead: rates or thousands."""

import re
from typing import Any

import numpy as np
import pandas as pd

from apcreg._errors import DataError, DataWarning, plural, warn
from apcreg.io._names import is_rate_name
from apcreg.io._source import Request, Source
from apcreg.io._values import each
from apcreg.io.rows._groups import dimensions, group_numbers
from apcreg.io.rows._numbers import lenient_numbers
from apcreg.lexis._words import names_events, plain_name, spaced

_NOT_CRUDE = re.compile(r"standardi[sz]ed|adjusted|asr|percent|lower|upper|error|\b(?:se|ci)\b")
# Person-years that rounding has moved by more than this share get a warning.
_ROUGH = 0.01
_IN_THOUSANDS = re.compile(
    r"\b(?:thousands?|millions?|000s|(?:in|x|en|i) 1 ?000|tausend|milliers|miles de|migliaia|tusen(?:tal)?)\b"
)


def crude_rates(data: pd.DataFrame) -> list[Any]:
    return [x for x in data if is_rate_name(x) and not _NOT_CRUDE.search(plain_name(spaced(x)))]


def rate_column(data: pd.DataFrame, request: Request) -> Any:
    """The one column of crude rates whose unit is known, from its name or from the user; or None."""
    found = [name for name in crude_rates(data) if _unit_of(name)]
    found = found or [name for name in crude_rates(data) if request.rate_per]
    return found[0] if len(found) == 1 else None


def _unit_of(name: Any) -> float | None:
    match = re.search(r"\bper (10*(?: 000)*)(k?)\b", plain_name(name))
    return float(match[1].replace(" ", "")) * (1000 if match[2] else 1) if match else None


def with_exposure_from_rates(source: Source, request: Request, decimal: str) -> Source:
    """Events over their rate. The causes of a cell share its people, so all take those of the largest."""
    column = source.columns["rate"]
    per = request.rate_per or _unit_of(column)
    if per is None:
        raise DataError(
            f"The name of column {column!r} does not give its unit. Give it, as in rate_per=100000."
        )
    if _NOT_CRUDE.search(plain_name(column)):
        raise DataError(
            f"Column {column!r} is not a crude rate, so it gives no population. Name another with rate=."
        )
    events, rate = (
        lenient_numbers(source.data[source.columns[role]], decimal) for role in ("events", "rate")
    )
    usable = np.flatnonzero((events > 0) & (rate > 0))
    of_people = [
        name for name in dimensions(source) if not names_events(name) and "measure" not in plain_name(name)
    ]
    cell = group_numbers(source.data, [*source.axes.values(), *of_people])
    largest = np.full(cell.max() + 1, -1)
    by_size = usable[np.argsort(events[usable], kind="stable")]
    largest[cell[by_size]] = by_size
    row = largest[cell]
    with np.errstate(invalid="ignore", divide="ignore"):
        exposure = np.where(row >= 0, per * events[row] / rate[row], np.nan)
    used = source.data[column].iloc[largest[largest >= 0][:10_000]]
    decimals = each(used, lambda text: len(re.split("[eE]", text)[0].partition(decimal)[2]), int).max()
    error = (
        0.5 * 10.0**-decimals / rate[usable].min(initial=np.inf) if not used.str.contains("e-").any() else 0
    )
    if error > _ROUGH:
        warn(
            f"The rates of column {column!r} are rounded, so person-years derived from them are off by up to "
            f"{min(error, 1):.0%}. If you can, give the population as exposure=.",
            DataWarning,
        )
    note = f"Person-years are {source.columns['events']!r} over {column!r}, times {per:,.0f}."
    return source.with_amount("exposure", exposure).noting(note)


def warn_of_zero_counts(source: Source) -> None:
    lacking = (source.amounts["events"] == 0) & np.isnan(source.amounts["exposure"])
    if lacking.any():
        warn(
            f"A count of 0 and its rate give no population, so {plural(int(lacking.sum()), 'row')} are left "
            "out and rates over all ages are biased upward. Download a commoner cause with it, or give the "
            "population as exposure=.",
            DataWarning,
        )


def in_single_units(source: Source, request: Request) -> Source:
    _doubt_unit(source, request)
    for role in source.amounts:
        unit = source.sheet.unit
        if role == "exposure" and request.exposure_unit is not None:
            unit = request.exposure_unit
        if unit != 1:
            source = source.with_amount(role, source.amounts[role] * unit)
            source = source.noting(f"The {role} of {source.sheet.name!r} were multiplied by {unit:,.10g}.")
    return source


def _doubt_unit(source: Source, request: Request) -> None:
    sheet = source.sheet
    if "exposure" not in source.columns or request.exposure_unit is not None:
        return
    if sheet.agency == "un" and sheet.unit != 1:
        warn(
            f"{sheet.name!r} is laid out as the United Nations' files, so it was read in thousands. Say so "
            "with exposure_unit=1000, or pass exposure_unit=1.",
            DataWarning,
        )
    elif sheet.unit == 1 and len(source.columns) == 1 and _IN_THOUSANDS.search(plain_name(sheet.title)):
        warn(
            f"By its title, {sheet.name!r} is not in single person-years, so neither are the hazards. If it "
            "is in thousands, pass exposure_unit=1000.",
            DataWarning,
        )
