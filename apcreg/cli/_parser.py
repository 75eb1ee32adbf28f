"""The parser, put together from the commands."""

import argparse
from typing import NoReturn

from apcreg._version import __version__
from apcreg.cli import _fit, _forecast, _overview, _report, _survival
from apcreg.cli._reading import add_reading_flags

# Each module has HELP, DESCRIPTION, EXAMPLES, add_flags(parser) and run(options).
COMMANDS = {
    "report": _report,
    "fit": _fit,
    "forecast": _forecast,
    "overview": _overview,
    "survival": _survival,
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        commands = [f"apcreg {name}" for name in COMMANDS] if self.prog == "apcreg" else [self.prog]
        helps = " or ".join(f"'{command} --help'" for command in commands)
        self.exit(2, f"apcreg: error: {message}. See {helps}.\n")


def build_parser() -> argparse.ArgumentParser:
    layout = argparse.RawDescriptionHelpFormatter
    parser = _Parser(
        prog="apcreg",
        description="Age-period-cohort analysis of hazards.",
        epilog=_fit.EXAMPLES,
        formatter_class=layout,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"apcreg {__version__}")
    subparsers = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, command in COMMANDS.items():
        own = subparsers.add_parser(
            name,
            prog=f"apcreg {name}",
            usage=f"apcreg {name} FILE [options]",
            help=command.HELP,
            description=command.DESCRIPTION,
            epilog=command.EXAMPLES,
            formatter_class=layout,
            allow_abbrev=False,
        )
        if command is not _survival:
            add_reading_flags(own)
        command.add_flags(own)
    return parser
