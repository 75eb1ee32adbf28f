"""From a model and ``share=`` to its results."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from apcreg._errors import DataError, FitWarning, listed, warn
from apcreg._parallel import check_jobs
from apcreg.inference._data import ModelData
from apcreg.inference._notes import data_doubts
from apcreg.lexis._totals import find_totals
from apcreg.models.common._model import Model, data_of, parts_of
from apcreg.models.trend._estimate import TrendRequest
from apcreg.models.trend.shared._estimate import Populations, estimate_shared
from apcreg.models.trend.shared._fit import SharedFit
from apcreg.models.trend.shared._notes import shared_cautions
from apcreg.models.trend.shared._results import SharedResults, SharingGroup
from apcreg.output._strata import stratum_name, stratum_values


def fit_shared(model: Model, request: TrendRequest, share: Any, n_jobs: int | None) -> SharedResults:
    check_jobs(n_jobs)
    by, parts = model.table.by, parts_of(model)
    columns = _sharing_columns(share, by, data_of(model))
    keys_of: dict[tuple[tuple[Any, Any], ...], list[Any]] = {}
    for key in parts:
        apart = tuple(pair for pair in stratum_values(by, key).items() if pair[0] not in columns)
        keys_of.setdefault(apart, []).append(key)
    if not any(data.events.any() for data in parts.values()):
        data_of(model).require_events()

    groups = []
    for apart, keys in keys_of.items():
        name = ", ".join(f"{column} = {value}" for column, value in apart)
        labels = pd.DataFrame([stratum_values(by, key) for key in keys])[columns]
        events = np.array([parts[key].table.events for key in keys])
        exposure = np.array([parts[key].table.exposure for key in keys])
        if not events.any():
            warn(f"{name} has no events, so it is not fitted.", FitWarning)
            continue
        populations = Populations(data_of(model).grid, labels, events * (exposure > 0), exposure)
        _refuse_totals(populations)
        fit = SharedFit(estimate_shared(request, populations, n_jobs))
        for key in keys:
            for doubt in data_doubts(parts[key]) if parts[key].events.any() else []:
                warn(f"{stratum_name(by, key)}: {doubt}", FitWarning)
        for message, category in shared_cautions(fit):
            warn(f"{name}: {message}" if name else message, category)
        groups.append(SharingGroup(dict(apart), keys, fit))
    return SharedResults(model, groups)


def _sharing_columns(share: Any, by: tuple[Any, ...], data: ModelData) -> list[Any]:
    """In the table's order."""
    wanted = list(share) if isinstance(share, list | tuple) else [share]
    if data.patients is not None:
        raise DataError("share= is for tables of rates, not for episodes. Name the groups in the formula.")
    if data.variables:
        names = listed([repr(name) for name in data.variables])
        raise DataError(
            f"A shared trend takes no covariates, and the formula has {names}. Put groups in by= and share=, "
            "and leave them out of the formula."
        )
    if data.reference is not None:
        raise DataError("A shared trend is its populations' own reference. Leave out reference= or share=.")
    if not by:
        raise DataError(f"share={share!r} needs strata, and the table has none. Make it with by={share!r}.")
    if not wanted or not all(name in by for name in wanted):
        raise DataError(
            f"share={share!r} must name columns of the table's strata: {listed(list(map(repr, by)))}."
        )
    return [name for name in by if name in wanted]


def _refuse_totals(populations: Populations) -> None:
    """A total beside its parts would count their events twice, and pull them towards themselves."""
    for column, values in populations.labels.items():
        group, names = pd.factorize(values)
        events, exposure = np.zeros((2, len(names), populations.grid.n_cells))
        np.add.at(events, group, populations.events)
        np.add.at(exposure, group, populations.exposure)
        totals = find_totals(column, names.tolist(), events, exposure)
        for total in [*totals.sums, *totals.near_sums] if totals.whole is None else [totals.whole]:
            raise DataError(
                f"In {column!r}, {names.tolist()[total]!r} is a total of other groups, so a shared trend "
                "would count their events twice. Leave its rows out of the data."
            )
