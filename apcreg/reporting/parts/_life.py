"""Life expectancy, for deaths from all causes."""

from typing import Any

import pandas as pd

from apcreg.reporting._courses import period_name
from apcreg.reporting._groups import Group
from apcreg.reporting._life import life_name
from apcreg.reporting._section import DoesNotApply, Finding, Rank, Section
from apcreg.reporting._sentences import headed, names_of, sentence_of, with_times
from apcreg.reporting._study import Study
from apcreg.reporting._words import capital, middles, series, spans
from apcreg.reporting.charts._lines import LineChart, Trace, line_chart

_YEARS = "{:.1f}".format
_COLUMNS = ["life_expectancy", "life_expectancy_ci_lower", "life_expectancy_ci_upper"]


def write(study: Study, section: Section) -> None:
    frames = study.having("life", study.groups)
    study.caveats(section, "life", "There is no life expectancy.")
    if not frames:
        raise DoesNotApply(" ".join(section.gaps))
    section.lead = (
        "The years that someone would live on average, at the death rates of one period. It is no forecast "
        "for a real person, who will meet later years' rates."
    )
    section.methods.append("life")
    if any(frame["period"].nunique() < study.grid.shape[1] for frame in study.having("life").values()):
        section.notes.append("It is given for chosen periods, so the lines pass over single bad years.")
    arguments = {group: study.life_arguments(group) or {} for group in frames}
    for group, own in arguments.items():
        given = ", ".join(f"{name}={value!r}" for name, value in own.items())
        section.code += study.code([group], f"print(<trend>.life_expectancy({given}))")
    ahead = {}
    for group in study.having("life"):
        if (future := study.analyses[group].future) is not None:
            with section.optional(headed(group.label, "life expectancy has no forecast.")):
                own = {name: x for name, x in arguments[group].items() if name != "period"}
                ahead[group] = future.life_expectancy(**own)
                given = ", ".join(f"{name}={value!r}" for name, value in own.items())
                section.code += study.code([group], f"print(<future>.life_expectancy({given}))")
    for alike in study.together(study.having("life")):
        own = arguments[alike[0]]
        for age in own["age"]:
            past, coming = ({x: _at(each[x], age) for x in alike if x in each} for each in (frames, ahead))
            name = life_name(age, own.get("end"))
            chart = _chart(study, name, past, coming)
            section.charts += [chart] if chart else []
            finding = _finding(study, name, past, coming)._replace(chart=chart)
            is_main = age == own["age"][0] and study.grouping.has_whole
            section.findings.append(finding if is_main else finding._replace(rank=Rank.OTHER))

    def columns(frame: pd.DataFrame) -> tuple[dict[str, Any], dict[str, Any]]:
        periods = [
            period_name(study, start) + ", forecast" * x
            for start, x in zip(frame["period"], frame["is_forecast"], strict=True)
        ]
        numbers = {
            "Years": frame[_COLUMNS[0]].map(_YEARS),
            "95% limits": spans(frame[_COLUMNS[1]], frame[_COLUMNS[2]], _YEARS),
        }
        return {"Period": periods, "From age": frame["age"].map("{:g}".format)}, numbers

    joined = {}
    for group, frame in frames.items():
        parts = [pd.DataFrame(frame).assign(is_forecast=False)]
        parts += [pd.DataFrame(ahead[group]).assign(is_forecast=True)] if group in ahead else []
        joined[group] = pd.concat(parts).sort_values(["age", "period"])
    study.tabulate(section, "Life expectancy", "life_expectancy", joined, columns)
    _life_tables(study, section, arguments)


def _at(frame: pd.DataFrame, age: float) -> pd.DataFrame:
    return pd.DataFrame(frame[frame["age"] == age]).dropna(subset=_COLUMNS[0])


def _finding(
    study: Study, name: str, past: dict[Group, pd.DataFrame], coming: dict[Group, pd.DataFrame]
) -> Finding:
    def at(frames: dict[Group, pd.DataFrame], place: int) -> tuple[dict[Group, str], str]:
        rows = {group: frame.iloc[place] for group, frame in frames.items()}
        texts = {group: _YEARS(row[_COLUMNS[0]]) for group, row in rows.items()}
        texts, when = with_times(
            texts, {group: period_name(study, row["period"]) for group, row in rows.items()}
        )
        return texts, f" in {when}" if when else ""

    now, when = at(past, -1)
    now[next(iter(now))] += " years"
    claim = sentence_of(f"{when} {name} was".lstrip(), now)
    remarks = []
    if all(len(frame) > 1 for frame in past.values()):
        then, first = at(past, 0)
        remarks.append(f"It was {series(list(then.values()))}{first}.")
    if len(coming) == len(past):
        later, last = at(coming, -1)
        remarks.append(f"The forecast is {series(list(later.values()))}{last}.")
    if not study.subject.is_all_deaths and study.table.breaks["age"][0] >= 15:
        remarks.append("This takes the deaths for those from all causes.")
    return Finding(Rank.LIFE, claim, " ".join(remarks))


def _chart(
    study: Study, name: str, past: dict[Group, pd.DataFrame], coming: dict[Group, pd.DataFrame]
) -> LineChart | None:
    if all(len(frame) < 2 for frame in past.values()):
        return None
    shared, labels = names_of(list(past))
    curves = []
    for colour, (group, label) in enumerate(zip(past, labels, strict=True)):
        for style, frames in {"line": past, "dashed": coming}.items():
            if group in frames:
                estimate, lower, upper = frames[group][_COLUMNS].to_numpy().T
                time = middles(study.all_periods, frames[group]["period"])
                curves.append(Trace(style, time, estimate, lower, upper, colour, label))
    styles = {"line": "fitted", "dashed": "forecast, with 95% limits"}
    return line_chart(headed(shared, capital(name)), curves, "Years", styles=styles)


def _life_tables(study: Study, section: Section, arguments: dict[Group, dict[str, Any]]) -> None:
    tables = {}
    for group in study.having("life"):
        own = {"period": arguments[group]["period"][-1], "end": arguments[group].get("end")}
        with section.optional(headed(group.label, "there is no life table.")):
            tables[group] = study.analyses[group].trend.life_table(**own)
            section.code += study.code(
                [group], f"print(<trend>.life_table(period={own['period']!r}, end={own['end']!r}))"
            )
    study.tabulate(section, "The life table of the last period", "life_table", tables)
