"""Life tables, life expectancies, annuities and cumulative rates, as frames with a row for each line."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from apcreg._errors import (
    DataError,
    FitWarning,
    check_choice,
    check_fraction,
    check_positive,
    is_number,
    listed,
    warn,
)
from apcreg._typing import Floats
from apcreg.inference._posterior import Posterior
from apcreg.lexis._grid import AXES, TOLERANCE, Grid, as_breaks, whole_if_possible
from apcreg.measures._lifetime import CLOSURES, KANNISTO_ENDS, LONGEST_LIFE, Closing, Lifetime
from apcreg.measures._lines import (
    ShortLineError,
    age_range,
    check_years,
    cumulative_rate,
    each_line,
    rising_axis,
    summed_ages,
)
from apcreg.output._noted import with_notes

_ABRIDGED_WIDTH = 5


class _Lines(NamedTuple):
    """The periods or cohorts that were asked for."""

    posterior: Posterior
    axis: str
    each: list[dict[str, Any]]
    is_default: bool

    @classmethod
    def of(cls, posterior: Posterior, where: Mapping[str, Any]) -> _Lines:
        """The default is every period of a fit or a forecast, or every cohort of an age-cohort table."""
        is_default = not any(name in where for name in AXES)
        if is_default:
            axis = "period" if "period" in posterior.grid.axes else "cohort"
            where = {**where, axis: whole_if_possible(posterior.grid.breaks[axis][:-1])}
        return cls(posterior.with_past(), rising_axis(where), each_line(where), is_default)

    def named(self, lines: list[dict[str, Any]]) -> str:
        values = dict.fromkeys(f"{line[self.axis]:g}" for line in lines)
        return f"{self.posterior.grid.word(self.axis)} {listed(list(values))}"


def life_expectancies(
    posterior: Posterior, where: Mapping[str, Any], age: Any, end: float | None, closure: str, alpha: float
) -> pd.DataFrame:
    def estimate(life: Lifetime) -> Floats:
        years = life.hazards.function(lambda hazard: life.expectancies(hazard)[:, :1], alpha)[:, 0]
        return np.minimum(years, life.edges[-1] - life.edges[0])

    check_fraction("alpha", alpha)
    lines = _Lines.of(posterior, where)
    may_lack = lines.is_default or not posterior.is_forecast
    return _by_line_and_age(lines, age, end, closure, "life_expectancy", estimate, may_lack)


def annuities(
    posterior: Posterior,
    where: Mapping[str, Any],
    age: Any,
    interest: float,
    end: float | None,
    closure: str,
    alpha: float,
) -> pd.DataFrame:
    if not is_number(interest) or not -1 < interest < 1:
        raise DataError(
            f"interest= takes a yearly rate as a fraction, such as 0.03 for 3%; got {interest!r}."
        )
    check_fraction("alpha", alpha)
    lines = _Lines.of(posterior, where)
    estimate = partial(_annuity, 1 / (1 + interest), alpha)
    return _by_line_and_age(lines, age, end, closure, "value", estimate, lines.is_default)


def _annuity(discount: float, alpha: float, life: Lifetime) -> Floats:
    """The sum of discount^k times the chance to live k more years. Under the last hazard it is geometric."""
    start, end = life.edges[[0, -1]]
    is_for_life = np.isinf(end)
    n_payments = (
        np.ceil(life.edges[-2] - start - TOLERANCE) + 1 if is_for_life else np.ceil(end - start - TOLERANCE)
    )
    years = np.arange(n_payments)
    life.split_at(start + years)
    paid_at = np.searchsorted(life.edges, start + years - TOLERANCE)

    def value(hazard: Floats) -> Floats:
        rates = life.rates(hazard)
        payments = discount**years * life.survival(rates)[:, paid_at]
        if is_for_life:
            # Under negative interest the sum may have no end.
            with np.errstate(divide="ignore"):
                payments[:, -1] /= np.maximum(1 - discount * np.exp(-rates[:, -1]), 0)
        return payments.sum(axis=1, keepdims=True)

    certain = np.inf if is_for_life else np.sum(discount**years)
    return np.clip(life.hazards.function(value, alpha)[:, 0], 1, certain)


def _by_line_and_age(
    lines: _Lines,
    age: Any,
    end: float | None,
    closure: str,
    name: str,
    estimate: Callable[[Lifetime], Floats],
    may_lack: bool,
) -> pd.DataFrame:
    """If it ``may_lack`` them, a line without the hazards that it needs gets NaN and a warning."""
    check_choice("closure", closure, CLOSURES)
    ages = _starting_ages(lines.posterior.grid, "age", age, end)
    rows, lives, short = [], [], []
    for line in lines.each:
        for start in ages:
            values = np.full(3, np.nan)
            try:
                life = Lifetime(lines.posterior, line, start, end, closure)
            except ShortLineError:
                if not may_lack:
                    raise
                short.append(line)
            else:
                values = estimate(life)
                lives.append((line, life.closing))
            rows.append((line[lines.axis], start, *values))
    frame = pd.DataFrame(rows, columns=[lines.axis, "age", name, f"{name}_ci_lower", f"{name}_ci_upper"])

    doubts = _doubts(lines, lives)
    if short:
        measure = "life expectancy" if name == "life_expectancy" else "annuity"
        reason = (
            "the fit lacks a hazard at ages that many reach, as for a cohort that is still alive or was "
            "born before the table starts. Give age= and end= within the ages that survival() shows, or "
            "follow a living cohort in a forecast."
        )
        if lines.posterior.grid.words:
            reason = "no one of them was followed to the last time. Give an earlier end=."
        doubts.insert(0, f"No {measure} for {lines.named(short)}: {reason}")
    notes = [] if name == "life_expectancy" and closure == "constant" else _notes(lives)
    return _noted(frame, lines, doubts, notes)


def life_tables(
    posterior: Posterior,
    where: Mapping[str, Any],
    start: float | None,
    end: float | None,
    ages: Any,
    closure: str,
    radix: float,
    alpha: float,
) -> pd.DataFrame:
    check_choice("closure", closure, CLOSURES)
    check_positive("radix", radix)
    if not any(name in where for name in AXES):
        cohort = posterior.grid.word("cohort")
        raise DataError(f"A life table is that of a period or a {cohort}. Give period= or {cohort}=.")
    lines = _Lines.of(posterior, where)
    _starting_ages(lines.posterior.grid, "start", None if start is None else check_years("start", start), end)
    frames, lives = [], []
    for line in lines.each:
        life = Lifetime(lines.posterior, line, start, end, closure)
        frame = _life_table(life, _row_ages(life, ages), radix, alpha)
        if np.ndim(where[lines.axis]):
            frame.insert(0, lines.axis, line[lines.axis])
        frames.append(frame)
        lives.append((line, life.closing))
    return _noted(pd.concat(frames, ignore_index=True), lines, _doubts(lines, lives), _notes(lives))


def _row_ages(life: Lifetime, ages: Any) -> Floats:
    """The age at which each row starts."""
    first, last, end = life.edges[[0, -2, -1]]
    if ages is None:
        edges = life.own_ages()
    elif isinstance(ages, str):
        check_choice("ages", ages, ("single", "abridged"))
        edges = np.arange(last + 1 if np.isinf(end) else end)
        if ages == "abridged":
            edges = edges[(edges % _ABRIDGED_WIDTH == 0) | (edges == 1)]
        edges = edges[edges < (last + TOLERANCE if np.isinf(end) else end)]
    else:
        edges = as_breaks("age", ages)
    return np.append(first, edges[(edges > first + TOLERANCE) & (edges < end - TOLERANCE)])


def _life_table(life: Lifetime, ages: Floats, radix: float, alpha: float) -> pd.DataFrame:
    life.split_at(ages)
    first_pieces = np.searchsorted(life.edges, ages - TOLERANCE)
    expectancy = life.hazards.function(lambda hazard: life.expectancies(hazard)[:, first_pieces], alpha)
    ex, lower, upper = np.minimum(expectancy, life.edges[-1] - ages)

    rates = life.rates(life.hazards.hazard[None])
    steps = np.add.reduceat(life.steps(rates, np.diff(life.edges))[0], first_pieces)
    qx = -np.expm1(-steps)
    years_lived = ex - (1 - qx) * np.append(ex[1:], 0.0)
    columns = {
        "age": whole_if_possible(ages),
        "mx": qx / years_lived,
        "qx": qx,
        "lx": radix * life.survival(rates)[0, first_pieces],
        "ex": ex,
        "ex_ci_lower": lower,
        "ex_ci_upper": upper,
    }
    return pd.DataFrame(columns)


def cumulative_rates(posterior: Posterior, where: Mapping[str, Any], ages: Any, alpha: float) -> pd.DataFrame:
    lines = _Lines.of(posterior, where)
    low, high = summed_ages(lines.posterior, ages)
    rows, short = [], []
    for line in lines.each:
        try:
            values = cumulative_rate(lines.posterior, line, low, high, alpha)
        except ShortLineError:
            if not lines.is_default:
                raise
            values = np.full(3, np.nan)
            short.append(line)
        rows.append((line[lines.axis], *values))
    names = ["cumulative_rate", "cumulative_rate_ci_lower", "cumulative_rate_ci_upper"]
    word = lines.posterior.grid.word("age")
    doubts = []
    if short:
        doubts.append(
            f"No cumulative rate for {lines.named(short)}: some {word}s lack a hazard. Narrow ages=."
        )
    breaks = lines.posterior.grid.breaks.get("age", np.zeros(2))
    if np.isinf(breaks[-1]) and high > breaks[-2] and (ages is None or ages[1] is None):
        doubts.append(
            f"The open age group {breaks[-2]:g}+ is counted up to age {high:g}. To choose, give ages=, such "
            f"as ages=({low:g}, {breaks[-2]:g})."
        )
    frame = pd.DataFrame(rows, columns=[lines.axis, *names])
    return _noted(frame, lines, doubts, [f"The hazard is summed from {word} {low:g} to under {high:g}."])


def _starting_ages(grid: Grid, name: str, age: Any, end: float | None) -> list[Any]:
    youngest, oldest = age_range(grid)
    given = [youngest] if age is None else np.atleast_1d(age).tolist()
    ages = np.array([check_years(name, value) for value in given])
    if not len(ages) or ages.min() < youngest - TOLERANCE or ages.max() >= oldest:
        raise DataError(
            f"{name}= must lie from {youngest:g} to under {oldest:g}, as the table does; got {age!r}."
        )
    if end is not None and check_years("end", end) <= ages.max():
        raise DataError(f"end={end:g} must be above the age at which counting starts, {ages.max():g}.")
    return whole_if_possible(ages).tolist()


def _noted(frame: pd.DataFrame, lines: _Lines, doubts: list[str], notes: list[str]) -> pd.DataFrame:
    for doubt in doubts:
        warn(doubt, FitWarning)
    return with_notes(frame, *doubts, *notes, lines.posterior.caveat)


def _notes(lives: list[tuple[dict[str, Any], Closing]]) -> list[str]:
    return [note for _, closing in lives for note in closing.notes]


def _doubts(lines: _Lines, lives: list[tuple[dict[str, Any], Closing]]) -> list[str]:
    grid = lines.posterior.grid
    doubts = []
    if extrapolated := [line for line, closing in lives if closing.is_extrapolated]:
        oldest, word = age_range(grid)[1], grid.word("age")
        extension = " To continue it, give closure='kannisto'." if oldest >= KANNISTO_ENDS[0] else ""
        doubts.append(
            f"The table ends at {word} {oldest:g}, which many outlive in {lines.named(extrapolated)}. "
            "The last hazard is taken to go on for ever, which overstates life expectancy if mortality "
            f"rises with age.{extension} For the years lived before that {word}, give end={oldest:g}."
        )
    if implausible := [line for line, closing in lives if closing.is_implausible]:
        open_age = grid.breaks["age"][-2]
        doubts.append(
            f"At this hazard, those aged {open_age:g}+ would live past {LONGEST_LIFE:g} on average in "
            f"{lines.named(implausible)}. A life expectancy needs deaths from all causes. For the "
            f"years free of this event before an age, give for example end={open_age:g}."
        )
    return doubts
