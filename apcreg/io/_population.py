"""A population file by itself, as forecasts need it."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from apcreg.io._names import find_column, named_column
from apcreg.io._source import Request
from apcreg.io._steps import lay_out, naming, read_rows, table_in
from apcreg.io.files._cells import choose_sheet, read_sheets
from apcreg.io.files._decode import as_path
from apcreg.io.joining._join_groups import with_groups_to_add
from apcreg.io.rows._groups import read_strata


def read_population(
    path: str | os.PathLike[str], *, by: Sequence[Any] = (), where: Mapping[Any, Any] | None = None
) -> pd.DataFrame:
    """A frame of ``age`` and ``period`` as interval labels, ``exposure``, and the ``by`` columns.

    Of ``where``, the conditions on columns that the file has apply, but for those on its axes.
    """
    # Any century will do here: the labels stay as written, and the forecast places two-digit years.
    request = Request(by=by, century=2000)
    sheet = table_in(choose_sheet(read_sheets(as_path(path), None), None), request)
    source = lay_out(sheet, request, {"exposure": None})
    columns = {name: find_column(source.data, name) for name in where or {}}
    conditions = {
        name: (where or {})[name] for name, column in columns.items() if column and column not in source.used
    }
    source = read_rows(source, request, conditions)
    with naming(source.sheet):
        strata = {named_column(source.data, name, "by"): name for name in by}
        source, added = with_groups_to_add(source, strata, conditions)
        axes = {role: source.data[column] for role, column in source.axes.items()}
        frame = read_strata(source.sheet, by).assign(**axes, exposure=source.amounts["exposure"])
    if added:
        frame = frame.groupby([*by, *axes], sort=False, as_index=False)["exposure"].agg(
            lambda x: x.sum(skipna=False)
        )
    return frame.reset_index(drop=True)
