"""The library's messages, for a user of the command line."""

import argparse
import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any

from apcreg._errors import DataError
from apcreg.io._source import FROM_FRAME

# Stands for the "=" within a flag's value, so that it is not taken for that of an argument.
_KEPT_SIGN = "\0"
# A sentence that only names a member of the results, which a command does not return.
_POINTER_TO_PYTHON = re.compile(r" ?(?:See|For one stratum, see) (?:[\w.\[\]]+\(\)|model\.table\.dropped)\.")


@contextmanager
def naming(**flags: str) -> Iterator[None]:
    """Within this block these arguments were set by flags of other names, and messages are to say so.

    A flag that ends in "=", such as "--restrict age=", is followed by its value directly.
    """
    reworded = partial(_renamed, flags)
    show = warnings.showwarning
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *rest, **more: show(reworded(str(message)), *rest, **more)
        try:
            yield
        except DataError as error:
            raise DataError(reworded(str(error))) from None


def _renamed(flags: Mapping[str, str], message: str) -> str:
    for name, flag in flags.items():
        lead = flag[:-1] + _KEPT_SIGN if flag.endswith("=") else f"{flag} "
        argument = rf"(?<![\w'(-]){name}="
        message = re.sub(argument + r"\(([^(),]+), ([^(),]+)\)", partial(_with_range, lead), message)
        message = re.sub(argument + r"(?=[\w'\"\[{-])", lead, message)
        message = re.sub(rf"{argument}|^{name}(?= must )", flag.rstrip("="), message)
    return message


def note_in_shell_terms(note: str, options: argparse.Namespace, **flags: str) -> str:
    """A printed note as a warning would be worded, with ``flags`` as for :func:`naming`."""
    note = _POINTER_TO_PYTHON.sub("", note).strip()
    note = note.replace("to_frame()", "the CSV file").replace("see plot()", "see the plot")
    return in_shell_terms(_renamed(flags, note), options)


def summary_in_shell_terms(summary: Any, options: argparse.Namespace, **flags: str) -> str:
    return summary.reworded(lambda note: note_in_shell_terms(note, options, **flags)).as_text()


def _with_range(lead: str, match: re.Match[str]) -> str:
    return lead + _range(match[1], match[2])


def _range(*limits: str) -> str:
    return ":".join("" if limit == "None" else limit.removesuffix(".0") for limit in limits)


def in_shell_terms(message: str, options: argparse.Namespace) -> str:
    """Rewrite the Python arguments that a message names as flags."""

    # That call is Python, wherever it is advised.
    message, advice, rest = message.partition(FROM_FRAME)

    def flag(match: re.Match[str]) -> str:
        if match[1] not in vars(options):
            return match[0]
        return "--" + match[1].replace("_", "-") + (" " if match[2] else "")

    message = re.sub(r"known=\[apcreg\.Shock\(([\d.]+), ([\d.]+)\)\]", r"--shock \1:\2", message)
    message = re.sub(r"known=\[apcreg\.Step\(([\d.]+)\)\]", r"--step \1", message)
    message = re.sub(r"^known=", "--shock or --step", message)
    message = re.sub(r"where=\{'([^']*)': \[?'([^']*)'\]?\}", r"--where '\1=\2'", message)
    message = message.replace("exposure_--where", "--exposure-where")
    message = re.sub(
        r"\b(dayfirst|changes|recent|pandemic|blend)=(True|False)",
        lambda m: f"--{m[1]}" if m[2] == "True" else f"--no-{m[1]}",
        message,
    )
    message = re.sub(r"(?:^|(?<=: ))([a-z_]+)()(?= must | takes )", flag, message)
    message = re.sub(
        r"(?:table\.)?restrict\((age|period|cohort)=\(([\w.]+), ([\w.]+)\)\)",
        lambda m: f"--restrict {m[1]}{_KEPT_SIGN}{_range(m[2], m[3])}",
        message,
    )
    message = re.sub(
        r"(?:table\.)?coarsen\((age|period|cohort)=([\d.]+)\)", rf"--coarsen \1{_KEPT_SIGN}\2", message
    )
    message = re.sub(r"(?:table\.)?\b(restrict|coarsen)\(\)", r"--\1", message)
    message = message.replace(" or a dict of their labels", "")
    message = message.replace("call read_records() with", "pass")
    message = message.replace(" The table's `dropped` lists them.", "")
    message = re.sub(r"(?<![\w'(-])([a-z_]+)=(?=([\w'\"\[{-])?)", flag, message).replace(_KEPT_SIGN, "=")
    return message + advice + rest
