"""A population file by itself, as forecasts need it."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from apcreg.io._cells import choose_sheet, read_sheets
from apcreg.io._decode import as_path
from apcreg.io._groups import read_strata
from apcreg.io._sources import Request, naming, read_source


def read_population(
    path: str | os.PathLike[str], *, by: Sequence[Any] = (), where: Mapping[Any, Any] | None = None
) -> pd.DataFrame:
    """A frame of ``age`` and ``period`` as interval labels, ``exposure``, and the ``by`` columns."""
    cells = choose_sheet(read_sheets(as_path(path), None), None)
    with naming(cells):
        source = read_source(cells, Request({}, by, where or {}, None, None), {"exposure": None})
        axes = {role: source.sheet.data[column] for role, column in source.axes.items()}
        frame = read_strata(source.sheet, by).assign(**axes, exposure=source.amounts["exposure"])
    return frame.reset_index(drop=True)
