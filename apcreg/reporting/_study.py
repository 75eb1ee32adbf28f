"""The table of a report, the user's choices, and the analyses that its sections share."""

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from apcreg._errors import DataError
from apcreg._parallel import run_all
from apcreg._typing import Floats
from apcreg.forecasting._forecast import forecast
from apcreg.forecasting.future._exposure import exposure_by_stratum, exposure_of_strata
from apcreg.forecasting.results._make import LEAST_PERIODS
from apcreg.lexis._grid import Grid
from apcreg.lexis._pooling import plan_pooling, pooled_as
from apcreg.lexis._table import LexisTable, counts_of, grid_of
from apcreg.models.common._model import parts_of
from apcreg.models.trend._known import KnownEvent
from apcreg.models.trend._model import TrendModel
from apcreg.output._strata import stacked
from apcreg.records._records import origin_word
from apcreg.reporting._analysis import Analysis, GroupTask, Plan, analyse
from apcreg.reporting._groups import AREA, SEX, SITE, UNKNOWN, Group, GroupRoster
from apcreg.reporting._life import life_arguments
from apcreg.reporting._section import DoesNotApply, Section
from apcreg.reporting._sentences import gathered
from apcreg.reporting._subject import could_be_all_deaths, names_a_cause, subject_of
from apcreg.reporting._yardstick import Yardstick, yardstick_of

_USUAL_HORIZON = 10.0


@dataclass(frozen=True)
class Choices:
    """The arguments of :func:`apcreg.report`."""

    standard: Any = "world"
    until: float | None = None
    exposure: Any = None
    reference: Any = None
    per: float | None = None
    n_jobs: int | None = None
    known: tuple[KnownEvent, ...] = ()
    pandemic: bool = True
    counts: str | None = None
    areas: Any = None
    by: Any = None


class Study:
    """``given`` is the user's table. ``table`` is the one analysed.

    There triangles are summed to squares, and outer ages without any person-years are cut off.
    """

    def __init__(self, given: LexisTable, choices: Choices, chosen: Sequence[str] = ()) -> None:
        self.given = given
        self.choices = choices
        self.table = given.reparametrize("age-period") if given.plane == "triangles" else given
        if origin_word(self.grid.origin) == "diagnosis":  # and not the column's name, such as dg_date
            self.table = LexisTable(
                replace(counts_of(self.table), grid=replace(self.grid, origin="diagnosis"))
            )
        self.exposed_ages = _exposed_ages(self.table)
        if self.exposed_ages:
            self.table = self.table.restrict(age=self.exposed_ages)
        self.by = given.by
        self.grouping = GroupRoster(self.table, choices.areas)
        if not self.grouping.groups:
            raise DataError(
                "The table has no events, so there is nothing to report. Check its column of events."
            )
        self.leading = self.grouping.leading
        self.groups = [*self.grouping.sums, *self.grouping.groups]
        self.subject = subject_of(self.table, choices.counts, chosen)
        if self.grouping.is_of_cancers:
            self.subject = self.subject._replace(is_of_cancers=True)
        self.noun = self.subject.noun
        # The section on areas leaves these for that on each group.
        self.area_ratios: dict[Group, pd.Series] = {}
        self.area_years = ""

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
    def yardstick(self) -> Yardstick:
        tables = [group.table for group in self.groups]
        return yardstick_of(tables, self.subject, self.choices.standard, self.choices.per)

    @cached_property
    def whole(self) -> tuple[float, float] | None:
        """All events and person-years, each counted once. None if groups may overlap and have no total."""
        grouping = self.grouping
        if (
            any(column.whole is None for column in grouping.having(SITE, UNKNOWN))
            and self.table.n_people is None
        ):
            return None
        counts = counts_of(self.given)
        are_apart = not grouping.having(SITE, UNKNOWN) and not any(x.totals for x in grouping.columns)
        try:
            events, exposure = pooled_as(counts, plan_pooling(counts, False if are_apart else None)).totals()
        except DataError:
            return None
        return float(events.sum()), float(exposure.sum())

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

    @cached_property
    def until(self) -> float | None:
        """Where the forecast ends. A horizon or a population that no forecast can use is refused."""
        until, exposure = self.choices.until, self.choices.exposure
        if until is None and exposure is None:
            if self.table.plane != "age-period":
                return None
            first, last = self.table.breaks["period"][[0, -1]].tolist()
            return 2 * last - first if last - first < _USUAL_HORIZON else None
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # the real forecast gives them again
            return float(
                forecast(self.table, "constant", until=until, exposure=exposure).breaks["period"][-1]
            )

    def has_all_deaths(self, group: Group) -> bool:
        """Whether a group's events are the deaths of a population from all causes."""
        if (
            self.subject.is_all_deaths is False
            or self.table.plane != "age-period"
            or not self.counts_from_birth
        ):
            return False
        # Groups that share their people are causes, whatever their column is called.
        causes = [x for x in self.grouping.having(SITE, UNKNOWN) if x.role == SITE or x.whole is not None]
        if any(group.values[column.name] != column.whole for column in causes):
            return False
        if self.subject.is_all_deaths:
            return True
        if self.table.n_people is not None or any(names_a_cause(f"{x.name} {x.whole}") for x in causes):
            return False
        unknown = [group.words[column.name] for column in self.grouping.having(UNKNOWN)]
        return not any(map(names_a_cause, unknown)) and could_be_all_deaths(group.table)

    @cached_property
    def analyses(self) -> dict[Group, Analysis]:
        choices = self.choices
        has_future = self.counts_from_birth and self.table.plane == "age-period"
        has_future = has_future and self.grid.shape[1] >= LEAST_PERIODS
        plan = Plan(
            self.yardstick.standard,
            self.yardstick.ages,
            choices.known,
            choices.pandemic,
            has_future,
            self.until,
        )
        exposures = {(): choices.exposure}
        if self.by and choices.exposure is not None:
            frame = exposure_of_strata(choices.exposure, self.by, parts_of(TrendModel(self.table)))
            exposures = exposure_by_stratum(frame, self.by, [group.key for group in self.grouping.groups])
        tasks = [
            GroupTask(
                group.table,
                exposures.get(group.key),
                self.life_arguments(group),
                group in self.leading or not self.counts_from_birth,
            )
            for group in self.groups
        ]
        # Fits that are used further are made here, and not sent from a worker.
        kept = run_all(partial(analyse, plan), [x for x in tasks if x.keeps_fits], 1, "Trends")
        others = run_all(
            partial(analyse, plan), [x for x in tasks if not x.keeps_fits], choices.n_jobs, "Groups"
        )
        return {
            group: (kept if task.keeps_fits else others).pop(0)
            for group, task in zip(self.groups, tasks, strict=True)
        }

    @cached_property
    def all_periods(self) -> Floats:
        """The edges of the table's periods and of the forecast's."""
        edges = [own.future_periods for own in self.analyses.values() if own.future_periods is not None]
        return np.unique(np.concatenate([self.table.breaks["period"], *edges]))

    def life_arguments(self, group: Group) -> dict[str, Any] | None:
        return life_arguments(group.table, group in self.leading) if self.has_all_deaths(group) else None

    def anchor(self, group: Group) -> str:
        return f"group-{self.groups.index(group) + 1}"

    def having(self, frame: str, groups: Iterable[Group] | None = None) -> dict[Group, pd.DataFrame]:
        """That frame of each group that has it; by default among the leading ones."""
        own = {group: self.analyses[group].frames for group in (self.leading if groups is None else groups)}
        return {group: frames[frame] for group, frames in own.items() if frame in frames}

    @property
    def trends(self) -> dict[Group, Any]:
        """Of the leading groups, for a section that needs one."""
        trends = {group: self.analyses[group].trend for group in self.having("trend")}
        if not trends:
            raise DoesNotApply(self.analyses[self.leading[0]].gaps["trend"])
        return trends

    def together(self, groups: Iterable[Group]) -> list[list[Group]]:
        """Groups that may share a chart: those that differ only in their people."""
        people = [column.name for column in self.grouping.having(SEX, *[AREA] * self.grouping.has_whole)]
        sets: dict[tuple[Any, ...], list[Group]] = {}
        for group in groups:
            sets.setdefault(group.beside(*people), []).append(group)
        return list(sets.values())

    def caveats(self, section: Section, step: str, missing: str) -> None:
        """What went wrong in a step of the leading groups' analyses."""
        analyses = {group: self.analyses[group] for group in self.leading}
        section.cautions += gathered({group: own.doubts[step] for group, own in analyses.items()})
        gaps = {
            group: [f"{missing} {own.gaps[step]}"] if step in own.gaps else []
            for group, own in analyses.items()
        }
        section.gaps += gathered(gaps)

    def tabulate(
        self,
        section: Section,
        title: str,
        name: str,
        frames: Mapping[Group, pd.DataFrame],
        columns: Callable[[pd.DataFrame], tuple[dict[str, Any], dict[str, Any]]] | None = None,
        shown: Iterable[Group] | None = None,
    ) -> None:
        """Offer all the frames. ``columns`` gives labels and numbers to show, of the leading groups."""
        if not frames:
            return
        whole = stacked(self.by, {group.key: frame for group, frame in frames.items()})
        groups = [group for group in (self.leading if shown is None else shown) if group in frames]
        labels = numbers = None
        if columns is not None and any(len(frames[group]) for group in groups):
            parts = [pd.DataFrame(frames[group]) for group in groups if len(frames[group])]
            labels, numbers = columns(pd.concat(parts, ignore_index=True))
            if any(group.label for group in groups):
                labels = {"Group": [x.title for x in groups for _ in range(len(frames[x]))]} | labels
        section.tabulate(title, name, whole, labels, numbers, len(self.by))

    @property
    def known_code(self) -> str:
        """The arguments that pass the known events on."""
        return "**events" if self.choices.known or not self.choices.pandemic else ""

    def code(self, groups: Iterable[Group], *lines: str) -> list[str]:
        """Lines that are run for each group. In them ``<table>`` is its table, ``<trend>`` its trend, etc."""
        keys = [group.key for group in groups]
        if not (keys and self.by):
            return [_keyed(line, "") for line in lines if keys]
        among = "tables" if len(keys) == len(self.grouping.strata) + len(self.grouping.sums) else repr(keys)
        return [f"for key in {among}:", *(f"    {_keyed(line, '[key]')}" for line in lines)]


def _keyed(line: str, index: str) -> str:
    for name in ("table", "rates", "trend", "future"):
        plural = name if name.endswith("s") or not index else f"{name}s"
        line = line.replace(f"<{name}>", plural + index)
    return line


def known_events_code(known: Sequence[KnownEvent], pandemic: bool) -> list[str]:
    """Those of the two arguments that are not the default."""
    events = ", ".join(f"apcreg.{event!r}" for event in known)
    return [f"known=[{events}]"] * bool(events) + ["pandemic=False"] * (not pandemic)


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
