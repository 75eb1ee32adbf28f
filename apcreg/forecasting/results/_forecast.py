"""The public result of a forecast."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from apcreg._errors import DataError, check_choice, check_fraction
from apcreg._typing import Floats
from apcreg.forecasting.future._future import Future
from apcreg.forecasting.future._history import years_label
from apcreg.forecasting.results._decompose import decompose
from apcreg.forecasting.results._frames import cell_frame, total_frame
from apcreg.forecasting.results._plots import change_map, extended_map, fan_chart
from apcreg.forecasting.results._stratum import StratumForecast
from apcreg.forecasting.results._sums import addends, pooling_of
from apcreg.inference._offset import exposure_factor
from apcreg.inference._points import new_frame, refuse_other_keywords, times_of
from apcreg.inference._posterior import Posterior
from apcreg.inference._rates import HasRates, with_strata
from apcreg.lexis._grid import AXES, intervals_within
from apcreg.lexis._known_rates import KnownRates
from apcreg.measures._lines import doubt_later_times
from apcreg.measures._measures import Measures
from apcreg.models.strata._predictions import rows_of_strata
from apcreg.output._strata import gathered, stacked, stratum_name, stratum_values
from apcreg.saving._archive import Saveable

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary


class Forecast(Measures, Saveable, HasRates):
    """Future hazards and, given future person-years, numbers of events.

    Make one with :func:`forecast` or :meth:`TrendResults.forecast`. With strata, ``forecast["F"]`` is the
    forecast of one, and iteration gives their keys.

    Limits are quantiles of seeded draws from the joint distribution of all future hazards, so they are
    reproducible. They are NaN for a method that has none.

    Life tables and other measures reach back over the table's years: a trend's forecast by its fit, whose
    errors are joint with the future's, and other methods by the observed rates.

    Attributes
    ----------
    method : str
    by : tuple
        The columns that define strata.
    """

    _saved_as = "Forecast"

    def __init__(
        self,
        method: str,
        by: Sequence[Any],
        strata: Mapping[Any, StratumForecast],
        eventless: Mapping[Any, StratumForecast] | None = None,
    ) -> None:
        self.method = method
        self.by = self._by = tuple(by)
        self._strata = dict(strata)
        # Strata without events have no forecast, but their people count in sums.
        self._eventless = eventless

    @property
    def _only(self) -> StratumForecast:
        return next(iter(self._strata.values()))

    @property
    def _first(self) -> Future:
        return self._only.future

    @property
    def breaks(self) -> dict[str, Floats]:
        """The edges of the ages and of the future periods."""
        return {name: edges.copy() for name, edges in self._first.grid.breaks.items()}

    @property
    def notes(self) -> list[str]:
        """Any reason for doubt, and what was assumed, in sentences."""
        own = {key: (*stratum.doubts, *stratum.notes) for key, stratum in self._strata.items()}
        return gathered(self.by, own)

    @property
    def params(self) -> dict[str, Any]:
        """Lee-Carter's ``a`` and ``b`` by age and ``k`` by period, and the yearly ``drift`` and ``variance``.

        ``b`` sums to 1 and ``k`` to 0. With strata, the keys are theirs, each with such a dict.
        """
        found = {}
        for key, stratum in self._strata.items():
            paths = stratum.projection.paths
            found[key] = {} if paths is None else paths.parameters()
            if not found[key]:
                remedy = "Make it again." if self.method == "lee-carter" else "Lee-Carter's has."
                raise AttributeError(f"This forecast has no params. {remedy}")
        return found if self.by else found[()]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._strata if self.by else ())

    def __getitem__(self, key: Any) -> Forecast:
        if not self.by:
            raise KeyError("This forecast has no strata. For its numbers, see to_frame() and totals().")
        if key not in self._strata:
            raise KeyError(f"{key!r} is not a stratum. Those are {', '.join(map(repr, self))}.")
        return Forecast(self.method, (), {(): self._strata[key]})

    def to_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """A row for each future cell, stratum and covariate pattern.

        Returns
        -------
        DataFrame
            The lower edges ``age`` and ``period``, the strata and covariates, then ``hazard``,
            ``hazard_ci_lower`` and ``hazard_ci_upper``. With future person-years also ``exposure``, the
            expected ``events``, and ``events_lower`` and ``events_upper``, the prediction limits for the
            count that will be observed.
        """
        check_fraction("alpha", alpha)
        frames = [cell_frame(own, stratum_values(self.by, key), alpha) for key, own in self._strata.items()]
        return pd.concat(frames, ignore_index=True)

    def predict(self, exog: Any = None, *, exposure: Any = None, **values: Any) -> pd.Series:
        """The hazard in any year of the forecast or its table; NaN outside them, with a warning past the end.

        Parameters
        ----------
        exog : DataFrame or dict, optional
            New rows, with any two of age, period and cohort, and the strata and covariates. The default is
            the rows of :meth:`to_frame`.
        exposure : float, array_like or str, optional
            Predict the events in so many person-years instead. A string names a column of ``exog``.
        **values
            The same as keywords, which broadcast: ``predict(age=[70, 80], cohort=1960)``.
        """
        if exog is None and not values:
            hazard = np.concatenate([stratum.projection.hazard for stratum in self._strata.values()])
            frame = pd.DataFrame(index=range(len(hazard)))
        else:
            first = self._first
            refuse_other_keywords(values, [*AXES, *first.columns.values(), *self.by, *first.covariates])
            frame = new_frame(exog, values)
            hazard = self._hazard_at(frame)
        predicted = pd.Series(hazard, index=frame.index, name="hazard")
        if exposure is None:
            return predicted
        return (predicted * exposure_factor(frame, exposure=exposure)).rename("events")

    def _hazard_at(self, frame: pd.DataFrame) -> Floats:
        hazard = np.full(len(frame), np.nan)
        places = (
            rows_of_strata(self.by, list(self._strata), frame) if self.by else {(): np.arange(len(frame))}
        )
        for key, rows in places.items():
            posterior = self._strata[key].posterior.with_past()
            hazard[rows] = posterior.at(posterior.points(frame.iloc[rows], {})).hazard
        times = times_of(self._first.grid, frame, self._first.columns)
        doubt_later_times(next(iter(self._strata.values())).posterior, times)
        return hazard

    def totals(
        self,
        alpha: float = 0.05,
        *,
        ages: tuple[float | None, float | None] | None = None,
        by: str | Sequence[str] | None = None,
        shared_exposure: bool | None = None,
    ) -> pd.DataFrame:
        """The columns of :meth:`to_frame` for all ages together, by period.

        ``hazard`` is the crude rate. Without future person-years it is that of the last observed population.

        Parameters
        ----------
        alpha : float
        ages : (low, high), optional
            Only these ages: ``(0, 75)`` for those under 75.
        by : str or list of str, optional
            The strata and covariates to keep apart; by default the strata. ``by=[]`` sums over all. For
            strata that were fitted apart, the limits of a sum take the cautious view that they err together.
            Those that ``share`` a trend have joint limits.
        shared_exposure : bool, optional
            As in :meth:`LexisTable.pool`, by whose rules strata are summed: a population that causes share
            counts once, and a total is not added to its parts.
        """
        check_fraction("alpha", alpha)
        kept = list(self.by) if by is None else list(by) if isinstance(by, list | tuple) else [by]
        known = [*self.by, *self._first.covariates.columns]
        for name in kept:
            if name not in known:
                choices = f"Use {', '.join(map(repr, known))}." if known else "It has none."
                raise DataError(f"by={name!r} is not a stratum or covariate of this forecast. {choices}")
        chosen_ages = intervals_within(self.breaks["age"], ages, "ages")
        covariates = [name for name in kept if name not in self.by]
        frames = [
            total_frame(each.strata, each.labels, covariates, chosen_ages, alpha, each.population)
            for each in addends(self.by, self._strata, self._eventless, kept, shared_exposure)
        ]
        return pd.concat(frames, ignore_index=True)

    def decompose(self, baseline: tuple[float | None, float | None] | None = None) -> pd.DataFrame:
        """Split the change in the number of events into risk, population size and ageing.

        Parameters
        ----------
        baseline : (start, end), optional
            The observed years to compare with; by default the last period.

        Returns
        -------
        DataFrame
            A row for each period and stratum: ``baseline`` (its events, for a period of this length),
            ``events``, their difference ``change``, and its parts ``risk``, ``population_size`` and
            ``ageing``. A change in the mix of covariates counts as risk.
        """
        frames = {key: decompose(stratum, baseline) for key, stratum in self._strata.items()}
        return stacked(self.by, frames, before="baseline")

    def summary(self, alpha: float = 0.05, *, per: float | None = None) -> Summary:
        """The totals by period, the split of their change, and what was assumed.

        Parameters
        ----------
        alpha : float
        per : float, optional
            The person-years that rates are shown per.
        """
        from apcreg.forecasting.results._summary import summarize

        alpha = check_fraction("alpha", alpha)
        return summarize(self.method, self._by_label(), self._events_observed(), self.notes, alpha, per)

    def _events_observed(self) -> float:
        """Without those that are in a total too; NaN if there is no telling."""
        try:
            is_counted = pooling_of(self.by, self._strata).is_counted
        except DataError:
            return np.nan
        return float(is_counted @ [stratum.future.history.events.sum() for stratum in self._strata.values()])

    def plot(
        self,
        *,
        what: str = "hazard",
        age: Any = None,
        alpha: float = 0.05,
        per: float | None = None,
        ax: Any = None,
    ) -> Any:
        """Draw the forecast as a continuation of what was observed.

        Parameters
        ----------
        what : {"hazard", "events", "map", "change"}
            A fan chart of the crude rate or of the events a year, or the Lexis diagram past the last year:
            of the hazard, or of its :meth:`annual_change`.
        age : float, (low, high), or a list of them, optional
            A fan for the interval that holds each age, or for each range. The default is all ages together.
        alpha : float
            The outer band has the level 1 - ``alpha``, and the inner band 50%.
        per : float, optional
            The person-years that rates are shown per.
        ax : Axes, optional
            For a map of strata, one for each.

        Returns
        -------
        Axes
            For a map of strata, an array of them. The fans of more than seven strata get small panels, of
            which this is the first.
        """
        check_choice("what", what, ("hazard", "events", "map", "change"))
        if what in ("map", "change"):
            if age is not None:
                raise DataError("A map shows all ages. Leave out age=, or use what='hazard'.")
            return (
                extended_map(self._by_label(), per, ax) if what == "map" else change_map(self._by_label(), ax)
            )
        return fan_chart(self._by_label(), what, age, check_fraction("alpha", alpha), per, ax)

    def _posteriors(self) -> Mapping[Any, Posterior]:
        return {key: stratum.posterior for key, stratum in self._strata.items()}

    def _known_rates(self) -> KnownRates:
        parts = {key: stratum.posterior.with_past().known_rates() for key, stratum in self._strata.items()}
        return with_strata(self.by, parts)

    def _by_label(self) -> dict[str, StratumForecast]:
        return {stratum_name(self.by, key): stratum for key, stratum in self._strata.items()}

    def _to_state(self) -> dict[str, Any]:
        strata = {key: stratum.to_state() for key, stratum in self._strata.items()}
        state = {"method": self.method, "by": self.by, "strata": strata}
        if self._eventless is not None:
            state["eventless"] = {key: stratum.to_state() for key, stratum in self._eventless.items()}
        return state

    @classmethod
    def _from_state(cls, state: Mapping[str, Any], namespace: Mapping[str, Any]) -> Forecast:
        strata = {key: StratumForecast.from_state(own) for key, own in state["strata"].items()}
        eventless = state.get("eventless")  # format version 2 has none
        if eventless is not None:
            eventless = {key: StratumForecast.from_state(own) for key, own in eventless.items()}
        return cls(state["method"], state["by"], strata, eventless)

    def __repr__(self) -> str:
        grid = self._first.grid
        strata = f"; {len(self._strata)} strata" if self.by else ""
        amounts = "hazards and events" if self._first.has_exposure else "hazards"
        span = years_label(*grid.breaks["period"][[0, -1]])
        return f"<Forecast: {self.method}; {amounts} for {span}; {grid.describe()}{strata}>"

    def _repr_html_(self) -> str:
        return self.summary().as_html()
