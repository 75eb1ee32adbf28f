"""Life tables, annuities and paths against their targets: ``python -m benchmarks.life_tables [FOLDER]``.

The folder has real tables named ``mort_*.csv``, by single ages and years, with the columns ``age``,
``period``, ``events`` and ``exposure``. Without it the plain calculation is checked on simulated tables.
"""

import argparse
import time
import tracemalloc
import warnings
from pathlib import Path

import joblib
import numpy as np
import pandas as pd

import apcreg
from benchmarks._tables import print_table

AGES = np.arange(60, 100)
FIRST_YEAR, LAST_YEAR, UNTIL = 1980, 2020, 2055
RETIREMENT = 65
INTEREST = 0.03
STEPS_A_YEAR = 365
# For each kind of future: the sd of the level's yearly step, of the slope's, and of a cohort's; and the
# share of a slope that is left after a year.
FUTURES = {
    "A random walk with drift": (0.02, 0.0, 0.0, 0.9),
    "A wandering slope, and cohorts": (0.01, 0.003, 0.01, 0.9),
    "A slope that wanders as in national tables": (0.01, 0.004, 0.01, 0.95),
}
METHODS = {
    "Trend": {},
    "Lee-Carter": {"method": "lee-carter"},
    "Lee-Carter, uncertain drift": {"method": "lee-carter", "uncertain_drift": True},
}


def plain_life(hazards):
    """The life expectancy and the annuity, a day at a time. The last hazard goes on for 200 years."""
    daily = np.repeat(np.append(hazards, np.full(200, hazards[-1])), STEPS_A_YEAR) / STEPS_A_YEAR
    alive = np.append(1.0, np.cumprod(np.exp(-daily)))
    at_birthdays = alive[::STEPS_A_YEAR]
    years = (alive[1:] + alive[:-1]).sum() / 2 / STEPS_A_YEAR
    return years, np.sum(at_birthdays / (1 + INTEREST) ** np.arange(len(at_birthdays)))


def simulated(kind, run, ages=AGES):
    """A table of the past, and the true hazards of all years as a frame of ages by years."""
    rng = np.random.default_rng([list(FUTURES).index(kind), run])
    level_sd, slope_sd, cohort_sd, memory = FUTURES[kind]
    years = np.arange(FIRST_YEAR, UNTIL)
    slope = rng.normal(0, slope_sd / np.sqrt(1 - memory**2))
    slopes = [slope := memory * slope + step for step in rng.normal(0, slope_sd, len(years))]
    level = np.cumsum(rng.normal(-0.018, level_sd, len(years)) + slopes)
    of_cohorts = np.cumsum(rng.normal(0, cohort_sd, len(years) + len(ages)))
    age = ages[:, None]
    log_hazard = -10 + 0.098 * age + (1.3 - 0.02 * (age - 60)) * level
    hazard = np.exp(log_hazard + of_cohorts[years - FIRST_YEAR + ages[-1] - age])
    is_past = years < LAST_YEAR
    exposure = 50_000 * np.exp(-np.cumsum(hazard[:, is_past], axis=0)) + 200
    table = apcreg.LexisTable.from_arrays(
        rng.poisson(exposure * hazard[:, is_past]),
        exposure,
        age=np.append(ages, ages[-1] + 1),
        period=np.arange(FIRST_YEAR, LAST_YEAR + 1),
    )
    return table, pd.DataFrame(hazard, index=ages, columns=years)


def along(hazards, ages, cohort):
    return np.array([hazards.loc[age, cohort + age] for age in ages])


def errors_against_plain(table):
    """For a cohort that lives partly in the fitted years, and for a future period."""
    warnings.simplefilter("ignore", apcreg.FitWarning)
    end, oldest = (int(table.breaks[axis][-1]) for axis in ("period", "age"))
    trend = apcreg.TrendModel(table).fit()
    future = trend.forecast(until=end + oldest - RETIREMENT)
    cells = pd.concat([trend.to_frame(), future.to_frame()])
    hazards = cells.pivot(index="age", columns="period", values="hazard")
    ages = range(RETIREMENT, oldest)
    cohort, period = end - RETIREMENT - 10, end + 10
    errors = []
    for line, rates in (
        ({"cohort": cohort}, along(hazards, ages, cohort)),
        ({"period": period}, hazards.loc[ages, period].to_numpy()),
    ):
        years, value = plain_life(rates)
        ours = future.annuity(RETIREMENT, interest=INTEREST, **line)["value"][0]
        errors.append((future.life_table(start=RETIREMENT, **line)["ex"][0] - years, ours / value - 1))
    return np.abs(errors).max(axis=0)


def covered(kind, run):
    """For each method: whether the truth lies under and over its limits, and their width."""
    warnings.simplefilter("ignore", apcreg.FitWarning)
    table, hazards = simulated(kind, run)
    cohort = LAST_YEAR - RETIREMENT
    truth = plain_life(along(hazards, AGES[AGES >= RETIREMENT], cohort))[0]
    outcomes = []
    for options in METHODS.values():
        found = apcreg.forecast(table, until=UNTIL, **options).life_expectancy(RETIREMENT, cohort=cohort)
        lower, upper = found.iloc[0, -2:]
        outcomes.append((truth < lower, truth > upper, upper - lower))
    return outcomes


def print_paths():
    table = simulated("A wandering slope, and cohorts", 0, np.arange(50, 100))[0]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", apcreg.FitWarning)
        future = apcreg.forecast(table, until=LAST_YEAR + 50)
    start = time.process_time()
    future.simulate(10_000)
    seconds = time.process_time() - start
    tracemalloc.start()
    future.simulate(10_000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    start = time.process_time()
    try:
        future.simulate(10**10)
        refusal = "no"
    except apcreg.DataError:
        refusal = f"in {time.process_time() - start:.3f} s"
    print_table(
        "10,000 paths of 50 ages by 50 years",
        ["CPU (target 3 s)", "Memory (target 1 GB)", "Ten billion are refused"],
        [[f"{seconds:.1f} s", f"{peak / 1e9:.2f} GB", refusal]],
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--runs", type=int, default=200, help="simulated futures of each kind")
    parser.add_argument("--n-jobs", type=int, default=1)
    options = parser.parse_args()
    parallel = joblib.Parallel(options.n_jobs)

    if options.folder is None:
        tables = [simulated(kind, 0)[0] for kind in FUTURES]
    else:
        names = {name: name for name in ("events", "exposure", "age", "period")}
        frames = [pd.read_csv(path) for path in sorted(options.folder.glob("mort_*.csv"))]
        tables = [apcreg.LexisTable.from_frame(frame.query("age >= 50"), **names) for frame in frames]
    years, value = np.max(parallel(map(joblib.delayed(errors_against_plain), tables)), axis=0)
    print_table(
        "The largest difference from a plain calculation",
        ["Tables", "Life expectancy (target 0.02 years)", "Annuity (target 0.1%)"],
        [[len(tables), f"{years:.1e} years", f"{100 * value:.1e}%"]],
    )
    print_paths()

    rows = []
    for kind in FUTURES:
        means = np.mean(parallel(joblib.delayed(covered)(kind, run) for run in range(options.runs)), axis=0)
        for method, (under, over, width) in zip(METHODS, means, strict=True):
            rows.append(
                [kind, method, f"{1 - under - over:.1%}", f"{under:.1%}", f"{over:.1%}", f"{width:.1f}"]
            )
    print_table(
        f"95% limits of a cohort's life expectancy at {RETIREMENT}, in {options.runs} futures of each kind",
        ["Future", "Method", "Covered (target 92 to 98%)", "Truth under", "Truth over", "Width, years"],
        rows,
    )


if __name__ == "__main__":
    main()
