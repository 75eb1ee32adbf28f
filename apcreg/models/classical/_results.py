"""The result of a classical fit."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse

from apcreg._errors import FitWarning, plural, warn
from apcreg._typing import Floats
from apcreg.inference._points import Points
from apcreg.inference._posterior import block_sizes
from apcreg.models.classical._canonical import canonical_parameter
from apcreg.models.classical._carstensen import carstensen_effects
from apcreg.models.classical._columns import ClassicalColumns
from apcreg.models.classical._designs import SEQUENTIAL
from apcreg.models.classical._drift import drift_doubt, net_drift
from apcreg.models.classical._estimable import estimable_functions
from apcreg.models.classical._estimate import IdentifiedEstimate
from apcreg.models.classical._fit import ClassicalFit, Specification, fit_specification
from apcreg.models.classical._view import APCView
from apcreg.models.common._model import Model, data_of, with_names
from apcreg.models.common._results import PoissonResults
from apcreg.models.strata._ratios import RatiosOfLevels
from apcreg.output._units import rate_unit
from apcreg.solver._folds import Sample

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary


class APCResults(PoissonResults, RatiosOfLevels):
    """A classical age-period-cohort fit, as :meth:`APCModel.fit` returns it.

    Fitted rates, :meth:`net_drift` and the three views (:meth:`canonical`, :meth:`estimable_functions` and
    :meth:`effects`) are identified. With all three time scales in the model, ``params`` are not.

    Attributes
    ----------
    model : APCModel
        The model, with the ``exog_names`` of this fit.
    """

    _saved_as = "APCResults"

    def __init__(self, model: Model, fit: ClassicalFit) -> None:
        self.model = with_names(model, fit.columns.names)
        self._data = fit.data
        self._fit = fit

    @property
    def design(self) -> str | None:
        """The name of the design; None if the formula is the whole model."""
        return self._fit.spec.design

    @property
    def method(self) -> str:
        """``"ml"`` or ``"wls"``."""
        return self._fit.spec.method

    @property
    def knots(self) -> dict[str, Floats]:
        """The knots of each axis that has a spline."""
        return self._fit.knots

    @property
    def params(self) -> pd.Series:
        """The coefficients, on the log scale.

        A group without events has ``-inf``. A column that the others span is fixed at 0 and shown as NaN.
        """
        return pd.Series(self._fit.params, index=self._fit.columns.names, copy=True)

    @property
    def bse(self) -> pd.Series:
        """Standard errors of ``params``."""
        se = self._fit.standard_errors(np.eye(len(self._fit.params)))
        return pd.Series(np.where(np.isfinite(self._fit.params), se, np.nan), index=self._fit.columns.names)

    @property
    def edf(self) -> int:
        """The rank of the design on the rows with exposure."""
        return self._fit.estimate.rank

    @property
    def converged(self) -> bool:
        """Whether the fit converged."""
        return self._fit.estimate.converged

    @property
    def scale(self) -> float:
        """The variance of a count over its mean; 1 for Poisson counts."""
        return self._fit.scale

    def net_drift(self, alpha: float = 0.05, *, weights: str | None = None, **covariates: Any) -> pd.Series:
        """The overall trend of the rates: the slope of the period effect plus that of the cohort effect.

        Where factors on triangles or unequal widths leave those slopes unidentified, it is the slope of the
        fitted log rates over time within ages. For ``"AC-P"`` it is the drift of the age-drift model. A
        :class:`FitWarning` tells if ages with almost no events drive it.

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
        drift, doubt = net_drift(self._fit, alpha, weights, covariates)
        if doubt:
            warn(doubt, FitWarning)
        return drift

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
        effects = self._fit.effects(covariates)
        return APCView(self._fit, self, canonical_parameter(effects), effects.fixed)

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
        effects = self._fit.effects(covariates)
        references = {"age": reference_age, "period": reference_period, "cohort": reference_cohort}
        contents = estimable_functions(effects, references)
        if doubt := drift_doubt(effects, "equal"):
            warn(doubt, FitWarning)
            contents = contents._replace(notes=[*contents.notes, doubt])
        return APCView(self._fit, self, contents, effects.fixed)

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
        effects, weights = self._fit.effects(covariates), self._fit.weights(weights)
        sequential = self.design == SEQUENTIAL
        contents = carstensen_effects(effects, reference_cohort, reference_period, weights, sequential)
        return APCView(self._fit, self, contents, effects.fixed)

    def summary(self, alpha: float = 0.05, *, per: float | None = None) -> Summary:
        """The fit, the net drift and the coefficients, with notes on what has no estimate.

        ``per`` is checked as elsewhere, but this summary shows no rates.
        """
        from apcreg.models.classical._summary import results_summary

        rate_unit(self._data.table, per)
        return results_summary(self._fit, self, alpha)

    def _log_hazard(self, points: Points) -> Floats:
        return self._fit.log_hazard(points)

    def _variance(self, points: Points, weights: Any = None) -> Floats:
        rows = self._fit.columns.rows(points)
        return self.scale * self._fit.estimate.variances(
            rows if weights is None else sparse.csr_array(weights @ rows)
        )

    def _draws(self, points: Points, count: int, rng: np.random.Generator) -> Iterator[Floats]:
        mean, rows, root = self._log_hazard(points), self._fit.columns.rows(points), self._fit.estimate.root
        for size in block_sizes(count, max(rows.shape)):
            errors = np.sqrt(self.scale) * root @ rng.standard_normal((root.shape[1], size))
            yield mean + (rows @ errors).T

    def _covariance_times(self, vectors: Floats) -> Floats:
        return self.scale * self._fit.estimate.root @ (self._fit.estimate.root.T @ vectors)

    def _refit_rates(self, sample: Sample) -> Floats:
        data = self._data.with_sample(sample)
        if not data.events.any():
            return np.zeros(len(data.cell))
        return np.exp(fit_specification(data, self._fit.spec).row_log_hazard)

    def _describe(self) -> str:
        return self._fit.describe()

    def __repr__(self) -> str:
        at_zero = f"; {plural(self._fit.n_at_zero, 'row')} fitted at 0" if self._fit.n_at_zero else ""
        return f"{super().__repr__()[:-1]}{at_zero}>"

    def _to_state(self) -> dict[str, Any]:
        return {
            "model": self.model,
            "specification": self._fit.spec._asdict(),
            "terms": self._fit.columns.to_state(),
            "estimate": asdict(self._fit.estimate),
        }

    @classmethod
    def _from_state(cls, state: Mapping[str, Any], namespace: Mapping[str, Any]) -> APCResults:
        data = data_of(state["model"])
        spec, columns = (
            Specification(**state["specification"]),
            ClassicalColumns.from_state(data, state["terms"]),
        )
        return cls(state["model"], ClassicalFit(spec, columns, IdentifiedEstimate(**state["estimate"])))
