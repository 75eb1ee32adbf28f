"""All that is computed for every group, from one fit of its trend. This is a worker's task."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from apcreg._errors import DataError
from apcreg._parallel import one_thread
from apcreg._typing import Floats
from apcreg.forecasting.future._history import years_label
from apcreg.lexis._table import LexisTable, grid_of
from apcreg.measures.standardized._standardize import AgeRange, StandardizedRates, middle_years, standardize
from apcreg.measures.standardized._standards import as_standard
from apcreg.models.common._model import data_of
from apcreg.models.trend._known import KnownEvent, Shock
from apcreg.models.trend._model import TrendModel
from apcreg.overviews._row import LEAST_EVENTS, recent_figures, why_too_thin
from apcreg.reporting._section import noting_warnings

RECENT_YEARS = 10
SEED = 0
_OF_THE_DATA = ("There are people but no events", "The last period, ")
# The share of the last period's events that must be missing for a doubt.
_NOTABLE_DIP = 0.03
_LEAST_PERIODS_FOR_A_LINE = 4
# With fewer events a period, the log rates are too skewed for a search: it finds bends in chance.
LEAST_EVENTS_FOR_JOINPOINTS = 20


class Plan(NamedTuple):
    """What all groups are asked. Without ``ages`` the table has no standardized rates."""

    standard: str | pd.Series
    ages: AgeRange | None
    known: tuple[KnownEvent, ...]
    pandemic: bool
    has_future: bool
    until: float | None


class GroupTask(NamedTuple):
    table: LexisTable
    exposure: Any
    life: dict[str, Any] | None  # the arguments of life_expectancy
    keeps_fits: bool


@dataclass
class Analysis:
    """A frame that could not be made is absent from ``frames``, and ``gaps`` then says why.

    The frames are ``observed``, ``fitted`` and ``ahead`` (standardized rates), ``trend``, ``changes``,
    ``joinpoints``, ``forecast``, ``events`` (to come) and ``life``. Gaps and doubts are listed by step.
    """

    frames: dict[str, pd.DataFrame] = field(default_factory=dict)
    recent: dict[str, Any] = field(default_factory=dict)  # as in a row of an overview
    findings: list[str] = field(default_factory=list)  # one for each row of the changes
    trend_notes: list[str] = field(default_factory=list)  # on the pandemic
    line_options: dict[str, Any] = field(default_factory=dict)
    expected: Floats | None = None
    future_periods: Floats | None = None
    converged: bool = True
    change_without_steps: float | None = None  # only where steps carry the average change beyond its limits
    gaps: dict[str, str] = field(default_factory=dict)
    doubts: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    trend: Any = None
    future: Any = None
    line: Any = None

    @contextmanager
    def step(self, name: str) -> Iterator[None]:
        with noting_warnings(self.doubts[name]):
            try:
                yield
            except (DataError, np.linalg.LinAlgError) as error:
                self.gaps[name] = str(error)

    @property
    def change(self) -> tuple[float, float, float] | None:
        """The recent average change in percent a year, with its limits."""
        if "average_change" not in self.recent:
            return None
        estimate, lower, upper = (
            self.recent[f"average_change{end}"] for end in ("", "_ci_lower", "_ci_upper")
        )
        return estimate, lower, upper

    @property
    def data_doubts(self) -> list[str]:
        """Those that concern the data themselves: empty periods, or a last one that looks incomplete."""
        texts = dict.fromkeys([*self.doubts["trend"], *self.doubts["forecast"]])
        return [text for text in texts if text.startswith(_OF_THE_DATA)] or self.doubts["end"]

    @property
    def recent_steps(self) -> list[float]:
        """The years of those within the average change."""
        changes = self.frames["changes"]
        starts = changes["period_start"][changes["kind"] == "step"]
        return sorted(set(starts[starts > self.recent["period_start"]]))

    @property
    def ends_in_a_shock(self) -> bool:
        if self.last is None or "changes" not in self.frames:
            return False
        changes = self.frames["changes"]
        return bool(((changes["kind"] == "shock") & (changes["period_end"] > self.last["period"])).any())

    @property
    def direction(self) -> int:
        """1 for a clear recent rise, -1 for a clear fall, or else 0."""
        return 0 if self.change is None else int(self.change[1] > 0) - int(self.change[2] < 0)

    @property
    def last(self) -> pd.Series | None:
        """The last period that has an observed rate."""
        known = self.frames["observed"].dropna(subset="rate") if "observed" in self.frames else []
        return known.iloc[-1] if len(known) else None  # type: ignore[union-attr]

    @property
    def pandemic(self) -> pd.DataFrame:
        """The changes that are its waves."""
        changes = self.frames.get("changes", pd.DataFrame(columns=["name", "evidence", "ratio"]))
        return changes[(changes["name"] == "pandemic") & (changes["evidence"] == "known")]


def analyse(plan: Plan, task: GroupTask) -> Analysis:
    found, rates = Analysis(), None
    with one_thread():
        if plan.ages is not None:
            with found.step("rates"):
                rates = standardize(task.table, plan.standard, ages=plan.ages)
                found.frames["observed"] = _with_crude_rates(task.table, rates)
        with found.step("trend"):
            _fit_trend(plan, task, found)
        if rates is not None and found.frames["observed"]["rate"].count() >= _LEAST_PERIODS_FOR_A_LINE:
            with found.step("joinpoints"):
                _fit_line(plan, rates, found)
        if found.trend is not None and plan.has_future:
            with found.step("forecast"):
                _forecast(plan, task, found)
        if found.trend is not None and task.life is not None:
            with found.step("life"):
                found.frames["life"] = found.trend.life_expectancy(**task.life)
    if not task.keeps_fits:
        found.trend = found.future = found.line = None
    return found


def _with_crude_rates(table: LexisTable, rates: StandardizedRates) -> pd.DataFrame:
    """Of the same ages."""
    cells = table.to_frame()
    totals = (
        cells[cells["age"].between(*rates.ages, inclusive="left")]
        .groupby("period")[["events", "exposure"]]
        .sum()
    )
    totals["crude_rate"] = totals["events"] / totals["exposure"]
    return rates.to_frame().join(totals, on="period")


def _fit_trend(plan: Plan, task: GroupTask, found: Analysis) -> None:
    if task.table.events.sum() < LEAST_EVENTS:
        raise DataError(
            f"There are too few to fit a trend: {task.table.events.sum():g}, and it needs {LEAST_EVENTS}."
        )
    model = TrendModel(task.table)
    trend: Any = model.fit(known=plan.known, pandemic=plan.pandemic)
    found.frames |= {"trend": trend.to_frame(), "changes": trend.changes.reset_index(drop=True)}
    found.trend, found.findings, found.converged = trend, trend.findings, trend.converged
    found.expected, found.trend_notes = trend._fit.expected_without_noise, trend._pandemic_notes
    if "observed" not in found.frames:
        return
    with noting_warnings([]):  # the observed rates gave the same
        rates = standardize(trend, plan.standard, ages=plan.ages)
        fitted = rates.to_frame()
        fitted.loc[found.frames["observed"]["rate"].isna(), fitted.columns[1:]] = np.nan
        found.frames["fitted"] = fitted
        if not why_too_thin(data_of(model)):
            found.recent = recent_figures(trend, as_standard(plan.standard), plan.ages, RECENT_YEARS)
    found.doubts["end"] += _doubt_a_last_dip(task.table, found.frames["changes"])
    if found.change and found.recent_steps:
        change = _change_without_steps(task.table, rates, found)
        found.change_without_steps = None if found.change[1] <= change <= found.change[2] else change


def _doubt_a_last_dip(table: LexisTable, changes: pd.DataFrame) -> list[str]:
    """Late registration looks like a shock that lowers the last period alone."""
    start, end = table.breaks["period"][-2:]
    is_dip = (changes["kind"] == "shock") & (changes["evidence"] == "clear") & (changes["ratio"] < 1)
    missing = -changes["excess_events"][is_dip & (changes["period_start"] >= start)].sum()
    events = table.events[grid_of(table).lower("period") >= start].sum()
    dip = missing / (events + missing) if missing else 0.0
    if dip < _NOTABLE_DIP:
        return []
    return [
        f"The last period, {years_label(start, end)}, lies {dip:.0%} below the trend, "
        "so its counts may be incomplete. If they are, leave it out with "
        f"restrict(period=(None, {start:g}))."
    ]


def _change_without_steps(table: LexisTable, rates: Any, found: Analysis) -> float:
    """The slope of the log standardized trend without any change, in the years of the average change."""
    standardized = rates._sums[()].hazards.weights @ found.frames["trend"]["trend"].fillna(0).to_numpy()
    edges = table.breaks["period"]
    is_recent = (edges[:-1] >= found.recent["period_start"]) & (edges[1:] <= found.recent["period_end"])
    is_recent &= standardized > 0
    slope = np.polyfit(middle_years(edges)[is_recent], np.log(standardized[is_recent]), 1)[0]
    return float(100 * np.expm1(slope))


def _fit_line(plan: Plan, rates: StandardizedRates, found: Analysis) -> None:
    """Declared shocks, and the pandemic where it shows, are left out. A declared step is a jump."""
    observed = found.frames["observed"].dropna(subset="rate")
    starts = observed["period"].to_numpy(dtype=float)
    ends = np.append(starts[1:], 2 * starts[-1] - starts[-2])
    spans = [(row["period_start"], row["period_end"]) for row in found.pandemic.to_dict("records")]
    spans += [(x.start, x.end or np.nextafter(x.start, np.inf)) for x in plan.known if isinstance(x, Shock)]
    omit = {start for low, high in spans for start in starts[(ends > low) & (starts < high)].tolist()}
    steps = {x.start for x in plan.known if not isinstance(x, Shock) and x.ramp <= 1}
    jump = {float(year) for year in steps if starts[0] < year < ends[-1]}
    # A period that a step divides mixes both levels.
    omit |= {start for year in jump for start in starts[(starts < year) & (ends > year)].tolist()}
    options: dict[str, Any] = {name: sorted(x) for name, x in {"omit": omit, "jump": jump}.items() if x}
    if observed["events"].median() < LEAST_EVENTS_FOR_JOINPOINTS:
        options["max_joinpoints"] = 0
    line: Any = rates.joinpoint(**options, rng=SEED)
    found.frames["joinpoints"] = line.segments.reset_index(drop=True)
    found.line, found.line_options = line, options


def _forecast(plan: Plan, task: GroupTask, found: Analysis) -> None:
    future = found.trend.forecast(plan.until, task.exposure)
    found.frames["forecast"], found.future = future.to_frame(), future
    found.future_periods = future.breaks["period"]
    if task.exposure is not None:
        parts = future.decompose()[["risk", "population_size", "ageing"]]
        found.frames["events"] = future.totals().assign(**{name: x.to_numpy() for name, x in parts.items()})
    if "observed" in found.frames:
        with noting_warnings([]):
            found.frames["ahead"] = standardize(future, plan.standard, ages=plan.ages).to_frame()
