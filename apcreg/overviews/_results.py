"""The overview as a frame, a summary and a forest plot."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from apcreg._errors import DataError
from apcreg.forecasting.future._history import years_label
from apcreg.models.common._model import alone
from apcreg.models.strata._results import StratifiedResults
from apcreg.models.trend._estimate import TrendEstimate
from apcreg.models.trend._model import TrendModel
from apcreg.models.trend._results import TrendResults
from apcreg.output._strata import making_way
from apcreg.output._units import display_unit, unit_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from statsmodels.iolib.summary import Summary


def _with_limits(name: str) -> list[str]:
    return [name, f"{name}_ci_lower", f"{name}_ci_upper"]


_CHANGE = _with_limits("average_change")
_FUTURE_EVENTS = ["forecast_events", "forecast_events_lower", "forecast_events_upper"]
_COLUMNS = [
    *("total", "events", *_with_limits("rate"), "period_start", "period_end", *_CHANGE),
    *("n_changes", "change", "change_kind", "change_start", "change_ratio"),
    *("forecast_period", *_with_limits("forecast_rate"), *_FUTURE_EVENTS, "note"),
]
_TEXTS = ["change", "change_kind", "note"]
_METHOD = (
    "Rates are fitted and standardized, in a stratum's last period. The average change is the slope of their "
    "trend, with any steps but without shocks. Limits are at 95%, so among many strata one in twenty that "
    "has not changed seems to have."
)
_TOTALS = (
    "A total holds the events of other strata. Strata that overlap only a little are not found to be totals."
)


class Overview:
    """Every stratum in one ranked table, as :func:`overview` returns it.

    Attributes
    ----------
    by : tuple
        The columns that define strata.
    """

    def __init__(
        self,
        model: TrendModel,
        estimates: Mapping[Any, TrendEstimate],
        strata: pd.DataFrame,
        figures: pd.DataFrame,
        standard: str,
        doubts: list[str],
    ) -> None:
        self.by = model.table.by
        self._model = model
        self._estimates = estimates
        self._standard = standard
        self._doubts = doubts
        columns = [name for name in _COLUMNS if name in figures or name not in _FUTURE_EVENTS]
        figures = figures.reindex(columns=columns)
        figures[_TEXTS] = figures[_TEXTS].astype(object).where(figures[_TEXTS].notna(), "").astype(str)
        figures["n_changes"] = figures["n_changes"].fillna(0).astype(int)
        order = figures.sort_values(["total", "average_change"], ascending=False, kind="stable").index
        self._strata = strata.loc[order].reset_index(drop=True)
        self._figures = figures.loc[order].reset_index(drop=True)

    @property
    def notes(self) -> list[str]:
        """What the figures mean, and each stratum's reasons for doubt, in sentences."""
        return [_METHOD, *([_TOTALS] if self._figures["total"].any() else []), *self._doubts]

    @cached_property
    def fits(self) -> TrendResults | StratifiedResults[TrendResults]:
        """The trends behind the rows, for a closer look at any stratum that was fitted."""
        if not self._estimates:
            raise DataError("No stratum was fitted. See the column `note` of to_frame().")
        results = {key: alone(self._model, key)._results(own) for key, own in self._estimates.items()}
        return StratifiedResults(self._model, results) if self.by else results[()]

    def to_frame(self) -> pd.DataFrame:
        """A row a stratum: totals first, and each kind from the steepest rise to the steepest fall.

        Returns
        -------
        DataFrame
            The strata, whether each is a ``total`` of others, and its ``events`` in all years. The
            standardized ``rate`` of its last period, per unit of exposure. The ``average_change`` in percent
            a year, from ``period_start`` to just before ``period_end``. ``n_changes``, and the clearest
            ``change`` in words, with its kind, start and ratio. The ``forecast_rate`` of ``forecast_period``
            and, with future person-years, its ``forecast_events``. All estimates have 95% limits. ``note``
            says why a row lacks figures.
        """
        return self._strata.join(making_way(self._figures, self.by))

    @property
    def _sections(self) -> dict[str, pd.DataFrame]:
        labels = [", ".join(map(str, values)) or "All" for values in self._strata.to_numpy(dtype=object)]
        rows = self._figures.assign(label=labels)
        if rows["total"].nunique() == 1:
            return {"": rows}
        return {"Totals": rows[rows["total"]], "Parts": rows[~rows["total"]]}

    def _usual(self, *columns: str) -> tuple[float, ...] | None:
        """The commonest values of some columns."""
        counts = self._figures[list(columns)].value_counts()
        return counts.index[0] if len(counts) else None

    def _other_years(self, row: Mapping[Any, Any]) -> str:
        span = row["period_start"], row["period_end"]
        is_usual = np.isnan(span[0]) or span == self._usual("period_start", "period_end")
        return "" if is_usual else f" ({years_label(*span)})"

    @property
    def _span(self) -> str:
        span = self._usual("period_start", "period_end")
        return "" if span is None else f", {years_label(*span)}"

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Draw each stratum's average change with its limits. Clear rises and falls are coloured."""
        from apcreg.graphics._forest import plot_forest

        sections = {}
        for title, rows in self._sections.items():
            labels = [row["label"] + self._other_years(row) for row in rows.to_dict("records")]
            shown = rows.rename(columns=dict(zip(_CHANGE, ["estimate", "lower", "upper"], strict=True)))
            sections[title] = shown.assign(label=labels, note=rows["note"].str.split(r"[:.]").str[0])
        ax = plot_forest(sections, 0.0, ax)
        ax.set_xlabel(
            f"Average change, % a year{self._span}, with 95% limits\n{self._standard}".replace("$", r"\$")
        )
        return ax

    def summary(self, *, per: float | None = None) -> Summary:
        """The ranked table and the notes, as a statsmodels ``Summary``.

        Parameters
        ----------
        per : float, optional
            The person-years that rates are shown per.
        """
        from apcreg.output._summary import TextSummary, amount, frame_table, number

        unit = display_unit(self._figures["rate"].to_numpy(dtype=float), per)
        ahead = self._usual("forecast_period")
        forecast = "forecast" if ahead is None else f"in {ahead[0]:g}"

        def line(row: Mapping[Any, Any]) -> dict[str, str]:
            change, lower, upper = (row[name] for name in _CHANGE)
            shown = {
                ", ".join(map(str, self.by)): row["label"] + self._other_years(row),
                "clearest change": row["change"],
                "events": amount(round(row["events"])),
                "rate": "" if np.isnan(row["rate"]) else number(unit * row["rate"], 3),
                "% a year": "" if np.isnan(change) else f"{change:+.1f}",
                "95% limits": "" if np.isnan(change) else f"{lower:+.1f} to {upper:+.1f}",
                f"rate {forecast}": ""
                if np.isnan(row["forecast_rate"])
                else number(unit * row["forecast_rate"], 3),
            }
            if "forecast_events" in row:
                events = row["forecast_events"]
                shown[f"events {forecast}"] = "" if np.isnan(events) else f"{events:,.0f}"
            return shown

        tables, remarks = [], []
        for title, rows in self._sections.items():
            records = rows.to_dict("records")
            heading = f"{title or 'Strata'}, by average change{self._span}"
            tables.append(frame_table(heading, pd.DataFrame(map(line, records)), 2))
            remarks += [f"{row['label']}: {row['note']}" for row in records if row["note"]]
        return TextSummary(
            tables, [f"Rates are {unit_label(unit)}: {self._standard}.", *remarks, *self.notes]
        )

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().as_html()
