"""A readable unit for rates."""

import numpy as np

from apcreg._errors import check_positive
from apcreg._typing import Floats
from apcreg.lexis._table import LexisTable


def rate_unit(table: LexisTable, per: float | None = None) -> float:
    """The exposure that rates are shown per: the user's choice, or a customary one that suits the data."""
    return unit_for(table.events.sum(), table.exposure.sum(), per)


def unit_for(events: float, exposure: float, per: float | None) -> float:
    if per is not None:
        return check_positive("per", per)
    overall = max(events, 1.0) / max(exposure, 1e-300)
    for unit in (1.0, 1e3, 1e5):
        if overall * unit >= (0.5 if unit == 1 else 2 if unit == 1e3 else 0.1):
            return unit
    return float(10 ** np.ceil(-np.log10(overall)))


def unit_label(per: float) -> str:
    return "per person-year" if per == 1 else f"per {per:,.10g} person-years"


def display_unit(rates: Floats, per: float | None) -> float:
    """The exposure that rates are shown per. Registries use 100,000 for all but the commonest events."""
    if per is not None:
        return check_positive("per", per)
    return 1e3 if np.nanmin(rates, initial=np.inf) > 0.02 else 1e5
