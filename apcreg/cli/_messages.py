"""The library's messages, for a user of the command line."""

import argparse
import re

from apcreg.io._source import FROM_FRAME


def in_shell_terms(message: str, options: argparse.Namespace) -> str:
    """Rewrite the Python arguments that a message names as flags."""

    # That call is Python, wherever it is advised.
    message, advice, rest = message.partition(FROM_FRAME)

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
    message = message.replace("call read_records() with", "pass")
    message = message.replace(" The table's `dropped` lists them.", "")
    # The zero byte has kept the "=" of --restrict and --coarsen from being taken for an argument's.
    message = re.sub(r"(?<![\w'(-])([a-z_]+)=(?=([\w'\"\[{-])?)", flag, message).replace("\0", "=")
    return message + advice + rest
