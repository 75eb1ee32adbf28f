"""Whatever may serve as a reference or a background, as hazards by stratum, age and period."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from apcreg._errors import DataError, listed
from apcreg._typing import Floats, Ints
from apcreg.io.rows._groups import group_key
from apcreg.lexis._counts import find_strata
from apcreg.lexis._grid import Grid
from apcreg.lexis._known_rates import KnownRates
from apcreg.lexis._table import LexisTable, grid_of
from apcreg.lexis._words import names_sex, plain_name
from apcreg.output._strata import stratum_values

# A cell without exposure still has a fitted hazard.
_NO_WEIGHT = 1e-30


class HasRates(ABC):
    """A fit or a forecast, as far as its use as a reference needs to know it."""

    @abstractmethod
    def _known_rates(self) -> KnownRates: ...


def rates_of(source: Any, argument: str = "reference") -> KnownRates:
    """The hazards of known rates, a table, a fit or a forecast. ``argument`` names it in errors.

    A table gives its observed rates, which may be 0, or NaN where it has no exposure. A forecast also gives
    the years before it. Look them up with :func:`strata_of` and ``hazard_at``.
    """
    if isinstance(source, KnownRates):
        return source
    if isinstance(source, HasRates):
        return source._known_rates()
    if isinstance(source, LexisTable):
        if source.by:
            return with_strata(source.by, {key: rates_of(part) for key, part in source.split().items()})
        exposure = source.exposure
        observed = np.divide(source.events, exposure, out=np.full(len(exposure), np.nan), where=exposure > 0)
        return rates_on(grid_of(source), np.arange(source.n_cells), observed, exposure)
    raise DataError(
        f"{argument}= takes known rates, a LexisTable, a fit or a forecast; got a {type(source).__name__}. "
        "For a file or a frame of rates, call apcreg.read_rates(); for a model, call fit()."
    )


def rates_on(grid: Grid, cell: Ints, hazard: Floats, exposure: Floats) -> KnownRates:
    """Rows in the cells of a grid, averaged by exposure over triangles and covariates."""
    if not {"age", "period"} <= set(grid.axes):
        raise DataError(
            f"Known rates are by age and period, but these are by {grid.plane}. Tabulate them so or, for an "
            "approximation, use table.reparametrize('age-period')."
        )
    is_known = ~np.isnan(hazard)
    place = grid.index["age"][cell[is_known]], grid.index["period"][cell[is_known]]
    weight = np.maximum(exposure[is_known], _NO_WEIGHT)
    sums, weights = np.zeros((2, *grid.shape[:2]))
    np.add.at(sums, place, weight * hazard[is_known])
    np.add.at(weights, place, weight)
    mean = np.divide(sums, weights, out=np.full_like(sums, np.nan), where=weights > 0)
    return KnownRates(grid.breaks["age"], grid.breaks["period"], pd.DataFrame(index=range(1)), mean[None])


def with_strata(by: Sequence[Any], parts: Mapping[Any, KnownRates]) -> KnownRates:
    """The rates of single strata, on the same ages and periods, as one."""
    strata = pd.DataFrame([stratum_values(by, key) for key in parts], index=range(len(parts)))
    hazard = np.concatenate([part.hazard for part in parts.values()])
    return replace(next(iter(parts.values())), strata=strata, hazard=hazard)


def matching_columns(by: Sequence[Any], columns: Sequence[Any]) -> dict[Any, Any]:
    """For each ``by`` column of the rates, the one of ``columns`` that means the same, or None."""

    def counterpart(name: Any) -> Any:
        found = [column for column in columns if column == name]
        found = found or [column for column in columns if plain_name(column) == plain_name(name)]
        found = found or [column for column in columns if names_sex(column) and names_sex(name)]
        return found[0] if len(found) == 1 else None

    return {name: counterpart(name) for name in by}


def strata_of(rates: KnownRates, frame: pd.DataFrame, argument: str = "reference") -> Ints:
    """The stratum of the rates for each row. ``Sex`` matches ``sex``, ``F`` ``Female``, and 1 ``"1"``."""
    columns = {}
    for name, column in matching_columns(rates.by, list(frame.columns)).items():
        if column is not None:
            columns[name] = column
        elif rates.strata[name].nunique() > 1:
            example = rates.strata[name].tolist()[0]
            raise DataError(
                f"The {argument} differs by {name!r}, but the data have no such column or stratum. Add it, "
                f"or give the {argument} of one group: read_rates(..., where={{{name!r}: {example!r}}}), "
                f"table.split()[{example!r}] or results[{example!r}]."
            )
    if not columns:
        return np.zeros(len(frame), dtype=np.intp)

    def keys(codes: pd.DataFrame) -> list[tuple[str, ...]]:
        return [tuple(map(group_key, columns, row)) for row in codes.itertuples(index=False)]

    own = frame[list(columns.values())]
    for column in own.columns[own.isna().any()]:
        raise DataError(
            f"Column {column!r} has missing values, and the {argument} differs by it. Fill them in."
        )
    known = rates.strata[list(columns)]
    numbers = {key: number for number, key in enumerate(keys(known))}
    wanted, row_of = find_strata(own)
    found = np.array([numbers.get(key, -1) for key in keys(wanted)], dtype=np.intp)
    if (found < 0).any():
        lacking = ", ".join(f"{name} = {value}" for name, value in wanted.iloc[np.argmin(found)].items())
        held = [", ".join(map(str, row)) for row in known.itertuples(index=False)]
        raise DataError(
            f"The {argument} has no rates for {lacking}. Its codes of {', '.join(map(str, columns))} are: "
            f"{listed(held, 8)}. Recode one of the two, so that they mean the same."
        )
    return found[row_of]
