"""Frames as one Excel workbook (ECMA-376).

The libraries give every cell its address, which the standard leaves optional, and the workbook is stored
within the page. With XlsxWriter 3.3 it is twice as large: the page of 46 groups by 18 ages and 30 years grows
from 3.7 to 5.3 MB, and that of one nation's single years takes 0.5 s longer.
"""

import io
import re
import zipfile
from collections.abc import Iterator, Mapping
from string import ascii_uppercase
from typing import Any
from xml.sax.saxutils import escape

import numpy as np
import pandas as pd

# Excel's limits. A longer table goes on in further sheets.
MOST_ROWS = 1_048_575
_LONGEST_NAME = 31
_LONGEST_TEXT = 32_767
_WIDEST_COLUMN = 60

_HEAD = '<?xml version="1.0" encoding="UTF-8" standalone="yes"?>\n'
_SCHEMAS = "http://schemas.openxmlformats.org"
_MAIN = f'xmlns="{_SCHEMAS}/spreadsheetml/2006/main"'
_RELATIONS = f"{_SCHEMAS}/officeDocument/2006/relationships"
_TYPES = "application/vnd.openxmlformats-officedocument.spreadsheetml"
WORKBOOK_TYPE = f"{_TYPES}.sheet"
_NUMBER = "<c><v>{}</v></c>"
_FROZEN_HEADINGS = (
    '<sheetViews><sheetView workbookViewId="0">'
    '<pane ySplit="1" topLeftCell="A2" activePane="bottomLeft" state="frozen"/></sheetView></sheetViews>'
)
# The least that Excel itself writes: it reserves the first two fills. The second format is the bold one.
_STYLES = (
    f'<styleSheet {_MAIN}><fonts count="2"><font><sz val="11"/><name val="Calibri"/></font>'
    '<font><b/><sz val="11"/><name val="Calibri"/></font></fonts>'
    '<fills count="2"><fill><patternFill patternType="none"/></fill>'
    '<fill><patternFill patternType="gray125"/></fill></fills>'
    '<borders count="1"><border><left/><right/><top/><bottom/><diagonal/></border></borders>'
    '<cellStyleXfs count="1"><xf numFmtId="0" fontId="0" fillId="0" borderId="0"/></cellStyleXfs>'
    '<cellXfs count="2"><xf numFmtId="0" fontId="0" fillId="0" borderId="0" xfId="0"/>'
    '<xf numFmtId="0" fontId="1" fillId="0" borderId="0" xfId="0" applyFont="1"/></cellXfs>'
    '<cellStyles count="1"><cellStyle name="Normal" xfId="0" builtinId="0"/></cellStyles></styleSheet>'
)
# What XML cannot hold, and text that Excel would take for its own way to write that.
_UNWRITABLE = re.compile("[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")


def workbook_bytes(frames: Mapping[str, pd.DataFrame]) -> bytes:
    """A sheet for each frame, under a name of the report's own. No text is stored as a formula."""
    sheets = dict(_sheets(frames))
    paths = [f"worksheets/sheet{number}.xml" for number in range(1, len(sheets) + 1)]
    parts = dict.fromkeys(paths, "worksheet") | {"styles.xml": "styles"}
    listing = "".join(
        f'<sheet name="{name}" sheetId="{number}" r:id="rId{number}"/>'
        for number, name in enumerate(sheets, 1)
    )
    files = {
        "[Content_Types].xml": _content_types({"workbook.xml": "sheet.main"} | parts),
        "_rels/.rels": _relations({"xl/workbook.xml": "officeDocument"}),
        "xl/workbook.xml": (
            f'<workbook {_MAIN} xmlns:r="{_RELATIONS}"><bookViews><workbookView/></bookViews>'
            f"<sheets>{listing}</sheets></workbook>"
        ),
        "xl/_rels/workbook.xml.rels": _relations(parts),
        "xl/styles.xml": _STYLES,
    }
    files |= {f"xl/{path}": _sheet(frame) for path, frame in zip(paths, sheets.values(), strict=True)}
    return zipped({name: (_HEAD + text).encode() for name, text in files.items()})


def zipped(files: Mapping[str, bytes]) -> bytes:
    """Without today's date, so that the same table gives the same page."""
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, data in files.items():
            member = zipfile.ZipInfo(name)
            member.external_attr = 0o644 << 16
            archive.writestr(member, data, zipfile.ZIP_DEFLATED)
    return content.getvalue()


def _sheets(frames: Mapping[str, pd.DataFrame]) -> Iterator[tuple[str, pd.DataFrame]]:
    for name, frame in frames.items():
        for number, start in enumerate(range(0, max(len(frame), 1), MOST_ROWS), 1):
            ending = f" {number}" if number > 1 else ""
            yield name[: _LONGEST_NAME - len(ending)] + ending, frame.iloc[start : start + MOST_ROWS]


def _content_types(parts: Mapping[str, str]) -> str:
    return (
        f'<Types xmlns="{_SCHEMAS}/package/2006/content-types">'
        '<Default Extension="rels" ContentType="application/vnd.openxmlformats-package.relationships+xml"/>'
        '<Default Extension="xml" ContentType="application/xml"/>'
        + "".join(
            f'<Override PartName="/xl/{x}" ContentType="{_TYPES}.{kind}+xml"/>' for x, kind in parts.items()
        )
        + "</Types>"
    )


def _relations(parts: Mapping[str, str]) -> str:
    links = "".join(
        f'<Relationship Id="rId{number}" Type="{_RELATIONS}/{kind}" Target="{path}"/>'
        for number, (path, kind) in enumerate(parts.items(), 1)
    )
    return f'<Relationships xmlns="{_SCHEMAS}/package/2006/relationships">{links}</Relationships>'


def _sheet(frame: pd.DataFrame) -> str:
    columns = [[_text(str(name), ' s="1"'), *_cells(values)] for name, values in frame.items()]
    rows = "".join(f"<row>{''.join(cells)}</row>" for cells in zip(*columns, strict=True))
    widths = "".join(
        f'<col min="{number}" max="{number}" width="{_width(name, values)}" customWidth="1"/>'
        for number, (name, values) in enumerate(frame.items(), 1)
    )
    # Without addresses, this alone tells a reader that streams the sheet how large it is.
    extent = f'<dimension ref="A1:{_column_name(len(columns))}{len(frame) + 1}"/>'
    head = f"{extent}{_FROZEN_HEADINGS}<cols>{widths}</cols>"
    return f"<worksheet {_MAIN}>{head}<sheetData>{rows}</sheetData></worksheet>"


def _column_name(number: int) -> str:
    """A for 1, and AA for 27."""
    higher, letter = divmod(number - 1, len(ascii_uppercase))
    return (_column_name(higher) if higher else "") + ascii_uppercase[letter]


def _width(name: Any, values: pd.Series) -> int:
    texts = [] if pd.api.types.is_numeric_dtype(values) else values.unique()
    return min(max(10, *(len(str(text)) for text in [name, *texts])) + 2, _WIDEST_COLUMN)


def _cells(values: pd.Series) -> list[str]:
    codes, distinct = pd.factorize(values)
    # A missing value has the code -1.
    write = _NUMBER.format if values.dtype.kind in "if" and np.isfinite(distinct).all() else _cell
    cells = [*map(write, distinct.tolist()), "<c/>"]
    return [cells[code] for code in codes.tolist()]


def _cell(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return f'<c t="b"><v>{int(value)}</v></c>'
    if isinstance(value, int | float | np.number) and abs(value) != np.inf:
        return _NUMBER.format(value)
    return _text(str(value))


def _text(text: str, style: str = "") -> str:
    safe = _UNWRITABLE.sub(lambda match: f"_x{ord(match[0]):04X}_", text[:_LONGEST_TEXT])
    return f'<c{style} t="inlineStr"><is><t xml:space="preserve">{escape(safe)}</t></is></c>'
