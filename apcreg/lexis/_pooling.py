"""Adding up groups, which divide the people (sexes, regions), share them (causes, months), or are totals.

Whatever sums over strata asks ``plan_pooling``, so that tables, forecasts and the report agree.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from apcreg._errors import DataError, DataWarning, check_choice, listed, warn
from apcreg._typing import Floats, Ints, Mask
from apcreg.lexis._counts import Counts, find_strata
from apcreg.lexis._totals import Totals, find_totals
from apcreg.lexis._words import names_events, names_multiple_causes, names_sex

# Small populations are equal by chance now and then; a split by cause repeats nearly all of them.
CHANCE_REPEATS = 0.2
NEARLY_ALL = 0.9
# Rows of single people often have equal exposures, but none longer than this many years in one cell.
_ONE_PERSON = 20
_ENOUGH_ROWS = 500_000
# Populations that were recovered from each cause's rounded rates differ by up to this share.
_RECOVERED = 0.01


class Pooling(NamedTuple):
    """How strata add up. Of the strata of one population, the largest exposure in each cell counts."""

    is_counted: Mask  # whether a stratum's events are added; not if they are in another that is
    population: Ints
    notes: list[str]
    doubts: list[str]  # each is to be warned of


def repeated_share(cell: Ints, exposure: Floats) -> float:
    """Among the exposed rows that share a cell, the share whose exposure is also that of another."""
    # In a large file, some thousands of cells tell the share well enough.
    looked_at = (exposure > 0) & (cell % (len(cell) // _ENOUGH_ROWS * 2 + 1) == 0)
    rows = pd.DataFrame({"cell": cell[looked_at], "exposure": exposure[looked_at]})
    rows = rows[rows["cell"].duplicated(keep=False)]
    return float(rows.duplicated(keep=False).mean()) if len(rows) else 0.0


def doubt_repeated_exposure(data: pd.DataFrame, column: Any, cell: Ints, exposure: Floats) -> None:
    """Warn if the rows of a frame that are about to be added up seem to repeat their population.

    ``cell`` numbers the rows that are added up, or that a model treats alike.
    """
    large = exposure > _ONE_PERSON
    if (
        np.bincount(cell[large]).max(initial=0) < 2
        or repeated_share(cell[large], exposure[large]) < NEARLY_ALL
    ):
        return
    population = pd.DataFrame({"cell": cell, "exposure": exposure}).groupby(["cell", "exposure"]).ngroup()
    causes = [name for name in data.columns if names_events(name) and _varies(data[name], population)]
    # An invented table may give every row one round exposure.
    if np.ptp(exposure[large]) == 0 and not causes:
        return
    splitting = repr(causes[0]) if causes else "the column that splits them"
    warn(
        f"Column {column!r} repeats within cells, as a population does on each cause of death. It was added "
        "up all the same, so the rates are too low if these are the same people. Keep the groups apart with "
        f"by={splitting}; pool() then counts their population once.",
        DataWarning,
    )


def _varies(values: Any, group: pd.Series) -> bool:
    codes = pd.Series(pd.factorize(values.astype(str))[0])
    return bool(codes.groupby(group).nunique().max() > 1)


def summed(counts: Counts) -> Counts:
    """The plain sum of events and exposure over all strata."""
    return counts.restratified(*find_strata(counts.strata[[]]))


def pooled(counts: Counts, shared_exposure: bool | None) -> Counts:
    """The sum over all strata, in which every event and every person counts once."""
    plan = plan_pooling(counts, shared_exposure)
    for doubt in plan.doubts:
        warn(doubt, DataWarning)
    return pooled_as(counts, plan)


def pooled_as(counts: Counts, plan: Pooling) -> Counts:
    if plan.is_counted.all() and len(np.unique(plan.population)) == len(plan.population):
        return summed(counts).noting(*plan.notes, *plan.doubts)
    events = counts.events[:, plan.is_counted].sum(axis=(0, 1))
    exposure = exposure_once(counts.exposure.sum(axis=0)[plan.is_counted], plan.population[plan.is_counted])
    whole = replace(summed(counts), events=events[None, None], exposure=exposure[None, None])
    return whole.noting(*plan.notes, *plan.doubts)


def exposure_once(exposure: Floats, population: Ints) -> Floats:
    """The sum over strata, which run along the first axis, with each population counted once."""
    numbers, population = np.unique(population, return_inverse=True)
    once = np.zeros((len(numbers), *exposure.shape[1:]))
    np.maximum.at(once, population, exposure)
    return once.sum(axis=0)


def plan_pooling(
    counts: Counts, shared_exposure: bool | None = None, over: Sequence[Any] | None = None
) -> Pooling:
    """Decide how the strata add up over some of their columns; by default over all."""
    check_choice("shared_exposure", shared_exposure, (None, True, False))
    strata = counts.strata
    columns = list(strata.columns if over is None else over)
    is_counted = np.ones(len(strata), dtype=bool)
    if counts.people is not None or len(strata) == 1 or not columns:
        return Pooling(is_counted, np.arange(len(strata)), [], [])
    groups = [_Groups(counts, column) for column in columns]
    if shared_exposure is False:
        doubts = [doubt for each in groups for doubt in each.doubts_if_all_are_added()]
        return Pooling(is_counted, np.arange(len(strata)), [], doubts)

    notes, doubts, shared = [], [], []
    for each in groups:
        is_repeat = each.is_repeat()
        is_counted &= ~is_repeat
        doubts += each.doubts()
        if names_multiple_causes(each.column):
            doubts.append(
                f"A death may be in several groups of {each.column!r}, so their sum counts mentions and not "
                "deaths. For deaths, export the data without grouping by it."
            )
        exposure = counts.exposure.sum(axis=0) * ~is_repeat[:, None]
        if _shares_people(strata, exposure, each.column, shared_exposure):
            shared.append(each.column)
    if shared:
        note = (
            f"The groups of {', '.join(map(repr, shared))} share one population, which is counted once. "
            "Their events are added, which is right if no event is in two of them."
        )
        if shared_exposure is None and not all(map(names_events, shared)):
            doubts.append(f"{note} If they are different people, pass shared_exposure=False.")
        else:
            notes.append(note)
    elif shared_exposure and is_counted.all():
        raise DataError(
            "These strata differ in their exposure, so they share none. Leave out shared_exposure=."
        )

    population = find_strata(strata.drop(columns=shared))[1]
    for each in groups:
        if each.column not in shared:
            population = each.within_whole(population, shared)
    return Pooling(is_counted, population, notes, doubts)


class _Groups:
    """The groups of one column of the strata, and the totals among them."""

    def __init__(self, counts: Counts, column: Any) -> None:
        self.column = column
        self._strata = counts.strata
        self._group, labels = pd.factorize(counts.strata[column])
        self._labels = labels.tolist()
        self._others = find_strata(counts.strata.drop(columns=[column]))[1]
        events, exposure = np.zeros((2, len(labels), self._others.max() + 1, counts.grid.n_cells))
        events[self._group, self._others], exposure[self._group, self._others] = counts.totals()
        self._is_exposed = exposure.any(axis=2)
        by_group = (amounts.reshape(len(labels), -1) for amounts in (events, exposure))
        self._totals: Totals = find_totals(column, self._labels, *by_group)

    def is_repeat(self) -> Mask:
        """The strata whose events are in others too: the parts of the whole, or else the subtotals."""
        whole = self._totals.whole
        if whole is None:
            is_repeat = np.isin(self._group, list(self._totals.sums))
            # A country also holds those whose region is not known.
            for place, regions in self._totals.near_sums.items():
                is_repeat |= np.isin(self._group, regions) & self._is_exposed[place, self._others]
            return is_repeat
        return (self._group != whole) & self._is_exposed[whole, self._others]

    def within_whole(self, population: Ints, shared: list[Any]) -> Ints:
        """Join each population to that of the whole: a cause that is listed for men alone adds no people."""
        if self._totals.whole is None:
            return population
        family = find_strata(self._strata.drop(columns=[self.column, *shared]))[1]
        is_whole = (self._group == self._totals.whole) & self._is_exposed[self._group, self._others]
        of_whole = np.full(family.max() + 1, -1)
        of_whole[family[is_whole]] = population[is_whole]
        return np.where(of_whole[family] >= 0, of_whole[family], population)

    def doubts(self) -> list[str]:
        whole, outside, sums, suspects, near_sums = self._totals
        doubts = [
            f"In {self.column!r}, {self._names([total])} is the sum of {self._names(parts)}, so it is not "
            "added to them."
            for total, parts in sums.items()
        ]
        doubts += [
            f"In {self.column!r}, {self._names([place])} is nearly the sum of {self._names(regions)}, so "
            "they are not added to it. If they are different people, pass shared_exposure=False."
            for place, regions in near_sums.items()
        ]
        if whole is not None:
            beyond = f" It does not hold all the events of {self._names(outside)}." if outside else ""
            doubts.append(
                f"In {self.column!r}, {self._names([whole])} looks like the total of the others, so it "
                f"stands for all and they are not added to it.{beyond} For the sum of the others, make the "
                "table without it."
            )
        return doubts + self._added_anyway(suspects)

    def doubts_if_all_are_added(self) -> list[str]:
        whole = self._totals.whole
        return self._added_anyway([*self._totals.sums, *self._totals.near_sums] if whole is None else [whole])

    def _added_anyway(self, groups: list[int]) -> list[str]:
        return [
            f"In {self.column!r}, {self._names([group])} may be a total of other groups, but it is added to "
            "them. If it is, their events count twice: make the table without it, or without them."
            for group in groups
        ]

    def _names(self, groups: list[int]) -> str:
        return listed([repr(self._labels[group]) for group in groups])


def _shares_people(strata: pd.DataFrame, exposure: Floats, column: Any, is_said: bool | None) -> bool:
    if names_sex(column) and not is_said:
        return False
    others = find_strata(strata.drop(columns=[column]))[1]
    n_cells = exposure.shape[1]
    cell = (others[:, None] * n_cells + np.arange(n_cells)).ravel()
    exposure = exposure.ravel()
    by_cell = pd.Series(exposure[exposure > 0]).groupby(cell[exposure > 0])
    is_split = by_cell.size() > 1
    if not is_split.any():
        return False
    largest, smallest = by_cell.max()[is_split], by_cell.min()[is_split]
    tolerance = _RECOVERED if is_said or names_events(column) else 0.0
    if (largest - smallest).sum() <= tolerance * largest.sum():
        return True
    share = repeated_share(cell, exposure)
    if share <= CHANCE_REPEATS or (share < NEARLY_ALL and not names_events(column)):
        return False
    raise DataError(
        f"Some groups of {column!r} have the same exposure and others do not, so they neither share their "
        "people nor divide them. Make the table with by= for the column that tells their populations apart "
        "too, such as sex, or pass shared_exposure=False if all are different people."
    )
