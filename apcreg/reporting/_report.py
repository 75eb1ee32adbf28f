"""A whole analysis of a table, as one HTML page."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from apcreg._errors import DataError, check_flag, listed
from apcreg._files import written_whole
from apcreg._parallel import check_jobs, with_progress
from apcreg.lexis._table import LexisTable
from apcreg.measures.standardized._standards import as_standard
from apcreg.models.trend._known import check_known
from apcreg.models.trend._placing import check_within
from apcreg.reporting._page import render
from apcreg.reporting._section import Section
from apcreg.reporting._study import Choices, Study
from apcreg.reporting.parts import (
    _changes,
    _data,
    _drifts,
    _forecast,
    _rates,
    _ratios,
    _regions,
    _survival,
    _trend,
)

_PARTS = {
    "data": ("What was read", _data.write),
    "rates": ("The rates", _rates.write),
    "trend": ("The trend", _trend.write),
    "changes": ("What changed", _changes.write),
    "survival": ("Survival", _survival.write),
    "regions": ("Where the hazard is constant", _regions.write),
    "drifts": ("Age, period and cohort", _drifts.write),
    "forecast": ("What comes next", _forecast.write),
    "groups": ("How the groups differ", _ratios.write),
}


class Reading(NamedTuple):
    """How the table was made: the code, and the warnings that it gave."""

    code: Sequence[str] = ("# `table` is the LexisTable that was reported on. Its cells are in table.csv.",)
    warnings: Sequence[str] = ()


def report(
    table: LexisTable,
    path: str | os.PathLike[str] = "report.html",
    *,
    title: str | None = None,
    standard: str | pd.Series = "world",
    until: float | None = None,
    exposure: Any = None,
    reference: Any = None,
    known: Any = (),
    pandemic: bool = True,
    per: float | None = None,
    n_jobs: int | None = None,
) -> Path:
    """Analyse a table and write the findings as one HTML page, for a reader who does not program.

    The page has the rates and their joinpoints, the trend and its changes, regions, drifts, a forecast with
    its back-test, ratios between strata, the methods, and the code that reproduces it. A part that does not
    apply to the table says why. The warnings of its fits are written on the page. It loads nothing from the
    network, and holds all counts of the table as a download.

    Parameters
    ----------
    table : LexisTable
    path : str or Path
        The file to write, which ends in ``.html``.
    title : str, optional
    standard : str or Series
        As in :func:`standardize`.
    until, exposure : optional
        The end of the forecast and future person-years, as in :func:`forecast`.
    reference : key, optional
        The stratum that the others are set against. The default is the first.
    known, pandemic : optional
        Known events, as in :meth:`TrendModel.fit`.
    per : float, optional
        The person-years that rates are shown per.
    n_jobs : int, optional
        Workers for the strata and the back-test, through joblib.

    Returns
    -------
    Path
        The file that was written.
    """
    choices = Choices(
        standard,
        until,
        exposure,
        reference,
        per,
        n_jobs,
        check_known(known),
        check_flag("pandemic", pandemic),
    )
    return write_report(table, path, title or "Rates, trends and changes", choices, Reading())


def write_report(
    table: LexisTable, path: str | os.PathLike[str], title: str, choices: Choices, reading: Reading
) -> Path:
    target = Path(path).expanduser()
    if target.suffix.lower() not in (".html", ".htm"):
        raise DataError(f"The report is a web page, so its name must end in .html; got {str(target)!r}.")
    study = _checked_study(table, choices)
    # Entered first, so that a path that cannot be written is refused before the fits.
    with written_whole(target) as scratch:
        sections = _sections(study)
        # A doubt about the data touches every finding, so it stands before them.
        sections[0].cautions += reading.warnings
        sections[0].headlines += reading.warnings
        scratch.write_bytes(render(str(title), sections, reading.code).encode("utf-8", "backslashreplace"))
    return target


def _checked_study(table: LexisTable, choices: Choices) -> Study:
    """A mistake in an argument is an error, and not a part that does not apply."""
    if not isinstance(table, LexisTable):
        raise DataError(
            f"report() takes a LexisTable; got a {type(table).__name__}. Make one with read_table() or "
            "LexisTable.from_frame()."
        )
    as_standard(choices.standard)
    check_jobs(choices.n_jobs)
    study = Study(table, choices)
    if not study.parts:
        raise DataError("The table has no events, so there is nothing to report. Check its column of events.")
    if choices.reference is not None and choices.reference not in list(study.parts):
        keys = (
            f"Give one of {listed([repr(key) for key in study.parts], 12)}." if study.by else "It has none."
        )
        raise DataError(f"reference={choices.reference!r} is not a stratum of the table with events. {keys}")
    check_within(choices.known, study.grid)
    if choices.until is not None or choices.exposure is not None:
        _forecast.check_future(study)
    return study


def _sections(study: Study) -> list[Section]:
    anchors = [anchor for anchor in _PARTS if anchor != "survival" or not study.counts_from_birth]
    sections: list[Section] = []
    for anchor in with_progress(anchors, "Report"):
        title, write = _PARTS[anchor]
        section = Section(anchor, title)
        with section.filling():
            write(study, section)
        said = [text for earlier in sections for text in earlier.cautions]
        section.cautions = [text for text in section.cautions if text not in said]
        sections.append(section)
    return sections
