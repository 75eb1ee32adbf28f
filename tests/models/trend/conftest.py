import numpy as np
import pandas as pd
import pytest

import apcreg

AGE, YEAR = np.mgrid[40:64, 1990:2014]


def smooth_hazard(age, year):
    return 1e-3 * np.exp(0.06 * (age - 50) - 0.015 * (year - 2000) + 0.1 * np.sin((year - age) / 9))


@pytest.fixture(scope="session")
def simulated():
    """A table of 24 x 24 cells and its hazard, which is smooth but for a log ratio in age and year."""

    def make(log_ratio=lambda age, year: 0, exposure=100_000.0, *, seed, later=0):
        truth = smooth_hazard(AGE, YEAR) * np.exp(log_ratio(AGE, YEAR + later))
        events = np.random.default_rng(seed).poisson(truth * exposure)
        breaks = {"age": np.arange(40, 65), "period": np.arange(1990, 2015) + later}
        return apcreg.LexisTable.from_arrays(events, np.full(AGE.shape, exposure), **breaks), truth.ravel()

    return make


@pytest.fixture(scope="session")
def repeated(simulated):
    """Ten such tables, each with its fit and its hazard. What depends on chance is asserted as a rate."""

    def make(*truth, options=None, **design):
        tables = [simulated(*truth, seed=seed, **design) for seed in range(10)]
        return [(apcreg.TrendModel(table).fit(**options or {}), hazard) for table, hazard in tables]

    return make


@pytest.fixture(scope="session")
def with_shock(simulated):
    """For tests of how a change is shown. It is far too large to be missed or misplaced."""
    table, _ = simulated(lambda age, year: np.log(1.6) * (year == 2001) * (age >= 50), 1e6, seed=0)
    return apcreg.TrendModel(table).fit()


@pytest.fixture(scope="session")
def two_sexes(simulated):
    step = lambda age, year: np.log(1.3) * (year >= 2003)  # noqa: E731
    women = simulated(step, seed=1)[0].to_frame().assign(sex="F")
    men = simulated(lambda age, year: np.log(1.5) + step(age, year), seed=2)[0].to_frame().assign(sex="M")
    return pd.concat([women, men], ignore_index=True)
