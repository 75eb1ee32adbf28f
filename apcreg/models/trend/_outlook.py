"""What a trend's forecast assumes, and when the end of the table is reason to doubt it."""

from __future__ import annotations

import numpy as np

from apcreg._typing import Floats
from apcreg.forecasting.future._history import years_label
from apcreg.models.trend._changes import Event
from apcreg.models.trend._ending import Ending
from apcreg.models.trend._findings import describe
from apcreg.models.trend._known import Shock, Step
from apcreg.models.trend._notes import advice_to_keep, pandemic_notes
from apcreg.models.trend._paths import TrendPaths

# A forecast is moved far by this much, on the log scale: about half a year of life expectancy at 65.
_FAR = 0.05
# The last period is odd at so many standard errors from its forecast by the periods before the late ones.
_ODD = 2.0
# Incomplete counts are common, so less will do for a shortfall in that period alone that moves the forecast
# twice as far. `benchmarks/endings.py` has the rates of missed cuts and of false alarms that these give.
_SHORT = 1.4
# A blend that keeps less than this of a move, or gives the line more, is worth a sentence.
_NOTABLE = 0.5


def assumptions_made(paths: TrendPaths) -> list[str]:
    fit, last_change = paths.fit, paths.assumptions.last_change
    notes = [
        "Recent slopes go on but fade, and each cohort keeps its effect. The limits allow for the usual "
        "wandering of the trend, but not for a new shock or step.",
        *_blended(paths),
        *pandemic_notes(fit, paths.events),
    ]

    def listed(events: list[Event]) -> str:
        return "; ".join(describe(fit, event) for event in events)

    if steps := [event for event in paths.events if event.kind == "step"]:
        notes.append(f"Taken to persist: {listed(steps)}.")
    if last_change == "either" and (young := [own for own in paths.open_changes if own.kind == "step"]):
        notes.append(f"The limits also allow for the end of so recent a step: {listed(young)}.")
    if paths.recent_shocks:
        recent = listed(paths.recent_shocks)
        notes.append(f"Taken to be over, though the table's last years may hold some of it: {recent}.")
    if over := [
        own for own in paths.events if own.is_last and own.evidence == "known" and own not in paths.lasting
    ]:
        notes.append(f"Taken to be over, in the limits too: {listed(over)}.")

    last = [event for event in paths.open_changes if event.kind == "shock"]
    if paths.lasting:
        notes.append(f"The table ends in {listed(paths.lasting)}. As asked, that is taken to last.")
    elif last:
        both = ", and the limits also allow for its lasting" if last_change == "either" else ""
        notes.append(
            f"The table ends in {listed(last)}. That is taken as a shock, which is over{both}. If it will "
            "last, pass last_change='step'."
        )
    elif last_change == "step":
        notes.append("No change was found in the last period, so last_change='step' alters little.")
    return notes


def _blended(paths: TrendPaths) -> list[str]:
    if (blend := paths.blend) is None:
        return []
    if blend.restraint**2 < _NOTABLE:
        rival = "This table's rates have not kept their slopes, so the forecast stays near the last ones"
    elif blend.line_weight > _NOTABLE:
        rival = (
            f"From about {np.mean(blend.rule.handover):.0f} years ahead each age mostly follows its own line "
            f"of the last {blend.rule.line_years:g} years"
        )
    else:
        rival = "The ages' slopes are drawn a little together"
    return [f"{rival}, and rises go on in even steps. For the trend alone, pass blend=False."]


def doubts_of_old_files(paths: TrendPaths) -> list[str]:
    grid = paths.fit.data.grid
    if paths.fit.specification.forecasts_triangles or not grid.is_triangular or grid.breaks["age"][0] >= 1:
        return []
    return [
        "This trend was saved by apcreg 0.2, whose forecasts from triangles can be far off at the first two "
        "ages. Fit it again with results.model.fit()."
    ]


def doubts_of_the_end(paths: TrendPaths) -> list[str]:
    """At most one sentence, which says what to declare."""
    last_change, ending = paths.assumptions.last_change, paths.ending
    doubt = _doubt_a_shock(paths) if last_change == "either" else ""
    if not doubt and ending is not None and last_change != "step":
        doubt = _doubt_a_slope(paths, ending)
    return [doubt] if doubt else []


def _doubt_a_shock(paths: TrendPaths) -> str:
    """The end was taken for a shock, and the forecast would be far away if it lasted."""
    shocks = [event for event in paths.open_changes if event.kind == "shock"]
    lasting = sum((paths.other_reading(event) for event in shocks), np.zeros(len(paths.log_hazard)))
    spans = [event.ranges["period"] for event in shocks]
    if paths.ending is not None:
        lasting += paths.if_lasting(paths.ending.mean)
        spans = spans or [_last_periods(paths, paths.ending, paths.ending.likeliest_length)]
    move = _move(paths, paths.log_hazard + lasting, paths.log_hazard)
    if abs(move) < _FAR:
        return ""
    start, end = min(span[0] for span in spans), max(span[1] for span in spans)
    side = "above" if move > 0 else "below"
    history = paths.future.history
    is_last = end > history.period_breaks[history.observed[-1]]
    where = "where the table ends" if is_last else "the last before the known shocks"
    return (
        f"The rates of {years_label(start, end)}, {where}, lie {side} the trend. The forecast "
        f"takes that for a shock that is over. If it lasts, the rates will be {_change(move)}, "
        f"and the limits allow for both. {_advice(paths, start, end)}"
    )


def _doubt_a_slope(paths: TrendPaths, ending: Ending) -> str:
    """The end is odd, but not so odd as to be a shock, and the trend has followed it."""
    for count in range(1, len(ending.late.times) + 1):
        reading = ending.left_out(count)
        level = paths.if_lasting(reading.mean) @ paths.event_shares
        error = np.linalg.norm(paths.if_lasting(reading.root) @ paths.event_shares)
        if abs(level) < _SHORT * error:
            continue
        move = _move(paths, paths.log_hazard, paths.given(reading.mean))
        is_odd = (ending.late.follow_a_shock or abs(level) >= _ODD * error) and abs(move) >= _FAR
        is_short = count == 1 and level < 0 and move <= -2 * _FAR
        if not is_odd and not is_short:
            continue
        start, end = _last_periods(paths, ending, count)
        side = "higher" if level > 0 else "lower"
        horizon = years_label(*paths.future.grid.breaks["period"][-2:])
        return (
            f"The rates of {years_label(start, end)} are {side} than the periods before led the trend to "
            f"expect, and they make the forecast for {horizon} {_change(move)}. "
            f"{_advice(paths, start, end)} If it is a new trend, the forecast stands."
        )
    return ""


def _last_periods(paths: TrendPaths, ending: Ending, count: int) -> tuple[float, float]:
    edges = paths.fit.problem.change_grid.edges["period"]
    return float(edges[ending.late.times[count - 1]]), float(edges[ending.late.times[0] + 1])


def _move(paths: TrendPaths, log_hazard: Floats, other: Floats) -> float:
    """The log ratio of the events of two forecasts in their last period."""
    future = paths.future
    is_last = future.period_index == future.period_index.max()
    weights = future.person_years * (1.0 if future.offset is None else np.exp(future.offset))
    events = [
        np.nansum((weights * np.exp(own))[is_last]) + np.finfo(float).tiny for own in (log_hazard, other)
    ]
    return float(np.log(events[0] / events[1]))


def _change(move: float) -> str:
    return f"{abs(np.expm1(move)):.0%} {'higher' if move > 0 else 'lower'}"


def _advice(paths: TrendPaths, start: float, end: float) -> str:
    return (
        f"If that is passing, or the counts are incomplete, fit with known=[apcreg.{Shock(start, end)!r}]; "
        f"if it is a new level, with known=[apcreg.{Step(start)!r}].{advice_to_keep(paths.fit)}"
    )
