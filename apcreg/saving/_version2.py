"""Files of format version 2, whose trends held neither their specification nor their coefficients.

The specification stands here as release 0.2 had it. No number in this module may ever change.
"""

from collections.abc import Mapping
from typing import Any

from apcreg.saving._kinds import State, restore

SMALLEST_SHAPE = 0.1


def _process(name: str, **parameters: Any) -> dict[str, Any]:
    return {"name": name, "parameters": parameters}


_SLOPE = _process("slope", memory=20.0, years_before=25.0)
_COHORT_SLOPE = _process("slope", memory=50.0, years_before=25.0)
_WALK = _process("walk", years_before=25.0)
_INDEPENDENT = _process("independent")
_LEVEL = _process("level")
_SMOOTH = _process("matern", reach=20.0, least_share=0.003, most=24)
_FEWER = _process("matern", reach=20.0, least_share=0.005, most=24)
_FINE = _process("matern in log age", shift=3.0, reach=0.33, least_share=0.003, most=24)
_CHILDHOOD = _process("fading", years=[0.5, 3.0, 10.0])

_FIELDS = ("name", "along", "guess", "process", "shapes", "fewest_ages", "fewest_periods", "is_rough")
_COMPONENTS = [
    ("period: slope", "period", 0.012, _SLOPE, _LEVEL, 1, 2, False),
    ("period: walk", "period", 0.005, _WALK, _LEVEL, 1, 2, True),
    ("period: independent", "period", 0.005, _INDEPENDENT, _LEVEL, 1, 1, True),
    ("age by period: slope", "period", 0.005, _SLOPE, _SMOOTH, 2, 2, False),
    ("age by period: walk", "period", 0.005, _WALK, _FEWER, 2, 2, True),
    ("age by period: independent", "period", 0.005, _INDEPENDENT, _FEWER, 2, 2, True),
    ("log age by period: slope", "period", 0.003, _SLOPE, _FINE, 2, 2, True),
    ("childhood by period: walk", "period", 0.01, _WALK, _CHILDHOOD, 2, 2, True),
    ("age: curve", "age", 0.01, _process("spline"), None, 3, 1, False),
    ("age: walk", "age", 0.02, _WALK, None, 3, 1, True),
    ("age: independent", "age", 0.01, _INDEPENDENT, None, 3, 1, True),
    ("age: infancy", "age", 0.3, _process("infancy", shift=0.5), None, 3, 1, True),
    ("cohort: slope", "cohort", 0.02, _COHORT_SLOPE, None, 2, 2, False),
    ("cohort: walk", "cohort", 0.005, _WALK, None, 2, 2, True),
    ("cohort: independent", "cohort", 0.005, _INDEPENDENT, None, 2, 2, True),
    ("age by period: line", "line", 0.005, _process("matern", reach=20.0), None, 2, 2, False),
    ("each age by period: line", "line", 0.0003, _INDEPENDENT, None, 2, 2, True),
    ("noise", "cell", 0.01, None, None, 1, 1, True),
]
_EXCEPTIONS: dict[str, dict[str, Any]] = {
    "period: independent": {"fluctuates": True},
    "age by period: independent": {"fluctuates": True},
    "childhood by period: walk": {"below_age": 5.0},
}

TREND_SPECIFICATION = {
    "components": [
        dict(zip(_FIELDS, values, strict=True)) | _EXCEPTIONS.get(values[0], {}) for values in _COMPONENTS
    ],
    "firm_weight": 3.0,
    "age_slope_precision": 1.0,
    "likely_noise": 0.025,
    "most_knots": {"age": 300, "period": 500, "cohort": 500},
    "most_intervals": {"age": 150, "period": 500, "cohort": 500},
    "profile": _process("matern in warped age", reach=25.0, reach_in_log_age=3.0, least_share=0.001, most=24),
    "level_precision": 1 / 9,
    "years_of_aftermath": 2.0,
}


def upgrade(kind: str, state: State, namespace: Mapping[str, Any]) -> Any:
    """One of the objects that a version 2 file holds."""
    if kind == "TrendResults":
        estimate = state["estimate"]
        departures = [
            ["found", {"block": f"change {number}", "change": change, "smallest_shape": SMALLEST_SHAPE}]
            for number, change in enumerate(estimate["changes"])
        ]
        nothing_known = {"known": [], "pandemic": False, "notes": [], "doubts": []}
        fit = {**estimate, **nothing_known, "specification": TREND_SPECIFICATION, "departures": departures}
        state = {"model": state["model"], "fit": fit}
    return restore(kind, state, namespace)
