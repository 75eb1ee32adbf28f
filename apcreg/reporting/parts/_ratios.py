"""Men against women, or each group against the user's reference."""

from typing import Any

import numpy as np
import pandas as pd

from apcreg.inference._prediction import normal_quantile
from apcreg.reporting._courses import period_name
from apcreg.reporting._groups import SITE, Group
from apcreg.reporting._section import DoesNotApply, Finding, Rank, Section
from apcreg.reporting._sentences import headed, names_of
from apcreg.reporting._study import Study
from apcreg.reporting._words import figure, limits, middles, spans
from apcreg.reporting.charts._lines import Trace, line_chart

_Z = normal_quantile(0.05)
_MOST_DESCRIBED = 6


def references(study: Study) -> dict[Group, Group]:
    """What each group is set against. A site is never set against another, unless sites are all there is."""
    grouping = study.grouping
    fixed: dict[Any, Any] = {}
    if study.choices.reference is not None:
        reference = next(group for group in grouping.groups if group.key == study.choices.reference)
        sites = [column.name for column in grouping.having(SITE)]
        fixed = {name: x for name, x in reference.values.items() if name not in sites} or reference.values
    elif grouping.sex is not None:
        name = grouping.sex.name
        fixed = next(({name: x.values[name]} for x in grouping.groups if x.words[name] == "women"), {})
    by_values = {group.beside(): group for group in study.groups}
    pairs = {group: by_values.get(tuple((group.values | fixed).values())) for group in study.groups}
    return {
        group: other
        for group, other in pairs.items()
        if other is not None
        and other is not group
        and (study.choices.reference is not None or "men" in group.words.values())
    }


def ratio_frames(study: Study) -> dict[Group, pd.DataFrame]:
    """Of the fitted standardized rates, whose errors are independent."""
    fitted, frames = study.having("fitted", study.groups), {}
    for group, other in references(study).items():
        if group in fitted and other in fitted:
            own, reference = fitted[group], fitted[other]
            ratio = own["rate"] / reference["rate"]
            spread = np.exp(_Z * np.hypot(own["se"] / own["rate"], reference["se"] / reference["rate"]))
            columns = {"ratio": ratio, "ratio_ci_lower": ratio / spread, "ratio_ci_upper": ratio * spread}
            frames[group] = pd.DataFrame({"period": own["period"], **columns}).dropna()
    return {group: frame for group, frame in frames.items() if len(frame)}


def write(study: Study, section: Section) -> None:
    pairs, frames = references(study), ratio_frames(study)
    if not frames:
        is_asked = study.choices.reference is not None
        raise DoesNotApply("Ratios need standardized rates of two groups that are comparable." * is_asked)
    if study.choices.reference is None:
        section.title = "Men and women"
    section.lead = (
        f"Ratios of the fitted {study.yardstick.name}, like for like. A ratio of 1 is no difference."
    )
    section.code += [
        f"for key, other in { {group.key: pairs[group].key for group in frames}!r}.items():",
        f"    pair = [apcreg.standardize(trends[x], {study.yardstick.code}) for x in (key, other)]",
        "    a, b = (own.to_frame() for own in pair)",
        f"    spread = np.exp({_Z:.6f} * np.hypot(a.se / a.rate, b.se / b.rate))",
        "    print(key, a.rate / b.rate, a.rate / b.rate / spread, a.rate / b.rate * spread)",
    ]
    is_asked = study.choices.reference is not None
    described = [x for x in frames if x in study.leading or (is_asked and len(frames) <= _MOST_DESCRIBED)]
    for group in described:
        frame = frames[group]
        shared, (own, other) = names_of([group, pairs[group]])
        last, first = frame.iloc[-1], frame.iloc[0]
        when = period_name(study, last["period"])
        claim = headed(
            shared,
            f"in {when} the {study.yardstick.name} for {own} was "
            f"{figure(last['ratio'])} times that for {other}.",
        )
        detail = f"{limits(last['ratio_ci_lower'], last['ratio_ci_upper'])}."
        if len(frame) > 1:
            detail += f" In {period_name(study, first['period'])} the ratio was {figure(first['ratio'])}."
            curve = Trace("line", middles(study.all_periods, frame["period"]), *frame.to_numpy().T[1:])
            title = headed(shared, f"the ratio of {own} to {other}")
            section.charts.append(line_chart(title, [curve], "Ratio, with 95% limits", is_log=True, base=1))
        section.findings.append(Finding(Rank.RATIO, claim, detail))

    def columns(frame: pd.DataFrame) -> tuple[dict[str, Any], dict[str, Any]]:
        numbers = {
            "Ratio": frame["ratio"].map(figure),
            "95% limits": spans(frame["ratio_ci_lower"], frame["ratio_ci_upper"]),
        }
        return {
            "Against": frame["against"],
            "Period": [period_name(study, start) for start in frame["period"]],
        }, numbers

    named = {group: frame.assign(against=pairs[group].label) for group, frame in frames.items()}
    if len(frames) > len(described):
        latest = {group: frame.tail(1) for group, frame in named.items()}
        study.tabulate(section, "The latest ratio of each group", "latest_ratios", latest, columns, latest)
    study.tabulate(section, "The ratios of each period", "standardized_ratios", named, columns, described)
