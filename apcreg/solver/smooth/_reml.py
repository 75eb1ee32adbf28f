"""A penalty for each axis by restricted maximum likelihood, in Laplace's approximation."""

from typing import NamedTuple

import numpy as np

from apcreg._typing import Floats
from apcreg.solver._estimate import Estimate
from apcreg.solver._poisson import deviance
from apcreg.solver.smooth._ridge import Ridge

_SMALLEST_KAPPA = 1e-4
# Each kappa stays this far under the ridge's own limit, as the traces lose precision sooner than the fit.
_HEADROOM = 1e-3
_LEAST_GAIN = 2e-4


class Evaluation(NamedTuple):
    """``score`` is -2 log REML up to a constant. Its derivative by log kappa is ``roughness - freedom``."""

    kappa: Floats
    estimate: Estimate
    score: float
    roughness: Floats
    freedom: Floats


def evaluate_reml(ridge: Ridge, kappa: Floats, scale: float) -> Evaluation:
    penalty, rows = ridge.penalty, ridge.rows
    kappa = np.minimum(kappa, ridge.kappa_limit)
    converged = ridge.solve(kappa)
    covariance, inverse, mean, leverage = curvature = ridge.curvature(kappa)
    log_prior, freedom = penalty.log_determinant(kappa)
    roughness = np.zeros(len(kappa))
    for j, operator in enumerate(penalty.operators):
        differences = operator @ ridge.theta[: rows.n]
        roughness[j] = kappa[j] * (differences @ differences) / scale
        trace = inverse.trace_with(penalty.diagonals[j], penalty.entries[j])
        trace += ((operator @ covariance.shift @ covariance.root) ** 2).sum()
        # The weights of IRLS move with kappa too.
        trace -= leverage @ ridge.response_to(operator.T @ differences)
        freedom[j] -= kappa[j] * trace
    score = deviance(rows.events, mean) / scale + roughness.sum() - log_prior
    score += inverse.log_determinant + covariance.schur_log_determinant
    return Evaluation(kappa, ridge.estimate(converged, curvature), float(score), roughness, freedom)


def optimize_reml(ridge: Ridge, scale: float) -> tuple[Evaluation, bool]:
    """Quasi-Newton steps on log kappa, which start out as Fellner-Schall updates."""
    typical = np.array(
        [diagonal[diagonal > 0].mean() if diagonal.any() else 1.0 for diagonal in ridge.penalty.diagonals]
    )
    upper = np.log(np.minimum(_HEADROOM * ridge.kappa_limit, 1e12 / typical))
    lower = np.minimum(np.log(_SMALLEST_KAPPA / typical), upper)
    # Second differences are smaller than first ones, so their kappas come out larger.
    start = (40 if ridge.penalty.is_first_order else 150) * scale / typical
    best = evaluate_reml(ridge, np.exp(np.clip(np.log(start), lower, upper)), scale)
    # The Jacobian of log(roughness / freedom), which is far more nearly linear than the gradient.
    jacobian = 0.7 * np.eye(len(typical))
    for _ in range(100):
        position, gradient, imbalance = np.log(best.kappa), best.roughness - best.freedom, _imbalance(best)
        is_held = ((position > upper - 1e-9) & (gradient < 0)) | ((position < lower + 1e-9) & (gradient > 0))
        # About what each axis could still take off the score.
        gain = np.where(is_held, 0.0, np.abs(gradient * imbalance))
        if gain.max() < _LEAST_GAIN:
            return best, True
        free, step = gain > 1e-3 * _LEAST_GAIN, np.zeros(len(gain))
        step[free] = -np.linalg.lstsq(jacobian[np.ix_(free, free)], imbalance[free], rcond=None)[0]
        if np.clip(step, -2, 2) @ gradient > -0.3 * gain.sum():
            jacobian = np.diag(np.clip(np.diagonal(jacobian), 0.1, 1))
            step = -imbalance * free / np.diagonal(jacobian)
        step = np.clip(position + np.clip(step, -2, 2), lower, upper) - position
        trial = evaluate_reml(ridge, np.exp(position + step), scale)
        if trial.score > best.score and np.count_nonzero(jacobian) > len(jacobian):
            # The coupling between the axes has misled; each axis alone always points downhill.
            jacobian = np.diag(np.clip(np.diagonal(jacobian), 0.3, 1))
            continue
        while trial.score > best.score:
            step /= 3
            if abs(step @ gradient) < 1e-6:
                # Rounding has the last word. That is fine if the score is flat here.
                return best, bool(gain.max() < 0.01)
            trial = evaluate_reml(ridge, np.exp(position + step), scale)
        # Broyden's update, in which an axis that is all but rigid explains little.
        influence = step * (best.roughness + np.abs(best.freedom))
        surprise = _imbalance(trial) - imbalance - jacobian @ step
        jacobian += np.outer(surprise, influence) / max(step @ influence, 1e-20)
        best = trial
    return best, False


def _imbalance(at: Evaluation) -> Floats:
    """log(roughness / freedom): the Fellner-Schall step, reversed. It has the sign of the gradient."""
    roughness = at.roughness + 1e-12
    return np.clip(np.log(roughness / np.maximum(at.freedom + 1e-12, 1e-3 * roughness)), -7, 7)
