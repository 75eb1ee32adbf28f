"""The hazards of a fitted trend, and their covariance.

A cell's true log hazard is eta + e: the components and changes, and its own noise e, of variance a. Given eta
and the cell's y events, of which mu were expected, the best estimate of exp(e) is (1 + a y) / (1 + a mu). The
cell's own count thus has the share k = a mu / (1 + a mu) in its hazard, whose log has the variance
(1 - k)^2 var(eta) + (1 - k) a.
"""

from __future__ import annotations

from collections.abc import Collection
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from apcreg._parallel import one_thread, progress
from apcreg._typing import Floats, Ints
from apcreg.inference._data import ModelData
from apcreg.inference._points import Points
from apcreg.models.trend._estimate import TrendEstimate
from apcreg.models.trend._knots import indicators
from apcreg.models.trend._problem import Problem
from apcreg.solver._graph import sum_by
from apcreg.solver.mixed._information import Information
from apcreg.solver.mixed._reml import solve_at
from apcreg.solver.mixed._terms import Fixed, Terms, scaled_entries

# What comes and goes from one year to the next, and so is no part of a rate of change.
_FLUCTUATIONS = ("period: independent", "age by period: independent")
# The scale of the prior of the noise's standard deviation. National tables have 0.5% to 4%.
_LIKELY_NOISE = 0.025


class TrendFit:
    """The coefficients at an estimate's variances and changes."""

    def __init__(self, data: ModelData, estimate: TrendEstimate) -> None:
        self.data = data
        self.estimate = estimate
        self.changes = estimate.changes
        self.noise = float(estimate.variances[-1])

    @cached_property
    def problem(self) -> Problem:
        with one_thread():
            return Problem(self.data, self.estimate.columns)

    @cached_property
    def _solution(self) -> tuple[Information, Floats]:
        terms = self.problem.own_terms(self.changes)
        log_hazard = self.estimate.log_hazard[self.problem.example]
        with one_thread():
            return solve_at(terms, self.problem.counts, log_hazard, self.estimate.variances)

    @property
    def information(self) -> Information:
        return self._solution[0]

    @property
    def theta(self) -> Floats:
        return self._solution[1]

    @cached_property
    def change_columns(self) -> list[slice]:
        """Where each change's coefficients lie. They are the last, and the covariates' are just before."""
        widths = [self.problem.own_layout.shapes(change).shape[1] for change in self.changes]
        edges = len(self.theta) - sum(widths) + np.cumsum([0, *widths])
        return [slice(start, stop) for start, stop in pairwise(edges)]

    @property
    def covariate_columns(self) -> Ints:
        end = self.change_columns[0].start if self.changes else len(self.theta)
        return np.arange(end - self.problem.kept.sum(), end)

    @cached_property
    def log_ratios(self) -> Floats:
        """Changes x cells: what each change adds to the log hazard."""
        layout = self.problem.layout(np.arange(self.data.grid.n_cells))
        parts = zip(self.changes, self.change_columns, strict=True)
        added = [layout.columns(change).design @ self.theta[columns] for change, columns in parts]
        return np.reshape(added, (len(added), self.data.grid.n_cells))

    @cached_property
    def _row_means(self) -> Floats:
        """The events expected in the problem's rows, without the noise."""
        return self.problem.counts.mean(self.information.terms.times(self.theta[None])[0])

    @cached_property
    def expected_without_noise(self) -> Floats:
        return self._by_cell(self._row_means)

    @cached_property
    def _own_share(self) -> Floats:
        """k of each cell."""
        return self.noise * self.expected_without_noise / (1 + self.noise * self.expected_without_noise)

    @cached_property
    def _noise_variance(self) -> Floats:
        """What each cell's noise adds to the variance of its log hazard.

        A table of modest counts cannot tell a little noise from none, and REML then often finds none. So the
        limits use the posterior mean of a, from its normal likelihood and a half-normal prior of its root.
        """
        information = self.information.weights @ self.information.weights / 2
        candidates = (_LIKELY_NOISE * np.linspace(0, 4, 400)) ** 2
        log_density = -information * (candidates - self.noise) ** 2 / 2 - candidates / _LIKELY_NOISE**2 / 2
        mean = np.average(candidates, weights=np.exp(log_density - log_density.max()))
        left = 1 - self._own_share
        return left * self.noise + left**2 * max(mean - self.noise, 0.0)

    @cached_property
    def _log_noise(self) -> Floats:
        events = self._by_cell(self.problem.counts.events)
        return np.log1p(self.noise * events) - np.log1p(self.noise * self.expected_without_noise)

    @cached_property
    def expected_events(self) -> Floats:
        """Of each cell, with its noise."""
        return self.expected_without_noise * np.exp(self._log_noise)

    @cached_property
    def edf(self) -> float:
        """The trace of the matrix that takes the working response to the log hazards."""
        weights = self.information.weights * (1 - self._own_share[self.problem.cell])
        with one_thread():
            return float(self._own_share.sum() + self.information.summed_variance(weights))

    def log_hazard(self, points: Points, steady: bool = False) -> Floats:
        """If ``steady``, without the changes, the noise and the fluctuations from year to year."""
        inside, cell, design = self._rows_of(points)
        values = np.full(len(points.cell), np.nan)
        values[inside] = self._terms(cell, design, steady).times(self.theta[None])[0]
        values[inside] += self.problem.identified.log_rates(np.zeros_like(cell), design)
        if not steady:
            values[inside] += self._log_noise[cell]
        return values

    def variance(self, points: Points, weights: Any = None, steady: bool = False) -> Floats:
        """Of the log hazards, or of the sums of them that the rows of ``weights`` give."""
        inside, cell, design = self._rows_of(points)
        share = np.zeros(len(cell)) if steady else self._own_share[cell]
        noise = self._noise_variance * (not steady)
        terms = self._terms(cell, self._less_the_cell_mean(cell, design, share), steady)
        is_known = np.isfinite(self.problem.identified.log_rates(np.zeros_like(cell), design))
        with one_thread(), progress("Limits"):
            if weights is None:
                variances = np.full(len(points.cell), np.nan)
                of_rows = (1 - share) ** 2 * self.information.variances(terms) + noise[cell]
                variances[inside] = np.where(is_known, of_rows, np.nan)
                return variances
            weights = sparse.csr_array(sparse.csr_array(weights)[:, inside])
            of_terms = self.information.variances_of_sums(terms, scaled_entries(weights, 1 - share))
        on_cells = weights @ indicators(cell, self.data.grid.n_cells)
        return of_terms + on_cells.multiply(on_cells) @ noise

    def _rows_of(self, points: Points) -> tuple[Ints, Ints, sparse.csr_array]:
        """The points that lie in the table, with their cells and covariates."""
        inside = np.flatnonzero(points.cell >= 0)
        design = self.problem.columns.take(points.design, len(points.cell))[inside]
        return inside, points.cell[inside], design

    def _terms(self, cell: Ints, design: sparse.csr_array, steady: bool) -> Terms:
        left_out: Collection[str] = _FLUCTUATIONS if steady else ()
        terms = self.problem.terms(self.problem.basis, cell, design, left_out)
        layout = self.problem.layout(cell)
        columns = [layout.columns(change) for change in self.changes]
        if steady:
            columns = [Fixed(0 * own.design, own.precision) for own in columns]
        return terms.with_columns(columns)

    def _less_the_cell_mean(self, cell: Ints, design: sparse.csr_array, share: Floats) -> sparse.csr_array:
        """The noise of a cell is estimated against all its rows, so it takes up their mean error."""
        if not design.shape[1]:
            return design
        problem = self.problem
        row_shares = self._row_means / np.maximum(
            self.expected_without_noise[problem.cell], np.finfo(float).tiny
        )
        averaging = scaled_entries(
            sparse.csr_array(indicators(problem.cell, len(self.expected_without_noise)).T), row_shares
        )
        cell_means = sparse.csr_array(averaging @ problem.design)[cell]
        return sparse.csr_array(
            (design - cell_means.multiply(share[:, None])).multiply(1 / (1 - share[:, None]))
        )

    def _by_cell(self, values: Floats) -> Floats:
        return sum_by(self.problem.cell, values, self.data.grid.n_cells)
