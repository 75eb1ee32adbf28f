"""One fit for each stratum."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pandas as pd
from scipy.special import gammaincinv

from apcreg._errors import check_fraction
from apcreg._typing import Floats
from apcreg.inference._posterior import Posterior
from apcreg.inference._prediction import Prediction
from apcreg.inference._rates import HasRates, rates_of, with_strata
from apcreg.lexis._grid import AXES
from apcreg.lexis._known_rates import KnownRates
from apcreg.measures._lines import survival_lines
from apcreg.measures._measures import Measures
from apcreg.measures.survival._fitted import SurvivalMeasures
from apcreg.models.common._model import parts_of
from apcreg.models.common._results import (
    PoissonResults,
    forecast_strata,
    layer_of,
    outline_of,
    plot_ratios,
    surface_of,
)
from apcreg.models.strata._predictions import get_prediction_of_strata, predict_strata
from apcreg.models.strata._ratios import RateRatio
from apcreg.output._strata import (
    frames_of_strata,
    making_way,
    stacked,
    stacked_by_index,
    stratum_name,
    stratum_values,
)
from apcreg.output._units import unit_for, unit_label
from apcreg.saving._archive import Saveable
from apcreg.saving._kinds import State
from apcreg.solver._folds import Sample

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from statsmodels.iolib.summary import Summary

_Results = TypeVar("_Results", bound=PoissonResults)
_STATISTICS = ("edf", "llf", "deviance", "df_resid", "aic", "bic", "scale", "converged")


class StratifiedResults(Measures, SurvivalMeasures, Saveable, HasRates, Mapping[Any, _Results]):
    """The results of each stratum, looked up as in a dict: ``results["F"]``.

    With several ``by`` columns the keys are tuples.

    Attributes
    ----------
    model : LexisModel or TrendModel
    """

    _saved_as = "StratifiedResults"

    def __init__(self, model: Any, results: dict[Any, _Results]) -> None:
        self.model = model
        self._results = results
        self._by = model.table.by

    def __getitem__(self, key: Any) -> _Results:
        if key not in self._results:
            raise KeyError(
                f"{key!r} is not a fitted stratum. Those are {', '.join(map(repr, self._results))}."
            )
        return self._results[key]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    @property
    def converged(self) -> bool:
        """Whether every stratum's fit converged."""
        return all(results.converged for results in self.values())

    @property
    def params(self) -> pd.Series:
        """The ``params`` of all strata, indexed by the strata and then by name."""
        return stacked_by_index(self._by, {key: results.params for key, results in self.items()})

    @property
    def bse(self) -> pd.Series:
        """Standard errors of ``params``."""
        return stacked_by_index(self._by, {key: results.bse for key, results in self.items()})

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Limits for ``params`` at level 1 - ``alpha``, in the columns 0 and 1."""
        return stacked_by_index(self._by, {key: results.conf_int(alpha) for key, results in self.items()})

    def _posteriors(self) -> Mapping[Any, Posterior]:
        return {key: surface_of(results) for key, results in self.items()}

    @property
    def comparison(self) -> pd.DataFrame:
        """A row a stratum: its totals, crude hazard, penalty, size and fit statistics."""
        rows = []
        for results in self.values():
            data = surface_of(results).data
            row = {"events": data.events.sum(), "exposure": data.person_years.sum()}
            row["hazard"] = row["events"] / row["exposure"]
            row |= outline_of(results).figures
            rows.append(row | {name: getattr(results, name) for name in _STATISTICS})
        keys = pd.DataFrame([stratum_values(self._by, key) for key in self])
        return making_way(pd.DataFrame(rows, index=keys.set_index(list(self._by)).index), self._by)

    @property
    def changes(self) -> pd.DataFrame:
        """For trends: the ``changes`` of all strata, one under the other."""
        return self._joined("changes")

    @property
    def findings(self) -> list[str]:
        """For trends: each row of ``changes`` as a sentence, led by its stratum."""
        return [
            f"{stratum_name(self._by, key)}: {sentence}"
            for key, sentences in self._of_trends("findings").items()
            for sentence in sentences
        ]

    @property
    def components(self) -> pd.DataFrame:
        """For trends: the ``components`` of all strata, one under the other."""
        return self._joined("components")

    def excess(self, period: Any, **options: Any) -> pd.DataFrame:
        """For trends: :meth:`TrendResults.excess` of all strata, one under the other."""
        excess = self._of_trends("excess")
        frames = frames_of_strata(self._by, self, lambda key: excess[key](period, **options))
        return stacked(self._by, frames)

    def _of_trends(self, name: str) -> dict[Any, Any]:
        for results in self.values():
            if not hasattr(type(results), name):
                raise AttributeError(f"A {type(results).__name__} has no {name}. Fit a TrendModel for them.")
        return {key: getattr(results, name) for key, results in self.items()}

    def _joined(self, name: str) -> pd.DataFrame:
        frames = {
            key: frame if frame.index.names == [None] else frame.reset_index()
            for key, frame in self._of_trends(name).items()
        }
        return stacked(self._by, frames)

    def forecast(self, until: float | None = None, exposure: Any = None, **options: Any) -> Any:
        """For trends: one :class:`Forecast` of all strata. See :meth:`TrendResults.forecast`."""
        unfitted = {key: data for key, data in parts_of(self.model).items() if key not in self._results}
        return forecast_strata(self._results, self._by, until, exposure, unfitted=unfitted, **options)

    def to_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The frames of all strata, one under the other. Regions are numbered within each stratum."""
        frames = {key: results.to_frame(alpha) for key, results in self.items()}
        return stacked(self._by, frames, before="events")

    def predict(self, exog: Any = None, **values: Any) -> pd.Series:
        """The hazard of new rows, each from the fit of its stratum. See :meth:`LexisResults.predict`.

        The rows need a value for each ``by`` column: ``predict(age=70, period=2000, sex=["F", "M"])``.
        The default is the rows that were fitted, stratum by stratum.
        """
        return predict_strata(self._by, self._results, exog, values)

    def get_prediction(self, exog: Any = None, **values: Any) -> Prediction:
        """Like :meth:`predict`, with standard errors and intervals."""
        return get_prediction_of_strata(self._by, self._results, exog, values)

    def actual_over_expected(self, by: Any = None, **options: Any) -> pd.DataFrame:
        """:meth:`LexisResults.actual_over_expected` of all strata, one under the other."""
        frames = {key: results.actual_over_expected(by, **options) for key, results in self.items()}
        return stacked(self._by, frames, before="events")

    def plot_actual_over_expected(
        self, by: str = "age", *, width: float | None = None, alpha: float = 0.05, ax: Axes | None = None
    ) -> Axes:
        """Draw :meth:`actual_over_expected` of every stratum on one axes."""
        return plot_ratios(
            {stratum_name(self._by, key): fit for key, fit in self.items()}, by, width, alpha, ax
        )

    def rate_ratio(self, reference: Any = None, *, by: Any = None, **covariates: Any) -> RateRatio:
        """The hazard of each stratum over that of a reference, cell by cell.

        Parameters
        ----------
        reference : key or dict, optional
            A stratum; by default the first. With several ``by`` columns, a dict such as ``{"sex": "F"}``
            sets each stratum against the one that differs from it in those columns only.
        by : str or list of str, optional
            Covariates whose levels count as further strata.
        **covariates
            Values at which to hold covariates. Without them the hazards are those of :meth:`to_frame`.
        """
        return RateRatio(self, reference, covariates, by)

    def summary(self, alpha: float = 0.05, *, per: float | None = None) -> Summary:
        """The comparison as a statsmodels ``Summary``. Each stratum has its own ``summary()`` too.

        Parameters
        ----------
        alpha : float
            The limits of the crude rates are at level 1 - ``alpha``.
        per : float, optional
            The exposure that rates are shown per.
        """
        from apcreg.output._summary import TextSummary, amount, frame_table, limit_names

        unit = self._unit(per)
        outlines = {key: outline_of(results) for key, results in self.items()}
        rows = []
        for key, results in self.items():
            data = surface_of(results).data
            events, exposure = data.events.sum(), data.person_years.sum()
            row = {
                "stratum": stratum_name(self._by, key),
                "events": amount(events),
                "exposure": amount(exposure),
                "rate": unit * events / exposure,
            }
            limits = unit * _count_limits(events, results.scale, alpha) / exposure
            row |= dict(zip(limit_names(alpha), limits, strict=True))
            rows.append(row | outlines[key].shown | {"converged": "yes" if results.converged else "NO"})
        table = frame_table(next(iter(outlines.values())).title, pd.DataFrame(rows))
        notes = [f"Rates are crude, {unit_label(unit)}. For one stratum, see results[key].summary()."]
        notes += self._notes({key: outline.notes for key, outline in outlines.items()})
        return TextSummary([table], notes)

    def _unit(self, per: float | None) -> float:
        parts = parts_of(self.model).values()
        return unit_for(sum(x.events.sum() for x in parts), sum(x.person_years.sum() for x in parts), per)

    def _notes(self, own: Mapping[Any, list[str]]) -> list[str]:
        """The strata's notes, with those that all have said once."""
        shared = [note for note in next(iter(own.values())) if all(note in notes for notes in own.values())]
        lines = []
        for key in self.model.table.split():
            name = stratum_name(self._by, key)
            if key in own:
                lines += [f"{name}: {note}" for note in own[key] if note not in shared]
            else:
                lines.append(f"{name} has no events and no fit.")
        return lines + [f"Each stratum: {note}" for note in shared]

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
        ax: Any = None,
    ) -> np.ndarray:
        """A panel for each stratum, on one colour scale. See :meth:`LexisResults.plot`.

        Parameters
        ----------
        what : str
        plane : str, optional
        per, vmin, vmax : float, optional
        labels : bool
        cmap : str or Colormap, optional
        ax : array of Axes, optional
            One for each stratum.

        Returns
        -------
        ndarray of Axes
        """
        from apcreg.graphics._maps import lexis_maps

        unit = self._unit(per)
        layers = {stratum_name(self._by, key): layer_of(fit, what, unit) for key, fit in self.items()}
        return lexis_maps(layers, plane=plane, vmin=vmin, vmax=vmax, labels=labels, cmap=cmap, ax=ax)

    def plot_survival(
        self, *, start: float | None = None, alpha: float = 0.05, ax: Axes | None = None, **where: Any
    ) -> Axes:
        """Draw the survival of every stratum on one axes. See :meth:`LexisResults.plot_survival`.

        The default is the last period, or the first cohort of an age-cohort table. More than seven strata
        get small panels, of which the first is returned.
        """
        from apcreg.graphics._panels import in_panels, wants_panels
        from apcreg.graphics._slices import plot_survival

        if wants_panels(len(self), ax):
            options = {"start": start, "alpha": alpha, **where}
            curves = {
                stratum_name(self._by, key): partial(own.plot_survival, **options)
                for key, own in self.items()
            }
            return in_panels(curves, ax)
        first = surface_of(next(iter(self.values())))
        lines = survival_lines(first, where)
        if not any(name in where for name in AXES):
            lines = [lines[-1] if "period" in lines[0] else lines[0]]
        frames = [
            (line | stratum_values(self._by, key), results.survival(start=start, alpha=alpha, **line))
            for line in lines
            for key, results in self.items()
        ]
        return plot_survival(first.grid, frames, ax)

    def _refit_rates(self, samples: Mapping[Any, Sample]) -> dict[Any, Floats]:
        """The rates of the rows when the fit is redone on other counts. A stratum without events has none."""
        has_events = [key for key in self if samples[key].totals()[0].any()]
        return {key: surface_of(self[key]).refit_rates(samples[key]) for key in has_events}

    def _known_rates(self) -> KnownRates:
        return with_strata(self._by, {key: rates_of(results) for key, results in self.items()})

    def _to_state(self) -> dict[str, Any]:
        return {"model": self.model, "results": self._results}

    @classmethod
    def _from_state(cls, state: State, namespace: Mapping[str, Any]) -> StratifiedResults[Any]:
        return cls(state["model"], state["results"])

    def __repr__(self) -> str:
        lines = [
            f"  {stratum_name(self._by, key)}: {surface_of(results).description}"
            for key, results in self.items()
        ]
        return "\n".join([f"{type(self).__name__}{'' if self.converged else ' (NOT CONVERGED)'}", *lines])

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def _count_limits(events: float, scale: float, alpha: float) -> Floats:
    """Exact Poisson limits for the mean of a count, widened by the scale."""
    tail = check_fraction("alpha", alpha) / 2
    return scale * gammaincinv(events / scale + np.array([0, 1]), [tail, 1 - tail])
