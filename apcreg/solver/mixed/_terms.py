"""The terms of a log hazard that is a sum of Gaussian components, each with a variance of its own."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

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

    name: str
    shapes: Floats
    steps: Floats


class Effect(NamedTuple):
    """Components on the same few coefficients. Only their sum is solved for.

    Its covariance is the sum of the ``kernels``, each times the variance of its component.
    """

    name: str
    design: sparse.csr_array
    kernels: list[Floats]


class Fixed(NamedTuple):
    """Columns whose coefficients have a known precision, which may be 0."""

    name: str
    design: sparse.csr_array
    precision: Floats


class TimeSums(NamedTuple):
    """A row for each vector and each time that it touches, in order of time."""

    vector: Ints
    time: Ints
    sums: Floats  # by series


@dataclass(frozen=True, eq=False)
class Terms:
    """Row i lies at the knots ``time[i]`` and ``age[i]``.

    The coefficients are the band (the series, in order of time) and then the border (effects, fixed columns).
    Each series, effect and set of fixed columns is a block of them with a name of its own. The variances are
    those of the series, then of each effect's kernels.
    """

    time: Ints
    age: Ints
    series: list[Series]
    effects: list[Effect]
    fixed: list[Fixed]
    loading: Floats | None = None  # the factor of the series in each row, if it is not 1

    def with_columns(self, added: Sequence[Fixed]) -> Terms:
        return replace(self, fixed=[*self.fixed, *added]) if added else self

    def with_series(self, series: list[Series]) -> Terms:
        other = replace(self, series=series)
        # REML asks at every step, and these do not depend on the series.
        vars(other).update({name: getattr(self, name) for name in ("border", "_transposed_border", "_knot")})
        return other

    def scaled(self, factors: Floats) -> Terms:
        """With each row times its factor."""
        return replace(
            self,
            effects=[own._replace(design=scaled_rows(own.design, factors)) for own in self.effects],
            fixed=[own._replace(design=scaled_rows(own.design, factors)) for own in self.fixed],
            loading=self.loaded(factors),
        )

    def muted(self, names: Collection[str]) -> Terms:
        """The blocks of these names keep their coefficients, but add nothing to any row."""
        return replace(
            self,
            series=[own._replace(shapes=0 * own.shapes) if own.name in names else own for own in self.series],
            effects=[
                own._replace(design=0 * own.design) if own.name in names else own for own in self.effects
            ],
            fixed=[own._replace(design=0 * own.design) if own.name in names else own for own in self.fixed],
        )

    def padded_like(self, other: Terms) -> Terms:
        """With empty columns for the blocks that only ``other`` has, so that both take the same theta."""

        def empty(own: Any) -> Any:
            return own._replace(design=sparse.csr_array((len(self.time), own.design.shape[1])))

        effects = [*self.effects, *map(empty, other.effects[len(self.effects) :])]
        return replace(
            self, effects=effects, fixed=[*self.fixed, *map(empty, other.fixed[len(self.fixed) :])]
        )

    def loaded(self, values: Floats, rows: Ints | slice = slice(None)) -> Floats:
        """Values of these rows, along the last axis, times the factor of the series in each."""
        return values if self.loading is None else values * self.loading[rows]

    @cached_property
    def blocks(self) -> dict[str, Ints]:
        """Where the coefficients of each name lie. Those of a series are times x shapes."""
        given = self.series[0].steps.shape[1]
        band = np.arange(self.n_band).reshape(self.n_times, self.n_series)[:given]
        blocks: dict[str, Ints] = {
            own.name: band[:, self.owner == number] for number, own in enumerate(self.series)
        }
        start = self.n_band
        for own in self._bordering:
            blocks[own.name] = start + np.arange(own.design.shape[1])
            start += own.design.shape[1]
        return blocks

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

    @property
    def _bordering(self) -> list[Effect | Fixed]:
        return [*self.effects, *self.fixed]

    @cached_property
    def border(self) -> sparse.csr_array:
        return sparse.csr_array(sparse.hstack([own.design for own in self._bordering]))

    @cached_property
    def fixed_precision(self) -> Floats:
        return np.concatenate([own.precision for own in self.fixed])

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
        return self.loaded(lattice[:, self._knot - left_off]) + (self.border @ border.T).T

    def sums(self, values: Floats) -> Floats:
        """Z' v, for one vector v or for each row."""
        lattices = np.array([self.on_lattice(own) for own in self.loaded(np.atleast_2d(values))])
        band = (lattices.reshape(-1, len(self.shapes)) @ self.shapes).reshape(*values.shape[:-1], -1)
        return np.concatenate([band, (self._transposed_border @ values.T).T], axis=-1)

    def sums_by_time(self, vectors: sparse.csr_array) -> TimeSums:
        """The band's part of Z' v, for each row v of ``vectors``."""
        count = vectors.shape[0]
        vector = np.repeat(np.arange(count), np.diff(vectors.indptr))
        pairs, pair = distinct(self.time[vectors.indices] * count + vector, count * self.n_times)
        values = self.loaded(vectors.data, vectors.indices)
        by_age = sparse.coo_array((values, (pair, self.age[vectors.indices])), (len(pairs), len(self.shapes)))
        return TimeSums(pairs % count, pairs // count, by_age.tocsr() @ self.shapes)

    def weighted_border(self, weights: Floats) -> sparse.csr_array:
        """The border's columns as rows, each entry times the weight of its row."""
        return scaled_entries(self._transposed_border, weights)

    def innovations(self, band: Floats) -> Floats:
        """Times x series, of one band or of each row."""
        values = band.reshape(*band.shape[:-1], self.n_times, self.n_series)
        innovations = self.steps[0] * values
        for lag in range(1, LAGS + 1):
            innovations[..., lag:, :] += self.steps[lag, lag:] * values[..., :-lag, :]
        return innovations


def scaled_entries(matrix: sparse.csr_array, factors: Floats) -> sparse.csr_array:
    """``matrix @ diag(factors)``."""
    return _with_values(matrix, matrix.data * factors[matrix.indices])


def scaled_rows(matrix: sparse.csr_array, factors: Floats) -> sparse.csr_array:
    """``diag(factors) @ matrix``."""
    return _with_values(matrix, matrix.data * np.repeat(factors, np.diff(matrix.indptr)))


def _with_values(matrix: sparse.csr_array, values: Floats) -> sparse.csr_array:
    # SciPy sorts indices in place, which would scramble the other of two matrices that shared them.
    return sparse.csr_array((values, matrix.indices.copy(), matrix.indptr.copy()), shape=matrix.shape)
