"""A long-term rate of improvement that the user chooses, as in the model of the UK's actuaries (the CMI).

Over the years of convergence, the slope of each age's log hazard passes evenly from the method's own to
that of the long-term rate. That moves the centre of the forecast. The paths keep their errors around it.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from apcreg._errors import DataError, is_number
from apcreg._typing import Floats
from apcreg.forecasting.future._future import Future
from apcreg.forecasting.future._paths import FittedPast, Paths
from apcreg.forecasting.future._projection import Projection
from apcreg.lexis._counts import find_strata
from apcreg.lexis._grid import TOLERANCE, as_range, close_breaks
from apcreg.saving._kinds import State

CONVERGENCE = 20
TAPER = (85, 110)
# No population has improved or worsened by this much a year for long, so a larger rate is a percentage.
_LARGEST_RATE = 0.1


class LongTerm(NamedTuple):
    rate: float
    convergence: float
    taper: tuple[float, float] | None

    @classmethod
    def of(cls, rate: Any, convergence: Any, taper: Any) -> LongTerm | None:
        """The arguments, checked. None without a rate."""
        if not is_number(convergence) or not 0 <= convergence < np.inf:
            raise DataError(f"convergence= takes a number of years, 0 or more; got {convergence!r}.")
        if taper is not None:
            taper = as_range("taper", taper)
            if None in taper or not taper[0] < taper[1] < np.inf:
                raise DataError(
                    f"taper= takes two rising ages, as in taper=(85, 110), or None; got {taper!r}."
                )
        if rate is None:
            if convergence != CONVERGENCE or taper != TAPER:
                raise DataError(
                    "convergence= and taper= belong to a long-term rate. Give long_term_rate= too."
                )
            return None
        if not is_number(rate) or not abs(rate) <= _LARGEST_RATE:
            raise DataError(
                f"long_term_rate= takes the yearly fall as a share, of at most {_LARGEST_RATE} either way: "
                f"0.015 for 1.5%; got {rate!r}."
            )
        return cls(float(rate), float(convergence), taper)

    def steer(self, future: Future, projection: Projection) -> Projection:
        first = _first_steered(future)
        if future.grid.shape[1] - first < 2:
            after = " after the years that the reference observed" if first else ""
            raise DataError(
                f"A long-term rate needs a forecast of at least two periods{after}. Give a later until=."
            )
        ramps = 0.0 if projection.paths is None else projection.paths.ramps()
        shift = self._shift(future, projection.hazard / np.exp(ramps))[future.age_index, future.period_index]
        return replace(
            projection,
            hazard=projection.hazard * np.exp(shift),
            draws=None if projection.draws is None else projection.draws + shift,
            notes=(*projection.notes, self._note(future)),
            paths=projection.paths and SteeredPaths(projection.paths, shift),
        )

    def _shift(self, future: Future, hazard: Floats) -> Floats:
        """Of the log hazards, as ages x periods."""
        breaks = np.append(future.history.period_breaks[-2], future.grid.breaks["period"])
        middles = (breaks[:-1] + breaks[1:]) / 2
        first = _first_steered(future)
        years = np.diff(middles)
        own, years = _slopes(future, hazard, years[1:])[:, first:], years[first:]
        # The step into the first period is taken to have the slope of the next.
        own = np.column_stack([own[:, 0], own])
        ahead = np.cumsum(years) - years / 2
        shares = np.minimum(ahead / self.convergence, 1.0) if self.convergence else np.ones(len(years))
        wanted = np.log1p(-self._rate_by_age(future))[:, None]
        shift = np.cumsum(np.nan_to_num(wanted - own) * shares * years, axis=1)
        return np.pad(shift, ((0, 0), (first, 0)))

    def _rate_by_age(self, future: Future) -> Floats:
        edges = close_breaks(future.grid.breaks["age"])
        if self.taper is None:
            return np.full(len(edges) - 1, self.rate)
        # The mean of the whole years of age in a group, so that age 85 itself has the full rate.
        ages = np.maximum((edges[:-1] + edges[1:] - 1) / 2, edges[:-1])
        return np.interp(ages, self.taper, (self.rate, 0.0))

    def _note(self, future: Future) -> str:
        start = future.grid.breaks["period"][_first_steered(future)]
        taper = "" if self.taper is None else " It fades to 0 from age {:g} to {:g}.".format(*self.taper)
        return (
            f"As asked, the yearly fall of the hazard moves to {100 * self.rate:g}% by "
            f"{start + self.convergence:g}, in place of the method's own.{taper} The limits "
            "keep their width, as that rate is an assumption and not knowledge."
        )


def _first_steered(future: Future) -> int:
    """The years that a reference has observed are no forecast, and their shocks are no slopes."""
    if future.reference is None:
        return 0
    return int(np.sum(future.grid.breaks["period"][:-1] < future.reference.observed_until - TOLERANCE))


def _slopes(future: Future, hazard: Floats, years: Floats) -> Floats:
    """Of the log hazard, as ages x steps between periods, among rows of the same covariates.

    Where no rows have the same in both periods, as under a covariate that moves with time, among all.
    """
    with np.errstate(divide="ignore"):
        log_hazard = np.log(hazard) + (0.0 if future.offset is None else future.offset)
    rows = pd.DataFrame(
        {
            "age": future.age_index,
            "pattern": find_strata(future.covariates)[1],
            "period": future.period_index,
            "value": np.where(np.isfinite(log_hazard), log_hazard, np.nan),
        }
    )
    series = rows.groupby(["age", "pattern", "period"])["value"].mean().unstack("period")
    steps = series.diff(axis=1).groupby("age").mean().fillna(series.groupby("age").mean().diff(axis=1))
    return steps.to_numpy()[:, 1:] / years


@dataclass(frozen=True, eq=False)
class SteeredPaths(Paths):
    """A method's paths, each row moved by its ``shift``."""

    _saved_as = "SteeredPaths"

    paths: Paths
    shift: Floats

    def draws(self, rng: np.random.Generator, count: int) -> Floats:
        return self.paths.draws(rng, count) + self.shift

    def fitted_past(self, steady: bool) -> FittedPast | None:
        return self.paths.fitted_past(steady)

    @property
    def joint(self) -> int | None:
        return self.paths.joint

    def parameters(self) -> dict[str, Any]:
        return self.paths.parameters()

    def _to_state(self) -> dict[str, Any]:
        return {"paths": self.paths, "shift": self.shift}

    @classmethod
    def _from_state(cls, state: State, namespace: Mapping[str, Any]) -> SteeredPaths:
        return cls(**state)
