"""The classical fits of several strata, side by side."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from apcreg._errors import headed
from apcreg.models.classical._differences import difference_tests
from apcreg.models.classical._results import APCResults
from apcreg.models.classical._view import APCView
from apcreg.models.strata._results import StratifiedResults
from apcreg.output._strata import look_up, stacked, stratum_name

if TYPE_CHECKING:
    pass


class StratifiedAPCResults(StratifiedResults[APCResults]):
    """One :class:`APCResults` for each stratum, with all that :class:`StratifiedResults` has."""

    _saved_as = "StratifiedAPCResults"

    @cached_property
    def _differences(self) -> pd.DataFrame:
        return difference_tests([results._fit for results in self.values()])

    @property
    def differences(self) -> pd.DataFrame:
        """Whether the strata differ in level, age pattern, trend and cohort pattern, if the design has them.

        A row for each, with its ``size`` (a root mean square log ratio) and a likelihood ratio test:
        ``statistic``, ``df`` and ``pvalue``. The trend is the period effect with the drift. Age and trend are
        each tested beside the other, and the cohort pattern beside both.
        """
        return self._differences.copy()

    def net_drift(self, alpha: float = 0.05, **options: Any) -> pd.DataFrame:
        """:meth:`APCResults.net_drift`, a row a stratum."""
        drifts = {}
        for key, results in self.items():
            with headed(stratum_name(self._by, key)):
                drifts[key] = results.net_drift(alpha, **options).to_frame().T
        return stacked(self._by, drifts)

    def canonical(self, **covariates: Any) -> StratifiedViews:
        """:meth:`APCResults.canonical` of each stratum."""
        return self._views(APCResults.canonical, covariates)

    def estimable_functions(self, **options: Any) -> StratifiedViews:
        """:meth:`APCResults.estimable_functions` of each stratum, all at the same references."""
        return self._views(APCResults.estimable_functions, options)

    def effects(self, **options: Any) -> StratifiedViews:
        """:meth:`APCResults.effects` of each stratum, all at the reference of the largest."""
        if options.get("reference_cohort") is None and options.get("reference_period") is None:
            largest = max(self.values(), key=lambda results: results._data.events.sum())
            references = largest.effects(**options).references
            options |= {
                f"reference_{axis}": references[axis] for axis in ("cohort", "period") if axis in references
            }
        return self._views(APCResults.effects, options)

    def _views(self, view: Any, options: Mapping[str, Any]) -> StratifiedViews:
        views = {}
        for key, results in self.items():
            with headed(stratum_name(self._by, key)):
                views[key] = view(results, **options)
        return StratifiedViews(self._by, views)


class StratifiedViews(Mapping[Any, APCView]):
    """The :class:`APCView` of each stratum, looked up as in a dict."""

    def __init__(self, by: Sequence[Any], views: Mapping[Any, APCView]) -> None:
        self._by = by
        self._views = views

    def __getitem__(self, key: Any) -> APCView:
        return look_up(self._views, key)

    def __iter__(self) -> Iterator[Any]:
        return iter(self._views)

    def __len__(self) -> int:
        return len(self._views)

    @property
    def tests(self) -> pd.DataFrame:
        """The tests within each stratum. For those between them, see the fit's ``differences``."""
        return stacked(self._by, {key: view.tests.reset_index() for key, view in self.items()})

    def to_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The frames of all strata, one under the other."""
        return stacked(self._by, {key: view.to_frame(alpha) for key, view in self.items()})

    def plot(
        self,
        functions: str | Sequence[str] | None = None,
        *,
        alpha: float = 0.05,
        per: float | None = None,
        ax: Any = None,
    ) -> Any:
        """Draw the strata's curves over each other, a panel a function. See :meth:`APCView.plot`.

        Of more than seven strata, one function is drawn in a small panel for each: by default the first.
        """
        from apcreg.graphics._panels import in_panels, wants_panels

        first = next(iter(self.values()))
        per = first._unit(per)[0]
        if ax is None and wants_panels(len(self), ax) and (functions is None or isinstance(functions, str)):
            function = functions or first._contents.plotted[0]
            drawings = {
                stratum_name(self._by, key): partial(view.plot, function, alpha=alpha, per=per)
                for key, view in self.items()
            }
            return in_panels(drawings, None)
        for key, view in self.items():
            ax = view.plot(functions, alpha=alpha, per=per, label=stratum_name(self._by, key), ax=ax)
        return ax

    def __repr__(self) -> str:
        return "\n".join(f"{stratum_name(self._by, key)}: {view!r}" for key, view in self.items())
