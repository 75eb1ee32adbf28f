"""The life tables of ``apcreg forecast``."""

import argparse
import textwrap
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from apcreg._errors import DataError
from apcreg.cli._messages import naming, note_in_shell_terms
from apcreg.cli._options import given, number_list
from apcreg.cli._output import check_outputs
from apcreg.forecasting.results._forecast import Forecast
from apcreg.lexis._grid import whole_if_possible
from apcreg.measures._lifetime import CLOSURES

_CHOICES = ("life_period", "life_cohort", "life_start", "life_end", "life_ages", "closure")
_FLAGS = {name: f"--life-{name}" for name in ("period", "cohort", "start", "end", "ages")}


def add_life_table_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("life tables").add_argument
    add("--life-table", metavar="PATH", help="also write life tables to this CSV file")
    add("--life-period", metavar="YEARS", type=number_list, help="of these years (default: all future ones)")
    add(
        "--life-cohort", metavar="YEARS", type=number_list, help="of these cohorts instead, such as 1960,1970"
    )
    add("--life-start", metavar="AGE", type=float, help="from this age (default: the first)")
    add("--life-end", metavar="AGE", type=float, help="only up to this age")
    add("--life-ages", choices=("single", "abridged"), help="their rows (default: the table's age groups)")
    add("--closure", choices=CLOSURES, help="past the table's ages: the last hazard, or Kannisto's curve")


def life_table_path(options: argparse.Namespace, inputs: Iterable[str], taken: Iterable[Path]) -> Path | None:
    """Checked before the fit. ``taken`` are the command's other outputs."""
    if options.life_table is None:
        for name in given(options, _CHOICES):
            raise DataError(f"--{name.replace('_', '-')} is for life tables. Give --life-table PATH too.")
        return None
    if options.life_period is not None and options.life_cohort is not None:
        raise DataError("Give --life-period or --life-cohort, not both.")
    path = Path(options.life_table).expanduser()
    if any(path.resolve() == other.resolve() for other in taken):
        raise DataError("--life-table names the same file as --plot or --csv. Give each its own.")
    check_outputs({"--life-table": path}, inputs)
    return path


def life_table_frame(future: Forecast, options: argparse.Namespace) -> pd.DataFrame:
    axis = "period" if options.life_cohort is None else "cohort"
    years = options.life_cohort or options.life_period or future.breaks["period"][:-1]
    with naming(**_FLAGS):
        return future.life_table(
            start=options.life_start,
            end=options.life_end,
            ages=options.life_ages,
            **{axis: whole_if_possible(np.array(years))},
            **given(options, ("closure",)),
        )


def life_table_notes(frame: pd.DataFrame, options: argparse.Namespace) -> list[str]:
    notes = [note_in_shell_terms(note, options, **_FLAGS) for note in frame.attrs.get("notes", ())]
    return [textwrap.fill(note, break_on_hyphens=False) for note in notes]
