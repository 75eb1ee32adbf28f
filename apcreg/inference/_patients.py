"""What a fit to episodes keeps of its people, so that it can average over them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd

from apcreg._typing import Floats, Ints
from apcreg.lexis._episodes import AGE_AT_ORIGIN, hazard_name
from apcreg.lexis._known_rates import KnownRates
from apcreg.saving._kinds import State, Stored

# Two halves of a bell-shaped range of ages explain 64% of its variance, and stage or sex a few percent.
_SHARE_OF_AN_AGE = 0.4
_PEOPLE_A_LEVEL = 5


@dataclass(frozen=True, eq=False)
class Patients(Stored):
    """A row for each kind of person: their covariates, their year of origin and their whole years of age."""

    _saved_as = "Patients"

    frame: pd.DataFrame  # the formula's variables but time, then ``year``, and the mean ``age_at_origin``
    count: Floats
    life_table: Ints  # the stratum of ``rates``
    rates: KnownRates | None
    cause: tuple[Any, ...] | None  # None if the events are those of all causes
    causes: tuple[Any, ...]
    last_seen: float  # the end of the last calendar year with follow-up
    first_year: float = -np.inf  # of origin
    last_year: float = np.inf

    @property
    def hazard_name(self) -> str:
        return hazard_name(self.rates is not None, self.cause)

    @property
    def is_whole_hazard(self) -> bool:
        return self.rates is None and (self.cause is None or set(self.cause) == set(self.causes))

    def stands_for_age(self, name: Any) -> bool:
        """Whether a variable is the age at the origin, in any unit or in groups."""
        if name == AGE_AT_ORIGIN or AGE_AT_ORIGIN not in self.frame or name not in self.frame:
            return bool(name == AGE_AT_ORIGIN)
        age = self.frame[AGE_AT_ORIGIN].to_numpy(dtype=float)
        age = age - np.average(age, weights=self.count)
        level, levels = pd.factorize(self.frame[name], use_na_sentinel=False)
        if len(levels) * _PEOPLE_A_LEVEL > self.count.sum():
            # So many levels would explain anything. Numbers are put in groups by their rank.
            if self.frame[name].dtype.kind not in "iuf":
                return False
            level = pd.factorize(np.ceil(self.frame[name].rank(pct=True) * 4), use_na_sentinel=False)[0]
        explained = np.sum(np.bincount(level, self.count * age) ** 2 / np.bincount(level, self.count))
        return bool(explained > _SHARE_OF_AN_AGE * np.sum(self.count * age**2))

    def _to_state(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @classmethod
    def _from_state(cls, state: State, namespace: Mapping[str, Any]) -> Patients:
        return cls(**state)
