"""Limits and tests of a fit's parameters, under statsmodels' names."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import patsy
from scipy.special import ndtr

from apcreg._errors import DataError
from apcreg._typing import Floats
from apcreg.inference._prediction import normal_quantile

if TYPE_CHECKING:
    from statsmodels.stats.contrast import ContrastResults

# A dense covariance of this many parameters takes 200 MB.
_MOST_PARAMETERS = 5_000
# An eigenvalue of a correlation matrix below this is rounding: the constraints repeat each other.
_REDUNDANT = 1e-12


class Parameters(ABC):
    """Wald inference from estimates and a way to multiply by their covariance."""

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
    def df_resid(self) -> float:
        """The residual degrees of freedom."""

    @abstractmethod
    def _covariance_times(self, vectors: Floats) -> Floats:
        """``cov_params() @ vectors``, in which parameters without an estimate count as fixed."""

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
        if len(rows) > _MOST_PARAMETERS:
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
        params = self.params
        try:
            constraint = patsy.DesignInfo(list(params.index)).linear_constraint(r_matrix)
        except (patsy.PatsyError, ValueError) as error:
            raise DataError(f"Cannot read the hypothesis; use the names in params.index. {error}") from None
        rows = constraint.coefs
        known = np.isfinite(params.to_numpy())
        involved = params.index[~known & rows.any(axis=0)]
        if len(involved):
            raise DataError(f"{involved[0]!r} has no finite estimate, so it cannot be tested.")
        estimate = rows[:, known] @ params.to_numpy()[known]
        return estimate, constraint.constants.ravel(), rows @ self._covariance_times(rows.T)

    def t_test(self, r_matrix: Any) -> ContrastResults:
        """Test linear hypotheses one by one, as in statsmodels: ``t_test("C(sex)[T.M] = 0")``."""
        from statsmodels.stats.contrast import ContrastResults

        estimate, null, covariance = self._contrast(r_matrix)
        se = np.sqrt(np.diag(covariance))
        statistic = (estimate - null) / se
        return ContrastResults(
            effect=estimate, statistic=statistic, sd=se, df_denom=self.df_resid, distribution="norm"
        )

    def wald_test(self, r_matrix: Any, *, use_f: bool = False, scalar: bool = True) -> ContrastResults:
        """Test linear hypotheses jointly, as in statsmodels.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            Constraints on ``params``, as in :meth:`t_test`.
        use_f : bool
            An F test on ``df_resid`` instead of a chi-squared test.
        scalar : bool
            False gives the statistic as a 1 x 1 array.
        """
        from statsmodels.stats.contrast import ContrastResults

        estimate, null, covariance = self._contrast(r_matrix)
        # On the scale of correlations, a parameter in small units is not taken for a redundant one.
        se = np.sqrt(np.diag(covariance))
        se = np.where(se > 0, se, 1.0)
        z = (estimate - null) / se
        correlation = covariance / np.outer(se, se)
        df = int(np.linalg.matrix_rank(correlation, _REDUNDANT, hermitian=True))
        chi2 = float(z @ np.linalg.pinv(correlation, _REDUNDANT, hermitian=True) @ z)
        statistic: Any = chi2 if scalar else np.array([[chi2]])
        if use_f:
            return ContrastResults(F=statistic / df, df_denom=self.df_resid, df_num=df)
        return ContrastResults(
            chi2=statistic, statistic=statistic, df_denom=df, distribution="chi2", dist_args=(df,)
        )

    def f_test(self, r_matrix: Any) -> ContrastResults:
        """:meth:`wald_test` as an F test, which suits an estimated ``scale``."""
        return self.wald_test(r_matrix, use_f=True)
