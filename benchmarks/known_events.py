"""Declared steps, planted in real tables by thinning: ``python -m benchmarks.known_events FOLDER``.

The folder has a CSV file a table. Each table of single years keeps its last 40 years before 2020 and its
oldest 50 years of age. Dates, ages and ramps are drawn at random, and a placebo has no effect.
"""

import argparse
import warnings
import zlib
from pathlib import Path

import joblib
import numpy as np
import pandas as pd

import apcreg
from benchmarks._real import table_of, thinned
from benchmarks._tables import print_table

RATIOS = {"planted": 0.8, "placebo": 1.0}
RAMPS = (0, 8)
YEARS, AGES, AGES_OF_A_STEP = 40, 50, 20


def trial(path, design, ramp, run):
    rng = np.random.default_rng([zlib.crc32(f"{path.stem}{design}".encode()), ramp, run])
    frame = pd.read_csv(path).query("period < 2020")
    frame = frame.query(f"period > period.max() - {YEARS} and age > age.max() - {AGES}")
    start = int(rng.integers(frame["period"].min() + 8, frame["period"].max() - 8))
    edges = np.unique(frame["age"])
    low = int(rng.choice(edges[edges <= edges.max() - AGES_OF_A_STEP]))
    ages = (low, low + AGES_OF_A_STEP) if run % 2 else None
    share = np.clip((frame["period"] - start + 1) / max(ramp, 1), 0, 1)
    if ages:
        share *= frame["age"].between(*ages, inclusive="left")
    whole = frame["events"].round()
    frame = frame.assign(events=thinned(whole, RATIOS[design] ** share, rng))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", apcreg.FitWarning)
        fit = apcreg.TrendModel(table_of(frame)).fit(
            known=apcreg.Step(start, ages=ages, ramp=ramp, name="it")
        )
    row = fit.changes.query("name == 'it'").iloc[0]
    return {
        "design": design,
        "ramp": ramp,
        "kind": "mortality" if path.stem.startswith("mort") else "cancer",
        "ratio": row["ratio_ci_lower"] <= RATIOS[design] <= row["ratio_ci_upper"],
        "averted": row["excess_ci_lower"] <= frame["events"].sum() - whole.sum() <= row["excess_ci_upper"],
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--runs", type=int, default=4, help="for each table, design and ramp")
    parser.add_argument("--first-run", type=int, default=0, help="other runs draw other dates")
    parser.add_argument("--jobs", type=int, default=1)
    options = parser.parse_args()
    paths = [path for path in sorted(options.folder.glob("*.csv")) if "age" in pd.read_csv(path, nrows=0)]
    paths = [path for path in paths if pd.read_csv(path)["period"].nunique() >= 25]
    runs = range(options.first_run, options.first_run + options.runs)
    tasks = [
        (path, design, ramp, run) for path in paths for design in RATIOS for ramp in RAMPS for run in runs
    ]
    results = pd.DataFrame(joblib.Parallel(options.jobs)(joblib.delayed(trial)(*task) for task in tasks))

    def row(label, own):
        planted, placebo = (own[own["design"] == design] for design in RATIOS)
        shares = [planted["ratio"].mean(), planted["averted"].mean(), 1 - placebo["ratio"].mean()]
        return [label, len(planted), *(f"{share:.1%}" for share in shares)]

    rows = [row(f"{kind}, ramp {ramp}", own) for (kind, ramp), own in results.groupby(["kind", "ramp"])]
    header = ["Tables", "Fits of each", "Ratio covered", "Events averted covered", "Placebos significant"]
    print_table(f"Declared steps in {len(paths)} tables", header, [*rows, row("all", results)])


if __name__ == "__main__":
    main()
