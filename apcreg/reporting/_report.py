"""A whole analysis of a table or of records, as one HTML page."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from apcreg._errors import DataError, check_flag
from apcreg._files import written_whole
from apcreg.lexis._table import LexisTable
from apcreg.models.trend._known import check_known
from apcreg.records._records import Records
from apcreg.reporting._page import render
from apcreg.reporting._study import Choices, Study
from apcreg.reporting._tables import check_choices, opening_code, table_heading, table_sections
from apcreg.reporting.patients._sections import patient_heading, patient_sections
from apcreg.reporting.patients._study import PatientStudy


class Reading(NamedTuple):
    """How the data were read: the code, its warnings, and the words that say whose rows were taken."""

    code: Sequence[str]
    warnings: Sequence[str] = ()
    chosen: Sequence[str] = ()


def report(
    table: LexisTable | Records,
    path: str | os.PathLike[str] = "report.html",
    *,
    title: str | None = None,
    standard: str | pd.Series = "world",
    until: float | None = None,
    exposure: Any = None,
    reference: Any = None,
    known: Any = (),
    pandemic: bool = True,
    counts: str | None = None,
    areas: Any = None,
    by: str | Sequence[str] | None = None,
    per: float | None = None,
    n_jobs: int | None = None,
) -> Path:
    """Analyse a table or records and write the findings as one HTML page, for a reader who does not program.

    The page opens with at most five findings and one chart. A table gets its trend, changes and forecast,
    and an overview if it has many strata. Records get survival by years of diagnosis, net if they have a
    background. The page loads nothing from the network. It holds the methods, the code that reproduces it,
    and every table as a download, with all counts of a table but no single record.

    Parameters
    ----------
    table : LexisTable or Records
    path : str or Path
        The file to write, which ends in ``.html``.
    title : str, optional
        The default is made from the data.
    standard : str or Series
        As in :func:`standardize`. With ``"world"``, births get their total fertility. For records it is as
        in :meth:`Records.survival`, and the default stands for ``"icss1"``.
    until, exposure : optional
        The end of the forecast and future person-years, as in :func:`forecast`.
    reference : key, optional
        The stratum that the others are set against, each within its own site or cause. Without it, men are
        set against women.
    known, pandemic : optional
        Known events, as in :meth:`TrendModel.fit`.
    counts : {"deaths", "all-deaths", "cause-deaths", "cases", "births", "events"}, optional
        What the events are. By default the names of the column and the file tell, and the level of the
        rates tells whether deaths are from all causes. Only those get a life expectancy.
    areas : str or False, optional
        The column of ``by`` whose groups are separate populations, to be set against their sum; False for
        none. By default the column's name and its populations tell.
    by : str or list of str, optional
        For records: columns whose groups each get their survival.
    per : float, optional
        The person-years that rates are shown per.
    n_jobs : int, optional
        Workers for the strata and the back-test, through joblib.

    Returns
    -------
    Path
        The file that was written.
    """
    known, pandemic = check_known(known), check_flag("pandemic", pandemic)
    choices = Choices(standard, until, exposure, reference, per, n_jobs, known, pandemic, counts, areas, by)
    if isinstance(table, Records):
        code = "# `records` are the Records that were reported on."
    else:
        code = "# `table` is the LexisTable that was reported on. Its cells are in table.csv."
    return write_report(table, path, title, choices, Reading([code]))


def write_report(
    source: LexisTable | Records,
    path: str | os.PathLike[str],
    title: str | None,
    choices: Choices,
    reading: Reading,
) -> Path:
    target = Path(path).expanduser()
    if target.suffix.lower() not in (".html", ".htm"):
        raise DataError(f"The report is a web page, so its name must end in .html; got {str(target)!r}.")
    if not isinstance(source, LexisTable | Records):
        raise DataError(
            f"report() takes a LexisTable or Records; got a {type(source).__name__}. Make one with "
            "read_table(), LexisTable.from_frame() or Records()."
        )
    # Entered first, so that a path that cannot be written is refused before the fits.
    with written_whole(target) as scratch:
        if isinstance(source, Records):
            patients = PatientStudy(source, choices)
            sections, code = patient_sections(patients), []
            heading = patient_heading(patients, reading.chosen)
        else:
            study = Study(source, choices, reading.chosen)
            check_choices(study)
            sections, code = table_sections(study), opening_code(study)
            heading = table_heading(study, reading.chosen)
        sections[-1].doubts[:0] = reading.warnings
        page = render(
            heading._replace(title=str(title)) if title else heading, sections, [*reading.code, *code]
        )
        scratch.write_bytes(page.encode("utf-8", "backslashreplace"))
    return target
