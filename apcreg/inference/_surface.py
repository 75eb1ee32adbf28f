"""The posterior of a fit, whatever kind of model gave it: normal on the log scale."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import sparse

from apcreg._typing import Floats, Ints
from apcreg.inference._data import ModelData
from apcreg.inference._notes import doubt_offset_as_exposure, doubt_part_of_hazard
from apcreg.inference._points import Points, cell_points, find_points
from apcreg.inference._posterior import Hazards, Posterior, fingerprint_of, mean_by_group
from apcreg.inference._prediction import Prediction, scaled, widened
from apcreg.lexis._grid import Grid
from apcreg.solver._folds import Sample


@dataclass(frozen=True, eq=False)
class Surface(Posterior):
    """What other parts of the package may know of a result. ``surface_of(results)`` gives one.

    The functions are the model's own, without any offset. The methods give whole hazards.
    """

    data: ModelData
    description: str  # a few words on the kind of fit
    caveat: str
    converged: bool
    regions: Ints | None  # the region of each cell, if the regions were searched for
    log_hazard: Callable[[Points], Floats]
    variance: Callable[[Points, Any], Floats] = field()
    log_hazard_draws: Callable[[Points, int, np.random.Generator], Iterator[Floats]]
    prediction: Callable[[Points], Prediction]
    refit_rates: Callable[[Sample], Floats]
    of_change: Callable[[], Surface]
    of_ratio: Surface | None = None  # the same without the errors of a reference

    @property
    def grid(self) -> Grid:
        return self.data.grid

    @property
    def exposure(self) -> Floats:
        return self.data.table.exposure

    @property
    def fingerprint(self) -> int:
        return fingerprint_of(self.description, self.data.table.events, self.exposure)

    @property
    def doubt_of_exposure(self) -> str:
        return doubt_offset_as_exposure(self.data) or doubt_part_of_hazard(self.data)

    def points(self, exog: Any, values: Mapping[str, Any]) -> Points:
        return find_points(self.data, exog, values)

    def mean(self, points: Points) -> Floats:
        log_hazard = self.log_hazard(points)
        return log_hazard if points.offset is None else log_hazard + points.offset

    def draws(self, points: Points, count: int, rng: np.random.Generator) -> Iterator[Floats]:
        for block in self.log_hazard_draws(points, count, rng):
            yield block if points.offset is None else block + points.offset

    def predicted(self, points: Points) -> Prediction:
        prediction = self.prediction(points)
        return prediction if points.offset is None else scaled(prediction, np.exp(points.offset))

    def steady(self) -> Surface:
        return self.of_change()

    def without_offset(self) -> Surface:
        """The surface of the hazard over exp(offset): events over the exposure that was fitted."""
        return replace(self.of_ratio or self, data=replace(self.data, offset=None))

    def with_errors_of_reference(self) -> Surface:
        """They count as independent between cells, since the ratio makes up for any that are smooth."""
        reference = self.data.reference
        if reference is None or not reference.variance.any():
            return self
        by_cell = reference.variance

        def variance(points: Points, weights: Any) -> Floats:
            if weights is None:
                return self.variance(points, None) + by_cell[points.cell]
            rows = np.flatnonzero(points.cell >= 0)
            in_cell = sparse.csr_array(
                (np.ones(len(rows)), (rows, points.cell[rows])), shape=(len(points.cell), len(by_cell))
            )
            return self.variance(points, weights) + sparse.csr_array(weights @ in_cell).power(2) @ by_cell

        def draws(points: Points, count: int, rng: np.random.Generator) -> Iterator[Floats]:
            for block in self.log_hazard_draws(points, count, rng):
                yield block + rng.normal(0, np.sqrt(by_cell), (len(block), len(by_cell)))[:, points.cell]

        def prediction(points: Points) -> Prediction:
            return widened(self.prediction(points), by_cell[points.cell])

        return replace(self, variance=variance, log_hazard_draws=draws, prediction=prediction, of_ratio=self)

    def cells(self, covariates: Mapping[str, Any] | None = None) -> Hazards:
        data = self.data
        if covariates or not data.variables:
            return self.at(cell_points(data, covariates or {}))
        return self.rows().summed(mean_by_group(data.cell, data.grid.n_cells, data.person_years))
