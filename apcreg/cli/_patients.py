"""A file of patients and their life table, for the commands that give survival."""

import argparse
from typing import Any, NamedTuple

import apcreg
from apcreg.cli._messages import naming
from apcreg.cli._options import given
from apcreg.cli._reading import RECORD_FLAGS, condition, conditions
from apcreg.io._people import usual_columns

AGE_FLAGS = ("birth", "age_at_origin")
_OF_THE_FILE = ("decimal", "encoding", "sheet")
_OF_THE_BACKGROUND = ("rate", "probability", "survival", "age", "period", "per", "span", "interpolate")
BACKGROUND_FLAGS = tuple(f"background_{name}" for name in (*_OF_THE_BACKGROUND, "where"))


class PatientFile(NamedTuple):
    records: apcreg.Records
    found: str  # which columns were taken by their names, if any were
    arguments: dict[str, Any]  # of Records, but for the file and the background


def add_age_flags(add: Any) -> None:
    add("--birth", metavar="COLUMN", help="the date of birth")
    add("--age-at-origin", metavar="COLUMN", help="the exact age at diagnosis, in place of --birth")


def add_background_flags(parser: argparse.ArgumentParser, is_required: bool) -> None:
    add = parser.add_argument_group("the life table").add_argument
    add(
        "--background",
        metavar="FILE",
        required=is_required,
        help="the population's death rates or probabilities",
    )
    for name, meaning in (("rate", "hazards, mx"), ("probability", "qx"), ("survival", "px")):
        add(f"--background-{name}", metavar="COLUMN", help=f"its {meaning}")
    add("--background-age", metavar="COLUMN", help="its ages")
    add("--background-period", metavar="COLUMN", help="its years")
    add(
        "--background-where", metavar="COLUMN=VALUE", action="append", type=condition, help="its rows to read"
    )
    add("--background-per", metavar="NUMBER", type=_fraction, help="their unit: 1000, or 1/365.25 if daily")
    add("--background-span", metavar="YEARS", type=_span, help="what a probability covers: 1 or group")
    add("--background-interpolate", action="store_true", default=None, help="fill skipped years and ages")


def read_patients(options: argparse.Namespace) -> PatientFile:
    life = None
    if options.background is not None:
        with naming(
            **{flag.removeprefix("background_"): f"--{flag.replace('_', '-')}" for flag in BACKGROUND_FLAGS}
        ):
            life = apcreg.read_rates(options.background, **background_arguments(options))
    arguments = given(options, (*RECORD_FLAGS, *AGE_FLAGS, *_OF_THE_FILE))
    found = usual_columns(options.file, arguments, needs_age=life is not None)
    arguments |= found | ({"where": conditions(options.where)} if options.where else {})
    names = ", ".join(f"{role} {name!r}" for role, name in found.items())
    records = apcreg.Records(options.file, background=life, **arguments)
    return PatientFile(records, f"Taken by their names: {names}." if found else "", arguments)


def background_arguments(options: argparse.Namespace) -> dict[str, Any]:
    """Those of ``read_rates``."""
    arguments = {flag.removeprefix("background_"): x for flag, x in given(options, BACKGROUND_FLAGS).items()}
    return arguments | ({"where": conditions(arguments["where"])} if "where" in arguments else {})


def _fraction(text: str) -> float:
    above, _, below = text.partition("/")
    try:
        return float(above) / float(below or 1)
    except (ValueError, ZeroDivisionError):
        raise argparse.ArgumentTypeError(f"give a number, such as 1000 or 1/365.25; got {text!r}") from None


def _span(text: str) -> str | float:
    return text if text == "group" else _fraction(text)
