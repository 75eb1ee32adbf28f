"""Person-years from counts of people: on one day, as a period's mean, or as they enter a triangle."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from apcreg._errors import DataError, DataWarning, warn
from apcreg._typing import Floats, Ints
from apcreg.io._names import find_column
from apcreg.io._source import Request, Source
from apcreg.io.rows._groups import dimensions, group_numbers
from apcreg.io.rows._numbers import lenient_numbers
from apcreg.io.rows._open_ages import with_one_open_group
from apcreg.lexis._breaks import with_upper_edges
from apcreg.lexis._labels import Intervals, read_intervals
from apcreg.lexis._words import plain_name

JANUARY, DECEMBER, MEAN = STOCKS = ("1 January", "31 December", "mean")
# The column in which a count made before a change of borders has "-", and one made after it "+".
BORDER = "change of borders"
_DAYS = {JANUARY: r"\b1(?:st|\.)? jan|january 1\b", DECEMBER: r"\b31(?:st|\.)? de[cz]|31\.12\."}
_OF_ONE_YEAR = re.compile(
    r"\b(?:mean|average|avg|annual|yearly|per year|mid ?(?:year|period|point)?|census|head ?counts?"
    r"|moyenne|media|mittlere)\b|durchschnitt|medelfolk|middelfolk|keskiväki"
)
_SUMMED = re.compile(r"person ?(?:years?|time)|\bp ?y(?:rs?|ears?)?\b|exposure|\bsum(?:med)?\b")
# With fewer deaths in a triangle, person-years may fall by that number by chance.
_TELLING_DEATHS = 10


def kind_of_count(source: Source, request: Request) -> str | None:
    """One of ``STOCKS``, if the population is to be turned into person-years."""
    if "exposure" not in source.columns or request.stocks is False:
        return None
    return request.stocks if isinstance(request.stocks, str) else source.sheet.stocks


def as_person_years(source: Source, request: Request, events: Source | None) -> Source:
    """``events`` is the source that the population is for, which may be itself. A forecast has none."""
    kind = kind_of_count(source, request)
    if kind is None:
        if events is source and request.stocks is None and request.exposure_unit is None:
            source = _with_entrants_as_person_years(source)
        return _taken_as_it_is(source, request, events)
    if "period" not in source.axes or len(source.axes) > 2:
        raise DataError(
            f"Head counts (stocks={kind!r}) become person-years only by age and period. Read the events so, "
            "with age= and period=, or give a file of person-years and pass stocks=False."
        )
    own = _periods(source, request)
    theirs = own if events is None or "period" not in events.axes else _periods(events, request)
    if _longest(own) > 1 and _unit_counts_years(request):
        warn(
            f"stocks={kind!r} already allows for the length of a period. If exposure_unit="
            f"{request.exposure_unit:g} is meant for that too, leave it out.",
            DataWarning,
        )
    if _skips_years(source, request) and not _skips_years(events or source, request):
        if kind == MEAN:
            source = _in_periods_of(source, theirs, request)
        else:
            source = _with_years_between(with_one_open_group(source), theirs, request)
    elif _skips_years(source, request) and kind != MEAN and request.stocks:
        warn(
            f"Column {theirs.labels.name!r} has a year every {_longest(theirs):g}, and each was taken as one "
            "year. If the events are those of all the years between, the rates are that many times too high: "
            "write their periods as in 2000-2004.",
            DataWarning,
        )
    if kind != MEAN:
        return _as_mean_of_both_ends(source, kind, request)
    period = with_upper_edges({"period": source.intervals(request.century)["period"]})["period"]
    source = source.with_amount("exposure", source.amounts["exposure"] * _lengths(period))
    return source.noting("Person-years are the mean population times the length of its period.")


def _periods(source: Source, request: Request) -> Intervals:
    """Each label once. A bare year lasts until the next, unless the series is a yearly one."""
    return with_upper_edges({"period": source.distinct_intervals(request.century)["period"]})["period"]


def _lengths(period: Intervals) -> Floats:
    return np.nan_to_num(period.high - period.low, nan=1.0)


def _longest(period: Intervals) -> float:
    return float(_lengths(period).max())


def _skips_years(source: Source, request: Request) -> bool:
    """Whether the periods are bare years, such as 2000 and 2005, which may stand for one year or for five."""
    if "period" not in source.axes:
        return False
    is_bare = np.isnan(source.distinct_intervals(request.century)["period"].high).all()
    return bool(is_bare) and _longest(_periods(source, request)) > 1


def _unit_counts_years(request: Request) -> bool:
    """Whether the unit, such as 5 or 5000, already makes person-years of a head count."""
    return bool(np.log10(request.exposure_unit or 1) % 1 != 0)


def _taken_as_it_is(source: Source, request: Request, events: Source | None) -> Source:
    """Say so where the population may be a head count, and warn if it then stands for several years."""
    if "period" not in source.axes:
        return source
    name = source.columns["exposure"]
    text = f"{source.sheet.title} {name} {source.data[source.axes['period']].iloc[0]}".lower()
    day = next((day for day, pattern in _DAYS.items() if re.search(pattern, text)), None)
    is_settled = request.stocks is False or _unit_counts_years(request)
    if events is not None and not is_settled and (years := _longest(_periods(source, request))) > 1:
        words = plain_name(name if events is source else f"{source.sheet.title} {name}")
        is_named = day is not None or _OF_ONE_YEAR.search(words) is not None
        is_dated = _skips_years(source, request) and not _skips_years(events, request)
        if is_dated and "period" in events.axes:
            # If their shortest periods differ, the join refuses them.
            is_dated = len({_lengths(_periods(each, request)).min() for each in (source, events)}) == 1
        are_yearly_events = _OF_ONE_YEAR.search(plain_name(events.columns["events"])) is not None
        # A matrix has no name for its amount, so there "exposure" is the reader's own word.
        said = name if events is source or name != "exposure" else ""
        is_summed = _SUMMED.search(plain_name(f"{source.sheet.name} {source.sheet.title} {said}"))
        if (is_named or is_dated) and not is_summed and not are_yearly_events:
            warn(
                f"The population of {source.sheet.name!r} looks like that of one day or year, but was taken "
                f"as the person-years of {years:g} years. If the events are those of all {years:g}, the "
                f"rates are {years:g} times too high. Pass stocks={day or JANUARY!r} for counts on that day, "
                "stocks='mean' for each period's mean population, or stocks=False for person-years.",
                DataWarning,
            )
        elif not is_summed and not source.sheet.is_matrix:
            return source.noting(
                f"{name!r} was taken as the person-years of whole periods. If it is their mean population, "
                "pass stocks='mean'."
            )
    elif day is not None or source.sheet.agency == "eurostat":
        return source.noting(
            f"The population {'is' if day else 'may be'} a count at {day or JANUARY}, and stands for that "
            f"year's person-years. For the mean of each year's start and end, pass stocks={day or JANUARY!r}."
        )
    return source


def _in_periods_of(source: Source, periods: Intervals, request: Request) -> Source:
    """Each year stands for the period of the events in which it lies."""
    years = source.intervals(request.century)["period"]
    labels = years.labels.copy()
    is_inside = np.zeros(len(labels), dtype=bool)
    for low, high in zip(periods.low, periods.high, strict=True):
        rows = (years.low >= low) & (years.low < high)
        labels[rows] = f"[{low:g},{high:g})"
        is_inside |= rows
    return (
        source.holding(source.data.assign(**{labels.name: labels})).only(is_inside)
        if is_inside.any()
        else source
    )


def _with_years_between(source: Source, periods: Intervals, request: Request) -> Source:
    """A count for every year, on the straight line between those that the file has."""
    source = source.only(~np.isnan(source.intervals(request.century)["period"].low))
    year, people = source.intervals(request.century)["period"].low, source.amounts["exposure"]
    known = np.unique(year)
    # A period that holds the first or the last count has that count for the rest of its years.
    first = periods.low[(periods.low <= known[0]) & (periods.high > known[0])].min(initial=known[0])
    end = periods.high[(periods.low <= known[-1]) & (periods.high > known[-1])].max(initial=known[-1] + 1)
    if first < known[0] or end > known[-1] + 1:
        warn(
            f"{source.sheet.name!r} has counts from {known[0]:g} to {known[-1]:g}, but the periods reach "
            "beyond them, and there the population was held constant. If you can, add a count at each end.",
            DataWarning,
        )
    position = np.searchsorted(known, year)
    following = np.append(known[1:], end)[position]
    begins = np.where(position == 0, first, year)
    line = _lines(source, source.axes["period"])
    later = np.where(position == len(known) - 1, people, _looked_up(people, line, year, following))
    rows = np.repeat(np.arange(len(year)), np.ceil(following - begins).astype(np.intp))
    years = begins[rows] + pd.Series(rows).groupby(rows).cumcount().to_numpy()
    share = (years - year[rows]) / (following - year)[rows]
    counts = people[rows] + np.where(share > 0, share * (later - people)[rows], 0)
    source = source.only(rows).with_amount("exposure", counts)
    labels = pd.Series([f"{value:g}" for value in years], source.data.index, dtype=object).to_numpy()
    source = source.holding(source.data.assign(**{source.axes["period"]: labels}).astype(object))
    return source.noting("The population was taken to change evenly between the years of its counts.")


def _as_mean_of_both_ends(source: Source, day: str, request: Request) -> Source:
    """Person-years are a period's length times the mean of the counts at its two ends, age by age."""
    intervals = source.intervals(request.century)
    period, data, people = intervals["period"], source.data, source.amounts["exposure"]
    start, end = period.low, period.low + _lengths(period)
    counted, other_end = (start, end) if day == JANUARY else (end, start)
    border = data[BORDER].to_numpy() if BORDER in data else np.full(len(data), "")
    line = _lines(source, period.labels.name)
    neighbour = _looked_up(people, line, np.where(border == "+", np.inf, counted), other_end)
    if "age" in intervals:
        neighbour = _across_open_groups(source, intervals["age"], counted, other_end, neighbour)
    mean = np.where(np.isnan(neighbour), people, (people + neighbour) / 2)
    source = source.with_amount("exposure", mean * (end - start)).only(border != "-")
    times = ", times the period's length" if _longest(period) > 1 else ""
    note = (
        f"Person-years are the mean of two counts at {day}, or the one count where there is no other{times}."
    )
    return source.holding(source.data.drop(columns=BORDER, errors="ignore")).noting(note)


def _across_open_groups(
    source: Source, age: Intervals, counted: Floats, other_end: Floats, neighbour: Floats
) -> Floats:
    """Where two counts differ in their open group, the ages of the wider one change in proportion."""
    people = source.amounts["exposure"]
    opens = pd.Series(np.where(np.isinf(age.high) & ~np.isnan(people), age.low, np.nan))
    if opens.nunique() < 2:
        return neighbour
    line = _lines(source, source.axes["period"], source.axes["age"])
    own = opens.groupby([line, counted], dropna=False).transform("min").to_numpy()
    theirs = _looked_up(own, line, counted, other_end)
    start = np.where(own == theirs, np.nan, np.minimum(own, theirs))
    for low in np.unique(start[~np.isnan(start)]):
        older = pd.Series(np.where(age.low >= low, people, 0))
        sums = older.groupby([line, counted], dropna=False).transform("sum").to_numpy()
        growth = _looked_up(sums, line, counted, other_end) / np.where(sums > 0, sums, np.nan)
        neighbour = np.where((start == low) & (age.low >= low), people * growth, neighbour)
    return neighbour


def _with_entrants_as_person_years(source: Source) -> Source:
    """The Lexis files of the Human Mortality Database count those who enter each triangle.

    The sign of it is that a cohort enters the next triangle with exactly its deaths fewer. With even
    birthdays and deaths, N entrants and D deaths live N/2 - D/6 years in a lower triangle of width 1, and
    N/2 - D/3 in an upper one (Methods Protocol, version 6, appendix E).
    """
    data, name = source.data, source.columns["exposure"]
    names = {"age": "age", "period": "year", "cohort": "cohort"}
    axes = {role: source.axes.get(role) or find_column(data, usual) for role, usual in names.items()}
    is_layout = find_column(data, "triangle") is not None
    if None in axes.values() or _SUMMED.search(plain_name(name)) or not (is_layout or len(source.axes) == 3):
        return source
    age = read_intervals(data[axes["age"]], "age").low
    year, cohort = (lenient_numbers(data[axes[role]], ".") for role in ("period", "cohort"))
    people, deaths = source.amounts["exposure"], source.amounts["events"]
    width = np.nanmax(year - age - cohort, initial=0)
    line = _lines(replace(source, axes=axes), axes["age"], axes["period"])
    loss = people - _looked_up(people, line, age + year, age + year + width)
    is_telling = (deaths >= _TELLING_DEATHS) & ~np.isnan(loss)
    n_exact = (np.abs(loss - deaths)[is_telling] <= 0.01 * deaths[is_telling]).sum()
    # Migration blurs it, but not among the old.
    if n_exact >= max(2, (0.1 if is_layout else 0.5) * is_telling.sum()):
        lost = np.where(year - age - cohort > 0, deaths / 3, deaths / 6)
        return source.with_amount("exposure", width * (people / 2 - lost)).noting(
            f"{name!r} counts those who enter each triangle, and was turned into person-years."
        )
    if is_layout:
        warn(
            f"Column {name!r} was taken as person-years. If it counts those who enter each triangle, as in "
            "the Human Mortality Database's Lexis files, the rates are half of the true ones: give its "
            "Deaths and Exposures files instead. If it holds person-years, pass stocks=False.",
            DataWarning,
        )
    return source


def _lines(source: Source, *along: str) -> Ints:
    """One number for the rows that differ only in these columns."""
    names = (*source.axes.values(), *dimensions(source))
    return group_numbers(source.data, [name for name in names if name not in (*along, BORDER)])


def _looked_up(values: Floats, line: Ints, time: Floats, wanted: Floats) -> Floats:
    """For each row, the value that its line has at another time, or NaN."""
    known = pd.Series(values, pd.MultiIndex.from_arrays([line, time]))
    return known[~known.index.duplicated()].reindex(pd.MultiIndex.from_arrays([line, wanted])).to_numpy()
