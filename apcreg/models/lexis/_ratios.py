"""The rate ratio of each level of the surface, once the covariates are allowed for.

Usually that is the level against the mean of the surface. But a formula such as ``C(age)`` shares part of the
surface's job, and any split of that part between the two fits the data as well. The ratio is then the fitted
events over those expected under the formula alone, as in a standardized mortality ratio, which no split
moves.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from apcreg._typing import Floats
from apcreg.inference._data import ModelData
from apcreg.models.lexis._fit import LexisFit
from apcreg.solver._estimate import Estimate
from apcreg.solver._graph import sum_by
from apcreg.solver.regions._refit import refit


class LevelRatios(NamedTuple):
    log_ratio: Floats
    log_reference: Floats  # the level at which the ratio would be 1


def has_axis_term(data: ModelData) -> bool:
    """Whether a variable of the formula follows age, period or cohort, as an age group does."""
    if data.design is None:
        return False
    rows = np.flatnonzero(data.observed)
    for name in data.design.frame.columns:
        value = pd.factorize(data.design.frame[name].iloc[rows])[0]
        for along in data.grid.coordinates().values():
            position = np.unique(along[data.cell[rows]], return_inverse=True)[1]
            example = np.zeros(position.max() + 1, dtype=value.dtype)
            example[position] = value
            if np.ptp(value) > 0 and np.array_equal(example[position], value):
                return True
    return False


def level_ratios(fit: LexisFit) -> LevelRatios:
    eta = fit.estimate.eta
    if has_axis_term(fit.data):
        level = fit.estimate.label[fit.rows.node]
        expected = sum_by(level, _formula_alone(fit).mean(fit.rows), len(eta))
        with np.errstate(divide="ignore", invalid="ignore"):
            reference = np.log(expected / fit.level_exposures)
            return LevelRatios(np.log(fit.level_means / expected), reference)
    counted = fit.level_means > 0
    mean = np.average(eta[counted], weights=fit.level_means[counted]) if counted.any() else np.nan
    return LevelRatios(eta - mean, np.full(len(eta), mean))


def ratio_errors(fit: LexisFit) -> Floats:
    """The standard errors of the log ratios of regions."""
    variance = _variance_against_formula(fit) if has_axis_term(fit.data) else _variance_against_mean(fit)
    return np.sqrt(fit.scale * np.maximum(variance, 0))


def _formula_alone(fit: LexisFit) -> Estimate:
    return refit(fit.rows, np.zeros(fit.rows.n, dtype=np.intp))


def _variance_against_mean(fit: LexisFit) -> Floats:
    size = fit.estimate.size
    width = int(fit.estimate.kept.sum())
    share = fit.level_means / max(fit.level_means.sum(), 1e-300)
    own = fit.covariance.of_rows(np.arange(size), sparse.csr_array((size, width)))
    with_mean = fit.covariance.times(share[:, None], np.zeros((width, 1)))[0][:, 0]
    return own - 2 * with_mean + share @ with_mean


def _variance_against_formula(fit: LexisFit) -> Floats:
    """By the delta method: a count moves its region's events, and through X'y every expectation."""
    rows = fit.rows
    design = sparse.csr_array(sparse.hstack([np.ones((len(rows.node), 1)), rows.design]))
    level = fit.estimate.label[rows.node]

    def gram_and_means(weights: Floats) -> tuple[Floats, Floats]:
        weighted = sparse.csr_array(design.multiply(weights[:, None]))
        place = (level, np.arange(len(level)))
        sums = (sparse.csr_array((np.ones(len(level)), place)) @ weighted).toarray()
        return (design.T @ weighted).toarray(), sums / np.maximum(sums[:, :1], 1e-300)

    def weights_at(estimate: Estimate) -> Floats:
        """For Poisson counts, their means."""
        return rows.likelihood.working(estimate.log_hazard(rows))[0]

    information, expected_means = gram_and_means(weights_at(_formula_alone(fit)))
    count_covariance, fitted_means = gram_and_means(weights_at(fit.estimate))
    slopes = expected_means @ linalg.pinvh(information)
    of_events = 1 / np.where(fit.level_means > 0, fit.level_information, np.inf)
    of_expected = ((slopes @ count_covariance) * slopes).sum(axis=1)
    return of_events - 2 * (slopes * fitted_means).sum(axis=1) + of_expected
