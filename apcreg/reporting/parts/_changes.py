"""Where the rates left their trend."""

import re
from collections import Counter
from typing import Any, NamedTuple

import pandas as pd

from apcreg._errors import plural
from apcreg.forecasting.future._history import ages_label
from apcreg.lexis._doubts import doubt_empty_periods
from apcreg.models.trend._findings import doubt_few_periods
from apcreg.reporting._analysis import RECENT_YEARS
from apcreg.reporting._courses import course_chart
from apcreg.reporting._groups import Group
from apcreg.reporting._section import DoesNotApply, Finding, Rank, Section
from apcreg.reporting._sentences import for_each, headed, sentence_of
from apcreg.reporting._study import Study
from apcreg.reporting._words import capital, spans

_MOST_SENTENCES = 4
# A recent change outranks the outlook if it moved at least this share of its years' events.
_NOTABLE = 0.02
# One that moved less than this share of all events does not open the report.
_TRIFLING = 0.001
# So many groups with a step in one year point to a common cause.
_SEVERAL = 3
_SENTENCE = re.compile(
    r"(?P<lead>.* (?:was|has been)) (?P<size>.*?) \(95% limits (?P<limits>.*?)\)(?P<where>.*?)"
    r": about (?P<events>.*?)(?P<remark> \(.*\))?\."
)


class _Told(NamedTuple):
    """The parts of a firm change's sentence that differ between the groups that have it."""

    rank: Rank
    size: str
    limits: str
    events: str
    may_be_of_data: bool


def write(study: Study, section: Section) -> None:
    if study.is_one_period:
        raise DoesNotApply("A change is one over time, and the table covers a single period.")
    changes = study.having("changes", study.groups)
    if not changes:
        raise DoesNotApply(study.analyses[study.leading[0]].gaps["trend"])
    section.lead = (
        "A change is an abrupt departure from the trend, larger than its usual fluctuation: a shock that "
        "passes, a step that lasts, or a generation that stands apart. It may lie in the data and not in the "
        "risk, as with a new coding or a revised population."
    )
    section.code += study.code(changes, "print(<trend>.findings, <trend>.changes)")
    section.methods.append("changes")
    quiet = []
    for alike in study.together(study.having("changes")):
        firm: dict[str, dict[Group, _Told]] = {}
        quiet += [group for group in alike if not _describe(study, section, group, firm)]
        section.findings += [_finding(study, lead, told) for lead, told in firm.items()]
    if quiet:
        _nothing(study, section, quiet)
    if study.grouping.is_many:
        _in_many_groups(study, section, changes)
    if any(len(frame) for frame in changes.values()):
        section.notes.append(
            "A possible change may well vanish with other years or ages; a clear one seldom does. The limits "
            "take a change's years and ages as known, and ignore that it was picked for being large."
        )
        if any(len(study.analyses[group].pandemic) for group in changes):
            section.notes.append(
                "Here and under a group, the pandemic holds only the years and ages that stand out, against "
                "a trend fitted to all years. For its whole toll, take the count against the expected."
            )
        study.tabulate(section, "The changes", "changes", changes, lambda frame: _columns(study, frame))


def _describe(study: Study, section: Section, group: Group, firm: dict[str, dict[Group, _Told]]) -> bool:
    """Whether there was anything to say. The pandemic has a section of its own.

    The largest firm changes go into ``firm`` by their years and ages, so that men and women are told at once.
    """
    analysis = study.analyses[group]
    changes = analysis.frames["changes"]
    if study.counts_from_birth:
        changes = changes.drop(index=analysis.pandemic.index)
    for place, row in enumerate(changes.head(_MOST_SENTENCES).itertuples()):
        sentence = study.subject.worded(analysis.findings[row.Index])
        parts = _SENTENCE.fullmatch(sentence.removesuffix(f" ({row.name}).").removesuffix(".") + ".")
        if row.evidence == "possible" or place > 1 or parts is None:
            section.sentences.append(headed(group.label, sentence))
            continue
        size = parts["size"] + parts["where"] + (f" ({row.name})" if row.name else "")
        events = parts["events"] + (parts["remark"] or "").replace(f"({row.name}; ", "(")
        may_be_of_data = row.evidence == "clear" and row.kind != "shock"
        told = _Told(_rank(study, group, row), size, parts["limits"], events, may_be_of_data)
        firm.setdefault(parts["lead"], {})[group] = told
    if len(changes) > _MOST_SENTENCES:
        rest = plural(len(changes) - _MOST_SENTENCES, "more change")
        section.sentences.append(headed(group.label, f"the table below has {rest}."))
    if changes.empty and doubt_empty_periods(study.grid, group.table.events, group.table.exposure):
        section.sentences.append(
            headed(group.label, "the trend bends to an empty period, which may hide changes.")
        )
        return True
    return not changes.empty


def _finding(study: Study, lead: str, told: dict[Group, _Told]) -> Finding:
    claim = sentence_of(lead, {group: own.size for group, own in told.items()})
    bounds = for_each({group: own.limits for group, own in told.items()})
    events = for_each({group: own.events for group, own in told.items()})
    named, noun, rest = events.partition(f" {study.noun}")
    events = named + noun + rest.replace(noun, "") if noun else events
    is_doubted = any(own.may_be_of_data for own in told.values())
    return Finding(
        min(own.rank for own in told.values()),
        claim,
        f"95% limits {bounds}. That is about {events}.",
        course_chart(study, list(told)),
        "This may lie in the data and not in the risk." if is_doubted else "",
    )


def _rank(study: Study, group: Group, row: Any) -> Rank:
    if row.evidence == "known":
        return Rank.OTHER if row.ratio_ci_lower < 1 < row.ratio_ci_upper else Rank.RECENT_CHANGE
    if abs(row.excess_events) < _TRIFLING * group.table.events.sum() or not study.grouping.has_whole:
        return Rank.NEVER
    if row.kind == "cohort" or "period" not in study.grid.axes:
        return Rank.OLD_CHANGE
    period = study.grid.lower("period")
    events = group.table.events[(period >= row.period_start) & (period < row.period_end)].sum()
    is_recent = row.period_start >= study.table.breaks["period"][-1] - 2 * RECENT_YEARS
    return (
        Rank.RECENT_CHANGE if is_recent and abs(row.excess_events) >= _NOTABLE * events else Rank.OLD_CHANGE
    )


def _nothing(study: Study, section: Section, groups: list[Group]) -> None:
    apart = " apart from the pandemic" if any(len(study.analyses[x].pandemic) for x in groups) else ""
    labels = "" if len(groups) == len(study.groups) else "; ".join(group.label for group in groups)
    claim = headed(labels, f"no abrupt change stands out from the trend{apart}.")
    periods = study.table.breaks.get("period")
    detail = "" if periods is None else doubt_few_periods(len(periods) - 1).strip()
    section.findings.append(Finding(Rank.OTHER, claim, detail))


def _in_many_groups(study: Study, section: Section, changes: dict[Group, pd.DataFrame]) -> None:
    clear = {x: own[own["evidence"] == "clear"] for x, own in changes.items() if not x.members}
    having = sum(len(own) > 0 for own in clear.values())
    if not having:
        return
    section.sentences.append(
        f"A clear change was found in {having} of {len(clear)} groups. Each is told under its group."
    )
    steps = Counter(
        year for own in clear.values() for year in set(own["period_start"][own["kind"] == "step"])
    )
    for year, number in steps.most_common(1):
        if number >= _SEVERAL:
            among = f"{number} of {len(clear)} groups"
            claim = f"In {year:g} the {study.subject.rate} took a sudden, lasting step in {among}."
            detail = (
                "Steps in one year often come from a new coding or a revised population, not from the risk."
            )
            is_recent = year >= study.table.breaks["period"][-1] - RECENT_YEARS
            section.findings.insert(0, Finding(Rank.RECENT_CHANGE if is_recent else Rank.AGES, claim, detail))


def _columns(study: Study, changes: pd.DataFrame) -> tuple[dict[str, Any], dict[str, Any]]:
    years = []
    for row in changes.to_dict("records"):
        axis = "cohort" if row["kind"] == "cohort" else "period"
        start, end = row[f"{axis}_start"], row[f"{axis}_end"]
        years.append(f"from {start:g}" if row["kind"] == "step" else ages_label(start, end))
    labels = {
        "Kind": changes["kind"],
        "Years": years,
        "Evidence": changes["evidence"] + changes["name"].map(lambda name: name and f": {name}"),
        study.grid.label("age"): map(ages_label, changes["age_start"], changes["age_end"]),
    }
    numbers = {
        "Ratio to trend": changes["ratio"].map("{:.2f}".format),
        "95% limits": spans(changes["ratio_ci_lower"], changes["ratio_ci_upper"], "{:.2f}".format),
        f"{capital(study.noun)} above it": changes["excess_events"].map("{:+,.0f}".format),
    }
    return labels, numbers
