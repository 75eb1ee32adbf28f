"""Choosing the penalty from the data."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from apcreg._parallel import run_all
from apcreg._typing import Floats, Mask
from apcreg.base._data import ModelData
from apcreg.lexis._neighbours import interaction_blocks
from apcreg.models._families import Family, Quadratic, Regions
from apcreg.solver import _criteria, _poisson
from apcreg.solver._dispersion import Dispersion, estimate_dispersion
from apcreg.solver._estimate import Estimate
from apcreg.solver._folds import held_out_deviance, split_sample
from apcreg.solver._rows import Rows
from apcreg.solver.regions._description import Description
from apcreg.solver.regions._mdl import partition_cost, refine
from apcreg.solver.regions._refit import refit
from apcreg.solver.smooth._reml import evaluate_reml, optimize_reml

_MOST_EXTENSIONS = 4


@dataclass(frozen=True, eq=False)
class Path:
    """The fits at some kappas (members x 1, or members x axes), and a column for each statistic."""

    kappas: Floats
    members: list[Estimate]
    scores: dict[str, Floats]


@dataclass(frozen=True, eq=False)
class Selection:
    """``path`` is None after REML's own search, which follows none."""

    estimate: Estimate
    kappa: Floats
    scale: float
    path: Path | None
    unbracketed: str | None = None  # "smaller" or "larger": where a better kappa may lie


class Selector:
    """One family and one set of counts."""

    def __init__(
        self, family: Family, data: ModelData, n_jobs: int | None = 1, scale: float | None = None
    ) -> None:
        self.family, self.data, self._n_jobs = family, data, n_jobs
        self.settings, self.rows = family.settings, family.rows(data.sample)
        wanted = scale or self.settings.scale or 1.0
        self.scale = self.dispersion.scale if isinstance(wanted, str) else wanted

    @cached_property
    def dispersion(self) -> Dispersion:
        cells = self.rows
        if cells.width:
            cells = cells.offset_by(refit(cells, np.zeros(cells.n, dtype=np.intp)).beta)
        node = self.family.node
        events, exposure = (
            np.where(node >= 0, values[node], 0.0) for values in (cells.events, cells.exposure)
        )
        first, *others = (
            estimate_dispersion(events, exposure, *kind) for kind in interaction_blocks(self.data.grid)
        )
        # Structure can only raise an estimate, and each kind of block is blind to some of it.
        return min([first, *(other for other in others if other.is_clearly_below(first))])

    @property
    def sample_size(self) -> float:
        return self.settings.sample_size or max(self.data.sample_size()[0], 1.0)

    def select(self) -> Selection:
        family, kappas, criterion = self.family, self.settings.kappas, self.settings.criterion
        if kappas is None and criterion == "reml":
            assert isinstance(family, Quadratic)
            best, converged = optimize_reml(family.ridge(self.rows), self.scale)
            return Selection(_converged_if(best.estimate, converged), best.kappa, self.scale, None)
        if kappas is not None:
            path = self.path_at(kappas)
        else:
            for lower in range(_MOST_EXTENSIONS):
                path = self._scored(*family.default_path(self.rows, self.scale, lower))
                if self._unbracketed(path) != "smaller":
                    break
        chosen = -1 if criterion is None else int(np.argmin(path.scores[criterion]))
        estimate = path.members[chosen]
        if criterion == "mdl" and self.rows.events.any():
            estimate = refine(path.members, path.scores["mdl"], self.rows, self._description, self.scale)
        estimate = _converged_if(estimate, path.scores["converged"].all())
        return Selection(
            estimate,
            path.kappas[chosen],
            self.scale,
            path,
            None if kappas is None else self._unbracketed(path),
        )

    def path_at(self, kappas: Floats) -> Path:
        if self.settings.criterion != "reml":
            return self._scored(kappas, self.family.path(self.rows, kappas))
        assert isinstance(self.family, Quadratic)
        ridge = self.family.ridge(self.rows)
        fits = [evaluate_reml(ridge, kappa, self.scale) for kappa in self.family.by_axis(kappas)[::-1]][::-1]
        path = self._scored(kappas, [fit.estimate for fit in fits])
        return replace(path, scores=path.scores | {"reml": np.array([fit.score for fit in fits])})

    @cached_property
    def _description(self) -> Description:
        assert isinstance(self.family, Regions)
        return Description(self.family.graph, self.family.positions, self.sample_size)

    @cached_property
    def _constant_fit(self) -> tuple[float, float, float]:
        """One constant's log-likelihood and deviance on the data's rows, and its deviance on the solver's."""
        data, rows = self.data, self.rows
        rate = rows.events.sum() / max(rows.exposure.sum(), 1e-300)
        return (
            _poisson.log_likelihood(data.events, rate * data.exposure),
            _poisson.deviance(data.events, rate * data.exposure),
            _poisson.deviance(rows.events, rate * rows.exposure),
        )

    def _statistics(self, estimate: Estimate) -> dict[str, float]:
        llf, deviance, merged_deviance = self._constant_fit
        own_deviance = _poisson.deviance(self.rows.events, estimate.mean(self.rows))
        llf, deviance = llf + (merged_deviance - own_deviance) / 2, deviance - merged_deviance + own_deviance
        bic = _criteria.bic(llf, estimate.edf, self.scale, self.sample_size)
        statistics: dict[str, float] = {"n_regions": estimate.size} if self.settings.has_regions else {}
        statistics |= {"edf": estimate.edf, "llf": llf, "deviance": max(deviance, 0.0)}
        found = {
            "aic": _criteria.aic(llf, estimate.edf, self.scale),
            "bic": bic,
            "ebic": bic + self.ebic_term(estimate),
        }
        if self.settings.criterion == "mdl":
            found["mdl"] = -2 * llf / self.scale + partition_cost(
                estimate, self.rows, self._description, self.scale
            )
        return {**statistics, **found, "converged": estimate.converged}

    def ebic_term(self, estimate: Estimate) -> float:
        size = estimate.size if self.settings.has_regions else estimate.edf - estimate.kept.sum()
        return 2 * _criteria.log_choices(int(np.count_nonzero(self.data.table.exposure)), size)

    def _scored(self, kappas: Floats, members: list[Estimate]) -> Path:
        # A partition often stays for several kappas.
        known = {id(member): member for member in members}
        statistics = {key: self._statistics(member) for key, member in known.items()}
        names = statistics[id(members[0])]
        scores = {name: np.array([statistics[id(member)][name] for member in members]) for name in names}
        if self.settings.criterion == "cv":
            scores["cv"], converged = self._cross_validate(kappas)
            scores["converged"] = scores["converged"] & converged
        return Path(kappas, members, scores)

    def _cross_validate(self, kappas: Floats) -> tuple[Floats, Mask]:
        folds, rng = self.settings.folds, np.random.default_rng(self.settings.seed)
        parts = split_sample(self.data.sample, np.full(folds, 1 / folds), rng, self.data.order, self.scale)
        pairs = [(self.family.rows(train), self.family.rows(test)) for train, test in parts]
        scores = np.array(run_all(partial(_fold_scores, self.family, kappas), pairs, self._n_jobs, "Folds"))
        return scores[:, 0].sum(axis=0), scores[:, 1].min(axis=0) > 0

    def _unbracketed(self, path: Path) -> str | None:
        if self.settings.criterion is None or len(path.members) == 1 == self.family.n:
            return None
        best = int(np.argmin(path.scores[self.settings.criterion]))
        is_first, is_last = best == 0, best == len(path.members) - 1
        if isinstance(self.family, Regions):
            size = path.members[best].size
            is_first &= size < self.family.n
            is_last = (is_last or path.members[best] is path.members[-1]) and size > self.family.n_components
        return "smaller" if is_first else "larger" if is_last else None


def _fold_scores(family: Family, kappas: Floats, pair: tuple[Rows, Rows]) -> Floats:
    """The held-out deviance at each kappa, and whether the fit converged."""
    train, test = pair
    members = family.path(train, kappas, rough=True)
    totals = [(rows.events, rows.exposure) for rows in pair]
    scores = {
        key: held_out_deviance(member.rates(test), *totals)
        for key, member in {id(m): m for m in members}.items()
    }
    return np.array([[scores[id(member)] for member in members], [member.converged for member in members]])


def _converged_if(estimate: Estimate, converged: bool | np.bool_) -> Estimate:
    return estimate if converged else replace(estimate, converged=False)
