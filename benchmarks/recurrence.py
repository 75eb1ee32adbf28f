"""Whether changes survive another first year and fewer ages: ``python -m benchmarks.recurrence FOLDER``.

The folder has a CSV file a table, of which those that start with ``mort`` are fitted. A row recurs if the
smaller table has one of the same kind and direction that shares an age and a year with it. A step may move by
a year.
"""

import argparse
from pathlib import Path

import joblib
import pandas as pd

import apcreg
from benchmarks._real import table_of
from benchmarks._tables import print_table

CUTS = {
    "Without the first five years": "period >= period.min() + 5",
    "Without the ten oldest ages": "age <= age.max() - 10",
}


def recurs(row, changes):
    axis = "cohort" if row["kind"] == "cohort" else "period"
    is_alike = (changes["kind"] == row["kind"]) & ((changes["ratio"] > 1) == (row["ratio"] > 1))
    for own in ("age", axis):
        is_alike &= (changes[f"{own}_start"] < row[f"{own}_end"]) & (
            changes[f"{own}_end"] > row[f"{own}_start"]
        )
    if row["kind"] == "step":
        is_alike &= (changes["period_start"] - row["period_start"]).abs() <= 1
    return is_alike.any()


def changes_of(frame):
    return apcreg.TrendModel(table_of(frame)).fit().changes


def rows_of(path):
    frame = pd.read_csv(path)
    changes = changes_of(frame)
    for name, cut in CUTS.items():
        smaller = changes_of(frame.query(cut)) if len(changes) else changes
        changes[name] = [recurs(row, smaller) for _, row in changes.iterrows()]
    return changes


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--tables", default="mort_*", help="a pattern of names")
    parser.add_argument("--jobs", type=int, default=1)
    options = parser.parse_args()
    paths = sorted(options.folder.glob(f"{options.tables}.csv"))
    lists = joblib.Parallel(options.jobs)(joblib.delayed(rows_of)(path) for path in paths)
    changes = pd.concat([own for own in lists if len(own)])
    rows = [
        [evidence, len(own), *(f"{own[name].mean():.0%}" for name in CUTS)]
        for evidence, own in changes.groupby("evidence")
    ]
    print_table(f"Rows that recur, in {len(paths)} tables", ["Evidence", "Rows", *CUTS], rows)


if __name__ == "__main__":
    main()
