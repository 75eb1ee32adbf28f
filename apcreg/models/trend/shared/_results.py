"""The results of populations that share a trend."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from apcreg._errors import DataError, check_choice, listed, plural
from apcreg._typing import Floats
from apcreg.models.common._model import Model, alone, parts_of
from apcreg.models.strata._results import StratifiedResults
from apcreg.models.trend._changes import Event, change_frame
from apcreg.models.trend._excess import chosen_periods
from apcreg.models.trend._findings import finding
from apcreg.models.trend._notes import LIMITS_OF_CHANGES, NOT_ONLY_RISK
from apcreg.models.trend._windows import PERIODS
from apcreg.models.trend.shared._changes import SharedChanges
from apcreg.models.trend.shared._differences import difference_frame, ratio_frame
from apcreg.models.trend.shared._estimate import estimate_shared
from apcreg.models.trend.shared._excess import SharedExcess
from apcreg.models.trend.shared._fit import SharedFit
from apcreg.models.trend.shared._population import PopulationResults
from apcreg.output._noted import with_notes
from apcreg.output._strata import frames_of_strata, making_way, stacked
from apcreg.saving._kinds import State
from apcreg.solver._folds import Sample

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary

# In the columns of the strata, for what holds for all their values.
ALL = "all"
_MOST_SENTENCES = 12
_RATIOS = (
    "The ratio is the fitted events over those expected at the common trend. It is drawn towards 1 where "
    "there are few events, and prob_above is the probability that the true ratio exceeds 1."
)
_SIZES = (
    "A size is the root mean square of a population's log ratio to the whole: 0.05 is about 5%. With many "
    "events, even a trifling difference has a small p-value."
)


class SharingGroup(NamedTuple):
    """The strata that share one trend."""

    apart: dict[Any, Any]  # their values in the columns that do not share
    keys: list[Any]
    fit: SharedFit


class SharedResults(StratifiedResults[PopulationResults]):
    """Populations that share a trend, as ``TrendModel.fit(share=)`` returns them.

    It has all that :class:`StratifiedResults` has, and ``results[key]`` is a :class:`PopulationResults`. The
    populations' errors are joint: in :meth:`rate_ratio`, in :meth:`simulate` and in the sums of a forecast.

    Attributes
    ----------
    model : TrendModel
    share : tuple
        The columns whose strata share a trend.
    """

    _saved_as = "SharedResults"

    def __init__(self, model: Model, groups: Sequence[SharingGroup]) -> None:
        self._groups = list(groups)
        self._changes = [SharedChanges(group.fit) for group in groups]
        self.share = tuple(groups[0].fit.populations.labels)
        results = {
            key: PopulationResults(alone(model, key), changes, number)
            for group, changes in zip(groups, self._changes, strict=True)
            for number, key in enumerate(group.keys)
        }
        super().__init__(model, {key: results[key] for key in parts_of(model) if key in results})

    def _stacked(self, frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
        """A frame for each group, led by the columns that do not share."""
        apart = list(self._groups[0].apart)
        values = [tuple(group.apart.values()) for group in self._groups]
        keys = [own[0] if len(own) == 1 else own for own in values]
        return stacked(apart, dict(zip(keys, frames, strict=True)))

    @cached_property
    def _listed(self) -> list[tuple[SharingGroup, dict[Any, Any], Event]]:
        """Each change once, with the values of the sharing columns that it is confined to."""
        listing: list[tuple[SharingGroup, dict[Any, Any], Event]] = []
        for group, changes in zip(self._groups, self._changes, strict=True):
            listing += [(group, {}, event) for event in changes.common]
            listing += [(group, own.labels, own.event) for own in changes.own]
        return listing

    @property
    def changes(self) -> pd.DataFrame:
        """Each change once, with the columns of :attr:`TrendResults.changes`.

        One that all populations have is ``shared``, and has ``"all"`` in the columns that share. For its size
        in one population, see ``results[key].changes``.
        """
        rows = [dict.fromkeys(self._by, ALL) | group.apart | labels for group, labels, _ in self._listed]
        frame = change_frame([event for _, _, event in self._listed], 0.05).reset_index(drop=True)
        frame["shared"] = np.array([not labels for _, labels, _ in self._listed], dtype=bool)
        return pd.DataFrame(rows, columns=list(self._by)).join(making_way(frame, self._by))

    @property
    def findings(self) -> list[str]:
        """Each row of :attr:`changes` as a sentence, led by the populations that have it."""
        return self._findings(0.05)

    def _findings(self, alpha: float) -> list[str]:
        sentences = []
        for group, labels, event in self._listed:
            names = [f"{column} = {value}" for column, value in (group.apart | labels).items()]
            lead = ", ".join(names if labels else [*names, "all populations"])
            sentences.append(
                f"{lead if names else lead.capitalize()}: {finding(group.fit.common, event, alpha)}"
            )
        return sentences

    @property
    def components(self) -> pd.DataFrame:
        """The ``components`` of the common trend and of the deviations; ``part`` says which.

        A deviation's ``sd`` is that of a usual population, and its ``edf`` is summed over all.
        """
        frames = []
        for _, _, fit in self._groups:
            estimate = fit.common.estimate
            parts = [("common", fit.common.specification.names, estimate.variances, estimate.effective_df)]
            for layer in fit.layers:
                between = "between " + " by ".join(map(str, layer.grouping.columns))
                edf = layer.fit.effective_df.sum(axis=0)
                parts.append((between, [*fit.basis.names, "noise"], layer.fit.variances, edf))
            own = [
                pd.DataFrame({"part": x[0], "component": x[1], "sd": np.sqrt(x[2]), "edf": x[3]})
                for x in parts
            ]
            frames.append(pd.concat(own, ignore_index=True))
        return self._stacked(frames)

    @cached_property
    def _differences(self) -> pd.DataFrame:
        return self._stacked([difference_frame(group.fit) for group in self._groups])

    @property
    def differences(self) -> pd.DataFrame:
        """Whether the populations differ in level, age pattern, trend and cohort pattern.

        A row for each, with its ``size`` (the root mean square of a population's log ratio to the whole) and
        a score test of no difference: ``statistic``, ``df`` and ``pvalue``. Where several columns share,
        there are rows ``between`` the values of each, and between the populations beyond that.
        """
        name = "difference" if "difference" not in self._groups[0].apart else "fitted_difference"
        return with_notes(self._differences.set_index(name), _SIZES)

    def standardized_ratios(
        self, period: Any = None, *, by: str | Sequence[str] | None = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Each population's ratio to the common trend: a standardized ratio that borrows from the others.

        Parameters
        ----------
        period : (start, end) or float, optional
            ``(2015, 2020)`` for 2015 to 2019, or a year for the period that holds it. The default is all.
        by : str or list of str, optional
            Some of the columns that share. With ``share=["area", "sex"]``, ``by="area"`` gives each area one
            ratio, which is standardized for sex too.
        alpha : float

        Returns
        -------
        DataFrame
            The strata, the ``events`` observed, those ``expected`` at the common trend, the fitted ``ratio``
            with ``ratio_ci_lower`` and ``ratio_ci_upper``, and ``prob_above``: the probability that the ratio
            exceeds 1. A population without exposure in those periods has NaN.
        """
        columns = list(self.share) if by is None else list(by) if isinstance(by, list | tuple) else [by]
        if not columns or not set(columns) <= set(self.share):
            raise DataError(
                f"by={by!r} must name columns that share. Use {listed(list(map(repr, self.share)))}."
            )
        frames = []
        for _, _, fit in self._groups:
            time = fit.basis.location.layout.timelines[PERIODS].time
            edges = fit.common.problem.change_grid.edges["period"]
            cells = time >= 0 if period is None else chosen_periods(edges, period)[time]
            frames.append(ratio_frame(fit, cells, columns, alpha))
        return with_notes(self._stacked(frames), _RATIOS)

    def plot_ratios(
        self,
        period: Any = None,
        *,
        kind: str = "ranked",
        by: str | Sequence[str] | None = None,
        alpha: float = 0.05,
        ax: Any = None,
    ) -> Any:
        """Draw :meth:`standardized_ratios`. Those whose limits exclude 1 are coloured.

        Parameters
        ----------
        period, by, alpha : optional
            As in :meth:`standardized_ratios`.
        kind : {"ranked", "funnel"}
            The ratios in order with their limits, or the observed and the fitted ratios against the expected
            events, between the limits of chance.
        ax : Axes, optional
        """
        from apcreg.graphics._forest import plot_funnel, plot_ranked_ratios

        check_choice("kind", kind, ("ranked", "funnel"))
        frame = self.standardized_ratios(period, by=by, alpha=alpha)
        strata, ratios = frame.iloc[:, :-6], frame.iloc[:, -6:]
        ratios = ratios.set_axis(["events", "expected", "estimate", "lower", "upper", "prob_above"], axis=1)
        ratios = ratios.assign(label=strata.astype(str).agg(", ".join, axis=1)).dropna(subset="estimate")
        return (plot_ranked_ratios if kind == "ranked" else plot_funnel)(ratios, 1 - alpha, ax)

    def excess(self, period: Any, **options: Any) -> pd.DataFrame:
        """:meth:`TrendResults.excess` of each population. The periods are left out of all."""
        frame_of: dict[Any, Callable[[], pd.DataFrame]] = {}
        for _, keys, fit in self._groups:
            excess = SharedExcess(fit, period, **options)
            frame_of |= {key: partial(excess.of, number) for number, key in enumerate(keys)}
        return stacked(self._by, frames_of_strata(self._by, self, lambda key: frame_of[key]()))

    def summary(self, alpha: float = 0.05, *, per: float | None = None) -> Summary:
        """The changes, the differences and each population's ratio, as a statsmodels ``Summary``.

        Parameters
        ----------
        alpha : float
        per : float, optional
            The exposure that crude rates are shown per.
        """
        from apcreg.models.trend.shared._summary import summarize

        sentences = self._findings(alpha)
        notes = [
            note.removeprefix("Each stratum: ")
            for note in self._notes({key: own._notes for key, own in self.items()})
        ]
        notes += [LIMITS_OF_CHANGES, NOT_ONLY_RISK] if sentences else []
        if len(sentences) > _MOST_SENTENCES:
            sentences[_MOST_SENTENCES:] = [f"See `changes` for {len(sentences) - _MOST_SENTENCES} more."]
        if not self._groups[0].fit.common.estimate.request.search:
            sentences.append(f"No {'other ' * bool(sentences)}changes were sought (changes=False).")
        ratios = self.standardized_ratios(alpha=alpha)
        exposure = [self[key]._data.person_years.sum() for group in self._groups for key in group.keys]
        return summarize(
            sentences, self._differences, ratios, exposure, self._unit(per), alpha, [_SIZES, _RATIOS, *notes]
        )

    def _refit_rates(self, samples: Mapping[Any, Sample]) -> dict[Any, Floats]:
        rates: dict[Any, Floats] = {}
        for _, keys, fit in self._groups:
            parts = [self[key]._data for key in keys]
            totals = [
                [data.by_cell(x) for x in samples[key].totals()]
                for key, data in zip(keys, parts, strict=True)
            ]
            events, exposure = np.swapaxes(totals, 0, 1)
            if events.any():
                populations = replace(fit.populations, events=events, exposure=exposure)
                again = SharedFit(estimate_shared(fit.common.estimate.request, populations))
                rates |= {
                    key: np.exp(x[data.cell])
                    for key, data, x in zip(keys, parts, again.log_hazards, strict=True)
                }
        return rates

    def _to_state(self) -> dict[str, Any]:
        return {"model": self.model, "groups": [group._asdict() for group in self._groups]}

    @classmethod
    def _from_state(cls, state: State, namespace: Mapping[str, Any]) -> SharedResults:
        return cls(state["model"], [SharingGroup(**own) for own in state["groups"]])

    def __repr__(self) -> str:
        state = "" if self.converged else ", NOT CONVERGED"
        trends = "a trend" if len(self._groups) == 1 else f"{len(self._groups)} trends"
        sharing = (
            f"{plural(len(self), 'population')} by {', '.join(map(str, self._by))} with {trends} in common"
        )
        return f"<SharedResults: {sharing}; {plural(len(self._listed), 'change')}{state}>"
