"""The names of strata, and their frames as one."""

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeVar

import pandas as pd

from apcreg._errors import warn
from apcreg.output._noted import with_notes

_Value = TypeVar("_Value")
_MOST_LISTED = 4
_MOST_WARNINGS = 6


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


def gathered(by: Sequence[Any], sentences: Mapping[Any, Sequence[str]]) -> list[str]:
    """Each sentence of the strata once, headed by those that it holds for unless it holds for all."""
    holders: dict[str, list[Any]] = {}
    for key, own in sentences.items():
        for sentence in dict.fromkeys(own):
            holders.setdefault(sentence, []).append(key)
    return [
        sentence if len(keys) == len(sentences) else f"{listed_strata(by, keys)}: {sentence}"
        for sentence, keys in holders.items()
    ]


def listed_strata(by: Sequence[Any], keys: Sequence[Any]) -> str:
    listed = "; ".join(stratum_name(by, key) for key in keys[:_MOST_LISTED])
    return listed + (f" and {len(keys) - _MOST_LISTED} more" if len(keys) > _MOST_LISTED else "")


def warn_of_the_first(doubts: Sequence[str], category: type[Warning], holder: str) -> None:
    """Many strata must not flood the screen. The notes of the ``holder`` have all the doubts."""
    for doubt in doubts[:_MOST_WARNINGS]:
        warn(doubt, category)
    if len(doubts) > _MOST_WARNINGS:
        warn(f"The {holder}'s notes hold {len(doubts) - _MOST_WARNINGS} more such doubts.", category)


def frames_of_strata(
    by: Sequence[Any], keys: Iterable[Any], frame_of: Callable[[Any], pd.DataFrame]
) -> dict[Any, pd.DataFrame]:
    """Each warning comes once, with the strata that it is about. Not for workers, which may be threads."""
    frames, raised = {}, {}
    for key in keys:
        with warnings.catch_warnings(record=True) as raised[key]:
            warnings.simplefilter("always", UserWarning)
            frames[key] = frame_of(key)
    for category in dict.fromkeys(x.category for own in raised.values() for x in own):
        doubts = {key: [str(x.message) for x in own if x.category is category] for key, own in raised.items()}
        warn_of_the_first(gathered(by, doubts), category, "frame")
    return frames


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
