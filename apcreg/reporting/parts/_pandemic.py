"""The events of 2020-2022 against those that the other years lead one to expect."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from apcreg.forecasting.future._history import years_label
from apcreg.models.trend._excess import Baseline, ExcessRequest, excess_against
from apcreg.models.trend._placing import PANDEMIC_YEARS
from apcreg.reporting._courses import period_name
from apcreg.reporting._groups import Group
from apcreg.reporting._section import DoesNotApply, Finding, Rank, Section, noting_warnings
from apcreg.reporting._sentences import first_of, for_each, gathered, headed, names_of, sentence_of
from apcreg.reporting._study import Study
from apcreg.reporting._words import about, capital, count, percent, series, spans
from apcreg.reporting.charts._forest import Entry, ForestChart, forest_chart

_SIGNED = "{:+,.0f}".format
_EXCESS = ["excess", "excess_ci_lower", "excess_ci_upper"]
_ALPHA = 0.05


class _Excess(NamedTuple):
    """A trend's ``excess`` by period. Its baseline is kept, so that a sum of periods needs no other fit."""

    frame: pd.DataFrame
    doubts: list[str]
    baseline: Baseline
    request: ExcessRequest

    @classmethod
    def of(cls, trend: Any, years: tuple[float, float]) -> "_Excess":
        doubts: list[str] = []
        with noting_warnings(doubts):
            request = ExcessRequest.of(trend._fit, years, None, "period", _ALPHA)
            baseline = Baseline(trend._fit, request.periods, _ALPHA)
            return cls(excess_against(baseline, trend._fit, request, _ALPHA), doubts, baseline, request)

    def total(self, periods: list[float]) -> pd.Series:
        is_counted = np.isin(self.request.labels, periods)[self.request.group]
        return self.baseline.frame(self.request.within(is_counted).in_one_row()).iloc[0]


def write(study: Study, section: Section) -> None:
    if not (study.choices.pandemic and study.counts_from_birth and study.table.plane == "age-period"):
        raise DoesNotApply
    edges = study.table.breaks["period"]
    within = edges[(edges >= PANDEMIC_YEARS[0]) & (edges <= PANDEMIC_YEARS[1])].tolist()
    shows = [group for group in study.grouping.groups if len(study.analyses[group].pandemic)]
    groups = [x for x in study.having("trend") if len(study.analyses[x].pandemic) or study.has_all_deaths(x)]
    if not shows and not (groups and len(within) > 1):
        raise DoesNotApply
    section.lead = (
        f"The trend and the forecast rest on the other years. Expected {study.noun} are those of the trend, "
        "fitted again without these years. The difference need not all be the pandemic's doing."
    )
    excesses = {}
    for group in groups:
        with section.optional(headed(group.label, "there is no count against the expected.")):
            if len(within) < 2:
                raise DoesNotApply("No period lies wholly within 2020-2022.")
            excesses[group] = _Excess.of(study.analyses[group].trend, (within[0], within[-1]))
    frames = {group: own.frame for group, own in excesses.items()}
    for alike in study.together(frames):
        doubts = gathered({group: excesses[group].doubts for group in alike})
        section.cautions += doubts
        finding = _finding(study, {group: excesses[group] for group in alike})
        section.findings.append(finding._replace(doubt=first_of(doubts)))
        section.charts.append(_chart(study, {group: frames[group] for group in alike}))
    if study.grouping.is_many and shows:
        claim = f"The pandemic's years stand out in {len(shows)} of {len(study.grouping.groups)} groups."
        rank = Rank.OTHER if frames and study.grouping.has_whole else Rank.PANDEMIC
        section.findings.append(Finding(rank, claim, "Each group's section gives the size."))
    if frames:
        section.methods.append("excess")
        section.code += study.code(frames, f"print(<trend>.excess({(within[0], within[-1])!r}, by='period'))")
        section.code += study.code(frames, f"print(<trend>.excess({(within[0], within[-1])!r}))")
        section.notes += [
            note
            for own in excesses.values()
            for note in own.frame.attrs["notes"]
            if "count as normal" in note and not own.doubts
        ]
        title = f"{capital(study.noun)} against those expected"
        study.tabulate(section, title, "excess", frames, lambda frame: _columns(study, frame))


def _finding(study: Study, excesses: dict[Group, _Excess]) -> Finding:
    """A dip and its rebound must not cancel, so only the years on the side of the clearest are summed."""
    rows = pd.concat([pd.DataFrame(own.frame) for own in excesses.values()], ignore_index=True)
    clear = rows[_is_clear(rows)]
    if clear.empty:
        clauses = dict.fromkeys(excesses, "did not clearly differ from those expected")
        claim = sentence_of(f"in the pandemic, in {_years(study, rows['period'])}, the {study.noun}", clauses)
        return Finding(Rank.AGES if study.grouping.has_whole else Rank.OTHER, claim)

    peak = clear.iloc[clear["excess"].abs().argmax()]
    is_above = rows.groupby("period")["excess"].sum() > 0
    run = (is_above != is_above.shift()).cumsum()
    periods = run.index[run == run[peak["period"]]].tolist()
    totals = _totals(excesses, periods)
    # Quiet years may drown the one that stands out.
    if not any(map(_is_clear, totals.values())):
        periods = [peak["period"]]
        totals = _totals(excesses, periods)
    clauses = {group: _size(total) for group, total in totals.items()}
    clauses[next(iter(clauses))] += f" {study.noun} than expected"
    claim = sentence_of(f"in the pandemic, in {_years(study, periods)}, there were", clauses)
    detail = f"95% limits {for_each({group: _limits(total) for group, total in totals.items()})}."
    if other := sorted(set(clear["period"][clear["excess"] * peak["excess"] < 0]) - set(periods)):
        side = _side(-peak["excess"])
        detail += (
            f" In {series([period_name(study, start) for start in other])} there were {side} than expected."
        )
    return Finding(Rank.PANDEMIC if study.grouping.has_whole else Rank.OTHER, claim, detail)


def _is_clear(rows: Any) -> Any:
    return (rows["excess_ci_lower"] > 0) | (rows["excess_ci_upper"] < 0)


def _totals(excesses: dict[Group, _Excess], periods: list[float]) -> dict[Group, pd.Series]:
    return {x: own.total(periods) for x, own in excesses.items() if own.frame["period"].isin(periods).any()}


def _years(study: Study, periods: Any) -> str:
    edges = study.table.breaks["period"]
    return years_label(min(periods), edges[edges > max(periods)][0])


def _size(total: pd.Series) -> str:
    excess = total["excess"]
    return f"about {about(abs(excess))} ({abs(excess) / total['expected']:.0%}) {_side(excess)}"


def _limits(total: pd.Series) -> str:
    """Such as "1,090 to 2,370 fewer", or "500 fewer to 900 more"."""
    lower, upper = total["excess_ci_lower"], total["excess_ci_upper"]
    if lower < 0 < upper:
        return f"{about(-lower)} fewer to {about(upper)} more"
    least, most = sorted([abs(lower), abs(upper)])
    return f"{about(least)} to {about(most)} {_side(upper)}"


def _side(excess: float) -> str:
    return "more" if excess > 0 else "fewer"


def _chart(study: Study, frames: dict[Group, pd.DataFrame]) -> ForestChart:
    shared, names = names_of(list(frames))
    blocks: dict[str, list[Entry]] = {capital(name): [] for name in names}
    for entries, frame in zip(blocks.values(), frames.values(), strict=True):
        for _, row in frame.iterrows():
            excess, lower, upper = 100 * row[_EXCESS] / row["expected"]
            texts = [percent(excess), f"{percent(lower)} to {percent(upper)}"]
            entries.append(Entry(period_name(study, row["period"]), excess, lower, upper, texts))
    note = "Lines are 95% limits. Orange is clearly more, blue clearly fewer, and grey is uncertain."
    title = headed(shared, f"{study.noun} above or below those expected")
    return forest_chart(title, blocks, ["Difference", "95% limits"], note, is_ratio=False)


def _columns(study: Study, frame: pd.DataFrame) -> tuple[dict[str, Any], dict[str, Any]]:
    numbers = {
        capital(study.noun): frame["events"].map(count),
        "Expected": frame["expected"].map(count),
        "Difference": frame["excess"].map(_SIGNED),
        "95% limits": spans(frame["excess_ci_lower"], frame["excess_ci_upper"], _SIGNED),
    }
    return {"Period": [period_name(study, start) for start in frame["period"]]}, numbers
