"""The results of one population of a shared trend."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd

from apcreg._errors import DataError
from apcreg._typing import Floats
from apcreg.forecasting.results._make import ForecastSource
from apcreg.inference._joint import MemberSurface
from apcreg.inference._surface import Surface
from apcreg.models.common._model import Model, data_of
from apcreg.models.common._results import Outline
from apcreg.models.trend._changes import Event
from apcreg.models.trend._findings import finding
from apcreg.models.trend._fit import TrendFit
from apcreg.models.trend._notes import LIMITS_OF_CHANGES, pandemic_notes
from apcreg.models.trend._paths import Assumptions
from apcreg.models.trend._results import TrendResults
from apcreg.models.trend.shared._changes import SharedChanges
from apcreg.models.trend.shared._excess import SharedExcess
from apcreg.models.trend.shared._fit import PopulationFit, SharedFit
from apcreg.models.trend.shared._notes import SHRUNKEN, shared_cautions
from apcreg.models.trend.shared._paths import SharedProjector
from apcreg.output._units import rate_unit, unit_label
from apcreg.solver._folds import Sample

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary


class PopulationResults(TrendResults):
    """One population of a :class:`SharedResults`. It has what a :class:`TrendResults` has.

    Its ``changes`` are those of all populations, with its own events and its own size of each known event,
    and those that it has alone.
    """

    _saved_as = "PopulationResults"

    def __init__(self, model: Model, changes: SharedChanges, number: int) -> None:
        super().__init__(model, cast(TrendFit, PopulationFit(changes.fit, number, data_of(model))))
        self._changes = changes
        self._shared: SharedFit = changes.fit
        self._number = number

    @cached_property
    def _events(self) -> list[Event]:
        return self._changes.of_population(self._number)

    @property
    def components(self) -> pd.DataFrame:
        """A row for each part of its deviation: its standard deviation ``sd`` and its ``edf``."""
        names = pd.Index([*self._shared.basis.names, "noise"], name="component")
        variances, edf = np.zeros((2, len(names)))
        for layer in self._shared.layers:
            unit = layer.grouping.unit[self._number]
            variances[:-1] += layer.fit.scales[unit] * layer.fit.variances[:-1]
            edf += layer.fit.effective_df[unit] / np.sum(layer.grouping.unit == unit)
        variances[-1], edf[-1] = self._shared.noise, np.sum(1 - self._shared.left[self._number])
        return pd.DataFrame({"sd": np.sqrt(variances), "edf": edf}, index=names)

    @property
    def params(self) -> pd.Series:
        """The log ratio of each change."""
        names = [f"change[{k}]" for k in range(len(self._events))]
        return pd.Series([event.log_ratio for event in self._events], index=names, dtype=float)

    @property
    def bse(self) -> pd.Series:
        """Standard errors of ``params``."""
        return pd.Series([event.se for event in self._events], index=self.params.index, dtype=float)

    @property
    def edf(self) -> float:
        """The effective number of parameters: its own, and its events' share of the common trend's."""
        return float(self._shared.effective_df[self._number])

    @property
    def sample_size(self) -> float:
        """The n of BIC: people if the table came from records, else events, but at least 1."""
        return max(super().sample_size, 1.0)

    @property
    def converged(self) -> bool:
        """Whether the whole fit converged."""
        return self._shared.converged

    def excess(
        self, period: Any, *, ages: Any = None, by: str | None = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """As :meth:`TrendResults.excess`. The periods are left out of all populations."""
        return SharedExcess(self._shared, period, ages, by, alpha).of(self._number)

    def summary(self, alpha: float = 0.05, *, per: float | None = None, max_rows: int | None = 40) -> Summary:
        """Its changes in words and its fit statistics, as a statsmodels ``Summary``.

        Parameters
        ----------
        alpha : float
        per : float, optional
            The exposure that rates are shown per.
        max_rows : int or None
            The most changes to show.
        """
        from apcreg.output._summary import ProseTable, TextSummary, amount, facts_table, number

        data, unit = self._data, rate_unit(self._data.at_risk, per)
        left = [
            ("Grid", data.grid.describe()),
            ("Populations", str(len(self._shared.left))),
            ("Effective df", number(self.edf)),
            ("Converged", "yes" if self.converged else "NO"),
        ]
        right = [
            ("No. Observations", f"{self.nobs:,}"),
            ("Events", amount(data.events.sum())),
            (f"Rate {unit_label(unit)}", number(unit * data.events.sum() / data.person_years.sum())),
            ("Deviance", f"{self.deviance:,.2f}"),
        ]
        nothing = (
            "No change was found."
            if self._fit.estimate.request.search
            else "No changes were sought (changes=False)."
        )
        sentences = [finding(self._fit, event, alpha) for event in self._events[:max_rows]]
        changes = ProseTable("Where the hazard left its trend", sentences or [nothing])
        notes = [*self._notes, *([LIMITS_OF_CHANGES] if self._events else [])]
        return TextSummary([changes, facts_table("One Population of a Shared Trend", left, right)], notes)

    @property
    def _pandemic_notes(self) -> list[str]:
        return pandemic_notes(self._shared.common, self._changes.common)

    @property
    def _notes(self) -> list[str]:
        return [*(text for text, _ in shared_cautions(self._shared)), *self._pandemic_notes, SHRUNKEN]

    @staticmethod
    def _forecast_sources(strata: Mapping[Any, Any], assumptions: Assumptions) -> dict[Any, ForecastSource]:
        projectors = {own._shared: SharedProjector(own._shared, assumptions) for own in strata.values()}
        return {
            key: ForecastSource(
                own._data, partial(projectors[own._shared].project, own._number, own._data), borrows=True
            )
            for key, own in strata.items()
        }

    @property
    def _surface(self) -> Surface:
        return MemberSurface.of(super()._surface, self._shared, self._number)

    def _outline(self) -> Outline:
        shown = {"changes": len(self._events), "edf": self.edf, "deviance": self.deviance}
        return Outline("Shared Trend Results", {"n_changes": len(self._events)}, shown, self._notes)

    def _covariance_times(self, vectors: Floats) -> Floats:
        if len(self._events) > 1:
            raise DataError("The changes of a shared trend have no joint covariance. See `bse` for each.")
        return np.diag(self.bse.to_numpy() ** 2) @ vectors

    def _refit_rates(self, sample: Sample) -> Floats:
        raise DataError(
            "One population of a shared trend cannot be fitted again without the others. Pass the whole "
            "result, not results[key]."
        )

    def _describe(self) -> str:
        return f"trend shared by {len(self._shared.left)} populations"

    def _to_state(self) -> dict[str, Any]:
        return {"model": self._model, "shared": self._shared, "number": self._number}

    @classmethod
    def _from_state(cls, state: Mapping[str, Any], namespace: Mapping[str, Any]) -> PopulationResults:
        return cls(state["model"], SharedChanges(state["shared"]), state["number"])
