"""A group's course in words and as a chart, as several sections show it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from apcreg._typing import Floats
from apcreg.forecasting.future._history import ages_label, years_label
from apcreg.lexis._grid import close_breaks
from apcreg.reporting._analysis import Analysis
from apcreg.reporting._groups import Group
from apcreg.reporting._sentences import headed, names_of
from apcreg.reporting._study import Study
from apcreg.reporting._words import capital, interval_name, limits, middles, percent, series
from apcreg.reporting.charts._lines import LineChart, Trace, line_chart

_MOST_SPANS = 4
_YEARS_OF_A_SPAN = 5
_MOST_DOTS = 25
_EVENTS_OF_A_POINT = 50
_AGES_OF_A_BAND = 5
# A jump is a move of the log rate that dwarfs both chance and every other move.
_LEAST_JUMP, _TIMES_THE_USUAL, _LEAST_PERIODS_FOR_A_JUMP = 0.15, 5, 5
# The observed rate of a period with fewer events is too much chance to compare another with.
LEAST_EVENTS_OF_A_RATE = 100
_STYLES = {"points": "observed", "line": "fitted", "dashed": "forecast, with 95% limits"}


def course_chart(
    study: Study,
    groups: Sequence[Group],
    *,
    has_future: bool = False,
    since: float | None = None,
    is_titled: bool = True,
) -> LineChart | None:
    """Observed and fitted rates of groups that are comparable, and their forecast if it is asked for."""
    yardstick, edges = study.yardstick, study.table.breaks.get("period")
    groups = [group for group in groups if study.analyses[group].last is not None]
    if not groups or edges is None or len(edges) < 3:
        return None
    shared, names = names_of(groups)
    curves = []
    for colour, (group, name) in enumerate(zip(groups, names, strict=True)):
        frames = study.analyses[group].frames
        for style, kind in {"points": "observed", "line": "fitted", "dashed": "ahead"}.items():
            if kind in frames and (has_future or kind != "ahead"):
                frame = frames[kind] if since is None else frames[kind][frames[kind]["period"] >= since]
                values = yardstick.scale * frame[["rate", "rate_ci_lower", "rate_ci_upper"]].to_numpy().T
                has_limits = kind == "ahead" or "fitted" not in frames
                time = middles(study.all_periods, frame["period"])
                curves.append(
                    Trace(style, time, *values[: 3 if has_limits else 1])._replace(colour=colour, label=name)
                )
    name = f"the {yardstick.name} and its forecast" if has_future else yardstick.name
    title = headed(shared, name) if is_titled else ""
    return line_chart(title, curves, capital(yardstick.axis), base=0, styles=_STYLES)


def period_name(study: Study, start: float) -> str:
    return interval_name(study.all_periods, start)


def recent_years(study: Study, group: Group) -> str:
    """Those of its average change."""
    recent = study.analyses[group].recent
    return years_label(recent["period_start"], recent["period_end"])


def step_doubts(study: Study, group: Group) -> list[str]:
    """A new coding must not pass for a rise or a fall."""
    own = study.analyses[group]
    if own.change is None:
        return []
    if own.change_without_steps is None:
        return [] if own.recent_steps else _doubt_a_jump(study, own)
    years = series([f"{year:g}" for year in own.recent_steps])
    return [
        f"The average change includes a sudden step in {years}, which may lie in the data and not in the "
        f"risk. Without it, the change is about {percent(own.change_without_steps)} a year."
    ]


def _doubt_a_jump(study: Study, own: Analysis) -> list[str]:
    """In a short table, the trend may bend to a large step and leave no change to be found."""
    rates = own.frames["observed"].query("rate > 0")
    rates = rates[rates["period"] >= own.recent["period_start"]]
    if len(rates) < _LEAST_PERIODS_FOR_A_JUMP or own.data_doubts or own.ends_in_a_shock:
        return []
    moves, errors = np.diff(np.log(rates["rate"])), (rates["se"] / rates["rate"]).to_numpy()
    sizes = np.abs(moves - np.median(moves))
    next_largest, place = np.argsort(sizes)[-2:]
    usual = max(sizes[next_largest], np.hypot(errors[place], errors[place + 1]))
    if sizes[place] < max(_LEAST_JUMP, _TIMES_THE_USUAL * usual):
        return []
    year = period_name(study, rates["period"].iloc[place + 1])
    return [
        f"The average change includes a jump of {np.expm1(moves[place]):+.0%} in {year}, which may lie in "
        "the data and not in the risk."
    ]


def rate_limits(study: Study, row: Any) -> str:
    return limits(row["rate_ci_lower"], row["rate_ci_upper"], study.yardstick.write)


def cell_values(frame: pd.DataFrame, column: str) -> Floats:
    """For a map, which leaves cells without people blank."""
    return frame[column].where(frame["exposure"] > 0).to_numpy(dtype=float)


def age_chart(study: Study, groups: Sequence[Group]) -> LineChart:
    """Observed rates by age: of one group in a few spans of time, or of several in the last span."""
    grid = study.grid
    ages, edges = close_breaks(grid.breaks["age"]), grid.breaks[grid.axes[1]]
    n_times = len(edges) - 1
    width = max(min(n_times // _MOST_SPANS, round(_YEARS_OF_A_SPAN / (edges[1] - edges[0]))), 1)
    starts = np.unique(np.linspace(0, n_times - width, _MOST_SPANS).round().astype(int))[::-1]
    shared, names = names_of(groups)

    def span(start: int) -> str:
        return ages_label(edges[start], edges[start + width])

    if len(groups) > 1:
        lines = [(group, starts[0], name) for group, name in zip(groups, names, strict=True)]
    else:
        lines = [(groups[0], start, span(start)) for start in starts]
    # With few events, single ages would show only chance.
    a_point = groups[0].table.events.sum() * width / grid.n_cells
    is_sparse = a_point < _EVENTS_OF_A_POINT and len(ages) > _MOST_DOTS
    band = np.arange(len(ages) - 1) // (_AGES_OF_A_BAND if is_sparse else 1)
    middle = np.bincount(band, (ages[:-1] + ages[1:]) / 2) / np.bincount(band)
    curves = []
    for colour, (group, start, label) in enumerate(lines):
        is_within = np.isin(grid.index[grid.axes[1]], range(start, start + width))
        events, exposure = (
            np.bincount(band[grid.index["age"]], x * is_within)
            for x in (group.table.events, group.table.exposure)
        )
        rates = study.yardstick.per * events / np.where(events > 0, exposure, np.nan)
        curves += [
            Trace(style, middle, rates, colour=colour, label=label)
            for style in ("line", "points")[: 1 + (len(rates) < _MOST_DOTS)]
        ]
    by = "age" if study.counts_from_birth else f"time since {grid.origin}"
    when = "" if grid.axes[1] == "period" else f" and year of {grid.origin}"
    when = f", {span(starts[0])}" if len(groups) > 1 else when
    title = headed(shared, f"the observed {study.subject.rate} by {by}{when}")
    return line_chart(
        title, curves, f"{capital(study.yardstick.cell_unit)}, on a log scale", grid.label("age"), is_log=True
    )
