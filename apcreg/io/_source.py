"""What the steps of reading hand on to each other."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from apcreg._typing import Floats, Mask
from apcreg.lexis._dropped import Dropped, leave_out, warn_dropped
from apcreg.lexis._frames import TOTAL_ROWS, not_counted
from apcreg.lexis._labels import Intervals, read_intervals

FROM_FRAME = (
    "If the layout is beyond this reader, load the file with pandas, make one row for each age and period, "
    "and call LexisTable.from_frame(frame, events='deaths', exposure='population', age='age', period='year')."
)


@dataclass(frozen=True)
class Request:
    """The arguments of ``read_table`` that apply to each file."""

    axes: Mapping[str, Any] = field(default_factory=dict)
    by: Sequence[Any] = ()
    where: Mapping[Any, Any] = field(default_factory=dict)
    century: int | None = None
    decimal: str | None = None
    age_codes: Any = None
    rate: str | None = None
    rate_per: float | None = None
    exposure_unit: float | None = None
    stocks: str | bool | None = None
    absent: str | None = None


@dataclass(frozen=True)
class Sheet:
    """A table of text cells under their column names, indexed by line number.

    The fields from ``agency`` on hold what its publisher's habits tell.
    """

    name: str
    data: pd.DataFrame
    title: str = ""
    header_line: int = 0
    option_prefix: str = ""  # "exposure_" for a second file, which has options of its own
    footnotes: str = ""
    separator: str | None = None
    is_encoding_guessed: bool = False
    is_matrix: bool = False
    corner: str = ""  # of a matrix: the name of its row labels
    merged: Sequence[str] = ()  # columns in which one number stands for several rows
    notes: tuple[str, ...] = ()
    agency: str = ""
    roles: Mapping[str, str] = field(default_factory=dict)  # the columns of axes and amounts
    label_columns: Mapping[str, str] = field(default_factory=dict)  # for each column of codes
    unit: float = 1.0
    stocks: str | None = None  # the day of the year on which the people were counted
    has_nested_groups: bool = False  # some ages and causes hold others
    is_modelled: bool = False

    def holding(self, data: pd.DataFrame) -> Sheet:
        return replace(self, data=data)

    def noting(self, note: str) -> Sheet:
        return replace(self, notes=(*self.notes, note))


@dataclass(frozen=True)
class Source:
    """Long rows.

    ``sheet.data`` stays text; ``columns`` and ``amounts`` are keyed by "events" and "exposure".
    """

    sheet: Sheet
    axes: dict[str, Any]
    columns: dict[str, Any]
    amounts: dict[str, Floats] = field(default_factory=dict)
    dropped: tuple[Dropped, ...] = ()
    shared: tuple[Any, ...] = ()  # columns whose groups are known to share one population

    @property
    def data(self) -> pd.DataFrame:
        return self.sheet.data

    def holding(self, data: pd.DataFrame) -> Source:
        return replace(self, sheet=self.sheet.holding(data))

    def noting(self, note: str) -> Source:
        return replace(self, sheet=self.sheet.noting(note))

    def with_amount(self, role: str, values: Floats) -> Source:
        return replace(self, amounts={**self.amounts, role: values})

    def only(self, rows: Any) -> Source:
        """``rows`` is a mask or positions."""
        if rows.dtype == bool and rows.all():
            return self
        amounts = {role: values[rows] for role, values in self.amounts.items()}
        return replace(self.holding(self.data.iloc[rows]), amounts=amounts)

    def without(self, rows: Mask, reason: str = TOTAL_ROWS) -> Source:
        """Without rows that are no part of the true sum."""
        return replace(self.only(~rows), dropped=(*self.dropped, *not_counted(reason, rows)))

    def leaving_out(self, rows: Mask, reason: str) -> Source:
        """Without rows that are part of the true sum, with a warning."""
        events, exposure = (self.amounts.get(role, np.zeros(len(rows))) for role in ("events", "exposure"))
        lost = leave_out(reason, rows, events, exposure)
        warn_dropped(lost)
        return replace(self.only(~rows), dropped=(*self.dropped, *lost))

    def intervals(self, century: int | None) -> dict[str, Intervals]:
        return {role: read_intervals(self.data[column], role, century) for role, column in self.axes.items()}

    def distinct_intervals(self, century: int | None) -> dict[str, Intervals]:
        """Of each label once, which is quick."""
        labels = {role: self.data[column].drop_duplicates() for role, column in self.axes.items()}
        return {role: read_intervals(cells, role, century) for role, cells in labels.items()}

    @property
    def used(self) -> list[Any]:
        return [*self.axes.values(), *self.columns.values()]
