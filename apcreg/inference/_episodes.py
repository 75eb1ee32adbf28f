"""From a formula and episodes to model data.

Episodes of one cell with the same covariates become one row, sorted by those. So a model holds no person's
identifier, date or place in the file.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from apcreg._errors import DataError, DataWarning, plural, warn
from apcreg._typing import Floats, Ints, Mask
from apcreg.inference._data import ModelData
from apcreg.inference._design import Design, parse_formula, right_hand_names
from apcreg.inference._patients import Patients
from apcreg.inference._variables import missing_terms, unfilled_columns
from apcreg.lexis._columns import get_column
from apcreg.lexis._counts import find_strata, sum_rows
from apcreg.lexis._dropped import Dropped, leave_out, warn_dropped
from apcreg.lexis._episodes import AGE_AT_ORIGIN, Episodes
from apcreg.lexis._grid import AXES
from apcreg.lexis._table import LexisTable
from apcreg.solver._excess import Amounts, ExcessHazard
from apcreg.solver._folds import Sample
from apcreg.solver._graph import sum_by


def read_episodes(
    formula: str, episodes: Episodes, environment: Mapping[str, Any], by: list[Any], missing: str
) -> tuple[LexisTable, dict[Any, ModelData]]:
    """The whole table, and the model data of each stratum."""
    names = _variable_names(formula, episodes, environment)
    for name in by:
        if name not in episodes._own_names:
            get_column(episodes._frame, name, "by")
    variables = episodes._variables([*names, *by])
    events, exposure = episodes._events * 1.0, episodes._end - episodes._start
    complete, dropped = _complete(formula, variables, names, by, environment, events, exposure)
    if dropped and missing == "raise":
        raise DataError(
            f"There is a {dropped[0].reason} in {plural(dropped[0].rows, 'episode')}. Fill it in, or pass "
            "missing='drop'."
        )
    if not complete.any():
        raise DataError(f"No episode is left, for a {dropped[0].reason}. Fill it in, or leave it out.")
    warn_dropped(dropped)

    keys = variables.loc[complete, by]
    cell = episodes._cell[complete]
    left_out = [*episodes._dropped, *dropped]
    counts = sum_rows(episodes._grid, cell, events[complete], exposure[complete], keys, left_out)
    stratum = find_strata(keys)[1]
    members = [np.flatnonzero(complete)[stratum == number] for number in range(len(counts.strata))]
    people = np.array([len(np.unique(episodes._person[own])) for own in members], dtype=float)
    table = LexisTable(replace(counts, people=people))

    background = None if episodes._people.background is None else episodes._background()
    parts = {}
    for own, (key, part) in zip(members, (table.split() if by else {(): table}).items(), strict=True):
        frame = variables.iloc[own][names]
        row, example = _alike(frame, episodes._cell[own])
        sample = Sample(
            sum_by(row, events[own], len(example))[None], sum_by(row, exposure[own], len(example))[None]
        )
        if background is not None:
            expected, at_end = (values[own] for values in background)
            died = events[own] > 0
            deaths = Amounts(row[died], np.ones(died.sum()), at_end[died])
            time = Amounts(row, exposure[own], expected / exposure[own])
            sample = Sample.of_excess(ExcessHazard.of(len(example), deaths, time))
        parts[key] = ModelData(
            part,
            episodes._cell[own[example]],
            sample,
            pd.RangeIndex(len(example)),
            Design.build(formula, frame.iloc[example], environment),
            columns=dict(episodes._axes),
            patients=_patients(episodes, own, frame),
        )
    return table, parts


def _variable_names(formula: str, episodes: Episodes, environment: Mapping[str, Any]) -> list[Any]:
    if parse_formula(formula)[0] != "events":
        raise DataError(f"Episodes call their counts 'events': write 'events ~ ...', not {formula!r}.")
    frame, own = episodes._frame, episodes._own_names
    names = []
    for name in right_hand_names(formula):
        if (
            name in own
            and name in frame
            and name not in (*episodes._dates, *episodes._outcomes, AGE_AT_ORIGIN)
        ):
            _doubt_replaced(name, episodes)
        if name in own:
            names.append(name)
        elif name in frame:
            _check_covariate(name, episodes)
            names.append(name)
        elif name in (*AXES, AGE_AT_ORIGIN):
            remedy = f"They have {', '.join(own)} and the records' columns."
            if name == AGE_AT_ORIGIN:
                remedy = "Give Records birth= or age_at_origin=."
            raise DataError(f"These episodes have no {name!r}. {remedy}")
        elif np.shape(environment.get(name, 0))[:1] in ((len(frame),), (len(episodes),)):
            raise DataError(f"The formula's {name!r} has a value a row. Make it a column of the records.")
    return names


def _doubt_replaced(name: str, episodes: Episodes) -> None:
    people = episodes._people
    values = pd.to_numeric(episodes._frame[name].iloc[people.row], errors="coerce")
    if name != "year" or not np.array_equal(np.floor(values), np.floor(people.origin)):
        warn(
            f"In the formula, {name!r} is the episodes' own, and not the records' column. To use that, "
            "rename it.",
            DataWarning,
        )


def _check_covariate(name: Any, episodes: Episodes) -> None:
    values = get_column(episodes._frame, name, "a covariate")
    if name in episodes._outcomes:
        raise DataError(f"Column {name!r} is the outcome, so it cannot be a covariate. Use `time` instead.")
    is_year = values.dtype.kind in "iuf" and not (values % 1).any()
    if name in episodes._dates and not is_year:
        raise DataError(
            f"Column {name!r} holds people's dates, which a fit does not keep. Use `year` or `age_at_origin`."
        )


def _complete(
    formula: str,
    variables: pd.DataFrame,
    names: Sequence[Any],
    by: Sequence[Any],
    environment: Mapping[str, Any],
    events: Floats,
    exposure: Floats,
) -> tuple[Mask, list[Dropped]]:
    complete = np.ones(len(variables), dtype=bool)
    dropped: list[Dropped] = []
    for name in [*unfilled_columns(formula, variables, names, environment), *by]:
        is_missing = variables[name].isna().to_numpy() & complete
        dropped += leave_out(f"missing value in {name!r}", is_missing, events, exposure)
        complete &= ~is_missing
    rows = np.flatnonzero(complete)
    for code, lacks in missing_terms(formula, variables[complete], environment):
        is_missing = np.isin(np.arange(len(complete)), rows[lacks]) & complete
        dropped += leave_out(f"missing {code}", is_missing, events, exposure)
        complete &= ~is_missing
    return complete, dropped


def _alike(frame: pd.DataFrame, first_key: Ints) -> tuple[Ints, Ints]:
    """The number of each row's kind, in the order of their values, and a row of each kind."""
    keys = frame.set_axis(range(frame.shape[1]), axis=1).reset_index(drop=True)
    keys.insert(0, "first", first_key)
    kind = keys.groupby(list(keys.columns), observed=True, dropna=False).ngroup().to_numpy()
    return kind, np.unique(kind, return_index=True)[1]


def _patients(episodes: Episodes, own: Ints, variables: pd.DataFrame) -> Patients:
    """Survival is all but linear over one year of age, so each year's mean stands for it."""
    person, first = np.unique(episodes._person[own], return_index=True)
    people = episodes._people.take(person)
    moving = [name for axis, name in episodes._axes.items() if axis != "cohort"]
    frame = variables.iloc[first].drop(columns=moving, errors="ignore").reset_index(drop=True)
    frame["year"] = episodes._variables(["year"])["year"].to_numpy()[own[first]]
    if people.age is not None:
        frame[AGE_AT_ORIGIN] = np.floor(people.age)
    life_table = np.zeros(len(people), np.intp) if people.background is None else people.background.stratum
    kind, example = _alike(frame, life_table)
    count = np.bincount(kind).astype(float)
    frame = frame.iloc[example].reset_index(drop=True)
    if people.age is not None:
        frame[AGE_AT_ORIGIN] = np.bincount(kind, people.age) / count
    rates = None if people.background is None else people.background.rates
    last_seen = float(np.ceil((people.origin + people.end).max() - 1 / 365))
    years = np.floor([people.origin.min(), people.origin.max()]).tolist()
    return Patients(
        frame, count, life_table[example], rates, episodes._cause, people.causes, last_seen, *years
    )
