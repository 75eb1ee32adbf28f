"""A fitted surface with its coefficients."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from apcreg._typing import Floats, Ints, Mask
from apcreg.solver._rows import Rows


@dataclass(frozen=True, eq=False)
class Estimate:
    """Node i of the graph has the level ``eta[label[i]]``: that of its region, or its own.

    ``gaps`` holds the directions in (eta, beta) that the data leave open, as columns. Along the first, the
    likelihood drives some rates to 0. Columns that are not ``kept`` have the coefficient 0.
    """

    label: Ints
    eta: Floats
    beta: Floats
    kept: Mask
    gaps: Floats
    edf: float
    converged: bool = True

    @property
    def size(self) -> int:
        return len(self.eta)

    def log_rates(self, node: Ints, design: Any) -> Floats:
        """Minus infinity for a rate of 0, and NaN for one that the data do not determine."""
        place = self.label[node]
        values = self.eta[place] + (design @ self.beta if len(self.beta) else 0.0)
        if self.gaps.shape[1]:
            on_nodes, on_columns = self.gaps[place], self.gaps[self.size :]
            slopes = on_nodes + design @ on_columns
            moves = np.abs(slopes) > 1e-6 * (1 + np.abs(on_nodes) + abs(design) @ np.abs(on_columns))
            values = np.where(moves.any(axis=1) & np.isfinite(values), np.nan, values)
            values[moves[:, 0] & (slopes[:, 0] < 0)] = -np.inf
        return values

    def rates(self, rows: Rows) -> Floats:
        has_design = len(self.beta) or self.gaps.shape[1]
        return np.exp(np.minimum(self.log_rates(rows.node, rows.design if has_design else None), 300.0))

    def mean(self, rows: Rows) -> Floats:
        return np.where(rows.exposure > 0, self.rates(rows), 0.0) * rows.exposure

    def informative(self, rows: Rows) -> Rows:
        """The rows and columns that the finite coefficients rest on."""
        return rows.reduced(~(self.mean(rows) > 0), self.kept)


def no_gaps(n: int) -> Floats:
    return np.zeros((n, 0))


def spread(values: Floats, kept: Mask) -> Floats:
    """``values`` at the kept places, and 0 elsewhere."""
    full = np.zeros((len(kept), *values.shape[1:]))
    full[kept] = values
    return full
