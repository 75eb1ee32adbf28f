"""Speed on national tables: ``python -m benchmarks.national FOLDER [--beside CHECKOUT]``.

The folder holds files of the Human Mortality Database: the United Kingdom's 1x1 in ``files/hmd/GBR``,
Sweden's triangles in ``files/hmd/SWE_lexis``, and Australian women in ``tables/mort_aus_f.csv``. ``--beside``
names a checkout of another version, which does the same work where it can.
"""

import argparse
import sys
import tempfile
import time
import warnings
from pathlib import Path

import joblib
import numpy as np
import pandas as pd

import apcreg
from benchmarks._real import table_of
from benchmarks._tables import print_table
from benchmarks._timing import measure
from benchmarks._workloads import KAPPAS, model_of, mortality, simulated, testis

# The older version's band inverse does not finish these in minutes.
TOO_SLOW_BESIDE = {"Order 2, 500 x 500"}


def cancer(ages, periods, width, seed=0):
    """Five-year ages from 30, with about 100 events a cell and year."""
    age, year = np.meshgrid(30 + 5 * np.arange(ages), width * np.arange(periods), indexing="ij")
    exposure = np.full(age.shape, 2e5 * width)
    rate = 5e-4 * np.exp(0.06 * (age - 60) - 0.01 * year + 0.2 * np.sin((year - age) / 12))
    events = np.random.default_rng(seed).poisson(rate * exposure)
    breaks = {"age": 30 + 5 * np.arange(ages + 1), "period": 1958 + width * np.arange(periods + 1)}
    return apcreg.LexisTable.from_arrays(events, exposure, **breaks)


def trend(table, **options):
    return lambda: apcreg.TrendModel(table).fit(**options).to_frame()["hazard"].to_numpy()


def forecast(table):
    return lambda: apcreg.TrendModel(table).fit().forecast().to_frame()["hazard"].to_numpy()


def lexis(model, *arguments, **options):
    def call():
        fit = model.fit(*arguments, **options)
        assert fit.converged and fit.bse.notna().any()
        return fit.fittedvalues.to_numpy()

    return call


def classical(table):
    def call():
        fit = apcreg.APCModel(table).fit("APC")
        fit.summary()
        return fit.fittedvalues.to_numpy()

    return call


def report(table):
    def call():
        with tempfile.TemporaryDirectory() as folder:
            apcreg.report(table, Path(folder) / "report.html")

    return call


def uk(folder, sex="Male"):
    return mortality(folder / "files/hmd/GBR", sex).restrict(age=(0, 100))


def australia(folder):
    return table_of(pd.read_csv(folder / "tables/mort_aus_f.csv"))


def sweden(folder):
    return mortality(folder / "files/hmd/SWE_lexis")


WORK = {
    "Trend, UK men, without changes": lambda data: trend(uk(data), changes=False),
    "Trend, UK men, with changes": lambda data: trend(uk(data)),
    "Trend, Australian women, with changes": lambda data: trend(australia(data)),
    "Report, UK women": lambda data: report(uk(data, "Female")),
    "Trend and forecast, 11 ages x 62 years": lambda data: forecast(cancer(11, 62, 1)),
    "Trend and forecast, 11 x 10 five-year cells": lambda data: forecast(cancer(11, 10, 5)),
    "Trend, Sweden from 1850, squares": lambda data: trend(sweden(data).reparametrize("age-period")),
    "Trend, Sweden from 1850, triangles": lambda data: trend(sweden(data)),
    "REML, order 2, testis_dk": lambda data: lexis(model_of(*testis()), "l2", order=2),
    "REML, order 2, Swedish triangles": lambda data: lexis(apcreg.LexisModel(sweden(data)), "l2", order=2),
    "Order 2, 90 x 90": lambda data: lexis(model_of(*simulated(90, 90)), "l2", order=2, kappa=100),
    "Order 2, 285 x 285": lambda data: lexis(model_of(*simulated(285, 285)), "l2", order=2, kappa=100),
    "Order 2, 500 x 500": lambda data: lexis(model_of(*simulated(500, 500)), "l2", order=2, kappa=100),
    "L0 path, 50 kappas, testis_dk": lambda data: lexis(model_of(*testis()), kappa=KAPPAS, criterion="ebic"),
    "Default fit, testis_dk": lambda data: lexis(model_of(*testis())),
    "APCModel, 111 x 270, with summary": lambda data: classical(model_of(*simulated(111, 270, 100)).table),
}


def prepare(name, folder):
    warnings.simplefilter("ignore", UserWarning)
    model_of(*simulated(12, 12)).fit()
    return WORK[name](folder)


def can_do(checkout, name):
    if name.startswith(("Trend", "Report")):
        return "TrendModel" in (checkout / "apcreg" / "__init__.py").read_text()
    return name not in TOO_SLOW_BESIDE


def measure_beside(checkout, name, folder):
    """A new process takes this one's search path. It gets the other package, but these benchmarks."""
    with tempfile.TemporaryDirectory() as path:
        (Path(path) / "apcreg").symlink_to(checkout.resolve() / "apcreg")
        sys.path.insert(0, path)
        try:
            return measure(prepare, name, folder)
        finally:
            sys.path.pop(0)


def many_strata(count):
    """The same forecasts alone, in workers and on a local Dask cluster."""
    from distributed import Client

    frames = [cancer(11, 10, 5, seed).to_frame().assign(site=seed) for seed in range(count)]
    table = apcreg.LexisTable.from_frame(
        pd.concat(frames), events="events", exposure="exposure", age="age", period="period", by="site"
    )

    def timed(n_jobs):
        start = time.perf_counter()
        cells = apcreg.TrendModel(table).fit(n_jobs=n_jobs).forecast(n_jobs=n_jobs).to_frame()
        return time.perf_counter() - start, cells

    runs = {"one process": timed(1), "n_jobs=2": timed(2)}
    with Client(n_workers=2, threads_per_worker=1, dashboard_address=None), joblib.parallel_config("dask"):
        runs["Dask, 2 workers"] = timed(-1)
    for _, cells in runs.values():
        pd.testing.assert_frame_equal(cells, runs["one process"][1], rtol=1e-6)
    print_table(
        f"{count} strata of trend and forecast",
        list(runs),
        [[f"{seconds:.1f} s" for seconds, _ in runs.values()]],
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--beside", type=Path)
    parser.add_argument(
        "--only", nargs="+", default=[""], help="the work whose name holds one of these texts"
    )
    options = parser.parse_args()
    rows = []
    for name in (name for name in WORK if any(text in name for text in options.only)):
        run = measure(prepare, name, options.folder)
        rows.append([name, f"{run.seconds:.2f}", f"{run.peak:,.0f}", f"{run.rise:,.0f}", "", "", ""])
        if options.beside and can_do(options.beside, name):
            other = measure_beside(options.beside, name, options.folder)
            rows[-1][-3:-1] = f"{other.seconds / run.seconds:.1f}", f"{other.peak:,.0f}"
            if run.answer is not None:
                rows[-1][-1] = f"{np.abs(other.answer - run.answer).max() / run.answer.max():.0e}"
    header = [
        "Work",
        "Seconds",
        "Peak MB",
        "MB added",
        "Times faster than the other",
        "Its peak MB",
        "Largest gap in the fit",
    ]
    print_table("One thread", header, rows)
    if any(text in "strata" for text in options.only):
        many_strata(200)


if __name__ == "__main__":
    main()
