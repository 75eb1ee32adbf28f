"""The penalized df without an inverse, from the eigenvalues of the penalty.

If every cell had the weight w, the Hessian would be P + w I. It would share the eigenvectors of the penalty
P = sum of kappa_j P_j, and the penalized df of kappa_j, the derivative of log |P|+ - log |H|, would be

    sum over the eigenvectors of  p_j (1 / p - 1 / (p + w)),

where p_j and p are the eigenvalues of kappa_j P_j and of P. Weights change slowly over a table, so each part
of it adds its share of this sum at its own w: Silverman's equivalent kernel has a local bandwidth likewise.
That is good to some percent, which serves for a start and never for a result.

Silverman (1984), Spline smoothing: the equivalent variable kernel method, Ann. Statist. 12.
"""

import numpy as np

from apcreg._typing import Floats

# The cells are sorted by weight into so many classes of equal size.
_CLASSES = 8


def approximate_df(eigenvalues: Floats, kappa: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The penalized df of each kappa, and its derivatives by each log kappa."""
    classes = np.array_split(np.sort(weights), min(_CLASSES, len(weights)))
    typical = np.array([members.mean() for members in classes])[:, None]
    parts = kappa[:, None] * eigenvalues
    whole = parts.sum(axis=0)
    shares = parts / whole
    kept = typical / (whole + typical)
    df = shares @ kept.mean(axis=0)
    return df, np.diag(df) - (shares * (kept * (2 - kept)).mean(axis=0)) @ shares.T
