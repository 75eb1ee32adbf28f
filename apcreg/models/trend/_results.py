"""The results of a trend."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from apcreg._errors import DataError, check_count, plural
from apcreg._parallel import check_jobs
from apcreg._typing import Floats
from apcreg.forecasting.future._long_term import CONVERGENCE, TAPER, LongTerm
from apcreg.forecasting.results._forecast import Forecast
from apcreg.forecasting.results._make import ForecastSource, make_forecast
from apcreg.graphics._layers import Layer, Mark
from apcreg.inference._points import Points, find_points
from apcreg.inference._surface import Surface
from apcreg.models.common._model import Model, data_of, with_names
from apcreg.models.common._results import Outline, PoissonResults
from apcreg.models.strata._ratios import RatiosOfLevels
from apcreg.models.trend._changes import Event, change_frame, events_of, profile_frame, widening_of
from apcreg.models.trend._estimate import estimate_trend
from apcreg.models.trend._excess import excess_frame
from apcreg.models.trend._findings import describe, finding, short_label
from apcreg.models.trend._fit import TrendFit
from apcreg.models.trend._following import Follower
from apcreg.models.trend._notes import LIMITS_OF_CHANGES, pandemic_notes, summary_notes
from apcreg.models.trend._past import STEADY
from apcreg.models.trend._paths import Assumptions
from apcreg.models.trend._problem import COVARIATES
from apcreg.models.trend._projection import trend_source
from apcreg.models.trend._saving import fit_from_state, fit_state
from apcreg.output._noted import with_notes
from apcreg.output._units import unit_label
from apcreg.solver._folds import Sample

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from statsmodels.iolib.summary import Summary

# On the map of the hazard, more labels than this would hide it.
_LABELS_ON_THE_HAZARD = 5


class TrendResults(PoissonResults, RatiosOfLevels):
    """A fitted trend with its changes, as :meth:`TrendModel.fit` returns it.

    Its :meth:`plot` also takes ``what="trend"``, the hazard without the changes, and ``what="changes"``.
    """

    _saved_as = "TrendResults"
    _mapped = ("trend", "changes")

    def __init__(self, model: Model, fit: TrendFit) -> None:
        self._model = model
        self._data = data_of(model)
        self._fit = fit

    @cached_property
    def model(self) -> Any:
        """A copy of the model, where statsmodels' tools find the names of this fit's parameters."""
        return with_names(self._model, self._names)

    @cached_property
    def _events(self) -> list[Event]:
        return events_of(self._fit)

    @property
    def changes(self) -> pd.DataFrame:
        """A row a change: those that are known or clear first, and within those the largest absolute excess.

        ``kind`` is ``"shock"`` (a few years), ``"step"`` (from one year on) or ``"cohort"``. The ranges of
        age, period and cohort are half-open, and a cohort is period minus age on lower edges. ``ratio`` is
        the events in the change's cells over those that they would have had without it, with 95% limits, and
        ``excess_events`` is the difference, with limits too. Within its ages a change may be uneven: see
        :meth:`profile`. For a known step, ``ratio`` is the full effect.

        ``evidence`` is ``"known"`` for a declared event or the pandemic, and ``"clear"`` or ``"possible"``
        for a change that was found. ``name`` is a known event's, or else empty.
        """
        frame = change_frame(self._events, 0.05)
        if self._data.patients is not None:
            frame = frame.drop(columns=["cohort_start", "cohort_end"])
        return self._fit.problem.grid.worded(frame)

    @property
    def findings(self) -> list[str]:
        """Each row of :attr:`changes` as a sentence."""
        return [finding(self._fit, event, 0.05) for event in self._events]

    @property
    def components(self) -> pd.DataFrame:
        """A row for each part of the trend: its standard deviation ``sd`` and its effective df, ``edf``.

        On the log scale, ``sd`` is that of a slope a year (slope, line), of a year's move (walk; for the
        curve, the slope's), or of a single year's or cell's departure (independent, infancy, noise).
        """
        estimate = self._fit.estimate
        columns = {"sd": np.sqrt(estimate.variances), "edf": estimate.effective_df}
        return pd.DataFrame(columns, index=pd.Index(self._fit.specification.names, name="component"))

    @property
    def _names(self) -> list[str]:
        return [*self._fit.estimate.columns.names, *(f"change[{k}]" for k in range(len(self._events)))]

    @property
    def params(self) -> pd.Series:
        """The formula's coefficients, then the log ratio of each change."""
        kept = self._fit.problem.kept
        beta = np.full(len(kept), np.nan)
        beta[kept] = self._fit.coefficients(COVARIATES)
        return pd.Series(np.append(beta, [event.log_ratio for event in self._events]), index=self._names)

    @property
    def bse(self) -> pd.Series:
        """Standard errors of ``params``, given the variances and the places of the changes."""
        errors = np.sqrt((self._whitened_params**2).sum(axis=1))
        return pd.Series(errors, index=self._names).where(self.params.notna())

    @cached_property
    def _whitened_params(self) -> Floats:
        """Rows whose inner products are the covariance of ``params``."""
        fit = self._fit
        kept = fit.problem.kept
        gradients = np.zeros((len(self._names), len(fit.theta)))
        gradients[np.flatnonzero(kept), fit.terms.blocks[COVARIATES]] = 1.0
        for row, event in enumerate(self._events, len(kept)):
            gradients[row, event.columns] = event.gradient * widening_of(event.departure)
        return fit.information.whiten(gradients)

    @property
    def edf(self) -> float:
        """The effective number of parameters, with those of the changes and of the cells' own noise."""
        return self._fit.edf

    @property
    def scale(self) -> float:
        """1, as the noise of each cell is part of its hazard."""
        return 1.0

    @property
    def converged(self) -> bool:
        """Whether REML converged."""
        return self._fit.estimate.converged

    def to_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The table's frame with ``hazard``, ``hazard_ci_lower``, ``hazard_ci_upper`` and ``trend``.

        ``hazard`` is the best estimate of each cell's true hazard, and ``trend`` is that without the changes.
        Where covariates vary within a cell, both are their average weighted by exposure.
        """
        frame = super().to_frame(alpha)
        return frame.assign(trend=frame["hazard"] / self._change_ratio())

    def excess(
        self, period: Any, *, ages: Any = None, by: str | None = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """The events of some periods against those expected by the trend, fitted again without those periods.

        Expected events include the changes of cohorts and the steps that began earlier, but no shock.

        Parameters
        ----------
        period : (start, end) or float
            ``(2020, 2023)`` for 2020 to 2022, or a year for the period that holds it.
        ages : (low, high), optional
            Count only these ages.
        by : {"period", "age"}, optional
            A row for each, instead of one for all.
        alpha : float

        Returns
        -------
        DataFrame
            ``events``, ``expected``, ``excess``, ``excess_ci_lower`` and ``excess_ci_upper``. The limits
            allow for the error of the trend, for the usual yearly fluctuation and for chance.
        """
        self._refuse_episodes("excess()", "Declare the years with known=, and see changes.")
        return excess_frame(self._fit, period, ages, by, alpha)

    def profile(self, change: int = 0, alpha: float = 0.05) -> pd.DataFrame:
        """One change by age.

        Parameters
        ----------
        change : int
            A row of :attr:`changes`.
        alpha : float

        Returns
        -------
        DataFrame
            ``age_start`` and ``age_end``; the ``events`` in the change's years or cohorts, and those
            ``expected`` without it; and the fitted ``ratio`` with its limits.
        """
        frame = profile_frame(self._fit, self._event(change), alpha)
        return with_notes(self._data.grid.worded(frame), LIMITS_OF_CHANGES)

    def plot_profile(self, change: int = 0, *, alpha: float = 0.05, ax: Axes | None = None) -> Axes:
        """Draw :meth:`profile`: the fitted ratio by age with its limits, over the observed ratios."""
        from apcreg.graphics._profiles import plot_profile

        title = describe(self._fit, self._event(change))
        frame = with_notes(profile_frame(self._fit, self._event(change), alpha), LIMITS_OF_CHANGES)
        return plot_profile(self._data.grid, frame, title[0].upper() + title[1:], ax)

    def forecast(
        self,
        until: float | None = None,
        exposure: Any = None,
        *,
        last_change: str = "either",
        blend: bool = True,
        long_term_rate: float | None = None,
        convergence: float = CONVERGENCE,
        taper: tuple[float, float] | None = TAPER,
        n_jobs: int | None = None,
    ) -> Forecast:
        """Forecast the hazards and, given future person-years, the events. Steps persist and shocks do not.

        Parameters
        ----------
        until : float, optional
            Where the last period ends: 2040 forecasts up to and including 2039. The default is the end of
            ``exposure``, or else ten years on.
        exposure : DataFrame, str or Path, optional
            Future person-years: a frame with ``age``, ``period``, ``exposure`` and any covariates or ``by``
            columns, or a population file. Without it, covariates stay as in the last period.
        last_change : {"either", "shock", "step"}
            What a change is taken for if the table ends in it. With ``"either"`` the forecast takes it for a
            shock that is over, and the limits also allow for its lasting.
        blend : bool
            Whether to blend the trend with each age's long-run line and with constant rates, as far as their
            record on this table deserves. False gives the trend's own forecast.
        long_term_rate : float, optional
            The yearly fall of the hazard in the long run: 0.015 for 1.5%. Each age's fall moves evenly to it.
        convergence : float
            The years that this takes.
        taper : (low, high) or None
            The ages over which the long-term rate fades to 0.
        n_jobs : int, optional
            Workers for the strata, through joblib.
        """
        return self._forecast_strata(
            {(): self},
            (),
            until,
            exposure,
            last_change=last_change,
            blend=blend,
            long_term_rate=long_term_rate,
            convergence=convergence,
            taper=taper,
            n_jobs=n_jobs,
        )

    def summary(self, alpha: float = 0.05, *, per: float | None = None, max_rows: int | None = 40) -> Summary:
        """The changes in words, the fit statistics and the covariates, as a statsmodels ``Summary``.

        Parameters
        ----------
        alpha : float
        per : float, optional
            The exposure that rates are shown per. The default suits the data.
        max_rows : int or None
            The most rows in one table. None shows all.
        """
        from apcreg.models.trend._summary import summarize

        return summarize(self._fit, self._events, self, alpha, per, max_rows)

    @property
    def _pandemic_notes(self) -> list[str]:
        return pandemic_notes(self._fit, self._events)

    def _event(self, change: int) -> Event:
        if check_count("change", change, 0) >= len(self._events):
            found = plural(len(self._events), "change")
            raise DataError(f"There is no change {change}: the fit has {found}. Give a row of `changes`.")
        return self._events[change]

    def _refuse_episodes(self, method: str, remedy: str) -> None:
        if self._data.patients is not None:
            raise DataError(f"{method} is for tables of rates, not for episodes. {remedy}")

    def _change_ratio(self) -> Floats:
        return np.exp(sum((event.by_cell for event in self._events), np.zeros(self._data.grid.n_cells)))

    def _forecast_strata(
        self,
        strata: Mapping[Any, TrendResults],
        by: Sequence[Any],
        until: float | None = None,
        exposure: Any = None,
        *,
        last_change: str = "either",
        blend: bool = True,
        long_term_rate: float | None = None,
        convergence: float = CONVERGENCE,
        taper: tuple[float, float] | None = TAPER,
        n_jobs: int | None = None,
        unfitted: Mapping[Any, Any] | None = None,
    ) -> Forecast:
        self._refuse_episodes(
            "forecast()",
            "Give split() breaks of year= that go on past the data, and see net_survival(by='year').",
        )
        assumptions = Assumptions.of(last_change, blend)
        long_term = LongTerm.of(long_term_rate, convergence, taper)
        check_jobs(n_jobs)
        sources = self._forecast_sources(strata, assumptions)
        # Strata that borrow draw on one forecast of their common trend, which workers would each repeat.
        workers = 1 if any(source.borrows for source in sources.values()) else n_jobs
        return make_forecast(
            "trend", sources, until, exposure, by=by, long_term=long_term, n_jobs=workers, unfitted=unfitted
        )

    @staticmethod
    def _forecast_sources(strata: Mapping[Any, Any], assumptions: Assumptions) -> dict[Any, ForecastSource]:
        follower = Follower(partial(trend_source, assumptions=assumptions))
        return {key: trend_source(fit, assumptions)._replace(follow=follower) for key, fit in strata.items()}

    @property
    def _surface_of_change(self) -> Surface:
        return replace(
            self._surface,
            caveat=STEADY,
            log_hazard=partial(self._fit.log_hazard, steady=True),
            variance=partial(self._fit.variance, steady=True),
            log_hazard_draws=partial(self._fit.draws, steady=True),
        )

    def _layer(self, what: str, per: float) -> Layer:
        marks = [Mark(event.cells, short_label(self._fit, event)) for event in self._events]
        if what == "trend":
            trend = self._mapped_hazard() / self._change_ratio()
            return self._cell_layer(trend * per, f"Trend {unit_label(per)}", "log")
        if what == "changes":
            layer = self._cell_layer(self._change_ratio(), "Hazard over its trend", "ratio")
            nothing = (
                "No change was found." if self._fit.estimate.request.search else "No changes were sought."
            )
            return layer._replace(marks=marks, note="" if marks else nothing)
        if what == "change":
            return super()._layer(what, per)._replace(note=STEADY)
        return super()._layer(what, per)._replace(marks=marks[:_LABELS_ON_THE_HAZARD])

    def _outline(self) -> Outline:
        figures = {"n_changes": len(self._events)}
        shown = {"changes": len(self._events), "edf": self.edf, "deviance": self.deviance}
        notes = [*self.findings[:3], *summary_notes(self._fit, self._events, self.deviance, self.df_resid)]
        return Outline("Trend Model Results by Stratum", figures, shown, notes)

    def _log_hazard(self, points: Points) -> Floats:
        return self._fit.log_hazard(points)

    def _variance(self, points: Points, weights: Any = None) -> Floats:
        return self._fit.variance(points, weights)

    def _draws(self, points: Points, count: int, rng: np.random.Generator) -> Iterator[Floats]:
        return self._fit.draws(points, count, rng)

    def _covariance_times(self, vectors: Floats) -> Floats:
        return self._whitened_params @ (self._whitened_params.T @ vectors)

    def _refit_rates(self, sample: Sample) -> Floats:
        data = self._data.with_sample(sample)
        fit = TrendFit(data, estimate_trend(self._fit.estimate.request, data))
        return np.exp(fit.log_hazard(find_points(data, None, {})))

    def _describe(self) -> str:
        has_list = self._events or self._fit.estimate.request.search
        changes = f" and {plural(len(self._events), 'change')}" if has_list else ""
        return f"trend{changes}, {self.edf:,.1f} effective df"

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def _to_state(self) -> dict[str, Any]:
        return {"model": self._model, "fit": fit_state(self._fit)}

    @classmethod
    def _from_state(cls, state: Mapping[str, Any], namespace: Mapping[str, Any]) -> TrendResults:
        return cls(state["model"], fit_from_state(data_of(state["model"]), state["fit"]))
