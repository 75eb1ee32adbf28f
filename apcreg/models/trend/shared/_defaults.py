"""Today's deviations. Any value may change, since a saved fit holds its own.

The guesses are about what the regions of one country show. ``benchmarks/groups.py --tuning`` would show
better values, on origins and ages that its targets do not use.
"""

from apcreg.models.trend.shared._shapes import Along, DeviationPart

LEVEL, AGE, TREND, COHORT = ASPECTS = ("level", "age pattern", "trend", "cohort pattern")

_FEW_AGES = Along("age", "smooth", 1.0, 4)
# Differences of slope seldom last: memories of 7, 15 and 40 years forecast worse, in that order.
_SLOPE = Along("period", "sloping", 4.0, 10)
_WALK = Along("period", "reverting", 20.0, 60)

PARTS = (
    DeviationPart("level", LEVEL, 0.1),
    DeviationPart("age: curve", AGE, 0.05, Along("age", "smooth", 1.0, 8)),
    DeviationPart("age: walk", AGE, 0.02, Along("age", "reverting", 1.0, 40)),
    DeviationPart("period: slope", TREND, 0.003, None, _SLOPE),
    DeviationPart("period: walk", TREND, 0.015, None, _WALK),
    DeviationPart("period: independent", TREND, 0.005, None, Along("period", "independent", 0.0, 400), True),
    DeviationPart("age by period: slope", TREND, 0.002, _FEW_AGES, _SLOPE._replace(most=4)),
    DeviationPart("age by period: walk", TREND, 0.015, _FEW_AGES, _WALK._replace(most=12)),
    DeviationPart("cohort: curve", COHORT, 0.02, None, Along("cohort", "smooth", 40.0, 12)),
    DeviationPart("cohort: walk", COHORT, 0.015, None, Along("cohort", "reverting", 20.0, 40)),
)
NOISE_GUESS = 0.005
# How far a known event's effect differs between populations: its level, and its profile by age.
KNOWN_GUESSES = (0.05, 0.02)
# Each guess counts as so many observations of its component.
GUESS_WEIGHT = 0.5
# The df of Student's distribution, which the deviations of a population have jointly.
TAIL_DF = 6.0
