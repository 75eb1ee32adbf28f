"""Germany's GENESIS database, in whose tables a dash is exactly 0."""

import re
from dataclasses import replace

from apcreg.io._source import Request, Sheet

_AGES = re.compile(r"unter \d+ Jahr|\d+-Jährige|Jahre und mehr", re.I)


def tidy(sheet: Sheet, request: Request) -> Sheet:
    if not sheet.is_matrix:
        return sheet
    is_named = re.search(
        "genesis|destatis|statistisches bundesamt", f"{sheet.title} {sheet.footnotes}".lower()
    )
    if not is_named and not any(_AGES.search(cell) for cell in sheet.data.iloc[:50, :4].to_numpy().ravel()):
        return sheet
    sheet = replace(sheet, agency="destatis")
    is_dash = sheet.data == "-"
    if not is_dash.any(axis=None):
        return sheet
    return sheet.holding(sheet.data.mask(is_dash, "0")).noting(
        "A dash was read as 0, as German tables mean it."
    )
