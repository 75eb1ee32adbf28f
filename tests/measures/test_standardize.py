"""Standardized rates of tables."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import apcreg
from apcreg import DataError, DataWarning, LexisTable, standardize

WORLD = np.array([120, 100, 90, 90, 80, 80, 60, 60, 60, 60, 50, 40, 40, 30, 20, 10, 5, 5]) / 1000
FIVE_YEARS = [*range(0, 90, 5), np.inf]


def random_table(ages, n_periods=3, seed=0):
    rng = np.random.default_rng(seed)
    exposure = rng.uniform(1e3, 1e4, (len(ages) - 1, n_periods))
    events = rng.poisson(exposure * 0.01).astype(float)
    table = LexisTable.from_arrays(events, exposure, age=ages, period=2000 + np.arange(n_periods + 1))
    return table, events, exposure


def test_testis_equals_popepi_and_epitools(testis, data_dir):
    expected = json.loads((data_dir / "testis_asr.json").read_text())
    rates = standardize(testis, "world")
    frame = rates.to_frame()
    assert list(frame) == ["period", "rate", "se", "rate_ci_lower", "rate_ci_upper"]
    assert frame["period"].tolist() == expected["period"]
    assert_allclose(frame["rate"], expected["popEpi"]["rate"], rtol=1e-10)
    assert_allclose(frame["se"], expected["popEpi"]["se"], rtol=1e-10)
    assert_allclose(frame["rate_ci_lower"], expected["epitools"]["lo"], rtol=1e-10)
    assert_allclose(frame["rate_ci_upper"], expected["epitools"]["hi"], rtol=1e-10)
    assert "85+ is given to the ages [85, 90)" in repr(rates)


@pytest.mark.parametrize(
    ("name", "column"),
    [
        ("world", "segi_doll"),
        ("who", "who_2000_2025"),
        ("europe1976", "european_1976"),
        ("europe2013", "european_2013"),
        ("us2000", "us_2000"),
    ],
)
def test_the_standards_are_the_published_ones(name, column, data_dir):
    published = pd.read_csv(data_dir / "standard_populations.csv", index_col="age")[column]
    table, events, exposure = random_table(FIVE_YEARS)
    expected = np.average(events / exposure, axis=0, weights=published)
    for standard in (name, published, published[::-1]):
        assert_allclose(standardize(table, standard).to_frame()["rate"], expected)


def test_one_age_group_has_exact_poisson_limits_even_without_events():
    table = LexisTable.from_arrays([[0, 7]], [[100, 200]], age=[50, 55], period=[2000, 2001, 2002])
    frame = standardize(table, ages=(50, 55)).to_frame(alpha=0.1)
    assert_allclose(frame["rate_ci_lower"], [0, stats.chi2.ppf(0.05, 14) / 400])
    assert_allclose(frame["rate_ci_upper"], [-np.log(0.05) / 100, stats.chi2.ppf(0.95, 16) / 400])


def test_a_range_of_ages_rescales_the_weights():
    table, events, exposure = random_table(FIVE_YEARS)
    rates = standardize(table, ages=(35, 65))
    assert rates.ages == (35, 65)
    assert_allclose(rates.to_frame()["rate"], np.average((events / exposure)[7:13], 0, WORLD[7:13]))
    with pytest.raises(DataError, match=r"cut the interval \[60, 65\).*Use 60 or 65"):
        standardize(table, ages=(35, 64))
    with pytest.raises(DataError, match="leaves nothing"):
        standardize(table, ages=(65, 35))


def test_lacking_ages_are_named_and_the_advice_works():
    table, events, exposure = random_table(range(40, 90, 5))
    with pytest.warns(DataWarning, match=r"lack the ages \[0, 40\), 85\+.*ages=\(40, 85\)"):
        warned = standardize(table)
    assert_allclose(warned.to_frame()["rate"], np.average(events / exposure, 0, WORLD[8:17]))
    pd.testing.assert_frame_equal(standardize(table, ages=(40, 85)).to_frame(), warned.to_frame())
    with pytest.warns(DataWarning, match=r"lack the ages \[30, 40\),"):
        standardize(table, ages=(30, 60))


def test_wider_groups_add_their_weights_and_warn():
    table, _, _ = random_table([0, 1, 5, 15, 25, 45, 65, np.inf])
    with pytest.warns(DataWarning, match=r"\[5, 15\), .* and 1 more each span several"):
        weights = standardize(table).weights
    assert weights.to_dict() == pytest.approx({0: 0.12, 5: 0.19, 15: 0.17, 25: 0.26, 45: 0.19, 65: 0.07})


def test_straddling_groups_share_the_weights_and_warn():
    table, _, _ = random_table([15, 18, 22, 25])
    with pytest.warns(DataWarning, match="cut through"):
        weights = standardize(table, ages=(15, 25)).weights
    assert_allclose(weights, np.array([3 * 18, 2 * 18 + 2 * 16, 3 * 16]) / 170)


@pytest.mark.filterwarnings("ignore::apcreg.DataWarning")
@given(st.sets(st.integers(0, 110), min_size=2, max_size=30), st.booleans())
def test_a_constant_rate_is_returned_whatever_the_groups(edges, is_open):
    ages = sorted(edges) + [np.inf] * is_open
    _, _, exposure = random_table(ages)
    table = LexisTable.from_arrays(0.02 * exposure, exposure, age=ages, period=[0, 1, 2, 3])
    rates = standardize(table, "us2000")
    assert_allclose(rates.to_frame()["rate"], 0.02)
    assert (rates.weights > 0).all()


def test_a_series_that_stops_early_is_not_silently_taken_as_open():
    table, events, exposure = random_table(FIVE_YEARS)
    truncated = pd.Series([6, 6, 6, 5, 4, 4], index=range(35, 65, 5))
    with pytest.warns(DataWarning, match=r"taken as 60\+.*ages=\(35, 65\)"):
        standardize(table, truncated, ages=(35, None))
    expected = np.average((events / exposure)[7:13], 0, truncated)
    assert_allclose(standardize(table, truncated, ages=(35, 65)).to_frame()["rate"], expected)
    labelled = truncated.rename(lambda age: f"{age}-{age + 4}")
    with pytest.warns(DataWarning, match=r"the data at \[0, 35\), 65\+ are left out"):
        assert_allclose(standardize(table, labelled).to_frame()["rate"], expected)


@pytest.mark.parametrize(
    ("standard", "message"),
    [
        ("europe", "not a standard population"),
        ([1, 2], "A list is not"),
        (pd.Series([3, 2, 1]), "default index"),
        (pd.Series([3, -2], index=[0, 50]), "not a number of people: 50, with -2"),
        (pd.Series([3, 2], index=[50, 50]), "an age twice"),
        (pd.Series([3, 3], index=["0+", "Total"]), "not an age group"),
        (pd.Series([3, 2], index=["0-4", "10-14"]), "leave gaps"),
        (pd.Series([0, 0], index=[0, 50]), "are 0"),
    ],
)
def test_a_bad_standard_is_refused(standard, message, testis):
    with pytest.raises(DataError, match=message):
        standardize(testis, standard)


def test_a_group_without_exposure_leaves_its_period_without_a_rate():
    _, events, exposure = random_table(FIVE_YEARS)
    events[17, 1] = exposure[17, 1] = 0
    table = LexisTable.from_arrays(events, exposure, age=FIVE_YEARS, period=range(2000, 2004))
    with pytest.warns(DataWarning, match=r"1 of 3 periods have no rate.*ages 85\+; periods \[2001, 2002\)"):
        frame = standardize(table).to_frame()
    assert frame.iloc[:, 1:].isna().sum(axis=1).tolist() == [0, 4, 0]
    assert standardize(table, ages=(0, 85)).to_frame().notna().all(axis=None)


def test_a_missing_single_age_is_told():
    _, events, exposure = random_table(range(50, 61))
    events[7, 0] = exposure[7, 0] = 0
    table = LexisTable.from_arrays(events, exposure, age=range(50, 61), period=range(2000, 2004))
    with pytest.warns(DataWarning, match=r"cells without exposure \(ages \[55, 60\); periods \[2000, 2001\)"):
        standardize(table, ages=(50, 60))


def test_triangles_equal_their_squares_and_other_planes_warn(lung):
    squares = lung.reparametrize("age-period")
    expected = standardize(squares, ages=(40, 90)).to_frame()
    pd.testing.assert_frame_equal(standardize(lung, ages=(40, 90)).to_frame(), expected)
    with pytest.warns(DataWarning, match="spans two period intervals"):
        moved = standardize(squares.reparametrize("age-cohort"), ages=(40, 90))
    pd.testing.assert_frame_equal(moved.to_frame(), expected)


def test_time_since_diagnosis_is_not_age():
    people = pd.DataFrame({"diagnosis": [2000.0, 2000.2], "exit": [2003.0, 2004.0], "died": [1, 0]})
    table = LexisTable.from_records(
        people, origin="diagnosis", exit="exit", event="died", age=[0, 5], period=[2000, 2005]
    )
    with pytest.warns(DataWarning, match="years since diagnosis"):
        standardize(table, ages=(0, 5))


def test_strata_are_standardized_apart():
    parts = {sex: random_table(FIVE_YEARS, seed=seed)[0] for seed, sex in enumerate("FM")}
    frame = pd.concat([part.to_frame().assign(sex=sex) for sex, part in parts.items()])
    table = LexisTable.from_frame(
        frame, events="events", exposure="exposure", age="age", period="period", by="sex"
    )
    rates = standardize(table, "who")
    assert list(rates) == ["F", "M"]
    stacked = rates.to_frame()
    assert list(stacked)[:3] == ["period", "sex", "rate"]
    for sex, part in parts.items():
        expected = standardize(part, "who").to_frame()
        pd.testing.assert_frame_equal(rates[sex].to_frame(), expected)
        assert_allclose(stacked.query("sex == @sex")["rate"], expected["rate"])
    assert [text.get_text() for text in rates.plot().get_legend().get_texts()] == ["sex = F", "sex = M"]


def test_cumulative_risk_is_that_before_75_unless_ages_are_given():
    table, events, exposure = random_table(FIVE_YEARS)
    rates = standardize(table)
    risk = rates.cumulative_risk()
    assert risk["age_end"].tolist() == [75] * 3
    assert_allclose(risk["risk"], 1 - np.exp(-5 * (events / exposure)[:15].sum(axis=0)))
    one_group = standardize(table, ages=(50, 55)).cumulative_risk()
    upper = stats.chi2.ppf(0.975, 2 * events[10] + 2) / (2 * exposure[10])
    assert_allclose(one_group["risk_ci_upper"], 1 - np.exp(-5 * upper))
    with pytest.raises(DataError, match=r"85\+ has no width"):
        rates.cumulative_risk((85, None))


def test_cumulative_risk_tells_of_lacking_ages(lung):
    with pytest.warns(DataWarning, match="lack the ages"):
        rates = standardize(lung)
    with pytest.warns(DataWarning, match=r"ages \[40, 75\) alone"):
        rates.cumulative_risk()


def test_summary_and_plot_show_the_rates_per_100_000(testis):
    rates = standardize(testis)
    assert "2.967" in rates.summary().as_text()
    assert_allclose(rates.plot().lines[0].get_ydata(), 1e5 * rates.to_frame()["rate"])


def test_a_model_that_is_not_fitted_is_refused(testis):
    with pytest.raises(DataError, match="got a LexisModel"):
        standardize(apcreg.LexisModel(testis))


EUROPE = [1000, 4000, 5500, 5500, 5500, 6000, 6000, 6500, 7000, 7000, 7000, 7000, 6500, 6000, 5500, 5000]
EUROPE += [4000, 2500, 1500, 800, 200]


def test_single_ages_get_all_21_european_groups():
    table, events, exposure = random_table([*range(111), np.inf])
    starts = [0, 1, *range(5, 100, 5)]
    expected = np.average(np.add.reduceat(events, starts) / np.add.reduceat(exposure, starts), 0, EUROPE)
    rates = standardize(table, "europe2013")
    assert_allclose(rates.to_frame()["rate"], expected)
    assert "split at ages 1, 90, 95" in " ".join(rates.notes)
    closed = table.coarsen(age=[*range(0, 95, 5), np.inf])
    assert standardize(closed, "europe2013").weights.loc[90] == pytest.approx(0.01)


@pytest.mark.parametrize(
    ("name", "oldest", "expected"),
    [
        ("europe2013", [90], {0: 1000, 1: 4000, 85: 1500, 90: 1000}),
        ("europe1976", [90], {0: 1600, 1: 6400, 85: 1000}),
        ("us2000", [90, 95], {0: 1381.8, 1: 5531.7, 85: 975.3, 90: 575.5}),
        ("who", [90, 95, 100], {0: 8856.9, 85: 439.85, 90: 149.95, 95: 39.986, 100: 4.998}),
        ("world", [90], {0: 12000, 85: 500}),
    ],
)
def test_finer_groups_are_used_as_far_as_both_have_them(name, oldest, expected):
    weights = standardize(random_table([0, 1, *range(5, 90, 5), *oldest, np.inf])[0], name).weights
    assert (1e5 * weights.drop(range(5, 85, 5))).to_dict() == pytest.approx(expected, rel=1e-4)


def test_a_year_without_the_oldest_old_keeps_its_rate_and_strata_keep_the_same_groups():
    ages = [*range(0, 105, 5), np.inf]
    frame = pd.concat([random_table(ages)[0].to_frame().assign(sex=sex) for sex in "FM"], ignore_index=True)
    frame = frame.query("not (sex == 'M' and period == 2001 and age >= 95)")
    table = LexisTable.from_frame(
        frame, events="events", exposure="exposure", age="age", period="period", by="sex"
    )
    rates = standardize(table, "who", ages=(0, None))
    assert rates.to_frame()["rate"].notna().all()
    assert rates.weights.index[-1] == rates["F"].weights.index[-1] == 90
    assert "not split at ages 95, 100" in " ".join(rates["F"].notes)


def test_the_legends_of_many_long_names_leave_the_axes_free_and_wide():
    names = [f"Malignant neoplasm of the connective tissue, kind {k}" for k in range(7)]
    cells = pd.MultiIndex.from_product([names, [50, 55], range(2000, 2006)], names=["site", "age", "period"])
    cells = cells.to_frame(index=False).assign(exposure=1e5)
    cells["events"] = np.random.default_rng(0).poisson(200, len(cells))
    columns = {name: name for name in ("events", "exposure", "age", "period")}
    rates = apcreg.standardize(apcreg.LexisTable.from_frame(cells, by="site", **columns), ages=(50, 60))
    for ax in (rates.plot(), rates.joinpoint(max_joinpoints=0).plot()):
        ax.figure.canvas.draw()
        assert not ax.get_legend().get_window_extent().overlaps(ax.get_window_extent())
        assert ax.get_position().width > 0.55
