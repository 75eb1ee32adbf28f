"""IARC's Cancer Incidence in Five Continents: ages across as N0_4 or P0_4, or down as the codes 1 to 19."""

import re
from dataclasses import replace

import pandas as pd

from apcreg.io._names import find_column
from apcreg.io._source import Request, Sheet

AGE_CODES = {str(k + 1): f"{5 * k}-{5 * k + 4}" for k in range(17)} | {"18": "85+", "19": "unknown"}
_AGE_COLUMN = re.compile(r"([NP])(?:(\d+)_(\d+)|(\d+)[_+]?|_?unk\w*)", re.I)


def tidy(sheet: Sheet, request: Request) -> Sheet:
    found = {name: match for name in sheet.data if (match := _AGE_COLUMN.fullmatch(name))}
    if sum(bool(match[3]) for match in found.values()) < 2:
        return sheet
    names = {}
    for name, (letter, low, high, onwards) in ((name, match.groups()) for name, match in found.items()):
        label = f"{low}-{high}" if high else f"{onwards}+" if onwards else "unknown"
        names[name] = f"{'cases' if letter in 'Nn' else 'population'} {label}"
    data = sheet.data.rename(columns=names)
    data = data.drop(columns=[name for name in data if name.lower() == "total"])
    if (count := find_column(data, "age_group") or find_column(data, "n_agr")) is not None:
        # It counts the age groups that a registry has. Its last is open, whatever the column is called.
        for amount in ("cases", "population"):
            ages = [name for name in names.values() if name.startswith(amount) and "unknown" not in name]
            data = _with_own_open_groups(data, count, ages)
        data = data.drop(columns=count)
    return replace(sheet.holding(data), agency="iarc")


def _with_own_open_groups(data: pd.DataFrame, count: str, ages: list[str]) -> pd.DataFrame:
    """A row's cells from its last group on are summed in a column of their own, such as 75+."""
    data = data.copy()
    for last, name in enumerate(ages[:-1]):
        rows = (data[count] == str(last + 1)).to_numpy()
        if rows.any():
            # The cases may go on where the population has closed.
            older = data[ages[last + 1 :]].apply(pd.to_numeric, errors="coerce").sum(axis=1)
            sums = (pd.to_numeric(data[name], errors="coerce") + older).map("{:.15g}".format)
            data[name.partition("-")[0] + "+"] = (
                sums.where(older > 0, data[name]).where(rows, "").astype(object)
            )
            data.loc[rows, ages[last:]] = ""
    return data
