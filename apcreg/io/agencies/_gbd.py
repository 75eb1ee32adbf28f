"""The Global Burden of Disease: one ``val``, whose ``metric`` is a Number, a Rate or a Percent."""

from dataclasses import replace

import numpy as np
import pandas as pd

from apcreg._errors import DataError
from apcreg.io._names import find_column
from apcreg.io._source import Request, Sheet
from apcreg.io._values import each
from apcreg.io.rows._groups import code_key, group_numbers
from apcreg.lexis._words import plain_name

RATE = "rate per 100,000"
_NEONATAL = {"early neonatal": "0-6 days", "late neonatal": "7-27 days", "post neonatal": "28-364 days"}


def tidy(sheet: Sheet, request: Request) -> Sheet:
    """Each Number gets its Rate beside it, and the rows of other metrics go."""
    data = sheet.data
    value, metric, age = (find_column(data, name) for name in ("val", "metric", "age"))
    if value is None or age is None or (metric is None and find_column(data, "location") is None):
        if value is not None and find_column(data, "age_id") and find_column(data, "metric_id"):
            raise DataError(
                "This file of the Global Burden of Disease has ids alone. Download it with names."
            )
        return sheet
    labels = {
        name: find_column(data, plain_name(name)[:-3]) for name in data if plain_name(name).endswith(" id")
    }
    data = data.drop(columns=[name for name in data if plain_name(name) in ("upper", "lower")])
    data[age] = each(data[age], lambda text: _NEONATAL.get(plain_name(text), text))
    if metric is not None:
        asked = [wanted for name, wanted in request.where.items() if find_column(data, name) == metric]
        kinds = each(data[metric], plain_name).to_numpy()
        is_number, is_rate = kinds == "number", kinds == "rate"
        if not is_number.any() or any("number" not in str(wanted).lower() for wanted in asked):
            held = asked[0] if asked else ", ".join(data[metric].unique())
            raise DataError(
                f"The metric is {held}, but counts are needed. Download the metrics Number and Rate "
                "together, and do not choose between them."
            )
        keys = [name for name in data if name not in (value, metric) and labels.get(name) != metric]
        cell = group_numbers(pd.DataFrame({name: each(data[name], code_key) for name in keys}), keys)
        rates = np.full(cell.max() + 1, "", dtype=object)
        rates[cell[is_rate]] = data[value].to_numpy()[is_rate]
        data = data[is_number]
        if is_rate.any():
            data = data.assign(**{RATE: pd.Series(rates[cell[is_number]], data.index, dtype=object)})
    return replace(
        sheet.holding(data),
        agency="gbd",
        roles={"amount": value, "age": age},
        label_columns={code: label for code, label in labels.items() if label},
        has_nested_groups=True,
        is_modelled=True,
    )
