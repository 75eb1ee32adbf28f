"""A population's events in some periods against those of the shared trend, fitted without those periods."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from apcreg._errors import ConvergenceWarning, warn
from apcreg._parallel import one_thread
from apcreg._typing import Floats, Mask
from apcreg.models.trend._excess import ExcessRequest, baseline_terms, count_limits, widening
from apcreg.models.trend._windows import PERIODS, kind_of
from apcreg.models.trend.shared._fit import SharedFit
from apcreg.models.trend.shared._layers import DeviationLayer
from apcreg.solver._graph import sum_by
from apcreg.solver.mixed._reml import solve_at
from apcreg.solver.shared._reml import fit_deviations


class SharedBaseline:
    """The common trend and the deviations without some periods, and without the shocks and steps in them."""

    def __init__(self, fit: SharedFit, periods: Mask) -> None:
        self._fit = fit
        self._is_left_out = periods[fit.basis.location.layout.timelines[PERIODS].time]
        common, problem = fit.common, fit.common.problem
        likelihood = problem.likelihood.restricted(~self._is_left_out[problem.cell])
        with one_thread():
            self._firm = common.refitted(common.terms, likelihood)
            self._information, theta = solve_at(
                common.terms, likelihood, self._firm.log_hazard, self._firm.variances
            )
            self._terms = baseline_terms(common, self._is_left_out[problem.cell])
            self._log_hazard = self._terms.times(theta[None])[0]
            self._layers = [self._refitted(layer) for layer in fit.layers]
        self._designs = [self._design(layer, int(periods.argmax())) for layer in fit.layers]
        if not (self._firm.converged and all(layer.fit.converged for layer in self._layers)):
            warn(
                "The trend did not converge without those periods, so the excess may be wrong.",
                ConvergenceWarning,
            )

    def _refitted(self, layer: DeviationLayer) -> DeviationLayer:
        is_kept = ~self._is_left_out
        panel = replace(
            layer.panel, events=layer.panel.events * is_kept, expected=layer.panel.expected * is_kept
        )
        return replace(layer, panel=panel, fit=fit_deviations(panel, layer.fit, fixed_variances=True))

    def _design(self, layer: DeviationLayer, first_time: int) -> Floats:
        design = layer.panel.design.copy()
        for block, columns in self._fit.basis.known_columns.items():
            is_muted = not self._terms.border[
                :, self._terms.blocks[block] - self._terms.n_band
            ].count_nonzero()
            if is_muted:
                design[:, columns] = 0.0
        for column, (_, change) in enumerate(layer.changes, len(layer.panel.component)):
            kind = kind_of(change.window)
            if kind == "shock" or (kind == "step" and change.window.start >= first_time):
                design[:, column] = 0.0
        return design

    def frame(self, population: int, request: ExcessRequest, alpha: float) -> pd.DataFrame:
        fit, cell = self._fit, self._fit.common.problem.cell
        is_exposed = fit.populations.exposure[population, cell[request.rows]] > 0
        rows = request.rows[is_exposed]
        numbers, group = np.unique(request.group[is_exposed], return_inverse=True)
        request = request._replace(labels=request.labels[numbers])
        if not len(rows):
            return request.frame(*np.zeros((4, 0)))
        log_hazard = self._log_hazard[rows]
        for layer, design in zip(self._layers, self._designs, strict=True):
            log_hazard = log_hazard + design[cell[rows]] @ layer.coefficients[layer.grouping.unit[population]]
        means = fit.populations.exposure[population, cell[rows]] * np.exp(log_hazard)
        expected = sum_by(group, means, len(numbers))

        shares = sparse.csr_array((means / expected[group], (group, rows)), shape=(len(expected), len(cell)))
        variance = (self._firm.noise + fit.noise) * shares.power(2).sum(axis=1)
        with one_thread():
            variance += self._information.variances_of_sums(self._terms, shares)
            variance *= (
                widening(self._firm, self._information, self._terms.sums(shares.sum(axis=0)), alpha) ** 2
            )
            for layer, design in zip(self._layers, self._designs, strict=True):
                variance += layer.variances({population: shares}, design[cell])
        events = sum_by(group, fit.populations.events[population, cell[rows]], len(numbers))
        return request.frame(events, expected, *count_limits(expected, variance, alpha))


def shared_excess(
    fit: SharedFit, populations: list[int], period: Any, ages: Any = None, by: Any = None, alpha: float = 0.05
) -> list[pd.DataFrame]:
    request = ExcessRequest.of(fit.common, period, ages, by, alpha)
    baseline = SharedBaseline(fit, request.periods)
    return [baseline.frame(number, request, alpha) for number in populations]
