"""The joinpoints of several strata."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

import pandas as pd

from apcreg._errors import DataError, DataWarning, warn
from apcreg.measures.joinpoints._results import JoinpointResults
from apcreg.output._strata import look_up, stacked, stacked_by_index, stratum_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from statsmodels.iolib.summary import Summary

_Value = TypeVar("_Value")


def where_possible(
    by: Sequence[Any], keys: Iterable[Any], compute: Callable[[Any], _Value], what: str
) -> tuple[dict[Any, _Value], dict[Any, str]]:
    """The value of each stratum that has one, and why the others have none. If none has, that is an error."""
    values, reasons = {}, {}
    for key in keys:
        try:
            values[key] = compute(key)
        except DataError as error:
            reasons[key] = str(error)
    if not reasons:
        return values, reasons
    names = [stratum_name(by, key) for key in reasons]
    first = ": ".join(filter(None, [names[0], next(iter(reasons.values()))]))
    if not values:
        raise DataError(first)
    others = f" Nor is there one for {'; '.join(names[1:])}." if names[1:] else ""
    warn(f"There is no {what} for {first}{others}", DataWarning)
    return values, reasons


class StratifiedJoinpoints(Mapping[Any, JoinpointResults]):
    """The broken line of each stratum, looked up as in a dict: ``lines["F"]``.

    Attributes
    ----------
    skipped : dict
        The strata that have no line, each with the reason.
    """

    def __init__(
        self,
        by: Sequence[Any],
        results: Mapping[Any, JoinpointResults],
        skipped: Mapping[Any, str] | None = None,
    ) -> None:
        self._by = by
        self._results = results
        self.skipped = dict(skipped or {})

    def __getitem__(self, key: Any) -> JoinpointResults:
        if key in self.skipped:
            raise KeyError(f"{stratum_name(self._by, key)} has no line. {self.skipped[key]}")
        return look_up(self._results, key)

    def __iter__(self) -> Iterator[Any]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    @property
    def params(self) -> pd.Series:
        """The ``params`` of all strata, indexed by the strata and then by name."""
        return stacked_by_index(self._by, {key: line.params for key, line in self.items()})

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Limits for ``params`` at level 1 - ``alpha``, in the columns 0 and 1."""
        return stacked_by_index(self._by, {key: line.conf_int(alpha) for key, line in self.items()})

    @property
    def joinpoints(self) -> dict[Any, list[float]]:
        """Those of each stratum."""
        return {key: line.joinpoints for key, line in self.items()}

    @property
    def segments(self) -> pd.DataFrame:
        """The segments of all strata, one under the other."""
        return stacked(self._by, {key: line.segments for key, line in self.items()})

    @property
    def jumps(self) -> pd.DataFrame:
        """The jumps of all strata, one under the other."""
        return stacked(self._by, {key: line.jumps for key, line in self.items()})

    def average_change(
        self, start: float | None = None, end: float | None = None, *, alpha: float = 0.05
    ) -> pd.DataFrame:
        """:meth:`JoinpointResults.average_change`, a row a stratum that has those years."""

        def row(key: Any) -> pd.DataFrame:
            return self[key].average_change(start, end, alpha=alpha).to_frame().T

        return stacked(self._by, where_possible(self._by, self, row, "average change")[0])

    def summary(self, alpha: float = 0.05) -> Summary:
        """A table for each stratum, as a statsmodels ``Summary``."""
        from apcreg.output._summary import TextSummary

        notes: dict[str, list[str]] = {}
        for key, line in self.items():
            for note in line.notes:
                notes.setdefault(note, []).append(stratum_name(self._by, key))
        said = [
            note if len(names) == len(self) else f"{'; '.join(names)}: {note}"
            for note, names in notes.items()
        ]
        tables = [table for line in self.values() for table in line.summary(alpha).tables]
        return TextSummary(tables, [*said, *self._skipped_notes()])

    def _skipped_notes(self) -> list[str]:
        return [f"{stratum_name(self._by, key)} has no line. {why}" for key, why in self.skipped.items()]

    def plot(self, *, per: float | None = None, log: bool = False, ax: Any = None) -> Axes:
        """Draw all strata on one axes. See :meth:`JoinpointResults.plot`.

        More than seven get small panels, as do any with an array for ``ax``. The first panel is returned.
        """
        from apcreg.graphics._panels import in_panels, wants_panels

        if wants_panels(len(self), ax):
            lines = {
                stratum_name(self._by, key): partial(own.plot, per=per, log=log) for key, own in self.items()
            }
            return in_panels(lines, ax, own_legends=True)
        for key, line in self.items():
            ax = line.plot(per=per, log=log, label=stratum_name(self._by, key), ax=ax)
        assert ax is not None
        return ax

    def __repr__(self) -> str:
        lines = [f"{stratum_name(self._by, key)}: {line!r}" for key, line in self.items()]
        return "\n".join([*lines, *self._skipped_notes()])

    def _repr_html_(self) -> str:
        return self.summary().as_html()
