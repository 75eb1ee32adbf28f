"""The changes in a table, and the fit that includes them.

The objective is the L0 penalty of the paper's adaptive ridge, on a background that is not flat:

    -2 log marginal likelihood(variances, changes) + the sum of the changes' costs.

The likelihood integrates over the background's components. The steps are:

1. Fit the variances by REML, with the changes so far.
2. Drop each change whose likelihood ratio does not pay its cost.
3. At these weights and variances, add changes and move, split and join the new ones.
4. If that alters nothing, try the best near miss that may have hidden itself in a variance.
5. Repeat until the set of changes comes round again.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from apcreg._parallel import tick
from apcreg._typing import Floats
from apcreg.solver.changes._change import Change, Layout, Window
from apcreg.solver.changes._evidence import Background, Evidence
from apcreg.solver.changes._moves import Moves
from apcreg.solver.changes._rivals import Rivals
from apcreg.solver.mixed._information import Information, Prior
from apcreg.solver.mixed._reml import Counts, Guess, MixedFit, fit_variances
from apcreg.solver.mixed._terms import Terms

MOST_CHANGES = 40
_MOST_ROUNDS = 8
# During the search REML ends when it could gain less than this in -2 log likelihood.
_TOLERANCE = 1.0
# A near miss falls short of its cost by at most this much.
_NEAR_MISS = 12.0
_NEAR_MISSES_TRIED = 3
# The scan only nominates, so it serves until the log variances have moved this much on average.
_ALIKE = 0.15
_WIDE_MARGIN = 3.0
# The variance that a change hides in is one of several, so it is known far less well than their sum.
_SHARE_OF_DF = 1 / 3


class Found(NamedTuple):
    changes: list[Change]
    fit: MixedFit


def find_changes(terms: Terms, counts: Counts, guess: Guess, layout: Layout, start: Floats) -> Found:
    def refit(changes: list[Change], log_hazard: Floats, variances: Floats) -> MixedFit:
        columns = [layout.columns(change) for change in changes]
        return fit_variances(terms.with_columns(columns), counts, guess, log_hazard, variances, _TOLERANCE)

    changes: list[Change] = []
    earlier: list[set[Change]] = [set()]
    refused: set[Window] = set()
    fit = refit(changes, start, guess.variances)
    moves: Moves | None
    scanned: dict[int, Floats] = {}
    fit_scanned = fit
    sure: set[Change] = set()
    searching = True
    tried: set[Change] = set()
    while True:
        tick()
        # Step 2.
        background = _background(terms, counts, layout, fit)
        evidence = _confirmed(Evidence.of(background, changes), counts, fit, sure)
        refused.update(change.window for change in changes if change not in evidence.changes)
        searching = searching and set(evidence.changes) not in earlier[:-1] and len(earlier) <= _MOST_ROUNDS

        if searching:
            # Step 3.
            if not _are_alike(fit, fit_scanned):
                scanned = {}
                fit_scanned = fit
            moves = Moves(background, refused, scanned)
            scanned = {number: scan.information for number, scan in moves.scans.items()}
            before = set(evidence.changes)
            evidence = moves.add(evidence, MOST_CHANGES)
            settled = earlier[-2] if len(earlier) > 1 else set()
            evidence = moves.revise(evidence, [c for c in evidence.changes if c not in settled], MOST_CHANGES)
            # Step 4.
            if set(evidence.changes) == before and len(before) < MOST_CHANGES and not (tried - before):
                evidence = _with_near_miss(evidence, moves, fit)
                tried = set(evidence.changes) - before

        # Step 5.
        if set(evidence.changes) == set(changes):
            break
        changes = evidence.changes
        earlier.append(set(changes))
        start = _safe_start(fit, evidence)
        # These hold a factor as large as the one that the refit makes.
        moves = None
        del background, evidence
        # Step 1.
        fit = refit(changes, start, fit.variances)

    return Found(changes, fit)


def _are_alike(fit: MixedFit, other: MixedFit) -> bool:
    """Whether the variances that matter, those with many df, are nearly the same."""
    moved = np.abs(np.log(fit.variances / other.variances))
    return bool(np.average(moved, weights=fit.effective_df + 1) < _ALIKE)


def _background(terms: Terms, counts: Counts, layout: Layout, fit: MixedFit) -> Background:
    weights, weighted_response = counts.working(fit.log_hazard, fit.noise)
    return Background(layout, Information(Prior(terms, fit.variances[:-1]), weights), weighted_response)


def _safe_start(fit: MixedFit, evidence: Evidence) -> Floats:
    """The working model overshoots a large rise: a Newton step of x stands for log(1 + x)."""
    step = evidence.solution[1] - fit.log_hazard
    return fit.log_hazard + np.where(step > 0, np.log1p(np.abs(step)), step)


def _confirmed(evidence: Evidence, counts: Counts, fit: MixedFit, sure: set[Change]) -> Evidence:
    """Drop the weakest change until each pays its cost by the likelihood itself.

    The working model is too generous to a rise in a few events. And the variances were fitted with the change
    in place, so its statistic x is a squared t, whose likelihood ratio is (df + 1) log(1 + x / df).

    A change that passes by a wide margin joins those that are ``sure``, which need not meet their rivals
    again.
    """
    doubted = evidence.changes
    while doubted:
        margins = {change: _margin(evidence, change, counts, fit, sure) for change in doubted}
        doubted = sorted((change for change in doubted if margins[change] <= 0), key=margins.__getitem__)
        evidence = evidence.without(doubted[:1])
        doubted = doubted[1:]
    return evidence


def _margin(evidence: Evidence, change: Change, counts: Counts, fit: MixedFit, sure: set[Change]) -> float:
    rivals = Rivals(evidence, change)
    if not rivals.is_clear():
        return -np.inf
    others = evidence.without([change])
    statistic = _penalized_deviance(others, counts, fit.noise) - _penalized_deviance(
        evidence, counts, fit.noise
    )
    statistic = max(statistic, 0.0)
    df = _degrees_of_freedom(evidence, others, fit)
    ratio = (df + 1) * np.log1p(statistic / df)
    if change not in sure:
        left = statistic * rivals.share_left(wobble=True)
        cost = float(evidence.background.layout.window_cost(*change.window))
        if left <= cost:
            ratio = min(ratio, left)
        elif left > _WIDE_MARGIN * cost:
            sure.add(change)
    return float(ratio - (evidence.charge - others.charge))


def _with_near_miss(evidence: Evidence, moves: Moves, fit: MixedFit) -> Evidence:
    """A shock inflates the variance of the year-to-year noise, and then looks like that noise.

    With the variance fitted without the change, a statistic x has the likelihood ratio -df log(1 - x / df).
    """
    for window in moves.nominees(evidence, lambda window: True, -_NEAR_MISS)[:_NEAR_MISSES_TRIED]:
        _, change = moves.best_in(evidence, [window])
        if change is None:
            continue
        larger = evidence.plus(change)
        charge = larger.charge - evidence.charge
        statistic = larger.value - evidence.value + charge
        df = _SHARE_OF_DF * _degrees_of_freedom(larger, evidence, fit)
        if statistic > -df * np.expm1(-charge / df) and Rivals(larger, change).is_clear():
            return larger
    return evidence


def _penalized_deviance(evidence: Evidence, counts: Counts, noise: float) -> float:
    theta, log_hazard = evidence.solution
    penalty = theta @ evidence.background.information.prior.times(theta)
    for columns, coefficients in zip(evidence.columns, evidence.coefficients, strict=True):
        penalty += columns.precision @ coefficients**2
    return float(penalty - 2 * counts.log_likelihood(log_hazard, noise))


def _degrees_of_freedom(larger: Evidence, smaller: Evidence, fit: MixedFit) -> float:
    """Satterthwaite's (1946) df for the variance of the change that only ``larger`` has.

    Each component gives a share of that variance, and REML knows each component's own only so well.
    """
    background = larger.background
    theta = larger.solution[0] - smaller.solution[0]
    step = larger.solution[1] - smaller.solution[1]
    residual = background.weights * step
    parts = np.append(background.information.prior.sums_of_squares(theta), fit.noise * residual @ residual)
    total = parts[:-1].sum() + residual @ step
    shares = parts / max(total, np.finfo(float).tiny)
    return float(2 / max(float(shares @ fit.log_variance_covariance @ shares), 1e-9))
