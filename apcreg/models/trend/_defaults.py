"""Today's trend: age + period + cohort + age by period, each a sum of Gaussian components.

Any value here may change, since a saved fit holds its own. REML soon leaves a guess behind in a large table,
so the guesses matter in small ones: they are about what national tables show.
``benchmarks/trend.py --tables`` would show better shapes, and ``benchmarks/forecasts.py`` better memories.
"""

from apcreg.models.trend._processes import Process
from apcreg.models.trend._specification import BlendRule, Component, EndingPrior, TrendSpecification
from apcreg.solver.changes._change import LEVEL_PRECISION

_YEARS_BEFORE = 25.0
# Memories of 10 and of 50 years forecast no better.
_SLOPE = Process("slope", {"memory": 20.0, "years_before": _YEARS_BEFORE})
_COHORT_SLOPE = Process("slope", {"memory": 50.0, "years_before": _YEARS_BEFORE})
_WALK = Process("walk", {"years_before": _YEARS_BEFORE})
_INDEPENDENT = Process("independent", {})

# The time of a fit grows with the cube of the number of shapes. Rough series need fewer.
_MOST_SHAPES = 24
_AGE_REACH = 20.0
_ALL_AGES = Process("level", {})
_SMOOTH = Process("matern", {"reach": _AGE_REACH, "least_share": 0.003, "most": _MOST_SHAPES})
_FEWER = Process("matern", {"reach": _AGE_REACH, "least_share": 0.005, "most": _MOST_SHAPES})
_FINE = Process(
    "matern in log age", {"shift": 3.0, "reach": 0.33, "least_share": 0.003, "most": _MOST_SHAPES}
)
# Infants, toddlers and children have causes of their own.
_CHILDHOOD = Process("fading", {"years": [0.5, 3.0, 10.0]})
_END_OF_INFANCY = 5.0


def _of_period(name: str, guess: float, process: Process) -> Component:
    fluctuates = process == _INDEPENDENT
    return Component(
        name,
        "period",
        guess,
        process,
        _ALL_AGES,
        fewest_periods=1 if fluctuates else 2,
        is_rough=process != _SLOPE,
        fluctuates=fluctuates,
    )


def _of_age_by_period(name: str, guess: float, process: Process, shapes: Process) -> Component:
    return _of_period(name, guess, process)._replace(shapes=shapes, fewest_ages=2, fewest_periods=2)


def _of_age(name: str, guess: float, process: Process, is_rough: bool = True) -> Component:
    return Component(name, "age", guess, process, fewest_ages=3, is_rough=is_rough)


def _across(along: str, name: str, guess: float, process: Process, is_rough: bool = True) -> Component:
    return Component(name, along, guess, process, fewest_ages=2, fewest_periods=2, is_rough=is_rough)


_COMPONENTS = (
    _of_period("period: slope", 0.012, _SLOPE),
    _of_period("period: walk", 0.005, _WALK),
    _of_period("period: independent", 0.005, _INDEPENDENT),
    _of_age_by_period("age by period: slope", 0.005, _SLOPE, _SMOOTH),
    _of_age_by_period("age by period: walk", 0.005, _WALK, _FEWER),
    _of_age_by_period("age by period: independent", 0.005, _INDEPENDENT, _FEWER),
    _of_age_by_period("log age by period: slope", 0.003, _SLOPE, _FINE)._replace(is_rough=True),
    _of_age_by_period("childhood by period: walk", 0.01, _WALK, _CHILDHOOD)._replace(
        below_age=_END_OF_INFANCY
    ),
    _of_age("age: curve", 0.01, Process("spline", {}), is_rough=False),
    _of_age("age: walk", 0.02, _WALK),
    _of_age("age: independent", 0.01, _INDEPENDENT),
    _of_age("age: infancy", 0.3, Process("infancy", {"shift": 0.5})),
    _across("cohort", "cohort: slope", 0.02, _COHORT_SLOPE, is_rough=False),
    _across("cohort", "cohort: walk", 0.005, _WALK),
    _across("cohort", "cohort: independent", 0.005, _INDEPENDENT),
    _across("line", "age by period: line", 0.005, Process("matern", {"reach": _AGE_REACH}), is_rough=False),
    _across("line", "each age by period: line", 0.0003, _INDEPENDENT),
    Component("noise", "cell", 0.01, is_rough=True),
)

# The levels of a shock's periods, and their profiles in age. A level that could shrink would leave part of
# the shock to the trend: REML's own choice took a quarter off the UK's excess deaths. The pandemic's profile
# may vanish from the hazards where a table does not show it.
DECLARED_SHOCK = (Component("level", "", 1.0, is_firm=True), Component("by age", "", 0.1))
PANDEMIC_SHOCK = (Component("level", "", 0.3, is_firm=True), Component("by age", "", 0.1, is_rough=True))

SPECIFICATION = TrendSpecification(
    components=_COMPONENTS,
    firm_weight=3.0,
    # A prior standard deviation of 1 a year only keeps the slope finite.
    age_slope_precision=1.0,
    # National tables have 0.5% to 4%.
    likely_noise=0.025,
    # These keep the dense border of the fit, and the search among ages, small.
    most_knots={"age": 300, "period": 500, "cohort": 500},
    most_intervals={"age": 150, "period": 500, "cohort": 500},
    # A profile bends over about 25 years of age, and faster in childhood.
    profile=Process(
        "matern in warped age",
        {"reach": 25.0, "reach_in_log_age": 3.0, "least_share": 0.001, "most": _MOST_SHAPES},
    ),
    level_precision=LEVEL_PRECISION,
    years_of_aftermath=2.0,
    # One table in twenty ends in a shock, of 10% or of 40%. `benchmarks/endings.py` would show better values.
    ending=EndingPrior(
        probability=0.05,
        most_periods=3,
        most_years=3.0,
        scales=[0.1, 0.4],
        profile_share=0.3,
        correlation=0.7,
        # Nothing yet shows the old level again. Japan's mortality stayed high in 2023 and 2024.
        aftermath=0.8,
    ),
    # Cancer rates gain from a later handover, and mortality over decades from an earlier one. Lines of 15
    # to 20 years do about equally well. `benchmarks/forecasts.py` would show better values.
    blend=BlendRule(pooling=0.2, line_years=18.0, handover=[7.0, 10.0], record_years=10.0, usual_move=0.25),
    forecasts_triangles=True,
    refits_with_shortcuts=True,
    # At a third, the UK's men lose their 2022.
    least_share_of_a_wave=0.2,
)
