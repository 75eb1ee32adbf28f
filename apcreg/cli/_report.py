"""``apcreg report``: from a file to one HTML page."""

import argparse
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from apcreg._errors import DataError, DataWarning, listed
from apcreg.cli._forecast import add_future_flags, future_exposure, inputs_with_future
from apcreg.cli._known import add_known_flags
from apcreg.cli._messages import in_shell_terms, naming
from apcreg.cli._output import check_outputs, default_name
from apcreg.cli._reading import describe, read, reading_call, reshaping_calls
from apcreg.io._tables import MODELLED
from apcreg.lexis._table import LexisTable
from apcreg.measures.standardized._standards import STANDARDS
from apcreg.reporting._report import Reading, write_report
from apcreg.reporting._study import Choices

HELP = "analyse a file and write one HTML page"
DESCRIPTION = (
    "Write the rates, trend, changes, drifts and forecast of a file as one self-contained HTML page."
)
EXAMPLES = """\
a pair of files from the Human Mortality Database:
  apcreg report Deaths_1x1.txt --exposure Exposures_1x1.txt --events Male

one cause from the Global Burden of Disease, with the sexes side by side:
  apcreg report IHME-GBD.zip --where measure=Deaths --where cause=Stroke --by sex

one row a person, by years since diagnosis and calendar year:
  apcreg report people.csv --origin diagnosis --exit exit --event dead --age 1 --period 1
"""


def add_flags(parser: argparse.ArgumentParser) -> None:
    add_future_flags(parser)
    add_known_flags(parser)
    add = parser.add_argument_group("report").add_argument
    add("--output", "-o", metavar="PATH", help="the page (default: FILE's name + _report.html, here)")
    add("--title", metavar="TEXT", help="its heading (default: FILE's name)")
    add(
        "--standard",
        choices=tuple(STANDARDS),
        default="world",
        help="the standard population (default: world)",
    )
    add("--reference", metavar="GROUP", help="the group that others are set against, as F or as F,North")
    add("--per", metavar="NUMBER", type=float, help="the unit of person-years shown, such as 100000")
    add("--n-jobs", metavar="N", type=int, help="workers for the groups and the back-test")


def run(options: argparse.Namespace) -> None:
    path = Path(options.output or default_name(options, ".html")).expanduser()
    check_outputs({"--output": path}, inputs_with_future(options))
    table, doubts = _read_with_warnings(options)
    print(describe(table), flush=True)
    future = future_exposure(options, table)
    choices = Choices(
        standard=options.standard,
        until=options.until,
        exposure=future if options.where else options.future_exposure,
        reference=_stratum(table, options.reference),
        per=options.per,
        n_jobs=options.n_jobs,
        known=tuple(options.known or ()),
        pandemic=options.pandemic is not False,
    )
    with naming(exposure="--future-exposure"):
        write_report(table, path, options.title or _title(options), choices, Reading(_code(options), doubts))
    print(f"\nWrote {path}.", flush=True)


def _read_with_warnings(options: argparse.Namespace) -> tuple[LexisTable, list[str]]:
    """The page's reader must see the warnings too."""
    caught: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            table = read(options)
    finally:
        for each in caught:
            warnings.warn(each.message, stacklevel=1)
    # What was left out, and that counts are modelled, the page says by itself.
    messages = [str(each.message) for each in caught if issubclass(each.category, DataWarning)]
    doubts = [text for text in messages if not text.startswith("Left out:") and text != MODELLED]
    return table, [in_shell_terms(text, options) for text in doubts]


def _title(options: argparse.Namespace) -> str:
    chosen = [options.events, *(value for _, value in options.where or ())]
    return ", ".join(filter(None, [Path(options.file).name, *chosen]))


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


def _keywords(arguments: Mapping[str, Any]) -> list[str]:
    return [f"{name}={_literal(value)}" for name, value in arguments.items()]


def _literal(value: Any) -> str:
    if isinstance(value, list | tuple) and any(item == float("inf") for item in value):
        return repr(value).replace("inf", "float('inf')")
    return repr(value)
