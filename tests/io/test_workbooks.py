"""Both readers of workbooks give the same cells."""

import datetime
import io

import openpyxl
import pandas as pd
import pytest

from apcreg.io.files import _workbooks

pytest.importorskip("python_calamine")


def test_merged_cells_dates_and_offsets():
    book = openpyxl.Workbook()
    sheet = book.active
    rows = [
        ["sex", "day", "count", None, "share"],
        ["men", datetime.date(2001, 1, 4), 3, None, 0.125],
        [None, datetime.datetime(2001, 1, 4, 3, 4), None, None, " 007 "],
    ]
    for number, row in enumerate(rows, 3):
        for column, value in enumerate(row, 2):
            sheet.cell(number, column, value)
    sheet.merge_cells("B4:B6")
    sheet.merge_cells("D4:D5")
    book.create_sheet("empty")
    content = io.BytesIO()
    book.save(content)
    expected = [
        ["sex", "day", "count", "share"],
        ["men", "2001-01-04", "3", "0.125e0"],
        ["men", "2001-01-04T03:04:00", "3", "007"],
    ]
    for read in (_workbooks._dense_sheets, _workbooks._sparse_sheets):
        sheets = read(content.getvalue())
        grid, merged = sheets["Sheet"]
        pd.testing.assert_frame_equal(grid, pd.DataFrame(expected, [2, 3, 4], dtype=object))
        assert merged == {2}
        assert sheets["empty"][0].empty


def test_the_old_format(load):
    table, _ = load("merged.xls", by="Sex")
    assert (list(table.events), list(table.exposure)) == ([1, 2, 3, 4], [100.5, 200, 300, 400])
