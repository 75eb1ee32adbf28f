"""The columns of a formula as the solver sees them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from apcreg._typing import Floats, Ints
from apcreg.base._data import ModelData


class Columns(NamedTuple):
    """All but the intercept, which the surface absorbs, each less its ``centre``."""

    positions: Ints
    names: list[str]
    centre: Floats

    @classmethod
    def of(cls, data: ModelData) -> Columns:
        """With large values, such as years, exp(X beta) would overflow unless the columns are centred."""
        if data.design is None:
            return cls(np.zeros(0, dtype=np.intp), [], np.zeros(0))
        positions = np.flatnonzero([name != "Intercept" for name in data.design.names])
        matrix = data.design.matrix[np.flatnonzero(data.observed)][:, positions]
        n_rows = max(matrix.shape[0], 1)
        is_full = np.bincount(matrix.indices, minlength=len(positions)) > 0.1 * n_rows
        # A factor's own column offsets its interaction with a large one, so they are centred together.
        has_large = bool((np.abs(matrix.data[is_full[matrix.indices]]) > 1).any())
        centre = np.where(is_full & has_large, matrix.sum(axis=0) / n_rows, 0.0)
        return cls(positions, [data.design.names[j] for j in positions], centre)

    def take(self, design: sparse.csr_array | None, n_rows: int) -> sparse.csr_array:
        if design is None:
            return sparse.csr_array((n_rows, 0))
        taken = design[:, self.positions]
        return taken + self.origin(n_rows) if self.centre.any() else taken

    def origin(self, n_rows: int) -> sparse.csr_array:
        """Rows in which every covariate is 0."""
        return sparse.csr_array(-self.centre[None])[np.zeros(n_rows, dtype=np.intp)]
