"""The posterior of a forecast: of its future alone, and of the table's years with it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from apcreg._memory import require_memory
from apcreg._parallel import one_thread
from apcreg._typing import Floats, Ints
from apcreg.forecasting.future._future import Future
from apcreg.forecasting.future._paths import LARGEST_LOG_HAZARD, FittedPast
from apcreg.forecasting.future._projection import N_DRAWS, SEED, Projection
from apcreg.inference._points import Points
from apcreg.inference._posterior import Hazards, Posterior, block_sizes, fingerprint_of
from apcreg.inference._sampled import KnownRows, SampledPosterior, rows_of
from apcreg.solver._poisson import rates

_NO_LIMITS = "This method of forecasting gives no limits."


class FuturePosterior(SampledPosterior):
    """Its sample is the draws behind the forecast's printed limits."""

    def __init__(self, future: Future, projection: Projection) -> None:
        self.future = future
        self.projection = projection
        self.caveat = _NO_LIMITS if projection.draws is None else ""
        self.known = KnownRows(
            future.grid,
            future.cell,
            future.covariates,
            future.person_years,
            projection.hazard,
            future.columns,
        )

    @property
    def is_forecast(self) -> bool:
        return True

    @property
    def fingerprint(self) -> int:
        history, paths = self.future.history, self.projection.paths
        if paths is not None and paths.joint is not None:
            return paths.joint
        return fingerprint_of(" ".join(self.projection.notes[:1]), history.events, history.exposure)

    def log_sample(self, rows: Ints) -> Floats | None:
        return None if self.projection.draws is None else self.projection.draws.T[rows]

    def draws(self, points: Points, count: int, rng: np.random.Generator) -> Iterator[Floats]:
        paths, offset = self.projection.paths, self.future.offset
        if paths is None:
            yield from super().draws(points, count, rng)
            return
        row = rows_of(points)
        for size in block_sizes(count, len(self.future.cell)):
            with one_thread():
                block = paths.draws(rng, size) + (0.0 if offset is None else offset)
            yield np.where(row >= 0, np.minimum(block, LARGEST_LOG_HAZARD)[:, row], np.nan)

    def lack_of_draws(self, count: int, available: int) -> str:
        if not available:
            return "This method of forecasting has no limits, and so no paths. Use 'trend' or 'lee-carter'."
        return (
            f"This forecast holds only {available:,} paths, as an earlier release saved it. Ask for no more, "
            "or make the forecast again."
        )

    def shown(self) -> Hazards:
        return self.rows()

    def with_past(self) -> Posterior:
        return self._whole

    def steady(self) -> Posterior:
        return self._steady

    @cached_property
    def _whole(self) -> Posterior:
        return _WithPast(self, steady=False)

    @cached_property
    def _steady(self) -> Posterior:
        return _WithPast(self, steady=True)


class _WithPast(SampledPosterior):
    """The rows of the past, then those of the future.

    The past is the method's own fit, whose errors are drawn jointly with the future's. Failing that it is
    the observed rates, whose errors are those of their counts.
    """

    def __init__(self, later: FuturePosterior, steady: bool) -> None:
        future, paths = later.future, later.projection.paths
        history = future.history
        self._later = later
        self._is_steady = steady
        self._fitted: FittedPast | None = None if paths is None else paths.fitted_past(steady)
        hazard = later.known.hazard
        if self._fitted is None:
            past, note = _observed_past(future)
        else:
            past, note = self._fitted.rows, self._fitted.note
            hazard = hazard * np.exp(self._fitted.future_shift)
        self._n_past = len(past.cell)
        self.caveat = " ".join(filter(None, [note, later.caveat]))

        n_past_periods = len(history.period_breaks) - 1
        grid = history.future_grid(np.append(history.period_breaks, future.grid.breaks["period"][1:]))
        age = np.append(past.grid.index["age"][past.cell], future.age_index)
        period = np.append(past.grid.index["period"][past.cell], n_past_periods + future.period_index)
        self.known = replace(
            later.known,
            grid=grid,
            cell=grid.lookup({"age": age, "period": period}),
            covariates=pd.concat([past.covariates, future.covariates], ignore_index=True),
            person_years=np.append(past.person_years, future.person_years),
            hazard=np.append(past.hazard, hazard),
        )

    @cached_property
    def exposure(self) -> Floats:
        """The future counts at every age that the table has seen, whatever population was given for it."""
        history = self._later.future.history
        seen = history.exposure.any(axis=1, keepdims=True)
        return np.hstack([history.exposure, np.repeat(seen, self._later.grid.shape[1], axis=1)]).ravel()

    @property
    def is_forecast(self) -> bool:
        return True

    @property
    def fingerprint(self) -> int:
        return self._later.fingerprint

    def lack_of_draws(self, count: int, available: int) -> str:
        return f"The past is drawn {available:,} times with the future."

    def log_sample(self, rows: Ints) -> Floats | None:
        is_past = rows < self._n_past
        if self._fitted is not None and (self._is_steady or is_past.any()):
            with np.errstate(divide="ignore"):
                centre = np.log(self.known.hazard[rows]).astype(np.float32)
            is_alone = is_past.all() and self._fitted.own_errors is not None
            errors = self._errors_of_past if is_alone else self._joint_errors
            return np.minimum(centre[:, None] + errors[rows], LARGEST_LOG_HAZARD)
        later = self._later.log_sample(rows[~is_past] - self._n_past)
        if later is None:
            return None
        sample = np.empty((len(rows), later.shape[1]), dtype=later.dtype)
        sample[~is_past] = later
        if is_past.any():
            sample[is_past] = self._observed_sample[rows[is_past]]
        return sample

    def _require_memory(self) -> None:
        require_memory(
            4.0 * N_DRAWS * len(self.known.cell),
            f"The limits of {len(self.known.cell):,} past and future hazards",
            "Fit fewer years, wider intervals or fewer covariate values.",
        )

    @cached_property
    def _joint_errors(self) -> Floats:
        assert self._fitted is not None
        self._require_memory()
        return self._fitted.errors()

    @cached_property
    def _errors_of_past(self) -> Floats:
        assert self._fitted is not None and self._fitted.own_errors is not None
        self._require_memory()
        return self._fitted.own_errors()

    @cached_property
    def _observed_sample(self) -> Floats:
        """Each count is drawn from the gamma distribution with its own mean and variance."""
        self._require_memory()
        history = self._later.future.history
        rng = np.random.default_rng([SEED, self.fingerprint])
        shape = (history.events.size, N_DRAWS)
        counts = rng.standard_gamma(history.events.reshape(-1, 1).astype(np.float32), shape, dtype=np.float32)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.log(counts / history.exposure.reshape(-1, 1).astype(np.float32))


def _observed_past(future: Future) -> tuple[KnownRows, str]:
    """And a note on it. The history is summed over covariates, so with them there is no past."""
    history = future.history
    grid = history.future_grid(history.period_breaks)
    if len(future.covariates.columns):
        rows = KnownRows(
            grid, np.zeros(0, dtype=np.intp), future.covariates.iloc[:0], np.zeros(0), np.zeros(0)
        )
        return rows, f"This saved forecast has no hazards before {history.end:g}. For them, make it again."
    cell, exposure = np.arange(grid.n_cells), history.exposure.ravel()
    rows = KnownRows(grid, cell, pd.DataFrame(index=cell), exposure, rates(history.events.ravel(), exposure))
    return rows, f"Any hazards before {history.end:g} are the observed rates."
