"""How the populations differ: each one's ratio to the whole, and a test of each kind of difference."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, special

from apcreg._parallel import one_thread
from apcreg._typing import Floats, Mask
from apcreg.inference._prediction import normal_quantile
from apcreg.lexis._counts import find_strata
from apcreg.models.trend._knots import Places
from apcreg.models.trend.shared._defaults import AGE, ASPECTS, COHORT, LEVEL, TREND
from apcreg.models.trend.shared._fit import SharedFit
from apcreg.models.trend.shared._layers import DeviationLayer
from apcreg.output._strata import making_way
from apcreg.solver.shared._score_test import ScoreTest, score_test

# Beside the level, what a test leaves free. A line in the cohort is one in age and one in the period.
_FREE_LINES = {AGE: (), TREND: ("age",), COHORT: ("age", "period")}
_FREE_VARIANCE = 1.0


def ratio_frame(fit: SharedFit, cells: Mask, by: Sequence[Any], alpha: float) -> pd.DataFrame:
    """A row for each value of the ``by`` columns. The expected events allow for the other columns."""
    quantile = normal_quantile(alpha)
    populations = fit.populations
    by = [name for name in populations.labels if name in by]
    labels, group = find_strata(populations.labels[by])
    compared = [layer for layer in fit.layers if set(layer.grouping.columns) & set(by)]
    allowed_for = [layer.log_ratios() for layer in fit.layers if layer not in compared]
    at_common = (populations.exposure * np.exp(sum(allowed_for, fit.common_log_hazard)))[:, cells]
    fitted_by_cell = fit.expected_events * cells
    events, fitted, expected = (
        np.bincount(group, values.sum(axis=1))
        for values in (populations.events * cells, fitted_by_cell, at_common)
    )
    variance = np.full(len(labels), np.nan)
    for number in np.flatnonzero(fitted > 0):
        members = np.flatnonzero(group == number).tolist()
        shares = {own: sparse.csr_array(fitted_by_cell[[own]] / fitted[number]) for own in members}
        variance[number] = fit.variances(shares, compared)[0]

    with np.errstate(divide="ignore", invalid="ignore"):
        # The common trend is a mean of log hazards. The whole's level is that of their events.
        expected = expected * fitted.sum() / expected.sum()
        ratio, error = fitted / expected, np.sqrt(variance)
        columns = {
            "events": events,
            "expected": expected,
            "ratio": ratio,
            "ratio_ci_lower": ratio * np.exp(-quantile * error),
            "ratio_ci_upper": ratio * np.exp(quantile * error),
            "prob_above": special.ndtr(np.log(ratio) / error) if len(labels) > 1 else np.nan,
        }
    return labels.join(making_way(pd.DataFrame(columns), list(labels)))


def difference_frame(fit: SharedFit) -> pd.DataFrame:
    rows = []
    for layer in sorted(fit.layers, key=lambda layer: len(layer.grouping.columns)):
        between = " by ".join(map(str, layer.grouping.columns))
        for aspect in ASPECTS:
            columns = fit.basis.columns_where(lambda part: part.aspect == aspect)  # noqa: B023
            if len(columns):
                with one_thread():
                    test = _test(fit, layer, aspect, np.isin(np.arange(layer.panel.design.shape[1]), columns))
                rows.append((aspect, between, _size(fit, layer, columns), *test))
    return pd.DataFrame(rows, columns=["difference", "between", "size", *ScoreTest._fields])


def _size(fit: SharedFit, layer: DeviationLayer, columns: Any) -> float:
    """The root mean square of these columns' log ratio over the events and the units, with its error."""
    events = fit.common.expected_events
    design = layer.panel.design[:, columns]
    products = (design.T * events) @ design / events.sum()
    total = 0.0
    for units, family in zip(layer.members, layer.families, strict=True):
        own = layer.coefficients[np.ix_(units, columns)]
        total += np.vdot(own @ products, own)
        for member in range(len(units)):
            total += np.vdot(family.covariance(member)[np.ix_(columns, columns)], products)
    return float(np.sqrt(max(total, 0.0) / len(layer.coefficients)))


def _test(fit: SharedFit, layer: DeviationLayer, aspect: str, tested: Mask) -> ScoreTest:
    panel = layer.working
    # The response is taken about the whole of the family, which is what a unit without any deviation has.
    whole = (layer.fit.own + layer.fit.of_family - layer.coefficients) @ panel.design.T
    panel = replace(panel, weighted_response=panel.weighted_response - panel.weights * whole)
    sizes: Floats = np.pad(fit.basis.guesses[fit.basis.component], (0, len(layer.changes)))
    if aspect != LEVEL:
        centres = Places.of(fit.populations.grid).centre
        lines = [centres[axis] - centres[axis].mean() for axis in _FREE_LINES[aspect]]
        count = 1 + len(lines)
        panel = replace(
            panel,
            design=np.column_stack([panel.design, np.ones(len(panel.design)), *lines]),
            variances=np.pad(panel.variances, [(0, 0), (0, count)], constant_values=_FREE_VARIANCE),
        )
        tested, sizes = np.pad(tested, (0, count)), np.pad(sizes, (0, count))
    return score_test(panel, layer.members, tested, sizes)
