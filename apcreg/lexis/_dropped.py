"""The ledger of what a table leaves out."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from apcreg._errors import DataWarning, plural, warn
from apcreg._typing import Mask


class Dropped(NamedTuple):
    reason: str
    rows: int
    events: float
    exposure: float


def leave_out(reason: str, rows: Mask, events: Any, exposure: Any) -> list[Dropped]:
    """The entry for the marked rows, if there are any."""
    if not rows.any():
        return []
    return [
        Dropped(reason, int(rows.sum()), float(np.nansum(events[rows])), float(np.nansum(exposure[rows])))
    ]


def merge_dropped(entries: Iterable[Dropped]) -> tuple[Dropped, ...]:
    """One entry a reason."""
    merged: dict[str, Dropped] = {}
    for reason, rows, events, exposure in entries:
        old = merged.get(reason, Dropped(reason, 0, 0.0, 0.0))
        merged[reason] = Dropped(reason, old.rows + rows, old.events + events, old.exposure + exposure)
    return tuple(merged.values())


def dropped_frame(entries: Iterable[Dropped]) -> pd.DataFrame:
    frame = pd.DataFrame(list(merge_dropped(entries)), columns=list(Dropped._fields))
    return frame.astype({"rows": int, "events": float, "exposure": float})


def events_text(events: float) -> str:
    return f"{events:,.10g} event{'' if events == 1 else 's'}"


def warn_dropped(entries: Iterable[Dropped], whose: str = "The table's") -> None:
    parts = [f"{e.reason} ({plural(e.rows, 'row')}, {events_text(e.events)})" for e in merge_dropped(entries)]
    if parts:
        warn(f"Left out: {'; '.join(parts)}. {whose} `dropped` lists them.", DataWarning)
