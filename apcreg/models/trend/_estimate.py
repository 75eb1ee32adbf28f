"""Estimating a trend: its variances and its changes. All else follows from those."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from apcreg._parallel import one_thread, progress
from apcreg._typing import Floats
from apcreg.inference._columns import Columns
from apcreg.inference._data import ModelData
from apcreg.models.trend._components import firm_prior, loose_prior
from apcreg.models.trend._problem import Problem
from apcreg.solver.changes._change import Change, Window
from apcreg.solver.changes._search import find_changes
from apcreg.solver.mixed._reml import fit_variances


@dataclass(frozen=True, eq=False)
class TrendEstimate:
    """What a worker returns and a file holds."""

    columns: Columns
    changes: list[Change]
    searched: bool
    variances: Floats
    firm_variances: Floats  # where the search ended, and a forecast starts
    effective_df: Floats
    log_hazard: Floats  # where IRLS ended, at those of the model's rows that stand for a summed row
    converged: bool

    def to_state(self) -> dict[str, Any]:
        return {
            "columns": [self.columns.positions, self.columns.names, self.columns.centre],
            "changes": [[*change.window, change.low, change.high, change.spread] for change in self.changes],
            "searched": self.searched,
            "variances": self.variances,
            "firm_variances": self.firm_variances,
            "effective_df": self.effective_df,
            "log_hazard": self.log_hazard,
            "converged": self.converged,
        }

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> TrendEstimate:
        return cls(
            columns=Columns(*state["columns"]),
            changes=[Change(Window(*numbers[:3]), *numbers[3:]) for numbers in state["changes"]],
            searched=state["searched"],
            variances=state["variances"],
            firm_variances=state["firm_variances"],
            effective_df=state["effective_df"],
            log_hazard=state["log_hazard"],
            converged=state["converged"],
        )


def estimate_trend(search: bool, data: ModelData, n_jobs: int | None = 1) -> TrendEstimate:
    """One table takes one core, whatever ``n_jobs``."""
    with one_thread(), progress("Trend"):
        problem = Problem(data, Columns.of(data))
        firm = firm_prior(problem.names)
        changes: list[Change] = []
        start, variances = problem.start(), firm.variances
        if search:
            changes, fit = find_changes(problem.own_terms(), problem.counts, firm, problem.own_layout, start)
            start, variances = fit.log_hazard, fit.variances
        fit = fit_variances(
            problem.own_terms(changes), problem.counts, loose_prior(problem.names), start, variances
        )
    log_hazard = np.zeros(len(data.cell))
    log_hazard[problem.example] = fit.log_hazard
    return TrendEstimate(
        columns=problem.columns,
        changes=changes,
        searched=search,
        variances=fit.variances,
        firm_variances=variances,
        effective_df=fit.effective_df,
        log_hazard=log_hazard,
        converged=fit.converged,
    )
