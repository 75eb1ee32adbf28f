"""The series that a broken line is fitted to."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from apcreg._errors import DataError, DataWarning, is_number, listed, plural, warn
from apcreg._typing import Floats, Ints, Mask
from apcreg.lexis._grid import TOLERANCE
from apcreg.measures.joinpoints._lines import Observations

_FEWEST_POINTS = 3

Years = float | Iterable[float] | None


class RateSeries(NamedTuple):
    """The rates that are fitted, in order of time. ``se`` is None if all log rates weigh the same."""

    time: Floats
    rate: Floats
    se: Floats | None
    jumps: Floats  # the times from which a new level holds
    omitted: pd.DataFrame  # the time, rate and se of what the user left out
    doubts: list[str]

    @classmethod
    def checked(cls, time: Any, rate: Any, se: Any, omit: Floats, jumps: Floats) -> RateSeries:
        frame = _frame_of(time, rate, se)
        _check_are_in_series(frame["time"], omit, jumps)

        def at(rows: Mask | pd.Series) -> str:
            return times_text(frame.loc[rows, "time"])

        is_omitted = np.isclose(frame["time"].to_numpy()[:, None], omit, 0, TOLERANCE).any(axis=1)
        is_missing = frame.isna().any(axis=1) & ~is_omitted
        doubts = []
        if is_missing.any():
            doubts.append(f"Left out of the joinpoint fit, for a missing value: time {at(is_missing)}.")
        if (is_repeated := frame["time"].mask(is_missing).duplicated() & ~is_missing).any():
            raise DataError(
                f"The time {at(is_repeated)} occurs twice. Fit one series at a time, such as one sex."
            )
        omitted, frame = frame[is_omitted], frame[~is_omitted & ~is_missing]
        for name in frame.columns[1:]:
            if (is_bad := frame[name] <= 0).any():
                raise DataError(
                    f"The {name} is zero or negative at time {at(is_bad)}, and the line is fitted to log "
                    "rates with the weights (rate / se)^2. Join years until each rate has events, or leave "
                    "those out with omit=. That overstates the rates if those years truly had no events."
                )

        times = frame["time"].to_numpy()
        is_inside = np.isin(_first_at_new_level(times, jumps), range(1, len(times)))
        if not is_inside.all():
            outside = times_text(jumps[~is_inside])
            doubts.append(f"No jump is fitted at {outside}, as there is no rate to fit on one side of it.")
        jumps = jumps[is_inside]
        _check_is_long_enough(times, jumps)
        errors = None if se is None else frame["se"].to_numpy()
        return cls(times, frame["rate"].to_numpy(), errors, jumps, omitted, doubts)

    @property
    def log_rate(self) -> Floats:
        return np.log(self.rate)

    @property
    def observations(self) -> Observations:
        weights = np.ones(len(self.rate)) if self.se is None else (self.rate / self.se) ** 2
        return Observations(self.time, weights, _first_at_new_level(self.time, self.jumps))


def read_omit_and_jump(omit: Any, jump: Any) -> tuple[Floats, Floats]:
    """Each is None, a year or several."""
    omitted, jumps = _years("omit", omit), _years("jump", jump)
    if isinstance(omit, tuple) and len(omitted) == 2 and omitted[1] - omitted[0] > 1:
        first, last = (f"{year:g}" for year in omitted)
        warn(
            f"omit= lists years, so only {first} and {last} are left out. For a run of years, pass "
            f"omit=range({first}, {last}); for these two, omit=[{first}, {last}].",
            DataWarning,
        )
    return omitted, jumps


def times_text(times: Iterable[float], most: int = 4) -> str:
    return listed([f"{time:g}" for time in times], most)


def _years(name: str, given: Any) -> Floats:
    years = [] if given is None else list(given) if is_list_like(given) else [given]
    if not all(is_number(year) and np.isfinite(year) for year in years):
        raise DataError(f"{name}= takes a year or a list of years, such as [2020, 2021]; got {given!r}.")
    return np.unique(np.array(years, dtype=float))


def _first_at_new_level(times: Floats, jumps: Floats) -> Ints:
    return np.searchsorted(times, jumps - TOLERANCE)


def _frame_of(time: Any, rate: Any, se: Any) -> pd.DataFrame:
    given = {"time": time, "rate": rate} | ({} if se is None else {"se": se})
    columns = {name: _numbers(name, values) for name, values in given.items()}
    if len({len(values) for values in columns.values()}) > 1:
        lengths = ", ".join(f"{name} has {len(values)}" for name, values in columns.items())
        raise DataError(f"Give one value for each time: {lengths}.")
    indexes = [values.index for values in given.values() if isinstance(values, pd.Series)]
    if any(not index.equals(indexes[0]) for index in indexes):
        raise DataError("time, rate and se have different indexes. Take all from one frame.")
    return pd.DataFrame(columns).sort_values("time")


def _check_are_in_series(times: pd.Series, omit: Floats, jumps: Floats) -> None:
    span = f"the series, which runs from {times.min():g} to {times.max():g}"
    if unknown := [year for year in omit if not np.isclose(times, year, 0, TOLERANCE).any()]:
        raise DataError(
            f"omit= has {times_text(unknown)}, but that is no time of {span}. Give its own times."
        )
    if outside := [year for year in jumps if not times.min() < year <= times.max()]:
        raise DataError(
            f"jump= has {times_text(outside)}, but a jump needs rates on both sides in {span}. Give the "
            "first year of the new level."
        )


def _check_is_long_enough(times: Floats, jumps: Floats) -> None:
    needed = _FEWEST_POINTS + len(jumps)
    if len(times) < needed:
        with_jumps = f" and {plural(len(jumps), 'jump')}" if len(jumps) else ""
        raise DataError(
            f"The series is too short: a line with limits{with_jumps} needs {needed} times, and it has "
            f"{len(times)}."
        )
    # A level that rests on one rate would leave the slope of a short segment around it unknown.
    crowded = np.flatnonzero(np.diff(_first_at_new_level(times, jumps)) < 2)
    if len(crowded):
        first, second = jumps[crowded[0] : crowded[0] + 2]
        raise DataError(
            f"The jumps at {first:g} and {second:g} need two rates between them. Keep one of the two, and "
            "leave a year that stands alone out with omit=."
        )


def _numbers(name: str, values: Any) -> Floats:
    try:
        series = pd.Series(values)
        if series.dtype.kind in "mM" or np.ndim(values) != 1:
            raise TypeError
        numbers = series.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError):
        raise DataError(f"{name} must be a list of numbers{', in years' * (name == 'time')}.") from None
    if np.isinf(numbers).any():
        raise DataError(f"{name} holds an infinite value. Mark unknown values as missing.")
    return numbers
