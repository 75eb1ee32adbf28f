"""Newton steps for a Poisson likelihood plus a quadratic penalty on the nodes."""

import numpy as np

from apcreg._typing import Floats, Ints
from apcreg.solver._rows import Rows
from apcreg.solver.linear._cholesky import analyse

# The stopping rule, on the largest change of a log rate.
TOLERANCE = 1e-7
# exp(x) - 1 - x <= x^2 up to 1.79, so a Newton step that raises no log rate by more than this descends.
_SAFE_RISE = 1.5


class Hessian:
    """The information of the rows plus a penalty with the off-diagonal pattern (low, high)."""

    def __init__(self, rows: Rows, low: Ints, high: Ints, backend: str) -> None:
        self._rows, n = rows, rows.n
        if rows.patterns is not None:
            node, column, _ = rows.cross
            self._pairs = np.triu_indices(rows.width, 1)
            low = np.concatenate([low, node, n + self._pairs[0]])
            high = np.concatenate([high, n + column, n + self._pairs[1]])
        self._factor = analyse(n + rows.width, low, high, backend, rows.width)
        self.solve = self._factor.solve

    def factor(self, mean: Floats, diagonal: Floats, entries: Floats) -> bool:
        rows = self._rows
        if rows.patterns is None:
            return self._factor.factor(diagonal + mean, entries)
        gram = rows.gram(mean)
        return self._factor.factor(
            np.concatenate([diagonal + rows.by_node(mean), np.diagonal(gram)]),
            np.concatenate([entries, rows.cross[2] @ mean, gram[self._pairs]]),
        )

    def factor_surely(self, mean: Floats, diagonal: Floats, entries: Floats) -> None:
        """For a matrix that only rounding can make indefinite. Any shift still gives a descent direction."""
        if self.factor(mean, diagonal, entries):
            return
        size = diagonal + self._rows.by_node(mean) + 1
        for shift in 10.0 ** np.arange(-15, 1):
            if self.factor(mean, diagonal + shift * size, entries):
                return
        raise np.linalg.LinAlgError(
            "The penalized information is singular. Rescale the covariates or weights."
        )


def negative_gradient(rows: Rows, mean: Floats, penalty_gradient: Floats) -> Floats:
    score = rows.sums(rows.events - mean)
    score[: rows.n] -= penalty_gradient
    return score


def damping(rows: Rows, change: Floats) -> float:
    """The share of a Newton step that is sure to descend, given its change of each row's log rate."""
    if change.max() <= _SAFE_RISE:
        return 1.0
    return _SAFE_RISE / float(change[rows.exposure > 0].max(initial=_SAFE_RISE))


def likelihood_change(rows: Rows, mean: Floats, change: Floats) -> float:
    """The rise of the negative log-likelihood, free of cancellation."""
    return float(mean @ np.expm1(np.minimum(change, 300.0)) - rows.events @ change)
