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

from apcreg._parallel import tick
from apcreg._typing import Floats
from apcreg.solver._likelihood import Likelihood
from apcreg.solver._newton import Working, step_share
from apcreg.solver.mixed._information import Information, Prior
from apcreg.solver.mixed._terms import Terms

MOST_STEPS = 80
# In -2 log likelihood, where 1 is a standard error of one variance.
_TOLERANCE = 0.02
# Estimated df leave far less than this to gain, so they serve wherever no less is sought.
ROUGH_TOLERANCE = 1.0
# The largest move of a log variance in one step: a factor of 4.5 in its standard deviation.
_LONGEST_MOVE = 3.0
# A variance that swings back and forth takes shorter steps, and longer ones again once it has stopped.
_SHORTENING = 0.6
_LENGTHENING = 1.2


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
    converged: bool

    @property
    def noise(self) -> float:
        return float(self.variances[-1])

    def df_of(self, shares: Floats) -> float:
        """The df of a variance to which each component gives its share."""
        return 2 / max(float(shares @ self.log_variance_covariance @ shares), 1e-9)


def fit_variances(
    terms: Terms,
    likelihood: Likelihood,
    guess: Guess,
    log_hazard: Floats,
    variances: Floats,
    tolerance: float = _TOLERANCE,
    *,
    starts_far: bool = False,
) -> MixedFit:
    """From the given start, until a step could gain less than ``tolerance`` in -2 log likelihood.

    If it ``starts_far`` from the optimum, the df are only estimated until it is within ``ROUGH_TOLERANCE``.
    """
    is_rough = starts_far
    needs_exact_df = tolerance < ROUGH_TOLERANCE
    log_variances = np.log(variances)
    last_move = np.zeros(len(variances))
    step_length = np.ones(len(variances))
    for _ in range(MOST_STEPS):
        tick()
        variances = np.exp(log_variances)
        noise = variances[-1]

        # Step 1.
        weights, weighted_response = working_response(likelihood, log_hazard, noise)
        information = Information(Prior(terms, variances[:-1]), weights)
        theta = information.solve(terms.sums(weighted_response)[None])[0]
        change = terms.times(theta[None])[0] - log_hazard
        residual = weighted_response - weights * (log_hazard + change)
        working = weights, weighted_response - weights * log_hazard
        share = step_share(likelihood, change, working, partial(_working_at, likelihood, log_hazard, change))
        log_hazard = log_hazard + share * change

        # Step 2.
        squares = np.append(information.prior.sums_of_squares(theta), noise * residual @ residual)
        component_df, summed_variance = information.traces(weights**2, is_rough=is_rough)
        noise_df = noise * (weights.sum() - summed_variance)
        effective_df = np.maximum(np.append(component_df, noise_df), 0.0)
        pseudo_squares = guess.weight * guess.variances / variances
        observed = squares + pseudo_squares
        expected = effective_df + guess.weight

        # Step 3.
        curvature = _average_information(information, theta, noise * residual) + np.diag(pseudo_squares)
        covariance = 2 * np.linalg.inv(curvature)
        gain = (observed - expected) @ covariance @ (observed - expected) / 4
        converged = bool(gain < tolerance and weights @ change**2 < tolerance)
        if is_rough and needs_exact_df:
            converged = False
            is_rough = bool(gain > ROUGH_TOLERANCE)
        if converged:
            break
        del information  # or two factors would be in memory at once
        move = np.linalg.solve(curvature, observed * np.log(observed / expected))
        swings = move * last_move < -(last_move**2) / 2
        step_length = np.where(swings, step_length * _SHORTENING, np.minimum(step_length * _LENGTHENING, 1))
        last_move = move
        log_variances = log_variances + step_length * np.clip(move, -_LONGEST_MOVE, _LONGEST_MOVE)
    return MixedFit(log_hazard, variances, effective_df, covariance, converged)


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


def _average_information(information: Information, theta: Floats, noise_part: Floats) -> Floats:
    """u_j' Q u_k, for each component's part u_j of the log hazard and the marginal precision Q."""
    terms, weights = information.terms, information.weights
    parts = np.vstack([terms.times(information.prior.split(theta)), noise_part])
    white = information.whiten(np.array([terms.sums(weights * part) for part in parts]))
    return (parts * weights) @ parts.T - white @ white.T
