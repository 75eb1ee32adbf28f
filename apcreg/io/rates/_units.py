"""From mx, qx or px, in whatever unit, to hazards per person-year."""

import re

import numpy as np
import pandas as pd

from apcreg._errors import DataError, DataWarning, warn
from apcreg._typing import Floats
from apcreg.io.rates._columns import EITHER
from apcreg.lexis._columns import refuse_rows
from apcreg.lexis._known_rates import KnownRates, hazard_at
from apcreg.lexis._words import names_sex, plain_name, sex_of

# From this age on, observed rates rest on a handful of people and can be anything.
VERY_OLD = 90
_DAYS_A_YEAR = 365.241
# Below that age no population has a higher yearly hazard, though a newborn's first weeks do.
_HIGHEST_HAZARD = 1.5
# All-cause mortality at 80, and how many times that at 50 it is.
_MORTALITY_AT_80 = (0.02, 0.3)
_RISE_FROM_50 = (4.0, 60.0)


def unit_in_name(name: str) -> float | None:
    if "%" in name or re.search(r"\bper ?cent", plain_name(name)):
        return 100.0
    match = re.search(r"\bper (10*(?: 000)*)(k?)\b", plain_name(name))
    return float(match[1].replace(" ", "")) * (1000 if match[2] else 1) if match else None


def kind_and_unit(values: Floats, kind: str, per: float | None) -> tuple[str, float]:
    """Survival is near 1 at some age, so it shows both itself and its unit."""
    largest = np.nanmax(values)
    radix = 10.0 ** np.ceil(np.log10(largest) - 1e-9) if largest > 0 else 1.0
    is_near_radix = radix >= 1 and largest > 0.9 * radix
    if kind == EITHER:
        kind = "survival" if is_near_radix and np.nanmedian(values) > radix / 2 else "probability"
    if per is None:
        per = radix if kind == "survival" and is_near_radix else 1.0
    return kind, per


def check_values(values: Floats, ages: Floats, kind: str, cells: pd.Series) -> None:
    """``values`` are those of ``cells`` over their unit."""
    unit_remedy = "If the values are per 1,000 or in percent, pass per=1000 or per=100."
    refuse_rows(values < 0, "is negative", cells, "Give the rates themselves, not their logarithms.")
    if kind != "rate":
        refuse_rows(values > 1, "has a probability above 1", cells, unit_remedy)
    is_young = (ages < VERY_OLD) & ~np.isnan(values)
    if not is_young.any():
        return
    middle = np.median(values[is_young])
    if kind == "survival" and middle < 0.25:
        raise DataError(
            f"Survival is {middle:.3g} at most ages, so these look like chances of dying. Name them with "
            "probability= if they are qx, or rate= if mx."
        )
    if kind != "survival" and middle > 0.75 and np.nanmax(values) <= 1:
        raise DataError(
            f"The {kind} is {middle:.3g} at most ages, so these look like chances of surviving. Name them "
            "with survival=."
        )
    if kind == "rate":
        remedy = "If the rates are per 1,000 or per 100,000, say so with per=. For counts, call read_table()."
        is_absurd = is_young & (ages >= 1) & (values > _HIGHEST_HAZARD)
        # A small population has the odd cell with more deaths than person-years.
        if is_absurd.sum() > 0.01 * is_young.sum():
            refuse_rows(is_absurd, "is too high for a rate per person-year", cells, remedy)


def are_survivors(values: Floats) -> bool:
    """Whether strata x ages x periods of survival start at 1 and only fall, as a life table's lx does."""
    return values.shape[1] > 2 and bool((values[:, 0] == 1).all() and not (np.diff(values, axis=1) > 0).any())


def as_hazards(values: Floats, kind: str, years: Floats) -> Floats:
    """``years`` is what each age's probability spans. Certain death gives NaN, since it tells no rate."""
    if kind == "rate":
        return values
    with np.errstate(divide="ignore"):
        cumulative = -np.log1p(-values) if kind == "probability" else np.abs(np.log(values))
    return np.where(np.isinf(cumulative), np.nan, cumulative / years[:, None])


def _at_50_and_80(rates: KnownRates) -> Floats | None:
    """2 x strata, in the middle of the years."""
    if rates.age_breaks[0] > 50 or rates.age_breaks[-1] <= 80:
        return None
    period = rates.period_breaks[(len(rates.period_breaks) - 1) // 2]
    return hazard_at(rates, np.arange(len(rates.strata)), [[50], [80]], period)


def _is_like_mortality(at_50: Floats, at_80: Floats) -> bool:
    is_level = (_MORTALITY_AT_80[0] < at_80) & (at_80 < _MORTALITY_AT_80[1])
    is_rising = (_RISE_FROM_50[0] * at_50 < at_80) & (at_80 < _RISE_FROM_50[1] * at_50)
    return bool((is_level & is_rising).all())


def doubt_daily_rates(rates: KnownRates) -> None:
    """R's rate tables hold hazards per day. A cancer's yearly rates can look the same."""
    found = _at_50_and_80(rates)
    if found is not None and _is_like_mortality(*(_DAYS_A_YEAR * found)):
        warn(
            f"The rate at age 80 is {found[1, 0]:.3g}, which is like all-cause mortality per day. If the "
            f"rates are daily, pass per=1/{_DAYS_A_YEAR}; if they are per person-year, per=1.",
            DataWarning,
        )


def notes_on_sexes(rates: KnownRates) -> list[str]:
    """Men die sooner in every national table. That decodes numbered sexes, and shows swapped ones."""
    column = next((name for name in rates.by if names_sex(name)), None)
    found = _at_50_and_80(rates)
    if column is None or found is None or not _is_like_mortality(*found):
        return []
    is_adult = (rates.age_breaks[1:] > 50) & (rates.age_breaks[:-1] <= 80)
    level = pd.Series(np.log(rates.hazard[:, is_adult].mean(axis=(1, 2))))
    level = level.groupby(rates.strata[column].to_numpy()).mean().sort_values()
    level = level[[sex_of(str(code)) != "total" for code in level.index]]
    if len(level) != 2:
        return []
    lower, higher = level.index.tolist()
    said = f"{column} = {higher} has {np.exp(np.ptp(level.to_numpy())):.2f} times the mortality of {lower}"
    if sex_of(str(higher)) == "female":
        warn(f"At ages 50 to 80, {said}. Check that the sexes are not swapped.", DataWarning)
    return [] if sex_of(str(higher)) else [f"At ages 50 to 80, {said}, so {higher} is probably men."]
