"""Identified functions of a classical fit, as a frame, a summary and a plot."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from apcreg._errors import DataError, check_choice
from apcreg.models.classical._curves import Contents, Curve, curve_frame, wald_tests
from apcreg.models.classical._fit import ClassicalFit
from apcreg.models.common._results import PoissonResults
from apcreg.output._noted import with_notes
from apcreg.output._units import rate_unit, unit_label

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary

_OF_THE_RATIO = "The model has an offset, so every function is one of the ratio of the hazard to exp(offset)."


class APCView:
    """Functions of a classical fit that do not depend on how its linear trend is shared out.

    :meth:`APCResults.canonical`, :meth:`APCResults.estimable_functions` and :meth:`APCResults.effects`
    return one. ``view[name]`` is the frame of one function, indexed by time.
    """

    def __init__(
        self, fit: ClassicalFit, results: PoissonResults, contents: Contents, covariates: dict[str, Any]
    ) -> None:
        self._fit = fit
        self._results = results
        self._offset_note = "" if fit.data.hazard_offset is None else _OF_THE_RATIO
        self._contents = contents._replace(notes=[*contents.notes, *filter(None, [self._offset_note])])
        self._covariates = covariates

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
        return wald_tests(self._fit, self._contents.hypotheses)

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
            curve_frame(self._fit, curve, alpha).reset_index().assign(function=name, axis=curve.axis or "")
            for name, curve in self._contents.curves.items()
        ]
        columns = ["function", "axis", "time", "estimate", "ci_lower", "ci_upper", "se"]
        return with_notes(pd.concat(frames, ignore_index=True)[columns], self._offset_note)

    def __getitem__(self, function: str) -> pd.DataFrame:
        return with_notes(curve_frame(self._fit, self._curve(function), 0.05), self._offset_note)

    def summary(self, alpha: float = 0.05, *, per: float | None = None) -> Summary:
        """The tests and every function, as a statsmodels summary.

        Parameters
        ----------
        alpha : float
        per : float, optional
            The exposure that rates are shown per, such as 100,000.
        """
        from apcreg.models.classical._summary import view_summary

        return view_summary(
            self._fit,
            self._results,
            self._contents,
            self.references,
            alpha,
            *self._unit(per),
        )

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
        data = self._fit.data
        panels = [(curve, curve_frame(self._fit, curve, alpha)) for curve in curves]
        drift = self["net_drift"]["estimate"].iloc[0] if "net_drift" in self.functions else None
        unit, words = self._unit(per)
        axes = plot_curves(panels, data.grid, unit, f"Rate {words}", drift, label, ax)
        return axes[0] if isinstance(functions, str) else axes

    def _unit(self, per: float | None) -> tuple[float, str]:
        unit = rate_unit(self._fit.data.table, per)
        return (1.0, "as a ratio to exp(offset)") if self._offset_note else (unit, unit_label(unit))

    def _curve(self, function: str) -> Curve:
        check_choice("function", function, self.functions)
        return self._contents.curves[function]

    def __repr__(self) -> str:
        subject = f"{self._contents.title.lower()} of the {self._fit.describe()}"
        return f"<APCView: {subject}: {', '.join(self.functions)}>"
