"""The report on a table of rates: its title, its sections in order, and the code that they start from."""

from collections.abc import Sequence

import pandas as pd

from apcreg._errors import DataError, listed
from apcreg._parallel import check_jobs
from apcreg.lexis._words import sex_of
from apcreg.measures.standardized._standards import as_standard
from apcreg.models.trend._placing import check_within
from apcreg.reporting._groups import SITE
from apcreg.reporting._page import Heading, titled
from apcreg.reporting._section import Section, filled
from apcreg.reporting._study import Study, known_events_code
from apcreg.reporting._words import capital, counted, series
from apcreg.reporting.parts import (
    _areas,
    _changes,
    _data,
    _drifts,
    _each,
    _forecast,
    _life,
    _overview,
    _pandemic,
    _rates,
    _ratios,
    _regions,
    _survival,
    _trend,
)

# In the order in which they are written. A later part may use the code and the results of an earlier one.
_PARTS = {
    "overview": ("Overview", _overview.write),
    "areas": ("Against the whole", _areas.write),
    "survival": ("Survival", _survival.write),
    "rates": ("The rates", _rates.write),
    "pandemic": ("The pandemic", _pandemic.write),
    "changes": ("Abrupt changes", _changes.write),
    "forecast": ("What comes next", _forecast.write),
    "life": ("Life expectancy", _life.write),
    "groups": ("How the groups differ", _ratios.write),
    "each": ("Each group", _each.write),
    "trend": ("By age", _trend.write),
    "drifts": ("Age, period and cohort", _drifts.write),
    "regions": ("Regions of one rate", _regions.write),
    "data": ("What was read", _data.write),
}


def check_choices(study: Study) -> None:
    """A mistake in an argument is an error, and not a part that does not apply."""
    choices = study.choices
    as_standard(choices.standard)
    check_jobs(choices.n_jobs)
    if choices.by is not None:
        raise DataError("by= is for Records. A table has its strata already: make it with by=.")
    keys = [group.key for group in study.grouping.groups]
    if choices.reference is not None and choices.reference not in keys:
        remedy = f"Give one of {listed(list(map(repr, keys)), 12)}." if study.by else "It has none."
        raise DataError(
            f"reference={choices.reference!r} is not a stratum of the table with events. {remedy}"
        )
    check_within(choices.known, study.grid)
    _ = study.yardstick, study.until


def table_sections(study: Study) -> list[Section]:
    _ = study.analyses  # outside any part, which would take a refusal for its own
    return filled(_PARTS, study)


def table_heading(study: Study, chosen: Sequence[str]) -> Heading:
    subject, grouping = study.subject, study.grouping
    topic = subject.topic if study.counts_from_birth else f"Follow-up from {study.grid.origin}"
    if grouping.is_of_cancers:
        topic = f"Cancer {topic.lower()}"
    topic += f" of {subject.sex}" if subject.sex and grouping.sex is None else ""
    noun = "groups" if grouping.is_by_sex else grouping.noun
    if grouping.area is not None and grouping.is_many and noun != "groups" and not grouping.area.totals:
        topic += f" in {len(grouping.strata)} {noun}"
    elif study.by:
        topic += (
            f" by {series([str(name).lower() if str(name).istitle() else str(name) for name in study.by])}"
        )
    said = {subject.noun, subject.topic.lower(), "number", "rate"}
    names = [text for text in chosen if not (subject.sex and sex_of(text)) and text.lower() not in said]
    if not names and not grouping.having(SITE):
        names = [" ".join(subject.diseases)]
    time = "period" if "period" in study.grid.axes else "cohort"
    years = (
        _data.extent(study, time)
        if time == "period"
        else f"{study.grid.origin} in {_data.extent(study, time)}"
    )
    title = f"{titled(topic, names)}, {years}"

    facts = [] if study.whole is None else [counted(study.whole[0], study.noun)]
    if len(grouping.strata) > 1 and not topic.endswith(f"{len(grouping.strata)} {noun}"):
        facts.append(f"{len(grouping.strata)} {'kinds of cancer' if noun == 'cancers' else noun}")
    if "age" in study.grid.axes and study.counts_from_birth:
        ages = _data.extent(study, "age")
        facts.append("all ages" if ages == "0+" else f"ages {ages}")
    sentences = [f"{capital(', '.join(facts))}."] if facts else []
    if subject.noun == "events" and study.choices.counts is None and study.counts_from_birth:
        is_disease = grouping.having(SITE) or subject.diseases
        sentences += ["The data do not say whether they count cases or deaths."] * bool(is_disease)
    if study.yardstick.ages is not None and not study.yardstick.is_fertility:
        sentences.append(f"Yearly rates, age-{study.yardstick.basis}.")
    if subject.files:
        sentences.append(f"From {series(subject.files)}.")
    return Heading(title, " ".join(sentences))


def opening_code(study: Study) -> list[str]:
    """From ``table`` to each group's table and trend."""
    lines = ["table = table.reparametrize('age-period')"] * (study.given.plane == "triangles")
    if study.exposed_ages:
        lines.append(f"table = table.restrict(age={study.exposed_ages!r})")
    if isinstance(weights := study.yardstick.standard, pd.Series):
        labels = [label if isinstance(label, int | float) else str(label) for label in weights.index.tolist()]
        lines.append(
            f"weights = pd.Series({dict(zip(labels, weights.astype(float).tolist(), strict=True))!r})"
        )
    if study.known_code:
        lines.append(
            f"events = dict({', '.join(known_events_code(study.choices.known, study.choices.pandemic))})"
        )
    if study.by:
        lines += ["tables = table.split()", "rates, trends, futures = {}, {}, {}"]
        lines += [
            f"tables[{x.key!r}] = sum(tables[key] for key in {list(x.members)!r})"
            for x in study.grouping.sums
        ]
    fitted = study.having("trend", study.groups)
    return lines + study.code(fitted, f"<trend> = apcreg.TrendModel(<table>).fit({study.known_code})")
