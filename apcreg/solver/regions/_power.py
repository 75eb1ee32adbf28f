"""Smooth surfaces under a power of the differences between 1 and 2."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from apcreg._typing import Floats
from apcreg.solver._estimate import Estimate
from apcreg.solver._graph import Graph
from apcreg.solver._rows import Rows
from apcreg.solver.regions._adaptive import EPSILON
from apcreg.solver.regions._segment import Scheme
from apcreg.solver.smooth._penalty import Penalty
from apcreg.solver.smooth._ridge import Ridge


def local_ridge(rows: Rows, graph: Graph, eta: Floats, scheme: Scheme) -> Ridge:
    """The ridge that has the penalty's curvature at ``eta``."""
    squared = graph.differences(eta) ** 2 + EPSILON**2
    bend = squared ** (scheme.power / 2 - 1) * (1 - (2 - scheme.power) * (1 - EPSILON**2 / squared))
    root, edges = np.sqrt(graph.weight * bend), np.tile(np.arange(len(squared)), 2)
    operator = sparse.csr_array(
        (np.append(-root, root), (edges, np.append(graph.low, graph.high))), shape=(len(squared), graph.n)
    )
    return Ridge(rows, Penalty([operator], scheme.backend), scheme.maxiter)


def power_path(
    rows: Rows, graph: Graph, kappas: Iterable[Floats], scheme: Scheme, rough: bool
) -> Iterator[Estimate]:
    flat = local_ridge(rows, graph, np.zeros(graph.n), scheme)
    solver = scheme.start(flat.rows, graph, flat.theta)
    for kappa in kappas:
        converged = solver.solve(float(np.minimum(kappa, flat.kappa_limit)[0]), scheme.maxiter)
        flat.theta = solver.theta
        estimate = flat.estimate(converged, None)
        if not rough:
            curvature = local_ridge(rows, graph, estimate.eta, scheme).move_to(estimate).curvature(kappa)
            estimate = replace(estimate, edf=float(curvature.leverage.sum()))
        yield estimate
