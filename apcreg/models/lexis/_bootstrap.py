"""A bootstrap that redoes the selection."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from apcreg._errors import ConvergenceWarning, DataError, check_count, check_fraction, warn
from apcreg._parallel import run_all
from apcreg._typing import Floats, Ints, Seed
from apcreg.inference._data import ModelData
from apcreg.inference._posterior import Posterior, fingerprint_of
from apcreg.inference._sampled import KnownRows, SampledPosterior
from apcreg.lexis._neighbours import neighbours
from apcreg.lexis._table import LexisTable, grid_of
from apcreg.measures._measures import Measures
from apcreg.models.lexis._choice import fit_surface
from apcreg.models.lexis._estimators import Estimator
from apcreg.models.lexis._fit import LexisFit
from apcreg.solver._folds import read_seed, resample
from apcreg.solver._graph import sum_by
from apcreg.solver._poisson import rates

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class _Resampled(SampledPosterior):
    caveat = ""

    def __init__(self, table: LexisTable, hazard: Floats, hazards: Floats) -> None:
        cell = np.arange(table.n_cells)
        self.known = KnownRows(grid_of(table), cell, pd.DataFrame(index=cell), table.exposure, hazard)
        self._events = table.events
        self._hazards = hazards

    @property
    def fingerprint(self) -> int:
        return fingerprint_of("bootstrap", self._events, self.exposure)

    def log_sample(self, rows: Ints) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(self._hazards.T[rows])

    def lack_of_draws(self, count: int, available: int) -> str:
        return f"This bootstrap has {available:,} resamples. For more, make it with n_resamples={count}."


class Bootstrap(Measures):
    """Refits on resampled data, as :meth:`LexisResults.bootstrap` returns them.

    Its life tables and other measures have percentile limits. Covariates are averaged within each cell.

    Attributes
    ----------
    hazards : ndarray
        A row a resample and a column a cell.
    n_regions : ndarray or None
        The number of regions in each resample; None for a smooth fit.
    """

    def __init__(self, table: LexisTable, hazard: Floats, hazards: Floats, labels: Ints | None) -> None:
        self._table, self._hazard, self.hazards, self._labels = table, hazard, hazards, labels
        self.n_regions = None if labels is None else labels.max(axis=1) + 1

    def to_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The table's frame with the fitted ``hazard``, and percentile limits at level 1 - ``alpha``."""
        tail = check_fraction("alpha", alpha) / 2
        limits, known = np.full((2, len(self._hazard)), np.nan), np.isfinite(self.hazards)
        for cells, quantile in (
            (known.any(axis=0) & ~known.all(axis=0), np.nanquantile),
            (known.all(axis=0), np.quantile),
        ):
            if cells.any():
                limits[:, cells] = quantile(self.hazards[:, cells], [tail, 1 - tail], axis=0)
        return (
            grid_of(self._table)
            .worded(self._table.to_frame())
            .assign(hazard=self._hazard, hazard_ci_lower=limits[0], hazard_ci_upper=limits[1])
        )

    def _posteriors(self) -> Mapping[Any, Posterior]:
        return {(): _Resampled(self._table, self._hazard, self.hazards)}

    def _shares(self) -> list[tuple[str, Ints, Ints, Floats]]:
        if self._labels is None:
            raise DataError("A smooth fit has no borders. Use to_frame() for its bands.")
        found, observed = [], self._labels[0] >= 0
        for axis in grid_of(self._table).axes:
            first, second = neighbours(grid_of(self._table), axis)
            first, second = (cells[observed[first] & observed[second]] for cells in (first, second))
            found.append(
                (axis, first, second, (self._labels[:, first] != self._labels[:, second]).mean(axis=0))
            )
        return found

    def borders(self) -> pd.DataFrame:
        """How often each border appears.

        Returns
        -------
        DataFrame
            A row for each pair of touching cells: the lower edges of the later cell, the ``axis`` on which
            the border lies at that edge, and the ``share`` of resamples that have it.
        """
        grid = grid_of(self._table)
        cells = grid.worded(grid.frame())
        parts = [
            cells.iloc[second].assign(axis=grid.word(axis), share=share)
            for axis, _, second, share in self._shares()
        ]
        return pd.concat(parts, ignore_index=True)

    def plot(self, *, plane: str | None = None, ax: Axes | None = None) -> Axes:
        """Map how often each border appears, in the table's plane or another."""
        from apcreg.graphics._maps import plot_border_shares

        first, second, share = (
            np.concatenate(parts) for parts in list(zip(*self._shares(), strict=True))[1:]
        )
        return plot_border_shares(
            grid_of(self._table), self._table.exposure > 0, first, second, share, plane, ax
        )

    def __repr__(self) -> str:
        regions = ""
        if self.n_regions is not None:
            least, median, most = np.quantile(self.n_regions, [0, 0.5, 1])
            regions = f"; {least:g} to {most:g} regions, median {median:g}"
        return f"<Bootstrap: {len(self.hazards):,} resamples of {grid_of(self._table).describe()}{regions}>"


def run_bootstrap(
    fit: LexisFit, data: ModelData, hazard: Floats, n_resamples: int, rng: Seed, n_jobs: int | None
) -> Bootstrap:
    seeds = np.random.SeedSequence(read_seed(rng)).spawn(check_count("n_resamples", n_resamples, 2))
    draws = run_all(partial(_draw, fit.estimator, data, fit.scale), seeds, n_jobs, "Bootstrap")
    hazards, labels, converged = map(np.array, zip(*draws, strict=True))
    if not converged.all():
        warn(
            f"{np.sum(~converged)} of {len(seeds)} refits did not converge. Raise maxiter.",
            ConvergenceWarning,
        )
    return Bootstrap(data.at_risk, hazard, hazards, labels if fit.settings.has_regions else None)


def _draw(
    estimator: Estimator, data: ModelData, scale: float, seed: np.random.SeedSequence
) -> tuple[Floats, Ints, bool]:
    sample = resample(data.sample, np.random.default_rng(seed), data.order, scale)
    fit = fit_surface(estimator, data.with_sample(sample))
    mean = data.mean(fit.row_log_hazard())
    hazard = rates(sum_by(data.cell, mean, data.grid.n_cells), data.at_risk.exposure)
    return hazard, fit.level_of_cell.astype(np.int32), fit.estimate.converged
