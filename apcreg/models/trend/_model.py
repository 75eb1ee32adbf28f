"""The model of a smooth trend with a few abrupt changes."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

from apcreg.models.strata._model import StratifiedModel
from apcreg.models.strata._results import StratifiedResults
from apcreg.models.trend._estimate import TrendEstimate, TrendRequest, estimate_trend
from apcreg.models.trend._fit import TrendFit
from apcreg.models.trend._following import forecast_of
from apcreg.models.trend._known import Shock, Step
from apcreg.models.trend._notes import cautions
from apcreg.models.trend._paths import Assumptions
from apcreg.models.trend._projection import trend_source
from apcreg.models.trend._ratio import against
from apcreg.models.trend._results import TrendResults
from apcreg.models.trend.shared._fitting import fit_shared
from apcreg.models.trend.shared._results import SharedResults
from apcreg.solver.linear._cholesky import choose_backend


class TrendModel(StratifiedModel):
    """A hazard that is smooth in age, period and cohort, except at a few shocks, steps and cohorts.

    ``log hazard = age + period + cohort + age by period + covariates + changes``. Each of the first four is a
    sum of Gaussian components whose variances REML chooses, and each cell has a little noise of its own. A
    change enters if it raises the marginal likelihood by more than the cost of naming it: an L0 penalty.

    Parameters
    ----------
    table : LexisTable
        If it has strata, each is fitted on its own, unless they ``share`` a trend.
    reference : KnownRates, LexisTable, results or Forecast, optional
        For a small population: the hazard is the reference's times a fitted ratio, which is the nearer to a
        constant, and that to 1, the fewer events there are. The reference's ``by`` columns are matched with
        the table's. A forecast follows the reference's, which is made if the reference is a table or a fit.
    offset : array_like, optional
        A known term of the log hazard, for each row of ``table.to_frame()``.

    References
    ----------
    Breslow NE, Clayton DG (1993). Approximate inference in generalized linear mixed models. *Journal of the
    American Statistical Association* 88, 9-25.

    Goepp V, Thalabard JC, Nuel G, Bouaziz O (2021). Regularized bidimensional estimation of the hazard rate.
    *The International Journal of Biostatistics* 18, 263-277.
    """

    _saved_as = "TrendModel"

    def fit(
        self,
        changes: bool = True,
        *,
        share: str | Sequence[str] | None = None,
        known: Shock | Step | Sequence[Shock | Step] = (),
        pandemic: bool = True,
        backend: str | None = None,
        n_jobs: int | None = None,
    ) -> TrendResults | StratifiedResults[TrendResults] | SharedResults:
        """Fit the trend and search for changes. There is nothing to tune, and the model does not change.

        Parameters
        ----------
        changes : bool
            False skips the search, which takes most of the time.
        share : str or list of str, optional
            Columns of ``by`` whose strata share one trend, from which each has a shrunken deviation. Small
            populations then borrow from the others, and forecasts stay together. Other columns stay apart.
        known : list of Shock or Step
            Events whose dates you know. They are always fitted and listed, and do not bend the trend.
        pandemic : bool
            Whether to allow for shocks in 2020-2022, if the table has those calendar years. They are listed
            only where they show. A period that a declared :class:`Shock` covers is left to that. A reference
            that has those years allows for them itself.
        backend : {"cholmod", "scipy"}, optional
            Accepted as in :meth:`LexisModel.fit`. The trend's equations are dense blocks along a band, which
            LAPACK factors under either.
        n_jobs : int, optional
            Workers for the strata, through joblib. They do not change the result.

        Returns
        -------
        TrendResults
            Or :class:`StratifiedResults`, if there are strata, or :class:`SharedResults` with ``share``.
        """
        if backend is not None:
            choose_backend(backend)
        request = against(TrendRequest.of(changes, known, pandemic), self._data.reference)
        if share is not None:
            return fit_shared(self, request, share, n_jobs)
        return self._fit_parts(partial(estimate_trend, request.suited_to(self._data)), n_jobs)

    @staticmethod
    def _continued(source: Any, year: float) -> Any:
        return forecast_of(source, year, partial(trend_source, assumptions=Assumptions.of("either", True)))

    def _results(self, fit: TrendEstimate) -> TrendResults:
        return TrendResults(self, TrendFit(self._data, fit))

    def _cautions(self, fit: TrendEstimate) -> list[tuple[str, type[Warning]]]:
        return cautions(TrendFit(self._data, fit))
