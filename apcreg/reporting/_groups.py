"""A table's groups: what each column of them means, their names, and which stand for the whole."""

import re
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from apcreg._errors import DataError, listed
from apcreg._typing import Floats
from apcreg.lexis._counts import find_strata
from apcreg.lexis._pooling import CHANCE_REPEATS
from apcreg.lexis._table import LexisTable, counts_of
from apcreg.lexis._totals import Totals, find_totals
from apcreg.lexis._words import (
    are_sexes,
    names_events,
    names_place,
    names_sex,
    plain_name,
    sex_of,
)
from apcreg.output._strata import stratum_values
from apcreg.reporting._subject import CANCERS, DISEASES, OTHER_DISEASES, SEX_WORDS
from apcreg.reporting._words import capital

SEX, SITE, AREA, UNKNOWN = "sex", "site", "area", "unknown"
TOGETHER = "all together"
MOST_LEADING = 3
# Populations that were recovered from each site's rounded rates differ by up to this share.
_SAME_PEOPLE = 0.005
# A total may leave out this share of the groups, as all cancers do those of the skin.
_MOST_OUTSIDE = 0.25
_PLURALS = {
    **{word: f"{word}s" for word in ("site", "cause", "disease", "region", "state", "province", "district")},
    **dict.fromkeys(("area", "geo", "geography", "geopolitical", "location"), "areas"),
    **{"country": "countries", "county": "counties", "registry": "registries", "population": "populations"},
}
_EPONYMS = re.compile(
    r"(?:Non-)?Hodgkin|Kaposi|Burkitt|Ewing|Wilms|Merkel|Alzheimer|Parkinson|Crohn|\w+['\u2019]s"
)


class Column(NamedTuple):
    """Groups of sex or area are different people with the same kind of event, so they can be compared."""

    name: Any
    role: str
    whole: Any  # the value that holds all the others, or None
    totals: list[Any]  # all values that hold others
    misnamed: Any  # a value that is named like the whole and is not, or None


@dataclass(eq=False)
class Group:
    """Without strata the one key is ``()``. A sum of areas that the table lacks has their ``members``."""

    key: Any
    values: dict[Any, Any]
    words: dict[Any, str]
    table: LexisTable
    members: tuple[Any, ...] = ()

    @property
    def label(self) -> str:
        """For a sentence, where a sum of areas needs no name."""
        return ", ".join(self.words.values())

    @property
    def title(self) -> str:
        """For a list of groups."""
        return capital(", ".join([*self.words.values(), *[TOGETHER] * bool(self.members)]))

    def beside(self, *columns: Any) -> tuple[Any, ...]:
        """Its values in the other columns."""
        return tuple(value for name, value in self.values.items() if name not in columns)


class GroupRoster:
    """``groups`` are those with events. ``leading`` are the few that are told of in full."""

    def __init__(self, table: LexisTable, areas: Any) -> None:
        self.by = table.by
        if areas is not None and areas is not False and areas not in self.by:
            have = f"Give one of {listed(list(map(repr, self.by)))}." if self.by else "It has none."
            raise DataError(f"areas={areas!r} is not a column of the table's strata. {have}")
        self.columns = _columns(table, areas)
        tables = table.split() if self.by else {(): table}
        self.strata = [self._group(key, own) for key, own in tables.items()]
        self.groups = [group for group in self.strata if group.table.events.any()]
        self.sex, self.area = (next(iter(self.having(role)), None) for role in (SEX, AREA))
        self.is_many = len(self.groups) > 2 and any(column.role != SEX for column in self.columns)
        self.sums = self._sums_of_areas() if self.is_many else []
        wholes = [group for group in [*self.sums, *self.groups] if self._is_whole(group)][:MOST_LEADING]
        self.has_whole = bool(wholes) or not self.is_many
        candidates = self.sums or self.groups
        largest = sorted(candidates, key=lambda group: -group.table.events.sum())[:MOST_LEADING]
        self.leading = (wholes or largest) if self.is_many else [x for x in candidates if x in largest]

    @property
    def is_by_sex(self) -> bool:
        return self.sex is not None and len({group.values[self.sex.name] for group in self.groups}) > 1

    @property
    def is_of_cancers(self) -> bool:
        for column in self.having(SITE, UNKNOWN):
            values = {plain_name(group.values[column.name]) for group in self.strata}
            is_named = CANCERS.search(plain_name(f"{column.name} {column.whole}"))
            if is_named or 2 * sum(bool(CANCERS.search(value)) for value in values) > len(values):
                return not any(OTHER_DISEASES.search(x) and not CANCERS.search(x) for x in values)
        return False

    @property
    def noun(self) -> str:
        """What the groups are, sex aside: "cancers", "countries" or else "groups"."""
        columns = [column for column in self.columns if column.role != SEX]
        if len(columns) != 1 or columns[0].role == UNKNOWN:
            return "groups"
        if self.is_of_cancers:
            return "cancers"
        words = plain_name(columns[0].name).split()
        return next((_PLURALS[word] for word in words if word in _PLURALS), "groups")

    def having(self, *roles: str) -> list[Column]:
        return [column for column in self.columns if column.role in roles]

    def _group(self, key: Any, table: LexisTable, members: tuple[Any, ...] = ()) -> Group:
        values = stratum_values(self.by, key)
        named = [column for column in self.columns if not (members and column.role == AREA)]
        in_order = sorted(named, key=lambda column: (SITE, UNKNOWN, AREA, SEX).index(column.role))
        words = {
            column.name: value_word(column.name, values[column.name], column.role) for column in in_order
        }
        return Group(key, values, words, table, members)

    def _is_whole(self, group: Group) -> bool:
        return all(
            column.role == SEX
            or (column.role == AREA and group.members)
            or group.values[column.name] == column.whole
            for column in self.columns
        )

    def _sums_of_areas(self) -> list[Group]:
        """Only of areas that cover the same years: one that joins late would pass for a change."""
        area = self.area
        if area is None or area.whole is not None:
            return []
        families: dict[tuple[Any, ...], list[Group]] = {}
        for group in self.strata:
            if group.values[area.name] not in area.totals:
                families.setdefault(group.beside(area.name), []).append(group)
        sums = []
        for family in families.values():
            values = tuple((family[0].values | {area.name: TOGETHER}).values())
            key = values if len(values) > 1 else values[0]
            tables = [group.table for group in family]
            group = self._group(key, sum(tables[1:], tables[0]), tuple(group.key for group in family))
            is_new = all(key != other.key for other in self.strata)
            if len(family) > 1 and is_new and _cover_the_same(tables) and group.table.events.any():
                sums.append(group)
        return sums


def _cover_the_same(tables: list[LexisTable]) -> bool:
    grid = counts_of(tables[0]).grid
    time = grid.index[grid.axes[1]]
    return len({(np.bincount(time, table.exposure) > 0).tobytes() for table in tables}) == 1


def value_word(name: Any, value: Any, role: str | None = None) -> str:
    """Such as "liver", "men" or "stage 2". Without a ``role``, the column's name tells it."""
    role = role or (SEX if names_sex(name) else SITE if names_events(name) else UNKNOWN)
    text = str(value)
    if role == SEX and (sex := sex_of(text)):
        return SEX_WORDS[sex]
    is_code = not re.search(r"[^\W\d]", text) or re.fullmatch(r".|[IV]+|[Yy]es|[Nn]o|True|False", text)
    if is_code:
        return f"{name} {text}"
    is_common_noun = re.match(r"[A-Z][a-z]{2}", text) and not _EPONYMS.match(text)
    return text[0].lower() + text[1:] if role == SITE and is_common_noun else text


def _columns(table: LexisTable, areas: Any) -> list[Column]:
    counts = counts_of(table)
    columns: list[Column] = []
    for name in table.by:
        group, labels = pd.factorize(counts.strata[name])
        values = labels.tolist()
        others = find_strata(counts.strata.drop(columns=[name]))[1]
        amounts = np.zeros((2, len(values), others.max() + 1, counts.grid.n_cells))
        amounts[:, group, others] = counts.totals()
        events, exposure = amounts.reshape(2, len(values), -1)
        found = find_totals(name, values, events, exposure)
        sums = found.sums | found.near_sums
        whole = 0 if len(values) == 1 else found.whole
        misnamed = None
        if found.whole is not None and not _is_total_of_all(found, values):
            whole, misnamed = None, values[found.whole]
        if whole is None and sums:
            largest = max(sums, key=lambda number: events[number].sum())
            parts = {part for own in sums.values() for part in own} | set(sums)
            whole = largest if len(parts) == len(values) and _holds_all(largest, sums, events) else None
        totals = [
            values[k]
            for k in dict.fromkeys(
                [*sums, *found.suspects, *[whole] * (len(values) > 1 and whole is not None)]
            )
        ]
        role = AREA if name == areas else _role(name, values, exposure, table.n_people is not None)
        if role == AREA and name != areas and (areas is not None or any(x.role == AREA for x in columns)):
            role = UNKNOWN
        columns.append(Column(name, role, None if whole is None else values[whole], totals, misnamed))
    return columns


def _is_total_of_all(found: Totals, values: list[Any]) -> bool:
    """ "Total cancers" may exceed heart disease at most ages, and yet does not hold it."""
    whole, *others = (
        plain_name(values[k]) for k in sorted(range(len(values)), key=lambda k: k != found.whole)
    )
    is_beside = CANCERS.search(whole) and any(
        OTHER_DISEASES.search(x) and not CANCERS.search(x) for x in others
    )
    return not is_beside and len(found.outside) <= _MOST_OUTSIDE * len(others)


def _holds_all(whole: int, sums: dict[int, list[int]], events: Floats) -> bool:
    """Not so where the groups are two sums side by side."""
    parts = [k for k in range(len(events)) if k not in sums]
    return bool(events[whole].sum() >= 0.95 * events[parts].sum())


def _role(name: Any, values: list[Any], exposure: Floats, is_of_people: bool) -> str:
    texts = [str(value) for value in values]
    sexes = [sex_of(text) for text in texts]
    is_coded_once = len(set(sexes) - {None}) == len(sexes) - sexes.count(None)
    if is_coded_once and (names_sex(name) or (are_sexes(texts) and min(map(len, texts)) > 1)):
        return SEX
    if names_events(name) or 2 * sum(bool(DISEASES.search(plain_name(x))) for x in texts) >= len(texts):
        return SITE
    if len(values) > 1 and names_place(name):
        return AREA
    # Two groups with populations of their own may as well be the breast and the prostate.
    return AREA if len(values) > 2 and (is_of_people or _are_other_people(exposure)) else UNKNOWN


def _are_other_people(exposure: Floats) -> bool:
    """Whether few groups have the population of the next in size, where both have any."""
    ranked = exposure[np.argsort(exposure.max(axis=1))]
    is_shared = (ranked[1:] > 0) & (ranked[:-1] > 0)
    gaps = (np.abs(np.diff(ranked, axis=0)) * is_shared).sum(axis=1)
    return bool(np.mean(gaps <= _SAME_PEOPLE * (ranked[1:] * is_shared).sum(axis=1)) <= CHANCE_REPEATS)
