"""The periods of the future."""

from typing import Any

import numpy as np

from apcreg._errors import DataError, is_number
from apcreg._typing import Floats
from apcreg.forecasting.future._history import History, years_label
from apcreg.lexis._grid import TOLERANCE

DEFAULT_YEARS = 10
# No history says anything about a time so far ahead; a longer horizon is a mistyped year.
MOST_YEARS = 200


def check_until(history: History, until: Any) -> float:
    example = f"until={default_end(history):g}"
    if not is_number(until) or not np.isfinite(until):
        raise DataError(f"until= takes the year at which the forecast ends, as in {example}; got {until!r}.")
    if until <= history.end + TOLERANCE:
        last = years_label(*history.period_breaks[-2:])
        raise DataError(
            f"until={until:g} is not in the future: the table ends at {history.end:g}, with the period "
            f"{last}. Give the year at which the forecast ends, as in {example}."
        )
    if until > history.end + MOST_YEARS:
        raise DataError(
            f"The forecast would end at {until:g}, over {MOST_YEARS} years after the table. Give an earlier "
            f"end, as in {example}."
        )
    return float(until)


def default_end(history: History) -> float:
    """Ten years on, in whole periods, or as far as a shorter history reaches back."""
    periods = np.ceil(min(DEFAULT_YEARS, history.years) / history.period_width - TOLERANCE)
    return history.end + float(periods) * history.period_width


def regular_breaks(history: History, until: float) -> Floats:
    """Periods as wide as the table's. The last is cut short at ``until``."""
    count = int(np.ceil((until - history.end) / history.period_width - 1e-6))
    starts = history.end + history.period_width * np.arange(max(count, 1))
    return np.round(np.append(starts, until), 9)


def breaks_for_exposure(history: History, until: float, low: Floats, high: Floats) -> Floats:
    """The regular periods, unless they would cut the exposure's own periods, which are then taken."""
    regular = regular_breaks(history, until)
    spans = np.unique(np.column_stack([low, high]), axis=0)
    low, high = spans.T
    width = history.period_width

    def first_cut_by(edge: float) -> str | None:
        cut = np.flatnonzero((low < edge - TOLERANCE) & (high > edge + TOLERANCE))
        return years_label(low[cut[0]], high[cut[0]]) if len(cut) else None

    widest = np.argmax(high - low)
    if high[widest] - low[widest] > width + TOLERANCE:
        raise DataError(
            f"The future exposure has the period {years_label(*spans[widest])}, which is wider than the "
            f"table's {width:g}-year periods. Give it in {width:g}-year periods, or join the table's with "
            "coarsen()."
        )
    if period := first_cut_by(history.end):
        remedy = ""
        if np.isclose(history.period_breaks[1:], low.min(), 0, TOLERANCE).any():
            remedy = f", or end the table earlier with restrict(period=(None, {low.min():g}))"
        raise DataError(
            f"The future exposure has the period {period}, but the future starts within it, at "
            f"{history.end:g}. Give the exposure from {history.end:g} on{remedy}."
        )
    if period := first_cut_by(until):
        raise DataError(
            f"until={until:g} falls within the future exposure's period {period}. Use until={high.max():g}."
        )
    if any(first_cut_by(edge) for edge in regular):
        return np.unique(np.round([history.end, *low, *high, until], 9))
    return regular
