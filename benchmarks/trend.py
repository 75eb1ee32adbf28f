"""The trend model's study: ``python -m benchmarks.trend``, and ``--tables FOLDER`` for real tables.

The folder has a CSV file a table, with the columns ``age``, ``period``, ``events`` and ``exposure``. Names
that start with ``mort`` are mortality, and the others cancer.
"""

import argparse
import warnings
import zlib
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
from scipy import special, stats

import apcreg
from benchmarks._tables import print_table

SIZE = 40
FIRST_AGE, FIRST_YEAR = 40, 1980
AGE, YEAR = np.mgrid[FIRST_AGE : FIRST_AGE + SIZE, FIRST_YEAR : FIRST_YEAR + SIZE]
_a, _t, _c = (AGE - 60) / 20, (YEAR - 2000) / 20, (YEAR - AGE - 1940) / 40
EVENTS_A_CELL = (2, 35, 200, 2000)
EVENTS_WITH_A_CHANGE = 35
# The standard deviations of a year's wobble and of a cell's.
NOISE = {"Poisson": (0.0, 0.0), "noisy": (0.02, 0.02)}

# The costs of a change were settled on the tuning surface.
SURFACES = {
    "tuning": [0.9 * _a - 0.15 * _a**2 - 0.2 * _t + 0.1 * _a * _t + 0.1 * np.sin(3 * _c)],
    "reported": [
        1.1 * _a - 0.25 * _t - 0.08 * _t**2 + 0.06 * _a * _t,
        0.7 * _a - 0.3 * _a**2 + 0.15 * _t + 0.3 * np.exp(-((_c + 0.15) ** 2) / 0.15),
        0.5 * np.tanh(2 * _a) + 0.12 * np.sin(2.5 * _t) - 0.1 * _a * _t**2 + 0.15 * _c,
    ],
}


def planted(name, year):
    """The kind of a change, the year that names it, and its log ratio in each cell."""
    if name == "cohort":
        return "cohort", year - 60, np.log(1.5) * (year - 60 == YEAR - AGE)
    kind, cells = {
        "step at some ages": ("step", np.log(1.3) * (year <= YEAR) * (AGE >= 50) * (AGE < 70)),
        "step at all ages": ("step", np.log(0.82) * (year <= YEAR)),
        "shock": ("shock", np.log(1.6) * (year == YEAR) * (AGE >= 55)),
        "shock with a profile": ("shock", np.log(2.0) * (year == YEAR) * np.exp(-(((AGE - 62) / 10) ** 2))),
    }[name]
    return kind, year, cells


CHANGES = ("step at some ages", "step at all ages", "shock", "shock with a profile", "cohort")


def error(exposure, hazard, truth):
    return 4 * exposure @ (np.sqrt(hazard) - np.sqrt(truth)) ** 2


def one_run(design, change, events_a_cell, noise, run):
    rng = np.random.default_rng([zlib.crc32(f"{design}{change}{noise}".encode()), events_a_cell, run])
    smooth = SURFACES[design][run % len(SURFACES[design])]
    of_year, of_cell = NOISE[noise]
    background = 1e-3 * np.exp(smooth + rng.normal(0, of_year, SIZE) + rng.normal(0, of_cell, AGE.shape))
    exposure = np.full(AGE.shape, events_a_cell / background.mean())
    kind, year, log_ratio = planted(change, rng.integers(1992, 2010)) if change else ("", 0, 0 * AGE)
    truth = (background * np.exp(log_ratio)).ravel()
    events = rng.poisson(truth * exposure.ravel()).reshape(AGE.shape)
    breaks = np.arange(SIZE + 1)
    table = apcreg.LexisTable.from_arrays(
        events, exposure, age=FIRST_AGE + breaks, period=FIRST_YEAR + breaks
    )
    trend = apcreg.TrendModel(table).fit()
    ridge = apcreg.LexisModel(table).fit("l2", order=2)
    cells, found = trend.to_frame(), trend.changes
    row = {
        "change": change,
        "events": events_a_cell,
        "noise": noise,
        "any": len(found) > 0,
        "error": error(table.exposure, cells["hazard"], truth),
        "ridge_error": error(table.exposure, ridge.predict(), truth),
        "covered": np.mean((cells["hazard_ci_lower"] <= truth) & (truth <= cells["hazard_ci_upper"])),
    }
    if not change:
        return row
    axis = "cohort" if kind == "cohort" else "period"
    matches = found[(found["kind"] == kind) & (found[f"{axis}_start"] == year)]
    row["right"] = len(found) == 1 and len(matches) == 1
    if len(matches):
        first = matches.iloc[0]
        inside = np.ones(AGE.shape, dtype=bool)
        for name, values in (("age", AGE), ("period", YEAR), ("cohort", YEAR - AGE)):
            inside &= (first[f"{name}_start"] <= values) & (values < first[f"{name}_end"])
        ratio = truth[inside.ravel()].sum() / background[inside].sum()
        row["ratio_covered"] = first["ratio_ci_lower"] <= ratio <= first["ratio_ci_upper"]
    return row


def simulate(design, runs, jobs):
    settings = [("", events, noise) for noise in NOISE for events in EVENTS_A_CELL]
    settings += [(change, EVENTS_WITH_A_CHANGE, "Poisson") for change in CHANGES]
    tasks = [joblib.delayed(one_run)(design, *setting, run) for setting in settings for run in range(runs)]
    results = pd.DataFrame(joblib.Parallel(jobs)(tasks)).astype({"right": float, "ratio_covered": float})
    means = results.groupby(["change", "noise", "events"], sort=False).mean().reset_index()
    means["relative"] = means["error"] / means["ridge_error"]
    rows = [
        [row.noise, f"{row.events:,}", f"{row.any:.1%}", f"{row.relative:.2f}", f"{row.covered:.1%}"]
        for row in means[means["change"] == ""].itertuples()
    ]
    header = ["Counts", "Events a cell", "Any change", "Error over the ridge's", "Cells covered"]
    print_table(f"Smooth truths, {runs} runs each", header, rows)
    rows = [
        [
            row.change,
            f"{row.right:.0%}",
            f"{row.relative:.2f}",
            f"{row.covered:.1%}",
            f"{row.ratio_covered:.0%}",
        ]
        for row in means[means["change"] != ""].itertuples()
    ]
    with_change = results[results["change"] != ""]
    total = with_change[["right", "error", "ridge_error", "covered", "ratio_covered"]].mean()
    relative = total["error"] / total["ridge_error"]
    rows.append(
        [
            "all",
            f"{total['right']:.0%}",
            f"{relative:.2f}",
            f"{total['covered']:.1%}",
            f"{total['ratio_covered']:.0%}",
        ]
    )
    header = [
        "Planted",
        "One row, right kind and year",
        "Error over the ridge's",
        "Cells covered",
        "Ratio covered",
    ]
    print_table(f"One change, {runs} runs each", header, rows)


def held_out(path):
    """Each event falls in one half or the other, and each half has half the exposure."""
    frame = pd.read_csv(path)
    events = frame["events"].round().astype(int)
    first = np.random.default_rng(0).binomial(events, 0.5)
    half = frame.assign(events=first, exposure=frame["exposure"] / 2)
    model = {"data": half, "exposure": "exposure", "age": "age", "period": "period"}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", apcreg.DataWarning)
        trend = apcreg.TrendModel.from_formula("events ~ 1", **model).fit()
        ridge = apcreg.LexisModel.from_formula("events ~ 1", **model).fit("l2", order=2)
    ours, theirs = (special.kl_div(events - first, fit.fittedvalues).sum() for fit in (trend, ridge))
    return {
        "table": path.stem,
        "kind": "mortality" if path.stem.startswith("mort") else "cancer",
        "ratio": ours / theirs,
    }


def score_tables(folder, jobs):
    paths = [path for path in sorted(folder.glob("*.csv")) if "events" in pd.read_csv(path, nrows=0)]
    paths = [path for path in paths if "age" in pd.read_csv(path, nrows=0)]
    scores = pd.DataFrame(joblib.Parallel(jobs)(joblib.delayed(held_out)(path) for path in paths))
    rows = []
    for kind, group in scores.groupby("kind"):
        worst = group.loc[group["ratio"].idxmax()]
        rows.append(
            [
                f"{len(group)} {kind}",
                f"{stats.gmean(group['ratio']):.3f}",
                f"{worst['ratio']:.3f}, {worst['table']}",
            ]
        )
    print_table("Held-out deviance over the order 2 ridge's", ["Tables", "Geometric mean", "Worst"], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--runs", type=int, default=150, help="runs a setting")
    parser.add_argument(
        "--tuning", action="store_true", help="use the surface on which the costs were settled"
    )
    parser.add_argument("--tables", type=Path, help="score real tables instead")
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    if options.tables:
        score_tables(options.tables, options.jobs)
    else:
        simulate("tuning" if options.tuning else "reported", options.runs, options.jobs)


if __name__ == "__main__":
    main()
