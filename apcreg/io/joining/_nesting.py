"""Groups of one column that hold others, as their codes or their amounts show."""

import re
from itertools import combinations, product
from typing import Any

import numpy as np
from scipy.optimize import nnls
from scipy.special import chdtr

from apcreg._typing import Floats
from apcreg.lexis._totals import find_totals
from apcreg.lexis._words import plain_name

_CODE = r"[A-Z]\d\d(?:\.?\d)?"
_ICD_RANGE = re.compile(rf"(?<![^\W_])({_CODE})(?: ?[-–] ?({_CODE}|\d\d))?(?![^\W_])")
# In a label of nothing but codes, a letter stands for its chapter: Eurostat's A-R_V-Y is all causes.
_SHORT_RANGE = re.compile(rf"({_CODE}|[A-Z])(?:-({_CODE}|[A-Z]))?")
_ONLY_CODES = re.compile(rf"{_SHORT_RANGE.pattern}(?:[_, ]+{_SHORT_RANGE.pattern})*")
_UNION = re.compile(r"(?:EU|EA|EEA)\d\d\w*|EU|EA|EEA|EFTA")
_MOST_CODES = 500
# Up to so many smaller places, every set of them is tried. Among more, a regression proposes one.
_FEW_PLACES = 10
_MOST_WHOLES = 60
_MOST_CELLS = 1_000
# A whole may differ from its parts by the first share through rounding, and by the second through people
# whose region is not known. The second also needs events that agree more closely than chance allows.
_ROUNDING, _UNALLOTTED = 0.003, 0.05
_CHANCE = 0.01


def nested_causes(labels: list[str]) -> tuple[str, str] | None:
    """Two labels whose ICD-10 codes overlap, as C00-C97 and C34 do. The wider is the first."""
    ranges = {label: _code_ranges(label) for label in labels[:_MOST_CODES]}
    widest_first = sorted(ranges, key=lambda label: -sum(ord(b[0]) - ord(a[0]) for a, b in ranges[label]))
    for one, other in combinations(widest_first, 2):
        if any(a < d and c < b for a, b in ranges[one] for c, d in ranges[other]):
            return one, other
    return None


def _code_ranges(label: str) -> list[tuple[str, str]]:
    """Each range as two texts between which its codes sort."""
    text = label.upper() if _ONLY_CODES.fullmatch(label.upper()) else label
    found = (_SHORT_RANGE if _ONLY_CODES.fullmatch(text) else _ICD_RANGE).findall(text)
    # C33-34 ends at C34.
    ends = [(first, first[0] + last if last.isdigit() else last or first) for first, last in found]
    return [(first.replace(".", ""), last.replace(".", "") + "~") for first, last in ends]


def nested_places(column: Any, labels: list[str]) -> tuple[str, str] | None:
    """Two of Eurostat's codes that overlap, as FR and FR1 do, or EU27_2020 and FR."""
    if not re.match(r"geo\b|nuts", plain_name(column)):
        return None
    codes = {label.partition(":")[0]: label for label in labels[:_MOST_CODES]}
    places = [code for code in codes if re.fullmatch(r"[A-Z]{2}[A-Z\d]{0,3}|DE_TOT", code)]
    for whole, part in product(codes, places):
        is_region = whole in places and len(part) > len(whole) and part.startswith(whole)
        if whole != part and (is_region or _UNION.fullmatch(whole) or (whole, part) == ("FR", "FX")):
            return codes[whole], codes[part]
    return None


def subtotal(
    column: Any, labels: list[str], events: Floats, exposure: Floats
) -> tuple[str, list[str]] | None:
    """A group that is the sum of some others, and those. The amounts are groups x cells, 0 where unknown."""
    sums = find_totals(column, labels, events, exposure).sums or _sum_of_places(events, exposure)
    if not sums:
        return None
    whole = max(sums, key=lambda group: events[group].sum())
    return labels[whole], [labels[part] for part in sums[whole]]


def _sum_of_places(events: Floats, exposure: Floats) -> dict[int, list[int]]:
    """Where groups divide the people, their populations show a sum that the events alone only nearly do."""
    step = events.shape[1] // _MOST_CELLS + 1
    events, exposure = events[:, ::step], exposure[:, ::step]
    for whole in np.argsort(-exposure.sum(axis=1))[:_MOST_WHOLES]:
        cells = exposure[whole] > 0
        counts, people = events[:, cells], exposure[:, cells]
        smaller = np.flatnonzero((people < people[whole]).all(axis=1) & people.any(axis=1))
        if not 2 <= len(smaller) <= _MOST_CODES:
            continue
        amounts = np.hstack([counts, people * counts[whole].sum() / people[whole].sum()])
        for chosen in _sets_to_try(amounts[whole], amounts[smaller]):
            parts = smaller[chosen]
            if _misfit(people[whole], people[parts]) > _UNALLOTTED:
                continue
            misfit = max(_misfit(each[whole], each[parts]) for each in (counts, people))
            n_sets = 2 ** min(len(smaller), _FEW_PLACES)
            if misfit <= _ROUNDING or (
                misfit <= _UNALLOTTED and n_sets * _chance(counts[whole], counts[parts].sum(axis=0)) < _CHANCE
            ):
                return {int(whole): parts.tolist()}
    return {}


def _sets_to_try(whole: Floats, candidates: Floats) -> list[Any]:
    """Masks of two or more candidates."""
    if len(candidates) <= _FEW_PLACES:
        sets = np.array(list(product([True, False], repeat=len(candidates))))
    else:
        noise = np.sqrt(whole + 1)
        try:
            sets = nnls((candidates / noise).T, whole / noise)[0][None] > 0.5
        except (RuntimeError, np.linalg.LinAlgError):  # candidates that repeat each other
            sets = np.ones((1, len(candidates)), dtype=bool)
    is_near = np.abs(sets @ candidates.sum(axis=1) - whole.sum()) <= _UNALLOTTED * whole.sum()
    return list(sets[is_near & (sets.sum(axis=1) > 1)])


def _misfit(whole: Floats, parts: Floats) -> float:
    return float(np.abs(whole - parts.sum(axis=0)).sum() / whole.sum()) if whole.any() else np.inf


def _chance(one: Floats, other: Floats) -> float:
    """The probability that independent Poisson counts are so nearly proportional: chi-square's lower tail."""
    cells = one + other > 0
    if cells.sum() < 2:
        return 1.0
    difference = (one - other * one.sum() / other.sum())[cells]
    # Small whole numbers are often equal, so no difference counts as less than their rounding.
    return float(chdtr(cells.sum() - 1, np.sum((difference**2 + 1 / 12) / (one + other)[cells])))
