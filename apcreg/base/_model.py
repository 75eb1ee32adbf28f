"""What every model shares: its table or formula, and a fit for each stratum."""

from __future__ import annotations

import copy
import html
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

import pandas as pd
from numpy.typing import ArrayLike

from apcreg._errors import FitWarning, warn
from apcreg._parallel import check_jobs, run_all
from apcreg.base._data import ModelData
from apcreg.base._formula import caller_namespace, read_formula
from apcreg.base._offset import table_with_offset
from apcreg.base._results import PoissonResults
from apcreg.base._strata import StratifiedResults, stratum_name
from apcreg.base.saving._kinds import State, Stored
from apcreg.lexis._table import LexisTable

_Model = TypeVar("_Model", bound="Model")


class Model(Stored):
    """The data of a model. Fitting never changes it."""

    _names: tuple[str, ...] = ()

    def __init__(self, table: LexisTable, *, offset: ArrayLike | None = None) -> None:
        if isinstance(table, LexisTable) and offset is not None:
            table = table_with_offset(table, offset)
        tables = table.split() if isinstance(table, LexisTable) and table.by else {(): table}
        self._table = table
        # Without strata the one key is ().
        self._parts = {key: ModelData.from_table(part) for key, part in tables.items()}

    @classmethod
    def _of(cls: type[_Model], table: LexisTable, parts: dict[Any, ModelData]) -> _Model:
        model = cls.__new__(cls)
        model._table = table
        model._parts = parts
        return model

    @property
    def _data(self) -> ModelData:
        """The data of the only stratum, or of the first."""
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

    def _to_state(self) -> dict[str, Any]:
        return {"table": self._table, "parts": self._parts}

    @classmethod
    def _from_state(cls, state: State, namespace: Mapping[str, Any]) -> Model:
        return cls._of(state["table"], state["parts"])

    def __repr__(self) -> str:
        facts = [] if self.formula is None else [self.formula]
        facts.append(self._data.grid.describe())
        if self._table.by:
            facts.append(f"{len(self._parts)} strata")
        facts.append(f"{self._table.events.sum():,.10g} events")
        return f"<{type(self).__name__}: {'; '.join(facts)}>"

    def _repr_html_(self) -> str:
        formula = html.escape(self.formula or "")
        return f"<p><b>{type(self).__name__}</b> <code>{formula}</code></p>{self._table._repr_html_()}"


class StratifiedModel(Model):
    """A model that fits each stratum on its own. Its ``fit`` hands an estimator to :meth:`_fit_parts`."""

    @classmethod
    def from_formula(
        cls: type[_Model],
        formula: str,
        data: pd.DataFrame | LexisTable,
        *,
        exposure: str | ArrayLike | None = None,
        age: str | None = None,
        period: str | None = None,
        cohort: str | None = None,
        by: str | Sequence[str] | None = None,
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
        data : DataFrame or LexisTable
            A table calls its counts ``events``. Those of its ``by`` columns that the formula names become
            covariates; the others stay strata.
        exposure : str or array_like
            The column of person-time, or its values.
        age, period, cohort : str
            Two columns give rectangles, all three give triangles.
        by : str or list of str, optional
            Columns that define strata, each of which gets a fit of its own.
        offset : str or array_like, optional
            A known term of each row's log hazard. The exposure is multiplied by ``exp(offset)``, so the
            hazards that the fit reports are those at offset 0.
        subset : array_like, optional
            The rows to use, as booleans or as labels of the index.
        missing : {"drop", "raise"}
            What to do with rows that have a missing value. See ``model.table.dropped``.
        century : int, optional
            The century in which two-digit years start.
        eval_env : int, dict or patsy.EvalEnvironment
            Where to look up names that are not columns. The default is the calling code.
        """
        table, parts = read_formula(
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
        for (key, data), fit in zip(fitted.items(), fits, strict=True):
            alone = self._of(data.table, {(): data})
            results[key] = alone._announced(fit, f"{stratum_name(by, key)}: ")
        return StratifiedResults(self, results)

    def _announced(self, fit: Any, prefix: str) -> PoissonResults:
        for message, category in self._cautions(fit):
            warn(prefix + message, category)
        return self._results(fit)


def data_of(model: Model) -> ModelData:
    """The rows of a model without strata."""
    return model._data


def with_names(model: _Model, names: Sequence[str]) -> _Model:
    """A copy for one result, in which statsmodels' tools find the names of that fit's parameters."""
    named = copy.copy(model)
    named._names = tuple(names)
    return named
