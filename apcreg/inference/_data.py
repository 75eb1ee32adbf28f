"""The rows that a model is fitted to."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import xlogy

from apcreg._errors import DataError
from apcreg._typing import Floats, Ints, Mask
from apcreg.inference._design import Design
from apcreg.inference._offset import Offset
from apcreg.inference._patients import Patients
from apcreg.inference._reference import Reference
from apcreg.lexis._episodes import Episodes
from apcreg.lexis._grid import Grid
from apcreg.lexis._table import LexisTable, counts_of, grid_of
from apcreg.saving._kinds import State, Stored
from apcreg.solver import _poisson
from apcreg.solver._excess import ExcessHazard
from apcreg.solver._folds import Sample
from apcreg.solver._graph import sum_by
from apcreg.solver._likelihood import Likelihood


@dataclass(frozen=True, eq=False)
class ModelData(Stored):
    """A row is a cell of a table, or a row of the user's frame; several may share a cell."""

    _saved_as = "ModelData"

    table: LexisTable  # the rows summed by cell
    cell: Ints
    sample: Sample
    index: pd.Index
    design: Design | None = None
    events_name: str = "events"
    columns: dict[str, Any] = field(default_factory=dict)  # the user's name for each axis
    century: int | None = None
    offset: Offset | None = None  # ``table`` and ``sample`` hold the exposure times exp(offset)
    patients: Patients | None = None  # if the rows are episodes

    @classmethod
    def from_table(cls, table: LexisTable) -> ModelData:
        """A row a cell and stratum, in the order of ``table.to_frame()``."""
        if isinstance(table, Episodes):
            raise DataError(
                "Episodes need a formula, as in from_formula('events ~ age_at_origin', episodes)."
            )
        if not isinstance(table, LexisTable):
            raise DataError(
                f"A model needs a LexisTable; got a {type(table).__name__}. For a frame, use from_formula() "
                "or LexisTable.from_frame()."
            )
        counts = counts_of(table)
        cell = np.tile(np.arange(table.n_cells), len(counts.strata))
        exposure = counts.exposure.reshape(-1, len(cell))
        events = counts.events.reshape(-1, len(cell)) * (exposure.sum(axis=0) > 0)
        return cls(
            table._summed() if table.by else table, cell, Sample(events, exposure), pd.RangeIndex(len(cell))
        )

    @property
    def grid(self) -> Grid:
        return grid_of(self.table)

    @cached_property
    def events(self) -> Floats:
        return self.sample.totals()[0]

    @cached_property
    def exposure(self) -> Floats:
        return self.sample.totals()[1]

    @cached_property
    def likelihood(self) -> Likelihood:
        return self.sample.likelihood()

    def mean(self, log_hazard: Floats) -> Floats:
        """The events that each row expects. One without exposure expects none, whatever its log hazard."""
        return self.likelihood.mean(np.where(self.observed, log_hazard, -np.inf))

    @property
    def background_events(self) -> Floats | float:
        """The events that each row expects beside those of the fitted hazard."""
        return 0.0 if self.sample.excess is None else self.sample.excess.expected

    def log_likelihood(self, mean: Floats) -> float:
        """For episodes it is that of the times of the events, which no pooling of the rows changes."""
        if self.patients is None:
            return _poisson.log_likelihood(self.events, mean)
        if self.sample.excess is None:
            return float(np.sum(xlogy(self.events, mean / self.exposure) - mean))
        of_deaths = self.sample.excess.of_deaths(np.log(mean / self.exposure))
        return of_deaths - float(np.sum(mean + self.background_events))

    def deviance(self, mean: Floats) -> float:
        if self.sample.excess is None:
            return _poisson.deviance(self.events, mean)
        return self.sample.excess.deviance(np.log(mean / self.exposure))

    @property
    def hazard_offset(self) -> Offset | None:
        """The offset, if it is a part of the hazard."""
        return None if self.offset is None or self.offset.is_exposure else self.offset

    @property
    def reference(self) -> Reference | None:
        return None if self.offset is None else self.offset.reference

    @cached_property
    def person_years(self) -> Floats:
        """The exposure as it was given, without the offset."""
        if self.hazard_offset is None:
            return self.exposure
        return self.exposure * np.exp(-np.where(self.observed, self.hazard_offset.values, 0.0))

    @cached_property
    def at_risk(self) -> LexisTable:
        """``table`` with the person-years as its exposure. Rates that are shown come from this one."""
        if self.hazard_offset is None:
            return self.table
        events, exposure = (self.by_cell(x)[None, None] for x in (self.events, self.person_years))
        return LexisTable(replace(counts_of(self.table), events=events, exposure=exposure))

    @cached_property
    def observed(self) -> Mask:
        return self.exposure > 0

    @cached_property
    def order(self) -> Ints:
        """An order of the rows that does not depend on how the user sorted them, for random draws."""
        return np.lexsort((self.exposure, self.events, self.cell))

    @property
    def variables(self) -> list[Any]:
        """The columns that the formula reads."""
        return [] if self.design is None else list(self.design.frame.columns)

    def by_cell(self, values: Floats) -> Floats:
        """The sums of one value a row."""
        return sum_by(self.cell, values, self.grid.n_cells)

    def require_events(self) -> None:
        if not self.events.any():
            lost = self.table.dropped["events"].sum()
            remedy = (
                f"{lost:,.10g} were left out: see `dropped`." if lost else "Check the column and its coding."
            )
            raise DataError(
                f"There are no events at all in {self.events_name!r}, so no hazard to fit. {remedy}"
            )

    def sample_size(self) -> tuple[float, str]:
        """The default n of BIC, and what it counts."""
        if self.table.n_people is not None:
            return float(self.table.n_people), "people"
        return float(self.events.sum()), "events"

    def with_sample(self, sample: Sample) -> ModelData:
        """The same rows with other counts, such as a training fold."""
        counts = counts_of(self.table)
        events, exposure = (self.by_cell(x)[None, None] for x in sample.totals())
        share = exposure.sum() / self.exposure.sum()
        people = None if counts.people is None else np.round(counts.people * share)
        table = LexisTable(replace(counts, events=events, exposure=exposure, people=people, growing_axes=()))
        return replace(self, table=table, sample=sample)

    def _to_state(self) -> dict[str, Any]:
        return {
            "table": self.table,
            "cell": self.cell,
            "events": self.sample.events,
            "exposure": self.sample.exposure,
            "excess": None if self.sample.excess is None else self.sample.excess.to_state(),
            "patients": self.patients,
            "index": self.index,
            "design": None if self.design is None else self.design.to_state(),
            "events_name": self.events_name,
            "columns": self.columns,
            "century": self.century,
            "offset": None if self.offset is None else self.offset._asdict(),
        }

    @classmethod
    def _from_state(cls, state: State, namespace: Mapping[str, Any]) -> ModelData:
        return cls(
            table=state["table"],
            cell=state["cell"],
            sample=Sample(state["events"], state["exposure"], ExcessHazard.from_state(state.get("excess"))),
            patients=state.get("patients"),
            index=state["index"],
            design=None if state["design"] is None else Design.from_state(state["design"], namespace),
            events_name=state["events_name"],
            columns=state["columns"],
            century=state["century"],
            offset=Offset(**state["offset"]) if state.get("offset") else None,  # not before format version 3
        )
