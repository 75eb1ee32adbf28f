"""The trend of survival: time since the origin + year + time by year.

The trend's series and changes run along its period. On episodes by year of origin, that year takes the
period's place, since treatment goes by when a person was diagnosed. There is no third axis, and no noise: a
row is often one person.

Any value here may change, since a saved fit holds its own. ``benchmarks/survival.py`` would show better ones.
"""

from dataclasses import replace

from apcreg.inference._data import ModelData
from apcreg.lexis._grid import Grid
from apcreg.models.trend._defaults import SPECIFICATION
from apcreg.models.trend._processes import Process
from apcreg.models.trend._specification import Component

_SLOPE = Process("slope", {"memory": 20.0, "years_before": 25.0})
_WALK = Process("walk", {"years_before": 25.0})
_ALL_TIMES = Process("level", {})
# A cancer's hazard moves as much between 1 and 6 months as between 1 and 5 years.
_IN_LOG_TIME = {"shift": 0.1, "reach": 3.0}
_SHAPES = Process("matern in log age", {**_IN_LOG_TIME, "least_share": 0.02, "most": 6})
_NO_NOISE = 1e-6

SURVIVAL = replace(
    SPECIFICATION,
    components=(
        # Excess hazards move by a few percent a year. A few thousand patients cannot show by how much, and
        # where REML was free to shrink these three, 95% limits covered 88%.
        Component("year: slope", "period", 0.03, _SLOPE, _ALL_TIMES, fewest_periods=2, is_firm=True),
        Component("year: walk", "period", 0.025, _WALK, _ALL_TIMES, is_firm=True),
        Component(
            "time by year: slope",
            "period",
            0.01,
            _SLOPE,
            _SHAPES,
            fewest_ages=2,
            fewest_periods=2,
            is_firm=True,
        ),
        Component("time: curve", "age", 0.7, Process("matern in log age", _IN_LOG_TIME)),
        Component("time: independent", "age", 0.05, Process("independent", {}), fewest_ages=3),
        Component("noise", "cell", _NO_NOISE),
    ),
    likely_noise=_NO_NOISE,
    profile=Process(
        "matern in warped age", {"reach": 25.0, "reach_in_log_age": 1.5, "least_share": 0.001, "most": 8}
    ),
    ending=None,
    blend=None,
    has_cohorts=False,
)


def is_by_year_of_origin(data: ModelData) -> bool:
    return data.patients is not None and "cohort" in data.grid.axes


def trend_grid(data: ModelData) -> Grid:
    """The cells in their order, with the axis along which the trend moves as the period."""
    grid = data.grid
    if not is_by_year_of_origin(data):
        return grid
    breaks = {"age": grid.breaks["age"], "period": grid.breaks["cohort"]}
    index = {"age": grid.index["age"], "period": grid.index["cohort"]}
    return Grid(breaks, index, grid.origin, {"age": "time", "period": "year"})
