"""Identified functions of a classical fit, as a frame, a summary and a plot."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from apcreg._errors import DataError, check_choice
from apcreg.base._units import rate_unit, unit_label
from apcreg.classical._curves import Contents, Curve

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary

    from apcreg.classical._results import APCResults


class APCView:
    """Functions of a classical fit that do not depend on how its linear trend is shared out.

    :meth:`APCResults.canonical`, :meth:`APCResults.estimable_functions` and :meth:`APCResults.effects`
    return one. ``view[name]`` is the frame of one function, indexed by time.
    """

    def __init__(self, results: APCResults, contents: Contents, covariates: dict[str, Any]) -> None:
        self._results, self._contents, self._covariates = results, contents, covariates

    @property
    def functions(self) -> list[str]:
        """The names of the functions."""
        return list(self._contents.curves)

    @property
    def references(self) -> dict[str, Any]:
        """The reference times, and the values at which covariates are held."""
        return {**self._contents.references, **self._covariates}

    @property
    def tests(self) -> pd.DataFrame:
        """Wald tests, a row a hypothesis: ``statistic``, ``df`` and ``pvalue`` (chi-squared).

        A hypothesis that the design imposes has 0 df. Groups without a finite estimate take no part.
        """
        hypotheses = self._contents.hypotheses
        rows = [self._results._estimate.wald(contrasts) for contrasts in hypotheses.values()]
        frame = pd.DataFrame(rows, pd.Index(list(hypotheses), name="hypothesis"), ["statistic", "df"])
        frame = frame.astype({"statistic": float, "df": int})
        frame["statistic"] /= self._results.scale
        return frame.assign(pvalue=chdtrc(frame["df"], frame["statistic"]))

    def to_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """A row for each function and time.

        Parameters
        ----------
        alpha : float
            The limits are at level 1 - ``alpha``.

        Returns
        -------
        DataFrame
            ``function``, ``axis``, ``time``, ``estimate``, ``ci_lower``, ``ci_upper``, and ``se`` on the log
            scale. Rates are per unit of exposure and drifts in percent a year. A function that is one
            number has no axis and no time.
        """
        frames = [
            curve_frame(self._results, curve, alpha)
            .reset_index()
            .assign(function=name, axis=curve.axis or "")
            for name, curve in self._contents.curves.items()
        ]
        columns = ["function", "axis", "time", "estimate", "ci_lower", "ci_upper", "se"]
        return pd.concat(frames, ignore_index=True)[columns]

    def __getitem__(self, function: str) -> pd.DataFrame:
        return curve_frame(self._results, self._curve(function), 0.05)

    def summary(self, alpha: float = 0.05, *, per: float | None = None) -> Summary:
        """The tests and every function, as a statsmodels summary.

        Parameters
        ----------
        alpha : float
        per : float, optional
            The exposure that rates are shown per, such as 100,000.
        """
        from apcreg.classical._summary import view_summary

        return view_summary(self, alpha, rate_unit(self._results._data.table, per))

    def plot(
        self,
        functions: str | Sequence[str] | None = None,
        *,
        alpha: float = 0.05,
        per: float | None = None,
        label: str | None = None,
        ax: Any = None,
    ) -> Any:
        """Draw functions with their intervals, a panel each.

        Parameters
        ----------
        functions : str or list of str, optional
            The default is the customary set.
        alpha : float
        per : float, optional
            The exposure that rates are shown per.
        label : str, optional
            A name for this fit, in a legend on the first panel.
        ax : Axes or array of Axes, optional
            One for each function. Drawing a second fit on the same axes takes the next colour.

        Returns
        -------
        Axes or ndarray of Axes
            One Axes if ``functions`` is a string.
        """
        from apcreg.graphics._classical_curves import plot_curves

        chosen = self._contents.plotted if functions is None else np.atleast_1d(functions).tolist()
        curves = [self._curve(name) for name in chosen]
        if not curves or any(curve.axis is None for curve in curves):
            drawable = [name for name, curve in self._contents.curves.items() if curve.axis]
            remedy = f"Choose among {', '.join(drawable)}." if drawable else "See to_frame()."
            raise DataError(f"Only a function of age, period or cohort can be drawn. {remedy}")
        data = self._results._data
        panels = [(curve, curve_frame(self._results, curve, alpha)) for curve in curves]
        drift = self["net_drift"]["estimate"].iloc[0] if "net_drift" in self.functions else None
        unit = rate_unit(data.table, per)
        axes = plot_curves(panels, data.grid, unit, f"Rate {unit_label(unit)}", drift, label, ax)
        return axes[0] if isinstance(functions, str) else axes

    def _curve(self, function: str) -> Curve:
        check_choice("function", function, self.functions)
        return self._contents.curves[function]

    def __repr__(self) -> str:
        subject = f"{self._contents.title.lower()} of the {self._results._describe()}"
        return f"<APCView: {subject}: {', '.join(self.functions)}>"


def curve_frame(results: APCResults, curve: Curve, alpha: float) -> pd.DataFrame:
    """Wald limits on the log scale, carried to the curve's own."""
    value, se = results._estimate.evaluate(curve.contrasts), results._standard_errors(curve.contrasts)
    se = np.where(np.isfinite(value), se, np.nan)
    margin = results._quantile(alpha) * se
    limits = np.column_stack([value, value - margin, value + margin])
    with np.errstate(over="ignore"):
        if curve.unit != "log":
            limits = 100 * np.expm1(limits) if curve.unit == "percent" else np.exp(limits)
    frame = pd.DataFrame(limits, pd.Index(curve.times, name="time"), ["estimate", "ci_lower", "ci_upper"])
    return frame.assign(se=se)
