"""Statistics Canada: a VALUE for each REF_DATE, with its unit and its series' ids in columns."""

from dataclasses import replace

from apcreg.io._names import find_column
from apcreg.io._source import Request, Sheet
from apcreg.lexis._words import plain_name

_ABOUT_THE_SERIES = {
    "dguid",
    "uom id",
    "scalar id",
    "vector",
    "coordinate",
    "symbol",
    "terminated",
    "decimals",
}
_SCALES = {"thousands": 1e3, "millions": 1e6}


def tidy(sheet: Sheet, request: Request) -> Sheet:
    data = sheet.data
    value, period = (find_column(data, name) for name in ("value", "ref_date"))
    if value is None or period is None:
        return sheet
    asked_for = {find_column(data, name) for name in (*request.by, *request.where)}
    unused = [name for name in data if plain_name(name) in _ABOUT_THE_SERIES and name not in asked_for]
    if status := find_column(data, "status"):
        data = data.assign(**{value: data[value].mask(data[status] == "x", "suppressed")})
        unused.append(status)
    scale = find_column(data, "scalar_factor")
    scales = [] if scale is None else data[scale].unique()
    unit = _SCALES.get(plain_name(scales[0]), 1.0) if len(scales) == 1 else 1.0
    roles = {"amount": value, "period": period}
    return replace(sheet.holding(data.drop(columns=unused)), agency="statcan", roles=roles, unit=unit)
