"""The penalized information H = Z'WZ + P, banded in time with a dense border, and what its inverse says."""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from apcreg._parallel import tick
from apcreg._typing import Floats, Ints
from apcreg.solver.linear._blocks import BlockCholesky, inverse_root
from apcreg.solver.mixed._terms import LAGS, Terms

# The most numbers in one dense piece of work, 32 MB.
CHUNK_ENTRIES = 4_000_000
# So many numbers stay in the processor's cache.
_GATHERED_AT_ONCE = 50_000
# Vectors that touch under this share of all times are multiplied as a sparse matrix.
_FEW_TIMES = 0.05
# So many probes leave each variance a small part of its standard error off.
_PROBES = 32
# Probes save little where the band's length times the square of the border's width is under this.
_LITTLE_WORK = 2e8


class Prior:
    """The precision P of the coefficients at given variances."""

    def __init__(self, terms: Terms, variances: Floats) -> None:
        self.terms = terms
        self.of_series = variances[terms.owner]
        self.band = terms.prior_band / self.of_series
        remaining = iter(variances[len(terms.series) :])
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

    def sums_of_squares(self, theta: Floats) -> Floats:
        """Each component's share of theta' P theta."""
        terms = self.terms
        squares = (terms.innovations(theta[: terms.n_band]) ** 2).sum(axis=0) / self.of_series
        force = self.border @ theta[terms.n_band :]
        of_effects = [
            force[columns] @ part @ force[columns]
            for columns, parts in zip(terms.effect_columns, self.covariances, strict=True)
            for part in parts
        ]
        return np.append(np.bincount(terms.owner, squares), of_effects)

    def split(self, theta: Floats) -> Floats:
        """Each component's own coefficients, as rows. They add up to ``theta`` but for the fixed columns."""
        terms = self.terms
        band = theta[: terms.n_band].reshape(terms.n_times, -1)
        parts = np.zeros((len(terms.series) + sum(map(len, self.covariances)), terms.size))
        for component in range(len(terms.series)):
            parts[component, : terms.n_band] = (band * (terms.owner == component)).ravel()
        force = self.border @ theta[terms.n_band :]
        of_effects = iter(parts[len(terms.series) :, terms.n_band :])
        for columns, covariances in zip(terms.effect_columns, self.covariances, strict=True):
            for covariance in covariances:
                next(of_effects)[columns] = covariance @ force[columns]
        return parts


class SelectedInverse(NamedTuple):
    """The entries of the inverse of H where H has any."""

    within: Floats  # times x series x series
    lagged: Floats  # like ``Terms.prior_band``
    cross: Floats  # band x border
    border: Floats


class Information:
    """H = [[A, B'], [B, C]], factored as A = L L' and then the Schur complement C - B inv(A) B'."""

    def __init__(self, prior: Prior, weights: Floats) -> None:
        self.prior = prior
        self.weights = weights
        self.terms = terms = prior.terms
        self._band = BlockCholesky(_band_blocks(terms, _by_time(terms, weights), prior.band))
        weighted = terms.weighted_border(weights)
        self._coupling = self._band.forward(terms.band_sums(weighted))
        schur = (weighted @ terms.border).toarray() + prior.border - self._coupling @ self._coupling.T
        self._root = inverse_root(schur)

    def solve(self, right: Floats) -> Floats:
        """inv(H) v for each row v of ``right``."""
        return self.colour(self.whiten(right))

    def whiten(self, right: Floats) -> Floats:
        """The first half of a solve: rows whose inner products are those of ``right`` under inv(H)."""
        white = right.copy()
        band, border = np.hsplit(white, [self.terms.n_band])
        self._band.forward(band)
        border[:] = (border - band @ self._coupling.T) @ self._root.T
        return white

    def colour(self, white: Floats) -> Floats:
        """The second half of a solve. It gives independent normal draws the covariance inv(H)."""
        border = white[:, self.terms.n_band :] @ self._root
        band = self._band.backward(white[:, : self.terms.n_band] - border @ self._coupling)
        return np.hstack([band, border])

    def draws(self, rng: np.random.Generator, count: int, first_time: int) -> Floats:
        """Rows with the covariance inv(H). The blocks of the band before ``first_time`` are left off."""
        terms = self.terms
        first = first_time // terms.times_in_block * terms.times_in_block * terms.n_series
        border = rng.standard_normal((count, terms.size - terms.n_band)) @ self._root
        white = rng.standard_normal((count, terms.n_band - first))
        return np.hstack([self._band.backward(white - border @ self._coupling[:, first:]), border])

    def whiten_sums(self, vectors: sparse.csr_array, rows: Terms | None = None) -> Floats:
        """``whiten`` of Z' v for each row v of ``vectors``. Z is that of ``rows``, if they are given."""
        terms = rows or self.terms
        vector, time, sums = terms.sums_by_time(vectors)
        count = vectors.shape[0]
        white = np.zeros((count, terms.size))
        band, border = np.hsplit(white, [terms.n_band])
        places = time[:, None] * terms.n_series + np.arange(terms.n_series)
        band[vector[:, None], places] = sums
        starts = np.full(count, terms.n_band - 1)
        np.minimum.at(starts, vector, places[:, 0])
        self._band.forward(band, starts)
        if len(time) < _FEW_TIMES * count * terms.n_times:
            # The solve has filled in all later times, but the same product can be had from before it.
            before = sparse.csr_array(
                (sums.ravel(), (np.repeat(vector, terms.n_series), places.ravel())), shape=band.shape
            )
            coupled = before @ self._shift
        else:
            first = starts.min(initial=terms.n_band)
            coupled = band[:, first:] @ self._coupling[:, first:].T
        border[:] = ((vectors @ terms.border).toarray() - coupled) @ self._root.T
        return white

    @cached_property
    def _shift(self) -> Floats:
        """inv(A) B', as band x border."""
        return self._band.backward(self._coupling, transposed=True).T

    def covariance_of(self, columns: Ints) -> Floats:
        """Of these coefficients, which must lie in the border."""
        root = self._root[:, columns - self.terms.n_band]
        return root.T @ root

    @cached_property
    def inverse(self) -> SelectedInverse:
        terms = self.terms
        border = self._root.T @ self._root
        cross = self._shift @ -border
        within, lagged = _band_entries(terms, self._band.inverse_blocks())
        # The border's uncertainty adds shift border shift' to the inverse of A.
        shift = self._shift.reshape(terms.n_times, terms.n_series, -1)
        moved = cross.reshape(shift.shape)
        within -= shift @ moved.transpose(0, 2, 1)
        lagged[0] = np.diagonal(within, axis1=1, axis2=2)
        for lag in range(1, LAGS + 1):
            lagged[lag, lag:] -= np.einsum("tsb,tsb->ts", shift[lag:], moved[:-lag])
        return SelectedInverse(within, lagged, cross, border)

    def effective_df(self) -> Floats:
        """Of each component: the number of its coefficients less the share that their prior settles."""
        return self._df_given(self._settled(self.inverse.lagged), self.inverse.border)

    def _settled(self, lagged: Floats) -> Floats:
        """The trace of each series' precision times a covariance with these ``lagged`` entries."""
        products = (self.prior.band * lagged).sum(axis=1)
        return products[0] + 2 * products[1:].sum(axis=0)

    def _df_given(self, settled: Floats, border_covariance: Floats) -> Floats:
        terms, prior = self.terms, self.prior
        of_effects = []
        for columns, parts in zip(terms.effect_columns, prior.covariances, strict=True):
            precision = prior.border[columns, columns]
            marginal = precision - precision @ border_covariance[columns, columns] @ precision
            of_effects += [np.vdot(part, marginal) for part in parts]
        return np.append(np.bincount(terms.owner, terms.n_times - settled), of_effects)

    def traces(self, factors: Floats, *, is_rough: bool) -> tuple[Floats, float]:
        """``effective_df`` and ``summed_variance``.

        Most of their work is in what the border's uncertainty adds to the band's. If ``is_rough``, that part
        is estimated from a few probes (Hutchinson 1989, Communications in Statistics B 18, 1059-1076).
        """
        terms = self.terms
        width = len(self._root)
        if not is_rough or terms.n_band * width**2 < _LITTLE_WORK:
            return self.effective_df(), self.summed_variance(factors)
        # The signs are the same at every call, so that REML's objective is too.
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (width, _PROBES)).T
        border = signs @ self._root / np.sqrt(_PROBES)
        band = self._band.backward(-border @ self._coupling)
        within, lagged = _band_entries(terms, self._band.inverse_blocks())
        squares = sum((terms.innovations(probe) ** 2).sum(axis=0) for probe in band)
        settled = self._settled(lagged) + squares / self.prior.of_series
        at_rows = terms.times(np.hstack([band, border]))
        summed_variance = np.vdot(within, _by_time(terms, factors)) + (at_rows**2 @ factors).sum()
        return self._df_given(settled, self._root.T @ self._root), float(summed_variance)

    def summed_variance(self, factors: Floats) -> float:
        """The sum over the rows of ``factors`` times the variance of the row's log hazard."""
        terms, inverse = self.terms, self.inverse
        weighted = terms.weighted_border(factors)
        column, time, sums = terms.sums_by_time(weighted)
        # In order of time the entries that are gathered lie close together, which is several times as fast.
        order = np.argsort(time, kind="stable")
        cross = inverse.cross.reshape(terms.n_times, terms.n_series, -1)
        pieces = np.array_split(order, 1 + sums.size // _GATHERED_AT_ONCE)
        with_border = sum(np.vdot(cross[time[own], :, column[own]], sums[own]) for own in pieces)
        return float(
            np.vdot(inverse.within, _by_time(terms, factors))
            + 2 * with_border
            + np.vdot(inverse.border, (weighted @ terms.border).toarray())
        )

    def variances(self, rows: Terms) -> Floats:
        """The variance of the log hazard at each row of ``rows``, which are these terms at any points."""
        inverse = self.inverse
        cross = inverse.cross.reshape(rows.n_times, rows.n_series, -1)
        variances = np.zeros(len(rows.time))
        order = np.argsort(rows.time, kind="stable")
        step = max(CHUNK_ENTRIES // len(inverse.border), 1)
        for group in np.split(order, np.flatnonzero(np.diff(rows.time[order])) + 1):
            for start in range(0, len(group), step):
                chosen = group[start : start + step]
                time = rows.time[chosen[0]]
                shapes = rows.loaded(rows.shapes[rows.age[chosen]].T, chosen).T
                border = rows.border[chosen]
                with_band = shapes @ inverse.within[time] + 2 * (border @ cross[time].T)
                variances[chosen] = (with_band * shapes).sum(axis=1)
                variances[chosen] += border.multiply(border @ inverse.border).sum(axis=1)
        return variances

    def variances_of_sums(self, rows: Terms, weights: sparse.csr_array) -> Floats:
        """The variance of each row of ``weights`` times the log hazards of ``rows``."""
        # A solve skips the times before its first, so sums that start late are solved together.
        starts = np.zeros(weights.shape[0], dtype=np.intp)
        filled = np.diff(weights.indptr) > 0
        starts[filled] = rows.time[weights.indices[weights.indptr[:-1][filled]]]
        order = np.argsort(starts, kind="stable")
        variances = np.zeros(len(order))
        step = max(CHUNK_ENTRIES // 4 // rows.size, 1)
        for start in range(0, len(order), step):
            tick()
            chosen = order[start : start + step]
            white = self.whiten_sums(weights[chosen], rows)
            variances[chosen] = np.einsum("ij,ij->i", white, white)
        return variances


def first_filled(white: Floats) -> int:
    """The first column that is not all 0. Whitened rows are 0 before the first time that they touch."""
    return int(white.any(axis=0).argmax())


def _by_time(terms: Terms, weights: Floats) -> Floats:
    """The band's part of Z'WZ, which joins only the series at one time."""
    weights = terms.loaded(terms.loaded(weights))
    return (terms.on_lattice(weights)[:, None, :] * terms.shapes.T) @ terms.shapes


def _band_blocks(terms: Terms, within: Floats, band: Floats) -> Floats:
    """The lower triangle of the matrix A, as the blocks on and under each diagonal block."""
    span, width = terms.times_in_block, terms.n_series
    count = terms.n_times // span
    height = 1 + math.ceil(LAGS / span)
    blocks = np.zeros((count, height, span, width, span, width))
    block, offset = np.divmod(np.arange(terms.n_times), span)
    blocks[block, 0, offset, :, offset, :] = within
    for lag in range(LAGS + 1):
        blocks[_lag_places(terms, lag)] += band[lag, lag:]
    return blocks.reshape(count, height, span * width, span * width)


def _band_entries(terms: Terms, blocks: Floats) -> tuple[Floats, Floats]:
    """The reverse of ``_band_blocks``."""
    span, width = terms.times_in_block, terms.n_series
    blocks = blocks.reshape(len(blocks), -1, span, width, span, width)
    block, offset = np.divmod(np.arange(terms.n_times), span)
    lagged = np.zeros_like(terms.prior_band)
    for lag in range(LAGS + 1):
        lagged[lag, lag:] = blocks[_lag_places(terms, lag)]
    return blocks[block, 0, offset, :, offset, :], lagged


def _lag_places(terms: Terms, lag: int) -> tuple[Ints, ...]:
    """Where the blocks hold the entry that joins each series at the times t and t - lag."""
    later = np.arange(lag, terms.n_times)[:, None]
    block, offset = np.divmod(later, terms.times_in_block)
    earlier_block, earlier_offset = np.divmod(later - lag, terms.times_in_block)
    series = np.arange(terms.n_series)
    return earlier_block, block - earlier_block, offset, series, earlier_offset, series
