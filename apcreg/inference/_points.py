"""New rows to predict for: their cells and their design."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from apcreg._errors import DataError
from apcreg._typing import Floats, Ints
from apcreg.inference._data import ModelData
from apcreg.inference._formula import with_axis_variables
from apcreg.inference._offset import values_by_row
from apcreg.inference._variables import unfilled_columns
from apcreg.lexis._columns import as_frame
from apcreg.lexis._frames import axis_values
from apcreg.lexis._grid import AXES, Grid, interval_of

_NO_WEIGHT = 1e-30


class Points(NamedTuple):
    """Cell -1 marks a row outside the grid or with a missing value; its design row is empty."""

    index: pd.Index
    cell: Ints
    design: sparse.csr_array | None
    offset: Floats | None = None  # of a model that has one; NaN where it is not known
    row: Ints | None = None  # of a posterior that knows only certain rows; -1 for none of them

    def taken(self, chosen: Ints) -> "Points":
        return Points(*(None if values is None else values[chosen] for values in self))  # type: ignore[arg-type]


def find_points(data: ModelData, exog: Any, values: Mapping[str, Any]) -> Points:
    """Rows from a frame, keywords or both; with neither, the rows that were fitted."""
    offset = data.hazard_offset
    if exog is None and not values:
        design = None if data.design is None else data.design.matrix
        return Points(data.index, data.cell, design, None if offset is None else offset.values)
    check_keywords(data, values)
    frame = new_frame(exog, values)
    points = _new_points(data, frame, values)
    if data.reference is not None:
        return points._replace(
            offset=data.reference.at(points.cell, frame[frame.columns.intersection(data.variables)])
        )
    if offset is not None and offset.column is not None and offset.column in frame:
        return points._replace(offset=values_by_row(frame, frame[offset.column], "offset"))
    return _with_fitted_offsets(data, points)


def _with_fitted_offsets(data: ModelData, points: Points) -> Points:
    """Give each point the mean offset of the fitted rows that have its cell and its covariates."""
    if data.hazard_offset is None:
        return points
    is_known = ~np.isnan(data.hazard_offset.values)
    rows = pd.DataFrame({"cell": data.cell, "pattern": 0.0, "factor": np.exp(data.hazard_offset.values)})
    # Rows without exposure count only where there are no others.
    rows["weight"] = np.maximum(data.person_years, _NO_WEIGHT)
    wanted = pd.DataFrame({"cell": points.cell, "pattern": 0.0})
    varies_in_cells = rows.groupby("cell")["factor"].nunique().max() > 1
    if varies_in_cells and data.design is not None and points.design is not None:
        # Rows of the design that agree in a random projection are the same.
        direction = np.random.default_rng(0).uniform(1, 2, points.design.shape[1])
        rows["pattern"] = np.round(data.design.matrix @ direction, 7)
        wanted["pattern"] = np.round(points.design @ direction, 7)
    rows["weighted"] = rows["weight"] * rows["factor"]
    sums = rows[is_known].groupby(["cell", "pattern"])[["weighted", "weight"]].sum()
    found = sums.reindex(pd.MultiIndex.from_frame(wanted))
    with np.errstate(divide="ignore"):
        return points._replace(offset=np.log((found["weighted"] / found["weight"]).to_numpy()))


def _new_points(data: ModelData, frame: pd.DataFrame, values: Mapping[str, Any]) -> Points:
    covariates = data.variables
    for axis, name in data.columns.items():
        if data.grid.words and axis in covariates and name not in frame:
            raise DataError(f"To predict, give {name} as well as the covariate {axis!r}.")
    cell = cells_of(data.grid, frame, data.columns, data.century)
    if all(name in values and _is_derived(data, name) for name in AXES):
        _check_consistent(data, frame, cell)
    if data.design is None:
        return Points(frame.index, cell, None)
    own = [name for name in covariates if name in frame and name not in (*AXES, *data.columns.values())]
    own = unfilled_columns(data.design.formula, frame, own, data.design.namespace)
    cell = np.where(frame[own].isna().to_numpy().any(axis=1), -1, cell)
    rows = np.flatnonzero(cell >= 0)
    given = frame.drop(columns=[name for name in AXES if name in frame and _is_derived(data, name)])
    design = data.design.rows_for(with_axis_variables(given.iloc[rows], data.grid, cell[rows], data.columns))
    spread = sparse.csr_array(
        (np.ones(len(rows)), (rows, np.arange(len(rows)))), shape=(len(cell), len(rows))
    )
    return Points(frame.index, cell, spread @ design)


def check_keywords(data: ModelData, values: Mapping[str, Any], strata: Sequence[Any] = ()) -> None:
    known = [*AXES, *data.columns.values(), *data.variables, *strata]
    if data.hazard_offset is not None and data.hazard_offset.column is not None:
        known.append(data.hazard_offset.column)
    refuse_other_keywords(values, known)


def refuse_other_keywords(values: Mapping[str, Any], known: Sequence[Any]) -> None:
    for name in values:
        if name not in known:
            names = ", ".join(map(str, dict.fromkeys(known))) or "no covariates"
            raise DataError(f"{name}= is not a variable of this model, which has {names}.")


def cell_points(data: ModelData, covariates: Mapping[str, Any]) -> Points:
    """One point for each cell of the grid, at one value of each covariate."""
    grid = data.grid
    cells = np.arange(grid.n_cells)
    if not covariates and not data.variables:
        design = None if data.design is None else data.design.matrix[np.zeros_like(cells)]
        points = Points(pd.RangeIndex(len(cells)), cells, design)
        if data.reference is not None:
            return points._replace(offset=data.reference.at(cells, pd.DataFrame()))
        return _with_fitted_offsets(data, points)
    for name, value in covariates.items():
        if (name in AXES and not (grid.words and name in data.variables)) or np.ndim(value):
            raise DataError(f"{name}={value!r} cannot be used here. Give one value for each covariate.")
    centres = grid.centroids()
    names = data.columns if grid.words else {}
    return find_points(
        data, None, {**{names.get(axis, axis): centres[axis] for axis in grid.axes}, **covariates}
    )


def _check_consistent(data: ModelData, frame: pd.DataFrame, cell: Ints) -> None:
    """The axis that rectangles lack is not used to find the cell, so it must not contradict it."""
    grid = data.grid
    for name in set(AXES) - set(grid.axes):
        given, span = (
            pd.to_numeric(frame[name], errors="coerce").to_numpy(dtype=float),
            grid.corners()[name][cell],
        )
        is_closed = np.isfinite([grid.upper(axis)[cell] for axis in grid.axes]).all(axis=0)
        is_off = (
            (cell >= 0) & is_closed & ((given < span.min(axis=1) - 1e-6) | (given > span.max(axis=1) + 1e-6))
        )
        if is_off.any():
            raise DataError(
                f"{name}={given[is_off][0]:g} does not agree with {' and '.join(grid.axes)}, as "
                "period = age + cohort. Give two of the three."
            )


def _is_derived(data: ModelData, name: str) -> bool:
    """Whether the formula's variable of this name is the axis, and not a column of the user's own."""
    if data.design is None or name not in data.design.frame:
        return True
    return np.array_equal(data.design.frame[name].to_numpy(), data.grid.coordinates()[name][data.cell])


def new_frame(exog: Any, values: Mapping[str, Any]) -> pd.DataFrame:
    if isinstance(exog, Mapping | pd.Series):
        exog, values = None, {**exog, **values}
    try:
        if exog is not None:
            return as_frame(exog).assign(**values)
        arrays = np.broadcast_arrays(*(np.asarray(value) for value in values.values()))
    except ValueError as error:
        raise DataError(f"The values to predict for do not make a frame of rows: {error}") from None
    return pd.DataFrame({name: array.ravel() for name, array in zip(values, arrays, strict=True)})


def times_of(
    grid: Grid, frame: pd.DataFrame, columns: Mapping[str, Any], century: int | None = None
) -> dict[str, Floats]:
    """The ages, periods and cohorts that a frame holds, under those names or the user's ``columns``."""
    times = {}
    for name in AXES:
        column = columns.get(name, name)
        column = column if column in frame else name
        if column in frame:
            times[name] = axis_values(frame[column], century, axis=name, breaks=grid.breaks.get(name))
    if grid.words and "age" in times and grid.shape[1] == 1:
        times.setdefault(grid.axes[1], np.full(len(frame), grid.breaks[grid.axes[1]][0]))
    if grid.words and len(times) < 2:
        raise DataError(f"To predict, give {' and '.join(map(grid.word, grid.axes))}.")
    if len(times) < 2:
        raise DataError(f"To predict, give two of age, period and cohort; got {', '.join(times) or 'none'}.")
    return times


def cells_of(grid: Grid, frame: pd.DataFrame, columns: Mapping[str, Any], century: int | None = None) -> Ints:
    times = times_of(grid, frame, columns, century)
    if all(name in times for name in grid.axes):
        # Each of the grid's own axes names an interval, so the lower edges of a triangle find it too.
        index = {name: interval_of(grid.breaks[name], times[name]) for name in grid.axes}
        return np.where(np.min(list(index.values()), axis=0) >= 0, grid.lookup(index), -1)
    return grid.locate(times)
