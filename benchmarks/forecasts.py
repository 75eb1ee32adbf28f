"""Forecasts of real tables against other programs': ``python -m benchmarks.forecasts FOLDER``.

The folder has a CSV file a table, with the columns ``age``, ``period``, ``events``, ``exposure`` and
``held_out``, and other programs' forecasts of the held-out events: ``nordpred`` and ``bamp`` (with
``bamp_lo`` and ``bamp_hi``) for cancer, ``lc_20y`` for mortality. At the earlier origins the rival is our own
Nordpred or Lee-Carter, whose agreement with the programs is shown last.
"""

import argparse
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
from scipy.stats import gmean

from benchmarks._real import LEAST_FORECAST, deviance, forecast
from benchmarks._tables import print_table

# For each kind of table: the rival's name, its column, and our own version of it.
RIVALS = {
    "cancer": ("Nordpred", "nordpred", {"method": "nordpred"}),
    "mortality": ("Lee-Carter, 20 years", "lc_20y", {"method": "lee-carter", "base_years": 20}),
}
YEARS_EARLIER = (0, 5, 10)
LEAST_PERIODS = 3


def split(frame, years_earlier):
    """The past and the held-out rows, sorted as a forecast is, with the origin moved back."""
    held_out = frame.loc[frame["held_out"] == 1, "period"] - years_earlier
    frame = frame.sort_values(["age", "period"], ignore_index=True)
    return frame[frame["period"] < held_out.min()], frame[frame["period"].isin(held_out)]


def is_covered(frame, events):
    return (frame["events_lower"] <= np.asarray(events)) & (np.asarray(events) <= frame["events_upper"])


def score(path, years_earlier, method):
    frame = pd.read_csv(path)
    kind = "cancer" if "nordpred" in frame else "mortality"
    past, later = split(frame, years_earlier)
    if past["period"].nunique() < LEAST_PERIODS:
        return None
    _, column, arguments = RIVALS[kind]
    own_rival = forecast(past, later, **arguments)[0].to_frame()["events"].to_numpy()
    rival = own_rival if years_earlier else later[column].to_numpy()
    future, has_warned = forecast(past, later, method=method)
    cells = future.to_frame()
    totals_covered = is_covered(future.totals(), later.groupby("period")["events"].sum())
    row = {
        "table": path.stem,
        "kind": kind,
        "years_earlier": years_earlier,
        "ratio": deviance(later["events"], cells["events"]) / deviance(later["events"], rival),
        "cells": len(cells),
        "cells_covered": is_covered(cells, later["events"]).sum(),
        "totals": len(totals_covered),
        "totals_covered": totals_covered.sum(),
        "warned": has_warned,
        "disagreement": np.max(np.abs(own_rival - rival) / np.maximum(rival, LEAST_FORECAST)),
        "width": np.nan,
    }
    if "bamp_lo" in frame and not years_earlier:
        # Limits of 0 to 0 hold one count, so a width is upper - lower + 1.
        ours = (cells["events_upper"] - cells["events_lower"] + 1).to_numpy()
        row["width"] = gmean(ours / (later["bamp_hi"] - later["bamp_lo"] + 1).to_numpy())
    return row


def print_scores(scores):
    rows = []
    for (kind, years_earlier), group in scores.groupby(["kind", "years_earlier"]):
        widths = group["width"].dropna()
        rows.append(
            [
                f"{len(group)} {kind}",
                f"{years_earlier} years earlier" if years_earlier else "latest",
                RIVALS[kind][0],
                f"{gmean(group['ratio']):.3f}",
                (group["ratio"] > 1).sum(),
                f"{group['cells_covered'].sum() / group['cells'].sum():.1%}",
                f"{group['totals_covered'].sum() / group['totals'].sum():.1%}",
                f"{gmean(widths):.2f}" if len(widths) else "",
                group["warned"].sum(),
            ]
        )
    header = ["Tables", "Origin", "Rival", "Deviance over the rival's", "Losses"]
    header += ["Cells covered", "Totals covered", "Width over bamp's", "Warned"]
    latest = scores[scores["years_earlier"] == 0]
    shares = [latest[f"{name}_covered"].sum() / latest[name].sum() for name in ("cells", "totals")]
    rows.append(
        [
            f"all {len(latest)}",
            "latest",
            "",
            "",
            "",
            *(f"{own:.1%}" for own in shares),
            "",
            latest["warned"].sum(),
        ]
    )
    print_table("Geometric means over the tables, and the coverage of 95% limits", header, rows)


def print_losses(scores):
    losses = scores[scores["ratio"] > 1].sort_values("ratio", ascending=False)
    rows = [
        [kind, years_earlier, ", ".join(f"{row.table} {row.ratio:.2f}" for row in group.itertuples())]
        for (kind, years_earlier), group in losses.groupby(["kind", "years_earlier"])
    ]
    print_table("Every loss", ["Tables", "Years earlier", "Deviance over the rival's"], rows)


def print_agreement(scores):
    rows = []
    for kind, group in scores[scores["years_earlier"] == 0].groupby("kind"):
        agrees = group["disagreement"] < 1e-6
        others = ", ".join(group.loc[~agrees, "table"])
        rows.append([RIVALS[kind][0], f"{agrees.sum()} of {len(group)}", others])
    print_table("Our versions of the rivals", ["Method", "Equal to the program's to 1e-6", "Others"], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--method", default="trend", help="the method that is scored")
    parser.add_argument("--earlier", type=int, nargs="+", default=YEARS_EARLIER, help="multiples of 5 years")
    parser.add_argument("--tables", default="*", help="a pattern of names, such as 'mort_*'")
    parser.add_argument("--jobs", type=int, default=1)
    options = parser.parse_args()
    paths = sorted(options.folder.glob(f"{options.tables}.csv"))
    if not paths:
        parser.error(f"{options.folder} has no file {options.tables}.csv")
    tasks = [
        joblib.delayed(score)(path, years, options.method) for years in options.earlier for path in paths
    ]
    scores = pd.DataFrame([row for row in joblib.Parallel(options.jobs)(tasks) if row is not None])
    print_scores(scores)
    print_losses(scores)
    print_agreement(scores)


if __name__ == "__main__":
    main()
