"""The events of 2020-2022 against those that the other years lead one to expect."""

from typing import Any

import pandas as pd

from apcreg.forecasting.future._history import years_label
from apcreg.models.trend._placing import PANDEMIC_YEARS
from apcreg.reporting._courses import period_name
from apcreg.reporting._groups import Group
from apcreg.reporting._section import DoesNotApply, Finding, Rank, Section
from apcreg.reporting._sentences import for_each, headed, names_of, sentence_of
from apcreg.reporting._study import Study
from apcreg.reporting._words import about, capital, count, percent, series, spans
from apcreg.reporting.charts._forest import Entry, ForestChart, forest_chart

_SIGNED = "{:+,.0f}".format
_EXCESS = ["excess", "excess_ci_lower", "excess_ci_upper"]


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
    frames = {}
    for group in groups:
        with section.optional(headed(group.label, "there is no count against the expected.")):
            if len(within) < 2:
                raise DoesNotApply("No period lies wholly within 2020-2022.")
            frames[group] = study.analyses[group].trend.excess((within[0], within[-1]), by="period")
    for alike in study.together(frames):
        section.findings.append(_finding(study, {group: frames[group] for group in alike}))
        section.charts.append(_chart(study, {group: frames[group] for group in alike}))
    if study.grouping.is_many and shows:
        claim = f"The pandemic's years stand out in {len(shows)} of {len(study.grouping.groups)} groups."
        rank = Rank.OTHER if frames and study.grouping.has_whole else Rank.PANDEMIC
        section.findings.append(Finding(rank, claim, "Each group's section gives the size."))
    if frames:
        section.methods.append("excess")
        section.notes.append(
            "Lists of abrupt changes measure the pandemic against the trend of all years, so their "
            "figures differ a little from these."
        )
        section.code += study.code(frames, f"print(<trend>.excess({(within[0], within[-1])!r}, by='period'))")
        section.notes += [
            note for frame in frames.values() for note in frame.attrs["notes"] if "count as normal" in note
        ]
        title = f"{capital(study.noun)} against those expected"
        study.tabulate(section, title, "excess", frames, lambda frame: _columns(study, frame))


def _finding(study: Study, frames: dict[Group, pd.DataFrame]) -> Finding:
    """A dip and its rebound must not cancel, so only the years on the side of the clearest are summed."""
    rows = pd.concat([pd.DataFrame(frame) for frame in frames.values()], ignore_index=True)
    clear = rows[(rows["excess_ci_lower"] > 0) | (rows["excess_ci_upper"] < 0)]
    periods = sorted(set(rows["period"]))
    if len(clear):
        peak = clear.loc[clear["excess"].abs().idxmax()]
        totals = rows.groupby("period")["excess"].sum()
        run = ((totals > 0) != (totals > 0).shift()).cumsum()
        periods = run.index[run == run[peak["period"]]].tolist()
    edges = study.table.breaks["period"]
    years = years_label(periods[0], edges[edges > periods[-1]][0])
    if clear.empty:
        clauses = dict.fromkeys(frames, "did not clearly differ from those expected")
        return Finding(Rank.OTHER, sentence_of(f"in {years} the {study.noun}", clauses))

    def size(frame: pd.DataFrame) -> str:
        excess, expected = frame.loc[frame["period"].isin(periods), ["excess", "expected"]].sum()
        side = "more" if excess > 0 else "fewer"
        return f"about {about(abs(excess))} ({abs(excess) / expected:.0%}) {side}"

    clauses = {group: size(frame) for group, frame in frames.items()}
    first = next(iter(clauses))
    clauses[first] += f" {study.noun} than expected"
    claim = sentence_of(f"in the pandemic, in {years}, there were", clauses)
    of_peak = {group: frame[frame["period"] == peak["period"]] for group, frame in frames.items()}
    peaks = {group: rows.iloc[0][_EXCESS] for group, rows in of_peak.items() if len(rows)}
    texts = {group: [_SIGNED(float(f"{value:.3g}")) for value in row] for group, row in peaks.items()}
    if len(periods) == 1:
        detail = f"95% limits {for_each({x: '{1} to {2}'.format(*own) for x, own in texts.items()})}."
    else:
        sizes = for_each({group: "{} ({} to {})".format(*own) for group, own in texts.items()})
        detail = f"In {period_name(study, peak['period'])} the difference, with 95% limits, was {sizes}."
    if other := sorted(set(clear["period"][clear["excess"] * peak["excess"] < 0]) - set(periods)):
        side = "fewer" if peak["excess"] > 0 else "more"
        detail += (
            f" In {series([period_name(study, start) for start in other])} there were {side} than expected."
        )
    return Finding(Rank.PANDEMIC if study.grouping.has_whole else Rank.OTHER, claim, detail)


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
