"""Observed and standardized rates, with joinpoints."""

from typing import Any

import numpy as np
import pandas as pd

from apcreg.measures.standardized._standardize import StandardizedRates
from apcreg.measures.standardized._standards import as_standard
from apcreg.output._strata import stacked
from apcreg.reporting._section import DoesNotApply, Section
from apcreg.reporting._study import Study
from apcreg.reporting._words import (
    count,
    figure,
    interval_name,
    interval_names,
    limits,
    percent,
    spans,
    yearly_change,
)

_SEED = 0
_LEAST_PERIODS_FOR_A_LINE = 4
# With fewer events a period, the log rates are too skewed for a search: it finds bends in chance.
_LEAST_EVENTS_FOR_JOINPOINTS = 20


def write(study: Study, section: Section) -> None:
    section.lead = "The rates as they were observed, before any model."
    if not study.counts_from_birth:
        section.notes.append(
            f"No rates are age-standardized, as the table counts years since {study.grid.origin}, not age."
        )
    else:
        with section.optional("There are no standardized rates."):
            _standardized(study, section)
    if "age" in study.table.breaks:
        _by_age(study, section)
    if not section.tables:
        raise DoesNotApply("Rates are shown by age, and this table has no axis of age.")


def _standardized(study: Study, section: Section) -> None:
    periods = study.periods(1, "Standardizing")
    rates = study.standardized(study.table)
    section.lead += (
        f" An age-standardized rate is the rate that a population would have if its ages were those of a "
        f"standard, here {rates.standard}. It lets years and groups be compared, however they have aged."
    )
    section.code += [f"rates = apcreg.standardize(table, {study.standard_code})", "print(rates.summary())"]
    section.methods.append("standardized")
    section.notes += rates.notes
    _doubt_truncation(study, section, rates)
    frame = _with_crude_rates(study, rates.to_frame())
    lines = {}
    for key in study.parts:
        own, is_shown = study.of(rates, key), key in study.shown
        if is_shown:
            _last_rate(study, section, key, own)
        with section.optional(study.about(key, "There are no joinpoints.")):
            study.periods(_LEAST_PERIODS_FOR_A_LINE, "A line through the rates")
            lines[key] = _fit_line(study, section, key, own)
            if is_shown:
                _describe_line(study, section, key, lines[key])
        if is_shown and key not in lines and len(periods) > 2:
            caption = "Standardized rates with their 95% limits."
            section.draw(study.about(key, caption), own.plot, per=study.per)
    if lines:
        _segments(study, section, lines)

    labels = study.stratum_labels(frame) | {"Period": interval_names(periods, frame["period"])}
    numbers = {
        "Events": frame["events"].map(count),
        "Crude rate": (study.per * frame["crude_rate"]).map(figure),
        "Standardized rate": (study.per * frame["rate"]).map(figure),
        "95% limits": spans(study.per * frame["rate_ci_lower"], study.per * frame["rate_ci_upper"]),
    }
    section.tabulate(f"Rates {study.unit}", "standardized_rates", frame, labels, numbers)


def _doubt_truncation(study: Study, section: Section, rates: StandardizedRates) -> None:
    standard = as_standard(study.choices.standard)
    low, high = rates.ages
    if low > standard.breaks[0] or high <= standard.breaks[-2]:
        until = "on" if np.isinf(high) else f"to under {high:g}"
        section.cautions.append(
            f"The standardized rates are for the ages from {low:g} {until}. They do not compare "
            f"with published rates for all ages."
        )


def _with_crude_rates(study: Study, rates: pd.DataFrame) -> pd.DataFrame:
    keys = ["period", *study.by]
    totals = study.table.to_frame().groupby(keys, observed=True)[["events", "exposure"]].sum()
    totals["crude_rate"] = totals["events"] / totals["exposure"]
    return rates.join(totals, on=keys)


def _last_rate(study: Study, section: Section, key: Any, rates: StandardizedRates) -> None:
    known = rates.to_frame().dropna(subset="rate")
    if known.empty:
        return
    last = known.iloc[-1]
    rate, lower, upper = study.per * last[["rate", "rate_ci_lower", "rate_ci_upper"]]
    when = interval_name(study.table.breaks["period"], last["period"])
    sentence = f"In {when} the standardized rate was {figure(rate)} {study.unit} ({limits(lower, upper)})."
    section.find(study.about(key, sentence), is_headline=True)


def _fit_line(study: Study, section: Section, key: Any, rates: StandardizedRates) -> Any:
    events = study.parts[key].to_frame().groupby("period")["events"].sum()
    is_sparse = events.median() < _LEAST_EVENTS_FOR_JOINPOINTS
    most = 0 if is_sparse else None
    line: Any = rates.joinpoint(max_joinpoints=most, rng=_SEED)
    name = f"rates[{key!r}]" if study.by else "rates"
    section.code.append(f"print({name}.joinpoint(max_joinpoints={most}, rng={_SEED}).summary())")
    if is_sparse:
        sparse = f"With under {_LEAST_EVENTS_FOR_JOINPOINTS} events a period, one straight line was fitted."
        section.notes.append(study.about(key, sparse))
    else:
        section.notes += [study.about(key, note) for note in line.notes]
    return line


def _describe_line(study: Study, section: Section, key: Any, line: Any) -> None:
    segments = line.segments
    for place, row in enumerate(segments.itertuples(), 1):
        change = yearly_change(row.annual_change, row.ci_lower, row.ci_upper)
        sentence = f"From {row.start:g} to {row.end:g} the standardized rate {change}."
        section.find(study.about(key, sentence), is_headline=place == len(segments))
    caption = "Standardized rates, and the broken line that fits them best."
    section.draw(study.about(key, caption), line.plot, per=study.per)


def _segments(study: Study, section: Section, lines: dict[Any, Any]) -> None:
    frame = stacked(study.by, {key: line.segments for key, line in lines.items()})
    labels = study.stratum_labels(frame) | {"Years": spans(frame["start"], frame["end"], "{:g}".format)}
    numbers = {
        "Change a year": frame["annual_change"].map(percent),
        "95% limits": spans(frame["ci_lower"], frame["ci_upper"], percent),
    }
    section.tabulate("The segments between joinpoints", "joinpoints", frame, labels, numbers)
    section.methods.append("joinpoints")


def _by_age(study: Study, section: Section) -> None:
    from apcreg.graphics._observed import plot_rates_by_age

    for key in study.shown:
        caption = study.about(key, "Observed rates. Where there was no event there is no point.")
        section.draw(caption, plot_rates_by_age, study.parts[key], study.per, f"Rate {study.unit}")
    cells = study.table.to_frame()
    cells["rate"] = cells["events"] / cells["exposure"].where(cells["exposure"] > 0)
    section.tabulate("The observed rate of each cell", "observed_rates", cells)
