"""One file, step by step, from its cells to long rows with their amounts."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from apcreg._errors import DataError
from apcreg.io._names import find_column
from apcreg.io._source import Request, Sheet, Source
from apcreg.io.agencies._habits import with_habits
from apcreg.io.agencies._nci import nci_table
from apcreg.io.files._cells import Cells
from apcreg.io.files._decode import ENCODING_REMEDY
from apcreg.io.layout._layouts import long_rows
from apcreg.io.layout._sheet import find_table
from apcreg.io.rows import _axes, _person_years
from apcreg.io.rows._checks import check_meaning
from apcreg.io.rows._numbers import decimal_mark, read_numbers, with_plain_numbers
from apcreg.io.rows._select import select_rows


@contextmanager
def naming(file: Cells | Sheet) -> Iterator[None]:
    """Add to an error the file's name and, where garbled text may be its cause, the remedy for that."""
    name, is_encoding_guessed = file.name, file.is_encoding_guessed
    del file
    try:
        yield
    except DataError as error:
        message = str(error)
        if is_encoding_guessed and not message.isascii() and "encoding=" not in message:
            message += f" The file is not UTF-8, so its text may be garbled. {ENCODING_REMEDY}"
        raise DataError(message if name in message else f"{name}: {message}") from None


def lay_out(cells: Cells, request: Request, given: Mapping[str, Any]) -> Source:
    """All rows, still as text. ``given`` has a key for each amount in this file, with its column or None."""
    names = [*given.values(), *request.axes.values(), *request.by, *request.where]
    with naming(cells):
        sheet = nci_table(cells) or find_table(cells, list(filter(None, names)), may_be_matrix=True)
        source = long_rows(with_habits(sheet, request), request, given)
    columns = ", ".join(f"{role} {column!r}" for role, column in (source.columns | source.axes).items())
    about = (
        f"{sheet.name} is a matrix of {' by '.join(source.axes)}."
        if sheet.is_matrix
        else f"{sheet.name}: {columns}."
    )
    return replace(source, sheet=replace(source.sheet, notes=(about, *source.sheet.notes)))


def read_rows(source: Source, request: Request, where: Mapping[Any, Any]) -> Source:
    """The rows that ``where`` asks for, without totals, and with their events or person-years."""
    with naming(source.sheet):
        all_years = source.data.get(source.axes.get("period"))
        day = _person_years.day_of_count(source, request)
        # A year's person-years need the next year's count, so that is chosen last.
        of_years = {
            name: where[name]
            for name in where
            if day and find_column(source.data, name) == source.axes.get("period")
        }
        chosen = _selected(source, {name: where[name] for name in where if name not in of_years}, request)
        decimal = decimal_mark(chosen.sheet, source.used, request.decimal)
        if "rate" in source.columns:
            # The people of a cell without events may be known from a cause that was not asked for.
            chosen = _selected(
                _person_years.with_exposure_from_rates(source, request, decimal), where, request
            )
        source = _axes.with_age_labels(_with_numbers(chosen, decimal), request.age_codes)
        check_meaning(source)
        _axes.check_axes(source, request.century)
        source = _axes.without_totals(source, request.century)
        source = _axes.without_partial_years(source)
        source = _person_years.in_single_units(source, request)
        if "rate" in source.columns:
            _person_years.warn_of_zero_counts(source)
        elif day:
            source = _person_years.with_stocks_as_person_years(source, day, request.century)
        elif "exposure" in source.columns:
            source = _person_years.with_note_on_head_counts(source)
        if of_years:
            source = _selected(source, of_years, request)
        is_squares = all_years is not None and len(source.axes) == 2
        return _axes.with_length_of_lone_year(source, all_years) if is_squares else source


def _selected(source: Source, where: Mapping[Any, Any], request: Request) -> Source:
    rows, dropped = select_rows(source.sheet, list(source.axes.values()), where, request.century)
    return replace(source.only(rows), dropped=(*source.dropped, *dropped))


def _with_numbers(source: Source, decimal: str) -> Source:
    data = source.data
    amounts = {
        role: read_numbers(data[column], decimal).to_numpy()
        for role, column in source.columns.items()
        if role != "rate"
    }
    axes = {column: with_plain_numbers(data[column], decimal) for column in source.axes.values()}
    return replace(source.holding(data.assign(**axes)), amounts=amounts | source.amounts)
