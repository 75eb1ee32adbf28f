"""The raw files of the WHO Mortality Database: Deaths1 to Deaths26, or Pop1 to Pop26.

The first is all ages and the last is unknown age. ``Frmat`` says which of those between a row uses: each runs
up to the next that is used.
"""

import re
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from apcreg.io._names import find_column
from apcreg.io._source import Request, Sheet
from apcreg.io._values import each
from apcreg.io.rows._numbers import lenient_numbers
from apcreg.lexis._columns import refuse_rows

_AGES = [*range(5), *range(5, 100, 5)]
# The ages at which the groups of each format start. Format 9 has no ages.
_FORMATS = {
    0: _AGES,
    1: [*range(5), *range(5, 90, 5)],
    2: [0, 1, *range(5, 90, 5)],
    3: [*range(5), *range(5, 80, 5)],
    4: [0, 1, *range(5, 80, 5)],
    5: [0, 1, *range(5, 75, 5)],
    6: [0, 1, *range(5, 70, 5)],
    7: [0, 1, *range(5, 80, 10)],
    8: [0, 1, *range(5, 70, 10)],
    9: [],
}
_AMOUNTS = {"deaths": "Deaths", "pop": "Population"}
# Live births and the deaths of infants by days of age.
_BESIDE = re.compile(r"lb|im_(?:frmat|deaths\d)", re.I)
_NOTE = "The numbered columns were read as the age groups of the WHO Mortality Database."


def tidy(sheet: Sheet, request: Request) -> Sheet:
    data = sheet.data
    layout = find_column(data, "frmat")
    stem = next((stem for stem in _AMOUNTS if layout and find_column(data, f"{stem}26")), None)
    numbered = [find_column(data, f"{stem}{k}") for k in range(1, 27)] if stem else [None]
    if stem is None or None in numbered:
        return sheet
    total, *by_age, unknown = numbered
    formats = lenient_numbers(data[layout], ".")
    refuse_rows(
        ~np.isin(formats, list(_FORMATS)), "is no format of ages", data[layout], "WHO's are 00 to 09."
    )
    is_used = np.array([np.isin(_AGES, starts) for starts in _FORMATS.values()])[formats.astype(np.intp)]
    # A figure that its format does not foresee is a group all the same.
    is_used |= np.column_stack([lenient_numbers(data[name], ".") > 0 for name in by_age])

    stubs = data.drop(
        columns=[name for name in data if name in (*numbered, layout) or _BESIDE.fullmatch(name)]
    )
    for part in filter(None, (find_column(data, name) for name in ("admin1", "subdiv"))):
        stubs[part] = each(stubs[part], lambda code: code or "whole country")
    amount = _AMOUNTS[stem]
    of_unknown_age = data[unknown].where(is_used.any(axis=1), data[total])
    parts = [stubs.assign(Age="unknown", **{amount: of_unknown_age})[~of_unknown_age.isin(["", "0"])]]
    end = np.full(len(data), np.inf)
    for k, start in reversed(list(enumerate(_AGES))):
        labels = each(pd.Series(end, data.index), partial(_label, start))
        parts.append(stubs.assign(Age=labels, **{amount: data[by_age[k]]})[is_used[:, k]])
        end = np.where(is_used[:, k], start, end)
    long = pd.concat(parts[::-1]).astype(object)
    return replace(sheet.holding(long), agency="who", roles={"amount": amount}).noting(_NOTE)


def _label(start: int, end: float) -> str:
    return f"{start}+" if np.isinf(end) else f"{start}-{end - 1:g}"
