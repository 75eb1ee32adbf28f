"""The deviations between the values of one column, or between the populations themselves."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from apcreg._typing import Floats, Ints, Mask
from apcreg.lexis._grid import Grid
from apcreg.models.trend._departures import Departure, Location
from apcreg.models.trend._knots import Places
from apcreg.models.trend._problem import Problem
from apcreg.models.trend.shared import _defaults
from apcreg.models.trend.shared._shapes import PartShapes, on_scales
from apcreg.solver.changes._change import Layout
from apcreg.solver.mixed._reml import Guess
from apcreg.solver.shared._blocks import FamilyPosterior, WorkingPanel
from apcreg.solver.shared._reml import DeviationFit, Panel, working_panel
from apcreg.solver.shared._search import UnitChange


class Grouping(NamedTuple):
    """Populations that have one deviation are a unit. The units of a family deviate from its whole."""

    columns: list[Any]
    unit: Ints  # of each population
    family: Ints  # of each unit

    def summed(self, values: Floats) -> Floats:
        sums = np.zeros((len(self.family), values.shape[1]))
        np.add.at(sums, self.unit, values)
        return sums


def groupings_of(labels: pd.DataFrame) -> list[Grouping]:
    """One for each column and one for the populations, as in an analysis of variance.

    The populations' own deviations lie within the units of the column that has the most values. That column
    comes last, so that a change of one population is found before it can pass for its whole unit's.
    """
    count = len(labels)
    if count == 1:
        return []
    mains: list[Grouping] = []
    for column in labels:
        unit, values = pd.factorize(labels[column])
        is_new = not any(np.array_equal(unit, other.unit) for other in mains)
        if 1 < len(values) < count and is_new:
            mains.append(Grouping([column], unit, np.zeros(len(values), dtype=np.intp)))
    mains.sort(key=lambda grouping: len(grouping.family))
    family = mains[-1].unit if mains else np.zeros(count, dtype=np.intp)
    return [*mains[:-1], Grouping(list(labels), np.arange(count), family), *mains[-1:]]


def places_of(grid: Grid) -> dict[str, Floats]:
    centres = Places.of(grid).centre
    return on_scales(centres, float(grid.breaks.get("age", centres["age"]).min()))


class DeviationBasis:
    """The columns that all units have: the parts' shapes, then those of the common trend's known events."""

    def __init__(
        self,
        parts: Sequence[PartShapes],
        known: Sequence[Departure],
        problem: Problem,
        guesses: Sequence[float] | None = None,
    ) -> None:
        self.parts = list(parts)
        self.known = list(known)
        self.places = places_of(problem.grid)
        self.location = problem.location(np.arange(problem.grid.n_cells))
        designs = [part.design(self.places) for part in parts]
        self.names = [part.name for part in parts]
        self.component = np.repeat(np.arange(len(parts)), [design.shape[1] for design in designs])
        self.known_columns: dict[str, Ints] = {}
        deviations = [part.guess for part in parts]
        for departure in known:
            designs.append(departure.design(self.location).toarray())
            is_profile = np.arange(designs[-1].shape[1]) % departure.shapes.shape[1] > 0
            self.known_columns[departure.block] = len(self.component) + np.arange(len(is_profile))
            self.component = np.append(self.component, len(self.names) + is_profile)
            name = getattr(departure, "name", "") or departure.block
            self.names += [f"{name}: level", f"{name}: by age"][: 1 + is_profile.any()]
            deviations += _defaults.KNOWN_GUESSES[: 1 + is_profile.any()]
        self.design = np.hstack(designs)
        self.guesses = np.array([*deviations, _defaults.NOISE_GUESS] if guesses is None else guesses)

    def panel(self, grouping: Grouping, events: Floats, expected: Floats, followed: Floats | float) -> Panel:
        """``events`` and ``expected`` are those of the units."""
        guess = Guess(self.guesses**2, _defaults.GUESS_WEIGHT)
        no_changes = np.zeros(0, dtype=np.intp)
        return Panel(
            self.design,
            self.component,
            no_changes,
            events,
            expected,
            grouping.family,
            guess,
            _defaults.TAIL_DF,
            followed,
        )

    def later_design(self, places: dict[str, Floats], location: Location) -> Floats:
        known = [departure.design(location).toarray() for departure in self.known]
        return np.hstack([*(part.design(places) for part in self.parts), *known])

    @cached_property
    def is_steady(self) -> Mask:
        """The columns that count in a rate of change."""
        return np.isin(np.arange(len(self.component)), self.columns_where(lambda part: not part.fluctuates))

    def columns_where(self, chosen: Callable[[PartShapes], bool]) -> Ints:
        return np.flatnonzero(
            np.isin(self.component, [k for k, part in enumerate(self.parts) if chosen(part)])
        )


@dataclass(frozen=True, eq=False)
class DeviationLayer:
    """The fitted deviations of one grouping. Its methods take the numbers of populations."""

    grouping: Grouping
    panel: Panel
    fit: DeviationFit
    changes: list[UnitChange]

    @cached_property
    def working(self) -> WorkingPanel:
        return working_panel(self.panel, self.fit)

    @cached_property
    def members(self) -> list[Ints]:
        """The units of each family."""
        family = self.grouping.family
        return [np.flatnonzero(family == number) for number in range(family.max() + 1)]

    @cached_property
    def families(self) -> list[FamilyPosterior]:
        return [FamilyPosterior(self.working.taken(units)) for units in self.members]

    @cached_property
    def coefficients(self) -> Floats:
        """Of each unit: less its family's mean, but for its own changes.

        That mean has the same shares in all cells, or the common trend would jump where a population enters.
        """
        coefficients = self.fit.own.copy()
        is_smooth: Mask = np.arange(coefficients.shape[1]) < len(self.panel.component)
        coefficients[:, ~is_smooth] *= np.arange(len(coefficients))[:, None] == self.panel.changed_unit
        for units, family in zip(self.members, self.families, strict=True):
            coefficients[units] -= family.shares @ coefficients[units] * is_smooth
        return coefficients

    def log_ratios(self) -> Floats:
        """Populations x cells."""
        return (self.coefficients @ self.panel.design.T)[self.grouping.unit]

    def place(self, population: int) -> tuple[int, int]:
        """The number of its unit's family, and that of the unit within it."""
        unit = self.grouping.unit[population]
        family = int(self.grouping.family[unit])
        return family, int(np.searchsorted(self.members[family], unit))

    def variances(self, weights: Mapping[int, sparse.csr_array], design: Floats) -> Floats:
        """Of sums of log ratios, for which each of some populations has sums x cells."""
        by_family: dict[int, dict[int, sparse.csr_array]] = {}
        for population, own in weights.items():
            family, unit = self.place(population)
            units = by_family.setdefault(family, {})
            units[unit] = units[unit] + own if unit in units else own
        parts = [
            self.families[family].variances((unit, own @ design) for unit, own in units.items())
            for family, units in by_family.items()
        ]
        return np.sum(parts, axis=0)

    def covariance(self, population: int) -> Floats:
        family, unit = self.place(population)
        return self.families[family].covariance(unit)

    def changes_of(self, population: int) -> list[int]:
        return [k for k, own in enumerate(self.changes) if own.unit == self.grouping.unit[population]]

    def with_change_columns(self, design: Floats, layout: Layout | None) -> Floats:
        """Without a layout those columns are 0."""
        none = np.zeros(len(design))
        return np.column_stack(
            [design, *(layout.rows(own.change) if layout else none for own in self.changes)]
        )
