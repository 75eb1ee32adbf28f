"""The parts of the trend: age + period + cohort + age by period, each a sum of Gaussian components.

A saved fit holds the components' variances and is solved again when it is opened. So the names and shapes
here are part of the file format.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from apcreg._typing import Floats, Ints
from apcreg.models.trend._knots import Knots, indicators
from apcreg.models.trend._processes import (
    independent_steps,
    kernel_of,
    matern_kernel,
    matern_shapes,
    slope_steps,
    spline_kernel,
    walk_steps,
)
from apcreg.solver.mixed._reml import Guess
from apcreg.solver.mixed._terms import Effect, Fixed, Series, Terms


class Part(NamedTuple):
    """A component's guessed standard deviation, and how many ages and periods a table needs for it."""

    guess: float
    fewest_ages: int
    fewest_periods: int
    is_rough: bool = False


# In the order of the solver's variances: series in time, effects, and the noise.
PARTS = {
    "period: slope": Part(0.012, 1, 2),
    "period: walk": Part(0.005, 1, 2, is_rough=True),
    "period: independent": Part(0.005, 1, 1, is_rough=True),
    "age by period: slope": Part(0.005, 2, 2),
    "age by period: walk": Part(0.005, 2, 2, is_rough=True),
    "age by period: independent": Part(0.005, 2, 2, is_rough=True),
    "log age by period: slope": Part(0.003, 2, 2, is_rough=True),
    "childhood by period: walk": Part(0.01, 2, 2, is_rough=True),
    "age: curve": Part(0.01, 3, 1),
    "age: walk": Part(0.02, 3, 1, is_rough=True),
    "age: independent": Part(0.01, 3, 1, is_rough=True),
    "age: infancy": Part(0.3, 3, 1, is_rough=True),
    "cohort: slope": Part(0.02, 2, 2),
    "cohort: walk": Part(0.005, 2, 2, is_rough=True),
    "cohort: independent": Part(0.005, 2, 2, is_rough=True),
    "age by period: line": Part(0.005, 2, 2),
    "each age by period: line": Part(0.0003, 2, 2, is_rough=True),
    "noise": Part(0.01, 1, 1, is_rough=True),
}
# The weight of a guess, as a number of observations of its component.
_FIRM_WEIGHT = 3.0
_LOOSE_WEIGHT = 0.1
# The loose prior puts a rough component at this share of its guessed standard deviation.
_SHARE_OF_A_ROUGH_GUESS = 0.1
# The years in which a slope is mostly forgotten: from period to period, and from cohort to cohort.
_MEMORY = 20.0
_COHORT_MEMORY = 50.0
# Ages that lie so far apart begin to go their own ways: in years, and in log(age + 3).
_AGE_REACH = 20.0
_LOG_AGE_REACH = 0.33
_LOG_AGE_SHIFT = 3.0
# An age shape is kept if it has this share of the first one's variance. Rough series need fewer.
_SHARE_OF_A_SHAPE = 0.003
_SHARE_OF_A_ROUGH_SHAPE = 0.005
# Infants, toddlers and children have causes of their own, which fade over so many years of age.
_CHILDHOOD_YEARS = np.array([0.5, 3.0, 10.0])
_END_OF_INFANCY = 5.0
# A slope in age has prior standard deviation 1 a year, which only keeps it finite.
_AGE_SLOPE_PRECISION = 1.0


def parts_for(knots: Knots) -> list[str]:
    """The components that a table is large enough for."""
    n_ages, n_periods = len(knots.age.knots), len(knots.period.knots)
    names = [
        name
        for name, part in PARTS.items()
        if n_ages >= part.fewest_ages and n_periods >= part.fewest_periods
    ]
    if knots.age.knots[0] >= _END_OF_INFANCY:
        return [name for name in names if not name.startswith("childhood")]
    return names


def firm_prior(names: Sequence[str]) -> Guess:
    """For changes and forecasts, which must reckon with wobbles too small for the table to show."""
    return Guess(np.array([PARTS[name].guess for name in names]) ** 2, _FIRM_WEIGHT)


def loose_prior(names: Sequence[str]) -> Guess:
    """For the hazards, whose error is least if a component that the table does not show can vanish."""
    shares = np.array([_SHARE_OF_A_ROUGH_GUESS if PARTS[name].is_rough else 1.0 for name in names])
    return Guess(firm_prior(names).variances * shares**2, _LOOSE_WEIGHT)


class Basis:
    """The named components on some knots. ``centre`` is the year about which the ages' lines turn."""

    def __init__(self, knots: Knots, names: Collection[str], centre: float) -> None:
        self.knots = knots
        self._centre = centre
        self._series = {name: series for name, series in _series(knots).items() if name in names}
        self._kernels = {
            effect: chosen
            for effect, kernels in _kernels(knots).items()
            if (chosen := [kernel for name, kernel in kernels.items() if name in names])
        }

    def terms(self, cell: Ints, left_out: Collection[str] = ()) -> Terms:
        """For rows in these cells. Series that are ``left_out`` keep their coefficients but add nothing."""
        age, period = self.knots.age, self.knots.period
        of_age = indicators(age.of_cell[cell], len(age.knots))
        years = period.knots[period.of_cell[cell]] - self._centre
        designs = {
            "age": of_age,
            "cohort": self.knots.cohort_shares[cell],
            "line": sparse.csr_array((years, of_age.indices, of_age.indptr), shape=of_age.shape),
        }
        effects = [Effect(designs[effect], kernels) for effect, kernels in self._kernels.items()]
        series = [
            Series(own.shapes * (name not in left_out), own.steps) for name, own in self._series.items()
        ]
        level_and_slope = np.column_stack([np.ones(len(cell)), self.centred_age(cell)])
        fixed = Fixed(sparse.csr_array(level_and_slope), np.array([0.0, _AGE_SLOPE_PRECISION]))
        return Terms(period.of_cell[cell], age.of_cell[cell], series, effects, fixed)

    def centred_age(self, cell: Ints) -> Floats:
        age = self.knots.age
        return (age.knots - age.knots.mean())[age.of_cell[cell]]


def _years_of_age(knots: Knots) -> Floats:
    return knots.age.knots - min(knots.age.knots[0], 0)


def _series(knots: Knots) -> dict[str, Series]:
    ages = _years_of_age(knots)
    all_ages = np.ones((len(ages), 1))
    smooth = matern_shapes(ages, _AGE_REACH, _SHARE_OF_A_SHAPE)
    fewer = matern_shapes(ages, _AGE_REACH, _SHARE_OF_A_ROUGH_SHAPE)
    fine = matern_shapes(np.log(ages + _LOG_AGE_SHIFT), _LOG_AGE_REACH, _SHARE_OF_A_SHAPE)
    childhood = np.exp(-(ages - ages[0])[:, None] / _CHILDHOOD_YEARS)
    slope = slope_steps(knots.period, _MEMORY)
    walk = walk_steps(knots.period)
    independent = independent_steps(knots.period)
    return {
        "period: slope": Series(all_ages, slope),
        "period: walk": Series(all_ages, walk),
        "period: independent": Series(all_ages, independent),
        "age by period: slope": Series(smooth, slope),
        "age by period: walk": Series(fewer, walk),
        "age by period: independent": Series(fewer, independent),
        "log age by period: slope": Series(fine, slope),
        "childhood by period: walk": Series(childhood, walk),
    }


def _kernels(knots: Knots) -> dict[str, dict[str, Floats]]:
    age, cohort = knots.age, knots.cohort
    return {
        "age": {
            "age: curve": spline_kernel(age.knots),
            "age: walk": kernel_of(walk_steps(age)),
            "age: independent": np.diag(1 / age.widths),
            "age: infancy": np.diag(1 / (_years_of_age(knots) + 0.5) ** 2),
        },
        "cohort": {
            "cohort: slope": kernel_of(slope_steps(cohort, _COHORT_MEMORY)),
            "cohort: walk": kernel_of(walk_steps(cohort)),
            "cohort: independent": np.diag(1 / cohort.widths),
        },
        "line": {
            "age by period: line": matern_kernel(age.knots, _AGE_REACH),
            "each age by period: line": np.diag(1 / age.widths),
        },
    }
