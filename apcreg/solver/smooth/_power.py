"""Smooth surfaces under a power q of the differences between 1 and 2.

The adaptive ridge finds the fit. Its variances and effective df are those of the ridge that has the same
curvature there.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from apcreg._typing import Floats
from apcreg.solver._estimate import Estimate
from apcreg.solver._graph import Graph
from apcreg.solver._rows import Rows
from apcreg.solver.regions._adaptive import EPSILON
from apcreg.solver.regions._strides import StridingRidge
from apcreg.solver.smooth._penalty import Penalty
from apcreg.solver.smooth._ridge import Ridge


def power_path(
    rows: Rows, graph: Graph, kappas: Floats, power: float, backend: str, maxiter: int, rough: bool
) -> Iterator[Estimate]:
    """The fit at each of some increasing kappas (members x 1). ``rough`` fits have no effective df."""

    def ridge_at(eta: Floats) -> Ridge:
        return Ridge(rows, local_quadratic(graph, eta, power), backend, maxiter)

    # The ridge at a flat surface sets aside what the data leave open.
    flat = ridge_at(np.zeros(graph.n))
    adaptive = StridingRidge(flat.rows, graph, power, backend, flat.theta)
    for kappa in kappas:
        converged = adaptive.solve(float(np.minimum(kappa, flat.kappa_limit)[0]), maxiter)
        flat.theta = adaptive.theta
        estimate = flat.estimate(converged)
        if not rough:
            curvature = ridge_at(estimate.eta).move_to(estimate.eta, estimate.beta).curvature(kappa)
            estimate = replace(estimate, edf=float(curvature.leverage.sum()))
        yield estimate


def local_quadratic(graph: Graph, eta: Floats, power: float) -> Penalty:
    """The quadratic penalty with the second derivatives that sum(c u^q / q) has at ``eta``."""
    u_squared = graph.differences(eta) ** 2 + EPSILON**2
    curvature = u_squared ** (power / 2 - 1) * (1 - (2 - power) * (1 - EPSILON**2 / u_squared))
    root = np.sqrt(graph.weight * curvature)
    edge = np.arange(len(root))
    places = (np.append(edge, edge), np.append(graph.low, graph.high))
    operator = sparse.csr_array((np.append(-root, root), places), shape=(len(edge), graph.n))
    return Penalty([operator])
