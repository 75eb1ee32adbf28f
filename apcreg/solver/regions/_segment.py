"""Partitions along a warm path of penalties."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from apcreg._typing import Floats
from apcreg.solver._estimate import Estimate, spread
from apcreg.solver._graph import Graph
from apcreg.solver._rows import Rows
from apcreg.solver.regions._adaptive import AdaptiveRidge
from apcreg.solver.regions._lasso import ReweightedLasso
from apcreg.solver.regions._refit import refit


@dataclass(frozen=True)
class Scheme:
    """How a penalty of some power on first differences is minimized."""

    power: float
    reweighting: str
    backend: str
    maxiter: int

    def start(self, rows: Rows, graph: Graph, theta: Floats) -> AdaptiveRidge:
        # At q = 1 the two schemes share one convex problem, which the lasso solves far sooner.
        method = ReweightedLasso if self.reweighting == "l1" or self.power == 1 else AdaptiveRidge
        return method(rows, graph, self.power, self.backend, theta)


def segment_path(rows: Rows, graph: Graph, kappas: Iterable[float], scheme: Scheme) -> Iterator[Estimate]:
    """The regions at each of the increasing kappas: refitted for q = 0, else at their penalized levels."""
    component = graph.components()
    estimate = coarsest = refit(rows, component)
    # A component without events has no finite level, and nothing to segment.
    alive = np.isfinite(coarsest.eta)[component]
    theta = np.append(coarsest.eta[component[alive]], coarsest.beta[coarsest.kept])
    is_trivial = len(graph.on(alive).weight) == 0
    solver = (
        None if is_trivial else scheme.start(coarsest.informative(rows).on(alive), graph.on(alive), theta)
    )
    # No pull on an edge exceeds the total count, so a larger kappa could only cost precision.
    fusing = 1e3 * max(rows.events.sum(), 1.0) / graph.weight.min(initial=1.0)

    for kappa in kappas:
        if kappa == 0:
            yield refit(rows, np.arange(graph.n))
            continue
        if solver is None:
            yield coarsest
            continue
        converged = solver.solve(min(kappa, fusing), scheme.maxiter)
        label = solver.regions()[solver.labels]
        if not alive.all():
            inner, label = label, -1 - component
            label[alive] = inner
            label = graph.regions(label)
        if scheme.power > 0:
            eta = np.zeros(graph.n)
            eta[alive] = solver.theta[solver.labels]
            theta = np.append(eta, spread(solver.theta[solver.graph.n :], coarsest.kept))
            # Fitting the penalized means again reproduces them, with one level a region.
            fitted = rows.mean(theta) * (coarsest.mean(rows) > 0)
            estimate = refit(replace(rows, events=fitted), label, estimate.beta)
        elif not np.array_equal(label, estimate.label):
            estimate = refit(rows, label, estimate.beta)
        yield estimate if converged else replace(estimate, converged=False)
