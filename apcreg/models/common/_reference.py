"""``reference=``: from what the user gave to an offset of each row."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from apcreg._errors import DataError, plural
from apcreg._typing import Floats, Ints
from apcreg.inference._data import ModelData
from apcreg.inference._offset import Offset
from apcreg.inference._posterior import Posterior
from apcreg.inference._rates import matching_columns, rates_of, rates_on, strata_of
from apcreg.inference._reference import NO_WEIGHT, Reference
from apcreg.inference._regridding import Regridding, without_zeros
from apcreg.lexis._grid import TOLERANCE, Grid
from apcreg.lexis._known_rates import KnownRates
from apcreg.lexis._table import LexisTable, counts_of, grid_of
from apcreg.measures._measures import Measures
from apcreg.output._strata import stratum_values
from apcreg.solver._folds import Sample

# A flaw of the reference is warned of if it touches more than this share of the events, and else noted.
_MATERIAL = 0.01
# A reference carries the trend if it has the years of this share of the person-years.
_MOST_YEARS = 0.5
# Actual over expected events beyond these is likelier a wrong unit than a population.
_PLAUSIBLE = (0.1, 10.0)
# A reference whose own log rates err by more would gain much from smoothing.
_NOISY = 0.1

# For a source without strata that ends before a year: its forecast to that year, or None if there is none.
Continuing = Callable[[Any, float], Any]


class _Group(NamedTuple):
    """One stratum of the reference, on the model's cells."""

    source: Any
    log_hazard: Floats
    steady: Floats
    variance: Floats
    is_filled: Floats  # above 0 where the reference has no rate of its own, or one of 0
    rates: KnownRates  # continued
    is_interpolated: bool


def with_reference(
    table: LexisTable,
    parts: Mapping[Any, ModelData],
    rows: Mapping[Any, pd.DataFrame],
    reference: Any,
    continuing: Continuing,
) -> dict[Any, ModelData]:
    """The parts with the reference as their offset. ``rows`` holds the columns of each part's rows."""
    rates = rates_of(reference)
    sources = _sources(reference, rates)
    groups: dict[int, _Group] = {}
    referred = {}
    for key, data in parts.items():
        if data.hazard_offset is not None:
            raise DataError("Give reference= or offset=, not both: a reference is an offset.")
        _check_overlap(data, rates)
        labels = stratum_values(table.by, key)
        frame = rows[key].drop(columns=list(labels), errors="ignore").reset_index(drop=True)
        frame = pd.concat(
            [frame, pd.DataFrame([labels]).iloc[[0] * len(frame)].set_axis(frame.index)], axis=1
        )
        used, group = np.unique(strata_of(rates, frame), return_inverse=True)
        for number in set(used) - set(groups):
            groups[number] = _group(sources[number], data.grid, continuing)
        own = [groups[number] for number in used]
        person_years = np.zeros((len(used), data.grid.n_cells))
        np.add.at(person_years, (group, data.cell), data.exposure)
        log_hazard = np.array([each.log_hazard for each in own])
        values = log_hazard[group, data.cell]
        end = end_of_data(own[0].source)
        shares = (person_years + NO_WEIGHT) / (person_years + NO_WEIGHT).sum(axis=0)
        notes, doubts = _remarks(data, own, group, end)
        if len(used) > 1 and not set(matching_columns(rates.by, data.variables).values()) - {None}:
            notes.append(
                f"Each row has the reference of its {', '.join(map(str, rates.by))}, with one ratio."
            )
        known = Reference(
            codes=rates.strata.iloc[used].reset_index(drop=True),
            sources=[each.source for each in own],
            log_hazard=log_hazard,
            variance=(shares * [each.variance for each in own]).sum(axis=0),
            to_steady=(shares * [each.steady - each.log_hazard for each in own]).sum(axis=0),
            person_years=person_years,
            has_trend=_has_trend(data, own[0].rates),
            end=end,
            notes=tuple(notes),
            doubts=tuple(doubts),
        )
        referred[key] = _with_offset(data, Offset(values, None, False, known))
    return referred


def last_year(grid: Grid) -> float:
    return float(grid.centroids()["period"].max())


def _sources(reference: Any, rates: KnownRates) -> list[Any]:
    """One for each stratum of the rates."""
    if not rates.by:
        return [reference]
    if isinstance(reference, LexisTable):
        return list(reference.split().values())
    if isinstance(reference, KnownRates):
        return [replace(rates, strata=rates.strata.iloc[:1, :0], hazard=own[None]) for own in rates.hazard]
    return [reference[key] for key in reference]


def reference_rates(source: Any, forecast: Any = None, *, steady: bool = False) -> KnownRates:
    """Those of a source without strata, and then its forecast's. ``steady`` is as for a posterior."""
    if steady and isinstance(source, Measures):
        rates = _posterior(source).steady().known_rates()
    else:
        rates = rates_of(source)
    if forecast is None or forecast is source:
        return rates
    whole, n_past = reference_rates(forecast, steady=steady), rates.hazard.shape[2]
    return replace(whole, hazard=np.concatenate([rates.hazard, whole.hazard[..., n_past:]], axis=2))


def _posterior(source: Measures) -> Posterior:
    return source._posteriors()[()]


def _group(source: Any, grid: Grid, continuing: Continuing) -> _Group:
    forecast = continuing(source, last_year(grid))
    rates = reference_rates(source, forecast)
    hazard = without_zeros(rates.hazard[0])
    if not hazard.any():
        raise DataError("The reference has no rate above 0 in a stratum that the data have. Give another.")
    steady = without_zeros(reference_rates(source, forecast, steady=True).hazard[0])
    regridding = Regridding.of(rates, last_year(grid), grid)
    # The error of a forecast is smooth, so the ratio makes up for it.
    n_observed = int(np.searchsorted(rates.period_breaks, end_of_data(source) - TOLERANCE))
    variance = np.zeros_like(hazard)
    variance[:, :n_observed] = _variance(source, hazard)[:, :n_observed]
    return _Group(
        source=source,
        log_hazard=regridding.carry(np.log(hazard)),
        steady=regridding.carry(np.log(steady)),
        variance=regridding.variance(variance),
        is_filled=regridding.variance(1.0 * (hazard != rates.hazard[0])),
        rates=rates,
        is_interpolated=not grid.is_triangular and any(axis.is_interpolated.any() for axis in regridding),
    )


def _variance(source: Any, hazard: Floats) -> Floats:
    """Of the source's log rates, as ages x periods."""
    if isinstance(source, KnownRates):
        return np.zeros_like(hazard)
    if isinstance(source, LexisTable):
        grid = grid_of(source)
        exposure = np.zeros(grid.shape[:2])
        np.add.at(exposure, (grid.index["age"], grid.index["period"]), source.exposure)
        return 1 / np.maximum(exposure * hazard[:, : exposure.shape[1]], 1.0)
    posterior = _posterior(source).with_past()
    variance = posterior.cells().variance()
    variance = np.where(np.isfinite(variance), variance, np.nan)
    return np.nan_to_num(
        rates_on(posterior.grid, np.arange(len(variance)), variance, posterior.exposure).hazard[0]
    )


def end_of_data(source: Any) -> float:
    if isinstance(source, Measures):
        posterior = _posterior(source)
        return float(posterior.grid.breaks["period"][0 if posterior.is_forecast else -1])
    return float(source.period_breaks[-1] if isinstance(source, KnownRates) else source.breaks["period"][-1])


def _has_trend(data: ModelData, rates: KnownRates) -> bool:
    breaks, period = rates.period_breaks, data.grid.centroids()["period"]
    is_covered = (breaks[0] < period) & (period < breaks[-1])
    exposure = data.table.exposure
    return len(breaks) > 2 and bool(exposure @ is_covered >= _MOST_YEARS * exposure.sum())


def _with_offset(data: ModelData, offset: Offset) -> ModelData:
    sample = Sample(data.sample.events, data.sample.exposure * np.exp(offset.values))
    counts = counts_of(data.table)
    factor = np.divide(
        data.by_cell(sample.totals()[1]),
        data.table.exposure,
        out=np.zeros(data.grid.n_cells),
        where=data.table.exposure > 0,
    )
    table = LexisTable(replace(counts, exposure=counts.exposure * factor))
    return replace(data, table=table, sample=sample, offset=offset)


def _check_overlap(data: ModelData, rates: KnownRates) -> None:
    centres = {axis: values[data.table.exposure > 0] for axis, values in data.grid.centroids().items()}
    youngest = rates.age_breaks[0]
    if (centres["age"] < youngest - TOLERANCE).any():
        raise DataError(
            f"The reference starts at age {youngest:g}, but the data have younger people. Leave them out "
            f"with restrict(age=({youngest:g}, None)), or give a reference that has their ages."
        )
    for axis, breaks in rates.breaks.items():
        if len(breaks) == 2 and axis == "period":
            continue  # One period is a fixed standard.
        if len(centres[axis]) and not ((breaks[0] < centres[axis]) & (centres[axis] < breaks[-1])).any():
            raise DataError(
                f"The reference has the {axis}s from {breaks[0]:g} to {breaks[-1]:g}, and the data none of "
                "them. Give one that covers the data or, for a fixed standard, rates by age alone."
            )


def _remarks(data: ModelData, groups: list[_Group], group: Ints, end: float) -> tuple[list[str], list[str]]:
    """What was assumed, and what the user must be warned of."""
    notes: list[str] = []
    doubts: list[str] = []
    expected = data.exposure * np.exp(np.array([own.log_hazard for own in groups])[group, data.cell])
    if not data.events.any():
        return notes, doubts
    weight = (data.events / data.events.sum() + expected / expected.sum()) / 2

    def remark(touched: Any, sentence: str, remedy: str) -> None:
        if (share := weight @ touched) > _MATERIAL:
            doubts.append(f"{sentence}, which hold about {share:.0%} of the events. {remedy}")
        elif share > 0:
            notes.append(f"{sentence}.")

    rates, centres = groups[0].rates, data.grid.centroids()
    age, period = centres["age"][data.cell], centres["period"][data.cell]
    ages, periods = rates.age_breaks, rates.period_breaks
    oldest = ages[-2] if np.isinf(ages[-1]) else ages[-1]
    # An open group of the data that starts with the reference's own has no better rate.
    is_finer = data.grid.coordinates()["age"].max() > ages[-2] + TOLERANCE
    remark(
        (age > oldest) & is_finer,
        f"The reference's last rate stands for all ages from {oldest:g}",
        f"Give one with older ages, or use restrict(age=(None, {oldest:g})).",
    )
    remark(
        ((period < periods[0]) | (period > periods[-1])) & (len(periods) > 2),
        f"The reference runs from {periods[0]:g} to {periods[-1]:g}, and its nearest rates stand for the "
        "other years",
        "The ratio then holds their trend too. Give a reference that covers them.",
    )
    remark(
        np.array([own.is_filled for own in groups])[group, data.cell] > 0.5,
        "The reference is 0 or unknown in some cells, so the mean of their neighbours stands for those",
        "A fit of the reference's own counts, by TrendModel, has no such cells.",
    )
    if end < min(periods[-1], period[data.observed].max()):
        notes.append(f"From {end:g} on, the reference is a forecast.")
    if groups[0].is_interpolated:
        notes.append("The reference has wider intervals than the data, and was interpolated within them.")
    noise = np.sqrt(weight @ np.array([own.variance for own in groups])[group, data.cell])
    if isinstance(groups[0].source, LexisTable) and noise > _NOISY:
        doubts.append(
            f"The reference's observed rates err by about {noise:.0%} in a cell, and pass that on to the "
            "hazards. Give its fit instead: reference=TrendModel(table).fit()."
        )
    overall = data.events.sum() / expected.sum()
    if not _PLAUSIBLE[0] < overall < _PLAUSIBLE[1] and max(data.events.sum(), expected.sum()) > 20:
        doubts.append(
            f"There are {plural(round(data.events.sum()), 'event')} where the reference expects "
            f"{expected.sum():,.4g}. Check that both count the same events, per person-year."
        )
    return notes, doubts
