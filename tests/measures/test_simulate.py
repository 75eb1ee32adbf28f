"""Joint draws agree with the printed limits, repeat, and are independent between fits."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import apcreg
from apcreg import DataError

AXES = {"age": "age", "period": "period"}


def counts(seed, sex="F"):
    rng = np.random.default_rng(seed)
    age, period = (values.ravel() for values in np.mgrid[60:68, 2000:2012])
    level = np.cumsum(rng.normal(-0.02, 0.03, 12))[period - 2000]
    events = rng.poisson(200 * np.exp(0.1 * (age - 60) + level))
    return pd.DataFrame({"age": age, "period": period, "sex": sex, "events": events, "exposure": 1e4})


def table_of(frame, **options):
    return apcreg.LexisTable.from_frame(frame, events="events", exposure="exposure", **AXES, **options)


def with_sex(kind, formula="events ~ sex"):
    both = pd.concat([counts(0), counts(1, "M")], ignore_index=True)
    return kind.from_formula(formula, both, exposure="exposure", **AXES)


SOURCES = {
    "regions": lambda table: apcreg.LexisModel(table).fit(),
    "smooth": lambda table: apcreg.LexisModel(table).fit("l2", order=2, scale=2.0),
    "creases": lambda table: apcreg.LexisModel(table).fit("l0", order=2),
    "smooth by sex": lambda table: with_sex(apcreg.LexisModel).fit("l2"),
    "regions by sex": lambda table: with_sex(apcreg.LexisModel).fit(),
    "classical": lambda table: apcreg.APCModel(table).fit("APC", scale=2.0),
    "trend": lambda table: apcreg.TrendModel(table).fit(),
    "trend by sex": lambda table: with_sex(apcreg.TrendModel).fit(),
    "forecast": lambda table: apcreg.forecast(table),
    "forecast by sex": lambda table: with_sex(apcreg.TrendModel).fit().forecast(),
    "lee-carter": lambda table: apcreg.forecast(table, "lee-carter", uncertain_drift=True),
    "constant": lambda table: apcreg.forecast(table, "constant"),
}


@pytest.mark.parametrize("name", SOURCES)
def test_draws_agree_with_the_limits_and_repeat_after_saving(name, tmp_path):
    source = SOURCES[name](table_of(counts(0)))
    frame, paths = source.to_frame(0.2), source.simulate(4_000)
    assert paths.shape == (4_000, len(frame))
    assert_allclose((paths < frame["hazard_ci_lower"].to_numpy()).mean(axis=0), 0.1, atol=0.035)
    assert_allclose((paths > frame["hazard_ci_upper"].to_numpy()).mean(axis=0), 0.1, atol=0.035)

    # The limits of a sum over ages rest on the covariances.
    if "sex" not in name:
        last = frame["period"].max()
        sums = paths[:, frame["period"] == last].sum(axis=1)
        limits = source.cumulative_rate(period=last, alpha=0.2).iloc[0, -2:]
        assert_allclose(np.quantile(sums, [0.1, 0.9]), limits, atol=0.2 * sums.std())

    source.save(tmp_path / "saved")
    for copy in (type(source).load(tmp_path / "saved"), pickle.loads(pickle.dumps(source))):
        assert_allclose(copy.simulate(5, rng=3), source.simulate(5, rng=3), rtol=1e-6)
    assert not np.allclose(source.simulate(5, rng=3), source.simulate(5, rng=4))


@pytest.mark.parametrize("name", ["smooth", "classical", "trend", "forecast", "lee-carter", "constant"])
def test_draws_of_different_tables_are_independent(name):
    first, second = (SOURCES[name](table_of(counts(seed))).simulate(1_000).sum(axis=1) for seed in (0, 1))
    assert abs(np.corrcoef(first, second)[0, 1]) < 0.12


def test_strata_are_drawn_as_they_are_alone():
    table = table_of(pd.concat([counts(0), counts(1, "M")]), by="sex")
    for source in (apcreg.LexisModel(table).fit("l2"), apcreg.forecast(table, "lee-carter")):
        is_male = source.to_frame()["sex"] == "M"
        assert_array_equal(source.simulate(10)[:, is_male], source["M"].simulate(10))


def test_a_region_without_events_is_drawn_up_to_its_exact_limit():
    table = table_of(counts(0).assign(events=lambda frame: frame["events"] * (frame["age"] > 60)))
    upper = np.quantile(apcreg.LexisModel(table).fit().simulate(8_000)[:, 0], 0.975)
    assert upper == pytest.approx(-np.log(0.025) / 12e4, rel=0.08)


def test_what_cannot_be_drawn_is_refused():
    future = apcreg.forecast(table_of(counts(0)), "constant")
    with pytest.raises(DataError, match="GB of memory"):
        future.simulate(10**13)
    with pytest.raises(DataError, match="n must be"):
        future.simulate(0)
    lung = apcreg.datasets.load("lung_dk").query("period < 1993")
    table = apcreg.LexisTable.from_frame(
        lung, events="cases", exposure="person_years", cohort="cohort", **AXES
    )
    with pytest.raises(DataError, match="no limits"):
        apcreg.forecast(table, "nordpred").simulate(10)


def test_a_forecast_of_format_2_gives_the_draws_that_it_holds(data_dir):
    future = apcreg.Forecast.load(data_dir / "saved" / "forecast_v2.apcreg")
    frame, paths = future.to_frame(), future.simulate(2_000)
    assert_allclose(np.quantile(paths, 0.975, axis=0, method="hazen"), frame["hazard_ci_upper"], rtol=1e-5)
    assert not np.allclose(future.simulate(5, rng=1), paths[:5])
    with pytest.raises(DataError, match="only 2,000 paths"):
        future.simulate(2_001)
    last = frame[(frame["period"] == frame["period"].max()) & (frame["sex"] == "F")]
    assert_allclose(future.predict(last), last["hazard"])
    total = future.cumulative_rate(period=last["period"].max(), sex="F")["cumulative_rate"][0]
    assert total == pytest.approx(last["hazard"] @ np.diff(future.breaks["age"]))


def test_lee_carter_shows_its_parameters_and_can_doubt_its_drift():
    table = table_of(counts(0))
    usual, wider = (apcreg.forecast(table, "lee-carter", uncertain_drift=flag) for flag in (False, True))
    a, b, k = (usual.params[name] for name in "abk")
    assert (a.index.tolist(), k.index.tolist()) == (list(range(60, 68)), list(range(2000, 2012)))
    assert (b.sum(), k.sum()) == pytest.approx((1, 0))
    assert usual.params["drift"] == pytest.approx(k.diff().mean())
    last = usual.to_frame().query("period == 2021")
    assert_allclose(last["hazard"], np.exp(a + b * (k[2011] + 10 * k.diff().mean())))
    upper = wider.to_frame().query("period == 2021")["hazard_ci_upper"]
    sd = k.diff().std() * np.sqrt(10 + 10**2 / 11)
    assert_allclose(np.log(upper / last["hazard"]), 1.96 * sd * b.abs(), rtol=1e-3)
    assert not hasattr(apcreg.forecast(table, "constant"), "params")
