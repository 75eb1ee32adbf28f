"""Columns whose names do not tell their role: what their cells suggest, and how to ask the user."""

from collections.abc import Collection, Mapping
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from apcreg._errors import DataError, listed
from apcreg.io._names import column_list, is_amount_name, is_derived, is_rate_name, option_for
from apcreg.io._source import FROM_FRAME, Sheet
from apcreg.io._values import holds_amounts, holds_values
from apcreg.io.layout._families import OLDEST_LABEL, YEARS
from apcreg.io.rows._numbers import lenient_numbers
from apcreg.io.rows._person_years import crude_rates
from apcreg.lexis._notation import parse_label

_LABELS_SHOWN = 8
_MOST_LABELS = 500
_AGE_STEPS = {1, 4, 5, 10}
_FEWEST_BARE_AGES = 3
# A column is proposed as the population only if it is so many times the events.
_PEOPLE_AN_EVENT = 10


def columns_like(role: str, data: pd.DataFrame, taken: Collection[Any]) -> list[Any]:
    """The columns whose cells could be the labels of this axis."""
    free = [name for name in data if name not in taken and not is_amount_name(name)]
    return [name for name in free if not is_derived(name, data) and _axis_of(data[name]) == role]


def _axis_of(cells: pd.Series) -> str | None:
    parsed = [parse_label(text) for text in cells.unique()[:_MOST_LABELS]]
    labels = [label for label in parsed if label is not None and label.form not in ("missing", "total")]
    edges = np.array([label.low for label in labels if np.isfinite(label.low)])
    if not len(edges) or parsed.count(None) > len(labels) // 5 or (edges % 1).all():
        return None
    if YEARS[0] <= edges.min() and edges.max() <= YEARS[1]:
        return "period" if set(np.diff(np.unique(edges))) <= _AGE_STEPS else None
    if edges.min() < 0 or edges.max() > OLDEST_LABEL:
        return None
    if any(label.form != "edge" for label in labels):
        return "age"
    # Rows and codes are numbered from 1.
    is_regular = len(edges) >= _FEWEST_BARE_AGES and set(np.diff(np.unique(edges))) <= _AGE_STEPS
    is_index = len(edges) == len(cells) and edges.min() == 0 and np.ptp(edges) < len(edges) < 50
    return "age" if is_regular and edges.min() != 1 and not is_index else None


def what_was_seen(sheet: Sheet) -> str:
    data = sheet.data
    first = ", ".join(repr(text[:30]) for text in data.iloc[0, :_LABELS_SHOWN])
    more = ", ..." if data.shape[1] > _LABELS_SHOWN else ""
    header = f"The header is line {sheet.header_line}." if sheet.header_line else ""
    columns = f"The columns are {column_list(data)}, and the first row is {first}{more}."
    return " ".join(filter(None, [header, *sheet.notes, columns]))


def refuse_axes(sheet: Sheet, axes: Mapping[str, Any], taken: Collection[Any]) -> NoReturn:
    prefix, data = sheet.option_prefix, sheet.data
    lacking = [role for role in ("age", "period") if role not in axes][: 2 - len(axes)]
    advice = []
    for role in lacking:
        found = columns_like(role, data, [*taken, *axes.values()])
        meaning = "ages" if role == "age" else "calendar years"
        if len(found) == 1:
            labels = listed(list(data[found[0]].unique()))
            advice.append(
                f"If {found[0]!r} ({labels}) holds the {meaning}, pass {prefix}{role}={found[0]!r}."
            )
        elif found:
            advice.append(f"Name the one of {found} that holds the {meaning} with {prefix}{role}=.")
        else:
            advice.append(f"No column looks like {meaning}: add one, or name it with {prefix}{role}=.")
    if "period" in lacking:
        advice.append(f"Years of birth are named with {prefix}cohort=.")
    if not prefix:
        advice.append(
            "If each row is a person, call read_records() with origin=, exit= and event=, and two axes as "
            "widths in years."
        )
    only = f"only the {next(iter(axes))} was found" if axes else "none was found"
    raise DataError(
        f"A table needs two of age, period and cohort, but {only}. {what_was_seen(sheet)} "
        f"{' '.join(advice)} {FROM_FRAME}"
    )


def refuse_amount(
    sheet: Sheet, role: str, taken: Collection[Any], events: Any, *, is_paired: bool
) -> NoReturn:
    """``events`` is their column, if that is settled."""
    data = sheet.data
    free = [name for name in data if name not in taken and not is_derived(name, data)]
    sums = {
        name: _size(data[name]) for name in free if holds_amounts(data[name]) and holds_values(data[name])
    }
    if events is not None:
        sums = {name: size for name, size in sums.items() if size > _PEOPLE_AN_EVENT * _size(data[events])}
    elif role == "events" and not is_paired and len(sums) == 2:
        small, large = sorted(sums, key=lambda name: sums[name])
        if sums[large] > _PEOPLE_AN_EVENT * sums[small]:
            del sums[large]
    option = option_for(role, sheet.option_prefix)
    meaning = "counts" if role == "events" else "person-years"
    if role == "exposure" and is_paired and not sheet.option_prefix:
        advice = ["Give it a usual name, such as population."]
    elif len(sums) == 1:
        advice = [f"If {next(iter(sums))!r} holds the {meaning}, pass {option}={next(iter(sums))!r}."]
    elif sums:
        advice = [
            f"If one of {list(sums)[:_LABELS_SHOWN]} holds all the {meaning}, name it with {option}=. If "
            "each holds a part, add a column with their sum."
        ]
    else:
        advice = [] if events is not None else [f"Name the column of {meaning} with {option}=."]
    if events is not None:
        advice.append("If a second file holds the population, give its path as exposure=.")
        if len(rates := crude_rates(data)) == 1:
            advice.append(
                f"To derive it from {rates[0]!r}, give its unit: rate_per=100000 if it is per 100,000."
            )
        elif any(map(is_rate_name, data)):
            advice.append("To derive it from a crude rate, give rate= and rate_per=.")
    raise DataError(f"No column is recognized as the {role}. {what_was_seen(sheet)} {' '.join(advice)}")


def _size(cells: pd.Series) -> float:
    return float(np.nansum(np.fmax(*(lenient_numbers(cells.head(5_000), mark) for mark in ".,"))))
