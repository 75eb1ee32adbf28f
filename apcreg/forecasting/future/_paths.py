"""What a method keeps of its forecast, to draw more paths of it and to join it to the past."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from apcreg._typing import Floats
from apcreg.inference._sampled import KnownRows
from apcreg.saving._kinds import Stored

# Wild draws are cut here, so that sums stay finite and counts can be simulated.
LARGEST_LOG_HAZARD = 50.0


class FittedPast(NamedTuple):
    """A method's own hazards for the table's years, on the ages x periods of the history."""

    rows: KnownRows
    future_shift: Floats  # what must be added to the log hazard of each future row, to be of the same kind
    errors: Callable[[], Floats]  # seeded joint errors of the log hazards, as past and future rows x draws
    note: str = ""
    own_errors: Callable[[], Floats] | None = None  # of the past rows alone, if the fit knows them better


class Paths(Stored):
    @abstractmethod
    def draws(self, rng: np.random.Generator, count: int) -> Floats:
        """Fresh joint draws of the log hazard without any offset, as draws x the rows of the future."""

    def fitted_past(self, steady: bool) -> FittedPast | None:
        """If ``steady``, the hazards whose slope is the annual change. With None the observed rates serve."""
        return None

    @property
    def joint(self) -> int | None:
        """The fingerprint of a fit of several strata, if their paths under one seed are joint."""
        return None

    def ramps(self) -> Floats | float:
        """The part of each future row's log hazard that declared steps make, and that is thus no trend."""
        return 0.0

    def parameters(self) -> dict[str, Any]:
        """Those that the user may see, by name."""
        return {}


class OffsetPaths(Stored):
    """A future offset with errors. If ``steady``, its part whose slope is the annual change."""

    @property
    @abstractmethod
    def observed_until(self) -> float:
        """Where the years that it is known to have observed end; -inf if there are none."""

    @abstractmethod
    def mean(self, steady: bool = False) -> Floats:
        """For each row of the future."""

    @abstractmethod
    def errors(self, rng: np.random.Generator, count: int, steady: bool = False) -> Floats:
        """About the mean, as draws x rows."""
