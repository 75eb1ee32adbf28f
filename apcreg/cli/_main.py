"""Running a command: its messages and its exit status."""

import argparse
import io
import os
import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from apcreg._errors import DataError
from apcreg.cli._parser import COMMANDS, build_parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    options = build_parser().parse_args(argv)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")

    def report(kind: str, message: Any) -> None:
        print(f"apcreg: {kind}: {_in_shell_terms(str(message), options)}", file=sys.stderr)

    with warnings.catch_warnings():
        warnings.simplefilter("default", UserWarning)
        warnings.showwarning = lambda message, *_, **__: report("warning", message)
        try:
            COMMANDS[options.command].run(options)
        except DataError as error:
            report("error", error)
        except BrokenPipeError:
            # The reader has left, so Python must not try to flush to it at exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        except OSError as error:
            report("error", f"{error.filename}: {error.strerror}." if error.filename else error)
        except MemoryError:
            report("error", "There is not enough memory. Use wider intervals or fewer strata.")
        except KeyboardInterrupt:
            report("error", "Interrupted.")
            return 130
        else:
            return 0
    return 1


def _in_shell_terms(message: str, options: argparse.Namespace) -> str:
    """Rewrite the Python arguments that a message names as flags."""

    def flag(match: re.Match[str]) -> str:
        if match[1] not in vars(options):
            return match[0]
        return "--" + match[1].replace("_", "-") + (" " if match[2] else "")

    message = re.sub(r"where=\{'([^']*)': \[?'([^']*)'\]?\}", r"--where '\1=\2'", message)
    message = re.sub(
        r"dayfirst=(True|False)", lambda m: "--dayfirst" if m[1] == "True" else "--no-dayfirst", message
    )
    message = re.sub(
        r"(?:table\.)?restrict\((age|period|cohort)=\(([\w.]+), ([\w.]+)\)\)",
        lambda m: f"--restrict {m[1]}\0{m[2]}:{m[3]}".replace("None", ""),
        message,
    )
    message = re.sub(r"(?:table\.)?coarsen\((age|period|cohort)=([\d.]+)\)", "--coarsen \\1\0\\2", message)
    message = re.sub(r"(?:table\.)?\b(restrict|coarsen)\(\)", r"--\1", message)
    message = message.replace(" The table's `dropped` lists them.", "")
    # The zero byte has kept the "=" of --restrict and --coarsen from being taken for an argument's.
    return re.sub(r"(?<![\w'(-])([a-z_]+)=(?=([\w'\"\[{-])?)", flag, message).replace("\0", "=")
