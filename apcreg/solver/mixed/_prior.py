"""The precision P of the coefficients, and each component's part in it.

Components that follow the same process in time differ only in their shapes in age, and those overlap: the 64
series of a national table span 51 directions. As the time of a fit grows with the square of that number, REML
solves for their sum. With the shapes S_j and the variances v_j, take the singular values of

    [sqrt(v_1) S_1, sqrt(v_2) S_2, ...] = U D V'.

The sum is then a series of variance 1 for each column of U D, and component j has the share V_j' V_j of
those series, where V_j are its own rows of V.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from apcreg._typing import Floats
from apcreg.solver.linear._blocks import inverse_root
from apcreg.solver.mixed._terms import LAGS, Series, Terms

# A direction that has under this share of each component's largest variance is left out of a sum. The shapes
# themselves are cut at thirty times that. A slope builds up over the years, so less of it matters.
_LEAST_SHARE = 1e-4
_LEAST_SHARE_OF_A_SLOPE = 1e-6


class Prior:
    """P at given variances: one for each of the terms' components, or of those that ``shares`` stand for."""

    def __init__(self, terms: Terms, variances: Floats, shares: Floats | None = None) -> None:
        """``shares`` are components x series x series, of series that are sums with the variance 1."""
        self.terms = terms
        self.variances = variances
        self.of_series = variances[terms.owner] if shares is None else np.ones(terms.n_series)
        if shares is None:
            shares = np.array([np.diag(1.0 * (terms.owner == own)) for own in range(len(terms.series))])
        self.shares = shares
        self.band = terms.prior_band / self.of_series
        remaining = iter(variances[len(shares) :])
        self.covariances = [
            [next(remaining) * kernel for kernel in effect.kernels] for effect in terms.effects
        ]
        n_random = terms.border.shape[1] - len(terms.fixed_precision)
        self.border = np.diag(np.append(np.zeros(n_random), terms.fixed_precision))
        for columns, parts in zip(terms.effect_columns, self.covariances, strict=True):
            root = inverse_root(np.sum(parts, axis=0))
            self.border[columns, columns] = root.T @ root

    def times(self, theta: Floats) -> Floats:
        terms = self.terms
        innovations = terms.innovations(theta[: terms.n_band]) / self.of_series
        force = terms.steps[0] * innovations
        for lag in range(1, LAGS + 1):
            force[:-lag] += (terms.steps[lag] * innovations)[lag:]
        return np.append(force, self.border @ theta[terms.n_band :])

    def innovation_products(self, bands: Floats) -> Floats:
        """Series x series: the products of the standardized innovations, summed over times and rows."""
        innovations = self.terms.innovations(bands).reshape(-1, self.terms.n_series) / np.sqrt(self.of_series)
        return innovations.T @ innovations

    def of_components(self, products: Floats) -> Floats:
        """Each component's share of the trace of a matrix of series x series."""
        return self.shares.reshape(len(self.shares), -1) @ products.ravel()

    def sums_of_squares(self, theta: Floats) -> Floats:
        """Each component's share of theta' P theta."""
        terms = self.terms
        force = self.border @ theta[terms.n_band :]
        of_effects = [
            force[columns] @ part @ force[columns]
            for columns, parts in zip(terms.effect_columns, self.covariances, strict=True)
            for part in parts
        ]
        return np.append(self.of_components(self.innovation_products(theta[: terms.n_band])), of_effects)

    def split(self, theta: Floats) -> Floats:
        """Each component's own coefficients, as rows. They add up to ``theta`` but for the fixed columns."""
        terms, count = self.terms, len(self.shares)
        band = theta[: terms.n_band].reshape(terms.n_times, -1)
        parts = np.zeros((len(self.variances), terms.size))
        parts[:count, : terms.n_band] = (band @ self.shares).reshape(count, -1)
        force = self.border @ theta[terms.n_band :]
        of_effects = iter(parts[count:, terms.n_band :])
        for columns, covariances in zip(terms.effect_columns, self.covariances, strict=True):
            for covariance in covariances:
                next(of_effects)[columns] = covariance @ force[columns]
        return parts


class _Process(NamedTuple):
    """The components that follow one process."""

    members: list[int]
    span: Floats  # ages x directions, orthonormal


class SeriesSums:
    """Makes priors in which the components of each process are summed."""

    def __init__(self, series: list[Series]) -> None:
        self._series = series
        groups: dict[bytes, list[int]] = {}
        for number, own in enumerate(series):
            groups.setdefault(own.steps.tobytes(), []).append(number)
        # With those that look furthest back last, a forward solve can skip the others' earliest values.
        by_lags = sorted(groups.values(), key=lambda members: series[members[0]].steps.any(axis=1).sum())
        self._processes = [_Process(members, _span([series[own] for own in members])) for members in by_lags]

    def prior(self, terms: Terms, variances: Floats) -> Prior:
        """``terms`` must have these series."""
        width = sum(process.span.shape[1] for process in self._processes)
        shares = np.zeros((len(self._series), width, width))
        sums = []
        start = 0
        for members, span in self._processes:
            roots = [np.sqrt(variances[own]) * span.T @ self._series[own].shapes for own in members]
            left, sizes, right = np.linalg.svd(np.hstack(roots), full_matrices=False)
            sums.append(self._series[members[0]]._replace(shapes=span @ left * sizes))
            places = slice(start, start + len(sizes))
            edges = np.cumsum([root.shape[1] for root in roots])
            for own, part in zip(members, np.hsplit(right, edges[:-1]), strict=True):
                shares[own, places, places] = part @ part.T
            start = places.stop
        return Prior(terms.with_series(sums), variances, shares)


def _span(series: list[Series]) -> Floats:
    scaled = [own.shapes / (np.linalg.norm(own.shapes, 2) or 1.0) for own in series]
    directions, sizes, _ = np.linalg.svd(np.hstack(scaled), full_matrices=False)
    least = _LEAST_SHARE_OF_A_SLOPE if series[0].steps[LAGS].any() else _LEAST_SHARE
    return directions[:, : max(np.count_nonzero(sizes**2 > least), 1)]
