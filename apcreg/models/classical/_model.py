"""The classical age-period-cohort model."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd
from numpy.typing import ArrayLike

from apcreg._errors import (
    ConvergenceWarning,
    DataError,
    FitWarning,
    check_choice,
    check_positive,
    headed,
    warn,
)
from apcreg.inference._design import names_in, parse_formula
from apcreg.inference._formula import caller_namespace, read_formula
from apcreg.inference._notes import data_doubts
from apcreg.lexis._episodes import Episodes
from apcreg.lexis._grid import AXES
from apcreg.lexis._table import LexisTable
from apcreg.models.classical._designs import CARSTENSEN, DESIGNS, SEQUENTIAL, SHAPES, why_not
from apcreg.models.classical._deviances import deviance_table
from apcreg.models.classical._fit import ClassicalFit, Specification, fit_specification
from apcreg.models.classical._levels import find_levels
from apcreg.models.classical._notes import further_patterns
from apcreg.models.classical._results import APCResults
from apcreg.models.classical._strata import StratifiedAPCResults
from apcreg.models.classical._terms import DEFAULT_KNOTS, read_knots
from apcreg.models.common._model import Model, alone
from apcreg.output._strata import stacked, stratum_name
from apcreg.output._units import rate_unit, unit_for, unit_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class APCModel(Model):
    """Poisson regression of the hazard on age, period and cohort, without a penalty.

    It works on any plane and on triangles. Fitting never changes the model.

    Parameters
    ----------
    table : LexisTable
        If it has strata, each is fitted on its own. To adjust for them, name them in :meth:`from_formula`.
    offset : array_like, optional
        A known term of the log hazard, for each row of ``table.to_frame()``.

    Examples
    --------
    >>> import apcreg
    >>> data = apcreg.datasets.load("bladder_it")
    >>> table = apcreg.LexisTable.from_frame(
    ...     data, events="cases", exposure="person_years", age="age", period="period"
    ... )
    >>> round(apcreg.APCModel(table).fit("AC").deviance, 2)
    39.39
    """

    _saved_as = "APCModel"

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: pd.DataFrame | LexisTable | Episodes,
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
    ) -> APCModel:
        """Make a model from a patsy formula.

        ``fit()`` then fits the formula as it stands, and ``fit("AC")`` adds that design to its covariates.

        Parameters
        ----------
        formula : str
            Such as ``"cases ~ C(age) + bs(cohort, df=5) + C(sex)"``. ``age``, ``period`` and ``cohort`` are
            the lower edges of a row's cell, the axis that the data lack included.
        data : DataFrame, LexisTable or Episodes
            Episodes bring their own ``events``, exposure and axes: see :meth:`Records.split`.
            A table calls its counts ``events`` and brings its exposure, axes and ``by`` columns.
        exposure : str or array_like
            The column of person-time, or its values.
        age, period, cohort : str
            Two columns give rectangles, all three give triangles.
        by : str or list of str, optional
            Columns that define strata, each of which gets a fit of its own.
        offset : str or array_like, optional
            A known term of each row's log hazard. See :meth:`LexisModel.from_formula`.
        subset : array_like, optional
            One boolean a row, or labels of the index.
        missing : {"drop", "raise"}
            Dropped rows are listed in ``model.table.dropped``.
        century : int, optional
            The century in which two-digit years start.
        eval_env : int, dict or patsy.EvalEnvironment
            Where the formula finds names that are not columns: by default, in the caller.
        """
        table, parts, _ = read_formula(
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

    def fit(
        self,
        design: str | None = None,
        *,
        knots: int | Mapping[str, Any] | None = None,
        method: str = "ml",
        scale: str | float | None = None,
    ) -> APCResults | StratifiedAPCResults:
        """Fit one design.

        Parameters
        ----------
        design : str, optional
            ``"APC"``, ``"AP"``, ``"AC"``, ``"PC"``, ``"A"``, ``"P"``, ``"C"``: an effect for each capital.
            ``"Ad"``, ``"Pd"``, ``"Cd"``: one effect and a linear drift. ``"t"``: a plane. ``"tA"``, ``"tP"``,
            ``"tC"``: a line. ``"1"``: a constant. ``"ACP"``: Carstensen's model, which is ``"APC"`` with
            splines. ``"AC-P"``: his age-cohort splines, then a period spline on their residuals.

            The default is the formula if it has any term or the data are episodes, and otherwise ``"APC"``.
        knots : int or dict, optional
            Make the effects natural cubic splines instead of factors. A number of knots, placed at
            quantiles of the events, or a dict by axis of numbers or positions, the outer knots included.
            An axis that is not given has five, as have all of ``"ACP"`` and ``"AC-P"`` by default.
        method : {"ml", "wls"}
            Poisson maximum likelihood, or the weighted least squares of the NCI web tool: log rates weighted
            by the counts, zeros replaced by 0.1, and a scale estimated but at least 1.
        scale : {"X2", "dev"} or float, optional
            For overdispersed counts, as in statsmodels' GLM: Pearson's statistic or the deviance over the
            residual df, or a number. Under ``"wls"`` both names take the weighted sum of squares.

        Returns
        -------
        APCResults
            Or :class:`StratifiedAPCResults`, if there are strata.
        """
        if self.table.by:
            fits = self._of_strata(lambda own: own.fit(design, knots=knots, method=method, scale=scale))
            return StratifiedAPCResults(self, fits)
        has_terms = self._data.design is not None and self._data.design.names not in ([], ["Intercept"])
        if design is None and not has_terms and self._data.patients is None:
            design = "APC"
        fit = self._fit(self._specify(design, knots, method, scale))
        if message := further_patterns(fit):
            warn(message, FitWarning)
        self._doubt_data()
        return APCResults(self, fit)

    def deviance_table(
        self,
        *,
        against: str = "APC",
        knots: int | Mapping[str, Any] | None = None,
        scale: str | float | None = None,
    ) -> pd.DataFrame:
        """Fit the 15 designs and test each against a larger one.

        Parameters
        ----------
        against : str
            The larger design. Designs that it does not contain get no test.
        knots : int or dict, optional
            As in :meth:`fit`.
        scale : {"X2", "dev"} or float, optional
            A name estimates the overdispersion from ``against`` and gives F tests. A number divides the
            likelihood ratio.

        Returns
        -------
        DataFrame
            Indexed by design: ``deviance``, ``df_resid``, ``aic``, then the test's ``lr`` (or ``F``), ``df``
            and ``pvalue``. If a design does not exist on this table or did not converge, a column ``note``
            says so. With strata, their tables come one under the other, and ``design`` is a column.
        """
        if self.table.by:
            tables = self._of_strata(
                lambda own: own.deviance_table(against=against, knots=knots, scale=scale)
            )
            return stacked(self.table.by, {key: table.reset_index() for key, table in tables.items()})
        check_choice("against", against, DESIGNS)
        spec = self._specify("1", knots, "ml", scale)
        self._doubt_data()
        levels, observed = find_levels(self._data.grid), self.table.exposure > 0
        reasons = {design: why_not(design, levels, observed) for design in DESIGNS}
        fits = {
            name: self._fit(spec._replace(design=name, scale=None)) for name in DESIGNS if not reasons[name]
        }
        if against not in fits:
            against = max(fits, key=lambda name: fits[name].estimate.rank)
        larger = APCResults(self, replace(fits[against], spec=spec._replace(design=against)))
        results = {name: APCResults(self, fit) for name, fit in fits.items()}
        return deviance_table(results, larger, reasons, has_estimated_scale=isinstance(scale, str))

    def plot_rates(
        self, x: str = "age", lines: str | None = None, *, per: float | None = None, ax: Axes | None = None
    ) -> Axes:
        """Draw the observed rates as lines, on a log scale. Parallel lines suggest a model of those two axes.

        Parameters
        ----------
        x : {"age", "period", "cohort"}
            The horizontal axis.
        lines : {"age", "period", "cohort"}, optional
            A line for each group of this axis. The default is another of the table's own. A rate of 0
            leaves a gap.
        per : float, optional
            The exposure that rates are shown per, such as 100,000.
        ax : Axes, optional
            With strata, an array of them. Each stratum has a panel, and the first is returned.
        """
        from apcreg.graphics._classical_rates import plot_rates
        from apcreg.graphics._panels import in_panels

        if by := self.table.by:
            per = unit_for(self.table.events.sum(), self.table.exposure.sum(), per)
            plots = self._of_strata(lambda own: partial(own.plot_rates, x, lines, per=per))
            return in_panels({stratum_name(by, key): plot for key, plot in plots.items()}, ax)
        self._data.require_events()
        unit = rate_unit(self._data.at_risk, per)
        return plot_rates(self._data.at_risk, x, lines, unit, f"Rate {unit_label(unit)}", ax)

    def _of_strata(self, compute: Callable[[APCModel], Any]) -> dict[Any, Any]:
        """For the strata that have events. Errors and warnings name their stratum."""
        if not any(data.events.any() for data in self._parts.values()):
            self._data.require_events()
        found = {}
        for key, data in self._parts.items():
            name = stratum_name(self.table.by, key)
            if not data.events.any():
                warn(f"{name} has no events, so it is not fitted.", FitWarning)
                continue
            with headed(name):
                found[key] = compute(alone(self, key))
        return found

    def _doubt_data(self) -> None:
        for doubt in data_doubts(self._data):
            warn(doubt, FitWarning)

    def _specify(self, design: Any, knots: Any, method: str, scale: Any) -> Specification:
        check_choice("method", method, ("ml", "wls"))
        if isinstance(scale, str):
            scale = "X2" if scale == "x2" else scale
            check_choice("scale", scale, ("X2", "dev"))
        elif scale is not None:
            scale = check_positive("scale", scale)
        if method == "wls" and self._data.patients is not None:
            raise DataError("Episodes are fitted by maximum likelihood only. Leave out method=.")
        self._data.require_events()
        if design is None:
            if knots is not None:
                raise DataError(
                    "knots= belongs to a named design, as in fit('APC', knots=5). In a formula, use cr()."
                )
            return Specification(None, None, method, scale)
        self._check_design(design)
        if design == SEQUENTIAL and method == "wls":
            raise DataError("'AC-P' is fitted by maximum likelihood only. Leave out method=, or fit 'ACP'.")
        if knots is None and design in CARSTENSEN:
            knots = DEFAULT_KNOTS
        return Specification(design, None if knots is None else read_knots(knots), method, scale)

    def _check_design(self, design: Any) -> None:
        if isinstance(design, str) and "~" in design:
            raise DataError(f"fit() takes the name of a design. For {design!r}, use APCModel.from_formula().")
        check_choice("design", design, SHAPES)
        levels, observed = find_levels(self._data.grid), self.table.exposure > 0
        if reason := why_not(design, levels, observed):
            others = ", ".join(repr(name) for name in DESIGNS if not why_not(name, levels, observed))
            raise DataError(f"The design {design!r} does not exist here: {reason}. Fit one of {others}.")
        if self._data.design is None:
            return
        times, columns = {*AXES, *self._data.columns.values()}, set(self._data.design.frame.columns)
        for term in parse_formula(self._data.design.formula)[1].rhs_termlist:
            used = columns.intersection(names_in(*(factor.code for factor in term.factors)))
            if used and used <= times:
                raise DataError(
                    f"The formula has its own time term {term.name()!r}, and a named design would add to it. "
                    "Call fit() without a design, or keep only covariates in the formula."
                )

    def _fit(self, spec: Specification) -> ClassicalFit:
        fit = fit_specification(self._data, spec)
        if not fit.estimate.converged:
            warn(
                f"The {fit.describe()} did not converge, so its numbers are not the maximum-likelihood "
                "ones. Look for rows with events and next to no exposure, or fit fewer terms.",
                ConvergenceWarning,
            )
        _ = fit.scale  # an impossible scale= fails here, not at first use
        return fit
