"""The level and the course of the rates: observed, on average, and between joinpoints."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from apcreg.reporting._analysis import LEAST_EVENTS_FOR_JOINPOINTS, RECENT_YEARS, SEED
from apcreg.reporting._courses import (
    LEAST_EVENTS_OF_A_RATE,
    age_chart,
    course_chart,
    period_name,
    recent_years,
    step_doubts,
)
from apcreg.reporting._groups import Group
from apcreg.reporting._section import DoesNotApply, Finding, Rank, Section
from apcreg.reporting._sentences import (
    first_of,
    for_each,
    gathered,
    headed,
    names_of,
    sentence_of,
    with_times,
)
from apcreg.reporting._study import Study
from apcreg.reporting._words import capital, count, counted, figure, moved, percent, series, spans
from apcreg.reporting.charts._lines import Trace, line_chart

# What marks a doubt of the standardized rates that may change a finding.
_BIASED = "biases the rate"


def write(study: Study, section: Section) -> None:
    if not study.counts_from_birth:
        raise DoesNotApply
    study.periods(1, "A standardized rate")
    yardstick = study.yardstick
    section.title = "Total fertility" if yardstick.is_fertility else f"The {study.subject.rate}"
    study.caveats(section, "rates", "There are no standardized rates.")
    groups = [group for group in study.leading if study.analyses[group].last is not None]
    if not groups:
        raise DoesNotApply(" ".join([*section.gaps, *section.cautions]))
    section.lead = _lead(study)
    section.methods.append("fertility" if yardstick.is_fertility else "standardized")
    section.code += study.code(
        study.having("observed", study.groups),
        f"<rates> = apcreg.standardize(<table>, {yardstick.code})",
        "print(<rates>.summary())",
    )
    if yardstick.is_fertility:
        section.code.append(f"# Total fertility is that rate per person-year times {yardstick.scale:g}.")
    for alike in study.together(groups):
        finding = (
            _course(study, alike) if all(study.analyses[x].change for x in alike) else _level(study, alike)
        )
        of_steps = {group: step_doubts(study, group) for group in alike}
        doubts = gathered(of_steps)
        section.cautions += doubts
        doubts += gathered({x: [y for y in study.analyses[x].doubts["rates"] if _BIASED in y] for x in alike})
        finding = finding._replace(doubt=first_of(doubts))
        section.findings.append(finding if study.grouping.has_whole else finding._replace(rank=Rank.OTHER))
        section.charts += [finding.chart] if finding.chart else []
    if averaged := [group for group in study.groups if study.analyses[group].change]:
        section.methods.append("average")
        arguments = ", ".join(filter(None, [yardstick.code, f"years={RECENT_YEARS}", study.known_code]))
        section.code += study.code(averaged, f"print(apcreg.overview(<table>, {arguments}))")
    _joinpoints(study, section)
    _tabulate(study, section)


def _lead(study: Study) -> str:
    yardstick = study.yardstick
    if yardstick.is_fertility:
        lead = f"Total fertility is {yardstick.basis}. It takes the person-years for those of women."
    else:
        lead = (
            f"Rates are {yardstick.basis}: they are what a population of those ages would have. So years "
            "and groups can be compared, however they have aged."
        )
    if study.grouping.is_many and not study.grouping.has_whole:
        lead += " The table has no total, so this and the next sections tell of its largest groups."
    return lead


def _course(study: Study, groups: Sequence[Group]) -> Finding:
    changes = {group: change for group in groups if (change := study.analyses[group].change)}
    times = {group: recent_years(study, group) for group in groups}
    clauses, years = with_times({group: moved(*change) for group, change in changes.items()}, times)
    when, name = f"in {years} " if years else "", study.yardstick.name
    spreads = {group: f"{percent(lower)} to {percent(upper)}" for group, (_, lower, upper) in changes.items()}
    claim = sentence_of(f"{when}the {name}", clauses)
    remarks = [f"95% limits {for_each(spreads)}."]
    if not any(study.analyses[group].direction for group in groups):
        best = {group: f"{percent(change[0])} ({spreads[group]})" for group, change in changes.items()}
        remarks = [f"The change a year, with 95% limits, was {for_each(best)}."]
        # A flat decade must not hide what happened before it.
        if years and (long_run := _long_run(study, groups)):
            claim = sentence_of(f"{long_run[0]} the {name}", long_run[1])
            claim = f"{claim[:-1]}, but {when}it showed no clear rise or fall."
    if groups[0].members:
        remarks.insert(0, f"That is for all {len(groups[0].members)} {study.grouping.noun} together.")
    remarks += [*_inclusions(study, groups), _then_and_now(study, groups)]
    return Finding(Rank.COURSE, claim, " ".join(remarks), course_chart(study, groups))


def _long_run(study: Study, groups: Sequence[Group]) -> tuple[str, dict[Group, str]] | None:
    """From the first period to the last, if that is long and the observed rates of all clearly differ."""
    times, clauses = set(), {}
    for group in groups:
        first, last = (
            study.analyses[group].frames["observed"].dropna(subset="rate").iloc[k] for k in (0, -1)
        )
        is_clear = (
            first["rate_ci_lower"] > last["rate_ci_upper"] or first["rate_ci_upper"] < last["rate_ci_lower"]
        )
        is_firm = min(first["events"], last["events"]) >= LEAST_EVENTS_FOR_JOINPOINTS
        is_firm = is_firm and not study.analyses[group].data_doubts
        if not (is_clear and is_firm) or last["period"] - first["period"] < 2 * RECENT_YEARS:
            return None
        ratio = last["rate"] / first["rate"]
        clauses[group] = f"{'rose' if ratio > 1 else 'fell'} by {abs(ratio - 1):.0%}"
        times.add(f"from {period_name(study, first['period'])} to {period_name(study, last['period'])}")
    return (times.pop(), clauses) if len(times) == 1 else None


def _inclusions(study: Study, groups: Sequence[Group]) -> list[str]:
    """What the average leaves out, and what it holds that is no steady trend."""
    steps, has_shock, has_pandemic = set(), False, False
    for group in groups:
        own = study.analyses[group]
        changes, start = own.frames["changes"], own.recent["period_start"]
        steps |= set(own.recent_steps if own.change_without_steps is None else ())
        shocks = changes[(changes["kind"] == "shock") & (changes["period_end"] > start)]
        has_pandemic |= len(own.pandemic) > 0
        has_shock |= len(shocks) > len(own.pandemic)
    aside = ["the pandemic"] * has_pandemic + ["passing shocks"] * has_shock
    remarks = [f"That leaves out {series(aside)}."] if aside else []
    if steps:
        remarks.append(f"It includes a sudden step in {series([f'{year:g}' for year in sorted(steps)])}.")
    return remarks


def _then_and_now(study: Study, groups: Sequence[Group]) -> str:
    now, last, is_last_fitted = _rates_at_an_end(study, groups, -1)
    then, first, is_first_fitted = _rates_at_an_end(study, groups, 0)
    now[groups[0]] += f" {study.yardstick.unit}"
    subject = "the fitted rate" if is_last_fitted else "it"
    kind = "" if is_first_fitted == is_last_fitted else "a fitted " if is_first_fitted else "an observed "
    earlier = f"{kind}{series(list(then.values()))}{f' in {first}' if first else ''}"
    return f"{f'In {last}' if last else 'At the end'} {subject} was {for_each(now)}, against {earlier}."


def _rates_at_an_end(study: Study, groups: Sequence[Group], place: int) -> tuple[dict[Group, str], str, bool]:
    """The rates, any period that they share, and whether they are fitted for want of events."""

    def rows_of(kind: str) -> dict[Group, pd.Series]:
        return {x: study.analyses[x].frames[kind].dropna(subset="rate").iloc[place] for x in groups}

    is_thin = any(row["events"] < LEAST_EVENTS_OF_A_RATE for row in rows_of("observed").values())
    rows = rows_of("fitted" if is_thin else "observed")
    texts = {group: study.yardstick.write(row["rate"]) for group, row in rows.items()}
    periods = {group: period_name(study, row["period"]) for group, row in rows.items()}
    return *with_times(texts, periods), is_thin


def _level(study: Study, groups: Sequence[Group]) -> Finding:
    lasts = {group: last for group in groups if (last := study.analyses[group].last) is not None}
    texts = {group: study.yardstick.write(last["rate"]) for group, last in lasts.items()}
    texts[groups[0]] += f" {study.yardstick.unit}"
    texts, when = with_times(
        texts, {group: period_name(study, last["period"]) for group, last in lasts.items()}
    )
    claim = sentence_of(f"{f'in {when} ' if when else ''}the {study.yardstick.name} was", texts)
    write = study.yardstick.write
    spreads = {
        x: f"{write(last['rate_ci_lower'])} to {write(last['rate_ci_upper'])}" for x, last in lasts.items()
    }
    *others, events = (last["events"] for last in lasts.values())
    numbers = series([*map(count, others), counted(events, study.noun)])
    detail = f"95% limits {for_each(spreads)}. It rests on {numbers}."
    if not study.is_one_period:
        detail += f" There are too few periods or {study.noun} for a trend."
    return Finding(Rank.LEVEL, claim, detail, course_chart(study, groups) or age_chart(study, groups))


def _joinpoints(study: Study, section: Section) -> None:
    study.caveats(section, "joinpoints", "There are no joinpoints.")
    segments = study.having("joinpoints", study.groups)
    if not segments:
        return
    section.methods.append("joinpoints")
    by_options: dict[str, list[Group]] = {}
    for group in segments:
        options = study.analyses[group].line_options | {"rng": SEED}
        by_options.setdefault(", ".join(f"{name}={x!r}" for name, x in options.items()), []).append(group)
    for arguments, groups in by_options.items():
        section.code += study.code(groups, f"print(<rates>.joinpoint({arguments}).summary())")
    lines = {group: study.analyses[group] for group in study.having("joinpoints")}
    section.notes += gathered({group: _line_notes(study, own) for group, own in lines.items()})
    for alike in study.together(lines):
        shared, names = names_of(alike)
        curves = []
        for colour, (group, name) in enumerate(zip(alike, names, strict=True)):
            frame = lines[group].line.to_frame()
            for style, column in {"points": "rate", "line": "fitted"}.items():
                curves.append(
                    Trace(
                        style, frame["time"], study.yardstick.scale * frame[column], colour=colour, label=name
                    )
                )
        title = headed(shared, "where the pace changed, on a log scale")
        styles = {"points": "observed", "line": "joinpoint line"}
        section.charts.append(
            line_chart(title, curves, capital(study.yardstick.axis), is_log=True, styles=styles)
        )

    def columns(frame: pd.DataFrame) -> tuple[dict[str, Any], dict[str, Any]]:
        numbers = {
            "Change a year": frame["annual_change"].map(percent),
            "95% limits": spans(frame["ci_lower"], frame["ci_upper"], percent),
        }
        return {"Years": spans(frame["start"], frame["end"], "{:g}".format)}, numbers

    study.tabulate(section, "The pace between joinpoints", "joinpoints", segments, columns)


def _line_notes(study: Study, analysis: Any) -> list[str]:
    options, notes = analysis.line_options, []
    if "omit" in options:
        periods = series([period_name(study, start) for start in options["omit"]])
        notes.append(f"The joinpoint line leaves out {periods}, so that no passing shock bends it.")
    if "jump" in options:
        years = series([f"{year:g}" for year in options["jump"]])
        notes.append(f"The joinpoint line may jump in {years}, and its changes a year leave that out.")
    if "max_joinpoints" in options:
        notes.append(
            f"With under {LEAST_EVENTS_FOR_JOINPOINTS} {study.noun} a period, the joinpoint line is straight."
        )
    return notes + [note for note in analysis.line.notes if "too narrow" in note]


def _tabulate(study: Study, section: Section) -> None:
    yardstick = study.yardstick
    # A demographer's crude birth rate is of the whole population.
    unit = yardstick.cell_unit
    crude = f"{capital(unit)} women" if yardstick.is_fertility else f"Crude rate {unit}"
    frames = {group: yardstick.for_download(x) for group, x in study.having("observed", study.groups).items()}

    def columns(frame: pd.DataFrame) -> tuple[dict[str, Any], dict[str, Any]]:
        rate, lower, upper = yardstick.from_download(frame)
        numbers = {
            capital(study.noun): frame["events"].map(count),
            crude: (yardstick.per * frame["crude_rate"]).map(figure),
            "Total fertility" if yardstick.is_fertility else "Standardized rate": rate.map(yardstick.write),
            "95% limits": spans(lower, upper, yardstick.write),
        }
        return {"Period": [period_name(study, start) for start in frame["period"]]}, numbers

    study.tabulate(section, "The observed rates of each period", "standardized_rates", frames, columns)
