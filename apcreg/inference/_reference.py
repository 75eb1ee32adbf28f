"""The reference of one stratum's model: the hazards that the fitted ratio multiplies."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd

from apcreg._typing import Floats, Ints
from apcreg.inference._rates import matching_columns
from apcreg.io.rows._groups import group_key
from apcreg.saving._kinds import State, Stored

# Where a cell has no people, the groups are mixed as they are in all cells.
NO_WEIGHT = 1e-30


@dataclass(frozen=True, eq=False)
class Reference(Stored):
    """Its groups are those strata of what the user gave that the model's rows belong to; mostly one.

    The names of the fields are part of the file format.
    """

    _saved_as = "Reference"

    codes: pd.DataFrame  # a row a group
    sources: list[Any]  # of each group, without strata: known rates, a table, a fit or a forecast
    log_hazard: Floats  # groups x the model's cells
    person_years: Floats  # the model's, likewise
    # By cell: the variance of the log hazard, and what takes the shocks and the yearly fluctuation out of it.
    variance: Floats
    to_steady: Floats
    has_trend: bool  # it moves with time in most of the model's years, unlike a fixed standard
    end: float  # of the years that it observed or lists
    notes: tuple[str, ...]
    doubts: tuple[str, ...]

    def shares(self, covariates: pd.DataFrame, person_years: Floats) -> Floats:
        """Groups x rows. Covariates choose a row's group. Those that they leave open mix by person-years."""
        overall = self.person_years.sum(axis=1, keepdims=True) + NO_WEIGHT
        weights = person_years + NO_WEIGHT * overall
        for name, column in matching_columns(list(self.codes), list(covariates)).items():
            if column is not None and len(self.codes) > 1:
                row_of, values = pd.factorize(covariates[column], use_na_sentinel=False)
                wanted = np.array([group_key(name, value) for value in values])
                own = np.array([group_key(name, value) for value in self.codes[name]])
                weights = weights * (own[:, None] == wanted)[:, row_of]
        with np.errstate(invalid="ignore"):
            return weights / weights.sum(axis=0)

    def at(self, cell: Ints, covariates: pd.DataFrame) -> Floats:
        """The log hazard of new rows; NaN in cell -1."""
        shares = self.shares(covariates, self.person_years[:, cell])
        return np.where(cell >= 0, mixed(shares, self.log_hazard[:, cell]), np.nan)

    def _to_state(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @classmethod
    def _from_state(cls, state: State, namespace: Mapping[str, Any]) -> Reference:
        return cls(**state)


def mixed(shares: Floats, log_hazard: Floats) -> Floats:
    """The log of the mean hazard. ``log_hazard`` is ... x groups x rows."""
    if len(shares) == 1:
        return log_hazard[..., 0, :]
    return np.log((shares * np.exp(log_hazard)).sum(axis=-2))
