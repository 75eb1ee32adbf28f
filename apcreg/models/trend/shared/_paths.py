"""The future of populations that share a trend: the common trend's paths, and each one's deviation.

A deviation keeps its level, its age pattern and its cohorts. Its slope fades and its walk returns, so the
populations stay together. The deviations' errors have the mean 0, so their sum errs as the whole does.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property, lru_cache, partial
from typing import Any, cast

import numpy as np
import pandas as pd

from apcreg._parallel import one_thread
from apcreg._typing import Floats
from apcreg.forecasting.future._future import Future
from apcreg.forecasting.future._history import History
from apcreg.forecasting.future._paths import FittedPast, Paths
from apcreg.forecasting.future._projection import N_DRAWS, SEED, Projection
from apcreg.inference._data import ModelData
from apcreg.lexis._grid import Grid
from apcreg.models.trend._findings import describe
from apcreg.models.trend._fit import TrendFit
from apcreg.models.trend._joined import JoinedPaths
from apcreg.models.trend._past import PastRows
from apcreg.models.trend._paths import Assumptions
from apcreg.models.trend._projection import project_trend
from apcreg.models.trend.shared._changes import SharedChanges
from apcreg.models.trend.shared._fit import KEPT_BLOCKS, PopulationFit, SharedFit, new_seed
from apcreg.models.trend.shared._layers import DeviationLayer, places_of
from apcreg.models.trend.shared._notes import shared_cautions
from apcreg.saving._kinds import State, Stored
from apcreg.solver.changes._change import FOREVER

_TOGETHER = (
    "The populations follow the forecast of their common trend. Each keeps its level, age pattern and "
    "cohorts, while the difference of its slope fades."
)


class SharedFuture(Stored):
    """What the populations' paths have in common. Its draws are functions of a seed."""

    _saved_as = "SharedFuture"

    def __init__(self, fit: SharedFit, common: JoinedPaths) -> None:
        self.fit = fit
        self.common = common
        self.common_paths = lru_cache(1)(self._common_paths)
        self.common_past = lru_cache(2)(self._common_past)
        self._fresh_centre = lru_cache(KEPT_BLOCKS * len(fit.populations.events))(self._draw_fresh_centre)

    def __reduce__(self) -> tuple[Any, ...]:
        return SharedFuture, (self.fit, self.common)

    def _to_state(self) -> dict[str, Any]:
        return {"fit": self.fit, "common": self.common}

    @classmethod
    def _from_state(cls, state: State, namespace: Mapping[str, Any]) -> SharedFuture:
        return cls(state["fit"], state["common"])

    @cached_property
    def changes(self) -> SharedChanges:
        return SharedChanges(self.fit)

    def _common_paths(self, seed: int, count: int) -> Floats:
        return self.common.draws(np.random.default_rng(seed), count)

    def _common_past(self, steady: bool) -> FittedPast:
        past = self.common.fitted_past(steady)
        return past._replace(errors=lru_cache(1)(past.errors))

    @cached_property
    def _places(self) -> dict[str, Floats]:
        return places_of(self.common.future.grid)

    @cached_property
    def _designs(self) -> list[Floats]:
        """Of each layer, for the future's cells."""
        problem, grid = self.fit.common.problem, self.common.future.grid
        location = problem.location(problem.grid.n_cells + np.arange(grid.n_cells), grid)
        smooth = self.fit.basis.later_design(self._places, location)
        designs = [layer.with_change_columns(smooth, location.layout) for layer in self.fit.layers]
        for own in self.changes.own if self.common.assumptions.last_change == "step" else []:
            if own.event.is_last:
                change = own.event.departure.change
                lasting = change._replace(window=change.window._replace(stop=FOREVER))
                designs[own.layer][:, own.event.columns[0]] = location.layout.rows(lasting)
        return designs

    def design(self, layer: int, steady: bool) -> Floats:
        design, is_steady = self._designs[layer], self.fit.basis.is_steady
        return design * np.pad(is_steady, (0, design.shape[1] - len(is_steady))) if steady else design

    def log_ratio(self, population: int, steady: bool = False) -> Floats:
        parts = [
            self.design(number, steady) @ layer.coefficients[layer.grouping.unit[population]]
            for number, layer in enumerate(self.fit.layers)
        ]
        return sum(parts, np.zeros(self.common.future.grid.n_cells))

    def errors(self, population: int, seed: int, count: int, steady: bool = False) -> Floats:
        """Of a population's log ratios, as draws x cells."""
        fit = self.fit
        shape = (count, self.common.future.grid.n_cells)
        noise = 0.0 if steady else fit.noise
        errors = np.sqrt(noise) * np.random.default_rng([seed + 2, population]).standard_normal(shape)
        for number, layer in enumerate(fit.layers):
            errors += fit.coefficient_errors(number, population, seed, count) @ self.design(number, steady).T
            family, unit = layer.place(population)
            fresh = self._fresh(number, family, seed, count, unit)
            fresh -= self._fresh_centre(number, family, seed, count)
            errors += fresh @ self._fresh_design(layer, steady).T
        return errors

    @cached_property
    def _fresh_shapes(self) -> list[Floats]:
        return [part.fresh_design(self._places) for part in self.fit.basis.parts]

    def _fresh_design(self, layer: DeviationLayer, steady: bool) -> Floats:
        sizes = [
            0.0 if steady and part.fluctuates else np.sqrt(variance)
            for part, variance in zip(self.fit.basis.parts, layer.fit.variances, strict=False)
        ]
        return np.hstack([size * shapes for size, shapes in zip(sizes, self._fresh_shapes, strict=True)])

    def _fresh(self, number: int, family: int, seed: int, count: int, unit: int) -> Floats:
        layer = self.fit.layers[number]
        own = int(layer.members[family][unit])
        shape = (count, sum(shapes.shape[1] for shapes in self._fresh_shapes))
        return np.sqrt(layer.fit.scales[own]) * np.random.default_rng(
            [seed + 3, number, own]
        ).standard_normal(shape)

    def _draw_fresh_centre(self, number: int, family: int, seed: int, count: int) -> Floats:
        shares = self.fit.layers[number].families[family].shares
        parts = (share * self._fresh(number, family, seed, count, unit) for unit, share in enumerate(shares))
        return sum(parts, np.zeros(1))


class PopulationPaths(Paths):
    _saved_as = "PopulationPaths"

    def __init__(self, shared: SharedFuture, number: int, data: ModelData, future: Future) -> None:
        self._shared = shared
        self._number = number
        self._data = data
        self._future = future

    def _to_state(self) -> dict[str, Any]:
        return {"shared": self._shared, "number": self._number, "data": self._data, "future": self._future}

    @classmethod
    def _from_state(cls, state: State, namespace: Mapping[str, Any]) -> PopulationPaths:
        return cls(state["shared"], state["number"], state["data"], state["future"])

    @property
    def joint(self) -> int:
        return self._shared.fit.fingerprint

    def draws(self, rng: np.random.Generator, count: int) -> Floats:
        shared, seed = self._shared, new_seed(rng)
        paths = shared.common_paths(seed, count) + shared.errors(self._number, seed, count)
        return (paths + shared.log_ratio(self._number))[:, self._future.cell]

    def ramps(self) -> Floats:
        shared, number = self._shared, self._number
        own = shared.log_ratio(number) - shared.log_ratio(number, steady=True)
        return (shared.common.ramps() + own)[self._future.cell]

    def fitted_past(self, steady: bool) -> FittedPast:
        shared, number = self._shared, self._number
        fit = PopulationFit(shared.fit, number, self._data)
        past = PastRows.of(cast(TrendFit, fit), self._future, steady)
        common = shared.common_past(steady)
        shift = common.future_shift + shared.log_ratio(number, steady) - shared.log_ratio(number)
        errors = partial(self._joint_errors, past, common.errors, steady)
        return FittedPast(past.rows, shift[self._future.cell], errors, common.note)

    def _joint_errors(self, past: PastRows, of_common: Callable[[], Floats], steady: bool) -> Floats:
        shared, fit, number = self._shared, self._shared.fit, self._number
        n_past = len(past.rows.cell)
        square = np.asarray(abs(past.shares).argmax(axis=0)).ravel()
        with one_thread():
            errors = of_common()[square].T.astype(float)
            for k, layer in enumerate(fit.layers):
                errors += fit.coefficient_errors(k, number, SEED, N_DRAWS) @ fit.design(layer, steady).T
            errors = errors if steady else fit.with_noise(number, errors, SEED + 1)
            later = of_common()[n_past:] + shared.errors(number, SEED, N_DRAWS, steady).T
        return np.vstack([past.shares @ errors.T, later[self._future.cell]]).astype(np.float32)


class SharedProjector:
    """The forecasts of the populations of one fit. That of the common trend is made once."""

    def __init__(self, fit: SharedFit, assumptions: Assumptions) -> None:
        self._fit = fit
        self._assumptions = assumptions
        self._made: dict[bytes, tuple[SharedFuture, Projection]] = {}

    def project(self, number: int, data: ModelData, future: Future) -> Projection:
        shared, common = self._common(future.grid)
        assert common.draws is not None
        with one_thread():
            log_ratio = shared.log_ratio(number)
            draws = common.draws + log_ratio + shared.errors(number, SEED, N_DRAWS)
        notes, doubts = self._own_changes(shared, number)
        return Projection(
            (common.hazard * np.exp(log_ratio))[future.cell],
            draws[:, future.cell],
            (_TOGETHER, *common.notes, *notes),
            tuple(
                dict.fromkeys([*common.doubts, *(text for text, _ in shared_cautions(self._fit)), *doubts])
            ),
            PopulationPaths(shared, number, data, future),
        )

    def _common(self, grid: Grid) -> tuple[SharedFuture, Projection]:
        key = grid.breaks["period"].tobytes()
        if key not in self._made:
            history = History.of(self._fit.common.data.table)
            person_years = np.outer(history.last_people(), np.diff(grid.breaks["period"])).ravel()
            cell = np.arange(grid.n_cells)
            future = Future(history, grid, cell, pd.DataFrame(index=cell), None, person_years, False)
            projection = project_trend(self._fit.common, self._assumptions, future)
            assert isinstance(projection.paths, JoinedPaths)
            self._made[key] = (SharedFuture(self._fit, projection.paths), projection)
        return self._made[key]

    def _own_changes(self, shared: SharedFuture, number: int) -> tuple[list[str], list[str]]:
        notes, doubts = [], []
        for own in shared.changes.own:
            if number not in own.populations:
                continue
            words = describe(self._fit.common, own.event)
            if own.event.kind == "step" or (own.event.is_last and self._assumptions.last_change == "step"):
                notes.append(f"Taken to persist, in this population alone: {words}.")
            elif own.event.is_last:
                doubts.append(
                    f"Its years end in {words}, which the others do not have. The forecast and its limits "
                    "take that for a shock that is over. If it will last, pass last_change='step'."
                )
        return notes, doubts
