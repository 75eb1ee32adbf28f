"""A fit as a sum of age, period and cohort effects, each a matrix of contrasts of the coefficients."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from apcreg._errors import DataError, check_choice
from apcreg._typing import Floats, Mask
from apcreg.inference._data import ModelData
from apcreg.lexis._grid import AXES
from apcreg.lexis._squares import way_to_squares
from apcreg.models.classical._columns import ClassicalColumns
from apcreg.models.classical._designs import single_axes
from apcreg.models.classical._estimate import IdentifiedEstimate
from apcreg.models.classical._levels import check_reference, level_holding

WEIGHTS = {
    "equal": "equal weights on the cells",
    "exposure": "person-year weights",
    "events": "event weights",
}


class Trend(NamedTuple):
    """The weighted least-squares line through one effect."""

    centre: float
    mean: Floats
    slope: Floats

    def at(self, times: Any) -> Floats:
        return self.mean + np.multiply.outer(times - self.centre, self.slope)


class Effects:
    """How the linear trend is shared among the three is arbitrary: only some contrasts of them are not.

    Attributes
    ----------
    rows : for each axis, levels x coefficients; NaN for a level that the formula never met
    fixed : the covariates' values at which the effects are taken
    finite : the cells that have exposure and a fitted rate above 0
    """

    def __init__(
        self, columns: ClassicalColumns, estimate: IdentifiedEstimate, covariates: Mapping[str, Any]
    ) -> None:
        self.columns, self.estimate = columns, estimate
        self.grid, self.levels = columns.data.grid, columns.levels
        self.rows: dict[str, Floats] = {
            axis: np.zeros((len(self.levels[axis].times), len(columns.names))) for axis in AXES
        }
        self.fixed = _covariate_values(columns.data, covariates)
        self._add_formula()
        for term, span in columns.spans():
            self.rows[term.axis][:, span] = term.at(self.levels[term.axis].times)
        self.finite = (columns.data.table.exposure > 0) & np.isfinite(estimate.evaluate(self.by_cell()))

    def within(self, cells: Mask) -> Effects:
        """The same effects, with trends taken over some cells only."""
        narrowed = copy.copy(self)
        narrowed.finite = self.finite & cells
        return narrowed

    def by_cell(self) -> sparse.csr_array:
        """The log rate of every cell."""
        first, second, third = (sparse.csr_array(self.rows[axis])[self.levels[axis].of_cell] for axis in AXES)
        return first + second + third

    def at(self, axis: str, time: float) -> tuple[float, Floats]:
        """A reference time and the effect there: as given on a spline, else the centre of its group."""
        level = level_holding(self.grid, self.levels[axis], axis, time)
        row = self.rows[axis][level].copy()
        if not any(term.kind == "spline" for term in self.columns.terms):
            return float(self.levels[axis].times[level]), row
        time = check_reference(self.grid, axis, time)
        for term, span in self.columns.spans():
            if term.axis == axis:
                row[span] = term.at(np.array([time]))[0]
        return time, row

    def cell_weights(self, weights: str) -> Floats:
        check_choice("weights", weights, WEIGHTS)
        table = self.columns.data.table
        return self.finite * (1.0 if weights == "equal" else getattr(table, weights))

    def trends(self, weights: str) -> dict[str, Trend]:
        by_cell, trends = self.cell_weights(weights), {}
        for axis in single_axes(self.levels, by_cell > 0):
            raise DataError(
                f"A drift and the deviations from it need events in at least two {axis}s, and this table has "
                "them in one. The fitted rates are in to_frame()."
            )
        for axis, levels in self.levels.items():
            weight = levels.total(by_cell) / by_cell.sum()
            weight, times, rows = (x[weight > 0] for x in (weight, levels.times, self.rows[axis]))
            lever = times - weight @ times
            trends[axis] = Trend(weight @ times, weight @ rows, weight * lever @ rows / (weight @ lever**2))
        return trends

    def deviations(self, trends: Mapping[str, Trend]) -> dict[str, Floats]:
        return {axis: cleaned(self.rows[axis] - trends[axis].at(self.levels[axis].times)) for axis in AXES}

    def local_drifts(self, weights: str = "equal") -> tuple[Floats, Floats]:
        """The slope of the fitted log rates over time at each age, and the weight that each slope has."""
        ages, weight = self.levels["age"], self.cell_weights(weights)
        time = self.levels["period"].times[self.levels["period"].of_cell]
        total = ages.total(weight)
        lever = time - (ages.total(weight * time) / np.where(total > 0, total, 1))[ages.of_cell]
        spread = ages.total(weight * lever.round(6) ** 2)
        used = np.flatnonzero((weight > 0) & (spread > 0)[ages.of_cell])
        shares = (weight * lever)[used] / ages.total(weight * lever**2)[ages.of_cell[used]]
        mixing = sparse.csr_array((shares, (ages.of_cell[used], used)), shape=(len(total), len(weight)))
        return np.where(spread[:, None] > 0, cleaned((mixing @ self.by_cell()).toarray()), np.nan), spread

    def drift(self, trends: Mapping[str, Trend]) -> Floats | None:
        """The period slope plus the cohort slope, unless further unidentified patterns move it."""
        drift = cleaned(trends["period"].slope + trends["cohort"].slope)
        return drift if np.isfinite(self.estimate.evaluate(drift[None])[0]) else None

    def required_drift(self, trends: Mapping[str, Trend]) -> Floats:
        drift = self.drift(trends)
        if drift is None:
            squares = f", or use the table's {way}" if (way := way_to_squares(self.grid)) else ""
            raise DataError(
                "This fit has unidentified patterns besides the linear trend, so it does not separate period "
                "from cohort curves. Factors do that only on squares of one width. Fit splines, as in "
                f"fit('ACP'){squares}."
            )
        return drift

    def _add_formula(self) -> None:
        design = self.columns.data.design
        if design is None:
            return
        cells, rows = np.unique(self.columns.data.cell, return_index=True)
        matrix = design.rows_for(design.frame.iloc[rows].assign(**self.fixed)) if self.fixed else None
        matrix = sparse.csc_array(design.matrix[rows] if matrix is None else matrix)
        for position, j in enumerate(self.columns.from_formula):
            values = matrix[:, [j]].toarray().ravel()
            for axis, levels in self.levels.items():
                by_level = np.full(len(levels.times), np.nan)
                by_level[levels.of_cell[cells]] = values
                if np.allclose(by_level[levels.of_cell[cells]], values, 1e-10, 1e-12):
                    self.rows[axis][:, position] = by_level
                    break
            else:
                raise DataError(
                    f"The term {design.names[j]!r} is not a function of age, period or cohort alone, so the "
                    "fit does not split into three effects. If it is a covariate, give it a value as a "
                    "keyword; otherwise use slice() or to_frame()."
                )


def cleaned(contrasts: Floats) -> Floats:
    """Without the rounding left where terms cancel, so that what a design fixes at 0 is 0."""
    return np.where(np.abs(contrasts) < 1e-12, 0.0, contrasts)


def _covariate_values(data: ModelData, given: Mapping[str, Any]) -> dict[str, Any]:
    """The values given, and the lowest for each other covariate that varies within a cell."""
    frame = pd.DataFrame() if data.design is None else data.design.frame
    covariates = [name for name in frame.columns if name not in (*AXES, *data.columns.values())]
    for name, value in given.items():
        if name not in covariates:
            known = (
                f"Its covariates are {', '.join(map(repr, covariates))}." if covariates else "It has none."
            )
            raise DataError(f"{name}= is neither an argument here nor a covariate of this fit. {known}")
        if np.ndim(value):
            raise DataError(f"{name}= takes one value; got {value!r}.")
    varying = [name for name in covariates if frame[name].groupby(data.cell).nunique().max() > 1]
    return {name: frame[name].sort_values().iloc[0] for name in varying} | dict(given)
