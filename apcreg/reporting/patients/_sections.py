"""The report on records: its title, its sections in order, and what was read."""

from collections.abc import Sequence

import numpy as np

from apcreg.forecasting.future._history import years_label
from apcreg.records._summary import deficit_note
from apcreg.reporting._page import Heading, titled
from apcreg.reporting._section import Section, filled, noting_warnings
from apcreg.reporting._words import capital, count
from apcreg.reporting.parts._data import left_out
from apcreg.reporting.patients import _contrasts, _model, _periods
from apcreg.reporting.patients._study import PatientStudy


def patient_sections(patients: PatientStudy) -> list[Section]:
    parts = {
        "survival": (capital(patients.quantity), _periods.write_overall),
        "groups": ("Each group", _contrasts.write_groups),
        "trend": ("Year by year", _model.write),
        "ages": ("By age", _contrasts.write_ages),
        "data": ("What was read", _write_data),
    }
    # Outside any part, which would take a mistake in an argument for its own refusal.
    doubts: list[str] = []
    with noting_warnings(doubts):
        _ = patients.overall
        patients.records._keys(patients.people, patients.by)
    sections = filled(parts, patients)
    sections[-1].doubts += doubts
    return sections


def patient_heading(patients: PatientStudy, chosen: Sequence[str]) -> Heading:
    people = patients.people
    years = years_label(patients.first_year, patients.last_year + 1)
    topic = f"{capital(patients.quantity)} of {patients.who} {patients.of_years(years)}"
    subtitle = f"{count(len(people))} {patients.who} and {count(people.event.sum())} {patients.noun}"
    subtitle += f", followed up to {int((people.origin + people.end).max() - 1e-6)}."
    return Heading(titled(topic, chosen), subtitle)


def _write_data(patients: PatientStudy, section: Section) -> None:
    records, people, noun = patients.records, patients.people, patients.noun
    section.facts = {
        capital(patients.who): count(len(people)),
        capital(noun): count(people.event.sum()),
        "Person-years": count((people.end - people.start).sum()),
        "Longest follow-up": f"{people.end.max():.1f} years",
    }
    if people.age is not None:
        section.facts["Age"] = "{:g} to {:g}, median {:g}".format(
            *np.floor(np.percentile(people.age, [0, 100, 50]))
        )
    section.code.append("print(records.summary())")
    section.notes.append(
        f"An event is {records._event} = {' or '.join(map(str, people.causes))}. Other codes are censored."
    )
    section.notes += records.notes
    if patients.is_net and (deficit := deficit_note(records._reading)):
        section.doubts.append(deficit)
    left_out(section, records.dropped, {"events": people.event.sum(), "rows": len(people)}, noun)
