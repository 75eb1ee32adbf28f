"""The results of a penalized fit."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from apcreg._errors import DataError, is_number, plural
from apcreg._typing import Floats, Ints, Seed
from apcreg.graphics._layers import Layer
from apcreg.inference._notes import surface_ratio_name
from apcreg.inference._points import Points
from apcreg.inference._prediction import Prediction
from apcreg.models.common._model import Model, data_of, with_names
from apcreg.models.common._results import Outline, PoissonResults
from apcreg.models.lexis._bootstrap import Bootstrap, run_bootstrap
from apcreg.models.lexis._choice import path_member, redo
from apcreg.models.lexis._creases import crease_frame, find_creases
from apcreg.models.lexis._fit import LexisFit
from apcreg.models.lexis._ratios import level_ratios
from apcreg.models.lexis._regions import neighbour_ratios, region_frame
from apcreg.models.lexis._saving import fit_from_state, fit_state
from apcreg.models.strata._ratios import RatiosOfLevels
from apcreg.solver._estimate import NEGLIGIBLE, spread
from apcreg.solver._folds import Sample

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from statsmodels.iolib.summary import Summary


class LexisResults(PoissonResults, RatiosOfLevels):
    """A fitted hazard surface, as :meth:`LexisModel.fit` returns it."""

    _saved_as = "LexisResults"
    _mapped = ("ratio",)

    def __init__(self, model: Model, fit: LexisFit) -> None:
        self._model, self._fit, self._data = model, fit, fit.data

    @cached_property
    def model(self) -> Any:
        """A copy of the model, where statsmodels' tools find the names of this fit's parameters."""
        return with_names(self._model, self._names)

    @cached_property
    def _names(self) -> pd.Index:
        if self._fit.settings.has_regions:
            levels = [f"region[{k}]" for k in range(self._fit.estimate.size)]
        else:
            edges = [_as_text(self._data.grid.lower(axis)) for axis in self._data.grid.axes]
            levels = [f"cell[{', '.join(cell)}]" for cell in zip(*edges, strict=True)]
        return pd.Index([*self._fit.columns.names, *levels])

    @property
    def params(self) -> pd.Series:
        """The coefficients, then the log hazard of each region or cell with all covariates at 0."""
        estimate = self._fit.estimate
        beta = np.where(estimate.kept, estimate.beta, np.nan)
        if estimate.unidentified is not None:
            # An infinite coefficient has a sign only if no other coefficient runs off with it.
            on_levels, on_columns = (part[:, 0] for part in estimate.unidentified.separating)
            at_origin = on_levels - self._fit.columns.centre @ on_columns
            separated = estimate.separated_columns
            if np.abs(at_origin).max() < NEGLIGIBLE and not (separated & estimate.kept).any():
                beta[separated] = np.copysign(np.inf, on_columns[separated])
        return pd.Series(np.append(beta, estimate.eta + self._fit.origin_shift), index=self._names)

    @property
    def bse(self) -> pd.Series:
        """Standard errors of ``params``, given the regions or the penalty."""
        kept = self._fit.estimate.kept
        beta = np.where(kept, spread(self.scale * (self._fit.covariance.root**2).sum(axis=1), kept), np.nan)
        return pd.Series(np.sqrt(np.append(beta, self._fit.origin_variances())), index=self._names)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Limits for ``params`` in the columns 0 and 1. A region without events has an exact upper limit."""
        limits, upper = (
            super().conf_int(alpha),
            np.log(self._fit.empty_level_limits(alpha)) + self._fit.origin_shift,
        )
        rows = np.flatnonzero(~np.isnan(upper))
        limits.iloc[len(limits) - len(upper) + rows] = np.column_stack(
            [np.full(len(rows), -np.inf), upper[rows]]
        )
        return limits

    @property
    def edf(self) -> float:
        """Regions plus coefficients, or the effective number of parameters of a smooth fit."""
        return self._fit.estimate.edf

    @property
    def scale(self) -> float:
        """The variance of a count over its mean: 1 unless ``scale=`` was given."""
        return self._fit.scale

    @property
    def converged(self) -> bool:
        """Whether this fit converged, and every fit that its choice rests on."""
        return bool(self._fit.estimate.converged)

    @property
    def sample_size(self) -> float:
        """The n of BIC: as given, else people if the table came from records, else events."""
        return self._fit.scorer.sample_size

    @property
    def ebic(self) -> float:
        """``bic`` plus twice the log of the number of ways to choose as many cells as there are regions."""
        return self.bic + self._fit.scorer.ebic_term(self._fit.estimate)

    @property
    def criterion(self) -> str | None:
        """The criterion that chose kappa; None if kappa was fixed."""
        return self._fit.settings.criterion

    @property
    def kappa(self) -> float | dict[str, float]:
        """The penalty, by axis for REML. For MDL, that of the best member of the path before refinement."""
        kappa = self._fit.kappa.tolist()
        return kappa[0] if len(kappa) == 1 else dict(zip(self._data.grid.axes, kappa, strict=True))

    @property
    def n_regions(self) -> int | None:
        """The number of regions; None for a smooth fit."""
        return self._fit.estimate.size if self._fit.settings.has_regions else None

    @property
    def regions(self) -> pd.DataFrame | None:
        """A row a region; None for a smooth fit.

        It holds the range on each axis, ``cells``, ``events``, ``exposure``, and the mean fitted ``hazard``
        with 95% limits. With covariates there is also the region's ``ratio``, as in :meth:`to_frame`.
        """
        return (
            self._data.grid.worded(region_frame(self._fit, 0.05)) if self._fit.settings.has_regions else None
        )

    @property
    def creases(self) -> pd.DataFrame | None:
        """A row a crease of ``fit("l0", order=2)``, the largest first; None for other fits.

        ``kind`` is ``"age"``, ``"period"`` or ``"cohort"`` for a crease at one value of that time scale, and
        ``"other"`` for the rest. The ranges are those of the cells through whose centres it runs. The slope
        changes are those of the log hazard along each axis, in percent a year, as a mean along the crease.
        """
        if not self._fit.settings.has_creases:
            return None
        grid = self._data.grid
        return grid.worded(crease_frame(grid, find_creases(grid, self._fit.estimate)))

    @property
    def path(self) -> pd.DataFrame:
        """A row a kappa, with the size of its fit and the criteria.

        After REML's own search the rows scale the penalties of all axes together around the optimum, and
        ``kappa`` is their geometric mean.
        """
        path = self._fit.path
        columns = {"kappa": path.kappas[:, 0]}
        if path.kappas.shape[1] > 1:
            columns = {"kappa": path.kappas.prod(axis=1) ** (1 / path.kappas.shape[1])}
            columns |= {
                f"kappa_{axis}": x for axis, x in zip(self._data.grid.axes, path.kappas.T, strict=True)
            }
        return pd.DataFrame(columns | path.scores)

    def at(self, kappa: float | Mapping[str, float]) -> LexisResults:
        """One member of the path as a result, without the refinement of MDL.

        Parameters
        ----------
        kappa : float or dict
            A value in ``path["kappa"]``. Three significant digits are enough.
        """
        kappas = self.path["kappa"].to_numpy()
        if isinstance(kappa, Mapping) and set(kappa) == set(self._data.grid.axes):
            members = self._fit.path.kappas
            wanted = np.array([kappa[axis] for axis in self._data.grid.axes])
        elif is_number(kappa):
            members, wanted = kappas[:, None], np.array([kappa])
        else:
            raise DataError(f"at() takes a value of path['kappa']; got {kappa!r}.")
        distance = (np.abs(members - wanted) / np.maximum(members, 1e-300)).max(axis=1)
        nearest = int(np.argmin(distance))
        if not distance[nearest] <= 0.005:
            raise DataError(
                f"kappa={kappa} is not on the path, which runs from {kappas[0]:.4g} to {kappas[-1]:.4g}; the "
                f"nearest is {kappas[nearest]:.4g}. Use a value of path['kappa'], or fit(kappa={kappa})."
            )
        return LexisResults(self._model, path_member(self._fit, nearest))

    def rate_ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """The rate ratio of each pair of neighbouring regions, adjusted for any covariates.

        The limits and p-values are valid only for a fit with ``holdout=``: otherwise the same data drew the
        borders where the rates differ most.

        Returns
        -------
        DataFrame
            ``region``, ``reference``, ``ratio``, ``ratio_ci_lower``, ``ratio_ci_upper`` and ``pvalue``.
        """
        if not self._fit.settings.has_regions:
            raise DataError(
                "A smooth fit has no regions to compare. Use t_test() on its cells, or penalty='l0'."
            )
        return neighbour_ratios(self._fit, alpha)

    def bootstrap(self, n_resamples: int = 200, *, rng: Seed = None, n_jobs: int | None = None) -> Bootstrap:
        """Redo the fit, its selection included, on resampled data.

        People are resampled where the table came from records. Otherwise counts are drawn around those
        observed, with the variance of ``scale``.

        Parameters
        ----------
        n_resamples : int
        rng : int or Generator, optional
            The default is the seed 0.
        n_jobs : int, optional
            Workers, through joblib. They do not change the result.
        """
        return run_bootstrap(self._fit, data_of(self._model), self._mapped_hazard(), n_resamples, rng, n_jobs)

    def to_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The table's frame with ``hazard``, ``hazard_ci_lower``, ``hazard_ci_upper`` and any ``region``.

        With covariates, a cell's hazard is the average of its rows weighted by exposure, and ``ratio`` is the
        rate ratio of the surface alone against its mean. If the formula has a term in age, period or cohort,
        ``ratio`` is the fitted events over those expected under the formula alone. With a reference, that
        column is ``surface_ratio``, and ``ratio`` is the hazard over the reference's.
        """
        frame = super().to_frame(alpha)
        if self._fit.columns.names:
            frame[surface_ratio_name(self._data)] = self._surface_ratio()
        if self._fit.settings.has_regions:
            region = self._fit.level_of_cell
            frame["region"] = (
                region if region.min() >= 0 else pd.arrays.IntegerArray(region, region < 0, copy=True)
            )
        return frame

    def summary(self, alpha: float = 0.05, *, per: float | None = None, max_rows: int | None = 40) -> Summary:
        """The fit statistics, the covariates and the regions, as a statsmodels ``Summary``.

        Parameters
        ----------
        alpha : float
        per : float, optional
            The exposure that rates are shown per. The default suits the data.
        max_rows : int or None
            The most rows in one table. None shows all.
        """
        from apcreg.models.lexis._summary import summarize

        return summarize(self._fit, self, alpha, per, max_rows)

    def plot_path(self, criterion: str | None = None, *, ax: Axes | None = None) -> Axes:
        """Draw a criterion against kappa: the one that was used, or another column of :attr:`path`."""
        from apcreg.graphics._paths import plot_path

        kappa = self._fit.kappa
        chosen = float(kappa.prod() ** (1 / len(kappa)))
        return plot_path(self.path, criterion or self.criterion or "bic", chosen, self.criterion == "mdl", ax)

    @property
    def _region(self) -> Ints | None:
        """The region of each cell, if the regions were searched for."""
        settings = self._fit.settings
        return self._fit.level_of_cell if settings.has_regions and settings.power is not None else None

    def _caveat(self) -> str:
        if self._fit.settings.has_creases:
            return "These limits take the creases as known, so they are too narrow near them."
        if self._region is None:
            return ""
        return (
            "These limits take the hazard as constant within each region, so they are far too narrow, even "
            "with holdout=. For limits, use fit('l2', order=2)."
        )

    def _layer(self, what: str, per: float) -> Layer:
        if what == "ratio" and self._data.reference is None:
            layer = self._cell_layer(self._surface_ratio(), "Rate ratio of the surface", "ratio")
        else:
            layer = super()._layer(what, per)
        if not self._fit.settings.has_creases:
            return layer
        from apcreg.graphics._maps import draw_creases

        creases = find_creases(layer.grid, self._fit.estimate)
        lines = [(crease.cells, crease.kind != "other") for crease in creases]
        return layer._replace(overlay=partial(draw_creases, layer.grid, lines))

    def _outline(self) -> Outline:
        from apcreg.models.lexis._summary import outline

        return outline(self._fit, self)

    def _surface_ratio(self) -> Floats:
        level = self._fit.level_of_cell
        return np.where(level >= 0, np.exp(level_ratios(self._fit).log_ratio)[level], np.nan)

    def _log_hazard(self, points: Points) -> Floats:
        return self._fit.log_hazard(points)

    def _variance(self, points: Points, weights: Any = None) -> Floats:
        return self._fit.variance(points, weights)

    def _draws(self, points: Points, count: int, rng: np.random.Generator) -> Iterator[Floats]:
        return self._fit.draws(points, count, rng)

    def _prediction(self, points: Points) -> Prediction:
        se = np.sqrt(self._variance(points))
        return Prediction(points.index, self._log_hazard(points), se, partial(self._fit.zero_limits, points))

    def _covariance_times(self, vectors: Floats) -> Floats:
        on_columns, on_levels = np.split(vectors, [len(self._fit.estimate.beta)])
        return np.concatenate(self._fit.covariance_times(on_levels, on_columns)[::-1])

    def _refit_rates(self, sample: Sample) -> Floats:
        return np.exp(redo(self._fit, sample).row_log_hazard())

    def _describe(self) -> str:
        settings = self._fit.settings
        if settings.has_regions:
            size = plural(self._fit.estimate.size, "region")
        elif settings.has_creases:
            size = plural(len(find_creases(self._data.grid, self._fit.estimate)), "crease")
        else:
            size = f"{self.edf:,.1f} effective df"
        return f"{settings.describe()}{f' by {self.criterion.upper()}' if self.criterion else ''}, {size}"

    def _to_state(self) -> dict[str, Any]:
        return {"model": self._model, "fit": fit_state(self._fit)}

    @classmethod
    def _from_state(cls, state: Mapping[str, Any], namespace: Mapping[str, Any]) -> LexisResults:
        model = state["model"]
        return cls(model, fit_from_state(state["fit"], data_of(model)))


def _as_text(edges: Floats) -> list[str]:
    """Many cells share an edge, which is written only once."""
    distinct, place = np.unique(edges, return_inverse=True)
    return np.array([f"{edge:.10g}" for edge in distinct])[place].tolist()
