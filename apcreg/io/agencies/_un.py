"""The United Nations' World Population Prospects, which count in thousands and do not say so."""

import re
from dataclasses import replace

from apcreg.io._names import amount_role
from apcreg.io._source import Request, Sheet
from apcreg.lexis._words import plain_name

# As its R packages, its CSV files and its workbooks name their columns.
_LAYOUTS = [{"country code", "name", "age"}, {"locid", "variant"}, {"variant", "country code"}]
_THOUSANDS = re.compile(r"\d+[.,]\d{1,3}")


def tidy(sheet: Sheet, request: Request) -> Sheet:
    names = {plain_name(name): name for name in sheet.data}
    if not any(layout <= names.keys() for layout in _LAYOUTS):
        return sheet
    amounts = [name for plain, name in names.items() if re.match(r"\d|pop|death", plain)]
    # A user's own counts beside the population are single ones, and whole numbers are multiplied already.
    if {"events", "exposure"} <= set(map(amount_role, sheet.data)):
        return sheet
    if not any(map(_THOUSANDS.fullmatch, sheet.data[amounts].head(1000).to_numpy().ravel())):
        return sheet
    return replace(sheet, agency="un", unit=1e3)
