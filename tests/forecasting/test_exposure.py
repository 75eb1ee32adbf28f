"""Future person-years, and the periods that they and ``until=`` give."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import apcreg
from apcreg import DataError, FitWarning


def constant(table, **arguments):
    return apcreg.forecast(table, "constant", **arguments)


@pytest.mark.parametrize(
    ("width", "until", "breaks"),
    [(1, 2022, [2020, 2021, 2022]), (5, None, [2020, 2025, 2030]), (5, 2027, [2020, 2025, 2027])],
)
def test_until_is_where_the_last_period_ends(table, width, until, breaks):
    assert list(constant(table.coarsen(period=width), until=until).breaks["period"]) == breaks


@given(st.sampled_from([1, 5]), st.sampled_from([1, 5]), st.integers(0, 99))
def test_finer_rows_in_any_order_are_summed_and_others_left_aside(table, make, age_step, period_step, seed):
    people = make.population(range(30, 90, age_step), range(2010, 2030, period_step))
    rng = np.random.default_rng(seed)
    people["exposure"] = rng.uniform(0.9, 1.1, len(people)) * 2e4 * age_step * period_step
    people = people.sample(frac=1, random_state=seed)
    before = people.copy()
    frame = constant(table.coarsen(period=5), exposure=people).to_frame()
    inside = people.query("40 <= age < 80 and period >= 2020")
    assert_allclose(frame["exposure"], inside.groupby([inside.age // 5, inside.period // 5]).exposure.sum())
    pd.testing.assert_frame_equal(people, before)


def test_labels_files_and_tables_give_the_same(table, make, people, tmp_path):
    expected = constant(table, exposure=people).to_frame()
    labelled = people.assign(age=[f"{age}-{age + 4}" for age in people["age"]])
    labelled.to_csv(tmp_path / "people.csv", index=False)
    for exposure in (labelled, tmp_path / "people.csv", make.table(people.assign(events=0))):
        pd.testing.assert_frame_equal(constant(table, exposure=exposure).to_frame(), expected)


def test_an_open_age_group_takes_all_older_ages(table, make):
    table = table.coarsen(age=[40, 60, np.inf])
    frame = constant(table, exposure=make.population(range(40, 85, 5), [2020])).to_frame()
    assert list(frame["exposure"]) == [4e5, 5e5]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda f: f.drop(index=7), r"for 1 cell \(first: age 45-49, period 2022\).*until=2022"),
        (lambda f: f.assign(exposure=f.exposure.mask(f.index == 7)), "for 1 cell"),
        (lambda f: f[f.period != 2022], "for 8 cells"),
        (lambda f: f[f.period > 2020], "first: age 40-44, period 2020"),
        (lambda f: f[f.age != 55], "first: age 55-59"),
        (lambda f: f[f.age < 75], "first: age 75-79"),
        (lambda f: f[f.age % 10 == 0], "first: age 45-49|do not match"),
        (lambda f: f.assign(age=f.age + 2), "do not match|missing"),
        (lambda f: f.assign(age=[f"{a}-{a + 9}" for a in f.age]), "40-49 does not fit within 40-44"),
        (lambda f: f.assign(period=f.period - 10), "no person-years for the period that starts at 2020"),
        (lambda f: f[f.period == 2020].assign(period="2020-2024"), "wider than the table's 1-year"),
        (lambda f: pd.concat([f.assign(sex="F"), f.assign(sex="M")]), "2 rows .* differ in 'sex'"),
        (lambda f: f.assign(exposure=-1), "negative"),
        (lambda f: f.rename(columns={"exposure": "size"}), "no column 'exposure'"),
        (lambda f: f.to_numpy(), "got a ndarray"),
    ],
)
def test_exposure_that_does_not_fill_the_cells_is_refused(table, people, change, message):
    with pytest.raises(DataError, match=message):
        constant(table, exposure=change(people))


def test_exposure_that_ends_before_until_is_refused(table, people):
    with pytest.raises(DataError, match="stop earlier with until=2025"):
        constant(table, exposure=people, until=2030)


def test_head_counts_for_five_year_periods_are_doubted(table, make):
    with pytest.warns(FitWarning, match="0.2 times the person-years.*multiplied by 5"):
        constant(table.coarsen(period=5), exposure=make.population(range(40, 80, 5), [2020, 2025]))


def test_each_stratum_takes_its_own_rows(by_sex, people):
    both = pd.concat([people.assign(sex="m", exposure=1.1e5), people.assign(sex="f")])
    totals = constant(by_sex, exposure=both).totals()
    assert_allclose(totals.groupby("sex")["exposure"].first()[["F", "M"]], [8e5, 8.8e5])
    with pytest.raises(DataError, match="no rows for sex = M"):
        constant(by_sex, exposure=people.assign(sex="F"))
    with pytest.raises(DataError, match="sex"):
        constant(by_sex, exposure=people)
