"""Files of format version 1, which nested the data in each result and did not name the model."""

from collections.abc import Mapping
from typing import Any

from apcreg.base.saving._kinds import State, restore
from apcreg.base.saving._tables import grid_from_state, table_from_state
from apcreg.lexis._table import LexisTable


def upgrade(kind: str, state: State, namespace: Mapping[str, Any]) -> Any:
    """The object that a version 1 file holds. The fields of the fits themselves have not changed."""
    if kind == "StratifiedResults":
        return _strata(state, namespace)
    model_kind = {"LexisResults": "LexisModel", "APCResults": "APCModel"}[kind]
    model = _model(model_kind, _data(state["data"], namespace))
    return restore(kind, {**state, "model": model}, namespace)


def _strata(state: State, namespace: Mapping[str, Any]) -> Any:
    parts = {key: _data(data, namespace) for key, data in state["parts"].items()}
    results = {
        key: restore("LexisResults", {"model": _model("LexisModel", parts[key]), "fit": fit}, namespace)
        for key, fit in state["fits"].items()
    }
    model = restore("LexisModel", {"table": _table(state["table"]), "parts": parts}, namespace)
    return restore("StratifiedResults", {"model": model, "results": results}, namespace)


def _model(kind: str, data: Any) -> Any:
    return restore(kind, {"table": data.table, "parts": {(): data}}, {})


def _data(state: State, namespace: Mapping[str, Any]) -> Any:
    return restore("ModelData", {**state, "table": _table(state)}, namespace)


def _table(state: State) -> LexisTable:
    return table_from_state({**state["table"], "grid": grid_from_state(state["grid"])})
