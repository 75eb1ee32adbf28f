"""Estimating a shared trend: log hazard of a population = common trend + its deviation.

The common trend is that of the pooled table, in which each population's person-years count by its deviation.
The deviations rest on the contrasts between the populations, which say nothing of the whole. So the two
hardly depend on each other, and two rounds settle both:

1. Fit the trend of the pooled table, with only a level for each population.
2. Fit the deviations, and search for the changes of single populations.
3. Fit the trend again, and search for the changes that all have.
4. Fit the deviations again.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from apcreg._parallel import one_thread, progress
from apcreg._typing import Floats
from apcreg.inference._data import ModelData
from apcreg.inference._points import Points
from apcreg.lexis._counts import Counts
from apcreg.lexis._grid import Grid
from apcreg.lexis._table import LexisTable
from apcreg.models.trend._estimate import TrendRequest, estimate_trend
from apcreg.models.trend._fit import TrendFit
from apcreg.models.trend.shared import _defaults
from apcreg.models.trend.shared._layers import (
    DeviationBasis,
    DeviationLayer,
    Grouping,
    groupings_of,
    places_of,
)
from apcreg.models.trend.shared._shapes import shapes_for
from apcreg.solver.shared._reml import DeviationFit, Panel, fit_deviations
from apcreg.solver.shared._search import UnitChange, find_unit_changes, with_changes

_SWEEPS_FOR_LEVELS = 30


@dataclass(frozen=True, eq=False)
class Populations:
    """Arrays are populations x cells. The exposure includes any offset."""

    grid: Grid
    labels: pd.DataFrame  # the columns that share
    events: Floats
    exposure: Floats

    def pooled(self, log_ratios: Floats) -> ModelData:
        events, exposure = self.events.sum(axis=0), (self.exposure * np.exp(log_ratios)).sum(axis=0)
        return ModelData.from_table(LexisTable(Counts(self.grid, events[None, None], exposure[None, None])))


@dataclass(frozen=True, eq=False)
class SharedEstimate:
    populations: Populations
    common: TrendFit
    basis: DeviationBasis
    layers: list[DeviationLayer]


def all_cells(grid: Grid) -> Points:
    return Points(pd.RangeIndex(grid.n_cells), np.arange(grid.n_cells), None)


def estimate_shared(
    request: TrendRequest, populations: Populations, n_jobs: int | None = 1
) -> SharedEstimate:
    groupings = groupings_of(populations.labels)
    with one_thread(), progress("Shared trend"):
        levels = _rough_levels(populations, groupings)
        log_ratios = [own[grouping.unit, None] for own, grouping in zip(levels, groupings, strict=True)]
        common = _common(request._replace(search=False), populations, log_ratios)  # 1.
        parts = shapes_for(_defaults.PARTS, places_of(populations.grid), common.expected_events)
        basis = DeviationBasis(parts, common.departures, common.problem)

        def panel_of(number: int) -> tuple[Panel, Floats]:
            """One grouping's panel given all else, and the log hazards of its units without it."""
            grouping = groupings[number]
            log_hazard = common.log_hazard(all_cells(populations.grid))
            others = sum(log_ratios[:number] + log_ratios[number + 1 :], log_hazard)
            expected = grouping.summed(populations.exposure * np.exp(others))
            followed = 1 - 1 / (1 + common.noise * common.expected_without_noise)
            panel = basis.panel(grouping, grouping.summed(populations.events), expected, followed)
            return panel, np.broadcast_to(log_hazard, expected.shape)

        layers = []
        for number, grouping in enumerate(groupings):  # 2.
            panel, log_hazard = panel_of(number)
            fit = fit_deviations(panel, DeviationFit.start(panel, levels[number]), n_jobs)
            changes: list[UnitChange] = []
            if request.search:
                changes, fit = find_unit_changes(panel, fit, basis.location.layout, log_hazard, n_jobs)
            layers.append(
                DeviationLayer(grouping, with_changes(panel, basis.location.layout, changes), fit, changes)
            )
            log_ratios[number] = layers[-1].log_ratios()

        common = _common(request, populations, log_ratios)  # 3.

        for number, layer in enumerate(layers):  # 4.
            panel = with_changes(panel_of(number)[0], basis.location.layout, layer.changes)
            start = replace(layer.fit, of_family=layer.coefficients - layer.fit.own)
            layers[number] = replace(layer, panel=panel, fit=fit_deviations(panel, start, n_jobs))
            log_ratios[number] = layers[number].log_ratios()
        # The last step of IRLS gives the trend of the person-years as they now count.
        common = TrendFit(populations.pooled(sum(log_ratios, np.zeros(1))), common.estimate)
    return SharedEstimate(populations, common, basis, layers)


def _common(request: TrendRequest, populations: Populations, log_ratios: list[Floats]) -> TrendFit:
    data = populations.pooled(sum(log_ratios, np.zeros(1)))
    return TrendFit(data, estimate_trend(request, data))


def _rough_levels(populations: Populations, groupings: list[Grouping]) -> list[Floats]:
    """The log ratio of each unit, by proportional fitting with a rate for each cell and one more event."""
    events, exposure = populations.events, populations.exposure
    levels: list[Floats] = [np.zeros(len(grouping.family)) for grouping in groupings]
    ratios = np.ones(len(events))
    totals = events.sum(axis=1)
    # The populations' own levels come last, and take only what the columns leave.
    order = sorted(range(len(groupings)), key=lambda number: len(levels[number]))
    for _ in range(_SWEEPS_FOR_LEVELS):
        rates = events.sum(axis=0) / np.maximum(ratios @ exposure, np.finfo(float).tiny)
        expected = exposure @ rates
        ratios = np.ones(len(events))
        for number in order:
            unit = groupings[number].unit
            own = (np.bincount(unit, totals) + 1) / (np.bincount(unit, expected * ratios) + 1)
            levels[number] = np.log(own)
            ratios *= own[unit]
    return levels
