"""A forecast straight from a table."""

from typing import Any

from apcreg._errors import DataError
from apcreg._parallel import check_jobs
from apcreg.forecasting._methods import check_method, projector, tables_by_stratum
from apcreg.forecasting.future._long_term import CONVERGENCE, TAPER, LongTerm
from apcreg.forecasting.results._forecast import Forecast
from apcreg.forecasting.results._make import ForecastSource, make_forecast
from apcreg.inference._data import ModelData
from apcreg.lexis._table import LexisTable
from apcreg.models.trend._model import TrendModel


def forecast(
    table: LexisTable,
    method: str = "trend",
    *,
    until: float | None = None,
    exposure: Any = None,
    reference: Any = None,
    share: Any = None,
    long_term_rate: float | None = None,
    convergence: float = CONVERGENCE,
    taper: tuple[float, float] | None = TAPER,
    n_jobs: int | None = None,
    **options: Any,
) -> Forecast:
    """Forecast a table's hazards and, given future person-years, its events.

    Each stratum is forecast by itself, unless they ``share`` a trend. For covariates, see
    :meth:`TrendResults.forecast`.

    Parameters
    ----------
    table : LexisTable
        By age and period, as rectangles or triangles.
    method : {"trend", "nordpred", "lee-carter", "constant"}
    until : float, optional
        Where the last period ends: 2040 forecasts up to and including 2039. The default is the end of
        ``exposure``, or else ten years on.
    exposure : DataFrame, str or Path, optional
        Future person-years: a frame with ``age``, ``period``, ``exposure`` and the table's ``by`` columns,
        or a population file. Finer ages and periods are summed, and past years are left aside.
    reference : KnownRates, LexisTable, results or Forecast, optional
        For the trend: forecast the table as a ratio to this, as in :class:`TrendModel`.
    share : str or list of str, optional
        For the trend: the ``by`` columns whose strata share one, as in :meth:`TrendModel.fit`.
    long_term_rate, convergence, taper : optional
        A long-term rate of improvement for any method, as in :meth:`TrendResults.forecast`.
    n_jobs : int, optional
        Workers for the strata, through joblib. They do not change the result.
    **options
        Those of the method.

        ``"trend"``
            ``changes``, ``known`` and ``pandemic``, as in :meth:`TrendModel.fit`. ``last_change`` and
            ``blend``, as in :meth:`TrendResults.forecast`.
        ``"nordpred"``
            ``link``: ``"power5"`` or ``"log"``. ``n_periods``: how many five-year periods are fitted, or a
            list to choose from; by default 4 to 6. ``recent``: whether to take the slope of the last two
            periods; by default a test decides. ``cut_trend``: the share of the slope cut in each future
            period. ``youngest_fitted`` and ``youngest_forecast``: ages in years.
        ``"lee-carter"``
            ``base_years``: fit only the last so many years. ``jump_off``: start from the ``"fitted"`` or
            the ``"observed"`` rates. ``uncertain_drift=True`` lets the limits allow for the error of the
            drift. The forecast's ``params`` are a, b and k.
        ``"constant"``
            ``base_years``: the years whose rates stay; by default the last 5.

    Returns
    -------
    Forecast

    References
    ----------
    Moller B, Fekjaer H, Hakulinen T, et al. (2003). Prediction of cancer incidence in the Nordic countries:
    empirical comparison of different approaches. *Statistics in Medicine* 22, 2751-2766.

    Brouhns N, Denuit M, Vermunt JK (2002). A Poisson log-bilinear regression approach to the construction
    of projected lifetables. *Insurance: Mathematics and Economics* 31, 373-393.
    """
    tables = tables_by_stratum(table, "forecast")
    check_method(method, options)
    check_jobs(n_jobs)
    long_term = LongTerm.of(long_term_rate, convergence, taper)
    if reference is not None or share is not None:
        if method != "trend":
            name = "share" if reference is None else "reference"
            raise DataError(f"method={method!r} takes no {name}. Leave out {name}=, or use method='trend'.")
        of_fit = {name: options.pop(name) for name in ("changes", "known", "pandemic") if name in options}
        fit = TrendModel(table, reference=reference).fit(share=share, n_jobs=n_jobs, **of_fit)
        options |= {"long_term_rate": long_term_rate, "convergence": convergence, "taper": taper}
        return fit.forecast(until, exposure, n_jobs=n_jobs, **options)
    sources = {
        key: ForecastSource(ModelData.from_table(own), projector(method, own, options))
        for key, own in tables.items()
    }
    return make_forecast(method, sources, until, exposure, by=table.by, long_term=long_term, n_jobs=n_jobs)
