"""A model's rows, as the trend's solver takes them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from apcreg._memory import require_memory
from apcreg._typing import Floats, Ints
from apcreg.inference._columns import Columns
from apcreg.inference._data import ModelData
from apcreg.lexis._grid import AXES, Grid
from apcreg.models.trend._basis import Basis
from apcreg.models.trend._departures import Departure, Location, with_departures
from apcreg.models.trend._knots import Knots, Places
from apcreg.models.trend._specification import TrendSpecification
from apcreg.models.trend._survival import trend_grid
from apcreg.models.trend._windows import ChangeGrid
from apcreg.solver._estimate import Estimate, Unidentified
from apcreg.solver._identify import identify_columns, independent_columns
from apcreg.solver._rows import Patterns
from apcreg.solver.changes._change import Layout
from apcreg.solver.mixed._terms import Fixed, Terms

# The search keeps about so many numbers for each row, and the fit so many copies of its dense parts.
_NUMBERS_A_ROW = 300
_DENSE_COPIES = 8
COVARIATES = "covariates"


class Problem:
    """Rows of one cell and the same covariates are summed, and those that say nothing are left out.

    Attributes
    ----------
    specification : TrendSpecification
        With only the components that the table is large enough for.
    cell, design, likelihood
        Of the summed rows. ``design`` has all the formula's columns.
    example : ndarray
        For each of them, one of the model's rows that it holds.
    identified : Estimate
        Its log rates are 0, or else minus infinity or NaN where the covariates leave them so.
    kept : ndarray
        The columns that have a coefficient.
    """

    def __init__(self, data: ModelData, columns: Columns, specification: TrendSpecification) -> None:
        _require_room(int(np.count_nonzero(data.table.exposure)) * _NUMBERS_A_ROW, data.grid.n_cells, columns)
        self.grid = trend_grid(data)
        self.columns = columns
        self.places = Places.of(self.grid)
        self.change_grid = ChangeGrid.of(self.grid, specification)
        self.centre = float(self.places.centre["period"].mean())
        knots = Knots.of(self.grid, self.places, specification.most_knots)
        self.specification = specification.for_table(knots)
        self.basis = Basis(self.specification, knots, self.centre)

        design = columns.take(None if data.design is None else data.design.matrix, len(data.cell))
        pattern = Patterns.of(design)[1] if columns.names else np.zeros(len(data.cell), dtype=np.intp)
        keys = data.cell.astype(np.int64) * (pattern.max() + 1) + pattern
        _, example, row = np.unique(keys, return_index=True, return_inverse=True)
        likelihood = data.likelihood.summed(row, len(example))
        with_level = sparse.hstack([np.ones((len(example), 1)), design[example]])
        found = identify_columns(with_level, likelihood.events, likelihood.exposure)
        self.example = example[found.usable]
        self.cell = data.cell[self.example]
        self.design = design[self.example]
        self.likelihood = likelihood.taken(found.usable)
        self.identified = Estimate(
            label=np.zeros(1, dtype=np.intp),
            eta=np.zeros(1),
            beta=np.zeros(len(columns.names)),
            kept=found.kept[1:],
            unidentified=Unidentified.of(1, found.separating, found.directions),
            edf=0.0,
        )
        self.kept = self.identified.kept & self._differs_from_a_line_in_age()

    def _differs_from_a_line_in_age(self) -> np.ndarray:
        """The trend has its own level and slope in age, which no penalty would share with a covariate."""
        own = np.column_stack([np.ones(len(self.cell)), self.basis.centred_age(self.cell)])
        design = sparse.csr_array(sparse.hstack([own, self.design]))
        return independent_columns((design.T @ design).toarray())[own.shape[1] :]

    def location(self, cell: Ints, later: Grid | None = None) -> Location:
        """For rows in these cells. The cells of a ``later`` grid are numbered after the table's."""
        grids = [self.grid] if later is None else [self.grid, later]
        coordinates = [grid.coordinates() for grid in grids]
        lower_edges = {axis: np.concatenate([own[axis] for own in coordinates])[cell] for axis in AXES}
        start, end = np.hstack([_calendar_spans(grid) for grid in grids])[:, cell]
        return Location(self.change_grid.layout(self.grid, lower_edges), start, end)

    @cached_property
    def own_location(self) -> Location:
        return self.location(self.cell)

    @property
    def own_layout(self) -> Layout:
        return self.own_location.layout

    def specification_with(self, departures: Sequence[Departure]) -> TrendSpecification:
        """With the components of known shocks, which the solver has just before the noise."""
        *trend, noise = self.specification.components
        of_shocks = [component for departure in departures for component in departure.own_components]
        return replace(self.specification, components=(*trend, *of_shocks, noise))

    def covariates(self, design: sparse.csr_array) -> Fixed:
        return Fixed(COVARIATES, design[:, np.flatnonzero(self.kept)], np.zeros(self.kept.sum()))

    def own_terms(self, departures: Sequence[Departure] = ()) -> Terms:
        """The trend, the covariates and these departures, for the summed rows."""
        terms = self.basis.terms(self.cell).with_columns([self.covariates(self.design)])
        terms = with_departures(terms, departures, self.own_location, self.specification.level_precision)
        width = terms.border.shape[1]
        numbers = _NUMBERS_A_ROW * len(self.cell) + _DENSE_COPIES * terms.size * (width + terms.n_series)
        _require_room(numbers, self.grid.n_cells, self.columns)
        return terms

    def start(self) -> Floats:
        """Log hazards near the data: each row has one more event, at the rate of its age."""
        events, exposure = self.likelihood.events, self.likelihood.exposure
        age = self.basis.knots.age.of_cell[self.cell]
        overall = events.sum() / exposure.sum()
        of_age = (np.bincount(age, events) + 1) / (np.bincount(age, exposure) + 1 / overall)
        return np.log((events + 1) / (exposure + 1 / of_age[age]))


def _calendar_spans(grid: Grid) -> Floats:
    """The first and the last moment of each cell, as two rows."""
    times = grid.corners()["period"]
    return np.array([times.min(axis=1), times.max(axis=1)])


def _require_room(numbers: float, n_cells: int, columns: Columns) -> None:
    covariates = f" and {len(columns.names):,} covariates" if columns.names else ""
    remedy = "Use wider intervals (coarsen()), a part of the table (restrict()) or a shorter formula."
    require_memory(8.0 * numbers, f"A trend of {n_cells:,} cells{covariates}", remedy)
