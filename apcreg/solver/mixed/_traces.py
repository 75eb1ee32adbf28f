"""The effective df of each component, and of the noise.

A component's df are the number of its coefficients less the share that their prior settles: the trace of
P_j inv(H). The inverse is that of the band alone, plus an outer product for each column of the border. Those
are most of the work, and a few random sums of them, the probes, can stand for all (Hutchinson 1989,
Communications in Statistics B 18, 1059-1076).
"""

from __future__ import annotations

import numpy as np

from apcreg._typing import Floats
from apcreg.solver.mixed._information import CHUNK_ENTRIES, Information, by_time

# On national tables so many probes err by about 1% of a component's df, a tenth of its standard error.
_PROBES = 16
# Probes save little where the band's length times the square of the border's width is under this.
_LITTLE_WORK = 3e7


def effective_df(information: Information, noise: float, may_estimate: bool) -> Floats:
    terms, prior, weights = information.terms, information.prior, information.weights
    within, settled = information.band_inverse
    summed_variance = np.vdot(within, by_time(terms, weights**2))
    probes = _probes(information) if may_estimate else np.eye(information.width)
    step = max(CHUNK_ENTRIES // 4 // max(terms.size, len(weights)), _PROBES)
    for start in range(0, len(probes), step):
        band, border = information.colour_border(probes[start : start + step])
        settled = settled + prior.innovation_products(band)
        summed_variance += (terms.times(np.hstack([band, border])) ** 2 @ weights**2).sum()

    of_series = prior.of_components(terms.n_times * np.eye(terms.n_series) - settled)
    of_effects = []
    for columns, parts in zip(terms.effect_columns, prior.covariances, strict=True):
        precision = prior.border[columns, columns]
        covariance = information.covariance_of(terms.n_band + np.arange(columns.start, columns.stop))
        marginal = precision - precision @ covariance @ precision
        of_effects += [np.vdot(part, marginal) for part in parts]
    of_noise = noise * (weights.sum() - summed_variance)
    return np.maximum(np.concatenate([of_series, of_effects, [of_noise]]), 0.0)


def _probes(information: Information) -> Floats:
    width = information.width
    if information.terms.n_band * width**2 < _LITTLE_WORK:
        return np.eye(width)
    # The signs are the same at every call, so that REML's objective is too.
    signs = np.sign(np.random.default_rng(0).random((width, _PROBES)) - 0.5)
    return signs.T / np.sqrt(_PROBES)
