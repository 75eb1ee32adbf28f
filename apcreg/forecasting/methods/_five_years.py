"""Joining a table's cells to five-year ones, and spreading five-year rates back over them."""

from dataclasses import dataclass

import numpy as np

from apcreg._errors import DataError
from apcreg._typing import Floats, Ints
from apcreg.forecasting.future._future import Future
from apcreg.forecasting.future._history import History, years_label
from apcreg.lexis._grid import TOLERANCE, interval_of

WIDTH = 5


def in_five_years(history: History) -> History:
    """Five-year age groups, and whole five-year periods counted back from the last."""
    ages = _age_breaks(history.age_breaks)
    periods = _period_breaks(history)
    age_group = interval_of(ages, history.age_breaks[:-1])
    period_group = interval_of(periods, history.period_breaks[:-1])
    is_kept = period_group >= 0

    def joined(values: Floats) -> Floats:
        sums = np.zeros((len(ages) - 1, len(periods) - 1))
        np.add.at(sums, (age_group[:, None], period_group[is_kept]), values[:, is_kept])
        return sums

    return History(ages, periods, joined(history.events), joined(history.exposure), history.origin)


def _has(breaks: Floats, edges: Floats) -> bool:
    return bool(np.isclose(edges[:, None], breaks, 0, TOLERANCE).any(axis=1).all())


def _age_breaks(breaks: Floats) -> Floats:
    """At multiples of five if the table allows, or else from its first age. The last group may be open."""
    for second in (WIDTH * (breaks[0] // WIDTH + 1), breaks[0] + WIDTH):
        inner = np.arange(second, breaks[-2] + TOLERANCE, WIDTH)
        if len(inner) and _has(breaks, inner):
            return np.concatenate([breaks[:1], inner, breaks[-1:]])
    edges = ", ".join(f"{edge:g}" for edge in breaks[:5])
    raise DataError(
        f"Nordpred needs five-year age groups, or finer ones that join into them, but the table's ages start "
        f"at {edges}{', ...' if len(breaks) > 5 else ''}. Use another method."
    )


def _period_breaks(history: History) -> Floats:
    breaks = history.period_breaks
    first = breaks[history.observed[0]]
    edges = [history.observed_end]
    while edges[-1] - WIDTH > first - TOLERANCE and _has(breaks, np.array([edges[-1] - WIDTH])):
        edges.append(edges[-1] - WIDTH)
    if len(edges) == 1 and history.years >= WIDTH:
        last = breaks[history.observed[-1]]
        is_short = history.observed_end - last < history.period_width - TOLERANCE
        remedy = f"Leave it out with restrict(period=(None, {last:g}))" if is_short else "Use another method"
        raise DataError(
            "Nordpred needs five-year periods, or finer ones that join into them, but the table's last "
            f"period is {years_label(last, history.observed_end)}. {remedy}."
        )
    return np.array(edges[::-1])


@dataclass(frozen=True, eq=False)
class FutureGroups:
    """The five-year age group of each age of a future, and the five-year period of each of its periods."""

    age: Ints
    period: Ints

    @classmethod
    def of(cls, future: Future, coarse: History) -> "FutureGroups":
        ages, periods = future.grid.breaks["age"], future.grid.breaks["period"]
        middles = (periods[:-1] + periods[1:]) / 2
        ahead = ((middles - coarse.end) // WIDTH).astype(np.intp)
        return cls(interval_of(coarse.age_breaks, ages[:-1]), ahead)

    def spread(self, rates: Floats, future: Future, base: History) -> Floats:
        """Rates for the future's own cells, whose events add up to those of the five-year cells.

        Within a group, the ages differ as they did in ``base``. One event's worth of the group's rate is
        added to each, so that an age without events is not forecast to have none.
        """
        events, exposure = base.events.sum(axis=1), base.exposure.sum(axis=1)
        group_events, group_exposure = (np.bincount(self.age, x)[self.age] for x in (events, exposure))
        expected = exposure * group_events / np.where(group_exposure > 0, group_exposure, 1.0)
        relative = ((events + 1) / (expected + 1))[:, None]

        group = self.age[:, None] * rates.shape[1] + self.period
        person_years = future.by_cell(future.person_years)
        plain = np.bincount(group.ravel(), person_years.ravel())[group]
        weighted = np.bincount(group.ravel(), (relative * person_years).ravel())[group]
        scale = np.divide(plain, weighted, out=np.ones(group.shape), where=weighted > 0)
        return rates.ravel()[group] * relative * scale
