"""What every model shares: its table or formula."""

from __future__ import annotations

import copy
import html
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

from numpy.typing import ArrayLike

from apcreg.inference._data import ModelData
from apcreg.inference._offset import table_offsets, table_with_offset
from apcreg.lexis._table import LexisTable
from apcreg.saving._kinds import State, Stored

_Model = TypeVar("_Model", bound="Model")


class Model(Stored):
    """The data of a model. Fitting never changes it."""

    _names: tuple[str, ...] = ()

    def __init__(self, table: LexisTable, *, offset: ArrayLike | None = None) -> None:
        given = table
        if isinstance(table, LexisTable) and offset is not None:
            table = table_with_offset(table, offset)
        tables = table.split() if isinstance(table, LexisTable) and table.by else {(): table}
        self._table = table
        # Without strata the one key is ().
        self._parts = {key: ModelData.from_table(part) for key, part in tables.items()}
        if offset is not None:
            for key, own in zip(tables, table_offsets(given, offset, list(table.by)), strict=True):
                self._parts[key] = replace(self._parts[key], offset=own)

    @classmethod
    def _of(cls: type[_Model], table: LexisTable, parts: dict[Any, ModelData]) -> _Model:
        model = cls.__new__(cls)
        model._table = table
        model._parts = parts
        return model

    @property
    def _data(self) -> ModelData:
        """The data of the only stratum, or of the first."""
        return next(iter(self._parts.values()))

    @property
    def table(self) -> LexisTable:
        """The events and exposure by cell. With an offset, the exposure is multiplied by ``exp(offset)``."""
        return self._table

    @property
    def formula(self) -> str | None:
        """The formula, if the model came from one."""
        return None if self._data.design is None else self._data.design.formula

    @property
    def endog_names(self) -> str:
        """The name of the event counts."""
        return self._data.events_name

    @property
    def exog_names(self) -> list[str]:
        """On ``results.model``, the names of that fit's parameters."""
        return list(self._names)

    def _to_state(self) -> dict[str, Any]:
        return {"table": self._table, "parts": self._parts}

    @classmethod
    def _from_state(cls, state: State, namespace: Mapping[str, Any]) -> Model:
        return cls._of(state["table"], state["parts"])

    def __repr__(self) -> str:
        facts = [] if self.formula is None else [self.formula]
        facts.append(self._data.grid.describe())
        if self._table.by:
            facts.append(f"{len(self._parts)} strata")
        facts.append(f"{self._table.events.sum():,.10g} events")
        return f"<{type(self).__name__}: {'; '.join(facts)}>"

    def _repr_html_(self) -> str:
        formula = html.escape(self.formula or "")
        return f"<p><b>{type(self).__name__}</b> <code>{formula}</code></p>{self._table._repr_html_()}"


def data_of(model: Model) -> ModelData:
    """The rows of a model without strata."""
    return model._data


def parts_of(model: Model) -> dict[Any, ModelData]:
    """The rows of each stratum."""
    return model._parts


def with_names(model: _Model, names: Sequence[str]) -> _Model:
    """A copy for one result, in which statsmodels' tools find the names of that fit's parameters."""
    named = copy.copy(model)
    named._names = tuple(names)
    return named


def alone(model: _Model, key: Any) -> _Model:
    """The model of one stratum."""
    data = model._parts[key]
    return model._of(data.table if data.reference is None else data.at_risk, {(): data})
