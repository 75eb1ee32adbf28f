"""The forecasting methods by name, and their options."""

import inspect
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from apcreg._errors import DataError, check_choice
from apcreg.forecasting.future._future import Future
from apcreg.forecasting.future._projection import Projection
from apcreg.forecasting.methods._constant import constant_rates
from apcreg.forecasting.methods._lee_carter import lee_carter
from apcreg.forecasting.methods._nordpred import nordpred
from apcreg.inference._data import ModelData
from apcreg.lexis._table import LexisTable
from apcreg.models.trend._projection import trend_method

METHODS: dict[str, Callable[..., Projection]] = {
    "trend": trend_method,
    "nordpred": nordpred,
    "lee-carter": lee_carter,
    "constant": constant_rates,
}


def options_of(method: str) -> list[str]:
    parameters = inspect.signature(METHODS[method]).parameters.values()
    return [parameter.name for parameter in parameters if parameter.kind is parameter.KEYWORD_ONLY]


def check_method(method: Any, options: Mapping[str, Any]) -> None:
    check_choice("method", method, METHODS)
    for name in options:
        if name in options_of(method):
            continue
        owners = [f"method={other!r}" for other in METHODS if name in options_of(other)]
        elsewhere = f" It belongs to {' and '.join(owners)}." if owners else ""
        raise DataError(
            f"{name}= is not an option of method={method!r}, which takes "
            f"{', '.join(f'{own}=' for own in options_of(method))}.{elsewhere}"
        )


def projector(method: str, table: LexisTable, options: Mapping[str, Any]) -> Callable[[Future], Projection]:
    """The method for one stratum's table. It fits only when called, which may be in a worker."""
    if method == "trend":
        return partial(trend_method, ModelData.from_table(table), **options)
    return partial(METHODS[method], **options)


def tables_by_stratum(table: Any, function: str) -> dict[Any, LexisTable]:
    """Without strata the one key is ``()``."""
    if not isinstance(table, LexisTable):
        raise DataError(
            f"{function}() needs a LexisTable; got a {type(table).__name__}. Make one with read_table() or "
            "LexisTable.from_frame()."
        )
    return table.split() if table.by else {(): table}
