"""The terms of a log hazard that is a sum of Gaussian components, each with a variance of its own."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from apcreg._typing import Floats, Ints
from apcreg.solver._graph import distinct, sum_by

# A series depends on at most this many earlier times.
LAGS = 2
# Blocks of the band are at least this wide, as smaller ones cost more in calls than in arithmetic.
_SMALLEST_BLOCK = 48


class Series(NamedTuple):
    """A component that is Markov in time: a series x for each age shape, a column of ``shapes``.

    The innovations ``sum over lag of steps[lag, t] * x[t - lag]`` are independent, with the component's
    variance.
    """

    shapes: Floats
    steps: Floats


class Effect(NamedTuple):
    """Components on the same few coefficients. Only their sum is solved for.

    Its covariance is the sum of the ``kernels``, each times the variance of its component.
    """

    design: sparse.csr_array
    kernels: list[Floats]


class Fixed(NamedTuple):
    """Columns whose coefficients have a known precision, which may be 0."""

    design: sparse.csr_array
    precision: Floats


@dataclass(frozen=True, eq=False)
class Terms:
    """Row i lies at the knots ``time[i]`` and ``age[i]``.

    The coefficients are the band (the series, in order of time) and then the border (effects, fixed columns).
    The variances are those of the series, then of each effect's kernels.
    """

    time: Ints
    age: Ints
    series: list[Series]
    effects: list[Effect]
    fixed: Fixed

    def with_columns(self, added: Sequence[Fixed]) -> Terms:
        if not added:
            return self
        parts = [self.fixed, *added]
        design = sparse.csr_array(sparse.hstack([part.design for part in parts]))
        precision = np.concatenate([part.precision for part in parts])
        return replace(self, fixed=Fixed(design, precision))

    @cached_property
    def shapes(self) -> Floats:
        """Ages x series."""
        return np.hstack([series.shapes for series in self.series])

    @cached_property
    def owner(self) -> Ints:
        """The component of each series."""
        return np.repeat(np.arange(len(self.series)), [series.shapes.shape[1] for series in self.series])

    @property
    def n_series(self) -> int:
        return len(self.owner)

    @cached_property
    def times_in_block(self) -> int:
        return max(1, _SMALLEST_BLOCK // self.n_series)

    @cached_property
    def n_times(self) -> int:
        """Times without rows fill up the last block."""
        given = self.series[0].steps.shape[1]
        return given + -given % self.times_in_block

    @cached_property
    def steps(self) -> Floats:
        """Lags x times x series."""
        given = np.stack([series.steps for series in self.series], axis=2)
        steps = np.zeros((LAGS + 1, self.n_times, self.n_series))
        steps[0] = 1.0
        steps[:, : given.shape[1]] = given[:, :, self.owner]
        return steps

    @cached_property
    def prior_band(self) -> Floats:
        """The precision of each series at variance 1: entry [lag, t] joins the times t and t - lag."""
        band = np.zeros_like(self.steps)
        for lag in range(LAGS + 1):
            for ahead in range(LAGS + 1 - lag):
                products = self.steps[ahead] * self.steps[ahead + lag]
                band[lag, : self.n_times - ahead] += products[ahead:]
        return band

    @property
    def n_band(self) -> int:
        return self.n_times * self.n_series

    @cached_property
    def border(self) -> sparse.csr_array:
        return sparse.csr_array(
            sparse.hstack([*(effect.design for effect in self.effects), self.fixed.design])
        )

    @cached_property
    def effect_columns(self) -> list[slice]:
        """Where each effect lies in the border."""
        edges = np.cumsum([0, *(effect.design.shape[1] for effect in self.effects)])
        return [slice(start, stop) for start, stop in pairwise(edges)]

    @property
    def size(self) -> int:
        return self.n_band + self.border.shape[1]

    @cached_property
    def _transposed_border(self) -> sparse.csr_array:
        return sparse.csr_array(self.border.T)

    @cached_property
    def _knot(self) -> Ints:
        return self.time * len(self.shapes) + self.age

    def on_lattice(self, values: Floats) -> Floats:
        """The sums of a value of each row, as times x ages."""
        sums = sum_by(self._knot, values, self.n_times * len(self.shapes))
        return sums.reshape(self.n_times, -1)

    def times(self, theta: Floats) -> Floats:
        """Z theta, for each row of ``theta``. The times before that of any row may be left off."""
        band, border = np.hsplit(theta, [theta.shape[1] - self.border.shape[1]])
        lattice = (band.reshape(-1, self.n_series) @ self.shapes.T).reshape(len(theta), -1)
        left_off = self.n_times * len(self.shapes) - lattice.shape[1]
        return lattice[:, self._knot - left_off] + (self.border @ border.T).T

    def sums(self, values: Floats) -> Floats:
        """Z' values."""
        return np.append(self.on_lattice(values) @ self.shapes, self._transposed_border @ values)

    def sums_by_time(self, vectors: sparse.csr_array) -> tuple[Ints, Ints, Floats]:
        """The band's part of Z' v, for each row v of ``vectors`` and each time that it touches."""
        count = vectors.shape[0]
        vector = np.repeat(np.arange(count), np.diff(vectors.indptr))
        pairs, pair = distinct(vector * self.n_times + self.time[vectors.indices], count * self.n_times)
        by_age = sparse.coo_array(
            (vectors.data, (pair, self.age[vectors.indices])), (len(pairs), len(self.shapes))
        )
        return pairs // self.n_times, pairs % self.n_times, by_age.tocsr() @ self.shapes

    def band_sums(self, vectors: sparse.csr_array) -> Floats:
        """The same, as rows over the whole band."""
        vector, time, sums = self.sums_by_time(vectors)
        band = np.zeros((vectors.shape[0], self.n_times, self.n_series))
        band[vector, time] = sums
        return band.reshape(-1, self.n_band)

    def weighted_border(self, weights: Floats) -> sparse.csr_array:
        """The border's columns as rows, each entry times the weight of its row."""
        return scaled_entries(self._transposed_border, weights)

    def innovations(self, band: Floats) -> Floats:
        """Times x series."""
        values = band.reshape(self.n_times, self.n_series)
        innovations = self.steps[0] * values
        for lag in range(1, LAGS + 1):
            innovations[lag:] += self.steps[lag, lag:] * values[:-lag]
        return innovations


def scaled_entries(matrix: sparse.csr_array, factors: Floats) -> sparse.csr_array:
    """``matrix @ diag(factors)``."""
    data = matrix.data * factors[matrix.indices]
    return sparse.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)
