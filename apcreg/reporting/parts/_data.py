"""What was read and what was left out."""

import numpy as np

from apcreg._errors import plural
from apcreg.forecasting.future._history import ages_label
from apcreg.lexis._doubts import doubt_empty_periods
from apcreg.lexis._pooling import plan_pooling, pooled_as
from apcreg.lexis._table import counts_of
from apcreg.reporting._section import Section
from apcreg.reporting._study import MOST_STRATA_SHOWN, Study
from apcreg.reporting._words import count, figure, share

# A larger share of the data than this is not left out without a word among the main findings.
_LARGE_LOSS = 0.05
_MODELLED = (
    "The counts are a model's estimates and not observed events, so all limits on this page are too narrow, "
    "and a change may be one of that model."
)


def write(study: Study, section: Section) -> None:
    table = study.given
    for axis, edges in study.table.breaks.items():
        if axis == "age" and not study.counts_from_birth:
            extent = f"{edges[0]:g} and more" if np.isinf(edges[-1]) else f"{edges[0]:g} to {edges[-1]:g}"
        else:
            extent = ages_label(edges[0], edges[-1])
        section.facts[study.grid.label(axis)] = f"{extent}, in {plural(len(edges) - 1, 'interval')}"
    if table.n_people is not None:
        section.facts["People"] = count(table.n_people)
    with section.optional("There is no sum over the groups."):
        _overall(study, section)

    if table.is_modelled:
        section.cautions.append(_MODELLED)
        section.headlines.append(_MODELLED)
    section.notes += table.notes
    section.notes += [
        f"The column {old!r} is called {new!r} here, as the tables have one of that name."
        for old, new in study.renamed.items()
    ]
    section.code.append("print(table, table.dropped)")
    if table.plane == "triangles":
        section.notes.append("The Lexis triangles were summed to squares of age and calendar year.")
        section.code.append("table = table.reparametrize('age-period')")
    if study.exposed_ages:
        section.notes.append("The youngest or oldest ages have no person-years at all, and are left out.")
        section.code.append(f"table = table.restrict(age={study.exposed_ages!r})")
    _left_out(study, section)
    _empty_periods(study, section)
    if study.by:
        _strata(study, section)
    section.tabulate("Events and person-years of each cell", "table", table.to_frame())


def _overall(study: Study, section: Section) -> None:
    counts = counts_of(study.given)
    plan = plan_pooling(counts)
    events, exposure = (amounts.sum() for amounts in pooled_as(counts, plan).totals())
    section.facts["Events"] = count(events)
    section.facts["Person-years"] = count(exposure)
    section.facts["Crude rate"] = f"{figure(study.per * events / exposure)} {study.unit}"
    section.notes += plan.notes
    section.cautions += plan.doubts


def _empty_periods(study: Study, section: Section) -> None:
    for key, part in study.parts.items():
        for doubt in doubt_empty_periods(study.grid, part.events, part.exposure):
            section.cautions.append(study.about(key, doubt))
            if key in study.shown:
                section.headlines.append(study.about(key, doubt))


def _left_out(study: Study, section: Section) -> None:
    dropped = study.given.dropped
    if dropped.empty:
        section.find("Nothing was left out of the table.")
        return
    rows = plural(dropped["rows"].sum(), "row")
    events = dropped["events"].sum()
    holding = f", with {count(events)} events," if events else ""
    section.find(f"The table leaves out {rows} of the data{holding} for the reasons below.")
    _lead_with_large_loss(study, section)
    numbers = {
        "Rows": dropped["rows"].map(count),
        "Events": dropped["events"].map(count),
        "Person-years": dropped["exposure"].map(count),
    }
    section.tabulate("Left out", "left_out", dropped, {"Reason": dropped["reason"]}, numbers)


def _lead_with_large_loss(study: Study, section: Section) -> None:
    table, dropped = study.given, study.given.dropped
    missing = dropped[dropped["reason"].str.contains("missing|without exposure")]
    kept = {"events": (missing["events"].sum(), table.events.sum())}
    if table.n_people is not None:
        kept["people"] = (missing["rows"].sum(), table.n_people)
    for name, (lost, used) in kept.items():
        if lost > _LARGE_LOSS * (lost + used):
            section.headlines.append(
                f"{share(lost / (lost + used))} of the {name} are left out for missing values, so the "
                "findings hold only for the rest."
            )


def _strata(study: Study, section: Section) -> None:
    cells = study.given.to_frame()
    totals = cells.groupby(list(study.by), sort=False, observed=True)[["events", "exposure"]].sum()
    totals = totals.reset_index()
    section.facts["Groups"] = f"{len(totals)}, by {', '.join(map(str, study.by))}"
    numbers = {
        "Events": totals["events"].map(count),
        "Person-years": totals["exposure"].map(count),
        f"Crude rate {study.unit}": (study.per * totals["events"] / totals["exposure"]).map(figure),
    }
    section.tabulate("The groups", "groups", totals, study.stratum_labels(totals), numbers)
    if len(study.parts) < len(totals):
        section.cautions.append("Groups without events take no part in the analysis.")
    if len(study.shown) < len(study.parts):
        section.cautions.append(
            f"Pictures, sentences and regions are for the {MOST_STRATA_SHOWN} groups with the most events. "
            "The other tables hold all groups, unless their section says why one is missing."
        )
