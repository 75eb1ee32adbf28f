"""The study of joinpoints and creases: ``python -m benchmarks.joinpoints``."""

import argparse
import time
import zlib

import joblib
import numpy as np
import pandas as pd

import apcreg
from benchmarks._tables import print_table

YEARS = np.arange(1990, 2020)
NOISE = 0.02
# The joinpoints, and the slopes of the log rate.
SERIES = {
    "straight": ([], [-0.01]),
    "one sharp turn": ([2005], [0.02, -0.02]),
    "one slight turn": ([2005], [-0.01, -0.018]),
    "a late turn": ([2015], [-0.02, 0.0]),
    "two turns": ([1998, 2008], [0.015, -0.025, -0.005]),
}
# A new coding raises the rates from this year on, and one year is lost.
JUMP_YEAR, JUMP_RATIO, LOST_YEAR = 2003, 1.1, 2017
CRITERIA = ("wbic", "bic", "bic3")

AGE, PERIOD = np.mgrid[:30, :30]
EVENTS_A_CELL = 100
SURFACES = {
    "a crease in period": 0.05 * AGE + 0.01 * PERIOD - 0.05 * np.maximum(PERIOD - 17, 0),
    "a crease in age": 0.09 * AGE - 0.07 * np.maximum(AGE - 11, 0) - 0.01 * PERIOD,
    "a crease in cohort": 0.04 * AGE - 0.05 * np.maximum(PERIOD - AGE - 2, 0),
    "creases in age and period": 0.08 * AGE
    - 0.06 * np.maximum(AGE - 18, 0)
    + 0.04 * np.maximum(PERIOD - 10, 0),
    "two creases in period": 0.04 * AGE
    + 0.05 * np.maximum(PERIOD - 8, 0)
    - 0.07 * np.maximum(PERIOD - 20, 0),
}


def log_rates(design):
    joinpoints, slopes = SERIES[design]
    hinges = [np.maximum(YEARS - year, 0) for year in [YEARS[0], *joinpoints]]
    return np.diff(slopes, prepend=0) @ hinges


def one_series(design, run):
    truth = log_rates(design)
    rate = np.exp(np.random.default_rng([zlib.crc32(design.encode()), run]).normal(truth, NOISE))
    line = apcreg.joinpoint(YEARS, rate, NOISE * rate, n_resamples=500)
    segments = line.segments

    def covers(limits, slope):
        return (limits["ci_lower"] <= 100 * np.expm1(slope)) & (100 * np.expm1(slope) <= limits["ci_upper"])

    rise = np.interp(segments["end"], YEARS, truth) - np.interp(segments["start"], YEARS, truth)
    is_right = len(line.joinpoints) == len(SERIES[design][0])
    return {
        "design": design,
        "right": is_right,
        "covered": covers(segments, rise / (segments["end"] - segments["start"])).sum(),
        "segments": len(segments),
        "own_covered": covers(segments, np.array(SERIES[design][1])).mean() if is_right else np.nan,
        "average": covers(line.average_change(), (truth[-1] - truth[0]) / np.ptp(YEARS)),
        **{name: line.selection[name].idxmin() > 0 for name in CRITERIA},
    }


def one_series_with_a_jump(design, run):
    truth = log_rates(design)
    rate = np.exp(np.random.default_rng([zlib.crc32(design.encode()), run]).normal(truth, NOISE))
    rate[YEARS >= JUMP_YEAR] *= JUMP_RATIO
    line = apcreg.joinpoint(YEARS, rate, NOISE * rate, omit=LOST_YEAR, jump=JUMP_YEAR, n_resamples=500)
    jump, average = line.jumps.iloc[0], line.average_change()
    true_average = 100 * np.expm1((truth[-1] - truth[0]) / np.ptp(YEARS))
    return {
        "design": design,
        "right": len(line.joinpoints) == len(SERIES[design][0]),
        "ratio": jump["ci_lower"] <= JUMP_RATIO <= jump["ci_upper"],
        "average": average["ci_lower"] <= true_average <= average["ci_upper"],
    }


def one_surface(design, run):
    truth = np.exp(SURFACES[design])
    exposure = np.full(truth.shape, EVENTS_A_CELL / truth.mean())
    events = np.random.default_rng([zlib.crc32(design.encode()), run]).poisson(truth * exposure)
    model = apcreg.LexisModel(
        apcreg.LexisTable.from_arrays(events, exposure, age=range(40, 71), period=range(1990, 2021))
    )
    fits = {"creases": model.fit("l0", order=2), "ridge": model.fit("l2", order=2)}
    errors = {
        name: 4 * exposure.ravel() @ (np.sqrt(fit.predict()) - np.sqrt(truth.ravel())) ** 2
        for name, fit in fits.items()
    }
    return {"design": design, "found": len(fits["creases"].creases), **errors}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=400, help="series a design; surfaces get a tenth")
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()

    rate = np.exp(np.random.default_rng(0).normal(0, NOISE, 50))
    start = time.perf_counter()
    apcreg.joinpoint(np.arange(50), rate, max_joinpoints=7)
    print(f"50 years with up to 7 joinpoints: {time.perf_counter() - start:.2f} s")

    def results(task, designs, runs):
        tasks = (joblib.delayed(task)(design, run) for design in designs for run in range(runs))
        return pd.DataFrame(joblib.Parallel(options.jobs)(tasks)).groupby("design", sort=False).mean()

    means = results(one_series, SERIES, options.runs)
    shares = [means["right"], means["covered"] / means["segments"], means["own_covered"], means["average"]]
    rows = [[design, *(f"{x:.1%}" for x in row)] for design, *row in zip(means.index, *shares, strict=True)]
    header = [
        "Series",
        "Right number",
        "Segments covered",
        "Slopes covered, given the right number",
        "Average covered",
    ]
    print_table(f"Joinpoints, {options.runs} runs each", header, rows)
    print_table(
        "A straight line gets a joinpoint",
        list(CRITERIA),
        [[f"{means.at['straight', x]:.1%}" for x in CRITERIA]],
    )

    means = results(one_series_with_a_jump, SERIES, options.runs)
    print_table(
        "With a jump and an omitted year",
        ["Series", "Right number", "Ratio covered", "Average covered"],
        [[design, *(f"{x:.1%}" for x in row)] for design, *row in means.itertuples()],
    )

    means = results(one_surface, SURFACES, options.runs // 10)
    rows = [[row.Index, f"{row.found:.1f}", f"{row.creases / row.ridge:.2f}"] for row in means.itertuples()]
    print_table(
        f"Creases, {options.runs // 10} runs each",
        ["Surface", "Creases found", "Error over the ridge's"],
        rows,
    )


if __name__ == "__main__":
    main()
