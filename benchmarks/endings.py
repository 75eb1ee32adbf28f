"""Tables that end in the pandemic, in a short count or in a step: ``python -m benchmarks.endings FOLDER``.

The folder holds ``tables/mort_{gbr,swe,hun}_{m,f}.csv``, ``panels/sites_scotland.csv.gz`` and ``backtest``,
as for ``benchmarks.forecasts``.
"""

import argparse
import zlib
from pathlib import Path

import joblib
import numpy as np
import pandas as pd

import apcreg
from benchmarks._real import forecast, table_of, thinned, with_warning
from benchmarks._tables import print_table
from benchmarks.forecasts import split
from benchmarks.trend import AGE, FIRST_AGE, FIRST_YEAR, SIZE, SURFACES, YEAR

FIRST_YEARS = (1950, 1961, 1973, 1985)
UK_EXCESS = {"m": 89_000, "f": 68_000}
CUTS = (0.1, 0.2, 0.3, 0.4)
MARGIN, MARGIN_IN_YEARS = 0.1, 0.5


def cohort_life_expectancy(future):
    """At 65 in 2025. The hazard of age 99 goes on."""
    cells = future.to_frame()
    hazard = cells.loc[(cells["period"] - cells["age"] == 1960) & (cells["age"] >= 65), "hazard"].to_numpy()
    alive = np.exp(-np.append(0, np.cumsum(hazard)))
    return -np.diff(alive) @ (1 / hazard) + alive[-1] / hazard[-1]


def national(folder, country, sex, first):
    table = table_of(pd.read_csv(folder / f"tables/mort_{country}_{sex}.csv"))
    table = table.restrict(age=(50, 100), period=(first, None))
    before, _ = with_warning(apcreg.forecast, table.restrict(period=(None, 2020)), until=2060)
    fit = apcreg.TrendModel(table).fit()
    row = {"table": f"{country} {sex}", "before": cohort_life_expectancy(before)}
    row["move"] = cohort_life_expectancy(with_warning(fit.forecast, 2060)[0]) - row["before"]
    if country != "gbr":
        return row
    rows = fit.changes.query("kind != 'cohort' and period_end > 2020")
    undeclared, row["warned"] = with_warning(apcreg.forecast, table, until=2060, pandemic=False)
    return row | {
        "undeclared": cohort_life_expectancy(undeclared) - row["before"],
        "rows": len(rows),
        "listed": rows["excess_events"].sum() / UK_EXCESS[sex],
        "excess": fit.excess((2020, 2023))["excess"].item() / UK_EXCESS[sex],
    }


def print_national(folder, run):
    tasks = [(folder, c, sex, first) for c in ("gbr", "swe", "hun") for sex in "mf" for first in FIRST_YEARS]
    results = run(national, tasks)
    rows = [
        [name, f"{own['before'].min():.1f} to {own['before'].max():.1f}", f"{own['move'].abs().max():.2f}"]
        for name, own in results.groupby("table")
    ]
    header = ["Table", "From data to 2019", "Largest move from the later years"]
    print_table("Cohort life expectancy at 65 in 2025, four first years", header, rows)
    rows = [
        [
            name,
            f"{own['rows'].min():.0f} to {own['rows'].max():.0f}",
            *(f"{own[column].min():.2f} to {own[column].max():.2f}" for column in ("listed", "excess")),
            f"{own['undeclared'].abs().max():.2f}",
            f"{((own['undeclared'].abs() < MARGIN_IN_YEARS) | own['warned']).sum()} of {len(own)}",
        ]
        for name, own in results.dropna().groupby("table")
    ]
    header = ["Table", "Rows", "Listed over 89,000 or 68,000", "excess() over those"]
    header += ["pandemic=False: largest move", "Within 0.5 years, or warns"]
    print_table("The UK in 2020-22", header, rows)


def last_rate(future, like):
    """Of the last period, in the population of another forecast."""
    cells = future.to_frame()
    weights = like.to_frame().query("period == period.max()")["exposure"].to_numpy()
    return cells.query("period == period.max()")["hazard"].to_numpy() @ weights


def scottish(frame):
    people = frame.query("period == 2020")[["age", "exposure"]]
    later = pd.concat([people.assign(period=year) for year in range(2020, 2036)])
    before, _ = forecast(frame.query("period < 2020"), later)
    row = {}
    for name, pandemic in (("default", True), ("undeclared", False)):
        future, row[f"{name} warned"] = forecast(frame, later.query("period > 2020"), pandemic=pandemic)
        row[name] = last_rate(future, before) / last_rate(before, before) - 1
    return row


def print_scottish(folder, run):
    sites = pd.read_csv(folder / "panels/sites_scotland.csv.gz")
    groups = [own for _, own in sites.groupby(["site", "sex"]) if own["events"].sum() > 9000]
    results = run(scottish, [(own.query("30 <= age < 90 and period <= 2020"),) for own in groups])
    rows = []
    for name, label in (("default", "Default"), ("undeclared", "pandemic=False")):
        is_near = results[name].abs() < MARGIN
        is_safe = is_near | results[f"{name} warned"]
        rows.append([label, f"{results[name].mean():+.1%}", is_near.sum(), is_safe.sum()])
    header = ["Arguments", "Mean move", "Within 10%", "Within 10%, or warns"]
    print_table(f"{len(results)} Scottish groups: the forecast for 2035 when 2020 is added", header, rows)


def cut_short(path):
    past, later = split(pd.read_csv(path), 0)
    intact, warned = forecast(past, later)
    row = {"intact warned": warned}
    rng = np.random.default_rng(zlib.crc32(path.stem.encode()))
    is_last = past["period"] == past["period"].max()
    for cut in CUTS:
        short = past.assign(events=past["events"].mask(is_last, thinned(past["events"], 1 - cut, rng)))
        future, warned = forecast(short, later)
        row[cut] = warned or abs(last_rate(future, intact) / last_rate(intact, intact) - 1) < MARGIN
    return row


def print_cuts(folder, run):
    results = run(cut_short, [(path,) for path in sorted(folder.glob("backtest/*.csv"))])
    shares = [
        results["intact warned"].mean(),
        *results[list(CUTS)].mean(),
        results[list(CUTS)].mean(axis=None),
    ]
    header = ["Intact: warns", *(f"Cut by {cut:.0%}" for cut in CUTS), "All cuts"]
    title = f"{len(results)} tables with the last period cut: within 10% of the intact forecast, or warns"
    print_table(title, header, [[f"{share:.0%}" for share in shares]])


def late_step(ratio, years, events_a_cell, run):
    """Thirty years are fitted, of which the last few have the step, and ten are forecast."""
    rng = np.random.default_rng([round(100 * ratio), years, events_a_cell, run])
    origin = FIRST_YEAR + SIZE - 10
    smooth = SURFACES["reported"][run % len(SURFACES["reported"])]
    hazard = 1e-3 * np.exp(smooth + rng.normal(0, 0.01, SIZE)) * ratio ** (origin - years <= YEAR)
    exposure = events_a_cell / hazard.mean()
    cells = {"age": AGE, "period": YEAR, "events": rng.poisson(hazard * exposure)}
    frame = pd.DataFrame({name: values.ravel() for name, values in cells.items()}).assign(exposure=exposure)
    frame = frame.query(f"age >= {FIRST_AGE + SIZE // 2}")
    later = frame.query("period >= @origin")
    future, warned = forecast(frame.query("period < @origin"), later)
    totals = future.totals().set_index("period")
    is_covered = (
        later.groupby("period")["events"].sum().between(totals["events_lower"], totals["events_upper"])
    )
    return {"ratio": ratio, "years": years, "covered": is_covered.mean(), "warned": warned}


def print_late_steps(run, runs):
    settings = [(1.0, 0), *((ratio, years) for ratio in (0.8, 1.1, 1.4) for years in (1, 2, 3))]
    results = run(late_step, [(*own, (35, 500)[k % 2], k) for own in settings for k in range(runs)])
    means = results.groupby(["ratio", "years"], sort=False).mean().reset_index()
    rows = [[own.ratio, own.years, f"{own.covered:.0%}", f"{own.warned:.0%}"] for own in means.itertuples()]
    steps = results.query("ratio != 1")
    rows.append(["all steps", "", f"{steps['covered'].mean():.0%}", f"{steps['warned'].mean():.0%}"])
    print_table(
        f"A lasting step at the end, {runs} runs each", ["Ratio", "Years", "Totals covered", "Warns"], rows
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--runs", type=int, default=30, help="of each simulated step")
    parser.add_argument("--jobs", type=int, default=1)
    options = parser.parse_args()

    def run(task, arguments):
        return pd.DataFrame(joblib.Parallel(options.jobs)(joblib.delayed(task)(*own) for own in arguments))

    print_national(options.folder, run)
    print_scottish(options.folder, run)
    print_cuts(options.folder, run)
    print_late_steps(run, options.runs)


if __name__ == "__main__":
    main()
