"""Large and damaged inputs under a memory cap: ``python -m benchmarks.limits``, on Linux.

Each case runs in a process of its own. It must give its result or, within 5 s, a DataError.
"""

import argparse
import io
import multiprocessing
import resource
import sys
import tempfile
import time
import warnings
import zipfile
import zlib
from pathlib import Path

import numpy as np
import pandas as pd

import apcreg
from benchmarks._tables import print_table

CAP = 3 * 2**30
SECONDS_TO_REFUSE = 5
CSV_BYTES = 100e6


def table(n_ages, n_periods):
    events = np.random.default_rng(0).poisson(20, (n_ages, n_periods))
    ages, periods = np.linspace(0, 110, n_ages + 1), np.linspace(1750, 2020, n_periods + 1)
    return apcreg.LexisTable.from_arrays(events, np.full(events.shape, 1e3), age=ages, period=periods)


def saved(folder, change):
    """A saved fit, with ``change(name, content)`` applied to each of its parts."""
    apcreg.LexisModel(table(5, 5)).fit().save(folder / "good.zip")
    with zipfile.ZipFile(folder / "good.zip") as good, zipfile.ZipFile(folder / "bad.zip", "w") as bad:
        for name in good.namelist():
            bad.writestr(name, change(name, good.read(name)))
    return lambda: apcreg.LexisResults.load(folder / "bad.zip")


def smooth_fit(folder):
    model = apcreg.LexisModel(table(1400, 1400))
    return lambda: model.fit("l2", order=2, kappa=100)


def trend(folder):
    model = apcreg.TrendModel(table(1400, 1400))
    return model.fit


def column_a_cell(folder):
    return lambda: apcreg.LexisModel.from_formula("events ~ C(age):C(period)", table(111, 270)).fit()


def classical_column_a_cell(folder):
    return lambda: apcreg.APCModel.from_formula("events ~ C(age):C(period)", table(111, 270)).fit()


def stray_cell(folder):
    import openpyxl

    book = openpyxl.Workbook()
    for row in [("age", "year", "deaths", "pop"), (50, 2000, 1, 100), (55, 2000, 2, 200)]:
        book.active.append(row)
    book.active["XFD1048576"] = 1
    book.save(folder / "far.xlsx")
    return lambda: apcreg.read_table(folder / "far.xlsx")


def large_gzip(folder):
    packer = zlib.compressobj(wbits=31)
    member = packer.compress(b"50,2000,1,100\n" * 3_600_000) + packer.flush()
    (folder / "large.csv.gz").write_bytes(member * 100)
    return lambda: apcreg.read_table(folder / "large.csv.gz")


def large_header(folder):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": (10**9,)})
    return saved(folder, lambda name, content: header.getvalue() if name == "0.npy" else content)


def damaged_bytes(folder):
    return saved(folder, lambda name, content: content[:-7])


def damaged_field(folder):
    return saved(folder, lambda name, content: content.replace(b'"kappa"', b'"kapa"'))


def large_csv(folder):
    levels = [[f"Region {k}" for k in range(170)], ["Female", "Male"], range(100), range(1950, 2023)]
    index = pd.MultiIndex.from_product(levels, names=["Region", "Sex", "Age", "Year"])
    rng = np.random.default_rng(0)
    with open(folder / "large.csv", "w") as file:
        for start in range(0, len(index), 100_000):
            rows = index[start : start + 100_000].to_frame(index=False)
            rows["Deaths"] = rng.poisson(150, len(rows))
            rows["Population"] = rng.uniform(1e4, 9e4, len(rows)).round(4)
            rows.to_csv(file, index=False, header=start == 0)
    assert (folder / "large.csv").stat().st_size > 0.95 * CSV_BYTES
    return lambda: apcreg.read_table(folder / "large.csv", by="Sex")


CASES = {
    "A smooth fit of 1400 x 1400": smooth_fit,
    "A trend of 1400 x 1400": trend,
    "C(age):C(period) on 111 x 270, penalized": column_a_cell,
    "The same, classical": classical_column_a_cell,
    "A workbook with a cell at its far corner": stray_cell,
    "A gzip of 5 GB": large_gzip,
    "A saved array that claims 8 GB": large_header,
    "A saved file with damaged bytes": damaged_bytes,
    "A saved file with a damaged field": damaged_field,
    "A CSV of 100 MB": large_csv,
}


def run(name):
    """The outcome, whether it will do, the seconds and the peak megabytes."""
    resource.setrlimit(resource.RLIMIT_AS, (CAP, CAP))
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        work = CASES[name](Path(folder))
        start = time.perf_counter()
        try:
            work()
            outcome, is_refusal = "its result", False
        except apcreg.DataError as error:
            outcome, is_refusal = str(error).replace(folder, ""), True
        seconds = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    return outcome, not is_refusal or seconds < SECONDS_TO_REFUSE, seconds, peak


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", help="the cases whose name holds this text")
    only = parser.parse_args().only
    rows, are_in_time = [], []
    for name in (name for name in CASES if only in name):
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            outcome, is_in_time, seconds, peak = pool.apply(run, (name,))
        rows.append([name, f"{seconds:.1f}", f"{peak:,.0f}", outcome])
        are_in_time.append(is_in_time)
    print_table("Under a cap of 3 GB", ["Case", "Seconds", "Peak MB", "Outcome"], rows)
    sys.exit(0 if all(are_in_time) else "A refusal took too long.")


if __name__ == "__main__":
    main()
