"""What the plots of a forecast show. Drawing is left to ``graphics``."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from apcreg._errors import DataError, is_number
from apcreg._typing import Floats, Mask
from apcreg.forecasting.future._history import listed_ages
from apcreg.forecasting.results._frames import observed_frame, total_frame, unit_of
from apcreg.forecasting.results._stratum import StratumForecast
from apcreg.graphics._layers import Layer
from apcreg.lexis._grid import interval_of, intervals_within
from apcreg.measures._annual_change import annual_change_by_cell
from apcreg.output._units import unit_label
from apcreg.solver._poisson import rates

_INNER_ALPHA = 0.5


def fan_chart(
    strata: Mapping[str, StratumForecast], what: str, age: Any, alpha: float, per: float | None, ax: Any
) -> Any:
    from apcreg.graphics._fans import Fan, plot_fans
    from apcreg.graphics._panels import in_panels, wants_panels

    future = next(iter(strata.values())).future
    if what == "events" and not future.has_exposure:
        raise DataError("Numbers of events need future person-years. Make the forecast with exposure=.")
    unit = unit_of(list(strata.values()), per)
    if wants_panels(len(strata), ax):
        charts = {
            label: partial(fan_chart, {"": own}, what, age, alpha, unit) for label, own in strata.items()
        }
        return in_panels(charts, ax)
    breaks = future.grid.breaks["age"]
    noun = "Age" if future.grid.origin == "birth" else f"Years since {future.grid.origin}:"
    fans = []
    for label, stratum in strata.items():
        for ages in _chosen_ages(breaks, age):
            named = [label, "" if age is None else f"{noun} {listed_ages(breaks, ages)}"]
            series = (
                _events_a_year(stratum, ages, alpha)
                if what == "events"
                else _rates(stratum, ages, alpha, unit)
            )
            fans.append(Fan(", ".join(filter(None, named)), *series))
    ylabel = (
        "Events a year"
        if what == "events"
        else f"{'Crude rate' if age is None else 'Rate'} {unit_label(unit)}"
    )
    return plot_fans(fans, future.history.end, 1 - alpha, ylabel, ax)


def extended_map(strata: Mapping[str, StratumForecast], per: float | None, ax: Any) -> Any:
    unit = unit_of(list(strata.values()), per)
    return _maps({label: _extended_layer(stratum, unit) for label, stratum in strata.items()}, ax)


def change_map(strata: Mapping[str, StratumForecast], ax: Any) -> Any:
    return _maps({label: _change_layer(stratum) for label, stratum in strata.items()}, ax)


def _maps(layers: Mapping[str, Layer], ax: Any) -> Any:
    from apcreg.graphics._maps import lexis_map, lexis_maps

    return lexis_map(layers[""], ax=ax) if list(layers) == [""] else lexis_maps(layers, ax=ax)


def _change_layer(stratum: StratumForecast) -> Layer:
    from apcreg.graphics._fans import mark_start_on_map

    steady = stratum.posterior.steady()
    return Layer(
        steady.grid,
        annual_change_by_cell(steady),
        "Change, % a year",
        "change",
        overlay=lambda ax, _plane: mark_start_on_map(ax, stratum.future.history.end),
        note=steady.caveat,
    )


def _extended_layer(stratum: StratumForecast, unit: float) -> Layer:
    from apcreg.graphics._fans import mark_start_on_map

    history = stratum.future.history
    periods = np.append(history.period_breaks, stratum.future.grid.breaks["period"][1:])
    hazard = np.hstack([rates(history.events, history.exposure), stratum.cell_hazard()])
    return Layer(
        history.future_grid(periods),
        hazard.ravel() * unit,
        f"Rate {unit_label(unit)}",
        overlay=lambda ax, _plane: mark_start_on_map(ax, history.end),
        note=f"Observed rates before {history.end:g}, the forecast from there on.",
    )


def _chosen_ages(breaks: Floats, age: Any) -> list[Mask]:
    """A tuple is one range; a list holds ages or ranges."""
    masks = []
    for one in list(age) if isinstance(age, list | range | np.ndarray) and len(age) else [age]:
        if not is_number(one):
            masks.append(intervals_within(breaks, one, "age"))
        elif (interval := interval_of(breaks, one)) >= 0:
            masks.append(np.arange(len(breaks) - 1) == interval)
        else:
            raise DataError(
                f"age={one:g} is outside the table, which runs from {breaks[0]:g} to {breaks[-1]:g}."
            )
    return masks


def _rates(
    stratum: StratumForecast, ages: Mask, alpha: float, unit: float
) -> tuple[pd.DataFrame, pd.DataFrame]:
    observed = observed_frame([stratum], ages)
    columns = ["hazard", "hazard_ci_lower", "hazard_ci_upper"]
    return _past(observed, observed["hazard"] * unit), _ahead(stratum, ages, alpha, columns, unit)


def _events_a_year(stratum: StratumForecast, ages: Mask, alpha: float) -> tuple[pd.DataFrame, pd.DataFrame]:
    observed = observed_frame([stratum], ages)
    per_year = 1 / np.diff(stratum.future.grid.breaks["period"])
    past = _past(observed, observed["events"] / (observed["end"] - observed["start"]))
    return past, _ahead(stratum, ages, alpha, ["events", "events_lower", "events_upper"], per_year)


def _past(observed: pd.DataFrame, values: pd.Series) -> pd.DataFrame:
    return pd.DataFrame({"time": (observed["start"] + observed["end"]) / 2, "value": values})


def _ahead(
    stratum: StratumForecast, ages: Mask, alpha: float, columns: list[str], scale: Any
) -> pd.DataFrame:
    periods = stratum.future.grid.breaks["period"]
    outer = total_frame([stratum], {}, [], ages, alpha)[columns].mul(scale, axis=0)
    inner = total_frame([stratum], {}, [], ages, _INNER_ALPHA)[columns[1:]].mul(scale, axis=0)
    frame = pd.concat([outer, inner], axis=1)
    frame.columns = ["value", "lower", "upper", "inner_lower", "inner_upper"]
    return frame.assign(time=(periods[:-1] + periods[1:]) / 2)
