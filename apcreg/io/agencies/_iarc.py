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
        data = _with_own_open_groups(data, count, [name for name in names.values() if "unknown" not in name])
    return replace(sheet.holding(data), agency="iarc")


def _with_own_open_groups(data: pd.DataFrame, count: str, ages: list[str]) -> pd.DataFrame:
    """A row's last group moves to a column of its own, such as 75+, and the cells from there on are blank."""
    data = data.copy()
    for last, name in enumerate(ages[:-1]):
        rows = (data[count] == str(last + 1)).to_numpy()
        if rows.any():
            data[name.partition("-")[0] + "+"] = data[name].where(rows, "")
            data.loc[rows, ages[last:]] = ""
    return data.drop(columns=count)
