"""Running a command: its messages and its exit status."""

import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from apcreg._errors import DataError
from apcreg.cli._messages import in_shell_terms
from apcreg.cli._parser import COMMANDS, build_parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    options = build_parser().parse_args(argv)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")

    def report(kind: str, message: Any) -> None:
        print(f"apcreg: {kind}: {in_shell_terms(str(message), options)}", file=sys.stderr)

    with warnings.catch_warnings():
        warnings.simplefilter("default", UserWarning)
        warnings.simplefilter("ignore", DeprecationWarning)  # some libraries' are UserWarnings too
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
