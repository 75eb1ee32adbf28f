import numpy as np
import pandas as pd
import pytest

import apcreg


def _table(name, **axes):
    data = apcreg.datasets.load(name)
    return apcreg.LexisTable.from_frame(
        data, events="cases", exposure="person_years", age="age", period="period", **axes
    )


@pytest.fixture(scope="session")
def bladder():
    return _table("bladder_it")


@pytest.fixture(scope="session")
def lung():
    return _table("lung_dk", cohort="cohort")


@pytest.fixture(scope="session")
def testis():
    return _table("testis_dk")


@pytest.fixture(scope="session")
def model_of():
    """A model of a matrix of counts, ages from 50 down its rows and periods from 2000 along them."""

    def make(events, exposure=1000.0, widths=(5, 5)):
        events = np.array(events, dtype=float)
        age, period = (np.arange(n + 1) * width for n, width in zip(events.shape, widths, strict=True))
        exposure = np.broadcast_to(exposure, events.shape)
        return apcreg.APCModel(
            apcreg.LexisTable.from_arrays(events, exposure, age=50 + age, period=2000 + period)
        )

    return make


@pytest.fixture
def by_sex():
    """Rates that rise 1% a year in women and 3% in men."""
    rng = np.random.default_rng(1)
    levels = [range(40, 70, 5), range(1980, 2010, 5), ["F", "M"]]
    data = pd.MultiIndex.from_product(levels, names=["age", "year", "sex"]).to_frame(index=False)
    data["pop"] = rng.uniform(5e4, 1e5, len(data))
    trend = np.where(data["sex"] == "M", 0.03, 0.01) * (data["year"] - 1980)
    data["deaths"] = rng.poisson(data["pop"] * np.exp(-9 + 0.06 * data["age"] + trend))
    return data
