"""The table of a report, the user's choices, and the fits that several sections share."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from apcreg._errors import DataError
from apcreg._typing import Floats
from apcreg.forecasting.future._exposure import exposure_frame
from apcreg.lexis._grid import Grid
from apcreg.lexis._table import LexisTable, counts_of, grid_of
from apcreg.measures.standardized._standardize import StandardizedRates, standardize
from apcreg.measures.standardized._standards import as_standard
from apcreg.models.trend._known import KnownEvent
from apcreg.models.trend._model import TrendModel
from apcreg.output._strata import stratum_name, stratum_values
from apcreg.output._units import rate_unit, unit_label
from apcreg.reporting._section import DoesNotApply

# More strata than this are in the downloads, but get no pictures and sentences of their own.
MOST_STRATA_SHOWN = 6
# Registries quote crude rates up to this, which covers all cancers together, per 100,000.
_RARE = 0.007
# The columns of the report's tables. A column of groups that has such a name gets another.
_OUR_COLUMNS = re.compile(
    r"(?:crude_)?rate|se|hazard|trend|ratio|kind|start|end|time|axis|function|estimate|annual_change|survival"
    r"|baseline|change|risk|population_size|ageing|method|note|origins|cells|part|band|excess_events"
    r"|name|evidence|Evidence"
    r"|(?:relative_)?deviance|(?:total_)?coverage|total_(?:abs_)?error|cumulative_hazard"
    r"|(?:age|period|cohort)_(?:start|end)|\w+_(?:lower|upper)|Period|Years|Kind|Method"
)


@dataclass(frozen=True)
class Choices:
    """The arguments of :func:`apcreg.report`."""

    standard: str | pd.Series = "world"
    until: float | None = None
    exposure: Any = None
    reference: Any = None
    per: float | None = None
    n_jobs: int | None = None
    known: tuple[KnownEvent, ...] = ()
    pandemic: bool = True


class Study:
    """``given`` is the user's table. ``table`` is the one analysed.

    There triangles are summed to squares, and outer ages without any person-years are cut off.
    """

    def __init__(self, given: LexisTable, choices: Choices) -> None:
        self._own_names = given.by
        self.renamed = {name: f"{name} (group)" for name in given.by if _is_ours(name)}
        counts = counts_of(given)
        given = LexisTable(replace(counts, strata=counts.strata.rename(columns=self.renamed)))
        self.given = given
        self.choices = choices
        self.table = given.reparametrize("age-period") if given.plane == "triangles" else given
        self.exposed_ages = _exposed_ages(self.table)
        if self.exposed_ages:
            self.table = self.table.restrict(age=self.exposed_ages)
        self.by = given.by
        self.per = rate_unit(given, choices.per)
        if choices.per is None and given.events.sum() < _RARE * given.exposure.sum():
            self.per = max(self.per, 1e5)
        self.unit = unit_label(self.per)

    @property
    def grid(self) -> Grid:
        return grid_of(self.table)

    @property
    def counts_from_birth(self) -> bool:
        return self.grid.origin == "birth"

    @property
    def is_one_period(self) -> bool:
        return self.table.plane == "age-period" and self.grid.shape[1] == 1

    @cached_property
    def future_exposure(self) -> Any:
        if self.choices.exposure is None or not self.renamed:
            return self.choices.exposure
        return exposure_frame(self.choices.exposure, self._own_names).rename(columns=self.renamed)

    @cached_property
    def parts(self) -> dict[Any, LexisTable]:
        """The strata that have events. Without strata the one key is ``()``."""
        tables = self.table.split() if self.by else {(): self.table}
        return {key: table for key, table in tables.items() if table.events.any()}

    @cached_property
    def shown(self) -> list[Any]:
        """The keys of the strata with the most events, in the table's order."""
        largest = sorted(self.parts, key=lambda key: -self.parts[key].events.sum())[:MOST_STRATA_SHOWN]
        return [key for key in self.parts if key in largest]

    def of(self, results: Any, key: Any) -> Any:
        """One stratum of any result."""
        return results[key] if self.by else results

    def rows(self, frame: pd.DataFrame, key: Any) -> pd.DataFrame:
        """One stratum of a frame of all."""
        for column, value in stratum_values(self.by, key).items():
            frame = frame[frame[column] == value]
        return frame

    def name(self, key: Any) -> str:
        return stratum_name(self.by, key)

    def about(self, key: Any, text: str) -> str:
        """A sentence or caption, led by the stratum that it is about."""
        return f"{self.name(key)}: {text}" if self.by else text

    def stratum_labels(self, frame: pd.DataFrame) -> dict[str, Any]:
        """The leading columns of a table on the page."""
        return {str(column): frame[column].astype(str) for column in self.by}

    def each_part(self, line: str, keys: list[Any]) -> list[str]:
        """Code that runs a line about ``part`` for some strata."""
        if not self.by:
            return ["part = table", line]
        return [f"for key in {keys!r}:", "    part = table.split()[key]", f"    {line}"]

    def periods(self, least: int, purpose: str) -> Floats:
        """The edges of the periods, for a section that needs a table by age and period."""
        if self.table.plane != "age-period":
            raise DoesNotApply(
                f"{purpose} needs a table by age and calendar year, and this one is by "
                f"{self.table.plane.replace('-', ' and ')}."
            )
        edges = self.table.breaks["period"]
        if len(edges) - 1 < least:
            raise DoesNotApply(
                f"{purpose} needs at least {least} periods, and the table has {len(edges) - 1}."
            )
        return edges

    @property
    def known_events(self) -> dict[str, Any]:
        """The arguments of the trend and of its back-test."""
        return {"known": self.choices.known, "pandemic": self.choices.pandemic}

    @cached_property
    def _trend_or_refusal(self) -> Any:
        try:
            return TrendModel(self.table).fit(**self.known_events, n_jobs=self.choices.n_jobs)
        except DataError as error:
            return error

    @property
    def trend(self) -> Any:
        if isinstance(self._trend_or_refusal, DataError):
            raise DoesNotApply(f"The trend could not be fitted. {self._trend_or_refusal}")
        return self._trend_or_refusal

    @cached_property
    def ages(self) -> tuple[float, float | None]:
        """The ages of the standardized rates: the longest run that has person-years in every period."""
        edges = self.table.breaks["age"]
        cells = pd.concat([part.to_frame().assign(part=k) for k, part in enumerate(self.parts.values())])
        cells = cells[cells.groupby(["part", "period"])["exposure"].transform("sum") > 0]
        bands = as_standard(self.choices.standard).breaks
        cells["band"] = np.searchsorted(bands, cells["age"], side="right")
        is_complete = cells.groupby(["band", "part", "period"])["exposure"].sum().groupby("band").min() > 0
        run = (~is_complete).cumsum()[is_complete]
        events = cells["events"].groupby(cells["band"].map(run)).sum()
        # Where most events would be lost, it is better that some periods have no rate.
        if events.max() > cells["events"].sum() / 2:
            ages = cells.loc[cells["band"].map(run) == events.idxmax(), "age"]
            edges = edges[np.searchsorted(edges, ages.min()) : np.searchsorted(edges, ages.max()) + 2]
        return float(edges[0]), None if np.isinf(edges[-1]) else float(edges[-1])

    def standardized(self, source: Any) -> StandardizedRates:
        return standardize(source, self.choices.standard, ages=self.ages)

    @property
    def standard_code(self) -> str:
        """The arguments of ``standardize`` after its source."""
        standard = self.choices.standard
        text = repr(standard) if isinstance(standard, str) else f"pd.Series({_weights_code(standard)})"
        return f"{text}, ages={self.ages!r}"


def known_events_code(known: Sequence[KnownEvent], pandemic: bool) -> list[str]:
    """Those of the two arguments that are not the default."""
    events = ", ".join(f"apcreg.{event!r}" for event in known)
    return [f"known=[{events}]"] * bool(events) + ["pandemic=False"] * (not pandemic)


def _is_ours(name: Any) -> bool:
    return _OUR_COLUMNS.fullmatch(str(name)) is not None


def _exposed_ages(table: LexisTable) -> tuple[float, float | None] | None:
    """The range of ages with person-years, if it is not the whole table."""
    if "age" not in table.breaks:
        return None
    edges = table.breaks["age"]
    exposed = np.flatnonzero(table.to_frame().groupby("age")["exposure"].sum() > 0)
    if len(exposed) == 0 or exposed[-1] - exposed[0] == len(edges) - 2:
        return None
    low, high = edges[[exposed[0], exposed[-1] + 1]].tolist()
    return low, None if np.isinf(high) else high


def _weights_code(standard: pd.Series) -> str:
    labels = [str(label) for label in standard.index]
    return repr(dict(zip(labels, standard.astype(float).tolist(), strict=True)))
