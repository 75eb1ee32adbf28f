"""From a formula and a frame, or a table, to model data."""

import inspect
from collections import ChainMap
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import patsy

from apcreg._errors import DataError, check_choice, plural
from apcreg._typing import Ints, Mask
from apcreg.inference._data import ModelData
from apcreg.inference._design import Design, names_in, parse_formula, right_hand_names
from apcreg.inference._episodes import read_episodes
from apcreg.inference._offset import read_offset, table_offsets, table_with_offset, with_exposure
from apcreg.inference._variables import missing_terms, unfilled_columns, with_outside_rows
from apcreg.lexis._columns import as_frame, get_column, refuse_rows
from apcreg.lexis._counts import by_columns, cells_within, find_strata, sum_rows
from apcreg.lexis._dropped import Dropped, leave_out, warn_dropped
from apcreg.lexis._episodes import Episodes
from apcreg.lexis._frames import PlacedRows, place_rows
from apcreg.lexis._grid import Grid, given_axes, whole_if_possible
from apcreg.lexis._pooling import doubt_repeated_exposure
from apcreg.lexis._table import LexisTable, counts_of, grid_of, split_by
from apcreg.solver._folds import Sample


class FormulaData(NamedTuple):
    """Without strata the one key is ``()``."""

    table: LexisTable
    parts: dict[Any, ModelData]
    rows: dict[Any, pd.DataFrame]  # the user's columns for the rows of each part


def caller_namespace(eval_env: Any) -> Mapping[str, Any]:
    """The names that a formula may use. Call it from the public method itself."""
    if isinstance(eval_env, patsy.EvalEnvironment):
        return eval_env.namespace
    if isinstance(eval_env, Mapping):
        return eval_env
    frame: Any = inspect.currentframe()
    for _ in range(eval_env + 2):
        frame = frame.f_back
    return ChainMap(dict(frame.f_locals), frame.f_globals)


def read_formula(
    formula: str,
    data: pd.DataFrame | LexisTable | Episodes,
    environment: Mapping[str, Any],
    *,
    exposure: Any,
    axes: tuple[Any, Any, Any],
    by: Any = None,
    offset: Any = None,
    subset: Any = None,
    missing: str = "drop",
    century: int | None = None,
) -> FormulaData:
    check_choice("missing", missing, ("drop", "raise"))
    if isinstance(data, Episodes):
        if any(value is not None for value in (exposure, *axes, offset, subset)):
            raise DataError(
                "Episodes bring their own exposure and axes. Leave out exposure=, age=, period=, cohort=, "
                "offset= and subset=, or pass episodes.to_frame()."
            )
        return FormulaData(*read_episodes(formula, data, environment, by_columns(by), missing), {})
    if isinstance(data, LexisTable):
        has_own_exposure = exposure is None or (isinstance(exposure, str) and exposure == "exposure")
        if any(value is not None for value in (*axes, by, subset)) or not has_own_exposure:
            raise DataError(
                "A LexisTable brings its own exposure, axes and strata. Leave out exposure=, age=, period=, "
                "cohort=, by= and subset=, or pass table.to_frame()."
            )
        return _from_table(formula, data, offset, environment)
    frame = as_frame(data)
    known = read_offset(frame, offset, exposure)
    frame, exposure = with_exposure(frame, exposure, offset)
    position = np.arange(len(frame))
    frame, environment = with_outside_rows(formula, frame, environment)
    columns, strata_columns = given_axes(*axes), by_columns(by)
    frame, events = _with_response(frame, parse_formula(formula)[0], environment)
    unused: list[Dropped] = []
    if subset is not None:
        chosen = _subset_mask(frame, subset)
        amounts = (
            pd.to_numeric(get_column(frame, name, role), errors="coerce").to_numpy(
                dtype=float, na_value=np.nan
            )
            for name, role in ((events, "events"), (exposure, "exposure"))
        )
        unused, frame = leave_out("outside subset=", ~chosen, *amounts), frame[chosen]
        position = position[chosen]
    covariates = [
        name for name in right_hand_names(formula) if name in frame and name not in columns.values()
    ]
    needed = unfilled_columns(formula, frame, covariates, environment)
    if missing == "raise":
        for name in (events, exposure, *columns.values(), *needed, *strata_columns):
            values = get_column(frame, name, "a column")
            refuse_rows(values.isna().to_numpy(), "is missing", values, "Fill it in, or pass missing='drop'.")
    placed = place_rows(frame, events, exposure, columns, [*needed, *strata_columns], century)
    frame, placed = frame.iloc[placed.rows], _without_stranded_events(placed)
    variables = with_axis_variables(frame, placed.grid, placed.cell, columns)
    complete, placed = _without_missing_terms(placed, missing_terms(formula, variables, environment), missing)
    frame, position = frame[complete], position[placed.rows]
    keys = frame[strata_columns]
    alike = cells_within(frame[[*strata_columns, *covariates]], placed.cell)
    doubt_repeated_exposure(frame, exposure, alike, placed.exposure)
    table = LexisTable(
        sum_rows(placed.grid, placed.cell, placed.events, placed.exposure, keys, unused + placed.dropped)
    )

    stratum, parts, frames = find_strata(keys)[1], {}, {}
    for number, (key, part) in enumerate((table.split() if table.by else {(): table}).items()):
        rows = np.flatnonzero(stratum == number)
        variables = with_axis_variables(frame.iloc[rows], placed.grid, placed.cell[rows], columns)
        frames[key] = variables
        sample = Sample(placed.events[None, rows], placed.exposure[None, rows])
        design = Design.build(formula, variables, environment)
        own = None if known is None else known.of_rows(position[rows])
        parts[key] = ModelData(
            part, placed.cell[rows], sample, frame.index[rows], design, events, columns, century, own
        )
    return FormulaData(table, parts, frames)


def with_axis_variables(
    frame: pd.DataFrame, grid: Grid, cell: Ints, columns: Mapping[str, Any]
) -> pd.DataFrame:
    """Add age, period and cohort as the cells' lower edges. Other columns of those names are kept."""
    frame = frame.copy()
    for name, values in grid.coordinates().items():
        if name not in frame.columns:
            frame[name] = whole_if_possible(values)[cell]
        if name in columns:
            frame[columns[name]] = whole_if_possible(values)[cell]
    return frame


def _from_table(formula: str, table: LexisTable, offset: Any, environment: Mapping[str, Any]) -> FormulaData:
    """The ``by`` columns that the formula names are covariates; the others stay strata."""
    if parse_formula(formula)[0] != "events":
        raise DataError(f"A LexisTable calls its counts 'events': write 'events ~ ...', not {formula!r}.")
    used = right_hand_names(formula)
    strata = [name for name in table.by if name not in used]
    columns, parts, frames = {name: name for name in grid_of(table).axes}, {}, {}
    offsets = table_offsets(table, offset, strata)
    table = table if offset is None else table_with_offset(table, offset)
    tables = split_by(table, strata) if strata else {(): table}
    for (key, part), own in zip(tables.items(), offsets, strict=True):
        data = replace(ModelData.from_table(part), offset=own)
        frame, names = with_outside_rows(formula, part.to_frame(), environment)
        variables = with_axis_variables(frame, data.grid, data.cell, columns)
        frames[key] = variables
        parts[key] = replace(data, design=Design.build(formula, variables, names), columns=columns)
    kept = counts_of(table).restratified(*find_strata(counts_of(table).strata[strata]))
    return FormulaData(LexisTable(kept), parts, frames)


def _with_response(
    frame: pd.DataFrame, code: str, environment: Mapping[str, Any]
) -> tuple[pd.DataFrame, str]:
    """The frame with a column for the left-hand side, and that column's name."""
    names = [name for name in names_in(code) if name != "Q"]
    if len(names) == 1 and (code.isidentifier() or (code.startswith("Q(") and code.endswith(")"))):
        get_column(frame, names[0], "events")
        return frame, names[0]
    scope = patsy.EvalEnvironment([{"np": np, "I": lambda x: x}, environment])
    try:
        values = scope.eval(code, inner_namespace={name: frame[name] for name in names if name in frame})
        return frame.assign(**{code: values}), code
    except (NameError, TypeError, ValueError) as error:
        raise DataError(f"Cannot evaluate {code!r}, the left-hand side of the formula: {error}") from error


def _subset_mask(frame: pd.DataFrame, subset: Any) -> Mask:
    try:
        rows = pd.Series(np.arange(len(frame)), index=frame.index).loc[subset]
    except (KeyError, IndexError, TypeError, pd.errors.IndexingError) as error:
        raise DataError(f"subset= takes one boolean a row, or labels of the frame's index: {error}") from None
    return np.isin(np.arange(len(frame)), rows)


def _without_stranded_events(placed: PlacedRows) -> PlacedRows:
    """Each row is an observation of its own here, so its events need its own exposure."""
    stranded = (placed.events > 0) & (placed.exposure == 0)
    dropped = leave_out("events in a row without exposure", stranded, placed.events, placed.exposure)
    warn_dropped(dropped)
    return placed._replace(events=placed.events * ~stranded, dropped=placed.dropped + dropped)


def _without_missing_terms(
    placed: PlacedRows, terms: Iterable[tuple[str, Mask]], missing: str
) -> tuple[Mask, PlacedRows]:
    complete = np.ones(len(placed.cell), dtype=bool)
    dropped: list[Dropped] = []
    for code, is_missing in terms:
        if missing == "raise":
            raise DataError(
                f"The term {code!r} is missing in {plural(int(is_missing.sum()), 'row')}. Correct those "
                "rows, or pass missing='drop'."
            )
        dropped += leave_out(f"missing {code}", is_missing & complete, placed.events, placed.exposure)
        complete &= ~is_missing
    warn_dropped(dropped)
    kept = {name: getattr(placed, name)[complete] for name in ("rows", "cell", "events", "exposure")}
    return complete, placed._replace(**kept, dropped=placed.dropped + dropped)
