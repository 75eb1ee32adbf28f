"""One fitted surface, and the hazards and variances that follow from it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from apcreg._parallel import one_thread, progress
from apcreg._typing import Floats, Ints, Mask
from apcreg.inference._columns import Columns
from apcreg.inference._data import ModelData
from apcreg.inference._points import Points, find_points
from apcreg.inference._posterior import block_sizes
from apcreg.models.lexis._estimators import Estimator
from apcreg.models.lexis._scores import Path, Scorer
from apcreg.models.lexis._settings import Settings
from apcreg.solver._covariance import Covariance
from apcreg.solver._estimate import Estimate, spread
from apcreg.solver._graph import sum_by
from apcreg.solver._rows import Rows

# Multiples of REML's penalties at which its path is shown.
_REML_PROFILE = 10 ** np.linspace(-2, 2, 9)


@dataclass(frozen=True, eq=False)
class LexisFit:
    """``data`` is what the levels were estimated on: with a holdout, only that part of the model's data."""

    estimator: Estimator
    data: ModelData
    estimate: Estimate
    kappa: Floats
    scale: float
    followed: Path | None = None  # REML's own search follows no path
    unbracketed: str | None = None  # "smaller" or "larger", if a better kappa may lie beyond the user's
    known_covariance: Covariance | None = None  # REML's search ends with it

    @property
    def settings(self) -> Settings:
        return self.estimator.settings

    @property
    def columns(self) -> Columns:
        return self.estimator.columns

    @cached_property
    def scorer(self) -> Scorer:
        return Scorer(self.estimator, self.data, self.scale)

    @property
    def rows(self) -> Rows:
        return self.scorer.rows

    @cached_property
    def path(self) -> Path:
        with one_thread(), progress("Path"):
            return self.followed or self.scorer.path_at(np.outer(_REML_PROFILE, self.kappa))

    @cached_property
    def covariance(self) -> Covariance:
        """For a scale of 1."""
        with one_thread():
            return self.known_covariance or self.estimator.covariance(self.rows, self.estimate, self.kappa)

    @cached_property
    def level_of_cell(self) -> Ints:
        """The place of each cell's level in ``eta``, or -1."""
        node = self.estimator.node
        return np.where(node >= 0, self.estimate.label[node], -1).astype(np.intp)

    @cached_property
    def level_means(self) -> Floats:
        """The fitted events of each level."""
        return sum_by(self.estimate.label[self.rows.node], self.estimate.mean(self.rows), self.estimate.size)

    @cached_property
    def level_information(self) -> Floats:
        """One over the variance of each level, given the covariates. For Poisson counts it is their mean."""
        weights = self.rows.likelihood.working(self.estimate.log_hazard(self.rows))[0]
        return sum_by(self.estimate.label[self.rows.node], weights, self.estimate.size)

    @cached_property
    def level_exposures(self) -> Floats:
        """The exposure of each level, with the covariates' part of the rate in it."""
        return self.rows.offset_by(self.estimate.beta).merged(self.estimate.label).exposure

    def _located(self, points: Points) -> tuple[Mask, Ints, sparse.csr_array]:
        """Whether each point has a node, that node (or 0), and its columns of the design."""
        node = np.where(points.cell >= 0, self.estimator.node[points.cell], -1)
        return node >= 0, np.maximum(node, 0), self.columns.take(points.design, len(node))

    def log_hazard(self, points: Points) -> Floats:
        inside, node, design = self._located(points)
        return np.where(inside, self.estimate.log_rates(node, design), np.nan)

    def row_log_hazard(self) -> Floats:
        return self.log_hazard(find_points(self.data, None, {}))

    def variance(self, points: Points, weights: Any = None) -> Floats:
        """Of the log hazards, or of the sums of them that the rows of ``weights`` give."""
        _, node, design = self._located(points)
        level = self.estimate.label[node]
        design = design[:, np.flatnonzero(self.estimate.kept)]
        if weights is None:
            is_known = np.isfinite(self.log_hazard(points))
            return self.scale * np.where(is_known, self.covariance.of_rows(level, design), np.nan)
        point = np.arange(len(level))
        to_levels = sparse.csr_array((np.ones(len(level)), (point, level)), (len(level), self.estimate.size))
        return self.scale * self.covariance.of_sums(sparse.csr_array(weights @ to_levels), weights @ design)

    def draws(self, points: Points, count: int, rng: np.random.Generator) -> Iterator[Floats]:
        """A region without events is drawn from the exponential distribution that gives its exact limit."""
        inside, node, design = self._located(points)
        level = self.estimate.label[node]
        mean = self.log_hazard(points)
        is_empty = np.isneginf(self.estimate.eta)
        in_empty = inside & is_empty[level]
        if in_empty.any():
            with np.errstate(divide="ignore"):
                unit = np.log(self.scale / self.level_exposures[level]) + design @ self.estimate.beta
            mean = np.where(in_empty & np.isfinite(unit), unit, mean)
        design = design[:, np.flatnonzero(self.estimate.kept)]
        for size in block_sizes(count, max(len(level), self.estimate.size)):
            with one_thread():
                levels, beta = (np.sqrt(self.scale) * part for part in self.covariance.draws(rng, size))
            levels[is_empty] = np.log(rng.standard_exponential((is_empty.sum(), size)))
            yield mean + (levels[level] + design @ beta).T

    def covariance_times(self, on_levels: Floats, on_columns: Floats) -> tuple[Floats, Floats]:
        """The levels are those with all covariates at 0."""
        kept, centre = self.estimate.kept, self.columns.centre
        on_centred = on_columns - np.outer(centre, on_levels.sum(axis=0))
        levels, columns = self.covariance.times(on_levels, on_centred[kept])
        return self.scale * (levels - centre[kept] @ columns), self.scale * spread(columns, kept)

    def empty_level_limits(self, alpha: float) -> Floats:
        """The exact upper limit of each region without events; NaN for the other levels."""
        exposure = np.where(np.isneginf(self.estimate.eta), self.level_exposures, np.nan)
        return -np.log(alpha / 2) * self.scale / exposure

    def zero_limits(self, points: Points, alpha: float) -> Floats:
        _, node, design = self._located(points)
        return self.empty_level_limits(alpha)[self.estimate.label[node]] * np.exp(design @ self.estimate.beta)

    @property
    def origin_shift(self) -> float:
        """What turns a level into the log hazard with all covariates at 0."""
        return -float(self.columns.centre @ self.estimate.beta)

    def origin_variances(self) -> Floats:
        origin = self.columns.origin(self.estimate.size)[:, np.flatnonzero(self.estimate.kept)]
        variance = self.covariance.of_rows(np.arange(self.estimate.size), origin)
        return np.where(np.isfinite(self.estimate.eta), self.scale * variance, np.nan)

    def __reduce__(self) -> tuple[Any, ...]:
        # Cached factors do not pickle.
        bare = replace(self, known_covariance=None)
        return LexisFit, tuple(getattr(bare, field.name) for field in fields(bare))
