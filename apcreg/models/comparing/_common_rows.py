"""One set of rows on which several fits of the same data can be scored."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from apcreg._errors import DataError
from apcreg._typing import Floats, Ints
from apcreg.models.comparing._candidates import Candidate
from apcreg.solver._folds import Sample


class Link(NamedTuple):
    """Between the common rows and those of one fit."""

    source: Ints  # for each common row, an own row with its rate
    shares: sparse.csr_array  # own rows x common rows

    def to_own(self, sample: Sample) -> Sample:
        return Sample(*((self.shares @ values.T).T for values in sample))


class CommonRows(NamedTuple):
    sample: Sample
    links: list[Link]
    note: str


class _Layout:
    """A fit's cells and rows with exposure, in an order free of the plane and the user's sorting."""

    def __init__(self, fit: Candidate) -> None:
        self.data = data = fit.data
        centres = np.column_stack([data.grid.centroids()[axis].round(6) for axis in ("period", "age")])
        cells = np.lexsort(centres.T)
        cells = cells[data.by_cell(data.exposure)[cells] > 0]
        self.centres = centres[cells]
        self.totals = np.stack([data.by_cell(values)[cells] for values in (data.events, data.exposure)])
        place = np.full(data.grid.n_cells, -1)
        place[cells] = np.arange(len(cells))
        rows = np.lexsort((data.exposure, data.events, place[data.cell]))
        self.rows = rows[data.observed[rows]]
        self.cell = place[data.cell[self.rows]]
        self.counts = np.stack([data.events[self.rows], data.exposure[self.rows]])
        self.first_row = self.rows[np.searchsorted(self.cell, np.arange(len(cells)))]
        self.varies_in_cells = bool(
            abs(fit.design[self.rows] - fit.design[self.first_row[self.cell]]).sum() > 0
        )

    def same_rows(self, other: _Layout) -> bool:
        return np.array_equal(self.cell, other.cell) and _close(self.counts, other.counts)

    def link_by_row(self) -> Link:
        shape, common = (len(self.data.cell), len(self.rows)), np.arange(len(self.rows))
        return Link(self.rows, sparse.csr_array((np.ones(len(common)), (self.rows, common)), shape=shape))

    def link_by_cell(self, common_cell: Ints) -> Link:
        """For a fit with one rate a cell, whose likelihood is the same however a cell's counts are shared."""
        shape = (len(self.data.cell), len(self.centres))
        share = self.counts[1] / self.totals[1, self.cell]
        spread = sparse.csr_array((share, (self.rows, self.cell)), shape=shape)
        return Link(self.first_row[common_cell], spread @ _summing(common_cell))


def common_rows(results: Mapping[Any, Candidate]) -> CommonRows:
    """The fits' own rows if all share them; else the rows that a covariate tells apart; else the cells."""
    layouts = {name: _Layout(fit) for name, fit in results.items()}
    first = next(iter(layouts))
    for name, layout in layouts.items():
        _check_same_cells(first, layouts[first], name, layout)
    finer = [name for name, layout in layouts.items() if layout.varies_in_cells]
    for name in finer:
        if not layouts[name].same_rows(layouts[finer[0]]):
            raise DataError(
                f"{finer[0]!r} and {name!r} have covariates on different rows: the same cells, split in "
                "different ways. Fit both to one frame that holds all the covariates."
            )
    candidates = [x for x in layouts.values() if not finer or x.same_rows(layouts[finer[0]])]
    chosen = max(candidates, key=lambda layout: layout.data.sample.by_person)
    sample = Sample(chosen.data.sample.events[:, chosen.rows], chosen.data.sample.exposure[:, chosen.rows])
    same = [layout.same_rows(chosen) for layout in layouts.values()]
    if all(same) or finer:
        links = [
            layout.link_by_row() if is_same else layout.link_by_cell(chosen.cell)
            for layout, is_same in zip(layouts.values(), same, strict=True)
        ]
        note = "" if all(same) else f"All fits are scored on the {len(chosen.rows):,} rows of {finer[0]}."
        return CommonRows(sample, links, note)
    cells = np.arange(len(chosen.centres))
    sample = Sample(*((_summing(chosen.cell) @ values.T).T for values in sample))
    note = f"The fits' rows differ, so all are scored on the totals of the {len(cells):,} cells."
    return CommonRows(sample, [layout.link_by_cell(cells) for layout in layouts.values()], note)


def _summing(cell: Ints) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(cell)), (cell, np.arange(len(cell)))))


def _close(a: Floats, b: Floats) -> bool:
    return a.shape == b.shape and np.allclose(a, b, 1e-9, 0)


def _check_same_cells(name: Any, ours: _Layout, other: Any, theirs: _Layout) -> None:
    if ours.centres.shape != theirs.centres.shape or not np.allclose(ours.centres, theirs.centres, 0, 1e-5):
        a, b = (
            f"{x.data.grid.describe()}; {len(x.centres):,} with exposure, the first centred on age "
            f"{x.centres[0, 1]:g} in {x.centres[0, 0]:g}"
            for x in (ours, theirs)
        )
        difference = f"their cells differ ({a}, against {b})"
    elif not _close(ours.totals, theirs.totals):
        cell, kind = np.argwhere(~np.isclose(ours.totals, theirs.totals, 1e-9, 0).T)[0]
        difference = (
            f"the cell centred on age {ours.centres[cell, 1]:g} in {ours.centres[cell, 0]:g} has "
            f"{('events', 'exposure')[kind]} {ours.totals[kind, cell]:,.10g} against "
            f"{theirs.totals[kind, cell]:,.10g}"
        )
    else:
        return
    raise DataError(
        f"{name!r} and {other!r} are fits of different data: {difference}. Their likelihoods do not compare. "
        "Fit both to one table, as in APCModel(model.table), with the same offset= and without holdout=."
    )
