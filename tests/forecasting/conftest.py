"""Small tables with known rates, and future person-years for them."""

import numpy as np
import pandas as pd
import pytest

import apcreg


def population(ages, periods, size=1e5):
    frame = pd.MultiIndex.from_product([ages, periods], names=["age", "period"]).to_frame(index=False)
    return frame.assign(exposure=float(size))


def counts(ages=range(40, 80, 5), periods=range(1990, 2020), *, size=1e5, slope=-0.02, seed=0):
    frame = population(ages, periods, size)
    hazard = np.exp(-7 + 0.08 * (frame["age"] - 40) + slope * (frame["period"] - 1990))
    return frame.assign(events=np.random.default_rng(seed).poisson(hazard * size))


def table_of(frame, **options):
    names = {name: name for name in ("events", "exposure", "age", "period")}
    return apcreg.LexisTable.from_frame(frame, **names, **options)


@pytest.fixture(scope="session")
def make():
    """The three builders above."""
    return type("Builders", (), {"population": population, "counts": counts, "table": table_of})


@pytest.fixture(scope="session")
def table():
    return table_of(counts())


@pytest.fixture
def people():
    return population(range(40, 80, 5), range(2020, 2025))


@pytest.fixture(scope="session")
def by_sex():
    parts = [counts(seed=1).assign(sex="F"), counts(seed=2, slope=0.01).assign(sex="M")]
    return table_of(pd.concat(parts), by="sex")
