"""One file, step by step, from its cells to long rows with their amounts."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from apcreg._errors import DataError
from apcreg._typing import Mask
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
from apcreg.io.rows._head_counts import as_person_years, kind_of_count
from apcreg.io.rows._numbers import decimal_mark, read_numbers, with_plain_numbers
from apcreg.io.rows._open_ages import with_open_groups_named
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


def table_in(cells: Cells, request: Request, amounts: Iterable[Any] = ()) -> Sheet:
    """``amounts`` are the names that were given for them, or None."""
    names = [*amounts, *request.axes.values(), *request.by, *request.where]
    with naming(cells):
        sheet = nci_table(cells) or find_table(cells, list(filter(None, names)), may_be_matrix=True)
        return with_habits(sheet, request)


def lay_out(sheet: Sheet, request: Request, given: Mapping[str, Any]) -> Source:
    """All rows, still as text. ``given`` has a key for each amount in this file, with its column or None."""
    with naming(sheet):
        source = long_rows(sheet, request, given)
    columns = ", ".join(f"{role} {column!r}" for role, column in (source.columns | source.axes).items())
    about = (
        f"{sheet.name} is a matrix of {' by '.join(source.axes)}."
        if source.sheet.is_matrix
        else f"{sheet.name}: {columns}."
    )
    return replace(source, sheet=replace(source.sheet, notes=(about, *source.sheet.notes)))


def read_rows(
    source: Source, request: Request, where: Mapping[Any, Any], events: Source | None = None
) -> Source:
    """The rows that ``where`` asks for, without totals, and with their events or person-years.

    For a file of population, ``events`` are the rows that it is to be joined to.
    """
    with naming(source.sheet):
        all_years = source.data.get(source.axes.get("period"))
        # A year's person-years need the next year's count, so that is chosen last.
        of_years = _on_axis(source, where, "period") if kind_of_count(source, request) else {}
        first = {name: where[name] for name in where if name not in of_years}
        asked, dropped = select_rows(source.sheet, list(source.axes.values()), first, request.century)
        decimal = decimal_mark(source.only(asked).sheet, source.used, request.decimal)
        if "rate" in source.columns:
            # The people of a cell without events may be known from a cause that was not asked for.
            source = _person_years.with_exposure_from_rates(source, request, decimal)
        source = replace(source, dropped=(*source.dropped, *dropped))
        chosen = _with_open_groups(source, asked, first, request, decimal)
        if events is not None:
            chosen = _axes.without_odd_labels(chosen, events, request.century)
        source = _axes.with_age_labels(_with_numbers(chosen, decimal), request.age_codes)
        check_meaning(source)
        _axes.check_axes(source, request.century)
        source = _axes.without_totals(source, request.century)
        source = _axes.without_partial_years(source)
        source = _person_years.in_single_units(source, request)
        if "rate" in source.columns:
            _person_years.warn_of_zero_counts(source)
        elif "exposure" in source.columns:
            source = as_person_years(source, request, source if "events" in source.columns else events)
        if of_years:
            source = _selected(source, of_years, request)
        is_squares = all_years is not None and len(source.axes) == 2
        return _axes.with_length_of_lone_year(source, all_years) if is_squares else source


def _on_axis(source: Source, where: Mapping[Any, Any], axis: str) -> dict[Any, Any]:
    column = source.axes.get(axis)
    return {name: where[name] for name in where if column and find_column(source.data, name) == column}


def _with_open_groups(
    source: Source, asked: Mask, where: Mapping[Any, Any], request: Request, decimal: str
) -> Source:
    """The ``asked`` rows, with their open age groups as all ages of the file show them."""
    all_ages = asked
    if of_ages := _on_axis(source, where, "age"):
        others = {name: where[name] for name in where if name not in of_ages}
        all_ages = select_rows(source.sheet, list(source.axes.values()), others, request.century)[0]
    codes = _axes.labels_of_codes(request.age_codes)
    is_iarc = source.sheet.agency == "iarc" or request.age_codes == "iarc"
    return with_open_groups_named(source.only(all_ages), asked[all_ages], decimal, codes, is_iarc=is_iarc)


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
