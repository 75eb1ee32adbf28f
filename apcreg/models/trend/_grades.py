"""Which of the changes that were found are clear, and which only possible.

A change that just pays its cost comes and goes as the table gains or loses a few years or ages. One that is
clear seldom does: ``benchmarks/recurrence.py`` counts that, and would show better margins.
"""

from __future__ import annotations

from collections.abc import Sequence

from apcreg.lexis._grid import TOLERANCE
from apcreg.models.trend._departures import Departure, FoundChange
from apcreg.models.trend._problem import Problem
from apcreg.models.trend._windows import PERIODS
from apcreg.solver.changes._change import Change
from apcreg.solver.changes._evidence import Background, Evidence
from apcreg.solver.changes._verdict import verdict_on
from apcreg.solver.mixed._reml import MixedFit, solve_at

# In -2 log likelihood, beyond the change's cost.
_CLEAR_MARGIN = 7.5
# In a table's first years there is little trend before a change to set it against, so it needs far more.
_FIRST_YEARS = 5.0
_CLEAR_MARGIN_AT_THE_START = 50.0


def is_clear(change: Change, margin: float, problem: Problem) -> bool:
    if change.window.timeline == PERIODS:
        start = problem.change_grid.edges["period"][change.window.start]
        if start - problem.own_location.start.min() < _FIRST_YEARS - TOLERANCE:
            return bool(margin >= _CLEAR_MARGIN_AT_THE_START)
    return bool(margin >= _CLEAR_MARGIN)


def graded_afresh(departures: Sequence[Departure], problem: Problem, fit: MixedFit) -> dict[str, bool]:
    """Whether each block is clear, for a fit that was saved without grades, and so without known events."""
    found = {own.block: own.change for own in departures if isinstance(own, FoundChange)}
    information, _ = solve_at(problem.own_terms(), problem.likelihood, fit.log_hazard, fit.variances)
    background = Background.at(problem.own_layout, information, problem.likelihood, fit)
    evidence = Evidence.of(background, found.values())
    return {
        block: is_clear(change, verdict_on(change, evidence, problem.likelihood, fit, True).margin, problem)
        for block, change in found.items()
    }
