"""A fitted broken line."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from apcreg._errors import DataError, check_fraction, check_positive, is_number, plural
from apcreg._parallel import one_thread
from apcreg._typing import Floats
from apcreg.lexis._grid import TOLERANCE, whole_if_possible
from apcreg.measures.joinpoints._bootstrap import Resamples, resample
from apcreg.measures.joinpoints._lines import CRITERIA, BrokenLines, score
from apcreg.measures.joinpoints._series import RateSeries, times_text
from apcreg.output._units import unit_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from statsmodels.iolib.summary import Summary

# Residuals that follow each other this closely make the limits clearly too narrow.
_CORRELATED = 0.3
_MOST_LISTED = 12
_POINTS_OF_A_CURVE = 200


class Display(NamedTuple):
    """How the rates are shown."""

    unit: float = 1.0
    axis_title: str = "Rate"
    title: str = ""


class JoinpointResults:
    """A broken line through log rates, as :func:`joinpoint` returns it. Its bootstrap runs at first need."""

    def __init__(
        self,
        series: RateSeries,
        lines: Sequence[BrokenLines],
        criterion: str | None,
        n_resamples: int,
        seed: int,
        display: Display,
    ) -> None:
        self._series = series
        self._lines = lines
        self._criterion = criterion
        self._n_resamples = n_resamples
        self._seed = seed
        self._display = display
        self._chosen = len(lines) - 1 if criterion is None else int(np.argmin(self._scores(criterion)))
        self._line = lines[self._chosen]

    def _scores(self, criterion: str) -> Floats:
        at, y = self._series.observations, self._series.log_rate[None]
        return np.concatenate([score(criterion, at, y, line) for line in self._lines])

    @cached_property
    def _resamples(self) -> Resamples:
        rng = np.random.default_rng(self._seed)
        with one_thread():
            return resample(self._series, self._lines, self._chosen, self._criterion, self._n_resamples, rng)

    @property
    def joinpoints(self) -> list[float]:
        """The times at which the line bends."""
        return whole_if_possible(self._series.time[self._line.knots[0]]).tolist()

    @property
    def segments(self) -> pd.DataFrame:
        """A row a segment: ``start``, ``end``, and ``annual_change`` in percent a year with 95% limits."""
        return self._segments(0.05)

    def _segments(self, alpha: float) -> pd.DataFrame:
        slopes, limits = self._line.slopes[0], self._slope_limits(alpha)
        edges = whole_if_possible(self._corners)
        columns = {"start": edges[:-1], "end": edges[1:]}
        return pd.DataFrame(columns | _in_percent(slopes, *limits)).rename_axis("segment")

    @property
    def _corners(self) -> Floats:
        return self._series.time[[0, *self._line.knots[0], -1]]

    def _slope_limits(self, alpha: float) -> Floats:
        if not self._n_resamples:
            return np.full((2, len(self._corners) - 1), np.nan)
        over_years = [
            self._resamples.mean_slopes(self._series.time, *span) for span in pairwise(self._corners)
        ]
        return _wider_limits(self._resamples.slopes, np.column_stack(over_years), alpha)

    @property
    def params(self) -> pd.Series:
        """On the log scale: the yearly slope of each row of :attr:`segments`, then the size of each jump."""
        names = [f"slope[{k}]" for k in range(len(self._corners) - 1)]
        names += [f"jump[{k}]" for k in range(len(self._series.jumps))]
        return pd.Series(np.append(self._line.slopes[0], self._line.jumps[0]), index=names)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """The bootstrap's limits for ``params`` at level 1 - ``alpha``, in the columns 0 and 1."""
        check_fraction("alpha", alpha)
        limits = ["ci_lower", "ci_upper"]
        of_slopes = np.log1p(self._segments(alpha)[limits].to_numpy(dtype=float) / 100)
        of_jumps = np.log(self._jumps(alpha)[limits].to_numpy(dtype=float))
        return pd.DataFrame(np.vstack([of_slopes, of_jumps]), index=self.params.index)

    @property
    def jumps(self) -> pd.DataFrame:
        """A row a jump: its ``time``, and the ``ratio`` of the new level to the old with 95% limits."""
        return self._jumps(0.05)

    def _jumps(self, alpha: float) -> pd.DataFrame:
        sizes = self._line.jumps[0]
        lower, upper = np.full((2, len(sizes)), np.nan)
        if self._n_resamples and len(sizes):
            lower, upper = _wider_limits(self._resamples.held_jumps, self._resamples.jumps, alpha)
        ratios = {name: np.exp(value) for name, value in _with_limits("ratio", sizes, lower, upper).items()}
        return pd.DataFrame({"time": whole_if_possible(self._series.jumps), **ratios}).rename_axis("jump")

    @property
    def omitted(self) -> list[float]:
        """The times that ``omit=`` left out."""
        return whole_if_possible(self._series.omitted["time"].to_numpy()).tolist()

    @property
    def selection(self) -> pd.DataFrame:
        """For each number of joinpoints: the best ``joinpoints``, their ``sse`` and the three criteria."""
        columns = {
            "joinpoints": [
                tuple(whole_if_possible(self._series.time[line.knots[0]]).tolist()) for line in self._lines
            ],
            "sse": [line.sse[0] for line in self._lines],
        }
        return pd.DataFrame(columns | {name: self._scores(name) for name in CRITERIA}).rename_axis(
            "n_joinpoints"
        )

    def average_change(
        self, start: float | None = None, end: float | None = None, *, alpha: float = 0.05
    ) -> pd.Series:
        """The average annual percent change: the mean of the slopes by their years, without any jumps.

        Parameters
        ----------
        start, end : float, optional
            The default is from the first fitted time to the last.
        alpha : float

        Returns
        -------
        Series
            ``annual_change``, ``ci_lower`` and ``ci_upper``, in percent a year.
        """
        time = self._series.time
        start = time[0].item() if start is None else start
        end = time[-1].item() if end is None else end
        if not (is_number(start) and is_number(end) and time[0] <= start < end <= time[-1]):
            raise DataError(
                f"Give a start before an end, both from {time[0]:g} to {time[-1]:g}; got {start!r} and "
                f"{end!r}."
            )
        slope = np.diff(self._trend_at(np.array([start, end])))[0] / (end - start)
        limits = (
            _quantiles(self._resamples.mean_slopes(time, start, end), alpha)
            if self._n_resamples
            else [np.nan] * 2
        )
        return pd.Series(_in_percent(slope, *limits), name="average_change")

    def to_frame(self) -> pd.DataFrame:
        """A row a time: ``time``, ``rate``, ``se`` and the ``fitted`` rate, with its jumps.

        After ``omit=``, the column ``omitted`` marks those times. Their ``fitted`` is what the line expects.
        """
        series = self._series
        se = np.nan if series.se is None else series.se
        frame = pd.DataFrame({"time": series.time, "rate": series.rate, "se": se})
        if len(series.omitted):
            frame = pd.concat([frame.assign(omitted=False), series.omitted.assign(omitted=True)])
            frame = frame.sort_values("time", ignore_index=True)
        time = frame["time"].to_numpy()
        frame.insert(3, "fitted", np.exp(self._trend_at(time) + self._jumps_until(time)))
        return frame.assign(time=whole_if_possible(time))

    def _trend_at(self, time: Floats) -> Floats:
        """The log rate without jumps. The first and last segments go on beyond the fitted times."""
        known, slopes = self._series.time, self._line.slopes[0]
        beyond = slopes[0] * np.minimum(time - known[0], 0) + slopes[-1] * np.maximum(time - known[-1], 0)
        return np.interp(time, known, self._line.trend[0]) + beyond

    def _jumps_until(self, time: Floats) -> Floats:
        return (time[:, None] > self._series.jumps - TOLERANCE) @ self._line.jumps[0]

    @property
    def notes(self) -> list[str]:
        """How the line was chosen, and what its limits ignore."""
        most = len(self._lines) - 1
        notes = ["The number of joinpoints was given."]
        if self._criterion is not None and not most:
            notes = ["No joinpoint was sought, so the line is straight."]
        elif self._criterion is not None:
            notes = [
                f"{self._criterion.upper()} chose among the best lines with 0 to {plural(most, 'joinpoint')}."
            ]
            if self._chosen == most:
                notes.append("That is the most that were tried. For more, raise max_joinpoints.")
        if self.omitted:
            notes.append(f"Left out of the fit, as asked: {times_text(self.omitted, _MOST_LISTED)}.")
        if len(self._series.jumps):
            notes.append(
                f"The level may jump at {times_text(self._series.jumps, _MOST_LISTED)}, as asked. The annual "
                "and average changes leave that out."
            )
        notes += self._series.doubts
        if not self._n_resamples:
            return notes
        notes.append(
            f"The limits are from {self._n_resamples:,} resamples, each searched anew. They take the years' "
            "errors as independent."
        )
        residuals = (self._series.log_rate - self._line.fitted[0]) * np.sqrt(
            self._series.observations.weights
        )
        correlation = residuals[1:] @ residuals[:-1] / max(residuals @ residuals, np.finfo(float).eps)
        if correlation > _CORRELATED:
            notes.append(
                f"Here neighbouring residuals have a correlation of {correlation:.2f}, so the limits are too "
                "narrow."
            )
        return notes

    def summary(self, alpha: float = 0.05) -> Summary:
        """The segments, the average change and any jumps, as a statsmodels ``Summary``."""
        from apcreg.output._summary import TextSummary, TextTable, limit_names

        segments = self._segments(alpha)
        rows = [
            [f"{start:g} to {end:g}", *(f"{x:+.2f}" for x in rest)]
            for start, end, *rest in segments.to_numpy()
        ]
        if self._chosen:
            rows.append(["average", *(f"{x:+.2f}" for x in self.average_change(alpha=alpha))])
        rows = [[cell.replace("+nan", "-") for cell in row] for row in rows]
        title = ": ".join(filter(None, [self._display.title, plural(self._chosen, "joinpoint")]))
        tables = [TextTable(rows, ["years", "% a year", *limit_names(alpha)], title, "lrrr")]
        jumps = [
            [f"{time:g}", *(f"{x:.3f}".replace("nan", "-") for x in rest)]
            for time, *rest in self._jumps(alpha).to_numpy()
        ]
        if jumps:
            title = ": ".join(filter(None, [self._display.title, plural(len(jumps), "jump")]))
            tables.append(TextTable(jumps, ["jump at", "ratio", *limit_names(alpha)], title, "lrrr"))
        return TextSummary(tables, self.notes)

    def plot(
        self, *, per: float | None = None, log: bool = False, label: str | None = None, ax: Axes | None = None
    ) -> Axes:
        """Draw the rates, the line, each segment's annual change and each jump's ratio.

        Parameters
        ----------
        per : float, optional
            A factor for the rates. Standardized rates have a customary one by default.
        log : bool
            Whether the rate axis is logarithmic.
        label : str, optional
            A name for the legend, where several series share one ``ax``.
        ax : Axes, optional
        """
        from apcreg.graphics._rates import BrokenLinePlot, plot_joinpoints, unit_on

        unit, title = self._display.unit, self._display.axis_title
        wanted = unit_on(ax) if per is None else check_positive("per", per)
        if wanted is not None:
            unit, title = wanted, title.replace(unit_label(unit), unit_label(wanted))
        shown = BrokenLinePlot(self.to_frame(), self._pieces(), self.segments, self.jumps)
        return plot_joinpoints(shown, label or "", title, unit, log, ax)

    def _pieces(self) -> list[tuple[Floats, Floats]]:
        """The times and rates of the line from jump to jump. Between times it is the log that is straight."""
        time = self._series.time
        fine = np.union1d(time, np.linspace(time[0], time[-1], _POINTS_OF_A_CURVE))
        # The level changes somewhere after the last time before the jump.
        before = time[self._series.observations.jumps - 1]
        pieces = []
        for start, end in zip([time[0], *self._series.jumps], [*before, time[-1]], strict=True):
            own = np.union1d(fine[(start < fine) & (fine < end)], [start, end])
            pieces.append((own, np.exp(self._trend_at(own) + self._jumps_until(own))))
        return pieces

    def __repr__(self) -> str:
        changes = ", ".join(f"{100 * np.expm1(slope):+.2f}" for slope in self._line.slopes[0])
        at = f" at {', '.join(f'{time:g}' for time in self.joinpoints)}" if self._chosen else ""
        parts = [f"{plural(self._chosen, 'joinpoint')}{at}", f"% a year {changes}"]
        for time, size in zip(self._series.jumps, self._line.jumps[0], strict=True):
            parts.append(f"jump of ratio {np.exp(size):.3f} at {time:g}")
        if self.omitted:
            parts.append(f"without {times_text(self.omitted)}")
        return f"<JoinpointResults: {'; '.join(parts)}>"

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def _quantiles(draws: Floats, alpha: float) -> Floats:
    tail = check_fraction("alpha", alpha) / 2
    return np.quantile(draws, [tail, 1 - tail], axis=0)


def _wider_limits(draws: Floats, other_draws: Floats, alpha: float) -> Floats:
    ways = [_quantiles(draws, alpha), _quantiles(other_draws, alpha)]
    return np.array([np.min(ways, axis=0)[0], np.max(ways, axis=0)[1]])


def _with_limits(name: str, value: Any, lower: Any, upper: Any) -> dict[str, Any]:
    """Limits that were drawn around other lines are made to hold the estimate."""
    return {name: value, "ci_lower": np.minimum(lower, value), "ci_upper": np.maximum(upper, value)}


def _in_percent(slope: Any, lower: Any, upper: Any) -> dict[str, Any]:
    values = _with_limits("annual_change", slope, lower, upper)
    return {name: 100 * np.expm1(value) for name, value in values.items()}
