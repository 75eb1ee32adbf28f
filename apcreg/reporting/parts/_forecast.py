"""The trend's forecast."""

import os
from collections.abc import Sequence
from typing import Any

import pandas as pd

from apcreg.forecasting.results._make import LEAST_PERIODS
from apcreg.reporting._courses import LEAST_EVENTS_OF_A_RATE, course_chart, period_name
from apcreg.reporting._groups import Group
from apcreg.reporting._section import DoesNotApply, Finding, Rank, Section
from apcreg.reporting._sentences import first_of, for_each, gathered, headed, names_of, sentence_of
from apcreg.reporting._study import Study
from apcreg.reporting._words import about, capital, count, middles, spans
from apcreg.reporting.charts._lines import Trace, line_chart
from apcreg.reporting.parts._backtest import add_backtest

_YEARS_BEFORE = 25
_PARTS = {"risk": "risk", "population_size": "population size", "ageing": "ageing"}


def write(study: Study, section: Section) -> None:
    if not study.counts_from_birth:
        raise DoesNotApply(
            f"The table follows people from their {study.grid.origin}, so it has no population whose future "
            "rates could be forecast."
        )
    study.periods(LEAST_PERIODS, "A forecast")
    cells = study.having("forecast", study.groups)
    study.caveats(section, "forecast", "There is no forecast.")
    if not cells:
        raise DoesNotApply(" ".join(section.gaps) or study.analyses[study.leading[0]].gaps["trend"])
    section.lead = (
        "What follows if recent trends go on and gradually fade. Steps persist and shocks are over. The "
        "limits allow for the usual wandering of the trend, but not for a new shock."
    )
    section.methods.append("forecast")
    section.code += _code(study, list(cells))
    distrusted: dict[Group, str] = {}
    with section.optional("The forecast could not be tested on earlier years."):
        distrusted = add_backtest(study, section)
    for alike in study.together(study.having("ahead")):
        chart = course_chart(
            study, alike, has_future=True, since=study.table.breaks["period"][-1] - _YEARS_BEFORE
        )
        section.charts += [chart] if chart else []
        doubts = gathered({group: study.analyses[group].doubts["forecast"] for group in alike})
        doubts += [distrusted[group] for group in alike if group in distrusted]
        # Those of the data open the report by themselves.
        of_data = gathered({group: study.analyses[group].data_doubts for group in alike})
        doubt = first_of([text for text in doubts if text not in of_data])
        finding = _outlook(study, alike)._replace(chart=chart, doubt=doubt)
        section.findings.append(finding if study.grouping.has_whole else finding._replace(rank=Rank.OTHER))
    section.notes += gathered({group: study.analyses[group].trend_notes for group in study.leading})
    _tabulate_rates(study, section)
    if study.choices.exposure is None:
        section.notes.append(
            f"Numbers of future {study.noun} need a projection of the population. None was given."
        )
    else:
        _events(study, section)
    study.tabulate(section, "The forecast of each cell", "forecast", cells)


def _code(study: Study, groups: list[Group]) -> list[str]:
    until, exposure = study.until, study.choices.exposure
    alone = [group for group in groups if exposure is None or group.members]
    lines = study.code(alone, f"<future> = <trend>.forecast(until={until!r})")
    if exposure is not None:
        is_file = isinstance(exposure, str | os.PathLike)
        lines += (
            []
            if is_file
            else ["# `exposure` is the frame of future person-years. They are in forecast.csv too."]
        )
        arguments = [
            f"exposure={os.path.basename(exposure)!r}" if is_file else "exposure=exposure",
            study.known_code,
        ]
        lines.append(
            f"future = apcreg.forecast(table, until={until!r}, {', '.join(filter(None, arguments))})"
        )
        others = [group for group in groups if group not in alone]
        lines += study.code(others, "<future> = future[key]") if study.by else []
        lines += study.code(others, "print(<future>.totals(), <future>.decompose())")
    standardized = f"print(apcreg.standardize(<future>, {study.yardstick.code}).summary())"
    return lines + study.code(study.having("ahead", groups), standardized)


def _outlook(study: Study, groups: Sequence[Group]) -> Finding:
    yardstick = study.yardstick
    lasts = {group: study.analyses[group].frames["ahead"].iloc[-1] for group in groups}
    texts = {group: yardstick.write(last["rate"]) for group, last in lasts.items()}
    texts[groups[0]] += f" {yardstick.unit}"
    when = period_name(study, lasts[groups[0]]["period"])
    claim = sentence_of(f"for {when} the {yardstick.name} is forecast at", texts)
    ranges = {
        x: f"{yardstick.write(row['rate_ci_lower'])} to {yardstick.write(row['rate_ci_upper'])}"
        for x, row in lasts.items()
    }
    detail = f"95% limits {for_each(ranges)}."
    if (base := _base_rates(study, groups)) is not None:
        moves = {x: _move(lasts[x]["rate"] / rate) for x, rate in zip(groups, base["rate"], strict=True)}
        detail += f" From {period_name(study, base['period'].iloc[0])} that is {for_each(moves)}."
    if events := study.having("events", groups):
        numbers = {group: about(frame["events"].iloc[-1]) for group, frame in events.items()}
        detail += f" It means about {for_each({x: f'{n} {study.noun}' for x, n in numbers.items()})}."
    return Finding(Rank.OUTLOOK, claim, detail)


def _move(ratio: float) -> str:
    if round(ratio, 2) == 1:
        return "no change"
    return f"a {'rise' if ratio > 1 else 'fall'} of {abs(ratio - 1):.0%}"


def _base_rates(study: Study, groups: Sequence[Group]) -> pd.DataFrame | None:
    """The last observed rates, unless a shock or chance makes them a poor thing to compare with."""
    analyses = [study.analyses[group] for group in groups]
    if any(own.last is None or own.ends_in_a_shock or own.data_doubts for own in analyses):
        return None
    lasts = pd.DataFrame([own.last for own in analyses])
    return (
        lasts if lasts["period"].nunique() == 1 and lasts["events"].min() >= LEAST_EVENTS_OF_A_RATE else None
    )


def _tabulate_rates(study: Study, section: Section) -> None:
    yardstick = study.yardstick
    frames = {group: yardstick.for_download(x) for group, x in study.having("ahead", study.groups).items()}

    def columns(frame: pd.DataFrame) -> tuple[dict[str, Any], dict[str, Any]]:
        rate, lower, upper = yardstick.from_download(frame)
        numbers = {
            capital(yardstick.unit): rate.map(yardstick.write),
            "95% limits": spans(lower, upper, yardstick.write),
        }
        return {"Period": [period_name(study, start) for start in frame["period"]]}, numbers

    study.tabulate(section, f"The forecast {yardstick.name}", "forecast_rates", frames, columns)


def _events(study: Study, section: Section) -> None:
    frames = study.having("events", study.groups)
    for alike in study.together(study.having("events")):
        shared, names = names_of(alike)
        curves = []
        for colour, (group, name) in enumerate(zip(alike, names, strict=True)):
            past = group.table.to_frame().query("exposure > 0").groupby("period")["events"].sum()
            curves.append(
                Trace("points", middles(study.all_periods, past.index), past, colour=colour, label=name)
            )
            events, lower, upper = frames[group][["events", "events_lower", "events_upper"]].to_numpy().T
            curves.append(
                Trace(
                    "dashed",
                    middles(study.all_periods, frames[group]["period"]),
                    events,
                    lower,
                    upper,
                    colour,
                )
            )
        styles = {"points": "observed", "dashed": "forecast, with 95% limits"}
        title = headed(shared, f"the number of {study.noun}")
        section.charts.append(
            line_chart(title, curves, f"{capital(study.noun)} in a period", base=0, styles=styles)
        )

    def columns(frame: pd.DataFrame) -> tuple[dict[str, Any], dict[str, Any]]:
        numbers = {
            capital(study.noun): frame["events"].map(count),
            "95% limits": spans(frame["events_lower"], frame["events_upper"], count),
        }
        numbers |= {
            f"Change from {text}": frame[name].map("{:+,.0f}".format) for name, text in _PARTS.items()
        }
        return {"Period": [period_name(study, start) for start in frame["period"]]}, numbers

    title = f"Forecast {study.noun}, and the parts of their change since the last observed period"
    study.tabulate(section, title, "forecast_events", frames, columns)
