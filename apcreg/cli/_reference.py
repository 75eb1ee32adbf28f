"""``--reference``: a file of known rates, a larger population's counts, or a saved result."""

import argparse
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import apcreg
from apcreg._errors import DataError
from apcreg.cli._messages import naming
from apcreg.cli._reading import condition, conditions
from apcreg.io._names import amount_role
from apcreg.io.files._cells import read_sheets
from apcreg.io.files._decode import as_path
from apcreg.lexis._known_rates import nearest_interval
from apcreg.lexis._table import LexisTable
from apcreg.lexis._words import names_sex, plain_name
from apcreg.saving._archive import saved_kind

_OF_BOTH = ("age", "period", "by", "decimal", "encoding", "sheet")
_OF_RATES = ("rate", "probability", "survival", "per", "span", "interpolate")
_OF_COUNTS = ("events", "exposure", "exposure_unit", "stocks", "absent", "century", "age_codes")
_NUMBERS = {"per": float, "span": float, "exposure_unit": float, "century": int}
_HEAD_ROWS = 30


def add_reference_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("a small population as a ratio to a reference").add_argument
    add("--reference", metavar="FILE", help="a life table or rates, deaths and exposures, or a saved result")
    add(
        "--reference-where",
        metavar="COLUMN=VALUE",
        action="append",
        type=condition,
        help="--where for the reference",
    )
    add(
        "--reference-option",
        metavar="NAME=VALUE",
        action="append",
        type=condition,
        help="how to read it, such as probability=qx, per=1000 or exposure=Exposures_1x1.txt",
    )


def reference_files(options: argparse.Namespace) -> list[str]:
    """Every name that may be one, which no output may overwrite."""
    names = [options.reference, dict(options.reference_option or ()).get("exposure")]
    return [name for name in names if name]


def read_reference(options: argparse.Namespace, table: LexisTable) -> tuple[Any, list[str]]:
    """The reference, or None, and what to print of it."""
    arguments = _arguments(options)
    if options.reference is None:
        if arguments:
            raise DataError("--reference-where and --reference-option need a file. Give --reference.")
        return None, []
    if (kind := saved_kind(as_path(options.reference))) is not None:
        if arguments:
            raise DataError(
                "A saved result is used as it is. Leave out --reference-where and --reference-option."
            )
        if not hasattr(getattr(apcreg, kind, None), "load"):
            raise DataError(f"--reference is a saved {kind}, which this release cannot open. Upgrade apcreg.")
        return getattr(apcreg, kind).load(options.reference), [f"The reference is a saved {kind}."]

    flags = {name: f"--reference-option {name}=" for name in (*_OF_BOTH, *_OF_RATES, *_OF_COUNTS)}
    with reference_advice(), naming(where="--reference-where", **flags):
        sheets = read_sheets(as_path(options.reference), arguments.get("encoding")).values()
        head = {cell for sheet in sheets for cell in sheet.grid.head(_HEAD_ROWS).to_numpy().ravel()}
        has_counts = {"events", "exposure"} <= set(map(amount_role, head))
        if set(arguments) & set(_OF_RATES) or not (has_counts or set(arguments) & set(_OF_COUNTS)):
            _refuse_others(arguments, _OF_COUNTS)
            rates = apcreg.read_rates(options.reference, **arguments)
            return rates, [f"The reference:\n{rates}"]
        names = set(map(plain_name, head))
        shared = [x for x in table.by if plain_name(x) in names or (names_sex(x) and "female" in names)]
        counts = apcreg.read_table(options.reference, **{"by": shared, **arguments})
    fit = apcreg.TrendModel(_near_the_ages(counts, table)).fit()
    return fit, [f"The reference is the trend of:\n{counts}"]


@contextmanager
def reference_advice() -> Iterator[None]:
    """Within this block, advice on the reference names its flags and not Python's functions."""
    try:
        yield
    except DataError as error:
        group = r": read_rates\(\.\.\., where=\{'(.*?)': '?(.*?)'?\}\).*"
        message = re.sub(group, r", as with --reference-where '\1=\2'.", str(error))
        counts = (
            "For counts, give the column or file of person-years, as in --reference-option 'exposure=FILE'."
        )
        raise DataError(re.sub(r"For counts[a-z -]*, call read_table\(\)\.", counts, message)) from None


def _arguments(options: argparse.Namespace) -> dict[str, Any]:
    arguments: dict[str, Any] = {}
    known = (*_OF_BOTH, *_OF_RATES, *_OF_COUNTS)
    for name, text in options.reference_option or ():
        if name not in known:
            raise DataError(f"--reference-option takes {', '.join(known)} before its '='; got {name!r}.")
        if name == "by":
            arguments.setdefault("by", []).append(text)
        elif name == "interpolate":
            arguments[name] = {"true": True, "false": False}.get(text.lower(), text)
        else:
            arguments[name] = _number(name, text) if name in _NUMBERS and text != "group" else text
    if options.reference_where:
        arguments["where"] = conditions(options.reference_where)
    return arguments


def _number(name: str, text: str) -> float:
    """Also a fraction, as in per=1/365.241."""
    above, _, below = text.partition("/")
    try:
        return _NUMBERS[name](above) / float(below) if below else _NUMBERS[name](above)
    except (ValueError, ZeroDivisionError):
        raise DataError(f"--reference-option takes a number for {name}; got {text!r}.") from None


def _refuse_others(arguments: dict[str, Any], names: tuple[str, ...]) -> None:
    for name in set(arguments) & set(names):
        raise DataError(
            f"The option {name} is for a reference of counts, not of rates. Use those of one kind."
        )


def _near_the_ages(counts: LexisTable, table: LexisTable) -> LexisTable:
    """Other ages would only slow the fit."""
    if "age" not in counts.breaks or "age" not in table.breaks:
        return counts
    edges = counts.breaks["age"]
    first, last = nearest_interval(edges, table.breaks["age"][[0, -1]])
    return counts.restrict(age=(edges[first], edges[last + 1]))
