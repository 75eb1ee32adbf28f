"""Life tables, annuities and cumulative rates of fits and forecasts, against plain calculations."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import apcreg
from apcreg import DataError, FitWarning

AGES = np.arange(80, 100)
AXES = {"age": "age", "period": "period"}
pytestmark = pytest.mark.filterwarnings("ignore:.*The table ends at age")


def deaths(seed=0, ratio=1.0, exposure=5_000.0):
    rng = np.random.default_rng(seed)
    age, period = (values.ravel() for values in np.meshgrid(AGES, np.arange(1998, 2020), indexing="ij"))
    level = np.cumsum(rng.normal(-0.01, 0.015, 22))[period - 1998]
    events = rng.poisson(exposure * ratio * np.exp(-10.7 + 0.1 * age + level))
    return pd.DataFrame({"age": age, "period": period, "events": events, "exposure": exposure})


def table_of(frame, **options):
    return apcreg.LexisTable.from_frame(frame, events="events", exposure="exposure", **AXES, **options)


def exact_fit(rates, ages):
    events = np.outer(rates, [1e6, 1e6])
    table = apcreg.LexisTable.from_arrays(
        events, np.full(events.shape, 1e6), age=ages, period=[2000, 2001, 2002]
    )
    return apcreg.APCModel(table).fit("A")


def plain(hazards, interest=0.03):
    """The life expectancy and the annuity, year by year. The last hazard goes on."""
    alive, years, value = 1.0, 0.0, 0.0
    for k, hazard in enumerate([*hazards, *[hazards[-1]] * 400]):
        value += alive / (1 + interest) ** k
        years += alive * -np.expm1(-hazard) / hazard
        alive *= np.exp(-hazard)
    return years, value


def of_cohort(frame, cohort):
    return frame[frame["period"] - frame["age"] == cohort].sort_values("age")


@pytest.fixture(scope="module")
def table():
    return table_of(deaths())


@pytest.fixture(scope="module")
def trend(table):
    return apcreg.TrendModel(table).fit(changes=False)


@pytest.fixture(scope="module")
def future(trend):
    return trend.forecast(until=2040)


@pytest.fixture(scope="module")
def sexes():
    return pd.concat([deaths(1).assign(sex="F"), deaths(2, 1.4).assign(sex="M")], ignore_index=True)


@pytest.mark.parametrize("cohort", [1919, 1930, 1940])
def test_a_cohort_lives_through_the_fit_and_then_the_forecast(trend, future, cohort):
    hazards = of_cohort(pd.concat([trend.to_frame(), future.to_frame()]), cohort)["hazard"].to_numpy()
    life = future.life_table(cohort=cohort)
    assert list(life) == ["age", "mx", "qx", "lx", "ex", "ex_ci_lower", "ex_ci_upper"]
    assert life["age"].tolist() == AGES.tolist()
    assert_allclose(life["mx"], hazards)
    assert_allclose(life["qx"], [*-np.expm1(-hazards[:-1]), 1])
    assert_allclose(life["lx"], 1e5 * np.exp(hazards - np.cumsum(hazards)))
    assert_allclose(life["ex"], [plain(hazards[k:])[0] for k in range(20)])
    assert_allclose(future.life_expectancy(85, cohort=cohort).iloc[0, 2], life["ex"][5])
    assert_allclose(future.annuity(80, cohort=cohort, interest=0.03)["value"], plain(hazards)[1])
    assert_allclose(future.cumulative_rate(cohort=cohort, ages=(82, 90)).iloc[0, 1], hazards[2:10].sum())
    assert_allclose(future.survival(cohort=cohort)["survival"][:-1], life["lx"] / 1e5)
    assert_allclose(future.predict(age=AGES, cohort=cohort), hazards)


def test_the_past_of_a_forecast_has_the_limits_of_the_fit(trend, future):
    own, fitted = (source.life_expectancy(80, period=2010).iloc[0, 2:] for source in (future, trend))
    assert own.iloc[0] == pytest.approx(fitted.iloc[0])
    assert np.ptp(own) == pytest.approx(np.ptp(fitted), rel=0.1)


def test_the_errors_of_past_and_future_are_joint():
    """With few deaths both share the error of the level, so that their variances do not just add."""
    future = apcreg.forecast(table_of(deaths(exposure=10.0)), until=2025, changes=False)

    def variance(ages):
        return np.ptp(future.cumulative_rate(cohort=1930, ages=ages).iloc[0, 2:]) ** 2

    assert variance((85, 95)) > 1.2 * (variance((85, 90)) + variance((90, 95)))


@pytest.mark.parametrize("method", ["trend", "lee-carter", "constant"])
def test_limits_are_those_of_a_plain_calculation_on_the_paths(table, method):
    future = apcreg.forecast(table, method, until=2040)
    paths = future.simulate(2_000)[:, of_cohort(future.to_frame(), 1940).index]
    years, values = plain(list(paths.T))
    for found, drawn in (
        (future.life_expectancy(80, cohort=1940, alpha=0.1), years),
        (future.annuity(80, cohort=1940, interest=0.03, alpha=0.1), values),
    ):
        assert_allclose(found.iloc[0, -2:], np.quantile(drawn, [0.05, 0.95]), atol=0.25 * drawn.std())


def test_the_limits_of_a_fit_are_those_of_its_draws(trend):
    paths = trend.simulate(4_000)[:, trend.to_frame()["period"] == 2010]
    values = plain(list(paths.T))[1]
    found = trend.annuity(80, period=2010, interest=0.03).iloc[0, -2:]
    assert_allclose(found, np.quantile(values, [0.025, 0.975]), atol=0.15 * values.std())


@pytest.mark.parametrize("method", ["lee-carter", "constant", "nordpred"])
def test_other_methods_reach_back_by_the_observed_rates(table, method):
    future = apcreg.forecast(table, method, until=2030)
    observed = deaths().eval("hazard = events / exposure")
    life = future.life_table(cohort=1930)
    assert_allclose(life["mx"], of_cohort(pd.concat([observed, future.to_frame()]), 1930)["hazard"])
    assert "observed rates" in repr(life)
    assert life["ex_ci_lower"].isna().all() == (method == "nordpred")


def test_observed_rates_have_the_error_of_their_counts(table):
    total = apcreg.forecast(table, "constant").cumulative_rate(period=2010).iloc[0]
    se = np.sqrt(deaths().query("period == 2010")["events"].sum()) / 5_000
    assert np.ptp(total.iloc[2:]) == pytest.approx(2 * 1.96 * se, rel=0.1)


@pytest.mark.parametrize(
    "call",
    [
        lambda source: source.life_table(cohort=1941),
        lambda source: source.life_table(cohort=1941, closure="kannisto"),
        lambda source: source.annuity(85, cohort=1941, interest=0.0),
        lambda source: source.cumulative_rate(cohort=1941),
        lambda source: source.life_table(period=2040),
    ],
)
def test_the_until_in_an_error_is_just_enough(table, trend, future, call):
    for source in (trend, future):
        with pytest.raises(DataError, match="until=2041"):
            call(source)
    assert np.isfinite(call(apcreg.forecast(table, "constant", until=2041)).to_numpy()).all()


def test_an_earlier_end_needs_a_shorter_forecast(future):
    with pytest.raises(DataError, match="until=2045"):
        future.life_expectancy(80, cohort=1950, end=95)
    alive = future.survival(cohort=1950)["survival"][:10]
    value = future.annuity(80, cohort=1950, end=90, interest=0.05)["value"][0]
    assert value == pytest.approx(np.sum(alive / 1.05 ** np.arange(10)))


def test_a_cohort_in_an_open_group_does_not_depend_on_how_far_the_forecast_runs(table):
    wide = table.coarsen(age=[80, 85, 90, np.inf])
    with pytest.raises(DataError, match="until=2025"):
        apcreg.forecast(wide, "lee-carter", until=2024).life_table(cohort=1930)
    near, far = (apcreg.forecast(wide, "lee-carter", until=until) for until in (2025, 2041))
    assert_allclose(near.life_table(cohort=1930)["ex"], far.life_table(cohort=1930)["ex"])


def test_a_cohort_long_in_an_open_group_is_no_cause_for_doubt():
    events = np.outer([1e4, 2e4], np.ones(50))
    axes = {"age": [80, 85, np.inf], "period": np.arange(1970, 2021)}
    fit = apcreg.APCModel(apcreg.LexisTable.from_arrays(events, np.full((2, 50), 2e5), **axes)).fit("A")
    years = plain([0.05] * 5 + [0.1])[0]
    assert fit.life_expectancy(80, cohort=1905)["life_expectancy"][0] == pytest.approx(years)


def test_predictions_past_the_end_point_to_a_forecast(trend, future):
    with pytest.warns(FitWarning, match=r"forecast\(table, until=2031\)"):
        assert trend.predict(age=85, period=[2019, 2030]).isna().tolist() == [False, True]
    with pytest.warns(FitWarning, match="until=2046"):
        assert future.predict(age=85, cohort=[1950, 1960]).isna().tolist() == [False, True]
    assert_allclose(future.predict(exposure=10), 10 * future.to_frame()["hazard"])


@pytest.mark.parametrize("ages", [np.arange(60, 91), [*range(60, 91), np.inf]])
def test_kannistos_curve_continues_a_logistic_hazard_to_120(ages):
    truth = expit(-11 + 0.105 * (np.arange(60, 121) + 0.5))
    fit = exact_fit(np.append(truth[:30], [0.3] * (len(ages) - 31)), ages)
    life = fit.life_table(period=2000, closure="kannisto")
    assert life["age"].tolist() == list(range(60, 121))
    assert_allclose(life["mx"], truth, rtol=1e-5)
    assert "Kannisto's curve, fitted to ages 70 to 90" in life.attrs["notes"][0]
    for age in (60, 89):
        years, value = plain(truth[age - 60 :])
        assert fit.life_expectancy(age, period=2000, closure="kannisto").iloc[0, 2] == pytest.approx(years)
        assert fit.annuity(age, period=2000, interest=0.03, closure="kannisto")["value"][0] == pytest.approx(
            value
        )


@pytest.mark.parametrize(
    ("first", "slope", "message"), [(40, 0.1, "up to age 80"), (70, -0.1, "does not rise")]
)
def test_kannistos_curve_is_for_deaths_in_old_age(first, slope, message):
    fit = exact_fit(0.01 * np.exp(slope * np.arange(20)), np.arange(first, first + 21))
    with pytest.raises(DataError, match=message):
        fit.life_table(period=2000, closure="kannisto")


def test_an_abridged_table_sums_the_single_years():
    rates = np.append(0.03, 0.0002 * np.exp(0.075 * np.arange(1, 101)))
    fit = exact_fit(rates, [*range(101), np.inf])
    single, short = (fit.life_table(period=2000, ages=ages) for ages in (None, "abridged"))
    assert short["age"].tolist() == [0, 1, *range(5, 101, 5)]
    assert_allclose(short[["lx", "ex", "ex_ci_upper"]], single.loc[short["age"], ["lx", "ex", "ex_ci_upper"]])
    died = single["lx"] * single["qx"]
    assert short["mx"][3] == pytest.approx(died[10:15].sum() / (died / single["mx"])[10:15].sum())
    # Infants who die live about a seventh of their year.
    assert single["qx"][0] == pytest.approx(0.03 / (1 + 0.86 * 0.03), rel=5e-4)
    assert "Andreev and Kingkade" in single.attrs["notes"][0]


def test_wide_groups_give_single_years_and_annuities():
    fit = exact_fit([0.02, 0.05, 0.2], [70, 75, 80, np.inf])
    hazards = np.repeat([0.02, 0.05, 0.2], [5, 5, 1])
    assert fit.life_table(period=2000)["age"].tolist() == [70, 75, 80]
    assert_allclose(fit.life_table(period=2000, ages="single")["mx"], hazards)
    assert fit.annuity(72, period=2000, interest=-0.01)["value"][0] == pytest.approx(
        plain(hazards[2:], -0.01)[1]
    )
    with pytest.warns(FitWarning, match="80\\+ is counted up to age 85"):
        assert fit.cumulative_rate(period=2000).iloc[0, 1] == pytest.approx(5 * 0.27)


@pytest.mark.parametrize("as_strata", [False, True])
def test_strata_and_covariates_keep_their_own_hazards_when_saved(sexes, as_strata, tmp_path):
    if as_strata:
        model = apcreg.TrendModel(table_of(sexes, by="sex"))
    else:
        # Nobody in one cell, as happens with records.
        rows = sexes.query("not (sex == 'M' and age == 85 and period == 2015)")
        model = apcreg.TrendModel.from_formula("events ~ sex", rows, exposure="exposure", **AXES)
    fit = model.fit(changes=False)
    future = fit.forecast(until=2030)
    past = fit.predict(age=AGES[:10], cohort=1930, sex="M")
    hazards = np.append(past, of_cohort(future.to_frame().query("sex == 'M'"), 1930)["hazard"])
    life = future.life_table(cohort=1930, sex="M")
    assert_allclose(life["mx"], hazards)
    assert_allclose(future.predict(age=AGES, cohort=1930, sex="M"), hazards)
    with pytest.raises(DataError, match="sex='X'"):
        future.life_table(cohort=1930, sex="X")
    if as_strata:
        assert future.annuity(80, cohort=1930, interest=0.03)["sex"].tolist() == ["F", "M"]
    else:
        with pytest.raises(DataError, match="Give a value for sex="):
            future.life_table(cohort=1930)

    future.save(tmp_path / "saved")
    loaded = apcreg.Forecast.load(tmp_path / "saved")
    pd.testing.assert_frame_equal(loaded.life_table(cohort=1930, sex="M"), life)
    pd.testing.assert_frame_equal(loaded.annual_change(sex="M"), future.annual_change(sex="M"), atol=1e-3)
    assert_allclose(loaded.simulate(3), future.simulate(3))


def test_an_offset_is_in_the_past_and_in_the_paths(tmp_path):
    rows = deaths().eval("known = 0.1 * (age - 90)")
    model = apcreg.TrendModel.from_formula("events ~ 1", rows, exposure="exposure", offset="known", **AXES)
    fit = model.fit(changes=False)
    with pytest.warns(FitWarning, match="offset"):
        fit.forecast(until=2025).save(tmp_path / "saved")
    future = apcreg.Forecast.load(tmp_path / "saved")
    assert_allclose(future.life_table(period=2010)["mx"], fit.to_frame().query("period == 2010")["hazard"])
    for source in (fit, future):
        assert_allclose(np.median(source.simulate(500), axis=0), source.to_frame()["hazard"], rtol=0.02)


def test_triangles_are_averaged_to_squares():
    lung = apcreg.datasets.load("lung_dk")
    table = apcreg.LexisTable.from_frame(
        lung, events="cases", exposure="person_years", cohort="cohort", **AXES
    )
    fit = apcreg.TrendModel(table).fit(changes=False)
    own, fitted = (x.cumulative_rate(period=1970).iloc[0, 1:] for x in (fit.forecast(), fit))
    assert own.iloc[0] == pytest.approx(fitted.iloc[0])
    assert np.ptp(own) == pytest.approx(np.ptp(fitted), rel=0.1)


def test_the_annual_change_runs_from_the_fit_into_the_forecast(trend, future):
    change = future.annual_change()
    past = change.query("period < 2020").reset_index(drop=True)
    assert_allclose(past["annual_change"], trend.annual_change()["annual_change"])
    width = "ci_upper - ci_lower"
    assert_allclose(past.eval(width), trend.annual_change().eval(width), rtol=0.15)
    hazard = future.to_frame().pivot(index="age", columns="period", values="hazard")
    by_year = change.pivot(index="age", columns="period", values="annual_change")
    assert_allclose(by_year[2030], 100 * (hazard[2030] / hazard[2029] - 1), atol=0.02)
    # No stripe where the two are joined.
    assert abs(by_year[2020] - by_year[2021]).max() < 0.5
    later = change.query("period >= 2020")
    assert ((later["ci_lower"] < later["annual_change"]) & (later["annual_change"] < later["ci_upper"])).all()
    drawn = future.plot(what="change").collections[0].get_array()
    assert_allclose(drawn, change["annual_change"].dropna())


def test_a_bootstrap_has_percentile_limits(table):
    resamples = apcreg.LexisModel(table).fit("l2", kappa=10).bootstrap(20)
    years = plain(list(resamples.hazards[:, table.to_frame()["period"] == 2010].T))[0]
    found = resamples.life_expectancy(80, period=2010, alpha=0.2).iloc[0, -2:]
    assert_allclose(found, np.quantile(years, [0.1, 0.9], method="hazen"))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda future: future.life_table(), "Give period= or cohort="),
        (lambda future: future.life_table(age=85), "not age="),
        (lambda future: future.life_table(period=2030, start=60), "start= must lie from 80"),
        (lambda future: future.life_table(period=2030, closure="gompertz"), "closure="),
        (lambda future: future.life_table(period=2030, sex="F"), "sex= is not a variable"),
        (lambda future: future.annuity(80, period=2030, interest=3), "0.03 for 3%"),
        (lambda future: future.annuity(80, cohort=1910, interest=0.03), "before the table starts"),
        (lambda future: future.cumulative_rate(period=2030, ages=(15, 50)), "within 80 to 100"),
    ],
)
def test_bad_arguments_are_named(future, call, message):
    with pytest.raises(DataError, match=re.escape(message)):
        call(future)


def test_strata_give_each_warning_once_and_name_those_that_it_is_about():
    frames = [deaths(k).assign(area=name) for k, name in enumerate("ABC")]
    frames[2] = frames[2].query("period < 2019")
    fits = apcreg.APCModel(table_of(pd.concat(frames), by="area")).fit("AP")
    with pytest.warns(FitWarning) as caught:
        fits.life_table(period=2010, start=95)
    assert [str(own.message)[:25] for own in caught] == ["The table ends at age 100"]
    with pytest.warns(FitWarning) as caught:
        fits.life_expectancy(period=2019, end=90)
    assert [str(own.message)[:29] for own in caught] == ["area = C: No life expectancy "]
