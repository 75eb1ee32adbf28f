"""The paper's algorithm written plainly: full Newton solves on a band, a warm path, no contraction."""

import numpy as np
from scipy import linalg, sparse, special
from scipy.sparse.csgraph import connected_components

EPSILON = 1e-5
TOLERANCE = 1e-7


def _ridge(eta, events, exposure, down, across):
    """Newton's method for fixed edge weights. The band runs along the second axis."""
    rows, columns = eta.shape
    band = np.zeros((columns + 1, rows, columns))
    band[1, :, :-1] = -across
    band[columns, :-1] = -down
    degree = np.zeros_like(eta)
    degree[:-1] += down
    degree[1:] += down
    degree[:, :-1] += across
    degree[:, 1:] += across
    for _ in range(100):
        mean = exposure * np.exp(eta)
        score = events - mean
        flow = down * np.diff(eta, axis=0)
        score[:-1] += flow
        score[1:] -= flow
        flow = across * np.diff(eta, axis=1)
        score[:, :-1] += flow
        score[:, 1:] -= flow
        band[0] = degree + mean
        step = linalg.solveh_banded(
            band.reshape(columns + 1, -1), score.ravel(), lower=True, check_finite=False
        )
        eta = eta + step.reshape(eta.shape) / max(1.0, step.max() / 1.5)
        if np.abs(step).max() < TOLERANCE:
            break
    return eta


def _regions(eta):
    cell = np.arange(eta.size).reshape(eta.shape)
    first = np.concatenate([cell[:-1].ravel(), cell[:, :-1].ravel()])
    second = np.concatenate([cell[1:].ravel(), cell[:, 1:].ravel()])
    squared = (eta.ravel()[first] - eta.ravel()[second]) ** 2
    fused = squared / (squared + EPSILON**2) <= 0.99
    graph = sparse.coo_matrix((np.ones(fused.sum()), (first[fused], second[fused])), shape=(eta.size,) * 2)
    return connected_components(graph, directed=False)[1]


def plain_path(events, exposure, kappas):
    """The partition and the EBIC at each kappa, for matrices in which every cell has exposure."""
    eta = np.full(events.shape, np.log(events.sum() / exposure.sum()))
    down, across = np.ones_like(eta[1:]), np.ones_like(eta[:, 1:])
    partitions, ebics = [], []
    for kappa in kappas:
        for _ in range(10_000):
            before, eta = eta, _ridge(eta, events, exposure, kappa * down, kappa * across)
            down, across = (1 / (np.diff(eta, axis=axis) ** 2 + EPSILON**2) for axis in (0, 1))
            if np.abs(eta - before).max() < TOLERANCE:
                break
        region = _regions(eta)
        rate = np.bincount(region, events.ravel()) / np.bincount(region, exposure.ravel())
        mean, count = rate[region].reshape(eta.shape) * exposure, len(rate)
        llf = np.sum(special.xlogy(events, mean) - mean - special.gammaln(events + 1))
        choices = special.gammaln([eta.size + 1, count + 1, eta.size - count + 1]) @ [1, -1, -1]
        partitions.append(region)
        ebics.append(-2 * llf + count * np.log(events.sum()) + 2 * choices)
    return partitions, np.array(ebics)
