"""The fields of a saved trend. Their names are the file format, whatever the classes call them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, fields
from typing import Any

from apcreg.inference._columns import Columns
from apcreg.inference._data import ModelData
from apcreg.models.trend._departures import Departure, FoundChange, KnownShock, KnownStep
from apcreg.models.trend._estimate import TrendEstimate, TrendRequest
from apcreg.models.trend._fit import TrendFit, TrendSolution
from apcreg.models.trend._known import Shock, Step
from apcreg.models.trend._specification import Component, TrendSpecification
from apcreg.models.trend._windows import ChangeGrid
from apcreg.solver.changes._change import Change, Window, age_shapes

# The fields of these classes are saved under their own names.
_EVENTS: dict[str, Any] = {"shock": Shock, "step": Step}
_DEPARTURES: dict[str, Any] = {"found": FoundChange, "known shock": KnownShock, "known step": KnownStep}


def fit_state(fit: TrendFit) -> dict[str, Any]:
    estimate, request, solution = fit.estimate, fit.estimate.request, fit.solution
    return {
        "specification": request.specification.to_state(),
        "searched": request.search,
        "known": [[_name_in(_EVENTS, event), asdict(event)] for event in request.known],
        "pandemic": request.pandemic,
        "columns": [estimate.columns.positions, estimate.columns.names, estimate.columns.centre],
        "departures": [[_name_in(_DEPARTURES, own), _departure_state(own)] for own in estimate.departures],
        "variances": estimate.variances,
        "firm_variances": estimate.firm_variances,
        "effective_df": estimate.effective_df,
        "log_hazard": estimate.log_hazard,
        "converged": estimate.converged,
        "notes": estimate.notes,
        "doubts": estimate.doubts,
        "coefficients": solution.coefficients,
        "weights": solution.weights,
    }


def fit_from_state(data: ModelData, state: Mapping[str, Any]) -> TrendFit:
    """Format 2 held no coefficients, nor the shapes that they belong to. Those are found again."""
    specification = TrendSpecification.from_state(state["specification"])
    known = tuple(_EVENTS[kind](**own) for kind, own in state["known"])
    estimate = TrendEstimate(
        request=TrendRequest(specification, state["searched"], known, state["pandemic"]),
        columns=Columns(*state["columns"]),
        departures=[_departure(kind, own, data, specification) for kind, own in state["departures"]],
        variances=state["variances"],
        firm_variances=state["firm_variances"],
        effective_df=state["effective_df"],
        log_hazard=state["log_hazard"],
        converged=state["converged"],
        notes=state["notes"],
        doubts=state["doubts"],
    )
    if "coefficients" not in state:
        return TrendFit(data, estimate)
    return TrendFit(data, estimate, TrendSolution(state["coefficients"], state["weights"]))


def _name_in(kinds: Mapping[str, Any], value: Any) -> str:
    return next(name for name, kind in kinds.items() if isinstance(value, kind))


def _departure_state(departure: Departure) -> dict[str, Any]:
    state = {field.name: getattr(departure, field.name) for field in fields(departure)}
    change = departure.change
    state["change"] = [*change.window, change.low, change.high, change.spread]
    if isinstance(departure, KnownShock):
        state["components"] = [component.to_state() for component in departure.components]
    return state


def _departure(
    kind: str, state: Mapping[str, Any], data: ModelData, specification: TrendSpecification
) -> Departure:
    values = dict(state)
    timeline, start, stop, low, high, spread = state["change"]
    values["change"] = Change(Window(timeline, start, stop), low, high, spread)
    if "components" in state:
        values["components"] = tuple(Component.from_state(own) for own in state["components"])
    if "shapes" not in state:
        profile_shapes = ChangeGrid.of(data.grid, specification).profile_shapes
        values["shapes"] = age_shapes(values["change"], profile_shapes, values.pop("smallest_shape"))
    return _DEPARTURES[kind](**values)
