"""The criteria by which the members of a path are compared: the paper's Section 3, and MDL and REML."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from apcreg._parallel import run_all
from apcreg._typing import Floats, Mask
from apcreg.inference._data import ModelData
from apcreg.inference._residuals import dispersion_of_cells
from apcreg.models.lexis._estimators import Estimator, RegionEstimator, RidgeEstimator
from apcreg.solver import _criteria
from apcreg.solver._dispersion import Dispersion
from apcreg.solver._estimate import Estimate
from apcreg.solver._excess import ExcessHazard
from apcreg.solver._folds import held_out_deviance, split_sample
from apcreg.solver._rows import Rows
from apcreg.solver.creases._linear import crease_cost
from apcreg.solver.regions._description import Description
from apcreg.solver.regions._mdl import partition_cost
from apcreg.solver.regions._refit import refit
from apcreg.solver.smooth._reml import evaluate_reml


@dataclass(frozen=True, eq=False)
class Path:
    """The fits at some kappas (members x 1, or members x axes), and a column for each statistic."""

    kappas: Floats
    members: list[Estimate]
    scores: dict[str, Floats]


class Scorer:
    """Scores an estimator's fits of one set of counts. The scale is the settings' unless one is given."""

    def __init__(
        self, estimator: Estimator, data: ModelData, scale: float | None = None, n_jobs: int | None = 1
    ) -> None:
        self.estimator = estimator
        self.data = data
        self.rows = estimator.rows(data.sample)
        self._settings = estimator.settings
        self._n_jobs = n_jobs
        wanted = scale or self._settings.scale or 1.0
        self.scale = self.dispersion.scale if isinstance(wanted, str) else wanted

    @cached_property
    def dispersion(self) -> Dispersion:
        nodes = self.rows
        if nodes.width:
            nodes = nodes.offset_by(refit(nodes, np.zeros(nodes.n, dtype=np.intp)).beta)
        node = self.estimator.node
        events = np.where(node >= 0, nodes.events[node], 0.0)
        exposure = np.where(node >= 0, nodes.exposure[node], 0.0)
        return dispersion_of_cells(self.data.grid, events, exposure)

    @property
    def sample_size(self) -> float:
        return self._settings.sample_size or max(self.data.sample_size()[0], 1.0)

    @cached_property
    def description(self) -> Description:
        assert isinstance(self.estimator, RegionEstimator)
        return Description(self.estimator.graph, self.estimator.positions, self.sample_size)

    def path_at(self, kappas: Floats) -> Path:
        if self._settings.criterion != "reml":
            return self.scored(kappas, self.estimator.path(self.rows, kappas))
        assert isinstance(self.estimator, RidgeEstimator)
        ridge = self.estimator.ridge(self.rows)
        stiffest_first = self.estimator.by_axis(kappas)[::-1]
        fits = [evaluate_reml(ridge, x, self.scale)._replace(covariance=None) for x in stiffest_first][::-1]
        path = self.scored(kappas, [fit.estimate for fit in fits])
        return replace(path, scores=path.scores | {"reml": np.array([fit.score for fit in fits])})

    def scored(self, kappas: Floats, members: list[Estimate]) -> Path:
        # A partition often stays for several kappas.
        statistics = {member: self.statistics(member) for member in dict.fromkeys(members)}
        names = statistics[members[0]]
        scores = {name: np.array([statistics[member][name] for member in members]) for name in names}
        if self._settings.criterion == "cv":
            scores["cv"], converged = self._cross_validate(kappas)
            scores["converged"] = scores["converged"] & converged
        return Path(kappas, members, scores)

    def statistics(self, estimate: Estimate) -> dict[str, float]:
        llf, deviance = self._likelihood(estimate)
        found: dict[str, float] = {"n_regions": estimate.size} if self._settings.has_regions else {}
        found["edf"] = estimate.edf
        found["llf"] = llf
        found["deviance"] = deviance
        found["aic"] = _criteria.aic(llf, estimate.edf, self.scale)
        found["bic"] = _criteria.bic(llf, estimate.edf, self.scale, self.sample_size)
        found["ebic"] = found["bic"] + self.ebic_term(estimate)
        if self._settings.criterion == "mdl":
            found["mdl"] = -2 * llf / self.scale + self._description_length(estimate)
        found["converged"] = estimate.converged
        return found

    def ebic_term(self, estimate: Estimate) -> float:
        """The paper counts all cells. Only those with exposure can be chosen, so they count here."""
        size = estimate.size if self._settings.has_regions else estimate.edf - estimate.kept.sum()
        return 2 * _criteria.log_choices(int(np.count_nonzero(self.data.table.exposure)), size)

    def _description_length(self, estimate: Estimate) -> float:
        if self._settings.has_creases:
            return crease_cost(estimate.edf, self.rows.n, self.sample_size)
        return partition_cost(estimate, self.rows, self.description, self.scale)

    def _likelihood(self, estimate: Estimate) -> tuple[float, float]:
        """The log-likelihood and deviance on the data's rows, of which the solver's are sums."""
        constant_llf, constant_deviance, merged_deviance = self._constant_fit
        gain = merged_deviance - estimate.deviance(self.rows)
        return constant_llf + gain / 2, max(constant_deviance - gain, 0.0)

    @cached_property
    def _constant_fit(self) -> tuple[float, float, float]:
        """One constant's log-likelihood and deviance on the data's rows, and its deviance on the solver's."""
        data, rows = self.data, self.rows
        level = rows.likelihood.summed(np.zeros_like(rows.node), 1).best_log_hazards()[0]
        level = -np.inf if np.isnan(level) else level
        on_data = np.full(len(data.cell), level)
        return (
            data.log_likelihood(data.mean(on_data)),
            data.likelihood.deviance(on_data),
            rows.likelihood.deviance(np.full(len(rows.node), level)),
        )

    def _cross_validate(self, kappas: Floats) -> tuple[Floats, Mask]:
        folds = self._settings.folds
        rng = np.random.default_rng(self._settings.seed)
        parts = split_sample(self.data.sample, np.full(folds, 1 / folds), rng, self.data.order, self.scale)
        pairs = [(self.estimator.rows(train), self.estimator.rows(test)) for train, test in parts]
        by_fold = run_all(partial(_score_fold, self.estimator, kappas), pairs, self._n_jobs, "Folds")
        deviances, converged = zip(*by_fold, strict=True)
        return np.sum(deviances, axis=0), np.all(converged, axis=0)


def _score_fold(estimator: Estimator, kappas: Floats, pair: tuple[Rows, Rows]) -> tuple[Floats, Mask]:
    """The held-out deviance at each kappa, and whether the fit converged."""
    train, test = pair
    members = estimator.path(train, kappas, rough=True)
    totals = [(rows.events, rows.exposure) for rows in pair]

    def score(member: Estimate) -> float:
        if isinstance(test.likelihood, ExcessHazard):
            return member.deviance(test)
        return held_out_deviance(member.rates(test), *totals)

    scores = {member: score(member) for member in dict.fromkeys(members)}
    return np.array([scores[member] for member in members]), np.array([x.converged for x in members])
