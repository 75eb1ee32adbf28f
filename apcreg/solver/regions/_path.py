"""Partitions along a path of increasing kappas, each fit starting from the one before."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from apcreg.solver._estimate import Estimate, spread
from apcreg.solver._graph import Graph
from apcreg.solver._likelihood import Poisson
from apcreg.solver._rows import Rows
from apcreg.solver.regions._contraction import Contraction
from apcreg.solver.regions._refit import refit

# No pull on an edge exceeds the total count. A kappa this many times as large fuses everything, and a larger
# one could only cost precision.
_FUSING_MULTIPLE = 1e3


def region_path(
    rows: Rows,
    graph: Graph,
    kappas: Iterable[float],
    *,
    power: float,
    reweighting: str,
    backend: str,
    maxiter: int,
) -> Iterator[Estimate]:
    """The regions at each kappa: refitted for q = 0, else at their penalized levels."""
    component = graph.components()
    coarsest = refit(rows, component)
    # A component without events has no finite level, and nothing to segment.
    has_events = np.isfinite(coarsest.eta)[component]
    searched = graph.on(has_events)
    fusing_kappa = _FUSING_MULTIPLE * max(rows.events.sum(), 1.0) / graph.weight.min(initial=1.0)

    solver = None
    estimate = coarsest
    is_fused = not len(searched.weight)
    for kappa in kappas:
        if kappa == 0:
            yield refit(rows, np.arange(graph.n))
            continue
        if is_fused:
            # Fused regions do not part again.
            yield estimate
            continue
        if solver is None:
            theta = np.append(coarsest.eta[component[has_events]], coarsest.beta[coarsest.kept])
            informative = coarsest.informative(rows).on(has_events)
            solver = Contraction.start(informative, searched, theta, power, reweighting, backend)
        converged = solver.solve(min(kappa, fusing_kappa), maxiter)

        label = solver.regions()
        if not has_events.all():
            all_labels = -1 - component
            all_labels[has_events] = label
            label = graph.regions(all_labels)
        if power > 0:
            theta = np.append(spread(solver.eta, has_events), spread(solver.beta, coarsest.kept))
            penalized_mean = rows.mean(theta) * (coarsest.mean(rows) > 0)
            # Fitting the penalized means again reproduces them, with one level a region.
            estimate = refit(
                replace(rows, likelihood=Poisson(penalized_mean, rows.exposure)), label, estimate.beta
            )
        elif not np.array_equal(label, estimate.label):
            estimate = refit(rows, label, estimate.beta)
        is_fused = converged and estimate.converged and estimate.size == coarsest.size
        yield estimate.converged_if(converged)
