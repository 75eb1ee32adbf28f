"""How well a forecast met the counts that were held out."""

import numpy as np
import pandas as pd

from apcreg._typing import Floats
from apcreg.forecasting.future._history import History
from apcreg.forecasting.results._stratum import Rates, StratumForecast
from apcreg.lexis._grid import whole_if_possible
from apcreg.solver._poisson import deviance

SCORES = [
    "origins",
    "cells",
    "deviance",
    "relative_deviance",
    "total_error",
    "total_abs_error",
    "coverage",
    "total_coverage",
]
_SUMS = ["cells", "periods", "deviance", "observed", "error", "abs_error", "covered", "totals_covered"]
# A forecast of no events would make one event infinitely surprising, and decide the whole comparison.
_LEAST_FORECAST = 0.1


def score(forecast: StratumForecast, held_out: History, alpha: float) -> dict[str, float]:
    """Sums that can be added over origins. Cells and periods without exposure are not scored."""
    future = forecast.future
    cells = forecast.rows()
    totals = forecast.rates(future.period_index, future.grid.shape[1])
    counts = held_out.events.ravel()
    total_counts = held_out.events.sum(axis=0)
    is_scored = cells.person_years > 0
    expected = np.maximum(cells.hazard * cells.person_years, _LEAST_FORECAST)
    errors = totals.hazard * totals.person_years - total_counts
    return {
        "cells": is_scored.sum(),
        "periods": len(held_out.observed),
        "deviance": deviance(counts[is_scored], expected[is_scored]),
        "observed": counts.sum(),
        "error": errors.sum(),
        "abs_error": np.abs(errors).sum(),
        "covered": _covered(cells, counts, alpha),
        "totals_covered": _covered(totals, total_counts, alpha),
    }


def _covered(groups: Rates, counts: Floats, alpha: float) -> float:
    if groups.draws is None:
        return np.nan
    lower, upper = groups.count_limits(alpha)
    return float(np.sum((lower <= counts) & (counts <= upper) & (groups.person_years > 0)))


def pooled(trials: pd.DataFrame, by_origin: bool) -> pd.DataFrame:
    """The scores of one stratum, from a row for each origin and method, with the latest origin first."""
    trials = trials.reindex(columns=["origin", "method", "note", *_SUMS])
    trials["origin"] = whole_if_possible(trials["origin"].to_numpy())
    trials["origins"] = (trials["note"] == "").astype(int)
    if not by_origin:
        trials = _on_common_origins(trials)
    sums = trials.groupby(["origin", "method"] if by_origin else ["method"], sort=False)
    frame = sums[["origins", *_SUMS]].sum(min_count=1).join(sums["note"].first()).reset_index()
    best = frame.groupby("origin")["deviance"].transform("min") if by_origin else frame["deviance"].min()
    observed = frame["observed"].where(frame["observed"] > 0)
    return frame.assign(
        cells=frame["cells"].fillna(0).astype(int),
        relative_deviance=frame["deviance"] / best,
        total_error=100 * frame["error"] / observed,
        total_abs_error=100 * frame["abs_error"] / observed,
        coverage=frame["covered"] / frame["cells"],
        total_coverage=frame["totals_covered"] / frame["periods"],
    )


def _on_common_origins(trials: pd.DataFrame) -> pd.DataFrame:
    """A method that fails at the latest origin keeps only its note. Another's failure drops that origin."""
    is_latest = trials["origin"] == trials["origin"].max()
    has_failed = trials["note"] != ""
    is_out = trials["method"].isin(trials.loc[is_latest & has_failed, "method"])
    is_dropped = trials["origin"].isin(trials.loc[has_failed & ~is_out, "origin"])
    return trials[is_latest | ~(is_out | is_dropped)]
