"""What every fit of one table offers, penalized or classical."""

from __future__ import annotations

import html
from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from apcreg._errors import DataError, FitWarning, check_choice, plural, warn
from apcreg._typing import Floats, Ints
from apcreg.graphics._layers import Layer
from apcreg.inference._data import ModelData
from apcreg.inference._notes import ratio_name
from apcreg.inference._offset import exposure_factor, values_by_row
from apcreg.inference._points import Points, find_points, new_frame, times_of
from apcreg.inference._posterior import Posterior
from apcreg.inference._prediction import Prediction, scaled
from apcreg.inference._rates import HasRates
from apcreg.inference._residuals import cell_residuals, deviance_residuals
from apcreg.inference._surface import Surface
from apcreg.lexis._grid import AXES
from apcreg.lexis._known_rates import KnownRates
from apcreg.measures._actual_expected import actual_expected_frame
from apcreg.measures._annual_change import annual_change_by_cell
from apcreg.measures._lines import doubt_later_times, each_line, hazard_along, survival_lines
from apcreg.measures._measures import Measures
from apcreg.measures.survival._fitted import SurvivalMeasures
from apcreg.models.common._parameters import Parameters
from apcreg.output._units import rate_unit, unit_label
from apcreg.saving._archive import Saveable
from apcreg.solver import _criteria, _poisson
from apcreg.solver._folds import Sample

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from statsmodels.iolib.summary import Summary


class Outline(NamedTuple):
    """One fit as a row in the tables of all strata."""

    title: str  # of the summary of all strata
    figures: dict[str, Any]  # columns of ``comparison`` that this kind of fit adds
    shown: dict[str, Any]  # columns of the summary, after the totals
    notes: list[str]


class PoissonResults(Parameters, Measures, SurvivalMeasures, Saveable, HasRates):
    """Fit statistics and predictions of a Poisson model for the rows of ``_data``.

    A kind of fit sets ``_data`` and ``model``, and supplies the abstract members. It may also override the
    private members that follow them, to add to the maps, the caveats and the tables of strata.
    """

    _mapped: ClassVar[tuple[str, ...]] = ()  # further choices of plot(what=), which _layer draws
    _data: ModelData
    model: Any

    @property
    @abstractmethod
    def edf(self) -> float:
        """The number of parameters, or its effective counterpart, the level included."""

    @property
    @abstractmethod
    def scale(self) -> float:
        """The variance of a count over its mean; 1 for Poisson counts."""

    @property
    @abstractmethod
    def converged(self) -> bool:
        """Whether the fit converged."""

    @abstractmethod
    def summary(self, alpha: float = 0.05, *, per: float | None = None) -> Summary: ...

    @abstractmethod
    def _log_hazard(self, points: Points) -> Floats:
        """NaN where the fit says nothing."""

    @abstractmethod
    def _variance(self, points: Points, weights: Any = None) -> Floats:
        """Variances of the log hazards, or of the sums of them that the rows of sparse ``weights`` give."""

    @abstractmethod
    def _draws(self, points: Points, count: int, rng: np.random.Generator) -> Iterator[Floats]:
        """Joint draws of the log hazards, in blocks of draws x points."""

    @abstractmethod
    def _refit_rates(self, sample: Sample) -> Floats:
        """The hazard of every row when the fit, with any selection, is redone on other counts."""

    @abstractmethod
    def _describe(self) -> str:
        """A few words on the kind of fit."""

    def _prediction(self, points: Points) -> Prediction:
        return Prediction(points.index, self._log_hazard(points), np.sqrt(self._variance(points)))

    def _caveat(self) -> str:
        """Why the limits may be too narrow, as a sentence; empty if they are not."""
        return ""

    @property
    def _region(self) -> Ints | None:
        """The region of each cell, if the regions were searched for."""
        return None

    def _layer(self, what: str, per: float) -> Layer:
        """What ``plot(what=)`` draws."""
        if what == "change":
            return self._cell_layer(
                annual_change_by_cell(self._surface_of_change), "Change, % a year", "change"
            )
        if what == "ratio":
            ratio = _poisson.rates(self._data.by_cell(self._mean), self._data.table.exposure)
            return self._cell_layer(ratio, "Hazard over the reference's", "ratio")
        return self._cell_layer(self._mapped_hazard() * per, f"{self._hazard_name} {unit_label(per)}", "log")

    @property
    def _hazard_name(self) -> str:
        return "Hazard" if self._data.patients is None else self._data.patients.hazard_name

    def _outline(self) -> Outline:
        return Outline("Results by Stratum", {}, {"edf": self.edf, "deviance": self.deviance}, [])

    def _forecast_strata(
        self, strata: Mapping[Any, Any], by: Sequence[Any], *span: Any, **options: Any
    ) -> Any:
        """One forecast from ``strata``, which are fits of this kind."""
        raise DataError("Only a trend forecasts. Fit a TrendModel, or call apcreg.forecast(table).")

    @property
    def _surface(self) -> Surface:
        surface = Surface(
            data=self._data,
            description=self._describe(),
            caveat=self._caveat(),
            converged=self.converged,
            regions=self._region,
            log_hazard=self._log_hazard,
            variance=self._variance,
            log_hazard_draws=self._draws,
            prediction=self._prediction,
            refit_rates=self._refit_rates,
            of_change=lambda: self._surface_of_change,
        )
        return surface.with_errors_of_reference()

    def _posteriors(self) -> Mapping[Any, Posterior]:
        return {(): self._surface}

    @property
    def _surface_of_change(self) -> Surface:
        """The surface whose slope in time is the annual change."""
        return self._surface

    def _known_rates(self) -> KnownRates:
        data = self._data
        if data.patients is not None and (data.grid.origin != "birth" or not data.patients.is_whole_hazard):
            raise DataError(
                "A fit to episodes gives no death rates by age. Fit a LexisTable, or read_rates()."
            )
        return self._surface.known_rates()

    @property
    def sample_size(self) -> float:
        """The n of BIC: people if the table came from records, else events."""
        return self._data.sample_size()[0]

    @cached_property
    def _mean(self) -> Floats:
        return self._data.mean(self._log_hazard(find_points(self._data, None, {})))

    @property
    def _whole_mean(self) -> Floats:
        """With the events of any background."""
        return self._mean + self._data.background_events

    def _by_row(self, values: Floats, name: str) -> pd.Series:
        return pd.Series(values, index=self._data.index, name=name, copy=True)

    @property
    def nobs(self) -> int:
        """The number of rows with exposure."""
        return int(self._data.observed.sum())

    @property
    def df_model(self) -> float:
        """``edf`` less one for the level, as in statsmodels."""
        return self.edf - 1

    @property
    def df_resid(self) -> float:
        """``nobs`` less ``edf``."""
        return self.nobs - self.edf

    @cached_property
    def llf(self) -> float:
        """The full Poisson log-likelihood, without any penalty. For episodes, that of the survival times."""
        return self._data.log_likelihood(self._mean)

    @cached_property
    def deviance(self) -> float:
        """The Poisson deviance, or that of the excess hazard."""
        return self._data.deviance(self._mean)

    @property
    def null_deviance(self) -> float:
        """The deviance of one constant hazard."""
        data = self._data
        level = data.likelihood.summed(np.zeros_like(data.cell), 1).best_log_hazards()
        return data.deviance(data.exposure * np.exp(level))

    @property
    def pearson_chi2(self) -> float:
        """The sum of squared Pearson residuals."""
        return float((self.resid_pearson**2).sum())

    @property
    def aic(self) -> float:
        """``-2 llf / scale + 2 edf``."""
        return _criteria.aic(self.llf, self.edf, self.scale)

    @property
    def bic(self) -> float:
        """``-2 llf / scale + edf log(sample_size)``."""
        return _criteria.bic(self.llf, self.edf, self.scale, self.sample_size)

    @property
    def fittedvalues(self) -> pd.Series:
        """Expected events, for each row of the data."""
        return self._by_row(self._whole_mean, "fitted")

    @property
    def resid_response(self) -> pd.Series:
        """The events less those expected; NaN for rows without exposure."""
        return self._by_row(
            np.where(self._data.observed, self._data.events - self._whole_mean, np.nan), "resid_response"
        )

    @property
    def resid(self) -> pd.Series:
        """The same as :attr:`resid_response`, as in statsmodels' count models."""
        return self.resid_response.rename("resid")

    @property
    def resid_pearson(self) -> pd.Series:
        """Pearson residuals; NaN for rows without exposure."""
        mean = self._whole_mean
        scaled = (self._data.events - mean) / np.sqrt(np.where(mean > 0, mean, 1.0))
        return self._by_row(np.where(self._data.observed, scaled, np.nan), "resid_pearson")

    @property
    def resid_deviance(self) -> pd.Series:
        """Deviance residuals; NaN for rows without exposure."""
        signed = deviance_residuals(self._data.events, self._whole_mean)
        return self._by_row(np.where(self._data.observed, signed, np.nan), "resid_deviance")

    def predict(
        self, exog: Any = None, *, exposure: Any = None, offset: Any = None, **values: Any
    ) -> pd.Series:
        """The hazard, in events per unit of exposure; NaN outside the table, with a warning past its end.

        Parameters
        ----------
        exog : DataFrame or dict, optional
            New rows, with any two of age, period and cohort and the formula's covariates. The default is
            the rows that were fitted.
        exposure, offset : float, array_like or str, optional
            Predict the number of events instead: the hazard times ``exposure * exp(offset)``. A string
            names a column of ``exog``. If the formula has a variable of either name, it is that variable.

            If the model has an offset beside its exposure, ``offset`` takes its place, so 0 gives the ratio.
            The default is its column in the new rows, or else the offset of the fitted rows like them.
        **values
            The same as keywords, which broadcast: ``predict(age=[30, 40], cohort=1950)``.
        """
        points, factor = self._new_rows(exog, values, exposure, offset)
        hazard = pd.Series(self._surface.at(points).hazard, index=points.index, name="hazard")
        return hazard if factor is None else (hazard * factor).rename("events")

    def get_prediction(
        self, exog: Any = None, *, exposure: Any = None, offset: Any = None, **values: Any
    ) -> Prediction:
        """Like :meth:`predict`, with standard errors and intervals for the mean."""
        points, factor = self._new_rows(exog, values, exposure, offset)
        prediction = self._surface.predicted(points)
        return prediction if factor is None else scaled(prediction, factor)

    def _new_rows(
        self, exog: Any, values: dict[str, Any], exposure: Any, offset: Any
    ) -> tuple[Points, Floats | None]:
        """The points to predict for, and what turns their hazards into events if that is asked for."""
        given = {"exposure": exposure, "offset": offset}
        amounts = {name: value for name, value in given.items() if value is not None}
        for name in set(amounts) & set(self._data.variables):
            values[name] = amounts.pop(name)
        points = find_points(self._data, exog, values)
        rows = pd.DataFrame(index=points.index) if exog is None else new_frame(exog, values)
        if (exog is not None or values) and (points.cell < 0).any():
            times = times_of(self._data.grid, new_frame(exog, values), self._data.columns, self._data.century)
            doubt_later_times(self._surface, times)
        if points.offset is not None and "offset" in amounts:
            points = points._replace(offset=values_by_row(rows, amounts.pop("offset"), "offset"))
        elif points.offset is not None and (exog is not None or values):
            _doubt_unknown_offsets(points.offset[points.cell >= 0])
        return points, exposure_factor(rows, **amounts) if amounts else None

    def _mapped_hazard(self) -> Floats:
        """The hazard of each cell with exposure, without the cost of its limits."""
        return _poisson.rates(self._data.by_cell(self._mean), self._data.at_risk.exposure)

    def to_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The table's frame with ``hazard``, ``hazard_ci_lower`` and ``hazard_ci_upper``.

        Where covariates vary within a cell, its hazard is their average weighted by exposure. A model with a
        reference also has ``ratio``, the hazard over the reference's, with its limits. One with an offset has
        ``offset_ratio`` likewise.
        """
        surfaces = {"hazard": self._surface}
        if self._data.hazard_offset is not None:
            surfaces[ratio_name(self._data)] = self._surface.without_offset()
        frame = self._data.grid.worded(self._data.at_risk.to_frame())
        if self._data.sample.excess is not None:
            frame["expected"] = self._data.by_cell(self._data.sample.excess.expected)
        for name, surface in surfaces.items():
            prediction = surface.cells().prediction()
            frame[name] = prediction.predicted_mean
            frame[f"{name}_ci_lower"], frame[f"{name}_ci_upper"] = prediction.conf_int(alpha).T
        return frame

    def actual_over_expected(
        self, by: str | Sequence[str] | None = None, *, width: float | None = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """The events against those that the reference expects: the standardized mortality ratio.

        Parameters
        ----------
        by : str or list of str, optional
            A row for each value of ``"age"``, ``"period"``, ``"cohort"`` or a covariate, instead of one.
        width : float, optional
            Join the intervals that start within one band of so many years, such as 60-64 for 5.
        alpha : float

        Returns
        -------
        DataFrame
            The lower edges, ``events`` and ``expected``; ``observed_ratio`` with exact Poisson limits; and
            the fitted ``ratio`` with its limits.
        """
        return actual_expected_frame(self._surface, by, width, alpha)

    def plot_actual_over_expected(
        self, by: str = "age", *, width: float | None = None, alpha: float = 0.05, ax: Axes | None = None
    ) -> Axes:
        """Draw :meth:`actual_over_expected` along the age, the period or the cohort."""
        return plot_ratios({"": self}, by, width, alpha, ax)

    def slice(self, *, alpha: float = 0.05, **where: Any) -> pd.DataFrame:
        """The hazard along one age, period or cohort, such as ``slice(cohort=1940)``.

        On triangles a value stands for the whole interval that holds it, and the two triangles of each step
        are averaged by exposure.

        Parameters
        ----------
        alpha : float
        **where
            One of ``age``, ``period`` and ``cohort``, and a value for each covariate.

        Returns
        -------
        DataFrame
            A row for each cell that the line crosses: ``start`` and ``end`` (ages; periods along an age),
            the midpoint's ``age``, ``period`` and ``cohort``, and the hazard with its limits.
        """
        grid = self._data.grid
        return grid.worded(hazard_along(self._surface, grid.by_axis(where), alpha))

    def plot(
        self,
        *,
        what: str = "hazard",
        plane: str | None = None,
        per: float | None = None,
        vmin: float | None = None,
        vmax: float | None = None,
        labels: bool = True,
        cmap: Any = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Map the fit on the Lexis diagram, with the borders of any regions. Unobserved cells stay blank.

        Parameters
        ----------
        what : {"hazard", "change", "ratio", "trend", "changes"}
            The hazard, or its :meth:`annual_change`. A :class:`LexisResults` also has ``"ratio"``, the rate
            ratio of the surface without the covariates' part. A :class:`TrendResults` also has ``"trend"``
            and ``"changes"``, which multiply to its hazard. With a reference, ``"ratio"`` is the hazard over
            the reference's, for both.
        plane : {"age-period", "age-cohort", "period-cohort"}, optional
            Cells keep their true shape in any plane. The default is the table's own.
        per : float, optional
            The exposure that rates are shown per.
        vmin, vmax : float, optional
            The ends of the colour scale, in the unit shown. With ``per``, they let several maps share one.
        labels : bool
            Whether to name the changes, or to number the regions as in the summary if there are at most 30.
            Where two labels would touch, the smaller one goes without.
        cmap : str or Colormap, optional
            Any of matplotlib's colour maps.
        ax : Axes, optional
        """
        from apcreg.graphics._maps import lexis_map

        layer = layer_of(self, what, rate_unit(self._data.at_risk, per))
        return lexis_map(layer, plane=plane, vmin=vmin, vmax=vmax, labels=labels, cmap=cmap, ax=ax)

    def _cell_layer(self, values: Floats, label: str, scale: str) -> Layer:
        values = np.where(self._data.table.exposure > 0, values, np.nan)
        return Layer(self._data.grid, values, label, scale, regions=self._region)

    def plot_slice(
        self, *, alpha: float = 0.05, per: float | None = None, ax: Axes | None = None, **where: Any
    ) -> Axes:
        """Draw :meth:`slice` with its interval. A list, as in ``age=[20, 40]``, draws several lines."""
        from apcreg.graphics._slices import plot_slices

        lines = each_line(self._data.grid.by_axis(where))
        frames = [(line, self.slice(alpha=alpha, **line)) for line in lines]
        unit = rate_unit(self._data.at_risk, per)
        return plot_slices(self._data.grid, frames, unit, f"{self._hazard_name} {unit_label(unit)}", ax)

    def plot_survival(
        self, *, start: float | None = None, alpha: float = 0.05, ax: Axes | None = None, **where: Any
    ) -> Axes:
        """Draw :meth:`survival` with its interval. A list, as in ``period=[1950, 2000]``, draws several.

        The default is the first, middle and last period, or cohort of an age-cohort table.
        """
        from apcreg.graphics._slices import plot_survival

        lines = survival_lines(self._surface, self._data.grid.by_axis(where))
        frames = [(line, self.survival(start=start, alpha=alpha, **line)) for line in lines]
        return plot_survival(self._data.grid, frames, ax)

    def plot_perspective(
        self,
        *,
        plane: str | None = None,
        per: float | None = None,
        log: bool = True,
        cmap: Any = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw the hazard as a surface in three dimensions. Turn it with ``ax.view_init()``.

        Parameters
        ----------
        plane, per, cmap : optional
            As in :meth:`plot`.
        log : bool
            Whether the height is on a log scale.
        ax : Axes, optional
            Made with ``projection="3d"``.
        """
        from apcreg.graphics._perspective import plot_perspective

        layer = self._layer("hazard", rate_unit(self._data.at_risk, per))
        return plot_perspective(layer, plane, log, cmap, ax)

    def plot_residuals(
        self, *, plane: str | None = None, cmap: Any = None, ax: Axes | None = None, **covariates: Any
    ) -> Axes:
        """Map the deviance residual of each cell, in the table's plane or another.

        Where covariates split a cell into rows, whose errors can cancel, the cell shows their joint misfit
        if that is larger, with the sign of the worst row. A keyword such as ``sex="F"`` maps some rows only.
        Of episodes, a cell shows the residual of its total.
        """
        from apcreg.graphics._maps import lexis_map

        residuals, has_rows = cell_residuals(self._data, self._whole_mean, self.scale, covariates)
        note = "The rows of each cell count jointly, with the sign of the worst." if has_rows else ""
        layer = Layer(self._data.grid, residuals, "Deviance residual", "residual", note=note)
        return lexis_map(layer, plane=plane, cmap=cmap, ax=ax)

    def __repr__(self) -> str:
        state = "" if self.converged else ", NOT CONVERGED"
        fit = f"deviance {self.deviance:,.1f} on {round(self.df_resid, 1):,g} df"
        return f"<{type(self).__name__}: {self._describe()}; {self._data.grid.describe()}; {fit}{state}>"

    def _repr_html_(self) -> str:
        return (
            f"{self.summary().tables[0].as_html()}<p>{html.escape('More in summary() and to_frame().')}</p>"
        )


def _doubt_unknown_offsets(offsets: Floats) -> None:
    if unknown := int(np.isnan(offsets).sum()):
        warn(
            f"The offset is not known for {plural(unknown, 'row')}, whose prediction is NaN. Give it with "
            "offset=, or pass offset=0 for the hazard over exp(offset).",
            FitWarning,
        )


def plot_ratios(
    fits: Mapping[str, PoissonResults], by: str, width: float | None, alpha: float, ax: Axes | None
) -> Axes:
    """Actual over expected events, for each fit under its name."""
    from apcreg.graphics._actual_expected import plot_actual_expected

    check_choice("by", by, AXES)
    frames = {name: fit.actual_over_expected(by, width=width, alpha=alpha) for name, fit in fits.items()}
    return plot_actual_expected(next(iter(fits.values()))._data.grid, by, frames, ax)


def surface_of(results: PoissonResults) -> Surface:
    """The data, log hazards and covariance of any fit, for the rest of the package."""
    return results._surface


def layer_of(results: PoissonResults, what: str, per: float) -> Layer:
    of_reference = [] if results._data.reference is None else ["ratio"]
    check_choice("what", what, dict.fromkeys(["hazard", "change", *of_reference, *results._mapped]))
    return results._layer(what, per)


def outline_of(results: PoissonResults) -> Outline:
    return results._outline()


def forecast_strata(
    strata: Mapping[Any, PoissonResults], by: Sequence[Any], *span: Any, **options: Any
) -> Any:
    first = next(iter(strata.values()))
    return first._forecast_strata(strata, by, *span, **options)


def surface_of_change(results: PoissonResults) -> Surface:
    return results._surface_of_change
