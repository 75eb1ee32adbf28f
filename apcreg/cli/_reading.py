"""The flags that say how to read a file, and the reading. Every command starts with these."""

import argparse
from typing import Any

import apcreg
from apcreg._errors import DataError
from apcreg.cli._options import given
from apcreg.lexis._grid import AXES
from apcreg.lexis._table import LexisTable

TABLE_FLAGS = ("events", "exposure", "century")
RECORD_FLAGS = ("origin", "entry", "exit", "duration", "event", "event_value", "dayfirst", "day_zero")


def add_reading_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="delimited text, also gzipped, or an Excel workbook")
    _add_table_flags(parser)
    _add_record_flags(parser)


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
        type=_condition,
        help="read only these rows; may be repeated",
    )
    add("--century", metavar="YEAR", type=int, help="where two-digit years start, such as 1900")
    add("--decimal", metavar="MARK", help="the decimal mark: . or ,")
    add("--encoding", metavar="NAME", help="the code page of text that is not Unicode")
    add("--sheet", metavar="NAME", help="the worksheet")


def _add_record_flags(parser: argparse.ArgumentParser) -> None:
    about = "Here --age, --period and --cohort take a width (5) or breaks (0,50,70,inf)."
    add = parser.add_argument_group("one row a person", about).add_argument
    add("--origin", metavar="COLUMN", help="the date of birth or diagnosis")
    add("--entry", metavar="COLUMN", help="the start of follow-up (default: the origin)")
    add("--exit", metavar="COLUMN", help="the end of follow-up")
    add("--duration", metavar="COLUMN", help="the years of follow-up, in place of --exit")
    add("--event", metavar="COLUMN", help="the status at exit")
    add("--event-value", metavar="CODE", action="append", help="the status of an event; may be repeated")
    add("--dayfirst", action=argparse.BooleanOptionalAction, help="whether 03/04/2001 is 3 April")
    add("--day-zero", metavar="DATE", help="day 0 of dates stored as numbers; Excel has 1899-12-30")


def read(options: argparse.Namespace) -> LexisTable:
    where: dict[str, list[str]] = {}
    for column, value in options.where or ():
        where.setdefault(column, []).append(value)
    shared: dict[str, Any] = {"where": where, **given(options, ("by", "decimal", "encoding", "sheet"))}
    axes = given(options, AXES)
    for_tables, for_records = given(options, TABLE_FLAGS), given(options, RECORD_FLAGS)
    if not for_records:
        return apcreg.read_table(options.file, **axes, **for_tables, **shared)
    if for_tables:
        raise DataError(
            f"{next(iter(for_tables))}= is for a table and {next(iter(for_records))}= for a file of records. "
            "Use the options of one kind."
        )
    if options.origin is None or options.event is None:
        raise DataError("A file of records needs origin= and event=, with exit= or duration=.")
    intervals = {name: _width_or_breaks(name, text) for name, text in axes.items()}
    return apcreg.read_records(options.file, **intervals, **for_records, **shared)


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
            f"For records, {name}= takes a width in years, such as 5, or breaks, such as 0,50,70,inf; got "
            f"{text!r}."
        ) from None
    return values[0] if len(values) == 1 else values


def _condition(text: str) -> tuple[str, str]:
    column, sign, value = text.partition("=")
    if not (column and sign):
        raise argparse.ArgumentTypeError(f"write it as COLUMN=VALUE, such as Sex=Male; got {text!r}")
    return column, value
