"""Mix-ups that would otherwise give a valid but wrong table."""

import numpy as np
import pandas as pd
import pytest

import apcreg
from apcreg import DataError, DataWarning, LexisTable, datasets, standardize

COLUMNS = {"events": "cases", "exposure": "person_years", "age": "age", "period": "period"}


@pytest.fixture
def bladder():
    return apcreg.datasets.load("bladder_it")


def test_an_absent_period_is_told_from_a_wide_one(bladder):
    with pytest.warns(DataWarning, match="steps from 1965 to 1975"):
        LexisTable.from_frame(bladder[bladder["period"] != 1970], **COLUMNS)
    joined = LexisTable.from_frame(bladder.replace({"period": {1970: 1965}}), **COLUMNS)
    assert list(joined.breaks["period"][:4]) == [1955, 1960, 1965, 1975]


def test_squares_given_with_their_cohort_warn(bladder):
    with pytest.warns(DataWarning, match="give two axes only"):
        LexisTable.from_frame(bladder.eval("cohort = period - age"), **COLUMNS, cohort="cohort")


@pytest.mark.parametrize("twice", [{"exposure": "cases"}, {"period": "age"}])
def test_one_column_in_two_roles_is_refused(bladder, twice):
    with pytest.raises(DataError, match="both name the column"):
        LexisTable.from_frame(bladder, **COLUMNS | twice)


def test_durations_in_months_warn():
    people = pd.DataFrame({"start": [2000, 2001], "time": [170, 30], "dead": [1, 0]})
    with pytest.warns(DataWarning, match="reaches 170 years"):
        LexisTable.from_records(people, origin="start", duration="time", event="dead", age=5, cohort=5)


def by_age(exposure):
    exposure = np.array(exposure, dtype=float)[:, None]
    return LexisTable.from_arrays(exposure / 100, exposure, age=[70, 75, 80, 85, np.inf], period=[2000, 2001])


def test_joining_ages_that_have_no_data_is_doubted():
    table = by_age([900, 700, 500, 0])
    with pytest.warns(DataWarning, match=r"Leave those ages out with ages=\.$"):
        standardize(table, "world", ages=(70, None))
    with pytest.warns(DataWarning, match=r"age 80\+ has no data for 85\+.*restrict") as caught:
        joined = table.coarsen(age=[70, 80, np.inf])
    assert str(caught[0].message) in joined.notes
    assert table.restrict(age=(None, 85)).coarsen(age=[70, 80, 85]).exposure.tolist() == [1600, 500]


def test_joining_ages_that_nobody_reaches_is_not():
    assert by_age([900, 90, 1, 0]).coarsen(age=[70, 80, np.inf]).notes == ()


@pytest.mark.parametrize("axes", [{"age": 5, "period": 5}, {"age": 5, "cohort": 5}])
def test_follow_up_from_birth_in_a_late_register_is_doubted(axes):
    people = datasets.load("diabetes_dk")
    with pytest.warns(DataWarning, match="No event is before 19.*entry="):
        LexisTable.from_records(people, origin="birth", exit="exit", event="dead", **axes)


def test_a_gap_in_the_middle_can_be_kept_apart():
    table = by_age([900, 0, 500, 300])
    with pytest.warns(DataWarning, match="keep the gap apart"):
        table.coarsen(age=[70, 80, np.inf])
    assert table.coarsen(age=[70, 75, 80, np.inf]).notes == ()
