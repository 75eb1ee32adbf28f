"""A short section for each of many groups."""

import pandas as pd

from apcreg._errors import plural
from apcreg.models.trend._findings import doubt_few_periods
from apcreg.reporting._courses import course_chart, period_name, rate_limits, recent_years, step_doubts
from apcreg.reporting._groups import Group
from apcreg.reporting._life import life_name
from apcreg.reporting._section import Card, DoesNotApply, Section
from apcreg.reporting._sentences import names_of
from apcreg.reporting._study import Study
from apcreg.reporting._words import about, capital, counted, figure, limits, plain, yearly_change
from apcreg.reporting.parts._ratios import ratio_frames, references

_MOST_CHANGES = 3
_TWO_PLACES = "{:.2f}".format


def write(study: Study, section: Section) -> None:
    if not study.grouping.is_many:
        raise DoesNotApply
    if study.yardstick.ages is not None:
        section.lead = f"The {study.yardstick.name} of each group. Each chart has its own scale."
    pairs, ratios = references(study), ratio_frames(study)
    for group in sorted(
        study.groups, key=lambda group: not (study.grouping.has_whole and group in study.leading)
    ):
        analysis = study.analyses[group]
        facts = _course(study, group)
        if group in study.area_ratios:
            facts["Against the whole"] = (
                f"{_ratio(study.area_ratios[group])} in {study.area_years}, age for age."
            )
        if group in ratios:
            last = ratios[group].iloc[-1]
            against = names_of([group, pairs[group]])[1][1]
            facts[f"Against {against}"] = f"{_ratio(last)} in {period_name(study, last['period'])}."
        facts |= _changes(study, group) | _outlook(study, group) | _life(study, group)
        cautions = list(
            dict.fromkeys(
                text for step in ("rates", "trend", "forecast", "life") for text in analysis.doubts[step]
            )
        )
        cautions = [
            text
            for text in cautions
            if not all(text in own.doubts["rates"] for own in study.analyses.values())
        ]
        cautions += [text for text in analysis.data_doubts if text not in cautions] + step_doubts(
            study, group
        )
        chart = course_chart(study, [group], has_future=True, is_titled=False)
        section.cards.append(Card(study.anchor(group), group.title, chart, cautions, facts))


def _ratio(row: pd.Series) -> str:
    write = _TWO_PLACES if row["ratio"] >= 0.1 else figure
    return (
        f"{write(row['ratio'])} times as high ({limits(row['ratio_ci_lower'], row['ratio_ci_upper'], write)})"
    )


def _course(study: Study, group: Group) -> dict[str, str]:
    analysis, yardstick = study.analyses[group], study.yardstick
    last, facts = analysis.last, {}
    if last is None:
        events, exposure = group.table.events.sum(), group.table.exposure.sum()
        rate = figure(yardstick.per * events / exposure)
        facts["Crude rate"] = f"{rate} {yardstick.cell_unit}, from {counted(events, study.noun)}."
    else:
        facts[f"In {period_name(study, last['period'])}"] = (
            f"{yardstick.write(last['rate'])} {yardstick.unit} ({rate_limits(study, last)}), from "
            f"{counted(last['events'], study.noun)}."
        )
    if analysis.change:
        facts["Trend"] = f"In {recent_years(study, group)} it {yearly_change(*analysis.change)}."
    elif "trend" in analysis.gaps:
        facts["Trend"] = analysis.gaps["trend"]
    return facts


def _changes(study: Study, group: Group) -> dict[str, str]:
    analysis = study.analyses[group]
    if "changes" not in analysis.frames or study.is_one_period:
        return {}
    sentences = [study.subject.worded(sentence) for sentence in analysis.findings[:_MOST_CHANGES]]
    if len(analysis.findings) > _MOST_CHANGES:
        sentences.append(
            f"The table of changes has {plural(len(analysis.findings) - _MOST_CHANGES, 'more change')}."
        )
    periods = study.table.breaks.get("period")
    doubt = "" if periods is None else doubt_few_periods(len(periods) - 1)
    return {"Abrupt changes": " ".join(sentences) or f"None found.{doubt}"}


def _outlook(study: Study, group: Group) -> dict[str, str]:
    analysis = study.analyses[group]
    if "ahead" not in analysis.frames:
        return (
            {"Forecast": f"None. {plain(analysis.gaps['forecast'])}"} if "forecast" in analysis.gaps else {}
        )
    last = analysis.frames["ahead"].iloc[-1]
    rate = f"{study.yardstick.write(last['rate'])} {study.yardstick.unit}"
    text = f"{rate} in {period_name(study, last['period'])} ({rate_limits(study, last)})."
    if "events" in analysis.frames:
        row = analysis.frames["events"].iloc[-1]
        events, lower, upper = map(about, row[["events", "events_lower", "events_upper"]])
        text += f" That is about {events} {study.noun} ({lower} to {upper})."
    return {"Forecast": text}


def _life(study: Study, group: Group) -> dict[str, str]:
    frame = study.analyses[group].frames.get("life")
    if frame is None:
        return {}
    last = frame[frame["age"] == frame["age"].min()].iloc[-1]
    name = life_name(last["age"], (study.life_arguments(group) or {}).get("end"))
    return {capital(name): f"{last['life_expectancy']:.1f} years in {period_name(study, last['period'])}."}
