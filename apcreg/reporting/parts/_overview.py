"""Many groups, ranked by their recent change."""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from apcreg.overviews._totals import are_totals
from apcreg.reporting._courses import period_name, recent_years, step_doubts
from apcreg.reporting._groups import SITE, UNKNOWN, Group
from apcreg.reporting._section import DoesNotApply, Finding, Rank, Section
from apcreg.reporting._sentences import first_of, headed
from apcreg.reporting._study import Study
from apcreg.reporting._words import capital, count, percent, series, spans
from apcreg.reporting.charts._forest import Entry, ForestChart, forest_chart

_MOST_NAMED = 3
# Of each direction, in the chart that opens the report.
_MOST_IN_SHORT = 6
_FIGURES = [
    *("period_start", "period_end", "average_change", "average_change_ci_lower", "average_change_ci_upper"),
]


def write(study: Study, section: Section) -> None:
    if not study.grouping.is_many or study.yardstick.ages is None:
        raise DoesNotApply
    totals = _totals(study)
    parts = [group for group in study.groups if group not in totals]
    ranked = [group for group in parts if study.analyses[group].change]
    ranked.sort(key=lambda group: -study.analyses[group].recent["average_change"])
    if all(own.last is None for own in study.analyses.values()):
        raise DoesNotApply
    _tabulate(study, section, totals)
    if not ranked:
        _levels(study, section, totals)
        return
    years = Counter(recent_years(study, group) for group in ranked).most_common(1)[0][0]
    section.lead = (
        f"Every group, from the steepest rise to the steepest fall of its {study.yardstick.name} in {years}. "
        "A rise or a fall is clear if its 95% limits exclude no change. Of groups that have not changed, "
        "about one in twenty seems to have."
    )
    blocks = {
        "Totals": totals,
        capital(study.grouping.noun) if totals else "": [*ranked, *(x for x in parts if x not in ranked)],
    }
    section.charts.append(_chart(study, "", blocks, years))
    if doubted := [group.label for group in study.grouping.groups if study.analyses[group].data_doubts]:
        section.cautions.append(
            f"Some periods look empty or incomplete for {_some(doubted)}. Their own sections say which."
        )
    if stepped := [group.label for group in ranked if step_doubts(study, group)]:
        section.cautions.append(
            f"A sudden step, which may lie in the data, carries the change of {_some(stepped)}. Their own "
            "sections say more."
        )
    if any(not group.members for group in totals):
        section.notes.append(
            "A total holds other groups, so it is not ranked, and the groups must not be added up."
        )

    rising = [group for group in ranked if study.analyses[group].direction > 0]
    falling = [group for group in ranked[::-1] if study.analyses[group].direction < 0]
    short = _short_chart(study, ranked, rising, falling, years)
    if study.grouping.has_whole and study.grouping.area is None:
        section.opening_chart = short
    for rank, verb, groups in ((Rank.RISES, "rose", rising), (Rank.FALLS, "fell", falling)):
        if groups:
            section.findings.append(
                Finding(rank, *_movers(study, verb, groups, len(ranked), years), short, _doubt(study, groups))
            )
    if section.findings:
        section.findings[0] = _with_detail(section.findings[0], _counting(study, totals, ranked))
    if not rising and not falling:
        claim = f"No single group showed a clear rise or fall in {years}."
        section.findings.append(Finding(Rank.RISES, claim, "Small groups can hide a real change.", short))
    elif not rising and len(falling) < len(ranked):
        section.findings[-1] = _with_detail(section.findings[-1], "None clearly rose.")


def _some(labels: list[str]) -> str:
    more = f" and {len(labels) - _MOST_IN_SHORT} more" * (len(labels) > _MOST_IN_SHORT)
    return "; ".join(labels[:_MOST_IN_SHORT]) + more


def _with_detail(finding: Finding, remark: str) -> Finding:
    return finding._replace(detail=f"{finding.detail} {remark}".strip())


def _counting(study: Study, totals: list[Group], ranked: list[Group]) -> str:
    """Why the number of those ranked is not that of the table's sites or areas."""
    grouping = study.grouping
    has_totals = any(not group.members for group in totals)
    has_small = any(group not in totals and group not in ranked for group in grouping.strata)
    unranked = series(["totals"] * has_totals + ["the smallest"] * has_small)
    remarks = ["men and women count apart"] * (grouping.is_by_sex and grouping.noun != "groups")
    remarks += [f"{unranked} are left out"] * bool(unranked)
    return f"{capital('; '.join(remarks))}." if remarks else ""


def _totals(study: Study) -> list[Group]:
    groups = study.grouping.groups
    events, exposure = (np.array([getattr(x.table, name) for x in groups]) for name in ("events", "exposure"))
    expected = [study.analyses[group].expected for group in groups]
    expected = [np.full(events.shape[1], np.nan) if own is None else own for own in expected]
    strata = pd.DataFrame([group.values for group in groups])
    is_total = are_totals(strata, events, exposure, np.array(expected))
    is_total &= [
        all(x.values[column.name] != column.misnamed for column in study.grouping.columns) for x in groups
    ]
    totals = [
        *study.grouping.sums,
        *(group for group, is_one in zip(groups, is_total, strict=True) if is_one),
    ]
    return sorted(totals, key=lambda group: not (study.grouping.has_whole and group in study.leading))


def _movers(study: Study, verb: str, groups: list[Group], n_ranked: int, years: str) -> tuple[str, str]:
    def named(group: Group, unit: str = "") -> str:
        own = recent_years(study, group)
        change = percent(study.analyses[group].recent["average_change"])
        return f"{group.label} ({change}{unit}{'' if own == years else f' in {own}'})"

    number = f"all {n_ranked}" if len(groups) == n_ranked > 1 else f"{len(groups)} of {n_ranked}"
    number = "both" if number == "all 2" else number
    claim = f"In {years} the {study.yardstick.name} clearly {verb} in {number} {study.grouping.noun}"
    if len(groups) == 1:
        return f"{claim}: {named(groups[0], ' a year')}.", ""
    detail = f"Next: {series(list(map(named, groups[1:_MOST_NAMED])))}."
    for largest in _largest(study, groups):
        detail += f" With the most {study.noun}: {named(largest)}."
    return f"{claim}, fastest for {named(groups[0], ' a year')}.", detail


def _doubt(study: Study, groups: list[Group]) -> str:
    """Of the data of the groups that a finding names."""
    named = [*groups[:_MOST_NAMED], *_largest(study, groups)]
    doubted = [group.label for group in named if study.analyses[group].data_doubts]
    doubts = [f"Some periods look empty or incomplete for {series(doubted)}."] if doubted else []
    return first_of(doubts + [headed(x.label, text) for x in named for text in step_doubts(study, x)])


def _largest(study: Study, groups: list[Group]) -> list[Group]:
    """The site with the most events, unless it is among the fastest, which are named anyway."""
    largest = max(groups, key=lambda group: group.table.events.sum())
    return [largest] if largest not in groups[:_MOST_NAMED] and study.grouping.having(SITE, UNKNOWN) else []


def _short_chart(
    study: Study, ranked: list[Group], rising: list[Group], falling: list[Group], years: str
) -> ForestChart:
    blocks = {"": study.leading if study.grouping.has_whole else []}
    if len(ranked) <= 2 * _MOST_IN_SHORT:
        blocks["Each group" if blocks[""] else ""] = ranked
    elif rising or falling:
        most = _MOST_IN_SHORT * (1 if rising and falling else 2)
        blocks |= {"Rising fastest": rising[:most], "Falling fastest": falling[:most][::-1]}
    else:
        largest = sorted(ranked, key=lambda group: -group.table.events.sum())[: 2 * _MOST_IN_SHORT]
        blocks["The largest groups"] = [group for group in ranked if group in largest]
    return _chart(study, f"Average change of the {study.yardstick.name}, {years}", blocks, years)


def _chart(study: Study, title: str, blocks: Mapping[str, Sequence[Group]], years: str) -> ForestChart:
    lasts = [own.last["period"] for own in study.analyses.values() if own.last is not None]
    last_period = Counter(lasts).most_common(1)[0][0]

    def entry(group: Group) -> Entry:
        own = study.analyses[group]
        label, change, texts = group.title, own.change or (np.nan,) * 3, ["too few", ""]
        if own.change:
            texts = [percent(change[0]), f"{percent(change[1])} to {percent(change[2])}"]
            label += "" if recent_years(study, group) == years else f" ({recent_years(study, group)})"
        if (last := own.last) is not None and last["period"] == last_period:
            texts += [study.yardstick.write(last["rate"]), count(last["events"])]
        else:
            texts += ["-", "-"]
        return Entry(label, *change, texts, study.anchor(group))

    when = period_name(study, last_period)
    headings = [
        "A\N{NO-BREAK SPACE}year",
        "95% limits",
        f"{capital(study.yardstick.unit)}, {when}",
        f"{capital(study.noun)}, {when}",
    ]
    note = "Lines are 95% limits. Orange is a clear rise, blue a clear fall, and grey is uncertain."
    return forest_chart(
        title, {name: list(map(entry, own)) for name, own in blocks.items()}, headings, note, is_ratio=False
    )


def _levels(study: Study, section: Section, totals: list[Group]) -> None:
    """Without trends, the groups are listed by their number of events."""
    section.lead = (
        f"Every group's latest {study.yardstick.name}. There are too few periods or {study.noun} for trends."
    )
    lasts = {group: own.last for group, own in study.analyses.items() if own.last is not None}
    groups = sorted(lasts, key=lambda group: -lasts[group]["events"])
    frame, write = pd.DataFrame([lasts[group] for group in groups]), study.yardstick.write
    parts = [group for group in groups if group not in totals][:_MOST_NAMED]
    if study.grouping.area is None and parts and len({lasts[group]["period"] for group in parts}) == 1:
        when = period_name(study, lasts[parts[0]]["period"])
        named = series([f"{group.label} ({count(lasts[group]['events'])})" for group in parts])
        ages = "".join(study.yardstick.name.partition(" at ages ")[1:])
        claim = f"In {when} the groups with the most {study.noun}{ages} were {named}."
        section.findings.append(
            Finding(Rank.LIFE, claim, "Totals are left out, but groups may still overlap.")
        )
    shown = {
        "Group": [group.title for group in groups],
        "Period": [period_name(study, start) for start in frame["period"]],
        capital(study.noun): frame["events"].map(count).tolist(),
        capital(study.yardstick.axis): frame["rate"].map(write).tolist(),
        "95% limits": spans(frame["rate_ci_lower"], frame["rate_ci_upper"], write),
    }
    section.tables[-1] = section.tables[-1]._replace(
        title="The latest rates", shown=pd.DataFrame(shown), n_labels=2
    )


def _tabulate(study: Study, section: Section, totals: list[Group]) -> None:
    rows = {}
    for group, own in study.analyses.items():
        if own.last is not None:
            row = own.last[["period", "events", "rate", "rate_ci_lower", "rate_ci_upper"]].to_dict()
            row |= {name: own.recent.get(name, np.nan) for name in _FIGURES}
            rows[group] = study.yardstick.for_download(pd.DataFrame([{"total": group in totals} | row]))
    study.tabulate(section, "Each group's last observed rate and average change", "overview", rows)
