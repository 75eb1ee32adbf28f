"""The kappas by restricted maximum likelihood (REML), in Laplace's approximation.

With the penalty P as a Gaussian prior, the Hessian H and the scale phi, -2 log REML is, up to a constant,

    V = deviance / phi + u'Pu / phi + log |H| - log |P|+        (Wood 2011).

Its derivative by log kappa_j is the *roughness* kappa_j |D_j u|^2 / phi less the *penalized df*, the share of
the effective df that kappa_j governs. So at the optimum the two are equal.

1. Fit at the present kappas, and find V, the roughness and the penalized df.
2. Stop if no kappa could take more than a trifle off V.
3. Take a quasi-Newton step on log(roughness / penalized df) = 0, which is far more nearly linear in log kappa
   than the gradient is. With the identity for its Jacobian this is the Fellner-Schall update.
4. Shorten the step until V falls, and learn the Jacobian from it by Broyden's update.

Wood (2011), Fast stable restricted maximum likelihood and marginal likelihood estimation of semiparametric
generalized linear models, J. R. Stat. Soc. B 73. Wood and Fasiolo (2017), A generalized Fellner-Schall method
for smoothing parameter optimization, Biometrics 73.
"""

from typing import NamedTuple

import numpy as np

from apcreg._typing import Floats, Mask
from apcreg.solver._estimate import Estimate
from apcreg.solver._graph import sum_by
from apcreg.solver.smooth._ridge import Ridge

# The bounds and the start are for kappa times the typical diagonal of its D'D, so fixed weights cancel.
_SMALLEST_KAPPA = 1e-4
_LARGEST_KAPPA = 1e12
# Near the optimum of typical tables. Second differences are smaller than first ones, so their kappas are
# larger.
_FIRST_ORDER_START = 40
_SECOND_ORDER_START = 150
# Each kappa stays this far under the ridge's own limit, as the traces lose precision sooner than the fit.
_HEADROOM = 1e-3

# A change of V by 1 is one standard error of a log kappa, so this leaves about a hundredth of one.
_LEAST_GAIN = 2e-4
# Where rounding hides any further descent, this much gain may be left in a fit that counts as converged.
_FLAT_GAIN = 0.01
_ROUNDING_OF_SCORE = 1e-6
_MOST_STEPS = 100
_LONGEST_STEP = 2.0
# Fellner-Schall steps fall short, typically by this factor.
_FIRST_SLOPE = 0.7
# Far from the optimum the ratio says only which way to go.
_LARGEST_IMBALANCE = 7.0


class Evaluation(NamedTuple):
    """The fit at some kappas, with V as its ``score``."""

    kappa: Floats
    estimate: Estimate
    score: float
    roughness: Floats
    penalized_df: Floats
    responses: Floats  # kappas x theta: the derivatives of the fit by each log kappa

    @property
    def gradient(self) -> Floats:
        return self.roughness - self.penalized_df

    @property
    def imbalance(self) -> Floats:
        """log(roughness / penalized df), kept finite. It has the sign of the gradient."""
        roughness = self.roughness + 1e-12
        df = np.maximum(self.penalized_df + 1e-12, 1e-3 * roughness)
        return np.clip(np.log(roughness / df), -_LARGEST_IMBALANCE, _LARGEST_IMBALANCE)


def evaluate_reml(ridge: Ridge, kappa: Floats, scale: float) -> Evaluation:
    """Step 1."""
    kappa = np.minimum(kappa, ridge.kappa_limit)
    converged = ridge.solve(kappa)
    curvature = ridge.curvature(kappa)
    owner = ridge.components.kappa_of_row
    differences = ridge.differences(ridge.theta)
    roughness = kappa * sum_by(owner, differences**2, len(kappa)) / scale

    # The penalized df is the derivative of log |P|+ - log |H|. H moves with P, and with the weights of IRLS.
    log_penalty, penalty_derivatives = ridge.components.log_determinant(kappa)
    through_penalty = kappa * sum_by(owner, curvature.difference_variances, len(kappa))
    responses = np.array(
        [ridge.response_to(-kappa[j] * differences * (owner == j)) for j in range(len(kappa))]
    )
    through_weights = np.array([curvature.leverage @ ridge.linear(response) for response in responses])
    penalized_df = penalty_derivatives - through_penalty - through_weights

    misfit = ridge.rows.likelihood.deviance(ridge.linear(ridge.theta)) / scale
    score = misfit + roughness.sum() + curvature.log_determinant - log_penalty
    estimate = ridge.estimate(converged, curvature)
    return Evaluation(kappa, estimate, float(score), roughness, penalized_df, responses)


def optimize_reml(ridge: Ridge, scale: float) -> tuple[Evaluation, bool]:
    """The best kappas, and whether the search converged."""
    lower, start, upper = _log_kappa_range(ridge, scale)
    best = evaluate_reml(ridge, np.exp(start), scale)
    jacobian: Floats = _FIRST_SLOPE * np.eye(len(start))
    for _ in range(_MOST_STEPS):
        position = np.log(best.kappa)
        # 2. About what each kappa could still take off the score.
        gain = np.abs(best.gradient * best.imbalance)
        gain[(position > upper - 1e-9) & (best.gradient < 0)] = 0.0
        gain[(position < lower + 1e-9) & (best.gradient > 0)] = 0.0
        if gain.max() < _LEAST_GAIN:
            return best, True

        # 3. A step that promises under a third of that gain shows that the Jacobian's coupling is wrong.
        free = gain > 1e-3 * _LEAST_GAIN
        step = _quasi_newton_step(jacobian, best.imbalance, free)
        if step @ best.gradient > -0.3 * gain.sum():
            jacobian = _uncoupled(jacobian, least_slope=0.1)
            step = _quasi_newton_step(jacobian, best.imbalance, free)
        step = np.clip(position + step, lower, upper) - position

        # 4. If the score rose, first drop the coupling: each kappa alone always points downhill.
        trial = evaluate_reml(ridge, np.exp(position + step), scale)
        is_coupled = np.count_nonzero(jacobian) > len(jacobian)
        if trial.score > best.score and is_coupled:
            jacobian = _uncoupled(jacobian, least_slope=0.3)
            continue
        while trial.score > best.score:
            step /= 3
            if abs(step @ best.gradient) < _ROUNDING_OF_SCORE:
                return best, bool(gain.max() < _FLAT_GAIN)
            trial = evaluate_reml(ridge, np.exp(position + step), scale)
        jacobian = _broyden_update(jacobian, step, best, trial)
        best = trial
    return best, False


def _log_kappa_range(ridge: Ridge, scale: float) -> tuple[Floats, Floats, Floats]:
    """The lower bound, the start and the upper bound of each log kappa."""
    components = ridge.components
    typical = np.array([x[x > 0].mean() if x.any() else 1.0 for x in components.diagonals])
    upper = np.log(np.minimum(_HEADROOM * ridge.kappa_limit, _LARGEST_KAPPA / typical))
    lower = np.minimum(np.log(_SMALLEST_KAPPA / typical), upper)
    start = _FIRST_ORDER_START if components.is_first_order else _SECOND_ORDER_START
    return lower, np.clip(np.log(start * scale / typical), lower, upper), upper


def _quasi_newton_step(jacobian: Floats, imbalance: Floats, free: Mask) -> Floats:
    step = np.zeros(len(free))
    step[free] = -np.linalg.lstsq(jacobian[np.ix_(free, free)], imbalance[free], rcond=None)[0]
    return np.clip(step, -_LONGEST_STEP, _LONGEST_STEP)


def _uncoupled(jacobian: Floats, least_slope: float) -> Floats:
    return np.diag(np.clip(jacobian.diagonal(), least_slope, 1))


def _broyden_update(jacobian: Floats, step: Floats, before: Evaluation, after: Evaluation) -> Floats:
    """A kappa whose differences are all but rigid explains little of what the Jacobian missed."""
    influence = step * (before.roughness + np.abs(before.penalized_df))
    missed = after.imbalance - before.imbalance - jacobian @ step
    return jacobian + np.outer(missed, influence) / max(float(step @ influence), 1e-20)
