"""Newton's method for a penalized Poisson likelihood, which is iteratively reweighted least squares (IRLS).

With O events in the exposure R and the log rates Z theta, the expected events are mu = R exp(Z theta). The
objective is the paper's Equation (3),

    l(theta) + theta' P theta / 2,    where    l(theta) = sum(mu - O log mu)    is its Equation (1).

Its Algorithm 1 repeats, until no log rate moves:

1. Form the working model: the weights W = diag(mu) and the residuals r = O - mu.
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
from apcreg.solver._likelihood import LARGEST_LOG_RATE

# The stopping rule, on the largest change of a log rate.
TOLERANCE = 1e-7
# exp(x) - 1 - x <= x^2 up to 1.79, so a Newton step that raises no log rate by more than this descends.
_SAFE_RISE = 1.5

# From theta, the weights and the residuals to the step.
Solve = Callable[[Floats, Floats, Floats], Floats]


class PoissonModel(Protocol):
    """Rows of counts whose log rates are linear in theta."""

    @property
    def events(self) -> Floats: ...

    @property
    def exposure(self) -> Floats: ...

    def linear(self, theta: Floats) -> Floats:
        """Z theta."""

    def mean(self, theta: Floats) -> Floats:
        """The expected events."""


def newton(
    model: PoissonModel,
    theta: Floats,
    solve: Solve,
    maxiter: int,
    tolerance: float = TOLERANCE,
    extra: float = 0.0,
) -> tuple[Floats, bool]:
    """The minimum from the start ``theta``, and whether ``maxiter`` steps reached it."""
    for _ in range(maxiter):
        theta, largest_change = newton_step(model, theta, solve, extra)
        if largest_change < tolerance:
            return theta, True
    return theta, False


def newton_step(model: PoissonModel, theta: Floats, solve: Solve, extra: float = 0.0) -> tuple[Floats, float]:
    """The next theta, and the largest change of a log rate that the full step would make."""
    tick()
    weights, residuals = working_model(model.events, model.mean(theta), extra)  # 1.
    step = solve(theta, weights, residuals)  # 2.
    change = model.linear(step)
    return theta + safe_share(model.exposure, change) * step, float(np.abs(change).max())  # 3.


def working_model(events: Floats, mean: Floats, extra: float = 0.0) -> tuple[Floats, Floats]:
    """The weights and residuals for counts with the variance mean * (1 + extra * mean)."""
    if not extra:
        return mean, events - mean
    inflation = 1 + extra * mean
    return mean / inflation, (events - mean) / inflation


def safe_share(exposure: Floats, change: Floats) -> float:
    """The share of a Newton step that is sure to descend, given its change of each row's log rate."""
    if change.max() <= _SAFE_RISE:
        return 1.0
    return _SAFE_RISE / float(change[exposure > 0].max(initial=_SAFE_RISE))


def likelihood_change(events: Floats, mean: Floats, change: Floats) -> float:
    """The rise of the negative log-likelihood when the log rates change, free of cancellation."""
    return float(mean @ np.expm1(np.minimum(change, LARGEST_LOG_RATE)) - events @ change)
