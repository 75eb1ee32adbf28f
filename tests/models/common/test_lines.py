"""Slices, survival and life expectancy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate

import apcreg
from apcreg import APCModel, DataError, FitWarning, LexisModel, LexisTable


@pytest.mark.parametrize(
    ("plane", "where"),
    [
        ("age-period", {"period": 1963}),
        ("age-period", {"period": 1964.2}),
        ("age-period", {"age": 60}),
        ("age-cohort", {"cohort": 1903}),
        ("age-cohort", {"cohort": 1907.9}),
    ],
)
def test_a_line_through_triangles_equals_that_through_their_squares(triangles, plane, where):
    halves = LexisModel(triangles).fit(None)
    wholes = LexisModel(triangles.reparametrize(plane)).fit(None)
    assert_allclose(halves.slice(**where), wholes.slice(**where))
    if "age" not in where:
        assert_allclose(halves.survival(**where, start=42), wholes.survival(**where, start=42))


def test_limits_from_regions_come_with_their_caveat(triangles):
    regions, smooth = LexisModel(triangles).fit(), LexisModel(triangles).fit("l2", kappa=1)
    frames = [regions.slice(age=60), regions.survival(period=1963), regions.annual_change()]
    for frame in [*frames, regions.life_expectancy(period=1963, end=90)]:
        assert "too narrow" in " ".join(str(frame).split())
    for ax in (regions.plot_slice(age=[50, 60]), regions.plot_survival()):
        assert ["too narrow" in " ".join(text.get_text().split()) for text in ax.texts] == [True]
    assert "narrow" not in str(smooth.survival(period=1963))


def test_a_constant_hazard_has_the_closed_forms(exact_table):
    table = exact_table(lambda a, p: 0.02, [0, 1, 5, 40, np.inf], [2000, 2005, 2010])
    fit = APCModel(table).fit("1")
    found = fit.life_expectancy([0, 3, 42])
    assert found[["period", "age"]].to_numpy().tolist() == [[p, a] for p in (2000, 2005) for a in (0, 3, 42)]
    assert_allclose(found["life_expectancy"], 50)
    assert_allclose(found["life_expectancy_ci_upper"], 50 * np.exp(1.959964 / table.events.sum() ** 0.5))
    assert_allclose(fit.life_expectancy(10, end=30)["life_expectancy"], -50 * np.expm1(-0.4))


def test_life_expectancy_is_the_integral_of_survival(exact_table):
    table = exact_table(
        lambda a, p: 1e-3 * np.exp(0.07 * a - 0.01 * (p - 1900)),
        [*range(0, 90, 10), np.inf],
        range(1900, 2030, 10),
    )
    fit = LexisModel(table).fit(None)
    ages = np.arange(0, 600, 0.01) + 0.005
    for where, years in [({"period": 1950}, 1950), ({"cohort": 1904}, np.minimum(1904 + ages, 2019))]:
        hazard = fit.predict(age=ages, period=years).to_numpy()
        expected = integrate.trapezoid(np.exp(-np.append(0, np.cumsum(hazard)) * 0.01), dx=0.01)
        assert fit.life_expectancy(**where)["life_expectancy"].item() == pytest.approx(expected, rel=1e-6)


def test_its_limits_follow_from_the_numerical_gradient():
    events, exposure = np.array([[30.0], [0], [80], [200]]), np.full((4, 1), 3000.0)

    def row(counts):
        table = LexisTable.from_arrays(counts, exposure, age=[0, 20, 40, 60, np.inf], period=[2000, 2001])
        return LexisModel(table).fit(None).life_expectancy().iloc[0]

    found = row(events)
    variance = 0
    for age in (0, 2, 3):
        nudged = row(events * np.exp(1e-6 * (np.arange(4) == age))[:, None])
        variance += (np.log(nudged["life_expectancy"] / found["life_expectancy"]) / 1e-6) ** 2 / events[
            age, 0
        ]
    expected = found["life_expectancy"] * np.exp(-1.959964 * variance**0.5)
    assert found["life_expectancy_ci_lower"] == pytest.approx(expected, rel=1e-6)


def test_years_past_the_data_are_never_counted_in_silence(exact_table):
    fit = APCModel(exact_table(lambda a, p: 0.02, range(0, 70, 10), range(1950, 2030, 10))).fit("1")
    with pytest.warns(FitWarning, match="ends at age 60.*end=60"):
        assert_allclose(fit.life_expectancy(period=1990)["life_expectancy"], 50)
    assert_allclose(fit.life_expectancy(period=1990, end=60)["life_expectancy"], -50 * np.expm1(-1.2))
    with pytest.warns(FitWarning, match="No life expectancy for cohort 1930, 2000"):
        found = fit.life_expectancy(cohort=[1930, 1950, 2000], end=60)
    assert found["life_expectancy"].isna().tolist() == [True, False, True]


def test_an_oldest_age_without_deaths_does_not_live_for_ever():
    table = LexisTable.from_arrays([[50], [0]], [[100], [1]], age=[90, 110, np.inf], period=[2000, 2001])
    assert LexisModel(table).fit(None).life_expectancy()["life_expectancy"].item() == pytest.approx(2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"age": 10}, "from 40 to under 90"),
        ({"age": "old"}, "one number"),
        ({"age": 60, "end": 60}, "must be above"),
        ({"period": 1960, "cohort": 1900}, "exactly one"),
        ({"period": []}, "empty"),
        ({"sex": "M"}, "not a variable"),
    ],
)
def test_bad_arguments_are_named(triangles, options, message):
    with pytest.raises(apcreg.DataError, match=message):
        APCModel(triangles).fit("1").life_expectancy(**options)


def test_the_survival_plot_draws_the_curve(exact_table):
    fit = APCModel(exact_table(lambda a, p: 0.02, range(0, 70, 10), range(1950, 2000, 10))).fit("1")
    ax = fit.plot_survival()
    assert [line.get_label() for line in ax.lines] == ["Period 1950", "Period 1970", "Period 1980"]
    age, survival = ax.lines[0].get_data()
    assert_allclose(survival, np.exp(-0.02 * age))
    with pytest.raises(DataError, match="increasing age"):
        fit.plot_survival(age=30)


def test_the_life_expectancy_of_one_cause_is_doubted():
    events, exposure = np.array([[1.0], [30.0]]), np.full((2, 1), 10_000.0)
    table = LexisTable.from_arrays(events, exposure, age=[0, 85, np.inf], period=[2000, 2001])
    fit = LexisModel(table).fit(None)
    with pytest.warns(FitWarning, match="needs deaths from all causes.*end=85"):
        fit.life_expectancy()
    years = fit.life_expectancy(end=85)["life_expectancy"].item()
    assert years == pytest.approx(-np.expm1(-85e-4) / 1e-4)


def life_of(rates, ages, *args, **options):
    exposure = np.full((len(rates), 1), 1e5)
    table = LexisTable.from_arrays(np.c_[rates] * exposure, exposure, age=ages, period=[2000, 2001])
    return LexisModel(table).fit(None).life_expectancy(*args, **options).iloc[0]


@pytest.mark.parametrize(
    ("ages", "rates", "years_of_the_dead"),
    [
        ([0, 1], [0.15, 0.02], [(0.29915 + 0.31411) / 2]),
        ([0, 1], [0.01, 0.005], [(0.14929 - 0.0199545 + 0.14903 - 0.0205527) / 2]),
        ([0, 1, 5], [0.15, 0.02, 0.018], [(0.29915 + 0.31411) / 2, (1.352 + 1.361) / 2]),
        ([0, 5], [0.05, 0.02], [0.9]),
    ],
)
def test_infants_die_early_in_their_interval(ages, rates, years_of_the_dead):
    alive, expected = 1.0, 0.0
    for n, m, a in zip(np.diff(ages), rates, years_of_the_dead, strict=False):
        q = n * m / (1 + (n - a) * m)
        expected += alive * (n * (1 - q) + a * q)
        alive *= 1 - q
    ages = [*ages, np.inf]
    assert life_of(rates, ages, end=ages[-2])["life_expectancy"] == pytest.approx(expected)
    found = life_of(rates, ages, end=1e4)
    assert found["life_expectancy"] == pytest.approx(expected + alive / rates[-1])

    nudged = [life_of(rates * (1 + 1e-6 * one), ages, end=1e4) for one in np.eye(len(rates))]
    slopes = np.log([row["life_expectancy"] / found["life_expectancy"] for row in nudged]) / 1e-6
    se = np.sqrt(np.sum(slopes**2 / (1e5 * np.array(rates))))
    spread = np.log(found["life_expectancy"] / found["life_expectancy_ci_lower"])
    assert spread == pytest.approx(1.959964 * se, rel=1e-4)


def test_the_rule_for_infants_holds_for_a_cohort_whose_first_year_spans_two_periods(exact_table):
    table = exact_table(lambda a, p: np.where(a < 1, 0.15, 0.02), [0, 1, 5, 10], range(2000, 2013))
    found = LexisModel(table).fit(None).life_expectancy(cohort=[2000, 2000.5], end=10)["life_expectancy"]
    assert_allclose(found, life_of([0.15, 0.02, 0.02], [0, 1, 5, 10], end=10)["life_expectancy"])
