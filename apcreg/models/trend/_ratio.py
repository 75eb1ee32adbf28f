"""Today's trend of a ratio to a reference.

The reference has the age curve, the cohorts, the epidemics and the fall of the rates, so what is left is
small and smooth. Every part of it, the level too, is shrunk towards 0: the more, the fewer the events. A
small table cannot show how large the parts are, so their priors are firm: left to REML, some would
vanish and others follow chance.
``benchmarks/reference.py`` would show better values.
"""

from dataclasses import replace
from functools import partial

from apcreg.inference._reference import Reference
from apcreg.models.trend._defaults import SPECIFICATION
from apcreg.models.trend._estimate import TrendRequest
from apcreg.models.trend._processes import Process
from apcreg.models.trend._specification import Component

# The level is a part of its own, so the series start from 0.
_YEARS_BEFORE = 1.0
# Populations drift apart for a decade or so, but not for ever.
_SLOPE = Process("slope", {"memory": 10.0, "years_before": _YEARS_BEFORE})
_WALK = Process("walk", {"years_before": _YEARS_BEFORE})
_INDEPENDENT = Process("independent", {})
_ALL_AGES = Process("level", {})
_SMOOTH = Process("matern", {"reach": 25.0, "least_share": 0.01, "most": 12})

_firm = partial(Component, is_firm=True)

_OF_PERIOD = (
    _firm("period: slope", "period", 0.008, _SLOPE, _ALL_AGES, fewest_periods=2),
    _firm("period: walk", "period", 0.005, _WALK, _ALL_AGES, fewest_periods=2),
    _firm("period: independent", "period", 0.005, _INDEPENDENT, _ALL_AGES, fluctuates=True),
    _firm("age by period: slope", "period", 0.004, _SLOPE, _SMOOTH, fewest_ages=2, fewest_periods=2),
)
_OF_AGE = (
    # Not firm: pension schemes and regions lie near the nation, but patients far above it.
    Component("level", "age", 0.15, Process("level", {})),
    # The rich and the poor differ most in middle age, and hardly at all past 100.
    _firm("age: converging", "age", 0.3, Process("converging", {"since": 50.0, "until": 105.0})),
    _firm("age: curve", "age", 0.08, Process("matern", {"reach": 15.0}), fewest_ages=2),
    _firm("age: walk", "age", 0.005, _WALK, fewest_ages=3),
    _firm("age: independent", "age", 0.005, _INDEPENDENT),
)
_OF_COHORT = (_firm("cohort: walk", "cohort", 0.003, _WALK, fewest_ages=2, fewest_periods=2),)
_NOISE = _firm("noise", "cell", 0.005)
# So high a precision holds a coefficient at 0.
_HELD = 1e8

# No blend: a ratio's long-run line is mostly chance, and its slopes already fade.
_RATIO = replace(
    SPECIFICATION,
    components=(*_OF_PERIOD, *_OF_AGE, *_OF_COHORT, _NOISE),
    intercept_precision=_HELD,
    age_slope_precision=_HELD,
    blend=None,
)


def _of_the_hazard(*axes: str) -> list[Component]:
    return [component for component in SPECIFICATION.components if component.along in axes]


# Against a fixed standard the ratio has all of the hazard's movement in time.
_RATIO_TO_A_STANDARD = replace(
    SPECIFICATION,
    components=(*_of_the_hazard("period"), *_OF_AGE, *_of_the_hazard("cohort", "line", "cell")),
    age_slope_precision=_HELD,
)


def against(request: TrendRequest, reference: Reference | None) -> TrendRequest:
    """The request for a ratio."""
    if reference is None:
        return request
    return request._replace(specification=_RATIO if reference.has_trend else _RATIO_TO_A_STANDARD)
