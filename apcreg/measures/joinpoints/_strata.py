"""The joinpoints of several strata."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from apcreg.measures.joinpoints._results import JoinpointResults
from apcreg.output._panels import look_up, stratum_label
from apcreg.output._strata import stacked

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from statsmodels.iolib.summary import Summary


class StratifiedJoinpoints(Mapping[Any, JoinpointResults]):
    """The broken line of each stratum, looked up as in a dict: ``lines["F"]``."""

    def __init__(self, by: Sequence[Any], results: Mapping[Any, JoinpointResults]) -> None:
        self._by = by
        self._results = results

    def __getitem__(self, key: Any) -> JoinpointResults:
        return look_up(self._results, key)

    def __iter__(self) -> Iterator[Any]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    @property
    def joinpoints(self) -> dict[Any, list[float]]:
        """Those of each stratum."""
        return {key: line.joinpoints for key, line in self.items()}

    @property
    def segments(self) -> pd.DataFrame:
        """The segments of all strata, one under the other."""
        return stacked(self._by, {key: line.segments for key, line in self.items()})

    def average_change(
        self, start: float | None = None, end: float | None = None, *, alpha: float = 0.05
    ) -> pd.DataFrame:
        """:meth:`JoinpointResults.average_change`, a row a stratum."""
        rows = {key: line.average_change(start, end, alpha=alpha).to_frame().T for key, line in self.items()}
        return stacked(self._by, rows)

    def summary(self, alpha: float = 0.05) -> Summary:
        """A table for each stratum, as a statsmodels ``Summary``."""
        from apcreg.output._summary import TextSummary

        notes: dict[str, list[str]] = {}
        for key, line in self.items():
            for note in line.notes:
                notes.setdefault(note, []).append(stratum_label(self._by, key))
        said = [
            note if len(names) == len(self) else f"{'; '.join(names)}: {note}"
            for note, names in notes.items()
        ]
        return TextSummary([line.summary(alpha).tables[0] for line in self.values()], said)

    def plot(self, *, per: float | None = None, log: bool = False, ax: Axes | None = None) -> Axes:
        """Draw all strata on one axes. See :meth:`JoinpointResults.plot`."""
        for key, line in self.items():
            ax = line.plot(per=per, log=log, label=stratum_label(self._by, key), ax=ax)
        assert ax is not None
        return ax

    def __repr__(self) -> str:
        return "\n".join(f"{stratum_label(self._by, key)}: {line!r}" for key, line in self.items())

    def _repr_html_(self) -> str:
        return self.summary().as_html()
