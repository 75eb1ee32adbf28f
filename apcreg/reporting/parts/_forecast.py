"""The trend's forecast."""

import os
import warnings
from typing import Any

import numpy as np

from apcreg.forecasting._forecast import forecast
from apcreg.forecasting.results._forecast import Forecast
from apcreg.reporting._section import DoesNotApply, Section
from apcreg.reporting._study import Study
from apcreg.reporting._words import count, figure, interval_name, interval_names, limits, spans
from apcreg.reporting.parts._backtest import add_backtest

_LEAST_PERIODS = 3
_USUAL_HORIZON = 10.0
# The fans by age are at these quantiles of the ages at which events happen.
_AGE_QUANTILES = (0.1, 0.5, 0.9)


def write(study: Study, section: Section) -> None:
    if not study.counts_from_birth:
        raise DoesNotApply(
            f"The table follows people from their {study.grid.origin}, so it has no population whose future "
            "rates could be forecast."
        )
    periods = study.periods(_LEAST_PERIODS, "A forecast")
    until, exposure = study.choices.until, study.choices.exposure
    history = periods[-1] - periods[0]
    if until is None and exposure is None and history < _USUAL_HORIZON:
        until = float(periods[-1] + history)
    future = study.trend.forecast(until, study.future_exposure, n_jobs=study.choices.n_jobs)
    section.lead = "What follows if recent trends go on and gradually fade."
    section.code += [*_code(until, exposure), "print(future.summary())"]
    section.methods.append("forecast")
    section.notes += future.notes
    with section.optional("The forecast is not standardized."):
        _standardized(study, section, future)
    for key in study.shown:
        caption = study.about(key, "Observed and forecast rates at some ages.")
        section.draw(caption, _fans, study, key, study.of(future, key))
    if exposure is None:
        section.notes.append("Numbers of future events need a projection of the population. None was given.")
    else:
        _events(study, section, future)
    section.tabulate("The forecast of each cell", "forecast", future.to_frame())
    with section.optional("The forecast could not be tested on earlier years."):
        add_backtest(study, section)


def check_future(study: Study) -> None:
    """Refuse a horizon or a population that no forecast can use, before the fits."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # the real forecast gives them again
        forecast(study.table, "constant", until=study.choices.until, exposure=study.future_exposure)


def _code(until: float | None, exposure: Any) -> list[str]:
    if exposure is None or isinstance(exposure, str | os.PathLike):
        path = None if exposure is None else os.path.basename(exposure)
        return [f"future = trend.forecast(until={until!r}, exposure={path!r})"]
    return [
        "# `exposure` is the frame of future person-years. They are in forecast.csv too.",
        f"future = trend.forecast(until={until!r}, exposure=exposure)",
    ]


def _standardized(study: Study, section: Section, future: Forecast) -> None:
    observed, ahead = study.standardized(study.table), study.standardized(future)
    section.code.append(f"print(apcreg.standardize(future, {study.standard_code}).summary())")
    periods = future.breaks["period"]

    def draw(key: Any, ax: Any) -> None:
        study.of(observed, key).plot(per=study.per, ax=ax)
        study.of(ahead, key).plot(ax=ax)

    for key in study.shown:
        last = study.of(ahead, key).to_frame().iloc[-1]
        rate, lower, upper = study.per * last[["rate", "rate_ci_lower", "rate_ci_upper"]]
        sentence = (
            f"For {interval_name(periods, last['period'])} the standardized rate is forecast at "
            f"{figure(rate)} {study.unit} ({limits(lower, upper)})."
        )
        section.find(study.about(key, sentence), is_headline=True)
        section.draw(study.about(key, "Standardized rates, and their forecast with 95% limits."), draw, key)
    frame = ahead.to_frame()
    labels = study.stratum_labels(frame) | {"Period": interval_names(periods, frame["period"])}
    numbers = {
        "Standardized rate": (study.per * frame["rate"]).map(figure),
        "95% limits": spans(study.per * frame["rate_ci_lower"], study.per * frame["rate_ci_upper"]),
    }
    section.tabulate(f"Forecast rates {study.unit}", "forecast_rates", frame, labels, numbers)


def _fans(study: Study, key: Any, future: Forecast, ax: Any) -> None:
    events = study.parts[key].to_frame().groupby("age")["events"].sum()
    places = np.searchsorted(events.cumsum() / events.sum(), _AGE_QUANTILES)
    future.plot(age=events.index[np.unique(places)].tolist(), per=study.per, ax=ax)


def _events(study: Study, section: Section, future: Forecast) -> None:
    totals = future.totals()
    periods = future.breaks["period"]
    for key in study.shown:
        last = study.rows(totals, key).iloc[-1]
        sentence = (
            f"In {interval_name(periods, last['period'])}, {count(last['events'])} events are expected "
            f"({limits(last['events_lower'], last['events_upper'], count)})."
        )
        section.find(study.about(key, sentence), is_headline=True)
        caption = study.about(key, "Observed and forecast numbers of events.")
        section.draw(caption, study.of(future, key).plot, what="events")
    parts = future.decompose()
    labels = study.stratum_labels(totals) | {"Period": interval_names(periods, totals["period"])}
    numbers = {
        "Events": totals["events"].map(count),
        "95% limits": spans(totals["events_lower"], totals["events_upper"], count),
    }
    for column, heading in {"risk": "risk", "population_size": "population size", "ageing": "ageing"}.items():
        totals[column] = parts[column].to_numpy()
        numbers[f"Change from {heading}"] = parts[column].map("{:+,.0f}".format)
    title = "Forecast events, and the parts of their change since the last observed period"
    section.tabulate(title, "forecast_events", totals, labels, numbers)
