"""The table that a registry publishes: survival by years of diagnosis and age, and a period analysis."""

import copy
import warnings
from typing import Any

import numpy as np
import pandas as pd

from apcreg._errors import DataError, FitWarning, check_count
from apcreg.measures.survival._curves import group_columns
from apcreg.measures.survival._standards import AgeStandard, read_standard
from apcreg.output._noted import with_notes
from apcreg.records._records import Records

ALL_AGES, STANDARDIZED = "all", "standardized"
_YEARS, _AGES = "years of origin", "ages at origin"


def survival_table(
    records: Records,
    at: Any = (1, 3, 5),
    *,
    by: Any = None,
    years: int = 5,
    standard: Any = "icss1",
    method: str = "pohar-perme",
    window: Any = None,
) -> pd.DataFrame:
    """The table that a registry publishes: survival by years of diagnosis and age, and a period analysis.

    Parameters
    ----------
    records : Records
        With a background the survival is net, and otherwise observed.
    at, by, method : optional
        As in :meth:`Records.net_survival`.
    years : int
        The years of origin in a cohort. The last cohort ends with the last year.
    standard : optional
        As in :meth:`Records.survival`. It gives the age groups too; None is for records without ages.
    window : (float, float), optional
        Of the period analysis. The default is the last cohort's years.

    Returns
    -------
    DataFrame
        A row for each group, ``analysis`` ("cohort" or "period"), ``years``, ``ages`` ("all", "standardized"
        or an age group) and ``time``. It has the columns of :meth:`SurvivalCurves.to_frame`, and the
        ``observed`` survival. Where no one was followed so long, the estimates are NaN.
    """
    if not isinstance(records, Records):
        raise DataError(
            f"survival_table() takes Records; got a {type(records).__name__}. Make them with Records()."
        )
    people, by, groups = records._reading.people, group_columns(by), read_standard(standard)
    if clash := set(by) & {"analysis", "years", "ages", "observed"}:
        raise DataError(f"by={clash.pop()!r} would appear twice in the table. Rename that column first.")
    first, end = int(people.origin.min()), int(people.origin.max()) + 1
    starts = np.maximum(np.arange(end - check_count("years", years, 1), first - years, -years)[::-1], first)
    spans = [_span(*pair) for pair in zip(starts, [*starts[1:], end], strict=True)]
    columns: dict[str, Any] = {_YEARS: (np.searchsorted(starts, people.origin, side="right") - 1, spans)}
    if groups is not None:
        columns[_AGES] = groups.groups(people.age), _labels(groups)
    labelled = _with_groups(records, columns)
    window = window or (starts[-1], end)

    def estimates(ages: str, **options: Any) -> pd.DataFrame:
        options["by"] = [*by, *[_YEARS] * ("window" not in options), *[_AGES] * (not ages)]
        options["standard"] = standard if ages == STANDARDIZED else None
        # A recent cohort cannot reach every horizon. That needs no warning, and the notes say it.
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FitWarning)
            frame = labelled.survival(at, **options).to_frame()
            observed = frame["survival"]
            if people.background is not None:
                frame = labelled.net_survival(at, method=method, **options).to_frame()
        if ages:
            own = frame.attrs.get("notes", ())
            notes.extend(note for note in own if not note.startswith("No one is followed"))
        labels = {"analysis": "period", "years": _span(*window)}
        if "window" not in options:
            labels = {"analysis": "cohort", "years": frame.pop(_YEARS)}
        frame = frame.assign(**labels, ages=ages or frame.pop(_AGES), observed=observed)
        return frame[list(dict.fromkeys([*by, "analysis", "years", "ages", "time", *frame.columns]))]

    notes: list[str] = []
    kinds = [ALL_AGES] if groups is None else [ALL_AGES, STANDARDIZED, ""]
    parts = [estimates(ages, **own) for own in ({}, {"window": window}) for ages in kinds]
    table = pd.concat([pd.DataFrame(part) for part in parts], ignore_index=True)
    table = table.astype({"years": str, "ages": str}).sort_values([*by, "analysis", "years"], kind="stable")
    return with_notes(table.reset_index(drop=True), *notes)


def _span(start: float, end: float) -> str:
    if start % 1 or end % 1:
        return f"{start:g} to under {end:g}"
    return f"{start:g}" if end - start == 1 else f"{start:g}-{end - 1:g}"


def _labels(standard: AgeStandard) -> list[str]:
    return [standard.label(group) for group in range(len(standard.ages))]


def _with_groups(records: Records, groups: dict[str, tuple[Any, list[str]]]) -> Records:
    """With a column for each pair of the people's groups and their labels."""
    labelled = copy.copy(records)
    labelled._frame = records._frame.copy(deep=False)
    for name, (group, labels) in groups.items():
        codes = np.full(len(records._frame), -1)
        codes[records._reading.people.row] = group
        labelled._frame[name] = pd.Categorical.from_codes(codes, labels)
    return labelled
