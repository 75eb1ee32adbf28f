"""Placing future person-years on the table's ages and on the periods that follow it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from apcreg._errors import DataError, plural
from apcreg._typing import Floats, Ints, Mask
from apcreg.forecasting.future._exposure import COLUMNS
from apcreg.forecasting.future._history import History, ages_label, years_label
from apcreg.forecasting.future._periods import breaks_for_exposure, check_until
from apcreg.lexis._columns import as_amounts, get_column
from apcreg.lexis._counts import find_strata
from apcreg.lexis._grid import TOLERANCE, Grid, interval_of
from apcreg.lexis._labels import Intervals, read_intervals


class PlacedExposure(NamedTuple):
    """A row for each future cell and covariate pattern."""

    grid: Grid
    cell: Ints
    covariates: pd.DataFrame
    exposure: Floats
    notes: list[str]


def place_exposure(
    frame: pd.DataFrame, history: History, until: float | None, covariates: Sequence[Any]
) -> PlacedExposure:
    """Sum finer rows into the future's cells, each of which they must fill exactly once."""
    rows = _read_rows(frame, history)
    rows = rows[rows["period_end"] > history.end + TOLERANCE]
    if until is not None:
        rows = rows[rows["period"] < until - TOLERANCE]
    if rows.empty:
        raise DataError(
            f"The future exposure has no person-years for the period that starts at {history.end:g}, where "
            "the table ends. Give the years that follow the table's."
        )
    until = check_until(history, rows["period_end"].max()) if until is None else until
    periods = breaks_for_exposure(history, until, rows["period"].to_numpy(), rows["period_end"].to_numpy())
    grid = history.future_grid(periods)
    rows, notes = _within_ages(rows, history.age_breaks)

    source = frame.iloc[rows.index]
    if source[list(covariates)].isna().any(axis=None):
        column = next(name for name in covariates if source[name].isna().any())
        raise DataError(f"The future exposure has a missing value in {column!r}. Fill it in.")
    patterns, pattern = find_strata(source[list(covariates)])
    _refuse_repeats(rows, pattern, source.drop(columns=[*COLUMNS, *covariates]))
    _refuse_overlaps(rows, pattern)
    cell = grid.lookup({name: interval_of(grid.breaks[name], rows[name]) for name in grid.axes})
    keys, target = np.unique(cell * len(patterns) + pattern, return_inverse=True)
    row_cell, row_pattern = np.divmod(keys, len(patterns))
    _refuse_gaps(grid, rows, target, row_cell)
    exposure = np.bincount(target, rows["exposure"].to_numpy()).astype(float)
    return PlacedExposure(grid, row_cell, patterns.iloc[row_pattern].reset_index(drop=True), exposure, notes)


def refuse_missing_cells(grid: Grid, is_missing: Mask, what: str = "") -> None:
    if not is_missing.any():
        return
    first = np.flatnonzero(is_missing)[np.argmin(grid.lower("period")[is_missing])]
    start = grid.lower("period")[first]
    age = ages_label(grid.lower("age")[first], grid.upper("age")[first])
    period = years_label(start, grid.upper("period")[first])
    shorter = f", or stop earlier with until={start:g}" if start > grid.breaks["period"][0] else ""
    raise DataError(
        f"The future exposure is missing{what}, wholly or in part, for "
        f"{plural(int(is_missing.sum()), 'cell')} (first: age {age}, period {period}). Give the person-years "
        f"of each of the table's ages in each future period{shorter}."
    )


def _read_periods(labels: pd.Series, history: History) -> Intervals:
    """Two-digit years, such as Nordpred's 98-02, are those within 50 years of the table's end."""
    earliest = history.end - 50
    if earliest < 1000:
        return read_intervals(labels, "period")
    return read_intervals(labels, "period", int(earliest // 100 * 100), np.array([earliest]))


def _read_rows(frame: pd.DataFrame, history: History) -> pd.DataFrame:
    """The edges and person-years of the rows that have them, indexed by their position in the frame."""
    ages = read_intervals(get_column(frame, "age", "exposure"), "age", None, history.age_breaks)
    periods = _read_periods(get_column(frame, "period", "exposure"), history)
    rows = pd.DataFrame(
        {
            "age": np.round(ages.low, 9),
            "age_end": np.round(_age_ends(ages.low, ages.high, history.age_breaks), 9),
            "period": np.round(periods.low, 9),
            "period_end": np.round(_period_ends(periods.low, periods.high, history), 9),
            "exposure": as_amounts(get_column(frame, "exposure", "exposure"), "exposure"),
        }
    )
    # Totals and unknown ages belong to no cell. A cell that is left short is refused later.
    return rows.dropna()


def _bare_ends(low: Floats, high: Floats) -> Floats:
    """Where each bare number's interval ends, to judge by the others; infinite if there is no other."""
    starts = np.unique(low[~np.isnan(low)])
    if len(starts) < 2:
        return np.full(len(low), np.inf)
    steps = np.diff(starts)
    ends = np.append(starts[1:], starts[-1] + steps[-1])
    # A series of single years that skips one has a gap, not a wider interval. So has 0 beside 1-4.
    if np.mean(steps == 1) >= 0.5 or (np.isfinite(high) & (low > 0)).any():
        ends = np.minimum(ends, starts + 1)
    return ends[np.minimum(np.searchsorted(starts, low), len(starts) - 1)]


def _age_ends(low: Floats, high: Floats, breaks: Floats) -> Floats:
    next_edge = np.append(breaks, np.inf)[np.searchsorted(breaks[np.isfinite(breaks)], low + TOLERANCE)]
    ends = np.minimum(_bare_ends(low, high), next_edge)
    is_oldest = low == np.max(low[~np.isnan(low)], initial=0)
    ends = np.where(is_oldest & np.isinf(next_edge), np.inf, ends)
    return np.where(np.isnan(high), ends, high)


def _period_ends(low: Floats, high: Floats, history: History) -> Floats:
    # The past may have other widths, such as a short last period, so only the future is looked at.
    is_future = low >= history.end - TOLERANCE
    is_yearly = (np.diff(np.unique(low[~np.isnan(low)]))[-1:] == 1).any()
    ends = _bare_ends(np.where(is_future, low, np.nan), high)
    ends = np.minimum(ends, low + (1 if is_yearly else history.period_width))
    ends = np.where(is_future, np.minimum(ends, low + history.period_width), history.end)
    return np.where(np.isnan(high), ends, high)


def _within_ages(rows: pd.DataFrame, breaks: Floats) -> tuple[pd.DataFrame, list[str]]:
    is_outside = (rows["age_end"] <= breaks[0] + TOLERANCE) | (rows["age"] >= breaks[-1] - TOLERANCE)
    rows = rows[~is_outside]
    if rows.empty:
        raise DataError(
            f"The future exposure has none of the table's ages, {ages_label(breaks[0], breaks[-1])}."
        )
    interval = interval_of(breaks, rows["age"])
    is_cut = (interval < 0) | (rows["age_end"] > breaks[interval + 1] + TOLERANCE)
    if is_cut.any():
        low, high = rows.loc[is_cut, ["age", "age_end"]].iloc[0]
        own = max(interval[is_cut.to_numpy()][0], 0)
        remedy = "join the table's ages with coarsen()"
        if np.isinf(high) and np.isfinite(breaks[-1]) and low in breaks:
            edges = ", ".join(f"{edge:g}" for edge in breaks[breaks <= low])
            remedy = f"open the table's last group with coarsen(age=[{edges}, float('inf')])"
        raise DataError(
            f"The future exposure's ages do not match the table's: its group {ages_label(low, high)} does "
            f"not fit within {ages_label(breaks[own], breaks[own + 1])}. Give it in the table's age groups "
            f"or finer ones, or {remedy}."
        )
    ages = ages_label(breaks[0], breaks[-1])
    notes = [f"Future person-years outside the table's ages, {ages}, are left aside."]
    return rows, notes if is_outside.any() else []


def _refuse_repeats(rows: pd.DataFrame, pattern: Ints, others: pd.DataFrame) -> None:
    """Rows of one cell might be parts, or they might be a total beside its parts, or two scenarios."""
    keys = rows.drop(columns="exposure").assign(pattern=pattern)
    is_repeated = keys.duplicated(keep=False).to_numpy()
    if not is_repeated.any():
        return
    first = keys[is_repeated].iloc[0]
    twins = others[(keys == first).all(axis=1).to_numpy()].astype(str)
    differing = [repr(name) for name, count in twins.nunique().items() if count > 1]
    cause = f", which differ in {', '.join(differing)}" if differing else ""
    raise DataError(
        f"The future exposure has {len(twins)} rows for age {ages_label(first['age'], first['age_end'])} in "
        f"{years_label(first['period'], first['period_end'])}{cause}. Keep the rows of the table's "
        "population, and sum them to one row a cell."
    )


def _refuse_overlaps(rows: pd.DataFrame, pattern: Ints) -> None:
    """Periods must not overlap, nor the ages within one period."""
    periods = rows[["period", "period_end"]].drop_duplicates().assign(line=0)
    period = np.unique(rows["period"], return_inverse=True)[1]
    ages = rows[["age", "age_end"]].assign(line=period * (pattern.max() + 1) + pattern)
    for name, spans, label in (("period", periods, years_label), ("age", ages, ages_label)):
        low, high, line = spans.sort_values(["line", name]).to_numpy().T
        overlaps = np.flatnonzero((line[1:] == line[:-1]) & (low[1:] < high[:-1] - TOLERANCE))
        if len(overlaps):
            k = overlaps[0]
            raise DataError(
                f"The future exposure's {name}s {label(low[k], high[k])} and "
                f"{label(low[k + 1], high[k + 1])} overlap, so people would be counted twice. Leave out the "
                "rows that are totals."
            )


def _refuse_gaps(grid: Grid, rows: pd.DataFrame, target: Ints, row_cell: Ints) -> None:
    """Rows that do not overlap fill a cell if their areas add up to its area."""
    beyond_all = max(rows["age"].max(), grid.lower("age").max()) + 1_000

    def area(age: Any, age_end: Any, period: Any, period_end: Any) -> Floats:
        return np.asarray((np.minimum(age_end, beyond_all) - age) * (period_end - period))

    filled = np.bincount(target, area(rows["age"], rows["age_end"], rows["period"], rows["period_end"]))
    whole = area(grid.lower("age"), grid.upper("age"), grid.lower("period"), grid.upper("period"))
    is_missing = np.bincount(row_cell, minlength=grid.n_cells) == 0
    is_missing[row_cell[filled < whole[row_cell] - 1e-5]] = True
    refuse_missing_cells(grid, is_missing)
