"""``apcreg report``: from a file to one HTML page."""

import argparse
import gzip
import re
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from apcreg._errors import DataError, DataWarning, listed
from apcreg.cli._forecast import add_future_flags, future_exposure, inputs_with_future
from apcreg.cli._known import add_known_flags
from apcreg.cli._messages import in_shell_terms, naming, summary_in_shell_terms
from apcreg.cli._options import given
from apcreg.cli._output import check_outputs, default_name
from apcreg.cli._patients import (
    AGE_FLAGS,
    BACKGROUND_FLAGS,
    add_age_flags,
    add_background_flags,
    background_arguments,
    read_patients,
)
from apcreg.cli._reading import RECORD_FLAGS, TABLE_FLAGS, describe, read, reading_call, reshaping_calls
from apcreg.io._people import usual_columns
from apcreg.io._tables import MODELLED
from apcreg.lexis._grid import AXES
from apcreg.lexis._table import LexisTable
from apcreg.lexis._words import plain_name
from apcreg.measures.standardized._standards import STANDARDS
from apcreg.measures.survival._standards import ICSS
from apcreg.reporting._report import Reading, write_report
from apcreg.reporting._study import Choices
from apcreg.reporting._subject import COUNTS, subject_of

_Read = TypeVar("_Read")
_LONGEST_HEADING = 300
_TABLES_OWN = (*AXES, *TABLE_FLAGS, "restrict", "coarsen")
_ADVICE_TO_TABULATE = "If each row is a person"
_UNNAMED = (
    'Nothing says what is counted, so the page speaks of "events". Name them with --counts cases, '
    "--counts deaths or --counts births."
)
_OF_PATIENTS = (
    "If each row is a patient, get their survival with --origin, --exit and --event, each followed by its "
    "column. In place of --exit there is --duration, with --duration-unit if it is not in years."
)

HELP = "analyse a file and write one HTML page"
DESCRIPTION = "Write the trend, changes and forecast of rates, or the survival of patients, as one HTML page."
EXAMPLES = """\
a pair of files from the Human Mortality Database:
  apcreg report Deaths_1x1.txt --exposure Exposures_1x1.txt --events Male

one cause from the Global Burden of Disease, with the sexes side by side:
  apcreg report IHME-GBD.zip --where measure=Deaths --where cause=Stroke --by sex

which cancers are rising, on all cores:
  apcreg report cases.csv --by site --by sex --counts cases --n-jobs -1

one row a patient; with a life table the survival is net:
  apcreg report patients.csv --origin diagnosis --exit exit --event dead --background mltper_1x1.txt
"""


def add_flags(parser: argparse.ArgumentParser) -> None:
    add_age_flags(
        parser.add_argument_group("patients (one row a person, and no --age or --period)").add_argument
    )
    add_background_flags(parser, is_required=False)
    add_future_flags(parser)
    add_known_flags(parser)
    add = parser.add_argument_group("report").add_argument
    add("--output", "-o", metavar="PATH", help="the page (default: FILE's name + _report.html, here)")
    add("--title", metavar="TEXT", help="its heading (default: from the data)")
    add("--counts", choices=COUNTS, help="what the events are (default: as the names in FILE suggest)")
    add(
        "--standard",
        choices=(*STANDARDS, *ICSS),
        default="world",
        help="the standard population (default: world, and for patients icss1)",
    )
    add("--reference", metavar="GROUP", help="the group that others are set against, as F or as F,North")
    add("--areas", metavar="COLUMN", help="the --by column whose groups are set against their sum")
    add("--no-areas", dest="areas", action="store_const", const=False, help="no column holds such groups")
    add("--per", metavar="NUMBER", type=float, help="the unit of person-years shown, such as 100000")
    add("--n-jobs", metavar="N", type=int, help="workers for the groups and the back-test")


def run(options: argparse.Namespace) -> None:
    path = Path(options.output or default_name(options, ".html")).expanduser()
    check_outputs({"--output": path}, [*inputs_with_future(options), *filter(None, [options.background])])
    choices = Choices(
        **given(options, ("standard", "until", "per", "n_jobs", "counts")),
        known=tuple(options.known or ()),
        pandemic=options.pandemic is not False,
    )
    chosen = [value for _, value in options.where or ()]
    source: Any
    table = None if _are_patients(options) else _table_unless_patients(options)
    if table is None:
        (source, found, arguments), doubts = _with_warnings(read_patients, options)
        print(
            *filter(None, [found]), summary_in_shell_terms(source.summary(), options), sep="\n\n", flush=True
        )
        choices = replace(
            choices, by=options.by, exposure=options.future_exposure, **given(options, ("reference", "areas"))
        )
        code = _patients_code(options, arguments)
    else:
        source, doubts = table
        print(describe(source), flush=True)
        future = future_exposure(options, source)
        choices = replace(
            choices,
            exposure=future if options.where else options.future_exposure,
            reference=_stratum(source, options.reference),
            areas=next((x for x in source.by if plain_name(x) == plain_name(options.areas)), options.areas),
        )
        code, chosen = _code(options), [*_country(options.file), *chosen]
        if options.counts is None and subject_of(source, None, chosen).noun == "events":
            print(f"\n{_UNNAMED}", flush=True)
    with naming(exposure="--future-exposure"):
        write_report(source, path, options.title, choices, Reading(code, doubts, chosen))
    print(f"\nWrote {path}.", flush=True)


def _are_patients(options: argparse.Namespace) -> bool:
    """With axes, a file of records is tabulated instead."""
    own = given(options, (*AGE_FLAGS, "background", *BACKGROUND_FLAGS))
    for_tables = given(options, _TABLES_OWN)
    if own and for_tables:
        raise DataError(
            f"{next(iter(own))}= is for the survival of patients and {next(iter(for_tables))}= for a "
            "table of rates. Use the options of one kind."
        )
    if options.background is None and (lone := given(options, BACKGROUND_FLAGS)):
        raise DataError(f"{next(iter(lone))}= says how to read a life table. Give background= too.")
    return not for_tables and bool(own or given(options, RECORD_FLAGS))


def _table_unless_patients(options: argparse.Namespace) -> tuple[LexisTable, list[str]] | None:
    """Without a flag of either kind, a file that is no table may have the usual columns of patients."""
    try:
        return _with_warnings(read, options)
    except DataError as error:
        problem, advice, _ = str(error).partition(_ADVICE_TO_TABULATE)
        if not advice or given(options, _TABLES_OWN):
            raise
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)  # the reading gives them again
            usual_columns(options.file, given(options, ("encoding", "sheet")), needs_age=False)
    except DataError:
        raise DataError(problem + _OF_PATIENTS) from None
    return None


def _with_warnings(
    reader: Callable[[argparse.Namespace], _Read], options: argparse.Namespace
) -> tuple[_Read, list[str]]:
    """The page's reader must see the warnings too."""
    caught: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            source = reader(options)
    finally:
        for each in caught:
            warnings.warn(each.message, stacklevel=1)
    # What was left out, and that counts are modelled, the page says by itself.
    messages = [str(each.message) for each in caught if issubclass(each.category, DataWarning)]
    doubts = [text for text in messages if not text.startswith("Left out:") and text != MODELLED]
    return source, [in_shell_terms(text, options) for text in doubts]


def _country(file: str) -> list[str]:
    """The Human Mortality and Fertility Databases name it in a file's first line."""
    path = Path(file).expanduser()
    if not path.is_file():
        return []
    with gzip.open(path) if path.suffix == ".gz" else path.open("rb") as content:
        try:
            first = content.readline(_LONGEST_HEADING).decode("utf-8-sig", "replace")
        except OSError:
            return []
    return re.findall(r"^([^\t;\"]+?), +(?:Deaths|Live births|Births)\b.*(?:\(period|Last modified)", first)


def _stratum(table: LexisTable, text: str | None) -> Any:
    if text is None:
        return None
    if not table.by:
        raise DataError("--reference names one of the groups of --by. Give --by too.")
    keys = {",".join(map(str, key)) if len(table.by) > 1 else str(key): key for key in table.split()}
    if text not in keys:
        raise DataError(
            f"--reference {text!r} is not a group. Give one of {listed(list(map(repr, keys)), 12)}."
        )
    return keys[text]


def _code(options: argparse.Namespace) -> list[str]:
    function, arguments = reading_call(options)
    # The page is passed on, so it names the files but not their folders.
    if options.exposure and Path(options.exposure).expanduser().is_file():
        arguments["exposure"] = Path(options.exposure).name
    name = Path(options.file).name
    lines = [f"table = apcreg.{function}({', '.join([repr(name), *_keywords(arguments)])})"]
    return lines + [
        f"table = table.{method}({', '.join(_keywords(axes))})" for method, axes in reshaping_calls(options)
    ]


def _patients_code(options: argparse.Namespace, arguments: Mapping[str, Any]) -> list[str]:
    lines, given_to_records = [], [repr(Path(options.file).name), *_keywords(arguments)]
    if options.background is not None:
        of_rates = [repr(Path(options.background).name), *_keywords(background_arguments(options))]
        lines.append(f"life = apcreg.read_rates({', '.join(of_rates)})")
        given_to_records.append("background=life")
    return [*lines, f"records = apcreg.Records({', '.join(given_to_records)})"]


def _keywords(arguments: Mapping[str, Any]) -> list[str]:
    return [f"{name}={_literal(value)}" for name, value in arguments.items()]


def _literal(value: Any) -> str:
    if isinstance(value, list | tuple) and any(item == float("inf") for item in value):
        return repr(value).replace("inf", "float('inf')")
    return repr(value)
