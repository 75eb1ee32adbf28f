"""Each area against the whole, age for age."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from apcreg.forecasting.future._history import years_label
from apcreg.lexis._table import LexisTable
from apcreg.models.trend._model import TrendModel
from apcreg.reporting._groups import MOST_LEADING, SEX, Group
from apcreg.reporting._section import DoesNotApply, Finding, Rank, Section
from apcreg.reporting._sentences import headed, names_of
from apcreg.reporting._study import Study
from apcreg.reporting._words import capital, count, series
from apcreg.reporting.charts._forest import Entry, ForestChart, forest_chart

_YEARS = 5
_MOST_IN_SHORT = 8
_COLUMNS = ["events", "expected", "ratio", "ratio_ci_lower", "ratio_ci_upper", "prob_above"]


def write(study: Study, section: Section) -> None:
    area = study.grouping.area
    if area is None:
        raise DoesNotApply
    edges = study.periods(1, "A ratio to the whole")
    start = float(edges[min((edges < edges[-1] - _YEARS).sum(), len(edges) - 2)])
    years = years_label(start, edges[-1])
    table = _without_totals(study, section)
    fit: Any = TrendModel(table).fit(
        False,
        share=area.name,
        known=study.choices.known,
        pandemic=study.choices.pandemic,
        n_jobs=study.choices.n_jobs,
    )
    frame = fit.standardized_ratios((start, None))
    arguments = ", ".join(filter(None, ["changes=False", f"share={area.name!r}", study.known_code]))
    section.code += [
        f"shared = apcreg.TrendModel({'table' if table is study.table else 'parts'}).fit({arguments})",
        f"print(shared.standardized_ratios(({start!r}, None)))",
    ]
    keys = {group.beside(): group for group in study.grouping.strata}
    for values, row in zip(
        frame[list(study.by)].itertuples(index=False), frame.iloc[:, -6:].to_numpy(float), strict=True
    ):
        if row[1] > 0:
            study.area_ratios[keys[tuple(values)]] = pd.Series(row, _COLUMNS)
    study.area_years = years

    section.lead = (
        f"The {study.noun} of each group in {years}, over those that it would have had at the rates of all "
        "together, age for age. A ratio that rests on few is drawn towards 1."
    )
    section.methods.append("areas")
    families: dict[tuple[Any, ...], list[Group]] = {}
    for group in sorted(study.area_ratios, key=lambda group: -study.area_ratios[group]["ratio"]):
        families.setdefault(group.beside(area.name), []).append(group)
    leading = {group.beside(area.name) for group in study.leading}
    shown = [family for key, family in families.items() if key in leading and len(family) > 1]
    for place, family in enumerate(shown[:MOST_LEADING]):
        section.charts.append(_chart(study, family, {"": family}))
        finding = _finding(study, family)
        is_second_sex = place > 0 and study.grouping.having(SEX)
        section.findings.append(finding._replace(rank=Rank.RATIO) if is_second_sex else finding)
    rows = {group: pd.DataFrame([row]) for group, row in study.area_ratios.items()}
    study.tabulate(section, f"The ratios to the whole, {years}", "area_ratios", rows)


def _without_totals(study: Study, section: Section) -> LexisTable:
    """A total beside its parts would count their events twice."""
    area = study.grouping.area
    assert area is not None
    if not area.totals:
        return study.table
    cells = study.table.to_frame()
    names: dict[str, Any] = {name: name for name in ("events", "exposure", "age", "period")} | {
        "by": list(study.by)
    }
    section.code += [
        "cells = table.to_frame()",
        f"cells = cells[~cells[{area.name!r}].isin({area.totals!r})]",
        f"parts = apcreg.LexisTable.from_frame(cells, **{names!r})",
    ]
    section.notes.append(
        f"The whole is the sum of the groups shown, without {series(list(map(str, area.totals)))}."
    )
    return LexisTable.from_frame(cells[~cells[area.name].isin(area.totals)], **names)


def _finding(study: Study, family: list[Group]) -> Finding:
    ratios = study.area_ratios
    shared, names = names_of(family)
    name_of = dict(zip(family, names, strict=True))
    above = [group for group in family if ratios[group]["ratio_ci_lower"] > 1]
    below = [group for group in family if ratios[group]["ratio_ci_upper"] < 1]
    if len(family) <= 2 * _MOST_IN_SHORT:
        chart = _chart(study, family, {"": family})
    else:
        most = _MOST_IN_SHORT - 1
        chart = _chart(study, family, {"Highest": family[:most], "Lowest": family[-most:]})
    lead = f"in {study.area_years}, age for age, the {study.subject.rate}"
    if not above and not below:
        return Finding(
            Rank.AREAS, headed(shared, f"{lead} of no group differed clearly from the whole."), "", chart
        )
    ends = [f"highest in {name_of[x]} ({_above(ratios[x]['ratio'])} the whole)" for x in above[:1]]
    ends += [
        f"lowest in {name_of[x]} ({1 - ratios[x]['ratio']:.0%} below{'' if above else ' the whole'})"
        for x in below[-1:]
    ]
    detail = (
        f"Of {len(family)} {study.grouping.noun}, it was clearly above the whole in "
        f"{len(above) or 'none'} and clearly below in {len(below) or 'none'}."
    )
    return Finding(Rank.AREAS, headed(shared, f"{lead} was {' and '.join(ends)}."), detail, chart)


def _above(ratio: float) -> str:
    return f"{ratio:.1f} times" if ratio >= 2 else f"{ratio - 1:.0%} above"


def _chart(study: Study, family: list[Group], blocks: dict[str, Sequence[Group]]) -> ForestChart:
    shared, names = names_of(family)
    name_of = dict(zip(family, names, strict=True))

    def entry(group: Group) -> Entry:
        events, expected, ratio, lower, upper, _ = study.area_ratios[group]
        texts = [f"{ratio:.2f}", f"{lower:.2f} to {upper:.2f}", count(events), count(expected)]
        anchor = study.anchor(group) if group in study.groups and study.grouping.is_many else ""
        return Entry(capital(name_of[group]), ratio, lower, upper, texts, anchor)

    return forest_chart(
        headed(shared, f"the {study.subject.rate} over that of the whole, {study.area_years}"),
        {name: list(map(entry, groups)) for name, groups in blocks.items()},
        ["Ratio", "95% limits", capital(study.noun), "Expected"],
        "Lines are 95% limits. Orange is clearly above the whole, blue clearly below, and grey is uncertain.",
        is_ratio=True,
    )
