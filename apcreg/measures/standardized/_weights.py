"""From the weights of age groups to the weights of a source's rows."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy import sparse

from apcreg._typing import Floats, Mask
from apcreg.lexis._grid import TOLERANCE, close_breaks
from apcreg.measures.standardized._ages import AgeGroups, listed
from apcreg.measures.standardized._sources import RateSource
from apcreg.measures.standardized._standards import Standard
from apcreg.measures.standardized._sums import RateSums


def finest_standard(standard: Standard, sources: Sequence[RateSource]) -> tuple[Standard, list[str]]:
    """The standard with those of its finer groups that the data have; and notes that say which.

    All periods and strata get the same groups, so that they compare. So a finer group is used only if it has
    exposure wherever its whole group has: a year without centenarians must not lose its rate.
    """
    table_edges = sources[0].grid.breaks["age"][:-1]
    exposure = np.hstack([_exposure_by_age_and_period(source) for source in sources])

    def is_exposed(low: float, high: float) -> Mask:
        return exposure[(table_edges > low - TOLERANCE) & (table_edges < high - TOLERANCE)].sum(axis=0) > 0

    used: list[float] = []
    unused: list[float] = []
    for parts in standard.splits:
        start = min(parts)
        end = standard.breaks[standard.breaks > start][0]
        is_needed = is_exposed(start, end)
        edges = [start, *(age for age in parts if age > start and np.isclose(table_edges, age).any())]
        for before, edge in reversed(list(pairwise(edges))):
            has_younger = is_exposed(before, edge) | np.isclose(edge, table_edges[0])
            if (has_younger & is_exposed(edge, end))[is_needed].all():
                used.append(edge)
                end = edge
            else:
                unused.append(edge)

    def at(edges: list[float]) -> str:
        return f"{'ages' if len(edges) > 1 else 'age'} {', '.join(f'{edge:g}' for edge in sorted(edges))}"

    notes = []
    if used:
        notes.append(f"Beyond 0-4, ..., 85+, the standard's groups are split at {at(used)}, as the data are.")
    if unused:
        notes.append(f"The standard is not split at {at(unused)}, as a part would at times have no exposure.")
    return standard.split_at(used), notes


def _exposure_by_age_and_period(source: RateSource) -> Floats:
    grid = source.grid
    exposure = np.zeros((len(grid.breaks["age"]) - 1, len(grid.breaks["period"]) - 1))
    np.add.at(exposure, (grid.index["age"][source.cell], grid.index["period"][source.cell]), source.exposure)
    return exposure


def weighted_sums(source: RateSource, groups: AgeGroups) -> tuple[RateSums, list[str]]:
    """For each period, the sum over age groups of weight times rate; and the doubts about it.

    A group's rate is the mean of its rows' rates by exposure: for counts, its events over its exposure.
    """
    grid = source.grid
    shape = (len(groups.weights), len(grid.breaks["period"]) - 1)
    group = groups.of(grid.lower("age"))[source.cell]
    rows = np.flatnonzero(group >= 0)
    group = group[rows]
    period = grid.index["period"][source.cell[rows]]

    def by_group_and_period(values: Floats) -> Floats:
        return (
            np.bincount(group * shape[1] + period, values, shape[0] * shape[1]).astype(float).reshape(shape)
        )

    # Where a whole group has no exposure, a model's rates are averaged by years of age instead.
    size = source.exposure[rows]
    has_exposure = by_group_and_period(size) > 0
    if source.is_modelled:
        size = np.where(has_exposure[group, period], size, _years_of_age(source)[source.cell[rows]])
    group_size = by_group_and_period(size)

    share = np.divide(size, group_size[group, period], out=np.zeros(len(size)), where=size > 0)
    weights = sparse.csr_array(
        (groups.weights[group] * share, (period, rows)), shape=(shape[1], len(source.cell))
    )
    weights.eliminate_zeros()
    is_needed = (groups.weights > 0)[:, None]
    is_complete = ((group_size > 0) | ~is_needed).all(axis=0)
    sums = source.sums(weights, np.where(is_complete, 1.0, np.nan))

    is_empty = is_needed & ~has_exposure
    has_rate = np.isfinite(sums.rate)
    doubts = _doubt_empty_groups(source, groups, is_empty, has_rate)
    if source.may_lack_cells:
        doubts += _doubt_missing_cells(source, groups, is_needed & has_exposure & has_rate)
    return sums, doubts


def _years_of_age(source: RateSource) -> Floats:
    """The years of age that each cell covers, on average over its period."""
    grid = source.grid
    widths = np.diff(close_breaks(grid.breaks["age"]))[grid.index["age"]]
    return widths / 2 if grid.is_triangular else widths


def _where(source: RateSource, groups: AgeGroups, chosen: Mask) -> str:
    ages = listed(groups.breaks, chosen.sum(axis=1) > 0, join=True)
    return f"ages {ages}; periods {listed(source.grid.breaks['period'], chosen.sum(axis=0) > 0, join=True)}"


def _doubt_empty_groups(source: RateSource, groups: AgeGroups, is_empty: Mask, has_rate: Mask) -> list[str]:
    doubts = []
    if (is_empty & ~has_rate).any():
        # Joining cannot make up for ages that the data never have.
        is_never_known = is_empty.all(axis=1).any()
        joining = "" if is_never_known else ", or join them to others with coarsen()"
        doubts.append(
            f"{(~has_rate).sum()} of {len(has_rate)} periods have no rate, as an age group has no exposure "
            f"in them ({_where(source, groups, is_empty & ~has_rate)}). Leave those ages out with "
            f"ages={joining}."
        )
    elif not has_rate.all():
        periods = listed(source.grid.breaks["period"], ~has_rate, join=True)
        doubts.append(f"The periods {periods} have no rate, as the fit has no hazard for some of their ages.")
    if (is_empty & has_rate).any():
        doubts.append(
            f"Some age groups have no exposure ({_where(source, groups, is_empty & has_rate)}), so their "
            "rates rest on the model alone. To do without them, use ages=."
        )
    return doubts


def _doubt_missing_cells(source: RateSource, groups: AgeGroups, is_used: Mask) -> list[str]:
    """Groups of which only a part has data, as when some single ages are suppressed."""
    grid = source.grid
    group = groups.of(grid.lower("age"))
    is_exposed = (np.bincount(source.cell, source.exposure, grid.n_cells) > 0) & (group >= 0)
    covered = np.zeros(is_used.shape)
    np.add.at(
        covered, (group[is_exposed], grid.index["period"][is_exposed]), _years_of_age(source)[is_exposed]
    )
    is_short = covered < np.diff(groups.breaks)[:, None] - 100 * TOLERANCE
    is_partial = is_used & is_short & groups.expects_exposure()[:, None]
    if not is_partial.any():
        return []
    return [
        f"Some age groups have cells without exposure ({_where(source, groups, is_partial)}). Their other "
        "cells stand for the whole group, which biases the rate if the missing ones differ."
    ]
