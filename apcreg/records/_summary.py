"""What was read, and which life table each person was given."""

import numpy as np
import pandas as pd

from apcreg._errors import listed, plural
from apcreg.lexis._dropped import events_text, merge_dropped
from apcreg.lexis._known_rates import hazard_at
from apcreg.output._summary import TextSummary, amount, facts_table, frame_table
from apcreg.records._mistakes import AGE_OF_COMPARISON
from apcreg.records._reading import Intake

_MOST_ROWS = 40


def summarize(reading: Intake, origin: str) -> TextSummary:
    people = reading.people
    left = [
        ("Records", f"{len(people):,}"),
        ("Person-years", f"{(people.end - people.start).sum():,.0f}"),
        ("Longest follow-up", f"{people.end.max():.1f} years"),
        (f"Year of {origin}", f"{np.floor(people.origin.min()):g} to {np.floor(people.origin.max()):g}"),
    ]
    if people.age is not None:
        ages = np.floor(np.percentile(people.age, [0, 100, 50]))
        left.append((f"Age at {origin}", "{:g} to {:g}, median {:g}".format(*ages)))
    right = [
        (f"Events of code {code}", f"{np.sum(people.cause == k):,}") for k, code in enumerate(people.causes)
    ]
    right.append(("Censored", f"{np.sum(~people.event):,}"))
    if people.start.any():
        right.append(("Late entries", f"{np.count_nonzero(people.start):,}"))
    tables = [facts_table("Records", left, right)]
    notes = [*reading.notes, *left_out_notes(reading)]
    if people.background is not None:
        matched = _matched(reading)
        first = f", the first {_MOST_ROWS}" if len(matched) > _MOST_ROWS else ""
        tables.append(frame_table(f"The life tables that were matched{first}", matched[:_MOST_ROWS]))
        notes += people.background.rates.notes
        if people.background.rates.by:
            notes.append("Check that each code means the same in the records and in the life table.")
        notes.append(deficit_note(reading))
    return TextSummary(tables, [note for note in notes if note])


def left_out_notes(reading: Intake) -> list[str]:
    parts = [
        f"{entry.reason} ({plural(entry.rows, 'row')}, {events_text(entry.events)})"
        for entry in merge_dropped(reading.dropped)
    ]
    return [f"Left out: {'; '.join(parts)}."] if parts else []


def matched_notes(reading: Intake) -> list[str]:
    """Swapped codes look like any other data, so every result says what was matched."""
    assert reading.people.background is not None
    groups = [
        f"{name} ({deaths} deaths in all follow-up, {expected} expected)"
        for name, _, deaths, expected, *_ in _matched(reading).itertuples(index=False)
    ]
    of_sexes = [note for note in reading.people.background.rates.notes if " men" in note]
    return [" ".join([f"Matched to the life table of {listed(groups)}.", *of_sexes]), deficit_note(reading)]


def _matched(reading: Intake) -> pd.DataFrame:
    people, background = reading.people, reading.people.background
    assert background is not None
    strata, stratum = np.unique(background.stratum, return_inverse=True)
    deaths, expected = (np.bincount(stratum, values) for values in (people.event, reading.expected))
    keys = background.rates.strata.iloc[strata].astype(str)
    year = np.floor(np.median(people.origin))
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = deaths / expected
    return pd.DataFrame(
        {
            "life table": [
                ", ".join(f"{x} = {keys[x].iloc[k]}" for x in keys) or "all" for k in range(len(strata))
            ],
            "records": [f"{count:,}" for count in np.bincount(stratum)],
            "deaths": [amount(count) for count in deaths],
            "expected": [f"{count:,.1f}" for count in expected],
            "ratio": [f"{value:.2f}" for value in ratio],
            f"rate at {AGE_OF_COMPARISON} in {year:g}": hazard_at(
                background.rates, strata, AGE_OF_COMPARISON, year
            ),
        }
    )


def deficit_note(reading: Intake) -> str:
    assert reading.expected is not None
    deaths, expected = int(reading.people.event.sum()), reading.expected.sum()
    if deaths >= expected:
        return ""
    return (
        f"There are fewer deaths ({deaths:,}) than the life table expects ({expected:,.1f}). Check that "
        "event_value= lists every death, and that the table is these people's."
    )
