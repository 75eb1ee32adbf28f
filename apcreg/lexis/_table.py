"""The public table of events and exposure."""

from __future__ import annotations

import html
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from apcreg._errors import DataError, plural
from apcreg._typing import Floats
from apcreg.lexis import _reshape
from apcreg.lexis._arrays import count_arrays
from apcreg.lexis._columns import as_frame
from apcreg.lexis._counts import Counts, by_columns, cells_within, find_strata, sum_rows
from apcreg.lexis._dropped import dropped_frame, events_text, warn_dropped
from apcreg.lexis._follow_up import RecordColumns
from apcreg.lexis._frames import place_rows
from apcreg.lexis._grid import AXES, Grid, given_axes, interval_label
from apcreg.lexis._pooling import doubt_repeated_exposure, plan_pooling, pooled, pooled_as, summed
from apcreg.lexis._records import count_records, origin_from_name

_REPR_WIDTH = 100


class LexisTable:
    """Events and exposure on the cells of a Lexis diagram.

    A table is immutable. Make one with :meth:`from_frame`, :meth:`from_arrays`, :meth:`from_records` or
    :func:`read_table`. Tables on one grid add with ``+`` and ``sum``. All axes are in years.
    """

    def __init__(self, counts: Counts) -> None:
        if not isinstance(counts, Counts):
            raise TypeError("Make a LexisTable with from_frame(), from_arrays() or from_records().")
        self._counts = counts

    @classmethod
    def _checked(cls, counts: Counts) -> LexisTable:
        warn_dropped(counts.stranded())
        return cls(counts)

    @classmethod
    def from_arrays(
        cls,
        events: ArrayLike,
        exposure: ArrayLike,
        *,
        age: ArrayLike | None = None,
        period: ArrayLike | None = None,
        cohort: ArrayLike | None = None,
    ) -> LexisTable:
        """Make a table from two matrices.

        Parameters
        ----------
        events, exposure : array_like or DataFrame
            Rows run along age, or along period on the period-cohort plane. Frames and xarray's arrays align
            by label, with each other and with the breaks. NaN marks a missing cell.
        age, period, cohort : array_like
            Two of the three, as breaks: n + 1 edges for n intervals. The last may be ``inf``.
        """
        return cls._checked(count_arrays(events, exposure, given_axes(age, period, cohort, most=2)))

    @classmethod
    def from_frame(
        cls,
        data: pd.DataFrame,
        *,
        events: str,
        exposure: str,
        age: str | None = None,
        period: str | None = None,
        cohort: str | None = None,
        by: str | Sequence[str] | None = None,
        century: int | None = None,
    ) -> LexisTable:
        """Make a table from a long frame. Rows of one cell add up.

        Parameters
        ----------
        data : DataFrame
        events, exposure : str
            The columns of counts and of person-time.
        age, period, cohort : str
            Two columns give rectangles, all three give triangles. They hold lower edges or interval
            labels such as ``"1-4"`` and ``"85+"``.
        by : str or list of str, optional
            Columns that define strata.
        century : int, optional
            The century in which two-digit years start: 1900 reads ``"98-02"`` as 1998-2002.
        """
        data, columns = as_frame(data), by_columns(by)
        placed = place_rows(data, events, exposure, given_axes(age, period, cohort), columns, century)
        data = data.iloc[placed.rows]
        keys = data[columns]
        doubt_repeated_exposure(data, exposure, cells_within(keys, placed.cell), placed.exposure)
        counts = sum_rows(placed.grid, placed.cell, placed.events, placed.exposure, keys, placed.dropped)
        return cls._checked(replace(counts, events_name=str(events)))

    @classmethod
    def from_records(
        cls,
        data: pd.DataFrame | Iterable[pd.DataFrame],
        *,
        origin: str,
        event: str,
        exit: str | None = None,
        duration: str | None = None,
        entry: str | None = None,
        age: ArrayLike | None = None,
        period: ArrayLike | None = None,
        cohort: ArrayLike | None = None,
        triangles: bool = False,
        by: str | Sequence[str] | None = None,
        event_value: Any = None,
        origin_name: str | None = None,
        study_end: Any = None,
        duration_unit: str | None = None,
        entry_age: str | None = None,
        exit_age: str | None = None,
    ) -> LexisTable:
        """Tabulate individual follow-up, with exact person-time.

        An event on a border belongs to the cell where the person was last at risk, and one on an anniversary
        of the origin to the year that it ends. Follow-up outside the
        breaks is clipped and listed in :attr:`dropped`.

        Parameters
        ----------
        data : DataFrame or iterable of DataFrame
            One row a person. Chunks are tabulated one at a time.
        origin : str
            The column of times at which the age axis starts: birth or diagnosis. Calendar times are
            decimal years, dates or ISO strings.
        event : str
            The column that tells events from censoring: 0/1, booleans, or see ``event_value``.
        exit, duration : str
            One of the two: the calendar time at which follow-up ends, or its length in years from entry.
        entry : str, optional
            The calendar time at which follow-up starts. The default is the origin.
        age, period, cohort : array_like or float
            Two of the three, each as breaks or as a width.
        triangles : bool
            Split along all three axes, which needs one common width.
        by : str or list of str, optional
            Columns that define strata.
        event_value : scalar or list, optional
            The code or codes that mark an event. Every other code is censoring.
        origin_name : str, optional
            What the origin is, for axis titles: ``"birth"``, ``"diagnosis"``, ``"surgery"``. By default
            it is taken from the name of the ``origin`` column.
        study_end : float or date, optional
            Censor everyone here, those without an exit included. A date in 9999 is no exit; without
            ``study_end``, such people are followed to the last of the ``period`` breaks.
        duration_unit : {"years", "months", "weeks", "days"}, optional
            The default is years, unless the column's name gives another.
        entry_age, exit_age : str, optional
            In place of ``entry`` and ``exit``: columns of years since the origin.
        """
        columns = RecordColumns(
            origin,
            entry,
            exit,
            duration,
            event,
            event_value,
            by_columns(by),
            entry_age,
            exit_age,
            duration_unit,
            study_end,
        )
        axes = given_axes(age, period, cohort)
        return cls._checked(
            count_records(data, columns, axes, triangles, origin_name or origin_from_name(origin))
        )

    @property
    def _grid(self) -> Grid:
        return self._counts.grid

    @property
    def plane(self) -> str:
        """``"age-period"``, ``"age-cohort"``, ``"period-cohort"`` or ``"triangles"``."""
        return "triangles" if self._grid.is_triangular else self._grid.plane

    @property
    def breaks(self) -> dict[str, Floats]:
        """The interval edges of each axis."""
        return {name: edges.copy() for name, edges in self._grid.breaks.items()}

    @property
    def by(self) -> tuple[str, ...]:
        """The columns that define strata."""
        return tuple(self._counts.strata.columns)

    @property
    def n_cells(self) -> int:
        """The number of cells in one stratum."""
        return self._grid.n_cells

    @property
    def n_people(self) -> int | None:
        """The number of people tabulated, if the table came from records."""
        return None if self._counts.people is None else int(self._counts.people.sum())

    @property
    def events(self) -> Floats:
        """The events of each row of :meth:`to_frame`."""
        return _read_only(self._counts.totals()[0])

    @property
    def exposure(self) -> Floats:
        """The exposure of each row of :meth:`to_frame`."""
        return _read_only(self._counts.totals()[1])

    @property
    def dropped(self) -> pd.DataFrame:
        """What was left out: ``reason``, ``rows``, ``events`` and ``exposure``."""
        return dropped_frame([*self._counts.dropped, *self._counts.stranded()])

    @property
    def notes(self) -> tuple[str, ...]:
        """What was decided in reading the data: columns, units, joins and groups left out."""
        return self._counts.notes

    @property
    def is_modelled(self) -> bool:
        """Whether the events are a model's estimates, as the Global Burden of Disease's are.

        Their noise is then not Poisson, and confidence limits are too narrow.
        """
        return self._counts.is_modelled

    def to_frame(self) -> pd.DataFrame:
        """A row a cell and stratum: lower edges, the ``by`` columns, ``events`` and ``exposure``."""
        strata = self._counts.strata
        stratum, cell = np.divmod(np.arange(len(strata) * self.n_cells), self.n_cells)
        parts = [self._grid.frame().iloc[cell], strata.iloc[stratum]]
        frame = pd.concat([part.reset_index(drop=True) for part in parts], axis=1)
        return frame.assign(events=self.events.copy(), exposure=self.exposure.copy())

    def reparametrize(self, plane: str) -> LexisTable:
        """The table on the rectangles of another plane.

        From triangles this is exact. From squares it is approximate: each square moves whole to the
        synthetic interval centred on its own centre. Every count is kept and the move can be undone, but
        a square really spans two such widths.

        Parameters
        ----------
        plane : {"age-period", "age-cohort", "period-cohort"}
        """
        return LexisTable(_reshape.reparametrize(self._counts, plane))

    def coarsen(
        self,
        *,
        age: ArrayLike | None = None,
        period: ArrayLike | None = None,
        cohort: ArrayLike | None = None,
    ) -> LexisTable:
        """Join intervals.

        Parameters
        ----------
        age, period, cohort : float or array_like
            A width, counted from the first edge (the last interval may come out narrower), or breaks
            chosen among the present edges. Breaks beyond the table stop at its ends, but a last ``inf``
            stays open. Triangles take one width for both ``age`` and ``period``.
        """
        return LexisTable(_reshape.coarsen(self._counts, _some_axes(age, period, cohort)))

    def restrict(
        self,
        *,
        age: tuple[float | None, float | None] | None = None,
        period: tuple[float | None, float | None] | None = None,
        cohort: tuple[float | None, float | None] | None = None,
    ) -> LexisTable:
        """Cut the table to a range. The rest is listed in :attr:`dropped`.

        Parameters
        ----------
        age, period, cohort : (low, high)
            Edges of the table: ``age=(15, 65)`` keeps the ages from 15 to under 65. None sets no limit.
        """
        return LexisTable(_reshape.restrict(self._counts, _some_axes(age, period, cohort)))

    def split(self) -> dict[Any, LexisTable]:
        """One table a stratum, keyed by its value, or by a tuple of them for several ``by`` columns."""
        if not self.by:
            raise DataError("This table has no strata to split. Make it with by=.")
        return self._split(list(self.by))

    def pool(self, *, shared_exposure: bool | None = None) -> LexisTable:
        """The sum over all strata. Causes or months that share one population count it once.

        A stratum that is the total of others, such as "All cancers", is not added to them. A warning says so.

        Parameters
        ----------
        shared_exposure : bool, optional
            Whether strata with the same exposure are the same people. By default they are, unless they are
            sexes, and a note or a warning says so. False adds up all strata as they are.
        """
        return LexisTable(pooled(self._counts, shared_exposure))

    def _summed(self) -> LexisTable:
        """Events and exposure summed over the strata, each as rows of its own."""
        return LexisTable(summed(self._counts))

    def _split(self, columns: list[str]) -> dict[Any, LexisTable]:
        strata = self._counts.strata
        keys, key_of = find_strata(strata[columns])
        tables = {}
        for number, key in enumerate(keys.itertuples(index=False, name=None)):
            chosen = key_of == number
            remaining = strata[chosen].drop(columns=columns).reset_index(drop=True)
            counts = self._counts.restratified(remaining, np.where(chosen, np.cumsum(chosen) - 1, -1))
            # The ledger is not kept by stratum, so it stays with the whole table.
            tables[key if len(key) > 1 else key[0]] = LexisTable(replace(counts, dropped=()))
        return tables

    def __add__(self, other: LexisTable) -> LexisTable:
        if not isinstance(other, LexisTable):
            return NotImplemented
        return LexisTable(_reshape.add(self._counts, other._counts))

    def __radd__(self, other: int) -> LexisTable:
        return self if isinstance(other, int) and other == 0 else NotImplemented

    def _title(self) -> str:
        return f"LexisTable: {plural(self.n_cells, 'cell')}, {self.plane}"

    def _facts(self) -> dict[str, str]:
        facts = {name: _describe_axis(edges) for name, edges in self._grid.breaks.items()}
        if self.by:
            facts["strata"] = f"{len(self._counts.strata)}, by {', '.join(map(str, self.by))}"
        if self.n_people is not None:
            facts["people"] = f"{self.n_people:,}, followed from {self._grid.origin}"
        facts |= self._amounts()
        if len(dropped := self.dropped):
            rows = plural(dropped["rows"].sum(), "row")
            facts["dropped"] = f"{events_text(dropped['events'].sum())} in {rows}"
        return facts

    def _amounts(self) -> dict[str, str]:
        try:
            whole = LexisTable(pooled_as(self._counts, plan_pooling(self._counts)))
        except DataError:
            return _amount_texts(self, ", summed over strata that may overlap")
        plain, once = _amount_texts(self), _amount_texts(whole)
        return {
            name: text if text == once[name] else f"{once[name]} as in pool(); the strata sum to {text}"
            for name, text in plain.items()
        }

    def __repr__(self) -> str:
        lines = [f"  {name:<9}{text}" for name, text in self._facts().items()]
        for note in self.notes:
            lines += textwrap.wrap(
                note, _REPR_WIDTH, initial_indent="  note     ", subsequent_indent=" " * 11
            )
        return "\n".join([self._title(), *lines])

    def _repr_html_(self) -> str:
        facts = [*self._facts().items(), *(("note", note) for note in self.notes)]
        rows = "".join(f"<tr><th>{name}</th><td>{html.escape(text)}</td></tr>" for name, text in facts)
        return f"<table><caption>{self._title()}</caption>{rows}</table>"


def checked_table(counts: Counts) -> LexisTable:
    """A new table, with a warning for events in cells without exposure."""
    return LexisTable._checked(counts)


def counts_of(table: LexisTable) -> Counts:
    """What a table holds, for the rest of the package."""
    return table._counts


def grid_of(table: LexisTable) -> Grid:
    return table._grid


def split_by(table: LexisTable, columns: list[str]) -> dict[Any, LexisTable]:
    """One table for each value of some ``by`` columns. The others stay strata."""
    return table._split(columns)


def _amount_texts(table: LexisTable, remark: str = "") -> dict[str, str]:
    return {
        "events": f"{table.events.sum():,.10g}{remark}",
        "exposure": f"{round(table.exposure.sum(), 1):,.12g}{remark}",
    }


def _describe_axis(edges: Floats) -> str:
    first, last = interval_label(*edges[:2]), interval_label(*edges[-2:])
    return first if len(edges) == 2 else f"{first} to {last}, {len(edges) - 1:,} intervals"


def _some_axes(*values: Any) -> dict[str, Any]:
    axes = {name: value for name, value in zip(AXES, values, strict=True) if value is not None}
    if not axes:
        raise DataError("Give at least one of age=, period= and cohort=.")
    return axes


def _read_only(values: Floats) -> Floats:
    flat = values.ravel()
    flat.flags.writeable = False
    return flat
