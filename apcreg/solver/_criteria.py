"""Information criteria, on the scale of -2 log-likelihood."""

import numpy as np
from scipy.special import gammaln


def log_choices(n_cells: int, size: float) -> float:
    """The log of the number of ways to choose ``size`` of the cells, for EBIC."""
    size = min(max(size, 0), n_cells)
    return float(gammaln(n_cells + 1) - gammaln(size + 1) - gammaln(n_cells - size + 1))


def aic(llf: float, edf: float, scale: float) -> float:
    return -2 * llf / scale + 2 * edf


def bic(llf: float, edf: float, scale: float, sample_size: float) -> float:
    return -2 * llf / scale + edf * float(np.log(sample_size))
