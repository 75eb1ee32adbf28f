"""``read_table``: a file of events and exposure as a Lexis table."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from apcreg._typing import Floats
from apcreg.io._amounts import check_magnitudes, refuse_rates, suppressed_rows, warn_of_hidden_rows
from apcreg.io._cells import Cells, choose_sheet, read_sheets
from apcreg.io._decode import as_path
from apcreg.io._groups import one_spelling, read_strata
from apcreg.io._names import find_column, named_column, plain_name
from apcreg.io._pairs import join
from apcreg.io._select import check_where
from apcreg.io._sources import Request, Source, naming, read_source
from apcreg.io._splits import check_rows_add_up, total_strata
from apcreg.lexis._counts import by_columns, sum_rows
from apcreg.lexis._frames import place_rows
from apcreg.lexis._grid import AXES
from apcreg.lexis._table import LexisTable


def read_table(
    path: str | os.PathLike[str],
    *,
    events: str | None = None,
    exposure: str | os.PathLike[str] | None = None,
    age: str | None = None,
    period: str | None = None,
    cohort: str | None = None,
    by: str | Sequence[str] | None = None,
    where: Mapping[str, Any] | None = None,
    century: int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> LexisTable:
    """Read events and exposure from a file, or from a pair of files.

    The format is recognized by content: long tables and age by period matrices, as delimited text (also
    gzipped) or Excel workbooks, and the files of the Human Mortality Database, CDC WONDER, SEER*Stat and
    the NCI age-period-cohort web tool. Columns with usual names are found without being named, and names
    match whatever their case and spaces.

    Parameters
    ----------
    path : str or path-like
        The file with the events.
    events : str, optional
        The column of counts. For the Human Mortality Database: ``"Female"``, ``"Male"`` or ``"Total"``.
    exposure : str or path-like, optional
        The column of person-time, or else the second file or the worksheet that holds it.
    age, period, cohort : str, optional
        The columns of the axes, which hold lower edges or interval labels. Two give rectangles, all
        three give triangles. For a matrix, ``"rows"`` or ``"columns"``.
    by : str or list of str, optional
        Columns that define strata.
    where : dict, optional
        The rows to read: for each column a value or a list of values, as in ``{"Sex": "Male"}``.
    century : int, optional
        The century in which two-digit years start: 1900 reads ``"98-02"`` as 1998-2002.
    decimal : {".", ","}, optional
        The decimal mark, for a file whose numbers do not show it.
    encoding : str, optional
        The code page of a text file that is neither UTF-8 nor UTF-16. The default is ``"cp1252"``.
    sheet : str, optional
        The name of the worksheet, for a workbook with several tables.

    Returns
    -------
    LexisTable
        Its ``dropped`` lists the rows that were left out. Totals and rows outside ``where`` are listed
        without amounts, so the events kept and dropped add up to the true sum of the rows asked for.

    Raises
    ------
    DataError
        If the file is ambiguous, or reading it would count anything twice. The message names the remedy.

    Warns
    -----
    DataWarning
        If rows with missing or suppressed values are left out.

    See Also
    --------
    read_records : For a file with one row a person.
    LexisTable.from_frame : For a frame in memory.
    """
    axes = {name: value for name, value in zip(AXES, (age, period, cohort), strict=True) if value is not None}
    request = Request(axes, by_columns(by), check_where(where), century, decimal)
    first, second = _open(path, exposure, encoding, sheet)
    if second is None:
        source = _checked_source(first, request, {"events": events, "exposure": exposure})
        exposure_name = f"Column {source.columns['exposure']!r}"
    else:
        counts = _checked_source(first, request, {"events": events})
        # A column that is named after a group, such as "Male", has the same name in both files.
        people = _checked_source(second, request, {"exposure": events})
        source, exposure_name = join(counts, people, request), repr(second.name)
    check_magnitudes(source, exposure_name)
    with naming(source.sheet):
        return _tabulate(source, request)


def _open(path: Any, exposure: Any, encoding: str | None, sheet: Any) -> tuple[Cells, Cells | None]:
    """The cells with the events and, unless ``exposure`` is one of their columns, those with the exposure."""
    sheets = read_sheets(as_path(path), encoding)
    if isinstance(exposure, str) and exposure and exposure in sheets and len(sheets) > 1:
        others = {name: cells for name, cells in sheets.items() if name != exposure}
        if sheet != exposure:
            return choose_sheet(others, sheet), sheets[exposure]
    first = choose_sheet(sheets, sheet)
    if exposure is None or (isinstance(exposure, str) and not _is_path(exposure, first)):
        return first, None
    sheets = read_sheets(as_path(exposure), encoding)
    return first, choose_sheet(sheets, sheet if len(sheets) > 1 else None)


def _is_path(text: str, cells: Cells) -> bool:
    if plain_name(text) in {plain_name(cell) for cell in cells.grid.head(200).to_numpy().ravel()}:
        return False
    suffixes = (".txt", ".csv", ".tsv", ".dat", ".gz", ".xls", ".xlsx")
    return os.path.isfile(os.path.expanduser(text)) or text.lower().endswith(suffixes)


def _checked_source(cells: Cells, request: Request, given: Mapping[str, Any]) -> Source:
    with naming(cells):
        source = read_source(cells, request, given)
        refuse_rates(source)
    return source


def _tabulate(source: Source, request: Request) -> LexisTable:
    source = _counting_once(source, request)
    strata = read_strata(source.sheet, request.by)
    frame = source.sheet.data[list(source.axes.values())].assign(
        **{source.columns[role]: values for role, values in source.amounts.items()},
        **{name: values.to_numpy() for name, values in strata.items()},
    )
    events, exposure = source.columns["events"], source.columns["exposure"]
    unusable = {f"suppressed count in {events!r}": suppressed_rows(source)}
    rows = place_rows(frame, events, exposure, source.axes, request.by, request.century, unusable=unusable)
    warn_of_hidden_rows(source)
    keys, dropped = strata.iloc[rows.rows], rows.dropped + source.dropped
    return LexisTable._checked(sum_rows(rows.grid, rows.cell, rows.events, rows.exposure, keys, dropped))


def _counting_once(source: Source, request: Request) -> Source:
    """Leave out the strata that are totals, and make sure that the other rows of a cell can be added."""
    data = source.sheet.data
    by = [named_column(data, name, "by") for name in request.by]
    source = source.holding(data.assign(**{column: one_spelling(data[column]) for column in by}))
    keys = [*source.axes.values(), *by]
    asked_for = [find_column(data, name) for name in request.where]
    for column in by:
        if column not in asked_for:
            source = source.without_totals(total_strata(source.sheet.data, keys, column, _amounts(source)))
    lows = [axis.low for axis in source.intervals(request.century).values()]
    located = source.only(np.isfinite(np.sum(lows, axis=0)))
    check_rows_add_up(located.sheet.data, keys, _amounts(located), list(source.columns.values()))
    return source


def _amounts(source: Source) -> Floats:
    return np.column_stack([source.amounts["events"], source.amounts["exposure"]])
