import numpy as np
import pandas as pd
import pytest

import apcreg


@pytest.fixture(scope="session")
def exact_table():
    """A table whose counts are exactly those that ``hazard(age, period)`` gives at the lower edges."""

    def make(hazard, age, period, exposure=1e5):
        ages, periods = np.meshgrid(np.array(age[:-1], float), np.array(period[:-1], float), indexing="ij")
        events = np.broadcast_to(hazard(ages, periods), ages.shape) * exposure
        return apcreg.LexisTable.from_arrays(events, np.full(ages.shape, exposure), age=age, period=period)

    return make


@pytest.fixture(scope="session")
def triangles():
    axes = {"age": "age", "period": "period", "cohort": "cohort"}
    data = apcreg.datasets.load("lung_dk")
    return apcreg.LexisTable.from_frame(data, events="cases", exposure="person_years", **axes)


@pytest.fixture(scope="session")
def bladder():
    return apcreg.datasets.load("bladder_it")


@pytest.fixture(scope="session")
def bladder_model(bladder):
    def make(formula, data=bladder, kind=apcreg.APCModel, **options):
        options = {"exposure": "person_years", "age": "age", "period": "period", "eval_env": 1} | options
        return kind.from_formula(formula, data, **options)

    return make


@pytest.fixture(scope="session")
def two_sexes(bladder):
    """Each cell of the bladder table as two rows. The ratio of men to women rises with age."""
    men = np.random.default_rng(0).binomial(bladder["cases"], 0.3 + 0.005 * bladder["age"])
    halves = bladder.assign(person_years=bladder["person_years"] / 2)
    parts = [halves.assign(sex="F", cases=bladder["cases"] - men), halves.assign(sex="M", cases=men)]
    return pd.concat(parts, ignore_index=True)
