"""What a fit's means say where the breaks, the formula or the given values do not suit the patients."""

import warnings

import numpy as np
import pytest

import apcreg
from apcreg import APCModel, DataError, FitWarning, TrendModel

BREAKS = [0, 1, 2, 5]


@pytest.fixture(scope="module")
def part(sire, columns):
    frame = sire.iloc[::6]
    frame = frame.assign(
        age=frame["dg_age"],
        is_old=frame["dg_age"] > 70,
        period=np.where(frame["dg_date"] < "2003", "early", "late"),
        noise=np.random.default_rng(0).normal(size=len(frame)),
    )
    return apcreg.Records(frame, **columns)


def regression(terms, episodes):
    return APCModel.from_formula(f"events ~ C(time) + {terms}", episodes).fit()


@pytest.mark.parametrize("axis", ["year", "period"])
def test_a_gain_does_not_count_years_without_patients(sire, columns, axis):
    part = apcreg.Records(sire.iloc[::6], **columns)
    tight, loose = (
        regression(f"C({axis})", part.split(BREAKS, **{axis: years}))
        for years in ([1993, 2003, 2013], [1980, 2003, 2030])
    )
    first, last = tight.net_survival(5, by=axis).to_frame()["survival"]
    for fit in (tight, loose):
        assert fit.survival_gain(5)["gain"][0] == pytest.approx((last - first) / 10)


def test_years_lost_do_not_take_the_life_table_of_years_without_patients(part):
    tight, loose = (
        regression("C(year)", part.split(BREAKS, year=years)).life_years_lost()["expected"][0]
        for years in ([1993, 2003, 2013], [1950, 2003, 2030])
    )
    assert loose == pytest.approx(tight)


def test_a_time_that_no_one_reached_is_predicted_within_a_wide_interval(part):
    by_year = regression("year", part.split(BREAKS, year=1)).net_survival(5, year=[2007, 2009, 2010])
    assert by_year.to_frame()["predicted"].tolist() == [False, True, True]
    overall = regression("1", part.split([0, 1, 50])).net_survival([15, 40])
    assert overall.to_frame()["predicted"].tolist() == [False, True]


def test_a_standard_needs_an_age_in_the_formula(part):
    episodes = part.split(BREAKS)
    for terms in ("1", "period", "noise"):
        with pytest.warns(FitWarning, match="The formula has no age"):
            regression(terms, episodes).net_survival(5, standard="icss1")
    for terms in ("age_at_origin", "age", "ages", "is_old"):
        fit = regression(terms, episodes)
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            fit.net_survival(5, standard="icss1")


def test_years_lost_refuse_an_age_that_the_life_table_would_not_see(part):
    episodes = part.split(BREAKS)
    for name, value in (("age", 50), ("ages", "age 75+")):
        with pytest.raises(DataError, match="not their age in the life table"):
            regression(name, episodes).life_years_lost(**{name: value})
    expected = regression("ages", episodes).life_years_lost(by="ages")["expected"]
    assert expected.is_monotonic_decreasing


def test_a_covariate_may_be_called_period(part):
    fit = regression("period + year", part.split(BREAKS, year=5))
    assert len(fit.life_years_lost(by="period")) == 2
    assert len(fit.net_survival(5, period="late").to_frame()) == 1
    assert "Every year" not in str(fit.net_survival(5, by="period"))


def test_a_value_far_from_the_patients_is_doubted(part):
    fit = regression("age_at_origin", part.split(BREAKS))
    with pytest.warns(FitWarning, match="figures for 5 rest on the formula"):
        fit.net_survival(5, age_at_origin=[5, 70])


def test_episodes_without_a_formula_are_sent_to_one(part):
    with pytest.raises(DataError, match="Episodes need a formula"):
        TrendModel(part.split(BREAKS, year=1))


def test_the_map_of_residuals_shows_no_misfit_of_the_true_model(simulate):
    records = simulate(1, 3000, lambda year, age: 0.2 * np.exp(0.03 * (age - 70)))
    fit = APCModel.from_formula("events ~ age_at_origin", records.split(BREAKS, year=2)).fit()
    shown = np.ma.compressed(fit.plot_residuals().collections[0].get_array())
    assert len(shown) == 30
    assert abs(shown.mean()) < 0.5
    assert np.sqrt(np.mean(shown**2)) < 1.4


def test_life_table_measures_speak_of_time_and_year(part):
    fit = TrendModel.from_formula("events ~ 1", part.split(BREAKS, year=1)).fit()
    with pytest.warns(FitWarning) as caught:
        said = f"{fit.life_expectancy()} {fit.cumulative_rate()}"
    assert "No life expectancy for year 2011" in said
    assert "summed from time 0" in said
    assert not any("cohort" in str(own.message) or "at age" in str(own.message) for own in caught)


def test_a_regression_without_time_says_that_its_hazard_is_constant(part):
    episodes = part.split(BREAKS)
    flat = APCModel.from_formula("events ~ age_at_origin", episodes).fit()
    assert "add C(time)" in str(flat.net_survival(5))
    assert "add C(time)" not in str(regression("age_at_origin", episodes).net_survival(5))
