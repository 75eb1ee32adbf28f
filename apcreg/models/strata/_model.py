"""Models that fit each stratum on its own."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import pandas as pd
from numpy.typing import ArrayLike

from apcreg._errors import DataError, FitWarning, warn
from apcreg._parallel import check_jobs, run_all
from apcreg.inference._formula import caller_namespace, read_formula
from apcreg.inference._notes import data_doubts
from apcreg.lexis._episodes import Episodes
from apcreg.lexis._table import LexisTable
from apcreg.models.common._model import Model, alone
from apcreg.models.common._reference import with_reference
from apcreg.models.common._results import PoissonResults
from apcreg.models.strata._results import StratifiedResults
from apcreg.output._strata import stratum_name

_Model = TypeVar("_Model", bound="StratifiedModel")


class StratifiedModel(Model):
    """A model that fits each stratum on its own. Its ``fit`` hands an estimator to :meth:`_fit_parts`."""

    def __init__(self, table: LexisTable, *, reference: Any = None, offset: ArrayLike | None = None) -> None:
        super().__init__(table, offset=offset)
        if reference is not None:
            rows = {key: data.grid.frame() for key, data in self._parts.items()}
            self._parts = with_reference(self._table, self._parts, rows, reference, self._continued)

    @staticmethod
    def _continued(source: Any, year: float) -> Any:
        """The forecast of one stratum of a reference that ends before this year, if the model makes any."""
        return None

    @classmethod
    def from_formula(
        cls: type[_Model],
        formula: str,
        data: pd.DataFrame | LexisTable | Episodes,
        *,
        exposure: str | ArrayLike | None = None,
        age: str | None = None,
        period: str | None = None,
        cohort: str | None = None,
        by: str | Sequence[str] | None = None,
        reference: Any = None,
        offset: str | ArrayLike | None = None,
        subset: Any = None,
        missing: str = "drop",
        century: int | None = None,
        eval_env: Any = 0,
    ) -> _Model:
        """Make a model from a patsy formula, whose right-hand side is not penalized.

        Parameters
        ----------
        formula : str
            Such as ``"cases ~ 1"``, ``"deaths ~ C(sex)"`` or ``"deaths ~ bs(age, df=8)"``. All three of
            ``age``, ``period`` and ``cohort`` can be used, as lower edges. The surface absorbs the intercept.
        data : DataFrame, LexisTable or Episodes
            Episodes bring their own ``events``, exposure and axes: see :meth:`Records.split`.
            A table calls its counts ``events``. Those of its ``by`` columns that the formula names become
            covariates; the others stay strata.
        exposure : str or array_like
            The column of person-time, or its values.
        age, period, cohort : str
            Two columns give rectangles, all three give triangles.
        by : str or list of str, optional
            Columns that define strata, each of which gets a fit of its own.
        reference : KnownRates, LexisTable, results or Forecast, optional
            The hazard is the reference's times a fitted ratio. Its ``by`` columns are matched with those of
            the data, whether they are strata, covariates or neither.
        offset : str or array_like, optional
            A known term of each row's log hazard. The model is one of the hazard over ``exp(offset)``, and
            the hazards that it reports include the offset. Without ``exposure`` it is the log of person-time.
        subset : array_like, optional
            The rows to use, as booleans or as labels of the index.
        missing : {"drop", "raise"}
            What to do with rows that have a missing value. See ``model.table.dropped``.
        century : int, optional
            The century in which two-digit years start.
        eval_env : int, dict or patsy.EvalEnvironment
            Where to look up names that are not columns. The default is the calling code.
        """
        if reference is not None and isinstance(data, Episodes):
            raise DataError("Episodes take no reference=. For an excess hazard, give Records background=.")
        table, parts, rows = read_formula(
            formula,
            data,
            caller_namespace(eval_env),
            exposure=exposure,
            axes=(age, period, cohort),
            by=by,
            offset=offset,
            subset=subset,
            missing=missing,
            century=century,
        )
        if reference is not None:
            parts = with_reference(table, parts, rows, reference, cls._continued)
        return cls._of(table, parts)

    @abstractmethod
    def _results(self, fit: Any) -> PoissonResults:
        """The results of a model without strata, from what its estimator returned."""

    @abstractmethod
    def _cautions(self, fit: Any) -> list[tuple[str, type[Warning]]]:
        """The warnings that a fit calls for, each with its category."""

    def _fit_parts(self, estimator: Callable[..., Any], n_jobs: int | None) -> Any:
        """The results of ``estimator(data, n_jobs)``, or the :class:`StratifiedResults` of all strata.

        Strata take the workers and call ``estimator(data)``, which must pickle, as must what it returns.
        """
        check_jobs(n_jobs)
        by = self._table.by
        fitted = {key: data for key, data in self._parts.items() if data.events.any()}
        if not fitted:
            self._data.require_events()
        if not by:
            return self._announced(estimator(self._data, n_jobs), "")
        for key in self._parts:
            if key not in fitted:
                warn(f"{stratum_name(by, key)} has no events, so it is not fitted.", FitWarning)
        fits = run_all(estimator, list(fitted.values()), n_jobs, "Strata")
        results = {}
        for key, fit in zip(fitted, fits, strict=True):
            results[key] = alone(self, key)._announced(fit, f"{stratum_name(by, key)}: ")
        return StratifiedResults(self, results)

    def _announced(self, fit: Any, prefix: str) -> PoissonResults:
        reference = self._data.reference
        for doubt in (*data_doubts(self._data), *(() if reference is None else reference.doubts)):
            warn(prefix + doubt, FitWarning)
        for message, category in self._cautions(fit):
            warn(prefix + message, category)
        return self._results(fit)
