"""Regression on columns that are few enough for a dense Hessian."""

from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

from apcreg._typing import Floats
from apcreg.solver._likelihood import Likelihood
from apcreg.solver._newton import TOLERANCE, newton

# With shrinkage the columns may be aliased. This share of the diagonal then keeps rounding from mattering.
_JITTER = 1e-12


def weighted_gram(design: Any, weights: Floats) -> Floats:
    """X'WX, for a dense or sparse X."""
    if sparse.issparse(design):
        return (design.T @ design.multiply(weights[:, None])).toarray()
    return (design.T * weights) @ design


class Regression(NamedTuple):
    """The log hazards are ``design @ theta``, and the penalty is ``shrinkage * |theta|^2 / 2``."""

    design: Any
    likelihood: Likelihood
    shrinkage: float = 0.0

    @property
    def exposure(self) -> Floats:
        return self.likelihood.exposure

    def linear(self, theta: Floats) -> Floats:
        return self.design @ theta

    def working(self, theta: Floats) -> tuple[Floats, Floats]:
        return self.likelihood.working(self.linear(theta))

    def factor(self, weights: Floats) -> Floats:
        """The lower Cholesky factor of the Hessian."""
        gram = weighted_gram(self.design, weights)
        if self.shrinkage:
            gram = gram + np.diag(self.shrinkage + _JITTER * gram.diagonal())
        return linalg.cholesky(gram, lower=True)

    def solve(self, theta: Floats, weights: Floats, residuals: Floats) -> Floats:
        score = self.design.T @ residuals - self.shrinkage * theta
        return linalg.cho_solve((self.factor(weights), True), score)

    def least_squares(self, log_hazard: Floats, weights: Floats) -> Floats:
        """The theta that comes nearest to some log hazards."""
        return self.solve(np.zeros(self.design.shape[1]), weights, weights * log_hazard)

    def fit(self, start: Floats, maxiter: int, tolerance: float = TOLERANCE) -> tuple[Floats, bool]:
        """The best theta, and whether ``maxiter`` steps reached it."""
        return newton(self, start, self.solve, maxiter, tolerance)
