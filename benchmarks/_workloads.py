"""The data of the speed benchmark."""

from pathlib import Path

import numpy as np
import pandas as pd

import apcreg

KAPPAS = np.geomspace(0.01, 100, 50)


def model_of(events, exposure):
    rows, columns = events.shape
    table = apcreg.LexisTable.from_arrays(events, exposure, age=range(rows + 1), period=range(columns + 1))
    return apcreg.LexisModel(table)


def testis():
    data = apcreg.datasets.load("testis_dk").sort_values(["age", "period"])
    return tuple(data[name].to_numpy(dtype=float).reshape(90, 54) for name in ("cases", "person_years"))


def simulated(rows, columns, count=10, slope=0.0):
    """About ``count`` events a cell, from two steps and a disc, and any slope in age."""
    x, y = np.meshgrid(np.arange(rows) / rows, np.arange(columns) / columns, indexing="ij")
    log_rate = (
        0.5 * (x > 0.4) + 0.3 * (y > 0.5) + 0.4 * (np.hypot(x - 0.7, y - 0.3) < 0.17) + slope * (x - 0.5)
    )
    exposure = np.full(x.shape, float(count))
    return np.random.default_rng(0).poisson(exposure * np.exp(log_rate - 0.45)).astype(float), exposure


def mortality(folder, sex="Male"):
    """The deaths of one country of the Human Mortality Database, by single years."""
    deaths, exposure = (next(Path(folder).glob(pattern)) for pattern in ("*Deaths*", "*Exposures*"))
    return apcreg.read_table(deaths, exposure=exposure, events=sex)


def records(n):
    """People diagnosed over 42 years and followed until their end."""
    rng = np.random.default_rng(0)
    origin, lifetime = rng.uniform(1973, 2015, n), rng.exponential(20, n)
    return pd.DataFrame(
        {"diagnosis": origin, "exit": np.minimum(origin + lifetime, 2015), "dead": origin + lifetime < 2015}
    )


def tabulate(people):
    return apcreg.LexisTable.from_records(
        people, origin="diagnosis", exit="exit", event="dead", age=range(43), period=range(1973, 2016)
    )
