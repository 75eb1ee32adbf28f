"""The result of a classical fit."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse

from apcreg._errors import DataError, plural
from apcreg._typing import Floats
from apcreg.base._data import ModelData
from apcreg.base._model import Model, data_of, with_names
from apcreg.base._points import Points
from apcreg.base._prediction import normal_quantile
from apcreg.base._results import PoissonResults
from apcreg.classical._canonical import canonical_parameter
from apcreg.classical._carstensen import carstensen_effects
from apcreg.classical._curves import Curve
from apcreg.classical._designs import SEQUENTIAL, SHAPES
from apcreg.classical._effects import Effects
from apcreg.classical._estimable import estimable_functions
from apcreg.classical._estimate import Estimate
from apcreg.classical._fit import Columns, Specification, fit_specification
from apcreg.classical._regression import wls_counts
from apcreg.classical._view import APCView, curve_frame
from apcreg.solver._folds import Sample

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary


class APCResults(PoissonResults):
    """A classical age-period-cohort fit, as :meth:`APCModel.fit` returns it.

    Fitted rates, :meth:`net_drift` and the three views (:meth:`canonical`, :meth:`estimable_functions` and
    :meth:`effects`) are identified. With all three time scales in the model, ``params`` are not.

    Attributes
    ----------
    model : APCModel
        The model, with the ``exog_names`` of this fit.
    """

    _saved_as = "APCResults"

    def __init__(self, model: Model, spec: Specification, columns: Columns, estimate: Estimate) -> None:
        self.model, self._data = with_names(model, columns.names), columns.data
        self._spec, self._columns, self._estimate = spec, columns, estimate

    @property
    def design(self) -> str | None:
        """The name of the design; None if the formula is the whole model."""
        return self._spec.design

    @property
    def method(self) -> str:
        """``"ml"`` or ``"wls"``."""
        return self._spec.method

    @property
    def knots(self) -> dict[str, Floats]:
        """The knots of each axis that has a spline."""
        return {term.axis: term.points.copy() for term in self._columns.terms if term.kind == "spline"}

    @property
    def params(self) -> pd.Series:
        """The coefficients, on the log scale.

        A group without events has ``-inf``. A column that the others span is fixed at 0 and shown as NaN.
        """
        return pd.Series(self._params, index=self._columns.names, copy=True)

    @cached_property
    def _params(self) -> Floats:
        return self._estimate.params()

    @property
    def bse(self) -> pd.Series:
        """Standard errors of ``params``."""
        se = self._standard_errors(np.eye(len(self._params)))
        return pd.Series(np.where(np.isfinite(self._params), se, np.nan), index=self._columns.names)

    @property
    def edf(self) -> int:
        """The rank of the design on the rows with exposure."""
        return self._estimate.rank

    @property
    def converged(self) -> bool:
        """Whether the fit converged."""
        return self._estimate.converged

    @cached_property
    def scale(self) -> float:
        """The variance of a count over its mean; 1 for Poisson counts."""
        wanted, is_wls = self._spec.scale, self.method == "wls"
        if wanted is None:
            return max(1.0, self._weighted_squares() / self.df_resid) if is_wls and self.df_resid else 1.0
        if not isinstance(wanted, str):
            return wanted
        misfit = (
            self._weighted_squares() if is_wls else self.pearson_chi2 if wanted == "X2" else self.deviance
        )
        if not self.df_resid or misfit < 1e-9:
            raise DataError(
                f"scale={wanted!r} needs residuals, but the {self._describe()} reproduces the counts "
                "exactly. Give the scale as a number, or fit a smaller design."
            )
        return misfit / self.df_resid

    def _weighted_squares(self) -> float:
        observed = self._data.observed
        counts = wls_counts(self._data.events[observed])
        return float(counts @ np.log(counts / self._mean[observed]) ** 2)

    def net_drift(self, alpha: float = 0.05, *, weights: str | None = None, **covariates: Any) -> pd.Series:
        """The overall trend of the rates: the slope of the period effect plus that of the cohort effect.

        Where factors on triangles or unequal widths leave those slopes unidentified, it is the slope of the
        fitted log rates over time within ages. For ``"AC-P"`` it is the drift of the age-drift model.

        Parameters
        ----------
        alpha : float
        weights : {"equal", "exposure", "events"}, optional
            The weight of a cell when the slopes are taken. The default is ``"exposure"`` for splines, as in
            R's Epi, and otherwise ``"equal"``, as in the NCI tool. Cells fitted at 0 have none.
        **covariates
            Values at which to hold covariates. The default is the lowest of each.

        Returns
        -------
        Series
            ``estimate``, ``ci_lower`` and ``ci_upper``, in percent a year.
        """
        results = self._age_drift if self.design == SEQUENTIAL else self
        effects, weights = results._effects(covariates), self._weights(weights)
        drift = effects.drift(effects.trends(weights))
        if drift is None:
            slopes, spread = effects.local_drifts(weights)
            drift = spread @ np.nan_to_num(slopes) / (spread.sum() or np.nan)
        frame = curve_frame(results, Curve("Net drift", "percent", drift[None]), alpha)
        return frame.iloc[0].drop("se").rename("net_drift")

    @cached_property
    def _age_drift(self) -> APCResults:
        scale = self.scale if self._spec.scale else None
        return self._refitted(self._data, self._spec._replace(design="Ad", scale=scale))

    def canonical(self, **covariates: Any) -> APCView:
        """The canonical parameter of Kuang, Nielsen and Nielsen (2008), as in R's apc.

        It needs squares of one width.

        Parameters
        ----------
        **covariates
            Values at which to hold covariates. The default is the lowest of each.

        Returns
        -------
        APCView
            ``level``, ``age_slope`` and ``cohort_slope`` (or one ``period_slope``), and the second
            differences ``dd_age``, ``dd_period`` and ``dd_cohort``: those that the design leaves free.
        """
        effects = self._effects(covariates)
        return APCView(self, canonical_parameter(effects), effects.fixed)

    def estimable_functions(
        self,
        *,
        reference_age: float | None = None,
        reference_period: float | None = None,
        reference_cohort: float | None = None,
        **covariates: Any,
    ) -> APCView:
        """The functions and the seven Wald tests of the NCI web tool (Rosenberg, Check and Anderson 2014).

        They equal the tool's after ``fit("APC", method="wls")``.

        Parameters
        ----------
        reference_age, reference_period, reference_cohort : float, optional
            A time within the reference group. The defaults are the lower-middle age and period, and their
            cohort.
        **covariates
            Values at which to hold covariates. The default is the lowest of each.

        Returns
        -------
        APCView
            Single numbers: ``net_drift``, ``intercept``, ``longitudinal_age_trend`` and
            ``cross_sectional_age_trend``. By age: ``local_drift``, ``longitudinal_age``,
            ``cross_sectional_age``, ``longitudinal_age_ratio``, ``longitudinal_to_cross_sectional`` and
            ``age_deviation``. By period: ``temporal_trend``, ``period_ratio`` and ``period_deviation``. By
            cohort: ``cohort_pattern``, ``cohort_ratio`` and ``cohort_deviation``.
        """
        effects = self._effects(covariates)
        references = {"age": reference_age, "period": reference_period, "cohort": reference_cohort}
        return APCView(self, estimable_functions(effects, references), effects.fixed)

    def effects(
        self,
        *,
        reference_cohort: float | None = None,
        reference_period: float | None = None,
        weights: str | None = None,
        **covariates: Any,
    ) -> APCView:
        """Age rates and two rate ratios whose product is the fitted rate (Carstensen 2007), as in R's Epi.

        The age rates are those of a reference cohort, the cohort effect holds the drift, and the period
        effect is flat on average. For ``"AC-P"`` the period effect is that of the second stage.

        Parameters
        ----------
        reference_cohort : float, optional
            The default is the cohort of the median event.
        reference_period : float, optional
            Exchange the roles: age rates of this period, and the drift in the period effect. A design with
            a period term and no cohort term does so by default.
        weights : {"equal", "exposure", "events"}, optional
            As in :meth:`net_drift`.
        **covariates
            Values at which to hold covariates. The default is the lowest of each.

        Returns
        -------
        APCView
            ``age``, ``period`` and ``cohort``.
        """
        effects, weights = self._effects(covariates), self._weights(weights)
        sequential = self.design == SEQUENTIAL
        contents = carstensen_effects(effects, reference_cohort, reference_period, weights, sequential)
        return APCView(self, contents, effects.fixed)

    def summary(self, alpha: float = 0.05, *, per: float | None = None) -> Summary:
        """The fit, the net drift and the coefficients, with notes on what has no estimate."""
        from apcreg.classical._summary import results_summary

        return results_summary(self, alpha)

    def _effects(self, covariates: Mapping[str, Any]) -> Effects:
        return Effects(self._columns, self._estimate, covariates)

    def _weights(self, weights: str | None) -> str:
        return ("equal" if self._spec.knots is None else "exposure") if weights is None else weights

    def _quantile(self, alpha: float) -> float:
        """The NCI tool rounds its quantile."""
        exact = normal_quantile(alpha)
        return 1.96 if self.method == "wls" and alpha == 0.05 else exact

    def _standard_errors(self, contrasts: Floats) -> Floats:
        return np.sqrt(self.scale * self._estimate.variances(contrasts))

    def _log_hazard(self, points: Points) -> Floats:
        values = self._estimate.evaluate(self._columns.rows(points))
        return np.where((points.cell >= 0) & (values < np.inf), values, np.nan)

    def _variance(self, points: Points, weights: Any = None) -> Floats:
        rows = self._columns.rows(points)
        return self.scale * self._estimate.variances(
            rows if weights is None else sparse.csr_array(weights @ rows)
        )

    def _covariance_times(self, vectors: Floats) -> Floats:
        return self.scale * self._estimate.root @ (self._estimate.root.T @ vectors)

    def _refitted(self, data: ModelData, spec: Specification) -> APCResults:
        return APCResults(self.model, spec, *fit_specification(data, spec))

    def _refit_rates(self, sample: Sample) -> Floats:
        data = self._data.with_sample(sample)
        return self._refitted(data, self._spec)._rates if data.events.any() else np.zeros(len(data.cell))

    def _describe(self) -> str:
        name = "formula" if self.design is None else SHAPES[self.design].title
        kind = "spline fit" if self.knots else "fit"
        return f"{name} {kind}{' by WLS' if self.method == 'wls' else ''}"

    def __repr__(self) -> str:
        at_zero = f"; {plural(self._n_at_zero, 'row')} fitted at 0" if self._n_at_zero else ""
        return f"{super().__repr__()[:-1]}{at_zero}>"

    @property
    def _n_at_zero(self) -> int:
        return int(np.sum(self._data.observed & (self._mean == 0)))

    def _to_state(self) -> dict[str, Any]:
        return {
            "model": self.model,
            "specification": self._spec._asdict(),
            "terms": self._columns.to_state(),
            "estimate": asdict(self._estimate),
        }

    @classmethod
    def _from_state(cls, state: Mapping[str, Any], namespace: Mapping[str, Any]) -> APCResults:
        data = data_of(state["model"])
        spec, columns = Specification(**state["specification"]), Columns.from_state(data, state["terms"])
        return cls(state["model"], spec, columns, Estimate(**state["estimate"]))
