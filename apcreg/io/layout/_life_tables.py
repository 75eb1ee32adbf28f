"""Life tables, whose deaths and years lived are those of an imagined cohort."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from apcreg._errors import DataError
from apcreg.io._names import amount_role, find_column
from apcreg.io._source import Sheet
from apcreg.io.rows._numbers import lenient_numbers

# As in "lx", "l(x)", "nLx" and "Number of survivors (lx)". Actuaries write Dx and Ex for real amounts.
_FUNCTION = re.compile(r"(?:.*[ (])?n?([mqpaldLTe])[_(]?x\)*")
_TITLE = re.compile(
    r"life ?tables?|sterbetafel|table de mortalité|tablas? de mortalidad|livslängdstabell", re.I
)
_EUROSTAT = {"SURVIVORS", "PYLIVED", "TOTPYLIVED", "NUMBERDYING", "PROBDEATH", "PROBSURV", "LIFEXP"}


def refuse_life_table(sheet: Sheet, given: Iterable[Any]) -> None:
    """``given`` are the names of the amounts. Real counts that stand beside a life table may be read."""
    data = sheet.data
    is_upper = all(name.isupper() for name in data)
    functions = {
        name: match[1]
        for name in data
        if (match := _FUNCTION.fullmatch((name.lower() if is_upper else name).strip()))
    }
    indicator = find_column(data, "indic_de")
    if indicator is None or not _EUROSTAT & set(data[indicator].unique()):
        survivors = [name for name, letter in functions.items() if letter == "l"]
        # The life table of a follow-up study starts with its real number of people.
        is_imagined = _TITLE.search(sheet.title) or any(_has_radix(sheet, name) for name in survivors)
        if len(functions) < 3 or not is_imagined:
            return
        named = [find_column(data, name) for name in given if name is not None]
        has_counts = any(amount_role(name) for name in data if name not in functions)
        if not any(name in functions for name in named) and (named or has_counts):
            return
    raise DataError(
        "This is a life table. Its deaths and years lived are those of an imagined cohort, so it holds no "
        "counts to fit. Download the deaths and the population that it was made from: in the Human Mortality "
        "Database, Deaths_1x1.txt and Exposures_1x1.txt. For its rates alone, see apcreg.read_rates."
    )


def _has_radix(sheet: Sheet, column: str) -> bool:
    """Whether the survivors start from a round number, such as 100,000."""
    return any(
        np.nanmax(lenient_numbers(sheet.data[column], decimal), initial=0)
        in 10.0 ** np.array([0, 3, 4, 5, 6, 7])
        for decimal in ".,"
    )
