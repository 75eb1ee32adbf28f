"""One fitted surface with all that predictions need, apart from how it is presented."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from apcreg._errors import DataError
from apcreg._parallel import one_thread
from apcreg._typing import Floats, Ints, Mask
from apcreg.base._data import ModelData
from apcreg.base._points import Points, find_points
from apcreg.models._columns import Columns
from apcreg.models._families import Family, family_of
from apcreg.models._selection import Path, Selection, Selector
from apcreg.models._settings import Settings
from apcreg.solver._estimate import Estimate, spread
from apcreg.solver._folds import Sample, split_sample
from apcreg.solver._graph import sum_by
from apcreg.solver._rows import Rows
from apcreg.solver.linear._cholesky import choose_backend
from apcreg.solver.regions._refit import refit
from apcreg.solver.smooth._covariance import Covariance

# Multiples of REML's penalties at which its path is shown.
_REML_PROFILE = 10 ** np.linspace(-2, 2, 9)


@dataclass(frozen=True, eq=False)
class Fit:
    """``data`` is what the levels were estimated on: with a holdout, only that part of the model's data."""

    family: Family
    data: ModelData
    selection: Selection

    @classmethod
    def of(cls, family: Family, data: ModelData, n_jobs: int | None = 1) -> Fit:
        settings = family.settings
        with one_thread():
            selector = Selector(family, data, n_jobs)
            if settings.holdout is None:
                return cls(family, data, selector.select())
            # A stream of its own, or the folds would repeat these draws.
            rng, shares = (
                np.random.default_rng([settings.seed, 1]),
                np.array([settings.holdout, 1 - settings.holdout]),
            )
            (rest, held), _ = split_sample(data.sample, shares, rng, data.order, selector.scale)
            selection = Selector(family, data.with_sample(rest), n_jobs, selector.scale).select()
            return cls(family, data.with_sample(held), selection)._with(selection.estimate, selection.kappa)

    def _with(self, estimate: Estimate, kappa: Floats) -> Fit:
        if self.settings.holdout is not None:
            again = refit(self.rows, estimate.label, estimate.beta)
            estimate = replace(again, converged=again.converged and estimate.converged)
        return replace(self, selection=replace(self.selection, estimate=estimate, kappa=kappa))

    def member(self, position: int) -> Fit:
        """A member of the path, as a fit at that fixed kappa."""
        path, family = self.path, copy.copy(self.family)
        # To redo it, the path is followed as far as this member.
        kappas = path.kappas[: position + 1] if self.settings.has_regions else path.kappas[position, None]
        family.settings = replace(self.settings, kappas=kappas, criterion=None)
        fit = Fit(family, self.data, replace(self.selection, path=path, unbracketed=None))
        return fit._with(path.members[position], path.kappas[position])

    def redone(self, sample: Sample) -> Fit:
        """The same fit, with any selection, of other counts."""
        data = self.data.with_sample(sample)
        if self.settings.holdout is None:
            return Fit.of(self.family, data)
        # These regions owe nothing to the held-out part, so only their levels are redone.
        return replace(self, data=data)._with(self.estimate, self.selection.kappa)

    @property
    def settings(self) -> Settings:
        return self.family.settings

    @property
    def estimate(self) -> Estimate:
        return self.selection.estimate

    @cached_property
    def selector(self) -> Selector:
        return Selector(self.family, self.data, scale=self.selection.scale)

    @property
    def rows(self) -> Rows:
        return self.selector.rows

    @cached_property
    def path(self) -> Path:
        with one_thread():
            return self.selection.path or self.selector.path_at(np.outer(_REML_PROFILE, self.selection.kappa))

    @cached_property
    def covariance(self) -> Covariance:
        with one_thread():
            return self.family.covariance(self.rows, self.estimate, self.selection.kappa)

    @cached_property
    def level_of_cell(self) -> Ints:
        """The place of each cell's level in ``eta``, or -1."""
        node = self.family.node
        return np.where(node >= 0, self.estimate.label[node], -1).astype(np.intp)

    @cached_property
    def level_means(self) -> Floats:
        """The fitted events of each level."""
        return sum_by(self.estimate.label[self.rows.node], self.estimate.mean(self.rows), self.estimate.size)

    @cached_property
    def level_exposures(self) -> Floats:
        """The exposure of each level, with the covariates' part of the rate in it."""
        return self.rows.offset_by(self.estimate.beta).merged(self.estimate.label).exposure

    def _located(self, points: Points) -> tuple[Mask, Ints, sparse.csr_array]:
        """Whether each point has a node, that node (or 0), and its columns of the design."""
        node = np.where(points.cell >= 0, self.family.node[points.cell], -1)
        return node >= 0, np.maximum(node, 0), self.family.columns.take(points.design, len(node))

    def log_hazard(self, points: Points) -> Floats:
        inside, node, design = self._located(points)
        return np.where(inside, self.estimate.log_rates(node, design), np.nan)

    def row_rates(self) -> Floats:
        return np.exp(self.log_hazard(find_points(self.data, None, {})))

    def variance(self, points: Points, weights: Any = None) -> Floats:
        _, node, design = self._located(points)
        level, design = self.estimate.label[node], design[:, np.flatnonzero(self.estimate.kept)]
        if weights is None:
            variance = np.where(
                np.isfinite(self.log_hazard(points)), self.covariance.of_rows(level, design), np.nan
            )
        else:
            select = sparse.csr_array(
                (np.ones(len(level)), (np.arange(len(level)), level)), shape=(len(level), self.estimate.size)
            )
            variance = self.covariance.of_sums(sparse.csr_array(weights @ select), weights @ design)
        return self.selection.scale * variance

    def covariance_times(self, on_levels: Floats, on_columns: Floats) -> tuple[Floats, Floats]:
        """The levels are those with all covariates at 0."""
        kept, centre = self.estimate.kept, self.family.columns.centre
        levels, columns = self.covariance.times(
            on_levels, (on_columns - np.outer(centre, on_levels.sum(axis=0)))[kept]
        )
        return self.selection.scale * (levels - centre[kept] @ columns), self.selection.scale * spread(
            columns, kept
        )

    def empty_level_limits(self, alpha: float) -> Floats:
        """The exact upper limit of each region without events; NaN for the other levels."""
        exposure = np.where(np.isneginf(self.estimate.eta), self.level_exposures, np.nan)
        return -np.log(alpha / 2) * self.selection.scale / exposure

    def zero_limits(self, points: Points, alpha: float) -> Floats:
        _, node, design = self._located(points)
        return self.empty_level_limits(alpha)[self.estimate.label[node]] * np.exp(design @ self.estimate.beta)

    def log_ratios(self) -> tuple[Floats, Floats]:
        """Each level against their mean weighted by fitted events, and the standard error of that."""
        size, width = self.estimate.size, int(self.estimate.kept.sum())
        share = self.level_means / max(self.level_means.sum(), 1e-300)
        with_mean = self.covariance.times(share[:, None], np.zeros((width, 1)))[0][:, 0]
        own = self.covariance.of_rows(np.arange(size), sparse.csr_array((size, width)))
        variance = self.selection.scale * np.maximum(own - 2 * with_mean + share @ with_mean, 0)
        return self.against_mean(self.estimate.eta), np.sqrt(variance)

    def against_mean(self, values: Floats) -> Floats:
        counted = self.level_means > 0
        if not counted.any():
            return values * np.nan
        return values - np.average(self.estimate.eta[counted], weights=self.level_means[counted])

    @property
    def origin_shift(self) -> float:
        """What turns a level into the log hazard with all covariates at 0."""
        return -float(self.family.columns.centre @ self.estimate.beta)

    def origin_variances(self) -> Floats:
        origin = self.family.columns.origin(self.estimate.size)[:, np.flatnonzero(self.estimate.kept)]
        variance = self.covariance.of_rows(np.arange(self.estimate.size), origin)
        return np.where(np.isfinite(self.estimate.eta), self.selection.scale * variance, np.nan)

    def to_state(self) -> dict[str, Any]:
        selection, path = self.selection, self.selection.path
        state = {
            "settings": asdict(self.settings),
            "held_out": None if self.settings.holdout is None else list(self.data.sample),
            "columns": list(self.family.columns),
            "estimate": vars(selection.estimate),
            "kappa": selection.kappa,
            "scale": selection.scale,
            "unbracketed": selection.unbracketed,
            "path": None,
        }
        if path is not None:
            distinct = {id(member): member for member in path.members}
            state["path"] = {
                "kappas": path.kappas,
                "scores": path.scores,
                "fits": [vars(member) for member in distinct.values()],
                "members": [list(distinct).index(id(member)) for member in path.members],
            }
        return state

    @classmethod
    def from_state(cls, state: Mapping[str, Any], data: ModelData) -> Fit:
        settings, path = Settings(**state["settings"]), None
        try:
            usable = choose_backend(settings.backend)
        except DataError:
            usable = "scipy"
        if state["path"] is not None:
            fits = [Estimate(**fit) for fit in state["path"]["fits"]]
            path = Path(
                state["path"]["kappas"], [fits[k] for k in state["path"]["members"]], state["path"]["scores"]
            )
        family = family_of(data, replace(settings, backend=usable), Columns(*state["columns"]))
        # The summary still names the back end that made the fit.
        family.settings = settings
        selection = Selection(
            Estimate(**state["estimate"]), state["kappa"], state["scale"], path, state["unbracketed"]
        )
        return cls(
            family,
            data if state["held_out"] is None else data.with_sample(Sample(*state["held_out"])),
            selection,
        )

    def __reduce__(self) -> tuple[Any, ...]:
        # Cached factors do not pickle.
        return Fit, (self.family, self.data, self.selection)
