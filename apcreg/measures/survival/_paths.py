"""The patients of a fit, sent through its grid: the hazards that a mean over them rests on."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from apcreg._errors import DataError, FitWarning, is_number, listed, warn
from apcreg._memory import require_memory
from apcreg._typing import Floats, Ints, Mask
from apcreg.inference._data import ModelData
from apcreg.inference._patients import Patients
from apcreg.inference._points import Points
from apcreg.inference._surface import Surface
from apcreg.lexis._counts import find_strata
from apcreg.lexis._episodes import AGE_AT_ORIGIN
from apcreg.lexis._grid import TOLERANCE, close_breaks, interval_of, whole_if_possible
from apcreg.lexis._known_rates import nearest_interval
from apcreg.measures.survival._standards import WIDER_GROUPS, AgeStandard
from apcreg.solver._graph import sum_by

_BYTES_A_POINT = 1000
# As a share of a covariate's range. A round value just outside it is no mistake.
_BEYOND_THE_RANGE = 0.1
# The columns that this module adds. The space keeps them apart from the covariates.
_WEIGHT, _LIFE_TABLE, _AGE_GROUP = " weight", " life table", " age group"


def patients_of(data: ModelData) -> Patients:
    if data.patients is None:
        raise DataError(
            "This needs a fit to episodes, as in TrendModel.from_formula('events ~ 1', records.split(...)), "
            "where records is an apcreg.Records. For a table's fit, see survival()."
        )
    return data.patients


@dataclass(frozen=True, eq=False)
class Mix:
    """Kinds of patient, each with its group and its share of that group."""

    frame: pd.DataFrame
    keys: pd.DataFrame  # a row a group
    group: Ints
    share: Floats
    life_table: Ints

    @classmethod
    def of(
        cls,
        fits: Sequence[ModelData],
        by: list[Any],
        standard: AgeStandard | None,
        values: Mapping[str, Any],
        with_life_table: bool = False,
    ) -> Mix:
        """A variable in ``values``, and a year or period in ``by``, is given to everyone in turn."""
        needed = list(dict.fromkeys(name for data in fits for name in data.variables))
        data = _holding(fits, needed)
        patients, grid = patients_of(data), data.grid
        given = _given_values(data, needed, by, values)
        kinds = {name: patients.frame[name] for name in patients.frame if name not in given}
        age_group: Ints = np.zeros(len(patients.count), dtype=np.intp)
        if standard is not None:
            if AGE_AT_ORIGIN in given:
                raise DataError(f"Give either standard= or {AGE_AT_ORIGIN}=, and not both.")
            ages = patients.frame.get(AGE_AT_ORIGIN)
            age_group = standard.groups(None if ages is None else ages.to_numpy())
        wanted = [*needed, *by, *([AGE_AT_ORIGIN, "year"] if with_life_table else [])]
        if with_life_table:
            _refuse_other_ages(patients, given)
        if not ("period" in given and "period" in grid.axes) and _year_counts(data, needed):
            wanted.append("year")
        frame = pd.DataFrame(
            {name: own for name, own in kinds.items() if name in wanted}, patients.frame.index
        )
        frame = _pooled(frame, patients, age_group, with_life_table)

        n_points = len(frame) * np.prod([len(own) for own in given.values()]) * grid.shape[0]
        require_memory(
            _BYTES_A_POINT * float(n_points),
            f"A mean over {len(frame):,} kinds of patient",
            "Ask for fewer years at a time with year=, or round the continuous covariates.",
        )
        for name, own in given.items():
            frame = frame.merge(pd.DataFrame({name: own}), how="cross")
        by = list(dict.fromkeys([*by, *given]))
        keys, group = find_strata(frame[by])
        share = _shares(frame, keys, group, standard)
        return cls(frame, keys, group, share, frame[_LIFE_TABLE].to_numpy())

    def sums(self, values: Floats) -> Floats:
        """The mean in each group."""
        return sum_by(self.group, np.where(self.share > 0, self.share * values, 0.0), len(self.keys))

    def middle_years(self, data: ModelData) -> Floats:
        """The calendar time that stands for each kind's origin."""
        year, grid = self.frame["year"].to_numpy(dtype=float), data.grid
        if "cohort" not in grid.axes or grid.shape[1] == 1:
            return np.floor(year) + 0.5
        return middles_of_years(data)[nearest_interval(close_breaks(grid.breaks["cohort"]), year)]


def middles_of_years(data: ModelData) -> Floats:
    """Of the intervals of year or period. The data may fill only a part of their first and their last."""
    patients, axis = patients_of(data), data.grid.axes[1]
    edges = close_breaks(data.grid.breaks[axis])
    lower, upper = edges[:-1], edges[1:]
    first = patients.first_year
    end = patients.last_year + 1 if axis == "cohort" else patients.last_seen
    has_data = (upper > first) & (lower < end)
    return np.where(has_data, np.maximum(lower, first) + np.minimum(upper, end), lower + upper) / 2


def _refuse_other_ages(patients: Patients, given: Mapping[str, Any]) -> None:
    for name in given:
        if (
            name not in (AGE_AT_ORIGIN, "year")
            and AGE_AT_ORIGIN not in given
            and patients.stands_for_age(name)
        ):
            raise DataError(
                f"{name}= would change the patients' excess hazard, but not their age in the life table. "
                f"Use by={name!r}, or write {AGE_AT_ORIGIN} in the formula and give that a value."
            )


def _holding(fits: Sequence[ModelData], needed: list[Any]) -> ModelData:
    for data in fits:
        if all(name in patients_of(data).frame or name in data.columns.values() for name in needed):
            return data
    raise DataError(
        f"One of the fits must have all the covariates of the others ({listed(list(map(str, needed)), 8)}), "
        "so that its patients can stand for all. Add them to its formula."
    )


def _year_counts(data: ModelData, needed: list[Any]) -> bool:
    return len(data.columns) > 1 or "year" in needed


def _given_values(
    data: ModelData, needed: list[Any], by: list[Any], values: Mapping[str, Any]
) -> dict[str, list[Any]]:
    patients, grid = patients_of(data), data.grid
    times = ["year"] * _year_counts(data, needed) + ["period"] * ("period" in grid.axes)
    covariates = [name for name in needed if name not in (*times, "time")]
    for name in [*by, *values]:
        if name not in (*times, *covariates):
            remedy = "Split by year= or period=." if name in ("year", "period") else "Add it to the formula."
            known = ", ".join(map(str, [*times, *covariates])) or "none"
            raise DataError(f"{name!r} is not a variable of this fit, which has {known}. {remedy}")
    given = {name: list(x) if pd.api.types.is_list_like(x) else [x] for name, x in values.items()}
    for name in set(by) & set(times) - set(given):
        axis = "period" if name == "period" else "cohort"
        is_axis = data.columns.get(axis) == name
        given[name] = list(
            whole_if_possible(grid.breaks[axis][:-1]) if is_axis else np.unique(patients.frame[name])
        )
    if "period" in times and {"year", "period"} <= set(given):
        raise DataError("Give either year (of the origin) or period (calendar time), and not both.")
    for name, own in given.items():
        if not own or pd.isna(own).any():
            raise DataError(f"{name}= takes a value or a list of values; got {values[name]!r}.")
        if name in times:
            _check_years(name, own, data)
        else:
            _doubt_extrapolation(name, own, patients)
    return {name: list(dict.fromkeys(own)) for name, own in given.items()}


def _doubt_extrapolation(name: str, values: list[Any], patients: Patients) -> None:
    known = patients.frame[name]
    if known.dtype.kind not in "iuf" or not all(is_number(value) for value in values):
        return
    margin = _BEYOND_THE_RANGE * (known.max() - known.min())
    if outside := [f"{x:g}" for x in values if not known.min() - margin <= x <= known.max() + margin]:
        warn(
            f"The patients have {name} from {known.min():.4g} to {known.max():.4g}, so the figures for "
            f"{listed(outside)} rest on the formula alone. Check the unit.",
            FitWarning,
        )


def _check_years(name: str, years: list[Any], data: ModelData) -> None:
    first, last = data.grid.breaks[data.grid.axes[1]][[0, -1]]
    if name == "year":
        first = min(first, patients_of(data).frame["year"].min())
    for year in years:
        if isinstance(year, str) or not first <= year < last:
            raise DataError(
                f"{name}={year!r} lies outside the fit, which runs from {first:g} to under {last:g}. To "
                "predict later years, fit a TrendModel to a split() whose breaks include them."
            )


def _pooled(frame: pd.DataFrame, patients: Patients, age_group: Ints, with_life_table: bool) -> pd.DataFrame:
    """A row for each kind that is still distinct. Ages are pooled within whole years."""
    keys = frame.copy()
    if AGE_AT_ORIGIN in keys:
        keys[AGE_AT_ORIGIN] = np.floor(keys[AGE_AT_ORIGIN])
    keys[_AGE_GROUP] = age_group
    keys[_LIFE_TABLE] = patients.life_table * with_life_table
    kind = keys.groupby(list(keys.columns), observed=True, dropna=False).ngroup().to_numpy()
    pooled = keys.iloc[np.unique(kind, return_index=True)[1]].reset_index(drop=True)
    pooled[_WEIGHT] = np.bincount(kind, patients.count)
    if AGE_AT_ORIGIN in keys:
        pooled[AGE_AT_ORIGIN] = np.bincount(kind, patients.count * frame[AGE_AT_ORIGIN]) / pooled[_WEIGHT]
    return pooled


def _shares(frame: pd.DataFrame, keys: pd.DataFrame, group: Ints, standard: AgeStandard | None) -> Floats:
    weights = np.ones(1) if standard is None else standard.weights
    age_group, count = frame[_AGE_GROUP].to_numpy(), frame[_WEIGHT].to_numpy()
    totals = np.zeros((len(keys), len(weights)))
    np.add.at(totals, (group, age_group), count)
    for number, ages in np.argwhere((totals == 0) & (weights > 0)):
        assert standard is not None
        whose = "".join(f", {name} = {keys[name].iloc[number]}" for name in keys)
        raise DataError(f"There is no patient aged {standard.label(ages)}{whose}. {WIDER_GROUPS}")
    return weights[age_group] * count / totals[group, age_group]


class HazardPaths:
    """A fit's hazards as kinds of patient x pieces of time, up to the time ``last``.

    On a split by period a path crosses the periods, and those past the last take its hazards.
    """

    def __init__(self, surface: Surface, mix: Mix, last: float) -> None:
        data, grid = surface.data, surface.grid
        times = grid.breaks["age"]
        if last > times[-1] + TOLERANCE or last <= times[0]:
            raise DataError(
                f"at={last:g} lies outside the fit, whose time runs from {times[0]:g} to {times[-1]:g}. Give "
                "split() breaks that reach it."
            )
        self._surface = surface
        self._mix = mix
        years = grid.breaks[grid.axes[1]]
        crosses = "period" in grid.axes and "period" not in mix.frame
        start = np.full(len(mix.frame), years[0])
        if crosses:
            start = mix.middle_years(data)
            times = np.union1d(times, np.subtract.outer(years[1:-1], np.unique(start)).round(8))
        elif len(data.columns) > 1:
            start = mix.frame[data.columns[grid.axes[1]]].to_numpy(dtype=float)
        first = grid.breaks["age"][0]
        self.edges: Floats = np.append(times[(times >= first) & (times < last - TOLERANCE)], last)

        middles = (self.edges[:-1] + self.edges[1:]) / 2
        column = nearest_interval(years, start[:, None] + middles * crosses)
        cell = grid.lookup({"age": interval_of(grid.breaks["age"], middles), grid.axes[1]: column})
        self._points = _points(data, mix.frame, cell)
        self.hazard: Floats = np.exp(surface.log_hazard(self._points)).reshape(cell.shape)
        self._is_unseen = data.table.exposure[cell] == 0
        if crosses:
            self._is_unseen |= start[:, None] + middles > years[-1]
        # A wide interval of time has follow-up long before anyone reaches its end.
        patients = patients_of(data)
        earliest = np.full(len(mix.frame), patients.first_year)
        if "year" in mix.frame:
            earliest = np.maximum(earliest, mix.frame["year"].to_numpy(dtype=float))
        self._longest_seen = patients.last_seen - earliest

    @property
    def is_constant(self) -> bool:
        """Whether there are several pieces of time, and no kind's hazard differs between them."""
        return self.hazard.shape[1] > 1 and bool(np.allclose(self.hazard, self.hazard[:, :1], 1e-9, 0))

    def lengths(self, time: float) -> Floats:
        """The part of each piece before a time."""
        return np.diff(np.minimum(self.edges, time))

    def amounts(self, time: float) -> Floats:
        """The cumulative hazard of each kind in each piece, up to a time."""
        lengths = self.lengths(time)
        return np.where(lengths > 0, self.hazard, 0.0) * lengths

    def is_predicted(self, time: float) -> Mask:
        """Whether most of a group passes through a cell, or reaches a time, in which no one was followed."""
        is_unseen = (self._is_unseen & (self.lengths(time) > 0)).any(axis=1)
        is_beyond = time > np.maximum(self._longest_seen, 0) + TOLERANCE
        return self._mix.sums(1.0 * (is_unseen | is_beyond)) > 0.5

    def slopes(self, by_kind: Floats) -> sparse.csr_array:
        """Groups x points, from each kind's derivatives by its log hazards."""
        n_pieces = self.hazard.shape[1]
        values = np.nan_to_num(self._mix.share[:, None] * by_kind).ravel()
        place = np.repeat(self._mix.group, n_pieces), np.arange(len(values))
        slopes = sparse.csr_array((values, place), shape=(len(self._mix.keys), len(values)))
        slopes.eliminate_zeros()
        return slopes

    def variance(self, slopes: Sequence[sparse.csr_array]) -> Floats:
        """By the delta method, for each row of each matrix."""
        variance = self._surface.variance(self._points, sparse.csr_array(sparse.vstack(slopes)))
        return np.maximum(variance, 0).reshape(len(slopes), -1)


def _points(data: ModelData, frame: pd.DataFrame, cell: Ints) -> Points:
    assert data.design is not None
    index = pd.RangeIndex(cell.size)
    kind = np.repeat(np.arange(len(frame)), cell.shape[1])
    moving = {name: axis for axis, name in data.columns.items() if name in data.variables}
    fixed = frame[[name for name in data.variables if name not in moving]]
    if not moving:
        return Points(index, cell.ravel(), data.design.rows_for(fixed)[kind])
    edges = {name: whole_if_possible(data.grid.lower(axis))[cell.ravel()] for name, axis in moving.items()}
    return Points(index, cell.ravel(), data.design.rows_for(fixed.iloc[kind].assign(**edges)))
