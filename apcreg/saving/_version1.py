"""Files of format version 1, which nested the data in each result and did not name the model."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from apcreg.lexis._table import LexisTable
from apcreg.saving._kinds import State, restore
from apcreg.saving._tables import grid_from_state, table_from_state


def upgrade(kind: str, state: State, namespace: Mapping[str, Any]) -> Any:
    """The object that a version 1 file holds."""
    if kind == "StratifiedResults":
        return _strata(state, namespace)
    model_kind = {"LexisResults": "LexisModel", "APCResults": "APCModel"}[kind]
    model = _model(model_kind, _data(state["data"], namespace))
    if kind == "LexisResults":
        state = {"fit": _fit(state["fit"])}
    return restore(kind, {**state, "model": model}, namespace)


def _strata(state: State, namespace: Mapping[str, Any]) -> Any:
    parts = {key: _data(data, namespace) for key, data in state["parts"].items()}
    results = {
        key: restore("LexisResults", {"model": _model("LexisModel", parts[key]), "fit": _fit(fit)}, namespace)
        for key, fit in state["fits"].items()
    }
    model = restore("LexisModel", {"table": _table(state["table"]), "parts": parts}, namespace)
    return restore("StratifiedResults", {"model": model, "results": results}, namespace)


def _fit(state: State) -> State:
    path = state["path"]
    if path is not None:
        path = {**path, "fits": [_estimate(member) for member in path["fits"]]}
    return {**state, "estimate": _estimate(state["estimate"]), "path": path}


def _estimate(state: State) -> State:
    """``gaps`` had a row for each level and then each column: the separating direction, then the aliased."""
    levels, columns = np.split(state["gaps"], [len(state["eta"])])
    if levels.shape[1] < 2:
        return {**state, "separating": None, "aliased": None, "bends": None}
    separating = [levels[:, :1], columns[:, :1]]
    aliased = [levels[:, 1:], columns[:, 1:]]
    return {**state, "separating": separating, "aliased": aliased, "bends": None}


def _model(kind: str, data: Any) -> Any:
    return restore(kind, {"table": data.table, "parts": {(): data}}, {})


def _data(state: State, namespace: Mapping[str, Any]) -> Any:
    return restore("ModelData", {**state, "table": _table(state)}, namespace)


def _table(state: State) -> LexisTable:
    return table_from_state({**state["table"], "grid": grid_from_state(state["grid"])})
