"""Survival for each year of diagnosis, from a trend."""

from typing import Any

import pandas as pd

from apcreg.models.trend._model import TrendModel
from apcreg.reporting._section import DoesNotApply, Finding, Rank, Section
from apcreg.reporting._study import known_events_code
from apcreg.reporting._words import capital, share
from apcreg.reporting.charts._lines import Trace, line_chart
from apcreg.reporting.patients._periods import COLUMNS
from apcreg.reporting.patients._study import PatientStudy

_BREAKS = (0.0, 0.25, 0.5, 1.0, 2.0, 3.0, 5.0)
_LEAST_YEARS = 4
_LEAST_EVENTS = 100
# A fit's time grows with its distinct rows, so with more records than this the ages are in whole years.
_MOST_EXACT_AGES = 30_000


def write(patients: PatientStudy, section: Section) -> None:
    people, time = patients.people, patients.horizon
    if patients.last_year - patients.first_year + 1 < _LEAST_YEARS or people.event.sum() < _LEAST_EVENTS:
        raise DoesNotApply(f"A trend needs {_LEAST_YEARS} years and {_LEAST_EVENTS} events.")
    breaks = [edge for edge in _BREAKS if edge < time] + [time]
    age = "age_at_origin" if len(people) <= _MOST_EXACT_AGES else "age_at_origin // 1 + 0.5"
    formula = "events ~ 1" if people.age is None else f"events ~ bs({age}, df=4)"
    known, standard = patients.choices.known, patients.standard
    episodes = patients.records.split(breaks, year=1)
    trend: Any = TrendModel.from_formula(formula, episodes).fit(known=known)
    at = sorted({patients.at[0], time}, reverse=True)
    frame = pd.DataFrame(trend.net_survival(at[::-1], by="year", standard=standard).to_frame())
    followed = frame[(frame["time"] == time) & ~frame["predicted"]].dropna(subset="survival")
    given = f"standard={patients.standard_literal!r}"
    section.code += [
        f"episodes = records.split({breaks!r}, year=1)",
        f"model = apcreg.TrendModel.from_formula({formula!r}, episodes)",
        f"trend = model.fit({', '.join(known_events_code(known, True))})",
        f"print(trend.findings, trend.net_survival({at[::-1]!r}, by='year', {given}).to_frame())",
    ]
    section.methods.append("survival trend")
    section.lead = (
        "Single years hold too few to speak for themselves, so a smooth trend joins them. It also predicts "
        "the survival of those who have not yet been followed so long."
    )
    if len(followed) > 1:
        first, last = followed.iloc[0], followed.iloc[-1]
        years = (int(first["year"]), int(last["year"]) + 1)
        gain = (
            100
            * trend.survival_gain(time, years=years, standard=standard).iloc[0][
                ["gain", "gain_ci_lower", "gain_ci_upper"]
            ]
        )
        section.code.append(f"print(trend.survival_gain({time!r}, years={years!r}, {given}))")
        section.findings.append(_finding(patients, first, last, *gain))
    for sentence, evidence in zip(trend.findings, trend.changes["evidence"], strict=True):
        if evidence == "possible":
            section.sentences.append(sentence)
        else:
            section.findings.append(Finding(Rank.RECENT_CHANGE, sentence))

    curves = []
    for colour, own in enumerate(at):
        rows = frame[frame["time"] == own]
        # The prediction starts from the last year that needs none.
        parts = {
            "line": ~rows["predicted"],
            "dashed": rows["predicted"] | rows["predicted"].shift(-1, fill_value=False),
        }
        for style, chosen in parts.items():
            estimate, lower, upper = 100 * rows.loc[chosen, COLUMNS].to_numpy().T
            label = f"after {own:g} year{'s' * (own != 1)}"
            curves.append(Trace(style, rows.loc[chosen, "year"], estimate, lower, upper, colour, label))
    y_title = f"Percent{', age-standardized' * (standard is not None)}, with 95% limits"
    title = f"The trend of {patients.quantity}"
    section.charts.append(
        line_chart(title, curves, y_title, patients.year_title, styles={"dashed": "predicted"})
    )
    section.tabulate("The trend's survival for each year", "survival_by_year", frame)


def _finding(
    patients: PatientStudy, first: pd.Series, last: pd.Series, gain: float, lower: float, upper: float
) -> Finding:
    name = patients.survival_at(patients.horizon)
    course = (
        f"{'gained' if gain > 0 else 'lost'} {abs(gain):.2f} points a year"
        if lower > 0 or upper < 0
        else "had no clear direction"
    )
    whose = patients.of_years(f"{last['year']:g}")
    claim = f"on a smooth trend, {name} {course}, and was {share(last['survival'])} for those {whose}."
    detail = (
        f"It was {share(first['survival'])} for {first['year']:g}. The 95% limits of the change are "
        f"{lower:+.2f} to {upper:+.2f} points a year."
    )
    detail += " Age-standardized." * (patients.standard is not None)
    return Finding(Rank.AGES, capital(claim), detail)
