"""``read_rates``: a life table or a table of rates, as hazards per person-year."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from apcreg._errors import DataError, DataWarning, check_flag, check_positive, plural, warn
from apcreg._typing import Floats, Ints
from apcreg.io._names import find_column, named_column
from apcreg.io._source import Sheet, Source
from apcreg.io._steps import naming
from apcreg.io._values import clean, each
from apcreg.io.files._cells import choose_sheet, read_sheets
from apcreg.io.files._decode import as_path
from apcreg.io.layout._sheet import find_table
from apcreg.io.rates import _axes, _units
from apcreg.io.rates._columns import RateColumns, find_rate_columns
from apcreg.io.rows._groups import dimensions, group_numbers, read_strata
from apcreg.io.rows._numbers import decimal_mark, read_numbers, with_plain_numbers
from apcreg.io.rows._select import check_where, select_rows
from apcreg.lexis._columns import as_frame, refuse_rows
from apcreg.lexis._counts import by_columns, find_strata
from apcreg.lexis._grid import MAX_CELLS, close_breaks
from apcreg.lexis._known_rates import ALL_YEARS, KnownRates
from apcreg.lexis._labels import Intervals, read_intervals
from apcreg.lexis._words import plain_name

# These tell the header of a life table from its title.
_USUAL_NAMES = ("x", "mx", "qx", "px", "lx", "ex", "rate", "prob")
_PERCENT = 100.0
_READINGS = {"rate": "rates (mx)", "probability": "chances of dying (qx)", "survival": "survival (px)"}


def read_rates(
    source: str | os.PathLike[str] | pd.DataFrame,
    *,
    rate: str | None = None,
    probability: str | None = None,
    survival: str | None = None,
    age: str | None = None,
    period: str | None = None,
    by: str | Sequence[str] | None = None,
    where: Mapping[str, Any] | None = None,
    per: float | None = None,
    span: float | str | None = None,
    interpolate: bool = False,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> KnownRates:
    """Read a life table or a table of rates, to serve as a reference.

    It reads the Human Mortality Database's life tables and ``Mx`` files, SEER*Stat's expected survival,
    ``popmort`` files, and plain tables: long, with the sexes side by side, or as a matrix of ages by years.
    Columns with usual names are found without being named. What was decided is in the result's ``notes``.

    Parameters
    ----------
    source : str, path-like or DataFrame
    rate, probability, survival : str, optional
        One of the three: the column of hazards (mx), of chances of dying (qx), or of chances of surviving
        (px, or the survivors lx). For a matrix, or columns named only by sex, any name says which it holds.
    age, period : str, optional
        The columns of lower edges or interval labels. A table without periods holds for every year.
    by : str or list of str, optional
        Columns that define strata. By default, those that tell apart the rows of one age and period.
    where : dict, optional
        The rows to read, as in :func:`read_table`.
    per : float, optional
        The unit: 1000 for values per 1,000, 100 for percent, or ``1 / 365.241`` for daily rates.
    span : float or "group", optional
        The years that each qx or px covers, where ages come in groups. The default is the whole group, as in
        an abridged life table; 1 reads yearly probabilities.
    interpolate : bool
        Fill skipped years and ages, linearly in the log hazard. By default a gap is refused.
    decimal, encoding, sheet : str, optional
        As in :func:`read_table`.

    Returns
    -------
    KnownRates
        A probability becomes the constant hazard that gives it: ``-log(1 - qx)`` for one year.

    Raises
    ------
    DataError
        For gaps, repeated rows, and values that cannot be of the kind or the unit given.
    """
    kinds = {"rate": rate, "probability": probability, "survival": survival}
    given = {kind: name for kind, name in kinds.items() if name is not None}
    if len(given) > 1:
        raise DataError(f"Give one of rate=, probability= and survival=; got {' and '.join(given)}.")
    axes = {role: name for role, name in (("age", age), ("period", period)) if name is not None}
    strata, conditions = by_columns(by), check_where(where)
    per = None if per is None else check_positive("per", per)
    span = span if span in (None, "group") else check_positive("span", span)
    check_flag("interpolate", interpolate)

    if isinstance(source, str | os.PathLike):
        cells = choose_sheet(read_sheets(as_path(source), encoding), sheet)
        with naming(cells):
            cells = cells._replace(grid=cells.grid.apply(_with_percent_as_exponent))
            names = [*given.values(), *axes.values(), *strata, *conditions, *_USUAL_NAMES]
            table = find_table(cells, names, may_be_matrix=True)
    else:
        table = _sheet_of_frame(source)
    with naming(table):
        found = find_rate_columns(table, axes, given)
        chosen, _ = select_rows(found.sheet, list(found.axes.values()), conditions)
        found = found._replace(sheet=found.sheet.holding(found.sheet.data[chosen]))
        return _tabulate(found, strata, decimal, per, span, interpolate)


def _with_percent_as_exponent(cells: pd.Series) -> pd.Series:
    """97.5% becomes 97.5e-2, which the other steps know for a number under either decimal mark."""
    if "%" not in "".join(cells.to_numpy()):
        return cells
    return each(cells, lambda text: re.sub(r"^([\d.,]+) ?%$", r"\1e-2", text))


def _sheet_of_frame(source: Any) -> Sheet:
    """As text, so that a frame takes the same steps as a file."""
    frame = source.to_frame() if isinstance(source, pd.Series) else as_frame(source)
    in_index = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = frame.reset_index(in_index) if in_index else frame
    if frame.empty:
        raise DataError("The frame of rates has no rows.")
    if not frame.columns.is_unique:
        raise DataError(f"Several columns are named {frame.columns[frame.columns.duplicated()][0]!r}.")

    def text(value: Any) -> str:
        return "" if pd.isna(value) else clean(str(value)).removesuffix(".0")

    data = pd.DataFrame({str(name): each(cells, text) for name, cells in frame.items()}, index=frame.index)
    is_matrix = sum(re.fullmatch(r"\d{4}", name) is not None for name in data) > 1
    return Sheet("The frame", data.apply(_with_percent_as_exponent), separator=",", is_matrix=is_matrix)


def _tabulate(
    found: RateColumns, by: list[Any], decimal: str | None, per: float | None, span: Any, interpolate: bool
) -> KnownRates:
    sheet = found.sheet
    cells = sheet.data[found.column]
    mark = decimal_mark(sheet, [found.column], decimal)
    values = read_numbers(cells, mark).to_numpy()
    if not (values > 0).any() and not (values < 0).any():
        raise DataError(f"There is no rate above 0 in {found.name}. Name another column.")
    intervals = {role: _intervals(sheet.data[name], role, mark) for role, name in found.axes.items()}
    # A percent sign in the cells has been allowed for, and the unit may only repeat it.
    per = per or _units.unit_in_name(found.name)
    if per == _PERCENT and cells[~np.isnan(values)].str.endswith("e-2").all():
        per = 1.0
    kind, unit = _units.kind_and_unit(values, found.kind, per)
    strata, stratum = _strata(Source(sheet, found.axes, {"rate": found.column}), by)

    ages = _axes.rate_axis(intervals["age"], "age", interpolate=interpolate)
    periods = _axes.RateAxis(ALL_YEARS, np.zeros(len(values), dtype=np.intp))
    if "period" in intervals:
        periods = _axes.rate_axis(intervals["period"], "period", interpolate=interpolate)
    grid = _placed(values / unit, (stratum, ages.interval, periods.interval), cells)
    in_unit = "" if unit == 1 else f" per {unit:,.10g}"
    if kind == "survival" and _units.are_survivors(grid):
        reading, span = "survivors (lx)", "group"
        following = np.append(grid[:, 1:], np.zeros_like(grid[:, :1]), axis=1)
        grid = np.divide(following, grid, out=np.zeros_like(grid), where=grid != 0)
    else:
        reading = _READINGS[kind]
        _units.check_values(values / unit, intervals["age"].low, kind, cells)
    columns = ", ".join(f"{role} {name!r}" for role, name in found.axes.items())
    notes = [f"{sheet.name}: {reading}{in_unit} in {found.name}; {columns}."]

    years = np.ones(grid.shape[1]) if kind == "rate" else _years_spanned(found, ages, span, notes)
    hazard = _complete(_units.as_hazards(grid, kind, years), ages, periods, strata, interpolate, notes)
    rates = KnownRates(ages.breaks, periods.breaks, strata, hazard)
    if kind == "rate" and per is None:
        _units.doubt_daily_rates(rates)
    return replace(rates, notes=(*notes, *_units.notes_on_sexes(rates)))


def _intervals(cells: pd.Series, role: str, mark: str) -> Intervals:
    axis = read_intervals(with_plain_numbers(cells, mark), role)
    refuse_rows(np.isnan(axis.low), f"holds no {role}", cells, "Fill it in, or leave these rows out.")
    return axis


def _strata(source: Source, by: list[Any]) -> tuple[pd.DataFrame, Ints]:
    """Rates cannot be added up, so rows of one age and period must lie in different strata."""
    data = source.data
    named = [named_column(data, name, "by") for name in by]
    cell = group_numbers(data, [*source.axes.values(), *named])
    if cell.max() + 1 < len(cell):
        # A life table's other functions tell its rows apart too, but have far more values than a group has.
        most = len(data) // data[source.axes["age"]].nunique()
        groups = [name for name in data if name not in source.used and 1 < data[name].nunique() <= 2 * most]
        others = [name for name in dimensions(source, named, [*named, *groups]) if name not in named]
        if by and others:
            raise DataError(
                f"Several rows have one age, period and {', '.join(map(str, by))}; they differ in "
                f"{others[0]!r}. Add it to by=, or choose one value with where=."
            )
        by = by or others
    keys = read_strata(source.sheet, by)
    for name, codes in keys.items():
        cells = data[named_column(data, name, "by")]
        refuse_rows(codes.isna().to_numpy(), "is empty", cells, "Fill it in, or leave these rows out.")
    return find_strata(keys)


def _placed(values: Floats, index: tuple[Ints, Ints, Ints], cells: pd.Series) -> Floats:
    """As strata x ages x periods."""
    shape = [int(own.max()) + 1 for own in index]
    if np.prod(shape, dtype=float) > 25 * MAX_CELLS:
        raise DataError(f"Its {shape[0]:,} strata are too many. Choose some with where=.")
    grid = np.full(shape, np.nan)
    grid[index] = values
    differs = (grid[index] != values) & ~(np.isnan(values) & np.isnan(grid[index]))
    remedy = "Keep one of them, or name what tells them apart with period= or by=."
    refuse_rows(differs, "has a second value for the same age, period and stratum", cells, remedy)
    return grid


def _years_spanned(found: RateColumns, ages: _axes.RateAxis, span: Any, notes: list[str]) -> Floats:
    """The years that the probability of each age covers."""
    widths = np.diff(close_breaks(ages.breaks))
    if span not in (None, "group"):
        return np.full(len(widths), span)
    if widths.max() > 1:
        notes.append("Each probability covers its whole age group.")
        is_named = re.search(r"\b[n5] ?[qp]", plain_name(found.name))
        has_survivors = any(find_column(found.sheet.data[[name]], "lx") for name in found.sheet.data)
        if span is None and not is_named and not has_survivors:
            warn(
                f"The ages come in groups of up to {widths.max():g} years, and each probability was read as "
                "that of its whole group. If they are yearly, pass span=1; if not, span='group'.",
                DataWarning,
            )
    return widths


def _complete(
    hazard: Floats,
    ages: _axes.RateAxis,
    periods: _axes.RateAxis,
    strata: pd.DataFrame,
    interpolate: bool,
    notes: list[str],
) -> Floats:
    """With a rate in every cell."""
    if interpolate:
        n_missing = np.isnan(hazard).sum()
        hazard = _axes.interpolated(hazard, ages.breaks, periods.breaks)
        notes.append(f"Interpolated: {plural(int(n_missing - np.isnan(hazard).sum()), 'cell')}.")
    is_old = ages.breaks[:-1] >= min(_units.VERY_OLD, ages.breaks[-2])
    hazard, said = _axes.with_oldest_ages(hazard, is_old)
    notes += said
    if np.isnan(hazard).any():
        stratum, place = _axes.first_gap(hazard, ages.breaks, periods.breaks)
        whose = "".join(f", {name} = {value}" for name, value in strata.iloc[stratum].items())
        remedy = "Add them." if interpolate else _axes.GAP_REMEDY
        raise DataError(
            f"The rate is missing in {plural(int(np.isnan(hazard).sum()), 'cell')} (first: {place}{whose}). "
            f"{remedy} At the edge of the table, leave them out with where=."
        )
    hazard.flags.writeable = False
    return hazard
