"""Forecasts as frames: a row a cell, or totals by period."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from apcreg._errors import DataError
from apcreg._typing import Floats, Mask
from apcreg.forecasting.results._stratum import Rates, StratumForecast
from apcreg.lexis._counts import find_strata
from apcreg.lexis._grid import whole_if_possible
from apcreg.lexis._pooling import exposure_once
from apcreg.output._strata import making_way
from apcreg.output._units import rate_unit
from apcreg.solver._poisson import rates


def cell_frame(stratum: StratumForecast, labels: Mapping[Any, Any], alpha: float) -> pd.DataFrame:
    future = stratum.future
    cells = future.grid.frame().iloc[future.cell].reset_index(drop=True)
    keys = pd.concat([cells, _repeated(labels, len(cells)), future.covariates], axis=1)
    return _with_estimates(keys, stratum.rows(), future.has_exposure, alpha)


def total_frame(
    strata: Sequence[StratumForecast],
    labels: Mapping[Any, Any],
    by: Sequence[Any],
    ages: Mask,
    alpha: float,
    population: Sequence[int] = (0,),
) -> pd.DataFrame:
    """The sum over the strata and the marked ages, by period and by the covariates ``by``.

    Strata with the same number in ``population`` are the same people.
    """
    futures = [stratum.future for stratum in strata]
    periods = futures[0].grid.breaks["period"]
    if not all(future.grid.same_cells(futures[0].grid) for future in futures):
        raise DataError("The strata are forecast for different periods, so they have no sum. Give until=.")
    patterns, pattern = find_strata(pd.concat([future.covariates[list(by)] for future in futures]))
    own_patterns = np.split(pattern, np.cumsum([len(future.cell) for future in futures])[:-1])
    n_periods = len(periods) - 1
    parts = []
    is_present = np.zeros(len(patterns) * n_periods, dtype=bool)
    by_age = np.zeros((len(strata), len(is_present), len(ages)))
    for stratum, future, own, people in zip(strata, futures, own_patterns, by_age, strict=True):
        rows = ages[future.age_index]
        group = np.where(rows, own * n_periods + future.period_index, -1)
        is_present[group[rows]] = True
        parts.append(stratum.rates(group, len(is_present)))
        np.add.at(people, (group[rows], future.age_index[rows]), future.person_years[rows])
    joint = [None if own.projection.paths is None else own.projection.paths.joint for own in strata]
    total = _added(parts, joint, exposure_once(by_age, np.array(population)).sum(axis=1))

    pattern, period = np.divmod(np.arange(len(is_present)), n_periods)
    keys = [
        pd.DataFrame({"period": whole_if_possible(periods[:-1])[period]}),
        _repeated(labels, len(period)),
        patterns.iloc[pattern].reset_index(drop=True),
    ]
    frame = _with_estimates(pd.concat(keys, axis=1), total, futures[0].has_exposure, alpha)
    return frame[is_present].reset_index(drop=True)


def observed_frame(strata: Sequence[StratumForecast], ages: Mask) -> pd.DataFrame:
    """The crude rate of each observed period: ``start``, ``end``, ``events`` and ``hazard``."""
    histories = [stratum.future.history for stratum in strata]
    events = np.sum([history.events[ages].sum(axis=0) for history in histories], axis=0)
    exposure = np.sum([history.exposure[ages].sum(axis=0) for history in histories], axis=0)
    periods = histories[0].period_breaks
    frame = pd.DataFrame({"start": periods[:-1], "end": periods[1:], "events": events})
    return frame.assign(hazard=rates(events, exposure))[exposure > 0]


def _added(parts: Sequence[Rates], joint: Sequence[int | None], person_years: Floats) -> Rates:
    """Strata fitted apart have no joint draws. Pairing their draws by rank lets them all err together.

    That is nearly so for the sexes or regions of one country, and otherwise makes the limits too wide.
    Strata with the same ``joint`` were drawn together, and are added draw by draw.
    """
    if len(parts) == 1:
        return parts[0]
    shares = [np.nan_to_num(rates(part.person_years, person_years), nan=1 / len(parts)) for part in parts]
    hazard = np.sum([share * part.hazard for share, part in zip(shares, parts, strict=True)], axis=0)
    sums: dict[int, Any] = {}
    for number, (share, part, fit) in enumerate(zip(shares, parts, joint, strict=True)):
        if part.draws is not None:
            key = -1 - number if fit is None else fit
            sums[key] = sums.get(key, 0.0) + share[:, None] * part.draws
    ranked = [np.sort(draws, axis=1) for draws in sums.values()]
    return Rates(hazard, np.sum(ranked, axis=0) if ranked else None, person_years)


def _with_estimates(keys: pd.DataFrame, groups: Rates, has_exposure: bool, alpha: float) -> pd.DataFrame:
    lower, upper = groups.hazard_limits(alpha)
    columns = {"hazard": groups.hazard, "hazard_ci_lower": lower, "hazard_ci_upper": upper}
    if has_exposure:
        columns["exposure"] = groups.person_years
        columns["events"] = groups.hazard * groups.person_years
        columns["events_lower"], columns["events_upper"] = groups.count_limits(alpha)
    return pd.concat([keys, making_way(pd.DataFrame(columns), list(keys.columns))], axis=1)


def _repeated(labels: Mapping[Any, Any], n_rows: int) -> pd.DataFrame:
    return pd.DataFrame({name: [value] * n_rows for name, value in labels.items()}, index=range(n_rows))


def unit_of(strata: Sequence[StratumForecast], per: float | None) -> float:
    """The person-years that rates are shown per, chosen as for the table that was fitted."""
    tables = [stratum.future.history.as_table() for stratum in strata]
    return rate_unit(sum(tables[1:], tables[0]), per)
