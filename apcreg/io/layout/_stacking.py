"""Families of columns as long rows."""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from apcreg._errors import DataError, DataWarning, listed, warn
from apcreg.io._names import (
    amount_role,
    guess_column,
    is_amount_name,
    is_rate_name,
    is_statistic_name,
    is_unnamed,
    names_axis,
)
from apcreg.io._source import FROM_FRAME, Request, Sheet
from apcreg.io._values import holds_amounts, holds_values
from apcreg.io.layout._families import Member, stems_of
from apcreg.io.layout._wide import SEX, without_strays
from apcreg.lexis._notation import parse_label
from apcreg.lexis._words import is_missing, is_total, plain_name, spaced

GROUP = "Group"
_BORN = re.compile(r"\b(?:cohorts?|born|birth ?year|year of birth|geburtsjahr|jahrgang)\b")
# A run from 0 that is no longer than this may be the codes of five-year groups.
_MOST_CODES = 22


def stack_families(
    sheet: Sheet, members: dict[str, Member], request: Request, given: Mapping[str, Any]
) -> Sheet:
    """One row for each age, year and sex that the names hold, and one column for each kind of amount.

    ``given`` has a key for each amount that this file holds, with its name or None.
    """
    data = sheet.data
    members = _with_unknown_ages(members, data)
    families = stems_of(members)
    stubs = _stubs(data.drop(columns=list(members)), members, families)
    asked = {plain_name(name) for name in (*given.values(), request.rate) if name is not None}
    columns, groups = _amount_names(list(families), asked, next(iter(given)))
    used = [name for stem in columns for name in families[stem]]
    example = next((name for name in used if not is_rate_name(members[name].stem)), used[0])
    axes = _axes_in_names(members[example], stubs, request)

    blocks: dict[tuple[tuple[str, str], ...], dict[str, Any]] = {}
    for stem, amount in columns.items():
        if axes.get("age") == "age":
            _check_numbering({name: members[name] for name in families[stem]}, request)
        for name in families[stem]:
            member = members[name]
            keys = {axis: getattr(member, part) for part, axis in axes.items()}
            is_like_the_rest = all(keys.values()) and len(keys) == bool(member.age) + bool(member.year)
            keys |= {key: text for key, text in ((SEX, member.sex), (GROUP, groups.get(stem))) if text}
            block = blocks.setdefault(tuple(keys.items()), {})
            if not is_like_the_rest or amount in block or any(key in stubs for key in (amount, *keys)):
                raise DataError(
                    f"The columns named like {example!r} were taken for one family, but {name!r} does not "
                    f"fit among them, or repeats what another holds. Rename or delete it. {FROM_FRAME}"
                )
            block[amount] = data[name]
    long = pd.concat([stubs.assign(**dict(keys), **block) for keys, block in blocks.items()])

    roles = {**sheet.roles, **{axis: axis for axis in axes.values()}}
    if len(counts := {name for name in columns.values() if _is_count(name)}) == 1:
        roles["amount"] = counts.pop()
    what = " and ".join(f"{axis}s" for axis in axes.values()) or "sexes"
    note = f"The {what} were read from the names of the columns, such as {example!r}."
    if aside := [name for name in data if name not in members and name not in stubs and amount_role(name)]:
        note += f" Left aside, as not split in that way: {listed(list(map(repr, aside)))}."
    # A name may tell the unit, or the day of the count.
    title = f"{sheet.title}\n{example}" if axes else sheet.title
    return replace(sheet.holding(long.fillna("").astype(object)), roles=roles, title=title).noting(note)


def _is_count(stem: str) -> bool:
    return not is_rate_name(stem) and not is_statistic_name(stem) and "%" not in stem


def _amount_names(
    stems: list[str], asked: Collection[str], role: str
) -> tuple[dict[str, str], dict[str, str]]:
    """For each family to be read, the column that it becomes; and its group, if several share a column.

    Families are different amounts, such as deaths and population, unless nothing tells their kinds apart.
    """
    counts = [stem for stem in stems if _is_count(stem)]
    is_named = any(plain_name(stem) in asked for stem in stems)
    if len(counts) > 1 and not is_named and len(set(map(amount_role, counts))) == 1:
        return dict.fromkeys(counts, amount_role(counts[0]) or role), {
            stem: stem or "Total" for stem in counts
        }

    def name_of(stem: str) -> str:
        says_nothing = len(counts) == 1 and names_axis(stem) and not amount_role(stem) and _is_count(stem)
        return role if not stem or (says_nothing and plain_name(stem) not in asked) else stem

    return {stem: name_of(stem) for stem in stems}, {}


def _axes_in_names(member: Member, stubs: pd.DataFrame, request: Request) -> dict[str, str]:
    """For the parts of a name that hold a label, its axis."""
    is_cohort = request.axes.get("cohort") == "columns" or _BORN.search(plain_name(member.stem))
    time = "cohort" if is_cohort else "period"
    if member.year:
        return {"age": "age", "year": time} if member.age else {"year": time}
    if not member.age:
        return {}
    has_ages = request.axes.get("age", "columns") != "columns" or guess_column(stubs, "age") is not None
    return {"age": time if has_ages else "age"}


def _with_unknown_ages(members: dict[str, Member], data: pd.DataFrame) -> dict[str, Member]:
    """A column that is only called Unknown belongs to the family, if there is just one."""
    kinds = {member._replace(age="") for member in members.values() if member.age and _is_count(member.stem)}
    if len(kinds) != 1:
        return members
    unknown = [name for name in data if name not in members and is_missing(name) and holds_values(data[name])]
    return members | {name: next(iter(kinds))._replace(age=name) for name in unknown}


def _stubs(rest: pd.DataFrame, members: Mapping[str, Member], families: Collection[str]) -> pd.DataFrame:
    """The columns that label the rows. An amount or a rate among them is that of all ages or both sexes."""
    amounts = [name for name in rest if holds_amounts(rest[name])]
    stems = set(map(plain_name, families))
    totals = [name for name in amounts if plain_name(spaced(name)) in stems or is_total(name)]
    totals += [name for name in rest if is_rate_name(name) or (name in amounts and not _is_count(name))]
    if labelled := [name for name, member in members.items() if re.search(r"\d", member.age + member.year)]:
        suspects = [name for name in amounts if name not in totals and _is_like(name, labelled, stems)]
        rest = without_strays(rest, suspects, labelled)
    # One population may stand for several years, but not for several ages or sexes.
    if any(member.age or member.sex for member in members.values()):
        totals += [name for name in amounts if is_amount_name(name) or parse_label(name)]
    return rest[[name for name in rest if name not in totals]]


def _is_like(name: str, labelled: list[str], stems: Collection[str]) -> bool:
    """Whether a name has the words of a family, or starts as its columns do and has a number."""
    words = set(re.findall(r"[^\W\d_]+", plain_name(spaced(name))))
    if not _is_count(name) or is_unnamed(name) or (names_axis(name) and not re.search(r"\d", name)):
        return False
    if any(len(stem) > 1 and set(stem.split()) <= words for stem in stems):
        return True
    # The d of d0 is not the start of "diagnosis2".
    starts = {re.split(r"\d", other)[0] for other in labelled}
    return any(
        re.match(re.escape(start) + (r".*\d" if len(start) > 2 else r"[\W_]*\d"), name) for start in starts
    )


def _check_numbering(family: Mapping[str, Member], request: Request) -> None:
    """Columns that are only numbered, as Pop1 to Pop18 are, may be any groups at all."""
    labels = [label for member in family.values() if (label := parse_label(member.age))]
    numbers = sorted({label.low for label in labels if label.form == "edge"})
    is_bare = all(label.form in ("edge", "total", "missing") for label in labels)
    if request.age_codes is not None or not is_bare or numbers[-1] - numbers[0] >= len(numbers):
        return
    first, *_, last = family
    if re.search(r"(?:aged?|alter)[ _.]?\d", first, re.I):
        return
    problem = f"The columns {first!r} to {last!r} are numbered, and nothing says that the numbers are ages."
    remedy = (
        "If they are the codes of age groups, give the group of each in a dict as age_codes=, or name the "
        "columns after their ages, as in 'Age 0' or 'Age 0-4'."
    )
    if numbers[0] == 1:
        raise DataError(f"{problem} {remedy}")
    if numbers[0] == 0 and len(numbers) <= _MOST_CODES:
        warn(f"{problem} They were read as single years of age. {remedy}", DataWarning)
