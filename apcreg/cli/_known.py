"""Known events on the command line."""

import argparse
from typing import Any

from apcreg._errors import DataError
from apcreg.models.trend._known import Shock, Step

KNOWN_FLAGS = ("known", "pandemic")
_SHOCK = "2003 or 1918:1920,ages=15:45,name=influenza"
_STEP = "2005 or 2005,ages=50:70,ramp=8,name=screening"


def add_known_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "known events, for the trend (a range stops short of its end)"
    ).add_argument
    add(
        "--shock",
        dest="known",
        action="append",
        metavar="YEARS",
        type=_shock,
        help=f"periods that leave the trend, as {_SHOCK}; may be repeated",
    )
    add(
        "--step",
        dest="known",
        action="append",
        metavar="YEAR",
        type=_step,
        help=f"a lasting change, as {_STEP}; may be repeated",
    )
    add(
        "--pandemic",
        action=argparse.BooleanOptionalAction,
        help="whether to allow for shocks in 2020-2022 (default: yes)",
    )


def add_share_flag(add: Any) -> None:
    add(
        "--share",
        metavar="COLUMN",
        action="append",
        help="trend: a --by column whose groups share one; may be repeated",
    )


def _shock(text: str) -> Shock:
    return _event(Shock, text, _SHOCK)


def _step(text: str) -> Step:
    return _event(Step, text, _STEP)


def _event(kind: Any, text: str, example: str) -> Any:
    # The name comes last, so that it may hold commas.
    numbers, _, name = text.partition(",name=")
    years, *settings = numbers.split(",")
    keywords: dict[str, Any] = {"name": name or None}
    try:
        for setting in settings:
            key, value = (part.strip() for part in setting.split("="))
            keywords[key] = _ages(value) if key == "ages" else float(value)
        return kind(*map(float, years.split(":")), **keywords)
    except DataError as error:
        raise argparse.ArgumentTypeError(f"{error} Here that is written as {example}.") from None
    except (TypeError, ValueError):
        raise argparse.ArgumentTypeError(f"give it as {example}; got {text!r}") from None


def _ages(text: str) -> tuple[float | None, float | None]:
    low, high = (float(part) if part.strip() else None for part in text.split(":"))
    return low, high
