"""The hazards of a fitted trend, and their covariance.

A cell's true log hazard is eta + e: the components and changes, and its own noise e, of variance a. Given eta
and the cell's y events, of which mu were expected, the best estimate of exp(e) is (1 + a y) / (1 + a mu). The
cell's own count thus has the share k = a mu / (1 + a mu) in its hazard, whose log has the variance
(1 - k)^2 var(eta) + (1 - k) a.

The noise is estimated against all the rows of a cell. So a row with the covariates x, in a cell whose rows
have the mean m, errs by (1 - k) times the error of the components and changes, plus (x - k m)' times that of
beta.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from apcreg._parallel import one_thread, progress
from apcreg._typing import Floats, Ints
from apcreg.inference._data import ModelData
from apcreg.inference._points import Points
from apcreg.inference._posterior import block_sizes
from apcreg.models.trend._departures import FoundChange, Location, with_departures
from apcreg.models.trend._estimate import TrendEstimate
from apcreg.models.trend._grades import graded_afresh
from apcreg.models.trend._knots import indicators
from apcreg.models.trend._problem import COVARIATES, Problem
from apcreg.models.trend._specification import TrendSpecification
from apcreg.solver._graph import sum_by
from apcreg.solver._likelihood import Likelihood
from apcreg.solver.mixed._information import Information
from apcreg.solver.mixed._prior import Prior
from apcreg.solver.mixed._reml import MixedFit, Shortcuts, fit_variances, solve_at
from apcreg.solver.mixed._terms import Terms, scaled_entries, scaled_rows


class TrendSolution(NamedTuple):
    """With these the hazards need no solve, and their limits only a factorization."""

    coefficients: dict[str, Floats]  # by block
    weights: Floats  # of IRLS, at those of the model's rows that stand for a summed row


class ErrorSources(NamedTuple):
    """How the log hazards of some rows err."""

    factors: Floats  # 1 - k of each row, which multiplies the errors of the components and changes
    design: sparse.csr_array  # x - k m, which multiplies those of beta
    noise: Floats  # the variance that each cell of the table adds


class TrendFit:
    """The coefficients at an estimate's variances and changes. They are solved for unless they are given."""

    def __init__(self, data: ModelData, estimate: TrendEstimate, given: TrendSolution | None = None) -> None:
        self.data = data
        self.estimate = estimate
        self.departures = estimate.departures
        self.noise = float(estimate.variances[-1])
        self._given = given

    def __reduce__(self) -> tuple[Any, ...]:
        # A worker builds the factor again sooner than it could be sent.
        return TrendFit, (self.data, self.estimate, self._given)

    @cached_property
    def problem(self) -> Problem:
        with one_thread():
            return Problem(self.data, self.estimate.columns, self.estimate.request.specification)

    @cached_property
    def specification(self) -> TrendSpecification:
        """With a component for each of the estimate's variances."""
        return self.problem.specification_with(self.departures)

    @cached_property
    def terms(self) -> Terms:
        """Of the problem's rows."""
        return self.problem.own_terms(self.departures)

    @cached_property
    def _solved(self) -> tuple[Information, Floats]:
        log_hazard = self.estimate.log_hazard[self.problem.example]
        with one_thread():
            return solve_at(self.terms, self.problem.likelihood, log_hazard, self.estimate.variances)

    @cached_property
    def information(self) -> Information:
        if self._given is None:
            return self._solved[0]
        with one_thread():
            prior = Prior(self.terms, self.estimate.variances[:-1])
            return Information(prior, self._given.weights[self.problem.example])

    @cached_property
    def theta(self) -> Floats:
        if self._given is None:
            return self._solved[1]
        theta = np.zeros(self.terms.size)
        for name, places in self.terms.blocks.items():
            theta[places] = self._given.coefficients[name]
        return theta

    @property
    def solution(self) -> TrendSolution:
        if self._given is not None:
            return self._given
        weights = np.zeros(len(self.data.cell))
        weights[self.problem.example] = self.information.weights
        return TrendSolution({name: self.coefficients(name) for name in self.terms.blocks}, weights)

    def coefficients(self, block: str) -> Floats:
        return self.theta[self.terms.blocks[block]]

    @cached_property
    def cell_location(self) -> Location:
        return self.problem.location(np.arange(self.data.grid.n_cells))

    @cached_property
    def cell_designs(self) -> list[sparse.csr_array]:
        """Of each departure, as cells x its coefficients."""
        return [departure.design(self.cell_location) for departure in self.departures]

    @cached_property
    def is_clear(self) -> dict[str, bool]:
        """Of each change that was found, by its block."""
        saved = {own.block: own.is_clear for own in self.departures if isinstance(own, FoundChange)}
        if None not in saved.values():
            return {block: bool(grade) for block, grade in saved.items()}
        with one_thread():
            firm = self.refitted(self.terms, self.problem.likelihood)
            return graded_afresh(self.departures, self.problem, firm)

    def refitted(self, terms: Terms, likelihood: Likelihood) -> MixedFit:
        """The variances under the firm prior, which any statement about unseen years needs."""
        log_hazard = self.estimate.log_hazard[self.problem.example]
        prior = self.specification.firm_prior()
        shortcuts = Shortcuts(terms) if self.specification.refits_with_shortcuts else None
        return fit_variances(
            terms, likelihood, prior, log_hazard, self.estimate.firm_variances, shortcuts=shortcuts
        )

    @cached_property
    def _row_means(self) -> Floats:
        """The events expected in the problem's rows, without the noise."""
        return self.problem.likelihood.mean(self.terms.times(self.theta[None])[0])

    @cached_property
    def expected_without_noise(self) -> Floats:
        return self._by_cell(self._row_means)

    @cached_property
    def caused_events(self) -> Floats:
        """The events of each cell, less those that any background expects."""
        return self.data.by_cell(self.data.events - self.data.background_events)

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
        likely = self.specification.likely_noise
        candidates = (likely * np.linspace(0, 4, 400)) ** 2
        log_density = -information * (candidates - self.noise) ** 2 / 2 - candidates / likely**2 / 2
        mean = np.average(candidates, weights=np.exp(log_density - log_density.max()))
        left = 1 - self._own_share
        return left * self.noise + left**2 * max(mean - self.noise, 0.0)

    @cached_property
    def _log_noise(self) -> Floats:
        events = self._by_cell(self.problem.likelihood.events)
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
        of_cells = self._steady_log_hazard if steady else self._plain_log_hazard
        values[inside] = of_cells[cell] + self.problem.covariates(design).design @ self.coefficients(
            COVARIATES
        )
        values[inside] += self.problem.identified.log_rates(np.zeros_like(cell), design)
        if not steady:
            values[inside] += self._log_noise[cell]
        elif self.data.reference is not None:
            values[inside] += self.data.reference.to_steady[cell]
        return values

    @cached_property
    def _plain_log_hazard(self) -> Floats:
        """Of each cell, without covariates and noise."""
        return self._terms_at(*self._all_cells(), steady=False).times(self.theta[None])[0]

    @cached_property
    def _steady_log_hazard(self) -> Floats:
        return self._terms_at(*self._all_cells(), steady=True).times(self.theta[None])[0]

    def _all_cells(self) -> tuple[Ints, sparse.csr_array]:
        n_cells = self.data.grid.n_cells
        return np.arange(n_cells), sparse.csr_array((n_cells, len(self.problem.columns.names)))

    @cached_property
    def _error_terms_of_cells(self) -> tuple[Terms, Floats]:
        return self._error_terms(*self._all_cells(), steady=False)

    def variance(self, points: Points, weights: Any = None, steady: bool = False) -> Floats:
        """Of the log hazards, or of the sums of them that the rows of ``weights`` give."""
        inside, cell, design = self._rows_of(points)
        with one_thread(), progress("Limits"):
            if weights is not None:
                return self._variance_of_sums(sparse.csr_array(weights)[:, inside], cell, design, steady)
            terms, noise = self._error_terms(cell, design, steady)
            is_known = np.isfinite(self.problem.identified.log_rates(np.zeros_like(cell), design))
            variances = np.full(len(points.cell), np.nan)
            variances[inside] = np.where(is_known, self.information.variances(terms) + noise[cell], np.nan)
            return variances

    def _variance_of_sums(self, weights: Any, cell: Ints, design: sparse.csr_array, steady: bool) -> Floats:
        on_cells = sparse.csr_array(weights @ indicators(cell, self.data.grid.n_cells))
        if steady or self.problem.columns.names:
            terms, noise = self._error_terms(cell, design, steady)
        else:
            # Life tables ask line by line, and making terms would take most of their time.
            (terms, noise), weights = self._error_terms_of_cells, on_cells.sorted_indices()
        of_terms = self.information.variances_of_sums(terms, sparse.csr_array(weights))
        return of_terms + on_cells.multiply(on_cells) @ noise

    def draws(
        self, points: Points, count: int, rng: np.random.Generator, steady: bool = False
    ) -> Iterator[Floats]:
        """Of the log hazards, in blocks of draws x points."""
        mean = self.log_hazard(points, steady)
        return (mean + block for block in self.errors(points, count, rng, steady))

    def errors(self, points: Points, count: int, rng: np.random.Generator, steady: bool) -> Iterator[Floats]:
        inside, cell, design = self._rows_of(points)
        terms, noise = self._error_terms(cell, design, steady)
        for size in block_sizes(count, max(len(points.cell), len(noise), terms.size)):
            with one_thread():
                errors = terms.times(self.information.draws(rng, size, 0))
            errors += (np.sqrt(noise) * rng.standard_normal((size, len(noise))))[:, cell]
            block = np.zeros((size, len(points.cell)))
            block[:, inside] = errors
            yield block

    def error_sources(self, cell: Ints, design: sparse.csr_array) -> ErrorSources:
        share = self._own_share[cell]
        return ErrorSources(
            1 - share, design - scaled_rows(self._mean_covariates[cell], share), self._noise_variance
        )

    def _error_terms(self, cell: Ints, design: sparse.csr_array, steady: bool) -> tuple[Terms, Floats]:
        """What takes the errors of theta to those of some rows, and the variance that each cell adds."""
        if steady:
            return self._terms_at(cell, design, steady), np.zeros(self.data.grid.n_cells)
        sources = self.error_sources(cell, design)
        return self._terms_at(cell, sources.design, steady, sources.factors), sources.noise

    def _rows_of(self, points: Points) -> tuple[Ints, Ints, sparse.csr_array]:
        """The points that lie in the table, with their cells and covariates."""
        inside = np.flatnonzero(points.cell >= 0)
        design = self.problem.columns.take(points.design, len(points.cell))[inside]
        return inside, points.cell[inside], design

    def _terms_at(
        self, cell: Ints, design: sparse.csr_array, steady: bool, factors: Floats | None = None
    ) -> Terms:
        """The terms of any rows. ``factors`` multiply all but the covariates."""
        problem = self.problem
        terms = problem.basis.terms(cell)
        if factors is not None:
            terms = terms.scaled(factors)
        if steady:
            terms = terms.muted(self.specification.fluctuations)
            factors = np.zeros(len(cell))
        terms = terms.with_columns([problem.covariates(design)])
        if not self.departures:
            return terms
        precision = self.specification.level_precision
        return with_departures(terms, self.departures, problem.location(cell), precision, factors)

    @cached_property
    def _mean_covariates(self) -> sparse.csr_array:
        """m of each cell, in which the rows count by their expected events."""
        problem = self.problem
        totals = np.maximum(self.expected_without_noise[problem.cell], np.finfo(float).tiny)
        in_cell = sparse.csr_array(indicators(problem.cell, self.data.grid.n_cells).T)
        return sparse.csr_array(scaled_entries(in_cell, self._row_means / totals) @ problem.design)

    def _by_cell(self, values: Floats) -> Floats:
        return sum_by(self.problem.cell, values, self.data.grid.n_cells)
