"""Selected inversion: the entries of the inverse where the Cholesky factor has any, from last to first.

Takahashi, Fagan and Chen (1973), Formation of a sparse bus impedance matrix and its application to short
circuit study, 8th PICA Conference.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from apcreg._typing import Floats


class Inverse(NamedTuple):
    """The inverse on the matrix's own pattern."""

    diagonal: Floats
    entries: Floats


def extend_inverse(lower: Floats, coupling: Floats, later: Floats) -> Floats:
    """The inverse over one block of unknowns and the later unknowns that it touches.

    The block's columns of the factor are the triangle L = ``lower`` above K = ``coupling``, and S = ``later``
    is the inverse over those later unknowns. With M = K inv(L), the result is

        [[inv(L L') + M' S M,  -M' S],
         [-S M,                 S   ]].
    """
    n_own = len(lower)
    root = lapack.dtrtri(lower, lower=1)[0]
    minus_multiplier = blas.dtrmm(-1.0, root, coupling, side=1, lower=1)
    between = later @ minus_multiplier
    inverse = np.empty((n_own + len(later),) * 2)
    own = root.T @ root + minus_multiplier.T @ between
    # Under a stiff penalty any asymmetry from rounding would grow from block to block.
    inverse[:n_own, :n_own] = (own + own.T) / 2
    inverse[n_own:, :n_own] = between
    inverse[:n_own, n_own:] = between.T
    inverse[n_own:, n_own:] = later
    return inverse
