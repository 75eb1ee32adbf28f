"""What the data say for a set of changes, once the background has taken what it can.

IRLS replaces the counts by a normal working response z with weights W. With the background Z integrated out,
z has the precision Q = W - W Z inv(H) Z'W. Changes with the columns C and the prior precision P then have the
information M = C'QC + P and the score b = C'Qz, and lower -2 log likelihood by b' inv(M) b.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from apcreg._typing import Floats, Ints
from apcreg.solver._likelihood import Likelihood
from apcreg.solver.changes._ages import Scores
from apcreg.solver.changes._change import Change, Layout, Window
from apcreg.solver.mixed._information import Information
from apcreg.solver.mixed._reml import MixedFit
from apcreg.solver.mixed._terms import scaled_entries

# The rows of each age in a window, and their scores.
KnownWindows = dict[Window, tuple[sparse.csr_array, Scores]]


class Background:
    """The working model without any change."""

    def __init__(
        self,
        layout: Layout,
        information: Information,
        weighted_response: Floats,
        known: KnownWindows | None = None,
    ) -> None:
        """``known`` may hold windows of another response, and gains those of this one."""
        self.layout = layout
        self.information = information
        self.weights = information.weights
        terms = information.terms
        self.theta = information.solve(terms.sums(weighted_response)[None])[0]
        self.log_hazard = terms.times(self.theta[None])[0]
        self.residual = weighted_response - self.weights * self.log_hazard  # Qz
        self._known = {} if known is None else known

    @classmethod
    def at(
        cls,
        layout: Layout,
        information: Information,
        likelihood: Likelihood,
        fit: MixedFit,
        known: KnownWindows | None = None,
    ) -> Background:
        """``information`` has the weights and variances of ``fit``, but none of its changes."""
        _, residuals = likelihood.working(fit.log_hazard, fit.noise)
        return cls(layout, information, information.weights * fit.log_hazard + residuals, known)

    def by_age(self, window: Window) -> tuple[sparse.csr_array, Scores]:
        """The rows of each age in the window, and their scores."""
        if window not in self._known:
            rows = np.flatnonzero(self.layout.in_window(window))
            ages = members(self.layout.age[rows], rows, self.layout.n_ages, len(self.weights))
            self._known[window] = (ages, self.scores(ages))
        ages, scores = self._known[window]
        return ages, scores._replace(score=(ages @ self.residual)[None])

    def scores(self, features: sparse.csr_array) -> Scores:
        """F'Qz and F'QF of features that share no row."""
        weighted = scaled_entries(features, self.weights)
        squares = weighted.multiply(features) @ np.ones(len(self.weights))
        exposed = squares > 0
        information = np.diag(squares)
        information[np.ix_(exposed, exposed)] -= self.information.whiten_sums(weighted[exposed]).products()
        return Scores((features @ self.residual)[None], information[None], exposed[None])


@dataclass(frozen=True, eq=False)
class ChangeColumns:
    """The columns C of one change, and how the background responds to them."""

    change: Change
    design: sparse.csr_array  # C'
    precision: Floats
    imitation: Floats  # the background's coefficients that come nearest to each column
    remainder: Floats  # rows x columns: what those leave of them
    weighted_remainder: Floats  # QC
    score: Floats

    @classmethod
    def of(cls, background: Background, changes: Collection[Change]) -> list[ChangeColumns]:
        """One solve for all takes hardly longer than for one."""
        blocks = [background.layout.columns(change) for change in changes]
        designs = [sparse.csr_array(block.design.T) for block in blocks]
        information, weights = background.information, background.weights
        weighted = scaled_entries(sparse.csr_array(sparse.vstack(designs)), weights)
        imitations = information.colour(information.whiten_sums(weighted).rows)
        imitations_of = np.split(
            imitations, np.cumsum([len(block.precision) for block in blocks[:-1]], dtype=int)
        )
        found = []
        for change, block, design, imitation in zip(changes, blocks, designs, imitations_of, strict=True):
            remainder = np.ascontiguousarray((design.toarray() - information.terms.times(imitation)).T)
            score = design @ background.residual
            found.append(
                cls(
                    change, design, block.precision, imitation, remainder, weights[:, None] * remainder, score
                )
            )
        return found


@dataclass(frozen=True, eq=False)
class Evidence:
    """A set of changes, fitted together. ``plus`` and ``without`` give others without factoring H anew."""

    background: Background
    columns: tuple[ChangeColumns, ...]
    information: Floats  # M

    @classmethod
    def of(cls, background: Background, changes: Collection[Change]) -> Evidence:
        evidence = cls(background, (), np.zeros((0, 0)))
        for columns in ChangeColumns.of(background, changes) if changes else []:
            evidence = evidence._with(columns)
        return evidence

    @property
    def changes(self) -> list[Change]:
        return [columns.change for columns in self.columns]

    def plus(self, change: Change) -> Evidence:
        return self._with(*ChangeColumns.of(self.background, [change]))

    def _with(self, new: ChangeColumns) -> Evidence:
        columns = (*self.columns, new)
        cross = np.vstack([each.design @ new.weighted_remainder for each in columns])
        old = len(self.information)
        information = np.pad(self.information, (0, len(new.precision)))
        information[:, old:] = cross
        information[old:, :] = cross.T
        information[old:, old:] += np.diag(new.precision)
        return Evidence(self.background, columns, information)

    def without(self, changes: Collection[Change]) -> Evidence:
        kept = np.array([change not in changes for change in self.changes], dtype=bool)
        inside = np.repeat(kept, np.diff(self.edges))
        columns = tuple(each for each in self.columns if each.change not in changes)
        return Evidence(self.background, columns, self.information[np.ix_(inside, inside)])

    @cached_property
    def edges(self) -> Ints:
        """Where each change's coefficients begin, and where the last end."""
        return np.cumsum([0, *(len(columns.precision) for columns in self.columns)])

    @cached_property
    def _root(self) -> Floats:
        """R with R'R = inv(M)."""
        if not self.columns:
            return self.information
        lower = linalg.cholesky(self.information, lower=True, check_finite=False)
        return linalg.lapack.dtrtri(lower, lower=1)[0]

    @cached_property
    def _white_score(self) -> Floats:
        return self._root @ np.concatenate([np.zeros(0), *(columns.score for columns in self.columns)])

    @cached_property
    def coefficients(self) -> list[Floats]:
        """Of each change."""
        return list(np.split(self._root.T @ self._white_score, self.edges[1:])[:-1])

    @cached_property
    def charge(self) -> float:
        """The costs of naming the changes, and the log determinant that integrates their profiles out."""
        levels = self.edges[:-1]
        of_all = -2 * np.log(np.diag(self._root)).sum()
        of_levels = np.linalg.slogdet(self.information[np.ix_(levels, levels)])[1]
        return float(of_all - of_levels + sum(map(self.background.layout.cost, self.changes)))

    @cached_property
    def value(self) -> float:
        """The fall in -2 log likelihood less the charge. The search maximizes it."""
        return float(self._white_score @ self._white_score) - self.charge

    def gain_over(self, smaller: Evidence) -> tuple[float, float]:
        """The fall in -2 log likelihood from the changes that ``smaller`` lacks, and their charge."""
        charge = self.charge - smaller.charge
        return self.value - smaller.value + charge, charge

    def given(self, scores: Scores, cross: list[Floats]) -> Scores:
        """The scores of features F given these changes. ``cross`` holds F'QC of each change."""
        if not self.columns:
            return scores
        joined = np.concatenate(cross, axis=2)
        white = (joined.reshape(-1, joined.shape[2]) @ self._root.T).reshape(joined.shape)
        score = scores.score - white @ self._white_score
        return Scores(score, scores.information - white @ white.transpose(0, 2, 1), scores.exposed)

    def by_age(self, window: Window) -> Scores:
        return self.of_features(*self.background.by_age(window))

    def of_features(self, features: sparse.csr_array, scores: Scores) -> Scores:
        return self.given(scores, [(features @ columns.weighted_remainder)[None] for columns in self.columns])

    @cached_property
    def solution(self) -> tuple[Floats, Floats]:
        """The background's coefficients, and the log hazard with the changes."""
        theta = self.background.theta.copy()
        log_hazard = self.background.log_hazard.copy()
        for columns, coefficients in zip(self.columns, self.coefficients, strict=True):
            theta -= coefficients @ columns.imitation
            log_hazard += columns.remainder @ coefficients
        return theta, log_hazard


def members(group: Ints, rows: Ints, n_groups: int, n_rows: int) -> sparse.csr_array:
    """Groups x rows, with a 1 where the row is in the group."""
    return sparse.csr_array((np.ones(len(rows)), (group, rows)), shape=(n_groups, n_rows))
