"""``apcreg survival``: the table of net survival that a registry publishes."""

import argparse
from pathlib import Path

import pandas as pd

import apcreg
from apcreg._errors import DataError
from apcreg._files import written_whole
from apcreg.cli._messages import summary_in_shell_terms
from apcreg.cli._options import given, number_list
from apcreg.cli._output import check_outputs, default_name
from apcreg.cli._patients import add_age_flags, add_background_flags, read_patients
from apcreg.cli._reading import add_record_flags, condition
from apcreg.measures.survival._standards import ICSS, WIDER_GROUPS
from apcreg.output._csv import csv_bytes
from apcreg.output._summary import TextSummary, frame_table
from apcreg.records._registry import ALL_AGES, STANDARDIZED

HELP = "net survival from a file of patients and a life table"
DESCRIPTION = "Write net survival by years of diagnosis and age, standardized, and by period analysis."
EXAMPLES = """\
example, with data that come with the package:
  python -c "import apcreg; apcreg.datasets.load('sire').to_csv('sire.csv', index=False)"
  python -c "import apcreg; apcreg.datasets.load('popmort').to_csv('popmort.csv', index=False)"
  apcreg survival sire.csv --background popmort.csv --event-value 1 --event-value 2

with columns that are not found by themselves:
  apcreg survival cases.csv --background mltper_1x1.txt --origin DOI --exit DLC --birth DOB --event VS
"""


def add_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", metavar="FILE", help="one row a patient: text, a workbook, Stata, SAS or parquet"
    )
    add = add_record_flags(parser, "Columns with usual names are found by themselves.")
    add_age_flags(add)
    add("--where", metavar="COLUMN=VALUE", action="append", type=condition, help="read only these rows")
    add("--decimal", metavar="MARK", help="the decimal mark: . or ,")
    add("--encoding", metavar="NAME", help="the code page of text that is not Unicode")
    add("--sheet", metavar="NAME", help="the worksheet")

    add_background_flags(parser, is_required=True)

    add = parser.add_argument_group("the table").add_argument
    add("--at", metavar="YEARS", type=number_list, default=[1, 3, 5], help="since diagnosis (default: 1,3,5)")
    add("--by", metavar="COLUMN", action="append", help="a table for each group; may be repeated")
    add("--years", metavar="N", type=int, default=5, help="the years of diagnosis in a cohort (default: 5)")
    add(
        "--window",
        metavar="START,END",
        type=number_list,
        help="of the period analysis: 2008,2013 ends in 2012",
    )
    add("--standard", choices=tuple(ICSS), default="icss1", help="default: icss1, which suits most cancers")
    add("--method", choices=("pohar-perme", "ederer2"), default="pohar-perme", help="default: pohar-perme")
    add("--csv", metavar="PATH", help="the whole table (default: FILE's name + _survival.csv, here)")


def run(options: argparse.Namespace) -> None:
    path = Path(options.csv or default_name(options, ".csv")).expanduser()
    check_outputs({"--csv": path}, [options.file, options.background])
    if options.window is not None and len(options.window) != 2:
        raise DataError("--window takes two years, as in 2008,2013.")
    records, found, _ = read_patients(options)
    choices = given(options, ("by", "years", "standard", "method", "window"))
    table = apcreg.survival_table(records, options.at, **choices)
    with written_whole(path) as scratch:
        scratch.write_bytes(csv_bytes(table))
    if found:
        print(found, end="\n\n")
    summaries = records.summary(), _summary(table, options.by or [], options.method)
    shown = [summary_in_shell_terms(summary, options) for summary in summaries]
    print(*shown, f"Wrote {path}.", sep="\n\n", flush=True)


def _summary(table: pd.DataFrame, by: list[str], method: str) -> TextSummary:
    """Without the age groups, and with the times side by side."""
    keys = [*by, "analysis", "years", "ages"]
    rows = table[table["ages"].isin([ALL_AGES, STANDARDIZED])]
    percents = 100 * rows[["survival", "survival_ci_lower", "survival_ci_upper"]]
    texts = ["-" if pd.isna(x[0]) else "{:.1f} ({:.1f}-{:.1f})".format(*x) for x in percents.to_numpy()]
    times = rows["time"].unique()
    shown = pd.DataFrame(rows[keys].iloc[:: len(times)].astype(str))
    for number, time in enumerate(times):
        shown[f"{time:g} year{'' if time == 1 else 's'}"] = texts[number :: len(times)]
    notes = [note for note in table.attrs["notes"] if not note.startswith(("Matched to", "Left out: follow"))]
    # The command has no flag for a standard of one's own.
    notes = [note.replace(WIDER_GROUPS, "Wider --years, or fewer groups, may help.") for note in notes]
    if "-" in texts:
        notes.append("A dash: no one was followed so long, or an age group of the standard has no one left.")
    title = f"Net survival in %, with 95% limits ({method})"
    return TextSummary([frame_table(title, shown, len(keys))], notes)
