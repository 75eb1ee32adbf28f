"""Directly age-standardized rates."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from apcreg._errors import DataError, DataWarning, FitWarning, plural, warn
from apcreg._typing import Floats, Seed
from apcreg.lexis._grid import TOLERANCE, interval_label, interval_of, whole_if_possible
from apcreg.lexis._table import LexisTable
from apcreg.measures.joinpoints._fit import N_RESAMPLES, JoinpointOptions, fit_joinpoints
from apcreg.measures.joinpoints._results import Display, JoinpointResults
from apcreg.measures.joinpoints._series import RateSeries, Years, read_omit_and_jump
from apcreg.measures.joinpoints._strata import StratifiedJoinpoints, where_possible
from apcreg.measures.standardized._ages import AgeGroups, risk_groups, standard_groups
from apcreg.measures.standardized._sources import RateSource, sources_of
from apcreg.measures.standardized._standards import Standard, as_standard
from apcreg.measures.standardized._sums import RateSums
from apcreg.measures.standardized._weights import finest_standard, weighted_sums
from apcreg.output._strata import by_stratum, look_up, stacked, stratum_name
from apcreg.output._units import display_unit, unit_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from statsmodels.iolib.summary import Summary

AgeRange = tuple[float | None, float | None]


def standardize(
    source: Any, standard: str | pd.Series = "world", *, ages: AgeRange | None = None, by: Any = None
) -> StandardizedRates:
    """Age-standardized rates by period: the age-specific rates, averaged with a standard's weights.

    Ages finer than the standard's are joined to its groups. A :class:`DataWarning` tells of ages that the
    data lack and of groups that are wider than the standard's or cut through them.

    Parameters
    ----------
    source : LexisTable, results of a fit, or Forecast
        With strata, each stratum gets its own rates.
    standard : {"world", "who", "europe1976", "europe2013", "us2000"} or Series
        ``"world"`` is Segi's as modified by Doll. These five have the groups 0-4, ..., 80-84 and 85+, and
        finer ones where the data have them too: infants in the European and US standards, and groups up to
        90+ (``"us2000"``), 95+ (``"europe2013"``) or 100+ (``"who"``). A Series holds weights, on any scale,
        by lower edge of age (the last group is then open) or by labels such as ``"60-64"``.
    ages : (low, high), optional
        A truncated rate: ``(35, 65)`` is for the ages 35 to 64, whose weights are scaled to sum to 1.
    by : str or list of str, optional
        Covariates of a fit or forecast, whose levels each get their own rates.

    Returns
    -------
    StandardizedRates

    References
    ----------
    Fay and Feuer (1997). Confidence intervals for directly standardized rates: a method based on the gamma
    distribution. Statistics in Medicine 16, 791-801.
    """
    by, sources = sources_of(source, by)
    rates = StandardizedRates(by, sources, as_standard(standard), ages, _left_out(source))
    for doubt in rates._doubts:
        warn(doubt, DataWarning)
    return rates


class StandardizedRates:
    """Rates by period, as :func:`standardize` returns them.

    With strata, ``rates["F"]`` holds those of one, and iteration gives their keys.

    Attributes
    ----------
    by : tuple
        The columns that define strata.
    """

    def __init__(
        self,
        by: Sequence[Any],
        sources: Mapping[Any, RateSource],
        standard: Standard,
        ages: AgeRange | None,
        notes: Sequence[str] = (),
    ) -> None:
        self.by = tuple(by)
        self._sources = dict(sources)
        self._standard, self._split_notes = finest_standard(standard, list(sources.values()))
        self._ages = ages
        self._data_notes = list(notes)
        self._groups = standard_groups(self._first.grid.breaks["age"], self._standard, ages)
        self._sums, doubts = self._summed(self._groups)
        self._doubts = [*self._doubt_origin(), *doubts]

    @property
    def _first(self) -> RateSource:
        return next(iter(self._sources.values()))

    def _summed(self, groups: AgeGroups) -> tuple[dict[Any, RateSums], list[str]]:
        sums, doubts = {}, {}
        for key, source in self._sources.items():
            sums[key], own_doubts = weighted_sums(source, groups)
            doubts[key] = [*source.doubts(), *own_doubts]
        return sums, [*groups.doubts, *by_stratum(self.by, doubts)]

    def _doubt_origin(self) -> list[str]:
        origin = self._first.grid.origin
        if origin == "birth" or not self._standard.source:
            return []
        return [
            f"This table counts years since {origin}, but the standard's weights are for ages since birth. "
            "Tabulate from the date of birth, with origin_name='birth', or give weights of your own."
        ]

    @property
    def standard(self) -> str:
        """The name of the standard population."""
        return self._standard.title

    @property
    def ages(self) -> tuple[float, float]:
        """The ages that the rates cover, from the first to under the second."""
        return float(self._groups.breaks[0]), float(self._groups.breaks[-1])

    @property
    def weights(self) -> pd.Series:
        """The weights that were used, by lower edge of the age groups. They sum to 1."""
        edges = pd.Index(whole_if_possible(self._groups.breaks[:-1]), name="age")
        return pd.Series(self._groups.weights, index=edges, name="weight", copy=True)

    @property
    def notes(self) -> list[str]:
        """The standard's source, the kind of limits, and all that was assumed or warned of, in sentences."""
        source = self._standard.source
        own = {key: [each.limits_note, *each.notes()] for key, each in self._sources.items()}
        return [
            *([f"The standard is from {source}."] if source else []),
            *self._split_notes,
            *by_stratum(self.by, own),
            *self._groups.notes,
            *self._data_notes,
            *self._doubts,
        ]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._sources if self.by else ())

    def __getitem__(self, key: Any) -> StandardizedRates:
        if not self.by:
            raise KeyError("These rates have no strata. For their numbers, see to_frame().")
        source = look_up(self._sources, key)
        rates = StandardizedRates((), {(): source}, self._standard, self._ages)
        rates._split_notes = self._split_notes
        return rates

    def _periods(self, key: Any) -> Floats:
        return self._sources[key].grid.breaks["period"]

    def _frame(self, key: Any, columns: Mapping[str, Any]) -> pd.DataFrame:
        return pd.DataFrame({"period": whole_if_possible(self._periods(key)[:-1]), **columns}, copy=True)

    def _rate_frame(self, key: Any, alpha: float) -> pd.DataFrame:
        sums = self._sums[key]
        lower, upper = sums.limits(alpha)
        columns = {"rate": sums.rate, "se": sums.se, "rate_ci_lower": lower, "rate_ci_upper": upper}
        return self._frame(key, columns)

    def to_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """A row a period and stratum. Rates are per unit of exposure.

        Returns
        -------
        DataFrame
            ``period`` (its lower edge), the strata, ``rate``, ``se``, ``rate_ci_lower``, ``rate_ci_upper``.
        """
        return stacked(self.by, {key: self._rate_frame(key, alpha) for key in self._sources}, before="rate")

    def cumulative_risk(self, ages: AgeRange | None = None, *, alpha: float = 0.05) -> pd.DataFrame:
        """The risk of an event over a range of ages, at each period's rates and with no competing deaths.

        It is 1 - exp(-cumulative rate), and needs no standard. Exposure must be in person-years.

        Parameters
        ----------
        ages : (low, high), optional
            By default those given to :func:`standardize`. Without an upper limit the risk is that before 75.
        alpha : float

        Returns
        -------
        DataFrame
            ``period``, the strata, ``age_start``, ``age_end``, ``cumulative_rate``, ``risk``,
            ``risk_ci_lower`` and ``risk_ci_upper``.
        """
        groups = risk_groups(self._first.grid.breaks["age"], self._ages if ages is None else ages)
        sums, doubts = self._summed(groups)
        for doubt in doubts:
            if doubt not in self._doubts:
                warn(doubt, DataWarning)
        age_start, age_end = whole_if_possible(groups.breaks[[0, -1]])
        frames = {}
        for key, own in sums.items():
            risk, lower, upper = -np.expm1(-np.array([own.rate, *own.limits(alpha)]))
            columns = {"age_start": age_start, "age_end": age_end, "cumulative_rate": own.rate}
            columns |= {"risk": risk, "risk_ci_lower": lower, "risk_ci_upper": upper}
            frames[key] = self._frame(key, columns)
        return stacked(self.by, frames, before="age_start")

    def joinpoint(
        self,
        *,
        omit: Years = None,
        jump: Years = None,
        n_joinpoints: int | None = None,
        max_joinpoints: int | None = None,
        criterion: str = "wbic",
        n_resamples: int = N_RESAMPLES,
        rng: Seed = None,
    ) -> JoinpointResults | StratifiedJoinpoints:
        """Fit a broken line to the rates of each stratum. See :func:`joinpoint`.

        A period lies at its middle year: 1992 for 1990-94. ``omit`` leaves out the periods that hold its
        years, and ``jump`` takes years with which a period starts. A stratum that can have no line, as for a
        rate of 0, is warned of and listed in ``skipped``; the others are fitted.
        """
        if self._first.kind != "Observed":
            warn(
                f"{self._first.kind} rates are smooth, so a joinpoint fit takes them for far more exact than "
                "they are. Standardize the table itself.",
                FitWarning,
            )
        options = JoinpointOptions(n_joinpoints, max_joinpoints, criterion, n_resamples, rng)
        omitted, jumps = read_omit_and_jump(omit, jump)
        unit = self._unit(None)

        def line_of(key: Any) -> JoinpointResults:
            breaks, sums = self._periods(key), self._sums[key]
            years = _on_periods(breaks, omitted, jumps)
            series = RateSeries.checked(middle_years(breaks), sums.rate, sums.se, *years)
            display = Display(unit, self._axis_title(unit), stratum_name(self.by, key) or self._title())
            return fit_joinpoints(series, display, options)

        lines, skipped = where_possible(self.by, self._sums, line_of, "joinpoint fit")
        for doubt in by_stratum(self.by, {key: line._series.doubts for key, line in lines.items()}):
            warn(doubt, DataWarning)
        return StratifiedJoinpoints(self.by, lines, skipped) if self.by else lines[()]

    def _unit(self, per: float | None) -> float:
        return display_unit(np.concatenate([sums.rate for sums in self._sums.values()]), per)

    def _title(self) -> str:
        return f"{self._first.kind} rates, {self.standard} standard, ages {self._groups.label}"

    def summary(self, alpha: float = 0.05, *, per: float | None = None) -> Summary:
        """The rates and the notes as a statsmodels ``Summary``.

        Parameters
        ----------
        alpha : float
        per : float, optional
            The person-years that rates are shown per.
        """
        from apcreg.output._summary import TextSummary, frame_table

        unit = self._unit(per)
        frame = self.to_frame(alpha)
        frame["period"] = frame["period"].map("{:g}".format)
        frame[["rate", "se", "rate_ci_lower", "rate_ci_upper"]] *= unit
        headers = {
            "se": "std err",
            "rate_ci_lower": f"[{alpha / 2:g}",
            "rate_ci_upper": f"{1 - alpha / 2:g}]",
        }
        table = frame_table(self._title(), frame.rename(columns=headers), left=1 + len(self.by))
        return TextSummary([table], [f"Rates are {unit_label(unit)}.", *self.notes])

    def plot(
        self,
        *,
        alpha: float = 0.05,
        per: float | None = None,
        log: bool = False,
        label: str | None = None,
        ax: Any = None,
    ) -> Axes:
        """Draw the rates and their limits, a colour a stratum.

        Observed rates are points, a fit is a line and a forecast a dashed line, so that all three can share
        one ``ax``. More than seven strata get small panels, of which the first is returned.

        Parameters
        ----------
        alpha : float
        per : float, optional
            The person-years that rates are shown per. The default is that of the rates already on ``ax``.
        log : bool
            Whether the rate axis is logarithmic.
        label : str, optional
            A name for the legend.
        ax : Axes or array of Axes, optional
        """
        from apcreg.graphics._panels import in_panels, wants_panels
        from apcreg.graphics._rates import plot_rates, unit_on

        if wants_panels(len(self._sources), ax):
            unit = self._unit(unit_on(np.ravel(ax)[0]) if per is None else per)
            options: dict[str, Any] = {"alpha": alpha, "per": unit, "log": log, "label": label}
            return in_panels(
                {stratum_name(self.by, key): partial(self[key].plot, **options) for key in self}, ax
            )
        series = {}
        for key in self._sources:
            name = ", ".join(filter(None, [label, stratum_name(self.by, key)]))
            series[name] = self._rate_frame(key, alpha).assign(time=middle_years(self._periods(key)))
        unit = self._unit(unit_on(ax) if per is None else per)
        return plot_rates(series, self._first.kind, self._axis_title(unit), unit, log, ax)

    def _axis_title(self, unit: float) -> str:
        return f"Rate {unit_label(unit)}\n{self.standard} standard, ages {self._groups.label}"

    def __repr__(self) -> str:
        periods = plural(len(self._first.grid.breaks["period"]) - 1, "period")
        strata = f"; {len(self._sources)} strata" if self.by else ""
        caveats = [*self._groups.notes, *self._data_notes, *self._doubts]
        return "\n  ".join([f"<StandardizedRates: {self._title()}; {periods}{strata}>", *caveats])

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def middle_years(breaks: Floats) -> Floats:
    """The middle calendar year of each period: 1990 for 1990 alone, 1992 for 1990-94."""
    if np.isinf(breaks[-1]):
        raise DataError(
            f"The last period, {breaks[-2]:g}+, is open and has no place in time. Leave it out with "
            f"restrict(period=(None, {breaks[-2]:g}))."
        )
    widths = np.diff(breaks)
    return breaks[:-1] + (widths - min(1.0, widths.min())) / 2


def _on_periods(breaks: Floats, omitted: Floats, jumps: Floats) -> tuple[Floats, Floats]:
    """Omitted years as the middles of their periods. Years outside the table are left to be refused."""
    middles = middle_years(breaks)
    omitted_periods = interval_of(breaks, omitted)
    for jump, period in zip(jumps, interval_of(breaks, jumps), strict=True):
        if period < 0 or jump < breaks[period] + TOLERANCE:
            continue
        start, end = breaks[period : period + 2]
        if period not in omitted_periods:
            raise DataError(
                f"jump={jump:g} lies inside the period {interval_label(start, end)}, whose rate would "
                f"mix both levels. Give {start:g} or {end:g}, or leave the period out with omit={start:g}."
            )
    return np.where(omitted_periods >= 0, middles[omitted_periods], omitted), jumps


def _left_out(source: Any) -> list[str]:
    """Events that were lost in reading, such as those of unknown age, lower every rate."""
    if not isinstance(source, LexisTable):
        return []
    dropped = source.dropped
    lost = dropped[(dropped["events"] > 0) & ~dropped["reason"].str.contains("outside")]
    if lost.empty:
        return []
    return [
        f"The rates leave out {lost['events'].sum():,.10g} events that the table could not use "
        f"({'; '.join(lost['reason'])})."
    ]
