"""An estimator's curves in each group, standardized by age if that is asked for."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from apcreg._errors import FitWarning, listed, warn
from apcreg._typing import Floats, Ints
from apcreg.lexis._counts import find_strata
from apcreg.lexis._people import People
from apcreg.measures.survival._curves import Quantity, SurvivalCurves, read_horizons
from apcreg.measures.survival._standards import WIDER_GROUPS, AgeStandard
from apcreg.records._estimators import StepCurve, kaplan_meier, pohar_perme
from apcreg.records._log_rank import log_rank
from apcreg.records._risk_sets import RiskSets

_STEPS_OF_A_CURVE = 500
# Five years can be 1,826 days, which is less than 5 x 365.25. Where so large a share of the people is
# censored within that slack of a time, follow-up was planned to end there, and they count as reaching it.
_SLACK = 2 / 365
_SHARE_OF_A_PLANNED_END = 0.02
# With a standard error so many times Kaplan-Meier's, on the log scale, a few very old people decide.
_NOISY = 3.0
# A smaller rise of net survival does not show in a table of percentages.
_VISIBLE_RISE = 0.001


class Method(NamedTuple):
    estimator: Callable[[RiskSets], StepCurve]
    quantity: Quantity
    causes: Sequence[Any] = ()  # of a risk


class _Estimates(NamedTuple):
    """Causes x times, or 1 x times."""

    value: Floats
    variance: Floats
    at_risk: Floats
    events: Floats


def estimate_curves(
    method: Method,
    people: People,
    keys: pd.DataFrame,
    at: Any,
    standard: AgeStandard | None,
    notes: Sequence[str],
) -> SurvivalCurves:
    """``keys`` holds the ``by`` columns of the people."""
    at = read_horizons(at, _longest(people))
    strata, group = find_strata(keys)
    age_group = np.zeros_like(group) if standard is None else standard.groups(people.age)
    grid = _Grid(method, at, standard)
    frames = []
    for number, members in enumerate(_members(group)):
        name = ", ".join(f"{column} = {strata[column].iloc[number]}" for column in strata)
        frame = grid.frame(people.take(members), age_group[members], name)
        labels = strata.iloc[np.full(len(frame), number)].reset_index(drop=True)
        frames.append(pd.concat([labels, frame], axis=1))
    rows = pd.concat(frames, ignore_index=True)

    doubts = [message.format(listed(places)) for message, places in grid.doubts.items()]
    for doubt in doubts:
        warn(doubt, FitWarning)
    notes = [*doubts, *notes, *grid.notes]
    if standard is not None:
        notes.append(f"Standardized by age at {method.quantity.origin}, to {standard.name}.")
    test = None
    if not method.causes:
        seen = people.start < at[-1]
        is_net = method.estimator is not kaplan_meier
        test = partial(log_rank, people.between(0, at[-1]), group[seen], age_group[seen], is_net)
    return SurvivalCurves(rows, at, list(keys.columns), method.quantity, notes, test)


def _years(time: float) -> str:
    return f"{time:g} year{'' if time == 1 else 's'}"


def _longest(people: People) -> float:
    last = float(people.end.max())
    is_planned = np.mean(people.end > last - _SLACK) > _SHARE_OF_A_PLANNED_END
    return last + _SLACK * bool(is_planned and last > 1 - _SLACK)


def _members(group: Ints) -> list[Ints]:
    return np.split(np.argsort(group, kind="stable"), np.cumsum(np.bincount(group))[:-1])


class _Grid:
    """Estimates on one grid of times. ``doubts`` gathers, for each message, the groups that it is true of."""

    def __init__(self, method: Method, at: Floats, standard: AgeStandard | None) -> None:
        self._method = method
        self._at = at
        self._standard = standard
        self._times = np.union1d(np.linspace(0, at[-1], _STEPS_OF_A_CURVE + 1).round(9)[:-1], at)
        self.doubts: dict[str, list[str]] = {}
        self.notes: list[str] = []

    def frame(self, people: People, age_group: Ints, name: str) -> pd.DataFrame:
        if self._standard is None:
            found = self._estimates(people, name or "these records")
            self._doubt_reach(found, name)
        else:
            found = self._standardized(self._standard, people, age_group, name)
        if not self._method.quantity.is_bounded and not self._method.causes:
            self._note_rise(found.value[0, np.isin(self._times, self._at)])
        n_curves = len(found.value)
        columns: dict[str, Any] = {"time": np.repeat(self._times, n_curves)}
        if self._method.causes:
            columns["cause"] = list(self._method.causes) * len(self._times)
        columns[self._method.quantity.column] = found.value.T.ravel()
        columns["se"] = np.sqrt(found.variance).T.ravel()
        for column, counts in (("at_risk", found.at_risk), ("events", found.events)):
            columns[column] = np.broadcast_to(counts, found.value.shape).T.ravel().astype(np.int64)
        return pd.DataFrame(columns)

    def _standardized(self, standard: AgeStandard, people: People, age_group: Ints, name: str) -> _Estimates:
        used = np.flatnonzero(standard.weights)
        names = [f"ages {standard.label(int(own))}{f' of {name}' if name else ''}" for own in used]
        parts = [
            self._estimates(people.take(age_group == own), x) for own, x in zip(used, names, strict=True)
        ]
        values, variances, at_risk, events = (np.array(column) for column in zip(*parts, strict=True))
        weights = standard.weights[used, None, None]
        found = _Estimates(
            (weights * values).sum(axis=0),
            (weights**2 * variances).sum(axis=0),
            at_risk.sum(axis=0),
            events.sum(axis=0),
        )
        # Where some ages are still followed and others are not, it is the standard that is at fault.
        is_lost = np.isnan(values[:, 0]) & np.isin(self._times, self._at) & (found.at_risk[0] > 0)
        message = "No one is left in {}, so there is no standardized estimate (NaN). "
        for place, lost in zip(names, is_lost, strict=True):
            if lost.any():
                groups = WIDER_GROUPS.replace("{", "{{").replace("}", "}}")
                self._doubt(message + groups, f"{place} at {_years(self._times[lost][0])}")
        self._doubt_reach(found._replace(value=np.where(found.at_risk > 0, 0.0, found.value)), name)
        return found

    def _estimates(self, people: People, name: str) -> _Estimates:
        times = self._times
        sets = RiskSets(people.between(0, times[-1]), times)
        place = np.searchsorted(sets.knots, times)
        curve = self._method.estimator(sets)
        value, variance = (np.atleast_2d(x)[:, place] for x in curve)
        observed = kaplan_meier(sets)
        last = sets.people.end.max(initial=-np.inf)
        n_last = np.sum(sets.people.end > last - _SLACK)
        is_near = (times > last) & (times <= last + _SLACK) & (n_last > _SHARE_OF_A_PLANNED_END * len(people))
        is_known = (times <= last) | is_near | (observed.value[place] == 0)
        self._doubt_entries(sets, observed, name)
        if self._method.estimator is pohar_perme:
            self._doubt_noise(curve, observed, np.searchsorted(sets.knots, self._at), name)
        counts = [sets.events]
        if self._method.causes is people.causes:
            counts = [sets.leaving(sets.people.cause == cause) for cause in range(len(people.causes))]
        return _Estimates(
            np.where(is_known, value, np.nan),
            np.where(is_known, variance, np.nan),
            np.where(is_near, n_last, sets.at_risk[np.maximum(place, 1)])[None],
            np.cumsum(counts, axis=1)[:, place],
        )

    def _doubt(self, message: str, place: str) -> None:
        self.doubts.setdefault(message, []).append(place)

    def _doubt_reach(self, found: _Estimates, name: str) -> None:
        unknown = self._times[np.isnan(found.value[0]) & np.isin(self._times, self._at)]
        if len(unknown):
            self._doubt(
                "No one is followed for {}, so there is no estimate (NaN). For recent years, a period "
                "analysis with window= borrows the later follow-up from earlier patients.",
                f"{_years(unknown[0])}{f' in {name}' if name else ''}",
            )

    def _doubt_entries(self, sets: RiskSets, observed: StepCurve, name: str) -> None:
        followed = np.flatnonzero(sets.at_risk)
        if not len(followed):
            return
        first, last = followed[[0, -1]]
        if sets.knots[first - 1] > _SLACK:
            self._doubt(
                "No one is at risk before {}, so the curve is that of those who live to then.",
                f"{sets.knots[first - 1]:.3g} years in {name}",
            )
        is_empty = (sets.at_risk[first:last] == 0) | (observed.value[first:last] == 0)
        if is_empty.any():
            self._doubt(
                "No one is left at {}, and others enter later, so from there on the curve is not to be "
                "trusted. Join groups, widen any window=, or start where more are at risk.",
                f"{sets.knots[first + np.argmax(is_empty)]:.3g} years in {name}",
            )

    def _doubt_noise(self, net: StepCurve, observed: StepCurve, place: Ints, name: str) -> None:
        of_net = net.variance[place] * observed.value[place] ** 2
        is_noisy = of_net > _NOISY**2 * observed.variance[place] * net.value[place] ** 2
        if is_noisy.any():
            self._doubt(
                "Pohar Perme's estimate rests on a few very old people at {}, and is noisy. Leave out the "
                "oldest, use method='ederer2' with a standard, or fit a model to split().",
                f"{_years(self._at[is_noisy][0])} in {name}",
            )

    def _note_rise(self, survival: Floats) -> None:
        if (survival > np.fmin.accumulate(np.append(1.0, survival))[:-1] + _VISIBLE_RISE).any():
            self.notes.append(
                "Net survival rises, or passes 100%, where fewer die than the life table expects: by chance, "
                "because the patients are healthier than the population, or because deaths were missed."
            )
