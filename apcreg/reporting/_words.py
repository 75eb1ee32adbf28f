"""Numbers and ranges as a reader writes them."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from apcreg._typing import Floats, Mask
from apcreg.forecasting.future._history import ages_label, listed_ages, years_label
from apcreg.lexis._grid import Grid, close_breaks, interval_of
from apcreg.measures.standardized._standardize import middle_years
from apcreg.output._summary import number

_CODE = re.compile(r"\w=|\w\(\)|\w\(\w+=|apcreg\.|`|(?<!\S)--[a-z]")
# The forecast's two doubts about a table's last periods, which are written for someone who can fit it again.
_END_AS_A_SLOPE = re.compile(
    r"([Tt])he rates of (\S+) are (higher|lower) than the periods before .* forecast for \S+ (\d+% \w+)\. .*"
)
_END_AS_A_SHOCK = re.compile(
    r"([Tt])he rates of (\S+), [\w ]+, lie (above|below) the trend\. .* the rates will be (\d+% \w+), .*"
)
_INTERVAL = re.compile(r"\[(\d+), (\d+)\)")
_RANGE = re.compile(r"(?<![\w.-])(\d+)-(\d+)(?![\w-])")
_NEGATIVE = re.compile(r"(?<![^\s(])-(?=\d)")


def plain(message: str) -> str:
    """A message of the library without its advice on arguments. The first sentence says what is wrong."""
    message = _INTERVAL.sub(lambda match: years_label(float(match[1]), float(match[2])), message)
    message = _END_AS_A_SLOPE.sub(_end_as_a_slope, message)
    message = _END_AS_A_SHOCK.sub(_end_as_a_shock, message)
    first, *rest = re.split(r"(?<=\.) (?=[A-Z])", message)
    return " ".join([first, *(sentence for sentence in rest if not _CODE.search(sentence))])


def _end_as_a_slope(match: re.Match[str]) -> str:
    initial, years, side, move = match.groups()
    rates, remark = ("high", "") if side == "higher" else ("low", ", or come from incomplete counts")
    return f"{initial}he {rates} rates of {years} make the forecast {move}. They may pass{remark}."


def _end_as_a_shock(match: re.Match[str]) -> str:
    initial, years, side, move = match.groups()
    return (
        f"{initial}he forecast takes the {'high' if side == 'above' else 'low'} rates of {years} for a "
        f"passing shock. If they last, rates will be {move} than forecast."
    )


def typeset(text: Any) -> str:
    """With a printer's dashes and minus signs, at which a line does not break."""
    return _NEGATIVE.sub("\N{MINUS SIGN}", _RANGE.sub("\\1\N{EN DASH}\\2", str(text)))


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def series(items: Sequence[str]) -> str:
    """ "a, b and c", with semicolons if the items hold commas of their own."""
    if len(items) < 2:
        return "".join(items)
    if any(", " in item for item in items):
        return f"{'; '.join(items[:-1])}{';' * (len(items) > 2)} and {items[-1]}"
    return f"{', '.join(items[:-1])} and {items[-1]}"


def about(value: float) -> str:
    """A count to three significant digits."""
    return count(float(f"{value:.3g}"))


def figure(value: float) -> str:
    """Three significant digits."""
    return number(value, 3)


def count(value: float) -> str:
    return f"{value:,.0f}" if np.isfinite(value) else "-"


def counted(value: float, noun: str) -> str:
    """Such as "1,200 deaths" or "1 death"."""
    return f"{count(value)} {noun.removesuffix('s') if round(value) == 1 else noun}"


def percent(value: float) -> str:
    """With its sign, and with a second decimal where the first would hide it."""
    if not np.isfinite(value):
        return "-"
    if abs(value) < 0.005:
        return "0.0%"
    return f"{value:+.{1 if abs(value) >= 0.05 else 2}f}%"


def share(value: float) -> str:
    return f"{value:.0%}" if np.isfinite(value) else "-"


def spans(lower: Iterable[float], upper: Iterable[float], write: Any = figure) -> list[str]:
    """Limits, for a column."""
    return [f"{write(low)} to {write(high)}" for low, high in zip(lower, upper, strict=True)]


def limits(lower: float, upper: float, write: Any = figure) -> str:
    """Limits, for a sentence."""
    return f"95% limits {write(lower)} to {write(upper)}"


def moved(estimate: float, lower: float, upper: float) -> str:
    """What a rate did, such as "fell by 1.2% a year"."""
    if not (lower > 0 or upper < 0):
        return "showed no clear rise or fall"
    return f"{'rose' if estimate > 0 else 'fell'} by {percent(estimate)[1:]} a year"


def yearly_change(estimate: float, lower: float, upper: float) -> str:
    """The same with its limits."""
    lead = "" if lower > 0 or upper < 0 else f"{percent(estimate)} a year, "
    return f"{moved(estimate, lower, upper)} ({lead}{limits(lower, upper, percent)})"


def interval_name(breaks: Floats, value: float) -> str:
    """The interval that holds a value: "1990", "1990-1994" or "85+"."""
    place = int(interval_of(breaks, value))
    return ages_label(breaks[place], breaks[place + 1])


def middles(breaks: Floats, starts: Any) -> Floats:
    """Where periods lie on a chart: 1990 for 1990 alone, and 1992 for 1990-1994."""
    return middle_years(close_breaks(breaks))[interval_of(breaks, np.asarray(starts, dtype=float))]


def at_ages(grid: Grid, chosen: Mask) -> str:
    """Such as "at ages 0-14, 60+", for a mask over the grid's age intervals."""
    breaks = grid.breaks["age"]
    if grid.origin != "birth":
        if chosen.all():
            return f"at all times since {grid.origin}"
        runs = breaks[np.flatnonzero(np.diff(np.concatenate([[0], chosen, [0]])))].reshape(-1, 2)
        texts = [f"{low:g} or more" if np.isinf(high) else f"{low:g} to {high:g}" for low, high in runs]
        return f"at {', '.join(texts)} years since {grid.origin}"
    if chosen.all():
        return "at all ages in the table"
    text = listed_ages(breaks, chosen)
    return f"at age {text}" if text.isdigit() else f"at ages {text}"
