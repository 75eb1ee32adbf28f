"""A population's events in some periods against those of the shared trend, fitted without those periods."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from apcreg._errors import ConvergenceWarning, warn
from apcreg._parallel import one_thread
from apcreg._typing import Floats, Mask
from apcreg.models.trend._excess import (
    NOT_CONVERGED,
    Baseline,
    ExcessRequest,
    count_limits,
    doubt_the_aftermath,
    periods_onwards,
    with_doubts,
)
from apcreg.models.trend._windows import PERIODS, kind_of
from apcreg.models.trend.shared._fit import SharedFit
from apcreg.models.trend.shared._layers import DeviationLayer
from apcreg.solver._graph import sum_by
from apcreg.solver.shared._reml import fit_deviations


class SharedBaseline:
    """The common trend and the deviations without some periods, and without the shocks and steps in them."""

    def __init__(self, fit: SharedFit, periods: Mask, alpha: float) -> None:
        self._fit, self._alpha = fit, alpha
        self._is_left_out = periods[fit.basis.location.layout.timelines[PERIODS].time]
        self.common = Baseline(fit.common, periods, alpha)
        with one_thread():
            self._layers = [self._refitted(layer) for layer in fit.layers]
        self._designs = [self._design(layer, int(periods.argmax())) for layer in fit.layers]
        if self.common.firm.converged and not all(layer.fit.converged for layer in self._layers):
            warn(NOT_CONVERGED, ConvergenceWarning)

    def _refitted(self, layer: DeviationLayer) -> DeviationLayer:
        is_kept = ~self._is_left_out
        panel = replace(
            layer.panel, events=layer.panel.events * is_kept, expected=layer.panel.expected * is_kept
        )
        return replace(layer, panel=panel, fit=fit_deviations(panel, layer.fit, fixed_variances=True))

    def _design(self, layer: DeviationLayer, first_time: int) -> Floats:
        design, terms = layer.panel.design.copy(), self.common.terms
        for block, columns in self._fit.basis.known_columns.items():
            is_muted = not terms.border[:, terms.blocks[block] - terms.n_band].count_nonzero()
            if is_muted:
                design[:, columns] = 0.0
        for column, (_, change) in enumerate(layer.changes, len(layer.panel.component)):
            kind = kind_of(change.window)
            if kind == "shock" or (kind == "step" and change.window.start >= first_time):
                design[:, column] = 0.0
        return design

    def frame(self, population: int, request: ExcessRequest) -> pd.DataFrame:
        """The request has only rows in which the population has exposure."""
        if not len(request.rows):
            return request.frame(*np.zeros((4, 0)))
        fit, cell = self._fit, self._fit.common.problem.cell
        cells = cell[request.rows]
        log_hazard = self.common.log_hazard[request.rows]
        for layer, design in zip(self._layers, self._designs, strict=True):
            log_hazard = log_hazard + design[cells] @ layer.coefficients[layer.grouping.unit[population]]
        means = fit.populations.exposure[population, cells] * np.exp(log_hazard)
        expected, shares = self.common.sums(request, means)

        variance = self.common.variance(shares, fit.noise)
        with one_thread():
            for layer, design in zip(self._layers, self._designs, strict=True):
                variance += layer.variances({population: shares}, design[cell])
        events = sum_by(request.group, fit.populations.events[population, cells], len(expected))
        return request.frame(events, expected, *count_limits(expected, variance, self._alpha))


class SharedExcess:
    """One call of ``excess``, whose refits serve all the populations."""

    def __init__(
        self, fit: SharedFit, period: Any, ages: Any = None, by: Any = None, alpha: float = 0.05
    ) -> None:
        self._fit = fit
        self._request = ExcessRequest.of(fit.common, period, ages, by, alpha)
        self._baseline = SharedBaseline(fit, self._request.periods, alpha)
        onwards = periods_onwards(fit.common, self._request)
        self._earlier = None if onwards is None else SharedBaseline(fit, onwards, alpha)
        # Small populations hide in their wide limits an error that they all have.
        self._doubt_of_all = ""
        if self._earlier is not None:
            self._doubt_of_all = doubt_the_aftermath(
                self._request,
                self._baseline.common.frame,
                self._earlier.common.frame,
                "the excess of the populations together",
            )

    def of(self, population: int) -> pd.DataFrame:
        cells = self._fit.common.problem.cell[self._request.rows]
        request = self._request.within(self._fit.populations.exposure[population, cells] > 0)
        by_all_years = partial(self._baseline.frame, population)
        doubt = self._doubt_of_all
        if not doubt and self._earlier is not None and len(request.rows):
            doubt = doubt_the_aftermath(request, by_all_years, partial(self._earlier.frame, population))
        return with_doubts(self._fit.common, request, by_all_years(request), doubt)
