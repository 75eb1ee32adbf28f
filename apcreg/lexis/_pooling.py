"""Adding up groups, which either divide the people (sexes, regions) or share them (causes, months)."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from apcreg._errors import DataError, DataWarning, check_choice, warn
from apcreg._typing import Floats, Ints
from apcreg.lexis._counts import Counts, find_strata
from apcreg.lexis._words import is_total, names_events, names_sex

# Small populations are equal by chance now and then; a split by cause repeats nearly all of them.
CHANCE_REPEATS = 0.2
NEARLY_ALL = 0.9
# Rows of single people often have equal exposures, but none longer than this many years in one cell.
_ONE_PERSON = 20
_ENOUGH_ROWS = 500_000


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
    """The sum over all strata, in which a population that several of them share counts once."""
    check_choice("shared_exposure", shared_exposure, (None, True, False))
    if counts.people is not None or len(counts.strata) == 1:
        return summed(counts)
    for column in list(counts.strata.columns):
        _doubt_total(counts, column)
    if shared_exposure is False:
        return summed(counts)
    shared = [name for name in counts.strata.columns if _shares_people(counts, name, shared_exposure)]
    if not shared:
        if shared_exposure:
            raise DataError(
                "These strata differ in their exposure, so they share none. Leave out shared_exposure=."
            )
        return summed(counts)
    strata, target = find_strata(counts.strata.drop(columns=shared))
    once = np.zeros((len(strata), counts.grid.n_cells))
    np.maximum.at(once, target, counts.exposure.sum(axis=0))
    joined = replace(counts.restratified(strata, target), exposure=once[None])
    note = f"The groups of {', '.join(map(repr, shared))} share one population, which pool() counted once."
    if shared_exposure is None and not all(map(names_events, shared)):
        warn(f"{note} If they are different people, pass shared_exposure=False.", DataWarning)
    return summed(joined).noting(note)


def _shares_people(counts: Counts, column: Any, is_said: bool | None) -> bool:
    if names_sex(column) and not is_said:
        return False
    others = find_strata(counts.strata.drop(columns=[column]))[1]
    n_cells = counts.grid.n_cells
    cell = (others[:, None] * n_cells + np.arange(n_cells)).ravel()
    exposure = counts.exposure.sum(axis=0).ravel()
    share = repeated_share(cell, exposure)
    if share <= CHANCE_REPEATS:
        return False
    distinct = pd.Series(exposure[exposure > 0]).groupby(cell[exposure > 0]).nunique()
    if distinct.max() == 1:
        return True
    if share < NEARLY_ALL and not names_events(column):
        return False
    raise DataError(
        f"Some groups of {column!r} have the same exposure and others do not, so they neither share their "
        "people nor divide them. Add the tables of split() that belong together, or pass "
        "shared_exposure=False if all are different people."
    )


def _doubt_total(counts: Counts, column: Any) -> None:
    levels = counts.strata[column].unique()
    events = pd.Series(counts.events.sum(axis=(0, 2))).groupby(counts.strata[column].to_numpy()).sum()
    largest = events.idxmax()
    if len(levels) > 1 and is_total(str(largest)) and 2 * events[largest] >= events.sum() * NEARLY_ALL:
        warn(
            f"The stratum {largest!r} of {column!r} looks like the total of the others; pool() adds it to "
            "them. If it is, take it from split() instead.",
            DataWarning,
        )
