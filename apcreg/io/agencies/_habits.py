"""Telling whose file it is. To add a publisher, write a ``tidy`` that returns other files as they are."""

from apcreg.io._source import Request, Sheet
from apcreg.io.agencies import _destatis, _eurostat, _gbd, _hmd, _iarc, _statcan, _un, _who


def with_habits(sheet: Sheet, request: Request) -> Sheet:
    for agency in (_gbd, _eurostat, _statcan, _un, _who, _hmd, _destatis, _iarc):
        sheet = agency.tidy(sheet, request)
        if sheet.agency:
            break
    return sheet
