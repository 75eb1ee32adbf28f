"""From an estimator and data to a fit: follow a path of kappas, and choose among its members."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from apcreg._parallel import one_thread, progress
from apcreg.inference._data import ModelData
from apcreg.models.lexis._estimators import Estimator, RidgeEstimator, estimator_for
from apcreg.models.lexis._fit import LexisFit
from apcreg.models.lexis._scores import Path, Scorer
from apcreg.solver._folds import Sample, split_sample
from apcreg.solver.regions._mdl import shortest_description
from apcreg.solver.regions._refit import refit
from apcreg.solver.smooth._reml import optimize_reml

# A default path whose first member is the best is begun again a decade lower, up to this many times in all.
_MOST_PATHS = 4


def fit_surface(estimator: Estimator, data: ModelData, n_jobs: int | None = 1) -> LexisFit:
    settings = estimator.settings
    with one_thread(), progress("Fitting"):
        scorer = Scorer(estimator, data, n_jobs=n_jobs)
        if settings.holdout is None:
            return _choose(scorer)
        # A stream of its own, or the folds would repeat these draws.
        rng = np.random.default_rng([settings.seed, 1])
        shares = np.array([settings.holdout, 1 - settings.holdout])
        (searched, held_out), _ = split_sample(data.sample, shares, rng, data.order, scorer.scale)
        found = _choose(Scorer(estimator, data.with_sample(searched), scorer.scale, n_jobs))
        return _with_levels_from(found, data.with_sample(held_out))


def redo(fit: LexisFit, sample: Sample) -> LexisFit:
    """The same fit, with any selection, of other counts."""
    data = fit.data.with_sample(sample)
    if fit.settings.holdout is None:
        return fit_surface(fit.estimator, data)
    # These regions owe nothing to the held-out part, so only their levels are redone.
    return _with_levels_from(fit, data)


def path_member(fit: LexisFit, position: int) -> LexisFit:
    """A member of the path, as a fit at that fixed kappa."""
    path = fit.path
    # An adaptive fit depends on those before it, so to redo it the path is followed as far as this member.
    is_adaptive = fit.settings.has_regions or fit.settings.has_creases
    kappas = path.kappas[: position + 1] if is_adaptive else path.kappas[position, None]
    fixed = replace(fit.settings, kappas=kappas, criterion=None)
    estimator = estimator_for(fit.estimator.data, fixed, fit.columns)
    member = LexisFit(estimator, fit.data, path.members[position], path.kappas[position], fit.scale, path)
    return member if fixed.holdout is None else _with_levels_from(member, fit.data)


def _choose(scorer: Scorer) -> LexisFit:
    estimator, data = scorer.estimator, scorer.data
    kappas, criterion = estimator.settings.kappas, estimator.settings.criterion
    if kappas is None and criterion == "reml":
        assert isinstance(estimator, RidgeEstimator)
        best, converged = optimize_reml(estimator.ridge(scorer.rows), scorer.scale)
        estimate = best.estimate.converged_if(converged)
        return LexisFit(estimator, data, estimate, best.kappa, scorer.scale, known_covariance=best.covariance)

    path = _default_path(scorer) if kappas is None else scorer.path_at(kappas)
    chosen = -1 if criterion is None else int(np.argmin(path.scores[criterion]))
    estimate = path.members[chosen]
    if criterion == "mdl" and estimator.settings.has_regions and scorer.rows.events.any():
        # MDL also looks beyond the path: it moves the borders of the regions.
        estimate = shortest_description(
            path.members, path.scores["mdl"], scorer.rows, scorer.description, scorer.scale
        )
    estimate = estimate.converged_if(path.scores["converged"].all())
    unbracketed = None if kappas is None else _unbracketed(estimator, path)
    return LexisFit(estimator, data, estimate, path.kappas[chosen], scorer.scale, path, unbracketed)


def _default_path(scorer: Scorer) -> Path:
    for lower in range(_MOST_PATHS):
        path = scorer.scored(*scorer.estimator.default_path(scorer.rows, scorer.scale, lower))
        if _unbracketed(scorer.estimator, path) != "smaller":
            break
    return path


def _unbracketed(estimator: Estimator, path: Path) -> str | None:
    """Where a better kappa may lie: "smaller", "larger" or nowhere."""
    criterion = estimator.settings.criterion
    if criterion is None or len(path.members) == estimator.n_nodes == 1:
        return None
    position = int(np.argmin(path.scores[criterion]))
    best = path.members[position]
    if position == 0 and not estimator.is_finest(best):
        return "smaller"
    if best is path.members[-1] and not estimator.is_simplest(best):
        return "larger"
    return None


def _with_levels_from(fit: LexisFit, data: ModelData) -> LexisFit:
    """The same regions, with their levels and the coefficients estimated on other data."""
    levels = refit(fit.estimator.rows(data.sample), fit.estimate.label, fit.estimate.beta)
    return replace(fit, data=data, estimate=levels.converged_if(fit.estimate.converged))
