"""A trend's paths joined to its fitted years, so that a living cohort has one posterior."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
import pandas as pd
from scipy import sparse

from apcreg._parallel import one_thread
from apcreg._typing import Floats, Ints
from apcreg.forecasting.future._paths import FittedPast
from apcreg.forecasting.future._projection import N_DRAWS, SEED
from apcreg.inference._points import Points
from apcreg.models.trend._past import STEADY, PastRows
from apcreg.models.trend._paths import DRAWS_AT_ONCE, TrendPaths
from apcreg.solver.mixed._terms import Terms

# Draws of the errors of some past rows and of the future's, each as draws x rows.
_JointErrors = Callable[[np.random.Generator], tuple[Floats, Floats]]


class JoinedPaths(TrendPaths):
    _saved_as = "TrendPaths"

    def fitted_past(self, steady: bool) -> FittedPast:
        with one_thread():
            past = PastRows.of(self.fit, self.future, steady)
            shift = self._steady_shift() if steady else np.zeros(len(self.future.cell))
        joint = partial(self._joint_errors, past, steady)
        # Only the joint errors hold those of a reference.
        alone = partial(past.errors, self.fit, steady) if self.fit.data.reference is None else None
        return FittedPast(past.rows, shift, joint, STEADY if steady else "", alone)

    def _joint_errors(self, past: PastRows, steady: bool) -> Floats:
        """Past and future rows x draws, of which half mirror the others."""
        rng = np.random.default_rng(SEED)
        joint = np.empty((len(past.rows.cell) + len(self.future.cell), N_DRAWS), dtype=np.float32)
        with one_thread():
            draw = self._steady_errors(past.points) if steady else self._whole_errors(past.points)
            for block in np.hsplit(joint, N_DRAWS // (2 * DRAWS_AT_ONCE)):
                of_points, of_future = draw(rng)
                block[:] = np.vstack([past.shares @ of_points.T, of_future.T])
        return joint

    def _whole_errors(self, points: Points) -> _JointErrors:
        """Under the forecast's firmer prior, by which the past may err somewhat more than in the fit."""
        cell = points.cell
        sources = self.fit.error_sources(cell, self.fit.problem.columns.take(points.design, len(cell)))
        terms = self._terms(cell, sources.design, sources.factors)
        reference = self.fit.data.reference
        variance = sources.noise if reference is None else sources.noise + reference.variance

        def draw(rng: np.random.Generator) -> tuple[Floats, Floats]:
            past, later = self._errors(rng, DRAWS_AT_ONCE, terms)
            noise = np.sqrt(variance) * rng.standard_normal((len(past), len(variance)))
            past += noise[:, cell]
            with np.errstate(invalid="ignore"):
                later = self._with_readings(rng, np.vstack([later, -later])) - self.log_hazard
            return np.vstack([past, -past]), np.nan_to_num(later)

        return draw

    def _steady_errors(self, points: Points) -> _JointErrors:
        """The past errs as in the fit. The future goes on from the fit's last period, as its level does."""
        last = self._last_points
        of_last = self._steady_rows(last.cell, self._future_design)
        of_future = self._steady_rows(self.fit.problem.grid.n_cells + self.future.cell, self._future_design)
        designs = (
            None if points.design is None else sparse.csr_array(sparse.vstack([points.design, last.design]))
        )
        cells = np.append(points.cell, last.cell)
        both = Points(pd.RangeIndex(len(cells)), cells, designs)

        def draw(rng: np.random.Generator) -> tuple[Floats, Floats]:
            fitted = np.vstack(list(self.fit.errors(both, DRAWS_AT_ONCE, rng, steady=True)))
            past, start = np.hsplit(fitted, [len(points.cell)])
            at_last, later = self._errors(rng, DRAWS_AT_ONCE, of_last, of_future)
            later += start - at_last
            if (ending := self.ending) is not None:
                moves = of_future.times(ending.imitation) * self._error_factors
                moves -= of_last.times(ending.imitation)
                later -= (ending.draws(rng, len(past)) - ending.mean) @ moves
            if self.future.reference is not None:
                later += self.future.reference.errors(rng, len(later), steady=True)
            return np.vstack([past, -past]), np.vstack([later, -later])

        return draw

    @cached_property
    def _last_points(self) -> Points:
        """Each future row, moved back to the table's last period. Cells are sorted by age, then by period."""
        cell = np.searchsorted(self.fit.problem.grid.index["age"], self.future.age_index, side="right") - 1
        return Points(pd.RangeIndex(len(cell)), cell, self.future.design)

    def _steady_shift(self) -> Floats:
        """From the forecast to its steady part, whose level goes on from that of the fit's last period."""
        grid, future = self.fit.problem.grid, self.future
        departures = None if self.ending is None else self.ending.mean
        theta = self._theta(departures)[None]
        steady = self._steady_rows(grid.n_cells + future.cell, self._future_design)
        shift = (steady.times(theta) - self._later.times(theta))[0]
        if future.reference is not None:
            shift += future.reference.mean(steady=True) - future.reference.mean()
        if self.assumptions.last_change == "step" and departures is not None:
            shift -= self.if_lasting(departures)

        last = self._last_points
        fitted = self.fit.log_hazard(last, steady=True)
        if (reference := self.fit.data.reference) is not None:
            # The reference's own future is steady already, so only the ratio's level is carried on.
            fitted -= reference.to_steady[last.cell]
        own = self._steady_rows(last.cell, self._future_design).times(theta)[0]
        own += self._second_opinion(theta[0], np.full(len(last.cell), -1))
        return shift + np.where(np.isfinite(fitted), fitted - own, 0.0)

    def _steady_rows(self, cell: Ints, design: sparse.csr_array) -> Terms:
        trend = self._basis.terms(cell).muted(self.fit.specification.fluctuations)
        return trend.with_columns([self.fit.problem.covariates(design)]).padded_like(self._later)
