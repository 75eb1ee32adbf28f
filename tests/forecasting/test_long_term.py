"""A long-term rate of improvement, for every method."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import apcreg
from apcreg import DataError

pytestmark = pytest.mark.filterwarnings("ignore:The rates of")


@pytest.fixture(scope="module")
def table():
    age, year = np.mgrid[60:115:5, 1960:2010]
    events = np.random.default_rng(0).poisson(1e6 * 0.005 * np.exp(0.08 * (age - 60) - 0.03 * (year - 1990)))
    breaks = {"age": np.arange(60, 116, 5), "period": np.arange(1960, 2011)}
    return apcreg.LexisTable.from_arrays(events, np.full(age.shape, 1e6), **breaks)


def falls(future):
    hazard = future.to_frame().pivot(index="age", columns="period", values="hazard")
    return (1 - hazard / hazard.shift(axis=1)).iloc[:, 1:]


@pytest.mark.parametrize("method", ["trend", "lee-carter", "constant"])
def test_the_fall_moves_evenly_to_the_rate_which_fades_with_age(table, method):
    own = falls(apcreg.forecast(table, method, until=2045))
    steered = falls(apcreg.forecast(table, method, until=2045, long_term_rate=0.01))
    # The mean ages of the groups are 62, 67, ..., 112.
    wanted = 0.01 * np.clip((110 - (own.index + 2)) / 25, 0, 1)
    assert_allclose(steered.loc[:, 2030:], np.tile(wanted, (15, 1)).T, atol=1e-12)
    halfway = 1 - (1 - own[2019]) ** (1 - 9.5 / 20) * (1 - wanted) ** (9.5 / 20)
    assert_allclose(steered[2019], halfway, atol=1e-12)


def test_limits_paths_and_life_tables_follow_also_after_saving(table, tmp_path):
    fit = apcreg.TrendModel(table).fit(changes=False)
    own = fit.forecast(2060)
    fit.forecast(2060, long_term_rate=0.0, convergence=0, taper=None).save(tmp_path / "future.zip")
    future = apcreg.Forecast.load(tmp_path / "future.zip")
    cells = future.to_frame()
    assert_allclose(
        cells["hazard"], np.repeat(fit.to_frame().query("period == 2009")["hazard"], 50), rtol=0.02
    )
    before = own.to_frame()
    assert_allclose(
        cells["hazard_ci_upper"] / cells["hazard"], before["hazard_ci_upper"] / before["hazard"], 1e-5
    )
    assert_allclose(np.median(future.simulate(2000, rng=0), axis=0), cells["hazard"], rtol=0.05)
    later, sooner = (
        future.life_expectancy(60, end=100, period=year)["life_expectancy"].item() for year in (2050, 2010)
    )
    assert later == pytest.approx(sooner)
    assert "moves to 0% by 2010" in " ".join(future.notes)


def test_covariates_keep_their_ratio(table):
    cells = table.to_frame()
    both = pd.concat([cells.assign(sex="F"), cells.assign(sex="M", events=2 * cells["events"])])
    model = apcreg.TrendModel.from_formula(
        "events ~ C(sex)", both, exposure="exposure", age="age", period="period"
    )
    cells = model.fit(changes=False).forecast(2035, long_term_rate=0.02).to_frame().query("age == 70")
    hazard = cells.pivot(index="period", columns="sex", values="hazard")
    assert_allclose(hazard["M"] / hazard["F"], 2, rtol=1e-3)
    assert_allclose(hazard.loc[2034] / hazard.loc[2033], 0.98)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"long_term_rate": 1.5}, "0.015 for 1.5%"),
        ({"convergence": 10}, "Give long_term_rate="),
        ({"long_term_rate": 0.01, "convergence": -1}, "0 or more"),
        ({"long_term_rate": 0.01, "taper": (110, 85)}, "two rising ages"),
        ({"long_term_rate": 0.01, "until": 2011}, "later until="),
    ],
)
def test_mistakes_are_named(table, options, message):
    with pytest.raises(DataError, match=message):
        apcreg.forecast(table, "constant", **options)


def test_a_ramp_that_the_table_ends_in_is_completed(table):
    rows = table.to_frame()
    rows["events"] = np.round(rows["events"] * 0.7 ** np.clip((rows["period"] - 2005) / 10, 0, 1))
    screened = apcreg.LexisTable.from_frame(
        rows, events="events", exposure="exposure", age="age", period="period"
    )
    fit = apcreg.TrendModel(screened).fit(changes=False, known=apcreg.Step(2006, ramp=10))
    future = fit.forecast(2025, long_term_rate=0.01, convergence=0, taper=None)
    steps = 1 - falls(future)
    assert_allclose(steps.loc[:, :2015], 0.99 * 0.7**0.1, rtol=0.005)
    assert_allclose(steps.loc[:, 2016:], 0.99)


def test_a_covariate_that_moves_with_time_does_not_switch_the_rate_off(table):
    rows = table.to_frame().assign(income=lambda rows: np.sin(rows["period"]))
    model = apcreg.TrendModel.from_formula(
        "events ~ income", rows, exposure="exposure", age="age", period="period"
    )
    last = rows.query("period == 2009")[["age", "exposure"]]
    later = pd.concat([last.assign(period=year, income=np.sin(year)) for year in range(2010, 2020)])
    future = model.fit(changes=False).forecast(exposure=later, long_term_rate=0.01, convergence=0, taper=None)
    assert_allclose(falls(future), 0.01)
