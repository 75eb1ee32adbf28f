"""The kinds of surface, each set up once for a grid and then fitted to any counts on it."""

from __future__ import annotations

import itertools
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from apcreg._typing import Floats, Ints, Mask
from apcreg.base._data import ModelData
from apcreg.models._columns import Columns
from apcreg.models._settings import Settings
from apcreg.models._structure import cell_graph, quadratic_penalty
from apcreg.solver._estimate import Estimate
from apcreg.solver._folds import Sample
from apcreg.solver._rows import Patterns, Rows
from apcreg.solver.regions._power import local_ridge, power_path
from apcreg.solver.regions._segment import Scheme, segment_path
from apcreg.solver.smooth._covariance import Covariance
from apcreg.solver.smooth._ridge import Ridge, ridge_path

# Where a default path starts, as a power of ten. Lenient criteria have their optimum at smaller kappas.
_FIRST_EXPONENT = {"aic": -1.5, "bic": -1.0}
_USUAL_FIRST_EXPONENT = -0.625
_LONGEST_PATH = 400


class Family(ABC):
    """``node`` maps each cell to a node of the solver, or to -1."""

    def __init__(self, data: ModelData, settings: Settings, columns: Columns, cells: Mask) -> None:
        self.settings, self.n = settings, int(cells.sum())
        self.node = np.where(cells, np.cumsum(cells) - 1, -1)
        self.scheme = Scheme(settings.power or 0.0, settings.reweighting, settings.backend, settings.maxiter)
        self.columns = columns
        self._used = np.flatnonzero(data.observed)
        patterns = None
        pattern: Ints = np.zeros(len(self._used), dtype=np.intp)
        if data.design is not None and columns.names:
            patterns, pattern = Patterns.of(columns.take(data.design.matrix[self._used], len(self._used)))
        self._template = Rows(
            self.n, self.node[data.cell[self._used]], np.zeros(0), np.zeros(0), pattern, patterns
        )

    def rows(self, sample: Sample) -> Rows:
        events, exposure = (values[self._used] for values in sample.totals())
        return replace(self._template, events=events, exposure=exposure).merged(np.arange(self.n))

    @abstractmethod
    def path(self, rows: Rows, kappas: Floats, rough: bool = False) -> list[Estimate]: ...

    @abstractmethod
    def default_path(self, rows: Rows, scale: float, lower: int) -> tuple[Floats, list[Estimate]]:
        """Kappas up to the simplest surface, from ``lower`` decades under the usual start, and their fits."""

    @abstractmethod
    def covariance(self, rows: Rows, estimate: Estimate, kappa: Floats) -> Covariance:
        """For a scale of 1, over the estimate's levels and kept columns."""


class Regions(Family):
    def __init__(self, data: ModelData, settings: Settings, columns: Columns) -> None:
        observed = data.table.exposure > 0
        super().__init__(data, settings, columns, observed)
        self.graph = cell_graph(data.grid, settings.weights, observed)
        self.positions = np.array([index[observed] for index in data.grid.index.values()])
        self.n_components = int(self.graph.components().max()) + 1

    def _members(self, rows: Rows, kappas: Iterable[float]) -> Iterator[Estimate]:
        """Fused regions do not part again, so the solver rests once none are left to fuse."""
        kappas, ahead = itertools.tee(kappas)
        members, member = segment_path(rows, self.graph, ahead, self.scheme), None
        for _ in kappas:
            if member is None or member.size > self.n_components or not member.converged:
                member = next(members)
            yield member

    def path(self, rows: Rows, kappas: Floats, rough: bool = False) -> list[Estimate]:
        return list(self._members(rows, kappas[:, 0]))

    def default_path(self, rows: Rows, scale: float, lower: int) -> tuple[Floats, list[Estimate]]:
        power, weight = self.scheme.power, self.graph.weight.mean() if len(self.graph.weight) else 1.0
        # Noise pulls on an edge with a force of about the root of a cell's count.
        unit = scale * (max(rows.events.sum(), 1.0) / rows.n / scale) ** (power / 2) / weight
        first = (
            _FIRST_EXPONENT.get(self.settings.criterion or "", _USUAL_FIRST_EXPONENT) + np.log10(unit) - lower
        )
        steps = 8 if power == 0 else 4
        kappas, members = 10 ** ((round(first * steps) + np.arange(_LONGEST_PATH)) / steps), []
        for member in self._members(rows, kappas):
            members.append(member)
            if member.size == self.n_components:
                break
        return kappas[: len(members), None], members

    def covariance(self, rows: Rows, estimate: Estimate, kappa: Floats) -> Covariance:
        regions = replace(estimate, label=np.arange(estimate.size))
        rows = regions.informative(rows.merged(estimate.label))
        theta = np.append(
            np.where(np.isfinite(estimate.eta), estimate.eta, 0.0), estimate.beta[estimate.kept]
        )
        return Covariance.of_regions(rows, rows.mean(theta))


class Smooth(Family):
    def __init__(self, data: ModelData, settings: Settings, columns: Columns) -> None:
        super().__init__(data, settings, columns, np.ones(data.grid.n_cells, dtype=bool))
        self._longest_axis, self.n_axes = max(data.grid.shape), len(data.grid.axes)
        means = [weight.mean() for weight in settings.weights.values()] + [1.0] * (
            self.n_axes - len(settings.weights)
        )
        self._mean_weights = [mean for mean in means if mean > 0] or [1.0]

    def default_path(self, rows: Rows, scale: float, lower: int) -> tuple[Floats, list[Estimate]]:
        # At the top, the smoothest penalized wave keeps about a hundredth of a degree of freedom.
        top = (
            100
            * max(rows.events.sum(), scale)
            / rows.n
            * max(self._longest_axis / np.pi, 1) ** (2 * self.settings.order)
        )
        first = round(4 * (np.log10(scale / max(self._mean_weights)) - 1 - lower))
        last = max(round(4 * np.log10(top / min(self._mean_weights))), first + 8)
        kappas = 10 ** (np.arange(first, last + 1) / 4)[:, None]
        return kappas, self.path(rows, kappas)


class Quadratic(Smooth):
    def __init__(self, data: ModelData, settings: Settings, columns: Columns) -> None:
        super().__init__(data, settings, columns)
        used = np.broadcast_to(True if settings.kappas is None else settings.kappas[0] > 0, self.n_axes)
        self._penalty = quadratic_penalty(data.grid, settings.weights, settings.order, used, settings.backend)

    def ridge(self, rows: Rows) -> Ridge:
        return Ridge(rows, self._penalty, self.settings.maxiter)

    def by_axis(self, kappas: Floats) -> Floats:
        return kappas * np.ones(self.n_axes)

    def path(self, rows: Rows, kappas: Floats, rough: bool = False) -> list[Estimate]:
        # The stiffest fit is nearest to the constant that the solver starts from.
        return list(ridge_path(self.ridge(rows), self.by_axis(kappas)[::-1], rough))[::-1]

    def covariance(self, rows: Rows, estimate: Estimate, kappa: Floats) -> Covariance:
        return self.ridge(rows).move_to(estimate).curvature(self.by_axis(kappa)).covariance


class Power(Smooth):
    def __init__(self, data: ModelData, settings: Settings, columns: Columns) -> None:
        super().__init__(data, settings, columns)
        self._graph = cell_graph(data.grid, settings.weights, self.node >= 0)

    def path(self, rows: Rows, kappas: Floats, rough: bool = False) -> list[Estimate]:
        return list(power_path(rows, self._graph, kappas, self.scheme, rough))

    def covariance(self, rows: Rows, estimate: Estimate, kappa: Floats) -> Covariance:
        return (
            local_ridge(rows, self._graph, estimate.eta, self.scheme)
            .move_to(estimate)
            .curvature(kappa)
            .covariance
        )


def family_of(data: ModelData, settings: Settings, columns: Columns) -> Family:
    kind = Regions if settings.has_regions else Quadratic if settings.power == 2 else Power
    return kind(data, settings, columns)
