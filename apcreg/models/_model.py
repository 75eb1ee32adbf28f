"""The penalized model of a hazard surface."""

from __future__ import annotations

import html
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from apcreg._errors import FitWarning, warn
from apcreg._parallel import check_jobs, run_all
from apcreg._typing import Seed
from apcreg.base._data import ModelData
from apcreg.base._formula import caller_namespace, read_formula
from apcreg.lexis._neighbours import first_differences
from apcreg.lexis._table import LexisTable
from apcreg.models._columns import Columns
from apcreg.models._families import family_of
from apcreg.models._fit import Fit
from apcreg.models._notes import cautions
from apcreg.models._results import LexisResults
from apcreg.models._settings import Settings, read_settings
from apcreg.models._strata import StratifiedResults, stratum_name


class LexisModel:
    """A hazard for every cell of a Lexis diagram, with a penalty on differences between neighbours.

    The log hazard is ``X @ beta + eta[cell]``. Only the surface ``eta`` is penalized.

    Parameters
    ----------
    table : LexisTable
        If it has strata, each is fitted on its own.
    """

    _names: tuple[str, ...] = ()

    def __init__(self, table: LexisTable) -> None:
        tables = table.split() if isinstance(table, LexisTable) and table.by else {(): table}
        self._table, self._parts = table, {key: ModelData.from_table(part) for key, part in tables.items()}

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: pd.DataFrame | LexisTable,
        *,
        exposure: str | None = None,
        age: str | None = None,
        period: str | None = None,
        cohort: str | None = None,
        by: str | Sequence[str] | None = None,
        subset: Any = None,
        missing: str = "drop",
        century: int | None = None,
        eval_env: Any = 0,
    ) -> LexisModel:
        """Make a model from a patsy formula, whose right-hand side is not penalized.

        Parameters
        ----------
        formula : str
            Such as ``"cases ~ 1"``, ``"deaths ~ C(sex)"`` or ``"deaths ~ bs(age, df=8)"``. All three of
            ``age``, ``period`` and ``cohort`` can be used, as lower edges. The surface absorbs the intercept.
        data : DataFrame or LexisTable
            A table calls its counts ``events``. Those of its ``by`` columns that the formula names become
            covariates; the others stay strata.
        exposure : str
            The column of person-time.
        age, period, cohort : str
            Two columns give rectangles, all three give triangles.
        by : str or list of str, optional
            Columns that define strata, each of which gets a fit of its own.
        subset : array_like, optional
            The rows to use, as booleans or as labels of the index.
        missing : {"drop", "raise"}
            What to do with rows that have a missing value. See ``model.table.dropped``.
        century : int, optional
            The century in which two-digit years start.
        eval_env : int, dict or patsy.EvalEnvironment
            Where to look up names that are not columns. The default is the calling code.
        """
        options: dict[str, Any] = {"by": by, "subset": subset, "missing": missing, "century": century}
        names = caller_namespace(eval_env)
        return cls._of(
            *read_formula(formula, data, names, exposure=exposure, axes=(age, period, cohort), **options)
        )

    @classmethod
    def _of(cls, table: LexisTable, parts: dict[Any, ModelData]) -> LexisModel:
        model = cls.__new__(cls)
        model._table, model._parts = table, parts
        return model

    @property
    def _data(self) -> ModelData:
        return next(iter(self._parts.values()))

    @property
    def table(self) -> LexisTable:
        """The events and exposure by cell."""
        return self._table

    @property
    def formula(self) -> str | None:
        """The formula, if the model came from one."""
        return None if self._data.design is None else self._data.design.formula

    @property
    def endog_names(self) -> str:
        """The name of the event counts."""
        return self._data.events_name

    @property
    def exog_names(self) -> list[str]:
        """On ``results.model``, the names of that fit's parameters."""
        return list(self._names)

    @property
    def D_w(self) -> sparse.csr_array:
        """Differences between neighbouring ages; on the period-cohort plane, between periods.

        The columns are the cells, in the order of ``table.to_frame()``.
        """
        return first_differences(self._data.grid, self._data.grid.axes[0])

    @property
    def D_v(self) -> sparse.csr_array:
        """Differences along the other axis. For triangles: those across periods, then across cohorts."""
        grid = self._data.grid
        return sparse.csr_array(sparse.vstack([first_differences(grid, axis) for axis in grid.axes[1:]]))

    def fit(
        self,
        penalty: str | float | None = "l0",
        *,
        kappa: float | ArrayLike | Mapping[str, float] | None = None,
        criterion: str | None = None,
        order: int = 1,
        weights: float | Mapping[str, ArrayLike] | None = None,
        sample_size: float | None = None,
        scale: str | float | None = None,
        rng: Seed = None,
        folds: int = 10,
        holdout: float | None = None,
        reweighting: str = "l2",
        maxiter: int = 5000,
        backend: str | None = None,
        n_jobs: int | None = None,
    ) -> Any:
        """Fit the surface. The model itself does not change.

        Parameters
        ----------
        penalty : {"l0", "l1", "l2"}, float or None
            ``"l0"`` cuts the surface into constant regions and refits them without penalty. ``"l2"``
            smooths it. A number is the power q of the differences: up to 1 (the fused lasso) it gives
            regions at their penalized levels, above 1 a smooth surface. None gives each cell its own rate.
        kappa : float, sequence or dict, optional
            The strength of the penalty, in ``l + kappa / 2 * sum(w * d**2)``. By default it is chosen from
            the data. A sequence is a path to choose from, and a number is that fit alone. A path carries
            each fit to the next kappa, so for q < 1 its members can differ from fits made alone. L2 also
            takes a dict by axis.
        criterion : str, optional
            How kappa is chosen, if it is not fixed.
            L0: ``"mdl"`` (the default, which also moves the borders), ``"ebic"``,
            ``"bic"``, ``"aic"``, ``"cv"``. L2: ``"reml"`` (the default, with a kappa for each axis),
            ``"cv"``, ``"aic"``, ``"bic"``. Other powers: ``"bic"`` (the default), ``"aic"``, ``"cv"``, and
            up to 1 ``"ebic"``.
        order : {1, 2}
            For L2, whether first or second differences are penalized.
        weights : dict, optional
            Fixed weights by axis. Each is a number, one value for each step along that axis, or one for
            each difference, in the order of the rows of ``D_w`` or ``D_v``.
        sample_size : float, optional
            The n of BIC, EBIC and MDL. The default is people if the table came from records, else events.
        scale : "X2" or float, optional
            The variance of a count over its mean, for criteria and intervals. ``"X2"`` estimates it from
            contrasts of neighbouring cells, not from the fit's residuals, and is at least 1.
        rng : int or Generator, optional
            For the folds and the holdout. The default is the seed 0.
        folds : int
            The number of folds of ``criterion="cv"``.
        holdout : float, optional
            For L0, the share of the data that is kept out of the search for regions, such as 0.5. The
            result describes that part alone, and its intervals for the regions' mean rates are valid.
        reweighting : {"l2", "l1"}
            For powers under 1: the adaptive ridge, or a weighted fused lasso at each step.
        maxiter : int
            The most steps at one kappa.
        backend : {"cholmod", "scipy"}, optional
            The Cholesky routine. The default is CHOLMOD where it works.
        n_jobs : int, optional
            Workers for strata or folds, through joblib. They do not change the result.

        Returns
        -------
        LexisResults
            Or :class:`StratifiedResults`, if there are strata.
        """
        settings = read_settings(
            self._data.grid,
            penalty,
            kappa=kappa,
            criterion=criterion,
            order=order,
            weights=weights,
            sample_size=sample_size,
            scale=scale,
            rng=rng,
            folds=folds,
            holdout=holdout,
            reweighting=reweighting,
            maxiter=maxiter,
            backend=backend,
        )
        check_jobs(n_jobs)
        if self._table.by:
            return self._fit_strata(settings, n_jobs)
        self._data.require_events()
        fit = _fit_part(settings, self._data, n_jobs)
        for message, category in cautions(fit):
            warn(message, category)
        return LexisResults(self, fit)

    def _fit_strata(self, settings: Settings, n_jobs: int | None) -> StratifiedResults:
        parts = {key: data for key, data in self._parts.items() if data.events.any()}
        if not parts:
            self._data.require_events()
        for key in [key for key in self._parts if key not in parts]:
            warn(f"{stratum_name(self._table.by, key)} has no events, so it is not fitted.", FitWarning)
        fits = run_all(partial(_fit_part, settings), list(parts.values()), n_jobs, "Strata")
        results = {}
        for (key, data), fit in zip(parts.items(), fits, strict=True):
            for message, category in cautions(fit):
                warn(f"{stratum_name(self._table.by, key)}: {message}", category)
            # A worker's copy of the data has lost any local functions of the formula.
            own = replace(fit, data=replace(fit.data, design=data.design))
            results[key] = LexisResults(self._of(data.table, {(): data}), own)
        return StratifiedResults(self, results)

    def __repr__(self) -> str:
        formula = "" if self.formula is None else f"{self.formula}; "
        strata = f"; {len(self._parts)} strata" if self._table.by else ""
        events = f"{self._table.events.sum():,.10g} events"
        return f"<LexisModel: {formula}{self._data.grid.describe()}{strata}; {events}>"

    def _repr_html_(self) -> str:
        formula = html.escape(self.formula or "")
        return f"<p><b>LexisModel</b> <code>{formula}</code></p>{self._table._repr_html_()}"


def _fit_part(settings: Settings, data: ModelData, n_jobs: int | None = 1) -> Fit:
    return Fit.of(family_of(data, settings, Columns.of(data)), data, n_jobs)
