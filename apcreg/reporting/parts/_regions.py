"""The paper's regions of constant hazard, where they are few enough to read."""

from typing import Any

from apcreg._errors import plural
from apcreg.forecasting.future._history import ages_label
from apcreg.models.lexis._model import LexisModel
from apcreg.output._strata import stacked
from apcreg.reporting._section import DoesNotApply, Section
from apcreg.reporting._study import Study
from apcreg.reporting._words import count, figure

_MOST_REGIONS = 15
# Data that support a trend with this many parameters have far more steps than _MOST_REGIONS.
_MOST_DETAILED_TREND = 300


def write(study: Study, section: Section) -> None:
    if study.is_one_period:
        raise DoesNotApply("The table covers a single period, so regions would only repeat its age groups.")
    fits = {}
    reasons = []
    for key in study.shown:
        try:
            fits[key] = _regions(study, key)
        except DoesNotApply as reason:
            reasons.append(study.about(key, str(reason)))
    if not fits:
        raise DoesNotApply(" ".join(reasons))
    section.lead = (
        "The diagram cut into regions, within which the data show no difference in the hazard. A border "
        "need not be a jump: a smooth slope is cut into steps too."
    )
    section.notes += reasons
    section.notes.append("The rates have no limits here, as the same data chose the regions.")
    section.methods.append("regions")
    section.code += study.each_part("print(apcreg.LexisModel(part).fit().regions)", keys=list(fits))
    for key, fit in fits.items():
        section.find(study.about(key, _sentence(study, fit)))
        section.draw(study.about(key, "Regions of constant hazard."), fit.plot, per=study.per)
    _tabulate(study, section, fits)


def _regions(study: Study, key: Any) -> Any:
    too_many = "regions would only cut its slopes into many small steps"
    if study.of(study.trend, key).edf > _MOST_DETAILED_TREND:
        raise DoesNotApply(f"The hazard is known in such detail that {too_many}.")
    fit: Any = LexisModel(study.parts[key]).fit()
    if fit.n_regions > _MOST_REGIONS:
        raise DoesNotApply(f"The hazard varies so widely that {too_many} ({fit.n_regions:,} of them).")
    return fit


def _sentence(study: Study, fit: Any) -> str:
    hazards = study.per * fit.regions["hazard"]
    if len(hazards) == 1:
        return f"One constant hazard, {figure(hazards.iloc[0])} {study.unit}, describes the whole table."
    return (
        f"The table falls into {plural(len(hazards), 'region')}, with hazards from {figure(hazards.min())} "
        f"(region {hazards.idxmin()}) to {figure(hazards.max())} (region {hazards.idxmax()}) {study.unit}."
    )


def _tabulate(study: Study, section: Section, fits: dict[Any, Any]) -> None:
    without_limits = {
        key: fit.regions.drop(columns=["hazard_ci_lower", "hazard_ci_upper"]).reset_index()
        for key, fit in fits.items()
    }
    numbers_on_map = [number for fit in fits.values() for number in fit.regions.index]
    frame = stacked(study.by, without_limits)
    labels = study.stratum_labels(frame) | {"Region on the map": map(str, numbers_on_map)}
    for axis in study.grid.axes:
        labels[study.grid.label(axis)] = map(ages_label, frame[f"{axis}_start"], frame[f"{axis}_end"])
    numbers = {
        "Events": frame["events"].map(count),
        f"Hazard {study.unit}": (study.per * frame["hazard"]).map(figure),
    }
    section.tabulate("The regions, and the range that each lies within", "regions", frame, labels, numbers)
