"""The notes of many strata as one list."""

from collections.abc import Mapping, Sequence
from typing import Any

from apcreg.output._strata import stratum_name

NO_FORECAST = "There are no events, and so no forecast, for"
_MOST_LISTED = 4


def gathered(by: Sequence[Any], sentences: Mapping[Any, Sequence[str]]) -> list[str]:
    """Each sentence of the strata once, headed by those that it holds for unless it holds for all."""
    holders: dict[str, list[Any]] = {}
    for key, own in sentences.items():
        for sentence in own:
            holders.setdefault(sentence, []).append(key)
    return [
        sentence if len(keys) == len(sentences) else f"{listed_strata(by, keys)}: {sentence}"
        for sentence, keys in holders.items()
    ]


def listed_strata(by: Sequence[Any], keys: Sequence[Any]) -> str:
    listed = "; ".join(stratum_name(by, key) for key in keys[:_MOST_LISTED])
    return listed + (f" and {len(keys) - _MOST_LISTED} more" if len(keys) > _MOST_LISTED else "")
