"""Frames that describe the regions of a segmentation."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import ndtr

from apcreg.inference._notes import ratio_name, surface_ratio_name
from apcreg.inference._prediction import normal_quantile
from apcreg.lexis._grid import whole_if_possible
from apcreg.models.lexis._estimators import RegionEstimator
from apcreg.models.lexis._fit import LexisFit
from apcreg.models.lexis._ratios import level_ratios, ratio_errors
from apcreg.solver._graph import sum_by
from apcreg.solver._poisson import rates


def region_frame(fit: LexisFit, alpha: float) -> pd.DataFrame:
    table, grid, size = fit.data.table, fit.data.grid, fit.estimate.size
    cells = np.flatnonzero(fit.level_of_cell >= 0)
    region = fit.level_of_cell[cells]
    columns: dict[str, Any] = {}
    for axis in grid.axes:
        start, end = np.full(size, np.inf), np.full(size, -np.inf)
        np.minimum.at(start, region, grid.lower(axis)[cells])
        np.maximum.at(end, region, grid.upper(axis)[cells])
        columns |= {f"{axis}_start": whole_if_possible(start), f"{axis}_end": whole_if_possible(end)}
    events, exposure = (sum_by(region, values[cells], size) for values in (table.events, table.exposure))
    columns |= {"cells": np.bincount(region), "events": events, "exposure": exposure}

    mean, z = fit.level_means, normal_quantile(alpha)
    hazard, is_empty = rates(mean, exposure), np.isneginf(fit.estimate.eta)
    with np.errstate(over="ignore"):
        spread = np.exp(z * np.sqrt(fit.scale / np.where(mean > 0, fit.level_information, np.inf)))
    limit = fit.empty_level_limits(alpha)
    upper = np.where(is_empty, limit * rates(fit.level_exposures, exposure), hazard * spread)
    columns |= {"hazard": hazard, "hazard_ci_lower": hazard / spread, "hazard_ci_upper": upper}
    if fit.data.hazard_offset is not None:
        columns["exposure"] = sum_by(region, fit.data.at_risk.exposure[cells], size)
        for suffix in ("", "_ci_lower", "_ci_upper"):
            columns[ratio_name(fit.data) + suffix] = columns["hazard" + suffix]
            columns["hazard" + suffix] = columns["hazard" + suffix] * rates(exposure, columns["exposure"])
    if fit.columns.names:
        log_ratio, log_reference = level_ratios(fit)
        se, name = ratio_errors(fit), surface_ratio_name(fit.data)
        with np.errstate(over="ignore"):
            columns[name] = np.exp(log_ratio)
            columns[f"{name}_ci_lower"] = np.where(is_empty, 0.0, np.exp(log_ratio - z * se))
            columns[f"{name}_ci_upper"] = np.exp(
                np.where(is_empty, np.log(limit) - log_reference, log_ratio + z * se)
            )
    return pd.DataFrame(columns).rename_axis("region")


def neighbour_ratios(fit: LexisFit, alpha: float) -> pd.DataFrame:
    assert isinstance(fit.estimator, RegionEstimator)
    estimate, z = fit.estimate, normal_quantile(alpha)
    _, reference, region, _ = fit.estimator.graph.contracted(estimate.label)
    pairs = np.arange(len(region))
    contrasts = sparse.csr_array(
        (np.repeat([1.0, -1.0], len(pairs)), (np.tile(pairs, 2), np.append(region, reference))),
        shape=(len(pairs), estimate.size),
    )
    covariance, scale = fit.covariance, fit.scale
    # The levels are independent given the coefficients.
    variance = abs(contrasts) @ covariance.diagonal + (
        (contrasts @ covariance.shift @ covariance.root) ** 2
    ).sum(axis=1)
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        log_ratio, se = estimate.eta[region] - estimate.eta[reference], np.sqrt(scale * variance)
        ratio, lower, upper = np.exp([log_ratio, log_ratio - z * se, log_ratio + z * se])
        p = 2 * ndtr(-np.abs(log_ratio) / se)
        # Where one side has no events, condition on the total: the limit and the test are binomial.
        total = (fit.level_means[region] + fit.level_means[reference]) / scale
        odds = fit.level_exposures[region] / fit.level_exposures[reference]
        bound = (alpha / 2) ** (-1 / total) - 1
        upper, lower = (
            np.where(ratio == 0, bound / odds, upper),
            np.where(np.isinf(ratio), 1 / (bound * odds), lower),
        )
        exact = np.minimum(2 * (1 + np.where(ratio == 0, odds, 1 / odds)) ** -total, 1)
    columns = {
        "region": region,
        "reference": reference,
        "ratio": ratio,
        "ratio_ci_lower": lower,
        "ratio_ci_upper": upper,
    }
    return pd.DataFrame(columns | {"pvalue": np.where(np.isinf(log_ratio), exact, p)})
