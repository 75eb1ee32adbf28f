"""Mortality over decades, and births over ten years: ``python -m benchmarks.long_forecasts FOLDER``.

The folder holds ``tables/mort_*.csv``, ``panels/mort_europe_m.csv``, and in ``files/hfd`` Hungary's births
and exposures from the Human Fertility Database.
"""

import argparse
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
from scipy.stats import gmean

import apcreg
from benchmarks._real import deviance, forecast, with_warning
from benchmarks._tables import print_table

COUNTRIES = ("gbr", "swe", "hun", "jpn", "aus")
OTHER_TABLES = ("prt_m", "isl_m", "lux_f", "dnk_f")
LEE_CARTER = {"method": "lee-carter", "base_years": 20}
BIRTH_ORIGINS = range(1971, 2012, 5)


def score(label, frame, origin, years, rival):
    frame = frame.sort_values(["age", "period"])
    past, later = frame.query("period < @origin"), frame.query("@origin <= period < @origin + @years")
    cells = forecast(past, later)[0].to_frame()
    alone = forecast(past, later, blend=False)[0].to_frame()
    of_rival = deviance(later["events"], forecast(past, later, **rival)[0].to_frame()["events"])
    events = later["events"].to_numpy()
    return {
        "label": label,
        "ratio": deviance(events, cells["events"]) / of_rival,
        "alone": deviance(events, alone["events"]) / of_rival,
        "covered": np.mean((cells["events_lower"] <= events) & (events <= cells["events_upper"])),
    }


def print_scores(title, groups):
    rows = [
        [
            label,
            len(own),
            *(f"{gmean(own[name]):.3f}, {own[name].max():.1f}" for name in ("ratio", "alone")),
            f"{own['covered'].mean():.1%}",
        ]
        for label, own in groups
    ]
    print_table(title, ["Origin", "Forecasts", "Default: mean, worst", "blend=False", "Cells covered"], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--jobs", type=int, default=1)
    options = parser.parse_args()

    def run(tasks):
        return pd.DataFrame(joblib.Parallel(options.jobs)(joblib.delayed(score)(*task) for task in tasks))

    def read(name):
        return pd.read_csv(options.folder / f"tables/mort_{name}.csv").query("age >= 50")

    tables = [read(f"{country}_{sex}") for country in COUNTRIES for sex in "mf"]
    spans = [(1980, 30), (1990, 30), (2000, 20)]
    main = run([(f"{span[0]}, {span[1]} years", own, *span, LEE_CARTER) for span in spans for own in tables])
    europe = pd.read_csv(options.folder / "panels/mort_europe_m.csv").query("age >= 50").groupby("population")
    tasks = [
        ("1985 and 1995, 25 years", own, year, 25, LEE_CARTER) for year in (1985, 1995) for own in tables
    ]
    tasks += [
        ("Four other tables, 1995, 20 years", read(name), 1995, 20, LEE_CARTER) for name in OTHER_TABLES
    ]
    tasks += [("European men, 1994, 25 years", own, 1994, 25, LEE_CARTER) for _, own in europe]
    groups = [*main.groupby("label"), ("Those three", main), *run(tasks).groupby("label", sort=False)]
    print_scores("Ages 50 and over: deviance over that of Lee-Carter on the last 20 years", groups)

    files = options.folder / "files/hfd"
    births = apcreg.read_table(files / "HUNbirthsRR.txt", exposure=files / "HUNexposRR.txt")
    scores = run([(year, births.to_frame(), year, 10, {"method": "constant"}) for year in BIRTH_ORIGINS])
    groups = [(f"The latest, {BIRTH_ORIGINS[-1]}", scores.tail(1)), ("Every fifth year from 1971", scores)]
    print_scores("Births in Hungary, ten years ahead: deviance over that of constant rates", groups)
    totals = with_warning(apcreg.forecast, births, until=2041)[0].cumulative_rate(period=2040)
    print(f"\nTotal fertility in 2040:\n{totals}")


if __name__ == "__main__":
    main()
