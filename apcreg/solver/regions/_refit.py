"""The unpenalized fit of a partition: a level for each region, beside the covariates.

Without covariates the level is log(O / R) of the region, the last step of the paper's Algorithm 2. With them
it is that too, once x' beta is moved into the exposure. So the levels are profiled out, however many there
are, and Newton's method solves for beta alone.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import linalg

from apcreg._typing import Floats, Ints, Mask
from apcreg.solver._covariance import JITTER
from apcreg.solver._estimate import Estimate, Unidentified, spread
from apcreg.solver._identify import aliased_columns, identify
from apcreg.solver._newton import newton
from apcreg.solver._rows import Rows

# Damped steps raise a log rate by 1.5 each, so these cover any rate that a float can hold.
_MOST_STEPS = 200


def refit(rows: Rows, label: Ints, start: Floats | None = None) -> Estimate:
    """A region without events gets the level minus infinity, and one without exposure NaN."""
    rows = rows.merged(label)
    label = label.astype(np.int32)
    if not rows.width:
        levels = rows.likelihood.best_log_hazards()
        return Estimate(label, levels, np.zeros(0), np.zeros(0, dtype=bool), None, rows.n)

    has_exposure = rows.exposure > 0
    has_events = rows.by_node(rows.events) > 0
    found = identify(rows.events, has_exposure & has_events[rows.node], partial(_aliasing, rows), rows.linear)
    working = rows.restricted(found.usable, found.kept)
    beta, converged = _coefficients(working, None if start is None else start[found.kept])
    levels = working.offset_by(beta).likelihood.best_log_hazards()
    levels[~has_events & (rows.by_node(rows.exposure) > 0)] = -np.inf

    # An infinite coefficient counts as a parameter, and an aliased one does not.
    counted = found.kept if np.array_equal(found.usable, has_exposure) else _aliasing(rows, has_exposure)[0]
    unidentified = Unidentified.of(rows.n, found.separating, found.directions)
    edf = rows.n + int(counted.sum())
    return Estimate(label, levels, spread(beta, found.kept), found.kept, unidentified, edf, converged)


class _WithinRegions(NamedTuple):
    """The design about its weighted mean in each region."""

    gram: Floats
    means: Floats
    norms: Floats  # the squared lengths of the columns themselves

    @classmethod
    def of(cls, rows: Rows, weights: Floats) -> "_WithinRegions":
        sums = rows.node_sums(weights)
        total = rows.by_node(weights)
        means = sums / np.where(total > 0, total, 1.0)[:, None]
        gram = rows.gram(weights)
        return cls(gram - sums.T @ means, means, gram.diagonal())

    def with_levels(self, beta: Floats) -> Floats:
        """A move of the coefficients, after the move of the levels that makes up for it."""
        return np.concatenate([-self.means @ beta, beta])


def _aliasing(rows: Rows, used: Mask) -> tuple[Mask, Floats]:
    """The columns that the regions and earlier columns do not span, and the directions of the others."""
    within = _WithinRegions.of(rows, used.astype(float))
    kept, directions = aliased_columns(within.gram, within.norms)
    return kept, within.with_levels(directions)


class _Profile:
    """The rows with each level at its best for the given beta, whatever theta says of the levels."""

    def __init__(self, rows: Rows) -> None:
        self._rows = rows
        self.likelihood = rows.likelihood
        self.exposure = rows.exposure

    def linear(self, theta: Floats) -> Floats:
        return self._rows.linear(theta) * (self.exposure > 0)

    def _log_hazard(self, theta: Floats) -> Floats:
        rows = self._rows
        log_ratio = rows.linear(np.append(np.zeros(rows.n), theta[rows.n :]))
        log_ratio[self.exposure == 0] = -np.inf
        log_ratio -= log_ratio.max()
        levels = rows.likelihood.shifted(log_ratio).summed(rows.node, rows.n).best_log_hazards()
        levels[~np.isfinite(levels)] = -np.inf
        return levels[rows.node] + log_ratio

    def working(self, theta: Floats) -> tuple[Floats, Floats]:
        return self._rows.likelihood.working(self._log_hazard(theta))

    def deviance(self, theta: Floats) -> float:
        return self._rows.likelihood.deviance(self._log_hazard(theta))

    def solve(self, theta: Floats, weights: Floats, residuals: Floats) -> Floats:
        within = _WithinRegions.of(self._rows, weights)
        factor = linalg.cho_factor(within.gram + np.diag(JITTER * within.norms))
        score = self._rows.sums(residuals)[self._rows.n :]
        return within.with_levels(linalg.cho_solve(factor, score))


def _coefficients(rows: Rows, start: Floats | None) -> tuple[Floats, bool]:
    if not rows.width:
        return np.zeros(0), True
    profile = _Profile(rows)
    theta: Floats = np.zeros(rows.n + rows.width)
    if start is not None:
        # The coefficients of another partition can be far worse than none.
        theta = min(np.append(np.zeros(rows.n), start), theta, key=profile.deviance)
    theta, converged = newton(profile, theta, profile.solve, _MOST_STEPS)
    return theta[rows.n :], converged
