"""Which life expectancies a table can give."""

from typing import Any

import numpy as np

from apcreg.lexis._table import LexisTable

PENSION_AGE = 65.0
# A table that ends sooner, or whose open group starts sooner, says too little of the years that are left.
_LEAST_END, _LEAST_OPEN_AGE = 100.0, 80.0
# Each period costs a pass over the fit. The last ones are all given, as they are the most asked for.
_MOST_PERIODS = 12
_LAST_PERIODS = 4


def life_arguments(table: LexisTable, is_series: bool) -> dict[str, Any] | None:
    """Those of ``life_expectancy``: for the last period, or else for periods from the first to the last."""
    edges = table.breaks["age"]
    is_open = bool(np.isinf(edges[-1]))
    end = float(edges[-2] if is_open else edges[-1])
    first = float(edges[0])
    if end - first < 20 or end <= PENSION_AGE:
        return None
    cells = table.to_frame().query("age < @end").groupby("period")["exposure"]
    # The oldest ages may be empty by chance, but a period that lacks many ages has no life table.
    filled = cells.agg(lambda exposure: np.mean(exposure > 0))
    periods = filled.index[(filled >= 0.85 * filled.max()) & (filled > 0)].tolist()
    if is_series:
        step = -(-len(periods) // _MOST_PERIODS)
        periods = sorted({periods[0], *periods[::-step], *periods[-_LAST_PERIODS:]})
    arguments: dict[str, Any] = {"age": [first], "period": periods if is_series else periods[-1:]}
    if is_series and first < PENSION_AGE - 10 and PENSION_AGE in edges:
        arguments["age"].append(PENSION_AGE)
    if end < (_LEAST_OPEN_AGE if is_open else _LEAST_END):
        arguments["end"] = end
    return arguments


def life_name(age: float, end: float | None) -> str:
    if end is not None:
        return f"life expectancy from age {age:g} up to {end:g}"
    return "life expectancy at birth" if age == 0 else f"life expectancy at {age:g}"
