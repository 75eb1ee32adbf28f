"""The changes in a table, and the fit that includes them.

The objective is the L0 penalty of the paper's adaptive ridge, on a background that is not flat:

    -2 log marginal likelihood(variances, changes) + the sum of the changes' costs.

The likelihood integrates over the background's components. The search starts without changes, and repeats
these steps until they lead to a set of changes that has passed step 2 whole:

1. Fit the variances by REML, with the changes so far.
2. Drop each change whose likelihood ratio does not pay its cost.
3. At these weights and variances, add changes and move, split and join the new ones.
4. If that alters nothing, try the best near miss that may have hidden itself in a variance.

Step 3 is left out where an earlier set of changes has come round again. After some rounds both 3 and 4 are,
so the search must end.
"""

from __future__ import annotations

from functools import cache, partial
from itertools import islice
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from apcreg._parallel import tick
from apcreg._typing import Floats
from apcreg.solver._likelihood import Likelihood
from apcreg.solver.changes._change import Change, Layout, Window
from apcreg.solver.changes._evidence import Background, Evidence, KnownWindows
from apcreg.solver.changes._moves import Moves
from apcreg.solver.changes._verdict import is_near_miss, verdict_on
from apcreg.solver.mixed._information import Information
from apcreg.solver.mixed._reml import MANY_ROWS, Guess, MixedFit, Shortcuts, fit_variances
from apcreg.solver.mixed._terms import Terms

MOST_CHANGES = 40
_MOST_ROUNDS = 8
# Of REML, in -2 log likelihood. A margin near 0 then errs by up to 2.
_TOLERANCE = 1.0
_TOLERANCE_OF_MANY_ROWS = 2.5
# A near miss falls short of its cost by at most this much.
_NEAR_MISS = 12.0
_NEAR_MISSES_TRIED = 3
# The scan only nominates, so it serves until the log variances have moved this much on average.
_ALIKE = 0.15


class Found(NamedTuple):
    changes: list[Change]
    fit: MixedFit
    margins: list[float]  # by which each pays its cost


def find_changes(
    terms: Terms, likelihood: Likelihood, guess: Guess, layout: Layout, start: Floats, shortcuts: Shortcuts
) -> Found:
    search = _ChangeSearch(terms, likelihood, guess, layout, shortcuts)
    changes: list[Change] = []
    variances = guess.variances
    while True:
        fit = search.refit(changes, start, variances)  # 1.
        revised, start = search.revise(changes, fit)  # 2. to 4.
        if frozenset(revised) in search.upheld:
            return search.upheld[frozenset(revised)]
        changes = revised
        variances = fit.variances


class _ChangeSearch:
    """What one round must know of those before it."""

    def __init__(
        self, terms: Terms, likelihood: Likelihood, guess: Guess, layout: Layout, shortcuts: Shortcuts
    ) -> None:
        self._shortcuts = shortcuts
        self._terms = terms
        self._likelihood = likelihood
        self._guess = guess
        self._layout = layout
        self._rounds: list[set[Change]] = []  # the changes that each round began with
        self._refused: set[Window] = set()  # never tried again
        self._sure: set[Change] = set()  # so far ahead of their rivals that they need not meet them again
        self._beat_rivals: dict[Change, tuple[set[Change], MixedFit]] = {}  # among which, and in which fit
        self._near_miss: set[Change] = set()  # the last one tried; if it fails, no other is
        self._is_adding = True
        self._margins: dict[Change, float] = {}  # at the last verdict on each
        self.upheld: dict[frozenset[Change], Found] = {}  # the rounds in which every change paid its cost
        self._scans = _KeptScans()
        # A round whose REML needed no new factor has the information of the round before.
        self._known_windows: WeakKeyDictionary[Information, KnownWindows] = WeakKeyDictionary()

    def refit(self, changes: list[Change], log_hazard: Floats, variances: Floats) -> MixedFit:
        self._rounds.append(set(changes))
        terms = self._terms.with_columns([self._layout.columns(change) for change in changes])
        tolerance = _TOLERANCE_OF_MANY_ROWS if len(log_hazard) > MANY_ROWS else _TOLERANCE
        return fit_variances(
            terms, self._likelihood, self._guess, log_hazard, variances, tolerance, self._shortcuts
        )

    def revise(self, changes: list[Change], fit: MixedFit) -> tuple[list[Change], Floats]:
        """The changes for the next round, and the log hazards from which to fit them."""
        tick()
        information = self._shortcuts.without_columns()
        known = self._known_windows.setdefault(information, {})
        background = Background.at(self._layout, information, self._likelihood, fit, known)
        evidence = self._confirmed(Evidence.of(background, changes), fit)  # 2.
        if len(evidence.changes) == len(changes):
            self.upheld[frozenset(changes)] = Found(changes, fit, [self._margins[own] for own in changes])

        if len(self._rounds) <= _MOST_ROUNDS and self._is_adding:
            confirmed = set(evidence.changes)
            has_come_round = confirmed in self._rounds[:-1]
            moves = cache(partial(self._scans.moves, background, self._refused, fit))
            if not has_come_round:
                evidence = self._improved(evidence, moves())  # 3.
            if set(evidence.changes) == confirmed and self._near_miss <= confirmed:
                evidence = self._with_near_miss(evidence, moves(), fit)  # 4.
            self._is_adding = not has_come_round or set(evidence.changes) != confirmed
        return evidence.changes, _safe_start(fit, evidence)

    def _confirmed(self, evidence: Evidence, fit: MixedFit) -> Evidence:
        """Drop the weakest change until each pays its cost."""
        doubted = evidence.changes
        while doubted:
            margins = {change: self._margin(evidence, change, fit) for change in doubted}
            doubted = sorted((change for change in doubted if margins[change] <= 0), key=margins.__getitem__)
            if doubted:
                weakest = doubted.pop(0)
                evidence = evidence.without([weakest])
                self._refused.add(weakest.window)
        return evidence

    def _margin(self, evidence: Evidence, change: Change, fit: MixedFit) -> float:
        meet_rivals = change not in self._sure and not self._has_beaten_rivals(change, evidence, fit)
        verdict = verdict_on(change, evidence, self._likelihood, fit, meet_rivals)
        if verdict.is_sure:
            self._sure.add(change)
        if verdict.beats_rivals:
            self._beat_rivals[change] = set(evidence.changes), fit
        self._margins[change] = verdict.margin
        return verdict.margin

    def _has_beaten_rivals(self, change: Change, evidence: Evidence, fit: MixedFit) -> bool:
        """At nearly these variances. Changes that have come since only leave its rivals less to explain."""
        if change not in self._beat_rivals:
            return False
        changes, earlier = self._beat_rivals[change]
        return changes <= set(evidence.changes) and _are_alike(fit, earlier)

    def _improved(self, evidence: Evidence, moves: Moves) -> Evidence:
        evidence = moves.add(evidence, MOST_CHANGES)
        settled = self._rounds[-2] if len(self._rounds) > 1 else set()
        recent = [change for change in evidence.changes if change not in settled]
        return moves.revise(evidence, recent, MOST_CHANGES)

    def _with_near_miss(self, evidence: Evidence, moves: Moves, fit: MixedFit) -> Evidence:
        if len(evidence.changes) >= MOST_CHANGES:
            return evidence
        self._near_miss = set()
        for window in islice(moves.nominees(evidence, None, -_NEAR_MISS), _NEAR_MISSES_TRIED):
            _, change = moves.best_in(evidence, [window])
            if change is None:
                continue
            larger = evidence.plus(change)
            if is_near_miss(larger, evidence, fit):
                self._near_miss = {change}
                return larger
        return evidence


class _KeptScans:
    """The costly part of the last scan, which serves again while the variances are nearly the same."""

    def __init__(self) -> None:
        self._fit: MixedFit | None = None
        self._information: dict[int, Floats] = {}

    def moves(self, background: Background, refused: set[Window], fit: MixedFit) -> Moves:
        if self._fit is None or not _are_alike(fit, self._fit):
            self._fit = fit
            self._information = {}
        moves = Moves(background, refused, self._information)
        self._information = {number: scan.information for number, scan in moves.scans.items()}
        return moves


def _are_alike(fit: MixedFit, other: MixedFit) -> bool:
    """Whether the variances that matter, those with many df, are nearly the same."""
    moved = np.abs(np.log(fit.variances / other.variances))
    return bool(np.average(moved, weights=fit.effective_df + 1) < _ALIKE)


def _safe_start(fit: MixedFit, evidence: Evidence) -> Floats:
    """The working model overshoots a large rise: a Newton step of x stands for log(1 + x)."""
    step = evidence.solution[1] - fit.log_hazard
    return fit.log_hazard + np.where(step > 0, np.log1p(np.abs(step)), step)
