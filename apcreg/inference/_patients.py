"""What a fit to episodes keeps of its people, so that it can average over them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import pandas as pd

from apcreg._typing import Floats, Ints
from apcreg.lexis._episodes import hazard_name
from apcreg.lexis._known_rates import KnownRates
from apcreg.saving._kinds import State, Stored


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

    @property
    def hazard_name(self) -> str:
        return hazard_name(self.rates is not None, self.cause)

    @property
    def is_whole_hazard(self) -> bool:
        return self.rates is None and (self.cause is None or set(self.cause) == set(self.causes))

    def _to_state(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @classmethod
    def _from_state(cls, state: State, namespace: Mapping[str, Any]) -> Patients:
        return cls(**state)
