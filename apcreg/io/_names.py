"""Finding columns by the name that a user gives, or by the names that files commonly use."""

import re
from collections.abc import Iterable
from typing import Any

import pandas as pd

from apcreg._errors import DataError
from apcreg.io._values import holds_values
from apcreg.lexis._columns import get_column
from apcreg.lexis._words import plain_name, spaced

_TIME = r"person ?(?:years?|time)|p ?y(?:rs?|ears?)?|exposures?"
# For each role, the whole names that settle it and then the words that suggest it.
_ROLES = {
    "age": (
        r"a|ages?|age ?(?:groups?|grp|class|band)|âge|edad|ålder|alder|ikä"
        r"|alter(?:sgruppen?|sjahre?)?|lebensjahre?",
        r"\bage(?:s|group|grp)?\b",
    ),
    "period": (
        r"p|per|(?:calendar )?(?:years?|periods?)|yr|année|año|jahr|år|aar|vuosi|tid",
        r"\b(?:year|period)\b|(?<!alters)(?<!lebens)(?<!geburts)(?<!halb)(?<!viertel)jahr$",
    ),
    "cohort": (r"c|(?:birth )?cohort|birth ?year|year of birth|yob|geburtsjahr|födelseår", r"\bcohort\b"),
    "events": (
        r"d|deaths?|cases?|counts?|events?|gestorbene|sterbefälle|fälle|döda|døde|kuolleet",
        r"\b(?:deaths|cases|count|events|births|incidences)\b|^number$",
    ),
    "exposure": (
        rf"y|pop|populations?|{_TIME}|bevölkerung|(?:medel)?folkmängd|befolkning|folketal|väestö",
        rf"\b(?:pop|population|{_TIME})\b|^offset$",
    ),
}
_OTHER_MEANING = {"period": ("age", "cohort", "exposure")}
_RATE = re.compile(
    r"\b(?:rates?|mx|[ew]?asr|taux|tasa|percent(?:age)?|per (?:10*(?: 000)*k?|million|thousand))\b"
)
_STATISTIC = re.compile(r"\b(?:standard(?:i[sz]ed)?|std|se|confidence|ci|adjusted)\b|^(?:upper|lower)$")


def is_rate_name(name: Any) -> bool:
    return _RATE.search(plain_name(spaced(name))) is not None


def is_statistic_name(name: Any) -> bool:
    return _STATISTIC.search(plain_name(spaced(name))) is not None


def is_unnamed(column: str) -> bool:
    """A column without a heading is called after its position."""
    return re.fullmatch(r"column \d+", column) is not None


def is_derived(name: Any, data: pd.DataFrame) -> bool:
    """Whether a column is a statistic, or repeats another as a code: CDC WONDER has Year and Year Code."""
    plain = plain_name(name)
    is_code = plain.endswith(" code") and plain.removesuffix(" code") in map(plain_name, data.columns)
    is_code |= plain.endswith(" id") and f"{plain.removesuffix(' id')} name" in map(plain_name, data.columns)
    return is_code or is_rate_name(name) or (is_statistic_name(name) and holds_values(data[name]))


def count_names(cells: Iterable[str], given: Iterable[Any]) -> int:
    """How many cells of a row are column names that were asked for, or usual ones."""
    names = {plain_name(cell) for cell in cells} - {""}
    wanted = {*map(plain_name, given), "sex", "female", "male"}
    return sum(name in wanted or any(re.fullmatch(x, name) for x, _ in _ROLES.values()) for name in names)


def find_column(data: pd.DataFrame, name: Any) -> Any:
    """The column of this name, whatever its case and spaces, or None."""
    if not isinstance(name, str):
        return None
    found = [column for column in data.columns if column.strip() == name.strip()]
    found = found or [column for column in data.columns if plain_name(column) == plain_name(name) != ""]
    # The Global Burden of Disease writes sex_name beside sex_id.
    found = found or [column for column in data.columns if plain_name(column) == f"{plain_name(name)} name"]
    if len(found) > 1:
        raise DataError(f"Several columns are named {name!r}. Rename or delete all but one.")
    return found[0] if found else None


def named_column(data: pd.DataFrame, name: Any, argument: str) -> Any:
    found = find_column(data, name)
    return get_column(data, name, argument).name if found is None else found


def guess_column(data: pd.DataFrame, role: str, taken: Iterable[Any] = (), prefix: str = "") -> Any:
    """The one column whose name fits the role, or None. ``prefix`` starts the options for this file."""
    skipped = set(taken)
    free = [x for x in data.columns if x not in skipped and not is_derived(x, data)]
    found = [column for column in free if re.fullmatch(_ROLES[role][0], plain_name(column))]
    found = found or [
        column
        for column in free
        if _suggests(column, role) and not any(_suggests(column, x) for x in _OTHER_MEANING.get(role, ()))
    ]
    if len(found) > 1:
        raise DataError(
            f"The columns {found} could each hold the {role}. Name one with {option_for(role, prefix)}=."
        )
    return found[0] if found else None


def option_for(role: str, prefix: str) -> str:
    """The argument that names a role's column. For a second file, exposure= is the file itself."""
    return prefix + ("column" if prefix and role == "exposure" else role)


def column_list(data: pd.DataFrame) -> str:
    return ", ".join(repr(column) for column in data.columns[:20]) + ", ..." * (data.shape[1] > 20)


def _suggests(column: Any, role: str) -> bool:
    whole, part = _ROLES[role]
    return bool(re.fullmatch(whole, plain_name(column)) or re.search(part, plain_name(column)))


def is_amount_name(column: Any) -> bool:
    """Whether a column's name says that it counts people or events, and so does not define groups."""
    is_sex = plain_name(column) in ("female", "male", "total", "value", "n")
    return is_sex or _suggests(column, "events") or _suggests(column, "exposure")


def names_axis(column: Any) -> bool:
    return any(_suggests(column, role) for role in ("age", "period", "cohort"))


def amount_role(column: Any) -> str | None:
    """Which amount a name speaks of, if of one alone."""
    roles = [role for role in ("events", "exposure") if _suggests(column, role)]
    return roles[0] if len(roles) == 1 and not is_rate_name(column) else None
