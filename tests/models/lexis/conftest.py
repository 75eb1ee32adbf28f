import numpy as np
import pandas as pd
import pytest

import apcreg


@pytest.fixture(scope="session")
def reference(data_dir):
    """Testis cancer on 3-year cells, with the fits of R's WH and of the authors' solver."""
    return pd.read_csv(data_dir / "testis_3x3.csv").sort_values(["age", "period"], ignore_index=True)


@pytest.fixture(scope="session")
def testis(reference):
    table = apcreg.LexisTable.from_frame(
        reference, events="events", exposure="exposure", age="age", period="period"
    )
    return apcreg.LexisModel(table)


@pytest.fixture(scope="session")
def model_of():
    """A model of two matrices, on yearly cells."""

    def make(events, exposure=100.0):
        events = np.atleast_2d(events)
        rows, columns = events.shape
        exposure = np.broadcast_to(exposure, events.shape)
        return apcreg.LexisModel(
            apcreg.LexisTable.from_arrays(
                events, exposure, age=range(rows + 1), period=range(2000, 2001 + columns)
            )
        )

    return make


@pytest.fixture(scope="session")
def step():
    """Counts on 8 x 10 cells, whose rate doubles from the sixth period on."""
    return np.random.default_rng(0).poisson(np.where(np.arange(10) >= 5, 80, 40), (8, 10))


@pytest.fixture(scope="session")
def two_sexes():
    """Two rows a cell: a step in period, an age trend, a ratio of 1.5 for men, and a continuous dose."""
    rng = np.random.default_rng(1)
    data = pd.MultiIndex.from_product(
        [range(40, 80, 5), range(1980, 2020, 5), ["F", "M"]], names=["age", "period", "sex"]
    ).to_frame(index=False)
    data["years"], data["dose"] = rng.uniform(2e3, 6e3, len(data)), rng.normal(size=len(data))
    log_rate = 0.02 * (data["age"] - 60) + 0.6 * (data["period"] >= 2000) + 0.1 * data["dose"]
    data["deaths"] = rng.poisson(
        0.01 * data["years"] * np.exp(log_rate) * np.where(data["sex"] == "M", 1.5, 1)
    )
    return data


@pytest.fixture(scope="session")
def formula_model(two_sexes):
    def make(formula, data=two_sexes, **options):
        return apcreg.LexisModel.from_formula(
            formula, data, exposure="years", age="age", period="period", eval_env=1, **options
        )

    return make


@pytest.fixture(scope="session")
def people():
    records = apcreg.datasets.simulate("piecewise", 3000, step=5, rng=2)
    return apcreg.LexisTable.from_records(
        records, origin="birth", exit="exit", event="event", age=10, cohort=10
    )
