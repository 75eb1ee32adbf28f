"""The Human Mortality and Fertility Databases: Year and Age, then the sexes side by side or one Total."""

import re
from dataclasses import replace

from apcreg._errors import DataError
from apcreg.io._names import find_column
from apcreg.io._source import Request, Sheet
from apcreg.io._values import each
from apcreg.io.rows._head_counts import BORDER
from apcreg.lexis._words import plain_name


def tidy(sheet: Sheet, request: Request) -> Sheet:
    data = sheet.data
    names = set(map(plain_name, data.columns))
    year, age = find_column(data, "year"), find_column(data, "age")
    if age is not None and "total" in names and len(names) <= 4 and "12-" in set(data[age]):
        # Its exposures are those of the ages 12 and 55 alone.
        ages = each(data[age], lambda text: text.rstrip("+-"))
        note = (
            "Births below the first age and above the last count at those ages, as in the Human Fertility "
            "Database."
        )
        return replace(sheet.holding(data.assign(**{age: ages})), agency="hfd").noting(note)
    if not {"female", "male"} <= names:
        return sheet
    sheet = replace(sheet, agency="hmd")
    if year is None:
        return sheet
    if borders := _borders(set(data[year].unique())):
        years = each(data[year], lambda text: text[:4] if text in borders else text)
        sides = each(data[year], lambda text: borders.get(text, ""))
        sheet = sheet.holding(data.assign(**{year: years, BORDER: sides}))
    is_stock = BORDER in sheet.data or "Population size" in sheet.title
    return replace(sheet, stocks="1 January") if is_stock else sheet


def _borders(years: set[str]) -> dict[str, str]:
    """A year in which the borders moved is counted twice, as 1959- and 1959+. One may lack its sign."""
    sides: dict[str, str] = {}
    for year in {text[:4] for text in years if re.fullmatch(r"\d{4}[-+]", text)}:
        before, after = (year + sign if year + sign in years else year for sign in "-+")
        if {before, after} <= years:
            sides |= {before: "-", after: "+"}
    return sides


def refuse_other_country(events: Sheet, exposure: Sheet) -> None:
    """A title starts with the country."""
    found = [
        re.match(r"(.*?),? +(?:Deaths|Exposure|Population size|Live births|Female pop)", x.title)
        for x in (events, exposure)
    ]
    if events.agency not in ("hmd", "hfd") or not (found[0] and found[1]):
        return
    ours, theirs = found[0][1].strip(","), found[1][1].strip(",")
    if ours != theirs:
        counted = " These are also counts at 1 January: prefer the Exposures file." if exposure.stocks else ""
        raise DataError(
            f"The deaths are those of {ours} but the exposures those of {theirs}. Give two files of one "
            f"population.{counted}"
        )
