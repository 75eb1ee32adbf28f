"""Groups of one column that hold others, as their codes or their amounts show."""

import re
from itertools import combinations, product
from typing import Any

from apcreg._typing import Floats
from apcreg.lexis._totals import find_totals, sum_of_places
from apcreg.lexis._words import plain_name

_CODE = r"[A-Z]\d\d(?:\.?\d)?"
_ICD_RANGE = re.compile(rf"(?<![^\W_])({_CODE})(?: ?[-–] ?({_CODE}|\d\d))?(?![^\W_])")
# In a label of nothing but codes, a letter stands for its chapter: Eurostat's A-R_V-Y is all causes.
_SHORT_RANGE = re.compile(rf"({_CODE}|[A-Z])(?:-({_CODE}|[A-Z]))?")
_ONLY_CODES = re.compile(rf"{_SHORT_RANGE.pattern}(?:[_, ]+{_SHORT_RANGE.pattern})*")
_UNION = re.compile(r"(?:EU|EA|EEA)\d\d\w*|EU|EA|EEA|EFTA")
_MOST_CODES = 500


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
    sums = find_totals(column, labels, events, exposure).sums or sum_of_places(events, exposure)
    if not sums:
        return None
    whole = max(sums, key=lambda group: events[group].sum())
    return labels[whole], [labels[part] for part in sums[whole]]
