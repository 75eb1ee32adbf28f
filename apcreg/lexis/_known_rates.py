"""Hazards that are taken as known: a life table, a standard table, or those of a larger population."""

from __future__ import annotations

import html
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from apcreg._typing import Floats, Ints
from apcreg.lexis._grid import TOLERANCE, interval_label, whole_if_possible

# The period breaks of a table by age alone.
ALL_YEARS = np.array([-np.inf, np.inf])


@dataclass(frozen=True, eq=False, repr=False)
class KnownRates:
    """Hazards per person-year, by age and perhaps by period and stratum. Make them with :func:`read_rates`.

    Attributes
    ----------
    by : tuple
        The columns that define strata.
    notes : tuple of str
        What was decided in reading them.
    """

    age_breaks: Floats
    period_breaks: Floats
    strata: pd.DataFrame  # a row a stratum; one row and no column if there are none
    hazard: Floats  # strata x ages x periods; NaN where it is not known
    notes: tuple[str, ...] = ()

    @property
    def by(self) -> tuple[str, ...]:
        return tuple(self.strata.columns)

    @property
    def breaks(self) -> dict[str, Floats]:
        """The edges of the ages and, if the rates change with time, of the periods."""
        edges = {"age": self.age_breaks.copy(), "period": self.period_breaks.copy()}
        return edges if np.isfinite(self.period_breaks[0]) else {"age": edges["age"]}

    def to_frame(self) -> pd.DataFrame:
        """A row an age, period and stratum: the lower edges, the ``by`` columns and ``hazard``."""
        stratum, age, period = np.indices(self.hazard.shape).reshape(3, -1)
        index = {"age": age, "period": period}
        axes = {name: whole_if_possible(edges[:-1])[index[name]] for name, edges in self.breaks.items()}
        frame = pd.concat([pd.DataFrame(axes), self.strata.iloc[stratum].reset_index(drop=True)], axis=1)
        return frame.assign(hazard=self.hazard.ravel())

    def __repr__(self) -> str:
        facts = []
        for name, edges in self.breaks.items():
            facts.append(f"{name} {interval_label(*edges[:2])} to {interval_label(*edges[-2:])}")
        if self.by:
            facts.append(f"{len(self.strata)} strata, by {', '.join(map(str, self.by))}")
        return "\n  ".join([f"KnownRates: {'; '.join(facts)}", *self.notes])

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


def nearest_interval(breaks: Floats, values: ArrayLike) -> Ints:
    """The interval that holds each value, or else the first or the last."""
    return np.searchsorted(breaks[1:-1], np.asarray(values, dtype=float) + TOLERANCE, side="right")


def hazard_at(rates: KnownRates, stratum: ArrayLike, age: ArrayLike, period: ArrayLike) -> Floats:
    """Ages and years beyond the table take its nearest. The caller judges whether that will do."""
    age_index = nearest_interval(rates.age_breaks, age)
    return rates.hazard[np.asarray(stratum), age_index, nearest_interval(rates.period_breaks, period)]
