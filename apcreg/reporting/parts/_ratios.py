"""Strata side by side: the ratio of each one's hazard to that of a reference."""

from typing import Any

import numpy as np
import pandas as pd

from apcreg._typing import Floats
from apcreg.measures.standardized._standardize import middle_years
from apcreg.models.strata._ratios import ratio_layer
from apcreg.reporting._section import DoesNotApply, Section
from apcreg.reporting._study import Study
from apcreg.reporting._words import figure, interval_name, interval_names, limits, share, spans


def write(study: Study, section: Section) -> None:
    if len(study.parts) < 2:
        raise DoesNotApply("The table has only one group with events, so there is nothing to compare.")
    reference = study.shown[0] if study.choices.reference is None else study.choices.reference
    ratio = study.trend.rate_ratio(reference)
    others = [key for key in study.shown if key != reference]
    against = study.name(reference)
    section.lead = f"Each group is set against {against}. A ratio of 1 is no difference."
    section.code += [f"ratio = trend.rate_ratio({reference!r})", "print(ratio.to_frame())"]
    section.notes.append(
        "The groups are fitted apart and taken as independent. Among many cells, some differ by chance."
    )
    is_standardized = False
    if study.counts_from_birth:
        with section.optional("There are no ratios of standardized rates."):
            _standardized(study, section, ratio, others, against)
            is_standardized = True
    cells = ratio.to_frame()
    for key in others:
        sentence = _by_cell(study.rows(cells, key), study.parts[key].exposure, against)
        section.find(study.about(key, sentence), is_headline=not is_standardized)
        section.draw(study.about(key, "The ratio of the hazards."), _map, ratio, key)
    section.tabulate("The ratio in each cell", "ratios", cells)


def _map(ratio: Any, key: Any, ax: Any) -> None:
    from apcreg.graphics._maps import lexis_map

    lexis_map(ratio_layer(ratio, key), ax=ax)


def _by_cell(cells: pd.DataFrame, exposure: Floats, against: str) -> str:
    shares = exposure / exposure.sum()
    typical = np.exp(shares @ np.log(cells["ratio"].where(exposure > 0, 1.0)))
    higher = shares @ (cells["ratio_ci_lower"] > 1)
    lower = shares @ (cells["ratio_ci_upper"] < 1)
    return (
        f"Age for age, the hazard is clearly higher than that of {against} in {share(higher)} of the group's "
        f"person-years and clearly lower in {share(lower)}. Averaged over those person-years, and not over "
        f"events, the ratio is {figure(typical)}."
    )


def _standardized(study: Study, section: Section, ratio: Any, others: list[Any], against: str) -> None:
    from apcreg.graphics._rates import plot_ratios

    periods = study.periods(1, "Standardizing")
    frame = ratio.standardized(study.choices.standard, ages=study.ages)
    section.code.append(f"print(ratio.standardized({study.standard_code}))")
    for key in others:
        last = study.rows(frame, key).iloc[-1]
        sentence = (
            f"In {interval_name(periods, last['period'])} the fitted standardized rate was "
            f"{figure(last['ratio'])} times that of {against} "
            f"({limits(last['ratio_ci_lower'], last['ratio_ci_upper'])})."
        )
        section.find(study.about(key, sentence), is_headline=True)
    if len(periods) > 2:
        series = {study.name(key): study.rows(frame, key) for key in others}
        caption = f"Fitted standardized rates over those of {against}, with 95% limits."
        section.draw(caption, plot_ratios, series, middle_years(periods))
    labels = study.stratum_labels(frame) | {"Period": interval_names(periods, frame["period"])}
    numbers = {
        "Ratio": frame["ratio"].map(figure),
        "95% limits": spans(frame["ratio_ci_lower"], frame["ratio_ci_upper"]),
    }
    section.tabulate("Ratios of standardized rates", "standardized_ratios", frame, labels, numbers)
