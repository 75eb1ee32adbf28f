"""The records of a report, their words, and the table of survival that its sections share."""

import re
from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from apcreg._errors import DataError
from apcreg.inference._prediction import normal_quantile
from apcreg.measures.survival._curves import group_columns
from apcreg.measures.survival._standards import read_standard
from apcreg.records._records import Records
from apcreg.records._registry import ALL_AGES, STANDARDIZED, survival_table
from apcreg.reporting._study import Choices

_HORIZONS = (1.0, 3.0, 5.0)
_NUMBERS = {1.0: "one", 3.0: "three", 5.0: "five"}
_USUAL_YEARS = 5
_LEAST_COHORTS = 3
# Registries do not standardize with fewer patients than this in an age group.
_LEAST_OF_AN_AGE = 10
# The survival of fewer is mostly chance, and too skewed for the limits of a difference.
LEAST_TO_COMPARE = 30
_OF_DEATH = re.compile(r"(?i)dead|died|death|vital|^status$")
_FOR_TABLES = ("until", "exposure", "reference", "per", "areas")


def followed(rows: Any) -> Any:
    """The patients whose fate at that time is known."""
    return rows["at_risk"] + rows["events"]


def _error(row: pd.Series) -> float:
    """Where all or none survived, the standard error is 0, but the 95% limit lies 3 / n away."""
    return float(row["se"] or 3 / followed(row) / normal_quantile(0.05))


class Comparison(NamedTuple):
    """The first and the last cohort of which enough were followed so long. They may be the same."""

    first: pd.Series
    last: pd.Series

    @property
    def gain(self) -> tuple[float, float, float]:
        """In percentage points, with 95% limits. The cohorts are independent."""
        gain = 100 * (self.last["survival"] - self.first["survival"])
        margin = 100 * normal_quantile(0.05) * np.hypot(_error(self.last), _error(self.first))
        return gain, gain - margin, gain + margin

    @property
    def is_single(self) -> bool:
        return bool(self.first["years"] == self.last["years"])

    @property
    def is_standardized(self) -> bool:
        return bool(self.last["ages"] == STANDARDIZED)


class PatientStudy:
    def __init__(self, records: Records, choices: Choices) -> None:
        for name in _FOR_TABLES:
            if getattr(choices, name) is not None:
                raise DataError(f"{name}= is for a table of rates, and these are records. Leave it out.")
        self.records, self.choices = records, choices
        self.people = people = records._reading.people
        self.origin = records._origin
        if not people.event.any():
            raise DataError(
                "The records have no events, so there is nothing to report. Check event= and event_value=."
            )
        if np.median(people.start) >= _HORIZONS[-1]:
            raise DataError(
                f"Most records enter over {_HORIZONS[-1]:g} years after their origin, so they say little "
                "of the survival from it. Make the start of follow-up the origin=, or tabulate them, as with "
                "age=5 and period=5."
            )
        self.by = group_columns(choices.by)
        self.is_net = people.background is not None
        self.is_of_deaths = (
            self.is_net or self.origin == "diagnosis" or str(choices.counts).endswith("deaths")
        )
        is_named = self.is_of_deaths and _OF_DEATH.search(str(records._event))
        self.noun = (
            "deaths" if self.is_net or is_named or str(choices.counts).endswith("deaths") else "events"
        )
        self.standard = choices.standard
        if isinstance(self.standard, str) and self.standard == "world":
            self.standard = "icss1" if people.age is not None and self.is_of_deaths else None
        if (groups := read_standard(self.standard)) is not None:
            groups.groups(people.age)  # refuses records without ages
        self.first_year, self.last_year = int(people.origin.min()), int(people.origin.max())
        longest = float(people.end.max())
        self.at = [time for time in _HORIZONS if time <= longest] or [float(f"{longest / 2:.1g}")]
        self.years = int(np.clip((self.last_year - self.first_year + 1) // _LEAST_COHORTS, 1, _USUAL_YEARS))

    @property
    def who(self) -> str:
        return "patients" if self.origin == "diagnosis" else "records"

    @property
    def quantity(self) -> str:
        return "net survival" if self.is_net else "survival" if self.is_of_deaths else "event-free survival"

    def survival_at(self, time: float) -> str:
        return f"{_NUMBERS.get(time, f'{time:g}')}-year {self.quantity}"

    def of_years(self, years: str) -> str:
        return f"diagnosed in {years}" if self.origin == "diagnosis" else f"followed from {years}"

    @property
    def year_title(self) -> str:
        return "Year of diagnosis" if self.origin == "diagnosis" else "Year in which follow-up began"

    @property
    def since(self) -> str:
        return "Years since diagnosis" if self.origin == "diagnosis" else "Years of follow-up"

    def table_of(self, by: list[Any]) -> tuple[pd.DataFrame, str]:
        """With the code that makes it."""
        arguments = {"at": self.at, "by": by or None, "years": self.years, "standard": self.standard}
        table = survival_table(self.records, **arguments)
        code = arguments | {"standard": self.standard_literal}
        return (
            table,
            f"print(apcreg.survival_table(records, {', '.join(f'{k}={x!r}' for k, x in code.items())}))",
        )

    @property
    def standard_literal(self) -> Any:
        groups = read_standard(self.standard)
        if groups is None or isinstance(self.standard, str):
            return self.standard
        return dict(zip(groups.ages.tolist(), groups.weights.tolist(), strict=True))

    @cached_property
    def overall(self) -> tuple[pd.DataFrame, str]:
        return self.table_of([])

    @cached_property
    def horizon(self) -> float:
        """The longest that two cohorts have reached, or else that any has."""
        cohorts = rows_of(self.overall[0], {"analysis": "cohort", "ages": ALL_AGES})
        reached = cohorts.groupby("time").size()
        return float(max(reached.index[reached >= min(reached.max(), 2)], default=self.at[0]))


def rows_of(table: pd.DataFrame, values: Mapping[str, Any]) -> pd.DataFrame:
    """Those with these values that have an estimate."""
    chosen = table["survival"].notna()
    for name, value in values.items():
        chosen &= table[name] == value
    return pd.DataFrame(table[chosen])


def comparison_of(table: pd.DataFrame, time: float, ages: str | None = None) -> Comparison | None:
    """Age-standardized by default, unless the first cohort or the last has too few of some age."""
    cohorts = rows_of(table, {"analysis": "cohort", "time": time, "ages": ages or ALL_AGES})
    if cohorts.empty:
        return None
    sizes = followed(cohorts)
    is_large = sizes >= LEAST_TO_COMPARE
    cohorts = cohorts[is_large] if is_large.any() else cohorts[sizes == sizes.max()].tail(1)
    ends = cohorts["years"].iloc[[0, -1]]
    standardized = rows_of(table, {"analysis": "cohort", "time": time, "ages": STANDARDIZED})
    by_age = rows_of(
        table[~table["ages"].isin([ALL_AGES, STANDARDIZED])], {"analysis": "cohort", "time": time}
    )
    is_firm = followed(by_age)[by_age["years"].isin(ends)].ge(_LEAST_OF_AN_AGE).all()
    if ages is None and is_firm and ends.isin(standardized["years"]).all():
        cohorts = standardized[standardized["years"].isin(ends)]
    return Comparison(cohorts.iloc[0], cohorts.iloc[-1])
