"""The covariates of future rows."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from apcreg._errors import DataError
from apcreg._typing import Floats, Ints, Mask
from apcreg.forecasting.future._exposure import holds_value
from apcreg.forecasting.future._history import History
from apcreg.inference._data import ModelData
from apcreg.inference._formula import with_axis_variables
from apcreg.lexis._columns import as_numbers
from apcreg.lexis._counts import cells_within, find_strata
from apcreg.lexis._grid import Grid
from apcreg.lexis._pooling import NEARLY_ALL, repeated_share
from apcreg.lexis._words import names_events


def own_covariates(data: ModelData) -> pd.DataFrame:
    """The formula's variables for each fitted row, without those that follow from the cell."""
    if data.design is None:
        return pd.DataFrame(index=range(len(data.cell)))
    frame = data.design.frame
    axes = [
        name
        for name, edges in data.grid.coordinates().items()
        if name in frame and np.array_equal(frame[name].to_numpy(), edges[data.cell])
    ]
    return frame.drop(columns=[*axes, *data.columns.values()], errors="ignore")


def like_the_history(frame: pd.DataFrame, known: pd.DataFrame) -> pd.DataFrame:
    """The future's covariates with the history's types and spellings."""
    frame = frame.copy()
    for name, column in known.items():
        if column.dtype.kind in "iuf":
            numbers = as_numbers(frame[name], "The covariate is a number in the data that were fitted.")
            is_whole = column.dtype.kind != "f" and not np.any(numbers % 1)
            frame[name] = numbers.astype(np.int64) if is_whole else numbers
            continue
        values = frame[name].to_numpy(dtype=object, copy=True)
        for value in column.unique():
            values[holds_value(frame[name], value)] = value
        frame[name] = pd.Series(values, index=frame.index).infer_objects()
    return frame


def last_population(data: ModelData, grid: Grid) -> tuple[Ints, pd.DataFrame, Floats]:
    """Future rows that repeat those of the last observed period: their cells, covariates and person-years."""
    is_last = _in_last_period(data)
    patterns, pattern = find_strata(own_covariates(data)[is_last])
    age = data.grid.index["age"][data.cell[is_last]]
    years = (data.grid.upper("period") - data.grid.lower("period"))[data.cell[is_last]]
    n_ages, n_periods = grid.shape
    people = np.zeros((n_ages, len(patterns)))
    np.add.at(people, (age, pattern), data.person_years[is_last] / years)
    is_present = np.zeros(people.shape, dtype=bool)
    is_present[age, pattern] = True
    is_present[~is_present.any(axis=1), 0] = True

    cell, row_pattern = np.nonzero(np.repeat(is_present, n_periods, axis=0))
    future_years = (grid.upper("period") - grid.lower("period"))[cell]
    person_years = people[grid.index["age"][cell], row_pattern] * future_years
    return cell, patterns.iloc[row_pattern].reset_index(drop=True), person_years


def patterns_a_cell(data: ModelData) -> int:
    """How many rows a future cell needs: one for each group, such as a sex, that every age has had."""
    is_last = _in_last_period(data)
    pattern = find_strata(own_covariates(data)[is_last])[1]
    age = data.grid.index["age"][data.cell[is_last]]
    ages_with_pattern = pd.Series(age).groupby(pattern).nunique()
    return max(int((ages_with_pattern == len(np.unique(age))).sum()), 1)


def doubt_shared_people(covariates: pd.DataFrame, cell: Ints, person_years: Floats) -> list[str]:
    """Rows of one cell are taken as different people, which the causes of one population are not."""
    return [
        f"The groups of the covariate {name!r} have the same person-years. If they are the same people, "
        f"a rate over all of them is their mean and not their sum. Use totals(by={name!r}), or fit them as "
        "strata."
        for name in covariates
        if names_events(name)
        and repeated_share(cells_within(covariates.drop(columns=[name]), cell), person_years) >= NEARLY_ALL
    ]


def design_rows(data: ModelData, grid: Grid, cell: Ints, covariates: Any) -> sparse.csr_array | None:
    if data.design is None:
        return None
    try:
        return data.design.rows_for(with_axis_variables(covariates, grid, cell, data.columns))
    except DataError as error:
        raise DataError(
            f"The formula cannot be carried into the future. {error} A forecast needs terms that have a "
            "value in future periods and cohorts, and only levels that were fitted."
        ) from error


def _in_last_period(data: ModelData) -> Mask:
    """The rows of the last period that has their age, so that no age drops out of the totals."""
    age, period = (data.grid.index[axis][data.cell] for axis in ("age", "period"))
    return period == History.of(data.table).last_exposed[age]
