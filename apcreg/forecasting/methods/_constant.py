"""The forecast that the last rates stay, which every other must beat."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from apcreg._errors import check_positive
from apcreg._typing import Floats, Ints
from apcreg.forecasting.future._future import Future
from apcreg.forecasting.future._history import from_nearest_age, listed_ages, years_label
from apcreg.forecasting.future._pandemic import starting_in_pandemic
from apcreg.forecasting.future._paths import Paths
from apcreg.forecasting.future._projection import N_DRAWS, SEED, Projection
from apcreg.saving._kinds import State


@dataclass(frozen=True, eq=False)
class ConstantPaths(Paths):
    """Jeffreys' gamma posterior of the rate of each age. A row takes that of the age ``source``."""

    _saved_as = "ConstantPaths"

    events: Floats
    exposure: Floats
    source: Ints

    def draws(self, rng: np.random.Generator, count: int) -> Floats:
        counts = rng.gamma(self.events + 0.5, size=(count, len(self.events)))
        return np.log(counts)[:, self.source] - np.log(self.exposure[self.source])

    def _to_state(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def _from_state(cls, state: State, namespace: Mapping[str, Any]) -> "ConstantPaths":
        return cls(**state)


def constant_rates(future: Future, *, base_years: float = 5) -> Projection:
    """Each age keeps its rate of the last ``base_years``."""
    base = future.history.last_years(check_positive("base_years", base_years))
    events, exposure = base.events.sum(axis=1), base.exposure.sum(axis=1)
    source = from_nearest_age(exposure > 0)[future.age_index]
    notes = [
        f"Each age keeps its rate of {years_label(*base.period_breaks[[0, -1]])}. The limits allow for the "
        "chance error of those rates, but not for any trend."
    ]
    if not exposure.all():
        ages = listed_ages(base.age_breaks, exposure == 0)
        notes.append(f"Ages {ages} have no exposure in those years and take the rate of the nearest age.")
    of_pandemic, doubts = starting_in_pandemic(future.history, base.period_breaks[0])
    paths = ConstantPaths(events, exposure, source)
    draws = paths.draws(np.random.default_rng(SEED), N_DRAWS)
    return Projection(events[source] / exposure[source], draws, (*notes, *of_pandemic), tuple(doubts), paths)
