"""The columns of a formula as the solver sees them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from apcreg._errors import listed
from apcreg._typing import Floats, Ints, Mask
from apcreg.inference._data import ModelData
from apcreg.solver._identify import independent_columns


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


def column_cautions(data: ModelData, columns: Columns, kept: Mask, separated: Mask, rival: str) -> list[str]:
    """Why some coefficients have no estimate. ``rival`` names the part of the model that can absorb one."""
    if kept.all():
        return []
    names = np.array(columns.names, dtype=object)
    unobserved = ~kept & ~separated & _rest_on_empty_rows(data, columns)
    aliased = ~kept & ~separated & ~unobserved
    found = []
    if (~kept & separated).any():
        found.append(
            f"No finite estimate for {listed(list(names[~kept & separated]))}: a level has no events, and "
            "its rows are fitted at 0. Join that level to another."
        )
    if unobserved.any():
        found.append(
            f"No estimate for {listed(list(names[unobserved]))}: a level has no exposure. The coefficient is "
            "shown as NaN, and the rows of that level get no hazard."
        )
    if aliased.any():
        found.append(
            f"Aliased with the {rival} or with earlier terms: {listed(list(names[aliased]))}. The hazards "
            "are unaffected; each such coefficient is held at 0 and shown as NaN, and the others are "
            "relative to that."
        )
    return found


def _rest_on_empty_rows(data: ModelData, columns: Columns) -> Mask:
    """The columns that would be independent if every row had exposure, but are not."""
    assert data.design is not None
    n_rows = len(data.cell)
    design = sparse.csr_array(sparse.hstack([np.ones((n_rows, 1)), columns.take(data.design.matrix, n_rows)]))
    observed = design[np.flatnonzero(data.observed)]
    in_all = independent_columns((design.T @ design).toarray())
    in_observed = independent_columns((observed.T @ observed).toarray())
    return (in_all & ~in_observed)[1:]
