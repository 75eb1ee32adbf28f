"""Standard populations: the published ones, and the user's own."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from apcreg._errors import DataError
from apcreg._typing import Floats
from apcreg.lexis._grid import TOLERANCE, interval_label
from apcreg.lexis._labels import read_intervals

# The ages 0-4, 5-9, ..., 80-84 and 85+.
_PUBLISHED_BREAKS = np.append(np.arange(0.0, 90.0, 5.0), np.inf)

# Within an open last group, numbers fall by the factor e in this many years. That puts 63% of 85+ at
# 85-89; the European 2013, US 2000 and WHO standards, which publish finer groups, have 60%, 63% and 69%.
_TAIL_YEARS = 5.0


@dataclass(frozen=True, eq=False)
class Standard:
    """Weights of age groups, on any scale.

    ``end_is_assumed`` marks a last group that was given by its lower edge alone, and so taken as open.
    Each of ``splits`` holds the published parts of one group, as weights by lower edge.
    """

    title: str
    breaks: Floats
    weights: Floats
    source: str = ""
    end_is_assumed: bool = False
    splits: tuple[Mapping[float, float], ...] = ()

    def split_at(self, edges: Collection[float]) -> Standard:
        """With the finer groups that start at these edges. Other parts join the one before them."""
        weights = dict(zip(self.breaks[:-1].tolist(), self.weights.tolist(), strict=True))
        for parts in self.splits:
            starts = [age for age in parts if age == min(parts) or age in edges]
            # A whole group keeps its own weight, which may be rounded otherwise than its parts.
            if len(starts) > 1:
                sums = np.add.reduceat(list(parts.values()), np.searchsorted(list(parts), starts))
                weights.update(zip(starts, sums, strict=True))
        ages = sorted(weights)
        breaks = np.append(ages, self.breaks[-1])
        return replace(self, breaks=breaks, weights=np.array([weights[age] for age in ages]), splits=())

    @property
    def open_from(self) -> float:
        """The age at which the open last group starts; infinite if the last group is closed."""
        return float(self.breaks[-2]) if np.isinf(self.breaks[-1]) else np.inf

    def weight_below(self, ages: Floats) -> Floats:
        """The weight of everyone younger than each age, with people spread evenly within a closed group."""
        totals = np.append(0.0, np.cumsum(self.weights))
        if np.isinf(self.open_from):
            return np.interp(ages, self.breaks, totals)
        in_closed_groups = np.interp(ages, self.breaks[:-1], totals[:-1])
        years_into_tail = np.maximum(ages - self.open_from, 0.0)
        return in_closed_groups - self.weights[-1] * np.expm1(-years_into_tail / _TAIL_YEARS)


def _published(title: str, source: str, weights: str, *splits: Mapping[float, float]) -> Standard:
    return Standard(title, _PUBLISHED_BREAKS, np.array(weights.split(), dtype=float), source, splits=splits)


STANDARDS = {
    "world": _published(
        "World (Segi-Doll)",
        "Segi (1960), as modified by Doll, Payne and Waterhouse (1966), Cancer Incidence in Five Continents",
        "12000 10000 9000 9000 8000 8000 6000 6000 6000 6000 5000 4000 4000 3000 2000 1000 500 500",
    ),
    "who": _published(
        "WHO World 2000-2025",
        "Ahmad et al. (2001), Age standardization of rates: a new WHO standard, GPE Discussion Paper 31",
        "8860 8690 8600 8470 8220 7930 7610 7150 6590 6040 5370 4550 3720 2960 2210 1520 910 630",
        {85: 440, 90: 150, 95: 40, 100: 5},
    ),
    "europe1976": _published(
        "European 1976",
        "Waterhouse et al. (1976), Cancer Incidence in Five Continents, volume III",
        "8000 7000 7000 7000 7000 7000 7000 7000 7000 7000 7000 6000 5000 4000 3000 2000 1000 1000",
        {0: 1600, 1: 6400},
    ),
    "europe2013": _published(
        "European 2013",
        "Eurostat (2013), Revision of the European Standard Population",
        "5000 5500 5500 5500 6000 6000 6500 7000 7000 7000 7000 6500 6000 5500 5000 4000 2500 2500",
        {0: 1000, 1: 4000},
        {85: 1500, 90: 800, 95: 200},
    ),
    "us2000": _published(
        "US 2000",
        "Day (1996), US Census Bureau report P25-1130, as the standard million of the SEER Program",
        "69135 72533 73032 72169 66478 64529 71044 80762 81851 72118 62716 48454 38793 34264 31773 26999 "
        "17842 15508",
        {0: 13818, 1: 55317},
        {85: 9753, 90: 5755},
    ),
}


def as_standard(standard: Any) -> Standard:
    if isinstance(standard, dict):
        standard = pd.Series(standard)
    if isinstance(standard, pd.Series):
        return _from_series(standard)
    if isinstance(standard, str) and standard.lower() in STANDARDS:
        return STANDARDS[standard.lower()]
    given = repr(standard) if isinstance(standard, str) else f"A {type(standard).__name__}"
    raise DataError(
        f"{given} is not a standard population. Use one of {', '.join(map(repr, STANDARDS))}, or weights by "
        "lower edge of age, as in pandas.Series([30, 50, 20], index=[0, 25, 65])."
    )


def _from_series(series: pd.Series) -> Standard:
    """The index holds lower edges, intervals, or labels such as ``"1-4"`` and ``"85+"``."""
    if series.empty or (isinstance(series.index, pd.RangeIndex) and series.index.step == 1):
        _check_is_by_single_age(series)
    ages = read_intervals(pd.Series(series.index.to_flat_index(), name="index of the standard"), "age")
    weights = pd.to_numeric(series, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    for is_bad, problem, remedy in (
        (np.isnan(ages.low), "a row that is not an age group", "Leave out totals and unknown ages."),
        (pd.Index(ages.low).duplicated(), "an age twice", "Give one weight for each age group."),
        (~np.isfinite(weights) | (weights < 0), "a weight that is not a number of people", "Use 0 or more."),
    ):
        if is_bad.any():
            first = int(np.argmax(is_bad))
            raise DataError(
                f"The standard has {problem}: {series.index[first]}, with {series.iloc[first]}. {remedy}"
            )
    if not weights.any():
        raise DataError("All weights of the standard are 0. Give at least one that is positive.")

    order = np.argsort(ages.low)
    low, high = ages.low[order], ages.high[order]
    is_apart = np.abs(high[:-1] - low[1:]) > TOLERANCE
    if is_apart.any():
        first = int(np.argmax(is_apart))
        raise DataError(
            f"In the standard, the ages {interval_label(low[first], high[first])} are followed by a group "
            f"that starts at {low[first + 1]:g}. Give groups that neither overlap nor leave gaps."
        )
    end_is_assumed = bool(np.isnan(high[-1]))
    breaks = np.append(low, np.inf if end_is_assumed else high[-1])
    title = series.name if isinstance(series.name, str) else "custom"
    return Standard(title, breaks, weights[order], end_is_assumed=end_is_assumed)


def _check_is_by_single_age(series: pd.Series) -> None:
    """A short Series with pandas' default index has lost its ages: no standard by single age is so short."""
    most_groups = 25
    if series.empty or (series.index[0] == 0 and len(series) <= most_groups):
        raise DataError(
            f"The standard has {len(series)} weights and pandas' default index, which names no ages. Index "
            "it by the lower edges of its groups, as in pandas.Series([30, 50, 20], index=[0, 25, 65])."
        )
