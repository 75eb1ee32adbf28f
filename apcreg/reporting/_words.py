"""Numbers and ranges as a reader writes them."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from apcreg._typing import Floats, Mask
from apcreg.forecasting.future._history import ages_label, listed_ages
from apcreg.lexis._grid import Grid, interval_of
from apcreg.output._summary import number


def figure(value: float) -> str:
    """Three significant digits."""
    return number(value, 3)


def count(value: float) -> str:
    return f"{value:,.0f}" if np.isfinite(value) else "-"


def percent(value: float) -> str:
    """With its sign, and with a second decimal where the first would hide it."""
    if not np.isfinite(value):
        return "-"
    return f"{value:+.{1 if abs(value) >= 0.05 else 2}f}%"


def share(value: float) -> str:
    return f"{value:.0%}" if np.isfinite(value) else "-"


def spans(lower: Iterable[float], upper: Iterable[float], write: Any = figure) -> list[str]:
    """Limits, for a column."""
    return [f"{write(low)} to {write(high)}" for low, high in zip(lower, upper, strict=True)]


def limits(lower: float, upper: float, write: Any = figure) -> str:
    """Limits, for a sentence."""
    return f"95% limits {write(lower)} to {write(upper)}"


def yearly_change(estimate: float, lower: float, upper: float) -> str:
    """What a rate did, such as "fell by 1.2% a year (95% limits -1.5% to -0.9%)"."""
    interval = limits(lower, upper, percent)
    if lower <= 0 <= upper:
        return f"changed by {percent(estimate)} a year, with no certain direction ({interval})"
    verb = "rose" if estimate > 0 else "fell"
    return f"{verb} by {percent(estimate)[1:]} a year ({interval})"


def interval_name(breaks: Floats, value: float) -> str:
    """The interval that holds a value: "1990", "1990-1994" or "85+"."""
    place = int(interval_of(breaks, value))
    return ages_label(breaks[place], breaks[place + 1])


def interval_names(breaks: Floats, values: pd.Series) -> list[str]:
    return [interval_name(breaks, value) for value in values]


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
