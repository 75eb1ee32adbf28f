"""The names of strata."""

from collections.abc import Sequence
from typing import Any

_MOST_LISTED = 4


def stratum_values(by: Sequence[Any], key: Any) -> dict[Any, Any]:
    return dict(zip(by, [key] if len(by) == 1 else key, strict=True))


def stratum_label(by: Sequence[Any], key: Any) -> str:
    return ", ".join(f"{column} = {value}" for column, value in stratum_values(by, key).items())


def listed_strata(by: Sequence[Any], keys: Sequence[Any]) -> str:
    listed = "; ".join(stratum_label(by, key) for key in keys[:_MOST_LISTED])
    return listed + (f" and {len(keys) - _MOST_LISTED} more" if len(keys) > _MOST_LISTED else "")
