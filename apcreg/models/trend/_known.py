"""Events that the user knows of, and declares to a trend."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass
from typing import Any

from apcreg._errors import DataError, is_number
from apcreg.lexis._grid import as_range

AgeRange = tuple[float | None, float | None]


@dataclass(frozen=True, repr=False)
class Shock:
    """Periods that leave the trend, each by its own amount and smoothly in age, such as an epidemic.

    They do not bend the trend, and a forecast takes them to be over.

    Parameters
    ----------
    start : float
    end : float, optional
        Where the shock ends: ``Shock(1918, 1920)`` is 1918 and 1919. Without it, the one period that holds
        ``start``. A period that the range touches belongs to the shock as a whole.
    ages : (low, high), optional
        Only these ages: ``(65, None)`` for 65 and over.
    name : str, optional
        Shown in ``changes`` and in the sentences.
    """

    start: float
    end: float | None = None
    _: KW_ONLY
    ages: AgeRange | None = None
    name: str | None = None

    def __post_init__(self) -> None:
        _check_shared(self)
        if self.end is None:
            return
        if not is_number(self.end) or math.isnan(self.end):
            raise DataError(f"The end of a Shock is a year, as in Shock(2020, 2023); got {self.end!r}.")
        if self.end <= self.start:
            raise DataError(
                f"Shock({self.start:g}, {self.end:g}) holds no time, as a range stops short of its end. For "
                f"one period, write Shock({self.start:g})."
            )

    def __repr__(self) -> str:
        return _as_written(self, [self.start] if self.end is None else [self.start, self.end], [])


@dataclass(frozen=True, repr=False)
class Step:
    """One lasting ratio, such as that of a screening programme or of a new coding.

    Parameters
    ----------
    start : float
        The first year with an effect. A period in which it begins gets its share.
    ages : (low, high), optional
        Only these ages: ``(50, 70)`` for 50 to 69.
    ramp : float
        The years over which the log of the ratio grows evenly, by ``1 / ramp`` in the first. The ``ratio`` in
        ``changes`` is the full effect, and a forecast completes a ramp that the table ends in.
    name : str, optional
        Shown in ``changes`` and in the sentences.
    """

    start: float
    _: KW_ONLY
    ages: AgeRange | None = None
    ramp: float = 0
    name: str | None = None

    def __post_init__(self) -> None:
        _check_shared(self)
        if not is_number(self.ramp) or not 0 <= self.ramp < math.inf:
            raise DataError(f"ramp= takes the years until the full effect, 0 or more; got {self.ramp!r}.")

    def __repr__(self) -> str:
        return _as_written(self, [self.start], [f"ramp={self.ramp:g}"] if self.ramp else [])


KnownEvent = Shock | Step


def check_known(known: Any) -> tuple[KnownEvent, ...]:
    """One event, several, or None."""
    if known is None:
        return ()
    events = tuple(known) if isinstance(known, Iterable) and not isinstance(known, str) else (known,)
    for event in events:
        if not isinstance(event, KnownEvent):
            raise DataError(
                "known= takes shocks and steps, as in known=[apcreg.Shock(2003), apcreg.Step(2005)]; got "
                f"{event!r}."
            )
    return events


def _check_shared(event: KnownEvent) -> None:
    kind = type(event).__name__
    if not is_number(event.start) or not math.isfinite(event.start):
        raise DataError(f"The start of a {kind} is a year, as in {kind}(2005); got {event.start!r}.")
    if event.name is not None and not isinstance(event.name, str):
        raise DataError(f"The name of a {kind} is text; got {event.name!r}.")
    if event.ages is None:
        return
    low, high = as_range("ages", event.ages)
    if not (-math.inf if low is None else low) < (math.inf if high is None else high):
        raise DataError(f"ages={event.ages!r} holds no age. Give (low, high), as in (50, 70) for 50 to 69.")
    # A list would leave the event open to change, and unhashable.
    object.__setattr__(event, "ages", (low, high))


def _as_written(event: KnownEvent, years: list[float], keywords: list[str]) -> str:
    arguments = [f"{year:g}" for year in years]
    if event.ages is not None:
        low, high = ("None" if age is None else f"{age:g}" for age in event.ages)
        arguments.append(f"ages=({low}, {high})")
    arguments += keywords
    if event.name is not None:
        arguments.append(f"name={event.name!r}")
    return f"{type(event).__name__}({', '.join(arguments)})"
