"""The canonical parameter of Kuang, Nielsen and Nielsen (2008)."""

import numpy as np

from apcreg._errors import DataError
from apcreg._typing import Ints
from apcreg.lexis._grid import AXES, close_breaks, common_width
from apcreg.lexis._squares import way_to_squares
from apcreg.models.classical._curves import Contents, Curve, curvature_hypotheses
from apcreg.models.classical._effects import Effects, cleaned


def canonical_parameter(effects: Effects) -> Contents:
    grid, levels = effects.grid, effects.levels
    width = common_width(*map(close_breaks, grid.breaks.values()))
    if grid.is_triangular or width is None:
        raise DataError(
            f"The canonical parameter needs squares of one width. Fit the table's {way_to_squares(grid)}, or "
            "fit splines and call effects()."
        )
    cells = _anchor(effects)
    level, older, later = effects.by_cell()[cells].toarray()
    slopes = {"age": cleaned(older - level), "cohort": cleaned(later - level)}
    if np.allclose(slopes["age"], slopes["cohort"], 0, 1e-9):
        slopes = {"period": slopes["age"]}
    differences = {axis: cleaned(np.diff(effects.rows[axis], 2, axis=0)) for axis in AXES}
    differences = {axis: rows for axis, rows in differences.items() if np.nan_to_num(rows).any()}

    curves = {"level": Curve("Level", "log", level[None])}
    for axis, slope in slopes.items():
        if slope.any():
            curves[f"{axis}_slope"] = Curve(f"{axis.capitalize()} slope", "log", slope[None])
    for axis, rows in differences.items():
        curves[f"dd_{axis}"] = Curve(
            f"Second differences, {axis}", "log", rows, axis, levels[axis].labels[2:]
        )
    anchor = {axis: float(x.labels[x.of_cell[cells[0]]]) for axis, x in levels.items()}
    note = (
        f"The level is the log rate at the reference, and a slope its change over one step of {width:g} "
        "years. Times are lower edges. A second difference stands at the last of its three groups."
    )
    hypotheses = curvature_hypotheses(differences, "second differences")
    plotted = tuple(f"dd_{axis}" for axis in differences)
    return Contents("Canonical parameter", curves, hypotheses, anchor, plotted, [note])


def _anchor(effects: Effects) -> Ints:
    """The cells (U, U), (U + 1, U) and (U, U + 1) by age and cohort, or the nearest three so placed."""
    age, cohort = (effects.levels[axis].of_cell for axis in ("age", "cohort"))
    cell_at = np.full((age.max() + 2, cohort.max() + 2), -1)
    cell_at[age, cohort] = np.where(effects.finite, np.arange(len(age)), -1)
    triples = np.column_stack([cell_at[age, cohort], cell_at[age + 1, cohort], cell_at[age, cohort + 1]])
    usable = np.flatnonzero(triples.min(axis=1) >= 0)
    if not len(usable):
        raise DataError(
            "The canonical parameter needs a cell with events whose next age and next cohort have some too, "
            "so at least two ages and two periods. The fitted rates are in to_frame()."
        )
    middle = ((age + cohort).min() + 3) // 2 - 1
    return triples[usable[np.argmin((age[usable] - middle) ** 2 + (cohort[usable] - middle) ** 2)]]
