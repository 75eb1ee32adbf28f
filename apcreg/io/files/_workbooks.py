"""The cells of workbooks, and of the files of Stata, SAS and parquet, as text."""

import datetime
import io
import warnings
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from apcreg._errors import DataError
from apcreg.io._values import clean, each

WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")

# A grid of text indexed from 0, and the columns in which a merged number was repeated downwards.
Worksheet = tuple[pd.DataFrame, frozenset[int]]


def worksheets(content: bytes, name: str) -> dict[str, Worksheet]:
    is_xlsx = content.startswith(b"PK")
    try:
        with warnings.catch_warnings():
            # openpyxl warns of styles and extensions that it skips; none of them holds data.
            warnings.filterwarnings("ignore", category=UserWarning, module="openpyxl")
            return _xlsx_sheets(content) if is_xlsx else _xls_sheets(content)
    except ImportError:
        remedy = "pip install 'apcreg[excel]'" if is_xlsx else "pip install xlrd, or save it as .xlsx"
        raise DataError(f"{name!r} is an Excel workbook, which needs one more package: {remedy}.") from None
    except Exception as error:  # A damaged workbook fails in whichever parser meets the damage.
        raise DataError(f"{name!r} is not a readable workbook ({error}). Save it again.") from error


def _xlsx_sheets(content: bytes) -> dict[str, Worksheet]:
    """Only cells with a value are kept, as one stray cell can make a sheet of billions."""
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = [name for name in archive.namelist() if name.startswith("xl/worksheets/")]
        has_merges = any(b"mergeCell " in archive.read(name) for name in members)
    # Only the slow way of loading tells which cells are merged.
    whole = openpyxl.load_workbook(io.BytesIO(content)) if has_merges else None
    sheets = {}
    for sheet in openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True).worksheets:
        sheet.reset_dimensions()
        rows = {
            number: cells
            for number, row in enumerate(sheet.iter_rows(values_only=True))
            if row and (cells := {column: value for column, value in enumerate(row) if value is not None})
        }
        ranges = [] if whole is None else whole[sheet.title].merged_cells.ranges
        sheets[sheet.title] = _worksheet(rows, [(x.min_row - 1, x.max_row, x.min_col - 1) for x in ranges])
    return sheets


def _xls_sheets(content: bytes) -> dict[str, Worksheet]:
    import xlrd

    book = xlrd.open_workbook(file_contents=content, formatting_info=True, logfile=io.StringIO())
    frames = pd.read_excel(book, None, header=None, dtype=object, na_filter=False, engine="xlrd")
    sheets = {}
    for name, frame in frames.items():
        rows = {number: dict(enumerate(row)) for number, row in enumerate(frame.to_numpy())}
        sheets[name] = _worksheet(rows, [merge[:3] for merge in book.sheet_by_name(name).merged_cells])
    return sheets


def _worksheet(rows: dict[int, dict[int, Any]], merges: list[tuple[int, int, int]]) -> Worksheet:
    """A merged cell, given as its first row, its end and its column, holds for each of its rows."""
    merged = set()
    for first, end, column in merges:
        value = rows.get(first, {}).get(column)
        for number in range(first + 1, end):
            if value is not None and number in rows:
                rows[number][column] = value
                merged |= set() if isinstance(value, str) else {column}
    columns = sorted({column for cells in rows.values() for column in cells})
    texts = [[_as_text(cells.get(column)) for column in columns] for cells in rows.values()]
    return pd.DataFrame(texts, index=list(rows), dtype=object), frozenset(map(columns.index, merged))


def statistical_file(content: bytes, path: Path) -> pd.DataFrame | None:
    """The names and then the rows of a Stata, SAS or parquet file; None for any other."""
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    file = io.BytesIO(content)
    try:
        if content.startswith(b"PAR1"):
            frame = pd.read_parquet(file)
            frame = frame.reset_index(drop=frame.index.names == [None])
        elif content.startswith(b"<stata_dta>") or suffix == ".dta":
            frame = pd.read_stata(file)
        elif content.startswith(b"HEADER RECORD") or suffix == ".sas7bdat":
            frame = pd.read_sas(file, format="sas7bdat" if suffix == ".sas7bdat" else "xport")
            # The transport format has no exact 0.
            frame = frame.apply(lambda x: x.mask(x.abs() < 1e-70, 0.0) if x.dtype.kind == "f" else x)
        else:
            return None
    except ImportError:
        raise DataError(
            f"{path.name!r} is a parquet file, which needs one more package: pip install pyarrow."
        ) from None
    except Exception as error:  # as with a workbook
        raise DataError(f"{path.name!r} cannot be read ({error}). Save it again, or as CSV.") from error
    columns = [
        np.append(np.array([clean(str(name))], dtype=object), each(values.astype(object), _as_text))
        for name, values in frame.items()
    ]
    return pd.DataFrame(dict(enumerate(columns)), dtype=object)


def _as_text(value: Any) -> str:
    if value is None or (pd.api.types.is_scalar(value) and pd.isna(value)):
        return ""
    if isinstance(value, datetime.date):
        return value.isoformat().removesuffix("T00:00:00")
    if isinstance(value, bytes):
        return clean(value.decode("cp1252", "replace"))
    if isinstance(value, float | np.floating) and value % 1:
        # An exponent marks the point as a decimal point, whatever the text cells use.
        return str(value) + ("" if "e" in str(value) else "e0")
    return clean(str(int(value) if isinstance(value, bool | float | np.floating) else value))
