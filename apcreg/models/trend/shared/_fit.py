"""The hazards of populations that share a trend, and their joint errors.

Before its noise, a population's log hazard errs by the error of the whole, which the common trend knows, plus
that of its deviation in each layer. Those are taken as independent. The noise of a population's cell then
enters as in ``trend/_fit.py``: its count has the share k in its hazard, and leaves 1 - k of those errors.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from apcreg._parallel import one_thread
from apcreg._typing import Floats
from apcreg.inference._data import ModelData
from apcreg.inference._joint import Summand
from apcreg.inference._points import Points
from apcreg.inference._posterior import block_sizes, fingerprint_of
from apcreg.models.trend.shared._estimate import SharedEstimate, all_cells
from apcreg.models.trend.shared._layers import DeviationLayer
from apcreg.models.trend.shared._saving import estimate_from_state, estimate_state
from apcreg.saving._kinds import State, Stored

# Each population asks for the same blocks of draws in turn, so what they share is kept for so many.
KEPT_BLOCKS = 16


class SharedFit(Stored):
    """Populations are given by their numbers. If ``steady``, hazards are as in ``TrendFit``."""

    _saved_as = "SharedFit"

    def __init__(self, estimate: SharedEstimate) -> None:
        self.estimate = estimate
        self.populations = estimate.populations
        self.common = estimate.common
        self.basis = estimate.basis
        self.layers = estimate.layers
        self.cells = all_cells(self.populations.grid)
        self._common_variances: dict[bool, Floats] = {}
        self._family_errors = lru_cache(KEPT_BLOCKS * len(self.populations.events))(self._draw_family)

    def __reduce__(self) -> tuple[Any, ...]:
        return SharedFit, (self.estimate,)

    def _to_state(self) -> dict[str, Any]:
        return estimate_state(self.estimate)

    @classmethod
    def _from_state(cls, state: State, namespace: Mapping[str, Any]) -> SharedFit:
        return cls(estimate_from_state(state))

    @property
    def converged(self) -> bool:
        return self.common.estimate.converged and all(layer.fit.converged for layer in self.layers)

    @cached_property
    def fingerprint(self) -> int:
        return fingerprint_of("shared trend", self.populations.events, self.populations.exposure)

    @cached_property
    def noise(self) -> float:
        """The variance of a population's own noise in a cell."""
        finest = max(self.layers, key=lambda layer: len(layer.grouping.family), default=None)
        return 0.0 if finest is None else finest.fit.noise

    @cached_property
    def common_log_hazard(self) -> Floats:
        return self.common.log_hazard(self.cells)

    @cached_property
    def _without_noise(self) -> Floats:
        log_ratios = sum(
            (layer.log_ratios() for layer in self.layers), np.zeros_like(self.populations.events)
        )
        return self.common_log_hazard + log_ratios

    @cached_property
    def left(self) -> Floats:
        """1 - k, as populations x cells."""
        return 1 / (1 + self.noise * self.populations.exposure * np.exp(self._without_noise))

    @cached_property
    def log_hazards(self) -> Floats:
        """Populations x cells."""
        return self._without_noise + np.log((1 + self.noise * self.populations.events) * self.left)

    @cached_property
    def expected_events(self) -> Floats:
        return self.populations.exposure * np.exp(self.log_hazards)

    @cached_property
    def steady_log_hazards(self) -> Floats:
        log_hazards = np.tile(self.common.log_hazard(self.cells, steady=True), (len(self.left), 1))
        for layer in self.layers:
            log_hazards += (layer.coefficients @ self.design(layer, steady=True).T)[layer.grouping.unit]
        return log_hazards

    @cached_property
    def effective_df(self) -> Floats:
        """Of each population. What several have in common is divided by their events."""
        events = self.expected_events.sum(axis=1) + np.finfo(float).tiny
        shares = self.common.edf * events / events.sum()
        for layer in self.layers:
            unit = layer.grouping.unit
            of_changes = np.bincount(layer.panel.changed_unit, minlength=unit.max() + 1)
            of_units = layer.fit.effective_df[:, :-1].sum(axis=1) + of_changes
            shares += (of_units / np.bincount(unit, events))[unit] * events
        of_noise = (1 - self.left).sum(axis=1)
        n_cells = np.maximum(np.count_nonzero(self.populations.exposure, axis=1), 1)
        return np.minimum(of_noise + shares * (1 - of_noise / n_cells), n_cells)

    def design(self, layer: DeviationLayer, steady: bool) -> Floats:
        if not steady:
            return layer.panel.design
        return layer.with_change_columns(self.basis.design * self.basis.is_steady, None)

    def variance_of(self, summands: Sequence[Summand], steady: bool = False) -> Floats:
        by_cell = {own.member: _on_cells(own.points, own.weights, len(self.cells.cell)) for own in summands}
        if not steady:
            return self.variances(by_cell)
        with one_thread():
            parts = [layer.variances(by_cell, self.design(layer, steady)) for layer in self.layers]
        return sum(parts, self._of_common(by_cell, steady))

    def variances(
        self, weights: Mapping[int, sparse.csr_array], layers: Sequence[DeviationLayer] | None = None
    ) -> Floats:
        """Of sums of log hazards, for which each of some populations has sums x cells.

        Given ``layers``, of the sums of the log ratios in those layers and of the noise.
        """
        uncertain = {number: own @ sparse.diags_array(self.left[number]) for number, own in weights.items()}
        parts = [self.noise * (own.power(2) @ self.left[number]) for number, own in weights.items()]
        with one_thread():
            chosen = self.layers if layers is None else layers
            parts += [layer.variances(uncertain, layer.panel.design) for layer in chosen]
        if layers is None:
            parts.append(self._of_common(uncertain, steady=False))
        return np.sum(parts, axis=0)

    def _of_common(self, weights: Mapping[int, sparse.csr_array], steady: bool) -> Floats:
        first, *others = weights.values()
        total = sparse.csr_array(sum(others, first))
        if np.diff(total.indptr).max(initial=0) > 1:
            return self.common.variance(self.cells, total, steady)
        if steady not in self._common_variances:
            self._common_variances[steady] = self.common.variance(self.cells, None, steady)
        return total.power(2) @ self._common_variances[steady]

    def coefficient_errors(self, layer: int, population: int, seed: int, count: int) -> Floats:
        """Draws x coefficients of a layer. Under one seed they are joint over the populations."""
        family, unit = self.layers[layer].place(population)
        return self._family_errors(layer, family, seed, count)(unit)

    def _draw_family(self, layer: int, family: int, seed: int, count: int) -> Callable[[int], Floats]:
        return self.layers[layer].families[family].errors([seed, layer, family], count)

    def with_noise(self, population: int, errors: Floats, seed: int) -> Floats:
        """From the errors of a population's cells before their noise, as draws x cells, to those with it."""
        left = self.left[population]
        white = np.random.default_rng([seed, population]).standard_normal(errors.shape)
        return left * errors + np.sqrt(left * self.noise) * white

    def errors(self, population: int, seed: int, count: int, steady: bool) -> Floats:
        """Draws x cells."""
        errors = np.vstack(list(self.common.draws(self.cells, count, np.random.default_rng(seed), steady)))
        errors -= self.common.log_hazard(self.cells, steady)
        with one_thread():
            for number, layer in enumerate(self.layers):
                errors += (
                    self.coefficient_errors(number, population, seed, count) @ self.design(layer, steady).T
                )
        return errors if steady else self.with_noise(population, errors, seed + 1)


class PopulationFit:
    """One population of a shared fit. It stands in for a ``TrendFit`` in the hazards and the findings."""

    def __init__(self, shared: SharedFit, number: int, data: ModelData) -> None:
        self.shared = shared
        self.number = number
        self.data = data
        self.estimate = shared.common.estimate
        self.problem = shared.common.problem
        self.caused_events = data.table.events
        self.cell_location = shared.basis.location

    @property
    def expected_events(self) -> Floats:
        return self.shared.expected_events[self.number]

    @property
    def expected_without_noise(self) -> Floats:
        return (
            self.expected_events
            / (1 + self.shared.noise * self.data.table.events)
            / self.shared.left[self.number]
        )

    def log_hazard(self, points: Points, steady: bool = False) -> Floats:
        by_cell = self.shared.steady_log_hazards if steady else self.shared.log_hazards
        return np.where(points.cell >= 0, by_cell[self.number, points.cell], np.nan)

    def variance(self, points: Points, weights: Any = None, steady: bool = False) -> Floats:
        each = sparse.eye_array(len(points.cell), format="csr")
        summand = Summand(self.number, points, each if weights is None else sparse.csr_array(weights))
        variance = self.shared.variance_of([summand], steady)
        return variance if weights is not None else np.where(points.cell >= 0, variance, np.nan)

    def draws(
        self, points: Points, count: int, rng: np.random.Generator, steady: bool = False
    ) -> Iterator[Floats]:
        mean = self.log_hazard(points, steady)
        for size in block_sizes(count, self.data.grid.n_cells):
            yield mean + self.shared.errors(self.number, new_seed(rng), size, steady)[:, points.cell]


def new_seed(rng: np.random.Generator) -> int:
    return int(rng.integers(2**62))


def _on_cells(points: Points, weights: sparse.csr_array, n_cells: int) -> sparse.csr_array:
    inside = np.flatnonzero(points.cell >= 0)
    in_cell = sparse.csr_array(
        (np.ones(len(inside)), (inside, points.cell[inside])), (len(points.cell), n_cells)
    )
    return sparse.csr_array(weights @ in_cell)
