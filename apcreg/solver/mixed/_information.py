"""The penalized information H = Z'WZ + P, banded in time with a dense border, and what its inverse says."""

from __future__ import annotations

import copy
import math
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from apcreg._parallel import tick
from apcreg._typing import Floats, Ints
from apcreg.solver.linear._blocks import BlockCholesky, inverse_root, staircase_products, times_transposed
from apcreg.solver.mixed._prior import Prior
from apcreg.solver.mixed._terms import LAGS, Terms, TimeSums

# The most numbers in one dense piece of work, 32 MB.
CHUNK_ENTRIES = 4_000_000
# So many numbers stay in the processor's cache.
_GATHERED_AT_ONCE = 50_000
# For fewer vectors than this, inv(A) B' takes longer to make than it saves.
_MANY_VECTORS = 30


class SelectedInverse(NamedTuple):
    """The entries of the inverse of H where H has any."""

    within: Floats  # times x series x series
    cross: Floats  # band x border
    border: Floats


class BandInverse(NamedTuple):
    """Of A alone."""

    within: Floats
    settled: Floats  # series x series: the covariance of the standardized innovations, summed over the times


class Whitened(NamedTuple):
    rows: Floats
    starts: Ints  # each row is 0 before this column

    def products(self) -> Floats:
        return staircase_products(self.rows, self.starts)


class Information:
    """H = [[A, B'], [B, C]], factored as A = L L' and then the Schur complement C - B inv(A) B'.

    The coupling inv(L) B' has a row for each column of the border, which is 0 before the first time that
    the column touches. So its rows are kept in an order of their own: the fixed columns, from the last to the
    first, and then the effects by that time.
    """

    def __init__(self, prior: Prior, weights: Floats) -> None:
        self.prior = prior
        self.weights = weights
        self.terms = terms = prior.terms
        self._band = BlockCholesky(_band_blocks(terms, by_time(terms, weights), prior.band))
        weighted = terms.weighted_border(weights)
        sums = terms.sums_by_time(weighted)
        starts = _starts(terms, sums, weighted.shape[0])
        n_random = len(starts) - len(terms.fixed_precision)
        fixed = np.arange(n_random, len(starts))
        self._order = np.append(fixed[::-1], np.argsort(starts[:n_random], kind="stable"))
        self._place = np.argsort(self._order)
        self._coupling = np.zeros((len(starts), terms.n_band))
        _fill(self._coupling, terms, sums._replace(vector=self._place[sums.vector]))
        self._band.forward(self._coupling, starts[self._order])
        taken = staircase_products(self._coupling, starts[self._order])
        self._schur = (weighted @ terms.border).toarray() - taken[self._place][:, self._place]
        self._root = inverse_root(self._schur + prior.border)

    def with_border(self, prior: Prior) -> Information:
        """For the same terms and variances, but with the last fixed columns dropped or with more of them."""
        n_kept = min(self.width, len(prior.border))
        other = copy.copy(self)
        for name in ("_shift", "inverse"):
            vars(other).pop(name, None)
        other.prior = prior
        other.terms = terms = prior.terms
        width, n_dropped = len(prior.border), self.width - n_kept
        other._order = np.append(np.arange(n_kept, width)[::-1], self._order[n_dropped:])
        other._place = np.argsort(other._order)
        other._coupling = self._coupling[n_dropped:]
        other._schur = np.pad(self._schur[:n_kept, :n_kept], (0, width - n_kept))
        other._root = np.asfortranarray(self._root[:n_kept, :n_kept])
        if width > n_kept:
            weighted = terms.weighted_border(self.weights)[n_kept:]
            added = np.zeros((width - n_kept, terms.n_band))
            _fill(added, terms, terms.sums_by_time(weighted))
            self._band.forward(added)
            other._coupling = np.vstack([added[::-1], other._coupling])
            rows = (weighted @ terms.border).toarray() - other._to_border(added)
            other._schur[n_kept:] = rows
            other._schur[:, n_kept:] = rows.T
            other._root = inverse_root(other._schur + prior.border)
        return other

    @property
    def width(self) -> int:
        """Of the border."""
        return len(self._root)

    def _to_border(self, band: Floats) -> Floats:
        """Rows over the band, or over its last times, times the coupling."""
        return (band @ self._coupling[:, self.terms.n_band - band.shape[1] :].T)[:, self._place]

    def _to_band(self, border: Floats, first: int = 0) -> Floats:
        return border[:, self._order] @ self._coupling[:, first:]

    def solve(self, right: Floats) -> Floats:
        """inv(H) v for each row v of ``right``."""
        return self.colour(self.whiten(right))

    def whiten(self, right: Floats) -> Floats:
        """The first half of a solve: rows whose inner products are those of ``right`` under inv(H)."""
        white = right.copy()
        band, border = np.hsplit(white, [self.terms.n_band])
        self._band.forward(band)
        border[:] = (border - self._to_border(band)) @ self._root.T
        return white

    def colour(self, white: Floats) -> Floats:
        """The second half of a solve. It gives independent normal draws the covariance inv(H)."""
        border = white[:, self.terms.n_band :] @ self._root
        band = self._band.backward(white[:, : self.terms.n_band] - self._to_band(border))
        return np.hstack([band, border])

    def colour_border(self, white: Floats) -> tuple[Floats, Floats]:
        """``colour`` of rows that are 0 in the band, as their band and their border."""
        border = white @ self._root
        return self._band.backward(self._to_band(-border)), border

    def draws(self, rng: np.random.Generator, count: int, first_time: int) -> Floats:
        """Rows with the covariance inv(H). The blocks of the band before ``first_time`` are left off."""
        terms = self.terms
        first = first_time // terms.times_in_block * terms.times_in_block * terms.n_series
        border = rng.standard_normal((count, terms.size - terms.n_band)) @ self._root
        white = rng.standard_normal((count, terms.n_band - first))
        return np.hstack([self._band.backward(white - self._to_band(border, first)), border])

    def whiten_sums(self, vectors: sparse.csr_array, rows: Terms | None = None) -> Whitened:
        """``whiten`` of Z' v for each row v of ``vectors``. Z is that of ``rows``, if they are given."""
        terms = rows or self.terms
        count = vectors.shape[0]
        sums = terms.sums_by_time(vectors)
        starts = _starts(terms, sums, count)
        white = np.zeros((count, terms.size))
        band, border = np.hsplit(white, [terms.n_band])
        _fill(band, terms, sums)
        self._band.forward(band, starts)
        if count < _MANY_VECTORS and "_shift" not in vars(self):
            coupled = self._to_border(band[:, starts.min(initial=terms.n_band) :])
        else:
            coupled = self._shifted(sums, count)
        border[:] = times_transposed((vectors @ terms.border).toarray() - coupled, self._root)
        return Whitened(white, starts)

    def _shifted(self, sums: TimeSums, count: int) -> Floats:
        """The sums times inv(A) B'. Unlike their whitened rows, they are 0 at most times."""
        shift = self._shift.reshape(self.terms.n_times, self.terms.n_series, -1)
        product = np.zeros((count, shift.shape[2]))
        times, firsts = np.unique(sums.time, return_index=True)
        for time, (first, last) in zip(times, pairwise([*firsts, len(sums.time)]), strict=True):
            product[sums.vector[first:last]] += sums.sums[first:last] @ shift[time]
        return product[:, self._place]

    @cached_property
    def _shift(self) -> Floats:
        """inv(A) B', as band x border, in the coupling's order."""
        return self._band.backward(self._coupling, transposed=True).T

    def covariance_of(self, columns: Ints) -> Floats:
        """Of these coefficients, which must lie in the border."""
        root = self._root[:, columns - self.terms.n_band]
        return root.T @ root

    @cached_property
    def band_inverse(self) -> BandInverse:
        return _band_entries(self.terms, self._band.inverse_blocks(), self.prior)

    @cached_property
    def inverse(self) -> SelectedInverse:
        terms = self.terms
        border = self._root.T @ self._root
        # The border's uncertainty adds shift border shift' to the inverse of A.
        shift = self._shift.reshape(terms.n_times, terms.n_series, -1)
        cross = self._shift @ -border[self._order]
        moved = cross.reshape(shift.shape)
        within = self.band_inverse.within.copy()
        for time in range(terms.n_times):
            within[time] -= shift[time] @ moved[time][:, self._order].T
        return SelectedInverse(within, cross, border)

    def summed_variance(self, factors: Floats) -> float:
        """The sum over the rows of ``factors`` times the variance of the row's log hazard."""
        terms, inverse = self.terms, self.inverse
        weighted = terms.weighted_border(factors)
        column, time, sums = terms.sums_by_time(weighted)
        cross = inverse.cross.reshape(terms.n_times, terms.n_series, -1)
        pieces = np.array_split(np.arange(len(time)), 1 + sums.size // _GATHERED_AT_ONCE)
        with_border = sum(np.vdot(cross[time[own], :, column[own]], sums[own]) for own in pieces)
        return float(
            np.vdot(inverse.within, by_time(terms, factors))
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
            white = self.whiten_sums(weights[chosen], rows).rows
            variances[chosen] = np.einsum("ij,ij->i", white, white)
        return variances


def _starts(terms: Terms, sums: TimeSums, count: int) -> Ints:
    """The first coefficient of the band that each vector touches."""
    times = np.full(count, terms.n_times - 1)
    np.minimum.at(times, sums.vector, sums.time)
    return times * terms.n_series


def _fill(band: Floats, terms: Terms, sums: TimeSums) -> None:
    """Write the sums into rows over the whole band."""
    band.reshape(len(band), terms.n_times, terms.n_series)[sums.vector, sums.time] = sums.sums


def by_time(terms: Terms, weights: Floats) -> Floats:
    """The band's part of Z'WZ, which joins only the series at one time."""
    weights = terms.loaded(terms.loaded(weights))
    weighted = terms.on_lattice(weights)[:, None, :] * np.ascontiguousarray(terms.shapes.T)
    return (weighted.reshape(terms.n_band, -1) @ terms.shapes).reshape(terms.n_times, terms.n_series, -1)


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


def _band_entries(terms: Terms, blocks: Floats, prior: Prior) -> BandInverse:
    """From the blocks of a covariance, laid out as by ``_band_blocks``."""
    span, width = terms.times_in_block, terms.n_series
    blocks = blocks.reshape(len(blocks), -1, span, width, span, width)
    lagged = []
    for lag in range(LAGS + 1):
        block, under, offset, _, earlier_offset, _ = (own.ravel() for own in _lag_places(terms, lag))
        lagged.append(blocks[block, under, offset, :, earlier_offset, :])
    # Only series of one process are summed, so either's precision serves for a pair that counts.
    parts = [np.einsum("ts,tsr->sr", prior.band[lag, lag:], own) for lag, own in enumerate(lagged)]
    return BandInverse(lagged[0], parts[0] + 2 * np.sum(parts[1:], axis=0))


def _lag_places(terms: Terms, lag: int) -> tuple[Ints, ...]:
    """Where the blocks hold the entry that joins each series at the times t and t - lag."""
    later = np.arange(lag, terms.n_times)[:, None]
    block, offset = np.divmod(later, terms.times_in_block)
    earlier_block, earlier_offset = np.divmod(later - lag, terms.times_in_block)
    series = np.arange(terms.n_series)
    return earlier_block, block - earlier_block, offset, series, earlier_offset, series
