"""The summary of a shared trend."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from apcreg.output._summary import (
    ProseTable,
    TextSummary,
    TextTable,
    amount,
    frame_table,
    limit_names,
    number,
)
from apcreg.output._units import unit_label

_MOST_ROWS = 60


def summarize(
    sentences: list[str],
    differences: pd.DataFrame,
    ratios: pd.DataFrame,
    exposure: Sequence[float],
    unit: float,
    alpha: float,
    notes: list[str],
) -> TextSummary:
    nowhere = "Nowhere: no shock, step or cohort stands out, in all populations or in one."
    tables: list[TextTable] = [ProseTable("Where the hazards left their trend", sentences or [nowhere])]
    if len(differences):
        size, _, _, pvalue = differences.iloc[:, -4:].to_numpy(dtype=float).T
        tests = pd.DataFrame({"size": [f"{x:.3f}" for x in size], "p-value": [_pvalue(x) for x in pvalue]})
        shown = pd.concat([differences.iloc[:, :-4], tests], axis=1)
        tables.append(frame_table("How the populations differ", shown, shown.shape[1] - 2))

    events, expected, *limits, above = ratios.iloc[:, -6:].to_numpy(dtype=float).T
    with np.errstate(invalid="ignore"):
        rates = unit * events / np.array(exposure)
    columns = {
        "events": map(amount, events),
        "rate": map(number, rates),
        "expected": map("{:,.1f}".format, expected),
    }
    columns |= {
        name: map("{:.3f}".format, own)
        for name, own in zip(["ratio", *limit_names(alpha)], limits, strict=True)
    }
    columns["P(>1)"] = map("{:.2f}".format, above)
    figures = pd.DataFrame({name: list(values) for name, values in columns.items()})
    shown = pd.concat([ratios.iloc[:, :-6], figures], axis=1)
    title = "Ratios to the common trend"
    if len(shown) > _MOST_ROWS:
        order = np.argsort(-np.nan_to_num(limits[0], nan=1.0))
        shown = shown.iloc[np.append(order[: _MOST_ROWS // 2], order[-_MOST_ROWS // 2 :])]
        title += f": the highest and the lowest {_MOST_ROWS // 2} of {len(order):,}"
    tables.append(frame_table(title, shown, ratios.shape[1] - 6))
    return TextSummary(tables, [f"Rates are crude, {unit_label(unit)}.", *notes])


def _pvalue(value: float) -> str:
    return "<0.001" if value < 0.001 else f"{value:.3f}"
