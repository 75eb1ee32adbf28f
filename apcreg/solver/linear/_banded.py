"""LAPACK's band Cholesky: the fastest factor for a grid with one short side."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from apcreg._memory import require_memory
from apcreg._typing import Floats, Ints
from apcreg.solver.linear._inverse import Inverse, extend_inverse

# Columns inverted at a time. Fewer cost more in calls, and more waste arithmetic outside the band.
_BLOCK_SIZE = 40
# LAPACK solves a band one right-hand side at a time. From so many on, dense blocks are faster.
_MANY_RIGHT_SIDES = 24


def narrow_order(n: int, low: Ints, high: Ints) -> tuple[Ints, int]:
    """The position of each unknown in an order with a narrow band, and that band's width."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    pattern = sparse.csr_matrix((np.ones(len(low)), (low, high)), shape=(n, n))
    orders = [np.arange(n), np.argsort(reverse_cuthill_mckee(pattern))]
    widths = [int(np.abs(position[high] - position[low]).max(initial=0)) for position in orders]
    return orders[int(np.argmin(widths))], min(widths)


class BandedFactor:
    """Unknown i has the place ``position[i]`` in a band of the given width.

    The unknowns past ``position`` are a border that may touch all others, solved by its Schur complement.
    """

    def __init__(self, n: int, low: Ints, high: Ints, position: Ints, width: int) -> None:
        self._n_band = len(position)
        self._n_border = n - self._n_band
        self._width = width
        require_memory(
            8 * n * (width + 1 + 2 * self._n_border),
            f"The Cholesky factor of {n:,} unknowns",
            "Use wider intervals (coarsen()) or a part of the table.",
        )
        self._position = np.append(position, np.arange(self._n_band, n))
        self._order = np.argsort(self._position)
        column = np.minimum(self._position[low], self._position[high])
        row = np.maximum(self._position[low], self._position[high])
        self._in_band = row < self._n_band
        self._band_places = (column * (width + 1) + row - column)[self._in_band]
        self._border_places = (column[~self._in_band], row[~self._in_band] - self._n_band)
        # Row j holds column j of the factor, from the diagonal down.
        self._band = np.zeros((self._n_band, width + 1))

    def factor(self, diagonal: Floats, entries: Floats) -> bool:
        n = self._n_band
        diagonal = diagonal[self._order]
        self._band.fill(0.0)
        self._band[:, 0] = diagonal[:n]
        self._band.ravel()[self._band_places] = entries[self._in_band]
        factor, failed = lapack.dpbtrf(self._band.T, lower=1, overwrite_ab=1)
        self._band = factor.T
        if failed or not self._n_border:
            return not failed
        border = np.zeros((len(diagonal), self._n_border), order="F")
        border[self._border_places] = entries[~self._in_band]
        self._coupling = self._triangular_solve(border[:n], "N")
        schur = border[n:].T + np.diag(diagonal[n:]) - self._coupling.T @ self._coupling
        self._corner, failed = lapack.dpotrf(schur, lower=1)
        return not failed

    def _triangular_solve(self, right: Floats, transpose: str) -> Floats:
        if right.shape[1] < _MANY_RIGHT_SIDES:
            return lapack.dtbtrs(self._band.T, right, uplo="L", trans=transpose)[0]
        solution = np.array(right, order="C")
        starts = range(0, self._n_band, _BLOCK_SIZE)
        for start in starts if transpose == "N" else reversed(starts):
            panel = _dense_columns(self._band[start : start + _BLOCK_SIZE])[: self._n_band - start]
            size = panel.shape[1]
            own, later = np.split(solution[start : start + len(panel)], [size])
            if transpose == "N":
                own[:] = lapack.dtrtrs(panel[:size], own, lower=1)[0]
                later -= panel[size:] @ own
            else:
                own[:] = lapack.dtrtrs(panel[:size], own - panel[size:].T @ later, lower=1, trans=1)[0]
        return solution

    def solve(self, right: Floats) -> Floats:
        ordered = right[self._order].reshape(len(right), -1)
        on_band = self._triangular_solve(ordered[: self._n_band], "N")
        on_border = ordered[self._n_band :]
        if self._n_border:
            on_border = lapack.dpotrs(self._corner, on_border - self._coupling.T @ on_band, lower=1)[0]
            on_band -= self._coupling @ on_border
        solution = np.concatenate([self._triangular_solve(on_band, "T"), on_border])
        return solution[self._position].reshape(right.shape)

    def colour(self, white: Floats) -> Floats:
        assert not self._n_border
        return self._triangular_solve(white, "T")[self._position]

    def log_determinant(self) -> float:
        assert not self._n_border
        return float(2 * np.log(self._band[:, 0]).sum())

    def inverse(self) -> Inverse:
        assert not self._n_border
        n, width = self._n_band, self._width
        sources, places, ends = self._places_in_blocks
        diagonal = np.empty(n)
        entries = np.empty(len(sources))
        later: Floats = np.zeros((0, 0))
        for k, start in reversed(list(enumerate(range(0, n, _BLOCK_SIZE)))):
            stop = min(start + _BLOCK_SIZE, n)
            size = stop - start
            panel = _dense_columns(self._band[start:stop])[: size + len(later)]
            inverse = extend_inverse(panel[:size], panel[size:], later)
            diagonal[start:stop] = inverse.diagonal()[:size]
            own = slice(ends[k], ends[k + 1])
            entries[sources[own]] = inverse.ravel()[places[own]]
            later = inverse[:width, :width]
        return Inverse(diagonal[self._position], entries)

    @cached_property
    def _places_in_blocks(self) -> tuple[Ints, Ints, list[int]]:
        """The entries by block, the place of each in its block's flat inverse, and where each block's end."""
        n, width = self._n_band, self._width
        sources = np.argsort(self._band_places, kind="stable")
        column, offset = np.divmod(self._band_places[sources], width + 1)
        own = column % _BLOCK_SIZE
        size = np.minimum(_BLOCK_SIZE + width, n - (column - own))
        ends = np.searchsorted(column, np.arange(0, n + _BLOCK_SIZE, _BLOCK_SIZE))
        return sources, own * size + own + offset, ends.tolist()


def _dense_columns(band: Floats) -> Floats:
    """Consecutive columns of the factor as a dense panel, each moved down to its diagonal."""
    size, depth = band.shape
    padded = np.zeros((size, depth + size))
    padded[:, :depth] = band
    # Read with rows that are one shorter, each row starts one place later than the row before.
    return padded.ravel()[:-size].reshape(size, -1).T
