"""The tables as files within the page: a CSV for each, and one workbook of all."""

import base64
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from apcreg.output._csv import csv_bytes
from apcreg.reporting._section import Table
from apcreg.reporting._workbook import WORKBOOK_TYPE, workbook_bytes, zipped

# The largest CSV files are zipped, until the others together are smaller than this.
MOST_PLAIN_BYTES = 1_000_000
# Of an estimate. Further digits would only make the page larger.
_DIGITS = 6
# More rows than this, in all tables together, would take the page past 5 MB, so it then saves on both.
MOST_PRECISE_ROWS = 75_000
_FEWER_DIGITS, _FEWER_BYTES = 4, 300_000
# What the downloads may take of a page of 5 MB, and how much larger a sheet is than the same table zipped.
MOST_BYTES, _SHEET_TO_ZIP = 4_500_000, 1.3
_WORTH_SAVING = 0.1
_AS_GIVEN = ("events", "exposure", "age", "period", "cohort")
UNITS = (
    "In the files, rates and hazards are per person-year, changes are in percent a year, and ages and years "
    "are the lower edges of their intervals."
)


class Download(NamedTuple):
    name: str
    address: str

    @classmethod
    def of(cls, name: str, media_type: str, content: bytes) -> "Download":
        return cls(name, data_address(media_type, content))


def data_address(media_type: str, content: bytes) -> str:
    return f"data:{media_type};base64,{base64.b64encode(content).decode('ascii')}"


class Downloads(NamedTuple):
    files: dict[str, Download]  # of each table, by its name
    workbook: Download
    apart: list[str]  # the files that are too large to be in the workbook as well


def downloads(title: str, tables: Sequence[Table]) -> Downloads:
    is_large = sum(len(table.frame) for table in tables) > MOST_PRECISE_ROWS
    digits, most_bytes = (_FEWER_DIGITS, _FEWER_BYTES) if is_large else (_DIGITS, MOST_PLAIN_BYTES)
    frames = {table.name: _shortened(table.frame, table.n_keys, digits) for table in tables}
    contents = {name: csv_bytes(frame) for name, frame in frames.items()}
    files, size = {}, 0
    for name in sorted(contents, key=lambda name: len(contents[name])):
        size += len(contents[name])
        if size <= most_bytes:
            files[name] = Download.of(f"{name}.csv", "text/csv", contents[name])
        else:
            files[name] = Download.of(
                f"{name}.zip", "application/zip", zipped({f"{name}.csv": contents[name]})
            )
    apart = _too_large(files)
    listing = [
        ("", f"{x.title}: on the page, as {files[x.name].name}") if x.name in apart else (x.name, x.title)
        for x in tables
    ]
    listing += [("", ""), ("", title), ("", UNITS)]
    sheets = {"contents": pd.DataFrame(listing, columns=["sheet", "holds"])}
    sheets |= {name: frame for name, frame in frames.items() if name not in apart}
    workbook = Download.of("tables.xlsx", WORKBOOK_TYPE, workbook_bytes(sheets))
    return Downloads(files, workbook, [files[name].name for name in apart])


def _too_large(files: dict[str, Download]) -> list[str]:
    """The largest zipped tables, for as long as their sheets would take the downloads past their room."""
    zips = {name: len(file.address) for name, file in files.items() if file.name.endswith(".zip")}
    size = sum(len(file.address) for file in files.values()) + _SHEET_TO_ZIP * sum(zips.values())
    apart = []
    for name in sorted(zips, key=lambda name: -zips[name]):
        if size > MOST_BYTES and zips[name] > _WORTH_SAVING * MOST_BYTES:
            apart.append(name)
            size -= _SHEET_TO_ZIP * zips[name]
    return apart


def _shortened(frame: pd.DataFrame, n_keys: int, digits: int) -> pd.DataFrame:
    frame = pd.DataFrame(frame, copy=True)
    for name in frame.columns[n_keys:]:
        if frame[name].dtype == np.float64 and name not in _AS_GIVEN:
            frame[name] = [float(f"{value:.{digits}g}") for value in frame[name].tolist()]
    return frame
