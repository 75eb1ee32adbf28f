"""What rates and joinpoints share in showing their strata."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from apcreg._errors import DataError, check_positive
from apcreg._typing import Floats

_Value = TypeVar("_Value")


def _values(by: Sequence[Any], key: Any) -> dict[Any, Any]:
    return dict(zip(by, [key] if len(by) == 1 else key, strict=True))


def stratum_label(by: Sequence[Any], key: Any) -> str:
    return ", ".join(f"{column} = {value}" for column, value in _values(by, key).items())


def look_up(strata: Mapping[Any, _Value], key: Any) -> _Value:
    if key not in strata:
        raise KeyError(f"{key!r} is not a stratum. Those are {', '.join(map(repr, strata))}.")
    return strata[key]


def by_stratum(by: Sequence[Any], sentences: Mapping[Any, Sequence[str]]) -> list[str]:
    """The sentences that hold for all strata, then the others, each under its stratum's name."""
    first = next(iter(sentences.values()))
    shared = [sentence for sentence in first if all(sentence in own for own in sentences.values())]
    return shared + [
        f"{stratum_label(by, key)}: {sentence}"
        for key, own in sentences.items()
        for sentence in own
        if sentence not in shared
    ]


def stacked(by: Sequence[Any], frames: Mapping[Any, pd.DataFrame], position: int = 0) -> pd.DataFrame:
    """The frames one under the other, with the columns of the strata inserted at a position."""
    labelled = []
    for key, frame in frames.items():
        frame = frame.copy()
        for offset, (column, value) in enumerate(_values(by, key).items()):
            if column in frame:
                raise DataError(f"by={column!r} is also the name of a column of the result. Rename it first.")
            frame.insert(position + offset, column, pd.Series([value] * len(frame)))
        labelled.append(frame)
    return pd.concat(labelled, ignore_index=True)


def display_unit(rates: Floats, per: float | None) -> float:
    """The exposure that rates are shown per. Registries use 100,000 for all but the commonest events."""
    if per is not None:
        return check_positive("per", per)
    return 1e3 if np.nanmin(rates, initial=np.inf) > 0.02 else 1e5
