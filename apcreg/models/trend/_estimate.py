"""Estimating a trend: its variances and its changes. All else follows from those."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from apcreg._parallel import one_thread, progress
from apcreg._typing import Floats
from apcreg.inference._columns import Columns
from apcreg.inference._data import ModelData
from apcreg.models.trend._problem import Problem
from apcreg.models.trend._specification import TrendSpecification
from apcreg.solver.changes._change import Change, Layout
from apcreg.solver.changes._search import find_changes
from apcreg.solver.mixed._reml import fit_variances
from apcreg.solver.mixed._terms import Fixed


class FoundChange(NamedTuple):
    """A change, the name of its block of coefficients, and their shapes in age. The first is the level."""

    block: str
    change: Change
    shapes: Floats

    def columns(self, layout: Layout, specification: TrendSpecification) -> Fixed:
        precision = np.append(specification.level_precision, np.ones(self.shapes.shape[1] - 1))
        return Fixed(self.block, layout.design(self.change, self.shapes), precision)


@dataclass(frozen=True, eq=False)
class TrendEstimate:
    """What a worker returns."""

    specification: TrendSpecification
    columns: Columns
    changes: list[FoundChange]
    searched: bool
    variances: Floats
    firm_variances: Floats  # where the search ended, and a forecast starts
    effective_df: Floats
    log_hazard: Floats  # where IRLS ended, at those of the model's rows that stand for a summed row
    converged: bool


def estimate_trend(
    specification: TrendSpecification, search: bool, data: ModelData, n_jobs: int | None = 1
) -> TrendEstimate:
    """One table takes one core, whatever ``n_jobs``."""
    with one_thread(), progress("Trend"):
        problem = Problem(data, Columns.of(data), specification)
        specification = problem.specification
        layout = problem.own_layout
        terms = problem.own_terms()
        firm = specification.firm_prior()
        changes: list[Change] = []
        start, variances = problem.start(), firm.variances
        if search:
            changes, fit = find_changes(terms, problem.likelihood, firm, layout, start)
            start, variances = fit.log_hazard, fit.variances
        found = [FoundChange(f"change {k}", own, layout.shapes(own)) for k, own in enumerate(changes)]
        terms = terms.with_columns([own.columns(layout, specification) for own in found])
        fit = fit_variances(terms, problem.likelihood, specification.loose_prior(), start, variances)
    log_hazard = np.zeros(len(data.cell))
    log_hazard[problem.example] = fit.log_hazard
    return TrendEstimate(
        specification=specification,
        columns=problem.columns,
        changes=found,
        searched=search,
        variances=fit.variances,
        firm_variances=variances,
        effective_df=fit.effective_df,
        log_hazard=log_hazard,
        converged=fit.converged,
    )
