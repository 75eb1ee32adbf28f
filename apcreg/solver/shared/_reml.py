"""The variances of the deviations, which all units share, and a scale for each unit.

Coefficient k of unit g has the prior variance s_g v_j, where j is its component, and each count has the
variance mu (1 + a mu). The objective is the restricted likelihood of IRLS's working model, as in
``solver/mixed/_reml.py``, with an inverse gamma prior for each scale s_g. So the deviations have Student's
tails: one unlike unit neither loosens the others nor is pulled onto them. Each step does this:

1. Take one step of IRLS for all coefficients, at the present variances.
2. Sum each component's squares and effective df over the units.
3. Move the log variances by the average information, and set each scale to its squares over its df.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from apcreg._typing import Floats, Ints
from apcreg.solver._likelihood import Poisson
from apcreg.solver._newton import safe_share
from apcreg.solver.changes._change import LEVEL_PRECISION
from apcreg.solver.mixed._reml import MOST_STEPS, Guess
from apcreg.solver.shared._blocks import FamilyMean, WorkingPanel, run_pieces

# In -2 log likelihood, where 1 is a standard error of one variance.
_TOLERANCE = 0.1
_LONGEST_MOVE = 2.0
_SHORTENING = 0.6
# The scales have settled when their logs move by less than this on average.
_SETTLED = 0.03
# A family's coefficients have so many times the guessed variances, which leaves them as good as free.
_WIDE = 400.0
# The variance of a change's coefficient in the units that lack the change.
_ABSENT = 1e-8


@dataclass(frozen=True, eq=False)
class Panel:
    """Arrays are units x cells. The design has the components' columns, and then one for each change."""

    design: Floats
    component: Ints  # of each of the first columns
    changed_unit: Ints  # for each of the others, the one unit that has the change
    events: Floats
    expected: Floats  # without the deviations
    family: Ints
    guess: Guess  # the last is for the noise
    tail_df: float
    followed: Floats | float = 0.0  # the share by which the common hazard follows each cell's own counts


@dataclass(frozen=True, eq=False)
class DeviationFit:
    """Arrays have a row for each unit."""

    own: Floats  # u
    of_family: Floats  # m
    variances: Floats  # v, and then the noise a
    scales: Floats
    effective_df: Floats  # units x components, and then the noise
    converged: bool = False

    @classmethod
    def start(cls, panel: Panel, levels: Floats) -> DeviationFit:
        """The first column of the design is the level."""
        own = np.zeros((len(levels), panel.design.shape[1]))
        own[:, 0] = levels
        variances = panel.guess.variances.copy()
        variances[0] += levels.var()
        return cls(own, 0 * own, variances, np.ones(len(levels)), np.zeros((len(levels), len(variances))))

    @property
    def noise(self) -> float:
        return float(self.variances[-1])

    def with_columns(self, kept: Ints, n_new: int) -> DeviationFit:
        own, of_family = (np.pad(x[:, kept], [(0, 0), (0, n_new)]) for x in (self.own, self.of_family))
        return replace(self, own=own, of_family=of_family)


class _Solved(NamedTuple):
    """Of some units."""

    own: Floats
    squares: Floats  # units x components, and then the noise
    effective_df: Floats
    average_information: Floats


def working_panel(panel: Panel, fit: DeviationFit) -> WorkingPanel:
    log_ratio = (fit.own + fit.of_family) @ panel.design.T
    weights, residuals = Poisson(panel.events, panel.expected).working(log_ratio, fit.noise)
    has_change = np.arange(len(panel.family))[:, None] == panel.changed_unit
    of_changes = np.where(has_change, 1 / LEVEL_PRECISION, _ABSENT)
    variances = np.hstack([np.outer(fit.scales, fit.variances[panel.component]), of_changes])
    of_family = np.append(
        _WIDE * panel.guess.variances[panel.component], np.full(len(panel.changed_unit), 1 / LEVEL_PRECISION)
    )
    response = weights * log_ratio + residuals
    return WorkingPanel(panel.design, weights, response, variances, panel.family, of_family)


def fit_deviations(
    panel: Panel, fit: DeviationFit, n_jobs: int | None = 1, *, fixed_variances: bool = False
) -> DeviationFit:
    """From the start ``fit``, until neither the variances nor the coefficients could gain much."""
    guess = panel.guess
    last_move = np.zeros(len(fit.variances))
    step_length = np.ones(len(fit.variances))
    for _ in range(MOST_STEPS):
        fit, solved, moved = _irls_step(panel, fit, n_jobs)  # 1.

        pseudo_squares = guess.weight * guess.variances / fit.variances  # 2.
        observed = solved.squares.sum(axis=0) + pseudo_squares
        expected = solved.effective_df.sum(axis=0) + guess.weight

        curvature = solved.average_information + np.diag(pseudo_squares)  # 3.
        gain = (observed - expected) @ np.linalg.solve(curvature, observed - expected) / 2
        scales = _scales(panel, fit, solved)
        is_settled = gain < _TOLERANCE and np.abs(np.log(scales / fit.scales)).mean() < _SETTLED
        if moved < _TOLERANCE and (is_settled or fixed_variances):
            return replace(fit, converged=True)
        if fixed_variances:
            continue
        move = np.linalg.solve(curvature, observed * np.log(observed / expected))
        step_length = np.where(move * last_move < -(last_move**2) / 2, _SHORTENING * step_length, step_length)
        last_move = move
        factors = np.exp(step_length * np.clip(move, -_LONGEST_MOVE, _LONGEST_MOVE))
        fit = replace(fit, variances=fit.variances * factors, scales=scales)
    return replace(fit, converged=False)


def _scales(panel: Panel, fit: DeviationFit, solved: _Solved) -> Floats:
    """Their harmonic mean is held at 1, since a common factor belongs to the variances."""
    squares = fit.scales * solved.squares[:, :-1].sum(axis=1)
    scales = (panel.tail_df + squares) / (panel.tail_df + solved.effective_df[:, :-1].sum(axis=1))
    return scales * np.mean(1 / scales)


def _irls_step(panel: Panel, fit: DeviationFit, n_jobs: int | None) -> tuple[DeviationFit, _Solved, float]:
    """The new coefficients, their sums, and the gain of the step for an average unit."""
    working = working_panel(panel, fit)
    means = working.family_means(n_jobs)
    totals = np.zeros((panel.family.max() + 1, len(panel.design)))
    np.add.at(totals, panel.family, working.weights)
    per_weight = panel.followed / np.maximum(totals, np.finfo(float).tiny)
    tasks = []
    for units in working.pieces():
        family = panel.family[units]
        own_means = {number: means[number] for number in family.tolist()}
        followed = np.where(totals[family] > 0, per_weight[family], 0.0) * working.weights[units]
        tasks.append(_Piece(working.taken(units), own_means, followed, panel.component, fit.noise))
    *by_unit, information = zip(*run_pieces(_solve, tasks, n_jobs), strict=True)
    own, squares, effective_df = (np.vstack(parts) for parts in by_unit)
    solved = _Solved(own, squares, np.maximum(effective_df, 0.0), np.sum(information, axis=0))

    of_family = np.array([means[number].mean for number in panel.family.tolist()])
    change = (own + of_family - fit.own - fit.of_family) @ panel.design.T
    shares = np.array([[safe_share(*pair)] for pair in zip(panel.expected, change, strict=True)])
    stepped = replace(
        fit,
        own=fit.own + shares * (own - fit.own),
        of_family=fit.of_family + shares * (of_family - fit.of_family),
        effective_df=solved.effective_df,
    )
    return stepped, solved, float(np.vdot(working.weights, change**2) / len(own))


class _Piece(NamedTuple):
    panel: WorkingPanel
    means: dict[int, FamilyMean]
    followed: Floats  # the common hazard's leverage in each cell of each unit
    component: Ints
    noise: float


def _solve(piece: _Piece) -> _Solved:
    panel, noise = piece.panel, piece.noise
    design = panel.design
    n_components = piece.component.max() + 1
    members = np.zeros((n_components, design.shape[1]))
    members[piece.component, np.arange(len(piece.component))] = 1.0
    owns, squares, effective_df = [], [], []
    information = np.zeros((n_components + 1, n_components + 1))
    for unit, family in enumerate(panel.family.tolist()):
        block, weights, mean = panel.block(unit), panel.weights[unit], piece.means[family]
        whole = block.covariance @ (panel.weighted_response[unit] @ design) + block.following @ mean.mean
        own = whole - mean.mean
        residual = panel.weighted_response[unit] - weights * (design @ whole)
        owns.append(own)
        squares.append(np.append(members @ (own**2 * block.precision), noise * residual @ residual))

        moved = block.following @ mean.root.T - mean.root.T
        variances = np.diag(block.covariance) + np.einsum("ij,ij->i", moved, moved)
        white = design @ block.root.T
        left = (1 - weights * np.einsum("ij,ij->i", white, white)) * (1 - piece.followed[unit])
        effective_df.append(np.append(members @ (1 - variances * block.precision), noise * weights @ left))

        # Each component's part of the log ratio, under the marginal precision W - W B C B'W.
        parts = np.vstack([(members * own) @ design.T, noise * residual])
        taken = (parts * weights) @ white
        information += (parts * weights) @ parts.T - taken @ taken.T
    return _Solved(np.array(owns), np.array(squares), np.array(effective_df), information)
