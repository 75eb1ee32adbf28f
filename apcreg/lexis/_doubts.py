"""Warnings for tables that are valid, but probably not what the user meant."""

from typing import Any

import numpy as np

from apcreg._errors import DataWarning, warn
from apcreg._typing import Floats, Ints
from apcreg.lexis._grid import Grid, interval_label

_OLDEST_AGE = 150


def doubt_wide_interval(grid: Grid, axis: str, column: Any, cell: Ints, exposure: Floats) -> None:
    """Lower edges cannot tell a wide interval from an absent group, but its exposure can."""
    widths = np.diff(grid.breaks[axis])[:-1]
    is_usual = np.isclose(widths, widths.min(initial=np.inf))
    if is_usual.all() or is_usual.sum() < max(2, len(widths) / 2):
        return
    density = np.bincount(grid.index[axis][cell], exposure, len(widths) + 1)[:-1] / widths
    for k in np.flatnonzero(~is_usual):
        multiple, beside = widths[k] / widths.min(), np.flatnonzero(is_usual)
        nearest = beside[np.argmin(np.abs(beside - k))]
        if np.isclose(multiple, round(multiple)) and density[k] < 0.65 * density[nearest]:
            low, high = grid.breaks[axis][k : k + 2]
            warn(
                f"Column {column!r} steps from {low:g} to {high:g}, read as the one interval "
                f"{interval_label(low, high)}, but its exposure suggests that rows are absent. If so, "
                "add them with an exposure of 0, or give labels such as '1965-1969'.",
                DataWarning,
            )
            return


def doubt_half_squares(grid: Grid, column: Any, cell: Ints) -> None:
    shift = (grid.lower("period") - grid.lower("age") - grid.lower("cohort"))[cell]
    if len(np.unique(cell)) >= 4 and np.ptp(shift) < 1e-6:
        warn(
            f"With cohort={column!r} the rows are triangles, and every square has the same half empty. "
            "If each row is a whole square, give two axes only; formulas and plots still have cohort.",
            DataWarning,
        )


def doubt_ages(oldest: float) -> None:
    if oldest > _OLDEST_AGE:
        warn(
            f"Follow-up reaches {oldest:,.0f} years after the origin. Times must be in years. For durations, "
            "pass duration_unit='days' or duration_unit='months'.",
            DataWarning,
        )
