"""How the forecast would have done on the table's own last years."""

from typing import Any

import numpy as np
import pandas as pd

from apcreg.forecasting._backtest import backtest
from apcreg.lexis._table import grid_of
from apcreg.models.trend._placing import events_within
from apcreg.reporting._section import Section
from apcreg.reporting._study import Study, known_events_code
from apcreg.reporting._words import count, percent, share

_USUAL_YEARS = 10.0
# Each test is a fit of its own. On a table with more cells than this there is one, on its last decades.
_LARGE_TABLE = 2_000
_YEARS_OF_A_LARGE_TABLE = 40.0
_NAMES = {
    "trend": "This report's",
    "nordpred": "Nordpred",
    "lee-carter": "Lee-Carter",
    "constant": "Unchanged rates",
}
# Limits that held fewer of the counts than this deserve a warning.
_POOR_COVERAGE = 0.8


def add_backtest(study: Study, section: Section) -> None:
    table, code = study.table, "table"
    periods = table.breaks["period"]
    # A third of a short history is held out, in whole periods.
    years = min(_USUAL_YEARS, float(periods[-1] - periods[-1 - max((len(periods) - 1) // 3, 1)]))
    origins = 1 if table.n_cells * len(study.parts) > _LARGE_TABLE else 3
    start = float(periods[np.searchsorted(periods, periods[-1] - _YEARS_OF_A_LARGE_TABLE)])
    if table.n_cells > _LARGE_TABLE and start > periods[0]:
        table, code = table.restrict(period=(start, None)), f"table.restrict(period=({start!r}, None))"
        section.notes.append(f"The test on earlier years uses the data from {start:g} on.")
    known: dict[str, Any] = study.known_events | {"known": events_within(study.choices.known, grid_of(table))}
    scores = backtest(table, years, origins=origins, **known, n_jobs=study.choices.n_jobs).reset_index()
    arguments = [code, f"years={years!r}", f"origins={origins}", *known_events_code(**known)]
    section.code.append(f"print(apcreg.backtest({', '.join(arguments)}))")
    section.methods.append("backtest")
    for row in scores[scores["note"] != ""].itertuples():
        section.notes.append(f"Not tested: {_NAMES[str(row.method)]}. {row.note}")
    for key in study.shown:
        _describe(study, section, key, study.rows(scores, key).dropna(subset="deviance"), years)

    scores = scores.dropna(subset="deviance")
    labels = study.stratum_labels(scores) | {"Method": scores["method"].map(_NAMES)}
    numbers = {
        "Error (deviance)": scores["deviance"].map(count),
        "Error of the total": scores["total_error"].map(percent),
        "Counts within 95% limits": scores["coverage"].map(share),
    }
    title = "The back-test: each method's forecast of years that were hidden from it"
    section.tabulate(title, "backtest", scores.drop(columns="note"), labels, numbers)


def _describe(study: Study, section: Section, key: Any, scores: pd.DataFrame, years: float) -> None:
    ranked = scores.sort_values("deviance").set_index("method")
    if "trend" not in ranked.index:
        return
    own = ranked.loc["trend"]
    place = ("first", "second", "third", "fourth")[ranked.index.tolist().index("trend")]
    error = f"{abs(own['total_error']):.1f}% too {'high' if own['total_error'] > 0 else 'low'}"
    sentence = (
        f"Tested {years:g} {'year' if years == 1 else 'years'} ahead on the table's own past, this method "
        f"came {place} of {len(ranked)}; its total was {error}, and its limits held {share(own['coverage'])} "
        f"of the counts."
    )
    is_poor = own["coverage"] < _POOR_COVERAGE
    section.find(study.about(key, sentence), is_headline=is_poor)
    if is_poor:
        section.cautions.append(
            study.about(
                key, "The limits failed too often in that test, so take the forecast's as too narrow."
            )
        )
