"""Newton's method for a penalized likelihood, which is iteratively reweighted least squares (IRLS).

With O events in the exposure R and the log rates Z theta, the expected events are mu = R exp(Z theta). The
objective is the paper's Equation (3),

    l(theta) + theta' P theta / 2,    where    l(theta) = sum(mu - O log mu)    is its Equation (1).

Its Algorithm 1 repeats, until no log rate moves:

1. Form the working model: the weights W = diag(mu) and the residuals r = O - mu. Another ``Likelihood`` has
   its own, and the method is then Fisher scoring.
2. Solve it: step = inv(Z'WZ + P) (Z'r - P theta). That is -inv(I) U, for the Hessian I and the gradient U.
3. Move by that step, shortened so that the objective is sure to fall.

Step 2 is the caller's, who knows the penalty and how to factor it. Every fit of a surface runs through here.

Goepp, Thalabard, Nuel and Bouaziz, Regularized Bidimensional Estimation of the Hazard Rate ("the paper").
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from apcreg._parallel import tick
from apcreg._typing import Floats
from apcreg.solver._likelihood import Likelihood, Poisson

# The stopping rule, on the largest change of a log rate.
TOLERANCE = 1e-7
# exp(x) - 1 - x <= x^2 up to 1.79, so a Newton step that raises no log rate by more than this descends.
_SAFE_RISE = 1.5

# A step that goes twice as far as the minimum gains nothing.
_OVERSHOOT = 1.25

Working = tuple[Floats, Floats]
# From theta, the weights and the residuals to the step.
Solve = Callable[[Floats, Floats, Floats], Floats]


class LinearModel(Protocol):
    """Rows whose log rates are linear in theta."""

    @property
    def likelihood(self) -> Likelihood: ...

    def linear(self, theta: Floats) -> Floats:
        """Z theta."""

    def working(self, theta: Floats) -> tuple[Floats, Floats]:
        """The likelihood's weights and residuals."""


def newton(
    model: LinearModel, theta: Floats, solve: Solve, maxiter: int, tolerance: float = TOLERANCE
) -> tuple[Floats, bool]:
    """The minimum from the start ``theta``, and whether ``maxiter`` steps reached it."""
    for _ in range(maxiter):
        theta, largest_change = newton_step(model, theta, solve)
        if largest_change < tolerance:
            return theta, True
    return theta, False


def newton_step(model: LinearModel, theta: Floats, solve: Solve) -> tuple[Floats, float]:
    """The next theta, and the largest change of a log rate that the full step would make."""
    tick()
    weights, residuals = model.working(theta)  # 1.
    step = solve(theta, weights, residuals)  # 2.
    change = model.linear(step)
    share = step_share(
        model.likelihood, change, (weights, residuals), lambda x: model.working(theta + x * step)
    )
    return theta + share * step, float(np.abs(change).max())  # 3.


def step_share(
    likelihood: Likelihood, change: Floats, working: Working, working_at: Callable[[float], Working]
) -> float:
    """The share of a step to take. ``working_at`` gives the weights and residuals after any share.

    Only for Poisson counts are the weights the curvature. Others can understate it, so the step is held to
    the curvature that the residuals show along it.
    """
    if isinstance(likelihood, Poisson):
        return safe_share(likelihood.exposure, change)
    share = safe_share(likelihood.exposure, np.abs(change))
    weights, residuals = working
    assumed = float(weights @ change**2)
    met = float((residuals - working_at(share)[1]) @ change)
    return share * assumed / met if met > _OVERSHOOT * assumed > 0 else share


def safe_share(exposure: Floats, change: Floats) -> float:
    """The share of a Newton step that is sure to descend, given its change of each row's log rate."""
    if change.max() <= _SAFE_RISE:
        return 1.0
    return _SAFE_RISE / float(change[exposure > 0].max(initial=_SAFE_RISE))
