"""Estimating a trend: its variances and its changes. All else follows from those."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from apcreg._errors import check_flag
from apcreg._parallel import one_thread, progress
from apcreg._typing import Floats
from apcreg.inference._columns import Columns
from apcreg.inference._data import ModelData
from apcreg.models.trend import _defaults
from apcreg.models.trend._departures import Departure, FoundChange, KnownStep
from apcreg.models.trend._grades import is_clear
from apcreg.models.trend._known import KnownEvent, check_known
from apcreg.models.trend._placing import place
from apcreg.models.trend._problem import Problem
from apcreg.models.trend._specification import TrendSpecification
from apcreg.models.trend._survival import SURVIVAL, is_by_year_of_origin
from apcreg.solver.changes._search import find_changes
from apcreg.solver.mixed._reml import (
    MANY_ROWS,
    TOLERANCE,
    MixedFit,
    Shortcuts,
    fit_variances,
    solve_at,
    student_widening,
)
from apcreg.solver.mixed._terms import Terms

# Of REML, in -2 log likelihood. One more step would move all hazards by a chi-squared of about 1.
_TOLERANCE_OF_MANY_ROWS = 0.5


class TrendRequest(NamedTuple):
    """The arguments of a fit, checked."""

    specification: TrendSpecification
    search: bool
    known: tuple[KnownEvent, ...]
    pandemic: bool

    @classmethod
    def of(cls, changes: Any, known: Any, pandemic: Any) -> TrendRequest:
        search = check_flag("changes", changes)
        return cls(_defaults.SPECIFICATION, search, check_known(known), check_flag("pandemic", pandemic))

    def suited_to(self, data: ModelData) -> TrendRequest:
        """Episodes have a trend of their own. The pandemic's years are not years of origin."""
        if data.patients is None:
            return self
        return self._replace(
            specification=SURVIVAL, pandemic=self.pandemic and not is_by_year_of_origin(data)
        )


@dataclass(frozen=True, eq=False)
class TrendEstimate:
    """What a worker returns."""

    request: TrendRequest
    columns: Columns
    departures: list[Departure]  # the known ones first
    variances: Floats
    firm_variances: Floats  # where the search ended, and a forecast starts
    effective_df: Floats
    log_hazard: Floats  # where IRLS ended, at those of the model's rows that stand for a summed row
    converged: bool
    notes: list[str]  # on the known events
    doubts: list[str]


def estimate_trend(request: TrendRequest, data: ModelData, n_jobs: int | None = 1) -> TrendEstimate:
    """One table takes one core, whatever ``n_jobs``."""
    with one_thread(), progress("Trend"):
        problem = Problem(data, Columns.of(data), request.specification)
        placed = place(request.known, request.pandemic, problem, data.reference)
        specification = problem.specification_with(placed.departures)
        firm = specification.firm_prior()
        start, variances = problem.start(), firm.variances
        terms = problem.own_terms(placed.departures)
        shortcuts = Shortcuts(terms)
        found: list[FoundChange] = []
        if request.search:
            layout = replace(problem.own_layout, taken=placed.taken)
            changes, fit, margins = find_changes(terms, problem.likelihood, firm, layout, start, shortcuts)
            found = [
                FoundChange(f"change {number}", own, layout.shapes(own), is_clear(own, margin, problem))
                for number, (own, margin) in enumerate(zip(changes, margins, strict=True))
            ]
            start, variances = fit.log_hazard, fit.variances
        departures: list[Departure] = [*placed.departures, *found]
        terms = problem.own_terms(departures)
        # A declared step is listed however small, so its limits must reckon with wobbles that do not show.
        has_step = any(isinstance(own, KnownStep) for own in departures)
        prior = firm if has_step else specification.loose_prior()
        tolerance = _TOLERANCE_OF_MANY_ROWS if len(start) > MANY_ROWS else TOLERANCE
        fit = fit_variances(terms, problem.likelihood, prior, start, variances, tolerance, shortcuts)
        if has_step:
            departures = _with_widened_steps(departures, terms, problem, fit)
    log_hazard = np.zeros(len(data.cell))
    log_hazard[problem.example] = fit.log_hazard
    return TrendEstimate(
        request=request,
        columns=problem.columns,
        departures=departures,
        variances=fit.variances,
        firm_variances=variances,
        effective_df=fit.effective_df,
        log_hazard=log_hazard,
        converged=fit.converged,
        notes=placed.notes,
        doubts=placed.doubts,
    )


def _with_widened_steps(
    departures: list[Departure], terms: Terms, problem: Problem, fit: MixedFit
) -> list[Departure]:
    """So that the 95% limits of each declared step are Student's, and not the normal ones."""
    information, _ = solve_at(terms, problem.likelihood, fit.log_hazard, fit.variances)

    def widened(step: KnownStep) -> KnownStep:
        picks = np.zeros(terms.size)
        picks[terms.blocks[step.block]] = 1.0
        return replace(step, widening=student_widening(fit, information, picks, alpha=0.05))

    return [widened(own) if isinstance(own, KnownStep) else own for own in departures]
