"""A fitted surface with its coefficients."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from apcreg._typing import Floats, Ints, Mask
from apcreg.solver._likelihood import LARGEST_LOG_RATE
from apcreg.solver._rows import Rows

# A smaller move along a direction of unit size is rounding.
NEGLIGIBLE = 1e-6


class Directions(NamedTuple):
    """Directions in (eta, beta), one in each column of both arrays."""

    surface: Floats
    columns: Floats

    def slopes(self, level: Ints, design: Any) -> Floats:
        """Rows x directions: how the log rates move, with rounding set to 0."""
        on_surface = self.surface[level]
        slopes = on_surface + design @ self.columns
        size = 1 + np.abs(on_surface) + abs(design) @ np.abs(self.columns)
        return np.where(np.abs(slopes) > NEGLIGIBLE * size, slopes, 0.0)


class Unidentified(NamedTuple):
    """What the data leave open: see ``_identify``."""

    separating: Directions
    aliased: Directions

    @classmethod
    def of(cls, n_levels: int, separating: Floats, aliased: Floats) -> Unidentified | None:
        """From one direction and a matrix of directions over the levels and then the columns."""
        if not aliased.shape[1]:
            return None
        return cls(
            Directions(*np.split(separating[:, None], [n_levels])), Directions(*np.split(aliased, [n_levels]))
        )


@dataclass(frozen=True, eq=False)
class Estimate:
    """Node i of the graph has the level ``eta[label[i]]``: that of its region, or its own.

    Columns that are not ``kept`` have the coefficient 0.
    """

    label: Ints
    eta: Floats
    beta: Floats
    kept: Mask
    unidentified: Unidentified | None
    edf: float
    converged: bool = True
    bends: Mask | None = None  # of a piecewise linear surface: the second differences that are free

    @property
    def size(self) -> int:
        return len(self.eta)

    @property
    def separated_columns(self) -> Mask:
        """The columns whose coefficients run off to infinity."""
        if self.unidentified is None:
            return np.zeros(len(self.beta), dtype=bool)
        return np.abs(self.unidentified.separating.columns[:, 0]) > NEGLIGIBLE

    def converged_if(self, condition: bool | np.bool_) -> Estimate:
        """This estimate, marked as not converged unless the condition holds."""
        return self if condition else replace(self, converged=False)

    def log_rates(self, node: Ints, design: Any) -> Floats:
        """Minus infinity for a rate of 0, and NaN for one that the data do not determine."""
        level = self.label[node]
        values = self.eta[level]
        if len(self.beta):
            values = values + design @ self.beta
        if self.unidentified is not None:
            separation = self.unidentified.separating.slopes(level, design)[:, 0]
            is_open = self.unidentified.aliased.slopes(level, design).any(axis=1) | (separation != 0)
            values[is_open & np.isfinite(values)] = np.nan
            values[separation < 0] = -np.inf
        return values

    def _log_rates_of(self, rows: Rows) -> Floats:
        needs_design = len(self.beta) or self.unidentified is not None
        return self.log_rates(rows.node, rows.design if needs_design else None)

    def rates(self, rows: Rows) -> Floats:
        return np.exp(np.minimum(self._log_rates_of(rows), LARGEST_LOG_RATE))

    def log_hazard(self, rows: Rows) -> Floats:
        """As the likelihood takes it: minus infinity in the rows without exposure."""
        return np.where(rows.exposure > 0, self._log_rates_of(rows), -np.inf)

    def mean(self, rows: Rows) -> Floats:
        return rows.likelihood.mean(self.log_hazard(rows))

    def deviance(self, rows: Rows) -> float:
        return rows.likelihood.deviance(self.log_hazard(rows))

    def informative(self, rows: Rows) -> Rows:
        """The rows and columns that the finite coefficients rest on."""
        return rows.restricted(self.mean(rows) > 0, self.kept)


def spread(values: Floats, kept: Mask) -> Floats:
    """``values`` at the kept places, and 0 elsewhere."""
    full = np.zeros((len(kept), *values.shape[1:]))
    full[kept] = values
    return full
