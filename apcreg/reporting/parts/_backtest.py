"""How the forecast would have done on the table's own last years."""

from typing import Any

import numpy as np
import pandas as pd

from apcreg.forecasting._backtest import backtest
from apcreg.forecasting.future._history import years_label
from apcreg.lexis._table import grid_of
from apcreg.models.trend._placing import PANDEMIC_YEARS, events_within
from apcreg.reporting._groups import Group
from apcreg.reporting._section import Section
from apcreg.reporting._sentences import gathered, headed
from apcreg.reporting._study import Study, known_events_code
from apcreg.reporting._words import count, percent, share

_USUAL_YEARS = 10.0
# Each test is a fit of its own. Beyond so many cells in all there is only one, and a table that large by
# itself is tested on its last decades, in groups of ages.
_LARGE_TABLE = 2_000
_YEARS_OF_A_LARGE_TABLE = 40.0
_AGE_GROUP, _OLDEST = 5, 125
_NAMES = {
    "trend": "This report's",
    "nordpred": "Nordpred",
    "lee-carter": "Lee-Carter",
    "constant": "Unchanged rates",
}
# Limits that held fewer of the counts than this deserve a warning.
_POOR_COVERAGE = 0.8


def add_backtest(study: Study, section: Section) -> dict[Group, str]:
    """Returns the doubt of each group whose limits failed."""
    groups = list(study.having("forecast"))
    if not groups:
        return {}
    span, ages = _extent(study, section, groups)
    tables = {group: group.table.restrict(period=span) for group in groups}
    code = f"<table>.restrict(period={span!r})"
    if ages:
        tables = {group: table.coarsen(age=ages) for group, table in tables.items()}
        code += f".coarsen(age={ages!r})".replace("inf", "np.inf")
    grid = grid_of(tables[groups[0]])
    periods = grid.breaks["period"]
    # A third of a short history is held out, in whole periods.
    years = min(_USUAL_YEARS, float(periods[-1] - periods[-1 - max((len(periods) - 1) // 3, 1)]))
    origins = 1 if study.table.n_cells * len(study.groups) > _LARGE_TABLE else 3
    known: dict[str, Any] = {
        "known": events_within(study.choices.known, grid),
        "pandemic": study.choices.pandemic,
    }
    scores = {
        group: backtest(table, years, origins=origins, **known, n_jobs=study.choices.n_jobs).reset_index()
        for group, table in tables.items()
    }
    arguments = [code, f"years={years!r}", f"origins={origins}", *known_events_code(**known)]
    section.code += study.code(groups, f"print(apcreg.backtest({', '.join(arguments)}))")
    section.methods.append("backtest")
    untested = {
        group: [f"Not tested: {_NAMES[str(x.method)]}. {x.note}" for x in own.itertuples() if x.note]
        for group, own in scores.items()
    }
    section.notes += gathered(untested)
    scores = {group: own.dropna(subset="deviance").drop(columns="note") for group, own in scores.items()}
    title = "The back-test: each method's forecast of years that were hidden from it"
    study.tabulate(section, title, "backtest", scores, _columns)
    doubts = {group: _describe(section, group, own, years) for group, own in scores.items()}
    return {group: doubt for group, doubt in doubts.items() if doubt}


def _extent(study: Study, section: Section, groups: list[Group]) -> tuple[tuple[float, float], list[float]]:
    """The years of the test, and any wider groups of age."""
    ages, periods = study.table.breaks["age"], study.table.breaks["period"]
    reason, breaks = "", []
    before = periods[periods <= PANDEMIC_YEARS[0]]
    if any(len(study.analyses[group].pandemic) for group in groups) and len(before) > 1:
        periods = before
        reason = " It ends before the pandemic, which no method could foresee."
    if study.table.n_cells > _LARGE_TABLE:
        periods = periods[periods >= periods[-1] - _YEARS_OF_A_LARGE_TABLE]
        # Infants stay apart, and so does an open group.
        is_kept = (
            np.isin(ages, np.arange(0, _OLDEST, _AGE_GROUP)) | (ages == 1) | np.isin(ages, ages[[0, -1]])
        )
        is_kept[-2] |= np.isinf(ages[-1])
        if len(ages) / 2 > is_kept.sum() > _AGE_GROUP:
            breaks = ages[is_kept].tolist()
    if breaks or len(periods) < len(study.table.breaks["period"]):
        grouped = f", in {_AGE_GROUP}-year groups of age" if breaks else ""
        section.notes.append(
            f"The back-test uses the data of {years_label(*periods[[0, -1]])}{grouped}.{reason}"
        )
    return (float(periods[0]), float(periods[-1])), breaks


def _describe(section: Section, group: Group, scores: pd.DataFrame, years: float) -> str:
    ranked = scores.sort_values("deviance").set_index("method")
    if "trend" not in ranked.index:
        return ""
    own = ranked.loc["trend"]
    place = ("first", "second", "third", "fourth")[ranked.index.tolist().index("trend")]
    error = f"{abs(own['total_error']):.1f}% too {'high' if own['total_error'] > 0 else 'low'}"
    sentence = (
        f"tested {years:g} {'year' if years == 1 else 'years'} ahead on the table's own past, this method "
        f"came {place} of {len(ranked)}; its total was {error}, and its limits held {share(own['coverage'])} "
        f"of the counts."
    )
    section.sentences.append(headed(group.label, sentence))
    if not own["coverage"] < _POOR_COVERAGE:
        return ""
    doubt = (
        f"in a test on past years the forecast's limits held only {share(own['coverage'])} of the counts, "
        "so take them as too narrow."
    )
    section.cautions.append(headed(group.label, doubt))
    return section.cautions[-1]


def _columns(scores: pd.DataFrame) -> tuple[dict[str, Any], dict[str, Any]]:
    numbers = {
        "Error (deviance)": scores["deviance"].map(count),
        "Error of the total": scores["total_error"].map(percent),
        "Counts within 95% limits": scores["coverage"].map(share),
    }
    return {"Method": scores["method"].map(_NAMES)}, numbers
