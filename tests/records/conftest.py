import numpy as np
import pandas as pd
import pytest

import apcreg


@pytest.fixture(scope="session")
def life():
    return apcreg.read_rates(
        apcreg.datasets.load("popmort"), rate="haz", age="agegroup", period="year", by="sex"
    )


@pytest.fixture(scope="session")
def sire():
    frame = apcreg.datasets.load("sire")
    years = [1993, 1998, 2003, 2008, 2013]
    labels = ["1993-1997", "1998-2002", "2003-2007", "2008-2012"]
    ages = ["age 0-44", "age 45-54", "age 55-64", "age 65-74", "age 75+"]
    age = (pd.to_datetime(frame["dg_date"]) - pd.to_datetime(frame["bi_date"])).dt.days / 365.241
    return frame.assign(
        years=pd.cut(frame["dg_date"].str[:4].astype(int), years, right=False, labels=labels),
        ages=pd.cut(age, [0, 45, 55, 65, 75, np.inf], right=False, labels=ages),
    )


@pytest.fixture(scope="session")
def columns(life):
    times = {"origin": "dg_date", "exit": "ex_date", "birth": "bi_date"}
    return {**times, "event": "status", "event_value": [1, 2], "background": life}


@pytest.fixture(scope="session")
def patients(sire, columns):
    return apcreg.Records(sire, **columns)


@pytest.fixture(scope="session")
def simulate(life):
    """Women diagnosed in 1990-2009, whose excess hazard is ``excess(year, age)`` throughout."""
    hazard = life.hazard[1]

    def records(seed, n, excess, health=1.0):
        rng = np.random.default_rng(seed)
        year, age = rng.uniform(1990, 2010, n), rng.uniform(45, 88, n)
        steps = np.arange(0, 5, 0.02) + 0.01
        rates = hazard[
            (age[:, None] + steps).astype(int), np.minimum(year[:, None] + steps - 1951, 62).astype(int)
        ]
        lived = np.sum(0.02 * rates.cumsum(axis=1) < health * rng.exponential(size=(n, 1)), axis=1)
        other = 0.02 * (lived + rng.random(n))
        own = rng.exponential(size=n) / excess(year, age)
        end = np.minimum(5, 2013 - year)
        time = np.minimum(np.minimum(own, other), end)
        status = np.select([time == end, time == own], [0, 1], 2)
        frame = pd.DataFrame({"dx": year, "age": age, "years": time, "status": status, "sex": 1})
        frame = frame.assign(arm=rng.choice(["a", "b"], n), old=age >= 75)
        given = {"origin": "dx", "duration": "years", "age_at_origin": "age", "background": life}
        return apcreg.Records(frame, event="status", event_value=[1, 2], **given)

    return records
