"""``read_table``: a file of events and exposure as a Lexis table."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from apcreg._errors import DataError, DataWarning, check_choice, check_positive, warn
from apcreg.io._names import find_column, guess_column
from apcreg.io._source import Request, Sheet, Source
from apcreg.io._steps import lay_out, naming, read_rows, table_in
from apcreg.io.agencies._wonder import warn_of_hidden_rows
from apcreg.io.files._cells import Cells, choose_sheet, read_sheets
from apcreg.io.files._decode import as_path
from apcreg.io.joining._adding import counting_once
from apcreg.io.joining._join import join
from apcreg.io.joining._join_groups import conditions_by_file, with_sex_of_its_column
from apcreg.io.layout._wide import SIDES
from apcreg.io.rows._axes import with_unknown_age
from apcreg.io.rows._checks import check_magnitudes, suppressed_rows
from apcreg.io.rows._groups import read_strata
from apcreg.io.rows._head_counts import STOCKS
from apcreg.io.rows._open_ages import with_one_open_group
from apcreg.io.rows._select import check_where
from apcreg.lexis._counts import by_columns, sum_rows
from apcreg.lexis._frames import place_rows
from apcreg.lexis._grid import AXES
from apcreg.lexis._table import LexisTable, checked_table
from apcreg.lexis._words import plain_name

SECOND = "exposure_"
MODELLED = (
    "The counts of the Global Burden of Disease are a model's estimates. They are smoother than observed "
    "counts and carry that model's uncertainty, so Poisson limits are too narrow."
)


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
    exposure_sheet: str | None = None,
    exposure_where: Mapping[str, Any] | None = None,
    exposure_unit: float | None = None,
    stocks: str | bool | None = None,
    absent: str | None = None,
    rate: str | None = None,
    rate_per: float | None = None,
    age_codes: str | Mapping[Any, str] | None = None,
    exposure_column: str | None = None,
    exposure_age: str | None = None,
    exposure_period: str | None = None,
    exposure_cohort: str | None = None,
    exposure_decimal: str | None = None,
) -> LexisTable:
    """Read events and exposure from a file, or from a pair of files.

    The format is recognized by content: long and wide tables, as delimited text (also gzipped or zipped),
    workbooks, Stata, SAS or parquet, and the downloads of the Global Burden of Disease, WHO, IARC, Eurostat,
    the Human Mortality and Fertility Databases, CDC WONDER, SEER*Stat and national offices. Columns with
    usual names are found without being named, and names match whatever their case and spaces. What was
    decided is in the table's ``notes``, and is printed with it.

    Parameters
    ----------
    path : str or path-like
        The file with the events.
    events : str, optional
        The column of counts. For the Human Mortality Database: ``"Female"``, ``"Male"`` or ``"Total"``.
        For a family of columns, such as ``Cases0_4`` and ``Cases5_9``, the words that they share.
    exposure : str or path-like, optional
        The column of person-time, or else the second file or the worksheet that holds it.
    age, period, cohort : str, optional
        The columns of the axes, which hold lower edges or interval labels. Two give rectangles, all
        three give triangles. For a matrix, ``"rows"`` or ``"columns"``. With two files, a name applies to
        each that has it. A first column without a heading is ``"column 1"``.
    by : str or list of str, optional
        Columns that define strata.
    where : dict, optional
        The rows to read: for each column a value, a list of values or a range, as in
        ``{"Sex": "Male", "Year": range(2000, 2020)}`` or ``{"Year": "2000-2019"}``. Listed groups are added
        up. With two files, a condition applies to each that has its column and its value.
    century : int, optional
        The century in which two-digit years start: 1900 reads ``"98-02"`` as 1998-2002.
    decimal : {".", ","}, optional
        The decimal mark, for a file whose numbers do not show it.
    encoding : str, optional
        The code page of a text file that is neither UTF-8 nor UTF-16. The default is ``"cp1252"``.
    sheet : str, optional
        The name of the worksheet, for a workbook with several tables.
    exposure_sheet, exposure_where : optional
        As ``sheet`` and ``where``, for the second file alone.
    exposure_unit : float, optional
        The person-years that one unit of the exposure stands for: 1000 for a population in thousands.
    stocks : {"1 January", "31 December", "mean", False}, optional
        The population is a head count on that day: take the mean of each period's start and end, times its
        length. That is the default for the population files of the Human Mortality Database and Eurostat.
        With ``"mean"`` it is each period's mean population, and with False it is person-years.
    absent : {"zero", "missing"}, optional
        What it means if a cell of the population has no row of events. By default that is refused.
    rate, rate_per : str and float, optional
        For a file without exposure: the column of crude rates, and their unit, such as 100,000. The exposure
        is the events over their rate. A column whose name gives its unit is found by itself, as is the only
        column of crude rates if ``rate_per`` is given.
    age_codes : "iarc" or dict, optional
        The age group that each code stands for. IARC's 1 is 0-4, its 18 is 85+ and its 19 is unknown.
    exposure_column : str, optional
        The column of person-time in the second file.
    exposure_age, exposure_period, exposure_cohort, exposure_decimal : str, optional
        As ``age``, ``period``, ``cohort`` and ``decimal``, for the second file alone.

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
    check_choice("stocks", stocks, (None, False, *STOCKS))
    check_choice("absent", absent, (None, "zero", "missing"))
    request = Request(
        axes=axes,
        by=by_columns(by),
        where=check_where(where),
        century=century,
        decimal=decimal,
        age_codes=age_codes,
        rate=rate,
        rate_per=None if rate_per is None else check_positive("rate_per", rate_per),
        exposure_unit=None if exposure_unit is None else check_positive("exposure_unit", exposure_unit),
        stocks=stocks,
        absent=absent,
    )
    second = {
        "sheet": exposure_sheet,
        "where": check_where(exposure_where, "exposure_where") or None,
        "column": exposure_column,
        "age": exposure_age,
        "period": exposure_period,
        "cohort": exposure_cohort,
        "decimal": exposure_decimal,
    }
    second = {name: value for name, value in second.items() if value is not None}
    files = _open(path, exposure, encoding, sheet, exposure_sheet)
    if len(files) == 1:
        for option in [*(SECOND + name for name in second), *["absent"] * (absent is not None)]:
            raise DataError(f"{option}= needs a second file, given as exposure=.")
        given = {"events": events, "exposure": exposure}
        source = lay_out(table_in(files.pop(), request, given.values()), request, given)
        source = with_one_open_group(with_unknown_age(read_rows(source, request, request.where)))
        exposure_name = f"Column {source.columns.get('exposure', source.columns.get('rate'))!r}"
    else:
        exposure_name = repr(files[1].name)
        source = _read_pair(files, request, events, second)
    if "rate" not in source.columns and (rate is not None or rate_per is not None):
        warn(
            f"{'rate_per' if rate is None else 'rate'}= was not used, as the population is given. To derive "
            "it from a crude rate instead, name that column with rate= and leave out exposure=.",
            DataWarning,
        )
    check_magnitudes(source, request, exposure_name)
    with naming(source.sheet):
        return _tabulate(source, request)


def _read_pair(files: list[Cells], request: Request, events: Any, second: Mapping[str, Any]) -> Source:
    """``second`` holds the options for the second file alone, without their prefix."""
    own_axes = {role: second[role] for role in AXES if role in second}
    of_second = replace(
        request, axes={**request.axes, **own_axes}, decimal=second.get("decimal", request.decimal)
    )
    ours = table_in(files[0], request, [events])
    theirs = replace(table_in(files[1], of_second, [second.get("column", events)]), option_prefix=SECOND)
    first_axes, second_axes = _axes_by_file(ours, theirs, request.axes, own_axes)
    of_first, of_second = replace(request, axes=first_axes), replace(of_second, axes=second_axes)
    counts = lay_out(ours, of_first, {"events": events})
    column = second.get("column")
    if (
        column is None
        and find_column(theirs.data, events)
        and not guess_column(theirs.data, "exposure", (), SECOND)
    ):
        # A column that is named after a group, such as "Male", has the same name in both files.
        column = events
    people = lay_out(theirs, of_second, {"exposure": column})
    counts = with_sex_of_its_column(counts, people)

    own_where = second.get("where", {})
    of_counts, of_people = conditions_by_file(counts, people, request.where)
    overruled = {plain_name(name) for name in own_where}
    of_people = {name: wanted for name, wanted in of_people.items() if plain_name(name) not in overruled}
    of_people |= own_where
    counts = with_one_open_group(read_rows(counts, of_first, of_counts))
    return join(counts, read_rows(people, of_second, of_people, counts), request, of_people)


def _axes_by_file(
    first: Sheet, second: Sheet, shared: Mapping[str, Any], own: Mapping[str, Any]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """A name goes to each file that has it. One that neither has is left for the first to refuse."""
    ours, theirs = {}, {}
    for role, name in shared.items():
        in_theirs = role not in own and find_column(second.data, name) is not None
        if in_theirs or name in SIDES:
            theirs[role] = name
        if not in_theirs or find_column(first.data, name) is not None:
            ours[role] = name
    return ours, theirs | dict(own)


def _open(path: Any, exposure: Any, encoding: str | None, sheet: Any, exposure_sheet: Any) -> list[Cells]:
    """The cells with the events and, unless ``exposure`` is one of their columns, those with the exposure."""
    sheets = read_sheets(as_path(path), encoding)
    if exposure is None and exposure_sheet in sheets:
        exposure = exposure_sheet
    if isinstance(exposure, str) and exposure and exposure in sheets and len(sheets) > 1:
        others = {name: cells for name, cells in sheets.items() if name != exposure}
        if sheet != exposure:
            return [choose_sheet(others, sheet), sheets[exposure]]
    if exposure is None or (isinstance(exposure, str) and not _is_path(exposure, sheets)):
        return [choose_sheet(sheets, sheet)]
    theirs = read_sheets(as_path(exposure), encoding)
    # sheet= goes to each workbook that has that sheet.
    fits_theirs = isinstance(sheet, str) and sheet in theirs and exposure_sheet is None
    first = choose_sheet(sheets, None if fits_theirs and sheet not in sheets else sheet)
    return [first, choose_sheet(theirs, sheet if fits_theirs else exposure_sheet, "exposure_sheet")]


def _is_path(text: str, sheets: Mapping[str, Cells]) -> bool:
    heads = (cells.grid.head(200).to_numpy().ravel() for cells in sheets.values())
    if plain_name(text) in {plain_name(cell) for head in heads for cell in head}:
        return False
    suffixes = (".txt", ".csv", ".tsv", ".dat", ".gz", ".zip", ".xls", ".xlsx", ".dta", ".parquet")
    return os.path.isfile(os.path.expanduser(text)) or text.lower().endswith(suffixes)


def _tabulate(source: Source, request: Request) -> LexisTable:
    source, shares_people = counting_once(source, request)
    strata = read_strata(source.sheet, request.by)
    events = source.columns["events"]
    exposure = source.columns.get("exposure", "person-years")
    frame = source.data[list(source.axes.values())].assign(
        **{events: source.amounts["events"], exposure: source.amounts["exposure"]},
        **{name: values.to_numpy() for name, values in strata.items()},
    )
    unusable = {f"suppressed count in {events!r}": suppressed_rows(source, shares_people)}
    rows = place_rows(frame, events, exposure, source.axes, request.by, request.century, unusable=unusable)
    warn_of_hidden_rows(source, shares_people)
    dropped = [*rows.dropped, *source.dropped]
    counts = sum_rows(rows.grid, rows.cell, rows.events, rows.exposure, strata.iloc[rows.rows], dropped)
    counts = counts.noting(*source.sheet.notes)
    if source.sheet.is_modelled:
        warn(MODELLED, DataWarning)
        counts = replace(counts, is_modelled=True)
    return checked_table(counts)
