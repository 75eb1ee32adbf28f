"""The components of a specification on the knots of a table, as the solver's terms."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from apcreg._typing import Floats, Ints
from apcreg.models.trend._knots import Knots, indicators
from apcreg.models.trend._processes import from_zero
from apcreg.models.trend._specification import TrendSpecification
from apcreg.solver.mixed._terms import Effect, Fixed, Series, Terms


class Basis:
    """``centre`` is the year about which the ages' lines turn."""

    def __init__(self, specification: TrendSpecification, knots: Knots, centre: float) -> None:
        self.knots = knots
        self._specification = specification
        self._centre = centre
        self._series: list[Series] = []
        self._kernels: dict[str, list[Floats]] = {}
        ages = from_zero(knots.age.knots, knots.age.knots[0])
        for component in specification.components:
            if component.process is None:
                continue
            if component.shapes is not None:
                steps = component.process.steps(knots.period)
                self._series.append(Series(component.name, component.shapes.shapes(ages), steps))
            else:
                axis = knots.cohort if component.along == "cohort" else knots.age
                self._kernels.setdefault(component.along, []).append(component.process.kernel(axis))

    def terms(self, cell: Ints) -> Terms:
        """For rows in these cells."""
        age, period = self.knots.age, self.knots.period
        of_age = indicators(age.of_cell[cell], len(age.knots))
        years = period.knots[period.of_cell[cell]] - self._centre
        designs = {
            "age": of_age,
            "cohort": self.knots.cohort_shares[cell],
            "line": sparse.csr_array((years, of_age.indices, of_age.indptr), shape=of_age.shape),
        }
        effects = [Effect(along, designs[along], kernels) for along, kernels in self._kernels.items()]
        level_and_slope = sparse.csr_array(np.column_stack([np.ones(len(cell)), self.centred_age(cell)]))
        precision = np.array(
            [self._specification.intercept_precision, self._specification.age_slope_precision]
        )
        fixed = Fixed("level and slope in age", level_and_slope, precision)
        return Terms(period.of_cell[cell], age.of_cell[cell], self._series, effects, [fixed])

    def centred_age(self, cell: Ints) -> Floats:
        age = self.knots.age
        return (age.knots - age.knots.mean())[age.of_cell[cell]]
