"""The coefficients and the variances of a sum of Gaussian components.

The log hazard is Z theta. Component j of theta is Gaussian with the variance v_j, and each count has the
variance mu (1 + a mu), where a is one more variance: the noise. The objective is the restricted likelihood
of IRLS's working model, in which theta is integrated out (Breslow and Clayton 1993), times a weak prior of
each variance. Each step does this:

1. Take one step of IRLS for theta, at the present variances.
2. For each component, find its sum of squares S_j = theta_j' P_j theta_j and its effective df. The optimum
   has S_j = df_j, which MacKay's (1992) update v_j <- v_j S_j / df_j seeks for each component alone.
3. Rival components hand their df to each other slowly under that update. So move all log variances together,
   by the average information matrix (Gilmour, Thompson and Cullis 1995).

Breslow and Clayton, Journal of the American Statistical Association 88, 9-25. MacKay, Neural Computation 4,
415-447. Gilmour, Thompson and Cullis, Biometrics 51, 1440-1450.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from apcreg._parallel import tick
from apcreg._typing import Floats
from apcreg.solver._likelihood import Likelihood, Poisson
from apcreg.solver._newton import Working, step_share
from apcreg.solver.mixed._information import Information
from apcreg.solver.mixed._prior import Prior, SeriesSums
from apcreg.solver.mixed._terms import Terms
from apcreg.solver.mixed._traces import effective_df

MOST_STEPS = 80
# In -2 log likelihood, where 1 is a standard error of one variance.
TOLERANCE = 0.02
# A table of more rows knows its variances so well that a wider tolerance moves them less.
MANY_ROWS = 2_500
# The largest move of a log variance in one step: a factor of 4.5 in its standard deviation.
_LONGEST_MOVE = 3.0
# A variance that swings back and forth takes shorter steps, and longer ones again once it has stopped.
_SHORTENING = 0.6
_LENGTHENING = 1.2
# A fit may end on the factor of the one before, if none of its weights is off by more than this share.
_OLD_WEIGHTS_ERROR = 0.1


class Guess(NamedTuple):
    """The prior of the variances: ``weight`` pseudo-observations of each, at ``variances``."""

    variances: Floats
    weight: Floats | float


@dataclass(frozen=True, eq=False)
class MixedFit:
    """The last of the ``variances`` is the noise a."""

    log_hazard: Floats
    variances: Floats
    effective_df: Floats
    log_variance_covariance: Floats
    next_move: Floats  # of the log variances, had there been one more step
    converged: bool

    @property
    def noise(self) -> float:
        return float(self.variances[-1])

    def df_of(self, shares: Floats) -> float:
        """The df of a variance to which each component gives its share."""
        return 2 / max(float(shares @ self.log_variance_covariance @ shares), 1e-9)


class Shortcuts:
    """What makes REML several times as fast, at a small part of each variance's standard error.

    The series of a process are summed, large tables estimate their df, and a fit begins with the last factor
    of the one before. All fits must be of these ``terms``, with any further fixed columns.
    """

    def __init__(self, terms: Terms) -> None:
        self._terms = terms
        self._sums = SeriesSums(terms.series)
        self._last: Information | None = None

    def factored(self, terms: Terms, variances: Floats, weights: Floats) -> Information:
        self._last = None  # or two factors would be in memory at once
        self._last = Information(self._sums.prior(terms, variances[:-1]), weights)
        return self._last

    def has(self, variances: Floats) -> bool:
        return self._last is not None and np.array_equal(self._last.prior.variances, variances[:-1])

    def without_columns(self) -> Information:
        """The last factor, less any further columns. It is the same object until there is a new factor."""
        assert self._last is not None
        self._last = self._for_terms(self._last, self._terms)
        return self._last

    def with_columns(self, terms: Terms) -> Information:
        return self._for_terms(self.without_columns(), terms)

    def _for_terms(self, information: Information, terms: Terms) -> Information:
        """One of the two borders is the start of the other."""
        if terms.border.shape[1] == information.width:
            return information
        return information.with_border(self._sums.prior(terms, information.prior.variances))


def fit_variances(
    terms: Terms,
    likelihood: Likelihood,
    guess: Guess,
    log_hazard: Floats,
    variances: Floats,
    tolerance: float = TOLERANCE,
    shortcuts: Shortcuts | None = None,
) -> MixedFit:
    """From the given start, until a step could gain less than ``tolerance`` in -2 log likelihood."""
    last_move = np.zeros(len(variances))
    step_length = np.ones(len(variances))
    for step in range(MOST_STEPS):
        tick()
        noise = variances[-1]

        # Step 1.
        due_weights, residuals = likelihood.working(log_hazard, noise)
        if shortcuts is None:
            information = Information(Prior(terms, variances[:-1]), due_weights)
        elif step == 0 and shortcuts.has(variances):
            information = shortcuts.with_columns(terms)
        else:
            information = shortcuts.factored(terms, variances, due_weights)
        weights = information.weights
        weighted_response = weights * log_hazard + residuals
        theta = information.solve(information.terms.sums(weighted_response)[None])[0]
        change = information.terms.times(theta[None])[0] - log_hazard
        residual = residuals - weights * change
        working_at = partial(_working_at, likelihood, log_hazard, change)
        share = step_share(likelihood, change, (weights, residuals), working_at)
        log_hazard = log_hazard + share * change

        # Step 2.
        squares = np.append(information.prior.sums_of_squares(theta), noise * residual @ residual)
        df = effective_df(information, noise, may_estimate=shortcuts is not None)
        pseudo_squares = guess.weight * guess.variances / variances
        observed = squares + pseudo_squares
        expected = df + guess.weight

        # Step 3.
        curvature = _average_information(information, theta, noise * residual) + np.diag(pseudo_squares)
        covariance = 2 * np.linalg.inv(curvature)
        gain = (observed - expected) @ covariance @ (observed - expected) / 4
        move = np.linalg.solve(curvature, observed * np.log(observed / expected))
        swings = move * last_move < -(last_move**2) / 2
        step_length = np.where(swings, step_length * _SHORTENING, np.minimum(step_length * _LENGTHENING, 1))
        last_move = move
        next_move = step_length * np.clip(move, -_LONGEST_MOVE, _LONGEST_MOVE)

        is_newton = shortcuts is not None and isinstance(likelihood, Poisson) and share == 1
        # After a whole step of Newton's method, the next would be half the square of this one.
        unsettled = weights @ (change**2 / 2 if is_newton else change) ** 2
        is_current = np.allclose(weights, due_weights, rtol=_OLD_WEIGHTS_ERROR, atol=0)
        converged = bool(gain < tolerance and unsettled < tolerance and is_current)
        if converged or step == MOST_STEPS - 1:
            break
        del information  # or two factors would be in memory at once
        variances = variances * np.exp(next_move)
    return MixedFit(log_hazard, variances, df, covariance, next_move, converged)


def _working_at(likelihood: Likelihood, log_hazard: Floats, change: Floats, share: float) -> Working:
    return likelihood.working(log_hazard + share * change)


def working_response(likelihood: Likelihood, log_hazard: Floats, noise: float) -> tuple[Floats, Floats]:
    """The weights w of IRLS, and w times its working response."""
    weights, residuals = likelihood.working(log_hazard, noise)
    return weights, weights * log_hazard + residuals


def solve_at(
    terms: Terms, likelihood: Likelihood, log_hazard: Floats, variances: Floats
) -> tuple[Information, Floats]:
    """The information and theta of the working model at these log hazards and variances."""
    weights, weighted_response = working_response(likelihood, log_hazard, variances[-1])
    information = Information(Prior(terms, variances[:-1]), weights)
    return information, information.solve(terms.sums(weighted_response)[None])[0]


def degrees_of_freedom(fit: MixedFit, information: Information, sums: Floats) -> float:
    """Satterthwaite's (1946) df for the variance of ``sums @ theta``.

    Each component gives a share of that variance, and REML knows each component's own only so well.
    """
    response = information.solve(sums[None])[0]
    shares = np.append(information.prior.sums_of_squares(response), 0.0) / (sums @ response)
    return fit.df_of(shares)


def student_widening(fit: MixedFit, information: Information, sums: Floats, alpha: float) -> float:
    """Student's quantile over the normal one, as the variances are themselves estimates."""
    level = 1 - alpha / 2
    return float(special.stdtrit(degrees_of_freedom(fit, information, sums), level) / special.ndtri(level))


def _average_information(information: Information, theta: Floats, noise_part: Floats) -> Floats:
    """u_j' Q u_k, for each component's part u_j of the log hazard and the marginal precision Q."""
    terms, weights = information.terms, information.weights
    parts = np.vstack([terms.times(information.prior.split(theta)), noise_part])
    white = information.whiten(terms.sums(weights * parts))
    return (parts * weights) @ parts.T - white @ white.T
