"""What every fit of one table offers, penalized or classical."""

from __future__ import annotations

import html
import os
from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

import numpy as np
import pandas as pd
from scipy.special import ndtr

from apcreg._errors import DataError
from apcreg._typing import Floats, Ints
from apcreg.base._archive import read_archive, write_archive
from apcreg.base._data import ModelData
from apcreg.base._points import Points, find_points
from apcreg.base._prediction import Prediction, normal_quantile
from apcreg.solver import _criteria, _poisson
from apcreg.solver._folds import Sample
from apcreg.solver._graph import sum_by

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from statsmodels.iolib.summary import Summary

_Loaded = TypeVar("_Loaded", bound="Saveable")


class Saveable(ABC):
    _saved_as: ClassVar[str]

    @abstractmethod
    def _to_state(self) -> dict[str, Any]: ...

    @classmethod
    @abstractmethod
    def _from_state(
        cls: type[_Loaded], state: Mapping[str, Any], namespace: Mapping[str, Any]
    ) -> _Loaded: ...

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result with its data to one file, which every later release opens."""
        write_archive(path, self._saved_as, self._to_state())

    @classmethod
    def load(
        cls: type[_Loaded], path: str | os.PathLike[str], *, namespace: Mapping[str, Any] | None = None
    ) -> _Loaded:
        """Open a saved result.

        Loading runs no code from the file. Predicting for new rows evaluates the saved formula, which is
        Python: do that only with files that you trust.

        Parameters
        ----------
        path : str or Path
        namespace : dict, optional
            Your own functions that the formula calls, by name. They are needed for new rows only.
        """
        return cls._from_state(read_archive(path, cls._saved_as), namespace or {})


class PoissonResults(Saveable):
    """Fit statistics and predictions of a Poisson model for the rows of ``_data``."""

    _data: ModelData
    model: Any
    use_t = False

    @property
    @abstractmethod
    def params(self) -> pd.Series:
        """The estimates, on the log scale."""

    @property
    @abstractmethod
    def bse(self) -> pd.Series:
        """Standard errors of ``params``."""

    @property
    @abstractmethod
    def edf(self) -> float:
        """The number of parameters, or its effective counterpart, the level included."""

    @property
    @abstractmethod
    def scale(self) -> float:
        """The variance of a count over its mean; 1 for Poisson counts."""

    @property
    @abstractmethod
    def converged(self) -> bool:
        """Whether the fit converged."""

    @abstractmethod
    def summary(self, alpha: float = 0.05) -> Summary: ...

    @abstractmethod
    def _log_hazard(self, points: Points) -> Floats:
        """NaN where the fit says nothing."""

    @abstractmethod
    def _variance(self, points: Points, weights: Any = None) -> Floats:
        """Variances of the log hazards, or of the sums of them that the rows of sparse ``weights`` give."""

    @abstractmethod
    def _covariance_times(self, vectors: Floats) -> Floats:
        """``cov_params() @ vectors``, in which parameters without an estimate count as fixed."""

    @abstractmethod
    def _refit_rates(self, sample: Sample) -> Floats:
        """The hazard of every row when the fit, with any selection, is redone on other counts."""

    @abstractmethod
    def _describe(self) -> str:
        """A few words on the kind of fit."""

    def _prediction(self, points: Points) -> Prediction:
        return Prediction(points.index, self._log_hazard(points), np.sqrt(self._variance(points)))

    @property
    def sample_size(self) -> float:
        """The n of BIC: people if the table came from records, else events."""
        return self._data.sample_size()[0]

    @cached_property
    def _rates(self) -> Floats:
        return np.exp(self._log_hazard(find_points(self._data, None, {})))

    @cached_property
    def _mean(self) -> Floats:
        return np.where(self._data.observed, self._rates, 0.0) * self._data.exposure

    def _by_row(self, values: Floats, name: str) -> pd.Series:
        return pd.Series(values, index=self._data.index, name=name, copy=True)

    @property
    def nobs(self) -> int:
        """The number of rows with exposure."""
        return int(self._data.observed.sum())

    @property
    def df_model(self) -> float:
        """``edf`` less one for the level, as in statsmodels."""
        return self.edf - 1

    @property
    def df_resid(self) -> float:
        """``nobs`` less ``edf``."""
        return self.nobs - self.edf

    @cached_property
    def llf(self) -> float:
        """The full Poisson log-likelihood, without any penalty."""
        return _poisson.log_likelihood(self._data.events, self._mean)

    @cached_property
    def deviance(self) -> float:
        """The Poisson deviance."""
        return _poisson.deviance(self._data.events, self._mean)

    @property
    def null_deviance(self) -> float:
        """The deviance of one constant hazard."""
        events, exposure = self._data.events, self._data.exposure
        return _poisson.deviance(events, exposure * events.sum() / exposure.sum())

    @property
    def pearson_chi2(self) -> float:
        """The sum of squared Pearson residuals."""
        return float((self.resid_pearson**2).sum())

    @property
    def aic(self) -> float:
        """``-2 llf / scale + 2 edf``."""
        return _criteria.aic(self.llf, self.edf, self.scale)

    @property
    def bic(self) -> float:
        """``-2 llf / scale + edf log(sample_size)``."""
        return _criteria.bic(self.llf, self.edf, self.scale, self.sample_size)

    @property
    def fittedvalues(self) -> pd.Series:
        """Expected events, for each row of the data."""
        return self._by_row(self._mean, "fitted")

    @property
    def resid_pearson(self) -> pd.Series:
        """Pearson residuals; NaN for rows without exposure."""
        scaled = (self._data.events - self._mean) / np.sqrt(np.where(self._mean > 0, self._mean, 1.0))
        return self._by_row(np.where(self._data.observed, scaled, np.nan), "resid_pearson")

    @property
    def resid_deviance(self) -> pd.Series:
        """Deviance residuals; NaN for rows without exposure."""
        events = self._data.events
        signed = np.sign(events - self._mean) * np.sqrt(_poisson.unit_deviances(events, self._mean))
        return self._by_row(np.where(self._data.observed, signed, np.nan), "resid_deviance")

    @property
    def tvalues(self) -> pd.Series:
        """``params`` over ``bse``."""
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values of ``tvalues``, from the normal distribution."""
        return 2 * ndtr(-self.tvalues.abs())

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Limits for ``params`` at level 1 - ``alpha``, in the columns 0 and 1."""
        margin = normal_quantile(alpha) * self.bse
        return pd.DataFrame({0: self.params - margin, 1: self.params + margin})

    def cov_params(self, column: Any = None) -> pd.DataFrame:
        """The covariance of ``params``, computed on request.

        Parameters
        ----------
        column : str or list of str, optional
            Only these parameters. It is required past 5,000 of them, as the matrix is dense.
        """
        names = self.params.index
        wanted = names if column is None else pd.Index(np.atleast_1d(column))
        rows = names.get_indexer(wanted)
        if (rows < 0).any():
            raise DataError(f"{wanted[rows < 0][0]!r} is not a parameter. Use the names in params.index.")
        if len(rows) > 5_000:
            raise DataError(
                f"The covariance of {len(rows):,} parameters is too large to build. Choose some with "
                "column=, or use bse or t_test()."
            )
        vectors = np.zeros((len(names), len(rows)))
        vectors[rows, np.arange(len(rows))] = 1
        block = self._covariance_times(vectors)[rows]
        unknown = ~np.isfinite(self.params.to_numpy()[rows])
        block[unknown] = block[:, unknown] = np.nan
        return pd.DataFrame(block, index=wanted, columns=wanted)

    def _contrast(self, r_matrix: Any) -> tuple[Floats, Floats, Floats]:
        """The estimates, null values and covariance of a linear hypothesis."""
        import patsy

        params = self.params
        try:
            constraint = patsy.DesignInfo(list(params.index)).linear_constraint(r_matrix)
        except (patsy.PatsyError, ValueError) as error:
            raise DataError(f"Cannot read the hypothesis; use the names in params.index. {error}") from None
        rows, known = constraint.coefs, np.isfinite(params.to_numpy())
        involved = params.index[~known & rows.any(axis=0)]
        if len(involved):
            raise DataError(f"{involved[0]!r} has no finite estimate, so it cannot be tested.")
        estimate = rows[:, known] @ params.to_numpy()[known]
        return estimate, constraint.constants.ravel(), rows @ self._covariance_times(rows.T)

    def t_test(self, r_matrix: Any) -> Any:
        """Test linear hypotheses one by one, as in statsmodels: ``t_test("C(sex)[T.M] = 0")``."""
        from statsmodels.stats.contrast import ContrastResults

        estimate, null, covariance = self._contrast(r_matrix)
        se = np.sqrt(np.diag(covariance))
        statistic = (estimate - null) / se
        return ContrastResults(
            effect=estimate, statistic=statistic, sd=se, df_denom=self.df_resid, distribution="norm"
        )

    def wald_test(self, r_matrix: Any) -> Any:
        """Test linear hypotheses jointly, by a chi-squared statistic."""
        from statsmodels.stats.contrast import ContrastResults

        estimate, null, covariance = self._contrast(r_matrix)
        statistic = float((estimate - null) @ np.linalg.pinv(covariance) @ (estimate - null))
        df = int(np.linalg.matrix_rank(covariance))
        return ContrastResults(
            chi2=statistic, statistic=statistic, df_denom=df, distribution="chi2", dist_args=(df,)
        )

    def predict(self, exog: Any = None, **values: Any) -> pd.Series:
        """The hazard, in events per unit of exposure; NaN outside the table.

        Parameters
        ----------
        exog : DataFrame or dict, optional
            New rows, with any two of age, period and cohort and the formula's covariates. The default is
            the rows that were fitted.
        **values
            The same as keywords, which broadcast: ``predict(age=[30, 40], cohort=1950)``.
        """
        points = find_points(self._data, exog, values)
        return pd.Series(np.exp(self._log_hazard(points)), index=points.index, name="hazard")

    def get_prediction(self, exog: Any = None, **values: Any) -> Prediction:
        """Like :meth:`predict`, with standard errors and intervals."""
        return self._prediction(find_points(self._data, exog, values))

    def _cell_hazards(self, alpha: float) -> Floats:
        """The hazard of each cell and its limits. Rows of one cell are averaged by exposure."""
        from apcreg.base._averages import cell_prediction

        prediction = cell_prediction(self)
        return np.column_stack([prediction.predicted_mean, prediction.conf_int(alpha)])

    def _mapped_hazard(self) -> Floats:
        """The hazard of each cell with exposure, without the cost of its limits."""
        return _poisson.rates(self._by_cell(self._mean), self._data.table.exposure)

    def to_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The table's frame with ``hazard``, ``hazard_ci_lower`` and ``hazard_ci_upper``.

        Where covariates vary within a cell, its hazard is their average weighted by exposure.
        """
        hazard, lower, upper = self._cell_hazards(alpha).T
        return self._data.table.to_frame().assign(hazard=hazard, hazard_ci_lower=lower, hazard_ci_upper=upper)

    def slice(self, *, alpha: float = 0.05, **where: Any) -> pd.DataFrame:
        """The hazard along one age, period or cohort, such as ``slice(cohort=1940)``.

        Parameters
        ----------
        alpha : float
        **where
            One of ``age``, ``period`` and ``cohort``, and a value for each covariate.

        Returns
        -------
        DataFrame
            A row for each cell that the line crosses: ``start`` and ``end`` (ages; periods along an age),
            the midpoint's ``age``, ``period`` and ``cohort``, and the hazard with its limits.
        """
        from apcreg.base._lines import hazard_along

        return hazard_along(self, where, alpha)

    def survival(self, *, start: float | None = None, alpha: float = 0.05, **where: Any) -> pd.DataFrame:
        """Cumulative hazard and survival along a cohort or a period. Exposure must be in person-years.

        Parameters
        ----------
        start : float, optional
            The age from which to accumulate. The default is the first at which the line has a hazard.
        alpha : float
        **where
            ``cohort`` or ``period``, and a value for each covariate.

        Returns
        -------
        DataFrame
            ``age``, then ``cumulative_hazard`` and ``survival`` with their limits.
        """
        from apcreg.base._lines import survival_along

        return survival_along(self, where, start, alpha)

    def plot_slice(
        self, *, alpha: float = 0.05, per: float | None = None, ax: Axes | None = None, **where: Any
    ) -> Axes:
        """Draw :meth:`slice` with its interval. A list, as in ``age=[20, 40]``, draws several lines."""
        from apcreg.graphics._slices import plot_slices

        return plot_slices(self, where, alpha, per, ax)

    def plot_residuals(self, *, plane: str | None = None, ax: Axes | None = None) -> Axes:
        """Map the deviance residual of each cell, in the table's plane or another."""
        from apcreg.graphics._surfaces import plot_residuals

        events, mean = (self._by_cell(values) for values in (self._data.events, self._mean))
        signed = np.sign(events - mean) * np.sqrt(_poisson.unit_deviances(events, mean) / self.scale)
        return plot_residuals(
            self._data.grid, np.where(self._data.table.exposure > 0, signed, np.nan), plane, ax
        )

    def _by_cell(self, values: Floats) -> Floats:
        cell: Ints = self._data.cell
        return sum_by(cell, values, self._data.grid.n_cells)

    def __repr__(self) -> str:
        state = "" if self.converged else ", NOT CONVERGED"
        fit = f"deviance {self.deviance:,.1f} on {round(self.df_resid, 1):,g} df"
        return f"<{type(self).__name__}: {self._describe()}; {self._data.grid.describe()}; {fit}{state}>"

    def _repr_html_(self) -> str:
        return (
            f"{self.summary().tables[0].as_html()}<p>{html.escape('More in summary() and to_frame().')}</p>"
        )
