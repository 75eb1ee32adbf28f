"""The kappas by restricted maximum likelihood (REML), in Laplace's approximation.

With the penalty P as a Gaussian prior, the Hessian H and the scale phi, -2 log REML is, up to a constant,

    V = deviance / phi + eta'P eta / phi + log |H| - log |P|+        (Wood 2011).

Its derivative by log kappa_j is the *roughness* kappa_j |D_j eta|^2 / phi less the *penalized df*, the share
of the effective df that kappa_j governs. So at the optimum the two are equal.

1. Fit at the present kappas, and find V, the roughness and the penalized df.
2. Stop if no kappa could take more than a trifle off V.
3. Take a quasi-Newton step on log(roughness / penalized df) = 0, which is far more nearly linear in log kappa
   than the gradient is. With the identity for its Jacobian this is the Fellner-Schall update.
4. Shorten the step until V falls, and learn the Jacobian from it by Broyden's update.

Step 1 spends most on the inverse of H. So on a large rectangle the search first *approaches* the optimum by
Newton steps on the same equation, with an approximate df that needs no inverse (``_spectrum``).

Wood (2011), Fast stable restricted maximum likelihood and marginal likelihood estimation of semiparametric
generalized linear models, J. R. Stat. Soc. B 73. Wood and Fasiolo (2017), A generalized Fellner-Schall method
for smoothing parameter optimization, Biometrics 73.
"""

from typing import NamedTuple

import numpy as np

from apcreg._typing import Floats, Mask
from apcreg.solver._covariance import Covariance
from apcreg.solver._estimate import Estimate
from apcreg.solver._graph import sum_by
from apcreg.solver.smooth._ridge import Ridge
from apcreg.solver.smooth._spectrum import approximate_df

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
_LEAST_SLOPE = 0.1
_TINY = 1e-12

# The approach ends with a step of the log kappas under _NEAR, which leaves less error than its df has.
_NEAR = 0.5
_MOST_ROUGH_STEPS = 8
_LONGEST_ROUGH_STEP = 2.5
# The approximation overstates the df of small tables, of those with a large share of empty cells, and of
# stiff fits. It would lead past the minimum to where V is flat, and no search comes back from there.
_FEWEST_CELLS = 500
_MOST_EMPTY = 0.1
_LEAST_ROUGH_DF = 3.0
# The fits of the approach end with a step of the log rates under this.
_ROUGH_CHANGE = 1.0


class _Balance(NamedTuple):
    """The two sides of the gradient, for each kappa."""

    roughness: Floats
    penalized_df: Floats

    @property
    def gradient(self) -> Floats:
        return self.roughness - self.penalized_df

    @property
    def imbalance(self) -> Floats:
        """log(roughness / penalized df), kept finite. It has the sign of the gradient."""
        roughness = self.roughness + _TINY
        df = np.maximum(self.penalized_df + _TINY, 1e-3 * roughness)
        return np.clip(np.log(roughness / df), -_LARGEST_IMBALANCE, _LARGEST_IMBALANCE)

    def gain(self, position: Floats, lower: Floats, upper: Floats) -> Floats:
        """About what each kappa could still take off the score, within the bounds of its logarithm."""
        gain = np.abs(self.gradient * self.imbalance)
        gain[(position > upper - 1e-9) & (self.gradient < 0)] = 0.0
        gain[(position < lower + 1e-9) & (self.gradient > 0)] = 0.0
        return gain


class Evaluation(NamedTuple):
    """The fit at some kappas, with V as its ``score``. The covariance holds until the ridge is used again."""

    kappa: Floats
    estimate: Estimate
    covariance: Covariance | None
    score: float
    balance: _Balance


def evaluate_reml(ridge: Ridge, kappa: Floats, scale: float) -> Evaluation:
    """Step 1."""
    kappa = np.minimum(kappa, ridge.kappa_limit)
    converged = ridge.solve(kappa)
    curvature = ridge.curvature(kappa)
    pulls = _pulls(ridge, kappa)
    roughness = pulls @ ridge.differences(ridge.theta) / scale

    # The penalized df is the derivative of log |P|+ - log |H|. H moves with P, and with the weights of IRLS.
    log_penalty, penalty_derivatives = ridge.penalty.log_determinant(kappa)
    owner = ridge.penalty.kappa_of_row
    through_penalty = kappa * sum_by(owner, curvature.difference_variances, len(kappa))
    on_nodes = ridge.penalty.stacked.T @ -pulls.T
    responses = curvature.covariance.times(on_nodes, np.zeros((ridge.rows.width, len(kappa))))
    through_weights = curvature.leverage @ ridge.rows.linear(np.concatenate(responses))
    balance = _Balance(roughness, penalty_derivatives - through_penalty - through_weights)

    misfit = ridge.rows.likelihood.deviance(ridge.rows.linear(ridge.theta)) / scale
    score = misfit + roughness.sum() + curvature.log_determinant - log_penalty
    estimate = ridge.estimate(converged, curvature)
    return Evaluation(kappa, estimate, curvature.covariance, float(score), balance)


def _pulls(ridge: Ridge, kappa: Floats) -> Floats:
    """Kappas x differences: kappa_j D_j eta. The response to minus this is the fit's slope in log kappa_j."""
    is_own = ridge.penalty.kappa_of_row == np.arange(len(kappa))[:, None]
    return kappa[:, None] * is_own * ridge.differences(ridge.theta)


def optimize_reml(ridge: Ridge, scale: float) -> tuple[Evaluation, bool]:
    """The best kappas, and whether the search converged."""
    lower, start, upper = _log_kappa_range(ridge, scale)
    start, jacobian = _approach(ridge, scale, lower, start, upper)
    best = evaluate_reml(ridge, np.exp(start), scale)
    for _ in range(_MOST_STEPS):
        position = np.log(best.kappa)
        gain = best.balance.gain(position, lower, upper)
        if gain.max() < _LEAST_GAIN:  # 2.
            return best, True
        best = best._replace(covariance=None)

        step, jacobian = _downhill_step(jacobian, best.balance, gain, gain > 1e-3 * _LEAST_GAIN)  # 3.
        step = np.clip(position + step, lower, upper) - position

        # 4. If the score rose, first drop the coupling: each kappa alone always points downhill.
        trial = evaluate_reml(ridge, np.exp(position + step), scale)
        is_coupled = np.count_nonzero(jacobian) > len(jacobian)
        if trial.score > best.score and is_coupled:
            jacobian = _uncoupled(jacobian, least_slope=0.3)
            continue
        while trial.score > best.score:
            step /= 3
            if abs(step @ best.balance.gradient) < _ROUNDING_OF_SCORE:
                return best, bool(gain.max() < _FLAT_GAIN)
            trial = evaluate_reml(ridge, np.exp(position + step), scale)
        jacobian = _broyden_update(jacobian, step, best.balance, trial.balance)
        best = trial
    return best, False


def _approach(
    ridge: Ridge, scale: float, lower: Floats, position: Floats, upper: Floats
) -> tuple[Floats, Floats]:
    """Log kappas near the optimum and the Jacobian there, or the given start if no approximation fits."""
    jacobian: Floats = _FIRST_SLOPE * np.eye(len(position))
    rows, eigenvalues = ridge.rows, ridge.penalty.eigenvalues
    # Covariates may take over the smoothest waves, whose df the approximation would still count.
    if (
        eigenvalues is None
        or rows.width
        or rows.n < _FEWEST_CELLS
        or np.mean(rows.exposure == 0) > _MOST_EMPTY
    ):
        return position, jacobian
    for _ in range(_MOST_ROUGH_STEPS):
        balance, jacobian = _rough_balance(ridge, np.exp(position), scale, eigenvalues)
        gain = balance.gain(position, lower, upper)
        free = (gain > 0) & (np.maximum(balance.roughness, balance.penalized_df) > _LEAST_ROUGH_DF)
        step, jacobian = _downhill_step(jacobian, balance, gain * free, free, _LONGEST_ROUGH_STEP)
        before, position = position, np.clip(position + step, lower, upper)
        if np.abs(position - before).max() < _NEAR:
            break
    return position, jacobian


def _rough_balance(ridge: Ridge, kappa: Floats, scale: float, eigenvalues: Floats) -> tuple[_Balance, Floats]:
    """Step 1 without an inverse and mostly in one step of IRLS, with the Jacobian of the imbalance."""
    ridge.solve(kappa, _ROUGH_CHANGE)
    pulls = _pulls(ridge, kappa)
    roughness = pulls @ ridge.differences(ridge.theta) / scale
    moves = np.array([ridge.differences(ridge.response_to(-pull)) for pull in pulls])
    roughness_slopes = np.diag(roughness) + 2 * pulls @ moves.T / scale
    df, df_slopes = approximate_df(eigenvalues, kappa, ridge.rows.working(ridge.theta)[0])
    jacobian: Floats = roughness_slopes / (roughness[:, None] + _TINY) - df_slopes / (df[:, None] + _TINY)
    np.fill_diagonal(jacobian, np.maximum(jacobian.diagonal(), _LEAST_SLOPE))
    if np.linalg.det(jacobian) <= 0:
        jacobian = _uncoupled(jacobian, _LEAST_SLOPE)
    return _Balance(roughness, df), jacobian


def _log_kappa_range(ridge: Ridge, scale: float) -> tuple[Floats, Floats, Floats]:
    """The lower bound, the start and the upper bound of each log kappa."""
    typical = np.array([x[x > 0].mean() if x.any() else 1.0 for x in ridge.penalty.diagonals])
    upper = np.log(np.minimum(_HEADROOM * ridge.kappa_limit, _LARGEST_KAPPA / typical))
    lower = np.minimum(np.log(_SMALLEST_KAPPA / typical), upper)
    start = _FIRST_ORDER_START if ridge.penalty.is_first_order else _SECOND_ORDER_START
    return lower, np.clip(np.log(start * scale / typical), lower, upper), upper


def _downhill_step(
    jacobian: Floats, balance: _Balance, gain: Floats, free: Mask, longest: float = _LONGEST_STEP
) -> tuple[Floats, Floats]:
    """The step and its Jacobian. One that promises under a third of the gain shows a wrong coupling."""
    step = _quasi_newton_step(jacobian, balance.imbalance, free, longest)
    if step @ balance.gradient > -0.3 * gain.sum():
        jacobian = _uncoupled(jacobian, _LEAST_SLOPE)
        step = _quasi_newton_step(jacobian, balance.imbalance, free, longest)
    return step, jacobian


def _quasi_newton_step(jacobian: Floats, imbalance: Floats, free: Mask, longest: float) -> Floats:
    step = np.zeros(len(free))
    step[free] = -np.linalg.lstsq(jacobian[np.ix_(free, free)], imbalance[free], rcond=None)[0]
    return np.clip(step, -longest, longest)


def _uncoupled(jacobian: Floats, least_slope: float) -> Floats:
    return np.diag(np.clip(jacobian.diagonal(), least_slope, 1))


def _broyden_update(jacobian: Floats, step: Floats, before: _Balance, after: _Balance) -> Floats:
    """A kappa whose differences are all but rigid explains little of what the Jacobian missed."""
    influence = step * (before.roughness + np.abs(before.penalized_df))
    missed = after.imbalance - before.imbalance - jacobian @ step
    return jacobian + np.outer(missed, influence) / max(float(step @ influence), 1e-20)
