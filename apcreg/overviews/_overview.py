"""From a table of many strata to its overview."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from apcreg._errors import (
    ConvergenceWarning,
    DataError,
    DataWarning,
    FitWarning,
    check_positive,
    errors_headed,
    warn,
)
from apcreg._parallel import check_jobs, run_all
from apcreg.forecasting.future._exposure import exposure_by_stratum, exposure_of_strata
from apcreg.forecasting.future._future import future_of
from apcreg.forecasting.future._history import check_plane
from apcreg.lexis._grid import intervals_within
from apcreg.lexis._table import LexisTable, grid_of
from apcreg.measures.standardized._ages import standard_groups
from apcreg.measures.standardized._standardize import AgeRange
from apcreg.measures.standardized._standards import as_standard
from apcreg.models.common._model import alone, parts_of
from apcreg.models.trend._estimate import TrendRequest
from apcreg.models.trend._known import Shock, Step
from apcreg.models.trend._model import TrendModel
from apcreg.models.trend._placing import check_within
from apcreg.output._strata import gathered, listed_strata, stratum_name, stratum_values
from apcreg.overviews._results import Overview
from apcreg.overviews._row import Row, RowRequest, make_row, why_too_thin
from apcreg.overviews._totals import are_totals


def overview(
    table: LexisTable,
    *,
    standard: str | pd.Series = "world",
    years: float = 10,
    exposure: Any = None,
    ages: AgeRange | None = None,
    until: float | None = None,
    changes: bool = True,
    known: Shock | Step | Sequence[Shock | Step] = (),
    pandemic: bool = True,
    n_jobs: int | None = None,
) -> Overview:
    """Fit and forecast a trend for every stratum, and rank the strata by their recent change.

    Parameters
    ----------
    table : LexisTable
        By age and period, with strata such as site and sex.
    standard, ages : optional
        As in :func:`standardize`. ``ages`` also confines the numbers of events.
    years : float
        The average change is over a stratum's last so many years, and at least two periods.
    exposure, until : optional
        As in :func:`forecast`. The future person-years need no column for strata that are the same people,
        so one population by sex serves all sites.
    changes, known, pandemic : optional
        As in :meth:`TrendModel.fit`.
    n_jobs : int, optional
        Workers for the strata, through joblib. They do not change the result.

    Returns
    -------
    Overview
    """
    if not isinstance(table, LexisTable):
        raise DataError(
            f"overview() needs a LexisTable; got a {type(table).__name__}. Make one with read_table()."
        )
    request = RowRequest(
        TrendRequest.of(changes, known, pandemic), as_standard(standard), ages, check_positive("years", years)
    )
    grid = grid_of(table)
    check_jobs(n_jobs)
    check_plane(grid)
    check_within(request.trend.known, grid)
    groups = standard_groups(grid.breaks["age"], request.standard, ages)

    model, by = TrendModel(table), table.by
    parts = parts_of(model)
    rows = {key: Row({"note": why}, []) for key, data in parts.items() if (why := why_too_thin(data))}
    keys = [key for key in parts if key not in rows]
    if by and exposure is not None:
        exposure = exposure_of_strata(exposure, by, parts)
    exposures = exposure_by_stratum(exposure, by, keys) if by else {(): exposure}
    tasks = []
    for key in keys:
        with errors_headed(stratum_name(by, key)):
            tasks.append((alone(model, key), future_of(parts[key], until, exposures[key])))
    rows |= dict(zip(keys, run_all(partial(make_row, request), tasks, n_jobs, "Strata"), strict=True))
    rows = {key: rows[key] for key in parts}

    doubts = gathered(by, {key: [x for x in rows[key].doubts if x not in groups.doubts] for key in keys})
    for doubt in groups.doubts:
        warn(doubt, DataWarning)
    _warn_once(by, rows, doubts)
    strata = pd.DataFrame([stratum_values(by, key) for key in parts], index=range(len(parts)))
    events, person_years = (
        np.array([getattr(x.table, name) for x in parts.values()]) for name in ("events", "exposure")
    )
    expected = np.array(
        [np.full(grid.n_cells, np.nan) if row.expected is None else row.expected for row in rows.values()]
    )
    is_counted = intervals_within(grid.breaks["age"], ages, "ages")[grid.index["age"]]
    figures = pd.DataFrame([row.figures for row in rows.values()], index=strata.index)
    figures = figures.assign(
        total=are_totals(strata, events, person_years, expected), events=events @ is_counted
    )
    estimates = {key: row.estimate for key, row in rows.items() if row.estimate is not None}
    title = f"{request.standard.title} standard, ages {groups.label}"
    return Overview(model, estimates, strata, figures, title, [*groups.doubts, *doubts])


def _warn_once(by: Sequence[Any], rows: Mapping[Any, Row], doubts: list[str]) -> None:
    """Forty strata must not give forty warnings."""
    failed = [key for key, row in rows.items() if row.estimate is not None and not row.estimate.converged]
    if failed:
        warn(f"The fit did not converge for {listed_strata(by, failed) or 'the table'}.", ConvergenceWarning)
    if doubts:
        more = f" The overview's notes hold {len(doubts) - 1} more such doubts." if len(doubts) > 1 else ""
        warn(doubts[0] + more, FitWarning)
