"""Survival or risk by time since the origin, for one group or several."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from apcreg._errors import DataError, is_number
from apcreg._typing import Floats
from apcreg.inference._prediction import normal_quantile
from apcreg.output._noted import with_notes
from apcreg.output._summary import TextSummary, frame_table, limit_names

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from statsmodels.iolib.summary import Summary

_RESULT_COLUMNS = ("time", "cause", "survival", "risk", "se", "at_risk", "events", "predicted")


class ChiSquared(NamedTuple):
    statistic: float
    df: int


class Quantity(NamedTuple):
    """What the curves show."""

    column: str  # "survival" or "risk"
    name: str
    method: str
    origin: str
    is_bounded: bool = True  # if not, its estimate may lie outside 0 to 1


def read_horizons(at: Any, longest: float) -> Floats:
    """Sorted times since the origin. The default is every whole year."""
    if at is None:
        return np.arange(1.0, longest + 1e-9) if longest >= 1 else np.array([longest])
    times = list(at) if pd.api.types.is_list_like(at) else [at]
    if not times or not all(is_number(time) and 0 <= time < np.inf for time in times) or not any(times):
        raise DataError(f"at= takes years since the origin, such as 5 or [1, 5]; got {at!r}.")
    return np.unique(np.array(times, dtype=float))


def group_columns(by: Any) -> list[Any]:
    columns = [] if by is None else list(by) if isinstance(by, list | tuple) else [by]
    for column in columns:
        if not isinstance(column, str | int):
            raise DataError(f"by= takes column names; got a {type(column).__name__}.")
        if column in _RESULT_COLUMNS or columns.count(column) > 1:
            raise DataError(f"by={column!r} would appear twice in the result. Rename that column first.")
    return columns


def limits(values: Floats, se: Floats, alpha: float, quantity: Quantity) -> tuple[Floats, Floats]:
    """On the scale of the log cumulative hazard or, for an estimate that has no such bounds, of the log."""
    margin = normal_quantile(alpha) * se
    if not quantity.is_bounded and quantity.column == "risk":
        return values - margin, values + margin
    survival = values if quantity.column == "survival" else 1 - values
    with np.errstate(all="ignore"):
        spread = np.where(margin > 0, margin / survival, 0.0)
        if not quantity.is_bounded:
            return survival * np.exp(-spread), survival * np.exp(spread)
        power = np.exp(np.where(margin > 0, spread / np.abs(np.log(survival)), 0.0))
        lower, upper = survival**power, survival ** (1 / power)
    return (lower, upper) if quantity.column == "survival" else (1 - upper, 1 - lower)


class SurvivalCurves:
    """Survival or risk by time since the origin, from :class:`Records` or from a fit to their episodes.

    Attributes
    ----------
    by : tuple
        The columns that define the groups.
    notes : tuple of str
        What was assumed, and what needs a second look.
    """

    def __init__(
        self,
        rows: pd.DataFrame,
        at: Floats,
        by: Sequence[Any],
        quantity: Quantity,
        notes: Sequence[str],
        log_rank: Callable[[], ChiSquared] | None = None,
        are_independent: bool = True,
    ) -> None:
        self.by = tuple(by)
        self.notes = tuple(dict.fromkeys(note for note in notes if note))
        self._rows = rows
        self._at = at
        self._quantity = quantity
        self._log_rank = log_rank
        self._are_independent = are_independent

    def to_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """A row a group and time of ``at``.

        The columns are those of ``by``, ``time``, ``survival`` (or ``cause`` and ``risk``), ``se`` and the
        limits. Records add ``at_risk`` at that time and the ``events`` up to it. A fit adds ``predicted``,
        which is True where no one was followed so far.
        """
        frame = self.curves(alpha)
        return with_notes(frame[frame["time"].isin(self._at)].reset_index(drop=True), *self.notes)

    def curves(self, alpha: float = 0.05) -> pd.DataFrame:
        """:meth:`to_frame` on a fine grid of times, from 0 to the last of ``at``."""
        frame, column = self._rows.copy(), self._quantity.column
        lower, upper = limits(frame[column].to_numpy(), frame["se"].to_numpy(), alpha, self._quantity)
        place = list(frame.columns).index("se") + 1
        frame.insert(place, f"{column}_ci_lower", lower)
        frame.insert(place + 1, f"{column}_ci_upper", upper)
        return frame

    def test(self) -> pd.DataFrame:
        """Whether the groups differ.

        Returns
        -------
        DataFrame
            ``test``, ``time``, ``statistic``, ``df`` and ``pvalue``. For survival, ``"log-rank"`` compares
            the hazards up to the last time of ``at``, within the age groups of any standard. For net survival
            it is Graffeo's version, with Pohar Perme's weights. ``"pointwise"`` is Wald's test that the
            estimates at one time, and of one ``cause``, are equal. It leaves out groups without an estimate.
        """
        if not self._are_independent:
            raise DataError(
                "The curves of one fit are not independent. Use its coefficients, its survival_gain() or "
                "apcreg.compare(); or test the curves of Records."
            )
        if not self.by or len(self._rows[list(self.by)].drop_duplicates()) < 2:
            raise DataError("A test needs at least two groups. Name their column with by=.")
        rows = []
        if self._log_rank is not None:
            rows.append({"test": "log-rank", "time": self._at[-1], **self._log_rank()._asdict()})
        keys = ["time", "cause"] if "cause" in self._rows else ["time"]
        for key, frame in self.to_frame().groupby(keys, sort=False):
            found = _equality(frame[self._quantity.column].to_numpy(), frame["se"].to_numpy())
            rows.append({"test": "pointwise", **dict(zip(keys, key, strict=True)), **found._asdict()})
        tests = pd.DataFrame(rows)
        tests["statistic"] = tests["statistic"].where(tests["df"] > 0)
        return tests.assign(pvalue=chdtrc(tests["df"], tests["statistic"]))

    def summary(self, alpha: float = 0.05) -> Summary:
        """:meth:`to_frame` in percent, with the notes, as a statsmodels ``Summary``."""
        frame, quantity = self.to_frame(alpha), self._quantity
        shown = pd.DataFrame({name: frame[name].astype(str) for name in [*self.by, "cause"] if name in frame})
        n_labels = shown.shape[1]
        shown["time"] = frame["time"].map("{:g}".format)
        estimates = [quantity.column, "se", f"{quantity.column}_ci_lower", f"{quantity.column}_ci_upper"]
        for name, header in zip(estimates, [quantity.column, "se", *limit_names(alpha)], strict=True):
            shown[header] = (100 * frame[name]).map("{:.1f}".format).replace("nan", "-")
        for name in frame.columns.intersection(["at_risk", "events"]):
            shown[name.replace("_", " ")] = frame[name].map("{:,}".format)
        if "predicted" in frame and frame["predicted"].any():
            shown["predicted"] = np.where(frame["predicted"], "yes", "")
        title = f"{quantity.name} in % by years since {quantity.origin} ({quantity.method})"
        return TextSummary([frame_table(title, shown, n_labels)], self.notes)

    def plot(self, *, alpha: float = 0.05, x: str | None = None, ax: Axes | None = None) -> Axes:
        """Draw the curves with their limits.

        Parameters
        ----------
        alpha : float
        x : str, optional
            ``"time"``, or a numeric column of ``by``, which gives a line for each time of ``at``. The default
            is ``"year"`` or ``"period"`` if ``by`` has it, and else ``"time"``.
        ax : Axes, optional
        """
        from apcreg.graphics._survival import plot_curves

        numeric = [name for name in self.by if pd.api.types.is_numeric_dtype(self._rows[name])]
        x = x or next((name for name in ("year", "period") if name in numeric), "time")
        if x not in ("time", *numeric):
            raise DataError(f"x= takes 'time' or a numeric column of by=; got {x!r}.")
        frame = self.curves(alpha) if x == "time" else self.to_frame(alpha)
        lines = [name for name in (*self.by, "cause", "time") if name in frame and name != x]
        column, name, _, origin, _ = self._quantity
        return plot_curves(frame, x, column, lines, name, origin, ax)

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def _equality(values: Floats, se: Floats) -> ChiSquared:
    """Of independent estimates. One without variance, as before the first event, cannot be weighed."""
    values, precision = values[se > 0], se[se > 0] ** -2.0
    if len(values) < 2:
        return ChiSquared(np.nan, 0)
    return ChiSquared(
        float(precision @ (values - np.average(values, weights=precision)) ** 2), len(values) - 1
    )
