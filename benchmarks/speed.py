"""Speed and memory, as ratios within one run. It fails if the answers disagree."""

import argparse
import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose
from scipy.special import xlogy

import apcreg
from benchmarks._baseline import plain_path
from benchmarks._tables import print_table
from benchmarks._timing import measure
from benchmarks._workloads import KAPPAS, model_of, mortality, records, simulated, tabulate, testis

REQUIRED_IMPORTS = (
    "numpy, pandas, patsy, scipy.linalg, scipy.sparse, scipy.special, statsmodels.tools.sm_exceptions"
)


def fit_call(model, options):
    """A fit with its standard errors. A small fit first loads the libraries."""
    model_of(*simulated(12, 12)).fit(backend=options.get("backend"))

    def call():
        fit = model.fit(**options)
        assert fit.converged and fit.bse.notna().any()
        return {"ebic": fit.ebic, "fitted": fit.fittedvalues.to_numpy(), "size": fit.edf}

    return call


def fit(model, **options):
    return measure(fit_call, model, options)


def plain_call(counts):
    return lambda: plain_path(*counts, KAPPAS)[1].min()


def tabulate_call(n):
    people = records(n)
    return lambda: tabulate(people).events.sum() - people["dead"].sum()


def against_the_plain_algorithm():
    rows = []
    for name, counts in (
        ("testis_dk", testis()),
        ("40 x 40, 200 deaths a cell", simulated(40, 40, 200, 1.0)),
    ):
        plain, ours = measure(plain_call, counts), fit(model_of(*counts), kappa=KAPPAS, criterion="ebic")
        assert_allclose(ours.answer["ebic"], plain.answer, rtol=0, atol=1)
        figures = f"{plain.seconds:.1f}", f"{ours.seconds:.2f}", f"{plain.seconds / ours.seconds:.0f}"
        rows.append([name, *figures, f"{abs(ours.answer['ebic'] - plain.answer):.2f}"])
    print_table(
        "The L0 path at 50 kappas", ["Table", "Plain (s)", "apcreg (s)", "Ratio", "Gap in best EBIC"], rows
    )


def everyday_fits(hmd):
    cancer, wide = model_of(*testis()), model_of(*simulated(200, 111))
    work = [
        ("testis_dk, `fit()`", cancer, {}),
        ("testis_dk, L0 by 10-fold CV", cancer, {"criterion": "cv"}),
        ("testis_dk, REML", cancer, {"penalty": "l2"}),
        ("testis_dk, REML, order 2", cancer, {"penalty": "l2", "order": 2}),
        ("testis_dk, L2 by 10-fold CV", cancer, {"penalty": "l2", "criterion": "cv"}),
        ("200 x 111, `fit()`", wide, {}),
        ("200 x 111, REML", wide, {"penalty": "l2"}),
    ]
    if hmd:
        by_age = apcreg.LexisModel.from_formula("events ~ C(age)", mortality(hmd))
        work += [
            ("Mortality, `~ C(age)`, `fit()`", by_age, {}),
            ("Mortality, `~ C(age)`, REML", by_age, {"penalty": "l2"}),
            ("Mortality, REML, order 2", apcreg.LexisModel(by_age.table), {"penalty": "l2", "order": 2}),
        ]
    rows = []
    for name, model, options in work:
        main, fallback = (fit(model, **options, backend=backend) for backend in ("cholmod", "scipy"))
        assert_allclose(fallback.answer["fitted"], main.answer["fitted"], rtol=1e-5, err_msg=name)
        rows.append(
            [name, f"{main.seconds:.2f}", f"{fallback.seconds / main.seconds:.1f}", f"{main.peak:.0f}"]
        )
    print_table(
        "Fits with standard errors", ["Work", "CHOLMOD (s)", "SciPy / CHOLMOD", "Peak memory (MB)"], rows
    )


def growth(title, runs):
    first = next(iter(runs.values()))
    rows = [
        [
            name,
            f"{run.seconds:.2f}",
            f"{run.seconds / first.seconds:.1f}",
            f"{run.rise:.0f}",
            f"{run.rise / max(first.rise, 0.1):.1f}",
            f"{run.peak:.0f}",
        ]
        for name, run in runs.items()
    ]
    print_table(title, ["Size", "Seconds", "Ratio", "Memory added (MB)", "Ratio", "Peak memory (MB)"], rows)


def scaling():
    growth("`fit()` on larger grids", {f"{n} x {n}": fit(model_of(*simulated(n, n))) for n in (60, 190, 500)})
    runs = {f"{n:,}": measure(tabulate_call, n) for n in (1_300_000, 13_000_000)}
    assert all(run.answer == 0 for run in runs.values())
    growth("Records onto a 42 x 42 grid", runs)


def importing():
    timed = "t = time.perf_counter(); import apcreg; print(time.perf_counter() - t)"
    code = f"import {REQUIRED_IMPORTS}, time; {timed}"
    with tempfile.TemporaryDirectory() as cache:
        # An installed package has its bytecode, whatever this environment says about writing it.
        command = [sys.executable, "-E", "-X", f"pycache_prefix={cache}", "-c", code]
        seconds = min(float(subprocess.check_output(command)) for _ in range(6))
    print(f"\n`import apcreg` takes {seconds:.2f} s after {REQUIRED_IMPORTS}.")


def against_r():
    if (
        not shutil.which("Rscript")
        or subprocess.run(["Rscript", "-e", "library(mgcv); library(Epi)"], capture_output=True).returncode
    ):
        print("\nR with mgcv and Epi is not installed, so they are not compared.")
        return
    events, exposure = testis()
    train = np.random.default_rng(0).binomial(events.astype(int), 0.5)
    model, test, n_people = model_of(train, exposure / 2), (events - train).ravel(), 50_000
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        model.table.to_frame().to_csv(folder / "train.csv")
        records(n_people).astype({"dead": int}).to_csv(folder / "people.csv")
        subprocess.run(["Rscript", Path(__file__).with_name("peers.R"), folder], check=True)
        times, fitted, cells = (pd.read_csv(folder / f"{name}.csv") for name in ("times", "fitted", "cells"))
    fits = {f"mgcv `{name}`, `te(k = c(15, 10))`": (times[name][0], fitted[name]) for name in ("bam", "gam")}
    for name, options in {
        "REML, order 2": {"penalty": "l2", "order": 2},
        "REML": {"penalty": "l2"},
        "regions": {},
    }.items():
        run = fit(model, **options)
        fits[f"apcreg, {name}"] = (run.seconds, run.answer["fitted"])
    rows = [
        [
            name,
            f"{seconds:.2f}",
            f"{seconds / times['bam'][0]:.1f}",
            f"{2 * np.sum(xlogy(test, test / mean) - test + mean):,.0f}",
        ]
        for name, (seconds, mean) in fits.items()
    ]
    print_table(
        "Half of testis_dk, scored on the other half",
        ["Fit", "Seconds", "Ratio to bam", "Held-out deviance"],
        rows,
    )

    table = tabulate(records(n_people)).to_frame()
    assert_allclose(
        table.loc[cells.iloc[:, 0], ["events", "exposure"]], cells[["events", "exposure"]], atol=1e-6
    )
    ours, theirs = measure(tabulate_call, n_people).seconds, times["splitLexis"][0]
    print(
        f"\nEpi's splitLexis tabulates {n_people:,} records in {theirs:.1f} s, "
        f"{theirs / ours:.0f} times as long as from_records."
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hmd", help="a folder with one country's 1x1 Deaths and Exposures files")
    parts = {
        "path": against_the_plain_algorithm,
        "fits": None,
        "scaling": scaling,
        "import": importing,
        "r": against_r,
    }
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    options = parser.parse_args()
    parts["fits"] = partial(everyday_fits, options.hmd)
    for name in options.only:
        parts[name]()


if __name__ == "__main__":
    main()
