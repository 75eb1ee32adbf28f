"""From model data and a specification to an estimate."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from apcreg._errors import DataError
from apcreg._typing import Floats
from apcreg.inference._data import ModelData
from apcreg.inference._points import Points, find_points
from apcreg.inference._prediction import normal_quantile
from apcreg.models.classical._columns import ClassicalColumns
from apcreg.models.classical._designs import SEQUENTIAL, SHAPES
from apcreg.models.classical._effects import Effects
from apcreg.models.classical._estimate import IdentifiedEstimate
from apcreg.models.classical._levels import find_levels
from apcreg.models.classical._regression import find_aliased, fit_rates, wls_counts
from apcreg.models.classical._terms import make_terms
from apcreg.solver._poisson import deviance

# A smaller misfit is rounding.
_EXACT = 1e-9


class Specification(NamedTuple):
    """The checked arguments of ``fit``. Without a design, the formula is the whole model."""

    design: str | None
    knots: dict[str, Any] | None = None
    method: str = "ml"
    scale: str | float | None = None


@dataclass(frozen=True, eq=False)
class ClassicalFit:
    """What the results, the views and the summaries all read."""

    spec: Specification
    columns: ClassicalColumns
    estimate: IdentifiedEstimate

    @property
    def data(self) -> ModelData:
        return self.columns.data

    @property
    def knots(self) -> dict[str, Floats]:
        return {term.axis: term.points.copy() for term in self.columns.terms if term.kind == "spline"}

    @cached_property
    def params(self) -> Floats:
        return self.estimate.params()

    def log_hazard(self, points: Points) -> Floats:
        rows = self.columns.rows(points)
        values = self.estimate.evaluate(rows)
        if self.spec.design == SEQUENTIAL and np.isnan(values).any():
            # Where the first stage expects no events the second has no data, and the rate stays 0.
            first_stage = np.arange(rows.shape[1]) < _first_stage_size(self.columns)
            values[
                np.isneginf(self.estimate.evaluate(sparse.csr_array(rows.multiply(first_stage))))
            ] = -np.inf
        return np.where((points.cell >= 0) & (values < np.inf), values, np.nan)

    @cached_property
    def row_log_hazard(self) -> Floats:
        return self.log_hazard(find_points(self.data, None, {}))

    @cached_property
    def mean(self) -> Floats:
        return self.data.mean(self.row_log_hazard)

    @property
    def n_at_zero(self) -> int:
        return int(np.sum(self.data.observed & (self.mean == 0)))

    @cached_property
    def scale(self) -> float:
        wanted = self.spec.scale
        df = int(self.data.observed.sum()) - self.estimate.rank
        if wanted is None:
            return max(1.0, self._misfit() / df) if self.spec.method == "wls" and df else 1.0
        if not isinstance(wanted, str):
            return wanted
        if not df or self._misfit() < _EXACT:
            raise DataError(
                f"scale={wanted!r} needs residuals, but the {self.describe()} reproduces the counts "
                "exactly. Give the scale as a number, or fit a smaller design."
            )
        return self._misfit() / df

    def _misfit(self) -> float:
        events, mean = (
            self.data.events[self.data.observed],
            (self.mean + self.data.background_events)[self.data.observed],
        )
        if self.spec.method == "wls":
            counts = wls_counts(events)
            return float(counts @ np.log(counts / mean) ** 2)
        if self.spec.scale == "X2":
            return float(np.sum((events - mean) ** 2 / np.where(mean > 0, mean, 1.0)))
        return deviance(events, mean)

    def effects(self, covariates: Mapping[str, Any]) -> Effects:
        return Effects(self.columns, self.estimate, covariates)

    def weights(self, weights: str | None) -> str:
        """Of the cells in a drift: the user's, or those that are customary for the kind of fit."""
        if weights is not None:
            return weights
        return "equal" if self.spec.knots is None else "exposure"

    def quantile(self, alpha: float) -> float:
        """The NCI tool rounds its quantile."""
        exact = normal_quantile(alpha)
        return 1.96 if self.spec.method == "wls" and alpha == 0.05 else exact

    def standard_errors(self, contrasts: Floats) -> Floats:
        return np.sqrt(self.scale * self.estimate.variances(contrasts))

    def describe(self) -> str:
        name = "formula" if self.spec.design is None else SHAPES[self.spec.design].title
        kind = "spline fit" if self.knots else "fit"
        return f"{name} {kind}{' by WLS' if self.spec.method == 'wls' else ''}"


def fit_specification(data: ModelData, spec: Specification) -> ClassicalFit:
    terms = []
    if spec.design is not None:
        terms = make_terms(spec.design, spec.knots, find_levels(data.grid), data.table.events)
    columns = ClassicalColumns(data, terms)
    matrix = columns.rows(find_points(data, None, {}))
    if spec.design != SEQUENTIAL:
        return ClassicalFit(spec, columns, fit_rates(matrix, data.likelihood, spec.method))
    return ClassicalFit(spec, columns, _in_two_stages(matrix, _first_stage_size(columns), data, spec.method))


def _first_stage_size(columns: ClassicalColumns) -> int:
    return len(columns.names) - sum(len(term.names) for term in columns.terms if term.axis == "period")


def _in_two_stages(
    matrix: sparse.csr_array, n_first: int, data: ModelData, method: str
) -> IdentifiedEstimate:
    """The first columns, then the others with the first stage's expected counts as exposure."""
    first = fit_rates(matrix[:, :n_first], data.likelihood, method)
    log_hazard = np.where(data.observed, first.evaluate(matrix[:, :n_first]), -np.inf)
    second = fit_rates(matrix[:, n_first:], data.likelihood.shifted(log_hazard), method)
    rows = np.flatnonzero(data.observed)
    return first.followed_by(second, int((~find_aliased(matrix[rows], data.events[rows])[0]).sum()))
