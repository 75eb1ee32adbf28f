"""Families of columns: those whose names differ only in an age, a year or a sex, whatever words surround it.

A name may be split in many ways: ``d10p`` is age 10 of the family "d p", or 10+ of the family "d". The split
that counts is the one that puts the column into the largest family.
"""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from apcreg.io._names import is_unnamed
from apcreg.io._values import holds_amounts
from apcreg.lexis._notation import Label, parse_label
from apcreg.lexis._words import names_sex, plain_name, sex_of, spaced

OLDEST_LABEL = 130
YEARS = (1500, 2300)
_TOKEN = re.compile(r"\d+|[^\W\d_]+|\S")
# Signs that change what a number means are never passed over.
_WORD = re.compile(r"[^\W_]+|[+<>≤≥%]")
_MOST_TOKENS = 40
_LONGEST_LABEL = 9


class Member(NamedTuple):
    """A column's name in parts, as "Females 15 - 19 Population" has. The ``stem`` names its family."""

    stem: str
    age: str = ""
    year: str = ""
    sex: str = ""


class _Split(NamedTuple):
    stem: str
    text: str
    label: Label

    @property
    def is_interval(self) -> bool:
        return self.label.form not in ("missing", "total")

    @property
    def is_closed(self) -> bool:
        return self.is_interval and not np.isinf([self.label.low, self.label.high]).any()


def labelled_columns(data: pd.DataFrame) -> dict[str, Member]:
    """The columns with an age, a year or both in their names. Two-digit years pass for ages here."""
    names = {name: _as_words(name) for name in data if not is_unnamed(name) and holds_amounts(data[name])}
    ages = _families(names, is_age=True)
    years = _families(names | {name: split.stem for name, split in ages.items()}, is_age=False)
    members = {
        name: Member(
            (years.get(name) or ages[name]).stem,
            age=ages[name].text if name in ages else "",
            year=years[name].text if name in years else "",
        )
        for name in names
        if name in ages or name in years
    }
    return _with_sexes(members, data)


def columns_by_sex(data: pd.DataFrame) -> dict[str, Member]:
    """The columns that hold one amount for men and for women, as ``Males`` and ``Females`` do."""
    names = {name: Member(_stem(_as_words(name))) for name in data if holds_amounts(data[name])}
    members = _with_sexes(names, data)
    male, female = (
        {member.stem.lower() for member in members.values() if sex_of(member.sex) == sex}
        for sex in ("male", "female")
    )
    return {name: member for name, member in members.items() if member.stem.lower() in male & female}


def _as_words(name: str) -> str:
    """Undo what programs do to names: 0-4 becomes 0_4, 0.4 or "0 4", and 85+ becomes 85_ or 85."""
    text = re.sub(r"(?<=\d)[._]+$", "+", name.strip())
    text = re.sub(r"(?<=\d)[._ ]+(?=\d)", "-", text)
    return " ".join(re.sub(r"_|(?<=[a-zA-Z])(?=(?i:under)\d)|\.(?=\w)", " ", spaced(text)).split())


def _stem(text: str) -> str:
    return " ".join(_WORD.findall(text))


def _families(names: Mapping[str, str], *, is_age: bool) -> dict[str, _Split]:
    splits = {column: list(_splits(text, is_age)) for column, text in names.items()}
    labels: dict[str, set[str]] = {}
    closed: Counter[str] = Counter()
    for own in splits.values():
        closed.update({split.stem.lower() for split in own if split.is_closed})

    def merit(split: _Split) -> tuple[bool, int, int]:
        n_closed = closed[split.stem.lower()]
        return split.is_interval and n_closed > 1, n_closed, len(split.text)

    best = {column: max(own, key=merit) for column, own in splits.items() if own}
    for split in best.values():
        if split.is_interval:
            labels.setdefault(split.stem.lower(), set()).add(split.text)
    return {column: split for column, split in best.items() if len(labels.get(split.stem.lower(), ())) > 1}


def _splits(name: str, is_age: bool) -> Iterator[_Split]:
    """Each run of words that is a label of this axis, with the words that are left."""
    tokens = list(_TOKEN.finditer(name))[:_MOST_TOKENS]
    for position, first in enumerate(tokens):
        for last in tokens[position : position + _LONGEST_LABEL]:
            before, text, after = name[: first.start()], name[first.start() : last.end()], name[last.end() :]
            if not _may_be_label(before, text, after):
                continue
            # Five ages may be written without a dash, as 0509.
            if is_age and re.fullmatch(r"(\d)0(\1)4|(\d)5(\3)9", text):
                text = f"{text[:2]}-{text[2:]}"
            label = parse_label(text)
            if label is not None and _fits(label, text, is_age):
                if not is_age:
                    # The World Bank says it twice: 2000 [YR2000].
                    after = after.replace(text, "")
                yield _Split(_stem(f"{before} {after}"), text, label)


def _may_be_label(before: str, text: str, after: str) -> bool:
    """A dash that joins two words is no minus, and the X of X2000 may be what tells its family."""
    if re.match(r"[xy](?![a-z])|[.+]", text, re.I) or text.endswith("."):
        return False
    if text[0] in "-–" and (before[-1:].strip() or not text[1:2].isdigit()):
        return False
    return not (text[-1] in "-–" and (after[:1].strip() or not text[-2:-1].isdigit()))


def _fits(label: Label, text: str, is_age: bool) -> bool:
    if label.form in ("missing", "total"):
        return text[0].isalpha() and not re.search(r"\d", text)
    edges = [edge for edge in (label.low, label.high) if np.isfinite(edge)]
    if is_age:
        return all(0 <= edge <= OLDEST_LABEL for edge in edges)
    return bool(edges) and all(YEARS[0] <= edge <= YEARS[1] for edge in edges)


def _with_sexes(members: dict[str, Member], data: pd.DataFrame) -> dict[str, Member]:
    """Move the word for a sex out of each stem. Beside men and women, a column without one holds both."""
    if any(names_sex(name) for name in data if name not in members or not holds_amounts(data[name])):
        return members
    words = {word for member in members.values() for word in member.stem.split()}
    # One letter may stand for anything, unless both sexes are written so.
    are_letters = {"male", "female"} <= {sex_of(word) for word in words if len(word) == 1}

    def with_sex(member: Member) -> Member:
        found = re.findall(r"(?i:both (?:sexes|genders)|all (?:sexes|persons))|\S+", member.stem)
        sexes = [word for word in found if sex_of(word) and (len(word) > 1 or are_letters)]
        if not sexes:
            return member
        sex = min(sexes, key=lambda word: sex_of(word) == "total")
        found.remove(sex)
        return member._replace(stem=" ".join(found), sex=sex)

    parted = {name: with_sex(member) for name, member in members.items()}
    sexes = {sex_of(member.sex) for member in parted.values()}
    if {"male", "female"} <= sexes:
        return {name: member._replace(sex=member.sex or "Total") for name, member in parted.items()}
    return members if None in sexes else parted


def stems_of(members: Mapping[str, Member]) -> dict[str, list[str]]:
    """The columns of each family, under the first spelling of its stem."""
    spelling: dict[str, str] = {}
    columns: dict[str, list[str]] = {}
    for name, member in members.items():
        columns.setdefault(spelling.setdefault(plain_name(member.stem), member.stem), []).append(name)
    return columns
