"""The names of strata, and their frames as one."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import pandas as pd

from apcreg.output._noted import with_notes

_Value = TypeVar("_Value")


def stratum_values(by: Sequence[Any], key: Any) -> dict[Any, Any]:
    return dict(zip(by, [key] if len(by) == 1 else key, strict=True))


def stratum_name(by: Sequence[Any], key: Any) -> str:
    return ", ".join(f"{column} = {value}" for column, value in stratum_values(by, key).items())


def look_up(strata: Mapping[Any, _Value], key: Any) -> _Value:
    if key not in strata:
        raise KeyError(f"{key!r} is not a stratum. Those are {', '.join(map(repr, strata))}.")
    return strata[key]


def by_stratum(by: Sequence[Any], sentences: Mapping[Any, Sequence[str]]) -> list[str]:
    """The sentences that hold for all strata, then the others, each under its stratum's name."""
    first = next(iter(sentences.values()))
    shared = [sentence for sentence in first if all(sentence in own for own in sentences.values())]
    return shared + [
        f"{stratum_name(by, key)}: {sentence}"
        for key, own in sentences.items()
        for sentence in own
        if sentence not in shared
    ]


def making_way(frame: pd.DataFrame, taken: Sequence[Any]) -> pd.DataFrame:
    """A user's column keeps its name, even "region". Ours of the same name becomes "fitted_region"."""
    names = {}
    for column in frame.columns.intersection(list(taken)):
        name = f"fitted_{column}"
        while name in taken:
            name = f"fitted_{name}"
        names[column] = name
    return frame.rename(columns=names)


def stacked(by: Sequence[Any], frames: Mapping[Any, pd.DataFrame], before: str | None = None) -> pd.DataFrame:
    """The strata's frames, one under the other, with the ``by`` columns first or before a named column."""
    parts = []
    for key, frame in frames.items():
        start = 0 if before is None else frame.columns.get_loc(before)
        frame = making_way(frame, by)
        for place, (column, value) in enumerate(stratum_values(by, key).items(), start):
            frame.insert(place, column, pd.Series([value] * len(frame), index=frame.index))
        parts.append(frame)
    # An empty frame would turn the types of the columns into objects.
    joined = pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)
    notes = {key: frame.attrs.get("notes", ()) for key, frame in frames.items()}
    return with_notes(joined, *by_stratum(by, notes))


def stacked_by_index(by: Sequence[Any], parts: Mapping[Any, Any]) -> Any:
    """The strata's series or frames, one under the other, with the ``by`` columns as outer index levels."""
    return pd.concat(parts.values(), keys=list(parts), names=[*by, None])
