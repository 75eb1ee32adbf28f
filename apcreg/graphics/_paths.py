"""A criterion along the path of penalties."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from apcreg._errors import check_choice
from apcreg._typing import Floats
from apcreg.graphics._style import COLOURS, axes_or_new, log_axis

_LABELS = {
    "cv": "Cross-validated deviance",
    "reml": "-2 log REML",
    "edf": "Effective df",
    "llf": "Log-likelihood",
    "deviance": "Deviance",
    "n_regions": "Regions",
}


def plot_path(path: pd.DataFrame, column: str, chosen: float, is_refined: bool, ax: Axes | None) -> Axes:
    check_choice("criterion", column, [name for name in path if not name.startswith(("kappa", "converged"))])
    ax, is_by_axis = axes_or_new(ax), any(name.startswith("kappa_") for name in path)
    ax.plot(path["kappa"], path[column], "o-", color=COLOURS[0], markersize=3.5)
    label = f"{'Best before refinement:' if is_refined else 'Chosen:'} kappa = {chosen:.3g}"
    ax.axvline(chosen, color=COLOURS[1], linestyle="--", label=label)
    if column in ("aic", "bic", "ebic", "mdl", "cv", "reml"):
        _zoom_on_minimum(ax, path[column].to_numpy())
    positive = path["kappa"][path["kappa"] > 0]
    if len(positive) == len(path):
        log_axis(ax.xaxis)
    elif len(positive):
        ax.set_xscale("symlog", linthresh=float(np.min(positive)))
    ax.set_xlabel("Penalty kappa" + (" (geometric mean of the axes)" if is_by_axis else ""))
    ax.set_ylabel(_LABELS.get(column, column.upper()))
    ax.legend(frameon=False, loc="lower left", bbox_to_anchor=(0, 1), borderaxespad=0)
    return ax


def _zoom_on_minimum(ax: Axes, values: Floats) -> None:
    """One end of a path can be so high that the rest looks flat. That end may leave the frame."""
    best = int(np.argmin(values))
    rise = 2 * (min(values[: best + 1].max(), values[best:].max()) - values[best])
    if 0 < rise < np.ptp(values):
        ax.set_ylim(values[best] - 0.05 * rise, values[best] + rise)
