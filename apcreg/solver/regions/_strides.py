"""The adaptive ridge in strides: one step that stands for several reweightings.

A difference on its way to 0, or to a border, can creep for hundreds of reweightings. That is because the
ridge has the curvature w in it, while the objective itself has only w (1 - (2 - q) d^2 / u^2). A step of the
*stride* s blends the two with the shares 1 / s and 1 - 1 / s, and so goes about as far as s reweightings.

Strides are kept short enough to follow the reweightings to the same local minimum, and a stride that would
not lower the objective is not taken.
"""

from collections.abc import Iterator

import numpy as np

from apcreg._parallel import tick
from apcreg._typing import Floats
from apcreg.solver._newton import TOLERANCE
from apcreg.solver.regions._adaptive import EPSILON, AdaptiveRidge

# The *pace* of a step is the largest relative change of a difference. Strides aim at this one.
_PACE = 0.15
_FASTEST_PACE = 3 * _PACE
# A shorter stride is not worth its checks, and the longest is in effect Newton's method.
_SHORTEST_STRIDE = 1.5
_LONGEST_STRIDE = 1e4
_MOST_GROWTH = 8.0
_RETREAT = 4.0


class StridingRidge(AdaptiveRidge):
    def _reweightings(self, kappa: float) -> Iterator[float]:
        stride = 1.0
        while True:
            before, d = self.theta, self.d
            u_squared = d**2 + EPSILON**2
            stiffness = kappa * self.edges.weight * self.adaptive_weights(u_squared)
            while stride > 1 and not self._take_stride(stride, stiffness, d, u_squared):
                stride = max(stride / _RETREAT, 1.0)
            if stride == 1:
                self._ridge_step(stiffness)

            pace = _pace(self.d - d, u_squared)
            stride = min(stride * min(_PACE / pace, _MOST_GROWTH), _LONGEST_STRIDE)
            if stride <= _SHORTEST_STRIDE:
                stride = 1.0
            yield float(np.abs(self.rows.linear(self.theta - before)).max())

    def _take_stride(self, stride: float, stiffness: Floats, d: Floats, u_squared: Floats) -> bool:
        """Move, unless the stride is unsafe."""
        tick()
        rows = self.rows
        log_hazard = rows.linear(self.theta)
        weights, residuals = rows.likelihood.working(log_hazard)
        blend = (1 - 1 / stride) * (2 - self.power)
        curvature = stiffness * (1 - blend * d**2 / u_squared)
        if not self._hessian.factor(weights, *self._surface_block(weights, curvature)):
            return False
        step = self._descent(residuals, stiffness * d)
        moved = self.edges.differences(step)
        if _pace(moved, u_squared) > _FASTEST_PACE:
            return False

        # The change of log u, and from it that of u^q / q over u^q, both free of cancellation.
        growth = np.log1p(moved * (2 * d + moved) / u_squared) / 2
        if self.power:
            growth = np.expm1(self.power * growth) / self.power
        change = rows.linear(step)
        rise = rows.likelihood.loss(log_hazard, change) + (stiffness * u_squared) @ growth
        if rise > 0 and np.abs(change).max() > TOLERANCE:
            return False
        self.theta = self.theta + step
        return True


def _pace(moved: Floats, u_squared: Floats) -> float:
    return float(np.sqrt((moved**2 / u_squared).max(initial=1e-24)))
