"""Forecasts from earlier origins, scored on the years that followed."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from apcreg._errors import DataError, FitWarning, check_flag, check_fraction, check_positive, warn
from apcreg._parallel import check_jobs, run_all
from apcreg.forecasting._methods import METHODS, check_method, projector, tables_by_stratum
from apcreg.forecasting._origins import held_out_periods
from apcreg.forecasting._scores import SCORES, pooled, score
from apcreg.forecasting.future._future import Future
from apcreg.forecasting.future._history import History
from apcreg.forecasting.future._pandemic import doubt_held_out_pandemic
from apcreg.forecasting.results._stratum import StratumForecast
from apcreg.lexis._doubts import doubt_empty_periods
from apcreg.lexis._table import LexisTable, grid_of
from apcreg.models.trend._known import check_known
from apcreg.models.trend._placing import check_within, events_within
from apcreg.output._strata import gathered, making_way, stratum_values


class _Trial(NamedTuple):
    """One method at one origin."""

    key: Any
    label: str
    method: str
    options: Mapping[str, Any]
    past: LexisTable
    held_out: History
    alpha: float


def backtest(
    table: LexisTable,
    years: float = 10,
    *,
    methods: str | Sequence[str] | Mapping[str, Mapping[str, Any]] | None = None,
    origins: int | Sequence[float] = 3,
    known: Any = (),
    pandemic: bool = True,
    by_origin: bool = False,
    alpha: float = 0.05,
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """Forecast the table's own last years from those before them, and score each method.

    Parameters
    ----------
    table : LexisTable
    years : float
        How far each forecast reaches; rounded up to whole periods.
    methods : list of str or dict, optional
        By default all of :func:`forecast`. To set options, give a dict from your own labels to its
        arguments: ``{"LC 20": {"method": "lee-carter", "base_years": 20}}``.
    origins : int or list of float
        The year or years at which the forecasts start, or how many to use at most. The latest then lies
        ``years`` before the table's end, and each earlier one half as far again, while the history before it
        is at least as long as the forecast.
    known, pandemic : optional
        For the trend, as in :meth:`TrendModel.fit`. A forecast knows of the events before its origin alone,
        and all held-out years are scored, shocks or not.
    by_origin : bool
        Give a row for each origin too.
    alpha : float
        The limits that are scored have the level 1 - ``alpha``.
    n_jobs : int, optional
        Workers, through joblib. They do not change the result.

    Returns
    -------
    DataFrame
        A row for each method and stratum. All methods of a stratum are scored on the same cells.

        - ``origins``, ``cells``: how many were scored.
        - ``deviance``: the Poisson deviance of the held-out counts; lower is better. A forecast below 0.1
          events counts as 0.1. ``relative_deviance`` is its ratio to the best method's.
        - ``total_error``: by how many percent the forecast of all held-out events was too high.
          ``total_abs_error`` is the mean size of that error in the single periods.
        - ``coverage``, ``total_coverage``: the share of the cells, and of the periods' totals, that lay
          within their prediction limits. NaN for a method without limits.
        - ``note``: why a method has no scores.
    """
    tables = tables_by_stratum(table, "backtest")
    choices = _method_choices(methods)
    _add_known_events(choices, table, check_known(known), check_flag("pandemic", pandemic))
    check_positive("years", years)
    check_fraction("alpha", alpha)
    check_jobs(n_jobs)
    spans = held_out_periods(History.of(table), years, origins)
    trials = [
        _Trial(key, label, method, options, past, held_out, alpha)
        for key, own in tables.items()
        for past, held_out in _splits(own, spans)
        for label, (method, options) in choices.items()
    ]
    for doubt in gathered(table.by, {key: _doubts(own, spans) for key, own in tables.items()}):
        warn(doubt, FitWarning)
    outcomes = run_all(_run, trials, n_jobs, "Back-tests")

    frames = []
    failures = {}
    for key in tables:
        rows = pd.DataFrame([row for trial, row in zip(trials, outcomes, strict=True) if trial.key == key])
        frame = pooled(rows, by_origin)
        failed = frame[frame["note"] != ""].drop_duplicates("method")
        failures[key] = [f"{row.method!r} has no scores. {row.note}" for row in failed.itertuples()]
        frames.append(frame.assign(stratum=[key] * len(frame)))
    result = pd.concat(frames, ignore_index=True)
    if result["deviance"].isna().all():
        raise DataError(f"No method could be tested. {result['note'].iloc[0]}")
    if methods is not None:
        for failure in gathered(table.by, failures):
            warn(failure, FitWarning)

    strata = pd.DataFrame([stratum_values(table.by, key) for key in result["stratum"]])
    labels = pd.concat(
        [strata, making_way(result[["origin", "method"] if by_origin else ["method"]], table.by)], axis=1
    )
    index = pd.MultiIndex.from_frame(labels) if labels.shape[1] > 1 else pd.Index(labels["method"])
    return making_way(result[[*SCORES, "note"]], table.by).set_index(index)


def _method_choices(methods: Any) -> dict[str, tuple[str, dict[str, Any]]]:
    """The method and the options behind each label."""
    if not isinstance(methods, Mapping):
        names = METHODS if methods is None else methods if pd.api.types.is_list_like(methods) else [methods]
        methods = {name: {} for name in names}
    if not methods or not all(isinstance(arguments, Mapping) for arguments in methods.values()):
        raise DataError(
            "methods= takes a list of names, or a dict such as {'LC 20': {'method': 'lee-carter', "
            f"'base_years': 20}}}}; got {methods!r}."
        )
    choices = {}
    for label, arguments in methods.items():
        options = dict(arguments)
        method = options.pop("method", label)
        check_method(method, options)
        choices[label] = (method, options)
    return choices


def _add_known_events(
    choices: Mapping[str, tuple[str, dict[str, Any]]], table: LexisTable, known: Any, pandemic: bool
) -> None:
    trends = [options for method, options in choices.values() if method == "trend"]
    if known and not trends:
        raise DataError(
            "known= is for method 'trend', which is not among the methods. Add it, or leave known= out."
        )
    for options in trends:
        options.setdefault("pandemic", pandemic)
        options["known"] = check_known(options.get("known", known))
        check_within(options["known"], grid_of(table))


def _doubts(table: LexisTable, spans: Sequence[tuple[int, int]]) -> list[str]:
    held_out = [period for start, stop in spans for period in range(start, stop)]
    return [
        *doubt_empty_periods(grid_of(table), table.events, table.exposure),
        *doubt_held_out_pandemic(History.of(table), held_out),
    ]


def _splits(table: LexisTable, spans: Sequence[tuple[int, int]]) -> list[tuple[LexisTable, History]]:
    """The past and the held-out years at each origin."""
    history = History.of(table)
    return [
        (table.restrict(period=(None, history.period_breaks[start])), history.periods(start, stop))
        for start, stop in spans
    ]


def _run(trial: _Trial) -> dict[str, Any]:
    row = {"origin": trial.held_out.period_breaks[0], "method": trial.label}
    try:
        if not trial.past.events.any():
            raise DataError(f"There are no events before {row['origin']:g}.")
        future = Future.known(History.of(trial.past), trial.held_out)
        options = dict(trial.options)
        if "known" in options:
            options["known"] = events_within(options["known"], grid_of(trial.past))
        projection = projector(trial.method, trial.past, options)(future)
        forecast = StratumForecast.checked(future, projection)
    except DataError as error:
        return row | {"note": f"From {row['origin']:g}: {error}"}
    return row | score(forecast, trial.held_out, trial.alpha) | {"note": ""}
