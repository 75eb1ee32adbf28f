"""The calls that turn a table into squares of one width, for messages whose advice must work."""

import numpy as np

from apcreg.lexis._grid import Grid

_SAME = 1e-6


def way_to_squares(grid: Grid) -> str:
    """Such as ``restrict(period=(1943, 1993))``. An interval that is short or open can only be cut off."""
    if grid.is_triangular:
        return "reparametrize('age-period')"
    usual = {axis: _commonest_width(edges) for axis, edges in grid.breaks.items()}
    width = max(usual.values())
    ranges, widths = [], []
    for axis, edges in grid.breaks.items():
        finite = edges[np.isfinite(edges)]
        chain = longest_chain(edges, width)
        if len(chain) < 2:
            return "coarsen() and restrict()"
        if chain[0] > edges[0] or chain[-1] < edges[-1]:
            ranges.append(f"{axis}=({chain[0]:g}, {chain[-1]:g})")
        if np.sum((finite >= chain[0]) & (finite <= chain[-1])) > len(chain):
            widths.append(f"{axis}={width:g}")
    calls = [
        f"{name}({', '.join(parts)})" for name, parts in (("restrict", ranges), ("coarsen", widths)) if parts
    ]
    return ".".join(calls)


def longest_chain(edges: np.ndarray, width: float) -> np.ndarray:
    """The most edges that follow each other at this width; of equally many, the first."""
    finite = edges[np.isfinite(edges)]
    return max((_chain(finite, start, width) for start in finite), key=len)


def _commonest_width(edges: np.ndarray) -> float:
    widths = np.diff(edges[np.isfinite(edges)]).round(6)
    values, counts = np.unique(widths, return_counts=True)
    return float(values[np.argmax(counts * values)]) if len(values) else 1.0


def _chain(edges: np.ndarray, start: float, width: float) -> np.ndarray:
    """The edges that follow each other at this width from the start."""
    wanted = start + width * np.arange(int((edges[-1] - start) / width + _SAME) + 1)
    is_edge = np.abs(edges[np.searchsorted(edges, wanted - _SAME)] - wanted) < _SAME
    return wanted[np.logical_and.accumulate(is_edge)]
