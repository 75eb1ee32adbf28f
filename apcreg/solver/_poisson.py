"""Statistics of Poisson counts, given their means."""

import numpy as np
from scipy.special import gammaln, xlogy

from apcreg._typing import Floats


def log_likelihood(events: Floats, mean: Floats) -> float:
    """The full log-likelihood; the gamma function extends it to fractional counts."""
    return float(np.sum(xlogy(events, mean) - mean - gammaln(events + 1)))


def unit_deviances(events: Floats, mean: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        ratio = np.divide(events, mean, out=np.ones(np.shape(mean)), where=events > 0)
    return np.maximum(2 * (xlogy(events, ratio) - (events - mean)), 0)


def deviance(events: Floats, mean: Floats) -> float:
    return float(unit_deviances(events, mean).sum())


def rates(events: Floats, exposure: Floats) -> Floats:
    """Events over exposure; NaN without exposure."""
    return np.divide(events, exposure, out=np.full(np.shape(events), np.nan), where=exposure > 0)
