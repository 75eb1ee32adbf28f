"""The series that a broken line is fitted to."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from apcreg._errors import DataError, DataWarning, listed, warn
from apcreg._typing import Floats, Mask

_FEWEST_POINTS = 3


class RateSeries(NamedTuple):
    """In order of time. ``se`` is None if all log rates weigh the same."""

    time: Floats
    rate: Floats
    se: Floats | None

    @classmethod
    def checked(cls, time: Any, rate: Any, se: Any) -> RateSeries:
        given = {"time": time, "rate": rate} | ({} if se is None else {"se": se})
        columns = {name: _numbers(name, values) for name, values in given.items()}
        if len({len(values) for values in columns.values()}) > 1:
            lengths = ", ".join(f"{name} has {len(values)}" for name, values in columns.items())
            raise DataError(f"Give one value for each time: {lengths}.")
        indexes = [values.index for values in given.values() if isinstance(values, pd.Series)]
        if any(not index.equals(indexes[0]) for index in indexes):
            raise DataError("time, rate and se have different indexes. Take all from one frame.")
        frame = pd.DataFrame(columns).sort_values("time")

        def at(rows: Mask | pd.Series) -> str:
            return listed([f"{value:g}" for value in frame.loc[rows, "time"]])

        if (is_missing := frame.isna().any(axis=1)).any():
            warn(f"Left out of the joinpoint fit, for a missing value: time {at(is_missing)}.", DataWarning)
            frame = frame[~is_missing]
        if (is_repeated := frame["time"].duplicated()).any():
            raise DataError(
                f"The time {at(is_repeated)} occurs twice. Fit one series at a time, such as one sex."
            )
        for name in list(columns)[1:]:
            if (is_bad := frame[name] <= 0).any():
                raise DataError(
                    f"The {name} is zero or negative at time {at(is_bad)}, and the line is fitted to log "
                    "rates with the weights (rate / se)^2. Join years or ages until each rate has events, or "
                    "start later."
                )
        if len(frame) < _FEWEST_POINTS:
            raise DataError(
                f"The series is too short: a line with limits needs {_FEWEST_POINTS} times, and it has "
                f"{len(frame)}."
            )
        return cls(
            frame["time"].to_numpy(), frame["rate"].to_numpy(), None if se is None else frame["se"].to_numpy()
        )

    @property
    def log_rate(self) -> Floats:
        return np.log(self.rate)

    @property
    def weights(self) -> Floats:
        return np.ones(len(self.rate)) if self.se is None else (self.rate / self.se) ** 2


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
