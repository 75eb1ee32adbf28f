"""The fields of a saved trend. Their names are the file format, whatever the classes call them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from apcreg.inference._columns import Columns
from apcreg.inference._data import ModelData
from apcreg.models.trend._estimate import FoundChange, TrendEstimate
from apcreg.models.trend._fit import TrendFit, TrendSolution
from apcreg.models.trend._knots import Knots, Places
from apcreg.models.trend._specification import TrendSpecification
from apcreg.models.trend._windows import ChangeGrid
from apcreg.solver.changes._change import Change, Window, age_shapes


def fit_state(fit: TrendFit) -> dict[str, Any]:
    estimate, solution = fit.estimate, fit.solution
    return {
        "specification": estimate.specification.to_state(),
        "columns": [estimate.columns.positions, estimate.columns.names, estimate.columns.centre],
        "changes": [_change_state(found) for found in estimate.changes],
        "searched": estimate.searched,
        "variances": estimate.variances,
        "firm_variances": estimate.firm_variances,
        "effective_df": estimate.effective_df,
        "log_hazard": estimate.log_hazard,
        "converged": estimate.converged,
        "coefficients": solution.coefficients,
        "weights": solution.weights,
    }


def fit_from_state(data: ModelData, state: Mapping[str, Any]) -> TrendFit:
    """Format 2 held no coefficients, nor the shapes that they belong to. Those are found again."""
    specification = TrendSpecification.from_state(state["specification"])
    knots = Knots.of(data.grid, Places.of(data.grid), specification.most_knots)
    estimate = TrendEstimate(
        specification=specification.for_table(knots),
        columns=Columns(*state["columns"]),
        changes=[_found_change(own, data, specification) for own in state["changes"]],
        searched=state["searched"],
        variances=state["variances"],
        firm_variances=state["firm_variances"],
        effective_df=state["effective_df"],
        log_hazard=state["log_hazard"],
        converged=state["converged"],
    )
    if "coefficients" not in state:
        return TrendFit(data, estimate)
    return TrendFit(data, estimate, TrendSolution(state["coefficients"], state["weights"]))


def _change_state(found: FoundChange) -> dict[str, Any]:
    change = found.change
    return {
        "block": found.block,
        "window": list(change.window),
        "ages": [change.low, change.high],
        "spread": change.spread,
        "shapes": found.shapes,
    }


def _found_change(
    state: Mapping[str, Any], data: ModelData, specification: TrendSpecification
) -> FoundChange:
    low, high = state["ages"]
    change = Change(Window(*state["window"]), low, high, state["spread"])
    if "shapes" in state:
        return FoundChange(state["block"], change, state["shapes"])
    profile_shapes = ChangeGrid.of(data.grid, specification).profile_shapes
    return FoundChange(state["block"], change, age_shapes(change, profile_shapes, state["smallest_shape"]))
