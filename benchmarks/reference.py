"""Small populations against a reference: ``python -m benchmarks.reference FOLDER``.

The folder has national tables of mortality, ``mort_*.csv``, with the columns ``age``, ``period``, ``events``
and ``exposure``. A scheme is a share of a nation's people aged 60 to 99. It keeps each of the nation's deaths
with that chance times a ratio, so its true hazard is the observed national rate times the ratio. Its first 15
years are fitted, with and without the national fit as the reference, and the next 10 are forecast.
"""

import argparse
import itertools
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import apcreg
from benchmarks._tables import print_table

NATIONS = ("gbr_m", "gbr_f", "jpn_m", "jpn_f", "aus_m", "hun_f")
# In the design "another nation", the reference of each.
OTHERS = dict(zip(NATIONS, ("aus_m", "aus_f", "gbr_m", "swe_f", "gbr_m", "gbr_f"), strict=True))
AGES = (60, 100)
FIRST_YEAR, YEARS_FITTED, YEARS_AHEAD = 1995, 15, 10
YEARS_OF_REFERENCE = 35
# The log ratio, from the age less 60 and the years since the first.
DESIGNS = {
    "constant": lambda age, years: np.log(0.8) + 0 * age,
    "by age": lambda age, years: np.log(0.55) * (1 - age / 40),
    "by age and year": lambda age, years: (np.log(0.7) - 0.015 * years) * (1 - age / 45),
    "hump and wave": lambda age, years: 0.3 * np.exp(-(((age - 15) / 9) ** 2)) + 0.1 * np.sin(years / 4),
    "another nation": lambda age, years: 0.0 * age,
}
NAMES = {name: name for name in ("events", "exposure", "age", "period")}
END = FIRST_YEAR + YEARS_FITTED


def nation(folder, name):
    frame = pd.read_csv(folder / f"mort_{name}.csv").sort_values(["age", "period"], ignore_index=True)
    is_used = frame["age"].between(*AGES, "left") & frame["period"].between(
        END - YEARS_OF_REFERENCE, END + YEARS_AHEAD, "left"
    )
    return frame[is_used]


def past_table(frame):
    return apcreg.LexisTable.from_frame(frame[frame["period"] < END], **NAMES)


def scheme_of(national, design, deaths, rng):
    frame = national[national["period"] >= FIRST_YEAR]
    ratio = np.exp(DESIGNS[design](frame["age"] - AGES[0], frame["period"] - FIRST_YEAR))
    share = deaths / (frame["events"] * ratio)[frame["period"] < END].sum()
    return frame.assign(
        truth=ratio * frame["events"] / frame["exposure"],
        events=rng.binomial(frame["events"].round().astype(int), share * ratio),
        exposure=share * frame["exposure"],
    )


def scores(estimates, rows):
    """The mean squared error of the log hazard, and the share of the cells that the limits cover."""
    truth = rows["truth"].to_numpy()
    is_covered = (estimates["hazard_ci_lower"] <= truth) & (truth <= estimates["hazard_ci_upper"])
    return np.mean(np.log(estimates["hazard"] / truth) ** 2), is_covered.mean()


def trial(scheme, reference):
    past, later = scheme[scheme["period"] < END], scheme[scheme["period"] >= END]
    found = {}
    for name, given in (("alone", None), ("with", reference)):
        fit = apcreg.TrendModel(past_table(scheme), reference=given).fit()
        found[f"fit {name}"], found[f"fit {name} covers"] = scores(fit.to_frame(), past)
        forecast = fit.forecast(until=END + YEARS_AHEAD).to_frame()
        found[f"forecast {name}"], found[f"forecast {name} covers"] = scores(forecast, later)
    return found


def row(label, trials):
    mean = trials.mean(numeric_only=True)
    cells = [label]
    for part in ("fit", "forecast"):
        cells += [f"{mean[f'{part} alone'] ** 0.5:.3f}", f"{mean[f'{part} with'] ** 0.5:.3f}"]
        cells += [f"{mean[f'{part} with'] / mean[f'{part} alone']:.2f}", f"{mean[f'{part} with covers']:.0%}"]
    return cells


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--deaths", type=float, nargs="+", default=[2000, 200, 20_000])
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--nations", nargs="+", default=NATIONS, choices=NATIONS)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    warnings.simplefilter("ignore", apcreg.FitWarning)
    rng = np.random.default_rng(options.seed)
    needed = {*options.nations, *(OTHERS[name] for name in options.nations)}
    tables = {name: nation(options.folder, name) for name in needed}
    fits = {name: apcreg.TrendModel(past_table(frame)).fit() for name, frame in tables.items()}
    for deaths in options.deaths:
        trials = []
        for design, name, _ in itertools.product(DESIGNS, options.nations, range(options.repeats)):
            reference = fits[OTHERS[name] if design == "another nation" else name]
            trials.append(
                {"design": design, **trial(scheme_of(tables[name], design, deaths, rng), reference)}
            )
        trials = pd.DataFrame(trials)
        rows = [row(design, own) for design, own in trials.groupby("design", sort=False)]
        rows.append(row("all with their own nation", trials[trials["design"] != "another nation"]))
        figures = ["RMSE alone", "with", "squared error, with over alone", "95% limits cover"]
        header = ["Ratio", *(f"{part}: {figure}" for part in ("Fit", "Forecast") for figure in figures)]
        print_table(f"{deaths:,.0f} deaths, {len(trials) // len(DESIGNS)} schemes a design", header, rows)


if __name__ == "__main__":
    main()
