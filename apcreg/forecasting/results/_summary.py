"""The summary of a forecast."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from apcreg._errors import plural
from apcreg._typing import Mask
from apcreg.forecasting.future._history import listed_ages, years_label
from apcreg.forecasting.results._decompose import decompose
from apcreg.forecasting.results._frames import observed_frame, total_frame, unit_of
from apcreg.forecasting.results._stratum import StratumForecast
from apcreg.output._summary import TextSummary, TextTable, amount, facts_table, frame_table, number
from apcreg.output._units import unit_label

METHOD_NAMES = {
    "trend": "Trend model",
    "nordpred": "Nordpred",
    "lee-carter": "Poisson Lee-Carter",
    "constant": "Constant rates",
}
# A difference of events under this is rounding, and gets no sign.
_ROUNDING = 1e-6
_MOST_PERIODS = 15
_MOST_PERIODS_A_STRATUM = 4


def summarize(
    method: str,
    strata: Mapping[str, StratumForecast],
    events: float,
    notes: Sequence[str],
    alpha: float,
    per: float | None,
) -> TextSummary:
    """``strata`` are keyed by their labels; without strata the one label is empty."""
    unit = unit_of(list(strata.values()), per)
    first = next(iter(strata.values()))
    most = _MOST_PERIODS if len(strata) == 1 else _MOST_PERIODS_A_STRATUM
    totals = {label: _totals(stratum, alpha, unit, most) for label, stratum in strata.items()}
    ages = _ages(strata.values())
    tables = [
        _facts(method, first, events, ages),
        _stacked(f"Ages {ages} together, rates {unit_label(unit)}", totals),
    ]
    lines = []
    if first.future.has_exposure:
        parts = {label: _parts_of_change(stratum) for label, stratum in strata.items()}
        tables.append(_stacked("Where the change in events comes from", parts))
        lines.append("Rates are crude, so they also move as the population ages.")
        if not np.isclose(np.diff(first.future.grid.breaks["period"])[-1], _last_width(first)):
            lines.append(
                "The two periods differ in length, so the change is from the earlier one's yearly pace."
            )
    else:
        lines.append(
            "The ages are weighted as in the last observed population. For numbers of events, give future "
            "person-years."
        )
    if first.projection.draws is None:
        lines.append("This method gives no limits.")
    return TextSummary(tables, [*notes, *lines])


def thinned(n_periods: int, most: int) -> Mask:
    """At most about so many periods: the first, and every fifth or tenth counted back from the last."""
    step = next(step for step in (1, 5, 10, 25, 50, n_periods) if n_periods <= most * step)
    is_shown = np.arange(n_periods)[::-1] % step == 0
    is_shown[0] = True
    return is_shown


def _facts(method: str, first: StratumForecast, events: float, ages: str) -> TextTable:
    future = first.future
    history = future.history
    periods = future.grid.breaks["period"]
    left = [
        ("Method", METHOD_NAMES[method]),
        ("Observed", years_label(history.period_breaks[history.observed[0]], history.observed_end)),
        ("Events observed", "-" if np.isnan(events) else amount(events)),
    ]
    right = [
        ("Ages", ages),
        ("Forecast", f"{years_label(periods[0], periods[-1])}, {plural(len(periods) - 1, 'period')}"),
        ("Future person-years", "given" if future.has_exposure else "not given"),
    ]
    return facts_table("Forecast", left, right)


def _ages(strata: Iterable[StratumForecast]) -> str:
    """The ages that have a population, and so a part in the totals."""
    futures = [stratum.future for stratum in strata]
    is_counted = np.any([future.by_cell(future.person_years).any(axis=1) for future in futures], axis=0)
    return listed_ages(futures[0].history.age_breaks, is_counted)


def _totals(stratum: StratumForecast, alpha: float, unit: float, most: int) -> pd.DataFrame:
    """The last observed period, then the future ones."""
    future = stratum.future
    all_ages = np.ones(future.grid.shape[0], dtype=bool)
    totals = total_frame([stratum], {}, [], all_ages, alpha)
    last = observed_frame([stratum], all_ages).iloc[-1]
    periods = future.grid.breaks["period"]
    level = f"{100 * (1 - alpha):g}%"
    columns = {
        "period": [
            f"{years_label(last['start'], last['end'])} (observed)",
            *map(years_label, periods[:-1], periods[1:]),
        ],
        "rate": [number(rate * unit) for rate in (last["hazard"], *totals["hazard"])],
    }
    has_limits = stratum.projection.draws is not None
    if has_limits:
        limits = totals[["hazard_ci_lower", "hazard_ci_upper"]].to_numpy() * unit
        columns[f"{level} limits"] = ["", *(f"{number(low)} to {number(high)}" for low, high in limits)]
    if future.has_exposure:
        columns["events"] = [count_text(events) for events in (last["events"], *totals["events"])]
    if future.has_exposure and has_limits:
        limits = totals[["events_lower", "events_upper"]].to_numpy()
        columns[f"{level} prediction"] = ["", *(f"{low:,.0f} to {high:,.0f}" for low, high in limits)]
    return pd.DataFrame(columns)[np.append(True, thinned(len(totals), most))]


def _last_width(stratum: StratumForecast) -> float:
    history = stratum.future.history
    return float(np.diff(history.period_breaks)[history.observed[-1]])


def _parts_of_change(stratum: StratumForecast) -> pd.DataFrame:
    last = decompose(stratum, None).iloc[-1]
    history = stratum.future.history
    row = {
        "from": years_label(history.period_breaks[history.observed[-1]], history.observed_end),
        "to": years_label(*stratum.future.grid.breaks["period"][-2:]),
    }
    for name in ("change", "risk", "population_size", "ageing"):
        row[name.replace("_", " ")] = count_text(last[name], sign="+")
    return pd.DataFrame([row])


def count_text(events: float, sign: str = "") -> str:
    """Expected events, with a decimal if they are few."""
    if abs(events) < _ROUNDING:
        return "0"
    return f"{events:{sign},.{1 if abs(events) < 10 and events % 1 else 0}f}"


def _stacked(title: str, frames: Mapping[str, pd.DataFrame]) -> TextTable:
    if list(frames) == [""]:
        return frame_table(title, frames[""])
    frame = pd.concat(frames, names=["stratum"]).reset_index("stratum")
    frame["stratum"] = frame["stratum"].mask(frame["stratum"].duplicated(), "")
    return frame_table(title, frame, left=2)
