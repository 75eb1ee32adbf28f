"""The flags of the ``apcreg`` command. Each has the name of the Python argument that it sets."""

import argparse
from typing import NoReturn

from apcreg._version import __version__
from apcreg.lexis._grid import AXES, PLANES

TABLE_FLAGS = ("events", "exposure", "century")
RECORD_FLAGS = ("origin", "entry", "exit", "duration", "event", "event_value", "dayfirst", "day_zero")
FIT_FLAGS = ("penalty", "kappa", "criterion", "order", "scale", "holdout")

_EXAMPLES = """\
example, with data that come with the package:
  python -c "import apcreg; apcreg.datasets.load('bladder_it').to_csv('bladder.csv', index=False)"
  apcreg fit bladder.csv --events cases --exposure person_years --age age --period period

a pair of files from the Human Mortality Database, as a smooth surface:
  apcreg fit Deaths_5x1.txt --exposure Exposures_5x1.txt --events Male --penalty l2

one row a person, on five-year cells:
  apcreg fit people.csv --origin birth --exit exit --event dead --age 5 --period 5
"""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"apcreg: error: {message}. See 'apcreg fit --help'.\n")


def build_parser() -> argparse.ArgumentParser:
    layout = argparse.RawDescriptionHelpFormatter
    parser = _Parser(
        prog="apcreg",
        description="Age-period-cohort analysis of hazards.",
        epilog=_EXAMPLES,
        formatter_class=layout,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"apcreg {__version__}")
    fit = parser.add_subparsers(dest="command", required=True, metavar="COMMAND").add_parser(
        "fit",
        prog="apcreg fit",
        usage="apcreg fit FILE [options]",
        help="fit a hazard surface to a file",
        description="Fit a hazard surface, print its summary, and write its plot and the fitted cells.",
        epilog=_EXAMPLES,
        formatter_class=layout,
        allow_abbrev=False,
    )
    fit.add_argument("file", metavar="FILE", help="delimited text, also gzipped, or an Excel workbook")
    for add_flags in (_add_reading_flags, _add_record_flags, _add_model_flags, _add_output_flags):
        add_flags(fit)
    return parser


def _add_reading_flags(parser: argparse.ArgumentParser) -> None:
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


def _add_model_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("model").add_argument
    add("--penalty", choices=("l0", "l1", "l2"), help="l0 (default) finds regions, l2 a smooth surface")
    add("--kappa", metavar="NUMBER", type=float, help="the penalty's strength (default: from the data)")
    add("--criterion", metavar="NAME", help="what chooses kappa: mdl, ebic, reml, bic, aic or cv")
    add("--order", metavar="N", type=int, help="the order of the penalized differences")
    add("--scale", metavar="SCALE", type=_scale, help="X2 or a number, for overdispersed counts")
    add("--holdout", metavar="SHARE", type=float, help="the share kept for valid intervals, such as 0.5")
    add("--formula", help="unpenalized terms, as in 'events ~ C(age)'")


def _add_output_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("output").add_argument
    add("--plot", metavar="PATH", help="a .png, .pdf or .svg (default: FILE's name + _fit.png, here)")
    add("--csv", metavar="PATH", help="the fitted cells (default: FILE's name + _fit.csv, here)")
    add(
        "--what",
        choices=("hazard", "ratio"),
        help="plot the hazard, or the surface without --formula's terms",
    )
    add("--plane", choices=PLANES, help="the axes of the plot")
    add("--per", metavar="NUMBER", type=float, help="the plot's unit of person-years, such as 100000")


def _condition(text: str) -> tuple[str, str]:
    column, sign, value = text.partition("=")
    if not (column and sign):
        raise argparse.ArgumentTypeError(f"write it as COLUMN=VALUE, such as Sex=Male; got {text!r}")
    return column, value


def _scale(text: str) -> str | float:
    try:
        return "X2" if text.upper() == "X2" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"give X2 or a number; got {text!r}") from None
