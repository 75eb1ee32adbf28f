"""One fit for each stratum."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from apcreg._errors import DataError
from apcreg.base._data import ModelData, table_from_state, table_state
from apcreg.base._results import Saveable
from apcreg.base._units import rate_unit, unit_label
from apcreg.models._fit import Fit
from apcreg.models._notes import summary_notes
from apcreg.models._results import LexisResults

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary

    from apcreg.models._model import LexisModel


def _values(by: Sequence[Any], key: Any) -> dict[Any, Any]:
    return dict(zip(by, key if len(by) > 1 else [key], strict=True))


def stratum_name(by: Sequence[Any], key: Any) -> str:
    return ", ".join(f"{column} = {value}" for column, value in _values(by, key).items())


class StratifiedResults(Saveable, Mapping[Any, LexisResults]):
    """A :class:`LexisResults` for each stratum, looked up as in a dict: ``results["F"]``.

    With several ``by`` columns the keys are tuples.

    Attributes
    ----------
    model : LexisModel
    """

    _saved_as = "StratifiedResults"

    def __init__(self, model: LexisModel, results: dict[Any, LexisResults]) -> None:
        self.model, self._results = model, results

    def __getitem__(self, key: Any) -> LexisResults:
        if key not in self._results:
            raise KeyError(
                f"{key!r} is not a fitted stratum. Those are {', '.join(map(repr, self._results))}."
            )
        return self._results[key]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    @property
    def converged(self) -> bool:
        """Whether every stratum's fit converged."""
        return all(results.converged for results in self.values())

    @property
    def comparison(self) -> pd.DataFrame:
        """A row a stratum: its totals, crude hazard, penalty, size and fit statistics."""
        rows = []
        for results in self.values():
            data, kappa = results._data, results.kappa
            row = {"events": data.events.sum(), "exposure": data.exposure.sum()}
            row["hazard"] = row["events"] / row["exposure"]
            row |= (
                {f"kappa_{axis}": x for axis, x in kappa.items()}
                if isinstance(kappa, dict)
                else {"kappa": kappa}
            )
            names = ["edf", "llf", "deviance", "df_resid", "aic", "bic", "scale", "converged"]
            rows.append(
                row
                | {name: getattr(results, name) for name in ["n_regions"] * bool(results.n_regions) + names}
            )
        by = list(self.model.table.by)
        return pd.DataFrame(rows).set_index(
            pd.DataFrame([_values(by, key) for key in self]).set_index(by).index
        )

    def to_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The frames of all strata, one under the other. Regions are numbered within each stratum."""
        frames = []
        for key, results in self.items():
            frame = results.to_frame(alpha)
            for column, value in _values(self.model.table.by, key).items():
                if column in frame:
                    # The user's column keeps its name, even "region".
                    frame = frame.rename(columns={column: f"fitted_{column}"})
                frame.insert(frame.columns.get_loc("events"), column, pd.Series([value] * len(frame)))
            frames.append(frame)
        return pd.concat(frames, ignore_index=True)

    def summary(self, *, per: float | None = None) -> Summary:
        """The comparison as a statsmodels ``Summary``. Each stratum has its own ``summary()`` too."""
        from apcreg.base._summary import TextSummary, amount, frame_table
        from apcreg.models._summary import SOLVERS, kappa_text

        by, unit, frame = self.model.table.by, rate_unit(self.model.table, per), self.comparison
        settings = next(iter(self.values()))._fit.settings
        shown = pd.DataFrame({"stratum": [stratum_name(by, key) for key in self]}, index=frame.index)
        shown["events"], shown["exposure"] = frame["events"].map(amount), frame["exposure"].map(amount)
        shown["rate"] = frame["hazard"] * unit
        sizes = [*frame.filter(like="kappa"), "n_regions" if settings.has_regions else "edf"]
        for name in [*sizes, "deviance", *["scale"] * (settings.scale is not None)]:
            shown[name] = frame[name].map(kappa_text) if name.startswith("kappa") else frame[name]
        shown["converged"] = frame["converged"].map({True: "yes", False: "NO"})
        notes = {key: summary_notes(results._fit) for key, results in self.items()}
        shared = [note for note in next(iter(notes.values())) if all(note in own for own in notes.values())]
        lines = [f"Rates are crude, {unit_label(unit)}. For one stratum, see results[key].summary()."]
        lines += [
            f"{stratum_name(by, key)} has no events and no fit."
            for key in self.model._parts
            if key not in self
        ]
        lines += [
            f"{stratum_name(by, key)}: {note}"
            for key, own in notes.items()
            for note in own
            if note not in shared
        ]
        chosen = f" by {settings.criterion.upper()}" if settings.criterion else ""
        solver = SOLVERS[settings.backend]
        table = frame_table(
            f"Lexis Model Results by Stratum: {settings.describe()}{chosen}, on {solver}", shown
        )
        return TextSummary([table], [*lines, *(f"Each stratum: {note}" for note in shared)])

    def plot(
        self,
        *,
        what: str = "hazard",
        plane: str | None = None,
        per: float | None = None,
        vmin: float | None = None,
        vmax: float | None = None,
        labels: bool = True,
        ax: Any = None,
    ) -> Any:
        """A panel for each stratum, on one colour scale. See :meth:`LexisResults.plot`.

        Parameters
        ----------
        what : {"hazard", "ratio"}
        plane : str, optional
        per, vmin, vmax : float, optional
        labels : bool
        ax : array of Axes, optional
            One for each stratum.

        Returns
        -------
        ndarray of Axes
        """
        from apcreg.graphics._surfaces import MapOptions, plot_strata

        if ax is not None and np.size(ax) < len(self):
            raise DataError(f"ax= needs an Axes for each of the {len(self)} strata; got {np.size(ax)}.")
        panels = {stratum_name(self.model.table.by, key): results for key, results in self.items()}
        return plot_strata(panels, self.model.table, MapOptions(what, plane, per, vmin, vmax, labels), ax)

    def _to_state(self) -> dict[str, Any]:
        return {
            "table": table_state(self.model.table),
            "parts": {key: data.to_state() for key, data in self.model._parts.items()},
            "fits": {key: results._fit.to_state() for key, results in self.items()},
        }

    @classmethod
    def _from_state(cls, state: Mapping[str, Any], namespace: Mapping[str, Any]) -> StratifiedResults:
        from apcreg.models._model import LexisModel

        parts = {key: ModelData.from_state(data, namespace) for key, data in state["parts"].items()}
        results = {
            key: LexisResults(
                LexisModel._of(parts[key].table, {(): parts[key]}), Fit.from_state(fit, parts[key])
            )
            for key, fit in state["fits"].items()
        }
        return cls(LexisModel._of(table_from_state(state["table"]), parts), results)

    def __repr__(self) -> str:
        lines = [
            f"  {stratum_name(self.model.table.by, key)}: {results._describe()}"
            for key, results in self.items()
        ]
        return "\n".join([f"StratifiedResults{'' if self.converged else ' (NOT CONVERGED)'}", *lines])

    def _repr_html_(self) -> str:
        return self.summary().as_html()
