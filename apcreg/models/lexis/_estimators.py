"""The estimators: one for each kind of penalty, set up once for a grid and then fitted to any counts on it.

To add a penalty, subclass :class:`Estimator` and name it in :func:`estimator_for`.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from apcreg._memory import require_memory
from apcreg._typing import Floats, Ints, Mask
from apcreg.inference._columns import Columns
from apcreg.inference._data import ModelData
from apcreg.lexis._neighbours import second_differences
from apcreg.models.lexis._settings import Settings
from apcreg.models.lexis._structure import cell_graph, quadratic_penalty
from apcreg.solver._covariance import Covariance
from apcreg.solver._estimate import Estimate
from apcreg.solver._folds import Sample
from apcreg.solver._rows import Patterns, Rows
from apcreg.solver.creases._linear import PiecewiseLinear
from apcreg.solver.linear._cholesky import usable_backend
from apcreg.solver.regions._path import region_path
from apcreg.solver.smooth._penalty import Penalty
from apcreg.solver.smooth._power import local_quadratic, power_path
from apcreg.solver.smooth._ridge import Ridge, ridge_path

# Where a default path of regions starts, as a power of ten. Lenient criteria choose smaller kappas.
_FIRST_EXPONENT = {"aic": -1.5, "bic": -1.0}
_USUAL_FIRST_EXPONENT = -0.625
_L0_KAPPAS_A_DECADE = 8
_KAPPAS_A_DECADE = 4
_LONGEST_PATH = 400
# The arrays of a smooth fit, measured from 100 x 100 to 500 x 500 cells, by the order of its differences.
_BYTES_A_CELL = {1: 1_500, 2: 3_000}
# The best of some hundreds of false creases gains less than this for each df.
_FIRST_KAPPA_OF_CREASES = 8.0


class Estimator(ABC):
    """``node`` maps each cell to a node of the solver, or to -1. Kappas come as members x 1, or x axes."""

    def __init__(self, data: ModelData, settings: Settings, columns: Columns, cells: Mask) -> None:
        self.data = data
        self.settings = settings
        self.columns = columns
        self.n_nodes = int(cells.sum())
        self.node = np.where(cells, np.cumsum(cells) - 1, -1)
        self._backend = usable_backend(settings.backend)
        self._used = np.flatnonzero(data.observed)
        patterns = None
        pattern: Ints = np.zeros(len(self._used), dtype=np.intp)
        if data.design is not None and columns.names:
            patterns, pattern = Patterns.of(columns.take(data.design.matrix[self._used], len(self._used)))
        node = self.node[data.cell[self._used]]
        self._template = Rows(self.n_nodes, node, data.likelihood.taken(self._used), pattern, patterns)

    def rows(self, sample: Sample) -> Rows:
        """The counts as the solver takes them."""
        likelihood = sample.likelihood().taken(self._used)
        return replace(self._template, likelihood=likelihood).merged(np.arange(self.n_nodes))

    @abstractmethod
    def path(self, rows: Rows, kappas: Floats, rough: bool = False) -> list[Estimate]:
        """The fit at each kappa. ``rough`` fits only predict: they may be less exact, and lack an edf."""

    @abstractmethod
    def default_path(self, rows: Rows, scale: float, lower: int) -> tuple[Floats, list[Estimate]]:
        """Kappas up to the simplest surface, from ``lower`` decades under the usual start, and their fits."""

    @abstractmethod
    def covariance(self, rows: Rows, estimate: Estimate, kappa: Floats) -> Covariance:
        """For a scale of 1, over the estimate's levels and kept columns."""

    def is_finest(self, estimate: Estimate) -> bool:
        """Whether no smaller kappa could give another fit."""
        return False

    def is_simplest(self, estimate: Estimate) -> bool:
        """Whether no larger kappa could give another fit."""
        return False


class RegionEstimator(Estimator):
    """Powers up to 1, which cut the surface into constant regions; and the MLE, where each cell is one."""

    def __init__(self, data: ModelData, settings: Settings, columns: Columns) -> None:
        observed = data.table.exposure > 0
        super().__init__(data, settings, columns, observed)
        self.graph = cell_graph(data.grid, settings.weights, observed)
        self.positions = np.array([index[observed] for index in data.grid.index.values()])
        self._n_components = int(self.graph.components().max()) + 1

    def _members(self, rows: Rows, kappas: Iterable[float]) -> Iterator[Estimate]:
        return region_path(
            rows,
            self.graph,
            kappas,
            power=self.settings.power or 0.0,
            reweighting=self.settings.reweighting,
            backend=self._backend,
            maxiter=self.settings.maxiter,
        )

    def path(self, rows: Rows, kappas: Floats, rough: bool = False) -> list[Estimate]:
        return list(self._members(rows, kappas[:, 0]))

    def default_path(self, rows: Rows, scale: float, lower: int) -> tuple[Floats, list[Estimate]]:
        power = self.settings.power or 0.0
        mean_weight = self.graph.weight.mean() if len(self.graph.weight) else 1.0
        # Noise pulls on an edge with a force of about the root of a cell's count.
        count = max(rows.events.sum(), 1.0) / rows.n
        unit = scale * (count / scale) ** (power / 2) / mean_weight
        first = _FIRST_EXPONENT.get(self.settings.criterion or "", _USUAL_FIRST_EXPONENT)
        a_decade = _L0_KAPPAS_A_DECADE if power == 0 else _KAPPAS_A_DECADE
        kappas = _rising_kappas(first + np.log10(unit) - lower, a_decade)
        return _until_simplest(self, kappas, self._members(rows, kappas))

    def covariance(self, rows: Rows, estimate: Estimate, kappa: Floats) -> Covariance:
        regions = replace(estimate, label=np.arange(estimate.size))
        rows = regions.informative(rows.merged(estimate.label))
        levels = np.where(np.isfinite(estimate.eta), estimate.eta, 0.0)
        weights = rows.working(np.append(levels, estimate.beta[estimate.kept]))[0]
        return Covariance.of_regions(rows, weights)

    def is_finest(self, estimate: Estimate) -> bool:
        return estimate.size == self.n_nodes

    def is_simplest(self, estimate: Estimate) -> bool:
        return estimate.size == self._n_components


class _SmoothEstimator(Estimator):
    """Every cell has a level, with or without exposure."""

    def __init__(self, data: ModelData, settings: Settings, columns: Columns) -> None:
        require_memory(
            _BYTES_A_CELL[settings.order] * data.grid.n_cells * np.log10(10 + data.grid.n_cells) / 4,
            f"A smooth fit of {data.grid.n_cells:,} cells",
            "Use wider intervals (coarsen()) or a part of the table (restrict()).",
        )
        super().__init__(data, settings, columns, np.ones(data.grid.n_cells, dtype=bool))

    def default_path(self, rows: Rows, scale: float, lower: int) -> tuple[Floats, list[Estimate]]:
        grid, weights = self.data.grid, self.settings.weights
        means = [weights[axis].mean() if axis in weights else 1.0 for axis in grid.axes]
        means = [mean for mean in means if mean > 0] or [1.0]
        # At the top, the smoothest penalized wave keeps about a hundredth of a degree of freedom.
        wave = max(max(grid.shape) / np.pi, 1) ** (2 * self.settings.order)
        top = 100 * wave * max(rows.events.sum(), scale) / rows.n
        first = round(_KAPPAS_A_DECADE * (np.log10(scale / max(means)) - 1 - lower))
        last = max(round(_KAPPAS_A_DECADE * np.log10(top / min(means))), first + 2 * _KAPPAS_A_DECADE)
        kappas = 10 ** (np.arange(first, last + 1) / _KAPPAS_A_DECADE)[:, None]
        return kappas, self.path(rows, kappas)

    def _ridge(self, rows: Rows, penalty: Penalty) -> Ridge:
        return Ridge(rows, penalty, self._backend, self.settings.maxiter)


class RidgeEstimator(_SmoothEstimator):
    """The power 2, of first or second differences."""

    def __init__(self, data: ModelData, settings: Settings, columns: Columns) -> None:
        super().__init__(data, settings, columns)
        used = self.by_axis(np.ones(1) if settings.kappas is None else settings.kappas[0]) > 0
        self._penalty = quadratic_penalty(data.grid, settings.weights, settings.order, used)

    def ridge(self, rows: Rows) -> Ridge:
        return self._ridge(rows, self._penalty)

    def by_axis(self, kappas: Floats) -> Floats:
        return kappas * np.ones(len(self.data.grid.axes))

    def path(self, rows: Rows, kappas: Floats, rough: bool = False) -> list[Estimate]:
        return ridge_path(self.ridge(rows), self.by_axis(kappas), rough)

    def covariance(self, rows: Rows, estimate: Estimate, kappa: Floats) -> Covariance:
        ridge = self.ridge(rows).move_to(estimate.eta, estimate.beta)
        return ridge.curvature(self.by_axis(kappa)).covariance


class PowerEstimator(_SmoothEstimator):
    """Powers between 1 and 2."""

    def __init__(self, data: ModelData, settings: Settings, columns: Columns) -> None:
        super().__init__(data, settings, columns)
        self._graph = cell_graph(data.grid, settings.weights, self.node >= 0)
        self._power = settings.power or 0.0

    def path(self, rows: Rows, kappas: Floats, rough: bool = False) -> list[Estimate]:
        maxiter = self.settings.maxiter
        return list(power_path(rows, self._graph, kappas, self._power, self._backend, maxiter, rough))

    def covariance(self, rows: Rows, estimate: Estimate, kappa: Floats) -> Covariance:
        ridge = self._ridge(rows, local_quadratic(self._graph, estimate.eta, self._power))
        return ridge.move_to(estimate.eta, estimate.beta).curvature(kappa).covariance


class CreaseEstimator(_SmoothEstimator):
    """The power 0 of second differences, which makes the log hazard piecewise linear."""

    def __init__(self, data: ModelData, settings: Settings, columns: Columns) -> None:
        super().__init__(data, settings, columns)
        grid = data.grid
        self._operator = sparse.csr_array(
            sparse.vstack([second_differences(grid, axis) for axis in grid.axes])
        )
        self._centres = np.array([grid.centroids()[axis] for axis in grid.axes])

    def piecewise_linear(self, rows: Rows) -> PiecewiseLinear:
        return PiecewiseLinear(rows, self._operator, self._centres, self._backend, self.settings.maxiter)

    def path(self, rows: Rows, kappas: Floats, rough: bool = False) -> list[Estimate]:
        return list(self.piecewise_linear(rows).path(kappas[:, 0]))

    def default_path(self, rows: Rows, scale: float, lower: int) -> tuple[Floats, list[Estimate]]:
        kappas = _rising_kappas(np.log10(_FIRST_KAPPA_OF_CREASES * scale), 2 * _KAPPAS_A_DECADE)
        return _until_simplest(self, kappas, self.piecewise_linear(rows).path(kappas))

    def is_finest(self, estimate: Estimate) -> bool:
        """A lower kappa would only add creases that follow the noise."""
        return True

    def covariance(self, rows: Rows, estimate: Estimate, kappa: Floats) -> Covariance:
        return self.piecewise_linear(rows).covariance(estimate)

    def is_simplest(self, estimate: Estimate) -> bool:
        return estimate.bends is not None and not estimate.bends.any()


def estimator_for(data: ModelData, settings: Settings, columns: Columns | None = None) -> Estimator:
    columns = columns or Columns.of(data)
    if settings.has_creases:
        return CreaseEstimator(data, settings, columns)
    if settings.has_regions:
        return RegionEstimator(data, settings, columns)
    if settings.power == 2:
        return RidgeEstimator(data, settings, columns)
    return PowerEstimator(data, settings, columns)


def _rising_kappas(first_exponent: float, a_decade: int) -> Floats:
    return 10 ** ((round(first_exponent * a_decade) + np.arange(_LONGEST_PATH)) / a_decade)


def _until_simplest(
    estimator: Estimator, kappas: Floats, path: Iterator[Estimate]
) -> tuple[Floats, list[Estimate]]:
    members = []
    for member in path:
        members.append(member)
        if estimator.is_simplest(member):
            break
    return kappas[: len(members), None], members
