"""The design matrix of a classical fit."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from apcreg._typing import Ints
from apcreg.inference._data import ModelData
from apcreg.inference._points import Points
from apcreg.models.classical._levels import Levels, find_levels
from apcreg.models.classical._terms import Term


@dataclass(frozen=True, eq=False)
class ClassicalColumns:
    """The design matrix: the formula's columns, then the terms of a named design."""

    data: ModelData
    terms: Sequence[Term]

    @cached_property
    def levels(self) -> dict[str, Levels]:
        return find_levels(self.data.grid)

    @cached_property
    def from_formula(self) -> Ints:
        """The formula's columns in use. A named design brings its own intercept."""
        names = [] if self.data.design is None else self.data.design.names
        return np.flatnonzero([not (self.terms and name == "Intercept") for name in names])

    @cached_property
    def names(self) -> list[str]:
        formula = [] if self.data.design is None else [self.data.design.names[j] for j in self.from_formula]
        return formula + [name for term in self.terms for name in term.names]

    @cached_property
    def _by_cell(self) -> sparse.csr_array:
        return sparse.csr_array(sparse.hstack([term.by_cell(self.levels) for term in self.terms]))

    def spans(self) -> Iterator[tuple[Term, slice]]:
        """Each term with the place of its columns."""
        start = len(self.from_formula)
        for term in self.terms:
            yield term, slice(start, start + len(term.names))
            start += len(term.names)

    def rows(self, points: Points) -> sparse.csr_array:
        """The rows of points outside the grid mean nothing."""
        parts = [] if points.design is None else [points.design[:, self.from_formula]]
        parts += [self._by_cell[points.cell]] if self.terms else []
        return sparse.csr_array(sparse.hstack(parts))

    def to_state(self) -> list[dict[str, Any]]:
        return [asdict(term) for term in self.terms]

    @classmethod
    def from_state(cls, data: ModelData, state: Sequence[Mapping[str, Any]]) -> ClassicalColumns:
        return cls(data, [Term(**term) for term in state])
