"""The paper's regions of constant hazard, where they are few enough to read."""

from typing import Any

import pandas as pd

from apcreg._errors import plural
from apcreg.forecasting.future._history import ages_label
from apcreg.models.lexis._model import LexisModel
from apcreg.reporting._courses import cell_values
from apcreg.reporting._section import DoesNotApply, Section
from apcreg.reporting._sentences import headed
from apcreg.reporting._study import Study
from apcreg.reporting._words import capital, count, figure
from apcreg.reporting.charts._maps import map_chart

_MOST_REGIONS = 15
# Data that support a trend with this many parameters have far more steps than _MOST_REGIONS.
_MOST_DETAILED_TREND = 300
_TOO_MANY = "The rates vary so widely that regions would only cut their slopes into many small steps."


def write(study: Study, section: Section) -> None:
    if study.is_one_period:
        raise DoesNotApply("The table covers a single period, so regions would only repeat its age groups.")
    trends = study.trends
    fits: dict[Any, Any] = {
        x: LexisModel(x.table).fit() for x in trends if trends[x].edf <= _MOST_DETAILED_TREND
    }
    fits = {group: fit for group, fit in fits.items() if fit.n_regions <= _MOST_REGIONS}
    if not fits:
        raise DoesNotApply(_TOO_MANY)
    section.lead = (
        "The diagram cut into regions, within which the data show no difference in the rate. A border need "
        "not be a jump: a smooth slope is cut into steps too."
    )
    section.notes += [headed(group.label, _TOO_MANY) for group in trends if group not in fits]
    section.notes.append("The rates have no limits here, as the same data chose the regions.")
    section.methods.append("regions")
    section.code += study.code(fits, "print(apcreg.LexisModel(<table>).fit().regions)")
    per, unit = study.yardstick.per, study.yardstick.cell_unit
    for group, fit in fits.items():
        section.sentences.append(headed(group.label, _sentence(per * fit.regions["hazard"], unit)))
        cells = fit.to_frame()
        regions = cells["region"].astype(float).where(cells["exposure"] > 0).fillna(-1).to_numpy(dtype=int)
        title = headed(group.label, "regions of one rate")
        section.charts.append(
            map_chart(title, study.grid, per * cell_values(cells, "hazard"), capital(unit), regions=regions)
        )

    def columns(frame: pd.DataFrame) -> tuple[dict[str, Any], dict[str, Any]]:
        labels: dict[str, Any] = {"Region on the map": frame["region"].map(str)}
        for axis in study.grid.axes:
            labels[study.grid.label(axis)] = map(ages_label, frame[f"{axis}_start"], frame[f"{axis}_end"])
        return labels, {
            capital(study.noun): frame["events"].map(count),
            f"Rate {unit}": (per * frame["hazard"]).map(figure),
        }

    limits = ["hazard_ci_lower", "hazard_ci_upper"]
    frames = {group: fit.regions.drop(columns=limits).reset_index() for group, fit in fits.items()}
    study.tabulate(section, "The regions, and the range that each lies within", "regions", frames, columns)


def _sentence(rates: pd.Series, unit: str) -> str:
    if len(rates) == 1:
        return f"one constant rate, {figure(rates.iloc[0])} {unit}, describes the whole table."
    return (
        f"the table falls into {plural(len(rates), 'region')}, with rates from {figure(rates.min())} "
        f"(region {rates.idxmin()}) to {figure(rates.max())} (region {rates.idxmax()}) {unit}."
    )
