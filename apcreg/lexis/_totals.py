"""Which groups of one column are totals of others: "All cancers" beside its sites, a country beside regions.

A total shows in one of two ways. Its name says so, and it holds the others in every cell; it may then exceed
their sum, as not every part need be listed. Or its events are the sum of some others', more exactly than
chance allows, whatever its name. A place may also be only nearly the sum of its regions, which their
populations then show.
"""

from collections.abc import Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import nnls
from scipy.special import chdtr

from apcreg._typing import Floats, Ints, Mask
from apcreg.lexis._words import is_total, names_sex, sex_of

# Counts that were rounded, or recovered from rates, put a part above its total by this share of its events.
_ROUNDING = 0.01
# Groups that only happen to have the mean of a sum miss it by twice the Poisson variance, not by this share.
_EXACT = 0.05
_LEAST_EVENTS = 20
_LEAST_CELLS = 6
# The search for subtotals compares all pairs of groups. Among more than this, only the largest are tried.
_MOST_SEARCHED = 100
_MOST_PARTS = 500
_MOST_CELLS = 2_000
# Up to so many smaller places, every set of them is tried. Among more, a regression proposes one.
_FEW_PLACES = 10
_MOST_WHOLES = 60
_MOST_PLACE_CELLS = 1_000
# A whole may differ from its parts by the first share through rounding, and by the second through people
# whose region is not known. The second also needs events that agree more closely than chance allows.
_ROUNDED_PEOPLE, _UNALLOTTED = 0.003, 0.05
_CHANCE = 0.01
_NO_SCATTER = 1e-6


class Totals(NamedTuple):
    """Groups are given by their positions."""

    whole: int | None  # the group that is named as the total of all, and bears that out
    outside: list[int]  # groups that exceed the whole somewhere, and so are not all within it
    sums: dict[int, list[int]]  # if there is no whole: each group that is exactly the sum of others
    suspects: list[int]  # if there is no whole: groups that may hold others, though no sum shows it
    near_sums: dict[int, list[int]]  # likewise: each place that is nearly the sum of others


def find_totals(column: Any, labels: Sequence[Any], events: Floats, exposure: Floats) -> Totals:
    """``events`` and ``exposure`` are groups x cells, with 0 in both where a group lacks a cell."""
    if len(labels) < 2:
        return Totals(None, [], {}, [], {})
    named = _named_totals(column, labels)
    largest_first = np.lexsort((-exposure.sum(axis=1), ~named, -events.sum(axis=1)))
    largest = int(largest_first[0])
    for group in largest_first[named[largest_first]][:1].tolist():
        within = lie_within(group, events, exposure)
        # A total may be given for only some of the cells.
        beside_it = events[:, exposure[group] > 0].sum(axis=1)
        if beside_it[group] == beside_it.max() and 2 * within.sum() >= len(labels) - 1:
            return Totals(group, [k for k in np.flatnonzero(~within).tolist() if k != group], {}, [], {})

    sums = {}
    is_part: Mask = events.sum(axis=1) > 0
    # From the smallest up, so that a total of subtotals is found as the sum of their parts.
    for group in largest_first[:_MOST_SEARCHED][::-1].tolist():
        cells = exposure[group] > 0
        candidates = np.flatnonzero(is_part & lie_within(group, events, exposure))
        parts = candidates[exact_parts(events[group, cells], events[candidates][:, cells])]
        if len(parts):
            sums[group] = parts.tolist()
            is_part[group] = False
    near_sums = _near_sums(is_part, events, exposure)
    for group, regions in near_sums.items():
        is_part[[group, *regions]] = False
    suspects = [k for k in np.flatnonzero(named & is_part).tolist() if lie_within(k, events, exposure).any()]
    if is_part[largest] and not named[largest] and _exceeds_the_rest(largest, is_part, events, exposure):
        suspects.append(largest)
    return Totals(None, [], sums, suspects, near_sums)


def _near_sums(is_part: Mask, events: Floats, exposure: Floats) -> dict[int, list[int]]:
    """Each place that is found stands for its regions in the search for the next."""
    found: dict[int, list[int]] = {}
    left = np.flatnonzero(is_part)
    while len(left) > 2 and (sums := sum_of_places(events[left], exposure[left])):
        [(whole, parts)] = sums.items()
        if _scatter(events[left[whole]], events[left[parts]]) < _NO_SCATTER:
            break
        found.setdefault(int(left[whole]), []).extend(left[parts].tolist())
        left = np.delete(left, parts)
    return found


def exact_parts(total: Floats, candidates: Floats) -> Ints:
    """The rows of ``candidates`` (groups x cells) that add up to ``total``; none if no two or more do."""
    none = np.zeros(0, dtype=np.intp)
    cells = np.flatnonzero(total > 0)
    if len(candidates) < 2 or len(cells) < _LEAST_CELLS or total.sum() < _LEAST_EVENTS:
        return none
    if _is_sum(total, candidates):
        return np.arange(len(candidates))
    if len(candidates) > min(_MOST_PARTS, len(cells) / 2):
        return none
    # In a regression of the total on all candidates, its parts have the weight 1 and the others 0.
    cells = cells[:: len(cells) // _MOST_CELLS + 1]
    noise = np.sqrt(total[cells])
    try:
        weights = nnls((candidates[:, cells] / noise).T, total[cells] / noise)[0]
    except (RuntimeError, np.linalg.LinAlgError):  # candidates that repeat each other
        return none
    parts = np.flatnonzero(weights > 0.5)
    return parts if len(parts) > 1 and _is_sum(total, candidates[parts]) else none


def _is_sum(total: Floats, parts: Floats) -> bool:
    misfit = np.sum((total - parts.sum(axis=0)) ** 2)
    scatter = _scatter(total, parts)
    return bool(scatter > 1 and misfit <= _EXACT * min(total.sum(), scatter))


def _scatter(total: Floats, parts: Floats) -> float:
    """0 for groups in fixed proportions, as in an invented table, which add up by coincidence."""
    shares = parts.sum(axis=1, keepdims=True) / total.sum()
    return float(np.sum((parts - shares * total) ** 2))


def sum_of_places(events: Floats, exposure: Floats) -> dict[int, list[int]]:
    """Where groups divide the people, their populations show a sum that the events alone only nearly do."""
    step = events.shape[1] // _MOST_PLACE_CELLS + 1
    events, exposure = events[:, ::step], exposure[:, ::step]
    for whole in np.argsort(-exposure.sum(axis=1))[:_MOST_WHOLES]:
        cells = exposure[whole] > 0
        counts, people = events[:, cells], exposure[:, cells]
        smaller = np.flatnonzero((people < people[whole]).all(axis=1) & people.any(axis=1))
        if not 2 <= len(smaller) <= _MOST_PARTS:
            continue
        amounts = np.hstack([counts, people * counts[whole].sum() / people[whole].sum()])
        for chosen in _sets_to_try(amounts[whole], amounts[smaller]):
            parts = smaller[chosen]
            if _misfit(people[whole], people[parts]) > _UNALLOTTED:
                continue
            misfit = max(_misfit(each[whole], each[parts]) for each in (counts, people))
            n_sets = 2 ** min(len(smaller), _FEW_PLACES)
            if misfit <= _ROUNDED_PEOPLE or (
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


def _named_totals(column: Any, labels: Sequence[Any]) -> Mask:
    texts = [str(label) for label in labels]
    is_named = [sex_of(text) == "total" if names_sex(column) else is_total(text) for text in texts]
    # Beside other leukaemias, ALL is the acute lymphoblastic one.
    has_leukaemias = not {"AML", "CLL", "CML"}.isdisjoint(texts)
    return np.array(is_named) & ~np.array([has_leukaemias and text == "ALL" for text in texts])


def lie_within(group: int, events: Floats, exposure: Floats) -> Mask:
    """The other groups that have no more events and no more people than this one, in any of its cells."""
    cells = exposure[group] > 0
    is_within: Mask = exposure[:, cells].sum(axis=1) > 0
    for amounts in (events[:, cells], exposure[:, cells]):
        excess = np.maximum(amounts - amounts[group], 0).sum(axis=1)
        is_within &= excess <= _ROUNDING * amounts.sum(axis=1)
    is_within[group] = False
    return is_within


def _exceeds_the_rest(group: int, is_part: Mask, events: Floats, exposure: Floats) -> bool:
    """Whether a group has, in every cell, the population of several others and at least their events."""
    rest = is_part & (np.arange(len(events)) != group)
    others = events[rest].sum(axis=0)
    if rest.sum() < 2 or np.count_nonzero(others) < _LEAST_CELLS:
        return False
    is_same_people = np.allclose(exposure[rest].max(axis=0), exposure[group], _ROUNDING)
    return bool(is_same_people and (events[group] >= others).all())
