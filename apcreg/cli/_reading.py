"""The flags that say how to read a file, and the reading. Every command starts with these."""

import argparse
import re
from contextlib import AbstractContextManager
from typing import Any

import apcreg
from apcreg._errors import DataError
from apcreg.cli._messages import naming
from apcreg.cli._options import given
from apcreg.io.rows._head_counts import STOCKS
from apcreg.lexis._grid import AXES
from apcreg.lexis._table import LexisTable
from apcreg.lexis._times import UNITS_A_YEAR

TABLE_FLAGS = (
    "events",
    "exposure",
    "century",
    "exposure_sheet",
    "exposure_where",
    "exposure_unit",
    "stocks",
    "absent",
    "rate",
    "rate_per",
    "age_codes",
    "exposure_column",
    "exposure_age",
    "exposure_period",
    "exposure_cohort",
    "exposure_decimal",
)
RECORD_FLAGS = (
    "origin",
    "entry",
    "exit",
    "duration",
    "event",
    "event_value",
    "dayfirst",
    "day_zero",
    "study_end",
    "duration_unit",
    "entry_age",
    "exit_age",
)


def add_reading_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", metavar="FILE", help="delimited text, also zipped; a workbook; Stata, SAS or parquet"
    )
    _add_table_flags(parser)
    _add_exposure_flags(parser)
    add_record_flags(parser, "Here --age, --period and --cohort take a width (5) or breaks (0,50,70,inf).")
    add = parser.add_argument_group("reshaping").add_argument
    add(
        "--restrict",
        metavar="AXIS=LOW:HIGH",
        action="append",
        type=condition,
        help="such as age=30:85, which leaves out 85; may be repeated",
    )
    add(
        "--coarsen",
        metavar="AXIS=WIDTH",
        action="append",
        type=condition,
        help="such as period=5, or breaks as age=0,15,65,inf; after --restrict",
    )


def _add_table_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("reading (columns with usual names are found by themselves)").add_argument
    add("--events", metavar="COLUMN", help="the counts")
    add("--exposure", metavar="COLUMN", help="the person-time, or the file or sheet that holds it")
    for axis in AXES:
        add(f"--{axis}", metavar="COLUMN", help=f"the {axis}s, as lower edges or interval labels")
    add("--by", metavar="COLUMN", action="append", help="fit each group apart; may be repeated")
    add(
        "--where",
        metavar="COLUMN=VALUE",
        action="append",
        type=condition,
        help="read only these rows, or a range such as Year=2000-2019; may be repeated",
    )
    add("--century", metavar="YEAR", type=int, help="where two-digit years start, such as 1900")
    add("--decimal", metavar="MARK", help="the decimal mark: . or ,")
    add("--encoding", metavar="NAME", help="the code page of text that is not Unicode")
    add("--sheet", metavar="NAME", help="the worksheet")
    add("--age-codes", choices=("iarc",), help="the ages are codes: 1 is 0-4, 18 is 85+, 19 is unknown")


def _add_exposure_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the population").add_argument
    add("--exposure-sheet", metavar="NAME", help="the worksheet of the second file")
    add(
        "--exposure-where",
        metavar="COLUMN=VALUE",
        action="append",
        type=condition,
        help="--where for it alone",
    )
    add("--exposure-column", metavar="COLUMN", help="its person-time")
    for axis in AXES:
        add(f"--exposure-{axis}", metavar="COLUMN", help=f"--{axis} for it alone")
    add("--exposure-decimal", metavar="MARK", help="--decimal for it alone")
    add("--exposure-unit", metavar="NUMBER", type=float, help="1000 for a population in thousands")
    add(
        "--stocks",
        choices=STOCKS,
        metavar="DAY",
        help="head counts: '1 January', '31 December' or a period's 'mean'",
    )
    add("--absent", choices=("zero", "missing"), help="what a cell without a row of events is")
    add("--rate", metavar="COLUMN", help="crude rates, from which to derive the population")
    add("--rate-per", metavar="NUMBER", type=float, help="their unit, such as 100000")


def add_record_flags(parser: argparse.ArgumentParser, about: str) -> Any:
    """Returns the function that adds further flags to their group."""
    add = parser.add_argument_group("one row a person", about).add_argument
    add("--origin", metavar="COLUMN", help="the date of birth or diagnosis")
    add("--entry", metavar="COLUMN", help="the start of follow-up (default: the origin)")
    add("--exit", metavar="COLUMN", help="the end of follow-up")
    add("--duration", metavar="COLUMN", help="the years of follow-up, in place of --exit")
    add("--duration-unit", choices=tuple(UNITS_A_YEAR), help="default: years")
    add("--entry-age", metavar="COLUMN", help="the age at entry, in place of --entry")
    add("--exit-age", metavar="COLUMN", help="the age at exit, in place of --exit")
    add("--study-end", metavar="DATE", help="censor everyone here, those without an exit included")
    add("--event", metavar="COLUMN", help="the status at exit")
    add("--event-value", metavar="CODE", action="append", help="the status of an event; may be repeated")
    add("--dayfirst", action=argparse.BooleanOptionalAction, help="whether 03/04/2001 is 3 April")
    add("--day-zero", metavar="DATE", help="day 0 of dates stored as numbers; Excel has 1899-12-30")
    return add


def read(options: argparse.Namespace) -> LexisTable:
    function, arguments = reading_call(options)
    table = getattr(apcreg, function)(options.file, **arguments)
    for method, axes in reshaping_calls(options):
        with _naming_axes(method):
            table = getattr(table, method)(**axes)
    return table


def reading_call(options: argparse.Namespace) -> tuple[str, dict[str, Any]]:
    """The function that reads the file, and its keyword arguments."""
    shared: dict[str, Any] = given(options, ("by", "decimal", "encoding", "sheet"))
    if options.where:
        shared["where"] = conditions(options.where)
    axes = given(options, AXES)
    for_tables, for_records = given(options, TABLE_FLAGS), given(options, RECORD_FLAGS)
    if options.exposure_where:
        for_tables["exposure_where"] = conditions(options.exposure_where)
    if not for_records:
        return "read_table", axes | for_tables | shared
    if for_tables:
        raise DataError(
            f"{next(iter(for_tables))}= is for a table and {next(iter(for_records))}= for a file of records. "
            "Use the options of one kind."
        )
    if options.origin is None or options.event is None:
        raise DataError("A file of records needs origin= and event=, with exit= or duration=.")
    intervals = {name: _width_or_breaks(name, text) for name, text in axes.items()}
    return "read_records", for_records | intervals | shared


def reshaping_calls(options: argparse.Namespace) -> list[tuple[str, dict[str, Any]]]:
    """The table's methods to call after reading, with their arguments."""
    calls = []
    for method, parse in (("restrict", _limits), ("coarsen", _width_or_breaks)):
        wanted = getattr(options, method) or []
        for axis, _ in wanted:
            if axis not in AXES:
                raise DataError(f"--{method} takes age, period or cohort before its '='; got {axis!r}.")
        if wanted:
            with _naming_axes(method):
                calls.append((method, {axis: parse(axis, text) for axis, text in wanted}))
    return calls


def _naming_axes(method: str) -> AbstractContextManager[None]:
    return naming(**{axis: f"--{method} {axis}=" for axis in AXES})


def conditions(pairs: list[tuple[str, str]] | None) -> dict[str, Any]:
    values: dict[str, list[str]] = {}
    for column, value in pairs or ():
        values.setdefault(column, []).append(value)
    return {column: listed[0] if len(listed) == 1 else listed for column, listed in values.items()}


def _limits(axis: str, text: str) -> tuple[float | None, ...]:
    try:
        low, high = re.split("[:,]", text)
        return tuple(float(limit) if limit else None for limit in (low, high))
    except ValueError:
        raise DataError(
            f"--restrict takes two edges, as in '{axis}=30:85' or '{axis}=30:'; got {text!r}."
        ) from None


def input_names(options: argparse.Namespace) -> list[str]:
    """Every name that may be an input file, which no output may overwrite."""
    return [name for name in (options.file, options.exposure) if name]


def describe(table: LexisTable) -> str:
    """What was read and what was left out."""
    if table.dropped.empty:
        return str(table)
    dropped = table.dropped.to_string(index=False, float_format="{:,.10g}".format)
    return f"{table}\n\nLeft out:\n{dropped}"


def _width_or_breaks(name: str, text: str) -> Any:
    try:
        values = [float(part) for part in text.split(",")]
    except ValueError:
        raise DataError(
            f"Here {name}= takes a width in years, such as 5, or breaks, such as 0,50,70,inf; got {text!r}."
        ) from None
    return values[0] if len(values) == 1 else values


def condition(text: str) -> tuple[str, str]:
    column, sign, value = text.partition("=")
    if not (column and sign):
        raise argparse.ArgumentTypeError(f"write it as COLUMN=VALUE, such as Sex=Male; got {text!r}")
    return column, value
