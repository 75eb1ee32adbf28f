"""The cells of workbooks, and of the files of Stata, SAS and parquet, as text."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from apcreg._errors import DataError
from apcreg.io._values import clean, each

WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_FEW_CELLS = 1_000_000

# A grid of text indexed from 0, and the columns in which a merged number was repeated downwards.
Worksheet = tuple[pd.DataFrame, frozenset[int]]


def worksheets(content: bytes, name: str) -> dict[str, Worksheet]:
    """calamine is fast and reads .xls too, but holds every cell up to the farthest; openpyxl does not."""
    is_xlsx = content.startswith(b"PK")
    try:
        if is_xlsx and (find_spec("python_calamine") is None or _has_far_cells(content)):
            return _sparse_sheets(content)
        return _dense_sheets(content)
    except ImportError:
        raise DataError(
            f"{name!r} is an Excel workbook, which needs more packages: pip install 'apcreg[excel]'."
        ) from None
    except Exception as error:  # A damaged workbook fails in whichever parser meets the damage.
        raise DataError(f"{name!r} is not a readable workbook ({error}). Save it again.") from error


def _sheets_as_xml(content: bytes) -> Iterator[bytes]:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        yield from (archive.read(name) for name in archive.namelist() if name.startswith("xl/worksheets/"))


def _has_far_cells(content: bytes) -> bool:
    """One stray cell can make a sheet of billions."""
    for xml in _sheets_as_xml(content):
        columns = set(re.findall(rb' r="([A-Z]+)', xml))
        # Rows are in order, and the letters of a column are digits to the base 26.
        last = xml.rfind(b' r="')
        row = re.match(rb' r="[A-Z]*(\d+)', xml[last : last + 20])
        widths = (sum((letter - 64) * 26**k for k, letter in enumerate(name[::-1])) for name in columns)
        if row and int(row[1]) * max(widths, default=0) > max(len(xml), _FEW_CELLS):
            return True
    return False


def _dense_sheets(content: bytes) -> dict[str, Worksheet]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    sheets = {}
    for name in (about.name for about in book.sheets_metadata if about.typ == SheetTypeEnum.WorkSheet):
        sheet = book.get_sheet_by_name(name)
        top, left = sheet.start or (0, 0)
        values = pd.DataFrame(sheet.to_python(), dtype=object)
        values.index, values.columns = values.index + top, values.columns + left
        merges = [(first[0], last[0], first[1]) for first, last in sheet.merged_cell_ranges or ()]
        sheets[name] = _worksheet(values, merges)
    return sheets


def _sparse_sheets(content: bytes) -> dict[str, Worksheet]:
    import openpyxl

    sheets = {}
    with warnings.catch_warnings():
        # openpyxl warns of styles and extensions that it skips; none of them holds data.
        warnings.filterwarnings("ignore", category=UserWarning, module="openpyxl")
        # Only the slow way of loading tells which cells are merged.
        has_merges = any(b"mergeCell " in xml for xml in _sheets_as_xml(content))
        whole = openpyxl.load_workbook(io.BytesIO(content)) if has_merges else None
        for sheet in openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True).worksheets:
            sheet.reset_dimensions()
            rows = {
                number: cells
                for number, row in enumerate(sheet.iter_rows(values_only=True))
                if row and (cells := {column: value for column, value in enumerate(row) if value is not None})
            }
            values = pd.DataFrame(list(rows.values()), list(rows), dtype=object).sort_index(axis=1)
            ranges = [] if whole is None else whole[sheet.title].merged_cells.ranges
            merges = [(x.min_row - 1, x.max_row - 1, x.min_col - 1) for x in ranges]
            sheets[sheet.title] = _worksheet(values, merges)
    return sheets


def _worksheet(values: pd.DataFrame, merges: list[tuple[int, int, int]]) -> Worksheet:
    """A merged cell, given as its first row, its last and its column, holds for each of its rows."""
    texts = np.empty(values.shape, dtype=object)
    for position, column in enumerate(values):
        texts[:, position] = each(values[column], _as_text)
    is_filled = texts != ""
    has_row, has_column = is_filled.any(axis=1), is_filled.any(axis=0)
    values, texts = values.loc[has_row, has_column], texts[has_row][:, has_column]
    merged = set()
    for first, last, column in merges:
        if first in values.index and column in values.columns:
            start, end = values.index.searchsorted([first, last + 1])
            position = values.columns.get_loc(column)
            if end > start + 1 and texts[start, position]:
                texts[start:end, position] = texts[start, position]
                merged |= set() if isinstance(values.iat[start, position], str) else {position}
    return pd.DataFrame(texts, values.index, dtype=object), frozenset(merged)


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
    if isinstance(value, str):
        return clean(value)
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
