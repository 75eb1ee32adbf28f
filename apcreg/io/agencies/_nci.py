"""The CSV of the NCI age-period-cohort web tool: five header lines, then (count, population) pairs."""

import re

import numpy as np
import pandas as pd

from apcreg._errors import DataError
from apcreg.io._source import Sheet
from apcreg.io.files._cells import Cells
from apcreg.io.layout._sheet import data_range

_SETTINGS = {"Start Year": "start year", "Start Age": "start age", "Interval (Years)": r"interval ?\(years\)"}


def nci_table(cells: Cells) -> Sheet | None:
    """The file as a long table, or None if it is in another format."""
    lines = [" ".join(filter(None, row)) for row in cells.grid.head(12).to_numpy()]
    found = {
        name: (position, match[1])
        for name, pattern in _SETTINGS.items()
        for position, line in enumerate(lines)
        if (match := re.fullmatch(rf"{pattern} ?: ?(\S*).*", line, re.IGNORECASE))
    }
    if len(found) < 2:
        return None
    for name in _SETTINGS:
        if name not in found or not re.fullmatch(r"\d+(?:\.\d+)?", found[name][1]):
            raise DataError(f"This file for the NCI web tool needs a line '{name}: ' followed by a number.")
    year, age, width = (float(found[name][1]) for name in _SETTINGS)
    if width == 0:
        raise DataError("The line 'Interval (Years):' must give a width above 0.")
    body = cells.grid.iloc[max(position for position, _ in found.values()) + 1 :]
    body = body.iloc[slice(*data_range(body.to_numpy()))]
    n_values = np.flatnonzero((body.to_numpy() != "").any(axis=0)).max(initial=-1) + 1
    if n_values == 0 or n_values % 2:
        raise DataError(
            f"A file for the NCI web tool has a count and a population for each period, but its rows hold "
            f"{n_values} values. Complete the pairs."
        )
    pairs = body.to_numpy()[:, :n_values].reshape(-1, 2)
    row, column = np.divmod(np.arange(len(pairs)), n_values // 2)

    def labels(start: float, steps: np.ndarray) -> list[str]:
        return [f"[{low:g},{low + width:g})" for low in start + width * steps]

    columns = {"age": labels(age, row), "period": labels(year, column)}
    data = pd.DataFrame(
        columns | {"count": pairs[:, 0], "population": pairs[:, 1]}, body.index[row], dtype=object
    )
    return Sheet(cells.name, data, separator=cells.separator)
